// The table of every group and run.

import { element, fill, linkTo, numeric, table } from "./dom.js";
import { UNKNOWN, halfWidth, isKnown, plain, plural } from "./format.js";
import { pace, total } from "./subjects.js";
import { ANSWERS, answerBadge, stateLabel, timeToGo } from "./verdict.js";

const COLUMNS = [
  "Name",
  "Verdict",
  "State",
  numeric("Simulated (ns)"),
  numeric("Pace (ns/day)"),
  numeric("Widest CI / target"),
  numeric("To go"),
  "Warnings",
];
const NO_RUNS =
  "No runs yet. The daemon looks for .colvars.traj files in the folders that it watches, " +
  "and a run appears here as soon as one has rows.";
const LEGEND =
  "The widest CI is the largest 95% half-width over all intervals, as a share of D; * marks one from " +
  "provisional data. A group's ns and pace are summed over its runs. A run in a group takes its verdict " +
  "and time to go from the group; its state and CI are those of its own data.";

export class Overview {
  title = "All runs";
  #subjects = [];
  #tally = element("p.facts");
  #filter = element("input", { type: "search", placeholder: "Filter by name, state or warning", "aria-label": "Filter" });
  #table = element("div.card.scrolls", { id: "runs" });
  node = element("div", {}, element("div.heading", {}, element("h1", {}, this.title), this.#tally, this.#filter), this.#table);

  constructor() {
    this.#filter.addEventListener("input", () => this.show(this.#subjects));
  }

  show(subjects) {
    this.#subjects = subjects;
    const runs = subjects.filter(({ kind }) => kind === "run");
    const tallies = Object.entries(ANSWERS).flatMap(([answer, label]) => {
      const number = runs.filter(({ verdict }) => verdict.answer === answer).length;
      return number ? [`${label.toLowerCase()}: ${number}`] : [];
    });
    fill(this.#tally, [plural(runs.length, "run"), ...tallies].join(" · "));
    const wanted = this.#filter.value.trim().toLowerCase();
    const rows = nested(subjects, runs).filter((cells) => searchable(cells).includes(wanted));
    fill(
      this.#table,
      rows.length
        ? [table(COLUMNS, rows), element("p.note", {}, LEGEND)]
        : element("p.empty", {}, subjects.length ? "Nothing matches the filter." : NO_RUNS),
    );
  }

  async refresh() {}

  close() {}
}

const searchable = (cells) => element("div", {}, cells.map((cell) => [cell, " "])).textContent.toLowerCase();

function nested(subjects, runs) {
  const groups = subjects.filter(({ kind }) => kind === "group");
  const inside = (group) => runs.filter(({ name }) => group.summary.runs.includes(name));
  const grouped = new Set(groups.flatMap(inside));
  return [
    ...groups.flatMap((group) => [row(group, "group"), ...inside(group).map((run) => row(run, "member"))]),
    ...runs.filter((run) => !grouped.has(run)).map((run) => row(run, "single")),
  ];
}

function row(subject, role) {
  const size = role === "group" && element("small", {}, ` group of ${subject.members.length}`);
  return [
    element(`span.name.${role}`, {}, linkTo(subject), size),
    answerBadge(subject.verdict.answer),
    stateLabel(subject),
    plain(total(subject, "time_ns"), 4),
    plain(pace(subject), 3),
    precision(subject),
    timeToGo(subject.verdict),
    warningCodes(subject.summary.warnings),
  ];
}

function precision({ decision, summary }) {
  if (!decision.can_tell) return UNKNOWN;
  const provisional = summary.state === "equilibrating" ? "*" : "";
  const widest = isKnown(decision.precision) ? halfWidth(decision.precision) + provisional : "no CI yet";
  return [widest, element("small", {}, ` / ${halfWidth(decision.target)}`)];
}

function warningCodes(warnings) {
  return [...new Set(warnings.map(({ code }) => code))].map((code) => {
    const messages = warnings.filter((warning) => warning.code === code).map(({ message }) => message);
    return [element("code.chip", { title: messages.join("\n") }, code), " "];
  });
}
