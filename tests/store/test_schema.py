"""New databases and migrated ones have the same tables, and stored records keep their fields."""

import typing
from dataclasses import fields, is_dataclass
from pathlib import Path

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import NullPool, create_engine

from rta_online.store import archive, records
from rta_online.store.database import Database, known_revisions, migrate
from rta_online.store.schema import metadata

pytestmark = pytest.mark.fast


def test_the_migrations_build_the_schema_of_a_new_database(tmp_path):
    with create_engine(
        f"sqlite:///{tmp_path}/migrated.db", poolclass=NullPool
    ).begin() as connection:
        migrate(connection)
    with Database(tmp_path / "new.db") as database, database.transaction() as connection:
        # WAL would need shared memory, which a network filesystem lacks.
        assert connection.exec_driver_sql("PRAGMA journal_mode").scalar() == "truncate"
    for name in ("migrated.db", "new.db"):
        with create_engine(
            f"sqlite:///{tmp_path / name}", poolclass=NullPool
        ).begin() as connection:
            context = MigrationContext.configure(connection)
            assert compare_metadata(context, metadata) == []
            assert context.get_current_revision() == known_revisions()[-1]


def stored_fields(kind):
    """Those of a record, and of every record that it holds."""
    if not is_dataclass(kind):
        return set().union(*map(stored_fields, typing.get_args(kind)))
    hints = typing.get_type_hints(kind)
    own = {f"{kind.__name__}.{field.name}" for field in fields(kind)}
    return own.union(*(stored_fields(hints[field.name]) for field in fields(kind)))


def test_no_stored_field_comes_or_goes_unnoticed():
    """A renamed field would be read from an older database as its default, without a word."""
    kinds = [
        kind
        for module in (records, archive)
        for kind in vars(module).values()
        if getattr(kind, "__module__", "") == module.__name__
    ]
    listed = Path(__file__).with_name("format.txt").read_text().split()
    assert sorted(set().union(*map(stored_fields, kinds))) == listed
