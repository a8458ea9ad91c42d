"""Evaluates a group: one profile, one PMF, and the evidence on each member."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from rta_online.convergence.run_checks import criteria_of, with_reasons
from rta_online.decisions import joint
from rta_online.decisions.decision import cannot_tell, reasons_of
from rta_online.decisions.earlier_stops import Past
from rta_online.decisions.precision import Precision, Targets, precision_of
from rta_online.errors import InputError
from rta_online.messages import groups as say
from rta_online.messages.coding import bounded
from rta_online.messages.daemon import refused
from rta_online.messages.stopping import about, grids_only, no_interval
from rta_online.monitor.board import GroupEvaluation, RunEvaluation, no_numbers
from rta_online.monitor.evaluate_run import question_of, state_of
from rta_online.options import ResolvedOptions
from rta_online.residence.consistency import disagreement
from rta_online.residence.estimators import estimate
from rta_online.residence.pool import pooled
from rta_online.results import Check, Convergence, Decision, Group, Notice, Profile, Standing, State
from rta_online.runs.jobs import SAME_TEMPERATURE_K
from rta_online.transport.agreement import Agreement, agreement_of
from rta_online.transport.pooled import PooledRuns
from rta_online.transport.run_data import Production, RunData


@dataclass(frozen=True)
class Member:
    """A run as it stands by itself, with the targets that hold for it in the group."""

    alone: RunEvaluation
    standing: Standing
    targets: Targets
    past: Past

    @property
    def data(self) -> RunData:
        return self.alone.require_pooled().members[0]


def evaluate_group(
    outline: Group, members: Mapping[str, Member], awaited: list[Notice], options: ResolvedOptions
) -> GroupEvaluation:
    """`awaited` has a doubt for each trajectory that may become a member, once it can be read."""
    left_out = [say.pattern_unmatched(pattern) for pattern in outline.missing]
    left_out += [
        say.member_left_out(run_id, member.alone.decision.reasons[0])
        for run_id, member in members.items()
        if member.alone.run.state in ("error", "needs_input")
    ]
    # These keep the group as a whole from stopping, but none of its other members.
    gone = [say.member_gone(i, m.standing) for i, m in members.items() if m.standing != "current"]
    gone += [
        about(i, grids_only())
        for i, m in members.items()
        if m.alone.pooled and not m.alone.run.frames
    ]
    state: State = "needs_input" if left_out or not members else "equilibrating"
    outline = replace(
        outline,
        state="error" if any(m.alone.run.state == "error" for m in members.values()) else state,
        warnings=[*outline.warnings, *left_out, *gone, *awaited],
    )
    doubts = {i: [about(i, d) for d in m.alone.evidence.doubts[:1]] for i, m in members.items()}
    doubts[""] = left_out[: len(outline.missing)] + awaited
    usable = {i: m for i, m in members.items() if m.alone.pooled and _can_be_pooled(m.data)}
    temperatures = [t for member in usable.values() if (t := member.alone.run.temperature_k)]
    if temperatures and max(temperatures) - min(temperatures) > SAME_TEMPERATURE_K:
        return _refused(
            outline, say.temperatures_differ(min(temperatures), max(temperatures)), options
        )
    if not usable:
        causes = [doubt for listed in doubts.values() for doubt in listed] or [say.no_members()]
        return _without_numbers(outline, causes, options)
    try:
        return _evaluate(outline, usable, doubts, gone, options)
    except InputError as error:
        return _refused(outline, refused(error), options)


def _can_be_pooled(data: RunData) -> bool:
    return data.settings.timestep_fs is not None or not data.tally.position.frames


def _refused(outline: Group, fault: Notice, options: ResolvedOptions) -> GroupEvaluation:
    outline = replace(outline, state="error", warnings=[fault, *outline.warnings])
    return _without_numbers(outline, [fault], options)


def _without_numbers(
    outline: Group, causes: list[Notice], options: ResolvedOptions
) -> GroupEvaluation:
    convergence, _, profile, _ = no_numbers(causes, options)
    of_members = dict.fromkeys(outline.runs, cannot_tell(causes))
    decision = joint.for_a_group(of_members, causes, Precision(), options.target)
    outline = replace(outline, warnings=bounded(outline.warnings))
    return GroupEvaluation(convergence, decision, profile, None, outline, of_members)


def _evaluate(
    outline: Group,
    members: Mapping[str, Member],
    doubts: dict[str, list[Notice]],
    gone: list[Notice],
    options: ResolvedOptions,
) -> GroupEvaluation:
    """`doubts` holds those about each run, and under "" those about the group."""
    data = PooledRuns([member.data for member in members.values()], options)
    agreement, all_doubts = _agreement(data), [d for listed in doubts.values() for d in listed]
    of_members: dict[str, Decision] = dict.fromkeys(outline.runs, cannot_tell(all_doubts or gone))
    profile, precision = no_numbers([], options)[2], Precision()
    if walkers := {i: member for i, member in members.items() if member.alone.run.frames}:
        profile, precision, decisions = _pool(outline.name, data, walkers, doubts, agreement)
        of_members |= decisions
    decision = joint.for_a_group(of_members, all_doubts + gone, precision, options.target)
    complete = len(members) == len(outline.runs) and not doubts[""]
    convergence = _convergence(data.members, agreement, complete)
    group = replace(
        outline,
        state=state_of(convergence, decision)
        if outline.state == "equilibrating"
        else outline.state,
        warnings=bounded([*outline.warnings, *agreement.objections, *profile.warnings]),
    )
    return GroupEvaluation(convergence, decision, profile, data, group, of_members)


def _pool(
    name: str,
    data: PooledRuns,
    walkers: Mapping[str, Member],
    doubts: dict[str, list[Notice]],
    agreement: Agreement,
) -> tuple[Profile, Precision, dict[str, Decision]]:
    """The group's D(z) and its precision, and what they mean for each member with frames."""
    productions, options = data.productions(), data.options
    everyone = [production.pool for production in productions]
    # An unconverged member's provisional frames must not help another to its target.
    settled = [p.pool for p in productions if not p.provisional] or everyone
    estimates = estimate(pooled(everyone))
    trusted = estimate(pooled(settled)) if len(settled) < len(everyone) else estimates
    wants_p = any(member.targets.permeability for member in walkers.values())
    permeability = data.permeability(estimates) if wants_p else None
    decisions, in_doubt = {}, {key: listed for key, listed in doubts.items() if listed}
    for (run_id, member), production in zip(walkers.items(), productions, strict=True):
        pools, judged = (everyone, estimates) if production.provisional else (settled, trusted)
        question = question_of(name, member.data.settings, options, member.targets)
        last_step, own = member.data.tally.position.last_step, member.alone.evidence
        others = [doubt for key, listed in in_doubt.items() if key != run_id for doubt in listed]
        stopped = member.past.stopped(question, last_step)
        blamed = [objection for objection, held in agreement.objections.items() if run_id in held]
        evidence = replace(
            own,
            targets=member.targets,
            precision=precision_of(judged, member.targets, permeability, production.pool.z),
            doubts=own.doubts + joint.doubts_for_a_member(others, stopped),
            objections=blamed + own.objections,
        )
        decision = member.past.decide(question, last_step, evidence, pools, production.pool.z)
        decisions[run_id] = joint.for_its_standing(decision, member.standing)
    profile = data.profile_from(productions, estimates)
    notices = _about_the_profile(data, productions, profile.uncovered)
    profile = replace(profile, warnings=[*notices, *profile.warnings])
    return profile, precision_of(estimates, options.targets, permeability), decisions


