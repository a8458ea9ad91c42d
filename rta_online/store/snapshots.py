"""PMF snapshots as they were read: in the engine's units, and not yet on the run's clock."""

import hashlib
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from weakref import WeakValueDictionary

import numpy as np
import sqlalchemy as sa

from rta_online.arrays import Floats
from rta_online.colvars.grids import Grid
from rta_online.serial import from_json, to_json
from rta_online.store import schema
from rta_online.store.database import Database
from rta_online.store.packing import pack, unpack
from rta_online.store.records import GridSetsRecord, SetAccount, SnapshotRecord

_ROW = schema.snapshots.c
_ONE = schema.snapshots.select().where(_ROW.id == sa.bindparam("id"))

Arrays = tuple[Floats, Floats | None]


@dataclass(frozen=True, slots=True)
class SnapshotEntry:
    """`source_id` is the job that the names of the files point to; the counts may overrule it."""

    id: int
    source_id: int
    record: SnapshotRecord


def fingerprint_of(gradient: Floats, counts: Floats | None) -> str:
    """COUNTS/GRADIENT, as digests: the same for a moment's grids wherever they were read from."""
    of_gradient = hashlib.sha256(gradient.astype(np.float32).tobytes()).hexdigest()[:16]
    of_counts = "" if counts is None else hashlib.sha256(counts.tobytes()).hexdigest()[:16]
    return f"{of_counts}/{of_gradient}"


class SnapshotIndex:
    """The records of all snapshots, written through. Their arrays stay in the database.

    `jobs_under` gives the sources that have had each output prefix, and `accounts` the files that
    lay there when it was last read, by prefix and colvar.
    """

    def __init__(self, database: Database) -> None:
        self._database = database
        self.jobs_under: dict[str, set[int]] = defaultdict(set)
        self.accounts: dict[tuple[str, str], list[SetAccount]] = {}
        self._entries: dict[int, dict[str, dict[int, SnapshotEntry]]] = {}
        self._in_use: WeakValueDictionary[int, Floats] = WeakValueDictionary()
        self._grid_sets = database.records(schema.grid_sets, GridSetsRecord)
        for output, sets in self._grid_sets.items():
            self.accounts |= {(output, colvar): one for colvar, one in sets.accounts.items()}
        grids: dict[Grid, Grid] = {}
        # Their checksums are tested with their arrays, when the database is checked and when used.
        outlines = sa.select(_ROW.id, _ROW.source_id, _ROW.colvar, _ROW.record).order_by(_ROW.id)
        with database.transaction() as connection:
            rows = connection.execute(outlines).all()
            sources = set(connection.scalars(sa.select(schema.sources.c.id)))
        for output, sets in self._grid_sets.items():
            self.jobs_under[output] = sources.intersection(sets.jobs)
        for snapshot_id, source_id, colvar, text in rows:
            record = from_json(SnapshotRecord, text)
            known = record.fingerprint or fingerprint_of(*self.arrays(snapshot_id))
            grid = grids.setdefault(record.grid, record.grid)
            record = replace(record, grid=grid, fingerprint=known)
            self._enter(colvar, SnapshotEntry(snapshot_id, source_id, record))

    def of(self, source_id: int, colvar: str) -> list[SnapshotEntry]:
        """In the order in which they were stored."""
        return list(self._entries.get(source_id, {}).get(colvar, {}).values())

    def sources_by_fingerprint(self) -> dict[str, int]:
        return {
            entry.record.fingerprint: source_id
            for source_id, by_colvar in self._entries.items()
            for entries in by_colvar.values()
            for entry in entries.values()
        }

    def arrays(self, snapshot_id: int) -> Arrays:
        """The gradient and the counts. They stay in memory for as long as a caller holds them."""
        if (rows := self._in_use.get(snapshot_id)) is None:
            (stored,) = self._database.select(_ONE, id=snapshot_id)
            rows = np.array([array for array in unpack(stored.grids) if array.size], dtype=float)
            rows.flags.writeable = False
            self._in_use[snapshot_id] = rows
        return rows[0], rows[1] if len(rows) > 1 else None

    def add(
        self,
        source_id: int,
        colvar: str,
        record: SnapshotRecord,
        arrays: Arrays,
    ) -> SnapshotEntry:
        gradient, counts = arrays
        whole = np.empty(0, np.int64) if counts is None else counts.astype(np.int64)
        added = self._database.put(
            schema.snapshots,
            source_id=source_id,
            colvar=colvar,
            record=to_json(record),
            grids=pack(gradient, whole),
        )
        entry = SnapshotEntry(added, source_id, record)
        self._enter(colvar, entry)
        return entry

    def save_accounts(self, output: str, latest_job: int, colvars: Iterable[str]) -> None:
        """So that what was doubted or settled about the files stays so once they are purged."""
        accounts = {colvar: self.accounts[output, colvar] for colvar in colvars}
        sets = GridSetsRecord(sorted(self.jobs_under[output]), accounts)
        if sets != self._grid_sets.get(output):
            self._database.put(
                schema.grid_sets, output=output, source_id=latest_job, record=to_json(sets)
            )
            self._grid_sets[output] = sets

    def drop(self, colvar: str, entry: SnapshotEntry) -> None:
        self._database.drop_record(schema.snapshots, entry.id)
        del self._entries[entry.source_id][colvar][entry.id]

    def _enter(self, colvar: str, entry: SnapshotEntry) -> None:
        self._entries.setdefault(entry.source_id, {}).setdefault(colvar, {})[entry.id] = entry
        if entry.record.output:
            self.jobs_under[entry.record.output].add(entry.source_id)
