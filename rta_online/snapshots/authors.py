"""Which job under a prefix wrote a set of grids, as far as names and steps suggest.

This is a first guess. dating.py tests it against the trajectory wherever the counts allow.
"""

from dataclasses import dataclass

from rta_online.colvars.bias import Bias
from rta_online.runs.grid_files import GridSet

_FAR_AHEAD = 2.0


@dataclass(frozen=True)
class Author:
    """A job. `current` is False if its trajectory is a backup, or has been overwritten."""

    source_id: int
    first_step: int
    last_step: int
    current: bool

    def has_passed(self, every: int | None) -> bool:
        """Whether it has run to a multiple of `every`, or at all if that is unknown."""
        return self.last_step // (every or 1) > self.first_step // (every or 1)


def author_of_set(jobs: list[Author], bias: Bias, samples: float | None) -> Author:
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


def authors_of_histories(
    jobs: list[Author], bias: Bias, histories: list[GridSet], latest_wrote: bool | None
) -> list[Author | None]:
    """Each job that runs long enough starts a history, so the newest of each go together.

    `latest_wrote` says whether the latest job has written grids, if that is known. None in the
    result stands for a job whose trajectory is gone.
    """
    if latest_wrote is None:
        latest_wrote = len(jobs) == 1 or jobs[-1].has_passed(bias.history_steps)
    able = [job for job in jobs[:-1] if job.has_passed(bias.history_steps)]
    able += jobs[-1:] if latest_wrote or not able else []
    authors: list[Author | None] = []
    for found in reversed(histories):
        if found.backup and able and able[-1].current:
            able.pop()
        authors.append(able.pop() if able else None)
    return authors[::-1]
