"""The pipeline behind both `serve` and `analyze`: files → store → board. It runs on one thread."""

import logging
import math
import time
from collections import deque
from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import Any

from rta_online.config import Config
from rta_online.decisions.earlier_stops import EarlierStops
from rta_online.errors import InputError, UnavailableError
from rta_online.memo import Memo
from rta_online.messages.daemon import internal_error
from rta_online.monitor.board import Board, RunEvaluation
from rta_online.monitor.evaluator import Evaluator
from rta_online.monitor.publishing import Evaluations, board_of, events_of
from rta_online.monitor.reading.batch import Batch, batch_seconds
from rta_online.monitor.reading.postponing import Postponed
from rta_online.monitor.reading.reader import Reader
from rta_online.monitor.stored_runs import Headway, StoredRuns
from rta_online.monitor.watch import FileStatus, Watch
from rta_online.results import Notice
from rta_online.runs.forgetting import forget_grids, forget_runs, take_out_of_groups
from rta_online.runs.progress import Progress
from rta_online.runs.roster import Roster
from rta_online.runs.scanner import Output
from rta_online.store.database import Database, StorageError
from rta_online.store.records import DecisionRecord, GroupRecord
from rta_online.store.repair import repair
from rta_online.store.timeline import Change, Recorder

log = logging.getLogger(__name__)
# A backlog shorter than this is an ordinary flush, and is not shown as catching up.
PATIENCE_S = 2.0
_QUARANTINE_S = 60.0
_MOST_CHANGES = 1000


@dataclass(frozen=True)
class _Loaded:
    """What rests on the database's contents. After a rollback it is dropped, and made again."""

    stored: StoredRuns
    reader: Reader
    evaluator: Evaluator


