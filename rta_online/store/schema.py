"""The tables. A change here needs a migration, and a test that released databases still open."""

import zlib
from collections.abc import Iterable
from typing import Any

from sqlalchemy import (
    Boolean,
    Column,
    Float,
    ForeignKey,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
)

metadata = MetaData()


def checksum(values: Iterable[object]) -> int:
    """Of a row's values, in the order of its columns. This is part of the database format."""
    total = 0
    for value in values:
        plain = int(value) if isinstance(value, bool) else value
        data = plain if isinstance(plain, bytes) else ascii(plain).encode()
        total = zlib.crc32(data, total)
    return total


def _table(name: str, *columns: Column[Any], **flags: Any) -> Table:
    """SQLite does not notice a changed bit in a value, so each row ends in its checksum."""
    last = Column("checksum", Integer, nullable=False)
    return Table(name, metadata, *columns, last, **flags)


def _owner(name: str, target: str, **flags: Any) -> Column[Any]:
    return Column(name, ForeignKey(target, ondelete="CASCADE"), nullable=False, **flags)


def _record() -> Column[str]:
    """The JSON of a dataclass of records.py."""
    return Column("record", Text, nullable=False)


def _serial_number() -> Column[int]:
    """SQLite gives it as the row is added, so the checksum cannot cover it."""
    return Column("id", Integer, primary_key=True, info={"unchecked": True})


sources = _table("sources", Column("id", Integer, primary_key=True), _record())
files = _table("files", Column("path", Text, primary_key=True), _record())
tracks = _table(
    "tracks",
    Column("id", Integer, primary_key=True),
    _owner("source_id", "sources.id", index=True),
    _record(),
    sqlite_autoincrement=True,
)
legs = _table(
    "legs",
    _owner("track_id", "tracks.id", primary_key=True),
    Column("first_step", Integer, primary_key=True),
    Column("last_step", Integer, nullable=False),
    Column("stride", Integer, nullable=False),
    Column("path", LargeBinary, nullable=False),
    Column("landmarks", LargeBinary, nullable=False),
)
snapshots = _table(
    "snapshots",
    _serial_number(),
    _owner("source_id", "sources.id", index=True),
    Column("colvar", Text, nullable=False),
    _record(),
    Column("grids", LargeBinary, nullable=False),
    sqlite_autoincrement=True,
)
grid_sets = _table(
    "grid_sets",
    Column("output", Text, primary_key=True),
    _owner("source_id", "sources.id"),
    _record(),
)
forgotten_grids = _table(
    "forgotten_grids",
    Column("stem", Text, primary_key=True),
    Column("mtime_ns", Integer, nullable=False),
)
supplied_tables = _table(
    "supplied_tables", Column("path", Text, primary_key=True), Column("text", Text, nullable=False)
)
runs = _table("runs", Column("id", Text, primary_key=True), _record())
tallies = _table(
    "tallies",
    _owner("run_id", "runs.id", primary_key=True),
    _record(),
    Column("sums", LargeBinary, nullable=False),
)
groups = _table("groups", Column("name", Text, primary_key=True), _record())
events = _table(
    "events",
    _serial_number(),
    Column("subject", Text, nullable=False, index=True),
    Column("at", Text, nullable=False),
    Column("time_ns", Float),
    Column("state", Text, nullable=False),
    Column("stalled", Boolean, nullable=False),
    Column("start_ns", Float),
)
# What `serve` and `analyze` last ran with, for later commands on the database.
launches = _table("launches", Column("command", Text, primary_key=True), _record())
# For `should-stop --db`, while a daemon on another machine holds the database.
verdicts = _table("verdicts", Column("subject", Text, primary_key=True), _record())

# Alembic's own table, which holds the revision.
version = Table("alembic_version", MetaData(), Column("version_num", Text, primary_key=True))
