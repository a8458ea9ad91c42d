"""Whole transits of spans of every width, per time block, counted as frames arrive.

Marks stand at the multiples of 1.25 Å, and a span runs from one mark to another. The walker has
made a transit when it is seen beyond one end of a span, and was last seen beyond the other.
"""

from collections.abc import Iterable, Sequence
from copy import copy
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rta_online.arrays import Floats, Ints
from rta_online.compiled import compiled, inlined
from rta_online.residence.path import CELL_WIDTH, Cells, Leg
from rta_online.residence.tally import add_occupancy

CELLS_PER_MARK = 5
MARK_SPACING = CELLS_PER_MARK * CELL_WIDTH
MAX_BLOCKS = 64
# A few lost frames hide few transits, whereas starting afresh loses all that are under way.
_BRIDGED_FRAMES = 10


def span_widths(most: int) -> list[int]:
    """In marks: 2, 4, …, 16, and then four for each doubling."""
    widths, width = [], 2
    while width <= most:
        widths.append(width)
        width += max(2, 1 << max(width.bit_length() - 3, 0))
    return widths


@inlined
def _forget_the_past(state: Ints, widths: Ints, gap: int) -> None:
    """The walker is at `gap`, and it is not known from where it entered the spans around it."""
    for k in range(widths.size):
        state[0, k], state[1, k] = gap + 1 - widths[k], gap + 1


