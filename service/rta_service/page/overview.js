// The table of every group and run.

import { choose, remember } from "./choices.js";
import { askToForget, askToGroup, openGroup } from "./dialogs.js";
import { button, element, fill, linkTo, options, sortableColumns, table } from "./dom.js";
import { answerOf, isOld, pace, total } from "./entries.js";
import { UNKNOWN, count, halfWidth, isKnown, plain, plural } from "./format.js";
import { FILTERS, listed } from "./listing.js";
import { empty, note } from "./panel.js";
import { Sorting } from "./sorting.js";
import { ANSWERS, answerBadge, standingBadge, stateLabel, timeToGo } from "./verdict.js";

const ROWS_AT_A_TIME = 100;
const HEADINGS = {
  name: "Name",
  verdict: "Verdict",
  state: "State",
  time: "Simulated (ns)",
  pace: "Pace (ns/day)",
  precision: "Widest CI / target",
  remaining: "To go",
  warnings: "Warnings",
};
const NUMERIC = ["time", "pace", "precision", "remaining"];
const NO_RUNS =
  "No runs yet. The daemon looks for Colvars output in the folders that it watches. " +
  "All files, above, says what it has found.";
const LEGEND =
  "The widest CI is the largest 95% half-width over all intervals, as a share of D; * marks one from " +
  "provisional data. A group's ns and pace are summed over its runs.";

export class Overview {
  title = "All runs";
  #entries = [];
  #rows = [];
  #limit = ROWS_AT_A_TIME;
  #ticked = new Set();
  #poll;
  #tally = element("p.facts");
  #search = element("input", { type: "search", placeholder: "Search names, verdicts, warnings", "aria-label": "Search" });
  #filter = element("select", {}, options(FILTERS, ({ label }) => label.toLowerCase()));
  #tickAll = element("input", { type: "checkbox" });
  #tickCount = element("span");
  #group = button("Put into a group…", () => askToGroup(this.#tickedRuns(), this.#groups(), (name) => this.#grouped(name)));
  #forget = button("Forget…", () => askToForget(this.#tickedRuns(), this.#poll));
  #table = element("div.scrolls");
  #sorting = new Sorting("runs", HEADINGS, this.#table, () => this.#draw(ROWS_AT_A_TIME));
  #more = button("Show more", () => this.#draw(this.#limit + ROWS_AT_A_TIME));
  #old = button("", () => choose(this.#filter, "old"));
  #shownCount = element("span.note");
  #tools = element(
    "div.controls.tools",
    {},
    this.#search,
    element("label", {}, "Show", this.#filter),
    this.#sorting.node,
    element("div.controls.ticked", {}, element("label", {}, this.#tickAll, this.#tickCount), this.#group, this.#forget),
  );
  node = element(
    "div",
    {},
    element("div.heading", {}, element("h1", {}, this.title), this.#tally),
    element("div.card", { id: "runs" }, this.#tools, this.#table, element("div.controls.more", {}, this.#shownCount, this.#more, this.#old)),
  );

  /** `poll` asks for a fresh overview at once. */
  constructor(poll) {
    this.#poll = poll;
    for (const [name, control] of Object.entries({ search: this.#search, filter: this.#filter })) {
      remember(control, `runs ${name}`, sessionStorage);
      control.addEventListener("input", () => this.#draw(ROWS_AT_A_TIME));
    }
    this.#tickAll.addEventListener("change", () => this.#tick(this.#listedRuns(), this.#tickAll.checked));
    // The table's cells come and go with each update, so the table listens for them.
    this.#table.addEventListener("click", ({ target }) => {
      if (target.dataset.run) this.#tick([{ name: target.dataset.run }], target.checked);
    });
  }

  show(entries) {
    this.#entries = entries;
    const runs = entries.filter((entry) => entry.kind === "run" && !isOld(entry));
    const tallies = Object.entries(ANSWERS).flatMap(([answer, label]) => {
      const number = runs.filter((run) => answerOf(run) === answer).length;
      return number ? [`${label.toLowerCase()}: ${count(number)}`] : [];
    });
    fill(this.#tally, [plural(runs.length, "current run"), ...tallies].join(" · "));
    this.#draw(this.#limit);
  }

  async refresh() {}

  close() {}

  #draw(limit) {
    this.#limit = limit;
    const filter = this.#filter.value;
    const { order, descending } = this.#sorting;
    this.#rows = listed(this.#entries, { search: this.#search.value, filter, order, descending });
    const shown = this.#rows.slice(0, limit);
    const nothing = this.#entries.length ? "No run to list matches this search and filter." : NO_RUNS;
    fill(this.#table, shown.length ? [table(sortableColumns(HEADINGS, NUMERIC, order, descending), shown.map(cells)), note(LEGEND)] : empty(nothing));
    this.#tools.hidden = !this.#entries.length;
    this.#more.hidden = shown.length === this.#rows.length;
    fill(this.#shownCount, !this.#more.hidden && `${count(shown.length)} of ${count(this.#rows.length)} rows are shown.`);
    const old = this.#entries.filter(isOld).length;
    this.#old.hidden = !old || filter === "old";
    fill(this.#old, `Show ${plural(old, "replaced or gone run")}`);
    this.#drawTicks();
  }

  #drawTicks() {
    for (const box of this.#table.querySelectorAll("[data-run]")) box.checked = this.#ticked.has(box.dataset.run);
    const [ticked, all] = [this.#tickedRuns().length, this.#listedRuns().length];
    this.#tickAll.checked = ticked > 0 && ticked === all;
    this.#tickAll.indeterminate = ticked > 0 && ticked < all;
    fill(this.#tickCount, ticked ? `${count(ticked)} of ${count(all)} selected` : `Select all ${count(all)}`);
    this.#group.disabled = this.#forget.disabled = !ticked;
  }

  #groups() {
    return this.#entries.filter(({ kind }) => kind === "group");
  }

  #listedRuns() {
    return [...new Set(this.#rows.map(({ entry }) => entry))].filter(({ kind }) => kind === "run");
  }

  /** A run that the search or the filter hides is never acted on. */
  #tickedRuns() {
    return this.#listedRuns().filter(({ name }) => this.#ticked.has(name));
  }

  #tick(runs, isTicked) {
    for (const { name } of runs) this.#ticked[isTicked ? "add" : "delete"](name);
    this.#drawTicks();
  }

  #grouped(name) {
    this.#ticked.clear();
    openGroup(name);
  }
}

function cells({ entry, role }) {
  const tick = entry.kind === "run" && element("input", { type: "checkbox", "data-run": entry.name, "aria-label": `Select ${entry.name}` });
  const size = role === "group" && element("small", {}, `group of ${entry.runs.length}`);
  return [
    element(`span.name.${role}`, {}, tick, element("span", {}, linkTo(entry), " ", size, standingBadge(entry))),
    answerBadge(entry),
    stateLabel(entry),
    plain(total(entry, "time_ns"), 4),
    plain(pace(entry), 3),
    precision(entry),
    timeToGo(entry),
    warningCodes(entry.summary.warnings),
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
