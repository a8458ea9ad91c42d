"""How often the test of counts against a trajectory errs: the figures of docs/run-folders.md.

Run `python -m tests.validation.counts_against_frames`.
"""

import numpy as np

from rta_online import Grid
from rta_online.snapshots.clock import misfit
from tests.support.kits.at300 import walk

GRID = Grid(-12.0, 0.25, 96)
STEP_PS, RUN_NS, RUNS = 0.05, 20, 400
STRIDES = (4, 20, 100, 400)


def histograms(z, stride):
    """In steps, at a quarter, a half and the end."""
    cells = np.minimum(((z[stride::stride] - GRID.lower) / GRID.width).astype(int), GRID.bins - 1)
    ends = (cells.size // 4, cells.size // 2, cells.size)
    return [stride * np.bincount(cells[:end], minlength=GRID.bins).astype(float) for end in ends]


def errors(seeds, strides=STRIDES, run_ns=RUN_NS):
    """Per stride: the runs that refuse their own counts, and those that accept another's."""
    refused, accepted, before = dict.fromkeys(strides, 0), dict.fromkeys(strides, 0), None
    for seed in [seeds[-1] + 1, *seeds]:
        z = walk(round(run_ns * 1000 / STEP_PS), GRID.lower, GRID.upper, seed, dt_ps=STEP_PS)
        own = histograms(z, 1)
        for stride in strides if before else ():
            frames = histograms(z, stride)
            mine, others = (
                max(misfit(c, GRID, h, -48, stride) for c, h in zip(counts, frames, strict=True))
                for counts in (own, before)
            )
            refused[stride] += mine > 1
            accepted[stride] += others <= 1
        before = own
    return refused, accepted


if __name__ == "__main__":
    refused, accepted = errors(range(1000, 1000 + RUNS))
    print(f"| Frames apart | Own grids refused, of {RUNS} | Another run's accepted, of {RUNS} |")
    print("|---|---|---|")
    for stride in STRIDES:
        print(f"| {stride * STEP_PS:g} ps | {refused[stride]} | {accepted[stride]} |")
