"""Drops a run from the database. No simulation file is touched."""

from dataclasses import replace
from pathlib import Path
from sqlite3 import Connection

from rta_online.runs.registry import Registry
from rta_online.runs.scanner import Scanner
from rta_online.store import schema, timeline
from rta_online.store.catalog import Catalog, drop_record


def forget_run(
    connection: Connection, run_id: str, catalog: Catalog, registry: Registry, scanner: Scanner
) -> None:
    """Afterwards the catalog and the registry are out of date, and must be loaded again.

    Frames whose file is still there would only be read again, and a file may hold other runs too.
    Such frames stay, and the run is hidden until it grows.
    """
    record, names = catalog.runs[run_id], {run_id}
    names |= {alias for alias, owner in registry.aliases.items() if owner == run_id}
    last_step = registry.last_step(run_id)
    for name in names:
        catalog.save_run(connection, replace(catalog.runs[name], options={}, stops={}))
        timeline.forget(connection, name)
    catalog.save_run(connection, replace(record, options={}, stops={}, forgotten_at_step=last_step))
    for name, group in list(catalog.groups.items()):
        if not (kept := [pattern for pattern in group.runs if pattern not in names]):
            catalog.drop_group(connection, name)
        elif kept != group.runs:
            catalog.save_group(connection, name, replace(group, runs=kept))
    sources = {catalog.tracks[i].source_id for i in registry.runs[run_id].chain.valid_until}
    sharing = {run.settings.id for source_id in sources for run in registry.runs_of(source_id)}
    sources = {
        catalog.tracks[i].source_id for r in sharing for i in registry.runs[r].chain.valid_until
    }
    needed = any(
        run.settings.wanted and not registry.is_forgotten(run.settings.id)
        for source_id in sources
        for run in registry.runs_of(source_id)
    )
    paths = [path for source_id in sources for path in catalog.paths_of[source_id]]
    if needed or any(scanner.stat(Path(path)) for path in paths):
        return
    for path in paths:
        drop_record(connection, schema.files, path)
    for source_id in sources:
        drop_record(connection, schema.sources, source_id)
    for other in catalog.runs.values():
        if other.founder[0] in sources:
            drop_record(connection, schema.runs, other.id)
