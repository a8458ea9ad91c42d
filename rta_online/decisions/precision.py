"""How the CIs stand against their targets, and how much more data they need."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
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
_PERMEABILITY_FIELDS = {"paper": "P", "corrected": "P_corrected", "recommended": "P_recommended"}


@dataclass(frozen=True)
class Precision:
    """`misses` say what keeps the numbers from their targets.

    `excess` is the largest ratio of a CI to its target, and infinite where a CI is missing or not
    trusted. `data_factor` is how many times the present data they need, or None if more would not
    help. `widest` is the largest half-width of a CI of D, as a fraction of D.
    """

    misses: list[Notice] = field(default_factory=list)
    excess: float = 0.0
    data_factor: float | None = 0.0
    widest: float | None = None
    limiting_z: list[float] = field(default_factory=list)


def precision_of(
    estimates: Estimates,
    targets: Targets,
    permeability: Permeability | None = None,
    centres: Floats | None = None,
) -> Precision:
    """`centres` picks the intervals to judge; by default all."""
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
    needs = np.maximum(judged.variance * (2 / targets.diffusivity) ** 2, for_a_ci)
    factor = _data_factor(z, needs[among], estimates.pool.width)
    if targets.permeability is not None:
        result = permeability or Permeability()
        if (width := _half_width(result, targets)) is None:
            misses.append(say.permeability_without_ci(result.reasons))
            excess, factor = math.inf, None
        elif (ratio := width / targets.permeability) > 1:
            misses.append(say.permeability_target_missed(width, targets.permeability))
            excess, factor = max(excess, ratio), factor and max(factor, ratio**2)
    causes = list(compress(distrust(estimates), among))
    if doubted := [index for index, cause in enumerate(causes) if cause]:
        misses.append(say.diffusivity_untrusted(z[doubted].tolist(), str(causes[doubted[0]])))
        excess = math.inf
        # A histogram flattens as the run goes on, but no length mends the estimators' failures.
        if any(causes[index] != NOT_FLAT for index in doubted):
            factor = None
    limiting = order[(missing | wide)[order]]
    return Precision(misses, excess, factor, known(widths.max()), z[limiting].tolist())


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


def _data_factor(z: Floats, needs: Floats, width: float) -> float | None:
    """Variances fall as 1/time. Neighbours are averaged first: the worst is partly bad luck."""
    if not np.isfinite(needs).all():
        return None
    neighbours = np.abs(z[:, None] - z) <= width / 2
    smoothed = np.exp(neighbours @ np.log(needs) / neighbours.sum(axis=1))
    return float(np.sqrt(smoothed.max() * needs.max()))


def _half_width(result: Permeability, targets: Targets) -> float | None:
    name = _PERMEABILITY_FIELDS[targets.permeability_estimator or targets.estimator]
    value, low, high = (getattr(result, name + end) for end in ("", "_low", "_high"))
    return (high - low) / (2 * value) if value and low is not None and high is not None else None
