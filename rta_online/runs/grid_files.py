"""Which grid files lie in a folder, and which of them belong together."""

from collections import defaultdict
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from pathlib import Path

from rta_online.colvars import names
from rta_online.colvars.grids import (
    FRAME_START,
    MAX_GRID_BYTES,
    Grid,
    GridValues,
    IncompleteGridError,
    MultidimensionalGridError,
    frame_spans,
    parse_grid,
)
from rta_online.colvars.streams import DamagedArchiveError, read_start
from rta_online.errors import InputError
from rta_online.runs.job_names import JobName
from rta_online.runs.scanner import Folder, Stat

_HEADER_BYTES = 256
_PARTS = ("count", "grad", "pmf")


@dataclass(frozen=True)
class GridSet:
    """The files that Colvars wrote in one go, keyed by part: count, grad or pmf."""

    czar: bool
    history: bool
    generation: int
    paths: dict[str, Path] = field(default_factory=dict)

    @property
    def backup(self) -> bool:
        return self.generation != names.CURRENT


@dataclass
class GridFiles:
    """The sets of one stem. Histories come first, and each kind runs from oldest to newest."""

    folder: Folder
    stem: str
    sets: list[GridSet] = field(default_factory=list)
    backups_first: bool = False

    @property
    def path(self) -> Path:
        return self.folder.path / self.stem

    @property
    def has_czar(self) -> bool:
        return any(found.czar and set(found.paths) != {"count"} for found in self.sets)

    @property
    def has_counts(self) -> bool:
        return any("count" in found.paths for found in self.sets)

    @property
    def mtime_ns(self) -> int:
        """Of the file that was written last."""
        return max((stat.mtime_ns for found in self.sets for stat in self.stats(found)), default=0)

    def stats(self, found: GridSet) -> tuple[Stat, ...]:
        return tuple(self.folder.files[path.name] for path in found.paths.values())

    def grid(self) -> Grid | None:
        """The grid of the newest whole file, or of the oldest. Raises if it is refused."""
        newest_first = sorted(self.sets, key=lambda found: (-found.generation, found.history))
        for found in newest_first[:: -1 if self.backups_first else 1]:
            for part, path in found.paths.items():
                try:
                    return _grid_of(path, part, found.history, self.folder.files[path.name])
                except (IncompleteGridError, DamagedArchiveError, OSError):
                    continue
        return None


@lru_cache(maxsize=4096)
def _grid_of(path: Path, part: str, history: bool, _as_it_was: Stat) -> Grid:
    if not history:
        return read_grid(path, part).grid
    text = read_start(path, MAX_GRID_BYTES)
    begin, end = next(iter(frame_spans(text)), (0, 0))
    return parse_grid(text[begin:end], part == "pmf").grid


def read_grid(path: Path, part: str) -> GridValues:
    text = read_start(path, MAX_GRID_BYTES + 1)
    start = FRAME_START.search(text, 0, _HEADER_BYTES)
    if start and start[0].strip("# \t") in ("2", "3"):
        # Said before the size limit is, which a 2-D grid soon passes.
        raise MultidimensionalGridError(f"it is the grid of a {start[0].strip('# ')}-D ABF bias")
    if len(text) > MAX_GRID_BYTES:
        raise InputError(f"{path} is larger than the limit of {MAX_GRID_BYTES:,} bytes")
    return parse_grid(text, on_edges=part == "pmf")


def grid_files(folder: Folder) -> dict[str, GridFiles]:
    """Every stem of the folder."""
    return _listing(folder).stems


def stems_of(folder: Folder, prefix: str) -> dict[str, GridFiles]:
    """The sets named PREFIX or PREFIX.BIAS, by bias, unless a longer prefix claims them."""
    return dict(_listing(folder).by_prefix.get(prefix, {}))


def without_trajectory(folder: Folder) -> list[GridFiles]:
    """The stems under whose prefix the folder has no trajectory."""
    return _listing(folder).unclaimed


def of_purged_jobs(folder: Folder, stem: str) -> list[GridFiles]:
    """The grids of the jobs just before this one in its series, if their trajectories are gone."""
    return _listing(folder).purged.get(stem, [])


class _Listing:
    def __init__(self, folder: Folder) -> None:
        self.stems = _stems(folder)
        self._claimed: list[tuple[GridFiles, str]] = []
        self.by_prefix: dict[str, dict[str, GridFiles]] = {}
        self.unclaimed: list[GridFiles] = []
        prefixes = {known.prefix for name in folder.files if (known := names.trajectory_name(name))}
        prefixes.update(output.prefix for output in folder.outputs)
        for stem, files in self.stems.items():
            prefix = stem
            while prefix:
                self.by_prefix.setdefault(prefix, {})[stem[len(prefix) + 1 :]] = files
                if prefix in prefixes:
                    self._claimed.append((files, prefix))
                    break
                prefix = prefix.rpartition(".")[0]
            else:
                self.unclaimed.append(files)

    @cached_property
    def purged(self) -> dict[str, list[GridFiles]]:
        """Each unclaimed stem goes to the next whose prefix differs from it only in numbers."""
        series: dict[object, list[tuple[JobName, GridFiles, bool]]] = defaultdict(list)
        endings = {files.stem[len(prefix) :] for files, prefix in self._claimed}
        lone = [
            (files, files.stem.removesuffix(ending))
            for files in self.unclaimed
            for ending in endings
            if files.stem.endswith(ending) and files.has_counts
        ]
        for claimed, listed in ((False, lone), (True, self._claimed if lone else [])):
            for files, prefix in listed:
                name = JobName((prefix,), names.CURRENT)
                series[name.pattern, files.stem[len(prefix) :]].append((name, files, claimed))
        purged: dict[str, list[GridFiles]] = {}
        for jobs in series.values():
            waiting: list[tuple[JobName, GridFiles]] = []
            for name, files, claimed in sorted(jobs, key=lambda job: job[0].order):
                if claimed:
                    purged[files.stem] = [f for n, f in waiting if not n.is_independent_of(name)]
                    waiting = []
                else:
                    waiting.append((name, files))
        return purged


def _listing(folder: Folder) -> _Listing:
    """Kept on the folder, which never changes, since each of its jobs asks for it."""
    listing: _Listing = folder.derived.get("grids", None, lambda: _Listing(folder))
    return listing


def _stems(folder: Folder) -> dict[str, GridFiles]:
    parsed = [(name, known) for name in folder.files if (known := names.grid_name(name))]
    sets: dict[tuple[str, bool, int, str, bool], GridSet] = {}
    # Of a file and its compressed twin, the shorter name comes first and is the one read.
    for name, known in sorted(parsed, key=lambda item: (_PARTS.index(item[1].part), len(item[0]))):
        generation = names.generation_of(name)
        marker = names.without_packing(name).replace(names.plain_name(name), "", 1)
        key = (known.stem, not known.history, generation, marker, known.czar)
        found = sets.setdefault(key, GridSet(known.czar, known.history, generation))
        found.paths.setdefault(known.part, folder.path / name)
    stems: dict[str, GridFiles] = {}
    for key in sorted(sets):
        stems.setdefault(key[0], GridFiles(folder, key[0])).sets.append(sets[key])
    return stems
