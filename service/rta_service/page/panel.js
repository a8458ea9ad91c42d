// A titled card of charts and text.

import { drawChart, releaseChart } from "./chart.js";
import { element, fill } from "./dom.js";

export class Panel {
  #present;
  #stamp = element("span.stamp");
  #lead = element("div.lead");
  #charts = element("div.charts");
  #notes = element("div.notes");

  /** `present(answer, context)` gives `{lead, charts, notes, marks}`, each optional. */
  constructor(id, title, present) {
    this.#present = present;
    const heading = element("div.heading", {}, element("h2", {}, title), this.#stamp);
    this.node = element("section.card", { id }, heading, this.#lead, this.#charts, this.#notes);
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
    const { lead, charts = [], notes, marks = [] } = this.#present(answer, context);
    this.#layOut(lead, charts.length, notes, charts.length > 0 && context.asOf);
    charts.forEach((chart, index) =>
      drawChart(this.#charts.children[index], chart, marks, `${context.subject.name}-${this.node.id}`),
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

  #layOut(lead, chartCount, notes, stamp) {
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
