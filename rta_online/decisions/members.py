"""Decides on runs whose frames are pooled. A run by itself is a group of one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from rta_online.convergence.reasons import reasons_of
from rta_online.convergence.run_data import Production, RunData
from rta_online.decisions.decision import Evidence, answer, cannot_tell
from rta_online.decisions.earlier_stops import EarlierStops, question_of
from rta_online.decisions.joint import BEING_READ, NO_ROWS, for_its_standing, longest_wait
from rta_online.decisions.precision import Precision, precision_of, too_narrow
from rta_online.messages import groups as say_of_groups
from rta_online.messages import stopping as say
from rta_online.residence.between_runs import estimate_together
from rta_online.residence.estimators import Estimates
from rta_online.results import Decision, MemberDecision, Notice, Standing
from rta_online.transport.pooled import PooledRuns


@dataclass(frozen=True)
class Member:
    """A run with frames. `evidence` is its own, with the targets that hold for it here."""

    data: RunData
    production: Production
    evidence: Evidence
    earlier: EarlierStops
    standing: Standing = "current"


@dataclass(frozen=True)
class Outcome:
    """The pooled `estimates` with their precision, and each member's evidence and decision."""

    estimates: Estimates
    precision: Precision
    evidence: dict[str, Evidence]
    decisions: dict[str, Decision]


def decide_members(
    group: str,
    runs: PooledRuns,
    members: Sequence[Member],
    doubts: Mapping[str, list[Notice]],
    objections: Mapping[Notice, list[str]],
) -> Outcome:
    """Each member may stop once the pooled D(z) is precise enough over its own range.

    `doubts` are by the run that they concern, and each of the `objections` names those that it
    holds back. A run by itself has neither, and its `group` is "".
    """
    everyone = [member.production.pool for member in members]
    # An unconverged member's provisional frames must not help another to its target.
    settled = [m.production.pool for m in members if not m.production.provisional] or everyone
    estimates = estimate_together(everyone)
    of_the_settled = estimate_together(settled) if len(settled) < len(everyone) else estimates
    wants_p = any(member.evidence.targets.permeability for member in members)
    permeability = runs.permeability(estimates) if wants_p else None
    precision = (
        precision_of(estimates, runs.options.targets, permeability) if group else Precision()
    )
    outcome = Outcome(estimates, precision, {}, {})
    for member in members:
        settings, own, centres = member.data.settings, member.evidence, member.production.pool.z
        provisional, last_step = (
            member.production.provisional,
            member.data.frames.position.last_step,
        )
        pools, judged = (everyone, estimates) if provisional else (settled, of_the_settled)
        question = question_of(group, settings.options, runs.options, own.targets)
        about_others = [
            d for run_id, listed in doubts.items() if run_id != settings.id for d in listed
        ]
        stopped = member.earlier.stopped(question, last_step)
        blamed = [objection for objection, held in objections.items() if settings.id in held]
        evidence = replace(
            own,
            doubts=own.doubts + _doubts_for_a_member(about_others, stopped),
            objections=blamed + own.objections,
        )
        if settings.other_method or not estimates.pool.z.size:
            evidence = replace(evidence, futile=settings.other_method or too_narrow(settings))
        if settings.timestep_fs is not None:
            evidence = replace(
                evidence, precision=precision_of(judged, own.targets, permeability, centres)
            )
        decision = member.earlier.decide(question, last_step, evidence, pools, centres)
        outcome.evidence[settings.id] = evidence
        outcome.decisions[settings.id] = for_its_standing(decision, member.standing)
    return outcome


def decide_group(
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
        joint = answer(not waiting, [summary, *waiting], **longest_wait(members.values()))
    return replace(
        joint,
        target=target,
        precision=precision.widest,
        limiting_z=precision.limiting_z,
        members=listed,
    )


def _doubts_for_a_member(doubts_about_others: list[Notice], stopped_before: bool) -> list[Notice]:
    """While one member is in doubt, so are the pooled numbers, and no other is told to stop.

    But each new job of a member begins with an empty file, and that takes no stop back.
    """
    if stopped_before:
        return [d for d in doubts_about_others if d.code not in (BEING_READ, NO_ROWS)]
    return doubts_about_others
