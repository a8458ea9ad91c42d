"""The PACF and VACF diffusivities of restrained runs in files, and their table."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from rta_online.arrays import Floats
from rta_online.errors import InputError
from rta_online.reference_runs.even_series import EvenSeries
from rta_online.transport.restrained import RestrainedDiffusivity, restrained_diffusivity
from rta_online.version import __version__

RestrainedEstimator = Literal["pacf", "vacf"]
ESTIMATORS: tuple[RestrainedEstimator, ...] = ("pacf", "vacf")


@dataclass(frozen=True)
class Window:
    """One colvar of one file. `remarks` qualify both estimates."""

    file: Path
    colvar: str
    result: RestrainedDiffusivity
    remarks: list[str]
    units_known: bool


def window_of(
    path: Path, series: EvenSeries, start_ns: float | None = None, cutoff_ps: float | None = None
) -> Window:
    z, gaps = _longest_stretch(series, start_ns or 0.0)
    try:
        result = restrained_diffusivity(z, series.frame_interval_ps, cutoff_ps=cutoff_ps)
    except InputError as error:
        raise InputError(f"{path}, colvar {series.colvar}: {error}") from None
    assumed = series.assumed.message if series.assumed else None
    remarks = list(filter(None, (assumed, gaps, result.warning)))
    return Window(path, series.colvar, result, remarks, series.assumed is None)


def table_of(windows: Sequence[Window], estimator: RestrainedEstimator) -> str | None:
    """CSV as `--diffusivity-file` reads it, or None unless two positions have an estimate.

    It names no units where those of a window were assumed, so that they stay in doubt.
    """
    estimates = {one.result.mean_z: getattr(one.result, estimator) for one in windows}
    rows = [
        f"{z!r},{one.D!r},{one.D_low!r},{one.D_high!r},{estimator.upper()},{__version__}\n"
        for z, one in sorted(estimates.items())
        if one.D is not None
    ]
    z, d = ("_angstrom", "_angstrom2_per_ps") if all(w.units_known for w in windows) else ("", "")
    heading = f"z{z},D{d},D_low{d},D_high{d},estimator,version\n"
    return "".join([heading, *rows]) if len(rows) > 1 else None


def _longest_stretch(series: EvenSeries, start_ns: float) -> tuple[Floats, str | None]:
    """A correlation cannot be taken across a gap."""
    z = series.from_time(start_ns)
    edges = np.flatnonzero(np.diff(np.isfinite(z), prepend=False, append=False)).reshape(-1, 2)
    if len(edges) < 2:
        return z[np.isfinite(z)], None
    begin, end = edges[np.diff(edges).argmax()]
    note = f"Frames are missing; only the longest stretch, {end - begin:,} of {z.size:,}, is used."
    return z[begin:end], note
