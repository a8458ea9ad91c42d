// A titled card of charts and text.

import { drawChart, releaseChart } from "./chart.js";
import { element, fill } from "./dom.js";

// Charts take their colours when they are drawn.
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => {
  document.querySelectorAll(".charts:not(:empty)").forEach((charts) => charts.dispatchEvent(new Event("themechange")));
});

export class Panel {
  #drawn = null;
  #present;
  #title;
  #heading = element("h2");
  #stamp = element("span.stamp");
  #lead = element("div.lead");
  #charts = element("div.charts");
  #notes = element("div.notes");

  /** `present(answer, context)` gives `{title, lead, charts, notes, marks}`, each optional. */
  constructor(id, title, present, selector = "section.card") {
    this.#present = present;
    this.#title = title;
    fill(this.#heading, title);
    const heading = element("div.heading", {}, this.#heading, this.#stamp);
    this.node = element(selector, { id }, heading, this.#lead, this.#charts, this.#notes);
    this.#charts.addEventListener("themechange", () => this.#redrawCharts());
  }

  /** A panel that fails must not keep its older numbers on display. */
  show(answer, context) {
    try {
      this.#draw(answer, context);
    } catch (error) {
      this.showMessage("The page failed to draw this. The browser's console has the cause.");
      reportError(error);
    }
  }

  #draw(answer, context) {
    const presented = this.#present(answer, context);
    const { title, lead, charts = [], notes } = presented;
    this.#layOut(lead, charts.length, notes, charts.length > 0 && context.asOf, title);
    this.#drawn = { answer, context };
    this.#drawCharts(presented, context);
  }

  #redrawCharts() {
    const { answer, context } = this.#drawn;
    this.#drawCharts(this.#present(answer, context), context);
  }

  #drawCharts({ charts = [], marks = [] }, context) {
    charts.forEach((chart, index) =>
      drawChart(this.#charts.children[index], chart, marks, `${context.entry.name}-${this.node.id}`),
    );
  }

  showMessage(message) {
    this.#layOut(empty(message), 0);
  }

  /** What is on display answers another question, so it fades until the new answer is in. */
  showLoading() {
    this.node.setAttribute("aria-busy", "true");
    fill(this.#stamp, "Loading…");
    if (!this.#charts.children.length) fill(this.#lead);
  }

  #layOut(lead, chartCount, notes, stamp, title = this.#title) {
    fill(this.#heading, title);
    this.node.removeAttribute("aria-busy");
    fill(this.#stamp, stamp);
    fill(this.#lead, lead);
    fill(this.#notes, notes);
    [...this.#charts.children].slice(chartCount).forEach(releaseChart);
    while (this.#charts.children.length < chartCount) this.#charts.append(element("div.chart"));
  }
}

export const empty = (message) => element("p.empty", {}, message);
export const note = (...text) => element("p.note", {}, text);


/** The run's marks; or, if it has none, one for a number that is withheld for a reason of its own. */
export const withheldMarks = (result, marks) => (marks.length || result.publishable ? marks : ["WITHHELD"]);
