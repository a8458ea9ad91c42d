"""Works out earlier ABF grids from later ones, and from where the walker has been since.

The forces that ABF collects in a bin add up to what the histogram shows. With g the stored
gradient, N the samples so far and n = ∂N/∂t, that is N ∂g/∂t = −kT ∂n/∂z. It is summed backwards.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rta_online.arrays import Floats, Ints
from rta_online.colvars.grids import Grid
from rta_online.convergence.snapshots import Snapshot
from rta_online.residence.path import CELL_WIDTH, Leg, cells_covering


@dataclass(frozen=True)
class Visits:
    """`steps[slice, cell]` were spent in each of the cells that cover the grid, by slice of time.

    No frame is missing over the `unbroken` steps, which are the last stretch that has any.
    `stride` is the longest between frames.
    """

    grid: Grid
    steps: Floats
    unbroken: tuple[int, int]
    stride: int

    @cached_property
    def per_bin(self) -> Floats:
        below = np.pad(self.steps.cumsum(axis=1), ((0, 0), (1, 0)))
        return np.diff([np.interp(self.grid.edges, self._cell_edges, row) for row in below])

    @property
    def per_angstrom(self) -> Floats:
        """At the grid's edges. A cell that reaches past the grid is not used."""
        grid, edges = self.grid, self._cell_edges
        whole = (edges[:-1] > grid.lower - 1e-6) & (edges[1:] < grid.upper + 1e-6)
        centres = edges[:-1][whole] + CELL_WIDTH / 2
        period = grid.upper - grid.lower if grid.periodic else None
        rows = [np.interp(grid.edges, centres, row[whole], period=period) for row in self.steps]
        return np.divide(rows, CELL_WIDTH, dtype=float)

    @cached_property
    def _cell_edges(self) -> Floats:
        cells = cells_covering(self.grid.lower, self.grid.upper)
        return np.linspace(cells.start * CELL_WIDTH, cells.stop * CELL_WIDTH, len(cells) + 1)


def visits_between(legs: Iterable[Leg], cuts: Ints, grid: Grid) -> Visits:
    """Slice k holds the frames after the step `cuts[k]`, up to and including `cuts[k + 1]`."""
    cells = cells_covering(grid.lower, grid.upper)
    steps = np.zeros((cuts.size - 1, len(cells)))
    unbroken_from, last_step, stride, longest_stride = int(cuts[-1]), None, 0, 1
    for leg in legs:
        if leg.first_step > cuts[-1]:
            break
        if last_step is None or not replace(leg, after_jump=False).follows(last_step, stride):
            unbroken_from = leg.first_step
        last_step, stride = leg.last_step, leg.stride or stride
        longest_stride = max(longest_stride, stride)
        first, last = np.searchsorted(cuts, [leg.first_step, leg.last_step])
        for index in range(max(first - 1, 0), min(last, len(steps))):
            if part := leg.between(int(cuts[index]) + 1, int(cuts[index + 1])):
                inside = (part.cells >= cells.start) & (part.cells < cells.stop)
                frames = np.bincount(
                    part.cells[inside] - cells.start, part.frames[inside], len(cells)
                )
                steps[index] += frames * stride
    return Visits(grid, steps, (unbroken_from, last_step or 0), longest_stride)


def rebuilt_before(
    later: Snapshot, visits: Visits, starts_ns: Floats, known_counts: Floats, kt: float
) -> list[Snapshot]:
    """The grids at the start of each slice of the visits, of which the last ends at `later`.

    `known_counts` are samples from before the first slice. There may be others that no frame
    shows, from `inputPrefix` or from jobs whose trajectories are lost.
    """
    by_bin = visits.per_bin
    seen = by_bin.sum(axis=0)
    surplus = later.weights - known_counts - seen
    unseen = np.maximum(surplus, 0)
    first_counts = known_counts + unseen * max(surplus.sum(), 0) / (unseen.sum() or 1.0)
    # Frames only sample the steps, so they share out the true counts and do not replace them.
    shares = np.pad(by_bin.cumsum(axis=0), ((1, 0), (0, 0))) / np.maximum(seen, 1e-300)
    shares[-1] = 1
    counts = first_counts + shares * (later.weights - first_counts)
    half_way = np.maximum((counts[1:] + counts[:-1]) / 2, 1)
    changes = -kt * np.diff(visits.per_angstrom) / half_way
    gradients = later.gradient - changes[::-1].cumsum(axis=0)[::-1]
    return [
        Snapshot(round(float(time_ns), 12), later.grid, gradient, samples)
        for time_ns, gradient, samples in zip(starts_ns, gradients, counts[:-1], strict=True)
    ]


def bridged(rebuilt: list[Snapshot], earlier: Snapshot, later: Snapshot) -> list[Snapshot]:
    """Shift the snapshots so that the first becomes the `earlier` one, which is known.

    Going backwards, the variance of the error grows as 1/N does. Each takes that share of the miss.
    """
    miss = earlier.gradient - rebuilt[0].gradient

    def variance(snapshot: Snapshot) -> Floats:
        return 1 / np.maximum(snapshot.weights, 1) - 1 / np.maximum(later.weights, 1)

    whole = np.maximum(variance(earlier), 1e-300)
    return [
        replace(one, gradient=one.gradient + miss * np.clip(variance(one) / whole, 0, 1))
        for one in rebuilt
    ]
