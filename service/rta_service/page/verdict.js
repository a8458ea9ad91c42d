// The daemon's decision and a run's state, in words.

import { element, linkTo, list } from "./dom.js";
import { answerOf, isCatchingUp, isOld, isStalled } from "./entries.js";
import { UNKNOWN, duration, isKnown, plain, withUnit } from "./format.js";

export const ANSWERS = { stop: "Can stop", run: "Keep running", unknown: "Cannot tell" };
export const STATES = {
  needs_input: "needs input",
  equilibrating: "equilibrating",
  accumulating: "accumulating",
  done: "done",
  error: "error",
};

export const answerBadge = (entry) => element(`span.badge.${answerOf(entry)}`, {}, ANSWERS[answerOf(entry)]);
export const standingBadge = (entry) => isOld(entry) && element("span.standing", {}, entry.summary.standing);

export function stateLabel(entry) {
  if (entry.outage) return UNKNOWN;
  const { state } = entry.summary;
  return [
    element(state === "error" || state === "needs_input" ? "span.trouble" : "span", {}, STATES[state]),
    isCatchingUp(entry) && ", catching up",
    isStalled(entry) && [", ", element("span.trouble", {}, "stalled")],
  ];
}

export function timeToGo(entry) {
  const { remaining_ns, remaining_hours } = entry.decision;
  if (answerOf(entry) !== "run") return UNKNOWN;
  if (!isKnown(remaining_ns)) return "no forecast";
  return `${withUnit(remaining_ns, "ns", 3)}${isKnown(remaining_hours) ? ` (${duration(remaining_hours)})` : ""}`;
}

export function headline(entry) {
  const answer = answerOf(entry);
  if (entry.outage) return `${ANSWERS[answer]}: ${entry.outage}.`;
  if (answer !== "run") return `${ANSWERS[answer]}.`;
  const { remaining_ns, remaining_ns_low: low, remaining_ns_high: high } = entry.decision;
  if (!isKnown(remaining_ns)) return `${ANSWERS.run}. There is no forecast yet.`;
  const likely = low < high ? `, and most likely ${plain(low, 3)} to ${withUnit(high, "ns", 3)}` : "";
  return `${ANSWERS.run}: about ${timeToGo(entry)} to go${likely}.`;
}

/** The decision's reasons, in the shape of warnings. */
export function reasonsOf({ decision, outage }) {
  return outage ? [] : decision.reasons.map((message, index) => ({ code: decision.codes[index], message }));
}

/** Whether the top of the view has this text already, as a reason or a warning. */
export function isSaidAbove(entry, text) {
  return [...reasonsOf(entry), ...entry.summary.warnings].some(({ message }) => message === text);
}

/** What follows the headline. */
export function explanation(entry, reasons) {
  const silent = entry.kind === "run" ? "this job" : "one of the group's jobs";
  return [
    list(reasons.map(({ message }) => message), "ul.reasons"),
    !entry.outage && isStalled(entry) &&
      element("p.trouble", {}, `The files of ${silent} have stopped growing. See whether it still runs.`),
    entry.groups.length > 0 &&
      element(
        "p",
        {},
        "This run is pooled in ",
        entry.groups.map((group, index) => [index > 0 && " and ", linkTo(group)]),
        ", where the numbers to publish are.",
      ),
  ];
}
