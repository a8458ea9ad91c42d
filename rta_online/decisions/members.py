"""Decides on runs whose frames are pooled. A run by itself is a group of one."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rta_online.convergence.reasons import reasons_of
from rta_online.convergence.run_data import Production, RunData
from rta_online.decisions.decision import Evidence, answer, cannot_tell
from rta_online.decisions.earlier_stops import EarlierStops, question_of
from rta_online.decisions.forecast import cheapest_factors
from rta_online.decisions.joint import BEING_READ, NO_ROWS, for_its_standing, longest_wait
from rta_online.decisions.precision import (
    Need,
    Precision,
    excess_of_p,
    precision_of,
    too_narrow,
    with_that_of_p,
)
from rta_online.messages import groups as say_of_groups
from rta_online.messages import stopping as say
from rta_online.residence.between_runs import estimate_together
from rta_online.residence.estimators import Estimates
from rta_online.results import Decision, MemberDecision, Notice, Permeability, Standing
from rta_online.transport.pooled import PooledRuns, Shares


@dataclass(frozen=True)
class Member:
    """A run with frames. `evidence` is its own, with the targets that hold for it here."""

    data: RunData
    production: Production
    evidence: Evidence
    earlier: EarlierStops


@dataclass(frozen=True)
class Outcome:
    """The pooled `estimates` with their precision, and each member's evidence and decision."""

    estimates: Estimates
    precision: Precision
    evidence: dict[str, Evidence]
    decisions: dict[str, Decision]
    shares_of_p_variance: dict[str, float]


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
    permeability, shares = Permeability(), None
    if group or any(member.evidence.targets.permeability for member in members):
        permeability, shares = runs.permeability_with_shares(estimates)
    precision = precision_of(estimates, runs.options.targets) if group else Precision()
    of_d = {
        member.data.settings.id: precision_of(
            estimates if member.production.provisional else of_the_settled,
            member.evidence.targets,
            member.production.pool.z,
        )
        for member in members
        if member.data.settings.timestep_fs is not None
    }
    for_p = _needs_for_p(members, of_d, permeability, shares) if shares else {}
    outcome = Outcome(estimates, precision, {}, {}, shares.by_run if shares else {})
    for member in members:
        settings, own, centres = member.data.settings, member.evidence, member.production.pool.z
        provisional, last_step = (
            member.production.provisional,
            member.data.frames.position.last_step,
        )
        pools = everyone if provisional else settled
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
            both = with_that_of_p(
                of_d[settings.id], permeability, own.targets, for_p.get(settings.id)
            )
            evidence = replace(evidence, precision=both)
        decision = member.earlier.decide(question, last_step, evidence, pools, centres)
        outcome.evidence[settings.id] = evidence
        outcome.decisions[settings.id] = decision
    return outcome


def _needs_for_p(
    members: Sequence[Member], of_d: Mapping[str, Precision], result: Permeability, shares: Shares
) -> dict[str, Need]:
    """What the target on P asks of each member, where that is more than it has or D needs anyway.

    Members with one range stand in for each other, so they count as one window.
    """
    # The CI is symmetric in ln P, and it is there that its width falls as 1/√t.
    excess = max(
        math.asinh((excess_of_p(result, targets) or 0.0) * target) / math.asinh(target)
        if (target := targets.permeability)
        else 0.0
        for targets in (member.evidence.targets for member in members)
    )
    windows: dict[tuple[float, float], list[Member]] = defaultdict(list)
    for member in members:
        if member.evidence.production_ns > 0:
            windows[member.data.z_range].append(member)
    ids = [[member.data.settings.id for member in alike] for alike in windows.values()]
    parts = np.array([sum(shares.by_run[run_id] for run_id in alike) for alike in ids])
    if excess <= 1 or not parts.any():
        return {}
    lengths_ns = np.array([sum(m.evidence.production_ns for m in w) for w in windows.values()])
    least = np.array([max([1.0, *(n.factor for n in of_d[a[0]].needs or ())]) for a in ids])
    factors = cheapest_factors(parts / parts.sum(), lengths_ns, least, excess**2)
    spread = math.sqrt(2 / shares.degrees_of_freedom)
    return {
        run_id: Need(factor, spread)
        for alike, factor in zip(ids, factors.tolist(), strict=True)
        for run_id in alike
        if factor > 1
    }


def decide_group(
    members: Mapping[str, Decision],
    doubts: list[Notice],
    precision: Precision,
    target: float | None,
    shares_of_p_variance: Mapping[str, float | None],
    standings: Mapping[str, Standing],
) -> Decision:
    """`members` hold the group's view of each. `doubts` concern the group as a whole."""
    members = {i: for_its_standing(one, standings.get(i, "current")) for i, one in members.items()}
    listed = [
        MemberDecision(
            run_id,
            one.stop,
            one.reasons,
            one.remaining_ns,
            one.codes,
            one.remaining_ns_low,
            one.remaining_ns_high,
            shares_of_p_variance.get(run_id),
        )
        for run_id, one in members.items()
    ]
    waiting = {member.id: reasons_of(member)[:1] for member in listed if not member.stop}
    reasons = say.said_once(waiting)
    if doubts or not all(one.can_tell for one in members.values()):
        joint = cannot_tell(doubts or reasons)
    else:
        free = [member.id for member in listed if member.stop]
        summary = say_of_groups.members_running(len(waiting), free) if waiting else say.group_done()
        joint = answer(not waiting, [summary, *reasons], **longest_wait(members.values()))
    return replace(
        joint,
        target=target,
        precision=precision.widest,
        limiting_z=precision.limiting_z,
        members=listed,
    )


def with_other_members(
    group: Decision, members: Mapping[str, Decision], standings: Mapping[str, Standing]
) -> Decision:
    """The group's decision again, after those on its members have been amended."""
    return decide_group(
        members,
        [] if group.can_tell else reasons_of(group),
        Precision(widest=group.precision, limiting_z=group.limiting_z),
        group.target,
        {member.id: member.share_of_P_variance for member in group.members},
        standings,
    )


def _doubts_for_a_member(doubts_about_others: list[Notice], stopped_before: bool) -> list[Notice]:
    """While one member is in doubt, so are the pooled numbers, and no other is told to stop.

    But each new job of a member begins with an empty file, and that takes no stop back.
    """
    if stopped_before:
        return [d for d in doubts_about_others if d.code not in (BEING_READ, NO_ROWS)]
    return doubts_about_others
