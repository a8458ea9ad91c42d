"""Drops a run from the database. No simulation file is touched."""

from collections.abc import Container, Iterable
from dataclasses import replace
from pathlib import Path

from rta_online.runs.registry import Registry
from rta_online.runs.scanner import Scanner
from rta_online.store import schema
from rta_online.store.catalog import Catalog
from rta_online.store.timeline import forget_timeline


def forget_run(
    run_id: str, wanted: Container[str], catalog: Catalog, registry: Registry, scanner: Scanner
) -> None:
    """Afterwards the catalog and the registry are out of date, and must be loaded again.

    Frames whose file is still there would only be read again, and a file may hold other `wanted`
    runs too. Such frames stay, and the run is hidden until it grows.
    """
    database = catalog.database
    names = {run_id, *(alias for alias, owner in registry.aliases.items() if owner == run_id)}
    for name in names:
        catalog.save_run(replace(catalog.runs[name], options={}, stops={}, options_lost=False))
        forget_timeline(database, name)
    catalog.save_run(replace(catalog.runs[run_id], forgotten_at_step=registry.last_step(run_id)))
    for name, group in list(catalog.groups.items()):
        if not (kept := [pattern for pattern in group.runs if pattern not in names]):
            catalog.drop_group(name)
        elif kept != group.runs:
            catalog.save_group(name, replace(group, runs=kept))

    def sources_of(run_ids: Iterable[str]) -> set[int]:
        return {
            catalog.tracks[t].source_id for i in run_ids for t in registry.chains[i].valid_until
        }

    def runs_of(source_ids: Iterable[int]) -> set[str]:
        return {i for source_id in source_ids for i in registry.runs_of(source_id)}

    sources = sources_of(runs_of(sources_of([run_id])))
    needed = any(i in wanted and not registry.is_forgotten(i) for i in runs_of(sources))
    paths = [path for source_id in sources for path in catalog.paths_of[source_id]]
    if needed or any(scanner.stat(Path(path)) for path in paths):
        return
    for path in paths:
        database.drop_record(schema.files, path)
    for source_id in sources:
        database.drop_record(schema.sources, source_id)
    for other in list(catalog.runs.values()):
        if other.founder[0] in sources:
            catalog.drop_run(other.id)
