// The verdict and the state, in words.

import { element, linkTo, list, warningList } from "./dom.js";
import { UNKNOWN, duration, halfWidth, isKnown, withUnit } from "./format.js";
import { isCatchingUp } from "./subjects.js";

export const ANSWERS = { stop: "Can stop", run: "Keep running", unknown: "Cannot tell" };

export const answerBadge = (answer) => element(`span.badge.${answer}`, {}, ANSWERS[answer]);

export function stateLabel(subject) {
  if (subject.doubt) return UNKNOWN;
  const { state } = subject.summary;
  const needsAttention = state === "error" || state === "needs_input";
  return [
    element(needsAttention ? "span.trouble" : "span", {}, state.replace("_", " ")),
    isCatchingUp(subject) && ", catching up",
    isHeldUp(subject) && [", ", element("span.trouble", {}, "stalled")],
  ];
}

/** Silence is no news from a job that was free to stop. */
const isHeldUp = (subject) => subject.stalled && subject.verdict.answer === "run";

export function timeToGo({ answer, remainingNs, remainingHours }) {
  if (answer !== "run") return UNKNOWN;
  if (!isKnown(remainingNs)) return "no forecast";
  return `≈ ${withUnit(remainingNs, "ns", 2)}${isKnown(remainingHours) ? ` (${duration(remainingHours)})` : ""}`;
}

export function judgedEstimator({ summary }) {
  const names = { paper: "the paper's estimator", corrected: "the corrected estimator" };
  return names[summary.options?.target_estimator] ?? "the group's target estimator";
}

function cause(subject) {
  const { decision, verdict, summary, doubt, groups, kind } = subject;
  if (doubt) return doubt;
  if (verdict.answer === "unknown") {
    const who = kind === "run" ? "this run" : "this group";
    if (summary.state === "error") return `${who} is in error`;
    if (summary.state === "needs_input") return `${who} needs your input`;
    if (isCatchingUp(subject)) return "the files are still being read";
    return groups.length ? "its group cannot be judged" : `${who} cannot be judged`;
  }
  if (groups.length) {
    return verdict.answer === "stop" ? "its group has enough data from this run" : "its group still needs this run";
  }
  if (verdict.answer === "stop") {
    return `every interval's 95% CI is within ${halfWidth(decision.target)}, for ${judgedEstimator(subject)}`;
  }
  if (summary.state === "equilibrating") return "convergence is not established yet";
  if (isKnown(decision.precision) && decision.precision > decision.target) {
    return `the widest CI is ${halfWidth(decision.precision)}, against a target of ${halfWidth(decision.target)}`;
  }
  return "not every condition for stopping is met";
}

function sentence(subject) {
  const { verdict } = subject;
  const forecast = isKnown(verdict.remainingNs) ? `; ${timeToGo(verdict)} to go` : "";
  return `${ANSWERS[verdict.answer]}: ${cause(subject)}${forecast}.`;
}

function reasons({ decision, groups, summary }) {
  const warned = new Set(summary.warnings.map(({ message }) => message));
  const own = decision.reasons.filter((reason) => !warned.has(reason));
  if (!groups.length) return own;
  return [
    ...groups.flatMap(({ name, reasons }) =>
      reasons.map((reason) => ["In group ", linkTo({ kind: "group", name }), `: ${reason}`]),
    ),
    ...own.map((reason) => `Taken alone: ${reason}`),
  ];
}

export function verdictBox(subject) {
  const silent = subject.kind === "run" ? "this job" : "a job that is still needed";
  return element(
    `div.verdict.${subject.verdict.answer}`,
    {},
    element("p.sentence", {}, sentence(subject)),
    isHeldUp(subject) &&
      element("p.trouble", {}, `Stalled: the files of ${silent} have stopped growing. See whether it still runs.`),
    !subject.doubt && list(reasons(subject)),
    warningList(subject.summary.warnings),
  );
}