@compiled
def _count_transits(
    step: int,
    stride: int,
    cells: Cells,
    frames: Cells,
    first_cell: int,
    gap_of_cell: Ints,
    ring: int,
    widths: Ints,
    columns: Ints,
    state: Ints,
    counts: NDArray[np.int32],
    first_block: int,
    block_shift: int,
) -> None:
    """`state` holds two thresholds per width, and the walker's gap, which a ring unwraps.

    The walker was last above the spans that begin before the first threshold, and last below
    those that begin at or after the second. Of the spans between them, neither is known.
    """
    place = state[2, 0]
    seen, last_gap = place % ring if ring else place, gap_of_cell[-1]
    for run in range(cells.size):
        gap = gap_of_cell[min(max(cells[run] - first_cell, 0), gap_of_cell.size - 1)]
        if not ring and 2 * abs(gap - seen) > last_gap + 2:
            # No frame moves over half the range: z has wrapped, and comes in from the other end.
            place = seen = -1 if gap < seen else last_gap
            _forget_the_past(state, widths, place)
        if gap != seen:
            place += (gap - seen + ring // 2) % ring - ring // 2 if ring else gap - seen
            seen, block = gap, (step >> block_shift) - first_block
            for k in range(widths.size):
                above, below = state[0, k], state[1, k]
                if place - widths[k] + 1 > above:
                    above = place - widths[k] + 1
                    first, last, below = below, above, max(below, above)
                elif place + 1 < below:
                    below = place + 1
                    first, last, above = below, above, min(below, above)
                else:
                    continue
                for span in range(first, last):
                    counts[block, columns[k] + (span % ring if ring else span)] += 1
                state[0, k], state[1, k] = above, below
        step += frames[run] * stride
    state[2, 0] = place


class TransitTally:
    """`counts[block, span]`, both ways together, and `steps[block, gap]` spent after each mark.

    The spans of `widths[k]` marks have the columns from `columns[k]` on, in the order of their
    lower marks. With `period`, the range over which the colvar wraps, they wrap too. `breaks`
    counts, per block, where the path starts afresh, and `steps_outside` the time below and above
    `cells`. Blocks are aligned to step 0 and double as the run grows, so they depend on the frames
    alone.
    """

    def __init__(self, cells: range, period: tuple[float, float] | None = None) -> None:
        first, last = cells.start // CELLS_PER_MARK + 1, (cells.stop - 1) // CELLS_PER_MARK
        self.cells = cells
        self.marks: Floats = np.arange(first, max(last, first) + 1, dtype=float) * MARK_SPACING
        self.period = period
        marks = self.marks.size
        self.widths = np.array(span_widths(marks if period else marks - 1), dtype=np.int64)
        spans = np.full(self.widths.size, marks) if period else marks - self.widths
        self.columns = np.append(0, np.cumsum(spans))
        gaps = np.arange(cells.start - 1, cells.stop + 1) // CELLS_PER_MARK - first
        gaps = np.clip(gaps, -1, marks - 1)
        self._gap_of_cell = gaps % marks if period else gaps
        self._state = np.zeros((3, max(self.widths.size, 1)), np.int64)
        self.counts = np.zeros((0, self.columns[-1]), np.int32)
        self.steps = np.zeros((0, marks), np.int64)
        self.breaks = np.zeros(0, np.int64)
        self.steps_outside = np.zeros(2, np.int64)
        self.first_step = self.block_shift = self._stride = 0
        self._last_step = -1

    @property
    def first_block(self) -> int:
        return self.first_step >> self.block_shift

    def copy(self) -> "TransitTally":
        twin = copy(self)
        for name in ("_state", "counts", "steps", "breaks", "steps_outside"):
            setattr(twin, name, getattr(self, name).copy())
        return twin

    def to_arrays(self) -> list[NDArray[Any]]:
        """All that `restore` needs. This is part of the database format."""
        place = np.array([self.first_step, self.block_shift, self._stride, self._last_step])
        return [place, self._state, self.counts, self.steps, self.breaks, self.steps_outside]

    def restore(self, arrays: Sequence[NDArray[Any]]) -> None:
        """Take on the state that `to_arrays` gave, whose arrays may have been flattened."""
        place, state, counts, steps, breaks, outside = (array.astype(np.int64) for array in arrays)
        self.first_step, self.block_shift, self._stride, self._last_step = place.tolist()
        self._state, self.breaks, self.steps_outside = state.reshape(3, -1), breaks, outside
        self.counts = counts.astype(np.int32).reshape(breaks.size, self.columns[-1])
        self.steps = steps.reshape(breaks.size, self.marks.size)

    def add(self, leg: Leg) -> None:
        is_first = not self.breaks.size
        if is_first:
            self.first_step = leg.first_step
        self._make_room(leg.last_step)
        missing = leg.first_step - self._last_step
        if is_first or leg.after_jump or missing > _BRIDGED_FRAMES * max(self._stride, leg.stride):
            self._start_afresh(leg)
        path = (leg.cells, leg.frames, self.cells.start - 1, self._gap_of_cell)
        blocks = (self.first_block, self.block_shift)
        ring = self.marks.size if self.period else 0
        _count_transits(
            leg.first_step,
            leg.stride,
            *path,
            ring,
            self.widths,
            self.columns,
            self._state,
            self.counts,
            *blocks,
        )
        self._stride = leg.stride or self._stride
        weight = self._stride or 1
        add_occupancy(leg.first_step, leg.stride, weight, *path, self.steps, *blocks)
        for side, outside in enumerate(
            (leg.cells < self.cells.start, leg.cells >= self.cells.stop)
        ):
            self.steps_outside[side] += weight * int(leg.frames[outside].sum())
        self._last_step = leg.last_step

    def _start_afresh(self, leg: Leg) -> None:
        index = np.clip(int(leg.cells[0]) - self.cells.start + 1, 0, self._gap_of_cell.size - 1)
        gap = self._gap_of_cell[index]
        self._state[2] = gap
        _forget_the_past(self._state, self.widths, gap)
        self.breaks[(leg.first_step >> self.block_shift) - self.first_block] += 1

    def _make_room(self, last_step: int) -> None:
        shift = self.block_shift
        while (last_step >> shift) - (self.first_step >> shift) >= MAX_BLOCKS:
            shift += 1
        needed = (last_step >> shift) - (self.first_step >> shift) + 1
        if (shift, needed) == (self.block_shift, self.breaks.size):
            return
        rows = (self.first_block + np.arange(self.breaks.size)) >> (shift - self.block_shift)
        for name in ("counts", "steps", "breaks"):
            old = getattr(self, name)
            new = np.zeros((needed, *old.shape[1:]), old.dtype)
            if shift == self.block_shift:
                new[: len(old)] = old
            elif len(old):
                starts = np.flatnonzero(np.diff(rows, prepend=-1))
                new[: starts.size] = np.add.reduceat(old, starts)
            setattr(self, name, new)
        self.block_shift = shift


def transits_of(
    legs: Iterable[Leg], cells: range, period: tuple[float, float] | None = None
) -> TransitTally:
    tally = TransitTally(cells, period)
    for leg in legs:
        tally.add(leg)
    return tally
