"""What a PMF must meet to count as converged, measured at one moment."""

import math
from dataclasses import dataclass

import numpy as np

from rta_online.arrays import Floats
from rta_online.colvars.grids import Grid
from rta_online.convergence import checks
from rta_online.convergence.barrier import barrier_of, step_between_bulks
from rta_online.convergence.checkpoints import last_by
from rta_online.convergence.snapshots import Snapshot, increment
from rta_online.convergence.trend import barrier_trend
from rta_online.errors import InputError
from rta_online.options import DEFAULT_TOLERANCE_KT
from rta_online.residence.profile import DEFAULT_WIDTH
from rta_online.results import Check, Checkpoint
from rta_online.units import require_positive, thermal_energy

_LATE_CUTS = (0.5, 0.75, 0.89, 0.96)
_LATE_ALLOWANCE = 1.3
# A late part noisier than this holds too few round trips to be judged over the whole range.
_NOISIEST_STRETCH_KT = 0.28
# A grid that reaches fewer Å past the centre, and far more to its other side, is a window or one
# leaflet with a margin.
_SHORTEST_ARM = 7.5


@dataclass(frozen=True)
class Criteria:
    """What the verdict asks of a PMF.

    Attributes:
        temperature_k: The simulation's temperature, in K.
        tolerance_kt: By how much free energies that should agree may differ, in kT.
        symmetry: Whether F must equal its mirror image. With None it must if the grid is periodic,
            or if its shorter side of `center` is at least 7.5 Å long or half as long as the other.
        center: The membrane's centre, in Å.
        z_range: The part of the grid to judge, in Å. With None, all of it.
        width: The length in Å of the stretches in which a local defect is looked for.
    """

    temperature_k: float
    tolerance_kt: float = DEFAULT_TOLERANCE_KT
    symmetry: bool | None = None
    center: float = 0.0
    z_range: tuple[float, float] | None = None
    width: float = DEFAULT_WIDTH

    def __post_init__(self) -> None:
        require_positive("the temperature", self.temperature_k)
        require_positive("the tolerance", self.tolerance_kt)

    def tests_symmetry(self, lower: float, upper: float, *, periodic: bool = False) -> bool:
        """Whether symmetry is asked of a PMF.

        Args:
            lower, upper: The ends of its grid, in Å.
            periodic: Whether the grid wraps around.

        Returns:
            True if the PMF must equal its mirror image, where it has one.
        """
        if self.symmetry is not None:
            return self.symmetry
        if periodic or abs(lower + upper - 2 * self.center) <= 0.005 * (upper - lower):
            return True
        first, last = self.z_range or (lower, upper)
        shorter, longer = sorted([self.center - max(lower, first), min(upper, last) - self.center])
        return shorter > 0 and shorter >= min(_SHORTEST_ARM, longer / 2)


def passes(criteria: Criteria, checkpoint: Checkpoint, grid: Grid) -> bool:
    if checkpoint.symmetry is None and criteria.tests_symmetry(
        grid.lower, grid.upper, periodic=grid.periodic
    ):
        return False
    made = (
        checkpoint.coverage,
        checkpoint.stationarity,
        checkpoint.symmetry,
        checkpoint.noise,
        checkpoint.barrier_trend,
    )
    return all(check.passed for check in made if check is not None)


