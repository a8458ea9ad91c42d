"""Gives each run its one decision, after its groups, its fellow walkers and its standing."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from rta_online.decisions.decision import answer, hours_for, in_doubt
from rta_online.decisions.joint import all_of, for_its_standing, labelled, longest_wait
from rta_online.decisions.members import with_other_members
from rta_online.messages import stopping as say
from rta_online.results import Decision, MemberDecision, Notice, Standing


@dataclass(frozen=True)
class Situation:
    """All that bears on a run's decision besides its own evidence, which gave that `alone`.

    `fellows` are the walkers that share its bias, and `unseen_fellows` says why there may be more.
    `neighbours` are the other runs that must end with it, since they are in the same process.
    It `is_silent` if it should have grown by now.
    """

    alone: Decision
    in_groups: Mapping[str, Decision]
    standing: Standing
    ns_per_day: float | None
    is_silent: bool
    fellows: Sequence[str]
    unseen_fellows: list[Notice]
    neighbours: Sequence[str] = ()


@dataclass(frozen=True)
class Final:
    """A run or a group that `is_done` has met its targets, even if its files have gone since."""

    decision: Decision
    is_done: bool
    stalled: bool = False


def final_decisions(
    runs: Mapping[str, Situation], groups: Mapping[str, Decision], failure: Notice | None
) -> tuple[dict[str, Final], dict[str, Final]]:
    """Every route, command, metric and stop file shows these, and changes nothing in them."""
    after_groups = {run_id: _with_its_groups(run) for run_id, run in runs.items()}
    finals = {}
    for run_id, run in runs.items():
        decision = _with_its_process(after_groups[run_id], run, after_groups)
        decision = under_failure(failure, decision)
        stalled = run.is_silent and not decision.stop and failure is None
        shown = for_its_standing(decision, run.standing)
        finals[run_id] = Final(
            _held_up(shown, say.stalled()) if stalled else shown, decision.stop, stalled
        )
    of_groups = {}
    for name, group in groups.items():
        views = {
            member.id: _with_its_process(
                runs[member.id].in_groups[name], runs[member.id], after_groups
            )
            for member in group.members
        }
        standings = {run_id: runs[run_id].standing for run_id in views}
        if any(member.stop and not views[member.id].stop for member in group.members):
            group = with_other_members(group, views, standings)
        was_purged = set(standings.values()) - {"current"} == {"gone"}
        if silent := [i for i, view in views.items() if finals[i].stalled and not view.stop]:
            group = _held_up(group, say.stalled(silent))
        is_done = group.stop or (was_purged and all(view.stop for view in views.values()))
        of_groups[name] = Final(under_failure(failure, group), is_done and failure is None)
    return finals, of_groups


def under_failure(failure: Notice | None, decision: Decision) -> Decision:
    """While files cannot be read or stored, whatever was decided may be out of date."""
    if failure is None:
        return decision
    members = [
        MemberDecision(member.id, False, [failure.message], None, [failure.code])
        for member in decision.members
    ]
    return replace(in_doubt(decision, [failure]), members=members)


def _held_up(decision: Decision, stall: Notice) -> Decision:
    """It gets no nearer to its end, however fast it once was."""
    reasons, codes = [*decision.reasons, stall.message], [*decision.codes, stall.code]
    return replace(decision, remaining_hours=None, reasons=reasons, codes=codes)


def _with_its_groups(run: Situation) -> Decision:
    """A run that is in groups stops when all of them can spare it, whatever it says alone."""
    if not run.in_groups or run.standing == "replaced":
        return run.alone
    views = [labelled(view, f"In group {name}") for name, view in run.in_groups.items()]
    strictest = max(views, key=lambda view: (not view.stop, view.remaining_ns or 0.0))
    joint = all_of(views)
    return replace(
        joint,
        remaining_hours=0.0 if joint.stop else hours_for(joint.remaining_ns, run.ns_per_day),
        target=strictest.target,
        precision=strictest.precision,
        limiting_z=strictest.limiting_z,
    )


def _with_its_process(own: Decision, run: Situation, others: Mapping[str, Decision]) -> Decision:
    """One process has one decision. So do walkers, which exchange their bias by blocking calls."""
    if run.unseen_fellows:
        return in_doubt(own, run.unseen_fellows)
    waiting = [
        answer(False, [say.other_walker(name, other.reasons[0])], **longest_wait([other]))
        if other.can_tell
        else labelled(other, name)
        for name in run.fellows
        if not (other := others[name]).stop
    ]
    if held_by := {name: others[name] for name in run.neighbours if not others[name].stop}:
        theirs = all_of(labelled(other, name) for name, other in held_by.items())
        reason = say.same_process(len(held_by), theirs.reasons[0])
        waiting.append(replace(theirs, reasons=[reason.message], codes=[reason.code]))
    if not waiting:
        return own
    joint = all_of([own, *waiting])
    return replace(joint, target=own.target, precision=own.precision, limiting_z=own.limiting_z)
