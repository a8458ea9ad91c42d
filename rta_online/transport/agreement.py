"""Whether a group's members agree in F, and are symmetric together."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations

import numpy as np

from rta_online.convergence import checks
from rta_online.convergence.barrier import top_and_well
from rta_online.convergence.criteria import Criteria
from rta_online.convergence.run_checks import criteria_of
from rta_online.convergence.run_data import Production, RunData
from rta_online.errors import UnavailableError
from rta_online.messages import groups as say
from rta_online.messages.stopping import about, no_interval
from rta_online.options import ResolvedOptions
from rta_online.results import Check, Notice
from rta_online.transport.pmf import FreeEnergy, stitch
from rta_online.transport.pooled import PooledRuns
from rta_online.transport.samplers import production_free_energy, samplers_among
from rta_online.units import thermal_energy

# Members whose part of the PMF is at least this lopsided, against the worst, are held back.
_BLAME_SHARE = 0.5
_SMALLEST_OVERLAP = 0.5
# A CI takes in how replicas differ. Past this many tolerances, their mean is neither's.
_TOLERANCES_BETWEEN_REPLICAS = 4.0
# Many pairs are looked at.
_STANDARD_ERRORS = 4.0


@dataclass(frozen=True)
class Agreement:
    """The checks that only a group can make. Each objection has the members that it holds back."""

    symmetry: Check | None = None
    objections: dict[Notice, list[str]] = field(default_factory=dict)


def agreement_of(members: Sequence[RunData], options: ResolvedOptions) -> Agreement:
    """Only the PMFs whose samples no other member's grids hold are compared."""
    pmfs = {one.settings.id: production_free_energy(one) for one in samplers_among(members)}
    ranges = {one.settings.id: one.z_range for one in members}
    unconverged = {one.settings.id for one in members if not one.convergence.converged}
    known_k = [kelvin for one in members if (kelvin := one.settings.temperature_k)]
    criteria = criteria_of(options, options.temperature or max(known_k, default=None), None)
    names, parts = list(pmfs), list(pmfs.values())
    objections = {}
    if not parts:
        return Agreement()
    for pair in combinations(names, 2):
        if objection := _disagreement(*pair, pmfs, criteria):
            # An unconverged member is blame enough for a disagreement.
            objections[objection] = [name for name in pair if name in unconverged] or list(pair)
    try:
        whole = stitch(parts)
        symmetry = _symmetry(whole, [ranges[name] for name in names], criteria)
    except UnavailableError as error:
        return Agreement(None, objections | {say.cannot_stitch(error): list(ranges)})
    if symmetry is not None and not symmetry.passed:
        # Only the part that has a mirror image can be lopsided.
        z = np.clip(whole.z, *sorted(2 * criteria.center - whole.z[[0, -1]]))
        odd = np.interp(z, whole.z, whole.F) - np.interp(2 * criteria.center - z, whole.z, whole.F)
        rises = {
            name: np.ptp(np.interp(np.linspace(*span), whole.z, odd))
            for name, span in ranges.items()
        }
        least = _BLAME_SHARE * max(rises.values())
        objections[say.group_asymmetric(symmetry)] = [n for n in rises if rises[n] >= least]
    return Agreement(symmetry, objections)


def _disagreement(
    first: str, second: str, pmfs: dict[str, FreeEnergy], criteria: Criteria
) -> Notice | None:
    """Runs are compared in their barrier and their well, and windows also all along the overlap."""
    one, other, kt = pmfs[first], pmfs[second], thermal_energy(criteria.temperature_k)
    shared = (one.z >= other.z[0] - 1e-6) & (one.z <= other.z[-1] + 1e-6)
    z = one.z[shared]
    if z.size < 2 or z[-1] - z[0] < _SMALLEST_OVERLAP:
        return None
    difference = (one.F[shared] - np.interp(z, other.z, other.F)) / kt
    if not (shared.all() and np.ptp(other.z) < np.ptp(z) + 1e-3):
        noise = checks.sampling_noise(z, difference)
        limit = max(criteria.tolerance_kt, checks.NOISE_ALLOWANCE * noise)
        if not (check := checks.deviation(z, difference, criteria.width, limit)).passed:
            return say.overlap_disagrees(first, second, check)
    counts = [
        np.interp(z[1:] - np.diff(z) / 2, p.z[1:] - np.diff(p.z) / 2, p.weights)
        for p in (one, other)
    ]
    variances = checks.noise_by_stretch(z, difference, (1 / np.maximum(counts, 1)).sum(axis=0))
    for place in top_and_well(z, one.F[shared] / kt - difference / 2, criteria.center, False):
        apart = abs(float(place.leverage @ np.diff(difference)))
        limit = max(
            _TOLERANCES_BETWEEN_REPLICAS * criteria.tolerance_kt,
            _STANDARD_ERRORS * float(np.sqrt(place.leverage**2 @ variances)),
        )
        if apart > limit:
            return say.replicas_disagree(first, second, Check(apart, limit, False, place.top))
    return None


def _symmetry(
    pmf: FreeEnergy, ranges: list[tuple[float, float]], criteria: Criteria
) -> Check | None:
    lower, upper = min(span[0] for span in ranges), max(span[1] for span in ranges)
    if not replace(criteria, z_range=(lower, upper)).tests_symmetry(pmf.z[0], pmf.z[-1]):
        return None
    judged = slice(*np.searchsorted(pmf.z, [lower - 1e-6, upper + 1e-6]))
    profile = pmf.F / thermal_energy(criteria.temperature_k)
    check = checks.asymmetry(
        pmf.z, profile, judged, criteria.center, criteria.width, criteria.tolerance_kt
    )
    if check is None:
        raise UnavailableError(
            "symmetry cannot be judged: the range has no mirror image about --center"
        )
    return check


def about_the_pooled_profile(
    data: PooledRuns, productions: list[Production], uncovered: list[float]
) -> list[Notice]:
    notices = [say.uncovered(uncovered)] if uncovered else []
    notices += [
        about(member.settings.id, no_interval(data.options.width))
        for member, production in zip(data.walkers, productions, strict=True)
        if not production.pool.z.size
    ]
    return notices
