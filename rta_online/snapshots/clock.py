"""The arithmetic behind dating.py: from counts to steps, and whether counts fit a trajectory.

An ABF bias takes one sample at each step inside its grid, so its counts measure time:
N(t) = N₀ + (steps inside the grid up to t). Everything here is in steps and Å.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from rta_online.arrays import Floats
from rta_online.colvars.grids import Grid
from rta_online.residence.path import CELL_WIDTH

_FAR = 1e15
_BLOCKS_UNKNOWN = 2
# Independent frames, the noisiest case, exceed this multiple of √frames once in 5,000 times
# (Kuiper's statistic). Frames that resolve the motion stay several times below it.
_NOISE_LIMIT = 2.5
# Old versions count a step twice at each `run`.
_SURPLUS_SHARE = 1e-3
# A frame that follows another by less than this share of the usual interval is its repeat.
_REPEAT_SHARE = 0.1
# The share of an output interval by which a trajectory's buffered rows may lag behind the grids.
_BUFFERED_SHARE = 0.2


class SampleClock:
    """The samples that a walker has added to a grid by each step, from its histogram.

    `occupancy[block, cell]` is in steps, between the `block_edges`, over the cells from
    `first_cell`; its last column is the rest. Steps without frames count at the usual `rate`.
    `uncertainty` is how many steps a date can be off for that.
    """

    def __init__(self, block_edges: Floats, occupancy: Floats, first_cell: int, grid: Grid) -> None:
        lower = (first_cell + np.arange(occupancy.shape[1] - 1)) * CELL_WIDTH
        overlap = np.minimum(lower + CELL_WIDTH, grid.upper) - np.maximum(lower, grid.lower)
        inside = occupancy[:, :-1] @ np.clip(overlap / CELL_WIDTH, 0, 1)
        total = occupancy.sum(axis=1)
        self.rate = 1.0 if grid.periodic else max(float(inside.sum() / total.sum()), 1e-3)
        rates = np.full(total.size + 2, self.rate)
        np.divide(inside, total, out=rates[1:-1], where=(total > 0) & (not grid.periodic))
        self._steps = np.concatenate([[0], block_edges, [_FAR]])
        spent = np.diff(self._steps) * np.maximum(rates, 1e-6)
        self._samples = np.concatenate([[0], np.cumsum(spent)])
        # Where the walker was is not known within a block, nor for steps without frames.
        unknown = _BLOCKS_UNKNOWN * np.diff(block_edges).max() + max(
            block_edges[-1] - total.sum(), 0
        )
        self.uncertainty = float((1 - self.rate) / self.rate * unknown)

    def samples_by(self, step: float) -> float:
        return float(np.interp(step, self._steps, self._samples))

    def steps_at(self, samples: ArrayLike) -> Floats:
        return np.asarray(np.interp(np.asarray(samples, dtype=float), self._samples, self._steps))


def block_shares(block_edges: Floats, first_step: float, last_step: float) -> Floats:
    """The share of each block that lies between the two steps."""
    lengths = np.diff(block_edges)
    within = np.diff(np.clip(block_edges, first_step, last_step))
    return np.asarray(within / np.maximum(lengths, 1))


def misfit(
    counts: Floats, grid: Grid, histogram: Floats, first_cell: int, stride: int, blur_bins: int = 0
) -> float:
    """How far the counts fall short of holding a trajectory's steps. Above 1, they are another's.

    This is the largest excess of the histogram (steps per cell) over the counts in any range of z,
    divided by what a frame every `stride` steps explains. Counts may hold more than the histogram:
    other walkers, or steps whose frames are lost. An excess in the total is put down to the date.
    `blur_bins` allows for counts of an extended coordinate.
    """
    cell_edges = (first_cell + np.arange(histogram.size + 1)) * CELL_WIDTH
    whole = cell_edges[(cell_edges > grid.lower - 1e-6) & (cell_edges < grid.upper + 1e-6)]
    if whole.size < 3:
        return 0.0
    edges, finer = whole, counts
    if grid.width > CELL_WIDTH:
        edges, finer = grid.edges, histogram
        edges = edges[(edges > whole[0] - 1e-6) & (edges < whole[-1] + 1e-6)]
    seen = np.interp(edges, cell_edges, np.concatenate([[0], np.cumsum(histogram)]))
    excess = seen - np.interp(edges, grid.edges, np.concatenate([[0], np.cumsum(counts)]))
    if excess.size < 3:
        return 0.0
    largest = (excess - np.minimum.accumulate(excess)).max() - max(excess[-1] - excess[0], 0)
    steps = seen[-1] - seen[0]
    allowed = _NOISE_LIMIT * math.sqrt(steps * stride) + 2 * stride + _SURPLUS_SHARE * steps
    # An edge of the coarser bins may cut one of the finer.
    allowed += np.abs(np.diff(finer)).max() / 2 + blur_bins * counts.max()
    return float(largest / allowed)


def snapped(steps: Floats, every: int, share: float) -> Floats:
    """Steps within that share of a multiple of `every` are taken to be that multiple."""
    whole = np.round(steps / every) * every
    return np.where(np.abs(steps - whole) < np.minimum(every / 4, share * steps), whole, steps)


def regular_steps(
    samples: Floats, steps: Floats, starts: list[int], every: int, slack: float
) -> Floats | None:
    """A history's steps as one frame at each multiple of `every` after one of the `starts`.

    None unless all of them lie within `slack` of the `steps` that the counts gave.
    """
    numbers = np.cumsum(np.diff(samples, prepend=-np.inf) > 1)
    ways = ((start // every + numbers) * float(every) for start in starts)
    return next((way for way in ways if np.abs(way - steps).max() <= slack), None)


def usual_gain(samples: Floats) -> float | None:
    """The samples from one frame of a history to the next, whatever is repeated or missing."""
    gains = np.diff(samples)
    gains = np.sort(gains[gains > _REPEAT_SHARE * gains.mean()]) if gains.size else gains
    return float(gains[(gains.size - 1) // 2]) if gains.size else None


def frame_numbers(samples: Floats, first: int) -> Floats:
    """The frames' numbers by their counts: a repeat takes none, and a missing frame takes one."""
    gain = usual_gain(samples) or math.inf
    return np.cumsum([first, *np.round(np.diff(samples) / gain)], dtype=float)