class Monitor:
    """With `live` off, files are taken as finished, and read one after another."""

    def __init__(self, config: Config, database: Database, live: bool) -> None:
        self.config = config
        self.database = database
        self.board = Board()
        self._watch = watch = Watch(config, live, lambda: self.stored.catalog)
        self.scanner, self.contexts, self.queue = watch.scanner, watch.contexts, watch.queue
        self.grids_only = watch.grids_only
        self._live = live
        self._worker = ThreadPoolExecutor(1, "parser") if config.daemon.threads > 1 else None
        self._loaded: _Loaded | None = None
        self._recorder: Recorder | None = None
        self._shown: Memo[tuple[RunEvaluation, DecisionRecord]] = Memo()
        self.evaluations = Evaluations({}, {}, {}, Roster(), FileStatus(self.scanner, 0), [])
        self._suspects: set[Output] = set()
        self._failing: set[Output] = set()
        self._stale: set[str] = set()
        self._headway: dict[str, Headway] = {}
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
        return self._watch.has_news or bool(self._stale) or stalling or self.database.needs_check

    @property
    def stored(self) -> StoredRuns:
        return self._load().stored

    @property
    def evaluator(self) -> Evaluator:
        return self._load().evaluator

    def require_roots(self, roots: list[Path]) -> None:
        """A path that is not there is a mistake, unless the database holds runs from it."""
        for root in (root for root in roots if not root.exists()):
            if not any(Path(path).is_relative_to(root) for path in self.stored.catalog.files):
                raise InputError(f"{root} does not exist")

    def take_changes(self) -> list[Change]:
        return [self._changes.popleft() for _ in range(len(self._changes))]

    def scan(self, folders: Iterable[Path] | None = None) -> None:
        """Look at these folders, or walk them all, and note which outputs need reading."""
        self._watch.scan(folders)

    def bytes_to_read(self) -> int:
        catalog, total = self.stored.catalog, 0
        for path in self._trajectories(self.queue.outputs):
            record, stat = catalog.files.get(str(path)), self.scanner.stat(path)
            done = catalog.sources[record.source_id].anchor.end if record else 0
            total += max(0, stat.size - done) if stat else 0
        return total

    def catch_up(self, on_read: Callable[[int], None] = lambda _: None) -> Board:
        """Read all that the last scan found, and publish."""
        self.queue.schedule(self._postponed.outputs())
        while (count := self.work()) is not None:
            on_read(count)
        self.publish()
        return self.board

    def work(self, may_postpone: bool = False) -> int | None:
        """Read for a while, from the outputs whose turn it is. Returns the bytes; None if idle."""
        loaded, batch = self._load(), Batch()
        self.queue.schedule(self._postponed.due())
        may_wait = self._has_no_doubts if may_postpone else lambda _: False
        if self.queue.next() is None:
            return None
        seconds = batch_seconds(len(loaded.stored.catalog.sources), self._live)
        try:
            with self._transaction():
                batch.read(loaded.reader, self.queue, seconds, self._suspects, may_wait)
                self._stale |= loaded.stored.update(batch.grown, batch.altered)
        except Exception as error:
            self.queue.unseen |= batch.unseen
            if isinstance(error, StorageError):
                raise
            self._blame(batch, error)
            return 0
        self._suspects -= batch.turns.keys()
        self._account(batch)
        self._note_headway(batch)
        if not self.queue.behind:
            self.queue.schedule(loaded.reader.outputs_to_shift())
        return sum(progress.bytes_read for progress in batch.turns.values())

    def publish(self) -> None:
        """Evaluate what has changed, and replace the board."""
        if self.database.needs_check:
            self._unload()
        evaluator, now, queue = self._load().evaluator, time.monotonic(), self.queue
        lagging = {output for output, since in queue.behind.items() if now - since > PATIENCE_S}
        # A run that is being read keeps its report, but for an update now and then.
        resting = set(queue.behind)
        if lagging and now - self._backlog_shown_at > PATIENCE_S:
            resting, self._backlog_shown_at = resting - lagging, now
        held = self._stale & self._runs_in(resting) & set(self.board.runs)
        unsettled = filter(self._lacks_a_settled_report, queue.behind)
        files = self._watch.status({*queue.unseen, *lagging, *unsettled})
        try:
            before = self.evaluations
            self.evaluations = evaluator.evaluate(self._stale - held, files)
            for run_id in self._stale - held:
                self._headway.pop(run_id, None)
            self._store_stops(evaluator.earlier_stops)
            self.stored.tables.keep(self.evaluations.tables_since(before))
            self._show(self.board.failure)
        except StorageError:
            self._unload()
            raise
        self._stale, self._watch.has_news = held, False

    def set_failure(self, failure: Notice | None) -> None:
        """While there is one, no decision on the board says stop."""
        if failure is None:
            self._show(None)
        else:
            self.board = board_of(self.evaluations, failure, self._shown)
            with suppress(StorageError):  # that may be the very failure
                self._show(failure)

    def look_again(self, folders: Iterable[Path]) -> None:
        """Bring the board up to what these folders hold now, as far as a short while allows."""
        self.scan(folders := set(folders))
        self.resume(folders)

    def resume(self, folders: Container[Path] | None) -> None:
        """Do what was postponed in these folders, or in all, as far as a short while allows."""
        self.queue.schedule(self._postponed.outputs(folders))
        deadline = time.monotonic() + PATIENCE_S
        while time.monotonic() < deadline and self.work() is not None:
            pass
        if self.has_news:
            self.publish()

    def forget(self, run_id: str) -> None:
        if left := self.forget_runs([run_id]):
            raise UnavailableError(left[run_id])

    def forget_runs(self, run_ids: list[str]) -> dict[str, str]:
        """All in one transaction. Returns those that were left, each with the reason."""
        stored, shown = self.stored, self.board.runs
        known = {run_id for run_id in run_ids if run_id in stored.runs}
        left, of_grids = {}, {}
        for run_id in (run_id for run_id in run_ids if run_id not in known):
            if run_id not in shown:
                left[run_id] = f"there is no run {run_id}"
            elif shown[run_id].pooled:
                of_grids[run_id] = shown[run_id].run.files
            else:
                advice = "to keep its files from being read, use exclude in the config"
                left[run_id] = f"nothing is stored of {run_id}; {advice}"
        if known or of_grids:
            wanted = {i for i, run in stored.runs.items() if run.settings.wanted}
            with self._transaction():
                deleted = forget_runs(known, wanted, stored.catalog, stored.registry, self.scanner)
                stems = self.grids_only.stems_behind(chain(*of_grids.values()), deleted)
                forget_grids(stems, stored.catalog, self.scanner)
                take_out_of_groups(of_grids, stored.catalog)
            self._watch.look_for_grids_again()
            self._unload()
            self.publish()
        return left

    def set_run_options(self, run_id: str, options: dict[str, Any]) -> None:
        """Store options for a run. None takes one back."""
        stored = self.stored
        record, before = stored.catalog.runs[run_id], stored.runs[run_id]
        merged = {key: v for key, v in (record.options | options).items() if v is not None}
        with self._transaction():
            stored.catalog.save_run(replace(record, options=merged, options_lost=False))
            stored.refresh(run_id)
            if (error := stored.runs[run_id].error) and not before.error:
                raise InputError(error)
        self.queue.schedule(before.outputs)
        self._stale.add(run_id)
        self.publish()

    def set_group(self, name: str, group: GroupRecord | None) -> None:
        catalog = self.stored.catalog
        if group is None and name not in catalog.groups:
            raise UnavailableError(
                f"the group {name} comes from the config file or --group-by; remove it there"
            )
        with self._transaction():
            if group is None:
                catalog.drop_group(name)
            else:
                catalog.save_group(name, group)
        self.publish()

    @property
    def _postponed(self) -> Postponed:
        return self._load().reader.postponed

    def _has_no_doubts(self, output: Output) -> bool:
        """A doubt may well end with the next flush, and holds back its whole group until then."""
        found = (self.evaluations.runs.get(run_id) for run_id in self._runs_in([output]))
        return all(one is not None and one.decision.can_tell for one in found)

    def _note_headway(self, batch: Batch) -> None:
        for output in (output for output in batch.turns if output in self._postponed):
            for run_id in self._runs_in([output]):
                self._headway[run_id] = self.stored.headway_of(run_id)
            self._watch.has_news = True

    def _load(self) -> _Loaded:
        if self._loaded is None:
            if repair(self.database):
                # Nothing may be decided on what is left, until the files have been read again.
                self.queue.unseen.update(self.queue.outputs)
                self.queue.schedule(self.queue.outputs)
            with self.database.transaction():
                stored = StoredRuns(self.database, self.config)
            # A one-off may have other options than the daemon, so its verdicts are not stored.
            self._recorder = Recorder(self.database) if self._live else None
            reader = Reader(
                stored, self.scanner, self.contexts, self.config, self._worker, self._live
            )
            self._loaded = _Loaded(stored, reader, Evaluator(stored, self.config))
        return self._loaded

    def _show(self, failure: Notice | None) -> None:
        board = board_of(self.evaluations, failure, self._shown, self._headway)
        if self._recorder is not None:
            events = {} if failure else events_of(board, self.board)
            self._changes += self._recorder.record(board.decisions, events)
        self.board = board

    def _store_stops(self, earlier_stops: Mapping[str, EarlierStops]) -> None:
        catalog = self.stored.catalog
        with self._transaction():
            for run_id, earlier in earlier_stops.items():
                if (record := catalog.runs.get(run_id)) and record.stops != earlier.stops:
                    catalog.save_run(replace(record, stops=earlier.stops))

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        try:
            with self.database.transaction():
                yield
        except BaseException:
            self._unload()
            raise

    def _unload(self) -> None:
        """What was done in memory but not stored is done again, by a look at every output."""
        if self._loaded is not None:
            self._loaded.reader.close()
        self._loaded, self._watch.has_news, self._headway = None, True, {}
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
        stored, outdated = self.stored, self._watch.account_for(batch)
        self._failing -= batch.turns.keys()
        for source_id in {i for progress in batch.turns.values() for i in progress.new_snapshots}:
            self._stale.update(stored.registry.runs_of(source_id))
        if outdated:
            self._stale |= {
                i for i, run in stored.runs.items() if not outdated.isdisjoint(run.outputs)
            }

    def _trajectories(self, outputs: Iterable[Output]) -> list[Path]:
        return [path for output in outputs for path in self.scanner.trajectories(output)]

    def _runs_in(self, outputs: Iterable[Output]) -> set[str]:
        runs = (run for path in self._trajectories(outputs) for run in self.stored.runs_in(path))
        return {run.settings.id for run in runs if run.settings.wanted}

    def _lacks_a_settled_report(self, output: Output) -> bool:
        reports = self.board.runs
        return any(i not in reports or reports[i].run.catching_up for i in self._runs_in([output]))
