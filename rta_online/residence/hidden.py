"""Evidence, from the whole profile, that a hidden state changes D, and what that adds to its error.

One interval has too few visits to show either effect, and the intervals that show it least are
those whose CIs are too narrow.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from rta_online.arrays import Floats
from rta_online.residence.blocking import Blocking
from rta_online.residence.pool import Pool
from rta_online.residence.slow import FEWEST_CORRELATION_TIMES, fit_slow_state
from rta_online.residence.tally import FRAMES

# Uneven D and a residual force raise the scatter a little over that of free diffusion.
_ORDINARY_SCATTER = 1.1
# Evidence counts gradually, so that a CI does not jump from one flush to the next.
_ONSET = 0.15
_ODDS = (10.0, 100.0)
_REACH_IN_WIDTHS = 3.0
_MOST_BLOCKS, _FEWEST_BLOCKS = 32, 8
_LEAST_CORRELATION_ERRORS = 1.5


@dataclass(frozen=True)
class SlowPart:
    """The variance of ln D, per interval, that a slow state adds to the scatter of the blocks.

    `evident` is whether the evidence is strong enough to tell the user.
    """

    variance: Floats
    evident: bool
    too_short: bool


def excess_scatter(pool: Pool, blocking: Blocking, free_variance: Floats) -> Floats:
    """Per interval: the variance around it over that of free diffusion, or 0 without evidence."""
    ratios = blocking.variance / free_variance
    known = np.isfinite(ratios) & (ratios > 0)
    if not known.any():
        return np.zeros(pool.z.size)
    z, ratios = pool.z[known], ratios[known]
    evidence = (ratios.mean() - _ORDINARY_SCATTER) / _ONSET
    if evidence <= 0:
        return np.zeros(pool.z.size)
    nearness = np.maximum(1 - np.abs(pool.z[:, None] - z) / (_REACH_IN_WIDTHS * pool.width), 1e-9)
    return np.asarray(min(evidence, 1) * (nearness @ ratios) / nearness.sum(axis=1))


def slow_part(pool: Pool, residuals: Floats) -> SlowPart:
    """From the mean of δ ln D over the intervals, as it goes with time in each member."""
    frames = pool.sums[..., FRAMES]
    variance, times = np.zeros(pool.z.size), []
    for first, stop in pairwise([0, *pool.seams, len(frames)]):
        shares = frames[first:stop] / np.maximum(frames.sum(axis=0), 1)
        blocks = np.column_stack([residuals[first:stop].sum(axis=1), shares.sum(axis=1)])
        blocks = blocks[blocks[:, 1] > 0]
        if len(blocks) >= _FEWEST_BLOCKS:
            added, time = _beyond_the_scatter(*(blocks / blocks[:, 1].sum()).T)
            variance += added * shares.sum(axis=0) ** 2
            times += [time] if time else []
    return SlowPart(variance, bool(times), max(times, default=0) > 1 / FEWEST_CORRELATION_TIMES)


def _beyond_the_scatter(residuals: Floats, shares: Floats) -> tuple[float, float | None]:
    """The variance to add, and on full evidence the correlation time as a share of the run."""
    residuals = residuals - shares * residuals.sum()
    firsts = np.arange(0, shares.size, math.ceil(shares.size / _MOST_BLOCKS))
    merged, shares = np.add.reduceat(residuals, firsts), np.add.reduceat(shares, firsts)
    least = _LEAST_CORRELATION_ERRORS / math.sqrt(merged.size)
    if merged[1:] @ merged[:-1] <= least * (merged @ merged):
        return 0.0, None
    state = fit_slow_state(merged, shares, np.cumsum(np.append(0, shares)))
    evidence = float(np.interp(math.log(state.odds), np.log(_ODDS), [0, 1]))
    added = evidence * max(state.variance - float(residuals @ residuals), 0)
    return added, state.time if evidence == 1 else None
