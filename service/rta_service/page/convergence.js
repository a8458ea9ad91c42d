// The checks of the verdict: as they stand, and over time.

import { COLOURS, LOGARITHMIC, joinedPoints, line, verticalRule } from "./chart.js";
import { element, list, numeric, table } from "./dom.js";
import { UNKNOWN, isKnown, measured, span, withUnit } from "./format.js";
import { note } from "./panel.js";
import { isSaidAbove } from "./verdict.js";

const CHECKS = [
  { key: "coverage", name: "Coverage", unit: "of even", limit: "≥", meaning: "The least sampled place" },
  { key: "stationarity", name: "Stationarity", unit: "kT", limit: "≤", meaning: "New samples against old, RMS" },
  { key: "symmetry", name: "Symmetry", unit: "kT", limit: "≤", meaning: "The odd part of the PMF, RMS" },
  { key: "barrier_trend", name: "Barrier trend", unit: "kT", limit: "≤", meaning: "The rise or fall of the barrier that sets P" },
  { key: "barrier_bound", name: "Barrier bound", unit: "kT", limit: "≤", meaning: "The most that the barrier may have moved; a condition of stop" },
  { key: "noise", name: "Noise", unit: "kT", limit: "≤", meaning: "Sampling noise in the PMF, RMS; tested until there is a start" },
  { key: "flatness", name: "Flatness", unit: "kT", limit: "≤", meaning: "The free energy left in the histogram of z, RMS" },
];

export function presentConvergence(convergence, { entry }) {
  const { history, start_ns } = convergence;
  const tracked = CHECKS.filter(({ key }) => history.some((checkpoint) => checkpoint[key]));
  const columns = ["Check", "Measures", numeric("Value"), numeric("Limit"), "Result", numeric("Worst at z")];
  return {
    lead: [
      element("p", {}, outcome(convergence, entry)),
      list(convergence.reasons.filter((reason) => !isSaidAbove(entry, reason)), "ul.remarks"),
      table(columns, CHECKS.map((check) => row(check, convergence[check.key]))),
    ],
    charts: tracked.map((check) => chart(check, history, start_ns)),
    notes: [
      convergence.history_source === "trajectory" && note("Earlier PMFs that were not saved have been rebuilt from the trajectory."),
      tracked.length > 0 && note("A verdict is harder to gain than to keep, so the limits move."),
      entry.kind === "group" &&
        note("Runs with one range are judged together. Of several ranges, each check is the worst one's, but symmetry is that of the pooled PMF."),
    ],
  };
}

function outcome({ converged, start_ns, start_source }, { kind }) {
  const state = converged ? "Converged" : "Not converged";
  if (!isKnown(start_ns)) return `${state}.`;
  const start = withUnit(start_ns, "ns");
  if (kind === "group") return `${state}. The latest of the runs' production starts is at ${start}.`;
  return start_source === "user"
    ? `Production starts at ${start}, as you set it. ${converged ? "No check of the PMF fails" : state}.`
    : `${state}. Production starts at ${start}, as detected.`;
}

function row({ name, unit, limit, meaning }, check) {
  if (!check) return [name, meaning, UNKNOWN, UNKNOWN, "not tested", UNKNOWN];
  return [
    name,
    meaning,
    `${measured(check.value)} ${unit}`,
    `${limit} ${measured(check.threshold)}`,
    check.passed ? "passes" : element("span.trouble", {}, "fails"),
    span(check.worst_region),
  ];
}

function chart({ key, name, unit }, history, startNs) {
  const times = history.map(({ time_ns }) => time_ns);
  const column = (field) => history.map((checkpoint) => checkpoint[key]?.[field] ?? null);
  return {
    traces: [
      { ...joinedPoints(name, times, column("value"), COLOURS.blue), showlegend: false },
      line("Limit", times, column("threshold"), COLOURS.grey, { dash: "dash", width: 1.5, shape: "hvh" }),
    ],
    x: { title: "Time (ns)", range: [0, 1.04 * Math.max(times.at(-1), startNs ?? 0)] },
    // Early values in kT dwarf the late ones that decide.
    y: { title: `${name} (${unit})`, ...(unit === "kT" ? { ...LOGARITHMIC, dtick: "D2" } : { rangemode: "tozero" }) },
    shapes: [verticalRule("Start", startNs)],
  };
}
