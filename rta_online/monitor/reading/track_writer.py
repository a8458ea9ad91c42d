"""Collects the rows of one source as legs, and appends them to its tracks."""

import numpy as np

from rta_online.arrays import Ints
from rta_online.colvars.parser import Parsed, Rows
from rta_online.errors import InputError
from rta_online.residence.path import CELL_WIDTH, SAME_Z, Encoded, PathEncoder
from rta_online.runs.jobs import HEAD_FRAMES
from rta_online.store import paths
from rta_online.store.catalog import Catalog
from rta_online.store.paths import StoredLeg
from rta_online.store.records import Source, Track

MAX_BREAKS = 100_000
MAX_JUMPS = 1_000_000
MAX_RESTARTS = 500
_DAMAGE_KEPT = 5


class TrackWriter:
    """Advances the source's state along with the tracks, so both go into one transaction."""

    def __init__(self, catalog: Catalog, source: Source) -> None:
        self._catalog = catalog
        self._source = source
        self._open = {track.colvar: track for track in catalog.tracks_of[source.id]}
        self._pending: dict[int, list[StoredLeg]] = {}
        self._grown_from: dict[int, int | None] = {}

    def add(self, parsed: Parsed) -> None:
        source = self._source
        self._check_limits(parsed)
        source.damage += parsed.damage[: _DAMAGE_KEPT - len(source.damage)]
        source.damage_count += len(parsed.damage)
        for rows in parsed.rows:
            steps = rows.steps + source.step_offset if source.step_offset else rows.steps
            for colvar, z in zip(rows.names, rows.values, strict=True):
                encoder = source.encoders.setdefault(colvar, PathEncoder(source.scale))
                for encoded in encoder.encode(steps, z, rows.after_damage):
                    self._add_leg(colvar, encoded)

    def _check_limits(self, parsed: Parsed) -> None:
        """Before any of the piece is taken, so that a refusal leaves nothing half done."""
        restarts = max((track.ordinal for track in self._open.values()), default=0)
        for rows in parsed.rows:
            back = np.flatnonzero(rows.steps[1:] <= rows.steps[:-1])
            if back.size:
                restarts += _count_restarts(rows, back, self._source.scale)
        if restarts > MAX_RESTARTS:
            raise InputError(
                f"its steps go backwards more often than the limit of {MAX_RESTARTS:,}"
            )
        if self._source.breaks > MAX_BREAKS * max(1, len(self._open)):
            raise InputError(
                f"its steps are uneven in more places than the limit of {MAX_BREAKS:,}"
            )
        if any(track.jumps > MAX_JUMPS for track in self._open.values()):
            raise InputError(
                f"it repeats a step with another z more often than the limit of {MAX_JUMPS:,}"
            )

    def flush(self) -> dict[int, int | None]:
        """Returns the last step that each grown track had before, or None if it is new."""
        for track_id, legs in self._pending.items():
            paths.append(self._catalog.database, track_id, legs)
            self._catalog.save_track(self._catalog.tracks[track_id])
        return self._grown_from

    def _add_leg(self, colvar: str, encoded: Encoded) -> None:
        leg, track = encoded.leg, self._open.get(colvar)
        if track is None or encoded.restarts:
            ordinal = track.ordinal + 1 if track else 0
            track = Track(0, self._source.id, colvar, ordinal, leg.first_step, int(leg.cells[0]))
            self._open[colvar] = self._catalog.add_track(track)
            self._grown_from[track.id] = None
        else:
            if leg.first_step - track.last_step != leg.stride:
                self._source.breaks += 1
            self._grown_from.setdefault(track.id, track.last_step)
        track.jumps += leg.after_jump
        self._source.frames += leg.frame_count
        if len(track.head) < 2 <= len(track.head) + encoded.z.size:
            track.second_step = leg.first_step + (0 if track.head else leg.stride)
        track.head += encoded.z[: HEAD_FRAMES - len(track.head)].tolist()
        track.last_step, track.stride = leg.last_step, leg.stride or track.stride
        track.last_cell, track.last_z = int(leg.cells[-1]), float(encoded.z[-1])
        extremes = [int(leg.cells.min()), int(leg.cells.max()), *(track.cell_range or ())]
        track.cell_range = min(extremes), max(extremes)
        self._pending.setdefault(track.id, []).append(StoredLeg.of(leg, encoded.z))


def _count_restarts(rows: Rows, back: Ints, scale: float) -> int:
    """Of the rows `back`, whose steps the next row's does not exceed, those that end a track."""
    with np.errstate(invalid="ignore", over="ignore"):
        old, new = rows.values[:, back] * scale, rows.values[:, back + 1] * scale
        rounded_across = (np.abs(new - old) <= SAME_Z) & (old // CELL_WIDTH != new // CELL_WIDTH)
    return int(((rows.steps[back + 1] < rows.steps[back]) | rounded_across.any(axis=0)).sum())
