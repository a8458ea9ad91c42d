"""Evaluates one run by itself: its convergence, its profile, and the evidence on stopping."""

import hashlib
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from rta_online.convergence.run_checks import judged, objections_to
from rta_online.convergence.verdict import Judge
from rta_online.decisions.decision import Evidence
from rta_online.decisions.earlier_stops import Past
from rta_online.decisions.precision import Targets, precision_of
from rta_online.messages import stopping as say
from rta_online.messages.coding import bounded
from rta_online.messages.daemon import celsius_suspected
from rta_online.messages.settings import no_timestep
from rta_online.monitor.board import RunEvaluation, no_numbers
from rta_online.monitor.frame_warnings import about_frames
from rta_online.options import ResolvedOptions
from rta_online.residence.estimators import MIN_RESIDENCE_TIMES, estimate
from rta_online.results import Convergence, Decision, Notice, Profile, Run, State
from rta_online.runs.pace import Pace
from rta_online.settings.run_settings import RunSettings
from rta_online.transport.pooled import PooledRuns
from rta_online.transport.run_data import RunData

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


def evaluate_run(data: RunData, judge: Judge, past: Past, reading: ReadingStatus) -> RunEvaluation:
    """`data` comes without its verdict on convergence, which `judge` then gives."""
    data, production = judged(data, judge)
    settings, options, at = data.settings, data.settings.options, data.tally.position
    pooled, estimates = PooledRuns([data], options), estimate(production.pool)
    profile = pooled.profile_from([production], estimates)
    permeability = pooled.permeability(estimates) if options.target_permeability else None
    untimed = [notice for notice in settings.notices if notice.code == "no_timestep"]
    questions = (untimed or [no_timestep(settings.id)]) * (
        settings.timestep_fs is None
    ) + settings.doubts
    doubts = [*reading.faults, *questions, *data.history.doubts]
    pace, time_ns = reading.pace.steps_per_second, data.time_ns or 0.0
    evidence = Evidence(
        data.convergence,
        options.targets,
        precision_of(estimates, options.targets, permeability),
        doubts + reading.waits + [say.catching_up()] * reading.catching_up,
        objections_to(data, production),
        time_ns,
        time_ns - max(production.start_ns or 0.0, data.to_ns(at.first_step) or 0.0),
        data.to_ns(pace * 86400) if pace else None,
    )
    if settings.timestep_fs is None:
        evidence = Evidence(data.convergence, options.targets, doubts=evidence.doubts)
    question = question_of("", settings, options, options.targets)
    decision = past.decide(question, at.last_step, evidence, [production.pool])
    notices = [*doubts, *settings.notices, *reading.notices, *_about_data(data, profile, evidence)]
    stride = at.stride or max(at.strides, default=0)
    state = "needs_input" if questions else state_of(data.convergence, decision)
    run = replace(
        outline_of(settings, notices, reading),
        frames=at.frames,
        time_ns=data.time_ns,
        frame_interval_ps=round(stride * settings.timestep_fs / 1000, 12)
        if stride and settings.timestep_fs
        else None,
        state="error" if reading.faults else state,
        range=data.z_range,
        ns_per_day=evidence.ns_per_day,
    )
    return RunEvaluation(
        data.convergence, decision, profile, pooled, run, reading.pace.stalls_at, evidence
    )


def failed_run(settings: RunSettings, reading: ReadingStatus) -> RunEvaluation:
    run = outline_of(settings, [*reading.faults, *reading.notices], reading)
    return _without_numbers(run, reading.faults, settings.options, reading.pace.stalls_at)


def failed_file(run_id: str, path: str, fault: Notice, options: ResolvedOptions) -> RunEvaluation:
    """A trajectory of which nothing could be read."""
    run = Run(run_id, None, [path], 0, None, None, [fault], "error", False)
    return _without_numbers(run, [fault], options, math.inf)


def state_of(convergence: Convergence, decision: Decision) -> State:
    if decision.stop:
        return "done"
    return "equilibrating" if convergence.start_ns is None else "accumulating"


def question_of(
    group: str, settings: RunSettings, options: ResolvedOptions, targets: Targets
) -> str:
    """Names what a decision answers, so that a stop is remembered for these options alone."""
    own = settings.options
    asked = (group, targets, options.width, options.spacing, own.range, own.start)
    return hashlib.sha256(repr(asked).encode()).hexdigest()[:12]


def _without_numbers(
    run: Run, faults: list[Notice], options: ResolvedOptions, stalls_at: float
) -> RunEvaluation:
    results = no_numbers(faults, options)
    return RunEvaluation(
        *results, run, stalls_at, Evidence(results[0], options.targets, doubts=faults)
    )


def outline_of(settings: RunSettings, notices: list[Notice], reading: ReadingStatus) -> Run:
    return Run(
        id=settings.id,
        colvar=settings.colvar,
        files=settings.paths,
        frames=0,
        time_ns=None,
        frame_interval_ps=None,
        warnings=bounded(notices),
        state="error",
        stalled=False,
        catching_up=reading.catching_up,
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
    if all(b.D_low is None if timed else b.exits < MIN_RESIDENCE_TIMES for b in profile.bins):
        yield say.too_short(bool(profile.bins))
    yield from profile.warnings
