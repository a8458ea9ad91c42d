"""The solubility–diffusion model: 1/P = ∫ exp(F/kT) / D dz."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rta_online.arrays import Floats, known
from rta_online.errors import InputError, UnavailableError
from rta_online.residence.blocking import block_residuals, student_95
from rta_online.residence.estimators import Estimate, Estimates, estimate
from rta_online.residence.pool import Pool, pooled
from rta_online.results import Permeability
from rta_online.transport.pmf import Bulk, FreeEnergy
from rta_online.units import CM_PER_S_PER_ANGSTROM_PER_PS, thermal_energy

MOST_UNEVEN_BULK_KT = 1.0
_BELOW_THE_TOP_KT = 2.0
_LARGEST_EXPONENT = 600.0


@dataclass(frozen=True)
class Diffusivity:
    """D (Å²/ps) on increasing z (Å), from elsewhere. It is taken to have no error."""

    z: Floats
    D: Floats

    @classmethod
    def exact(cls, z: ArrayLike, diffusivity: ArrayLike) -> "Diffusivity":
        table = FreeEnergy.exact(z, diffusivity)
        if (table.F <= 0).any():
            raise InputError(
                f"D must be positive, but is not at z = {table.z[table.F <= 0][0]:g} Å"
            )
        return cls(table.z, table.F)


@dataclass(frozen=True)
class _Integral:
    value: float | None
    low: float | None
    high: float | None
    resistance: Floats
    reason: str | None = None


def permeability(
    free_energy: FreeEnergy,
    diffusivity: Pool | Sequence[Pool] | Estimates | Diffusivity,
    temperature_k: float,
    *,
    bounds: tuple[float, float] | None = None,
    bulk: Bulk | None = None,
) -> Permeability:
    """P for both estimators of D, between `bounds` (by default the first and last centre).

    F is zero on average over the `bulk` ranges. 1/D is interpolated linearly between centres.
    The CI holds the error of F and that of D, with the correlation of overlapping intervals.
    """
    if isinstance(diffusivity, Pool | Sequence):
        diffusivity = estimate(
            diffusivity if isinstance(diffusivity, Pool) else pooled(diffusivity)
        )
    kt, bulk = thermal_energy(temperature_k), bulk or free_energy.default_bulk()
    centres = diffusivity.z if isinstance(diffusivity, Diffusivity) else diffusivity.pool.z
    if not centres.size:
        raise UnavailableError("no interval fits inside the range")
    reach = 0 if isinstance(diffusivity, Diffusivity) else diffusivity.pool.width / 2
    known_from, known_to = (
        max(free_energy.z[0], centres[0] - reach),
        min(free_energy.z[-1], centres[-1] + reach),
    )
    lower, upper = bounds or (max(centres[0], known_from), min(centres[-1], known_to))
    if bounds is None and centres.size == 1:
        lower, upper = known_from, known_to
    lower, upper = float(lower), float(upper)
    if not free_energy.z[0] - 1e-6 <= lower < upper <= free_energy.z[-1] + 1e-6:
        raise UnavailableError(
            f"the bounds, {lower:g} to {upper:g} Å, must lie inside the PMF, "
            f"{free_energy.z[0]:g} to {free_energy.z[-1]:g} Å"
        )
    pmf = free_energy.zeroed(bulk)
    pmf.require_sampled(
        min(lower, *(low for low, _ in bulk)), max(upper, *(high for _, high in bulk))
    )
    z = np.unique(np.clip(pmf.z, lower, upper))
    if isinstance(diffusivity, Diffusivity):
        paper = corrected = _integrate(pmf, kt, z, centres, diffusivity.D, None)
    else:
        paper, corrected = (
            _integrate(pmf, kt, z, centres, one.D, (one, diffusivity))
            for one in (diffusivity.paper, diffusivity.corrected)
        )
    reasons = [reason for reason in dict.fromkeys([paper.reason, corrected.reason]) if reason]
    if lower < known_from - 1e-6 or upper > known_to + 1e-6:
        reasons.append(f"Outside {known_from:g} to {known_to:g} Å, D is taken to stay constant.")
    gaps, between = np.diff(centres), (centres[1:] > lower) & (centres[:-1] < upper)
    if reach and (bridged := (between & (gaps > 1.5 * gaps.min(initial=np.inf))).sum()):
        reasons.append(
            f"D is interpolated across {bridged} stretches that no interval is centred on."
        )
    reasons += _doubts_about_the_ends(pmf, kt, z, bulk)
    return Permeability(
        *(paper.value, paper.low, paper.high),
        *(corrected.value, corrected.low, corrected.high),
        bounds=(lower, upper),
        bulk=bulk,
        z=z,
        resistance=paper.resistance,
        resistance_corrected=corrected.resistance,
        reasons=reasons,
    )


def _doubts_about_the_ends(pmf: FreeEnergy, kt: float, z: Floats, bulk: Bulk) -> Iterator[str]:
    if (rise := pmf.unevenness(bulk)) > MOST_UNEVEN_BULK_KT * kt:
        yield f"F varies by {rise:.2g} kcal/mol over the bulk reference, so it may not be bulk."
    height = np.interp(z, pmf.z, pmf.F) / kt
    for end in (0, -1):
        if height[end] > max(1.0, height.max() - _BELOW_THE_TOP_KT):
            yield (
                f"The bound at {z[end]:g} Å cuts through the barrier, at {height[end] * kt:.2g} "
                "kcal/mol, so P is that of a part of the membrane."
            )


def _integrate(
    pmf: FreeEnergy,
    kt: float,
    z: Floats,
    centres: Floats,
    diffusivity: Floats,
    errors: tuple[Estimate, Estimates] | None,
) -> _Integral:
    exponent = np.interp(z, pmf.z, pmf.F) / kt
    if np.abs(exponent).max() > _LARGEST_EXPONENT:
        raise UnavailableError(f"F reaches {np.abs(exponent).max():.3g} kT; check its units")
    lengths = np.gradient(z)
    lengths[[0, -1]] /= 2
    weights = lengths * np.exp(exponent)
    leverage = _spread_onto(centres, z, weights)
    needed = leverage > 0
    resistance = np.exp(exponent) * np.interp(z, centres, 1 / diffusivity)
    if np.isnan(diffusivity[needed]).any():
        missing = centres[needed & np.isnan(diffusivity)][0]
        return _Integral(None, None, None, resistance, f"D is not yet known at z = {missing:g} Å.")
    shares = leverage[needed] / diffusivity[needed]
    value = CM_PER_S_PER_ANGSTROM_PER_PS / float(shares.sum())
    shares /= shares.sum()
    if pmf.deviations is None:
        reason = "There is no CI: the PMF's error needs four or more snapshots of the production."
        return _Integral(value, None, None, resistance, reason)

    inverse = np.interp(z, centres[needed], 1 / diffusivity[needed])
    sensitivity = _spread_onto(pmf.z, z, weights * inverse / (weights @ inverse)) / kt
    variances = [float(((pmf.deviations @ sensitivity) ** 2).sum())]
    freedoms = [pmf.degrees_of_freedom]
    if errors is not None:
        one, estimates = errors
        if np.isnan(one.low[needed]).any():
            reason = "There is no CI: D has none yet in some intervals between the bounds."
            return _Integral(value, None, None, resistance, reason)
        # Scaled up where an interval's own variance was raised to its floor.
        residuals = one.residuals[:, needed]
        floored = np.sqrt(one.variance[needed] / np.maximum((residuals**2).sum(axis=0), 1e-300))
        blocking = block_residuals(residuals @ (shares * floored)[:, None], estimates.occupied)
        variances.append(float(blocking.variance[0]))
        freedoms.append(float(blocking.degrees_of_freedom[0]))
    if not sum(variances):
        return _Integral(value, None, None, resistance, "There is no CI: F and D have no errors.")
    # Welch and Satterthwaite's degrees of freedom for a sum of variances.
    freedom = sum(variances) ** 2 / sum(v**2 / n for v, n in zip(variances, freedoms, strict=True))
    reach = min(float(student_95(freedom) * np.sqrt(sum(variances))), _LARGEST_EXPONENT)
    return _Integral(value, known(value * np.exp(-reach)), known(value * np.exp(reach)), resistance)


def _spread_onto(nodes: Floats, z: Floats, weights: Floats) -> Floats:
    """The weight that each node has in Σ weights · (linear interpolation at z)."""
    position = np.interp(z, nodes, np.arange(nodes.size))
    left = np.floor(position).astype(int)
    right_share = position - left
    spread = np.bincount(left, weights * (1 - right_share), nodes.size + 1)
    return (spread + np.bincount(left + 1, weights * right_share, nodes.size + 1))[:-1].astype(
        float
    )
