"""Keeps a monitor running on its own thread."""

import logging
import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import replace
from pathlib import Path
from queue import SimpleQueue

from rta_online.messages.daemon import internal_error
from rta_online.messages.database import storage_failed
from rta_online.monitor.board import Board
from rta_online.monitor.pipeline import PATIENCE_S, Monitor
from rta_online.runs.polling import Poller
from rta_online.store.database import StorageError
from rta_service.announce import StopFiles, Webhook
from rta_service.events import FileEvents

log = logging.getLogger(__name__)
_TURN_S = 0.25
_EVENT_GAP_S = 0.1
_RETRY_S = 2.0
# Shares of one core: for answering file events ahead of the poll, and for walking whole trees.
_EVENT_SHARE, _WALK_SHARE = 0.02, 0.003
_EVENT_BURST_S = 2.0

Command = Callable[[Monitor], None]


class Daemon:
    """The only writer. Other threads read `board`, and hand it commands through `submit`."""

    def __init__(self, monitor: Monitor) -> None:
        self.monitor = monitor
        self.board = Board()
        self.ready = threading.Event()
        self._options = options = monitor.config.daemon
        self._stop_files = (
            StopFiles(options.stop_file, monitor.scanner) if options.stop_file else None
        )
        self._webhook = Webhook(options.webhook) if options.webhook else None
        self._commands: SimpleQueue[tuple[Command, Future[None]]] = SimpleQueue()
        self._poller = Poller(monitor.scanner)
        self._woken: set[Path] = set()
        self._wake, self._stopping = threading.Event(), threading.Event()
        self._next_poll = self._next_walk = 0.0
        self._event_credit_s, self._credited_at = _EVENT_BURST_S, time.monotonic()
        self._announced: Board | None = None
        self._thread = threading.Thread(target=self._run, name="monitor")

    def __enter__(self) -> "Daemon":
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        self._wake.set()
        self._thread.join()
        if self._webhook is not None:
            self._webhook.close()

    def submit(self, command: Command) -> Future[None]:
        future: Future[None] = Future()
        self._commands.put((command, future))
        self._wake.set()
        return future

    def _on_event(self, folder: Path) -> None:
        if folder not in self._woken:
            self._woken.add(folder)
            self._wake.set()

    def _run(self) -> None:
        events = FileEvents(self.monitor.config.roots, self._on_event, self._options.poll)
        while not self._stopping.is_set():
            self._wake.clear()
            try:
                if self._options.events:
                    events.attend()
                self._obey()
                self._turn()
            except Exception as error:
                self._fail(error)
                self._stopping.wait(_RETRY_S)
                continue
            self._wake.wait(max(0.0, self._next_turn() - time.monotonic()))
        events.stop()

    def _next_turn(self) -> float:
        served = self._woken and self._event_credit_s > 0
        return min(self._next_poll, self.monitor.queue.next_due, 0 if served else math.inf)

    def _obey(self) -> None:
        while not self._commands.empty():
            command, future = self._commands.get()
            if not future.set_running_or_notify_cancel():
                continue
            try:
                command(self.monitor)
                self._announce()
            except Exception as error:
                future.set_exception(error)
            else:
                future.set_result(None)

    def _turn(self) -> None:
        monitor, for_events = self.monitor, self._scan()
        began = time.monotonic()
        deadline = began + (_TURN_S if self.ready.is_set() else PATIENCE_S)
        worked = False
        while (
            time.monotonic() < deadline
            and not self._stopping.is_set()
            and monitor.work(may_postpone=True) is not None
        ):
            worked = True
        if monitor.has_news:
            monitor.publish()
        if monitor.board.failure and (worked or monitor.queue.next_due > time.monotonic()):
            log.info("Recovered.")
            monitor.set_failure(None)
        self._announce()
        now = time.monotonic()
        spent = now - began if for_events and not monitor.queue.behind else 0.0
        earned = _EVENT_SHARE * (now - self._credited_at)
        self._event_credit_s = min(_EVENT_BURST_S, self._event_credit_s + earned - spent)
        self._credited_at = now

    def _scan(self) -> bool:
        """Returns whether file events asked for this turn."""
        now, monitor = time.monotonic(), self.monitor
        polling = now >= self._next_poll
        if not polling and not (self._woken and self._event_credit_s > 0):
            return False
        if not polling and monitor.queue.next_due > now:
            self._stopping.wait(_EVENT_GAP_S)  # lets the writer finish its burst
        woken = {self._woken.pop() for _ in range(len(self._woken))}
        if not polling:
            monitor.scan(woken)
            return True
        if now >= self._next_walk:
            monitor.scan()
            # The first walk is slow for reasons that the next will not have.
            pause_s = (time.monotonic() - now) / _WALK_SHARE if self.ready.is_set() else 0.0
            self._next_walk = now + pause_s
        else:
            polled = self._poller.to_list({*monitor.config.roots, *monitor.queue.folders})
            monitor.scan({*woken, *polled})
        self._next_poll = time.monotonic() + self._options.poll
        if self._stop_files:
            self._announced = None
        return False

    def _announce(self) -> None:
        board = self.monitor.board
        if board is not self._announced:
            notices = self._stop_files.update(board) if self._stop_files else []
            changes = self.monitor.take_changes()
            for change in changes:
                stalled = ", stalled" if change.after.stalled else ""
                log.info("%s is %s%s.", change.key, change.after.state, stalled)
            if self._webhook is not None:
                self._webhook.announce(board, changes)
            self._announced = board
            self.board = replace(board, notices=[*notices, *board.notices])
        self.ready.set()

    def _fail(self, error: Exception) -> None:
        storage = isinstance(error, StorageError)
        notice = storage_failed(error) if storage else internal_error("Watching the files", error)
        if notice != self.monitor.board.failure:
            log.error("%s", notice.message, exc_info=not storage)
        try:
            self.monitor.set_failure(notice)
            self._announce()
        except Exception:
            # The fault lies in these very steps. No stop may outlast it, and the thread goes on.
            self.board, self._announced = Board(failure=notice), None
            self.ready.set()
