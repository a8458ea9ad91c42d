// Diagnostics of a chosen interval. They read the whole path again, so they run only when asked for.

import { address } from "./api.js";
import { presentBlocking, presentMsd, presentSurvival, presentWidthScan } from "./diagnostic-charts.js";
import { button, element, fill } from "./dom.js";
import { Feed } from "./feed.js";
import { isKnown, plain } from "./format.js";
import { Panel } from "./panel.js";

const TESTS = [
  ["survival", "Survival probability", presentSurvival],
  ["msd", "Local mean square displacement", presentMsd],
  ["blocking", "Blocking curve", presentBlocking],
  ["width-scan", "D against L", presentWidthScan],
];

export class Diagnostics {
  #context = null;
  #asked = null;
  #requests = 0;
  #centre = element("select");
  #run = button("Run diagnostics", () => this.#ask());
  // They need a visit that has ended. A symmetrised profile also has centres that the run never reached.
  #unfolded = new Feed("quick", {
    show: ({ bins }) => this.#offer(bins.filter(({ tau }) => isKnown(tau)).map(({ z }) => z)),
    showLoading: () => (this.#centre.disabled = this.#run.disabled = true),
    showMessage: () => this.#offer([]),
  });
  #status = element("span.note");
  #panels = TESTS.map(([route, title, present]) => new Panel(route, title, present));
  #results = element("div.pair", { hidden: "" }, this.#panels.map(({ node }) => node));
  feeds = Object.fromEntries(this.#panels.map((panel) => [panel.node.id, new Feed("slow", panel)]));
  node = element(
    "div",
    { id: "diagnostics" },
    element(
      "section.card.controls",
      {},
      element("h2", {}, "Diagnostics"),
      element("label", {}, "Interval centre (Å)", this.#centre),
      this.#run,
      this.#status,
    ),
    this.#results,
  );

  constructor() {
    this.#centre.addEventListener("change", () => this.#asked && this.#ask());
    this.#offer([]);
  }

  #offer(centres) {
    const chosen = this.#centre.value;
    fill(this.#centre, centres.map((z) => element("option", { value: z }, plain(z))));
    this.#centre.value = centres.map(String).includes(chosen) ? chosen : centres[centres.length >> 1];
    this.#centre.disabled = this.#run.disabled = !centres.length;
  }

  update(context) {
    this.#context = context;
    this.#unfolded.want(address(context.entry, "/diffusivity", context.preview), context);
    if (this.#asked && this.#asked.settings !== context.settings) this.#clear();
    const outdated = this.#asked && this.#asked.revision !== context.revision;
    fill(
      this.#status,
      outdated ? "There are newer data than these; run the diagnostics again to include them." : "They can take minutes on a long run.",
    );
  }

  close() {
    this.#unfolded.explain("");
    this.#clear();
  }

  #clear() {
    this.#asked = null;
    this.#results.hidden = true;
    Object.values(this.feeds).forEach((feed) => feed.explain("Not run yet."));
  }

  #ask() {
    this.#asked = this.#context;
    this.#results.hidden = false;
    const { entry, preview } = this.#context;
    // Each click is a new question, which also retries one that failed.
    const request = { ...this.#context, settings: ++this.#requests };
    for (const [route, feed] of Object.entries(this.feeds)) {
      const query = { ...preview, z: this.#centre.value, ...(route === "width-scan" && { width: null }) };
      feed.want(address(entry, `/${route}`, query), request);
    }
    this.update(this.#context);
  }
}
