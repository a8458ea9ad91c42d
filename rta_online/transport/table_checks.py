"""Checks a user's table of F or D against the run's own profile. A slip in the units then shows."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import logsumexp

from rta_online.messages import permeability as say
from rta_online.residence.estimators import Estimates
from rta_online.results import Notice
from rta_online.transport.pmf import FreeEnergy
from rta_online.transport.tables import Table
from rta_online.units import thermal_energy

_MOST_RESISTANCE_RATIO = 2.0
_STANDARD_ERRORS = 3.0
# Methods for D differ by up to a few times in a bilayer. A slip in its units gives ten or more.
_MOST_DIFFUSIVITY_RATIO = 5.0
_POINTS = 400


def check_pmf_table(table: Table, own: FreeEnergy | None, temperature_k: float) -> Iterator[Notice]:
    """They are compared in ∫ exp(F/kT) dz, and in the same for the wells, where both are known."""
    sampled = own.z[np.isfinite(own.where_sampled(own.F))] if own else np.empty(0)
    shared = sampled[(sampled >= table.z[0]) & (sampled <= table.z[-1])]
    if own is None or shared.size < 2:
        if not table.names_its_unit:
            yield say.table_unchecked("F", table.path)
        return
    z, kt = np.linspace(shared[0], shared[-1], _POINTS), thermal_energy(temperature_k)
    profiles = np.array([np.interp(z, table.z, table.values), np.interp(z, own.z, own.F)]) / kt
    profiles -= profiles.mean(axis=1, keepdims=True)
    apart = max(float(np.ptp(logsumexp(sign * profiles, axis=1))) for sign in (1, -1))
    error = np.nan_to_num(own.zeroed([(z[0], z[-1])]).standard_error[np.isin(own.z, shared)]).max()
    if apart > math.log(_MOST_RESISTANCE_RATIO) + _STANDARD_ERRORS * error / kt:
        yield say.table_contradicts("F", table.path, math.exp(min(apart, 600)))


def check_diffusivity_table(table: Table, own: Estimates | None) -> Iterator[Notice]:
    z = own.pool.z[np.isfinite(own.paper.low)] if own else np.empty(0)
    z = z[(z >= table.z[0]) & (z <= table.z[-1])]
    if own is None or not z.size:
        if not table.names_its_unit:
            yield say.table_unchecked("D", table.path)
        return
    ratios = np.interp(z, table.z, table.values) / own.paper.D[np.isin(own.pool.z, z)]
    if (factor := math.exp(abs(np.log(ratios).mean()))) > _MOST_DIFFUSIVITY_RATIO:
        yield say.table_contradicts("D", table.path, factor)
