"""The two estimators of D, and their 95% intervals. docs/method.md gives the reasoning."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from rta_online.arrays import Bools, Floats
from rta_online.residence import tally as column
from rta_online.residence.blocking import MIN_BLOCKS, Blocking, block_residuals, student_95
from rta_online.residence.hidden import SlowPart, excess_scatter, slow_part
from rta_online.residence.pool import Pool

MIN_RESIDENCE_TIMES = 50
_MAX_RELATIVE_ERROR = 0.5
# Var(ln D) × (time inside / τ) of free diffusion, for each estimator.
_PAPER_VARIANCE, _CORRECTED_VARIANCE = 2.9, 7.2
# Where blocks scatter more than that, a run still shows too little of it, by about this many
# effective residence times over those it has.
_UNSEEN_RESIDENCE_TIMES, _MOST_UNSEEN = 50, 0.5
# How seldom chance may make an interval's own blocks scatter as they do, before they count.
_BEYOND_CHANCE = 0.001
# ln D is skewed: the interval moves down by this many variances.
_SKEW_SHIFT = 1.5


@dataclass(frozen=True)
class Estimate:
    """Per interval, NaN where unknown. `residuals[block]` are the blocks' shares of δ ln D.

    `variance` is that of ln D. It is also given where the data are too short for an interval.
    """

    D: Floats
    low: Floats
    high: Floats
    variance: Floats
    residuals: Floats
    correlated: Bools

    @property
    def half_width(self) -> Floats:
        """Half the CI's width, as a fraction of D."""
        return (self.high - self.low) / (2 * self.D)


@dataclass(frozen=True)
class Scatter:
    """The variance of the pooled ln D that the scatter between runs shows, per interval.

    Where they agree it is 0, with infinite `degrees_of_freedom`. At `worst_z`, the first of the
    two runs `farthest_apart` has `ratio` times the D of the second.
    """

    variance: Floats
    degrees_of_freedom: Floats
    worst_z: float
    farthest_apart: tuple[int, int]
    ratio: float


@dataclass(frozen=True)
class Estimates:
    """`residence_times` is the time spent inside each interval, in units of its τ.

    It is cut down where it overstates the data: in a grazed interval, and on a short run.
    `slow` is the part of both estimators' variance that a slow state adds to all intervals alike.
    """

    pool: Pool
    totals: Floats
    tau: Floats
    residence_times: Floats
    paper: Estimate
    corrected: Estimate
    slow: SlowPart
    scatter: Scatter | None = None

    @property
    def occupied(self) -> Bools:
        """One column: whether each block holds a visit to any interval."""
        return np.asarray(self.pool.sums[..., column.FRAMES].any(axis=1, keepdims=True))


def estimate(pool: Pool) -> Estimates:
    sums, totals = pool.sums, pool.sums.sum(axis=0)
    occupied = sums[..., column.FRAMES] > 0
    with np.errstate(divide="ignore", invalid="ignore"):
        tau = totals[:, column.TIME] / totals[:, column.FRAMES]
        residence_times = pool.occupancy.sum(axis=1) / tau
        paper = (pool.upper - pool.lower) ** 2 / (12 * tau)
        misfit = tau * sums[..., column.FRAMES] - sums[..., column.TIME]
        residuals = misfit / totals[:, column.TIME]
        support = np.where(pool.crossed, residence_times, np.minimum(residence_times, 1.0))
        # On short data, the intervals that seem to have enough are those whose τ is too low.
        typical = np.nansum(support) / max(support.size, 1)
        support = np.where(support < 2 * MIN_RESIDENCE_TIMES, np.minimum(support, typical), support)
        corrected, corrected_residuals = _from_curvature(sums, totals)
        residuals, blocking = _blocked(paper, residuals, occupied)
        excess = excess_scatter(pool, blocking, _PAPER_VARIANCE / residence_times)
        unseen = np.fmin(_UNSEEN_RESIDENCE_TIMES * excess / support, _MOST_UNSEEN)
        shared = np.maximum(excess * (1 + unseen), 1) / support
        slow = slow_part(pool, residuals)
        return Estimates(
            pool,
            totals,
            tau,
            support,
            _with_interval(paper, residuals, blocking, support, _PAPER_VARIANCE * shared, slow),
            _with_interval(
                corrected,
                *_blocked(corrected, corrected_residuals, occupied),
                support,
                _CORRECTED_VARIANCE * shared,
                slow,
            ),
            slow,
        )


def _from_curvature(sums: Floats, totals: Floats) -> tuple[Floats, Floats]:
    """D = −1 / (2·slope) of exit time against u = (z₀ − centre)², and its residuals."""
    count = totals[:, column.CORE]
    mean_u, mean_time = totals[:, column.U] / count, totals[:, column.CORE_TIME] / count
    spread = totals[:, column.U_SQUARED] - count * mean_u**2
    covariance = totals[:, column.U_TIME] - count * mean_u * mean_time
    slope = np.where(spread > 1e-9 * totals[:, column.U_SQUARED], covariance / spread, np.nan)
    intercept = mean_time - slope * mean_u
    u = sums[..., column.U]
    misfit = sums[..., column.CORE_TIME] - intercept * sums[..., column.CORE] - slope * u
    weighted = sums[..., column.U_TIME] - intercept * u - slope * sums[..., column.U_SQUARED]
    return np.where(slope < 0, -0.5 / slope, np.nan), (mean_u * misfit - weighted) / covariance


def _blocked(value: Floats, residuals: Floats, occupied: Bools) -> tuple[Floats, Blocking]:
    residuals = np.where(np.isfinite(value) & np.isfinite(residuals), residuals, 0.0)
    return residuals, block_residuals(residuals, occupied)


def _with_interval(
    value: Floats,
    residuals: Floats,
    blocking: Blocking,
    residence_times: Floats,
    shared: Floats,
    slow: SlowPart,
) -> Estimate:
    """`shared` is the variance that free diffusion and the neighbours' scatter lead one to expect.

    An interval's own blocks give a far noisier one, and stop would wait for the worst of those.
    """
    freedom = blocking.degrees_of_freedom
    stands_out = chdtrc(freedom, freedom * blocking.variance / shared) < _BEYOND_CHANCE
    variance = np.maximum(np.where(stands_out, blocking.variance, shared), shared + slow.variance)
    freedom = np.where(stands_out, freedom, blocking.blocks - 1)
    correlated = (blocking.blocks < MIN_BLOCKS) & (blocking.level > 0)
    supported = (
        (residence_times >= MIN_RESIDENCE_TIMES)
        & (blocking.blocks >= MIN_BLOCKS)
        & (variance <= _MAX_RELATIVE_ERROR**2)
    )
    usable = np.where(supported, variance, np.nan)
    reach = student_95(np.maximum(freedom, 1)) * np.sqrt(usable)
    middle = value * np.exp(-_SKEW_SHIFT * usable)
    return Estimate(
        value, middle * np.exp(-reach), middle * np.exp(reach), variance, residuals, correlated
    )
