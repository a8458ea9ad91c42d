"""Each run's decision as everyone sees it: after its groups, fellow walkers and standing."""

import time
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

from rta_online.decisions import joint
from rta_online.decisions.decision import cannot_tell
from rta_online.messages import stopping as say
from rta_online.monitor.board import GROUP_KEY, GroupEvaluation, RunEvaluation
from rta_online.monitor.evaluate_run import state_of
from rta_online.monitor.evaluation.run_files import FileStatus
from rta_online.results import Decision, Notice
from rta_online.runs.roster import Roster
from rta_online.runs.walkers import SharingRun, fellow_walkers, shared_depth
from rta_online.store.records import DecisionRecord

Runs = Mapping[str, RunEvaluation]


class FinalDecisions:
    """A run whose inputs are the same keeps its objects, so that later stages can skip it."""

    def __init__(self) -> None:
        self._known: dict[str, tuple[RunEvaluation, object, RunEvaluation, DecisionRecord]] = {}

    def decide(
        self, alone: Runs, groups: Mapping[str, GroupEvaluation], roster: Roster, now: FileStatus
    ) -> tuple[dict[str, RunEvaluation], dict[str, DecisionRecord]]:
        decisions, clock = decided_together(alone, groups, roster, now), time.time()
        known, self._known = self._known, {}
        for run_id, one in alone.items():
            decision, late = decisions.get(run_id, one.decision), clock > one.stalls_at
            speaks = run_id in roster.folders and not roster.is_a_side_job(run_id)
            key = (
                decision,
                late,
                roster.standing(run_id),
                speaks,
                roster.files.get(run_id),
                roster.copies.get(run_id),
            )
            if run_id in known and known[run_id][0] is one and known[run_id][1] == key:
                self._known[run_id] = known[run_id]
                continue
            final = _final(one, decision, roster, late)
            folder = str(roster.folders[run_id]) if speaks else None
            files = [str(path) for path in roster.files.get(run_id, ())]
            record = DecisionRecord.of(final.decision, files, folder)
            left = [str(path) for path in roster.left.get(run_id, ())]
            self._known[run_id] = one, key, final, replace(record, left=left) if left else record
        records = {run_id: entry[3] for run_id, entry in self._known.items()}
        for name, group in groups.items():
            files = [file for run_id in group.group.runs for file in records[run_id].files[-1:]]
            records[GROUP_KEY + name] = DecisionRecord.of(group.decision, files, None)
        for path in roster.awaited:
            waiting = cannot_tell([now.doubt_about(path)])
            records[str(path)] = DecisionRecord.of(waiting, [str(path)], str(path.parent))
        return {run_id: entry[2] for run_id, entry in self._known.items()}, records


def decided_together(
    alone: Runs, groups: Mapping[str, GroupEvaluation], roster: Roster, now: FileStatus
) -> dict[str, Decision]:
    """The decisions of the runs that answer to a group or to other walkers."""
    views: dict[str, dict[str, Decision]] = defaultdict(dict)
    for name, group in groups.items():
        for run_id, decision in group.of_members.items():
            views[run_id][name] = decision
    decisions = {
        run_id: joint.for_a_run(in_groups, alone[run_id].run.ns_per_day)
        for run_id, in_groups in views.items()
        if roster.standing(run_id) == "current"
    }
    sharing = {
        run_id: SharingRun(bias, roster.folders[run_id])
        for run_id, one in alone.items()
        if one.pooled and run_id in roster.folders
        for data in one.pooled.members
        if (bias := data.settings.bias) and (bias.shared or data.history.pooled)
    }
    each = {run_id: decisions.get(run_id, alone[run_id].decision) for run_id in sharing}
    for run_id, fellows in fellow_walkers(sharing).items():
        doubts = _unseen_fellows(sharing[run_id], [sharing[i] for i in fellows], roster, now)
        decisions[run_id] = joint.for_a_walker(each[run_id], {i: each[i] for i in fellows}, doubts)
    return decisions


def _unseen_fellows(
    run: SharingRun, fellows: list[SharingRun], roster: Roster, now: FileStatus
) -> list[Notice]:
    """A trajectory that is as near as the known walkers may be one more of them."""
    if not fellows:
        return [say.walkers_unseen()] * run.bias.shared
    depth = min(shared_depth(run.folder, fellow.folder) for fellow in fellows)
    near = (
        path for path in sorted(roster.awaited) if shared_depth(run.folder, path.parent) >= depth
    )
    return [now.doubt_about(path) for path in near]


def _final(alone: RunEvaluation, decision: Decision, roster: Roster, late: bool) -> RunEvaluation:
    run, standing = alone.run, roster.standing(alone.run.id)
    state = (
        run.state
        if run.state in ("error", "needs_input")
        else state_of(alone.convergence, decision)
    )
    notices = [say.files_missing(run.files[-1])] * (standing == "gone")
    notices += [say.merge_job()] * (run.id in roster.merge_jobs)
    notices += [say.earlier_stage()] * (run.id in roster.earlier_stages)
    notices += map(say.copy_elsewhere, roster.copies.get(run.id, [])[:1])
    expected_to_grow = standing == "current" and not (decision.stop or roster.is_a_side_job(run.id))
    run = replace(
        run,
        state=state,
        standing=standing,
        stalled=late and expected_to_grow and not run.catching_up,
        warnings=run.warnings + notices,
    )
    # Once it is late, nothing is left to wait for.
    stalls_at = float("inf") if late else alone.stalls_at
    decision = joint.for_its_standing(decision, standing)
    return replace(
        alone,
        run=run,
        decision=joint.without_a_pace(decision) if run.stalled else decision,
        stalls_at=stalls_at,
    )
