"""Cumulative ABF grids, and the samples that came in between two of them."""

from dataclasses import dataclass, replace

import numpy as np

from rta_online.arrays import Bools, Floats
from rta_online.colvars.grids import Grid
from rta_online.errors import InputError

_UNCHANGED_GRADIENT = 1e-11
_MOST_SHRINKAGE = 1e-3
_BINS_PER_SAMPLE = 3
_ABSURD_COUNT_RATIO = 20.0
_ABSURD_COUNT_FLOOR = 1000.0


@dataclass(frozen=True)
class Snapshot:
    """The cumulative grids of an ABF bias at one moment.

    Attributes:
        time_ns: That moment, in ns.
        grid: The bins, in Å.
        gradient: dF/dz per bin, in kcal/mol/Å, averaged over the run up to that moment.
        counts: The count of samples per bin. It is None when only a .pmf is at hand; samples are
            then weighted by time.
    """

    time_ns: float
    grid: Grid
    gradient: Floats
    counts: Floats | None = None

    def __post_init__(self) -> None:
        if np.ma.is_masked(self.gradient) or np.ma.is_masked(self.counts):
            raise InputError("a snapshot cannot be masked; give a bin without samples the count 0")

    @property
    def weights(self) -> Floats:
        """The counts, or without them the time in ns for each bin that has a gradient."""
        return self.time_ns * (self.gradient != 0) if self.counts is None else self.counts

    @property
    def free_energy(self) -> Floats:
        """F on the bin edges in kcal/mol, zero at the first."""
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


def mend_absurd_counts(
    counts: Floats, gradient: Floats, czar: bool = False
) -> tuple[Floats, Floats, list[int]]:
    """Let its neighbours stand in for each bin whose count dwarfs theirs, and list those bins.

    CZAR differences ln(count), so there a bin's count spoils the gradients beside it too.
    """
    if counts.size < 3:
        return counts, gradient, []
    around = np.concatenate([counts[1:2], counts, counts[-2:-1]])
    ceiling = _ABSURD_COUNT_RATIO * np.maximum(around[:-2], around[2:]) + _ABSURD_COUNT_FLOOR
    absurd = (counts > ceiling) | (counts < 0)
    if not absurd.any():
        return counts, gradient, []
    spoiled = absurd.copy()
    if czar:
        spoiled |= np.roll(absurd, 1) | np.roll(absurd, -1)
        # The differences at the ends of a grid are one-sided, and reach two bins in.
        spoiled[[0, -1]] |= absurd[[2, -3]]
    return _bridged(counts, absurd), _bridged(gradient, spoiled), np.flatnonzero(absurd).tolist()


def _bridged(values: Floats, holes: Bools) -> Floats:
    if holes.all():
        return np.zeros_like(values)
    bins = np.arange(values.size)
    return np.asarray(np.interp(bins, bins[~holes], values[~holes]))


def has_grown_from(earlier: Floats, later: Floats, mended_bins: list[int]) -> bool:
    """Whether the later counts can hold the earlier ones. On one branch of a run, none falls."""
    lost = np.maximum(earlier - later, 0)
    lost[mended_bins] = 0
    return bool(lost.sum() <= _MOST_SHRINKAGE * max(later.sum() - earlier.sum(), 0))


def repeats(earlier: Floats, later: Floats, rounding: float) -> bool:
    """Whether two gradients are one sample apart at most, which moves three bins under CZAR."""
    change = later - earlier
    moved = np.abs(change - np.median(change)) > rounding
    return int(moved.sum()) <= min(_BINS_PER_SAMPLE, later.size // 4)
