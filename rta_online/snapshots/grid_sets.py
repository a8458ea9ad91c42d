"""Reads PMF snapshots from one set of grid files, or from one history."""

from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from rta_online.arrays import Floats
from rta_online.colvars.grids import Grid, GridValues, IncompleteGridError, parse_grid
from rta_online.colvars.gridsets import (
    MismatchedGridsError,
    combine_grids,
    gradient_rounding,
    unsampled_bins_agree,
)
from rta_online.colvars.histories import Frame, frames_of
from rta_online.colvars.streams import READ_ERRORS, decoded
from rta_online.convergence.snapshots import mend_absurd_counts, repeats
from rta_online.errors import InputError
from rta_online.messages import files as say
from rta_online.results import Notice
from rta_online.runs import identity
from rta_online.runs.grid_files import GridSet, read_grid
from rta_online.store.records import HistoryCursor, SnapshotRecord

# While a job writes, one part of its history can be seen this many frames behind another.
_MOST_FRAMES_BEHIND = 2
_ANCHOR_BYTES = 1 << 14


class UnusableSetError(InputError):
    """`paths` are the files at fault."""

    def __init__(self, paths: list[Path], cause: Exception | str) -> None:
        super().__init__(getattr(cause, "strerror", None) or str(cause))
        self.paths = paths

    @property
    def faults(self) -> dict[Path, Notice]:
        return dict.fromkeys(self.paths, say.grids_unusable(self.paths, str(self)))


@dataclass(frozen=True)
class Reading:
    """One moment's grids. `position` is its place in a history, from 1."""

    grid: Grid
    gradient: Floats
    counts: Floats | None
    mended_bins: list[int]
    rounding: float
    position: int | None = None

    @property
    def samples(self) -> float | None:
        return None if self.counts is None else float(self.counts.sum())

    def outline(self) -> SnapshotRecord:
        """What these files themselves say of it."""
        from_history = self.position is not None
        return SnapshotRecord(
            self.grid, self.samples, None, from_history, self.mended_bins, position=self.position
        )


def read_set(found: GridSet) -> Reading:
    """Raises UnusableSetError, as it does for a set that Colvars is just rewriting."""
    parts = {}
    for part, path in found.paths.items():
        try:
            parts[part] = read_grid(path, part)
        except (InputError, OSError) as error:
            raise UnusableSetError([path], error) from None
    try:
        return _combined(parts, found)
    except IncompleteGridError as error:
        raise UnusableSetError(list(found.paths.values()), error) from None


