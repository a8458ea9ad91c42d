"""The history of grids that have no trajectory, dated by their counts and `historyFreq` alone."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from rta_online.arrays import Floats
from rta_online.convergence import clock
from rta_online.convergence.checkpoints import worth_keeping
from rta_online.convergence.snapshots import has_grown_from
from rta_online.messages import files as say
from rta_online.results import Notice
from rta_online.runs.grid_files import GridFiles
from rta_online.settings.run_settings import RunSettings
from rta_online.snapshots.dating import POOLED_RATIO
from rta_online.snapshots.grid_sets import HistoryReader, Reading, UnusableSetError, read_set
from rta_online.snapshots.history import History, ns_per_step, snapshot_at
from rta_online.store.snapshots import fingerprint_of

# Only the proportions of times count where nothing gives them.
_NOMINAL_INTERVAL_STEPS = 500_000
_SAME_MOMENT_SAMPLES = 8


@dataclass(frozen=True, eq=False)
class LoneGrids:
    """One stem's snapshots, oldest first, that lead up to its newest set."""

    stem: Path
    readings: list[Reading]
    paths: list[Path]
    faults: dict[Path, Notice]

    @classmethod
    def read(cls, files: GridFiles, czar: bool) -> "LoneGrids":
        readings: list[Reading] = []
        paths: list[Path] = []
        faults: dict[Path, Notice] = {}
        for found in (found for found in files.sets if found.czar == czar):
            try:
                if found.history:
                    reader = HistoryReader(found, None, finished=True)
                    readings += reader.readings()
                    faults |= reader.faults
                else:
                    readings.append(read_set(found))
                paths += found.paths.values()
            except UnusableSetError as error:
                faults |= error.faults
        return cls(files.path, _leading_up(readings), paths, faults)

    @cached_property
    def fingerprints(self) -> list[str]:
        return [fingerprint_of(reading.gradient, reading.counts) for reading in self.readings]

    def continues(self, other: "LoneGrids") -> bool:
        """In another folder, one snapshot that holds the other's counts may be a longer replica."""
        shown = self.stem.parent == other.stem.parent or len(self.readings) > 1
        before, first = other.readings[-1], self.readings[0]
        return shown and before.counts is not None and _grew(before, first)


def _grew(earlier: Reading, later: Reading) -> bool:
    if earlier.counts is None or later.counts is None or not earlier.grid.matches(later.grid):
        return False
    return has_grown_from(earlier.counts, later.counts, earlier.mended_bins + later.mended_bins)


def _leading_up(readings: list[Reading]) -> list[Reading]:
    """Backups of another try, and of an abandoned branch, are left out."""
    readings = [r for r in readings if r.samples != 0 and r.grid.matches(readings[-1].grid)]
    counted = [reading for reading in readings if reading.counts is not None]
    frames = [reading for reading in readings if reading.position]
    if not counted or any(frame.counts is None for frame in frames):
        # Each job's history is numbered from 1, and only the last job's is surely of this run.
        first = max((i for i, frame in enumerate(frames) if frame.position == 1), default=0)
        return [replace(reading, counts=None) for reading in frames[first:]] or readings[-1:]
    newest = counted[-1]
    if frames and _grew(newest, frames[-1]):
        newest = frames[-1]
    branch = [newest]
    for reading in sorted(counted, key=lambda r: (r.samples, r.position is not None))[::-1]:
        gained = (branch[-1].samples or 0) - (reading.samples or 0)
        if gained > _SAME_MOMENT_SAMPLES and _grew(reading, branch[-1]):
            branch.append(reading)
    return branch[::-1]


def history_without_trajectory(
    jobs: list[LoneGrids], settings: RunSettings
) -> tuple[History, bool]:
    """Also says whether the snapshots' times are known."""
    readings = [reading for job in jobs for reading in job.readings]
    if len(jobs) > 1:
        readings = _leading_up(readings)
    notices = list(dict.fromkeys(fault for job in jobs for fault in job.faults.values()))
    assert settings.bias and settings.grid
    every, grid = settings.bias.history_steps, settings.grid
    steps, rate = _steps(readings, every)
    if mended := readings[-1].mended_bins:
        notices.append(say.absurd_count(grid.centres[mended].tolist()))
    snapshots = [
        snapshot_at(steps[i], (readings[i].gradient, readings[i].counts), grid, settings)
        for i in worth_keeping((steps * ns_per_step(settings)).tolist())
    ]
    by_counts = readings[-1].counts is not None and settings.bias.counts_are_own
    dated = settings.timestep_fs is not None and (by_counts or bool(every and readings[0].position))
    return History(snapshots, pooled=rate >= POOLED_RATIO, notices=notices), dated


def _steps(readings: list[Reading], every: int | None) -> tuple[Floats, float]:
    """And the samples per step. Without `historyFreq`, time outside the grid goes unnoticed."""
    if readings[-1].counts is None:
        numbers = np.array([reading.position or 1 for reading in readings], dtype=float)
        return numbers * (every or _NOMINAL_INTERVAL_STEPS), 1.0
    samples = np.array([reading.samples for reading in readings], dtype=float)
    frames = samples[[reading.position is not None for reading in readings]]
    if not (every and (gain := clock.usual_gain(frames))):
        return samples, 1.0
    steps = every * clock.frame_numbers(frames, max(1, round(frames[0] / gain)))
    return clock.steps_between(samples, frames, steps), gain / every
