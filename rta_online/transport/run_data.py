"""One run's stored data, frozen, from which any of its results can be worked out on any thread."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from rta_online.convergence.snapshots import Snapshot
from rta_online.errors import UnavailableError
from rta_online.messages.settings import no_timestep
from rta_online.monitor.tally_cache import TallyCache
from rta_online.residence.intervals import Intervals
from rta_online.residence.path import CELL_WIDTH, Leg
from rta_online.residence.pool import Pool, pool_of
from rta_online.residence.tally import Tally
from rta_online.residence.transits import TransitTally, transits_of
from rta_online.residence.walk import Walk
from rta_online.residence.walls import at_a_wall
from rta_online.results import Convergence
from rta_online.settings.run_settings import RunSettings
from rta_online.snapshots.history import History
from rta_online.store.paths import PathReader
from rta_online.transport.pmf import FreeEnergy, first_snapshot, free_energy_of


@dataclass(frozen=True)
class Production:
    """The frames from `start_ns` on, which is None while the timestep is unknown.

    `at_walls` are the centres that are left out, because their intervals end at a stiff wall.
    """

    tally: Tally
    pool: Pool
    start_ns: float | None
    provisional: bool
    at_walls: tuple[float, ...] = ()


@dataclass(frozen=True)
class RunData:
    settings: RunSettings
    tally: Tally
    path: PathReader
    history: History
    convergence: Convergence
    transit_tally: TransitTally | None = None
    cache: TallyCache = field(default_factory=lambda: TallyCache(most_bytes=0))

    @property
    def time_ns(self) -> float | None:
        return self.to_ns(self.tally.position.last_step)

    @property
    def z_range(self) -> tuple[float, float]:
        """Without a grid or --range, the whole cells between the lowest and highest z."""
        if self.settings.z_range is not None:
            return self.settings.z_range
        visited = np.flatnonzero(self.tally.occupancy[:, :-1].any(axis=0)) + self.tally.cells.start
        first, last = int(visited[0]) + 1, int(visited[-1])
        return first * CELL_WIDTH, max(first, last) * CELL_WIDTH

    def to_ns(self, step: float) -> float | None:
        timestep = self.settings.timestep_fs
        return None if timestep is None else round(step * timestep / 1e6, 12)

    def start_step(self, start_ns: float | None = None) -> tuple[int, bool]:
        """The first step of production, and whether that is provisional: the latest half."""
        if start_ns is not None and self.settings.timestep_fs is None:
            raise UnavailableError(no_timestep(self.settings.id).message)
        start_ns = self.convergence.start_ns if start_ns is None else start_ns
        if start_ns is None or self.settings.timestep_fs is None:
            at = self.tally.position
            return (at.first_step + at.last_step + 1) // 2, True
        return math.ceil(start_ns * 1e6 / self.settings.timestep_fs * (1 - 1e-14) - 1e-6), False

    def tally_since(self, step: int, intervals: Intervals, cells: range) -> Tally:
        """It may be shared with other threads, so it must not be changed."""
        return self.cache.since(step, intervals, cells, self.tally, self.path)

    def transits(self) -> TransitTally:
        """Over the whole run."""
        return self.transit_tally or transits_of(
            self.path(), self.tally.cells, self.tally.intervals.period
        )

    def production(self, width: float, spacing: float, start_ns: float | None = None) -> Production:
        step, provisional = self.start_step(start_ns)
        tally = self.tally_since(step, *self.settings.layout(width, spacing))
        pool = pool_of(tally, (self.settings.timestep_fs or math.nan) / 1000)
        if self.settings.z_range is None:
            lower, upper = self.z_range
            pool = pool.subset((pool.lower >= lower) & (pool.upper <= upper))
        walled = at_a_wall(pool, tally, self.transits().steps_outside)
        at_walls, pool = (
            tuple(pool.z[walled].tolist()),
            pool.subset(~walled) if walled.any() else pool,
        )
        given = start_ns if start_ns is not None else self.convergence.start_ns
        return Production(
            tally, pool, self.to_ns(step) if provisional else given, provisional, at_walls
        )

    def walk(self, start_ns: float | None = None) -> Walk:
        if self.settings.timestep_fs is None:
            raise UnavailableError(no_timestep(self.settings.id).message)
        step = self.start_step(start_ns)[0]
        return Walk(
            _Legs(self.path, step),
            self.settings.timestep_fs / 1000,
            self.z_range,
            self.settings.periodic,
        )

    def free_energy(self, start_ns: float | None = None) -> FreeEnergy:
        """From the production samples; before there is a start, from the latest half."""
        if not self.history.snapshots:
            raise UnavailableError(f"{self.settings.id} has no PMF yet")
        return free_energy_of(*self._since_the_origin(start_ns))

    def share_before_production(self, start_ns: float | None = None) -> float:
        """Of the time that `free_energy` covers: it begins at the last snapshot by the start."""
        snapshots, start_ns = self._since_the_origin(start_ns)
        first = first_snapshot(snapshots, start_ns)
        begin_ns = 0.0 if first is None else snapshots[first].time_ns
        return min(1.0, (start_ns - begin_ns) / (snapshots[-1].time_ns - begin_ns))

    def _since_the_origin(self, start_ns: float | None) -> tuple[list[Snapshot], float]:
        """The snapshots and the start, timed from the bias's first sample, as the verdict is."""
        snapshots, origin_ns = self.history.snapshots, self.history.origin_ns
        if origin_ns:
            snapshots = [replace(one, time_ns=one.time_ns - origin_ns) for one in snapshots]
        return snapshots, (self.to_ns(self.start_step(start_ns)[0]) or 0.0) - origin_ns


@dataclass(frozen=True)
class _Legs:
    """Read from the store on each pass, so that a long path is never held whole."""

    path: PathReader
    step: int

    def __iter__(self) -> Iterator[Leg]:
        return self.path(self.step)