def _agreement(data: PooledRuns) -> Agreement:
    known = [t for member in data.members if (t := member.settings.temperature_k)]
    return agreement_of(
        {member.settings.id: member.free_energy() for member in data.samplers()},
        {member.settings.id: member.z_range for member in data.members},
        {member.settings.id for member in data.members if not member.convergence.converged},
        criteria_of(data.options, data.options.temperature or max(known, default=None), None),
    )


def _about_the_profile(
    data: PooledRuns, productions: list[Production], uncovered: list[float]
) -> list[Notice]:
    notices = [say.uncovered(uncovered)] if uncovered else []
    notices += [
        about(member.settings.id, no_interval(data.options.width))
        for member, production in zip(data.walkers, productions, strict=True)
        if not production.pool.z.size
    ]
    if apart := disagreement([production.pool for production in productions]):
        high, low = (data.walkers[index].settings.id for index in (apart.high, apart.low))
        notices.append(
            say.diffusivities_disagree(len(apart.z), apart.worst_z, high, low, apart.ratio)
        )
    return notices


def _convergence(members: Sequence[RunData], agreement: Agreement, complete: bool) -> Convergence:
    verdicts = [member.convergence for member in members]

    def worst(name: str, lowest: bool = False) -> Check | None:
        made: list[Check] = [check for verdict in verdicts if (check := getattr(verdict, name))]
        return max(
            made,
            key=lambda c: (not c.passed, -c.value if lowest else c.value / c.threshold),
            default=None,
        )

    reasons = [
        about(member.settings.id, reason)
        for member in members
        if not member.convergence.converged
        for reason in reasons_of(member.convergence)
    ]
    reasons += [*agreement.objections, *[say.members_without_numbers()] * (not complete)]
    starts = [verdict.start_ns for verdict in verdicts if verdict.start_ns is not None]
    latest = max(verdicts, key=lambda verdict: verdict.start_ns or 0.0)
    stationary = {verdict.stationary for verdict in verdicts}
    verdict = Convergence(
        converged=not reasons,
        start_ns=max(starts) if len(starts) == len(members) else None,
        stationary=False if False in stationary else None if None in stationary else True,
        symmetric=agreement.symmetry.passed if agreement.symmetry else None,
        reasons=[],
        start_source=latest.start_source if len(starts) == len(members) else None,
        coverage=worst("coverage", lowest=True),
        stationarity=worst("stationarity"),
        symmetry=agreement.symmetry,
        noise=worst("noise"),
        flatness=worst("flatness"),
        barrier_trend=worst("barrier_trend"),
    )
    return with_reasons(verdict, reasons)
