"""Tells the jobs that only repeat another's frames: whole, rounded or thinned."""

from collections import defaultdict
from dataclasses import replace
from decimal import Decimal

from rta_online.messages import jobs as messages
from rta_online.runs.jobs import HEAD_FRAMES, Job, JobsByZ, Paths
from rta_online.store.records import Track

_EXACT, _COARSEST_ROUNDING = 1e-9, 0.0051
# A rerun from the same seed parts from the old run early, and a file is cut back near its end.
_KEPT_BY_A_REWIND = 0.1


class _Peers:
    """Jobs with one first frame, as a thousand replicas have, sorted by their second."""

    def __init__(self) -> None:
        self.jobs: list[Job] = []
        self._by_stride: dict[int, list[Job]] = defaultdict(list)
        self._by_second_z = JobsByZ()

    def add(self, job: Job) -> None:
        self.jobs.append(job)
        self._by_stride[stride := _comparable_stride(job.track)].append(job)
        if stride:
            self._by_second_z.add(stride, job.track.head[1], job)

    def like(self, job: Job) -> list[Job]:
        """All that may begin as the job does."""
        if not (stride := _comparable_stride(job.track)):
            return self.jobs
        others = [peer for key, peers in self._by_stride.items() if key != stride for peer in peers]
        head, near = job.track.head, self._by_second_z.near(stride, job.track.head[1])
        alike = [
            peer
            for peer in near
            if len(peer.track.head) != len(head)
            or abs(peer.track.head[-1] - head[-1]) <= _COARSEST_ROUNDING
        ]
        return [*others, *alike]


def _comparable_stride(track: Track) -> int:
    return track.stride if len(track.head) > 1 else 0


def without_copies(jobs: list[Job], paths: Paths) -> tuple[list[Job], set[Job]]:
    """Drop each track that a longer one with the same beginning holds whole.

    Also returns the jobs that begin like another, which may part from it or catch up with it.
    """
    alike: dict[tuple[int, float], _Peers] = defaultdict(_Peers)
    unsettled: set[Job] = set()
    for job in sorted(jobs, key=_fullest_first):
        peers = alike[job.track.first_step, round(job.track.head[0], 1)]
        twins = [peer for peer in peers.like(job) if _same_head(job.track, peer.track)]
        twins.sort(key=_fullest_first)
        holder = next((twin for twin in twins if paths.ends_within(job.track, twin.track)), None)
        if holder and not _may_be_a_new_job(job, holder):
            holder.copies.append(job)
            continue
        unsettled.update([job, *twins] if twins else [])
        peers.add(job)
    originals = [job for peers in alike.values() for job in peers.jobs]
    for job in [job for job in originals if job in unsettled and job.displaced]:
        if successor := next((other for other in originals if _cuts_back(other, job, paths)), None):
            successor.copies += [job, *job.copies]
            successor.notices.append(messages.cut_back(successor.path))
            originals.remove(job)
    return originals, unsettled


def is_copy(job: Job, parent: Job, paths: Paths) -> bool:
    track = job.track
    return track.last_step <= parent.track.last_step and paths.ends_within(track, parent.track)


def _fullest_first(job: Job) -> tuple[object, ...]:
    track = job.track
    digits = len(repr(track.head[-1]))
    return -track.last_step, track.stride, -digits, job.name.archived, job.displaced, track.key


def _same_head(one: Track, other: Track) -> bool:
    """Whether z is the same, as far as it was printed, at the first steps that both have."""
    thinning = max(1, one.stride // other.stride) if other.stride else 1
    pairs = zip(one.head, other.head[::thinning], strict=False)
    return one.first_step == other.first_step and all(_same_digits(a, b) for a, b in pairs)


def _same_digits(one: float, other: float) -> bool:
    if not _EXACT <= (apart := abs(one - other)) <= _COARSEST_ROUNDING:
        return apart < _EXACT
    last_digit = max(int(Decimal(repr(z)).as_tuple().exponent) for z in (one, other))
    return apart <= 0.51 * 10.0**last_digit


def _may_be_a_new_job(job: Job, holder: Job) -> bool:
    """One that has just begun under an old name has only the first row, which they share."""
    return len(job.track.head) == 1 and job.name.parts == holder.name.parts


def _cuts_back(successor: Job, job: Job, paths: Paths) -> bool:
    """Whether the successor is the job's file, cut back in place: a rewind, not a fresh run."""
    track = job.track
    kept = track.first_step + int(_KEPT_BY_A_REWIND * (track.last_step - track.first_step))
    return (
        successor.name.parts == job.name.parts
        and successor.is_newer(job)
        and len(track.head) == HEAD_FRAMES
        and _same_head(track, successor.track)
        and paths.ends_within(replace(track, last_step=kept), successor.track)
    )
