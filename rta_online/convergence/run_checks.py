"""Puts one run to the checks: those of its PMF, of its histogram, and of what came after."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rta_online.convergence import checks
from rta_online.convergence.absence import unexplained_absence
from rta_online.convergence.criteria import Criteria
from rta_online.convergence.reasons import reasons_of, with_reasons
from rta_online.convergence.run_data import UNJUDGED, Production, RunData
from rta_online.convergence.verdict import Judge
from rta_online.messages import stopping as say
from rta_online.messages.convergence import ends_not_reached, uneven_histogram
from rta_online.messages.settings import no_timestep
from rta_online.options import ResolvedOptions
from rta_online.residence.path import CELL_WIDTH
from rta_online.results import Check, Convergence, Notice
from rta_online.run_settings import RunSettings
from rta_online.units import ASSUMED_TEMPERATURE_K

_OUTDATED_SHARE = 0.75


def criteria_of(
    options: ResolvedOptions, temperature_k: float | None, z_range: tuple[float, float] | None
) -> Criteria:
    return Criteria(
        temperature_k or ASSUMED_TEMPERATURE_K,
        options.tolerance,
        options.symmetry,
        options.center,
        z_range,
        options.width,
    )


def criteria_for(settings: RunSettings) -> Criteria:
    options = settings.options
    return criteria_of(options, settings.temperature_k, options.range and settings.z_range)


def judged(data: RunData, judge: Judge) -> tuple[RunData, Production | None]:
    """The data with their verdict on convergence, and the production that it gives, if any."""
    options = data.settings.options
    if other_method := data.settings.other_method:
        data = replace(data, convergence=with_reasons(_given_start(data), [other_method]))
        return data, data.production(options.width, options.spacing) if data.has_frames else None
    if not data.has_frames:
        return _judged_by_grids_alone(data, judge), None
    data = replace(data, convergence=_of_the_pmf(data, judge))
    production = data.production(options.width, options.spacing)
    return replace(data, convergence=_with_the_histogram(data, production)), production


def objections_to(data: RunData, production: Production) -> list[Notice]:
    """What has happened since the newest PMF, of which the verdict on it knows nothing."""
    convergence, step_ps = data.convergence, (data.settings.timestep_fs or math.nan) / 1000
    objections = [outdated_pmf(data)]
    if convergence.converged:
        cells = whole_cells(data)
        objections.append(unexplained_absence(production.tally, production.pool, cells, step_ps))
    return [objection for objection in objections if objection]


def _given_start(data: RunData) -> Convergence:
    start_ns = data.settings.options.start if data.settings.timestep_fs else None
    return replace(UNJUDGED, start_ns=start_ns, start_source=None if start_ns is None else "user")


def _has_a_fixed_bias(data: RunData) -> bool:
    return data.settings.bias is not None and data.settings.bias.frozen


def _judged_by_grids_alone(data: RunData, judge: Judge) -> RunData:
    settings, history = data.settings, data.history
    verdict = judge.judge(
        history.snapshots,
        settings.options.start if history.has_times else None,
        history_freq_set=bool(settings.bias and settings.bias.history_steps),
    )
    if history.has_times:
        return replace(data, convergence=verdict)
    # The snapshots' times only keep their proportions, so none may be shown as ns.
    verdict = replace(verdict, start_ns=None, start_source=None, expected_ns=None, history=[])
    facts = {key: fact for key, fact in settings.facts.items() if key != "timestep_fs"}
    return replace(data, settings=replace(settings, facts=facts), convergence=verdict)


def _of_the_pmf(data: RunData, judge: Judge) -> Convergence:
    settings, history, start_ns = data.settings, data.history, data.settings.options.start
    if data.time_ns is None:
        return with_reasons(UNJUDGED, [no_timestep(settings.id)])
    earliest_ns = data.to_ns(settings.settled_step) or 0.0
    fixed = _has_a_fixed_bias(data) and start_ns is None
    if fixed:
        start_ns = max(earliest_ns, data.to_ns(data.frames.position.first_step) or 0.0)
    verdict = judge.judge(
        history.snapshots[-1:] if _has_a_fixed_bias(data) else history.snapshots,
        start_ns,
        history.origin_ns,
        earliest_start_ns=earliest_ns,
        history_freq_set=bool(settings.bias and settings.bias.history_steps),
    )
    if fixed:
        failures = [reason for reason in reasons_of(verdict) if reason.code != "start_set"]
        return with_reasons(
            replace(verdict, start_source="detected"), [say.fixed_bias(), *failures]
        )
    if verdict.stationarity and history.rebuilt:
        verdict = replace(verdict, history_source="trajectory")
    elif not verdict.stationarity and history.not_rebuilt:
        verdict = with_reasons(verdict, [*reasons_of(verdict), history.not_rebuilt])
    if verdict.coverage and not verdict.coverage.passed and (reached := _range_reached(data)):
        verdict = with_reasons(verdict, [*reasons_of(verdict), ends_not_reached(*reached)])
    if start_ns is not None and start_ns > data.time_ns:
        reasons = [say.start_past_end(start_ns, data.time_ns), *reasons_of(verdict)]
        return with_reasons(replace(verdict, converged=False), reasons)
    return verdict


def _range_reached(data: RunData) -> tuple[float, float] | None:
    """The part of the range that is well sampled, if only its ends are not."""
    newest, (lower, upper) = data.history.snapshots[-1], data.z_range
    bins = np.flatnonzero((newest.grid.centres > lower) & (newest.grid.centres < upper))
    counts = newest.weights[bins]
    usual = np.median(counts)
    well = np.flatnonzero(counts > usual / 2)
    if not usual or min(counts[[0, -1]]) > checks.MIN_COVERAGE * usual:
        return None
    if counts[well[0] : well[-1]].min(initial=usual) < checks.MIN_COVERAGE * usual:
        return None
    first, last = newest.grid.edges[[bins[well[0]], bins[well[-1]] + 1]]
    return round(float(first), 6), round(float(last), 6)


def flatness_of(data: RunData, productions: Sequence[Production]) -> Check | None:
    """The one check that needs no PMF. The productions are on this run's grid."""
    cells, options = whole_cells(data), data.settings.options
    occupancy = np.sum([one.tally.occupancy[:, cells].sum(axis=0) for one in productions], axis=0)
    first_cell = data.frames.tally.cells.start + cells.start
    return checks.flatness(first_cell, occupancy, options.width, options.tolerance)


