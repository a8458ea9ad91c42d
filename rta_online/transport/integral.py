"""The sum for 1/P, and its CI from the errors of F and D."""

from dataclasses import dataclass

import numpy as np

from rta_online.arrays import Floats, known, spread_onto
from rta_online.errors import UnavailableError
from rta_online.messages import permeability as say
from rta_online.residence.blocking import block_residuals, student_95
from rta_online.residence.estimators import Estimate, Estimates
from rta_online.results import Notice
from rta_online.transport.integration_path import IntegrationPath
from rta_online.units import CM_PER_S_PER_ANGSTROM_PER_PS

_LARGEST_EXPONENT = 600.0


@dataclass(frozen=True)
class ErrorBudget:
    """The variance of ln P that comes from each part of the PMF, and from each run's D."""

    of_pmf: Floats
    of_diffusivity: Floats
    degrees_of_freedom: float


@dataclass(frozen=True)
class TableErrors:
    """The standard errors of a table of D. Unless they `are_independent`, they move together."""

    of_log_d: Floats
    are_independent: bool


@dataclass(frozen=True)
class Integral:
    """P in cm/s with its CI, exp(F/kT)/D at each point, and why anything is missing."""

    value: float | None
    low: float | None
    high: float | None
    resistance: Floats
    reason: Notice | None = None
    budget: ErrorBudget | None = None


def integrate_resistance(
    path: IntegrationPath,
    kt: float,
    z: Floats,
    diffusivity: Floats,
    errors: tuple[Estimate, Estimates] | TableErrors | None,
) -> Integral:
    """By the trapezoid rule on `z`. `diffusivity` has one value for each centre."""
    pmf, at_nodes = path.pmf, diffusivity[path.columns]
    exponent = np.interp(z, pmf.z, pmf.F) / kt
    if np.abs(exponent).max() > _LARGEST_EXPONENT:
        raise UnavailableError(say.too_high(np.abs(exponent).max()))
    lengths = np.gradient(z)
    lengths[[0, -1]] /= 2
    weights = lengths * np.exp(exponent)
    at_work = spread_onto(path.nodes, z, weights)
    used = at_work > 0
    resistance = np.exp(exponent) * np.interp(z, path.nodes, 1 / at_nodes)
    if (missing := path.nodes[used & np.isnan(at_nodes)]).size:
        is_corrected = isinstance(errors, tuple) and errors[0] is errors[1].corrected
        reason = say.diffusivity_unknown(
            "D_corrected" if is_corrected else "D", path.places(missing)[0]
        )
        return Integral(None, None, None, resistance, reason)
    inverse = np.interp(z, path.nodes[used], 1 / at_nodes[used])
    resistance = np.exp(exponent) * inverse
    leverage = np.bincount(path.columns, at_work, diffusivity.size)
    needed = leverage > 0
    shares = leverage[needed] / diffusivity[needed]
    value = CM_PER_S_PER_ANGSTROM_PER_PS / float(shares.sum())
    shares /= shares.sum()
    if pmf.deviations is None:
        return Integral(value, None, None, resistance, say.pmf_has_no_error())

    sensitivity = spread_onto(pmf.z, z, weights * inverse / (weights @ inverse)) / kt
    by_row = (pmf.deviations @ sensitivity) ** 2
    by_part = by_row.sum(keepdims=True)
    variances, freedoms, by_run = by_part.tolist(), [pmf.degrees_of_freedom], np.zeros(0)
    if pmf.origins is not None:
        by_part = np.bincount(pmf.origins.part_of_row, by_row)
        if pmf.scatter is None:
            # A window that adds little must not lend its few degrees of freedom to the whole.
            variances, freedoms = by_part.tolist(), pmf.origins.degrees_of_freedom.tolist()
    if isinstance(errors, TableErrors):
        if np.isnan(parts := shares * errors.of_log_d[needed]).any():
            return Integral(value, None, None, resistance, say.table_has_no_error())
        variances.append(float(parts @ parts if errors.are_independent else parts.sum() ** 2))
        freedoms.append(np.inf)
    elif errors is not None:
        one, estimates = errors
        if np.isnan(one.low[needed]).any():
            return Integral(value, None, None, resistance, say.diffusivity_has_no_error())
        # Scaled up where an interval's own variance was raised to its floor.
        residuals = one.residuals[:, needed]
        slow = estimates.slow.variance[needed]
        own = one.variance[needed] - slow
        if (scatter := estimates.scatter) is not None:
            # A run whose D is high in one interval is taken to have it high in all.
            variances.append(float(shares @ np.sqrt(scatter.variance[needed])) ** 2)
            freedoms.append(float(scatter.degrees_of_freedom[needed].min()))
            own = np.maximum(own - scatter.variance[needed], 0)
        floored = np.sqrt(own / np.maximum((residuals**2).sum(axis=0), 1e-300))
        by_block = residuals @ (shares * floored)
        blocking = block_residuals(by_block[:, None], estimates.occupied)
        # A slow state moves all intervals together, so its part does not average out.
        variances.append(float(blocking.variance[0] + (shares @ np.sqrt(slow)) ** 2))
        freedoms.append(float(blocking.degrees_of_freedom[0]))
        by_run = np.array([part @ part for part in np.split(by_block, estimates.pool.seams)])
        by_run *= (sum(variances) - by_part.sum()) / (by_run.sum() or 1.0)
    if not sum(variances):
        return Integral(value, None, None, resistance, say.nothing_has_an_error())
    # Welch and Satterthwaite's degrees of freedom for a sum of variances.
    freedom = sum(variances) ** 2 / (np.square(variances) / np.minimum(freedoms, 1e6)).sum()
    reach = min(float(student_95(freedom) * np.sqrt(sum(variances))), _LARGEST_EXPONENT)
    budget = ErrorBudget(np.asarray(by_part, dtype=float), by_run, float(freedom))
    low, high = known(value * np.exp(-reach)), known(value * np.exp(reach))
    return Integral(value, low, high, resistance, budget=budget)
