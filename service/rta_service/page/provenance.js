// Where the numbers come from: a group's runs, a run's files and facts, and the timeline.

import { element, linkTo, list, numeric, table } from "./dom.js";
import { UNKNOWN, clockTime, plain, span } from "./format.js";
import { empty, note } from "./panel.js";
import { answerBadge, stateLabel, timeToGo } from "./verdict.js";

const FACT_LABELS = { timestep_fs: "timestep (fs)", temperature_k: "temperature (K)" };

export function presentMembers(runs, { subject }) {
  const rows = runs.map((run) => {
    const here = run.groups.find(({ name }) => name === subject.name);
    const heldElsewhere = here?.stop && run.verdict.answer !== "stop" && "This group can spare it, but it is in another too. ";
    return [
      element("span.name", {}, linkTo(run)),
      answerBadge(here ? run.verdict.answer : "unknown"),
      stateLabel(run),
      span(run.summary.range),
      plain(run.summary.time_ns, 4),
      timeToGo(run.verdict),
      subject.doubt ? UNKNOWN : [heldElsewhere, here?.reasons.join(" ")],
    ];
  });
  const columns = ["Run", "Verdict", "Own state", numeric("Range"), numeric("Simulated (ns)"), numeric("To go"), "Why"];
  return { lead: rows.length ? table(columns, rows) : empty("No run matches this group.") };
}

export function presentSources(runs, { subject }) {
  const sources = runs.map(({ id, facts, files }) => {
    const rows = Object.entries(facts).map(([name, { value, source }]) => [
      FACT_LABELS[name] ?? name,
      typeof value === "number" ? plain(value) : value,
      element("span.path", {}, source),
    ]);
    return [
      subject.kind === "group" && element("h3", {}, id),
      list(files.map((file) => element("span.path", {}, file)), "ul.remarks"),
      rows.length ? table(["Fact", "Value", "From"], rows) : note("No settings were found for this run."),
    ];
  });
  return { lead: sources };
}

export function presentTimeline({ events }) {
  const rows = events.toReversed().map((event) => [
    clockTime(new Date(event.at)),
    plain(event.time_ns),
    event.state.replace("_", " ") + (event.stalled ? ", no new data" : ""),
    plain(event.start_ns),
  ]);
  const columns = ["Seen at", numeric("Time (ns)"), "Became", numeric("Start (ns)")];
  return { lead: rows.length ? table(columns, rows) : empty("Nothing has been recorded yet.") };
}
