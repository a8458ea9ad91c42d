"""A run's pace on the wall clock, and whether it has stalled, from when its files grew."""

from dataclasses import dataclass
from itertools import pairwise

from rta_online.store.records import Source

_MISSED_BEATS = 4
# Ten minutes at the default poll. A busy filesystem or a slow stretch makes shorter pauses.
_FEWEST_SILENT_POLLS = 120
_SHORTEST_SILENCE_S = 10.0
# With no rhythm seen yet. NAMD may flush only every hour or two.
_DEFAULT_SILENCE_S = 6 * 3600.0
_FEWEST_BEATS = 2


@dataclass(frozen=True)
class Pace:
    stalls_at: float
    steps_per_second: float | None


def pace_of(jobs: list[Source], poll_s: float) -> Pace:
    """Waits in the queue, between jobs, count towards neither."""
    recent = [job.growth for job in jobs[-3:] if job.growth]
    last_write = recent[-1][-1][0] if recent else jobs[-1].born
    # The next job may be on a slower node, so each shows its own rhythm.
    beats = [later[0] - earlier[0] for earlier, later in pairwise(jobs[-1].growth)]
    silence = _DEFAULT_SILENCE_S
    if len(beats) >= _FEWEST_BEATS:
        silence = max(
            _MISSED_BEATS * max(beats), _FEWEST_SILENT_POLLS * poll_s, _SHORTEST_SILENCE_S
        )
    elif beats:
        silence = max(silence, _MISSED_BEATS * beats[0])
    seconds = sum(growth[-1][0] - growth[0][0] for growth in recent)
    steps = sum(growth[-1][1] - growth[0][1] for growth in recent)
    return Pace(last_write + silence, steps / seconds if seconds > 0 and steps > 0 else None)
