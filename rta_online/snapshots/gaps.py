"""Fills the gaps of a PMF history from the trajectory, where that is known to be right.

docs/validation.md has the measurements behind each limit.
"""

import math
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from rta_online.arrays import Floats
from rta_online.convergence.checkpoints import CHECKPOINTS_PER_DOUBLING, checkpoint_after
from rta_online.convergence.rebuilding import Visits, bridged, rebuilt_before, visits_between
from rta_online.convergence.run_data import Frames, History
from rta_online.convergence.snapshots import Snapshot
from rta_online.convergence.trend import FIRST_SHARE
from rta_online.errors import UnavailableError
from rta_online.memo import Memo
from rta_online.messages import rebuilding as say
from rta_online.requirements import REQUIREMENTS
from rta_online.residence.path import CELL_WIDTH
from rta_online.results import Notice
from rta_online.run_settings import RunSettings
from rta_online.units import thermal_energy

# With no gap longer than this share of the run, its second half has the four increments of a CI.
_LONGEST_GAP = 0.13
_SLICES_PER_DOUBLING = 4 * CHECKPOINTS_PER_DOUBLING
_FEWEST_FRAMES_PER_CELL = 25
_NARROWEST_RANGE = 4 * CELL_WIDTH
_DEFAULT_FULL_SAMPLES = 200
# Frames count the steps inside the grid, and date a snapshot, only to within this share.
_SLACK = 0.02

Filled = tuple[list[Snapshot], Notice | None]


class _Contradicted(UnavailableError):
    """A stored snapshot shows that this run's history cannot be rebuilt, in any of its gaps."""


def with_its_gaps_filled(
    history: History, settings: RunSettings, frames: Frames, memo: Memo[Filled]
) -> History:
    """`memo` keeps each run's rebuilt snapshots, since making them reads its whole path."""
    gaps = _gaps(history)
    if not gaps or settings.timestep_fs is None or history.frozen_ns is not None:
        return history
    first_step = _first_step_under_abf_alone(settings)
    if obstacle := _obstacle(history, settings, first_step):
        return replace(history, not_rebuilt=obstacle)
    inputs = (
        [(one.time_ns, float(one.gradient @ one.weights)) for gap in gaps for one in gap if one],
        (history.origin_ns, first_step, frames.position.first_step, frames.position.gaps),
        min(frames.position.last_step, _step_at(gaps[-1][1].time_ns, settings)),
        (settings.facts, settings.options, settings.bias),
    )
    fill = partial(_filled, gaps, history.origin_ns, first_step, settings, frames)
    rebuilt, obstacle = memo.get(settings.id, inputs, fill)
    snapshots = sorted([*history.snapshots, *rebuilt], key=lambda snapshot: snapshot.time_ns)
    times_ns = frozenset(snapshot.time_ns for snapshot in rebuilt)
    return replace(history, snapshots=snapshots, rebuilt=times_ns, not_rebuilt=obstacle)


def _gaps(history: History) -> list[tuple[Snapshot | None, Snapshot]]:
    """Pairs of stored snapshots that lie too far apart. None stands for the bias's beginning."""
    if not history.snapshots:
        return []
    longest_ns = _LONGEST_GAP * (history.snapshots[-1].time_ns - history.origin_ns)
    stored: list[Snapshot | None] = [None, *history.snapshots]
    return [
        (earlier, later)
        for earlier, later in pairwise(stored)
        if later
        and later.time_ns - (earlier.time_ns if earlier else history.origin_ns) > longest_ns
    ]


def _obstacle(history: History, settings: RunSettings, first_step: int) -> Notice | None:
    bias, newest, units = settings.bias, history.snapshots[-1], settings.units
    assert bias is not None
    if bias.findings is None and "setup_unknown" not in (settings.options.vouch or ()):
        return say.forces_unknown()
    if bias.shared or history.pooled:
        return say.samples_shared()
    if newest.counts is None:
        return say.no_counts()
    if settings.temperature_k is None:
        return say.no_temperature()
    if np.ptp(newest.grid.edges[_edges(newest, settings)]) < _NARROWEST_RANGE:
        return say.range_too_narrow()
    if bias.extended and not (bias.spring and bias.spring[0] * units.angstroms <= CELL_WIDTH):
        return say.spring_too_soft(CELL_WIDTH)
    steepest = np.abs(newest.gradient).max() * units.angstroms / units.kcal_per_mol
    is_capped = bias.max_force is not None and steepest > bias.max_force
    end_step = (1 - _SLACK) * _step_at(newest.time_ns, settings)
    if is_capped or first_step >= end_step:
        return say.other_forces()
    return None


def _first_step_under_abf_alone(settings: RunSettings) -> int:
    """After the settings last changed, and after each job whose files show a fault for D or F."""
    vouched = settings.options.vouch or ()
    ends = [
        job.last_step
        for job in settings.jobs
        for finding in job.findings
        if (needed := REQUIREMENTS.get(finding.code)) and needed.numbers != "P"
        if not (needed.vouched and finding.code in vouched)
    ]
    return max([settings.settled_step, *ends])


