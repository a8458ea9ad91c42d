// Every system, ranked by its permeability.

import { API, getFile } from "./api.js";
import { remember } from "./choices.js";
import { element, fill, linkTo, sortableColumns, table, warningList } from "./dom.js";
import { downloadButtons } from "./downloads.js";
import { Feed } from "./feed.js";
import { UNKNOWN, count, isKnown, measured, plural, twoDecimals } from "./format.js";
import { ORDERS, sortedBy } from "./listing.js";
import { empty, note } from "./panel.js";
import { Sorting } from "./sorting.js";
import { stateLabel, timeToGo } from "./verdict.js";

const HEADINGS = {
  rank: "Rank",
  name: "System",
  logP: "log₁₀ P (cm/s)",
  width: "95% CI",
  P: "P (cm/s)",
  barrier: "Barrier (kcal/mol)",
  state: "State",
  remaining: "To go",
};
const NUMERIC = ["rank", "logP", "width", "P", "barrier", "remaining"];
const published = (row, value) => (row.publishable ? value : null);
const VALUES = {
  rank: ({ rank }) => rank,
  name: ({ name }) => name,
  logP: (row) => published(row, row.log10_P),
  width: (row) => (isKnown(row.log10_P_low) ? published(row, row.log10_P_high - row.log10_P_low) : null),
  P: (row) => published(row, row.P_recommended),
  barrier: (row) => (row.barrier_publishable ? row.barrier_kcal_per_mol : null),
  state: ({ entry }) => ORDERS.state(entry),
  remaining: ({ entry }) => ORDERS.remaining(entry),
};
const LEGEND =
  "A system is a group, or a run that is in none. P is P_recommended, which is not peer reviewed. " +
  "Where two CIs overlap much, the data do not settle the order of those systems.";
const NAMES_LISTED = 4;

export class Comparison {
  title = "Comparison";
  #entries = [];
  #rows = null;
  #feed = new Feed("slow", {
    show: ({ comparison }) => this.#take(comparison),
    showLoading: () => this.#explain("Working out each system's P…"),
    showMessage: (message) => this.#explain(message),
  });
  #symmetrise = element("input", { type: "checkbox" });
  #tally = element("p.facts");
  #table = element("div.scrolls");
  #sorting = new Sorting("comparison", HEADINGS, this.#table, () => this.#draw());
  #tools = element(
    "div.controls.tools",
    {},
    element("label", {}, this.#symmetrise, "Symmetrise single leaflets"),
    this.#sorting.node,
    downloadButtons({ "Download as CSV": async () => ({ name: "comparison.csv", blob: await getFile(this.#address("csv")) }) }),
  );
  node = element(
    "div",
    {},
    element("div.heading", {}, element("h1", {}, this.title), this.#tally),
    element("div.card.results", { id: "comparison" }, this.#tools, this.#table),
  );

  constructor() {
    remember(this.#symmetrise, "comparison symmetrise", localStorage);
    this.#symmetrise.addEventListener("change", () => this.refresh());
  }

  show(entries) {
    this.#entries = entries;
    this.#draw();
  }

  async refresh() {
    const data = this.#entries.map(({ summary, decision }) => [{ ...summary, ns_per_day: null }, decision.reasons]);
    this.#feed.want(this.#address("json"), { revision: JSON.stringify(data), settings: "" });
  }

  close() {
    this.#feed.explain("");
  }

  #address(format) {
    return `${API}/comparison?${new URLSearchParams({ format, symmetrise: this.#symmetrise.checked })}`;
  }

  #take(rows) {
    this.#rows = rows;
    this.#draw();
  }

  #explain(message) {
    this.#rows = null;
    fill(this.#tally);
    fill(this.#table, empty(message));
  }

  #draw() {
    if (!this.#rows) return;
    const entries = new Map(this.#entries.map((entry) => [`${entry.kind} ${entry.name}`, entry]));
    const rows = this.#rows.map((row) => ({ ...row, entry: entries.get(`${row.kind} ${row.name}`) })).filter(({ entry }) => entry);
    const { order, descending } = this.#sorting;
    const columns = sortableColumns(HEADINGS, NUMERIC, order, descending);
    const shown = sortedBy(rows, VALUES[order], descending).map(cells);
    fill(this.#tally, `${plural(rows.length, "system")} · ranked: ${count(rows.filter(({ rank }) => rank).length)}`);
    fill(this.#table, rows.length ? [table(columns, shown), note(LEGEND), warningList(reasonsOnce(rows))] : empty("There are no runs yet."));
  }
}

function cells(row) {
  const { entry, publishable, log10_P_low: low, log10_P_high: high } = row;
  const withheld = element("span.withheld", {}, "withheld");
  const codes = [...new Set(row.withheld.map(({ code }) => code))].map((code) => [element("code.chip", {}, code), " "]);
  const interval = isKnown(low) ? `${twoDecimals(low)} to ${twoDecimals(high)}` : isKnown(high) ? `at most ${twoDecimals(high)}` : UNKNOWN;
  return [
    count(row.rank),
    element("span.name", {}, linkTo(entry)),
    publishable ? twoDecimals(row.log10_P) : withheld,
    publishable ? interval : element("span.codes", {}, codes),
    publishable ? measured(row.P_recommended) : UNKNOWN,
    twoDecimals(VALUES.barrier(row)),
    stateLabel(entry),
    timeToGo(entry),
  ];
}

/** One for each code, with the systems that have it. */
function reasonsOnce(rows) {
  const codes = new Set(rows.flatMap(({ withheld }) => withheld.map(({ code }) => code)));
  return [...codes].map((code) => {
    const reasonOf = ({ withheld }) => withheld.find((notice) => notice.code === code)?.message;
    const alike = rows.filter(reasonOf);
    const whom = alike.length > NAMES_LISTED ? plural(alike.length, "system") : alike.map(({ name }) => name).join(", ");
    const example = new Set(alike.map(reasonOf)).size > 1 ? ` In ${alike[0].name}, for example:` : "";
    return { code, message: `For ${whom}.${example} ${reasonOf(alike[0])}` };
  });
}
