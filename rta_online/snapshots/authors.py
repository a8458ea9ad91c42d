"""Which job under a prefix wrote a set of grids, as far as names and steps suggest.

This is a first guess. Evaluation tests it against the trajectory wherever the counts allow.
"""

import math
from dataclasses import dataclass

from rta_online.folders.bias import Bias
from rta_online.runs.grid_files import GridSet

# The share of an output interval by which a trajectory's buffered rows may lag behind the grids.
_BUFFERED_SHARE = 0.2
_FAR_AHEAD = 2.0


@dataclass(frozen=True)
class Writer:
    """A job. `current` is False if its trajectory is a backup, or has been overwritten."""

    source_id: int
    first_step: int
    last_step: int
    current: bool

    def has_passed(self, every: int | None) -> bool:
        """Whether it has run to a multiple of `every`, or at all if that is unknown."""
        return self.last_step // (every or 1) > self.first_step // (every or 1)


def writer_of_set(jobs: list[Writer], bias: Bias, samples: float | None) -> Writer:
    """Until a new job first writes its grids, those beside it are the previous job's."""
    *earlier, latest = jobs
    if not earlier:
        return latest
    previous = earlier[-1]
    too_many = (
        samples is not None
        and not bias.shared
        and samples > _FAR_AHEAD * latest.last_step
        and previous.last_step > latest.last_step
    )
    too_early = samples is None or samples <= previous.last_step or bias.shared
    return (
        previous if too_many or (too_early and not latest.has_passed(bias.output_steps)) else latest
    )


def writers_of_histories(
    jobs: list[Writer], bias: Bias, histories: list[GridSet], latest_wrote: bool | None
) -> list[Writer | None]:
    """Each job that runs long enough starts a history, so the newest of each go together.

    `latest_wrote` says whether the latest job has written grids, if that is known. None in the
    result stands for a job whose trajectory is gone.
    """
    if latest_wrote is None:
        latest_wrote = len(jobs) == 1 or jobs[-1].has_passed(bias.history_steps)
    able = [job for job in jobs[:-1] if job.has_passed(bias.history_steps)]
    able += jobs[-1:] if latest_wrote or not able else []
    writers: list[Writer | None] = []
    for found in reversed(histories):
        if found.backup and able and able[-1].current:
            able.pop()
        writers.append(able.pop() if able else None)
    return writers[::-1]


def suggested_step(job: Writer, bias: Bias, writes_since: int, after: int | None) -> int | None:
    """The step of a set that has been rewritten so often since, if its job wrote them all.

    One that was seen to replace the set of step `after` is later than that, even if the trajectory
    lags behind.
    """
    if not (every := bias.output_steps):
        return None if writes_since else job.last_step
    writes = int(job.last_step / every + _BUFFERED_SHARE)
    if writes * every <= (after or 0):
        writes = max(writes, math.ceil(job.last_step / every - _BUFFERED_SHARE), 1)
    step = (writes - writes_since) * every
    return step if step > job.first_step or not writes_since else None
