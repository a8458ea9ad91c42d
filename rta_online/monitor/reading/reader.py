"""Takes in what is new under one output prefix: trajectories first, then grids."""

import math
import os
import time
from concurrent.futures import Executor
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path

from rta_online.colvars.labels import column_names, colvar_columns
from rta_online.colvars.names import CURRENT
from rta_online.colvars.parser import ParserState
from rta_online.colvars.streams import READ_ERRORS
from rta_online.colvars.trajectory import FirstRows, read_first_rows
from rta_online.config import Config
from rta_online.errors import InputError
from rta_online.messages import trajectories as say
from rta_online.monitor.reading.postponing import Postponed
from rta_online.monitor.reading.tail import NulsMayFillError, Tail
from rta_online.monitor.reading.track_writer import TrackWriter
from rta_online.monitor.stored_runs import StoredRuns
from rta_online.options import Options
from rta_online.run_settings import RunSettings
from rta_online.runs import identity
from rta_online.runs.carried_over import StepOffsets, may_be_carried_over
from rta_online.runs.progress import QUIET_S, OpenTrajectory, Progress
from rta_online.runs.scanner import Output, Scanner, Stat, name_of, output_of
from rta_online.settings.bias_matching import ContextFinder
from rta_online.settings.changed_files import corrected, later_by, revised
from rta_online.settings.claims import with_facts_up_to
from rta_online.settings.for_reading import (
    angstroms_per_unit,
    options_for_a_new_file,
    options_for_reading,
)
from rta_online.snapshots.reader import GridReader
from rta_online.store.records import Context, FileRecord, Source

_NUL_PATIENCE_S = 3.0
_RETRY_S = 30.0
_LIVE_SLICE_S, _BATCH_SLICE_S = 0.25, 1.0
_GROWTH_KEPT = 32


