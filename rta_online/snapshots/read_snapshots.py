"""A job's PMF snapshots, for use in a notebook."""

from itertools import product
from os import PathLike, fspath
from pathlib import Path

import numpy as np

from rta_online.colvars.names import CURRENT
from rta_online.convergence.snapshots import Snapshot
from rta_online.errors import InputError
from rta_online.runs.grid_files import GridSet
from rta_online.snapshots.grid_sets import HistoryReader, Reading, UnusableSetError, read_set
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
    system, readings = UNIT_SYSTEMS[units], _readings(fspath(stem))
    return [
        Snapshot(
            (first_ns or interval_ns) + place * interval_ns,
            reading.grid.scaled(system.angstroms),
            reading.gradient * system.kcal_per_mol / system.angstroms,
            reading.counts,
        )
        for place, reading in enumerate(readings)
    ]


def _readings(stem: str) -> list[Reading]:
    found = GridSet(czar=".czar" in Path(stem).name, history=True, generation=CURRENT)
    for part, packing in product(("count", "grad", "pmf"), ("", ".gz", ".xz", ".bz2")):
        if (path := Path(f"{stem}.{part}{packing}")).exists():
            found.paths.setdefault(part, path)
    if not found.paths.keys() - {"count"}:
        raise InputError(f"{stem}.grad and .pmf are missing")
    reader = HistoryReader(found, None, finished=True)
    try:
        readings = list(filter(None, reader.readings())) or [read_set(found)]
    except UnusableSetError as error:
        raise InputError(f"cannot read {error.paths[0]}: {error}") from None
    if faults := [fault.message for fault in reader.faults.values()]:
        raise InputError(f"{stem} has frames that are damaged, or missing. {faults[0]}")
    # A repeated frame holds one sample more at most.
    gains = np.diff([reading.samples or np.nan for reading in readings], prepend=0)
    new = [reading for reading, gain in zip(readings, gains, strict=True) if not 0 <= gain <= 1]
    return new or readings[:1]
