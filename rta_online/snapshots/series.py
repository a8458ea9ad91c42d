"""Gathers the stored snapshots that may be a run's, in series whose counts never fall."""

from bisect import bisect_left
from collections import defaultdict
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rta_online.arrays import Floats
from rta_online.colvars.bias import Bias
from rta_online.colvars.names import UI_ENDING
from rta_online.runs.chains import Chain
from rta_online.runs.scanner import output_of
from rta_online.store.catalog import Catalog
from rta_online.store.records import NO_END
from rta_online.store.snapshots import SnapshotEntry

# With this many snapshots that have counts, those without add nothing.
_ENOUGH_WITH_COUNTS = 8


class BranchPoint(NamedTuple):
    """The run leaves a job at `step`. That job's frames go on to `last_step`."""

    step: int
    last_step: int
    source_id: int


@dataclass
class Prefix:
    """An output prefix of the run, under which it counts up to `last_step`.

    `other_jobs` are the ranges of steps of other simulations under it, and of abandoned jobs.
    """

    last_step: int = -1
    branch_points: list[BranchPoint] = field(default_factory=list)
    other_jobs: list[tuple[int, int]] = field(default_factory=list)

    def branch_point_before(self, step: float) -> BranchPoint | None:
        at = bisect_left(self.branch_points, (step,))
        return self.branch_points[at - 1] if at else None


@dataclass(eq=False)
class Series:
    """It is `own` if its files' names point to a job of the run.

    That job's frames go from `first_step` to `last_step`. One `from_other_set` is from
    files that the config does not name.
    """

    entries: list[SnapshotEntry]
    prefix: Prefix = field(default_factory=Prefix)
    first_step: int = 0
    last_step: int = NO_END
    own: bool = True
    from_other_set: bool = False

    @cached_property
    def samples(self) -> Floats:
        return np.array([entry.record.samples for entry in self.entries], dtype=float)

    @cached_property
    def frames(self) -> list[int]:
        """The places of the entries that are numbered frames of a history."""
        return [place for place, entry in enumerate(self.entries) if entry.record.position]

    @cached_property
    def rank(self) -> tuple[bool, int, bool, int]:
        """The higher, the later it was written, and the more surely for this run."""
        current = not all(entry.record.backup for entry in self.entries)
        newest = max(entry.id for entry in self.entries)
        return self.expected, self.prefix.last_step, current, newest

    @property
    def expected(self) -> bool:
        """Whether the names of its files, and the config, give it to this run."""
        return self.own and not self.from_other_set

    @property
    def name(self) -> str:
        return self.entries[0].record.series

    @property
    def stem(self) -> str:
        return self.entries[0].record.stem

    @property
    def source_id(self) -> int:
        return self.entries[0].source_id


@dataclass(frozen=True)
class Candidates:
    """`series` are by falling rank. They are `counted` unless most are from a .pmf alone."""

    series: list[Series]
    counted: bool
    bias: Bias
    may_inherit_counts: bool = False
    outputs: list[str] = field(default_factory=list)
    other_grid: set[str] = field(default_factory=set)

    @cached_property
    def expected(self) -> list[Series]:
        return [series for series in self.series if series.expected]

    @property
    def are_shared(self) -> bool:
        return self.bias.shared or (self.bias.stem or "").endswith(".all")


@lru_cache(maxsize=1 << 14)
def output_name(path: str) -> str:
    return str(output_of(Path(path)).path)


def candidates_of(chain: Chain, column: str, bias: Bias, catalog: Catalog) -> Candidates:
    index = catalog.snapshots
    prefixes, spans = _prefixes(chain, catalog)
    other_sets = {Path(stem).name for stem in bias.passed_over}
    found: list[Series] = []
    other_grid: set[str] = set()
    for output, (prefix, own) in prefixes.items():
        for source_id in own | index.jobs_under.get(output, set()):
            if source_id not in spans:
                tracks = (t for t in catalog.tracks_of.get(source_id, ()) if t.colvar == column)
                prefix.other_jobs += [(track.first_step, track.last_step) for track in tracks]
            elif source_id not in own:
                continue  # it is under another of the run's prefixes
            grouped: dict[object, list[SnapshotEntry]] = defaultdict(list)
            for entry in index.of(source_id, column):
                record = entry.record
                if not record.stem.endswith(UI_ENDING):
                    key = record.stem, record.series, record.grid, record.samples is None
                    grouped[key].append(entry)
            for entries in grouped.values() if prefix.last_step >= 0 else ():
                record = entries[0].record
                if bias.grid and record.grid.matches(bias.grid):
                    entries.sort(key=lambda entry: entry.record.samples or 0)
                    span = spans.get(source_id, (0, NO_END))
                    from_other_set = record.stem in other_sets
                    found.append(Series(entries, prefix, *span, source_id in own, from_other_set))
                elif source_id in own:
                    other_grid.add(record.series)
    counted = [series for series in found if series.entries[0].record.samples is not None]
    with_counts = sum(len(series.entries) for series in counted if series.expected)
    without = sum(len(series.entries) for series in found if series.expected) - with_counts
    is_counted = with_counts >= min(without, _ENOUGH_WITH_COUNTS)
    # What a shifted job took over are the samples of its own run.
    unshifted = (catalog.sources[i] for i in spans if not catalog.sources[i].step_offset)
    biases = [source.context.biases.get(column) for source in unshifted]
    return Candidates(
        sorted(counted if is_counted else found, key=lambda series: series.rank, reverse=True),
        is_counted,
        bias,
        any(one and one.name and not (one.counts_are_own or one.shared) for one in biases),
        sorted({output_name(p) for i in spans for p in catalog.paths_of.get(i, ())}),
        other_grid,
    )


def _prefixes(
    chain: Chain, catalog: Catalog
) -> tuple[dict[str, tuple[Prefix, set[int]]], dict[int, tuple[int, int]]]:
    """Each prefix with the run's jobs under it, and each job's first and last step."""
    prefixes: dict[str, tuple[Prefix, set[int]]] = defaultdict(lambda: (Prefix(), set()))
    spans: dict[int, tuple[int, int]] = {}
    # A file that `cat` joined has several tracks, but one set of grids: the furthest one's.
    for track_id, end in sorted(chain.valid_until.items(), key=lambda item: item[1]):
        track = catalog.tracks[track_id]
        prefix, own = prefixes[output_name(catalog.sources[track.source_id].path)]
        own.add(track.source_id)
        spans[track.source_id] = track.first_step, track.last_step
        prefix.last_step = end
        if end != NO_END:
            left_at = end if end >= 0 else track.first_step
            prefix.branch_points.append(BranchPoint(left_at, track.last_step, track.source_id))
            if left_at < track.last_step:
                prefix.other_jobs.append((left_at, track.last_step))
    for prefix, _ in prefixes.values():
        prefix.branch_points.sort()
    return prefixes, spans
