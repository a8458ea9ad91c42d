"""A job's PMF snapshots, for use in a notebook."""

from os import PathLike, fspath
from pathlib import Path

import numpy as np

from rta_online.colvars.grids import GridValues, parse_grid
from rta_online.colvars.gridsets import combine_grids, gradient_rounding
from rta_online.colvars.histories import frames_of
from rta_online.colvars.streams import READ_ERRORS, decoded
from rta_online.convergence.snapshots import Snapshot, repeats
from rta_online.errors import InputError
from rta_online.units import UNIT_SYSTEMS, UnitName, require_positive


def read_snapshots(
    stem: str | PathLike[str],
    interval_ns: float,
    *,
    first_ns: float | None = None,
    units: UnitName = "real",
) -> list[Snapshot]:
    """The frames of STEM.count, STEM.grad and STEM.pmf, as far as these exist.

    The files may be compressed. A frame that only repeats the one before, as NAMD 2.14 writes at
    each new `run`, is left out, and so is an empty one at step 0. The others are dated by their
    order. `analyze` dates them by the trajectory instead, which also finds missing frames.

    Args:
        stem: "abf.hist" for the history, or "abf" for the latest grids.
        interval_ns: The time between two frames, in ns.
        first_ns: The time of the first frame, in ns; by default one interval.
        units: The engine's units: "real", "metal" or "gromacs".

    Returns:
        The snapshots in order of time, in Å and kcal/mol.
    """
    require_positive("the interval", interval_ns)
    system, frames = UNIT_SYSTEMS[units], {}
    for part in ("count", "grad", "pmf"):
        spellings = (
            Path(f"{fspath(stem)}.{part}{packing}") for packing in ("", ".gz", ".xz", ".bz2")
        )
        if path := next((path for path in spellings if path.exists()), None):
            frames[part] = _frames(path, part)
    if len({len(parsed) for parsed in frames.values()}) != 1:
        raise InputError(
            f"{fspath(stem)}.grad and .pmf are missing, or differ in their number of frames"
        )
    snapshots: list[Snapshot] = []
    last_gradient, last_samples = None, 0.0
    for together in zip(*frames.values(), strict=True):
        parts = dict(zip(frames, together, strict=True))
        grid, gradient, counts = combine_grids(parts)
        before = np.zeros_like(gradient) if last_gradient is None else last_gradient
        if counts is None:
            repeated = before.size == gradient.size and repeats(
                before, gradient, gradient_rounding(parts)
            )
        else:
            repeated, last_samples = 0 <= counts.sum() - last_samples <= 1, counts.sum()
        last_gradient = gradient
        if not repeated or len(frames[next(iter(frames))]) == 1:
            time_ns = (first_ns or interval_ns) + len(snapshots) * interval_ns
            gradient = gradient * system.kcal_per_mol / system.angstroms
            snapshots.append(Snapshot(time_ns, grid.scaled(system.angstroms), gradient, counts))
    return snapshots


def _frames(path: Path, part: str) -> list[GridValues]:
    with path.open("rb") as raw:
        try:
            return [parse_grid(frame.text, part == "pmf") for frame in frames_of(decoded(raw))]
        except (InputError, *READ_ERRORS) as error:
            raise InputError(f"cannot read {path}: {error}") from None