def measure(
    criteria: Criteria, start: Snapshot | None, cuts: list[Snapshot], now: Snapshot, leniency: float
) -> Checkpoint:
    """Judge the samples since `start`, and those since each of a few later `cuts`.

    Without a start only coverage and symmetry can be judged, on the cumulative PMF.
    """
    grid, kt = now.grid, thermal_energy(criteria.temperature_k)
    bins = _judged_bins(criteria, grid)
    edges = slice(bins.start, bins.stop + 1)
    z, centres, limit = grid.edges[edges], grid.centres[bins], criteria.tolerance_kt * leniency
    production = increment(start, now)
    symmetry = None
    if criteria.tests_symmetry(grid.lower, grid.upper, periodic=grid.periodic):
        profile = production.free_energy / kt
        symmetry = checks.asymmetry(
            grid.edges,
            profile,
            edges,
            criteria.center,
            criteria.width,
            limit,
            periodic=grid.periodic,
        )
    coverages = [checks.coverage(centres, production.weights[bins], checks.MIN_COVERAGE)]
    if start is None:
        return Checkpoint(now.time_ns, None, coverages[0], None, symmetry, None)

    moved = (production.free_energy - start.free_energy)[edges] / kt
    noise = checks.sampling_noise(z, moved)
    # To gain the verdict the tolerance alone counts. To lose it, noise must not explain the change.
    allowance = checks.NOISE_ALLOWANCE * max(leniency, 1)
    if leniency >= 1:
        limit = max(limit, min(allowance * noise, 1.5 * limit))
    drifts = [checks.deviation(z, moved, criteria.width, limit)]
    # The variance of one sample, from the noise that all of them leave.
    scatter = _scatter(start, production, bins)
    per_sample = 6 * noise**2 / (float(scatter[np.isfinite(scatter)].sum()) or 1.0)
    times = [cut.time_ns for cut in cuts]
    for index in {last_by(times, share * now.time_ns) for share in _LATE_CUTS}:
        if index is None or times[index] <= start.time_ns:
            continue
        cut, late = cuts[index], increment(cuts[index], now)
        moved = (late.free_energy - cut.free_energy)[edges] / kt
        variances = max(per_sample, 1e-12) * _scatter(cut, late, bins)
        floor = criteria.tolerance_kt * max(leniency, 1)
        drifts.append(checks.local_deviation(z, moved, variances, criteria.width, floor))
        late_noise = noise * _noise_scale(cut, now) / _noise_scale(start, now)
        if late_noise > _NOISIEST_STRETCH_KT:
            continue
        allowed = max(criteria.tolerance_kt, limit, _LATE_ALLOWANCE * allowance * late_noise)
        drifts.append(checks.deviation(z, moved, criteria.width, allowed))
        least = checks.least_share_by_chance(late_noise * max(leniency, 1))
        coverages.append(checks.coverage(centres, late.weights[bins], least))
    return Checkpoint(
        now.time_ns,
        None,
        min(coverages, key=lambda check: (check.passed, -check.threshold)),
        max(drifts, key=lambda check: check.value / check.threshold),
        symmetry,
        Check(noise, limit, noise <= limit, (round(float(z[0]), 3), round(float(z[-1]), 3))),
    )


def measure_trend(
    criteria: Criteria, cuts: list[Snapshot], start_ns: float, settled_ns: float, errors: float
) -> tuple[Check | None, Check | None]:
    """The barrier's trend up to the last of the `cuts`, within so many errors, and its bound."""
    now, kt = cuts[-1], thermal_energy(criteria.temperature_k)
    grid, bins = now.grid, _judged_bins(criteria, now.grid)
    judged = slice(bins.start, bins.stop + 1)
    barrier = barrier_of(grid.edges, now.free_energy / kt, judged, criteria.center, grid.periodic)
    trend = barrier_trend(cuts, start_ns, settled_ns, barrier.leverage * grid.width / kt)
    if trend is None:
        return None, None
    tolerance_kt = criteria.tolerance_kt
    return trend.check(errors, tolerance_kt, barrier.top), trend.bound(tolerance_kt, barrier.top)


def residual_within_an_interval(criteria: Criteria, bias: Snapshot, pmf: Snapshot) -> Check:
    """The free energy that a bias leaves within the worst stretch of one width, which D feels."""
    bins = _judged_bins(criteria, pmf.grid)
    edges = slice(bins.start, bins.stop + 1)
    left = (pmf.free_energy - bias.free_energy)[edges] / thermal_energy(criteria.temperature_k)
    no_allowance = np.zeros(left.size - 1)
    z = pmf.grid.edges[edges]
    return checks.local_deviation(z, left, no_allowance, criteria.width, criteria.tolerance_kt)


def bulk_step(
    criteria: Criteria, start: Snapshot | None, now: Snapshot
) -> tuple[float, float, float] | None:
    """The ends of the range and the rise of F in kT between them, if they are bulks that differ."""
    bins, production = _judged_bins(criteria, now.grid), increment(start, now)
    judged = slice(bins.start, bins.stop + 1)
    z, kt = now.grid.edges[judged], thermal_energy(criteria.temperature_k)
    rise = step_between_bulks(production.free_energy[judged] / kt)
    # The odd part at each end is half of the step.
    if rise is None or abs(rise) <= 2 * criteria.tolerance_kt or not production.weights[bins].all():
        return None
    return round(float(z[0]), 3), round(float(z[-1]), 3), rise


def _judged_bins(criteria: Criteria, grid: Grid) -> slice:
    lower, upper = criteria.z_range or (grid.lower, grid.upper)
    inside = np.flatnonzero((grid.centres > lower) & (grid.centres < upper))
    if not inside.size:
        raise InputError(f"--range lies outside the ABF grid, {grid.lower:g} to {grid.upper:g} Å")
    return slice(int(inside[0]), int(inside[-1]) + 1)


def _scatter(earlier: Snapshot, new: Snapshot, bins: slice) -> Floats:
    """In proportion to the variance, per bin, of the difference of two sets of samples."""
    with np.errstate(divide="ignore"):
        return 1 / earlier.weights[bins] + 1 / new.weights[bins]


def _noise_scale(cut: Snapshot, now: Snapshot) -> float:
    """In proportion to the noise in the difference of the samples before and after the cut."""
    return math.sqrt(1 / cut.time_ns + 1 / (now.time_ns - cut.time_ns))