def history_steps(
    numbers: Floats, seen_steps: Floats, first_step: int, every: int | None
) -> Floats:
    """The steps of a job's history, whose frame 1 is at the first multiple after its start.

    `seen_steps` says how far the job was when each frame was first read. That gives the interval
    if `every` does not. It also shows a frame that was written as the job began, since all frames
    then seem to be ahead of the job.
    """
    newest = np.flatnonzero(np.diff(seen_steps, append=math.inf))
    if not every:
        paces = (seen_steps[newest] - first_step) / np.maximum(numbers[newest], 1)
        return first_step + numbers * float(f"{np.median(paces):.2g}")
    steps = (first_step // every + numbers) * every
    lead = float(np.median(steps[newest] - seen_steps[newest])) / every
    return np.asarray(steps - every * (_BUFFERED_SHARE < lead <= 1 + _BUFFERED_SHARE))


def step_of_a_set(
    seen_step: int, rewrites_since: int, first_step: int, every: int | None, after: float
) -> float:
    """Of grids that are rewritten `every` so many steps, by how far their job was when read.

    They are later than the set before them, of step `after`, even if the trajectory lagged behind.
    NaN for a backup that cannot be placed.
    """
    if not every:
        return math.nan if rewrites_since else seen_step
    writes = int(seen_step / every + _BUFFERED_SHARE)
    if writes * every <= after:
        writes = max(writes, math.ceil(seen_step / every - _BUFFERED_SHARE), 1)
    step = (writes - rewrites_since) * every
    return step if step > first_step or not rewrites_since else math.nan


def steps_between(samples: Floats, known_samples: Floats, known_steps: Floats) -> Floats:
    """Steps by interpolation between dated snapshots, for counts that grow at any steady rate."""
    points = [(0.0, 0.0)]
    for count, step in sorted(zip(known_samples.tolist(), known_steps.tolist(), strict=True)):
        if step == points[-1][1] > 0:
            points.pop()  # a `run` that ends between two outputs writes the grids too
        if count > points[-1][0] and step > points[-1][1]:
            points.append((count, step))
    if len(points) == 1:
        return np.zeros_like(samples)
    last, before = np.array(points[-1]), np.array(points[min(1, len(points) - 2)])
    counts, steps = np.array([*points, last + 1e6 * (last - before)]).T
    return np.asarray(np.interp(samples, counts, steps))
