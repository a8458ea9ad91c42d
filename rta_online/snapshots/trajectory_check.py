"""What a run's trajectory says about snapshots: how far they may reach, and whether they fit."""

import math
from contextlib import nullcontext
from functools import cached_property
from sqlite3 import Connection

import numpy as np

from rta_online.arrays import Floats
from rta_online.colvars.grids import Grid
from rta_online.convergence.clock import SampleClock, block_shares, misfit, usual_gain
from rta_online.folders.bias import Bias
from rta_online.runs.registry import StoredRun
from rta_online.snapshots.series import Series
from rta_online.store.paths import PathReader
from rta_online.store.snapshots import Arrays, SnapshotEntry, SnapshotIndex

PLACEMENT_SHARE = 0.004
_AHEAD_SHARE = 0.03
# LAMMPS and GROMACS hold back up to 8 kB of rows, and NAMD all since the last restart file.
_BUFFERED_ROWS = 256
_BUFFERED_INTERVALS = 2
_BLUR_BINS = 2


class Evidence:
    """A run's trajectory, which ends at step `end`, with the arrays of its snapshots at hand."""

    def __init__(
        self, run: StoredRun, bias: Bias, grid: Grid, index: SnapshotIndex, connection: Connection
    ) -> None:
        assert run.tally is not None
        self.bias, self.grid = bias, grid
        self._run, self._tally, self._index, self._connection = run, run.tally, index, connection
        at = run.tally.position
        self.start, self.end, self.stride = at.first_step, at.last_step, max(at.strides, default=1)
        self.reach = (self.end + at.stride) * (1 + _AHEAD_SHARE)
        fact = run.settings.facts.get("restart_frequency")
        self._flush_steps = float(fact.value) if fact else None
        self._edges = run.tally.block_edges()
        self._held: dict[int, Arrays] = {}

    @cached_property
    def clock(self) -> SampleClock:
        return SampleClock(self._edges, self._tally.occupancy, self._tally.cells.start, self.grid)

    def arrays(self, entry: SnapshotEntry) -> Arrays:
        if entry.id not in self._held:
            self._held[entry.id] = self._index.arrays(self._connection, entry.id)
        return self._held[entry.id]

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

    def is_a_rivals(self, series: Series, step: float) -> bool:
        """Whether another job under the same prefix could have written grids at that step."""
        return any(
            first < step <= last * (1 + _AHEAD_SHARE) + self.lag(series)
            for first, last in series.prefix.rivals
        )

    def last_valid_step(self, series: Series, first: float, last: float, newest: bool) -> float:
        """Of a series from step `first` to `last`. What a job wrote once it was left is void."""
        limit, left = (
            series.prefix.last_step,
            series.prefix.departure_before(last / (1 + PLACEMENT_SHARE)),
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
        for leg in PathReader(lambda: nullcontext(self._connection), self._run.taken)(first):
            if part := leg.between(first, last):
                inside = (part.cells >= cells.start) & (part.cells < cells.stop)
                steps = part.frames[inside] * float(part.stride or 1)
                histogram += np.bincount(part.cells[inside] - cells.start, steps, len(cells))
            if leg.last_step >= last:
                break
        return histogram
