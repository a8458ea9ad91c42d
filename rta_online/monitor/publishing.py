"""Makes the board: each evaluation with its final decision, and the state that follows from it."""

import math
import time
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import partial
from types import MappingProxyType

from rta_online.decisions.decision import cannot_tell
from rta_online.decisions.final import Final, Situation, final_decisions, under_failure
from rta_online.memo import Memo
from rta_online.messages import stopping as say
from rta_online.monitor.board import Board, GroupEvaluation, RunEvaluation
from rta_online.monitor.stored_runs import Headway
from rta_online.monitor.watch import FileStatus
from rta_online.results import Convergence, Decision, Event, Notice, Run, State
from rta_online.runs.roster import Roster
from rta_online.runs.walkers import SharingRun, ending_together, fellow_walkers, may_be_fellows
from rta_online.store.records import GROUP_KEY, DecisionRecord


@dataclass(frozen=True)
class Evaluations:
    """Each run by itself and each group, with the roster and the files as they stood then."""

    runs: dict[str, RunEvaluation]
    groups: dict[str, GroupEvaluation]
    aliases: dict[str, str]
    roster: Roster
    files: FileStatus
    notices: list[Notice]

    def tables_since(self, before: "Evaluations") -> set[str]:
        """The paths of the users' own F and D, of the evaluations that are new."""
        runs = (one for i, one in self.runs.items() if one is not before.runs.get(i))
        groups = (one for i, one in self.groups.items() if one is not before.groups.get(i))
        return {path for one in (*runs, *groups) for path in one.tables}


def board_of(
    found: Evaluations,
    failure: Notice | None,
    shown: Memo[tuple[RunEvaluation, DecisionRecord]],
    headway: Mapping[str, Headway] = MappingProxyType({}),
) -> Board:
    """`shown` keeps the objects of the runs that have not changed since the last board.

    `headway` is that of the runs that have grown a little since they were evaluated.
    """
    roster, now = found.roster, found.files.archived_at or time.time()
    board = Board(aliases=found.aliases, notices=found.notices, failure=failure)
    board.postponed.update(headway)
    stalls_at = {i: one.stalls_at for i, one in found.runs.items()}
    stalls_at |= {run_id: one.stalls_at for run_id, one in headway.items()}
    late = {run_id for run_id, at in stalls_at.items() if now > at}
    groups = {name: evaluation.decision for name, evaluation in found.groups.items()}
    finals, of_groups = final_decisions(dict(_situations(found, late)), groups, failure)
    for run_id, final in finals.items():
        # Once it is late, nothing is left to wait for.
        awaited_at = math.inf if run_id in late else stalls_at[run_id]
        inputs = found.runs[run_id], final, awaited_at, roster, headway.get(run_id)
        board.runs[run_id], board.decisions[run_id] = shown.get(
            run_id, inputs, partial(_show, *inputs)
        )
    shown.keep_only(board.runs)
    for name, evaluation in found.groups.items():
        decision, is_done = of_groups[name].decision, of_groups[name].is_done
        group = evaluation.group
        group = replace(group, state=_state(group.state, evaluation.convergence, is_done))
        board.groups[name] = replace(evaluation, decision=decision, group=group)
        files = [file for run_id in group.runs for file in board.decisions[run_id].files[-1:]]
        board.decisions[GROUP_KEY + name] = DecisionRecord.of(decision, files, None)
    for path in roster.awaited:
        waiting = under_failure(failure, cannot_tell([found.files.doubt_about(path)]))
        board.decisions[str(path)] = DecisionRecord.of(waiting, [path], path.parent)
    return board


