"""The estimates as they stood when only a first part of the data had come in."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rta_online.residence.estimators import Estimates, estimate
from rta_online.residence.pool import Pool, pooled
from rta_online.residence.tally import FRAMES
from rta_online.results import PrecisionHistory

_HISTORY_POINTS = 24


def estimate_first_part(pools: Sequence[Pool], share: float) -> Estimates:
    parts = []
    for pool in pools:
        sums = pool.sums[: round(share * len(pool.sums))]
        frames = sums[..., FRAMES].sum(axis=0) / np.maximum(pool.sums[..., FRAMES].sum(axis=0), 1)
        parts.append(replace(pool, sums=sums, occupancy=pool.occupancy * frames[:, None]))
    return estimate(pooled(parts))


def precision_history(pools: Sequence[Pool], start_ns: float, end_ns: float) -> PrecisionHistory:
    """The precision that the first part of each pool gives, for growing parts."""
    shares = np.linspace(0, 1, _HISTORY_POINTS + 1)[1:]
    widths = np.full((2, shares.size), np.nan)
    for point, share in enumerate(shares):
        early = estimate_first_part(pools, share)
        if early.pool.z.size:
            widths[:, point] = early.paper.half_width.max(), early.corrected.half_width.max()
    return PrecisionHistory(start_ns + shares * (end_ns - start_ns), widths[0], widths[1])
