// P, and the resistance that it integrates.

import { ESTIMATORS, Z_AXIS, line, shadedRanges, verticalRule } from "./chart.js";
import { element, list, numeric, table } from "./dom.js";
import { interval, isKnown, measured, span } from "./format.js";
import { empty, note } from "./panel.js";

export function presentPermeability(result, { marks }) {
  if (![...result.resistance, ...result.resistance_corrected].some(isKnown)) {
    return { lead: empty(["There is no permeability.", ...result.reasons].join(" ")) };
  }
  const rows = ESTIMATORS.map(({ suffix, name }) => [name, measured(result[`P${suffix}`]), interval(result, `P${suffix}`)]);
  const [lower, upper] = result.bounds;
  return {
    charts: [
      {
        traces: ESTIMATORS.map(({ suffix, name, colour }) => line(name, result.z, result[`resistance${suffix}`], colour)),
        x: Z_AXIS,
        y: { title: "exp(F/kT) / D (ps/Å²)", rangemode: "tozero" },
        shapes: [verticalRule("Bounds", lower), verticalRule("", upper), shadedRanges("Bulk", result.bulk)],
      },
    ],
    marks,
    notes: [
      table([element("strong.marks", {}, marks.join(" · ")), numeric("P (cm/s)"), numeric("95% CI")], rows),
      note(`1/P is the integral of this resistance from ${span(result.bounds)}. F is zero on average over ${result.bulk.map(span).join(" and ")}.`),
      list(result.reasons, "ul.remarks"),
    ],
  };
}
