"""Reads the grid files of one stem: which sets are new, and what comes of each."""

import hashlib
import time
from collections.abc import Generator, Iterator
from dataclasses import dataclass, field, replace
from itertools import count

from rta_online.colvars.bias import Bias
from rta_online.colvars.gridsets import MismatchedGridsError
from rta_online.colvars.names import CURRENT
from rta_online.messages import files as say
from rta_online.runs.grid_files import GridFiles, GridSet
from rta_online.runs.progress import QUIET_S
from rta_online.runs.scanner import Stat
from rta_online.snapshots.authors import Author, author_of_set, authors_of_histories
from rta_online.snapshots.grid_sets import HistoryReader, Reading, UnusableSetError, read_set
from rta_online.snapshots.series_writer import ContradictedHistoryError, SeriesWriter
from rta_online.store.records import HistoryCursor, SetAccount, SnapshotRecord
from rta_online.store.snapshots import SnapshotEntry

_FRAMES_PER_TURN = 2000


@dataclass(frozen=True)
class Outcome:
    """Of one set. It is not `settled` while a fault may be only a rewrite under way."""

    account: SetAccount
    entry: SnapshotEntry | None = None
    cursor: HistoryCursor | None = None
    settled: bool = True


@dataclass
class StemOutcomes:
    """By the files' stats, which a renaming leaves alone. `latest_job` was the latest then."""

    latest_job: int
    outcomes: dict[tuple[Stat, ...], Outcome] = field(default_factory=dict)


