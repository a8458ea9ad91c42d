"""Simulations that are set up, but have written no trajectory yet."""

from pathlib import Path

from rta_online.colvars.bias import abf_on
from rta_online.colvars.stages import is_literal
from rta_online.messages.settings import no_trajectory
from rta_online.results import Notice
from rta_online.runs.scanner import Output, Scanner
from rta_online.settings.collect_claims import SetupFinder
from rta_online.settings.colvars_config import config_of
from rta_online.settings.job_matching import Link, Match

_MOST_FOLDERS = 100


def inputs_without_output(scanner: Scanner, finder: SetupFinder) -> list[Notice]:
    """What each such input will run, so that the user can check it before the job starts."""
    with_output = {
        above
        for folder in scanner.folders.values()
        if folder.watched
        for name in filter(None, (folder.path, scanner.as_linked(folder.path)))
        for above in (name, *name.parents[:2])
    }
    idle = [
        folder
        for path, folder in sorted(scanner.folders.items())
        if folder.files and path not in with_output and scanner.is_inside(path)
    ]
    notices = []
    for folder in idle[:_MOST_FOLDERS]:
        for item in finder.files.index_of(folder.path).items:
            for job in item.content.jobs if item.content and item.content.kind == "input" else ():
                if job.uses_colvars and job.output and is_literal(job.output):
                    notices.append(_describe(Match(item, job, Link.BY_PATH), finder))
    return notices


def _describe(match: Match, finder: SetupFinder) -> Notice:
    output, stage = match.job.output or "", match.job.stages[-1]
    setup, _ = config_of([match], finder.files, Output(match.home, Path(output).name), None)
    biases = [
        (abf.name, colvar.name, colvar.number("lowerboundary"), colvar.number("upperboundary"))
        for colvar in (setup.of_kind("colvar") if setup else [])
        if setup and (abf := abf_on(setup, colvar))
    ]
    values = {"timestep_fs": stage.timestep_fs, "temperature_k": stage.temperature_k}
    known = {key: value for key, value in values.items() if isinstance(value, float)}
    return no_trajectory(output, str(match.item.path), known, biases)
