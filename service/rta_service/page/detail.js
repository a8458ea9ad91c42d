// The view of one run or group.

import { address, getFile, getPromptly } from "./api.js";
import { Controls } from "./controls.js";
import { presentConvergence } from "./convergence.js";
import { Diagnostics } from "./diagnostics.js";
import { presentDiffusivity, presentIntervals } from "./diffusivity.js";
import { element, fill } from "./dom.js";
import { downloadButtons } from "./downloads.js";
import { Feed } from "./feed.js";
import { count, isKnown, plural, span, withUnit } from "./format.js";
import { Panel, empty } from "./panel.js";
import { presentPermeability } from "./permeability.js";
import { presentPmf } from "./pmf.js";
import { presentPrecision } from "./precision.js";
import { presentMembers, presentSources, presentTimeline } from "./provenance.js";
import { presentSampling } from "./sampling.js";
import { pace, total } from "./subjects.js";
import { stateLabel, verdictBox } from "./verdict.js";

const NO_PMF = "No usable ABF grids lie beside the trajectory yet.";

export class Detail {
  #kind;
  #subject = null;
  #version = null;
  #convergence = null;
  #convergenceShown = null;
  #diagnostics = new Diagnostics();
  #panels = {
    members: new Panel("members", "Which runs can stop", presentMembers),
    diffusivity: new Panel("diffusivity", "Diffusivity", (profile, context) => {
      this.#diagnostics.offer(profile.bins.map(({ z }) => z));
      return presentDiffusivity(profile, context);
    }),
    pmf: new Panel("pmf", "Free energy", presentPmf),
    sampling: new Panel("sampling", "Sampling along z", presentSampling),
    convergence: new Panel("convergence", "Convergence", presentConvergence),
    precision: new Panel("precision", "Precision", presentPrecision),
    permeability: new Panel("permeability", "Permeability", presentPermeability),
    intervals: new Panel("intervals", "Intervals", presentIntervals),
    timeline: new Panel("timeline", "Timeline", presentTimeline),
    sources: new Panel("sources", "Files and facts", presentSources),
  };
  #feeds = {
    diffusivity: new Feed("quick", this.#panels.diffusivity, this.#panels.intervals),
    pmf: new Feed("quick", this.#panels.pmf),
    sampling: new Feed("quick", this.#panels.sampling),
    permeability: new Feed("quick", this.#panels.permeability),
    precision: new Feed("slow", this.#panels.precision),
    timeline: new Feed("quick", this.#panels.timeline),
  };
  #facts = element("p.facts");
  #verdict = element("div", { id: "verdict" });
  #controls;
  #results;
  #body;

  /** `poll` asks for a fresh overview at once. */
  constructor(kind, name, poll) {
    this.#kind = kind;
    this.title = name;
    const downloads = downloadButtons({ "D(z) as CSV": () => this.#csv(), "All as JSON": () => this.#json() });
    this.#controls = new Controls(() => this.#request(), poll, downloads);
    const card = (key) => this.#panels[key].node;
    const pair = (...keys) => element("div.pair", {}, keys.map(card));
    this.#results = element(
      "div.results",
      {},
      pair("diffusivity", "pmf"),
      pair("precision", "sampling"),
      card("convergence"),
      card("permeability"),
      this.#diagnostics.node,
      card("intervals"),
    );
    this.#body = element(
      "div",
      { hidden: "" },
      kind === "group" && card("members"),
      this.#controls.node,
      this.#results,
      pair("sources", "timeline"),
    );
    this.node = element("div", {}, element("div.heading", {}, element("h1", {}, name), this.#facts), this.#verdict, this.#body);
  }

  show(subjects, version) {
    const subject = subjects.find(({ kind, name }) => kind === this.#kind && name === this.title) ?? null;
    [this.#subject, this.#version] = [subject, version];
    this.#body.hidden = !subject;
    fill(this.#facts, subject && facts(subject));
    if (!subject) return fill(this.#verdict, empty(`The daemon knows no ${this.#kind} of this name.`));
    const measurable = hasNumbers(subject);
    fill(this.#verdict, verdictBox(subject), !measurable && empty("There are no results until this is put right."));
    this.#results.hidden = !measurable;
    // A saved width can be the cause of an error, and must stay within reach.
    this.#controls.node.hidden = !measurable && !isKnown(subject.summary.timestep_fs);
    this.#controls.show(subject);
    const runs = subjects.filter(({ kind, summary }) => kind === "run" && subject.members.includes(summary));
    if (this.#kind === "group") this.#panels.members.show(runs, { subject });
    this.#panels.sources.show(subject.members, { subject });
  }

  /** The convergence costs the daemon nothing, and tells of a new PMF where the overview does not. */
  async refresh() {
    if (!this.#subject) return;
    this.#convergence = await getPromptly(address(this.#subject, "/convergence"));
    this.#request();
  }

  close() {
    this.#subject = null;
    this.#feeds.timeline.explain("");
    this.#dropResults();
  }

  #dropResults() {
    this.#diagnostics.clear();
    for (const feed of Object.values(this.#feeds)) if (feed !== this.#feeds.timeline) feed.explain("");
    this.#panels.convergence.showMessage("");
    this.#convergenceShown = null;
  }

  #request() {
    const [subject, convergence] = [this.#subject, this.#convergence];
    if (!subject || !convergence) return;
    const context = contextOf(subject, convergence, this.#controls);
    const want = (route, query) => this.#feeds[route].want(address(subject, `/${route}`, query), context);
    want("timeline");
    if (!hasNumbers(subject)) return this.#dropResults();
    want("diffusivity", this.#profileQuery());
    if (convergence.coverage || convergence.history.length) want("pmf", { start: context.preview.start });
    else this.#feeds.pmf.explain(NO_PMF);
    want("sampling", { start: context.preview.start });
    want("permeability", context.preview);
    want("precision", context.preview);
    this.#diagnostics.update(context);
    if (this.#convergenceShown !== context.revision) this.#panels.convergence.show(convergence, context);
    this.#convergenceShown = context.revision;
  }

  #profileQuery() {
    return { ...this.#controls.preview, symmetrise: this.#controls.symmetrise || null };
  }

  async #csv() {
    const blob = await getFile(address(this.#subject, "/diffusivity", { ...this.#profileQuery(), format: "csv" }));
    return { name: `${this.title}-diffusivity.csv`, blob };
  }

  #json() {
    const { kind, summary, decision, doubt } = this.#subject;
    if (doubt) throw new Error(`${doubt}.`);
    if (this.node.querySelector("[aria-busy]")) throw new Error("the results are still loading.");
    const feeds = Object.entries({ ...this.#feeds, ...this.#diagnostics.feeds });
    const each = (field) =>
      Object.fromEntries(feeds.map(([route, { answer }]) => [route.replace("-", "_"), answer?.[field] ?? null]));
    const results = {
      version: this.#version,
      [kind]: summary,
      decision,
      convergence: this.#convergence,
      preview: this.#controls.previewing ? this.#controls.preview : null,
      ...each("result"),
      as_of_ns: each("timeNs"),
    };
    return { name: `${this.title}.json`, blob: new Blob([JSON.stringify(results)], { type: "application/json" }) };
  }
}

const hasNumbers = ({ members }) => members.some((run) => run.frames > 0 && isKnown(run.timestep_fs));

/** What the panels need to know besides their own answer. */
function contextOf(subject, convergence, { preview, previewing }) {
  const { decision, members, kind } = subject;
  const provisional = !isKnown(convergence.start_ns) && !isKnown(preview.start);
  const marks = [
    previewing && "PREVIEW",
    provisional ? "PROVISIONAL" : !convergence.converged && "NOT CONVERGED",
    !decision.can_tell && "INCOMPLETE",
  ];
  // The pace and the hours to go change with the wall clock, and no result depends on them.
  const data = [members.map((run) => ({ ...run, ns_per_day: null })), { ...decision, remaining_hours: null }, convergence];
  const timeNs = total(subject, "time_ns");
  return {
    subject,
    preview,
    previewing,
    provisional,
    marks: marks.filter(Boolean),
    timeNs,
    asOf: isKnown(timeNs) && `as of ${withUnit(timeNs, "ns")}${kind === "group" ? " in all" : ""}`,
    settings: JSON.stringify([preview, members.map(({ id, options }) => [id, options])]),
    revision: JSON.stringify(data),
  };
}

function facts(subject) {
  const { summary, members, kind } = subject;
  const ifKnown = (value, write) => isKnown(value) && write(value);
  const parts = [
    !subject.doubt && stateLabel(subject),
    kind === "group" && `group of ${plural(members.length, "run")}`,
    ifKnown(summary.colvar, (colvar) => `colvar ${colvar}`),
    ifKnown(total(subject, "time_ns"), (time) => withUnit(time, kind === "group" ? "ns in all" : "ns")),
    ifKnown(pace(subject), (speed) => withUnit(speed, "ns/day", 3)),
    summary.frames > 0 && `${count(summary.frames)} frames`,
    ifKnown(summary.frame_interval_ps, (interval) => `${withUnit(interval, "ps")} apart`),
    ifKnown(summary.temperature_k, (temperature) => withUnit(temperature, "K")),
    ifKnown(summary.range, (range) => `z from ${span(range)}`),
  ];
  return parts.filter(Boolean).map((part, index) => [index > 0 && " · ", part]);
}
