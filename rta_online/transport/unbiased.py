"""Compares a propagator with unbiased trajectories."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rta_online.arrays import Floats, Ints, Series, as_floats, spread_onto
from rta_online.errors import InputError
from rta_online.transport.propagator import TIME_STEPS, Propagator, evolve
from rta_online.units import require_positive

_MAX_BINS = 200
_MIN_INDEPENDENT_ORIGINS = 30
_LAGS_PER_CLUSTER = 20
_MAX_CLUSTERS = 1000
_NOISE_DRAWS = 2000
_UNBINNED_TAIL = 1e-3


@dataclass(frozen=True)
class LagComparison:
    """Observed and model densities (1/Å) between `bin_edges` (Å), at one lag.

    Both are at `compared_lag_ps`, the whole number of frames nearest to `lag_ps`. `distance` is
    their L1 distance, from 0 to 2, in which all that lies outside the bins counts as one more bin.
    Were the model right, it would be `noise` on average and under `noise_95` 95% of the time.
    `reason` says why a value is None. The arrays are empty where `distance` is.
    """

    lag_ps: float
    compared_lag_ps: float | None
    origins: int
    independent_origins: float
    bin_edges: Series
    observed: Series
    model: Series
    distance: float | None = None
    noise: float | None = None
    noise_95: float | None = None
    within_noise: bool | None = None
    reason: str | None = None


@dataclass(frozen=True)
class PropagatorComparison:
    """A propagator against unbiased trajectories.

    Attributes:
        z0, start_tolerance: Frames within the tolerance of z0 are origins; both are in Å.
        frame_interval_ps: The time between the trajectories' frames, in ps.
        lags: For each lag, the `observed` and the `model` density (1/Å), their L1 `distance`, and
            the distance `noise_95` under which a correct model stays 95% of the time.
    """

    z0: float
    start_tolerance: float
    frame_interval_ps: float
    lags: list[LagComparison]


def compare_propagator(
    propagator: Propagator,
    trajectories: Iterable[ArrayLike],
    frame_interval_ps: float,
    *,
    start_tolerance: float = 0.25,
    bins: int = 24,
) -> PropagatorComparison:
    """Compare each lag of a propagator with unbiased trajectories.

    The model is solved again from the very origins that the data have, and for a whole number of
    frames, so neither the tolerance nor the frame spacing adds to the distance.

    Equation: distance = ∫ |p_observed − p_model| dz, from 0 to 2.

    Args:
        propagator: The result of `propagate`.
        trajectories: Arrays of z in Å, with NaN for a missing frame.
        frame_interval_ps: The time between frames, in ps.
        start_tolerance: Every frame within this many Å of z0 is an origin, unless the lag would
            span a NaN or the trajectory's end.
        bins: The count of bins in the histograms.

    Returns:
        Both densities in 1/Å at each lag, their distance, and the distance that noise explains.
    """
    require_positive("the frame interval", frame_interval_ps)
    require_positive("start_tolerance", start_tolerance)
    if not (isinstance(bins, int | np.integer) and 2 <= bins <= _MAX_BINS):
        raise InputError(f"bins must be a whole number from 2 to {_MAX_BINS}, not {bins}")
    path = _joined(trajectories)
    edges = _cell_edges(propagator)
    low = max(propagator.z0 - start_tolerance, edges[0])
    high = min(propagator.z0 + start_tolerance, edges[-1])
    passages = np.flatnonzero((path >= low) & (path <= high))
    gaps = np.flatnonzero(np.isnan(path))
    frames_left = gaps[np.searchsorted(gaps, passages)] - passages - 1

    results = []
    for lag in (entry.lag_ps for entry in propagator.lags):
        frames = round(min(lag / frame_interval_ps, path.size))
        origins = passages[frames_left >= frames]
        if frames == 0:
            reason = f"frames {frame_interval_ps:g} ps apart cannot show a lag of {lag:g} ps"
        elif passages.size == 0:
            reason = f"no frame is within {start_tolerance:g} Å of z0 = {propagator.z0:g} Å"
        elif origins.size == 0:
            reason = f"no trajectory goes on for {lag:g} ps without a gap after passing z0"
        else:
            compared = float(frames * frame_interval_ps)
            results.append(_compare_lag(propagator, path, origins, frames, lag, compared, bins))
            continue
        empty = np.empty(0)
        results.append(LagComparison(lag, None, 0, 0.0, empty, empty, empty, reason=reason))
    return PropagatorComparison(
        propagator.z0, float(start_tolerance), float(frame_interval_ps), results
    )


def _cell_edges(propagator: Propagator) -> Floats:
    half = propagator.cell_width / 2
    return np.append(propagator.z - half, propagator.z[-1] + half)


def _joined(trajectories: Iterable[ArrayLike]) -> Floats:
    """All the trajectories in one array, each followed by a gap."""
    pieces = []
    for trajectory in trajectories:
        piece = as_floats(trajectory)
        if piece.ndim != 1:
            raise InputError("each trajectory must be a one-dimensional array: pass one as [z]")
        if np.isinf(piece).any():
            raise InputError("a trajectory holds an infinite z: mark gaps with NaN")
        pieces += [piece, np.array([np.nan])]
    if not pieces:
        raise InputError("there is no trajectory to compare with")
    return np.concatenate(pieces)


def _compare_lag(
    propagator: Propagator,
    path: Floats,
    origins: Ints,
    frames: int,
    lag_ps: float,
    compared_lag_ps: float,
    bins: int,
) -> LagComparison:
    start = spread_onto(propagator.z, path[origins], np.ones(origins.size)) / origins.size
    up, down = propagator.rate_up_per_ps, propagator.rate_down_per_ps
    probability = evolve(start, up, down, compared_lag_ps, 2 * TIME_STEPS)
    cell_edges = _cell_edges(propagator)
    cumulative = np.append(0.0, np.cumsum(probability))
    first, last = np.searchsorted(cumulative, [_UNBINNED_TAIL, 1 - _UNBINNED_TAIL])
    edges = np.linspace(cell_edges[first - 1], cell_edges[last], bins + 1)
    model = np.diff(np.interp(edges, cell_edges, cumulative))
    model = np.append(model, 1 - model.sum())

    # Both sides beyond the edges land in the extra bin.
    arrival = (np.searchsorted(edges, path[origins + frames], side="right") - 1) % (bins + 1)
    cluster = _clusters(origins, frames)
    independent = float(origins.size**2 / (np.bincount(cluster).astype(float) ** 2).sum())
    pooled = cluster % _MAX_CLUSTERS
    counts = np.bincount(pooled * (bins + 1) + arrival, minlength=(pooled.max() + 1) * (bins + 1))
    counts = counts.reshape(-1, bins + 1)
    observed = counts.sum(axis=0) / origins.size
    distance = float(np.abs(observed - model).sum())

    noise = noise_95 = within_noise = reason = None
    if independent < _MIN_INDEPENDENT_ORIGINS:
        reason = (
            f"the noise needs {_MIN_INDEPENDENT_ORIGINS} independent origins, "
            f"and these amount to {math.floor(independent)}"
        )
    else:
        noise, noise_95 = _sampling_noise(counts, model, independent)
        within_noise = distance <= noise_95
    bin_width = edges[1] - edges[0]
    return LagComparison(
        lag_ps=lag_ps,
        compared_lag_ps=compared_lag_ps,
        origins=origins.size,
        independent_origins=independent,
        bin_edges=edges,
        observed=observed[:-1] / bin_width,
        model=model[:-1] / bin_width,
        distance=distance,
        noise=noise,
        noise_95=noise_95,
        within_noise=within_noise,
        reason=reason,
    )


def _clusters(origins: Ints, frames: int) -> Ints:
    """Number the chains of origins whose lags overlap in time.

    For Markovian motion, the errors of separate chains are uncorrelated. A trapped solute makes
    one endless chain, so chains are also cut at a length that loses little of the correlation.
    """
    begins = np.append(True, np.diff(origins) >= frames)
    chain_start = np.maximum.accumulate(np.where(begins, origins, 0))
    piece = (origins - chain_start) // (_LAGS_PER_CLUSTER * frames)
    begins[1:] |= np.diff(piece) != 0
    return np.asarray(np.cumsum(begins) - 1, dtype=np.int64)


def _sampling_noise(counts: Ints, model: Floats, independent: float) -> tuple[float, float]:
    """The mean and 95th percentile of the L1 distance, by a multiplier bootstrap of clusters."""
    total = counts.sum()
    residuals = (counts - np.outer(counts.sum(axis=1), counts.sum(axis=0) / total)) / total
    # Seeded, so that the same data always get the same verdict.
    multipliers = np.random.default_rng(0).standard_normal((_NOISE_DRAWS, len(counts)))
    distances = np.abs(multipliers @ residuals).sum(axis=1) / math.sqrt(1 - 1 / independent)
    # A bin that nothing reached shows no scatter, though by chance it may well be empty.
    unreached = float(model[counts.sum(axis=0) == 0].sum())
    distances += min(unreached, model.size / (math.e * independent))
    return float(distances.mean()), float(np.quantile(distances, 0.95))
