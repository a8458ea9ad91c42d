"""Finds the Colvars config that a job ran with."""

import copy
import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from rta_online.colvars.labels import column_names
from rta_online.colvars.setup import ColvarsSetup, joined
from rta_online.colvars.stages import is_literal
from rta_online.colvars.validity import is_a_solutes_height
from rta_online.runs.scanner import Output
from rta_online.settings.job_matching import Match
from rta_online.settings.nearby_files import NearbyFiles
from rta_online.settings.setup_index import SetupEntry

Config = tuple[ColvarsSetup, list[Path]]


def config_of(
    jobs: list[Match], files: NearbyFiles, output: Output, columns: Sequence[str] | None
) -> Config | tuple[None, list[Path]]:
    """The echo in the log; else the configs that the engine names; else the only one that fits."""

    def fits(config: Config) -> bool:
        labels = set(column_names(colvar.name for colvar in config[0].of_kind("colvar")))
        return bool(labels if columns is None else labels.intersection(columns))

    candidates = filter(fits, _surest_first(jobs, files, output))
    if found := next(candidates, None):
        return _with_atoms(found, candidates)
    for index in files.around(output.folder):
        if fitting := list(filter(fits, _configs(i for i in index.items if not i.is_backup))):
            first, *others = [config for config in fitting if config[0].of_kind("abf")] or fitting
            return first if all(setup == first[0] for setup, _ in others) else (None, [])
    return None, []


def _with_atoms(found: Config, others: Iterator[Config]) -> Config:
    """The echo lists no atoms. They matter only where a bias acts on some other kind of colvar."""
    echo, paths = found
    biased = (colvar for colvar in echo.of_kind("colvar") if echo.biases_on(colvar.name))
    if not echo.echoed or all(is_a_solutes_height(echo, colvar) for colvar in biased):
        return found
    if (on_disk := next((setup for setup, _ in others if not setup.echoed), None)) is None:
        return found
    written = {colvar.name: colvar.components for colvar in on_disk.of_kind("colvar")}
    echo = copy.deepcopy(echo)
    for colvar in echo.of_kind("colvar"):
        for part, its_twin in zip(colvar.components, written.get(colvar.name, ()), strict=False):
            if part.kind == its_twin.kind:
                part.components = its_twin.components
    return echo, paths


def config_paths(match: Match) -> list[Path]:
    """Where the configs that a log or an input names may lie."""
    folders = dict.fromkeys([match.home, match.item.path.parent])
    return [
        Path(os.path.normpath(folder / name))
        for name in match.job.colvars_files
        for folder in folders
        if is_literal(name)
    ]


def _surest_first(jobs: list[Match], files: NearbyFiles, output: Output) -> Iterator[Config]:
    echoes = [(m.job.setup, [m.item.path]) for m in jobs if m.job.setup and m.job.setup.echoed]
    whole = [echo for echo in echoes if echo[0].whole]
    if all(setup == whole[0][0] for setup, _ in whole):
        yield from whole
    for match in jobs:
        parts = list(_configs(filter(None, map(files.named, config_paths(match)))))
        if match.job.setup and not match.job.setup.echoed:
            parts.append((match.job.setup, [match.item.path]))
        if setup := joined([part for part, _ in parts]):
            yield setup, [path for _, (path,) in parts]
    for index in files.around(output.folder):
        yield from _configs(index.about(output.prefix))
    yield from echoes


def _configs(items: Iterable[SetupEntry]) -> Iterator[Config]:
    for item in items:
        if (
            item.content
            and item.content.kind == "colvars"
            and (setup := item.content.jobs[0].setup)
        ):
            yield setup, [item.path]
