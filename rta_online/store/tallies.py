"""A run's frames as the science sees them: its path, and the tallies that are kept up with it.

Tallies can always be rebuilt from the path, so they are stored only once that would take longer
than loading them. A thousand would take 500 MB of memory, so only those used last stay in a cache.
Any other is made again from the stored one and the path since.
"""

import threading
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field, replace
from weakref import ref

import numpy as np
import sqlalchemy as sa
from cachetools import LRUCache

from rta_online.errors import UnavailableError
from rta_online.memo import Memo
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
_MOST_CACHED_BYTES = 48 << 20

_OF_THE_RUN = schema.tallies.select().where(schema.tallies.c.run_id == sa.bindparam("run"))

Pieces = tuple[StepRange, ...]


@dataclass(frozen=True)
class _Tallied:
    """The tally of the `pieces` from `step` on. A run's own has its transits too."""

    pieces: Pieces
    step: int
    tally: Tally
    transits: TransitTally | None = None


class TallyCache:
    """The tallies that were used last, for all runs and threads.

    One whose key is a weak reference goes when nobody is left to ask for it.
    """

    def __init__(self, most_bytes: int = _MOST_CACHED_BYTES) -> None:
        self._lock = threading.Lock()
        self._entries: LRUCache[Hashable, _Tallied] = LRUCache(most_bytes, getsizeof=_size_bytes)

    def get(self, key: Hashable) -> _Tallied | None:
        with self._lock:
            return self._entries.get(key)

    def put(self, key: Hashable, entry: _Tallied) -> None:
        if _size_bytes(entry) <= self._entries.maxsize:
            with self._lock:
                for gone in [k for k in self._entries if isinstance(k, ref) and k() is None]:
                    del self._entries[gone]
                self._entries[key] = entry


@dataclass(frozen=True, eq=False)
class StoredFrames:
    """A run's `Frames`. They never change, so any thread may read them."""

    database: Database
    cache: TallyCache
    run_id: str
    record: TallyRecord
    unsaved_work: int = 0
    memo: Memo[bool] = field(default_factory=Memo)

    @classmethod
    def load(
        cls, database: Database, cache: TallyCache, run_id: str, intervals: Intervals, cells: range
    ) -> "StoredFrames":
        """As far as their tallies were stored. Without any in this layout, there are no frames."""
        record, _ = _stored(database, run_id, intervals, cells)
        return cls(database, cache, run_id, record)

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
        return self._tallies()[0]

    @property
    def transits(self) -> TransitTally:
        return self._tallies()[1]

    def legs(self, from_step: int = 0) -> Iterator[Leg]:
        return read_legs(self.database, self.record.pieces, from_step)

    def brought_up_to(self, pieces: Pieces) -> "StoredFrames":
        """The frames of these pieces. If the run has only grown, its tallies go on."""
        if pieces == self.record.pieces:
            return self
        if _leads_to(self.record, pieces):
            tally, transits = self.tally.copy(), self.transits.copy()
            work, memo = self.unsaved_work, self.memo
        else:
            tally, transits = _empty(*self.layout)
            work, memo = 0, Memo()
        work += self._add_the_rest(pieces, tally, transits)
        record = replace(self.record, position=tally.position, pieces=pieces)
        if work >= _WORK_WORTH_STORING:
            sums = _pack(tally, transits)
            self.database.put(schema.tallies, run_id=self.run_id, record=to_json(record), sums=sums)
            work = 0
        grown = replace(self, record=record, unsaved_work=work, memo=memo)
        self.cache.put(ref(grown), _Tallied(pieces, 0, tally, transits))
        return grown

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

    def _tallies(self) -> tuple[Tally, TransitTally]:
        if (known := self.cache.get(ref(self))) and known.transits:
            return known.tally, known.transits
        (tally, transits), pieces = _empty(*self.layout), self.record.pieces
        stored, sums = _stored(self.database, self.run_id, *self.layout)
        if sums and (stored.pieces == pieces or _leads_to(stored, pieces)):
            tally.position = stored.position
            _unpack_into(tally, transits, sums)
        self._add_the_rest(pieces, tally, transits)
        if tally.position.frames != self.position.frames:
            raise UnavailableError("this run has just been forgotten or read anew; ask again")
        self.cache.put(ref(self), _Tallied(pieces, 0, tally, transits))
        return tally, transits

    def _add_the_rest(self, pieces: Pieces, tally: Tally, transits: TransitTally) -> int:
        """Returns the work that this took."""
        work = 0
        for count, leg in enumerate(read_legs(self.database, pieces, tally.position.last_step + 1)):
            tally.add(leg)
            transits.add(leg)
            work += leg.cells.size + (_WORK_PER_LEG if count else 0)
        return work


def _stored(
    database: Database, run_id: str, intervals: Intervals, cells: range
) -> tuple[TallyRecord, bytes]:
    """The record and the packed sums. Both are empty if none are stored in this layout."""
    for row in database.select(_OF_THE_RUN, run=run_id):
        stored = from_json(TallyRecord, row.record)
        if (stored.intervals, range(*stored.cells)) == (intervals, cells):
            return replace(stored, intervals=intervals), row.sums
    return TallyRecord(intervals, (cells.start, cells.stop), Position(), ()), b""


def _leads_to(record: TallyRecord, pieces: Pieces) -> bool:
    """Whether a lone last frame follows the one before is known only with the next."""
    return record.position.stride > 0 and goes_on_from(pieces, record.pieces)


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
    tally.visits[:] = visits.reshape(tally.visits.shape)
    tally.occupancy = occupancy.astype(float).reshape(-1, len(tally.cells) + 1)
    sums = planes.reshape(8, planes.size // 8).T.copy().view("<f8")
    tally.sums = sums.reshape(len(tally.occupancy), *tally.visits.shape)
    transits.restore(of_transits)
