"""Puts a job that goes on from another by `inputPrefix` on that one's clock.

Such a job keeps the coordinates and the ABF samples, but counts its steps from 0. Its steps are
shifted as they are read, so that from then on it is a restart like any other.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from rta_online.colvars.bias import Bias
from rta_online.colvars.trajectory import FirstRows
from rta_online.runs.job_names import name_from
from rta_online.store.catalog import Catalog
from rta_online.store.records import Source, Track

# In the engine's unit. Among many windows, any looser match would come about by chance.
_SAME_Z = 2e-5
_BIN = 0.001


def may_be_carried_over(source: Source, first_rows: FirstRows) -> bool:
    biases = source.context.biases.values()
    return not first_rows.first_step and any(bias.input_prefix for bias in biases)


class StepOffsets:
    """From the tracks as they are stored just now."""

    def __init__(self, catalog: Catalog) -> None:
        self._catalog = catalog
        self._by_last_z: dict[int, list[Track]] = defaultdict(list)
        self._by_first_z: dict[int, list[Track]] = defaultdict(list)
        self._by_stem: dict[str, list[Track]] = defaultdict(list)
        for track in catalog.tracks.values():
            if track.last_step > track.first_step:
                self._by_last_z[round(track.last_z / _BIN)].append(track)
                self._by_first_z[round(track.head[0] / _BIN)].append(track)
                if (bias := self._bias_of(track)) and bias.stem:
                    self._by_stem[bias.stem.rpartition("/")[2]].append(track)

    def of(self, source: Source, first_rows: FirstRows) -> int:
        """The steps to add to those in its file."""
        for column, bias in source.context.biases.items():
            for z in first_rows.scalars.get(column, np.empty(0))[:1]:
                carries_over = bias.input_prefix and not first_rows.first_step
                ended_there = (t for t in _near(self._by_last_z, z) if abs(t.last_z - z) <= _SAME_Z)
                for track in self._could_precede(source, column, bias, ended_there):
                    offset = self._catalog.sources[track.source_id].step_offset
                    if first_rows.first_step + offset == track.last_step:
                        return offset  # an ordinary restart, of a job that may have been shifted
                    if carries_over:
                        return 0 if self._has_a_sibling(source, column, z) else track.last_step
                if carries_over and (named := self._named_by(source, column, bias)):
                    return named.last_step
        return 0

    def _named_by(self, source: Source, column: str, bias: Bias) -> Track | None:
        """Where z does not match, as after a minimisation: the ended job that inputPrefix names."""
        alike = self._by_stem.get(Path(bias.input_prefix or "").name, [])
        named = list(filter(self._has_ended, self._could_precede(source, column, bias, alike)))
        return (
            named[0]
            if len(named) == 1 and not self._shares_its_input(source, column, bias)
            else None
        )

    def _could_precede(
        self, source: Source, column: str, bias: Bias, tracks: Iterable[Track]
    ) -> Iterator[Track]:
        name = name_from(source.home)
        for track in tracks:
            if track.source_id == source.id or track.colvar != column:
                continue
            other, theirs = (
                name_from(self._catalog.sources[track.source_id].home),
                self._bias_of(track),
            )
            same_grid = theirs and theirs.grid and bias.grid and theirs.grid.matches(bias.grid)
            is_earlier = (other.order, other.generation) < (name.order, name.generation)
            if (
                same_grid
                and name.may_continue(other)
                and (is_earlier or not name.in_series_with(other))
            ):
                yield track

    def _has_a_sibling(self, source: Source, column: str, z: float) -> bool:
        """Several jobs that start from one are replicas, and none of them continues it."""
        alike = (t for t in _near(self._by_first_z, z) if abs(t.head[0] - z) <= _SAME_Z)
        return any(self._is_another_job(source, column, track) for track in alike)

    def _shares_its_input(self, source: Source, column: str, bias: Bias) -> bool:
        return any(
            self._is_another_job(source, column, track)
            for tracks in self._by_stem.values()
            for track in tracks
            if (other := self._bias_of(track)) and other.input_prefix == bias.input_prefix
        )

    def _is_another_job(self, source: Source, column: str, track: Track) -> bool:
        """Not a copy of it, an earlier try under its name, or a job of another simulation."""
        name, other = (name_from(s.home) for s in (source, self._catalog.sources[track.source_id]))
        is_beside = name.shares_folder(other) or name.may_continue(other)
        return track.colvar == column and other.parts != name.parts and is_beside

    def _bias_of(self, track: Track) -> Bias | None:
        return self._catalog.sources[track.source_id].context.biases.get(track.colvar)

    def _has_ended(self, track: Track) -> bool:
        return any(
            claim.has_ended for claim in self._catalog.sources[track.source_id].context.claims
        )


def _near(by_z: dict[int, list[Track]], z: float) -> list[Track]:
    return [track for side in (-1, 0, 1) for track in by_z.get(round(z / _BIN) + side, ())]
