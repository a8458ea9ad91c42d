// Keeps one costly result current without burdening the daemon.

import { ApiError, getJson } from "./api.js";

// After a slow answer, new data wait this many times as long before they are asked for.
const REST_FACTOR = 2;

/** Requests in a queue go one at a time, as the daemon works on them. */
const queues = { quick: Promise.resolve(), slow: Promise.resolve() };

export class Feed {
  #queue;
  #panels;
  #wanted = null;
  #shown = null;
  #queued = false;
  #restsUntil = 0;
  /** `{result, context}` on display, if there is one for the question that is wanted. */
  answer = null;

  /** Each panel draws the answer in its own way. */
  constructor(queue, ...panels) {
    this.#queue = queue;
    this.#panels = panels;
  }

  /** `context.revision` changes with the data, and `context.settings` with what is asked of them. */
  want(url, context) {
    const question = `${url} ${context.settings}`;
    if (question !== this.#wanted?.question) {
      this.answer = this.#shown = null;
      this.#restsUntil = 0;
      this.#panels.forEach((panel) => panel.showLoading());
    }
    this.#wanted = { url, question, context };
    if (this.#shown !== context.revision && performance.now() >= this.#restsUntil) this.#enqueue();
  }

  /** Shows a message instead, and drops any answer that is on its way. */
  explain(message) {
    this.answer = this.#wanted = null;
    this.#panels.forEach((panel) => panel.showMessage(message));
  }

  /** Draws the answer again, for a panel that also shows something of another feed's. */
  redraw() {
    if (this.answer) this.#panels.forEach((panel) => panel.show(this.answer.result, this.answer.context));
  }

  #enqueue() {
    if (this.#queued) return;
    this.#queued = true;
    queues[this.#queue] = queues[this.#queue].then(() => this.#load()).catch(reportError);
  }

  async #load() {
    const asked = this.#wanted;
    const began = performance.now();
    const outcome = asked && (await getJson(asked.url).catch((error) => error));
    this.#queued = false;
    if (!this.#wanted) return;
    if (this.#wanted.question !== asked.question) return this.#enqueue();
    this.#restsUntil = performance.now() + REST_FACTOR * (performance.now() - began);
    const failed = outcome instanceof ApiError;
    this.#shown = failed && !outcome.isFinal ? null : asked.context.revision;
    this.answer = failed ? null : { result: outcome, context: asked.context };
    for (const panel of this.#panels) {
      if (failed) panel.showMessage(`Not available: ${outcome.message}`);
      else panel.show(outcome, asked.context);
    }
  }
}
