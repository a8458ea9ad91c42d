"""What a run's trajectory says about snapshots: how far they may reach, and whether they fit."""

import math
from collections.abc import Callable, Hashable
from functools import cache, cached_property

import numpy as np

from rta_online.arrays import Floats, Ints
from rta_online.convergence.run_data import Frames
from rta_online.run_settings import RunSettings
from rta_online.snapshots.clock import SampleClock, block_shares, misfit, usual_gain
from rta_online.snapshots.series import Candidates, Series
from rta_online.store.snapshots import Arrays, SnapshotEntry

PLACEMENT_SHARE = 0.004
_AHEAD_SHARE = 0.03
# LAMMPS and GROMACS hold back up to 8 kB of rows, and NAMD all since the last restart file.
_BUFFERED_ROWS = 256
_BUFFERED_INTERVALS = 2
_BLUR_BINS = 2


class TrajectoryCheck:
    """A run's trajectory, which ends at step `end`, with the arrays of its snapshots at hand.

    Grids are written a little ahead of the rows, so those up to the step `reach` count as its own.
    """

    def __init__(
        self,
        settings: RunSettings,
        frames: Frames,
        candidates: Candidates,
        load_arrays: Callable[[int], Arrays],
    ) -> None:
        assert settings.grid is not None
        self.bias, self.grid = candidates.bias, settings.grid
        self._frames, self._tally, self._newest = frames, frames.tally, candidates.series[0]
        self._load_arrays = cache(load_arrays)
        at = frames.position
        self.start, self.end, self.stride = at.first_step, at.last_step, max(at.strides, default=1)
        self.reach = (self.end + at.stride) * (1 + _AHEAD_SHARE)
        fact = settings.facts.get("restart_frequency")
        self._flush_steps = float(fact.value) if fact else None
        self._edges = self._tally.block_edges()

    @cached_property
    def clock(self) -> SampleClock:
        return SampleClock(self._edges, self._tally.occupancy, self._tally.cells.start, self.grid)

    def arrays(self, entry: SnapshotEntry) -> Arrays:
        return self._load_arrays(entry.id)

    def counts(self, entry: SnapshotEntry) -> Floats:
        counts = self.arrays(entry)[1]
        assert counts is not None
        return counts

    def lag(self, series: Series) -> float:
        """The steps by which a healthy job's trajectory can be seen behind its grids."""
        interval = self.bias.output_steps or self.bias.history_steps
        interval_steps = max(
            interval or usual_gain(series.samples[-3:]) or 0, self._flush_steps or 0
        )
        return max(_BUFFERED_INTERVALS * interval_steps, _BUFFERED_ROWS * self.stride)

    def is_far_behind(self, series: Series, step: float) -> bool:
        """No buffer holds more rows than have been written, whatever the restart frequency."""
        unknown_lag = 0 if self._flush_steps else self.end
        return step > self.reach + max(self.lag(series), unknown_lag)

    def may_be_another_jobs(self, series: Series, step: float) -> bool:
        """Whether another job under the same prefix could have written grids at that step."""
        return any(
            first < step <= last * (1 + _AHEAD_SHARE) + self.lag(series)
            for first, last in series.prefix.other_jobs
        )

    def is_left_by_another_job(self, series: Series) -> bool:
        """Whether it runs on past this trajectory's end, as another under its prefix did."""
        if not series.prefix.other_jobs:
            return False
        first, last = self.clock.steps_at(series.samples[[0, -1]])
        cut = self._last_valid_step(series, first, last, newest=True) < last
        ahead = last > self.reach + self.lag(series)
        return ahead and not cut and self.may_be_another_jobs(series, last)

    def in_reach(self, series: Series, steps: Floats, origin: int) -> Ints:
        """The places of the snapshots that, at these steps, lie on the run's own frames."""
        first, last = np.fmin.reduce(steps), np.fmax.reduce(steps)
        limit = self._last_valid_step(series, first, last, series is self._newest)
        return np.flatnonzero((steps > origin) & (steps <= min(limit, self.reach)))

    def _last_valid_step(self, series: Series, first: float, last: float, newest: bool) -> float:
        """Of a series from step `first` to `last`. What a job wrote once it was left is void."""
        limit, left = (
            series.prefix.last_step,
            series.prefix.branch_point_before(last / (1 + PLACEMENT_SHARE)),
        )
        if (
            left
            and left.step < limit
            and last <= left.last_step * (1 + PLACEMENT_SHARE) + self.lag(series)
        ):
            began_before = first <= left.step * (1 + PLACEMENT_SHARE)
            if series.source_id == left.source_id:
                void = began_before or left.last_step > left.step
            else:
                void = (
                    began_before
                    and left.last_step > left.step
                    and (last > self.reach or not newest)
                )
            limit = left.step if void else limit
        return limit * (1 + PLACEMENT_SHARE)

    def frames_between(self, first_step: float, last_step: float) -> float:
        shares = block_shares(self._edges, first_step, last_step)
        return float(shares @ self._tally.occupancy[:, :-1].sum(axis=1)) / self.stride

    def is_held_by(
        self, entry: SnapshotEntry, ratio: float, origin: int, step: float, name: Hashable
    ) -> bool:
        """Whether its counts, at `ratio` samples per step, hold the frames from `origin` to `step`.

        Frames in later blocks cannot change that, so the answer is kept under this `name`, and the
        snapshots of a long run's earlier jobs are not tested again at each flush.
        """
        block_end = self._edges[self._edges > step].min(initial=self.end)
        blocks = self._tally.position.block_shift, block_end
        return self._frames.memo.get(
            name,
            (entry.id, ratio, origin, step, blocks, self.stride, self.grid),
            lambda: self.misfit(entry, self.counts(entry) / ratio, origin, step) <= 1,
        )

    def misfit(
        self, entry: SnapshotEntry, counts: Floats, first_step: float, last_step: float
    ) -> float:
        """Of counts that should hold the frames between two steps. Above 1, they do not.

        The tally's blocks mostly settle it. Else the parts of two blocks are read from the path.
        """
        occupancy, first_cell = self._tally.occupancy[:, :-1], self._tally.cells.start
        blur = _BLUR_BINS * entry.record.of_extended

        def against(histogram: Floats) -> float:
            return misfit(counts, self.grid, histogram, first_cell, self.stride, blur)

        shares = block_shares(self._edges, first_step, last_step)
        if (estimate := against(shares @ occupancy)) <= 1:
            return estimate
        histogram = (shares == 1) @ occupancy
        if against(histogram) > 1:
            return estimate
        for block in np.flatnonzero((shares > 0) & (shares < 1)):
            lower, upper = self._edges[block : block + 2]
            histogram += self._histogram(max(first_step + 1, lower), min(last_step, upper - 1))
        return against(histogram)

    def _histogram(self, first_step: float, last_step: float) -> Floats:
        cells, (first, last) = self._tally.cells, (math.ceil(first_step), math.floor(last_step))
        histogram = np.zeros(len(cells))
        for leg in self._frames.legs(first):
            if part := leg.between(first, last):
                inside = (part.cells >= cells.start) & (part.cells < cells.stop)
                steps = part.frames[inside] * float(part.stride or 1)
                histogram += np.bincount(part.cells[inside] - cells.start, steps, len(cells))
            if leg.last_step >= last:
                break
        return histogram
