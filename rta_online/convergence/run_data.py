"""One run's data, frozen, from which any of its results can be worked out on any thread."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol

import numpy as np

from rta_online.convergence.snapshots import Snapshot
from rta_online.errors import UnavailableError
from rta_online.memo import Memo
from rta_online.messages.settings import no_timestep
from rta_online.residence.blocking import MIN_BLOCKS
from rta_online.residence.intervals import Intervals
from rta_online.residence.path import CELL_WIDTH, Leg
from rta_online.residence.pool import Pool, pool_of
from rta_online.residence.spans import Spans
from rta_online.residence.tally import Position, Tally
from rta_online.residence.transits import TransitTally, transits_of
from rta_online.residence.trust import longest_useful_spacing_ps
from rta_online.residence.walk import Walk
from rta_online.residence.walls import at_a_wall
from rta_online.results import Convergence, Notice
from rta_online.run_settings import RunSettings

UNJUDGED = Convergence(False, None, None, None, [])


class Frames(Protocol):
    """A run's cell path with its tallies, which are shared and must not be changed.

    The `memo` is handed on to later frames for as long as the run only grows.
    """

    @property
    def memo(self) -> Memo[bool]: ...
    @property
    def position(self) -> Position: ...
    @property
    def tally(self) -> Tally: ...
    @property
    def transits(self) -> TransitTally: ...
    @property
    def jumps_between_jobs(self) -> int: ...
    def legs(self, from_step: int = 0) -> Iterator[Leg]: ...
    def tally_since(self, step: int, intervals: Intervals, cells: range) -> Tally: ...


@dataclass(frozen=True)
class History:
    """`origin_ns` is when the counts began. `pooled` counts hold other walkers' samples too.

    A bias that is frozen from `frozen_ns` on has one snapshot, dated at the run's end. `used` are
    the stems and series that count, for `inspect`, and `passed_over` the files that do not. Unless
    it `has_times`, the snapshots' times only keep their proportions. `rebuilt` are the times of
    those that come from the trajectory, and `not_rebuilt` says why a gap was not filled so.
    """

    snapshots: list[Snapshot] = field(default_factory=list)
    origin_ns: float = 0.0
    pooled: bool = False
    notices: list[Notice] = field(default_factory=list)
    doubts: list[Notice] = field(default_factory=list)
    frozen_ns: float | None = None
    used: frozenset[tuple[str, str]] = frozenset()
    passed_over: dict[Path, Notice] = field(default_factory=dict)
    has_times: bool = True
    rebuilt: frozenset[float] = frozenset()
    not_rebuilt: Notice | None = None


@dataclass(frozen=True)
class Production:
    """The frames from `start_ns` on, which is None while the timestep is unknown.

    `at_walls` are the centres that are left out, because their intervals end at a stiff wall.
    The `pool` also leaves out `left_out_ns` of frames that are too far apart, which `tally` holds.
    """

    tally: Tally
    pool: Pool
    start_ns: float | None
    provisional: bool
    at_walls: tuple[float, ...] = ()
    left_out_ns: float = 0.0


@dataclass(frozen=True)
class RunData:
    """Grids that were kept without their trajectory are a run with no frames."""

    settings: RunSettings
    frames: Frames
    history: History
    convergence: Convergence = UNJUDGED
    shares_its_verdict: bool = False

    @property
    def has_frames(self) -> bool:
        return self.frames.position.frames > 0

    @property
    def time_ns(self) -> float | None:
        return self.to_ns(self.frames.position.last_step)

    @property
    def z_range(self) -> tuple[float, float]:
        """Without a grid or --range, the whole cells between the lowest and highest z."""
        if self.settings.z_range is not None:
            return self.settings.z_range
        tally = self.frames.tally
        visited = np.flatnonzero(tally.occupancy[:, :-1].any(axis=0)) + tally.cells.start
        first, last = int(visited[0]) + 1, int(visited[-1])
        return first * CELL_WIDTH, max(first, last) * CELL_WIDTH

    def production_ns(self, production: Production) -> float:
        first_ns = self.to_ns(self.frames.position.first_step) or 0.0
        return (self.time_ns or 0.0) - max(production.start_ns or 0.0, first_ns)

    def to_ns(self, step: float) -> float | None:
        timestep = self.settings.timestep_fs
        return None if timestep is None else round(step * timestep / 1e6, 12)

    def start_step(self, start_ns: float | None = None) -> tuple[int, bool]:
        """The first step of production, and whether that is provisional: the latest half."""
        if start_ns is not None and self.settings.timestep_fs is None:
            raise UnavailableError(no_timestep(self.settings.id).message)
        start_ns = self.convergence.start_ns if start_ns is None else start_ns
        if start_ns is None or self.settings.timestep_fs is None:
            at = self.frames.position
            return (at.first_step + at.last_step + 1) // 2, True
        return math.ceil(start_ns * 1e6 / self.settings.timestep_fs * (1 - 1e-14) - 1e-6), False

    def production(self, width: float, spacing: float, start_ns: float | None = None) -> Production:
        step, provisional = self.start_step(start_ns)
        tally = self.frames.tally_since(step, *self.settings.layout(width, spacing))
        coarse, strides = self._too_coarse(tally, step)
        serving = tally if strides == tally.position.strides else tally.without(coarse, strides)
        pool = pool_of(serving, self._step_ps)
        if self.settings.z_range is None:
            lower, upper = self.z_range
            pool = pool.subset((pool.lower >= lower) & (pool.upper <= upper))
        walled = at_a_wall(pool, tally, self.frames.transits.steps_outside)
        at_walls = tuple(pool.z[walled].tolist())
        if at_walls:
            pool = pool.subset(~walled)
        given = start_ns if start_ns is not None else self.convergence.start_ns
        left_out_ns = self.to_ns(sum(last - first for first, last in coarse)) or 0.0
        start = self.to_ns(step) if provisional else given
        return Production(tally, pool, start, provisional, at_walls, left_out_ns)

    def walk(self, start_ns: float | None = None) -> Walk:
        if self.settings.timestep_fs is None:
            raise UnavailableError(no_timestep(self.settings.id).message)
        step = self.start_step(start_ns)[0]
        return Walk(
            _Legs(self.frames, step),
            self.settings.timestep_fs / 1000,
            self.z_range,
            self.settings.periodic,
        )

    def spans(self, start_ns: float | None) -> Spans:
        step, transits, whole = (
            self.start_step(start_ns)[0],
            self.frames.transits,
            self.frames.tally,
        )
        spans = Spans.since(transits, step, self.z_range, self._step_ps)
        if spans.block_count < MIN_BLOCKS:
            # So little follows the start that it needs finer blocks than the whole run has.
            transits = transits_of(self.frames.legs(step), transits.cells, transits.period)
            spans = Spans.since(transits, 0, self.z_range, self._step_ps)
        coarse, _ = self._too_coarse(whole, step)
        return spans.without(coarse) if coarse else spans

    @property
    def _step_ps(self) -> float:
        return (self.settings.timestep_fs or math.nan) / 1000

    def _too_coarse(self, tally: Tally, step: int) -> tuple[list[tuple[int, int]], list[int]]:
        """Production's stretches whose frames are too far apart, and the strides of the rest.

        Nothing is left out unless other jobs serve, or if the stride changed within a job.
        """
        strides, jobs = tally.position.strides, self.settings.jobs
        if len(strides) < 2 or not set(strides) <= {job.stride for job in jobs}:
            return [], strides
        jobs = [job for job in jobs if job.last_step > step and job.stride]
        longest_ps = longest_useful_spacing_ps(pool_of(tally, self._step_ps))
        serving = [job for job in jobs if job.stride * self._step_ps <= longest_ps] or jobs
        coarse = [(max(job.first_step, step), job.last_step) for job in jobs if job not in serving]
        return coarse, list(dict.fromkeys(job.stride for job in serving))


@dataclass(frozen=True)
class _Legs:
    """Read from the store on each pass, so that a long path is never held whole."""

    frames: Frames
    step: int

    def __iter__(self) -> Iterator[Leg]:
        return self.frames.legs(self.step)
