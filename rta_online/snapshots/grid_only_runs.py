"""Finds ABF grids that were kept without their trajectory. They give a PMF, but no D(z)."""

from collections import defaultdict
from collections.abc import Container, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from rta_online.colvars import names
from rta_online.colvars.bias import Bias
from rta_online.config import Config
from rta_online.convergence.run_data import History
from rta_online.memo import Memo
from rta_online.messages import settings as say
from rta_online.options import Options
from rta_online.results import Notice
from rta_online.run_settings import JobSpan, RunSettings
from rta_online.runs.grid_files import GridFiles, without_trajectory
from rta_online.runs.job_names import JobName, name_from
from rta_online.runs.scanner import Output, Scanner, name_of, output_of
from rta_online.settings.bias_matching import ContextFinder
from rta_online.settings.resolve import JobClaims, resolve_settings
from rta_online.snapshots.grid_sets import Reading
from rta_online.snapshots.history import history_without_trajectory
from rta_online.snapshots.lone_grids import LoneGrids, leading_up
from rta_online.store.catalog import Catalog
from rta_online.store.records import NO_END, Context


@dataclass(frozen=True, eq=False)
class ChainOfGrids:
    """The grids of one bias, through the jobs that continue it. `stem` is the first job's.

    `paths` are the grid files, the newest last.
    """

    stem: Path
    paths: list[str]
    readings: list[Reading]
    faults: list[Notice]
    context: Context
    bias: Bias
    beside_trajectory: bool


@dataclass(frozen=True, eq=False)
class GridsOnly:
    """A chain of grids as a run, under the options that hold for it."""

    chain: ChainOfGrids
    settings: RunSettings
    history: History

    @classmethod
    def of(cls, chain: ChainOfGrids, config: Config) -> "GridsOnly":
        paths, context, bias = chain.paths, chain.context, chain.bias
        options = config.options_for("", paths, Options())
        resolved = resolve_settings(chain.stem.name, [JobClaims(context, 0, NO_END)], options)
        if "units" not in resolved.facts:
            resolved.notices.append(say.units_assumed(any("/#" in path for path in paths)))
        settings = RunSettings(
            id="",
            column=bias.colvar,
            options=options,
            facts=resolved.facts,
            bias=bias,
            paths=paths,
            visited=(0, 0),
            wanted=not (options.colvar and bias.name) or bias.colvar in (options.colvar or ()),
            notices=[*resolved.notices, *bias.notices],
            doubts=[*resolved.doubts, *bias.doubts],
            sources=resolved.sources,
            jobs=[JobSpan(0, NO_END, 0, [*context.findings, *(bias.findings or ())])],
            other_method=None if bias.name else next(iter(context.other_methods.values()), None),
        )
        return cls(
            chain, settings, history_without_trajectory(chain.readings, chain.faults, settings)
        )


