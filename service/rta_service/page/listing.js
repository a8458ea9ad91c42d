// Which runs and groups the overview lists, and in what order.

import { answerOf, isOld, isStalled, pace, total } from "./entries.js";
import { isKnown } from "./format.js";
import { ANSWERS, STATES } from "./verdict.js";

const filtersBy = (labels, valueOf) =>
  Object.fromEntries(Object.entries(labels).map(([value, label]) => [value, { label, keeps: (entry) => valueOf(entry) === value }]));

export const FILTERS = {
  all: { label: "all", keeps: () => true },
  ...filtersBy(ANSWERS, answerOf),
  ...filtersBy(STATES, ({ summary }) => summary.state),
  stalled: { label: "stalled", keeps: isStalled },
  warned: { label: "with warnings", keeps: ({ summary }) => summary.warnings.length > 0 },
  old: { label: "replaced or gone", keeps: isOld },
};

/** Verdicts and states that need the user come first. */
export const ORDERS = {
  name: ({ name }) => name,
  verdict: (entry) => ["unknown", "run", "stop"].indexOf(answerOf(entry)),
  state: ({ summary }) => ["error", "needs_input", "equilibrating", "accumulating", "done"].indexOf(summary.state),
  time: (entry) => total(entry, "time_ns"),
  pace,
  precision: (entry) => (answerOf(entry) === "unknown" ? null : entry.decision.precision),
  remaining: (entry) => (answerOf(entry) === "run" ? entry.decision.remaining_ns : null),
  warnings: ({ summary }) => summary.warnings.length,
};

// So that w2 comes before w10.
const names = new Intl.Collator("en", { numeric: true });

/** What is not known goes last, in either direction. */
export function sortedBy(entries, valueOf, descending) {
  const compare = ([one], [other]) => {
    if (!isKnown(one) || !isKnown(other)) return isKnown(other) - isKnown(one);
    return (descending ? -1 : 1) * (typeof one === "string" ? names.compare(one, other) : one - other);
  };
  const byName = entries.toSorted((one, other) => names.compare(one.name, other.name));
  return byName.map((entry) => [valueOf(entry), entry]).sort(compare).map(([, entry]) => entry);
}

function searchText(entry) {
  const { name, summary, groups } = entry;
  const status = [ANSWERS[answerOf(entry)], STATES[summary.state], isStalled(entry) ? "stalled" : ""];
  const codes = summary.warnings.map(({ code }) => code);
  const parts = [name, status, summary.colvar, summary.files, codes, groups.map((group) => group.name)];
  return parts.flat().join(" ").toLowerCase();
}

/**
 * Rows of `{entry, role}`: groups, each above its members, and then the other runs.
 * A replaced or gone run is listed only where a group pools it, or where the filter asks for it.
 */
export function listed(entries, { search, filter, order, descending }) {
  const words = search.toLowerCase().split(/\s+/).filter(Boolean);
  const matches = (entry) => FILTERS[filter].keeps(entry) && words.every((word) => searchText(entry).includes(word));
  const inOrder = (some) => sortedBy(some.filter(matches), ORDERS[order], descending);
  const groups = inOrder(entries.filter(({ kind }) => kind === "group"));
  const nested = new Set(groups.flatMap(({ runs }) => runs));
  const isWanted = (run) => !isOld(run) || run.groups.length > 0 || filter === "old";
  const others = inOrder(entries.filter((entry) => entry.kind === "run" && !nested.has(entry) && isWanted(entry)));
  const as = (role) => (entry) => ({ entry, role });
  return [...groups.flatMap((group) => [as("group")(group), ...inOrder(group.runs).map(as("member"))]), ...others.map(as("single"))];
}
