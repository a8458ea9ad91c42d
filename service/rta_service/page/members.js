// A group's runs, each with its own final decision. The reasons are in the group's.

import { element, linkTo, numeric, table } from "./dom.js";
import { percent, plain, span } from "./format.js";
import { empty } from "./panel.js";
import { answerBadge, standingBadge, stateLabel, timeToGo } from "./verdict.js";

export function presentMembers(runs, { entry }) {
  const shares = new Map(entry.decision.members.map((member) => [member.id, member.share_of_P_variance]));
  const rows = runs.map((run) => [
    element("span.name", {}, element("span", {}, linkTo(run), " ", standingBadge(run))),
    answerBadge(run),
    stateLabel(run),
    span(run.summary.range),
    plain(run.summary.time_ns, 4),
    percent(shares.get(run.name) && Math.round(100 * shares.get(run.name)) / 100),
    timeToGo(run),
  ]);
  const columns = ["Run", "Verdict", "State", numeric("Range"), numeric("Simulated (ns)"), numeric("Share of P's variance"), numeric("To go")];
  return { lead: rows.length ? table(columns, rows) : empty("No run matches this group.") };
}