class Reader:
    """With `live` off, every file counts as finished."""

    def __init__(
        self,
        stored: StoredRuns,
        scanner: Scanner,
        contexts: ContextFinder,
        config: Config,
        worker: Executor | None,
        live: bool,
    ) -> None:
        self._stored, self._catalog, self._config = stored, stored.catalog, config
        self._scanner = scanner
        self._contexts = contexts
        self._worker = worker
        self._live = live
        self._grids = GridReader(stored.catalog, scanner, live)
        self._tails: dict[Path, tuple[Tail, OpenTrajectory]] = {}
        self._first_rows: dict[int, FirstRows] = {}
        self._nuls_since: dict[Path, float] = {}
        self._shiftable: dict[int, Output] = {}
        self._last_read: dict[Output, list[OpenTrajectory]] = {}
        self.postponed = Postponed(stored)

    def close(self) -> None:
        for path in list(self._tails):
            self._tails.pop(path)[0].close()

    def take(self, output: Output, rows_first: bool = False) -> Progress:
        """With `rows_first`, all else is postponed if the new rows are few."""
        progress, paths = Progress(), self._scanner.trajectories(output)
        source = self._take_new_rows(output, paths, progress) if rows_first else None
        if source and self.postponed.postpone(output, source, progress):
            return progress
        progress.grown |= self.postponed.release(output)
        progress.again_in_s = None
        self._take_all(output, paths, progress)
        return progress

    def _take_new_rows(
        self, output: Output, paths: list[Path], progress: Progress
    ) -> Source | None:
        """Returns the source, if it has only gone on as before, and no other file has changed."""
        catalog, files = self._catalog, self._last_read.get(output, [])
        if not files or [file.path for file in files] != paths:
            return None
        *earlier, latest = files
        source, path = latest.source, latest.path
        if source.path != str(path) or name_of(path).packed or str(path) not in catalog.files:
            return None
        if any(self._scanner.stat(file.path) != file.stat for file in earlier):
            return None
        before = source.breaks, source.damage_count
        # Whatever is wrong with the file is met again, and named, when all is taken.
        with suppress(InputError, *READ_ERRORS), ExitStack() as stack:
            raw = stack.enter_context(path.open("rb"))
            stat = Stat.of(os.fstat(raw.fileno()))
            if stat.inode != latest.stat.inode or not identity.holds(raw.fileno(), source):
                return None
            tail = Tail(raw, source, self._is_finished(path, stat), None)
            stack.pop_all()
            self._read(tail, replace(latest, stat=stat), progress)
            if tail.at_end and before == (source.breaks, source.damage_count):
                return source
        if path in self._tails:  # a backlog is read anew, after a look at its settings
            self._tails.pop(path)[0].close()
        return None

    def _take_all(self, output: Output, paths: list[Path], progress: Progress) -> None:
        files = []
        self._last_read.pop(output, None)
        for path in self._tails.keys() - paths:
            if output_of(path) == output:
                self._tails.pop(path)[0].close()
        for path in paths:
            try:
                files.append(self._take_file(path, progress))
            except FileNotFoundError:
                progress.look_again_in(QUIET_S)
            except (InputError, *READ_ERRORS) as error:
                cause = getattr(error, "strerror", None) or str(error).rstrip(".")
                progress.problems[path] = say.unreadable(path, cause)
                if isinstance(error, OSError):
                    progress.look_again_in(_RETRY_S)
            if path in self._tails:
                progress.look_again_in(0)
                return
        if readable := [file for file in files if file is not None]:
            self._grids.take(readable, progress)
        if not progress.problems and progress.again_in_s != 0:
            self._last_read[output] = readable

    def outputs_to_shift(self) -> list[Output]:
        """Those whose steps were shifted for other jobs than are now known to come before them."""
        if not self._shiftable:
            return []
        offsets, sources = StepOffsets(self._catalog), self._catalog.sources
        moved = [
            i
            for i in self._shiftable
            if offsets.of(sources[i], self._first_rows[i]) != sources[i].step_offset
        ]
        return [self._shiftable.pop(source_id) for source_id in moved]

    def _take_file(self, path: Path, progress: Progress) -> OpenTrajectory | None:
        if path in self._tails:
            tail, file = self._tails.pop(path)
            if self._scanner.stat(path) != file.stat:
                # It has changed since it was opened, and this turn uses up the news of that.
                progress.look_again_in(0)
            return self._read(tail, file, progress)
        raw = path.open("rb")
        try:
            stat = Stat.of(os.fstat(raw.fileno()))
            opened = self._recognise(path, raw.fileno(), stat, progress)
            if opened is None or self._catalog.files[str(path)].stat == stat:
                raw.close()
                return opened
            tail = Tail(raw, opened.source, self._is_finished(path, stat), self._worker)
        except BaseException:
            raw.close()
            raise
        return self._read(tail, opened, progress)

    def _is_finished(self, path: Path, stat: Stat) -> bool:
        name = name_of(path)
        quiet = time.time() - stat.mtime > QUIET_S
        return not self._live or name.generation != CURRENT or name.packed or quiet

    def _recognise(
        self, path: Path, descriptor: int, stat: Stat, progress: Progress
    ) -> OpenTrajectory | None:
        catalog = self._catalog
        record = catalog.files.get(str(path))
        last_held = catalog.sources[record.source_id] if record else None
        unchanged = record is not None and record.stat == stat
        source = last_held if unchanged else identity.identify(descriptor, last_held, catalog)
        if last_held is not None and source is not last_held:
            catalog.drop_file(str(path))
            progress.altered.add(last_held.id)
        first_rows = self._first_rows.get(source.id) if source else None
        if (
            first_rows := first_rows or read_first_rows(path, self._is_finished(path, stat))
        ) is None:
            if self._live and stat.size and not self._is_finished(path, stat):
                progress.look_again_in(QUIET_S)
            progress.problems[path] = say.no_rows_yet(path)
            return None
        if not identity.is_open_at(descriptor, path):
            raise FileNotFoundError
        runs = [run.settings for run in self._stored.runs_of(source.id)] if source else []
        options = self._options(path, first_rows, runs)
        chosen = list(column_names(options.colvar or ()))
        backup = name_of(path).generation != CURRENT
        context = self._contexts.find(output_of(path), first_rows, stat.mtime, chosen, backup)
        if not (chosen or set(colvar_columns(first_rows.columns)) & set(first_rows.scalars)):
            progress.problems[path] = say.no_scalar_colvar(path)
            return None
        if source is None or not source.head.end:
            source = self._new_source(source, path, descriptor, stat, first_rows, context)
        self._first_rows[source.id] = first_rows
        before = (source.path, source.context, source.scale, source.columns)
        if source.path != str(path) and not identity.is_at(Path(source.path), source):
            source.path, home = str(path), Path(source.home)
            if output_of(home) == output_of(path) or not home.exists():
                source.home = str(path)
        # A backup keeps what was known in its time, unless 0.1.0 took that from its log's head.
        outdated = context.has_own_log and not source.context.claims
        if source.path == str(path) and (not backup or source.context.borrowed or outdated):
            context = later_by(source.step_offset, context)
            self._revise(source, revised(source.context, context, stat.mtime), progress)
        scale = angstroms_per_unit(source, options, runs)
        shifted = self._shift(source, first_rows, output_of(path))
        restart = self._choose_columns_and_scale(source, options, chosen, scale, shifted)
        first_rows = replace(first_rows, first_step=first_rows.first_step + source.step_offset)
        known = source.id in catalog.sources and str(path) in catalog.paths_of[source.id]
        if (
            not known
            or restart
            or before != (source.path, source.context, source.scale, source.columns)
        ):
            catalog.save_source(source)
            progress.altered.add(source.id)
        if not known or restart:
            catalog.save_file(str(path), FileRecord(source.id))
        return OpenTrajectory(
            path, stat, source, first_rows, source.context if source.path == str(path) else context
        )

    def _options(self, path: Path, first_rows: FirstRows, runs: list[RunSettings]) -> Options:
        every_run = (run.settings for run in self._stored.runs.values())
        of_its_runs: list[Options] = [run.options for run in runs]
        if not runs:
            of_its_runs = options_for_a_new_file(
                path, first_rows, every_run, self._catalog, self._config
            )
        return options_for_reading(path, of_its_runs, self._config)

    def _new_source(
        self,
        stand_in: Source | None,
        path: Path,
        descriptor: int,
        stat: Stat,
        first_rows: FirstRows,
        context: Context,
    ) -> Source:
        head = identity.fingerprint(descriptor, 1)
        return Source(
            id=stand_in.id if stand_in else self._catalog.next_source_id(),
            path=str(path),
            home=str(path),
            born=stat.mtime,
            head=head,
            anchor=head,
            context=replace(context, borrowed=name_of(path).generation != CURRENT),
            vectors=[name for name in first_rows.columns if name not in first_rows.scalars],
            is_incomplete=stand_in is not None,
        )

    def _revise(self, source: Source, context: Context, progress: Progress) -> None:
        catalog, before = self._catalog, source.context
        source.context = self._as_read(source, context)
        if before.claims == context.claims:
            return
        for path in self._scanner.trajectories(output_of(Path(source.path))):
            record = catalog.files.get(str(path))
            if record and (backup := catalog.sources[record.source_id]) is not source:
                mended = self._as_read(backup, corrected(backup.context, before, context))
                if mended != backup.context:
                    backup.context = mended
                    catalog.save_source(backup)
                    progress.altered.add(backup.id)
                    progress.look_again_in(0)

    def _as_read(self, source: Source, context: Context) -> Context:
        """Until a file has been read to its end, it is taken to reach its job's last stage."""
        return with_facts_up_to(
            self._catalog.last_step(source) if source.growth else math.inf, context
        )

    def _shift(self, source: Source, first_rows: FirstRows, output: Output) -> bool:
        """Put a job on the clock of the one that it takes over from. Returns whether it moved."""
        if source.id in self._shiftable and source.id in self._catalog.sources:
            return False
        if not (
            may_be_carried_over(source, first_rows)
            or (first_rows.first_step and self._shiftable)
            or source.step_offset
        ):
            return False
        self._shiftable[source.id] = output
        steps = StepOffsets(self._catalog).of(source, first_rows) - source.step_offset
        if steps:
            source.step_offset, source.growth = source.step_offset + steps, []
            source.context = later_by(steps, source.context)
        return steps != 0

    def _choose_columns_and_scale(
        self, source: Source, options: Options, chosen: list[str], scale: float, shifted: bool
    ) -> bool:
        """Returns whether the source must be read again: for damage, a column, units or a shift."""
        biases = source.context.biases
        named = [column for column, bias in biases.items() if bias.colvar in (options.colvar or ())]
        configured = [column for column, bias in biases.items() if bias.name is not None]
        wanted = sorted({*chosen, *named}) or configured or None
        if source.parser.offset == 0 and not source.is_incomplete:
            source.scale, source.columns = scale, wanted
            return False
        present = source.parser.columns
        every = [name for name in colvar_columns(present) if name not in source.vectors]
        have = every if source.columns is None else source.columns
        has_all = set(wanted or every) & set(present) <= set(have)
        if has_all and scale == source.scale and not (source.is_incomplete or shifted):
            return False
        self._catalog.drop_tracks(source.id)
        source.scale, source.columns = scale, sorted({*have, *(wanted or every)}) or None
        source.parser, source.encoders = ParserState(), {}
        source.damage, source.damage_count, source.breaks = [], 0, 0
        source.frames, source.is_incomplete = 0, False
        return True

    def _read(self, tail: Tail, file: OpenTrajectory, progress: Progress) -> OpenTrajectory:
        source, path, catalog = file.source, file.path, self._catalog
        writer = TrackWriter(catalog, source)
        offset, position = source.parser.offset, tail.raw_position
        finished = self._is_finished(path, file.stat)
        patient = (
            not finished
            and time.monotonic() - self._nuls_since.get(path, time.monotonic()) < _NUL_PATIENCE_S
        )
        try:
            if tail.is_current():
                for parsed in tail.read(_LIVE_SLICE_S if self._live else _BATCH_SLICE_S, patient):
                    writer.add(parsed)
                self._nuls_since.pop(path, None)
                if not tail.at_end:
                    self._tails[path] = tail, file
            else:
                progress.look_again_in(0)
        except NulsMayFillError:
            self._nuls_since.setdefault(path, time.monotonic())
            progress.look_again_in(_NUL_PATIENCE_S / 2)
        finally:
            progress.grown = writer.flush() | progress.grown
            progress.bytes_read += max(0, tail.raw_position - position)
            if source.parser.offset > offset:
                tail.mark()
                if source.path != str(path):
                    source.path = source.home = str(path)
                    progress.altered.add(source.id)
                if tail.at_end:
                    source.growth.append((tail.mtime, catalog.last_step(source)))
                    del source.growth[:-_GROWTH_KEPT]
                    if (context := self._as_read(source, source.context)) != source.context:
                        source.context = context
                        progress.altered.add(source.id)
                catalog.save_source(source)
            if path not in self._tails:
                tail.close()
        if tail.at_end and (tail.finished or source.parser.offset >= file.stat.size):
            catalog.save_file(str(path), replace(catalog.files[str(path)], stat=file.stat))
        elif tail.at_end:
            progress.look_again_in(QUIET_S)
        return file
