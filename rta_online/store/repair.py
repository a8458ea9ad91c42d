"""Finds damage in the database, takes it out, and marks what must be read again."""

import itertools
import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from sqlalchemy.exc import DBAPIError

from rta_online.messages import database as say
from rta_online.store import schema
from rta_online.store.database import Database, StorageError, is_intact
from rta_online.store.records import FileRecord, GroupRecord, RunRecord, Source

log = logging.getLogger(__name__)
_ROWID = sa.literal_column("rowid", sa.Integer)
_CONTENTS = {
    "sources": "what is known of a trajectory",
    "files": "the list of files",
    "tracks": "stored frames",
    "legs": "stored frames",
    "snapshots": "a PMF snapshot",
    "grid_sets": "the list of grid files",
    "forgotten_grids": "the list of forgotten grid files",
    "supplied_tables": "the copy of a supplied table",
    "runs": "the entry of a run",
    "tallies": "the residence statistics of a run",
    "groups": "the definition of a group",
    "events": "a timeline",
    "verdicts": "a stored decision",
}

Rows = dict[sa.Table, list[sa.Row[Any]]]


def repair(database: Database) -> bool:
    """Check every row, if that is due, and say whether any was damaged. For the writer only."""
    if not database.needs_check:
        return False
    with database.transaction() as connection:
        _check_structure(database, connection)
        # A damaged launch stays, so that `should-stop` refuses to judge by other options.
        tables = [table for table in schema.metadata.sorted_tables if table is not schema.launches]
        damaged = {table: rows for table in tables if (rows := _damaged_rows(connection, table))}
        needs_repair = bool(damaged or _short_of_frames(database, connection))
    if needs_repair:
        copy = _copy_aside(database)
        with database.transaction() as connection:
            paths = _take_out(database, connection, damaged)
        parts = [
            *(_CONTENTS[table.name] for table in damaged),
            *(f"the data of {p}" for p in paths),
        ]
        database.repairs.append(say.store_damaged(database.path, list(dict.fromkeys(parts)), copy))
        log.warning("%s", database.repairs[-1].message)
    database.needs_check = False
    return needs_repair


def _check_structure(database: Database, connection: sa.Connection) -> None:
    """A damaged index hides rows that are sound. It can be rebuilt, but a table's pages cannot."""

    def fault() -> str | None:
        found = str(connection.exec_driver_sql("PRAGMA integrity_check(1)").scalar())
        return None if found == "ok" else found.splitlines()[-1]

    if fault():
        connection.exec_driver_sql("REINDEX")
        if cause := fault():
            raise StorageError(say.beyond_repair(database.path, cause))


def _damaged_rows(connection: sa.Connection, table: sa.Table) -> list[sa.Row[Any]]:
    rows = connection.execute(sa.select(table, _ROWID.label("place")))
    return [row for row in rows if not is_intact(table, row)]


def _short_of_frames(database: Database, connection: sa.Connection) -> list[Source]:
    """No checksum shows that a row is missing, so each source knows how many frames it has."""
    legs, tracks = schema.legs.c, schema.tracks.c
    frames = (legs.last_step - legs.first_step) // sa.func.max(legs.stride, 1) + 1
    query = sa.select(tracks.source_id, sa.func.sum(frames)).join(schema.legs)
    stored = {row[0]: row[1] for row in connection.execute(query.group_by(tracks.source_id))}
    sources = database.records(schema.sources, Source).values()
    return [s for s in sources if s.frames != stored.get(s.id, 0) and not s.is_incomplete]


def _copy_aside(database: Database) -> Path:
    """A damaged row may be the last copy of its data, and may be mended by hand."""
    names = (Path(f"{database.path}.damaged-{number}") for number in itertools.count(1))
    copy = next(name for name in names if not name.exists())
    try:
        with database.engine.connect() as connection:
            connection.exec_driver_sql("VACUUM INTO ?", (str(copy),))
    except DBAPIError as error:
        copy.unlink(missing_ok=True)
        raise StorageError(f"cannot copy the damaged database to {copy}: {error.orig}") from error
    return copy


def _take_out(database: Database, connection: sa.Connection, damaged: Rows) -> list[str]:
    """Returns the trajectories that must be read again."""
    for table, rows in damaged.items():
        if table is not schema.sources:
            database.delete(table, _ROWID.in_([row.place for row in rows]))
    database.delete(schema.tallies)
    _note_lost_choices(database, damaged)

    # The frames of a damaged source are sound, and would be deleted along with it.
    files = database.records(schema.files, FileRecord)
    names = {record.source_id: path for path, record in files.items()}
    unsound = {row.id for row in damaged.get(schema.sources, [])}
    sound = set(connection.scalars(sa.select(schema.sources.c.id))) - unsound
    needed = {*names, *connection.scalars(sa.select(schema.tracks.c.source_id))}
    for source_id in needed - sound:
        stand_in = Source.unknown(source_id, names.get(source_id, f"/trajectory-{source_id}"))
        database.put_record(schema.sources, source_id, stand_in)
    database.delete(schema.sources, schema.sources.c.id.in_(unsound - needed))

    again = needed - sound | {source.id for source in _short_of_frames(database, connection)}
    if schema.snapshots in damaged:
        again |= {row.source_id for row in damaged[schema.snapshots]}
        for path, record in files.items():
            database.put_record(schema.files, path, replace(record, histories={}))
    sources = [s for s in database.records(schema.sources, Source).values() if s.id in again]
    for source in sources:
        database.put_record(schema.sources, source.id, replace(source, is_incomplete=True))
    return [source.path for source in sources]


def _note_lost_choices(database: Database, damaged: Rows) -> None:
    """No file holds what users have saved, so its loss stands against a stop until they act."""
    for row in damaged.get(schema.runs, []):
        had_options = '"options":{}' not in str(row.record)
        stand_in = RunRecord(str(row.id), "", (0, 0), options_lost=had_options)
        database.put_record(schema.runs, stand_in.id, stand_in)
    for row in damaged.get(schema.groups, []):
        database.put_record(schema.groups, row.name, GroupRecord(["*"], is_lost=True))
