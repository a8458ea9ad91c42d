// Previews of another width or start, and saving them for a run.

import { saveOptions } from "./api.js";
import { remember } from "./choices.js";
import { attempt, button, element, fill, onSubmit } from "./dom.js";
import { isKnown, withUnit } from "./format.js";

const NO_PREVIEW = { width: null, start: null };
const SYMMETRISE_IS_KEPT = " Symmetrise changes only what is shown, and this browser remembers it.";
const numberField = () => element("input", { type: "number", step: "any", min: "0" });

export class Controls {
  preview = NO_PREVIEW;
  #entry = null;
  #onChange;
  #onSaved;
  #width = numberField();
  #start = numberField();
  #symmetrise = element("input", { type: "checkbox" });
  #end = button("End preview", () => this.#endPreview());
  #save = button("Save for this run", () => this.#saveTyped());
  #reset = button("Back to defaults", () => this.#store(NO_PREVIEW, "The width and start saved here are taken back."));
  #outcome = element("span", { role: "status" });
  #banner = element("p.preview", { hidden: "" });
  #form = element(
    "form.controls",
    {},
    element("label", {}, "Width L (Å)", this.#width),
    element("label", {}, "Start (ns)", this.#start),
    element("button", {}, "Preview"),
    this.#end,
    this.#save,
    this.#reset,
    element("label", {}, this.#symmetrise, "Symmetrise"),
  );

  /** `subject` names the run or group. */
  constructor(subject, onChange, onSaved, extras) {
    this.#onChange = onChange;
    this.#onSaved = onSaved;
    this.node = element("section.card", { id: "controls" }, element("div.heading", {}, this.#form, extras), this.#outcome, this.#banner);
    onSubmit(this.#form, () => this.#setPreview(this.#typed()));
    // It halves a leaflet's P, so it must not lapse unseen.
    remember(this.#symmetrise, `${subject} symmetrise`, localStorage);
    this.#symmetrise.addEventListener("change", onChange);
  }

  get previewing() {
    return Object.values(this.preview).some(isKnown);
  }

  get symmetrise() {
    return this.#symmetrise.checked;
  }

  /** The stored values are placeholders, so that an update never disturbs what is being typed. */
  show(entry) {
    this.#entry = entry;
    const { options } = entry.summary;
    this.#width.placeholder = options.width ?? "as stored";
    this.#start.placeholder = entry.kind === "run" ? (options.start ?? "detected") : "each run's";
    this.#save.hidden = this.#reset.hidden = entry.kind === "group";
    this.#end.hidden = this.#banner.hidden = !this.previewing;
    const { width, start } = this.preview;
    const changes = [isKnown(width) && `L = ${withUnit(width, "Å")}`, isKnown(start) && `a start at ${withUnit(start, "ns")}`];
    fill(
      this.#banner,
      element("strong", {}, `Preview with ${changes.filter(Boolean).join(" and ")}. `),
      "The verdict and the convergence checks are still for the stored options.",
      entry.kind === "run" && " Saving changes the verdict, and with it when the job is told to stop.",
    );
  }

  #typed() {
    const value = (field) => (field.value === "" ? null : field.valueAsNumber);
    return { width: value(this.#width), start: value(this.#start) };
  }

  #setPreview(preview) {
    this.preview = preview;
    fill(this.#outcome);
    this.show(this.#entry);
    this.#onChange();
  }

  #endPreview() {
    this.#width.value = this.#start.value = "";
    this.#setPreview(NO_PREVIEW);
  }

  #saveTyped() {
    if (!this.#form.reportValidity()) return;
    const given = Object.entries(this.#typed()).filter(([, value]) => isKnown(value));
    if (given.length) this.#store(Object.fromEntries(given), "Saved. The verdict now follows these options.");
    else this.#say("Type a width or a start to save.");
  }

  #say(outcome) {
    fill(this.#outcome, element("p.note", {}, outcome, this.symmetrise && SYMMETRISE_IS_KEPT));
  }

  async #store(options, confirmation) {
    if (!(await attempt(this.#form, this.#outcome, () => saveOptions(this.#entry, options)))) return;
    this.#endPreview();
    this.#say(confirmation);
    this.#onSaved();
  }
}
