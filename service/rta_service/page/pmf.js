// The PMF over time.

import { COLOURS, Z_AXIS, band, line, shadedRanges, suppliedTraces } from "./chart.js";
import { warningList } from "./dom.js";
import { isKnown, plain, withUnit } from "./format.js";
import { note, withheldMarks } from "./panel.js";
import { isSaidAbove } from "./verdict.js";

const EARLIER_SHOWN = 3;

export function presentPmf(pmf, { entry, marks, provisional }) {
  const name = provisional ? "Latest half" : "Production";
  const F = pmf.F_production;
  const edge = (sign) => pmf.F_error.map((error, i) => (isKnown(F[i]) && isKnown(error) ? F[i] + sign * error : null));
  const mirrored = pmf.z
    .map((z, index) => [2 * pmf.center - z, F[index]])
    .filter(([z]) => z >= pmf.z[0] - 1e-6 && z <= pmf.z.at(-1) + 1e-6);
  const frames = [...earlier(pmf.history), { time_ns: pmf.history.at(-1)?.time_ns, F: pmf.F }];
  const cumulative = frames.map((frame, index) => ({
    ...line("Cumulative", pmf.z, frame.F, COLOURS.ink, { width: 1 }),
    opacity: 0.15 + 0.75 * ((index + 1) / frames.length) ** 2,
    hovertext: withUnit(frame.time_ns, "ns", 3),
    legendgroup: "cumulative",
    showlegend: index === frames.length - 1,
  }));
  const traces = [
    cumulative,
    band(name, pmf.z, edge(-1), edge(1), COLOURS.blue),
    { ...line(name, pmf.z, F, COLOURS.blue), legendgroup: name },
    mirrored.length > 1 &&
      line("Its mirror image", mirrored.map(([z]) => z), mirrored.map(([, value]) => value), COLOURS.orange, { dash: "dash", width: 1.5 }),
    suppliedTraces(pmf.others),
  ];
  const times = frames.map(({ time_ns }) => plain(time_ns, 3)).join(", ");
  const error = pmf.F_error.some(isKnown) ? "The band is ± one standard error." : "There are too few snapshots for errors.";
  return {
    lead: note(`Faint to strong: the cumulative PMF at ${times} ns.`),
    charts: [{ traces, x: Z_AXIS, y: { title: "F (kcal/mol)" }, shapes: shadedRanges("Bulk", pmf.bulk) }],
    marks: withheldMarks(pmf, marks),
    notes: [
      note(`${error} F is zero on average over the bulk. The mirror plane is z = ${withUnit(pmf.center, "Å")}.`),
      warningList(pmf.warnings.filter(({ message }) => !isSaidAbove(entry, message))),
    ],
  };
}

/** A cumulative PMF changes as 1/t, so the frames shown are a halving of the time apart. */
function earlier(history) {
  const frames = new Set();
  for (let halvings = EARLIER_SHOWN; halvings > 0; halvings--) {
    frames.add(history.findLast(({ time_ns }) => time_ns <= history.at(-1).time_ns / 2 ** halvings));
  }
  return [...frames].filter(Boolean);
}
