"""The units and columns to read a trajectory with, which are needed before its run is known."""

import math
from collections.abc import Iterable
from pathlib import Path

from rta_online.colvars.labels import colvar_columns
from rta_online.colvars.trajectory import FirstRows
from rta_online.config import Config
from rta_online.options import Options
from rta_online.run_settings import RunSettings, unit_system
from rta_online.runs.registry import readable_id
from rta_online.settings.inherited_units import may_be_one_run
from rta_online.settings.resolve import JobClaims, resolve_settings
from rta_online.store.catalog import Catalog
from rta_online.store.records import Source


def options_for_reading(path: Path, of_its_runs: list[Options], config: Config) -> Options:
    """What is set for the file itself, and over that the units and colvars of its runs."""
    own = config.options_for("", [str(path)], Options())
    layers = [one for one in of_its_runs if one.units != own.units or one.colvar]
    return own.overridden_by(*(Options(units=one.units, colvar=one.colvar) for one in layers))


def angstroms_per_unit(source: Source, options: Options, runs: list[RunSettings]) -> float:
    """By the options, its own files, or those of the rest of its runs."""
    job = JobClaims(source.context, source.context.first_step, math.inf)
    facts = [resolve_settings("", [job], options).facts, *(run.facts for run in runs)]
    return unit_system(next((f["units"] for f in facts if "units" in f), None)).angstroms


def options_for_a_new_file(
    path: Path, first_rows: FirstRows, runs: Iterable[RunSettings], catalog: Catalog, config: Config
) -> list[Options]:
    """The units and colvars that are set for the runs which it would join, or found."""

    def by_id(first_job: Path) -> list[Options]:
        """The config can name a run by the id that its first job is about to give it."""
        columns = colvar_columns(first_rows.columns) if config.per_run else []
        ids = (readable_id(first_job, column, config, ()) for column in columns)
        return [config.options_for(run_id, [str(first_job)], Options()) for run_id in ids]

    units = []
    if first_rows.first_step > 0 and any(options.units for options in config.per_run.values()):
        for other in (Path(source.path) for source in catalog.sources.values()):
            if may_be_one_run(path, other):
                units += [options.units for options in by_id(other)]
    usual = (None, config.general.units)
    for run in runs:
        if (
            run.options.units not in usual
            and run.column in first_rows.columns
            and (first_rows.first_step > 0 or run.first_step > 0)
            and any(may_be_one_run(path, Path(other)) for other in run.paths)
        ):
            units.append(run.options.units)
    return [*(Options(units=name) for name in units), *by_id(path)]
