"""Keeps the users' own tables of F and D, since a purge takes those too."""

import os
from collections.abc import Container, Iterable
from contextlib import suppress

from rta_online.errors import InputError
from rta_online.store import schema
from rta_online.store.database import Database
from rta_online.transport.tables import text_on_disk


class SuppliedTables:
    """If `readable` is given, no other path is looked for on the disk."""

    def __init__(self, database: Database, readable: Container[str] | None = None) -> None:
        self._database, self._readable = database, readable
        rows = database.select(schema.supplied_tables.select())
        self._stored: dict[str, str] = {row.path: row.text for row in rows}
        self._last_seen = dict(self._stored)

    def text_of(self, path: str) -> str:
        """The file's, or else what it held when it was last there. Any thread may ask."""
        may_look = self._readable is None or path in self._readable
        if path in self._last_seen and not (may_look and os.path.exists(path)):  # noqa: PTH110
            return self._last_seen[path]
        if not may_look:
            raise InputError(f"the archive holds no copy of {path}")
        if (text := text_on_disk(path)) != self._last_seen.get(path):
            self._last_seen[path] = text
        return text

    def keep(self, paths: Iterable[str]) -> None:
        """Store these, and any other that has been seen to change."""
        for path in paths:
            with suppress(InputError):  # whatever needs the table names the cause
                self.text_of(path)
        for path, text in list(self._last_seen.items()):
            if text is not self._stored.get(path):
                self._database.put(schema.supplied_tables, path=path, text=text)
                self._stored[path] = text
