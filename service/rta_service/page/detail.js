// The view of one run or group: the answer and the numbers first, and the details after.

import { Answer } from "./answer.js";
import { address, getPromptly } from "./api.js";
import { Controls } from "./controls.js";
import { askToChangeGroup, askToDeleteGroup, askToForget, askToGroup, askToResetGroup, openGroup } from "./dialogs.js";
import { button, element, fill } from "./dom.js";
import { downloadButtons } from "./downloads.js";
import { pace, total } from "./entries.js";
import { Feed } from "./feed.js";
import { FileList } from "./files.js";
import { count, isKnown, plural, span, withUnit } from "./format.js";
import { presentMembers } from "./members.js";
import { Panel, empty } from "./panel.js";
import { Results, contextOf } from "./results.js";
import { Settings } from "./settings.js";
import { presentTimeline } from "./timeline.js";
import { standingBadge, stateLabel } from "./verdict.js";

const leave = () => (location.hash = "#/");

export class Detail {
  #kind;
  #entry = null;
  #groups = [];
  #version = null;
  #convergence = null;
  #results = new Results();
  #members = new Panel("members", "Which runs can stop", presentMembers);
  #timeline = new Panel("timeline", "Timeline", presentTimeline);
  #events = new Feed("quick", this.#timeline);
  #facts = element("p.facts");
  #unknown = element("div", { id: "unknown" });
  #deleteGroup = button("Delete group…", () => askToDeleteGroup(this.#entry, leave));
  #resetGroup;
  #actions;
  #answer;
  #controls;
  #body;

  /** `poll` asks for a fresh overview at once. */
  constructor(kind, name, poll) {
    this.#kind = kind;
    this.title = name;
    const downloads = downloadButtons({ "D(z) as CSV": () => this.#results.csv(), "All as JSON": () => this.#json() });
    const settings = new Settings(poll);
    this.#answer = new Answer(settings);
    this.#controls = new Controls(`${kind} ${name}`, () => this.#request(), poll, downloads);
    this.#resetGroup = button("Take back changes…", () => askToResetGroup(this.#entry, poll));
    this.#actions = element("div.controls.actions", { hidden: "" }, this.#actionButtons(poll));
    this.#body = element(
      "div",
      { hidden: "" },
      this.#answer.node,
      this.#results.numbers,
      this.#answer.warnings,
      kind === "group" && this.#members.node,
      this.#controls.node,
      this.#results.node,
      element("div.pair", {}, settings.card, this.#timeline.node),
      kind === "run" && new FileList("files", address({ kind, name }, "/files")).node,
    );
    const heading = element("div.heading", {}, element("h1", {}, name), this.#facts, this.#actions);
    this.node = element("div", {}, heading, this.#unknown, this.#body);
  }

  #actionButtons(poll) {
    if (this.#kind === "group") {
      return [button("Change group…", () => askToChangeGroup(this.#entry, poll)), this.#resetGroup, this.#deleteGroup];
    }
    return [
      button("Put into a group…", () => askToGroup([this.#entry], this.#groups, openGroup)),
      button("Forget…", () => askToForget([this.#entry], leave)),
    ];
  }

  show(entries, version) {
    const entry = entries.find(({ kind, name }) => kind === this.#kind && name === this.title) ?? null;
    [this.#entry, this.#version] = [entry, version];
    this.#groups = entries.filter(({ kind }) => kind === "group");
    this.#body.hidden = this.#actions.hidden = !entry;
    fill(this.#facts, entry && facts(entry));
    fill(this.#unknown, !entry && empty(`The daemon knows no ${this.#kind} of this name.`));
    if (!entry) return;
    this.#answer.show(entry);
    this.#deleteGroup.hidden = entry.summary.from_config || entry.summary.overrides_config;
    this.#resetGroup.hidden = !entry.summary.overrides_config;
    // A saved width can be the cause of an error, and must stay within reach.
    this.#controls.node.hidden = !entry.runs.some(({ summary }) => isKnown(summary.timestep_fs));
    this.#controls.show(entry);
    if (this.#kind === "group") this.#members.show(entry.runs, { entry });
  }

  /** The convergence costs the daemon nothing, and tells of a new PMF where the overview does not. */
  async refresh() {
    if (!this.#entry) return;
    try {
      this.#convergence = await getPromptly(address(this.#entry, "/convergence"));
    } catch (error) {
      // It was forgotten just now, as the next overview will say.
      if (error.status === 404) return;
      throw error;
    }
    this.#request();
  }

  close() {
    this.#entry = null;
    this.#events.explain("");
    this.#results.clear();
  }

  #request() {
    const [entry, convergence] = [this.#entry, this.#convergence];
    if (!entry || !convergence) return;
    this.#results.request(entry, convergence, this.#controls);
    this.#events.want(address(entry, "/timeline"), contextOf(entry, convergence, this.#controls));
  }

  #json() {
    if (this.#entry.outage) throw new Error(`${this.#entry.outage}.`);
    return this.#results.json(this.#version, this.#events);
  }
}

function facts(entry) {
  const { summary, runs, kind } = entry;
  const ifKnown = (value, write) => isKnown(value) && write(value);
  const parts = [
    standingBadge(entry),
    !entry.outage && stateLabel(entry),
    kind === "group" && `group of ${plural(runs.length, "run")}`,
    ifKnown(summary.colvar, (colvar) => `colvar ${colvar}`),
    ifKnown(summary.range, span),
    ifKnown(total(entry, "time_ns"), (time) => withUnit(time, kind === "group" ? "ns in all" : "ns", 4)),
    ifKnown(pace(entry), (speed) => withUnit(speed, "ns/day", 3)),
    summary.frames > 0 && [`${count(summary.frames)} frames`, ifKnown(summary.frame_interval_ps, (ps) => `, ${withUnit(ps, "ps")} apart`)],
    ifKnown(summary.temperature_k, (temperature) => withUnit(temperature, "K")),
  ];
  return parts.filter(Boolean).map((part, index) => [index > 0 && " · ", part]);
}
