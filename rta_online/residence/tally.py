"""Residence statistics per interval and time block, updated as frames arrive.

A visit is booked whole in the block where its exit is seen. Until then it is carried.
"""

import copy
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rta_online.arrays import Bools, Floats, Ints
from rta_online.compiled import compiled, inlined
from rta_online.residence.intervals import Intervals
from rta_online.residence.path import Cells, Leg

# Sums over frames, with T the exit time in steps. CORE frames lie outside the edge margin, and
# U is their squared distance from the centre.
FRAMES, TIME, TIME_SQUARED, CORE, U, U_SQUARED, CORE_TIME, U_TIME, EXITS = range(9)
SUMS = 9
# An open visit has the same sums of the time since it began, and that step in place of EXITS.
_ENTRY = EXITS

MAX_BLOCKS = 128
MIN_PRODUCTION_BLOCKS = 16

LegsFrom = Callable[[int], Iterable[Leg]]


@inlined
def _book(visits: Floats, sums: Floats, block: int, interval: int, exit_step: int) -> None:
    length = exit_step - visits[interval, _ENTRY]
    frames, elapsed = visits[interval, FRAMES], visits[interval, TIME]
    sums[block, interval, FRAMES] += frames
    sums[block, interval, TIME] += frames * length - elapsed
    sums[block, interval, TIME_SQUARED] += (
        length * (frames * length - 2 * elapsed) + visits[interval, TIME_SQUARED]
    )
    sums[block, interval, CORE] += visits[interval, CORE]
    sums[block, interval, U] += visits[interval, U]
    sums[block, interval, U_SQUARED] += visits[interval, U_SQUARED]
    sums[block, interval, CORE_TIME] += (
        visits[interval, CORE] * length - visits[interval, CORE_TIME]
    )
    sums[block, interval, U_TIME] += visits[interval, U] * length - visits[interval, U_TIME]
    sums[block, interval, EXITS] += 1
    for column in range(SUMS):
        visits[interval, column] = 0


@compiled
def _add_leg(
    step: int,
    stride: int,
    cells: Cells,
    frames: Cells,
    first_cell: int,
    starts: Ints,
    members: Ints,
    offsets_squared: Floats,
    visits: Floats,
    sums: Floats,
    first_block: int,
    block_shift: int,
    scratch: Ints,
) -> None:
    was_inside, seen_in_run = scratch[0], scratch[1]
    previous_begin = previous_end = 0
    for index in range(visits.shape[0]):
        seen_in_run[index] = -1
        if visits[index, FRAMES]:
            was_inside[previous_end] = index
            previous_end += 1
    for run in range(cells.size):
        index, count = cells[run] - first_cell, float(frames[run])
        begin = end = 0
        if 0 <= index < starts.size - 1:
            begin, end = starts[index], starts[index + 1]
        mean_lead = stride * (count - 1) / 2
        spread = float(stride) * stride * count * (count * count - 1) / 12
        for entry in range(begin, end):
            interval = np.uint64(members[np.uint64(entry)])
            seen_in_run[interval] = run
            if visits[interval, FRAMES] == 0:
                visits[interval, _ENTRY] = step
            mean_elapsed = step - visits[interval, _ENTRY] + mean_lead
            elapsed = count * mean_elapsed
            visits[interval, FRAMES] += count
            visits[interval, TIME] += elapsed
            visits[interval, TIME_SQUARED] += elapsed * mean_elapsed + spread
            squared = offsets_squared[np.uint64(entry)]
            if squared >= 0:
                visits[interval, CORE] += count
                visits[interval, U] += count * squared
                visits[interval, U_SQUARED] += count * squared * squared
                visits[interval, CORE_TIME] += elapsed
                visits[interval, U_TIME] += elapsed * squared
        for entry in range(previous_begin, previous_end):
            left = was_inside[np.uint64(entry)] if run == 0 else members[np.uint64(entry)]
            if seen_in_run[np.uint64(left)] != run:
                _book(visits, sums, (step >> block_shift) - first_block, left, step)
        previous_begin, previous_end = begin, end
        step += frames[run] * stride


