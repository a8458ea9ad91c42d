"""Tracks as the jobs that wrote them, from which chains are made."""

import math
from collections import defaultdict
from dataclasses import dataclass, field, replace
from typing import Protocol

from rta_online.colvars.grids import Grid
from rta_online.residence.path import cell_of
from rta_online.results import Notice
from rta_online.runs.job_names import JobName
from rta_online.store.paths import Frame
from rta_online.store.records import Track
from rta_online.units import SAME_TEMPERATURE_K

HEAD_FRAMES = 16


class Paths(Protocol):
    def frame_by(self, track: Track, step: int) -> Frame | None: ...
    def ends_within(self, track: Track, other: Track) -> bool: ...
    def jumps_after(self, track: Track, step: int) -> bool: ...


@dataclass(eq=False)
class Job:
    """A track with what is known of its file. `displaced` files have been overwritten.

    A `cut` job is the first part of a track that goes on as another job.
    """

    track: Track
    name: JobName
    path: str
    born: float
    displaced: bool
    scale: float
    grid: Grid | None
    timestep_fs: float | None
    temperature_k: float | None
    copies: list["Job"] = field(default_factory=list)
    children: list["Job"] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)
    certain: bool = True
    cut: bool = False

    def is_compatible(self, other: "Job") -> bool:
        same_grid = not (self.grid and other.grid) or self.grid.matches(other.grid)
        return (
            same_grid
            and _agree(self.timestep_fs, other.timestep_fs, 0)
            and _agree(self.temperature_k, other.temperature_k, SAME_TEMPERATURE_K)
        )

    def is_newer(self, other: "Job") -> bool:
        if self.track.source_id == other.track.source_id:
            return self.track.ordinal > other.track.ordinal
        if self.name.parts == other.name.parts:
            if (
                not (self.displaced or other.displaced)
                and self.name.generation != other.name.generation
            ):
                return self.name.generation > other.name.generation
        elif self.name.in_series_with(other.name):
            # Copying a folder scrambles its times, but not its numbers.
            return self.name.order > other.name.order
        return (self.born, self.track.source_id) > (other.born, other.track.source_id)

    def with_descendants(self) -> list["Job"]:
        family = [self]
        for job in family:
            family += job.children
        return family


class JobsByZ:
    """Finds jobs by a whole number, such as a step, and a z that may have been rounded."""

    _BIN = 0.01

    def __init__(self) -> None:
        self._jobs: dict[tuple[int, float], list[Job]] = defaultdict(list)

    def add(self, key: int, z: float, job: Job) -> None:
        self._jobs[key, z // self._BIN].append(job)

    def near(self, key: int, z: float) -> list[Job]:
        """At least those within 0.01 of z."""
        middle = z // self._BIN
        return [job for side in (-1, 0, 1) for job in self._jobs.get((key, middle + side), ())]


def skip_wrong_steps(jobs: list[Job]) -> None:
    """One row with too low a step, after which the file goes on as before, is no restart."""
    tracks = {job.track.key: job.track for job in jobs}
    for job in jobs:
        track, before = job.track, tracks.get((job.track.source_id, job.track.ordinal - 1))
        went_back = before is not None and track.first_step < before.last_step
        if before and went_back and track.second_step == before.last_step + 2 * before.stride:
            first_cell = cell_of(track.head[1] * job.scale)
            job.track = replace(
                track, first_step=track.second_step, first_cell=first_cell, head=track.head[1:]
            )


def cut_where_out_of_order(jobs: list[Job], paths: Paths) -> list[Job]:
    """`cat job*` puts job10 after job1: cut a track after a gap that another of its file fills."""
    by_source: dict[int, list[Job]] = defaultdict(list)
    for job in jobs:
        by_source[job.track.source_id].append(job)
    for parts in by_source.values():
        for filler in parts:  # the cut parts are appended on the way
            for job in list(parts):
                if first := _cut_off_before(job, filler.track, paths):
                    parts.append(first)
    return [job for parts in by_source.values() for job in parts]


def _cut_off_before(job: Job, filler: Track, paths: Paths) -> Job | None:
    """Leave to the job its frames from the filler's end on, and return those before the gap."""
    track, step = job.track, filler.last_step
    if not track.first_step < step < track.last_step:
        return None
    before, after = paths.frame_by(track, step - 1), paths.frame_by(track, step)
    if not (before and after and before.step + track.stride < step == after.step):
        return None
    if abs(after.cell - filler.last_cell) > 1:
        return None
    job.track = replace(
        track, first_step=step, first_cell=after.cell, head=[filler.last_z], second_step=None
    )
    last_z = math.nan if before.z is None else before.z
    first = replace(track, last_step=before.step, last_cell=before.cell, last_z=last_z)
    return replace(job, track=first, copies=[], children=[], notices=[], cut=True)


def _agree(one: float | None, other: float | None, slack: float) -> bool:
    return one is None or other is None or abs(one - other) <= slack
