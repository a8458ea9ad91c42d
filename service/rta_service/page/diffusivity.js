// D(z), as a chart and as a table.

import { COLOURS, D_AXIS, ESTIMATORS, Z_AXIS, estimatorTraces, points, suppliedTraces } from "./chart.js";
import { element, list, numeric, table, warningList } from "./dom.js";
import { count, interval, isKnown, measured, plain, withUnit } from "./format.js";
import { empty, note, withheldMarks } from "./panel.js";
import { isSaidAbove } from "./verdict.js";

export function presentDiffusivity(profile, { entry, marks, previewing }) {
  const { bins } = profile;
  const lead = note(basis(profile, entry));
  if (!bins.length) return { lead: empty(`No interval of ${withUnit(profile.width, "Å")} fits inside the range.`) };
  if (!bins.some(({ D }) => isKnown(D))) {
    return { lead: [lead, empty(`No interval has a value: ${bins[0].reason}.`)] };
  }
  // An uncovered centre has no bin, and the curves must break there.
  const slots = [...bins, ...profile.uncovered.map((z) => ({ z }))].sort((one, other) => one.z - other.z);
  const column = (name) => slots.map((slot) => slot[name] ?? null);
  const doubted = bins.filter(({ trusted }) => !trusted);
  const crosses = ESTIMATORS.flatMap(({ suffix }) => doubted.map((bin) => [bin.z, bin[`D${suffix}`]]));
  const traces = [
    estimatorTraces(column("z"), column),
    suppliedTraces(profile.others),
    doubted.length && points("Not trusted", crosses.map(([z]) => z), crosses.map(([, D]) => D), COLOURS.ink, "x-thin-open", 10),
  ];
  // Intervals without a value keep their place.
  const ends = [bins[0].z, bins.at(-1).z];
  const gapsAreSaid = !previewing && entry.summary.warnings.some(({ code }) => code === "uncovered");
  return {
    lead,
    charts: [{ traces, x: { ...Z_AXIS, autorangeoptions: { include: ends } }, y: D_AXIS }],
    marks: marksOf(profile, marks),
    notes: [
      note("Bands are 95% CIs; an open marker has none. The paper's estimator is L²/(12τ)."),
      list(remarks(profile, doubted, gapsAreSaid), "ul.remarks"),
      warningList(profile.warnings.filter(({ message }) => !isSaidAbove(entry, message))),
    ],
  };
}

const marksOf = (profile, marks) => [...withheldMarks(profile, marks), profile.symmetrised && "SYMMETRISED"].filter(Boolean);

function basis({ width, spacing, start_ns, provisional }, entry) {
  const layout = `L = ${withUnit(width, "Å")}, centres ${withUnit(spacing, "Å")} apart. `;
  const start = withUnit(start_ns, "ns");
  if (entry.kind === "group") {
    const caveat = provisional ? " Provisional: a run without a production start gives its latest half." : "";
    return `${layout}Each run counts from its start; the latest is at ${start}.${caveat}`;
  }
  return provisional
    ? `${layout}Provisional: there is no production start yet, so this is the latest half of the run, from ${start}.`
    : `${layout}Production from ${start}.`;
}

function remarks({ uncovered, bins }, doubted, gapsAreSaid) {
  const places = (centres) => `z = ${centres.map((z) => plain(z)).join(", ")} Å`;
  const incomplete = bins.filter(({ trusted, reason }) => trusted && reason);
  return [
    uncovered.length && !gapsAreSaid && `No run holds a whole interval around ${places(uncovered)}.`,
    doubted.length && `Not trusted at ${places(doubted.map(({ z }) => z))}. At the first: ${doubted[0].reason}.`,
    incomplete.length && `${incomplete.length} of ${bins.length} intervals lack a value or a CI; the table says why.`,
  ].filter(Boolean);
}

export function presentIntervals(profile, { entry, marks }) {
  const numbers = ["z (Å)", "D (Å²/ps)", "95% CI", "Corrected D (Å²/ps)", "95% CI", "τ (ps)", "Frames", "Exits"];
  const rows = profile.bins.map((bin) => [
    plain(bin.z),
    ...ESTIMATORS.flatMap(({ suffix }) => [measured(bin[`D${suffix}`]), interval(bin, `D${suffix}`)]),
    measured(bin.tau),
    count(bin.frames),
    count(bin.exits),
    bin.trusted ? bin.reason : `not trusted: ${bin.reason}`,
  ]);
  return {
    lead: note(element("strong.marks", {}, marksOf(profile, marks).join(" · ")), " ", basis(profile, entry)),
    notes: table([...numbers.map(numeric), "Remark"], rows),
  };
}
