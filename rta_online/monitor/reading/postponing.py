"""Decides which flushes need only their rows stored.

A verdict moves only at checkpoints, which lie 6 to 12% of a run apart, and a CI narrows by 1% while
a run grows by 2%. So until a run has grown by that much, its grids, settings, tallies and decision
wait. They wait no longer than ten minutes, nor once the job falls silent or someone asks.
"""

import time
from collections.abc import Container
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from rta_online.monitor.stored_runs import StoredRuns
from rta_online.runs.progress import Progress
from rta_online.runs.scanner import Output
from rta_online.store.records import Source

_MOST_GROWTH = 0.02
_LONGEST_WAIT_S = 600.0
_MISSED_FLUSHES = 2
# A job that flushes more seldom than this costs little anyway.
_LONGEST_PAUSE_S = _LONGEST_WAIT_S / 4


@dataclass(frozen=True)
class _Waiting:
    """On the monotonic clock. `grown` gives each track's last step before the wait."""

    since: float
    due: float
    grown: dict[int, int | None]


class Postponed:
    """The outputs whose newest rows are stored, but not yet tallied."""

    def __init__(self, stored: StoredRuns) -> None:
        self._stored = stored
        self._waiting: dict[Output, _Waiting] = {}

    def __contains__(self, output: Output) -> bool:
        return output in self._waiting

    def postpone(self, output: Output, source: Source, progress: Progress) -> bool:
        """Whether the rest can wait, after this turn's rows. If so, it keeps what has `grown`."""
        now, before = time.monotonic(), self._waiting.get(output)
        since, grown = (before.since, before.grown) if before else (now, {})
        grown = progress.grown | grown
        pauses = [later[0] - earlier[0] for earlier, later in pairwise(source.growth[-3:])]
        keeps_a_rhythm = len(pauses) == 2 and 0 < pauses[-1] <= _LONGEST_PAUSE_S
        is_plain_growth = grown and None not in grown.values() and not progress.altered
        is_in_time = now < since + _LONGEST_WAIT_S
        if not (keeps_a_rhythm and is_plain_growth and is_in_time and self._is_little(source)):
            return False
        self._waiting[output] = _Waiting(since, now + _MISSED_FLUSHES * pauses[-1], grown)
        progress.grown, progress.again_in_s = {}, None
        return True

    def release(self, output: Output) -> dict[int, int | None]:
        """What has grown meanwhile."""
        waiting = self._waiting.pop(output, None)
        return waiting.grown if waiting else {}

    def due(self) -> list[Output]:
        now = time.monotonic()
        return [output for output, waiting in self._waiting.items() if waiting.due <= now]

    def outputs(self, folders: Container[Path] | None = None) -> list[Output]:
        return [output for output in self._waiting if folders is None or output.folder in folders]

    def _is_little(self, source: Source) -> bool:
        last_step = self._stored.catalog.last_step(source)
        tallied = [run.frames.position for run in self._stored.runs_of(source.id) if run.frames]
        return bool(tallied) and all(
            0 <= last_step - at.last_step <= _MOST_GROWTH * (at.last_step - at.first_step)
            for at in tallied
        )
