"""A trend in the barrier that P depends on. Free energies here are in kT.

An RMS over the range hides it: a barrier that grows by 2 kcal/mol leaves about 0.5 kT RMS, and
lowers P twentyfold. To first order, a change of −ln P is a weighted sum of the changes of dF/dz,
so a straight line through each bin's increments gives its trend.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, stdtrit

from rta_online.arrays import Floats
from rta_online.convergence.checkpoints import last_by
from rta_online.convergence.increments import Increments, increments_between
from rta_online.convergence.snapshots import Snapshot
from rta_online.results import Check

# Standard errors. A run is looked at many times, so a verdict is withdrawn only on strong evidence.
ERRORS_TO_GAIN, ERRORS_TO_KEEP = 2.5, 3.5
_ERRORS_TO_HAVE_ENDED = 2.5
# Stop needs the 99% CI of the rise to lie within so many tolerances. At 90%, most drifting runs
# would pass at one of the many checkpoints.
BOUND_QUANTILE, _TOLERANCES_TO_STOP = 0.995, 3.0
# The line begins this early because the error of its slope falls as the 3/2 power of its length.
FIRST_SHARE = 1 / 16
_FEWEST_INCREMENTS = 3


@dataclass(frozen=True)
class Trend:
    """The rise of the barrier along a line of `length_ns`, with its standard error."""

    rise: float
    error: float
    degrees_of_freedom: float
    length_ns: float

    def check(self, errors: float, tolerance_kt: float, top: tuple[float, float]) -> Check:
        """It fails if it exceeds both the tolerance and what noise explains."""
        factor = float(stdtrit(self.degrees_of_freedom, float(ndtr(errors))))
        limit = max(tolerance_kt, factor * self.error)
        return Check(abs(self.rise), limit, abs(self.rise) <= limit, top)

    def bound(self, tolerance_kt: float, top: tuple[float, float]) -> Check:
        """The most that the barrier may have moved. A short run passes `check`, but not this."""
        factor = float(stdtrit(self.degrees_of_freedom, BOUND_QUANTILE))
        most, limit = abs(self.rise) + factor * self.error, _TOLERANCES_TO_STOP * tolerance_kt
        return Check(most, limit, most <= limit, top)

    def has_ended_in(self, later: "Trend") -> bool:
        """Whether a later part shows that the barrier no longer moves at this pace."""
        expected = abs(self.rise) * later.length_ns / self.length_ns
        seen = later.rise * math.copysign(1, self.rise)
        return expected - seen > _ERRORS_TO_HAVE_ENDED * later.error


def barrier_trend(
    cuts: Sequence[Snapshot], start_ns: float, settled_ns: float, leverage: Floats
) -> Trend | None:
    """The trend over nearly the whole run, or over production where that shows it to have ended.

    `leverage` is the barrier's rise in kT per unit of each bin's gradient.
    """
    times = [cut.time_ns for cut in cuts]
    first = last_by(times, min(start_ns, FIRST_SHARE * times[-1]))
    used: list[Snapshot | None] = [None, *cuts] if first is None else list(cuts[first:])
    used = [cut for cut in used if (cut.time_ns if cut else 0.0) >= settled_ns]
    if len(used) <= _FEWEST_INCREMENTS:
        return None
    whole = _line(increments_between(used), leverage)
    since_start = [cut for cut in used if cut and cut.time_ns >= start_ns]
    if abs(whole.rise) > ERRORS_TO_GAIN * whole.error and len(since_start) > _FEWEST_INCREMENTS:
        production = _line(increments_between(since_start), leverage)
        if whole.has_ended_in(production):
            return production
    return whole


def _line(new: Increments, leverage: Floats) -> Trend:
    """Least squares in each bin, weighted by its samples."""
    weights, length_ns = new.weights, float(new.edges_ns[-1] - new.edges_ns[0])
    seen = np.count_nonzero(weights, axis=0)
    totals = np.maximum(weights.sum(axis=0), 1e-300)
    middles = (new.edges_ns[1:] + new.edges_ns[:-1]) / 2 / length_ns
    times = middles[:, None] - middles @ weights / totals
    gradients = new.gradients - (weights * new.gradients).sum(axis=0) / totals
    spreads = np.where(seen >= _FEWEST_INCREMENTS, (weights * times**2).sum(axis=0), np.inf)
    slopes = (weights * times * gradients).sum(axis=0) / spreads
    misfits = np.sqrt(weights) * (gradients - slopes * times)
    pulls = misfits * (leverage / np.sqrt(spreads * np.maximum(seen - 2, 1)))
    # Sampling noise is known well from the many stretches. Whatever moves them together adds to
    # it, and is known only from the few increments.
    noise = float((new.by_stretch(pulls) ** 2).sum())
    variance = max(noise, float((pulls.sum(axis=1) ** 2).sum()))
    unexplained = max(1 - noise / variance, 1e-3) if variance else 1e-3
    freedom = min((len(weights) - 2) / unexplained**2, 1e3)
    return Trend(float(leverage @ slopes), math.sqrt(variance), freedom, length_ns)
