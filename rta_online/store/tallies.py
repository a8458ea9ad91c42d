"""A run's frames as the science sees them: its path, and the tallies that are kept up with it.

Tallies can always be rebuilt from the path, so they are stored only once that would take longer
than loading them. In memory they are packed too, since a thousand plain ones would take 500 MB.
"""

import threading
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from cachetools import LRUCache

from rta_online.residence.intervals import Intervals
from rta_online.residence.path import Leg
from rta_online.residence.tally import Position, Tally
from rta_online.residence.transits import TransitTally
from rta_online.serial import from_json, to_json
from rta_online.store import schema
from rta_online.store.database import Database
from rta_online.store.packing import pack, unpack
from rta_online.store.paths import goes_on_from, read_legs
from rta_online.store.records import StepRange, TallyRecord

# Work is counted in changes of cell, and a leg costs about as much as this many.
_WORK_PER_LEG = 2000
_WORK_WORTH_STORING = 100_000
_MOST_PLAIN_BYTES = 48 << 20

Pieces = tuple[StepRange, ...]


@dataclass(frozen=True)
class _Tallied:
    """The tally of the `pieces` from `step` on. A run's own has its transits too."""

    pieces: Pieces
    step: int
    tally: Tally
    transits: TransitTally | None = None


class TallyCache:
    """The plain tallies that were used last, for all runs and threads."""

    def __init__(self, most_bytes: int = _MOST_PLAIN_BYTES) -> None:
        self._lock = threading.Lock()
        self._entries: LRUCache[Hashable, _Tallied] = LRUCache(most_bytes, getsizeof=_size_bytes)

    def get(self, key: Hashable) -> _Tallied | None:
        with self._lock:
            return self._entries.get(key)

    def put(self, key: Hashable, entry: _Tallied) -> None:
        if _size_bytes(entry) <= self._entries.maxsize:
            with self._lock:
                self._entries[key] = entry


@dataclass(frozen=True, eq=False)
class StoredFrames:
    """A run's `Frames`. They never change, so any thread may read them."""

    database: Database
    cache: TallyCache
    run_id: str
    record: TallyRecord
    packed: bytes
    unsaved_work: int = 0

    @classmethod
    def load(
        cls, database: Database, cache: TallyCache, run_id: str, intervals: Intervals, cells: range
    ) -> "StoredFrames":
        """As far as their tallies were stored. Without any in this layout, there are no frames."""
        query = schema.tallies.select().where(schema.tallies.c.run_id == run_id)
        for row in database.select(query):
            stored = from_json(TallyRecord, row.record)
            if (stored.intervals, range(*stored.cells)) == (intervals, cells):
                return cls(database, cache, run_id, replace(stored, intervals=intervals), row.sums)
        record = TallyRecord(intervals, (cells.start, cells.stop), Position(), ())
        return cls(database, cache, run_id, record, b"")

    @property
    def layout(self) -> tuple[Intervals, range]:
        return self.record.intervals, range(*self.record.cells)

    @property
    def position(self) -> Position:
        return self.record.position

    @property
    def jumps_between_jobs(self) -> int:
        return sum(piece.after_jump for piece in self.record.pieces)

    @property
    def tally(self) -> Tally:
        return self._unpacked()[0]

    @property
    def transits(self) -> TransitTally:
        return self._unpacked()[1]

    def legs(self, from_step: int = 0) -> Iterator[Leg]:
        return read_legs(self.database, self.record.pieces, from_step)

    def brought_up_to(self, pieces: Pieces) -> "StoredFrames":
        """The frames of these pieces. If the run has only grown, its tallies go on."""
        if pieces == self.record.pieces:
            return self
        # Whether a lone last frame follows the one before is known only with the next.
        if self.position.stride and goes_on_from(pieces, self.record.pieces):
            tally, transits, work = self.tally.copy(), self.transits.copy(), self.unsaved_work
        else:
            (tally, transits), work = _empty(*self.layout), 0
        new_legs = read_legs(self.database, pieces, tally.position.last_step + 1)
        for count, leg in enumerate(new_legs):
            tally.add(leg)
            transits.add(leg)
            work += leg.cells.size + (_WORK_PER_LEG if count else 0)
        record = replace(self.record, position=tally.position, pieces=pieces)
        packed = _pack(tally, transits)
        self.cache.put((self.run_id, self.layout), _Tallied(pieces, 0, tally, transits))
        if work >= _WORK_WORTH_STORING:
            self.database.put(
                schema.tallies, run_id=self.run_id, record=to_json(record), sums=packed
            )
            work = 0
        return replace(self, record=record, packed=packed, unsaved_work=work)

    def tally_since(self, step: int, intervals: Intervals, cells: range) -> Tally:
        """One for another width, or a late start, is kept too, and goes on from where it was."""
        whole, pieces = self.tally, self.record.pieces
        shift = whole.shift_since(step)
        if (intervals, cells) == self.layout and shift == whole.position.block_shift:
            return whole.since(step, self.legs)
        key = (self.run_id, intervals, cells)
        known = self.cache.get(key)
        if known is None or not _can_go_on(known, step, pieces, whole):
            known = _Tallied((), step, Tally(intervals, cells, shift))
        if known.pieces != pieces:
            tally = known.tally.copy()
            tally.coarsen_to(shift)
            for leg in self.legs(max(known.step, tally.position.last_step + 1)):
                tally.add(leg)
            known = _Tallied(pieces, known.step, tally)
            self.cache.put(key, known)
        return known.tally.since(step, self.legs) if step > known.step else known.tally

    def _unpacked(self) -> tuple[Tally, TransitTally]:
        known = self.cache.get((self.run_id, self.layout))
        if known and known.transits and known.pieces == self.record.pieces:
            return known.tally, known.transits
        tally, transits = _empty(*self.layout)
        if self.packed:
            tally.position = self.position
            _unpack_into(tally, transits, self.packed)
        self.cache.put((self.run_id, self.layout), _Tallied(self.record.pieces, 0, tally, transits))
        return tally, transits


def _can_go_on(known: _Tallied, step: int, pieces: Pieces, whole: Tally) -> bool:
    """Not after a rewind, nor for an earlier start, nor for one that needs finer blocks."""
    shift = whole.shift_since(step)
    return (
        known.step <= step
        and known.tally.position.stride > 0
        and known.tally.position.block_shift <= shift == whole.shift_since(known.step)
        and goes_on_from(pieces, known.pieces)
    )


def _empty(intervals: Intervals, cells: range) -> tuple[Tally, TransitTally]:
    return Tally(intervals, cells), TransitTally(cells, intervals.period)


def _size_bytes(entry: _Tallied) -> int:
    arrays = entry.transits.to_arrays() if entry.transits else []
    return entry.tally.size_bytes + sum(array.nbytes for array in arrays)


def _pack(tally: Tally, transits: TransitTally) -> bytes:
    """The sums go byte by byte across the numbers, since nearly all their low bytes are zero."""
    planes = tally.sums.astype("<f8").reshape(-1, 1).view(np.uint8).T
    return pack(tally.visits, planes, tally.occupancy.astype(np.int64), *transits.to_arrays())


def _unpack_into(tally: Tally, transits: TransitTally, packed: bytes) -> None:
    visits, planes, occupancy, *of_transits = unpack(packed)
    tally.visits = visits.reshape(tally.visits.shape)
    tally.occupancy = occupancy.astype(float).reshape(-1, len(tally.cells) + 1)
    sums = planes.reshape(8, planes.size // 8).T.copy().view("<f8")
    tally.sums = sums.reshape(len(tally.occupancy), *tally.visits.shape)
    transits.restore(of_transits)
