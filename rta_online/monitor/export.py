"""Writes an archive, and reads it back before it gets its name."""

import hashlib
import os
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from rta_online.config import Config, GroupConfig
from rta_online.errors import InputError, RtaError
from rta_online.monitor.archives import opened_archive
from rta_online.monitor.board import Board
from rta_online.monitor.inspection import inspect_files
from rta_online.monitor.one_off import OneOff, caught_up, one_off
from rta_online.monitor.pipeline import Monitor
from rta_online.output.guard import check_output
from rta_online.output.progress import showing_progress
from rta_online.runs.scanner import output_of
from rta_online.snapshots.grid_only_runs import ChainOfGrids
from rta_online.store import archive
from rta_online.store.archive import (
    ArchivedGrids,
    ArchivedReading,
    ListedTrajectory,
    Manifest,
    SourceFile,
)
from rta_online.store.catalog import Catalog
from rta_online.store.copies import compact, copy_database, keep_only
from rta_online.store.database import Database
from rta_online.store.launch import launch_of
from rta_online.store.records import Source
from rta_online.version import __version__

_HASHED_AT_ONCE_BYTES = 1 << 22


def export(given: Config, output: Path, combine: bool, symmetrise: bool) -> Board:
    """Returns what the archive holds."""
    earlier = _earlier_archive(output, given)
    with caught_up(given, progress=True, as_last_analysed=True) as monitor:
        found = one_off(monitor, given)
        found.require_numbers()
        sources = _sources_behind(found.board, monitor)
        manifest = _manifest(monitor, found, sources)
        _require_nothing_lost(output, earlier, manifest)
        manifest = replace(
            manifest,
            sources=list(_checksums(monitor, found.board)),
            combined=found.everything if combine else [],
            symmetrise=symmetrise,
        )
        # Beside the output, so that it can take its name in one step.
        with tempfile.TemporaryDirectory(prefix=".rta-", dir=output.parent) as scratch:
            draft, copy = Path(scratch, output.name), Path(scratch, "database")
            copy_database(monitor.database.path, copy)
            with Database(copy, durable=False) as database:
                tables = {path for one in found.board.evaluations for path in one.tables}
                keep_only(database, {source.id for source in sources}, found.board.groups, tables)
                compact(database)
            archive.write_archive(draft, manifest, copy)
            with opened_archive(draft, archive.read_manifest(draft), Config([])) as read_back:
                if _outline(read_back.board) != _outline(found.board):
                    raise RtaError(
                        "the archive would not give the same runs as these files, so none was "
                        "written. Export the whole of what the database holds, or report this"
                    )
            draft.replace(output)
    return found.board


def _earlier_archive(output: Path, given: Config) -> Manifest | None:
    if output.is_file() and archive.is_meant_as_an_archive(output) and output.stat().st_size:
        try:
            return archive.read_manifest(output)
        except InputError as error:
            raise InputError(f"--output would write over a file: {error}") from None
    inputs = [*given.roots, *map(Path, given.tables), *filter(None, (given.file, given.daemon.db))]
    check_output(output, "--output", inputs)
    return None


def _require_nothing_lost(output: Path, earlier: Manifest | None, new: Manifest) -> None:
    if earlier and any(new.amounts.get(key, -1) < old for key, old in earlier.amounts.items()):
        raise InputError(
            f"--output would write over {output}, an archive with data that the new one lacks. "
            "Nothing was written; give --output another name."
        )


def _sources_behind(board: Board, monitor: Monitor) -> list[Source]:
    """The runs' jobs and their copies, and the jobs that have had the same output prefixes."""
    stored, catalog = monitor.stored, monitor.stored.catalog
    ids = {
        i for i in catalog.sources if not board.runs.keys().isdisjoint(stored.registry.runs_of(i))
    }
    outputs = {str(output_of(Path(catalog.sources[i].home)).path) for i in ids}
    ids = ids.union(*(catalog.snapshots.jobs_under.get(output, ()) for output in outputs))
    return [catalog.sources[source_id] for source_id in sorted(ids)]