@compiled
def add_occupancy(
    step: int,
    stride: int,
    weight: int,
    cells: Cells,
    frames: Cells,
    first_cell: int,
    column_of_cell: Ints,
    occupancy: NDArray[Any],
    first_block: int,
    block_shift: int,
) -> None:
    """Add `weight` steps for each frame. The ends of `column_of_cell` serve the cells beyond."""
    for run in range(cells.size):
        index = column_of_cell[min(max(cells[run] - first_cell, 0), column_of_cell.size - 1)]
        left = int(frames[run])
        while left > 0:
            block, count = step >> block_shift, left
            if (step + (left - 1) * stride) >> block_shift != block:
                count = (((block + 1) << block_shift) - step + stride - 1) // stride
            occupancy[block - first_block, index] += count * weight
            step += count * stride
            left -= count


@dataclass
class Position:
    """How far a tally has come. Open visits were given up at the `gaps` and the `jumps`."""

    first_step: int = 0
    last_step: int = -1
    stride: int = 0
    frames: int = 0
    block_shift: int = 0
    gaps: int = 0
    first_gap: tuple[int, int] | None = None
    strides: list[int] = field(default_factory=list)
    jumps: int = 0


class Tally:
    """`sums[block, interval]` and `occupancy[block, cell]`, in blocks of 2**block_shift steps.

    Blocks are aligned to step 0 and double whenever they would outnumber `max_blocks`, so they
    depend on the frames alone. Occupancy is in steps, over `cells`; its last column is the rest.
    """

    def __init__(
        self, intervals: Intervals, cells: range, block_shift: int = 0, max_blocks: int = MAX_BLOCKS
    ) -> None:
        self.intervals = intervals
        self.cells = cells
        self.max_blocks = max_blocks
        self.position = Position(block_shift=block_shift)
        self.visits = np.zeros((len(intervals), SUMS))
        self.sums = np.zeros((0, len(intervals), SUMS))
        self.occupancy = np.zeros((0, len(cells) + 1))

    @property
    def first_block(self) -> int:
        return self.position.first_step >> self.position.block_shift

    @property
    def size_bytes(self) -> int:
        return self.sums.nbytes + self.occupancy.nbytes + self.visits.nbytes

    def block_edges(self) -> Floats:
        """The steps at which blocks begin and end, within the frames seen."""
        at = self.position
        edges = (self.first_block + np.arange(len(self.sums) + 1)) * float(1 << at.block_shift)
        return np.clip(edges, at.first_step, at.last_step)

    def copy(self) -> "Tally":
        twin, at = Tally(self.intervals, self.cells, 0, self.max_blocks), self.position
        twin.position, twin.visits = replace(at, strides=list(at.strides)), self.visits.copy()
        twin.sums, twin.occupancy = self.sums.copy(), self.occupancy.copy()
        return twin

    def without(self, stretches: Sequence[tuple[int, int]], strides: list[int]) -> "Tally":
        """The blocks outside these stretches of steps, whose frames are `strides` apart."""
        rest, kept = copy.copy(self), clear_of(self.block_edges(), stretches)
        rest.position = replace(self.position, strides=strides)
        rest.sums, rest.occupancy = self.sums[kept], self.occupancy[kept]
        return rest

    def add(self, leg: Leg) -> None:
        at, members = self.position, self.intervals.membership
        if at.frames == 0:
            at.first_step = leg.first_step
        elif leg.after_jump:
            self.visits[:] = 0
            at.jumps += 1
        elif not leg.follows(at.last_step, at.stride):
            self.visits[:] = 0
            at.gaps += 1
            at.first_gap = at.first_gap or (at.last_step, leg.first_step)
        self._make_room(leg.last_step)
        blocks = (self.first_block, at.block_shift)
        _add_leg(
            leg.first_step,
            leg.stride,
            leg.cells,
            leg.frames,
            members.first_cell,
            members.starts,
            members.intervals,
            members.offsets_squared,
            self.visits,
            self.sums,
            *blocks,
            np.empty((2, len(self.visits)), np.int64),
        )
        weight = leg.stride or at.stride or 1
        add_occupancy(
            leg.first_step,
            leg.stride,
            weight,
            leg.cells,
            leg.frames,
            self.cells.start - 1,
            np.arange(-1, len(self.cells) + 1) % (len(self.cells) + 1),
            self.occupancy,
            *blocks,
        )
        at.last_step, at.stride = leg.last_step, leg.stride
        at.frames += leg.frame_count
        if leg.stride and leg.stride not in at.strides and len(at.strides) < 8:
            at.strides.append(leg.stride)

    def coarsen_to(self, block_shift: int) -> None:
        while self.position.block_shift < block_shift:
            odd_start = self.first_block % 2
            self.sums = _merged_in_pairs(self.sums, odd_start)
            self.occupancy = _merged_in_pairs(self.occupancy, odd_start)
            self.position.block_shift += 1

    def _make_room(self, last_step: int) -> None:
        at = self.position
        while (last_step >> at.block_shift) - self.first_block >= self.max_blocks:
            self.coarsen_to(at.block_shift + 1)
        missing = (last_step >> at.block_shift) - self.first_block + 1 - len(self.sums)
        if missing > 0:
            self.sums = _padded(self.sums, 0, missing)
            self.occupancy = _padded(self.occupancy, 0, missing)

    def shift_since(self, start_step: int) -> int:
        """The block size for the frames from `start_step` on."""
        at = self.position
        span = max(at.last_step - max(start_step, at.first_step), 0)
        return min(at.block_shift, max((span // MIN_PRODUCTION_BLOCKS).bit_length() - 1, 0))

    def since(self, start_step: int, legs_from: LegsFrom) -> "Tally":
        """The tally of the frames from `start_step` on.

        Only the path up to the end of the visits under way at the start is read again, unless
        so little follows the start that finer blocks are needed.
        """
        at = self.position
        if start_step <= at.first_step:
            return self
        shift = self.shift_since(start_step)
        head = Tally(self.intervals, self.cells, shift, self.max_blocks)
        for leg in legs_from(start_step):
            first = max(leg.first_step, start_step)
            if shift < at.block_shift:
                if part := leg.between(first, leg.last_step):
                    head.add(part)
                continue
            for block in range(first >> shift, (leg.last_step >> shift) + 1):
                if head._is_past_the_start(block):
                    return head._continued_by(self)
                if part := leg.between(max(block << shift, start_step), ((block + 1) << shift) - 1):
                    head.add(part)
        return head

    def _is_past_the_start(self, next_block: int) -> bool:
        at = self.position
        under_way = (self.visits[:, FRAMES] > 0) & (self.visits[:, _ENTRY] == at.first_step)
        return at.frames > 0 and next_block > at.last_step >> at.block_shift and not under_way.any()

    def _continued_by(self, whole: "Tally") -> "Tally":
        cut = self.first_block + len(self.sums) - whole.first_block
        self.sums = np.concatenate([self.sums, whole.sums[cut:]])
        self.occupancy = np.concatenate([self.occupancy, whole.occupancy[cut:]])
        at, end = self.position, whole.position
        at.last_step, at.stride, at.strides = end.last_step, end.stride, end.strides
        return self


def clear_of(block_edges: Floats, stretches: Sequence[tuple[int, int]]) -> Bools:
    """Which blocks hold no step of any of the stretches."""
    clear = np.ones(block_edges.size - 1, bool)
    for first_step, last_step in stretches:
        clear &= (block_edges[1:] <= first_step) | (block_edges[:-1] > last_step)
    return clear


def tally_of(
    legs: Iterable[Leg],
    intervals: Intervals,
    cells: range,
    block_shift: int = 0,
    max_blocks: int = MAX_BLOCKS,
) -> Tally:
    tally = Tally(intervals, cells, block_shift, max_blocks)
    for leg in legs:
        tally.add(leg)
    return tally


def _padded(blocks: Floats, before: int, after: int) -> Floats:
    padded = np.zeros((before + len(blocks) + after, *blocks.shape[1:]))
    padded[before : before + len(blocks)] = blocks
    return padded


def _merged_in_pairs(blocks: Floats, odd_start: int) -> Floats:
    if not len(blocks):
        return blocks
    even = _padded(blocks, odd_start, (len(blocks) + odd_start) % 2)
    return even[0::2] + even[1::2]
