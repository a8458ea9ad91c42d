"""The pipeline behind both `serve` and `analyze`: files → store → board. It runs on one thread."""

import logging
import math
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from sqlite3 import Connection
from typing import Any

from rta_online.config import Config
from rta_online.errors import InputError, UnavailableError
from rta_online.messages.daemon import internal_error
from rta_online.monitor.board import Board, Change, GroupEvaluation
from rta_online.monitor.evaluation.run_files import FileStatus
from rta_online.monitor.evaluator import Evaluator
from rta_online.monitor.reading.batch import Batch, batch_seconds
from rta_online.monitor.reading.progress import Progress
from rta_online.monitor.reading.reader import Reader
from rta_online.monitor.recorder import Recorder
from rta_online.monitor.watch import Watch
from rta_online.runs.forgetting import forget_run
from rta_online.runs.registry import Registry
from rta_online.runs.scanner import Output
from rta_online.store import schema
from rta_online.store.catalog import Catalog, load_records
from rta_online.store.database import Database, StorageError
from rta_online.store.records import FileRecord, GroupRecord

log = logging.getLogger(__name__)
# A backlog shorter than this is an ordinary flush, and is not shown as catching up.
PATIENCE_S = 2.0
_QUARANTINE_S = 60.0
_MOST_CHANGES = 1000


@dataclass(frozen=True)
class _Memory:
    """All that mirrors the database. After a rollback it is dropped whole, and loaded again."""

    catalog: Catalog
    registry: Registry
    reader: Reader
    evaluator: Evaluator
    recorder: Recorder | None


