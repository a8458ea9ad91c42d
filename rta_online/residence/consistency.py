"""Whether two estimates of one D(z), such as a profile and its mirror image, agree."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rta_online.arrays import Floats
from rta_online.residence.estimators import estimate
from rta_online.residence.pool import Pool

# Two differ if this many standard errors from each do not meet. Many pairs are looked at.
_STANDARD_ERRORS = 3.5


@dataclass(frozen=True)
class Disagreement:
    """At the centres `z`. At the worst, one D is `ratio` times the other."""

    z: list[float]
    worst_z: float
    ratio: float


def log_diffusivities(pools: Sequence[Pool], z: Floats) -> tuple[Floats, Floats]:
    """Each pool's ln D at `z`, and its variance, which is infinite where there is no CI."""
    spacings = np.concatenate([pool.frame_interval_ps for pool in pools])
    one_spacing = np.unique(spacings).size == 1
    logs, variances = np.zeros((len(pools), z.size)), np.full((len(pools), z.size), np.inf)
    for row, pool in enumerate(pools):
        both = estimate(pool)
        # The paper's estimator is the more precise, but its bias depends on the frame spacing.
        one = both.paper if one_spacing else both.corrected
        given = np.isfinite(one.low)
        columns = np.searchsorted(z, pool.z[given])
        logs[row, columns], variances[row, columns] = np.log(one.D[given]), one.variance[given]
    return logs, variances


def disagreement(pools: Sequence[Pool]) -> Disagreement | None:
    z = np.unique(np.concatenate([pool.z for pool in pools]))
    logs, variances = log_diffusivities(pools, z)
    reach = _STANDARD_ERRORS * np.sqrt(variances)
    apart = (logs - reach).max(axis=0) - (logs + reach).min(axis=0)
    if not (apart > 0).any():
        return None
    worst = int(apart.argmax())
    ratio = float(np.exp(np.ptp(logs[:, worst])))
    return Disagreement(z[apart > 0].tolist(), float(z[worst]), ratio)
