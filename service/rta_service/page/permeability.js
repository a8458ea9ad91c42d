// The resistance that P integrates. P itself is among the numbers at the top.

import { ESTIMATORS, Z_AXIS, line, shadedRanges, verticalRule } from "./chart.js";
import { interval, isKnown, measured, span } from "./format.js";
import { empty, note, withheldMarks } from "./panel.js";

export function presentPermeability(result, { marks, symmetrise }) {
  if (![...result.resistance, ...result.resistance_corrected].some(isKnown)) {
    return { lead: empty("There is no resistance to draw.") };
  }
  const [lower, upper] = result.bounds;
  const ci = isKnown(result.P_corrected_low) ? ` (95% CI ${interval(result, "P_corrected")})` : "";
  return {
    lead: isKnown(result.P_corrected) && note(`With D_corrected at the scale L, P_corrected is ${measured(result.P_corrected)} cm/s${ci}.`),
    charts: [
      {
        traces: ESTIMATORS.map(({ suffix, name, colour }) => line(name, result.z, result[`resistance${suffix}`], colour)),
        x: Z_AXIS,
        y: { title: "exp(F/kT) / D (ps/Å²)", rangemode: "tozero" },
        shapes: [verticalRule("Bounds", lower), verticalRule("", upper), shadedRanges("Bulk", result.bulk)],
      },
    ],
    marks: [...withheldMarks(result, marks), symmetrise && "SYMMETRISED"].filter(Boolean),
    notes: note(
      `1/P is the integral of this resistance from ${span(result.bounds)}. `,
      `F is zero on average over ${result.bulk.map(span).join(" and ")}.`,
    ),
  };
}