def _manifest(monitor: Monitor, found: OneOff, sources: list[Source]) -> Manifest:
    config, board, files = found.config, found.board, found.evaluations.files
    runs = [one.run for one in board.runs.values()]
    folders = {Path(file).parent for run in runs for file in run.files}
    folders |= {Path(p).parent for one in sources for p in monitor.stored.catalog.paths_of[one.id]}
    asked = [*found.everything, *(p for one in board.groups.values() for p in one.group.patterns)]

    def belongs(path: Path) -> bool:
        return path.parent in folders or any(config.matches(p, "", [str(path)]) for p in asked)

    grids = [one.chain for one in files.grids_only if belongs(one.chain.stem)]
    groups = {name: group for name, group in config.groups.items() if name in board.groups}
    if len(board.runs) < len(found.evaluations.runs):
        # Among fewer folders, the groups of `group_by` could get other names.
        of_folders = {
            n: GroupConfig(g.group.patterns) for n, g in board.groups.items() if g.group.from_config
        }
        groups = of_folders | groups
        config = replace(config, daemon=config.daemon.model_copy(update={"group_by": []}))
    listed = monitor.scanner.listed_trajectories()
    return Manifest(
        archive.FORMAT,
        archive.FORMAT_VERSION,
        __version__,
        time.time(),
        launch_of(replace(config, groups=groups)),
        combined=[],
        symmetrise=False,
        sources=[],
        amounts=dict(_amounts(sources, grids, monitor.stored.catalog)),
        trajectories=[
            ListedTrajectory(path, stat.size, stat.mtime_ns)
            for path, stat in listed.items()
            if belongs(path)
        ],
        links=monitor.scanner.links,
        problems={path: notice for path, notice in files.problems.items() if belongs(path)},
        notices=files.notices,
        grids_only=[_packed(chain) for chain in grids],
    )


def _amounts(
    sources: list[Source], grids: list[ChainOfGrids], catalog: Catalog
) -> Iterator[tuple[str, float]]:
    for source in sources:
        job, context = source.head.digest, source.context
        colvars = {track.colvar for track in catalog.tracks_of[source.id]}
        yield f"{job} frames", source.frames
        yield f"{job} snapshots", sum(len(catalog.snapshots.of(source.id, c)) for c in colvars)
        yield (
            f"{job} settings",
            len(context.facts) + sum(bool(b.name) for b in context.biases.values()),
        )
        yield f"{job} setups", sum(bias.findings is not None for bias in context.biases.values())
    for chain in grids:
        yield f"{chain.stem} samples", chain.readings[-1].samples or 0
        yield f"{chain.stem} snapshots", len(chain.readings)


def _packed(chain: ChainOfGrids) -> ArchivedGrids:
    readings = [
        ArchivedReading(
            one.grid,
            one.gradient.tolist(),
            None if one.counts is None else one.counts.tolist(),
            one.mended_bins,
            one.position,
        )
        for one in chain.readings
    ]
    return ArchivedGrids(
        chain.stem,
        chain.paths,
        readings,
        chain.faults,
        chain.context,
        chain.bias,
        chain.beside_trajectory,
    )


def _checksums(monitor: Monitor, board: Board) -> Iterator[SourceFile]:
    """Of every file that the numbers rest on. A trajectory counts as far as it has been read."""
    catalog, runs = monitor.stored.catalog, [one.run for one in board.runs.values()]
    used = (use for use in inspect_files(monitor).files if use.used)
    paths = {use.path for use in used if not board.runs.keys().isdisjoint(use.runs)}
    paths |= {file for run in runs for file in run.files}
    paths |= {table for one in board.evaluations for table in one.tables}
    sizes = {path: os.path.getsize(path) for path in paths if os.path.isfile(path)}  # noqa: PTH202, PTH113
    sizes |= {p: stat[0] for p in sizes if p in catalog.files and (stat := catalog.files[p].stat)}
    with showing_progress(sum(sizes.values())) as advance:
        for path in sorted(paths):
            if path not in sizes:
                yield SourceFile(path, None, None)
                continue
            digest, size = hashlib.sha256(), 0
            with Path(path).open("rb") as stream:
                while chunk := stream.read(min(_HASHED_AT_ONCE_BYTES, sizes[path] - size)):
                    digest.update(chunk)
                    size += len(chunk)
                    advance(len(chunk))
            yield SourceFile(path, size, digest.hexdigest())


def _outline(board: Board) -> object:
    """What would differ if the archive lacked anything."""
    runs = [(i, one.run.frames, one.run.standing, one.run.state) for i, one in board.runs.items()]
    members = {name: one.group.runs for name, one in board.groups.items()}
    verdicts = [(one.convergence.start_ns, one.convergence.codes) for one in board.evaluations]
    exits = [[item.exits for item in one.profile.bins] for one in board.evaluations]
    return runs, members, verdicts, exits