class StemReader:
    """`before` is what came of the last time."""

    def __init__(
        self,
        files: GridFiles,
        bias: Bias,
        jobs: list[Author],
        store: SeriesWriter,
        before: StemOutcomes | None,
        live: bool,
    ) -> None:
        self.result = StemOutcomes(jobs[-1].source_id)
        self._files, self._bias, self._jobs, self._store = files, bias, jobs, store
        self._before = before.outcomes if before else {}
        # What changes while one job stays the latest is that job's.
        self._watched = before is not None and before.latest_job == jobs[-1].source_id
        self._live = live
        self._frames_read = count(1)
        czar = bias.extended and files.has_czar
        self._histories = [s for s in files.sets if s.czar == czar and s.history]
        self._sets = [s for s in files.sets if s.czar == czar and not s.history]

    def take(self, cursors: dict[str, HistoryCursor]) -> Iterator[None]:
        """Pauses now and then in a long history. `cursors` are by the name of its first file."""
        authors = None
        for place, found in enumerate(self._histories):
            if not self._is_as_before(found):
                authors = authors or self._history_authors()
                cursor = cursors.get(next(iter(found.paths.values())).name)
                self._note(found, (yield from self._take_history(found, authors[place], cursor)))
        previous = None
        for place, found in enumerate(self._sets, start=1):
            if not self._is_as_before(found):
                self._note(found, self._take_set(found, len(self._sets) - place, previous))
            previous = self.result.outcomes[self._files.stats(found)].entry or previous

    def _note(self, found: GridSet, outcome: Outcome) -> None:
        self.result.outcomes[self._files.stats(found)] = outcome

    def _is_as_before(self, found: GridSet) -> bool:
        known = self._before.get(self._files.stats(found))
        if known is None or not known.settled:
            return False
        if known.entry and self._store.changed and not self._store.holds(known.entry):
            return False
        if known.account.paths != list(found.paths.values()):
            if known.account.faults:
                return False
            known = replace(known, account=self._account(found, known.account.series))
        self._note(found, known)
        return True

    def _account(self, found: GridSet, series: frozenset[str] = frozenset()) -> SetAccount:
        return SetAccount(self._files.stem, list(found.paths.values()), found.backup, series)

    def _is_finished(self, found: GridSet) -> bool:
        """Times decide only how long a fault waits to be named."""
        ages = (abs(time.time() - stat.mtime) for stat in self._files.stats(found))
        return not self._live or min(ages) >= QUIET_S

    def _failed(self, found: GridSet, error: UnusableSetError, finished: bool) -> Outcome:
        faults = error.faults if finished else {}
        return Outcome(replace(self._account(found), faults=faults), settled=finished)

    def _history_authors(self) -> list[Author | None]:
        latest_wrote = True if self._watched else None
        if len(self._jobs) > 1 and not self._watched and self._sets:
            try:
                samples = read_set(self._sets[-1]).samples
            except UnusableSetError:
                samples = None
            if author_of_set(self._jobs, self._bias, samples) is not self._jobs[-1]:
                latest_wrote = False
        return authors_of_histories(self._jobs, self._bias, self._histories, latest_wrote)

    def _take_history(
        self, found: GridSet, author: Author | None, cursor: HistoryCursor | None
    ) -> Generator[None, None, Outcome]:
        stamp = hashlib.sha256(repr(self._files.stats(found)).encode()).hexdigest()[:16]
        finished, store = self._is_finished(found), self._store
        previous = store.last(cursor.series[-1]) if cursor and cursor.series else None
        reader = HistoryReader(found, cursor if previous else None, finished)
        if reader.cursor.stamp != stamp:
            try:
                for reading in reader.readings(store.arrays(previous)[0] if previous else None):
                    if reading is not None:
                        previous = self._put_frame(
                            reading, found, author, previous, reader.cursor.series
                        )
                    if next(self._frames_read) % _FRAMES_PER_TURN == 0:
                        yield
            except UnusableSetError as error:
                return self._failed(found, error, finished)
            reader.cursor.stamp = "" if reader.unfinished else stamp
        account = self._account(found, frozenset(reader.cursor.series))
        left_out = frozenset(v for k, v in found.paths.items() if k not in reader.cursor.offsets)
        return Outcome(
            replace(account, faults=reader.faults, left_out=left_out),
            cursor=reader.cursor,
            settled=finished or not reader.unfinished,
        )

    def _put_frame(
        self,
        reading: Reading,
        found: GridSet,
        author: Author | None,
        previous: SnapshotEntry | None,
        series: list[str],
    ) -> SnapshotEntry:
        """`series` are those of the history so far. Without its job, a frame has no place."""
        job = author or self._jobs[0]
        record = replace(
            self._record(reading, found, job), position=reading.position if author else None
        )
        entry = self._store.put(reading, job.source_id, record, previous if series else None)
        if entry.record.series not in series[-1:]:
            series.append(entry.record.series)
        return entry

    def _take_set(
        self, found: GridSet, rewrites_since: int, previous: SnapshotEntry | None
    ) -> Outcome:
        finished, store, bias = self._is_finished(found), self._store, self._bias
        try:
            reading = self._read_whole(found, finished)
        except ContradictedHistoryError:
            paths = list(found.paths.values())
            doubts = [say.history_contradicts(paths)] if finished else []
            return Outcome(replace(self._account(found), doubts=doubts), settled=finished)
        except MismatchedGridsError as error:
            return self._failed(
                found, UnusableSetError(list(found.paths.values()), error), finished
            )
        except UnusableSetError as error:
            return self._failed(found, error, finished)
        if reading.samples == 0:
            return Outcome(self._account(found))
        fresh = self._watched and not found.backup
        job = self._jobs[-1] if fresh else author_of_set(self._jobs, bias, reading.samples)
        previous = previous or store.last()
        record = replace(self._record(reading, found, job), rewrites_since=rewrites_since)
        entry = store.put(reading, job.source_id, record, previous)
        if fresh and self._sets[0].generation >= CURRENT - 1:
            store.thin()
        return Outcome(self._account(found, frozenset([entry.record.series])), entry)

    def _read_whole(self, found: GridSet, finished: bool) -> Reading:
        # Colvars renames each file before it writes it anew.
        beside = {part for other in self._sets[-2:] for part in other.paths}
        if not finished and found in self._sets[-2:] and beside - found.paths.keys():
            raise MismatchedGridsError("a file is missing")
        reading = read_set(found)
        if not found.backup:
            self._store.check_parts_agree(reading, finished)
        return reading

    def _record(self, reading: Reading, found: GridSet, job: Author) -> SnapshotRecord:
        return replace(
            reading.outline(),
            seen_step=job.last_step,
            backup=found.backup,
            of_extended=self._bias.extended and not found.czar,
        )
