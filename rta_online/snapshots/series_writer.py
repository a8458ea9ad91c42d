"""Puts the snapshots of one stem into the store: each once, and in series."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rta_online.colvars.gridsets import MismatchedGridsError
from rta_online.convergence.snapshots import has_grown_from
from rta_online.snapshots.grid_sets import Reading
from rta_online.store.records import SnapshotRecord
from rta_online.store.snapshots import Arrays, SnapshotEntry, SnapshotIndex, fingerprint_of

# Of the snapshots that no file holds any more, one is kept for each such share of the run.
_FINEST_SHARE = 1 / 512


class ContradictedHistoryError(MismatchedGridsError):
    """A frame of the history has the counts of the latest set, but another gradient."""


@dataclass
class SeriesWriter:
    """The snapshots that the jobs `source_ids`, under one prefix, have from one stem."""

    index: SnapshotIndex
    output: str
    stem: str
    colvar: str
    source_ids: list[int]
    changed: bool = False

    def __post_init__(self) -> None:
        self._last_put: tuple[int, Arrays] | None = None

    @cached_property
    def _known(self) -> dict[str, SnapshotEntry]:
        """By their counts, in the order of storing."""
        entries = (e for i in self.source_ids for e in self.index.of(i, self.colvar))
        return {
            _moment(entry.record.fingerprint): entry
            for entry in sorted(entries, key=lambda entry: entry.id)
            if entry.record.stem in (self.stem, "")
        }

    def last(self, frame_of: str | None = None) -> SnapshotEntry | None:
        """The one stored last, or the last frame of a history with this series."""
        for entry in reversed(self._known.values()):
            if frame_of is None or (entry.record.series == frame_of and entry.record.from_history):
                return entry
        return None

    def holds(self, entry: SnapshotEntry) -> bool:
        """False once a frame of the history has taken its place."""
        return self._known.get(_moment(entry.record.fingerprint)) is entry

    def arrays(self, entry: SnapshotEntry) -> Arrays:
        if self._last_put and self._last_put[0] == entry.id:
            return self._last_put[1]
        return self.index.arrays(entry.id)

    def check_parts_agree(self, reading: Reading, finished: bool) -> None:
        """Refuse a set whose count is of another moment than its gradient, if that shows."""
        if reading.counts is None:
            return
        fingerprint = fingerprint_of(reading.gradient, reading.counts)
        twin = self._known.get(_moment(fingerprint))
        if twin is None:
            recent = zip(reversed(self._known.values()), range(3), strict=False)
            alike = [e.record.fingerprint.endswith(fingerprint[-16:]) for e, _ in recent]
            if any(alike) and not all(alike):
                raise MismatchedGridsError("the .count is newer than the .grad")
        elif self._differs(twin, reading, fingerprint):
            if twin.record.from_history:
                raise ContradictedHistoryError("the history has these counts with another gradient")
            if not finished:
                raise MismatchedGridsError("the .grad is newer than the .count")

    def put(
        self,
        reading: Reading,
        source_id: int,
        record: SnapshotRecord,
        previous: SnapshotEntry | None,
    ) -> SnapshotEntry:
        """Store it, unless it is known. It goes on the series of `previous` if no count fell."""
        fingerprint = fingerprint_of(reading.gradient, reading.counts)
        twin = self._known.get(_moment(fingerprint))
        if twin is not None:
            better = not twin.record.series or record.from_history > twin.record.from_history
            if not (better or self._differs(twin, reading, fingerprint)):
                return twin
            self._drop(twin)
            if not record.from_history:
                source_id, record = twin.source_id, twin.record
        goes_on = previous and previous.source_id == source_id and self._grew(previous, reading)
        record = replace(
            record,
            fingerprint=fingerprint,
            series=(previous.record.series if previous and goes_on else "") or _moment(fingerprint),
            output=self.output,
            stem=self.stem,
        )
        arrays = reading.gradient, reading.counts
        entry = self.index.add(source_id, self.colvar, record, arrays)
        self._known[_moment(fingerprint)], self._last_put = entry, (entry.id, arrays)
        self.changed = True
        return entry

    def thin(self) -> None:
        """Drop the third newest if it leaves no gap to speak of, and no history holds it.

        This is for a daemon beside a job that rewrites its grids every few seconds.
        """
        newest = [e for e, _ in zip(reversed(self._known.values()), range(4), strict=False)]
        if len(newest) < 4 or len({entry.record.series for entry in newest}) > 1:
            return
        _, after, third, before = (entry.record for entry in newest)
        ends = [(before.samples, after.samples), (before.seen_step, after.seen_step)]
        near = all(0 <= (b or 0) - (a or 0) <= _FINEST_SHARE * (b or 0) for a, b in ends)
        if near and not third.from_history:
            self._drop(newest[2])

    def _drop(self, entry: SnapshotEntry) -> None:
        self.index.drop(self.colvar, entry)
        del self._known[_moment(entry.record.fingerprint)]

    def _differs(self, twin: SnapshotEntry, reading: Reading, fingerprint: str) -> bool:
        if twin.record.fingerprint == fingerprint:
            return False
        apart = np.abs(self.arrays(twin)[0] - reading.gradient)
        return bool(apart.max() > 2 * reading.rounding + 1e-6)

    def _grew(self, previous: SnapshotEntry, reading: Reading) -> bool:
        if not self.holds(previous):
            return False
        counts = self.arrays(previous)[1]
        if counts is None or reading.counts is None:
            return counts is reading.counts
        mended = [*previous.record.mended_bins, *reading.mended_bins]
        same_grid = previous.record.grid.matches(reading.grid)
        return same_grid and has_grown_from(counts, reading.counts, mended)


def _moment(fingerprint: str) -> str:
    """Counts tell one moment from another. Without them, the gradient must."""
    counts, _, gradient = fingerprint.partition("/")
    return counts or gradient
