"""Where the estimators stop meaning what they say, and what would mend that."""

import math
from collections.abc import Iterator

import numpy as np

from rta_online.arrays import Bools, Floats
from rta_online.messages import results as say
from rta_online.messages.convergence import slow_diffusivity
from rta_online.residence.blocking import block_residuals
from rta_online.residence.estimators import MIN_RESIDENCE_TIMES, Estimates
from rta_online.residence.histogram import residual_free_energy_kt
from rta_online.residence.intervals import MAX_WIDTH
from rta_online.residence.pool import Pool
from rta_online.residence.tally import FRAMES, TIME
from rta_online.results import Notice

# Missed exits move each edge outward by −ζ(½)/√(2π) times the RMS move per frame.
EDGE_SHIFT_PER_MOVE = 0.5826
_COARSE_FRAMES_PER_TAU = 11.0
_USELESS_FRAMES_PER_TAU = 6.0
# There is no lower limit: only memory puts D_corrected below D, and D is still L²/(12τ) then.
_LARGEST_TRUSTED_RATIO = 2.0
_LARGEST_RESIDUAL_KT = 0.5
_FEWEST_VISITS_TO_JUDGE = 10
# The RMS move per frame, over the width, up to which each estimator is good to 5%.
_MOVE_FOR_PAPER, _MOVE_FOR_CORRECTED = 0.014, 0.13
_NOTABLE_FACTOR = 0.05


def lengthening(width: float, one: Floats | float, other: Floats | float) -> Floats:
    """The factor on τ when the two edges act as if they lay so much farther out."""
    return np.asarray(1 + 3 * (one + other) / width + 6 * one * other / width**2)


def move_per_frame(width: float, tau: Floats, frame_interval_ps: Floats) -> Floats:
    """√(2DΔt) in Å, from τ = L²/(12D) × `lengthening`, which is a quadratic in it."""
    k = EDGE_SHIFT_PER_MOVE
    excess = np.maximum(tau / np.maximum(frame_interval_ps, 1e-300) - k**2, 0.1)
    return np.asarray(width * (k + np.sqrt(k**2 + 2 * excess / 3)) / (2 * excess))


def widest_fitting(pool: Pool) -> float:
    """The largest width that surely has room in the range, around one of the same centres."""
    if not pool.z.size:
        return 0.0
    room = np.minimum(pool.z - pool.z[0], pool.z[-1] - pool.z).max()
    return min(pool.width + 2 * float(room), MAX_WIDTH)


def distrust(estimates: Estimates) -> list[str | None]:
    """Per interval, why its D is not trusted, or None. Profiles and stops both go by this."""
    return [
        failure or (say.NOT_FLAT if uneven else None)
        for failure, uneven in zip(
            _failure_of_estimators(estimates), _drifting(estimates), strict=True
        )
    ]


def _failure_of_estimators(estimates: Estimates) -> list[str | None]:
    """Per interval, why neither estimator can be trusted there."""
    ratio = estimates.corrected.D / estimates.paper.D
    slack = np.exp(2 * np.sqrt(np.minimum(estimates.corrected.variance, 100)))
    apart = np.isfinite(estimates.corrected.low) & (ratio / slack > _LARGEST_TRUSTED_RATIO)
    return [
        say.TOO_COARSE if coarse else say.EXITS_HINDERED if hindered else None
        for coarse, hindered in zip(
            _coarser_than(estimates, _USELESS_FRAMES_PER_TAU), apart, strict=True
        )
    ]


def _drifting(estimates: Estimates) -> Bools:
    """Where the histogram shows that a force is left, on data long enough to show it."""
    residual = residual_free_energy_kt(estimates.pool.occupancy).std(axis=1)
    return np.asarray(np.isfinite(estimates.paper.low) & (residual > _LARGEST_RESIDUAL_KT))


