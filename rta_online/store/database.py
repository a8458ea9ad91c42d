"""The database: one writer, a rollback journal, a known schema, and a checksum on every row."""

import sqlite3
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import sqlalchemy as sa
from filelock import FileLock, Timeout
from sqlalchemy.dialects.sqlite import insert
from sqlalchemy.exc import DBAPIError

from rta_online.errors import InputError, RtaError
from rta_online.messages import database as say
from rta_online.results import Notice
from rta_online.serial import from_json, to_json
from rta_online.store import schema

APPLICATION_ID = 0x52544131
_MIGRATIONS = Path(__file__).parent / "migrations"
BUSY_TIMEOUT_S = 60
_ONE_MIGRATION = threading.Lock()

Record = TypeVar("Record")


class DatabaseInUseError(RtaError):
    """Another process is this database's writer."""


class StorageError(RtaError):
    """The database could not be read or written."""


def known_revisions() -> list[str]:
    return sorted(path.name.split("_")[0] for path in (_MIGRATIONS / "versions").glob("[0-9]*.py"))


class Database:
    """Any thread may use it. `durable=False` skips the syncs, for a scratch database.

    It `needs_check` when it has just been opened, and once a read has met a damaged row.
    `repairs` tells of all the damage that repair.py has dealt with since it was opened.
    """

    def __init__(self, path: Path, *, writer: bool = True, durable: bool = True) -> None:
        self.path = path.resolve()
        self.is_writer = writer
        self.needs_check = True
        self.repairs: list[Notice] = []
        self.engine = sa.create_engine(
            "sqlite://", creator=self._connect, poolclass=sa.QueuePool, max_overflow=-1
        )
        self._durable = durable
        self._lock = FileLock(f"{self.path}.lock", thread_local=False) if writer else None
        self._of_this_thread = threading.local()
        try:
            self._acquire()
            self._check_schema()
        except BaseException as error:
            self.close()
            if isinstance(error, UnicodeDecodeError):  # from SQLite's complaint about its schema
                raise StorageError(say.beyond_repair(self.path, "its schema is garbled")) from None
            raise

    def __enter__(self) -> "Database":
        return self

    def __exit__(self, *_: Any) -> None:
        self.close()

    def close(self) -> None:
        self.engine.dispose()
        if self._lock is not None:
            self._lock.release()

    @contextmanager
    def transaction(self) -> Iterator[sa.Connection]:
        """All that this thread does inside is stored together, or not at all.

        Readers should leave quickly: with a rollback journal, a commit waits for them.
        """
        own = vars(self._of_this_thread)
        try:
            if "connection" in own:
                yield own["connection"]
                return
            with self.engine.begin() as connection:
                connection.exec_driver_sql("BEGIN")
                own["connection"] = connection
                try:
                    yield connection
                finally:
                    del own["connection"]
        except DBAPIError as error:
            if getattr(error.orig, "sqlite_errorname", "").startswith("SQLITE_CORRUPT"):
                self.needs_check = True
                raise StorageError(say.beyond_repair(self.path, str(error.orig))) from error
            raise StorageError(f"database {self.path}: {error.orig}") from error

    def select(self, query: sa.Select[Any], **values: object) -> Sequence[sa.Row[Any]]:
        """The rows of a query that takes all the columns of one table. None is damaged."""
        with self.transaction() as connection:
            rows = connection.execute(query, values).all()
        table = query.selected_columns[0].table
        if not all(is_intact(table, row) for row in rows):
            self.needs_check = True
            raise StorageError(say.damaged_row(self.path, table.name))
        return rows

    def put(self, table: sa.Table, **values: Any) -> int:
        """Add a row, or replace the one with its key. Returns the id that a new row was given."""
        row = {
            name: None if values.get(name) is None else kind(values[name])
            for name, kind in _checked_columns(table).items()
        }
        row["checksum"] = schema.checksum(row.values())
        with self.transaction() as connection:
            return connection.execute(_upsert(table), row).lastrowid

    def delete(self, table: sa.Table, *conditions: sa.ColumnElement[bool]) -> None:
        with self.transaction() as connection:
            connection.execute(table.delete().where(*conditions))

    def records(self, table: sa.Table, kind: type[Record]) -> dict[Any, Record]:
        """All those of a table, by its key."""
        rows = self.select(table.select().order_by(table.c[0]))
        return {row[0]: from_json(kind, row.record) for row in rows}

    def put_record(self, table: sa.Table, key: object, record: object) -> None:
        self.put(table, **{table.c[0].name: key}, record=to_json(record))

    def drop_record(self, table: sa.Table, key: object) -> None:
        self.delete(table, table.c[0] == key)

    def _connect(self) -> sqlite3.Connection:
        connection = sqlite3.connect(
            self.path, timeout=BUSY_TIMEOUT_S, isolation_level=None, check_same_thread=False
        )
        # Damaged text must reach its checksum, whatever its bytes are.
        connection.text_factory = lambda data: data.decode(errors="replace")
        # WAL needs shared memory, which network filesystems lack.
        if connection.execute("PRAGMA journal_mode").fetchone() == ("delete",):
            connection.execute("PRAGMA journal_mode = TRUNCATE")
        connection.execute("PRAGMA foreign_keys = ON")
        connection.execute("PRAGMA secure_delete = OFF")
        connection.execute("PRAGMA cache_size = -8000")
        connection.execute(f"PRAGMA synchronous = {'FULL' if self._durable else 'OFF'}")
        return connection

    def _acquire(self) -> None:
        if self._lock is None:
            return
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self._lock.acquire(blocking=False)
        except Timeout:
            raise DatabaseInUseError(
                f"{self.path} is in use by another rta-online process; stop it, or change --db"
            ) from None
        except (OSError, NotImplementedError) as error:
            raise InputError(f"cannot lock the database {self.path}: {error}") from error

    def _check_schema(self) -> None:
        revisions = known_revisions()
        with self.transaction() as connection:
            if not sa.inspect(connection).get_table_names() and self._lock is not None:
                # What the migrations would build, without the time that Alembic takes to load.
                connection.exec_driver_sql(f"PRAGMA application_id = {APPLICATION_ID}")
                schema.metadata.create_all(connection, checkfirst=False)
                schema.version.create(connection)
                connection.execute(schema.version.insert().values(version_num=revisions[-1]))
                self.needs_check = False
            if connection.exec_driver_sql("PRAGMA application_id").scalar() != APPLICATION_ID:
                raise InputError(f"{self.path} is a database of some other program")
            revision = connection.scalar(schema.version.select())
            if revision == revisions[-1]:
                return
            if revision not in revisions:
                raise InputError(
                    f"{self.path} was written by a newer version of rta-online (schema {revision}; "
                    f"this one knows up to {revisions[-1]}); upgrade rta-online"
                )
            if self._lock is None:
                raise InputError(
                    f"{self.path} is held by an older version of rta-online; restart that daemon"
                )
            migrate(connection)


def migrate(connection: sa.Connection) -> None:
    """Bring the tables up to the newest revision."""
    from alembic import command
    from alembic.config import Config

    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(_MIGRATIONS).replace("%", "%%"))
    # Alembic keeps the migration under way in a global.
    with _ONE_MIGRATION:
        command.upgrade(config, "head")


def is_intact(table: sa.Table, row: sa.Row[Any]) -> bool:
    values = (getattr(row, name) for name in _checked_columns(table))
    return bool(row.checksum == schema.checksum(values))


@cache
def _checked_columns(table: sa.Table) -> dict[str, type]:
    """With the type in which each comes back from SQLite."""
    columns = (column for column in list(table.c)[:-1] if not column.info.get("unchecked"))
    return {column.name: column.type.python_type for column in columns}


@cache
def _upsert(table: sa.Table) -> sa.Insert:
    """A replacement in SQLite's own sense would delete all the rows that refer to the old one."""
    statement = insert(table)
    new_values = {c.name: statement.excluded[c.name] for c in table.c if not c.primary_key}
    return statement.on_conflict_do_update(index_elements=table.primary_key, set_=new_values)