def events_of(board: Board, before: Board) -> dict[str, Event]:
    """The states for the timelines. One that is passed through while catching up is no event."""
    at, events = datetime.now(UTC).isoformat(timespec="seconds"), {}
    for run_id, one in board.runs.items():
        if one is not before.runs.get(run_id) and not (run := one.run).catching_up:
            events[run_id] = Event(
                at, run.time_ns, run.state, run.stalled, one.convergence.start_ns
            )
    for name, group in board.groups.items():
        runs = [board.runs[run_id].run for run_id in group.group.runs]
        if not any(run.catching_up for run in runs):
            time_ns = max((run.time_ns for run in runs if run.time_ns is not None), default=None)
            state, start_ns = group.group.state, group.convergence.start_ns
            events[GROUP_KEY + name] = Event(at, time_ns, state, False, start_ns)
    return events


def _situations(found: Evaluations, late: set[str]) -> Iterator[tuple[str, Situation]]:
    roster = found.roster
    in_groups: dict[str, dict[str, Decision]] = defaultdict(dict)
    for name, group in found.groups.items():
        for run_id, decision in group.of_members.items():
            in_groups[run_id][name] = decision
    sharing = {
        run_id: SharingRun(bias, roster.folders[run_id])
        for run_id, one in found.runs.items()
        if one.pooled and run_id in roster.folders
        for data in one.pooled.members
        if (bias := data.settings.bias) and (bias.shared or data.history.pooled)
    }
    fellows_of = fellow_walkers(sharing)
    newest_files = {
        run_id: one.run.files[-1]
        for run_id, one in found.runs.items()
        if one.run.frames and roster.standing(run_id) == "current"
    }
    neighbours_of = ending_together(newest_files, fellows_of)
    for run_id, one in found.runs.items():
        standing, fellows, unseen = roster.standing(run_id), fellows_of.get(run_id, []), []
        if fellows:
            near = may_be_fellows(sharing[run_id], [sharing[i] for i in fellows], roster.awaited)
            unseen = [found.files.doubt_about(path) for path in near]
        elif run_id in sharing and sharing[run_id].bias.shared:
            unseen = [say.walkers_unseen()]
        should_grow = standing == "current" and not roster.is_a_side_job(run_id)
        is_silent = should_grow and run_id in late and not one.run.catching_up
        yield (
            run_id,
            Situation(
                one.decision,
                in_groups[run_id],
                standing,
                one.run.ns_per_day,
                is_silent,
                fellows,
                unseen,
                neighbours_of.get(run_id, []),
            ),
        )


def _show(
    alone: RunEvaluation, final: Final, stalls_at: float, roster: Roster, headway: Headway | None
) -> tuple[RunEvaluation, DecisionRecord]:
    run_id = alone.run.id
    run = replace(
        alone.run,
        state=_state(alone.run.state, alone.convergence, final.is_done),
        standing=roster.standing(run_id),
        stalled=final.stalled,
        purged_files=[str(path) for path in roster.purged.get(run_id, ())],
        warnings=[*alone.run.warnings, *_about_its_place(alone.run, roster)],
    )
    folder = None if roster.is_a_side_job(run_id) else roster.folders.get(run_id)
    files, left = roster.files.get(run_id, []), roster.left.get(run_id, [])
    if headway and alone.pooled:
        time_ns = alone.pooled.members[0].to_ns(headway.last_step)
        run = replace(run, frames=headway.frames, time_ns=time_ns)
    shown = replace(alone, run=run, decision=final.decision, stalls_at=stalls_at)
    return shown, DecisionRecord.of(final.decision, files, folder, left)


def _about_its_place(run: Run, roster: Roster) -> Iterator[Notice]:
    if roster.standing(run.id) == "gone":
        yield say.files_missing(run.files[-1])
    if run.id in roster.merge_jobs:
        yield say.merge_job()
    if run.id in roster.earlier_stages:
        yield say.earlier_stage()
    if copies := roster.copies.get(run.id):
        yield say.copy_elsewhere(copies[0])


def _state(outlined: State, convergence: Convergence, is_done: bool) -> State:
    if outlined in ("error", "needs_input"):
        return outlined
    if is_done:
        return "done"
    return "equilibrating" if convergence.start_ns is None else "accumulating"
