"""Chooses the folders that a poll must list, where listing them all would cost too much."""

import os
import time
from collections.abc import Iterable
from pathlib import Path

from rta_online.runs.scanner import Folder, Scanner, Stat

_FILES_LISTED_IN_ANY_CASE = 2000
# A folder's time is coarse, so a second change may leave it as it is.
_SETTLED_NS = 2 * 10**9


class Poller:
    """A folder's time shows new and renamed files, and a trajectory's size shows a flush.

    A file that is rewritten in place while the trajectories rest is found by the next walk.
    """

    def __init__(self, scanner: Scanner) -> None:
        self._scanner = scanner
        self._times: dict[str, int] = {}

    def to_list(self, paths: Iterable[Path]) -> list[Path]:
        """The caller must list these. Their times are noted first, so that no change is missed."""
        folders = [folder for path in paths if (folder := self._scanner.folders.get(path))]
        if sum(len(folder.files) for folder in folders) <= _FILES_LISTED_IN_ANY_CASE:
            return [folder.path for folder in folders]
        known, self._times, now = self._times, {}, time.time_ns()
        return [folder.path for folder in folders if not self._rests(folder, known, now)]

    def _rests(self, folder: Folder, known: dict[str, int], now_ns: int) -> bool:
        where = str(folder.path)
        try:
            changed_ns = os.stat(where).st_ctime_ns  # noqa: PTH116  a Path would double the cost
            for name in folder.watched:
                if Stat.of(os.stat(f"{where}/{name}")) != folder.files[name]:  # noqa: PTH116
                    return False
        except OSError:
            return False
        if changed_ns < now_ns - _SETTLED_NS:
            self._times[where] = changed_ns
        return known.get(where) == changed_ns
