"""Stores the new PMF snapshots under one output prefix, and accounts for each set of files."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from rta_online.colvars.bias import Bias
from rta_online.colvars.names import CURRENT, UI_ENDING
from rta_online.runs.grid_files import GridFiles, GridSet, grid_files, of_purged_jobs
from rta_online.runs.progress import QUIET_S, OpenTrajectory, Progress
from rta_online.runs.scanner import Folder, Scanner, name_of, output_of
from rta_online.snapshots.authors import Author
from rta_online.snapshots.series_writer import SeriesWriter
from rta_online.snapshots.stem_reader import Outcome, StemOutcomes, StemReader
from rta_online.store.catalog import Catalog
from rta_online.store.records import HistoryCursor


class GridReader:
    def __init__(self, catalog: Catalog, scanner: Scanner, live: bool) -> None:
        self._catalog = catalog
        self._scanner = scanner
        self._live = live
        self._last_results: dict[tuple[str, str, Path], StemOutcomes] = {}
        self._paused: dict[str, tuple[list[int], Iterator[bool]]] = {}

    def take(self, files: list[OpenTrajectory], progress: Progress) -> None:
        """A long history is read over several turns."""
        output = str(output_of(files[-1].path).path)
        jobs = self._jobs(files, output)
        ids = [job.source_id for job in jobs]
        paused_for, work = self._paused.pop(output, ([], iter(())))
        if paused_for == ids:
            progress.look_again_in(0)  # for what has been written meanwhile
        else:
            work = self._take_all(files[-1], jobs, output)
        self._progress = progress
        if next(work, False):
            self._paused[output] = ids, work
            progress.new_snapshots.update(ids)
            progress.look_again_in(0)

    def _jobs(self, files: list[OpenTrajectory], output: str) -> list[Author]:
        """Oldest first. Those that have been overwritten are known from the store."""
        catalog, known = self._catalog, self._catalog.snapshots.jobs_under[output]
        present = {file.source.id: file for file in files}
        latest = files[-1].source.id
        gone = {i for i in known - present.keys() if i < latest and catalog.tracks_of.get(i)}
        known.update(present)
        first_steps = {i: catalog.tracks_of[i][0].first_step for i in sorted(gone)}
        first_steps |= {i: file.first_rows.first_step for i, file in present.items()}
        # A job that has vanished came before the backups, unless it was read after them.
        newest_backup = max(present.keys() - {latest}, default=0)
        order = sorted(first_steps, key=lambda i: (i == latest, i in gone and i > newest_backup))
        return [
            Author(
                i,
                first_steps[i],
                catalog.last_step(catalog.sources[i]),
                i in present and name_of(present[i].path).generation == CURRENT,
            )
            for i in order
        ]

    def _take_all(self, latest: OpenTrajectory, jobs: list[Author], output: str) -> Iterator[bool]:
        """Yields at each pause."""
        index, path = self._catalog.snapshots, str(latest.path)
        ids = [job.source_id for job in jobs]
        cursors_before = self._catalog.files[path].histories
        cursors: dict[str, HistoryCursor] = {}
        for column, bias in latest.context.biases.items():
            outcomes: list[Outcome] = []
            for files in self._stems(bias, output, jobs[0].first_step):
                store = SeriesWriter(index, output, files.stem, column, ids)
                key = (output, column, files.path)
                reader = StemReader(
                    files, bias, jobs, store, self._last_results.get(key), self._live
                )
                for _ in reader.take(cursors_before):
                    yield True
                self._last_results[key] = reader.result
                outcomes += reader.result.outcomes.values()
                self._progress.new_snapshots.update(ids if store.changed else ())
            if not all(outcome.settled for outcome in outcomes):
                self._progress.look_again_in(QUIET_S)
            cursors |= {o.account.paths[0].name: o.cursor for o in outcomes if o.cursor}
            accounts = [outcome.account for outcome in outcomes]
            if accounts != index.accounts.get((output, column)):
                index.accounts[output, column] = accounts
                self._progress.new_snapshots.update(ids)
        index.save_accounts(output, latest.source.id, latest.context.biases)
        if cursors != cursors_before and (record := self._catalog.files.get(path)):
            self._catalog.save_file(path, replace(record, histories=cursors))

    def _stems(self, bias: Bias, output: str, first_step: int) -> Iterator[GridFiles]:
        """The set that the config names comes last. The counts may yet speak for another."""
        for stem in [*bias.passed_over, bias.stem] if bias.stem and not bias.refusal else []:
            path = Path(stem)
            folder = self._scanner.folders.get(path.parent)
            if folder and (files := grid_files(folder).get(path.name)):
                if first_step > 0 and stem == bias.stem and not bias.shared:
                    purged = of_purged_jobs(folder, path.name)
                    yield from self._not_yet_stored(purged, stem.removeprefix(output), first_step)
                yield files
                if bias.extended and not files.has_czar:
                    yield from _of_umbrella_integration(folder, path.name)

    def _not_yet_stored(
        self, purged: list[GridFiles], ending: str, first_step: int
    ) -> list[GridFiles]:
        """Jobs that were read before their purge have their snapshots, if this one follows on.

        The last of them may have written more since.
        """
        catalog = self._catalog
        jobs = [catalog.snapshots.jobs_under.get(str(f.path).removesuffix(ending)) for f in purged]
        last = [i for i in (jobs and jobs[-1]) or () if catalog.tracks_of.get(i)]
        if not any(catalog.last_step(catalog.sources[i]) >= first_step for i in last):
            return purged
        unread = [files for files, known in zip(purged[:-1], jobs, strict=False) if not known]
        return [*unread, purged[-1]]


def _of_umbrella_integration(folder: Folder, stem: str) -> Iterator[GridFiles]:
    """Only the latest .count and .grad: its .pmf has no header, and its history no counts."""
    if files := grid_files(folder).get(stem + UI_ENDING):
        latest = [one for one in files.sets if not (one.history or one.backup)]
        parts = ({k: path for k, path in one.paths.items() if k != "pmf"} for one in latest)
        yield replace(files, sets=[GridSet(False, False, CURRENT, p) for p in parts if len(p) == 2])