def _with_the_histogram(data: RunData, production: Production) -> Convergence:
    check = flatness_of(data, [production])
    verdict = replace(data.convergence, flatness=check)
    without_history = verdict.stationary is None
    if check is not None and not check.passed and (verdict.start_ns is not None or without_history):
        if verdict.converged and without_history:  # the histogram is then the only evidence
            verdict = replace(verdict, converged=False)
            return with_reasons(verdict, [uneven_histogram(check), *reasons_of(verdict)])
        return with_reasons(verdict, [*reasons_of(verdict), uneven_histogram(check)])
    if check is not None and without_history and production.provisional and production.start_ns:
        support = say.histogram_supports_start(check.value, production.start_ns)
        return with_reasons(verdict, [*reasons_of(verdict), support])
    return verdict


def outdated_pmf(data: RunData) -> Notice | None:
    snapshots, time_ns = data.history.snapshots, data.time_ns
    if len(snapshots) < 2 or time_ns is None or _has_a_fixed_bias(data):
        return None
    newest_ns, spacing_ns = snapshots[-1].time_ns, snapshots[-1].time_ns - snapshots[-2].time_ns
    sampled_ns = time_ns - data.history.origin_ns
    if time_ns - newest_ns <= max((1 - _OUTDATED_SHARE) * sampled_ns, 1.1 * spacing_ns):
        return None
    return say.pmf_outdated(newest_ns, time_ns)


def whole_cells(data: RunData) -> slice:
    """The columns of the histogram that lie wholly inside the range."""
    (lower, upper), offset = data.z_range, data.frames.tally.cells.start
    return slice(
        math.ceil(lower / CELL_WIDTH - 1e-6) - offset,
        math.floor(upper / CELL_WIDTH + 1e-6) - offset,
    )
