"""Finds the job that each job goes on from: by z at its first step, or else by name."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import reduce
from itertools import pairwise

import numpy as np

from rta_online.residence.path import CELL_WIDTH, SAME_Z
from rta_online.runs.copies import is_copy
from rta_online.runs.jobs import HEAD_FRAMES, Job, JobsByZ, Paths
from rta_online.store.paths import Frame

# How closely z must repeat at a restart, in Å: between strangers, and between neighbours.
_EXACT_ANYWHERE, _EXACT_NEARBY = 2e-5, 2e-3
_JUMP = 0.5
_JUMP_IN_MOVES = 6.0


class Parents:
    """Takes jobs in the order of their first steps, and keeps those that can still be continued."""

    def __init__(self, jobs: list[Job], paths: Paths) -> None:
        self._paths = paths
        self._ends = JobsByZ()
        self._open_below: dict[tuple[str, ...], list[Job]] = defaultdict(list)
        self._pruned_at: dict[tuple[str, ...], int] = {}
        self._root_of: dict[Job, Job] = {}
        self._steps_with_forks: set[int] = set()
        starts = JobsByZ()
        for job in jobs:
            step, z = job.track.first_step, job.track.head[0]
            if step and any(_repeats(job, o, o.track.head[0]) for o in starts.near(step, z)):
                self._steps_with_forks.add(step)
            starts.add(step, z, job)

    def add(self, job: Job, parent: Job | None) -> None:
        self._ends.add(job.track.last_step, job.track.last_z, job)
        for depth in range(len(job.name.folder) + 1):
            self._open_below[job.name.folder[:depth]].append(job)
        self._root_of[job] = self._root_of[parent] if parent else job

    def find(self, job: Job) -> Job | None:
        """A job that is not found by its z is marked as not `certain`."""
        step = job.track.first_step
        ended = self._ends.near(step, job.track.head[0])
        if found := _by_closeness(job, (o for o in ended if _repeats(job, o, o.track.last_z))):
            forked = step in self._steps_with_forks
            return (self._replaced_by_clone(job, found[0]) if forked else None) or found[0]
        found_by_ring = (self._among(job, others) for others in self._near_to_far(job))
        return next(filter(None, found_by_ring), None)

    def _among(self, job: Job, others: list[Job]) -> Job | None:
        step, paths = job.track.first_step, self._paths
        for other in _by_closeness(job, (o for o in others if o.track.last_step > step)):
            frame = paths.frame_by(other.track, step)
            if frame is None or frame.step != step:
                continue
            alike = abs(frame.cell - job.track.first_cell) <= 1
            alike = alike and len(job.track.head) == HEAD_FRAMES
            if _repeats(job, other, frame.z) or (alike and is_copy(job, other, paths)):
                job.certain = True
                return self._replaced_by_clone(job, other) or other
        job.certain = False
        related = (other for other in others if job.name.may_continue(other.name))
        return _parent_by_name(job, _by_closeness(job, related), paths)

    def _replaced_by_clone(self, job: Job, twin: Job) -> Job | None:
        """The job of the walker that this one is named after, if it took on another walker's z."""
        name, step = job.name, job.track.first_step
        walkers = (
            other
            for other in self._open(name.shared_folder(twin.name), step)
            if other.name.pattern == twin.name.pattern
            and self._root_of[other] is not self._root_of[twin]
            and other.track.last_step >= step
            and name.likeness(other.name) > name.likeness(twin.name)
            and name.may_continue(other.name)
            and (other.track.last_step == step or self._paths.jumps_after(other.track, step))
        )
        return max(_by_closeness(job, walkers), key=lambda o: name.likeness(o.name), default=None)

    def _near_to_far(self, job: Job) -> Iterator[list[Job]]:
        """Those below its folder, then the others below the folder above, and so on.

        Among a thousand runs some stranger is always close in z, and a look at each is slow.
        """
        folder, step = job.name.folder, job.track.first_step
        seen: set[Job] = set()
        for depth in range(len(folder), -1, -1):
            jobs = self._open(folder[:depth], step)
            yield [other for other in jobs if other not in seen and other.track.first_step < step]
            seen.update(jobs)

    def _open(self, folder: tuple[str, ...], step: int) -> list[Job]:
        if self._pruned_at.get(folder) != step:
            self._pruned_at[folder], jobs = step, self._open_below[folder]
            jobs[:] = [job for job in jobs if not (job.children and _is_past(job, step))]
        return self._open_below[folder]


def jumps(job: Job, before: Frame) -> bool:
    """Whether the job's first frame lies farther from `before` than the dynamics explain."""
    limit = _JUMP
    if before.step != job.track.first_step:
        moves = np.diff(job.track.head) * job.scale
        limit += _JUMP_IN_MOVES * float(np.sqrt(np.mean(moves**2))) if moves.size else _JUMP
    return abs(before.cell - job.track.first_cell) * CELL_WIDTH > limit


def _is_past(job: Job, step: int) -> bool:
    """Whether it ended before the step, and has been continued for good."""
    return job.track.last_step + job.track.stride < step and any(
        child.certain or (child.children and child.track.last_step < step) for child in job.children
    )


def _by_closeness(job: Job, others: Iterable[Job]) -> list[Job]:
    step = job.track.first_step
    usable = [o for o in others if o.track.first_step < step and job.is_compatible(o)]
    usable.sort(key=lambda other: (other.track.first_step, other.track.key))
    return sorted(usable, key=lambda o: (job.name.closeness(o.name), o.born), reverse=True)


def _repeats(job: Job, other: Job, other_z: float | None) -> bool:
    apart = math.inf if other_z is None else abs(other_z - job.track.head[0]) * job.scale
    return apart <= _EXACT_ANYWHERE or (
        apart <= _EXACT_NEARBY and job.name.may_continue(other.name)
    )


def _differs(job: Job, frame: Frame) -> bool:
    """Whether z at the job's first step is known to be another, by more than rounding."""
    known = frame.z is not None and frame.step == job.track.first_step
    return known and abs((frame.z or 0.0) - job.track.head[0]) * job.scale > SAME_Z


def _parent_by_name(job: Job, related: list[Job], paths: Paths) -> Job | None:
    step = job.track.first_step
    for other in related:
        if is_copy(job, other, paths):
            return other
    ranked = []
    for other in related:
        # A name alone never displaces a job that is known to continue the other.
        siblings = [child for child in other.children if child.certain or child.is_newer(job)]
        series = job.name.in_series_with(other.name)
        frame = paths.frame_by(other.track, step)
        if frame is None or (series and other.is_newer(job)):
            continue
        adjacent = step - frame.step <= other.track.stride
        smooth = adjacent and not jumps(job, frame)
        # Frames are never given up for a job that was elsewhere at the same step.
        if step < other.track.last_step and not job.name.shares_folder(other.name):
            smooth = smooth and not _differs(job, frame)
        stranger = step < other.track.last_step and (adjacent or not series)
        if not smooth and (siblings or stranger):
            continue
        ranked.append(((smooth, job.name.closeness(other.name)), other))
    highest = max((rank for rank, _ in ranked), default=None)
    best = [other for rank, other in ranked if rank == highest]
    if len(best) > 1 and not all(a.name.in_series_with(b.name) for a, b in pairwise(best)):
        return None
    return reduce(lambda a, b: a if a.is_newer(b) else b, best) if best else None
