"""Drops runs from the database. No simulation file is touched."""

from collections.abc import Collection, Container, Iterable
from dataclasses import replace
from pathlib import Path

from rta_online.runs.grid_files import grid_files
from rta_online.runs.registry import Registry
from rta_online.runs.scanner import Scanner
from rta_online.store import schema
from rta_online.store.catalog import Catalog
from rta_online.store.timeline import forget_timeline


def forget_runs(
    run_ids: Collection[str],
    wanted: Container[str],
    catalog: Catalog,
    registry: Registry,
    scanner: Scanner,
) -> set[int]:
    """Returns the sources that were deleted. The catalog and the registry must be loaded again.

    Frames whose file is still there would only be read again, and a file may hold other `wanted`
    runs too. Such frames stay, and the run is hidden until it grows.
    """
    database = catalog.database
    names = {*run_ids, *(alias for alias, owner in registry.aliases.items() if owner in run_ids)}
    for name in names:
        catalog.save_run(replace(catalog.runs[name], options={}, stops={}, options_lost=False))
        forget_timeline(database, name)
    for run_id in run_ids:
        catalog.save_run(
            replace(catalog.runs[run_id], forgotten_at_step=registry.last_step(run_id))
        )
    take_out_of_groups(names, catalog)

    def sources_of(run_ids: Iterable[str]) -> set[int]:
        return {
            catalog.tracks[t].source_id for i in run_ids for t in registry.chains[i].valid_until
        }

    def runs_of(source_ids: Iterable[int]) -> set[str]:
        return {i for source_id in source_ids for i in registry.runs_of(source_id)}

    deleted: set[int] = set()
    for run_id in run_ids:
        sources = sources_of(runs_of(sources_of([run_id])))
        needed = any(i in wanted and not registry.is_forgotten(i) for i in runs_of(sources))
        paths = (Path(path) for source_id in sources for path in catalog.paths_of[source_id])
        if not (needed or any(map(scanner.stat, paths))):
            deleted |= sources
    for source_id in deleted:
        for path in catalog.paths_of[source_id]:
            database.drop_record(schema.files, path)
        database.drop_record(schema.sources, source_id)
    for other in list(catalog.runs.values()):
        if other.founder[0] in deleted:
            catalog.drop_run(other.id)
    return deleted


def take_out_of_groups(run_ids: Container[str], catalog: Catalog) -> None:
    """A group that this leaves empty stays, with its options, until the user deletes it."""
    for name, group in list(catalog.groups.items()):
        if (kept := [pattern for pattern in group.runs if pattern not in run_ids]) != group.runs:
            catalog.save_group(name, replace(group, runs=kept))


def forget_grids(stems: Iterable[Path], catalog: Catalog, scanner: Scanner) -> None:
    """Without a trajectory they would be a run of their own. They are hidden until they change."""
    for stem in stems:
        folder = scanner.folders.get(stem.parent)
        if folder and (files := grid_files(folder).get(stem.name)):
            catalog.forget_grids(str(stem), files.mtime_ns)
