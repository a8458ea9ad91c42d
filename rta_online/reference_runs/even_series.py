"""Restrained and unbiased trajectories, as evenly spaced arrays in Å and ps."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rta_online.arrays import Floats, Ints
from rta_online.colvars.labels import column_names, colvar_columns
from rta_online.colvars.setup import ColvarsSetup
from rta_online.colvars.streams import READ_ERRORS, read_start
from rta_online.colvars.trajectory import FirstRows, read_first_rows, read_trajectory
from rta_online.errors import InputError
from rta_online.messages.settings import no_timestep, units_assumed, units_of_columns_assumed
from rta_online.options import Options
from rta_online.reference_runs.time_columns import has_time_columns, read_time_columns
from rta_online.results import Fact, Notice
from rta_online.run_settings import RunSettings, unit_system
from rta_online.runs.scanner import Scanner, output_of
from rta_online.settings.collect_claims import SetupFinder

_MOST_MISSING = 10
_WHOLE_FILE = -1


@dataclass(frozen=True)
class EvenSeries:
    """`z` has a row for each frame, and is NaN where the frame is missing.

    `assumed` says which units nothing stated.
    """

    colvar: str
    first_ns: float
    frame_interval_ps: float
    z: Floats
    assumed: Notice | None

    def from_time(self, start_ns: float) -> Floats:
        skipped = math.ceil((start_ns - self.first_ns) * 1000 / self.frame_interval_ps - 1e-6)
        return self.z[max(0, skipped) :]


@dataclass(frozen=True)
class DescribedFile:
    """A trajectory file, with what the options and the files around it say."""

    path: Path
    first_rows: FirstRows
    setup: ColvarsSetup | None
    facts: dict[str, Fact]

    def even_series(self, steps: Ints, columns: dict[str, Floats]) -> Iterator[EvenSeries]:
        step_ps = float(self.facts["timestep_fs"].value) / 1000
        scale = unit_system(self.facts.get("units")).angstroms
        in_angstroms = {name: values * scale for name, values in columns.items()}
        assumed = None if "units" in self.facts else units_assumed()
        return _evenly(self.path, steps, in_angstroms, 0.0, step_ps, assumed)


def describe_file(
    path: Path, options: Options, fallback: dict[str, Fact] | None = None
) -> DescribedFile:
    """`fallback` gives the timestep and units where neither the options nor the files do."""
    path = path.parent.resolve() / path.name
    with _reading(path):
        first_rows = read_first_rows(path, finished=True)
    if first_rows is None:
        raise InputError(f"{path} has no rows")
    scanner = Scanner([path])
    scanner.scan_all()
    mtime = path.stat().st_mtime
    facts, setup = SetupFinder(scanner).find(output_of(path), first_rows, mtime, options)
    facts = (fallback or {}) | facts
    if "timestep_fs" not in facts:
        raise InputError(f"{path}: {no_timestep().message}")
    unit_system(facts.get("units"))  # refuses unsupported units before the file is read
    return DescribedFile(path, first_rows, setup, facts)


def read_series(
    path: Path, options: Options, fallback: dict[str, Fact] | None = None
) -> Iterator[EvenSeries]:
    """Each chosen colvar, or else those under a harmonic restraint, or else every scalar one."""
    if (plain := read_plain_series(path, options, fallback)) is not None:
        return iter(plain)
    file = describe_file(path, options, fallback)
    rows, setup = file.first_rows, file.setup
    scalars = [name for name in colvar_columns(rows.columns) if name in rows.scalars]
    restrained = column_names(
        name for bias in (setup.of_kind("harmonic") if setup else []) for name in bias.colvars
    )
    names = options.colvar or [name for name in scalars if name in restrained] or scalars
    if not names:
        raise InputError(f"{file.path} has no scalar colvar")
    trajectory = read_trajectory(file.path, names)
    return file.even_series(trajectory.steps, trajectory.columns)


def read_plain_series(
    path: Path, options: Options, fallback: dict[str, Fact] | None = None
) -> list[EvenSeries] | None:
    """Of a file with columns of time and position. None for a Colvars trajectory."""
    with _reading(path):
        if not has_time_columns(path):
            return None
        text = read_start(path, _WHOLE_FILE)
    of_the_run = (fallback or {}).get("timestep_fs")
    found = read_time_columns(text, path, options, float(of_the_run.value) if of_the_run else None)
    assumed = units_of_columns_assumed(str(path), found.assumed) if found.assumed else None
    clock = found.first_ps, found.frame_interval_ps
    return list(_evenly(path, found.frames, found.positions, *clock, assumed))


def read_unbiased(paths: list[Path], run: RunSettings) -> list[EvenSeries]:
    """They share one frame interval. Colvars' files default to the run's settings."""
    series = []
    for path in paths:
        series.append(series_of_a_run(path, run, run.facts))
    if len({round(one.frame_interval_ps, 9) for one in series}) > 1:
        raise InputError("the unbiased trajectories must share one frame interval")
    return series


def series_of_a_run(path: Path, run: RunSettings, fallback: dict[str, Fact]) -> EvenSeries:
    """The one that has the name of the run's colvar, or else the only one."""
    every = list(read_series(path, Options(), fallback))
    if not (named := [one for one in every if one.colvar == run.column or len(every) == 1]):
        raise InputError(f"{path} has several colvars, and none is {run.colvar}")
    return named[0]


def _evenly(
    path: Path,
    steps: Ints,
    columns: dict[str, Floats],
    origin_ps: float,
    step_ps: float,
    assumed: Notice | None,
) -> Iterator[EvenSeries]:
    kept = _surviving(steps)
    steps = steps[kept]
    stride = int(np.median(np.diff(steps))) if steps.size > 1 else 1
    places, off_grid = np.divmod(steps - steps[0], stride)
    if off_grid.any() or places[-1] > _MOST_MISSING * steps.size:
        raise InputError(f"{path}: its frames are not evenly spaced")
    first_ns = (origin_ps + float(steps[0]) * step_ps) / 1000
    for name, values in columns.items():
        z = np.full((places[-1] + 1, *values.shape[1:]), np.nan)
        z[places] = values[kept]
        yield EvenSeries(name, first_ns, stride * step_ps, z, assumed)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (InputError, *READ_ERRORS) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read {path}: {cause}") from None


def _surviving(steps: Ints) -> np.ndarray:
    """Where steps repeat or go back, the later rows win."""
    lowest_after = np.minimum.accumulate(steps[::-1])[::-1]
    return np.append(steps[:-1] < lowest_after[1:], True)
