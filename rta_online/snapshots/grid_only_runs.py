"""Finds ABF grids that were kept without their trajectory. They give a PMF, but no D(z)."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from rta_online.colvars import names
from rta_online.config import Config
from rta_online.folders.bias import Bias, Context
from rta_online.folders.tracks import NO_END
from rta_online.messages import settings as say
from rta_online.options import Options
from rta_online.residence.path import cell_of
from rta_online.runs.grid_files import GridFiles, without_trajectory
from rta_online.runs.job_names import JobName, name_from
from rta_online.runs.scanner import Output, Scanner, name_of
from rta_online.settings.bias_matching import ContextFinder
from rta_online.settings.claims import SETTINGS, findings
from rta_online.settings.resolve import JobFindings, settle
from rta_online.settings.run_settings import RunSettings
from rta_online.snapshots.history import History
from rta_online.snapshots.lone_grids import LoneGrids, history_without_trajectory
from rta_online.store.catalog import Catalog
from rta_online.units import UNIT_SYSTEMS


@dataclass(frozen=True)
class GridsOnly:
    """The grids of one bias, through the jobs that continue it. `stem` is the first job's.

    `settings.paths` are the grid files, the newest last. The snapshots' times are in ns only if
    they are `dated`; else they just keep their proportions.
    """

    stem: Path
    settings: RunSettings
    history: History
    beside_trajectory: bool
    dated: bool


class GridsOnlyFinder:
    """After `find`, `unusable` sets give no PMF, and the stems `of_runs` have a stored job."""

    def __init__(self, scanner: Scanner, contexts: ContextFinder, config: Config) -> None:
        self.unusable: list[LoneGrids] = []
        self.of_runs: dict[Path, int] = {}
        self._scanner, self._contexts, self._config = scanner, contexts, config
        self._read: dict[tuple[object, ...], LoneGrids] = {}
        self._found: dict[Path, tuple[object, GridsOnly]] = {}

    @property
    def read(self) -> list[LoneGrids]:
        return list(self._read.values())

    @property
    def found(self) -> list[GridsOnly]:
        return [found for _, found in self._found.values()]

    def find(self, catalog: Catalog) -> list[GridsOnly]:
        """What has not changed since the last call is the same object."""
        read, contexts = {}, {}
        for files in self._without_a_run(catalog):
            contexts[files.path] = context, bias = self._context_of(files)
            czar = files.has_czar and (bias.name is None or bias.extended)
            key = (files.path, czar, *(files.stats(found) for found in files.sets))
            read[key] = self._read.get(key) or LoneGrids.read(files, czar)
        self._read, before, self._found = read, self._found, {}
        self.unusable = [lone for lone in read.values() if not lone.readings]
        for jobs in _chains(self._no_copies([g for g in read.values() if g.readings], catalog)):
            stem, (context, bias) = jobs[0].stem, contexts[jobs[-1].stem]
            beside = bool(self._scanner.folders[stem.parent].watched)
            inputs = (jobs, context, beside)
            if stem not in before or before[stem][0] != inputs:
                settings = self._settings(jobs, context, bias)
                history, dated = history_without_trajectory(jobs, settings)
                before[stem] = inputs, GridsOnly(stem, settings, history, beside, dated)
            self._found[stem] = before[stem]
        return self.found

    def _without_a_run(self, catalog: Catalog) -> Iterator[GridFiles]:
        """Not those of a job whose trajectory is stored, excluded, or one of a run's series."""
        scanner, self.of_runs = self._scanner, {}
        lone = [
            files
            for path, folder in sorted(scanner.folders.items())
            for files in without_trajectory(folder)
            if scanner.is_inside(path) and not names.is_other_bias(files.stem.partition(".")[2])
        ]
        if not lone:
            return
        excluded = {
            path.parent / name_of(path).prefix
            for path in scanner.excluded
            if names.trajectory_name(path.name)
        }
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
            prefixes = (files.path.with_name(prefix) for prefix in _prefixes(files.stem))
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

    def _settings(self, jobs: list[LoneGrids], context: Context, bias: Bias) -> RunSettings:
        paths = [str(path) for job in jobs for path in job.paths]
        options = self._config.options_for("", paths, Options())
        named = context.facts.get("units")
        units = options.units or (str(named.value) if named else None)
        found = findings(context.every_claim(), 0, NO_END, units)
        settled = settle(jobs[0].stem.name, [JobFindings(0, NO_END, found)], options)
        facts = settled.facts | {k: fact for k, fact in context.facts.items() if k not in SETTINGS}
        grid = jobs[-1].readings[-1].grid
        scale = UNIT_SYSTEMS[units].angstroms if units in UNIT_SYSTEMS else 1.0
        assumed = [] if "units" in facts else [say.units_assumed(any("/#" in p for p in paths))]
        return RunSettings(
            id="",
            column=bias.colvar,
            options=options,
            facts=facts,
            bias=replace(bias, grid=grid),
            paths=paths,
            visited=(cell_of(grid.lower * scale), cell_of(grid.upper * scale)),
            wanted=not (options.colvar and bias.name) or bias.colvar in (options.colvar or ()),
            notices=[*settled.notices, *assumed, *bias.notices],
            doubts=[*settled.doubts, *bias.doubts],
            candidates=settled.candidates,
        )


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
