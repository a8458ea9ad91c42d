"""How the CIs stand against their targets, and how much more data they need."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress

import numpy as np

from rta_online.arrays import Bools, Floats, known
from rta_online.messages import stopping as say
from rta_online.messages.results import NOT_FLAT
from rta_online.options import Targets
from rta_online.residence.estimators import MIN_RESIDENCE_TIMES, Estimates
from rta_online.residence.first_parts import estimate_first_part
from rta_online.residence.intervals import Intervals
from rta_online.residence.pool import Pool
from rta_online.residence.trust import distrust
from rta_online.results import (
    Notice,
    Permeability,
)
from rta_online.run_settings import RunSettings

# The paper tests widths from this many Å on. Below that, the motion is not diffusive.
_NARROWEST_WIDTH = 2.0
_MOST_SPREAD = 1.0
_PERMEABILITY_FIELDS = {"paper": "P", "corrected": "P_corrected", "recommended": "P_recommended"}


@dataclass(frozen=True)
class Need:
    """A CI needs `factor` times the present data. `spread` is the standard error of ln(factor)."""

    factor: float
    spread: float


@dataclass(frozen=True)
class Precision:
    """`misses` say what keeps the numbers from their targets.

    `excess` is the largest ratio of a CI to its target, and infinite where a CI is missing or not
    trusted. `needs` say how much data they need, and are None if more would not help. `widest` is
    the largest half-width of a CI of D, as a fraction of D.
    """

    misses: list[Notice] = field(default_factory=list)
    excess: float = 0.0
    needs: tuple[Need, ...] | None = ()
    widest: float | None = None
    limiting_z: list[float] = field(default_factory=list)


def precision_of(
    estimates: Estimates, targets: Targets, centres: Floats | None = None
) -> Precision:
    """That of D. `centres` picks the intervals to judge; by default all."""
    if not estimates.pool.z.size:
        return Precision([say.no_interval(estimates.pool.width)], math.inf, None)
    among = _among(estimates.pool, centres)
    if not among.any():
        return Precision()
    z, judged = estimates.pool.z[among], targets.judged(estimates)
    widths = judged.half_width[among]
    missing, wide = np.isnan(widths), widths > targets.diffusivity
    excess = math.inf if missing.any() else float(widths.max()) / targets.diffusivity
    order = np.argsort(-np.where(missing, np.inf, widths), kind="stable")
    misses = [say.no_ci(z[missing].tolist(), z.size)] if missing.any() else []
    if (worst := order[wide[order]]).size:
        misses.append(
            say.target_missed(z[worst].tolist(), z.size, targets.diffusivity, widths[worst[0]])
        )
    with np.errstate(divide="ignore"):
        for_a_ci = MIN_RESIDENCE_TIMES / estimates.residence_times
    factors = np.maximum(judged.variance * (2 / targets.diffusivity) ** 2, for_a_ci)
    needs = _needs(z, factors[among], estimates.paper.variance[among], estimates.pool.width)
    causes = list(compress(distrust(estimates), among))
    if doubted := [index for index, cause in enumerate(causes) if cause]:
        misses.append(say.diffusivity_untrusted(z[doubted].tolist(), str(causes[doubted[0]])))
        excess = math.inf
        # A histogram flattens as the run goes on, but no length mends the estimators' failures.
        if any(causes[index] != NOT_FLAT for index in doubted):
            needs = None
    limiting = order[(missing | wide)[order]]
    return Precision(misses, excess, needs, known(widths.max()), z[limiting].tolist())


def excess_of_p(result: Permeability, targets: Targets) -> float | None:
    """The half-width of its CI over its target, if it has both."""
    name = _PERMEABILITY_FIELDS[targets.permeability_estimator or targets.estimator]
    value, low, high = (getattr(result, name + end) for end in ("", "_low", "_high"))
    if not (value and targets.permeability) or low is None or high is None:
        return None
    return float((high - low) / (2 * value) / targets.permeability)


def with_that_of_p(
    precision: Precision, result: Permeability, targets: Targets, need: Need | None = None
) -> Precision:
    """`need` is what the target on P asks of this run, if anything."""
    if targets.permeability is None:
        return precision
    if (excess := excess_of_p(result, targets)) is None:
        misses = [*precision.misses, say.permeability_without_ci(result.reasons)]
        return replace(precision, misses=misses, excess=math.inf, needs=None)
    if excess <= 1:
        return precision
    missed = say.permeability_target_missed if need else say.permeability_left_to_others
    return replace(
        precision,
        misses=[*precision.misses, missed(excess * targets.permeability, targets.permeability)],
        excess=max(precision.excess, excess),
        needs=(*precision.needs, need) if need and precision.needs is not None else precision.needs,
    )


def too_narrow(settings: RunSettings) -> Notice | None:
    """For a window that has no room for an interval of any width that the method can use."""
    if settings.z_range is None:
        return None
    lower, upper = settings.z_range
    if len(Intervals.within(lower, upper, _NARROWEST_WIDTH, settings.options.spacing)):
        return None
    return say.window_too_narrow(upper - lower)


def met_by_a_first_part(
    pools: Sequence[Pool], targets: Targets, shares: Iterable[float], centres: Floats | None = None
) -> bool:
    """Whether the target on D was met when only one of these shares of the data had come in."""
    for share in shares:
        early = estimate_first_part(pools, share)
        widths = targets.judged(early).half_width[_among(early.pool, centres)]
        if (widths <= targets.diffusivity).all():
            return True
    return False


def _among(pool: Pool, centres: Floats | None) -> Bools:
    return np.ones(pool.z.size, bool) if centres is None else np.isin(pool.z, centres)


def _needs(z: Floats, factors: Floats, variances: Floats, width: float) -> tuple[Need] | None:
    """Variances fall as 1/time. Neighbours are averaged first: the worst is partly bad luck.

    The factor goes as τ over the time inside, and each of those is about as uncertain as D.
    """
    if not np.isfinite(factors).all():
        return None
    neighbours = np.abs(z[:, None] - z) <= width / 2
    smoothed = np.exp(neighbours @ np.log(factors) / neighbours.sum(axis=1))
    spread = min(math.sqrt(2 * variances.max()), _MOST_SPREAD)
    return (Need(float(smoothed.max()), spread),)