class HistoryReader:
    """Reads on from a cursor. When all is read, `cursor` and `faults` are up to date.

    The parts of a history are paired by their order. So one with fewer frames than the others is
    left out, unless the job may be about to write them.
    """

    def __init__(self, found: GridSet, cursor: HistoryCursor | None, finished: bool) -> None:
        self.cursor = cursor or HistoryCursor({}, {})
        self.unfinished: list[Path] = []
        self._set = found
        self._finished = finished
        self._descriptors: dict[str, int] = {}
        self._resumable = True

    @property
    def faults(self) -> dict[Path, Notice]:
        paths, cursor = self._set.paths, self.cursor
        faults = {path: say.history_cut(path) for path in self.unfinished if self._finished}
        for part, count in cursor.damaged.items():
            wording = say.history_damaged if part in cursor.offsets else say.history_part_left_out
            faults[paths[part]] = wording(paths[part], count)
        return faults

    def readings(self, last_gradient: Floats | None = None) -> Iterator[Reading | None]:
        """None for a frame that gives nothing. `last_gradient` is of the one before the cursor."""
        with ExitStack() as stack:
            try:
                self._descriptors = {
                    part: stack.enter_context(path.open("rb", buffering=0)).fileno()
                    for part, path in self._set.paths.items()
                }
                waiting = self._start()
                yield from self._paired(waiting, last_gradient if self.cursor.frames else None)
            except (InputError, EOFError, OSError) as error:
                raise UnusableSetError(list(self._set.paths.values()), error) from None

    def _frames(self, part: str, offset: int) -> Iterator[Frame]:
        with open(self._descriptors[part], "rb", closefd=False) as raw:
            raw.seek(0)
            try:
                stream = decoded(raw)
            except READ_ERRORS:
                return
            self._resumable &= stream is raw
            yield from frames_of(stream, offset)

    def _start(self) -> dict[str, int]:
        """Set the cursor where reading begins, and count the frames that each part has left."""
        cursor, files = self.cursor, self._descriptors
        holds = (
            cursor.series
            # A part that was left out may have been mended since, as by the next transfer.
            and set(cursor.offsets) == set(files)
            and cursor.anchors
            and all(identity.bears(files[p], mark) for p, mark in cursor.anchors.items())
        )
        if holds and not (self._finished and cursor.damaged):
            left = {p: sum(1 for _ in self._frames(p, at)) for p, at in cursor.offsets.items()}
            if not self._short_parts(left):
                self.cursor = replace(cursor, series=list(cursor.series))
                return left
        left = {part: sum(1 for _ in self._frames(part, 0)) for part in files}
        short = self._short_parts(left)
        self.cursor = HistoryCursor({p: 0 for p in files if p not in short}, {}, damaged=short)
        return {part: left[part] for part in self.cursor.offsets}

    def _short_parts(self, frames: dict[str, int]) -> dict[str, int]:
        """The count is written first, so it alone may be ahead of the others for good."""
        most = max((n for part, n in frames.items() if part != "count"), default=0)
        allowed = 0 if self._finished else _MOST_FRAMES_BEHIND
        return {part: most - n for part, n in frames.items() if most - n > allowed}

    def _paired(self, waiting: dict[str, int], last: Floats | None) -> Iterator[Reading | None]:
        cursor, damaged, taken = self.cursor, Counter(self.cursor.damaged), 0
        streams = [self._frames(part, offset) for part, offset in cursor.offsets.items()]
        for together in zip(*streams, strict=False):
            frames = dict(zip(waiting, together, strict=True))
            parts = {p: v for p, frame in frames.items() if (v := self._parsed(p, frame))}
            if any(frame.last and part not in parts for part, frame in frames.items()):
                self.unfinished = [self._set.paths[part] for part in frames.keys() - parts.keys()]
                break
            taken += 1  # noqa: SIM113  a frame that is unfinished is not taken
            cursor.offsets = {part: frame.end for part, frame in frames.items()}
            damaged.update(frames.keys() - parts.keys())
            try:
                whole = ("count" in parts) == ("count" in frames)
                reading = _combined(parts, self._set) if whole else None
            except IncompleteGridError:
                reading = None
                damaged.update(parts.keys() - {"count"} if len(parts) == len(frames) else ())
            if reading is None:
                cursor.frames += 1
                yield None
            elif _adds_nothing(reading, last):
                yield None
            else:
                cursor.frames, last = cursor.frames + 1, reading.gradient
                yield replace(reading, position=cursor.frames)
        else:
            behind = any(count > taken for count in waiting.values())
            self.unfinished = [
                self._set.paths[part]
                for part, count in waiting.items()
                if (behind and count <= taken) or not (count or cursor.offsets[part])
            ]
        cursor.damaged = dict(damaged)
        cursor.anchors = {
            part: identity.fingerprint(self._descriptors[part], offset, _ANCHOR_BYTES)
            for part, offset in cursor.offsets.items()
            if self._resumable
        }

    def _parsed(self, part: str, frame: Frame) -> GridValues | None:
        if frame.last and not (self._finished or frame.text.endswith("\n")):
            return None
        try:
            return parse_grid(frame.text, on_edges=part == "pmf")
        except IncompleteGridError:
            return None


def _adds_nothing(reading: Reading, last: Floats | None) -> bool:
    """Old versions write a frame at step 0, and the last frame again at each new `run`.

    Counts date a frame by themselves. Without them its place does, so such frames must take none.
    """
    if reading.counts is not None:
        return not reading.samples
    if last is None or last.size != reading.gradient.size:
        last = np.zeros_like(reading.gradient)
    return repeats(last, reading.gradient, reading.rounding)


def _combined(parts: dict[str, GridValues], found: GridSet) -> Reading:
    grid, gradient, counts = combine_grids(parts)
    if counts is None:
        return Reading(grid, gradient, None, [], gradient_rounding(parts))
    rewritten = not (found.czar or found.history) and "grad" in parts
    if rewritten and not unsampled_bins_agree(gradient, counts):
        raise MismatchedGridsError("the .grad is newer than the .count")
    counts, gradient, mended = mend_absurd_counts(counts, gradient, found.czar)
    return Reading(grid, gradient, np.round(counts), mended, gradient_rounding(parts))
