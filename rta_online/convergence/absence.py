"""Whether the walker has been shut out of a part of the range just now.

A barrier that rose in the last few ns is not yet in the PMF's increments, but it keeps the walker
on one side for longer than diffusion would.
"""

import math

import numpy as np

from rta_online.residence.path import CELL_WIDTH
from rta_online.residence.pool import Pool
from rta_online.residence.tally import FRAMES, TIME, Tally

# Free diffusion stays away this many times its slowest relaxation time about once in a thousand.
_RELAXATION_TIMES = 6.0


def unexplained_absence(tally: Tally, pool: Pool, cells: slice, step_ps: float) -> str | None:
    """`cells` are those of the tally's histogram that the walker should be visiting."""
    totals, occupancy = pool.sums.sum(axis=0), tally.occupancy[:, cells]
    if not (pool.z.size and occupancy.size and totals[:, FRAMES].all()):
        return None
    # In steps of 1 Å, so that coarse frames do not skip them.
    groups = np.arange(0, occupancy.shape[1], round(1 / CELL_WIDTH))
    visited = np.add.reduceat(occupancy, groups, axis=1)[::-1] > 0
    blocks_away = np.where(visited.any(axis=0), visited.argmax(axis=0), len(visited))
    edges = tally.block_edges()
    away_ps = (edges[-1] - edges[-1 - blocks_away]) * step_ps
    # The walker's whole domain, judged by the share of its time that these cells get.
    span = occupancy.shape[1] * CELL_WIDTH * tally.occupancy.sum() / occupancy.sum()
    slowness = 12 * np.mean(totals[:, TIME] / totals[:, FRAMES]) / pool.width**2
    limit_ps = _RELAXATION_TIMES * 4 * span**2 * slowness / math.pi**2
    missed = (tally.cells.start + cells.start + groups[away_ps > limit_ps]) * CELL_WIDTH
    if not missed.size:
        return None
    return (
        f"The walker has not been at z = {missed[0]:g} to {missed[-1] + 1:g} Å for up to "
        f"{away_ps.max() / 1000:.3g} ns, longer than diffusion explains; a barrier may have risen."
    )