class GridsOnlyFinder:
    """After `find`, the stems that were `read` make those `found`. Those `of_runs` have a job."""

    def __init__(self, scanner: Scanner, contexts: ContextFinder, config: Config) -> None:
        self.read: list[LoneGrids] = []
        self.found: list[GridsOnly] = []
        self.of_runs: dict[Path, int] = {}
        self._scanner, self._contexts, self._config = scanner, contexts, config
        self._stems: Memo[LoneGrids] = Memo()
        self._runs: Memo[GridsOnly] = Memo()

    def find(self, catalog: Catalog) -> None:
        """What has not changed since the last call is the same object."""
        read, contexts, found = [], {}, []
        for files in self._without_a_run(catalog):
            _, bias = contexts[files.path] = self._context_of(files)
            czar = files.has_czar and (bias.name is None or bias.extended)
            stats = czar, [files.stats(one) for one in files.sets]
            read.append(self._stems.get(files.path, stats, partial(LoneGrids.read, files, czar)))
        for jobs in _chains(self._no_copies([lone for lone in read if lone.readings], catalog)):
            stem = jobs[0].stem
            inputs = (
                jobs,
                *contexts[jobs[-1].stem],
                bool(self._scanner.folders[stem.parent].watched),
            )
            found.append(self._runs.get(stem, inputs, partial(self._as_a_run, *inputs)))
        self._stems.keep_only(contexts)
        self._runs.keep_only(contexts)
        self.read, self.found = read, found

    def stems_behind(self, files: Iterable[str], source_ids: Container[int]) -> list[Path]:
        """Those of these grid files, and those that belong to these jobs."""
        paths = set(map(Path, files))
        stems = [lone.stem for lone in self.read if not paths.isdisjoint(lone.paths)]
        return stems + [stem for stem, job in self.of_runs.items() if job in source_ids]

    def _without_a_run(self, catalog: Catalog) -> Iterator[GridFiles]:
        """Not those of a job whose trajectory is stored, excluded, or one of a run's series."""
        scanner, self.of_runs = self._scanner, {}
        lone = [
            files
            for path, folder in sorted(scanner.folders.items())
            for files in without_trajectory(folder)
            if scanner.is_inside(path) and not names.is_other_bias(files.stem.partition(".")[2])
            if catalog.forgotten_grids.get(str(files.path)) != files.mtime_ns
        ]
        if not lone:
            return
        excluded = {
            path.parent / name_of(path).prefix
            for path in scanner.excluded
            if names.trajectory_name(path.name)
        }
        jobs = {Path(source.path): source.id for source in catalog.sources.values()}
        purged = {output_of(path).path: i for path, i in jobs.items() if not scanner.stat(path)}
        series: dict[tuple[str, ...], list[tuple[JobName, int]]] = defaultdict(list)
        for source in catalog.sources.values():
            for bias in source.context.biases.values():
                if bias.stem:
                    self.of_runs[Path(bias.stem)] = source.id
                    name = _job_name(Path(bias.stem))
                    series[name.pattern].append((name, source.id))
        for files in lone:
            name = _job_name(files.path)
            for other, source_id in series.get(name.pattern, ()):
                tracks = catalog.tracks_of.get(source_id)
                follows = tracks and tracks[0].first_step and name.order < other.order
                if not name.is_independent_of(other) and (name.shares_folder(other) or follows):
                    self.of_runs.setdefault(files.path, source_id)
                    break
            prefixes = [files.path.with_name(prefix) for prefix in _prefixes(files.stem)]
            # Any other set that lay beside a trajectory is no new run once that is purged.
            for prefix in purged.keys() & prefixes:
                self.of_runs.setdefault(files.path, purged[prefix])
            if files.path not in self.of_runs and excluded.isdisjoint(prefixes):
                yield files

    def _no_copies(self, found: list[LoneGrids], catalog: Catalog) -> list[LoneGrids]:
        """Leave out those whose last grids are also in a run's history, or in a longer one."""
        stored = catalog.snapshots.sources_by_fingerprint() if found else {}
        kept, seen = [], set[tuple[object, str]]()
        for lone in sorted(found, key=lambda g: (-len(g.readings), _job_name(g.stem).archived)):
            if (newest := lone.fingerprints[-1]) in stored:
                self.of_runs[lone.stem] = stored[newest]
            elif (grid := lone.readings[-1].grid, newest) not in seen:
                kept.append(lone)
                seen.update((grid, fingerprint) for fingerprint in lone.fingerprints)
        return kept

    def _context_of(self, files: GridFiles) -> tuple[Context, Bias]:
        """The stem is PREFIX or PREFIX.BIAS; only a config can tell which."""
        contexts = []
        for prefix in _prefixes(files.stem):
            contexts.append(self._contexts.without_trajectory(Output(files.folder.path, prefix)))
            for bias in contexts[-1].biases.values():
                if bias.stem == str(files.path):
                    return contexts[-1], bias
        context = max(contexts, key=lambda context: len(context.facts))
        return context, Bias("z", stem=str(files.path), extended=files.has_czar)

    def _as_a_run(
        self, jobs: list[LoneGrids], context: Context, bias: Bias, beside: bool
    ) -> GridsOnly:
        paths = [str(path) for job in jobs for path in job.paths]
        readings = [reading for job in jobs for reading in job.readings]
        if len(jobs) > 1:
            readings = leading_up(readings)
        faults = list(dict.fromkeys(fault for job in jobs for fault in job.faults.values()))
        bias = replace(bias, grid=jobs[-1].readings[-1].grid)
        chain = ChainOfGrids(jobs[0].stem, paths, readings, faults, context, bias, beside)
        return GridsOnly.of(chain, self._config)


def _prefixes(stem: str) -> Iterator[str]:
    while stem:
        yield stem
        stem = stem.rpartition(".")[0]


def _job_name(stem: Path) -> JobName:
    return name_from(f"{stem}.colvars.traj")


def _chains(found: list[LoneGrids]) -> list[list[LoneGrids]]:
    """Counts go on across restarts: job2 holds job1's samples, and must not be pooled with it."""
    chains: list[list[LoneGrids]] = []
    for lone in sorted(found, key=lambda g: (_job_name(g.stem).pattern, _job_name(g.stem).order)):
        name, last = _job_name(lone.stem), _job_name(chains[-1][-1].stem) if chains else None
        if last and name.in_series_with(last) and lone.continues(chains[-1][-1]):
            chains[-1].append(lone)
        else:
            chains.append([lone])
    return sorted(chains, key=lambda jobs: _job_name(jobs[0].stem).order)
