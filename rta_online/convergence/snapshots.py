"""Cumulative ABF grids, and the samples that came in between two of them."""

from dataclasses import dataclass, replace

import numpy as np

from rta_online.arrays import Floats
from rta_online.colvars.grids import Grid

_UNCHANGED_GRADIENT = 1e-11
_ABSURD_COUNT_RATIO = 20.0
_ABSURD_COUNT_FLOOR = 1000.0


@dataclass(frozen=True)
class Snapshot:
    """dF/dz per bin, in kcal/mol/Å, averaged over the run up to `time_ns`.

    `counts` is None when only a .pmf is at hand; samples are then weighted by time.
    """

    time_ns: float
    grid: Grid
    gradient: Floats
    counts: Floats | None = None

    @property
    def weights(self) -> Floats:
        return self.time_ns * (self.gradient != 0) if self.counts is None else self.counts

    @property
    def free_energy(self) -> Floats:
        """F on the bin edges, zero at the first."""
        return integrate(self.gradient, self.grid)


def integrate(gradient: Floats, grid: Grid) -> Floats:
    """F on the bin edges, along the last axis. A periodic F returns to where it began."""
    if grid.periodic:
        gradient = gradient - gradient.mean(axis=-1, keepdims=True)
    free_energy = np.zeros((*gradient.shape[:-1], gradient.shape[-1] + 1))
    np.cumsum(gradient * grid.width, axis=-1, out=free_energy[..., 1:])
    return free_energy


def increment(earlier: Snapshot | None, later: Snapshot) -> Snapshot:
    """The mean gradient of the samples between two snapshots: (N₂g₂ − N₁g₁) / (N₂ − N₁).

    A bin with no new samples has count 0 and keeps the later gradient.
    """
    if earlier is None:
        return replace(later, counts=later.weights)
    new = later.weights - earlier.weights
    if later.counts is None:
        new[np.abs(later.gradient - earlier.gradient) < _UNCHANGED_GRADIENT] = 0
    sums = later.weights * later.gradient - earlier.weights * earlier.gradient
    gradient = np.divide(sums, new, out=later.gradient.copy(), where=new > 0)
    return Snapshot(later.time_ns, later.grid, gradient, np.maximum(new, 0))


def mend_absurd_counts(counts: Floats, gradient: Floats) -> tuple[Floats, Floats, list[int]]:
    """Give its neighbours' mean to each bin whose count dwarfs theirs, and list those bins."""
    if counts.size < 3:
        return counts, gradient, []
    around = np.pad(np.stack([counts, gradient]), ((0, 0), (1, 1)), mode="reflect")
    left, right = around[:, :-2], around[:, 2:]
    ceiling = _ABSURD_COUNT_RATIO * np.maximum(left[0], right[0]) + _ABSURD_COUNT_FLOOR
    absurd = (counts > ceiling) | (counts < 0)
    mended = np.where(absurd, (left + right) / 2, around[:, 1:-1])
    return mended[0], mended[1], np.flatnonzero(absurd).tolist()
