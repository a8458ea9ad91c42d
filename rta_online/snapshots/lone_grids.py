"""Reads the grids of one stem that has no trajectory."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from rta_online.convergence.snapshots import has_grown_from
from rta_online.results import Notice
from rta_online.runs.grid_files import GridFiles
from rta_online.snapshots.grid_sets import HistoryReader, Reading, UnusableSetError, read_set
from rta_online.store.snapshots import fingerprint_of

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
                    readings += filter(None, reader.readings())
                    faults |= reader.faults
                else:
                    readings.append(read_set(found))
                paths += found.paths.values()
            except UnusableSetError as error:
                faults |= error.faults
        return cls(files.path, leading_up(readings), paths, faults)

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


def leading_up(readings: list[Reading]) -> list[Reading]:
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
