"""What chaining needs to know of the stored cell paths."""

from collections.abc import Iterator
from contextlib import nullcontext
from sqlite3 import Connection

import numpy as np

from rta_online.arrays import Ints
from rta_online.folders.tracks import Frame, StepRange, Track
from rta_online.residence.path import Leg
from rta_online.store import paths
from rta_online.store.catalog import Catalog
from rta_online.store.paths import PathReader

_COMPARED_FRAMES, _MOST_FRAMES = 2000, 1_000_000
# Rounding puts a few frames of a copy into the next cell.
_MOVED_BY_ROUNDING = 0.03


class StoredPaths:
    """Answers the chain's questions from the store, and remembers the answers."""

    def __init__(self, catalog: Catalog) -> None:
        self.connection: Connection
        self._catalog = catalog
        self._frames: dict[tuple[int, int], Frame | None] = {}
        self._within: dict[tuple[int, int], tuple[int, bool]] = {}

    def frame_by(self, track: Track, step: int) -> Frame | None:
        if step >= track.last_step:
            return Frame(track.last_step, track.last_cell, track.last_z)
        if (track.id, step) not in self._frames:
            self._frames[track.id, step] = paths.frame_by(self.connection, track.id, step)
        return self._frames[track.id, step]

    def jumps_after(self, track: Track, step: int) -> bool:
        """Whether the track repeated the step with another z."""
        piece = StepRange(track.id, step + 1, step + track.stride)
        return any(leg.after_jump for leg in self._legs_of(piece))

    def ends_within(self, track: Track, other: Track) -> bool:
        """Whether the other has each of the track's last frames."""
        key = (track.id, other.id)
        if key not in self._within or self._within[key][0] != track.last_step:
            span = min(_COMPARED_FRAMES * track.stride, _MOST_FRAMES * (other.stride or 1))
            first = max(track.first_step, track.last_step - span)
            mine, theirs = (
                self._frames_of(StepRange(one.id, first, track.last_step)) for one in (track, other)
            )
            self._within[key] = track.last_step, _repeats(mine, theirs)
        return self._within[key][1]

    def _legs_of(self, piece: StepRange) -> Iterator[Leg]:
        return PathReader(lambda: nullcontext(self.connection), [piece])()

    def _frames_of(self, piece: StepRange) -> Ints:
        """The steps, over the cells."""
        rows = [
            np.stack(
                [
                    leg.first_step + leg.stride * np.arange(leg.frame_count),
                    np.repeat(leg.cells, leg.frames),
                ]
            )
            for leg in self._legs_of(piece)
        ]
        return np.concatenate(rows, axis=1) if rows else np.empty((2, 0), np.int64)


def _repeats(mine: Ints, theirs: Ints) -> bool:
    if not (mine.size and theirs.size):
        return False
    steps, cells = theirs[:, np.searchsorted(theirs[0, :-1], mine[0])]
    moved = np.abs(cells - mine[1])
    return bool(
        (steps == mine[0]).all() and moved.max() <= 1 and moved.mean() <= _MOVED_BY_ROUNDING
    )
