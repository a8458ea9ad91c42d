"""The turns of several outputs, which share one transaction and one planning of the chains."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field

from rta_online.monitor.reading.queue import ReadQueue
from rta_online.monitor.reading.reader import Reader
from rta_online.runs.progress import Progress
from rta_online.runs.scanner import Output

# Planning and publishing take time in proportion to all the jobs, so a batch grows with them too.
_LIVE_S, _LIVE_S_PER_JOB, _LONGEST_LIVE_S = 0.25, 0.0007, 2.0
_OFFLINE_S, _OFFLINE_S_PER_JOB = 1.0, 0.003


def batch_seconds(jobs: int, live: bool) -> float:
    if live:
        return min(_LIVE_S + _LIVE_S_PER_JOB * jobs, _LONGEST_LIVE_S)
    return _OFFLINE_S + _OFFLINE_S_PER_JOB * jobs


@dataclass
class Batch:
    """`unseen` and `behind` were so before their turns. `reading` is the one whose turn it is."""

    turns: dict[Output, Progress] = field(default_factory=dict)
    unseen: set[Output] = field(default_factory=set)
    behind: set[Output] = field(default_factory=set)
    reading: Output | None = None

    def read(
        self,
        reader: Reader,
        queue: ReadQueue,
        seconds: float,
        alone: set[Output],
        may_wait: Callable[[Output], bool],
    ) -> None:
        """Until the time is up, or an output has a backlog. Those `alone` share with no other.

        Of an output that `may_wait`, a small flush has only its rows stored.
        """
        deadline = time.monotonic() + seconds
        while (output := queue.next()) is not None and output not in self.turns:
            if output in alone and self.turns:
                return
            self.reading = output
            rows_first = queue.has_only_flushed(output) and may_wait(output)
            progress = self.turns[output] = reader.take(output, rows_first)
            self.reading = None
            self.unseen |= {output} & queue.unseen
            self.behind |= {output} & queue.behind.keys()
            queue.done(output, progress.again_in_s)
            if output in alone or progress.again_in_s == 0 or time.monotonic() > deadline:
                return

    @property
    def grown(self) -> dict[int, int | None]:
        """With the last step that each track had before the batch."""
        turns = reversed(self.turns.values())
        return {track: step for progress in turns for track, step in progress.grown.items()}

    @property
    def altered(self) -> set[int]:
        return {source for progress in self.turns.values() for source in progress.altered}
