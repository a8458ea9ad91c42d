"""The Einstein D of trajectory files, from those colvars that are free positions."""

import glob
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from rta_online.arrays import Floats
from rta_online.colvars.bias import forces_on, rescaling
from rta_online.colvars.labels import column_names, colvar_columns, prefixed
from rta_online.colvars.setup import ColvarsSetup, Section
from rta_online.colvars.vectors import read_positions
from rta_online.errors import InputError
from rta_online.messages import einstein as messages
from rta_online.messages.settings import units_assumed
from rta_online.options import Options
from rta_online.reference_runs.even_series import (
    DescribedFile,
    EvenSeries,
    describe_file,
    read_plain_series,
)
from rta_online.results import Notice
from rta_online.runs.scanner import output_of
from rta_online.transport.einstein import EinsteinDiffusivity, einstein_diffusivity

_POSITIONS = ("distancez", "distancevec", "cartesian")
_COMPARED_FRAMES = 500


def einstein_of_files(
    paths: Sequence[Path],
    options: Options,
    fit_ps: tuple[float, float] | None = None,
    period: Sequence[float] | None = None,
) -> tuple[EinsteinDiffusivity, list[tuple[Path, str]]]:
    """One D from all the files, and the file and colvar of each trajectory that went into it."""
    walks: dict[tuple[Path, str], Floats] = {}
    warnings: list[Notice] = []
    intervals, motions = set(), _Motions()
    for path in paths:
        found, causes, doubts = _free_positions(path, options)
        warnings += doubts
        for series in sorted(found, key=lambda one: -one.z.shape[1]):  # a vector before its z
            walk = series.from_time(options.start or 0.0)
            if walk.shape[1] > 3:
                causes[series.colvar] = "it has more than three components"
            elif not np.isfinite(walk).any():
                causes[series.colvar] = "it has no frames from the start time on"
            elif twin := motions.twin_of(f"{series.colvar} in {path}", walk):
                causes[series.colvar] = f"it repeats the motion of {twin}"
            else:
                walks[path, series.colvar] = walk
                intervals.add(round(series.frame_interval_ps, 9))
        warnings += [messages.left_out(f"{n} in {path}", why) for n, why in causes.items() if why]
    if not walks:
        why = " ".join(notice.message for notice in warnings[-3:] if notice.code == "msd_left_out")
        raise InputError(f"the Einstein relation needs the position of a free solute. {why}")
    if len(intervals) > 1:
        spacings = " and ".join(f"{interval:g}" for interval in sorted(intervals))
        raise InputError(f"the files have frames {spacings} ps apart; give one kind at a time")
    result = einstein_diffusivity(
        list(walks.values()), intervals.pop(), fit_ps=fit_ps, period=period
    )
    return replace(result, warnings=[*result.warnings, *dict.fromkeys(warnings)]), list(walks)


def _free_positions(
    path: Path, options: Options
) -> tuple[list[EvenSeries], dict[str, str | None], list[Notice]]:
    """Also gives the cause for each colvar that is left out, and the doubts about the rest."""
    if (plain := read_plain_series(path, options)) is not None:
        doubts = filter(None, (plain[0].assumed, messages.bias_not_shown(str(path))))
        return [replace(one, z=one.z[:, None]) for one in plain], {}, list(doubts)
    file = describe_file(path, options)
    causes = {name: _objection(file, name) for name in _chosen(file, options)}
    if not (free := [name for name, cause in causes.items() if cause is None]):
        return [], causes, []
    return list(file.even_series(*read_positions(file.path, free))), causes, list(_doubts(file))


def _chosen(file: DescribedFile, options: Options) -> Sequence[str]:
    columns = file.first_rows.columns
    for name in column_names(dict.fromkeys(options.colvar or ())):
        if name not in columns:
            raise InputError(f"{file.path} has no column {name}; it has {', '.join(columns)}")
    return column_names(dict.fromkeys(options.colvar or ())) or colvar_columns(columns)


def _colvars(setup: ColvarsSetup | None) -> dict[str, Section]:
    sections = setup.of_kind("colvar") if setup else []
    return dict(zip(column_names(colvar.name for colvar in sections), sections, strict=True))


def _objection(file: DescribedFile, column: str) -> str | None:
    columns, colvar = file.first_rows.columns, _colvars(file.setup).get(column)
    if column not in colvar_columns(columns):
        return "it is not the value of a colvar"
    if file.setup is None or colvar is None:
        if any(prefixed(prefix, column) in columns for prefix in ("r_", "x0_", "fa_")):
            return "the file's other columns show a bias on it"
        output = output_of(file.path)
        grids = (output.folder.glob(f"{glob.escape(output.prefix)}.*{e}") for e in ("count", "pmf"))
        grid = next((path for found in grids for path in found), None)
        return f"{grid.name} shows that the run had a bias" if grid else None
    if forces := forces_on(file.setup, colvar):
        return f"it is pushed by {' and '.join(forces)}"
    if any(part.kind not in _POSITIONS for part in colvar.components) or any(rescaling(colvar)):
        return "it is no plain position, as distanceZ, distanceVec and cartesian are"
    return None


def _doubts(file: DescribedFile) -> Iterator[Notice]:
    if "units" not in file.facts:
        yield units_assumed()
    colvars = _colvars(file.setup)
    if file.setup is None or not colvars:
        yield messages.bias_unknown(str(file.path))
        return
    scripted = file.setup.globals.is_on("scriptedcolvarforces")
    pushed = [name for name, colvar in colvars.items() if forces_on(file.setup, colvar)]
    if pushed or scripted:
        yield messages.bias_elsewhere(str(file.path), pushed[0] if pushed else "a scripted colvar")


class _Motions:
    """A copy of a file, or z beside its solute's vector, would narrow the CI and add nothing."""

    def __init__(self) -> None:
        self._names: list[str] = []
        self._steps = np.empty((0, _COMPARED_FRAMES))

    def twin_of(self, name: str, walk: Floats) -> str | None:
        """The earlier walk that takes the same first steps. Without one, this walk is noted."""
        steps = np.zeros((walk.shape[1], _COMPARED_FRAMES))
        first = np.sign(np.nan_to_num(np.diff(walk[: _COMPARED_FRAMES + 1], axis=0))).T
        steps[:, : first.shape[1]] = first
        agreement = np.abs(self._steps @ steps.T).max(axis=1) / _COMPARED_FRAMES
        if agreement.size and agreement.max() > 0.95:
            return self._names[int(agreement.argmax())]
        self._names += [name] * len(steps)
        self._steps = np.vstack([self._steps, steps])
        return None
