"""The barrier as P sees it: the top of the PMF against the bulk. Free energies here are in kT."""

from dataclasses import dataclass

import numpy as np

from rta_online.arrays import Bools, Floats
from rta_online.convergence.checks import running_mean

_BULK_SHARE, _WIDEST_BULK_SHARE, _LEVEL_WITH_BULK_KT = 0.1, 0.25, 0.5


@dataclass(frozen=True)
class Barrier:
    """`leverage` is what a rise of F across each bin adds to −ln P; `top` is its place."""

    leverage: Floats
    top: tuple[float, float]


def barrier_of(
    z: Floats, free_energy: Floats, judged: slice, center: float, periodic: bool
) -> Barrier:
    """−ln P = ln ∫ exp(F) dz − (mean F in the bulk) + const, over the `judged` points of `z`."""
    points, heights = z[judged], free_energy[judged]
    resistance = np.exp(heights - heights.max())
    whole_circle = periodic and points.size == z.size
    bulk = _flattest(heights) if whole_circle else _level_ends(points, heights, center)
    on_points = np.zeros(z.size)
    on_points[judged] = resistance / resistance.sum() - bulk / bulk.sum()
    leverage = -np.cumsum(on_points)[:-1]
    if periodic:
        leverage -= leverage.mean()
    peak, low = int(heights.argmax()), np.flatnonzero(heights < heights.max() - 1)
    first, last = low[low < peak].max(initial=-1) + 1, low[low > peak].min(initial=points.size) - 1
    return Barrier(leverage, (round(float(points[first]), 3), round(float(points[last]), 3)))


def top_and_well(
    z: Floats, free_energy: Floats, center: float, periodic: bool
) -> tuple[Barrier, Barrier]:
    """The barrier, which sets P, and the deepest well, which sets where the solute stays."""
    whole = slice(0, z.size)
    top, well = (barrier_of(z, sign * free_energy, whole, center, periodic) for sign in (1, -1))
    return top, well


def step_between_bulks(free_energy: Floats) -> float | None:
    """The rise of F from the lower end to the upper, if F is level at both."""
    points = max(2, round(_BULK_SHARE * free_energy.size))
    lower, upper = free_energy[:points], free_energy[-points:]
    level = max(np.ptp(lower), np.ptp(upper)) < 2 * _LEVEL_WITH_BULK_KT
    return float(upper.mean() - lower.mean()) if level else None


def _level_ends(z: Floats, heights: Floats, center: float) -> Bools:
    """The end farther from the centre, or both if they are alike.

    Each reaches inwards while F is level with it, since a wider reference is less noisy.
    """
    span, imbalance = z[-1] - z[0], abs(z[-1] - center) - abs(z[0] - center)
    depths = [z - z[0], z[-1] - z]
    bulk = np.zeros(z.size, bool)
    for depth in depths if abs(imbalance) <= _BULK_SHARE * span else [depths[int(imbalance > 0)]]:
        end = depth <= _BULK_SHARE * span
        level = np.abs(heights - heights[end].mean()) < _LEVEL_WITH_BULK_KT
        bulk |= end | (level & (depth <= _WIDEST_BULK_SHARE * span))
    return bulk


def _flattest(heights: Floats) -> Bools:
    """A periodic cell has no ends, and its membrane may lie on the seam."""
    size = heights.size
    points = max(1, round(_WIDEST_BULK_SHARE * size))
    twice = np.tile(heights, 2)
    variances = running_mean(twice**2, points) - running_mean(twice, points) ** 2
    return np.asarray((np.arange(size) - variances.argmin()) % size < points)
