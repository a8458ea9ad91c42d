// The results of one run or group: which are asked for, and the panels that show them.

import { address, getFile } from "./api.js";
import { presentConvergence } from "./convergence.js";
import { Diagnostics } from "./diagnostics.js";
import { presentDiffusivity, presentIntervals } from "./diffusivity.js";
import { element, fill } from "./dom.js";
import { downloadButtons } from "./downloads.js";
import { isOld, total } from "./entries.js";
import { Feed } from "./feed.js";
import { isKnown, withUnit } from "./format.js";
import { WHOSE, numbersTitle, presentHeadlineD, presentHeadlineF, presentHeadlineP } from "./numbers.js";
import { Panel, note } from "./panel.js";
import { presentPermeability } from "./permeability.js";
import { presentPmf } from "./pmf.js";
import { presentPrecision } from "./precision.js";
import { presentSampling } from "./sampling.js";
import { presentScale } from "./scale.js";

const NO_PMF = "No usable ABF grids have been found yet.";
const NO_FRAMES = "There are no frames of a trajectory, so there is no D.";

export class Results {
  #context = null;
  #convergence = null;
  #convergenceShown = null;
  #headlined = {};
  #diagnostics = new Diagnostics();
  #panels = {
    headlineP: new Panel("headline-p", "Permeability", this.#headline("P", presentHeadlineP), "div.tile"),
    headlineD: new Panel("headline-d", "Diffusivity", this.#headline("D", presentHeadlineD), "div.tile"),
    headlineF: new Panel("headline-f", "Top of the PMF", this.#headline("F", presentHeadlineF), "div.tile"),
    diffusivity: new Panel("diffusivity", "Diffusivity", presentDiffusivity),
    pmf: new Panel("pmf", "Free energy", presentPmf),
    permeability: new Panel("permeability", "Permeability", (result, context) => {
      this.#feeds.scale.redraw();
      return presentPermeability(result, context);
    }),
    scale: new Panel("scale", "D against scale", (result, context) =>
      presentScale(result, context, this.#feeds.permeability.answer?.result.scale),
    ),
    precision: new Panel("precision", "Precision", presentPrecision),
    sampling: new Panel("sampling", "Sampling along z", presentSampling),
    convergence: new Panel("convergence", "Convergence", presentConvergence),
    intervals: new Panel("intervals", "Intervals", presentIntervals),
  };
  #feeds = {
    diffusivity: new Feed("quick", this.#panels.headlineD, this.#panels.diffusivity, this.#panels.intervals),
    permeability: new Feed("quick", this.#panels.headlineP, this.#panels.permeability),
    pmf: new Feed("quick", this.#panels.headlineF, this.#panels.pmf),
    sampling: new Feed("quick", this.#panels.sampling),
    precision: new Feed("slow", this.#panels.precision),
    scale: new Feed("slow", this.#panels.scale),
  };
  #title = element("h2");
  #marks = element("strong.marks");
  #whose = note(WHOSE);
  #fromFrames;

  constructor() {
    const card = (key) => this.#panels[key].node;
    const pair = (...keys) => element("div.pair", {}, keys.map(card));
    const report = downloadButtons({ "Download the report": () => this.#report() });
    this.numbers = element(
      "section.card.results",
      { id: "numbers" },
      element("div.heading", {}, this.#title, this.#marks, report),
      element("div.tiles", {}, ["headlineP", "headlineD", "headlineF"].map(card)),
      this.#whose,
    );
    const [crossing, sampling] = [pair("permeability", "scale"), pair("precision", "sampling")];
    const cards = [pair("diffusivity", "pmf"), crossing, sampling, card("convergence"), this.#diagnostics.node, card("intervals")];
    this.node = element("div.results", {}, cards);
    this.#fromFrames = [this.#whose, crossing, sampling, this.#diagnostics.node, ...["headlineP", "headlineD", "diffusivity", "intervals"].map(card)];
    this.clear();
  }

  /** `asked` is the controls' `{preview, previewing, symmetrise}`. */
  request(entry, convergence, asked) {
    const hasFrames = entry.runs.some(({ summary }) => summary.frames > 0 && isKnown(summary.timestep_fs));
    const hasPmf = Boolean(convergence.coverage || convergence.history.length);
    if (!hasFrames && !hasPmf) return this.clear();
    const context = contextOf(entry, convergence, asked);
    [this.#context, this.#convergence] = [context, convergence];
    this.numbers.hidden = this.node.hidden = false;
    this.#fromFrames.forEach((node) => (node.hidden = !hasFrames));
    this.#showTitle();
    fill(this.#marks, [...context.marks, context.symmetrise && "SYMMETRISED"].filter(Boolean).join(" · "));
    const { preview, folded } = context;
    const queries = { diffusivity: folded, permeability: folded, pmf: { start: preview.start }, sampling: { start: preview.start } };
    for (const [route, feed] of Object.entries(this.#feeds)) {
      if (route === "pmf" ? hasPmf : hasFrames) feed.want(address(entry, `/${route}`, queries[route] ?? preview), context);
      else feed.explain(route === "pmf" ? NO_PMF : NO_FRAMES);
    }
    if (hasFrames) this.#diagnostics.update(context);
    else this.#diagnostics.close();
    if (this.#convergenceShown !== context.revision) this.#panels.convergence.show(convergence, context);
    this.#convergenceShown = context.revision;
  }

  clear() {
    this.numbers.hidden = this.node.hidden = true;
    this.#context = this.#convergenceShown = null;
    this.#headlined = {};
    this.#diagnostics.close();
    Object.values(this.#feeds).forEach((feed) => feed.explain(""));
    this.#panels.convergence.showMessage("");
  }

  /** The title depends on all three numbers, which arrive one by one. */
  #headline(name, present) {
    return (result, context) => {
      this.#headlined[name] = result;
      this.#showTitle();
      return present(result, context);
    };
  }

  #showTitle() {
    const results = ["P", "D", "F"].map((name) => this.#headlined[name]);
    if (this.#context) fill(this.#title, numbersTitle(this.#context, results));
  }

  #shown() {
    if (!this.#context) throw new Error("there are no results.");
    return this.#context;
  }

  #fileName(part, extension) {
    const { entry, previewing } = this.#shown();
    return `${entry.name}${part}${previewing ? "-preview" : ""}.${extension}`;
  }

  async #report() {
    const { entry, folded } = this.#shown();
    return { name: this.#fileName("-report", "zip"), blob: await getFile(address(entry, "/report", folded)) };
  }

  async csv() {
    const { entry, folded } = this.#shown();
    return { name: this.#fileName("-diffusivity", "csv"), blob: await getFile(address(entry, "/diffusivity", { ...folded, format: "csv" })) };
  }

  /** `timeline` is its feed. */
  json(version, timeline) {
    const { entry, preview, previewing } = this.#shown();
    if (this.node.querySelector("[aria-busy]")) throw new Error("the results are still loading.");
    const feeds = Object.entries({ ...this.#feeds, ...this.#diagnostics.feeds, timeline });
    const each = (part) => Object.fromEntries(feeds.map(([route, { answer }]) => [route.replace("-", "_"), answer && part(answer)]));
    const results = {
      version,
      [entry.kind]: entry.summary,
      decision: entry.decision,
      convergence: this.#convergence,
      preview: previewing ? preview : null,
      ...each(({ result }) => result),
      as_of_ns: each(({ context }) => context.timeNs),
    };
    return { name: this.#fileName("", "json"), blob: new Blob([JSON.stringify(results)], { type: "application/json" }) };
  }
}

/** What the panels need to know besides their own answer. */
export function contextOf(entry, convergence, { preview, previewing, symmetrise }) {
  const { decision, summary, runs, kind } = entry;
  const provisional = !isKnown(convergence.start_ns) && !isKnown(preview.start);
  const marks = [
    previewing && "PREVIEW",
    provisional ? "PROVISIONAL" : !convergence.converged && "NOT CONVERGED",
    isOld(entry) ? summary.standing.toUpperCase() : !decision.can_tell && summary.state !== "done" && "IN DOUBT",
  ];
  // The pace and the hours to go change with the wall clock, and no result depends on them.
  const data = [runs.map((run) => ({ ...run.summary, ns_per_day: null })), { ...decision, remaining_hours: null }, convergence];
  const timeNs = total(entry, "time_ns");
  return {
    entry,
    preview,
    previewing,
    symmetrise,
    folded: { ...preview, symmetrise: symmetrise || null },
    provisional,
    marks: marks.filter(Boolean),
    timeNs,
    asOf: isKnown(timeNs) && `as of ${withUnit(timeNs, "ns", 4)}${kind === "group" ? " in all" : ""}`,
    settings: JSON.stringify([preview, summary.options, runs.map((run) => [run.name, run.summary.options])]),
    revision: JSON.stringify(data),
  };
}