def _filled(
    gaps: list[tuple[Snapshot | None, Snapshot]],
    origin_ns: float,
    first_step: int,
    settings: RunSettings,
    frames: Frames,
) -> Filled:
    rebuilt, obstacle = [], None
    for earlier, later in gaps:
        try:
            rebuilt += _between(earlier, later, origin_ns, first_step, settings, frames)
        except _Contradicted as error:
            return [], say.not_rebuilt(str(error))
        except UnavailableError as error:
            obstacle = say.not_rebuilt(str(error))
    return rebuilt, obstacle


def _between(
    earlier: Snapshot | None,
    later: Snapshot,
    origin_ns: float,
    first_step: int,
    settings: RunSettings,
    frames: Frames,
) -> list[Snapshot]:
    """A snapshot for each checkpoint in the gap that the trajectory reaches back to."""
    assert settings.temperature_k is not None
    kt = thermal_energy(settings.temperature_k)
    ages_ns = _slices(earlier.time_ns - origin_ns if earlier else 0.0, later.time_ns - origin_ns)
    cuts = np.array([_step_at(origin_ns + age_ns, settings) for age_ns in ages_ns])
    visits = visits_between(frames.legs(int(cuts[0])), cuts, later.grid)
    if visits.unbroken[1] + visits.stride < cuts[-1] - _SLACK * (cuts[-1] - cuts[0]):
        raise UnavailableError(say.FRAMES_MISSING)
    known_counts = earlier.weights if earlier else np.zeros(later.grid.bins)
    _require_matching_counts(later.weights - known_counts, visits, int(cuts[0]), earlier, settings)

    rebuilt = rebuilt_before(later, visits, origin_ns + ages_ns[:-1], known_counts, kt)
    holds_from = max(first_step, visits.unbroken[0] - visits.stride)
    usable = [
        step >= holds_from and _has_enough_samples(snapshot, visits.stride, settings)
        for step, snapshot in zip(cuts, rebuilt, strict=False)
    ]
    if earlier and usable[0] and earlier.time_ns - origin_ns >= FIRST_SHARE * ages_ns[-1]:
        miss = (rebuilt[0].free_energy - earlier.free_energy)[_edges(later, settings)]
        if (miss_kt := float(miss.std()) / kt) > settings.options.tolerance:
            raise _Contradicted(say.misses_a_stored_pmf(earlier.time_ns, miss_kt))
        rebuilt = bridged(rebuilt, earlier, later)
    if not any(usable):
        raise UnavailableError(say.TOO_FEW_SAMPLES if holds_from < cuts[-2] else say.FRAMES_MISSING)
    # A stored snapshot stands for the next checkpoint, so that one needs no other.
    taken = {_checkpoint(age_ns) for age_ns in ages_ns[[0, -1]] if age_ns}
    return [
        snapshot
        for snapshot, age_ns, is_usable in zip(rebuilt[1:], ages_ns[1:], usable[1:], strict=False)
        if is_usable and age_ns == _checkpoint(age_ns) and age_ns not in taken
    ]


def _slices(first_ns: float, last_ns: float) -> Floats:
    """The two ends, and between them times that include every checkpoint that is needed.

    The error grows as the counts fall, so they go no farther back than the trend looks.
    """
    ages_ns, age_ns = [first_ns], max(first_ns, 0.9 * FIRST_SHARE * last_ns)
    while True:
        spacing = 2.0 ** math.floor(math.log2(age_ns)) / _SLICES_PER_DOUBLING
        age_ns = (math.floor(age_ns / spacing) + 1) * spacing
        if age_ns >= last_ns:
            return np.array([*ages_ns, last_ns])
        ages_ns.append(age_ns)


def _require_matching_counts(
    new: Floats, visits: Visits, first_step: int, earlier: Snapshot | None, settings: RunSettings
) -> None:
    """The grids must hold the steps that the frames show, and no others that are unexplained."""
    assert settings.bias is not None
    seen, counted = float(visits.per_bin.sum()), float(new.sum())
    may_be_unseen = max(visits.unbroken[0] - first_step, 0)
    inherits = earlier is None and not settings.bias.counts_are_own
    slack = _SLACK * counted
    if counted < seen - slack or (counted > seen + may_be_unseen + slack and not inherits):
        raise UnavailableError(say.counts_differ(counted, seen))


def _has_enough_samples(snapshot: Snapshot, stride: int, settings: RunSettings) -> bool:
    """Until then ABF applies only a part of its force, or the frames show too little."""
    assert settings.bias is not None
    for_the_frames = _FEWEST_FRAMES_PER_CELL * stride * snapshot.grid.width / CELL_WIDTH
    needed = max(settings.bias.full_samples or _DEFAULT_FULL_SAMPLES, for_the_frames)
    edges = _edges(snapshot, settings)
    return bool(snapshot.weights[edges.start : edges.stop - 1].min() >= needed)


def _edges(snapshot: Snapshot, settings: RunSettings) -> slice:
    """Those of the grid that lie within the range and the walls."""
    assert settings.z_range is not None
    lower, upper = np.clip(settings.walls, *settings.z_range)
    first, last = np.searchsorted(snapshot.grid.centres, [lower, upper])
    return slice(int(first), max(int(last), int(first)) + 1)


def _checkpoint(age_ns: float) -> float:
    return checkpoint_after(float(age_ns), CHECKPOINTS_PER_DOUBLING)


def _step_at(time_ns: float, settings: RunSettings) -> int:
    assert settings.timestep_fs is not None
    return round(time_ns * 1e6 / settings.timestep_fs)
