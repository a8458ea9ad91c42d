"""Evaluates an archive. It opens no file that the archive names."""

import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

from rta_online.config import Config
from rta_online.errors import InputError
from rta_online.memo import Memo
from rta_online.monitor.evaluator import Evaluator
from rta_online.monitor.one_off import OneOff
from rta_online.monitor.publishing import board_of
from rta_online.monitor.stored_runs import StoredRuns
from rta_online.monitor.watch import FileStatus
from rta_online.runs.scanner import Scanner, Stat
from rta_online.snapshots.grid_only_runs import ChainOfGrids, GridsOnly
from rta_online.snapshots.grid_sets import Reading
from rta_online.store.archive import ArchivedGrids, Manifest, damaged, unpack_database
from rta_online.store.database import Database, StorageError
from rta_online.store.launch import config_of
from rta_online.store.repair import repair


@contextmanager
def opened_archive(path: Path, manifest: Manifest, given: Config) -> Iterator[OneOff]:
    """As it was when it was written, but under the options that are `given` now."""
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()), "runs.db")
        unpack_database(path, scratch)
        if not scratch.stat().st_size:
            raise damaged(path, "its database is empty")
        try:
            config = given.over(config_of(manifest.launch))
            database = stack.enter_context(Database(scratch, durable=False))
            if repair(database):
                raise damaged(path, "its database fails its checksums")
            with database.transaction():
                stored = StoredRuns(database, config, readable_tables=given.tables)
            files = _as_they_stood(manifest, config)
        except InputError as error:
            raise InputError(str(error).replace(str(scratch.resolve()), str(path))) from None
        except (StorageError, ValueError, KeyError, IndexError):
            raise damaged(path, "its contents have been altered") from None
        evaluator = Evaluator(stored, config)
        evaluations = evaluator.evaluate((), files)
        board = board_of(evaluations, None, Memo())
        yield OneOff(config, evaluator, evaluations, board, manifest.combined or ["*"])


def _as_they_stood(manifest: Manifest, config: Config) -> FileStatus:
    listed = {one.path: Stat(one.size, one.mtime_ns, 0) for one in manifest.trajectories}
    return FileStatus(
        Scanner.remembering(listed, manifest.links),
        version=0,
        problems=manifest.problems,
        notices=manifest.notices,
        grids_only=[GridsOnly.of(_unpacked(grids), config) for grids in manifest.grids_only],
        archived_at=manifest.written_at,
    )


def _unpacked(grids: ArchivedGrids) -> ChainOfGrids:
    readings = [
        Reading(
            one.grid,
            np.array(one.gradient),
            None if one.counts is None else np.array(one.counts),
            one.mended_bins,
            rounding=0.0,
            position=one.position,
        )
        for one in grids.readings
    ]
    return ChainOfGrids(
        grids.stem,
        grids.paths,
        readings,
        grids.faults,
        grids.context,
        grids.bias,
        grids.beside_trajectory,
    )
