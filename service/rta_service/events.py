"""File events. They only wake the reader early; polling is what guarantees it."""

import logging
import os
import time
from collections.abc import Callable
from pathlib import Path

from watchdog import events
from watchdog.observers import Observer
from watchdog.observers.api import BaseObserver

from rta_online.colvars.names import is_output_file

log = logging.getLogger(__name__)
_BUSY_FOLDERS_PER_S, _COUNTED_FOR_S, _PAUSE_S = 8.0, 10.0, 300.0
_LONGEST_POLL_ALONE_S = 10.0
_WRITES: list[type[events.FileSystemEvent]] = [
    events.FileCreatedEvent,
    events.FileModifiedEvent,
    events.FileMovedEvent,
    events.FileDeletedEvent,
    events.DirCreatedEvent,
    events.DirMovedEvent,
]


class _Handler(events.FileSystemEventHandler):
    def __init__(self, wake: Callable[[Path], None]) -> None:
        self._wake = wake

    def on_any_event(self, event: events.FileSystemEvent) -> None:
        folder, name = os.path.split(os.fsdecode(event.dest_path or event.src_path))
        if event.is_directory or is_output_file(name):
            self._wake(Path(folder))


class FileEvents:
    """Calls `wake` with the folder of each write, where the filesystem reports them.

    When so many runs are being written that every poll has work anyway, the events cost a tenth of
    the daemon's time and gain little, so they are switched off for a while.
    """

    def __init__(self, roots: list[Path], wake: Callable[[Path], None], poll_s: float) -> None:
        self._roots, self._wake, self._poll_s = roots, wake, poll_s
        self._observer: BaseObserver | None = None
        self._written: set[Path] = set()
        self._counted_since = self._off_until = 0.0

    def attend(self) -> None:
        """Start, or pause, as the writes since the last call suggest."""
        now = time.monotonic()
        if self._observer is None and now >= self._off_until:
            self._start()
        elif now - self._counted_since < _COUNTED_FOR_S:
            return
        elif len(self._written) > _BUSY_FOLDERS_PER_S * (now - self._counted_since) and (
            self._poll_s <= _LONGEST_POLL_ALONE_S
        ):
            self.stop()
            self._off_until = now + _PAUSE_S
        self._written, self._counted_since = set(), now

    def stop(self) -> None:
        if self._observer is not None:
            self._observer.stop()
            self._observer.join(timeout=2)
            self._observer = None

    def _start(self) -> None:
        self._observer = Observer()
        self._observer.start()
        for root in self._roots:
            folder = root.parent if root.is_file() else root
            try:
                self._observer.schedule(
                    _Handler(self._on_write),
                    str(folder),
                    recursive=folder == root,
                    event_filter=_WRITES,
                )
            except OSError as error:
                log.info("No file events for %s (%s); polling alone serves it.", root, error)

    def _on_write(self, folder: Path) -> None:
        self._written.add(folder)
        self._wake(folder)