class Monitor:
    """With `live` off, files are taken as finished, and read one after another."""

    def __init__(self, config: Config, database: Database, live: bool) -> None:
        self.config = config
        self.database = database
        self.board = Board()
        self._watch = watch = Watch(config, live, lambda: self.memory.catalog)
        self.scanner, self.contexts, self.queue = watch.scanner, watch.contexts, watch.queue
        self.grids_only = watch.grids_only
        self._live = live
        self._worker = ThreadPoolExecutor(1, "parser") if config.daemon.threads > 1 else None
        self._loaded: _Memory | None = None
        self._suspects: set[Output] = set()
        self._failing: set[Output] = set()
        self._stale: set[str] = set()
        self._changes: deque[Change] = deque(maxlen=_MOST_CHANGES)
        self._backlog_shown_at = -math.inf

    def __enter__(self) -> "Monitor":
        return self

    def __exit__(self, *_: Any) -> None:
        if self._loaded is not None:
            self._loaded.reader.close()
        if self._worker is not None:
            self._worker.shutdown()

    @property
    def has_news(self) -> bool:
        now = time.time()
        stalling = any(now > r.stalls_at for r in self.board.runs.values())
        return self._watch.has_news or bool(self._stale) or stalling

    @property
    def memory(self) -> _Memory:
        if self._loaded is None:
            with self.database.transaction() as connection:
                catalog = Catalog(connection)
                registry = Registry(catalog, self.config)
                self._stale = registry.update(connection, {}, list(catalog.sources))
            reader = Reader(
                catalog,
                registry,
                self.scanner,
                self.contexts,
                self.config,
                self._worker,
                self._live,
            )
            evaluator = Evaluator(self.database, catalog, registry, self.config)
            # A one-off may have other options than the daemon, so its verdicts are not stored.
            recorder = Recorder(self.database, self._changes) if self._live else None
            self._loaded = _Memory(catalog, registry, reader, evaluator, recorder)
        return self._loaded

    def require_roots(self) -> None:
        """A path that is not there is a mistake, unless the database holds runs from it."""
        with self.database.transaction() as connection:
            known = [Path(path) for path in load_records(connection, schema.files, FileRecord)]
        for root in self.config.roots:
            if not root.exists() and not any(path.is_relative_to(root) for path in known):
                raise InputError(f"{root} does not exist")

    def take_changes(self) -> list[Change]:
        return [self._changes.popleft() for _ in range(len(self._changes))]

    def scan(self, folders: Iterable[Path] | None = None) -> None:
        """Look at these folders, or walk them all, and note which outputs need reading."""
        self._watch.scan(folders)

    def bytes_to_read(self) -> int:
        catalog, total = self.memory.catalog, 0
        for path in self._trajectories(self.queue.outputs):
            record, stat = catalog.files.get(str(path)), self.scanner.stat(path)
            done = catalog.sources[record.source_id].anchor.end if record else 0
            total += max(0, stat.size - done) if stat else 0
        return total

    def catch_up(self, on_read: Callable[[int], None] = lambda _: None) -> Board:
        """Read all that the last scan found, and publish."""
        while (count := self.work()) is not None:
            on_read(count)
        self.publish()
        return self.board

    def work(self) -> int | None:
        """Read for a while, from the outputs whose turn it is. Returns the bytes; None if idle."""
        memory, batch = self.memory, Batch()
        if self.queue.next() is None:
            return None
        seconds = batch_seconds(len(memory.catalog.sources), self._live)
        try:
            with self._transaction() as connection:
                batch.read(connection, memory.reader, self.queue, seconds, self._suspects)
                self._stale |= memory.registry.update(connection, batch.grown, batch.altered)
        except Exception as error:
            self.queue.unseen |= batch.unseen
            if isinstance(error, StorageError):
                raise
            self._blame(batch, error)
            return 0
        self._suspects -= batch.turns.keys()
        self._account(batch)
        return sum(progress.bytes_read for progress in batch.turns.values())

    def publish(self) -> None:
        memory, now = self.memory, time.monotonic()
        queue = self.queue
        lagging = {output for output, since in queue.behind.items() if now - since > PATIENCE_S}
        show_backlog = bool(lagging) and now - self._backlog_shown_at > PATIENCE_S
        self._backlog_shown_at = now if show_backlog else self._backlog_shown_at
        # A run that is being read keeps its report, but for an update now and then.
        resting = self._runs_in(set(queue.behind) - (lagging if show_backlog else set()))
        held = self._stale & resting & set(self.board.runs)
        try:
            board = memory.evaluator.publish(self._stale - held, self.file_status())
            self._store_pasts()
            if memory.recorder is not None:
                memory.recorder.record(board)
        except StorageError:
            self._unload()
            raise
        self.board, self._stale, self._watch.has_news = board, held, False

    def file_status(self) -> FileStatus:
        queue, now = self.queue, time.monotonic()
        lagging = (output for output, since in queue.behind.items() if now - since > PATIENCE_S)
        unsettled = filter(self._lacks_a_settled_report, queue.behind)
        return self._watch.status({*queue.unseen, *lagging, *unsettled})

    def combined(self) -> GroupEvaluation:
        """The runs of the last board as one group."""
        return self.memory.evaluator.combined(self.file_status())

    def look_again(self, folders: Iterable[Path]) -> None:
        """Bring the board up to what these folders hold now, as far as a short while allows."""
        self.scan(folders)
        deadline = time.monotonic() + PATIENCE_S
        while time.monotonic() < deadline and self.work() is not None:
            pass
        if self.has_news:
            self.publish()

    def forget(self, run_id: str) -> None:
        memory = self.memory
        if run_id not in memory.registry.runs:
            raise UnavailableError(
                f"nothing is stored of {run_id}; to keep its files from being read, "
                "use exclude in the config"
            )
        with self._transaction() as connection:
            forget_run(connection, run_id, memory.catalog, memory.registry, self.scanner)
        self._unload()
        self.publish()

    def set_run_options(self, run_id: str, options: dict[str, Any]) -> None:
        """Store options for a run. None takes one back."""
        memory = self.memory
        record, before = memory.catalog.runs[run_id], memory.registry.runs[run_id]
        merged = {
            key: value for key, value in (record.options | options).items() if value is not None
        }
        with self._transaction() as connection:
            memory.catalog.save_run(connection, replace(record, options=merged))
            memory.registry.refresh(connection, run_id)
            if (error := memory.registry.runs[run_id].error) and not before.error:
                raise InputError(error)
        self.queue.schedule(before.settings.outputs)
        self._stale.add(run_id)
        self.publish()

    def set_group(self, name: str, group: GroupRecord | None) -> None:
        catalog = self.memory.catalog
        if group is None and name not in catalog.groups:
            raise UnavailableError(f"the group {name} is set in the config file; remove it there")
        with self._transaction() as connection:
            if group is None:
                catalog.drop_group(connection, name)
            else:
                catalog.save_group(connection, name, group)
        self.publish()

    def _store_pasts(self) -> None:
        catalog, pasts = self.memory.catalog, self.memory.evaluator.pasts
        changed = [
            replace(record, stops=past.stops)
            for run_id, past in pasts.items()
            if (record := catalog.runs.get(run_id)) and record.stops != past.stops
        ]
        if changed:
            with self._transaction() as connection:
                for record in changed:
                    catalog.save_run(connection, record)

    @contextmanager
    def _transaction(self) -> Iterator[Connection]:
        try:
            with self.database.transaction() as connection:
                yield connection
        except BaseException:
            self._unload()
            raise

    def _unload(self) -> None:
        """What was done in memory but not stored is done again, by a look at every output."""
        if self._loaded is not None:
            self._loaded.reader.close()
        self._loaded, self._watch.has_news = None, True
        self.queue.schedule(output for output in self.queue.outputs if output not in self._failing)

    def _blame(self, batch: Batch, error: Exception) -> None:
        """A fault in one output must not stop the others. In doubt, each is tried by itself."""
        outputs = [batch.reading] if batch.reading else list(batch.turns)
        self._suspects.update(outputs)
        if len(outputs) != 1:
            self.queue.schedule(outputs)
            return
        (output,) = outputs
        log.error("Reading %s failed", output.path, exc_info=error)
        fault = internal_error(f"Reading {output.path}", error)
        problems = dict.fromkeys(self.scanner.trajectories(output), fault)
        self.queue.done(output, _QUARANTINE_S)
        self._account(Batch({output: Progress(problems=problems)}))
        self._failing.add(output)

    def _account(self, batch: Batch) -> None:
        registry, outdated = self.memory.registry, self._watch.account_for(batch)
        self._failing -= batch.turns.keys()
        for source_id in {i for progress in batch.turns.values() for i in progress.new_snapshots}:
            self._stale |= {run.settings.id for run in registry.runs_of(source_id)}
        if outdated:
            runs = registry.runs.items()
            self._stale |= {i for i, run in runs if not outdated.isdisjoint(run.settings.outputs)}

    def _trajectories(self, outputs: Iterable[Output]) -> list[Path]:
        return [path for output in outputs for path in self.scanner.trajectories(output)]

    def _runs_in(self, outputs: Iterable[Output]) -> set[str]:
        memory = self.memory
        records = (memory.catalog.files.get(str(path)) for path in self._trajectories(outputs))
        runs = (
            run for record in records if record for run in memory.registry.runs_of(record.source_id)
        )
        return {run.settings.id for run in runs if run.settings.wanted}

    def _lacks_a_settled_report(self, output: Output) -> bool:
        reports = self.board.runs
        return any(i not in reports or reports[i].run.catching_up for i in self._runs_in([output]))
