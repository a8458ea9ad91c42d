// The four tests of the estimator's assumptions in one interval.

import {
  COLOURS,
  D_AXIS,
  ESTIMATORS,
  LOGARITHMIC,
  estimatorTraces,
  footBar,
  horizontalRule,
  joinedPoints,
  line,
  points,
} from "./chart.js";
import { isKnown, measured, plain, span } from "./format.js";
import { note } from "./panel.js";

const place = ({ z, width, tau }) => `z = ${plain(z)} Å, L = ${plain(width)} Å, τ = ${measured(tau)} ps.`;
const model = (name, x, y) => line(name, x, y, COLOURS.ink, { dash: "dash", width: 1.5 });

export function presentSurvival(result, { marks }) {
  const traces = [
    points("Observed", result.time_ps, result.observed, COLOURS.blue, "circle", 4),
    model("Free diffusion with the same τ", result.time_ps, result.series),
  ];
  return {
    charts: [{ traces, x: { title: "t (ps)" }, y: { title: "P(exit time > t)", ...LOGARITHMIC } }],
    marks,
    notes: note(`${place(result)} The curves differ by at most ${measured(result.largest_difference)}.`),
  };
}

export function presentMsd(result, { marks }) {
  const traces = [
    points("Observed", result.lag_ps, result.msd, COLOURS.blue),
    model("2Dt, with the paper's D", result.lag_ps, result.free_diffusion),
  ];
  return {
    charts: [{ traces, x: { title: "Lag (ps)", ...LOGARITHMIC }, y: { title: "MSD (Å²)", ...LOGARITHMIC } }],
    marks,
    notes: note(`${place(result)} Only stretches that stay inside count, so the MSD levels off.`),
  };
}

export function presentBlocking(result, { marks }) {
  const traces = [
    joinedPoints("Blocking", result.blocks, result.sem, COLOURS.blue),
    points("Batch means", result.batches, result.batch_sem, COLOURS.grey, "circle-open"),
    points("Jonsson's level", [result.chosen_blocks], [result.chosen_sem], COLOURS.green, "diamond", 11),
  ];
  const x = { title: "Number of blocks", ...LOGARITHMIC, autorange: "reversed" };
  const y = { title: "Standard error of τ (ps)", rangemode: "tozero" };
  const reported = isKnown(result.reported_sem)
    ? "The reported error starts from longer blocks and has a floor."
    : "The data do not yet support a reported error.";
  return {
    charts: [{ traces, x, y, shapes: [horizontalRule("Reported", result.reported_sem)] }],
    marks,
    notes: note(`${place(result)} ${reported}`),
  };
}

export function presentWidthScan(result, { marks }) {
  const plateaus = ESTIMATORS.map((estimator) => ({ ...estimator, range: result[`plateau${estimator.suffix}`] }));
  const shapes = plateaus.map(({ range, colour }, level) => range && footBar("Plateau", range, colour, level));
  const findings = plateaus.map(({ name, range }) => ` ${name}: ${range ? `plateau from ${span(range)}` : "no plateau"}.`);
  return {
    charts: [{ traces: estimatorTraces(result.widths, (name) => result[name]), x: { title: "L (Å)" }, y: D_AXIS, shapes }],
    marks,
    notes: note(`z = ${plain(result.z)} Å. Bands are 95% CIs.`, findings),
  };
}
