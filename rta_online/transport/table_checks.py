"""Checks a user's table of F or D against the run's own profile. A slip in the units then shows."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import logsumexp

from rta_online.messages import permeability as say
from rta_online.residence.estimators import Estimates
from rta_online.results import Notice
from rta_online.transport.permeability import Diffusivity
from rta_online.transport.pmf import FreeEnergy
from rta_online.transport.tables import read_table_and_units
from rta_online.units import thermal_energy

_MOST_RESISTANCE_RATIO = 2.0
_STANDARD_ERRORS = 3.0
# Methods for D differ by up to a few times in a bilayer. A slip in its units gives ten or more.
_MOST_DIFFUSIVITY_RATIO = 5.0
_POINTS = 400


def check_pmf_table(
    path: str, table: FreeEnergy, own: FreeEnergy | None, temperature_k: float
) -> Iterator[Notice]:
    """They are compared in ∫ exp(F/kT) dz, and in the same for the wells, where both are known."""
    sampled = own.z[np.isfinite(own.where_sampled(own.F))] if own else np.empty(0)
    shared = sampled[(sampled >= table.z[0]) & (sampled <= table.z[-1])]
    if own is None or shared.size < 2:
        if not read_table_and_units(path, "free_energy", temperature_k)[2]:
            yield say.table_unchecked("F", path)
        return
    z, kt = np.linspace(shared[0], shared[-1], _POINTS), thermal_energy(temperature_k)
    profiles = np.array([np.interp(z, one.z, one.F) for one in (table, own)]) / kt
    profiles -= profiles.mean(axis=1, keepdims=True)
    apart = max(float(np.ptp(logsumexp(sign * profiles, axis=1))) for sign in (1, -1))
    error = np.nan_to_num(own.zeroed([(z[0], z[-1])]).standard_error[np.isin(own.z, shared)]).max()
    if apart > math.log(_MOST_RESISTANCE_RATIO) + _STANDARD_ERRORS * error / kt:
        yield say.table_contradicts("F", path, math.exp(min(apart, 600)))


def check_diffusivity_table(
    path: str, table: Diffusivity, own: Estimates | None
) -> Iterator[Notice]:
    z = own.pool.z[np.isfinite(own.paper.low)] if own else np.empty(0)
    z = z[(z >= table.z[0]) & (z <= table.z[-1])]
    if own is None or not z.size:
        if not read_table_and_units(path, "diffusivity")[2]:
            yield say.table_unchecked("D", path)
        return
    ratios = np.interp(z, table.z, table.D) / own.paper.D[np.isin(own.pool.z, z)]
    if (factor := math.exp(abs(np.log(ratios).mean()))) > _MOST_DIFFUSIVITY_RATIO:
        yield say.table_contradicts("D", path, factor)
