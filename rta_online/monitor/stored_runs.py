"""Keeps each run's settings and tallies up with its chain."""

from collections.abc import Collection, Container
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from rta_online.config import Config
from rta_online.errors import InputError
from rta_online.run_settings import RunSettings
from rta_online.runs.chains import Chain
from rta_online.runs.pace import pace_of
from rta_online.runs.registry import Registry
from rta_online.runs.run_files import RunFiles, files_of
from rta_online.runs.scanner import Output, output_of
from rta_online.settings.describe_run import describe_run
from rta_online.store.catalog import Catalog
from rta_online.store.database import Database
from rta_online.store.supplied_tables import SuppliedTables
from rta_online.store.tallies import StoredFrames, TallyCache


@dataclass(frozen=True)
class StoredRun:
    """One that is not wanted, or whose options give an `error`, has no `frames`."""

    chain: Chain
    settings: RunSettings
    files: RunFiles
    frames: StoredFrames | None = None
    error: str | None = None

    @cached_property
    def outputs(self) -> set[Output]:
        return {output_of(Path(path)) for path in self.settings.paths}


@dataclass(frozen=True)
class Headway:
    """How far a run has come, with the rows that are stored but not yet tallied."""

    frames: int
    last_step: int
    stalls_at: float


class StoredRuns:
    """All that mirrors the database. After a rollback it is dropped whole, and loaded again."""

    def __init__(
        self, database: Database, config: Config, readable_tables: Container[str] | None = None
    ) -> None:
        self.catalog = Catalog(database)
        self.registry = Registry(self.catalog, config)
        self.tables = SuppliedTables(database, readable_tables)
        self.runs: dict[str, StoredRun] = {}
        self._config = config
        self._tally_cache = TallyCache()
        self.update({}, list(self.catalog.sources))

    def runs_of(self, source_id: int) -> list[StoredRun]:
        return [self.runs[run_id] for run_id in self.registry.runs_of(source_id)]

    def runs_in(self, path: Path) -> list[StoredRun]:
        record = self.catalog.files.get(str(path))
        return self.runs_of(record.source_id) if record else []

    def update(self, grown: dict[int, int | None], altered: Collection[int]) -> set[str]:
        """Follow the `grown` tracks and the `altered` sources. Returns the runs that changed."""
        changed = self.registry.update(grown, altered)
        for run_id in changed:
            if run_id in self.registry.chains:
                self.refresh(run_id)
            else:
                self.runs.pop(run_id, None)
        return changed

    def refresh(self, run_id: str) -> None:
        chain, before = self.registry.chains[run_id], self.runs.get(run_id)
        settings = describe_run(self.catalog.runs[run_id], chain, self.catalog, self._config)
        run = StoredRun(chain, settings, files_of(chain, settings, self.catalog))
        try:
            layout = settings.layout(settings.options.width, settings.options.spacing)
        except InputError as error:
            self.runs[run_id] = replace(run, error=str(error))
            return
        frames = before.frames if before else None
        if settings.wanted:
            if frames is None or frames.layout != layout:
                frames = StoredFrames.load(
                    self.catalog.database, self._tally_cache, run_id, *layout
                )
            run = replace(run, frames=frames.brought_up_to(self.registry.pieces_so_far(run_id)))
        self.runs[run_id] = run

    def headway_of(self, run_id: str) -> Headway:
        """Those rows go on evenly from the others."""
        frames, last_step = self.runs[run_id].frames, self.registry.last_step(run_id)
        assert frames is not None
        at = frames.position
        pace = pace_of(self.registry.sources_of(run_id), self._config.daemon.poll)
        new_frames = (last_step - at.last_step) // (at.stride or 1)
        return Headway(at.frames + new_frames, last_step, pace.stalls_at)

    def no_frames(self, settings: RunSettings) -> StoredFrames:
        """For grids that have no trajectory."""
        layout = settings.layout(settings.options.width, settings.options.spacing)
        return StoredFrames.load(self.catalog.database, self._tally_cache, "", *layout)
