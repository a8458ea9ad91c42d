// The order of a table: chosen by its headings or, on a phone, by a menu.

import { choose, remember } from "./choices.js";
import { button, element, options } from "./dom.js";

export class Sorting {
  #order;
  #descending = element("input", { type: "checkbox" });

  /** `container` holds the table, whose headings come and go with each update. */
  constructor(name, headings, container, onChange) {
    this.#order = element("select", {}, options(headings));
    const reverse = button("Reverse", () => this.#sortBy(this.order));
    this.node = element("div.controls.narrow-only", {}, element("label", {}, "Sort by", this.#order), reverse);
    remember(this.#order, `${name} order`, sessionStorage);
    remember(this.#descending, `${name} descending`, sessionStorage);
    this.#order.addEventListener("input", onChange);
    container.addEventListener("click", ({ target }) => {
      if (!target.dataset.order) return;
      this.#sortBy(target.dataset.order);
      container.querySelector("[aria-sort] button").focus();
    });
  }

  get order() {
    return this.#order.value;
  }

  get descending() {
    return this.#descending.checked;
  }

  #sortBy(order) {
    choose(this.#descending, order === this.order && !this.descending);
    choose(this.#order, order);
  }
}
