"""Evaluates a group: one profile, one PMF, and its decision on each member."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from rta_online.convergence.group import group_convergence
from rta_online.convergence.run_data import Production, RunData
from rta_online.convergence.together import Judged, judged_together
from rta_online.convergence.verdict import Judge
from rta_online.decisions.earlier_stops import EarlierStops
from rta_online.decisions.findings import Grounds
from rta_online.decisions.members import Member, decide_group, decide_members
from rta_online.decisions.precision import Precision
from rta_online.errors import InputError
from rta_online.memo import Memo
from rta_online.messages import groups as say
from rta_online.messages.coding import bounded
from rta_online.messages.daemon import refused
from rta_online.messages.stopping import about, grids_only
from rta_online.monitor.board import GroupEvaluation, RunEvaluation, no_numbers
from rta_online.options import ResolvedOptions, Targets
from rta_online.results import Group, Notice, Standing
from rta_online.transport.agreement import about_the_pooled_profile, agreement_of
from rta_online.transport.pooled import PooledRuns
from rta_online.transport.tables import TableTexts, text_on_disk
from rta_online.units import SAME_TEMPERATURE_K


@dataclass(frozen=True)
class InGroup:
    """A run as it stands `alone`, with the targets that hold for it in the group."""

    alone: RunEvaluation
    standing: Standing
    targets: Targets
    earlier: EarlierStops

    @property
    def data(self) -> RunData:
        return self.alone.require_pooled().members[0]


def evaluate_group(
    outline: Group,
    runs: Mapping[str, InGroup],
    awaited: list[Notice],
    options: ResolvedOptions,
    judges: Memo[Judge],
    tables: TableTexts = text_on_disk,
) -> GroupEvaluation:
    """`awaited` has a doubt for each reason why it may have other members than these."""
    unmatched = [say.pattern_unmatched(pattern) for pattern in outline.missing]
    left_out = [
        say.member_left_out(run_id, run.alone.decision.reasons[0])
        for run_id, run in runs.items()
        if run.alone.run.state in ("error", "needs_input")
    ]
    # These keep the group as a whole from stopping, but none of its other members.
    idle = [
        say.member_gone(i, run.standing) for i, run in runs.items() if run.standing != "current"
    ]
    idle += [
        about(i, grids_only()) for i, r in runs.items() if r.alone.pooled and not r.data.has_frames
    ]
    outline = replace(outline, warnings=[*outline.warnings, *unmatched, *left_out, *idle, *awaited])
    if any(run.alone.run.state == "error" for run in runs.values()):
        outline = replace(outline, state="error")
    elif unmatched or left_out or not runs:
        outline = replace(outline, state="needs_input")

    doubts = {i: [about(i, d) for d in run.alone.evidence.doubts[:1]] for i, run in runs.items()}
    doubts = {key: listed for key, listed in (doubts | {"": unmatched + awaited}).items() if listed}
    usable = {i: run for i, run in runs.items() if run.alone.pooled and _can_be_pooled(run.data)}
    if not usable:
        causes = [doubt for listed in doubts.values() for doubt in listed] or [say.no_members()]
        return _without_numbers(outline, causes, options)
    kelvins = [kelvin for run in usable.values() if (kelvin := run.alone.run.temperature_k)]
    try:
        if not kelvins or max(kelvins) - min(kelvins) <= SAME_TEMPERATURE_K:
            return _pool(outline, usable, doubts, idle, options, judges, tables)
        fault = say.temperatures_differ(min(kelvins), max(kelvins))
    except InputError as error:
        fault = refused(error)
    outline = replace(outline, state="error", warnings=[fault, *outline.warnings])
    return _without_numbers(outline, [fault], options)


def _can_be_pooled(data: RunData) -> bool:
    return data.settings.timestep_fs is not None or not data.has_frames


def _without_numbers(
    outline: Group, causes: list[Notice], options: ResolvedOptions
) -> GroupEvaluation:
    nothing = no_numbers(causes, options)
    of_members = dict.fromkeys(outline.runs, nothing.decision)
    decision = decide_group(of_members, causes, Precision(), options.target, {}, {})
    outline = replace(outline, warnings=bounded(outline.warnings))
    return GroupEvaluation(
        nothing.convergence, decision, nothing.profile, None, outline, of_members
    )


def _pool(
    outline: Group,
    runs: Mapping[str, InGroup],
    doubts: dict[str, list[Notice]],
    idle: list[Notice],
    options: ResolvedOptions,
    judges: Memo[Judge],
    tables: TableTexts,
) -> GroupEvaluation:
    """`doubts` holds those about each run, and under "" those about the group."""
    alone = [Judged(run.data, run.alone.evidence.objections) for run in runs.values()]
    judged = dict(zip(runs, judged_together(alone, judges), strict=True))
    pooled = PooledRuns([one.data for one in judged.values()], options, tables=tables)
    agreement = agreement_of(pooled.members, options)
    all_doubts = [doubt for listed in doubts.values() for doubt in listed]
    nothing = no_numbers(all_doubts or idle, options)
    of_members = dict.fromkeys(outline.runs, nothing.decision)
    profile, precision, shares = nothing.profile, Precision(), {}
    if walkers := [run_id for run_id, run in runs.items() if run.data.has_frames]:
        productions = pooled.productions()
        members = [
            _member(runs[run_id], judged[run_id], production)
            for run_id, production in zip(walkers, productions, strict=True)
        ]
        outcome = decide_members(outline.name, pooled, members, doubts, agreement.objections)
        of_members, shares = of_members | outcome.decisions, outcome.shares_of_p_variance
        profile, precision = pooled.profile_from(productions, outcome.estimates), outcome.precision
        notices = about_the_pooled_profile(pooled, productions, profile.uncovered)
        profile = replace(profile, warnings=[*notices, *profile.warnings])
    standings = {run_id: run.standing for run_id, run in runs.items()}
    decision = decide_group(
        of_members, all_doubts + idle, precision, options.target, shares, standings
    )
    objections = list(agreement.objections)
    assumed = [n for r in runs.values() for n in r.alone.run.warnings if n.code == "units_assumed"]
    warnings = bounded([*outline.warnings, *assumed, *objections, *profile.warnings])
    if len(runs) < len(outline.runs) or "" in doubts:
        objections.append(say.members_without_numbers())
    convergence = group_convergence(pooled.members, agreement.symmetry, objections)
    group = replace(outline, warnings=warnings)
    grounds = Grounds(
        pooled,
        convergence,
        all_doubts
        + [about(i, d) for i, r in runs.items() if i not in doubts for d in r.data.settings.doubts],
        [about(i, one) for i, run in judged.items() for one in run.objections],
        [run_id for run_id, run in runs.items() if run.standing == "replaced"],
    )
    return GroupEvaluation(convergence, decision, profile, pooled, group, of_members, grounds)


def _member(run: InGroup, judged: Judged, production: Production) -> Member:
    evidence = replace(
        run.alone.evidence,
        convergence=judged.data.convergence,
        targets=run.targets,
        objections=judged.objections,
        production_ns=judged.data.production_ns(production),
    )
    return Member(judged.data, production, evidence, run.earlier)
