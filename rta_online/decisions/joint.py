"""Decisions that rest on several runs: for groups, shared walkers, paths and stop files."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

from rta_online.decisions.decision import answer, cannot_tell, hours_for, in_doubt, reasons_of
from rta_online.decisions.precision import Precision
from rta_online.messages import groups as say_of_groups
from rta_online.messages import stopping as say
from rta_online.results import Decision, MemberDecision, Notice, Standing

# Doubts that pass by themselves, once the files have been read or written.
_BEING_READ, _NO_ROWS = "catching_up", "no_rows_yet"


def doubts_for_a_member(doubts_about_others: list[Notice], stopped_before: bool) -> list[Notice]:
    """While one member is in doubt, so are the pooled numbers, and no other is told to stop.

    But each new job of a member begins with an empty file, and that takes no stop back.
    """
    if stopped_before:
        return [d for d in doubts_about_others if d.code not in (_BEING_READ, _NO_ROWS)]
    return doubts_about_others


def for_a_run(in_groups: Mapping[str, Decision], ns_per_day: float | None) -> Decision:
    """A run that is in groups stops when all of them can spare it, whatever it says alone."""
    views = [_labelled(view, f"In group {name}") for name, view in in_groups.items()]
    strictest = max(views, key=lambda view: (not view.stop, view.remaining_ns or 0.0))
    joint = _all_of(views)
    return replace(
        joint,
        remaining_hours=0.0 if joint.stop else hours_for(joint.remaining_ns, ns_per_day),
        target=strictest.target,
        precision=strictest.precision,
        limiting_z=strictest.limiting_z,
    )


def for_a_walker(own: Decision, others: Mapping[str, Decision], doubts: list[Notice]) -> Decision:
    """Walkers exchange their bias by blocking calls, so none can go on alone."""
    if doubts:
        return in_doubt(own, doubts)
    waiting = [
        answer(False, [say.other_walker(name, other.reasons[0])], **_longest_wait([other]))
        if other.can_tell
        else _labelled(other, name)
        for name, other in others.items()
        if not other.stop
    ]
    if not waiting:
        return own
    joint = _all_of([own, *waiting])
    return replace(joint, target=own.target, precision=own.precision, limiting_z=own.limiting_z)


def for_its_standing(decision: Decision, standing: Standing) -> Decision:
    """A job script that asks by an old id means whatever runs there now."""
    if standing == "current":
        return decision
    return in_doubt(decision, [say.run_gone() if standing == "gone" else say.run_replaced()])


def without_a_pace(decision: Decision) -> Decision:
    """A job that has gone silent gets no nearer to its end, however fast it once was."""
    return replace(decision, remaining_hours=None)


def for_a_group(
    members: Mapping[str, Decision], doubts: list[Notice], precision: Precision, target: float
) -> Decision:
    """`members` hold the group's view of each. `doubts` concern the group as a whole."""
    listed = [
        MemberDecision(run_id, one.stop, one.reasons, one.remaining_ns, one.codes)
        for run_id, one in members.items()
    ]
    waiting = [say.about(m.id, reasons_of(m)[0]) for m in listed if not m.stop]
    if doubts or not all(one.can_tell for one in members.values()):
        joint = cannot_tell(doubts or waiting)
    else:
        free = [member.id for member in listed if member.stop]
        summary = say_of_groups.members_running(len(waiting), free) if waiting else say.group_done()
        joint = answer(not waiting, [summary, *waiting], **_longest_wait(members.values()))
    return replace(
        joint,
        target=target,
        precision=precision.widest,
        limiting_z=precision.limiting_z,
        members=listed,
    )


def for_a_path(inside: Mapping[str, Decision]) -> Decision:
    """`inside` holds every current run and every unread trajectory there, by name."""
    if len(inside) == 1:
        return next(iter(inside.values()))
    return _all_of(_labelled(one, name) for name, one in inside.items())


def wants_a_stop_file(folder: Decision | None) -> bool | None:
    """None leaves things as they are: a flush that is still being read takes no stop back."""
    if folder is None:
        return False
    if not folder.can_tell and set(folder.codes) == {_BEING_READ}:
        return None
    return folder.stop


def _labelled(decision: Decision, name: str) -> Decision:
    return replace(decision, reasons=[say.about(name, one).message for one in reasons_of(decision)])


def _all_of(decisions: Iterable[Decision]) -> Decision:
    """Stop only if all can. One that must run on settles it, whatever the others are."""
    every = list(decisions)
    waiting = [one for one in every if not one.stop]
    # The reasons of those that settle it come first.
    speaking = sorted(waiting, key=lambda one: not one.can_tell) or every
    reasons = (reason for one in speaking for reason in reasons_of(one))
    return answer(not waiting, reasons, can_tell=speaking[0].can_tell, **_longest_wait(every))


def _longest_wait(decisions: Iterable[Decision]) -> dict[str, float | None]:
    every = list(decisions)
    waits = {
        name: [getattr(one, name) for one in every] for name in ("remaining_ns", "remaining_hours")
    }
    return {name: None if None in values else max(values) for name, values in waits.items()}
