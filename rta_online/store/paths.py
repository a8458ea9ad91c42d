"""The cell paths, with exact values of z at the round steps where jobs restart."""

import math
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sqlalchemy as sa
from numpy.typing import NDArray

from rta_online.arrays import Floats, Ints
from rta_online.residence.path import Leg, differences, joined
from rta_online.store import schema
from rta_online.store.database import Database
from rta_online.store.packing import pack, unpack
from rta_online.store.records import NO_END, StepRange

EXACT_Z_EVERY_STEPS = 500
_SMALL_RUNS, _FULL_RUNS, _FULL_FRAMES = 1 << 11, 1 << 14, 1 << 24
_FIRST_FETCH, _LARGEST_FETCH = 2, 256


_LEG = schema.legs.c
_STEP = sa.bindparam("step", type_=sa.Integer)
_OF_THE_TRACK = schema.legs.select().where(_LEG.track_id == sa.bindparam("track"))
_LAST_BY = _OF_THE_TRACK.where(_LEG.first_step <= _STEP).order_by(_LEG.first_step.desc()).limit(1)
# The index finds the row that holds a step only by where that row begins.
_BEGINNING = _LAST_BY.with_only_columns(_LEG.first_step).correlate(None).scalar_subquery()
_FROM = (
    _OF_THE_TRACK.where(
        _LEG.last_step >= _STEP, _LEG.first_step >= sa.func.coalesce(_BEGINNING, -1)
    )
    .order_by(_LEG.first_step)
    .limit(sa.bindparam("count"))
)


@dataclass(frozen=True)
class Frame:
    step: int
    cell: int
    z: float | None


@dataclass(frozen=True)
class StoredLeg:
    """A leg with its exact values of z, and their steps."""

    leg: Leg
    steps: Ints
    z: NDArray[np.float32]

    @classmethod
    def of(cls, leg: Leg, z: Floats) -> "StoredLeg":
        # Solves first_step + stride · i ≡ 0, modulo the spacing of the exact values.
        common = math.gcd(leg.stride, EXACT_Z_EVERY_STEPS)
        period, first = EXACT_Z_EVERY_STEPS // common, z.size
        if leg.first_step % common == 0:
            first = -(leg.first_step // common) * pow(leg.stride // common, -1, period) % period
        hits = np.arange(first, z.size, period)
        return cls(leg, leg.first_step + leg.stride * hits, z[hits].astype(np.float32))

    def split(self) -> Iterator["StoredLeg"]:
        for leg in self.leg.split(_FULL_RUNS):
            begin, end = np.searchsorted(self.steps, [leg.first_step, leg.last_step + 1])
            yield StoredLeg(leg, self.steps[begin:end], self.z[begin:end])


def append(database: Database, track_id: int, new: Sequence[StoredLeg]) -> None:
    """Add legs to a track, merged into rows that are neither tiny nor huge."""
    new = [
        part
        for item in new
        for part in (item.split() if item.leg.cells.size > _FULL_RUNS else [item])
    ]
    last = _last_by(database, track_id, NO_END)
    small = last is not None and last.leg.cells.size < _SMALL_RUNS and new[0].leg.extends(last.leg)
    groups: list[list[StoredLeg]] = []
    runs = frames = 0
    for item in [last, *new] if last and small else new:
        if (
            not groups
            or runs >= _FULL_RUNS
            or frames > _FULL_FRAMES
            or not item.leg.extends(groups[-1][-1].leg)
        ):
            groups.append([])
            runs = frames = 0
        groups[-1].append(item)
        runs, frames = runs + item.leg.cells.size, frames + item.leg.frame_count
    for group in groups:
        database.put(schema.legs, **_row(track_id, group))


def frame_by(database: Database, track_id: int, step: int) -> Frame | None:
    """The track's last frame that is not after the step."""
    found = _last_by(database, track_id, step)
    leg = found and found.leg.between(0, step)
    if not found or not leg:
        return None
    exact = found.z[found.steps == leg.last_step]
    return Frame(leg.last_step, int(leg.cells[-1]), float(exact[0]) if exact.size else None)


def read_legs(database: Database, pieces: Sequence[StepRange], from_step: int = 0) -> Iterator[Leg]:
    """A few rows per query, so that no reader keeps the writer waiting."""
    for piece in pieces[bisect_left(pieces, from_step, key=_end_of) :]:
        jump = piece.after_jump and from_step <= piece.first_step
        first_step = max(from_step, piece.first_step)
        for leg in _between(database, piece.track_id, first_step, _end_of(piece)):
            yield replace(leg, after_jump=True) if jump else leg
            jump = False


def goes_on_from(pieces: Sequence[StepRange], before: Sequence[StepRange]) -> bool:
    """Whether the pieces only add later frames to those before. All must have an end."""
    if not 0 < len(before) <= len(pieces):
        return False
    old, new = before[-1], pieces[len(before) - 1]
    return (
        tuple(before[:-1]) == tuple(pieces[: len(before) - 1])
        and replace(old, last_step=new.last_step) == new
        and (old.last_step or 0) <= (new.last_step or 0)
    )


def _between(database: Database, track_id: int, step: int, last_step: int) -> Iterator[Leg]:
    count = _FIRST_FETCH
    while step <= last_step:
        rows = database.select(_FROM, track=track_id, step=int(step), count=count)
        for row in rows:
            if row.first_step > last_step:
                return
            if part := _leg(row).between(step, last_step):
                yield part
        if len(rows) < count:
            return
        step, count = rows[-1].last_step + 1, min(4 * count, _LARGEST_FETCH)


def _end_of(piece: StepRange) -> int:
    return NO_END if piece.last_step is None else piece.last_step


def _last_by(database: Database, track_id: int, step: int) -> StoredLeg | None:
    if not (rows := database.select(_LAST_BY, track=track_id, step=int(step))):
        return None
    advances, z = unpack(rows[0].landmarks)
    steps = rows[0].first_step + advances.cumsum(dtype=np.int64)
    return StoredLeg(_leg(rows[0]), steps, z)


def _leg(row: sa.Row[Any]) -> Leg:
    first_cell, moves, frames, *jump = unpack(row.path)
    cells = moves.cumsum(dtype=np.int32)
    cells += int(first_cell[0])
    return Leg(row.first_step, row.stride, cells, frames.astype(np.int32), after_jump=bool(jump))


def _row(track_id: int, group: list[StoredLeg]) -> dict[str, object]:
    leg = joined([item.leg for item in group])
    steps = np.concatenate([item.steps for item in group])
    moves = differences(leg.cells, leg.cells[0])
    # A fourth, empty array marks a leg that follows a jump.
    jump = [moves[:0]] if leg.after_jump else []
    return {
        "track_id": track_id,
        "first_step": leg.first_step,
        "last_step": leg.last_step,
        "stride": leg.stride,
        "path": pack(leg.cells[:1], moves, leg.frames, *jump),
        "landmarks": pack(
            differences(steps, leg.first_step), np.concatenate([item.z for item in group])
        ),
    }
