// Runs and groups in one shape, each with the verdict that `should-stop` would give.

import { isKnown } from "./format.js";

/** `doubt` says why nothing in the overview can be relied on, if so. */
export function subjectsOf(overview, doubt) {
  const runs = new Map(overview.runs.map((run) => [run.id, run]));
  const groups = overview.groups.map((group) => {
    const decision = overview.group_decisions[group.name];
    const members = group.runs.map((id) => runs.get(id)).filter(Boolean);
    const needed = decision.members.filter((member) => !member.stop).map((member) => runs.get(member.id));
    const stalled = needed.some((run) => run?.stalled);
    return {
      kind: "group",
      name: group.name,
      summary: group,
      members,
      decision,
      doubt,
      stalled,
      groups: [],
      verdict: verdictOf([decision], doubt, stalled ? null : decision.remaining_hours),
    };
  });
  return [...groups, ...overview.runs.map((run) => runSubject(run, overview, groups, doubt))];
}

/** A run that is in groups stops when all of them can spare it, whatever its own numbers say. */
function runSubject(run, overview, allGroups, doubt) {
  const decision = overview.run_decisions[run.id];
  const groups = allGroups.flatMap(({ name, decision: { members, can_tell } }) =>
    members.filter(({ id }) => id === run.id).map((member) => ({ ...member, name, can_tell })),
  );
  const verdict = verdictOf(groups.length ? groups : [decision], doubt, null);
  if (isKnown(verdict.remainingNs) && run.ns_per_day && !run.stalled) {
    verdict.remainingHours = (24 * verdict.remainingNs) / run.ns_per_day;
  }
  const { id: name, stalled } = run;
  return { kind: "run", name, summary: run, members: [run], decision, doubt, stalled, groups, verdict };
}

function verdictOf(decisions, doubt, remainingHours) {
  if (doubt || !decisions.every((decision) => decision.can_tell)) return { answer: "unknown" };
  if (decisions.every((decision) => decision.stop)) return { answer: "stop" };
  const forecasts = decisions.map((decision) => decision.remaining_ns);
  const remainingNs = forecasts.every(isKnown) ? Math.max(...forecasts) : null;
  return { answer: "run", remainingNs, remainingHours };
}

export const isCatchingUp = (subject) => subject.members.some((run) => run.catching_up);

/** Summed over a group's runs. */
export function total(subject, field) {
  const values = subject.members.map((run) => run[field]);
  return values.length && values.every(isKnown) ? values.reduce((sum, value) => sum + value) : null;
}

/** A job that has gone silent has no pace, whatever it once had. */
export function pace(subject) {
  return total({ members: subject.members.filter((run) => !run.stalled) }, "ns_per_day");
}
