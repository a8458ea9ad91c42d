"""Private copies of a database, which a one-off command may write to."""

import sqlite3
from collections.abc import Collection, Container
from contextlib import closing
from pathlib import Path

import sqlalchemy as sa

from rta_online.errors import InputError
from rta_online.store import schema
from rta_online.store.catalog import Catalog
from rta_online.store.database import BUSY_TIMEOUT_S, Database, StorageError
from rta_online.store.packing import packed_tightly


def copy_database(source: Path, target: Path) -> None:
    """It is of one moment, even while a daemon writes: that waits for it."""
    if not source.is_file() or not source.stat().st_size:
        raise InputError(f"there is no database {source}")
    try:
        with (
            closing(sqlite3.connect(source, timeout=BUSY_TIMEOUT_S)) as original,
            closing(sqlite3.connect(target)) as copy,
        ):
            # Takes the lock with a timeout, for which the backup itself would wait for ever.
            original.execute("BEGIN")
            original.execute("SELECT count(*) FROM sqlite_master")
            original.backup(copy)
    except sqlite3.Error as error:
        raise StorageError(f"database {source}: {error}") from error


def keep_only(
    database: Database, sources: Container[int], groups: Container[str], tables: Collection[str]
) -> None:
    """Delete all else, and all that can be worked out again."""
    with database.transaction():
        catalog = Catalog(database)
        for table in (
            schema.tallies,
            schema.events,
            schema.verdicts,
            schema.launches,
            schema.forgotten_grids,
        ):
            database.delete(table)
        database.delete(schema.supplied_tables, schema.supplied_tables.c.path.not_in(tables))
        for path, file in catalog.files.items():
            if file.source_id not in sources:
                database.drop_record(schema.files, path)
        for source_id in catalog.sources:
            if source_id not in sources:
                database.drop_record(schema.sources, source_id)
        for run_id, run in catalog.runs.items():
            if run.founder[0] not in sources:
                database.drop_record(schema.runs, run_id)
        for name in catalog.groups:
            if name not in groups:
                database.drop_record(schema.groups, name)


def compact(database: Database) -> None:
    """Make the file as small as it can be. Nothing that was deleted stays in it."""
    legs = schema.legs.c
    with database.transaction() as connection:
        for track_id, step in connection.execute(sa.select(legs.track_id, legs.first_step)).all():
            one = schema.legs.select().where(legs.track_id == track_id, legs.first_step == step)
            (row,) = database.select(one)
            database.put(schema.legs, **row._asdict() | {"path": packed_tightly(row.path)})
    with database.engine.connect() as connection:
        connection.exec_driver_sql("VACUUM")
