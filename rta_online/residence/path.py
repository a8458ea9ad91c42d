"""The cell path: z in 0.25 Å cells, run-length encoded.

It holds the exact visits of every interval whose edges lie on that grid, for any start.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rta_online.arrays import Bools, Floats, Ints, as_floats
from rta_online.compiled import compiled
from rta_online.errors import InputError

CELL_WIDTH = 0.25
LARGEST_Z = 1e8
# A step that is repeated with z farther off than this, in Å, is a jump, and not rounding.
SAME_Z = 0.01
_SKIPPED_AT_ONCE = 4096
_BATCH = 512
_U = np.uint64
# Times a power of two, a de Bruijn sequence has other top six bits for each exponent.
_DE_BRUIJN = _U(0x03F79D71B4CB0A89)
_BIT_AT = np.argsort([(int(_DE_BRUIJN) << bit) % (1 << 64) >> 58 for bit in range(64)])
Cells = NDArray[np.int32]


def cell_of(z: float) -> int:
    return int(np.floor(z / CELL_WIDTH))


def cells_covering(lower: float, upper: float) -> range:
    return range(cell_of(lower), -cell_of(-upper))


def differences(values: NDArray[Any], before: int) -> NDArray[Any]:
    """As `np.diff(values, prepend=before)`, in a fifth of its time on short arrays."""
    changes = values.copy()
    changes[1:] -= values[:-1]
    changes[:1] -= before
    return changes


@dataclass(frozen=True)
class Leg:
    """Evenly spaced frames: `frames[i]` of them in `cells[i]`, and so on.

    `stride` is in steps, and 0 for a lone frame. `after_jump` ends the visits before this leg.
    """

    first_step: int
    stride: int
    cells: Cells
    frames: Cells
    after_jump: bool = False

    @cached_property
    def frame_count(self) -> int:
        return int(self.frames.sum())

    @cached_property
    def _run_ends(self) -> Ints:
        return self.frames.cumsum(dtype=np.int64)

    @property
    def last_step(self) -> int:
        return self.first_step + (self.frame_count - 1) * self.stride

    def follows(self, last_step: int, stride: int) -> bool:
        """Whether no frame is missing since a leg that ended so."""
        return not self.after_jump and self.first_step - last_step <= max(stride, self.stride)

    def between(self, first_step: int, last_step: int) -> "Leg | None":
        """The frames from `first_step` to `last_step` inclusive, if there are any."""
        if first_step <= self.first_step and self.last_step <= last_step:
            return self
        stride = self.stride or 1
        begin = max(0, -((self.first_step - first_step) // stride))
        end = min(self.frame_count, (last_step - self.first_step) // stride + 1)
        if begin >= end:
            return None
        ends = self._run_ends
        low, high = ends.searchsorted((begin, end - 1), side="right")
        frames = differences(np.minimum(ends[low : high + 1], end), begin).astype(np.int32)
        return Leg(
            self.first_step + begin * stride,
            self.stride,
            self.cells[low : high + 1],
            frames,
            self.after_jump and begin == 0,
        )

    def split(self, most_runs: int) -> Iterator["Leg"]:
        step = self.first_step
        for at in range(0, self.cells.size, most_runs):
            part = slice(at, at + most_runs)
            leg = Leg(
                step, self.stride, self.cells[part], self.frames[part], self.after_jump and not at
            )
            step = leg.last_step + self.stride
            yield leg

    def extends(self, previous: "Leg") -> bool:
        """Whether this leg goes on with the same spacing, so that the two can be one."""
        return (
            not self.after_jump
            and previous.stride in (0, self.stride)
            and self.first_step - previous.last_step == self.stride
        )


def joined(legs: list[Leg]) -> Leg:
    """One leg from several, each of which extends the one before."""
    if len(legs) == 1:
        return legs[0]
    cells = np.concatenate([leg.cells for leg in legs])
    starts = np.flatnonzero(differences(cells, cells[0] - 1))
    frames = np.add.reduceat(np.concatenate([leg.frames for leg in legs]), starts, dtype=np.int32)
    return replace(legs[0], stride=legs[-1].stride, cells=cells[starts], frames=frames)


@compiled
def _cells_of_even_rows(
    steps: Ints, z: Floats, scale: float, first_step: int, stride: int, cells: Cells
) -> int:
    """Returns how many rows come before the first that is unusable, or off the stride."""
    faults = 0
    for row in range(_U(steps.size)):  # with no early exit, it becomes vector instructions
        position = z[_U(row)] * scale
        usable = abs(position) < LARGEST_Z
        faults += (steps[_U(row)] != first_step + np.int64(row) * stride) | (not usable)
        cells[_U(row)] = np.int32(np.floor((position if usable else 0.0) / CELL_WIDTH))
    sound = 0 if faults else steps.size
    while sound < steps.size and (
        steps[sound] == first_step + sound * stride and abs(z[sound] * scale) < LARGEST_Z
    ):
        sound += 1
    return sound


@compiled
def _encode_even_rows(
    steps: Ints, z: Floats, scale: float, stride: int, runs_out: Cells, batch: Cells
) -> tuple[int, int]:
    """Encode rows while they are usable and `stride` apart. Returns the rows and runs made.

    `runs_out` takes each run's cell, over its frames.
    """
    cells, frames = runs_out[0], runs_out[1]
    runs, rows, begun, count = _U(0), 0, 0, _BATCH
    cells[0] = batch[_BATCH] = np.int32(np.floor(z[0] * scale / CELL_WIDTH))
    while count == _BATCH:
        stop, step = rows + _BATCH, steps[0] + rows * stride
        batch[0] = batch[_BATCH]  # the cell before this batch's
        count = _cells_of_even_rows(steps[rows:stop], z[rows:stop], scale, step, stride, batch[1:])
        # Cells change too irregularly for a branch per row, so each change becomes a bit.
        for begin in range(0, count, 64):
            changes = _U(0)
            for bit in range(_U(64)):
                at = _U(begin) + _U(bit)
                changes |= _U(batch[at + _U(1)] != batch[at]) << _U(bit)
            while changes:
                lowest = changes & (~changes + _U(1))
                row = begin + _BIT_AT[lowest * _DE_BRUIJN >> _U(58)]
                if row >= count:
                    break
                frames[runs], begun = rows + row - begun, rows + row
                runs, changes = runs + _U(1), changes ^ lowest
                cells[runs] = batch[_U(row + 1)]
        rows += count
    frames[runs] = rows - begun
    return rows, int(runs) + 1


@dataclass(frozen=True)
class Encoded:
    """A leg with its z as it was given. `restarts` says that it takes back earlier steps."""

    leg: Leg
    z: Floats
    restarts: bool


@dataclass
class PathEncoder:
    """Cuts one column's rows into legs. Its fields are all it carries between calls.

    A new stride is believed once it has been seen twice in a row; until then frames stand alone.
    A step that is repeated with another z, as by a cloned walker, counts once, before the jump.
    """

    scale: float = 1.0
    last_step: int | None = None
    last_cell: int = 0
    stride: int = 0
    last_advance: int = 0
    after_damage: bool = False
    last_z: float | None = None
    after_jump: bool = False

    def encode(self, steps: Ints, z: Floats, after_damage: Bools) -> Iterator[Encoded]:
        room, batch = np.empty((2, steps.size), np.int32), np.zeros(_BATCH + 1, np.int32)
        row = 0
        while row < steps.size:
            if not abs(float(z[row]) * self.scale) < LARGEST_Z:
                ahead = np.abs(z[row : row + _SKIPPED_AT_ONCE]) < LARGEST_Z / self.scale
                row += max(1, int(ahead.argmax())) if ahead.any() else ahead.size
                self.after_damage = True
                continue
            step = int(steps[row])
            damaged, self.after_damage = self.after_damage or bool(after_damage[row]), False
            advance = -1 if self.last_step is None else step - self.last_step
            if advance == 0 and self._passes_over(float(z[row]) * self.scale):
                row += 1
                continue
            if advance > 0 and not damaged and (not self.stride or advance == self.last_advance):
                self.stride = advance
            self.last_advance = 0 if damaged else advance
            stride = self.stride if advance == self.stride else 0
            stop = steps.size if stride else row + 1
            count, runs = _encode_even_rows(
                steps[row:stop], z[row:stop], self.scale, stride, room, batch
            )
            cells, frames = room[:, :runs].copy()
            leg = Leg(step, stride, cells, frames, self.after_jump and advance > 0)
            self.last_z, self.after_jump = float(z[row + count - 1]) * self.scale, False
            self.last_step, self.last_cell = int(steps[row + count - 1]), int(cells[-1])
            yield Encoded(leg, z[row : row + count], restarts=advance <= 0)
            row += count

    def _passes_over(self, z: float) -> bool:
        """Whether a repeated step adds no frame. One rounded into another cell is a restart."""
        cells_apart = abs(cell_of(z) - self.last_cell)
        jumps = cells_apart > 1 if self.last_z is None else abs(z - self.last_z) > SAME_Z
        self.after_jump |= jumps
        return self.after_jump or not cells_apart


def path_of(z: ArrayLike) -> list[Leg]:
    """The path of evenly spaced frames, numbered from step 0. NaN marks a missing frame."""
    values = np.ascontiguousarray(as_floats(z))
    if values.ndim != 1 or not np.isfinite(values).any():
        raise InputError("z must be a one-dimensional array with at least one finite value")
    steps = np.arange(values.size, dtype=np.int64)
    encoder = PathEncoder(stride=1)
    return [item.leg for item in encoder.encode(steps, values, np.zeros(values.size, bool))]
