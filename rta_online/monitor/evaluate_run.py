"""Evaluates one run by itself: its convergence, its profile, and the evidence on stopping."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from rta_online.convergence.run_checks import judged, objections_to
from rta_online.convergence.run_data import Production, RunData
from rta_online.convergence.verdict import Judge
from rta_online.decisions.decision import Evidence
from rta_online.decisions.earlier_stops import EarlierStops
from rta_online.decisions.members import Member, decide_members
from rta_online.messages import stopping as say
from rta_online.messages.coding import bounded
from rta_online.messages.daemon import celsius_suspected
from rta_online.messages.settings import no_timestep
from rta_online.monitor.board import RunEvaluation, no_numbers
from rta_online.monitor.frame_warnings import about_frames
from rta_online.options import ResolvedOptions
from rta_online.residence.estimators import MIN_RESIDENCE_TIMES
from rta_online.results import Notice, Profile, Run, State
from rta_online.run_settings import RunSettings
from rta_online.runs.pace import Pace
from rta_online.transport.pooled import PooledRuns
from rta_online.transport.tables import TableTexts, text_on_disk

_BOILING_CELSIUS = 100


@dataclass(frozen=True)
class ReadingStatus:
    """How the reading of a run's files stands.

    `faults` put the run into the error state. `waits` are doubts that the next job's rows will end.
    """

    pace: Pace = field(default_factory=lambda: Pace(math.inf, None))
    faults: list[Notice] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)
    catching_up: bool = False
    waits: list[Notice] = field(default_factory=list)


def evaluate_run(
    data: RunData,
    judge: Judge,
    earlier: EarlierStops,
    reading: ReadingStatus,
    tables: TableTexts = text_on_disk,
) -> RunEvaluation:
    """`data` comes without its verdict on convergence, which `judge` then gives."""
    settings, options = data.settings, data.settings.options
    data, production = judged(data, judge)
    pooled = PooledRuns([data], options, tables=tables)
    evidence = Evidence(data.convergence, options.targets)
    if production is None:
        nothing = no_numbers([settings.other_method or say.grids_only()], options)
        profile, decision = nothing.profile, nothing.decision
        run = _summary_of_grids(settings, data)
    else:
        member = Member(data, production, _own_evidence(data, production, reading), earlier)
        outcome = decide_members("", pooled, [member], {}, {})
        profile = pooled.profile_from([production], outcome.estimates)
        evidence, decision = outcome.evidence[settings.id], outcome.decisions[settings.id]
        run = _summary(data, profile, evidence, reading)
    return RunEvaluation(
        data.convergence, decision, profile, pooled, run, reading.pace.stalls_at, evidence
    )


def failed_run(settings: RunSettings, reading: ReadingStatus) -> RunEvaluation:
    run = _outline(settings, [*reading.faults, *reading.notices], reading.catching_up, "error")
    return _without_numbers(run, reading.faults, settings.options, reading.pace.stalls_at)


def failed_file(run_id: str, path: str, fault: Notice, options: ResolvedOptions) -> RunEvaluation:
    """A trajectory of which nothing could be read."""
    run = Run(run_id, None, [path], 0, None, None, [fault], "error", False)
    return _without_numbers(run, [fault], options, math.inf)


def _without_numbers(
    run: Run, faults: list[Notice], options: ResolvedOptions, stalls_at: float
) -> RunEvaluation:
    nothing = no_numbers(faults, options)
    evidence = Evidence(nothing.convergence, options.targets, doubts=faults)
    return RunEvaluation(**vars(nothing), run=run, stalls_at=stalls_at, evidence=evidence)


def _questions(settings: RunSettings) -> list[Notice]:
    """What only the user can settle."""
    if settings.timestep_fs is not None:
        return settings.doubts
    untimed = [notice for notice in settings.notices if notice.code == "no_timestep"]
    return (untimed or [no_timestep(settings.id)]) + settings.doubts


def _own_evidence(data: RunData, production: Production, reading: ReadingStatus) -> Evidence:
    """All but the precision, which depends on the runs that it is pooled with."""
    doubts = [*reading.faults, *_questions(data.settings), *data.history.doubts, *reading.waits]
    if reading.catching_up:
        doubts.append(say.catching_up())
    if data.time_ns is None:
        return Evidence(data.convergence, data.settings.options.targets, doubts=doubts)
    pace = reading.pace.steps_per_second
    return Evidence(
        data.convergence,
        data.settings.options.targets,
        doubts=doubts,
        objections=objections_to(data, production),
        time_ns=data.time_ns,
        production_ns=data.production_ns(production),
        ns_per_day=data.to_ns(pace * 86400) if pace else None,
    )


def _summary(data: RunData, profile: Profile, evidence: Evidence, reading: ReadingStatus) -> Run:
    settings, at, questions = data.settings, data.frames.position, _questions(data.settings)
    notices = [*reading.faults, *questions, *data.history.doubts, *settings.notices]
    notices += [*reading.notices, *_about_data(data, profile, evidence)]
    state: State = "error" if reading.faults else "needs_input" if questions else "equilibrating"
    run = _outline(settings, notices, reading.catching_up, state)
    if (stride := at.stride or max(at.strides, default=0)) and settings.timestep_fs:
        run = replace(run, frame_interval_ps=round(stride * settings.timestep_fs / 1000, 12))
    return replace(
        run,
        frames=at.frames,
        time_ns=data.time_ns,
        range=data.z_range,
        ns_per_day=evidence.ns_per_day,
    )


def _summary_of_grids(settings: RunSettings, data: RunData) -> Run:
    """Grids alone give no D, so they need no timestep."""
    history = data.history
    notices = [notice for notice in settings.notices if notice.code != "no_timestep"]
    notices = [say.grids_only(), *settings.doubts, *notices, *history.notices]
    time_ns = history.snapshots[-1].time_ns if history.has_times else None
    run = _outline(settings, notices, False, "equilibrating")
    return replace(run, time_ns=time_ns, range=data.z_range)


def _outline(settings: RunSettings, notices: list[Notice], catching_up: bool, state: State) -> Run:
    """Unless its `state` is a fault, the board puts in the one that the final decision gives."""
    return Run(
        id=settings.id,
        colvar=settings.colvar,
        files=settings.paths,
        frames=0,
        time_ns=None,
        frame_interval_ps=None,
        warnings=bounded(notices),
        state=state,
        stalled=False,
        catching_up=catching_up,
        bias=settings.bias.name if settings.bias else None,
        timestep_fs=settings.timestep_fs,
        temperature_k=settings.temperature_k,
        facts=settings.facts,
        options=settings.options.model_dump(mode="json", exclude={"colvar"}),
    )


def _about_data(data: RunData, profile: Profile, evidence: Evidence) -> Iterator[Notice]:
    yield from about_frames(data, profile)
    yield from data.history.notices
    if (given_k := data.settings.options.temperature) and given_k < _BOILING_CELSIUS:
        yield celsius_suspected(given_k)
    yield from (notice for notice in evidence.objections if notice.code == "pmf_outdated")
    timed = data.settings.timestep_fs is not None
    is_flat = data.convergence.flatness is not None and data.convergence.flatness.passed
    if evidence.futile:
        yield evidence.futile
    elif not profile.bins and data.settings.z_range and is_flat:
        yield say.no_interval(profile.width)
    elif all(b.D_low is None if timed else b.exits < MIN_RESIDENCE_TIMES for b in profile.bins):
        yield say.too_short(bool(profile.bins))
    yield from profile.warnings
