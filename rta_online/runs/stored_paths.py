"""What chaining needs to know of the stored cell paths."""

import numpy as np

from rta_online.arrays import Ints
from rta_online.memo import Memo
from rta_online.store.database import Database
from rta_online.store.paths import Frame, frame_by, read_legs
from rta_online.store.records import StepRange, Track

_COMPARED_FRAMES, _MOST_FRAMES = 2000, 1_000_000
# Rounding puts a few frames of a copy into the next cell.
_MOVED_BY_ROUNDING = 0.03


class StoredPaths:
    """Answers the chain's questions from the store, and remembers the answers."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._frames: Memo[Frame | None] = Memo()
        self._ends_within: Memo[bool] = Memo()

    def frame_by(self, track: Track, step: int) -> Frame | None:
        if step >= track.last_step:
            return Frame(track.last_step, track.last_cell, track.last_z)
        return self._frames.get(
            (track.id, step), None, lambda: frame_by(self._database, track.id, step)
        )

    def jumps_after(self, track: Track, step: int) -> bool:
        """Whether the track repeated the step with another z."""
        piece = StepRange(track.id, step + 1, step + track.stride)
        return any(leg.after_jump for leg in read_legs(self._database, [piece]))

    def ends_within(self, track: Track, other: Track) -> bool:
        """Whether the other has each of the track's last frames."""

        def compare() -> bool:
            span = min(_COMPARED_FRAMES * track.stride, _MOST_FRAMES * (other.stride or 1))
            first = max(track.first_step, track.last_step - span)
            mine = self._frames_of(StepRange(track.id, first, track.last_step))
            return _repeats(mine, self._frames_of(StepRange(other.id, first, track.last_step)))

        return self._ends_within.get((track.id, other.id), track.last_step, compare)

    def _frames_of(self, piece: StepRange) -> Ints:
        """The steps, over the cells."""
        rows = [
            np.stack(
                [
                    leg.first_step + leg.stride * np.arange(leg.frame_count),
                    np.repeat(leg.cells, leg.frames),
                ]
            )
            for leg in read_legs(self._database, [piece])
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
