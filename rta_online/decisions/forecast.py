"""How much longer a run must go on, as a range.

The verdict, each CI and the bound on the barrier's trend all take an uncertain time. So many
futures are drawn, always from the same random numbers, and each ends when it meets them all.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri

from rta_online.arrays import Bools, Floats
from rta_online.convergence.checkpoints import CHECKPOINTS_PER_DOUBLING
from rta_online.convergence.trend import BOUND_QUANTILE
from rta_online.decisions.precision import Need
from rta_online.results import Convergence

_FUTURES, _QUANTILES = 400, (0.1, 0.5, 0.9)
# The checkpoints to come, as multiples of the present length.
_LOOKS = 2 ** np.arange(0, 10, 1 / CHECKPOINTS_PER_DOUBLING)
# A variance that is estimated from some twenty values is uncertain by this much, in its logarithm.
# Such estimates foretell the time of the verdict, and the error of the trend.
_SPREAD_OF_A_VARIANCE = 0.3


@dataclass(frozen=True)
class Forecast:
    low_ns: float
    median_ns: float
    high_ns: float


def forecast(
    convergence: Convergence, needs: Sequence[Need], time_ns: float, production_ns: float
) -> Forecast | None:
    """The ns still to go. `needs` are those of the CIs that `production_ns` of data give now."""
    luck, _ = _draws()
    if convergence.converged:
        ends_ns, starts_ns = np.full(_FUTURES, time_ns), np.full(_FUTURES, time_ns - production_ns)
    elif convergence.expected_ns is not None:
        ends_ns = convergence.expected_ns * np.exp(_SPREAD_OF_A_VARIANCE * luck[0])
        ends_ns = np.maximum(ends_ns, time_ns * _LOOKS[1])
        starts_ns = ends_ns / 2
    else:
        return None
    for need, own_luck in zip(needs, luck[1:], strict=False):
        needed_ns = production_ns * need.factor * np.exp(need.spread * own_luck)
        ends_ns = np.maximum(ends_ns, starts_ns + needed_ns)

    # The bound stands from one checkpoint to the next.
    looks_ns = time_ns * _LOOKS
    in_force = np.append(looks_ns[1:], np.inf) > ends_ns[:, None]
    ready = in_force & _has_a_bounded_trend(convergence)
    ready[:, -1] = True
    ends_ns = np.maximum(ends_ns, looks_ns[ready.argmax(axis=1)])
    # It is known not to have stopped yet.
    to_go_ns = ends_ns[ends_ns > time_ns] - time_ns
    return Forecast(*np.quantile(to_go_ns if to_go_ns.size else [0.0], _QUANTILES).tolist())


def _has_a_bounded_trend(convergence: Convergence) -> Bools:
    """By future and checkpoint, if the barrier is in truth steady."""
    trend, bound = convergence.barrier_trend, convergence.barrier_bound
    if trend is None or bound is None:
        return np.ones((_FUTURES, _LOOKS.size), bool)
    (luck, walks), now = _draws(), bound.value - trend.value
    margins = now * np.exp(_SPREAD_OF_A_VARIANCE / 2 * luck[0, :, None] * (_LOOKS > 1))
    rises = (trend.value + margins / ndtri(BOUND_QUANTILE) * walks) / _LOOKS**2
    return np.asarray(np.abs(rises) + margins / np.sqrt(_LOOKS) <= bound.threshold)


@cache
def _draws() -> tuple[Floats, Floats]:
    """Normal numbers for the noise in F, for D and for P; and what new samples add to a slope.

    The information on a slope grows as t³, so the latter is a random walk in t³.
    """
    rng = np.random.default_rng(0)
    luck = rng.standard_normal((3, _FUTURES))
    steps = rng.standard_normal((_FUTURES, _LOOKS.size)) * np.sqrt(np.diff(_LOOKS**3, prepend=1))
    return luck, steps.cumsum(axis=1)


def cheapest_factors(shares: Floats, lengths_ns: Floats, least: Floats, excess: float) -> Floats:
    """By what factor to lengthen each window, to cut a variance `excess`-fold in the fewest ns.

    Each one's share of it falls as 1/t. The sum of the lengths is then least if each is in
    proportion to √(share × present length) (Neyman's allocation). No factor is under `least`.
    """
    worth = np.sqrt(shares / lengths_ns)

    def overshoot(scale: float) -> float:
        return float((shares / np.maximum(scale * worth, least)).sum()) - 1 / excess

    if overshoot(0) <= 0:
        return least
    enough = 2 * excess * float(np.sqrt(shares * lengths_ns).sum())
    return np.asarray(np.maximum(brentq(overshoot, 0, enough) * worth, least))
