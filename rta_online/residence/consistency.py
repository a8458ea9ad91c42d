"""Whether several estimates of one D(z), from replicas or from mirror images, agree."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rta_online.residence.estimators import estimate
from rta_online.residence.pool import Pool

# Two differ if this many standard errors from each do not meet. Many pairs are looked at.
_STANDARD_ERRORS = 3.5


@dataclass(frozen=True)
class Disagreement:
    """At the centres `z`. At the worst, D of pool `high` is `ratio` times that of pool `low`."""

    z: list[float]
    worst_z: float
    high: int
    low: int
    ratio: float


def disagreement(pools: Sequence[Pool]) -> Disagreement | None:
    z = np.unique(np.concatenate([pool.z for pool in pools]))
    spacings = np.concatenate([pool.frame_interval_ps for pool in pools])
    one_spacing = np.unique(spacings).size == 1
    log_d, reach = np.zeros((len(pools), z.size)), np.full((len(pools), z.size), np.inf)
    for row, pool in enumerate(pools):
        both = estimate(pool)
        # The paper's estimator is the more precise, but its bias depends on the frame spacing.
        one = both.paper if one_spacing else both.corrected
        given = np.isfinite(one.low)
        columns = np.searchsorted(z, pool.z[given])
        log_d[row, columns] = np.log(one.D[given])
        reach[row, columns] = _STANDARD_ERRORS * np.sqrt(one.variance[given])
    apart = (log_d - reach).max(axis=0) - (log_d + reach).min(axis=0)
    if not (apart > 0).any():
        return None
    worst = int(apart.argmax())
    high, low = int((log_d - reach)[:, worst].argmax()), int((log_d + reach)[:, worst].argmin())
    ratio = float(np.exp(log_d[high, worst] - log_d[low, worst]))
    return Disagreement(z[apart > 0].tolist(), float(z[worst]), high, low, ratio)