def estimator_warnings(
    estimates: Estimates, timestep_fs: float | None, widest: float, memory: bool
) -> Iterator[Notice]:
    """`widest` is the largest width that fits, and `memory` whether D changes beyond L."""
    pool, coarse = estimates.pool, _coarser_than(estimates, _COARSE_FRAMES_PER_TAU)
    if coarse.any():
        spacing_ps = float(pool.frame_interval_ps[coarse].max())
        fastest = _fastest(estimates, coarse)
        wider = math.ceil(2 * math.sqrt(2 * fastest * spacing_ps) / _MOVE_FOR_CORRECTED) / 2
        wider = max(wider, pool.width + 0.5)
        yield say.coarse_frames(
            *(spacing_ps, pool.width, int(coarse.sum()), coarse.size),
            _output_advice(fastest, _MOVE_FOR_CORRECTED * pool.width, timestep_fs),
            wider if wider <= widest else None,
        )
    yield from _difference(estimates, timestep_fs, memory)
    if estimates.slow.evident:
        yield slow_diffusivity(estimates.slow.too_short)
    if reasons := [reason for reason in _failure_of_estimators(estimates) if reason]:
        yield say.untrusted(len(reasons), coarse.size, sorted(set(reasons)))
    if (uneven := pool.z[_drifting(estimates)]).size:
        yield say.not_flat(uneven.size, uneven[0], uneven[-1])


def longest_useful_spacing_ps(pool: Pool) -> float:
    """Frames that are farther apart than this resolve the exits of some interval too poorly."""
    totals = pool.sums.sum(axis=0)
    taus = totals[:, TIME] / np.maximum(totals[:, FRAMES], 1)
    known = pool.crossed & (taus > 0) & (pool.occupancy.sum(axis=1) >= MIN_RESIDENCE_TIMES * taus)
    return float(taus[known].min(initial=np.inf)) / _USELESS_FRAMES_PER_TAU


def _coarser_than(estimates: Estimates, frames_per_tau: float) -> Bools:
    enough = estimates.residence_times >= _FEWEST_VISITS_TO_JUDGE
    return enough & (estimates.tau < frames_per_tau * estimates.pool.frame_interval_ps)


def _fastest(estimates: Estimates, among: Bools) -> float:
    """A high D among the intervals, with the exits missed between frames allowed for."""
    spacing = estimates.pool.frame_interval_ps[among]
    moves = move_per_frame(estimates.pool.width, estimates.tau[among], spacing)
    return float(np.quantile(moves**2 / (2 * spacing), 0.9))


def _output_advice(diffusivity: float, move: float, timestep_fs: float | None) -> str:
    spacing_ps = move**2 / (2 * diffusivity)
    if timestep_fs is None:
        return say.finer_frames(None, spacing_ps)
    steps = max(1.0, spacing_ps * 1000 / timestep_fs)
    decade = 10 ** math.floor(math.log10(steps))
    return say.finer_frames(max(n * decade for n in (1, 2, 5) if n * decade <= steps), spacing_ps)


def _difference(estimates: Estimates, timestep_fs: float | None, memory: bool) -> Iterator[Notice]:
    """The mean of D / D_corrected over the profile, if it is not 1 within three errors.

    The frame spacing explains a known part of it, and the motion itself the rest.
    """
    paper, corrected, pool = estimates.paper, estimates.corrected, estimates.pool
    both = np.isfinite(paper.low) & np.isfinite(corrected.low)
    if not both.any():
        return
    residuals: Floats = (paper.residuals - corrected.residuals)[:, both]
    blocking = block_residuals(residuals.mean(axis=1, keepdims=True), estimates.occupied)
    log_ratio = float(np.log(paper.D[both] / corrected.D[both]).mean())
    error = math.sqrt(blocking.variance[0])
    if abs(log_ratio) <= 3 * error:
        return
    moves = move_per_frame(pool.width, estimates.tau[both], pool.frame_interval_ps[both])
    shifts = EDGE_SHIFT_PER_MOVE * moves
    log_missed = -float(np.log(lengthening(pool.width, shifts, shifts)).mean())
    log_rest = log_ratio - log_missed
    frames_matter = log_missed < -_NOTABLE_FACTOR
    if log_rest < 0 and _coarser_than(estimates, 2 * _COARSE_FRAMES_PER_TAU).any():
        # Frames this coarse also raise D_corrected, which would pass for inertia.
        log_missed, log_rest = log_ratio, 0.0
    motion_matters = abs(log_rest) > max(_NOTABLE_FACTOR, 2 * error)
    yield say.estimators_differ(
        math.exp(log_ratio),
        math.exp(log_missed) if frames_matter else None,
        _output_advice(_fastest(estimates, both), _MOVE_FOR_PAPER * pool.width, timestep_fs),
        math.exp(log_rest) if motion_matters or not frames_matter else None,
        memory,
    )
