"""A run's settings, as the science takes them. settings/ works them out."""

import math
from contextlib import suppress
from dataclasses import dataclass, field

from rta_online.colvars.bias import Bias
from rta_online.colvars.grids import Grid
from rta_online.errors import InputError
from rta_online.options import ResolvedOptions
from rta_online.residence.intervals import Intervals, check_span
from rta_online.residence.path import CELL_WIDTH, cells_covering
from rta_online.results import Fact, Notice
from rta_online.results.files import SettingSource
from rta_online.units import UNIT_SYSTEMS, UnitSystem

# With no grid, the tally's range grows in steps of this, so that it is seldom rebuilt.
_RANGE_STEP = 16.0


@dataclass(frozen=True)
class JobSpan:
    """One job's part of a run, with what its files show against publishing."""

    first_step: int
    last_step: int
    stride: int
    findings: list[Notice]


@dataclass(frozen=True)
class RunSettings:
    """`paths` are the jobs' files in order. `visited` is in cells, abandoned frames included.

    The timestep and the temperature held from `settled_step` on. `doubts` stand against a stop.
    `other_method` says what the run is under, if that is known not to be ABF.
    """

    id: str
    column: str
    options: ResolvedOptions
    facts: dict[str, Fact]
    bias: Bias | None
    paths: list[str]
    visited: tuple[int, int]
    wanted: bool
    notices: list[Notice] = field(default_factory=list)
    doubts: list[Notice] = field(default_factory=list)
    settled_step: int = 0
    sources: list[SettingSource] = field(default_factory=list)
    first_step: int = 0
    jobs: list[JobSpan] = field(default_factory=list)
    other_method: Notice | None = None

    @property
    def colvar(self) -> str:
        return self.bias.colvar if self.bias else self.column

    @property
    def timestep_fs(self) -> float | None:
        return self._number("timestep_fs")

    @property
    def temperature_k(self) -> float | None:
        return self._number("temperature_k")

    @property
    def units(self) -> UnitSystem:
        return unit_system(self.facts.get("units"))

    @property
    def grid(self) -> Grid | None:
        return self.bias.grid.scaled(self.units.angstroms) if self.bias and self.bias.grid else None

    @property
    def walls(self) -> tuple[float, float]:
        """In Å; infinite where none is known."""
        lower, upper = self.bias.walls if self.bias else (None, None)
        scale = self.units.angstroms
        return (
            -math.inf if lower is None else lower * scale,
            math.inf if upper is None else upper * scale,
        )

    @property
    def drag_ps_per_square_angstrom(self) -> float | None:
        """What eABF adds to 1/D: γ (τ / 2πσ)², the extended particle's own friction."""
        if not (self.bias and self.bias.extended and self.bias.spring):
            return None
        fluctuation, period_fs, damping_per_ps = self.bias.spring
        with suppress(InputError, OverflowError):
            angstroms = fluctuation * self.units.angstroms
            return damping_per_ps * (period_fs / 1000 / (2 * math.pi * angstroms)) ** 2
        return None

    @property
    def periodic(self) -> bool:
        grid = self.grid
        return grid is not None and grid.periodic and self.z_range == (grid.lower, grid.upper)

    @property
    def z_range(self) -> tuple[float, float] | None:
        """It never reaches past the grid, where the bias stops. None means the range visited."""
        grid, chosen = self.grid, self.options.range
        if grid is None:
            return chosen
        lower, upper = chosen or (grid.lower, grid.upper)
        if upper <= grid.lower or lower >= grid.upper:
            raise InputError(
                f"--range lies outside the ABF grid, {grid.lower:g} to {grid.upper:g} Å"
            )
        return max(lower, grid.lower), min(upper, grid.upper)

    def findings_after(self, step: int) -> list[Notice]:
        """What the files of the jobs that ran past that step show against publishing."""
        jobs = [job for job in self.jobs if job.last_step > step] or self.jobs[-1:]
        return list(dict.fromkeys(finding for job in jobs for finding in job.findings))

    def layout(self, width: float, spacing: float) -> tuple[Intervals, range]:
        """The intervals to tally, and the cells of the histogram."""
        if self.bias and self.bias.refusal:
            raise InputError(self.bias.refusal)
        lowest, highest = (cell * CELL_WIDTH / _RANGE_STEP for cell in self.visited)
        padded = (math.floor(lowest) * _RANGE_STEP, (math.floor(highest) + 1) * _RANGE_STEP)
        lower, upper = self.z_range or padded
        whole = (self.grid.lower, self.grid.upper) if self.grid else (lower, upper)
        check_span(*whole)
        return Intervals.within(lower, upper, width, spacing, self.periodic), cells_covering(*whole)

    def _number(self, key: str) -> float | None:
        return float(self.facts[key].value) if key in self.facts else None


def unit_system(fact: Fact | None) -> UnitSystem:
    if fact is not None and fact.value not in UNIT_SYSTEMS:
        raise InputError(
            f"{fact.source} uses {fact.value} units, which are not supported; "
            "if they are one of real, gromacs and metal, set --units"
        )
    return UNIT_SYSTEMS["real" if fact is None else str(fact.value)]
