"""Flyvbjerg–Petersen blocking, with Jonsson's choice of level (Phys. Rev. E 98, 043304).

The input is each block's residual: its share of the deviation of an estimate, which sums to
zero. That covers ratios and regression slopes as well as means, and blocks of unequal weight.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri, stdtrit

from rta_online.arrays import Bools, Floats, Ints

MIN_BLOCKS = 6
_SIGNIFICANCE = 0.01


@dataclass(frozen=True)
class Blocking:
    """Per series: the variance at the chosen level, with that level's count of non-empty blocks.

    `degrees_of_freedom` is what the variance rests on: low when a few blocks dominate it.
    `curve` and `curve_blocks` hold the plain variance and the count at every level.
    """

    variance: Floats
    level: Ints
    blocks: Ints
    degrees_of_freedom: Floats
    curve: Floats
    curve_blocks: Ints


def block_residuals(residuals: Floats, occupied: Bools) -> Blocking:
    """Block every column of `residuals[block, series]`. No block is dropped at any level."""
    levels = []
    while True:
        squares = residuals * residuals
        neighbours = (residuals[1:] * residuals[:-1]).sum(axis=0)
        levels.append(
            (occupied.sum(axis=0), squares.sum(axis=0), neighbours, (squares**2).sum(axis=0))
        )
        if len(residuals) <= 2:
            break
        residuals, occupied = _pairs(residuals), _pairs(occupied)
    counts, squares, neighbours, fourths = (np.array(rows) for rows in zip(*levels, strict=True))
    zero = np.zeros_like(squares)
    correlation = np.divide(neighbours, squares, out=zero.copy(), where=squares > 0)
    # Jonsson's M: a chi-squared statistic of the lag-one correlations from each level on.
    unbiased = correlation + (counts - 1) / np.maximum(counts, 1) ** 2
    statistic = np.cumsum((counts * unbiased**2)[::-1], axis=0)[::-1]
    limits = chdtri(np.arange(len(levels), 0, -1), _SIGNIFICANCE)
    uncorrelated = statistic < limits[:, None]
    uncorrelated[-1] = True
    chosen = uncorrelated.argmax(axis=0), np.arange(squares.shape[1])
    curve = squares * counts / np.maximum(counts - 1, 1)
    # Once correlation has been seen, what is left of it is too weak for the test, but not nil.
    leftover = np.where(chosen[0] > 0, 2 * np.maximum(unbiased[chosen], 0), 0)
    dominated = np.divide(3 * squares**2, fourths, out=zero, where=fourths > 0)
    freedom = np.maximum(np.minimum(dominated, counts - 1), 1)
    return Blocking(
        curve[chosen] * (1 + leftover), chosen[0], counts[chosen], freedom[chosen], curve, counts
    )


def _pairs(blocks: np.ndarray) -> np.ndarray:
    merged = blocks[0::2].copy()
    merged[: len(blocks) // 2] += blocks[1::2]
    return merged


def student_95(degrees_of_freedom: Floats | float) -> Floats:
    """The factor from a standard error to the half-width of a 95% interval."""
    return np.asarray(stdtrit(np.asarray(degrees_of_freedom, dtype=float), 0.975))
