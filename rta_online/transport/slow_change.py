"""Whether something moves the PMF's increments by more than sampling noise, and how slowly."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from rta_online.arrays import Floats
from rta_online.convergence.barrier import top_and_well
from rta_online.convergence.increments import Increments
from rta_online.residence.slow import FEWEST_BLOCKS, FEWEST_CORRELATION_TIMES, fit_slow_state
from rta_online.units import ASSUMED_TEMPERATURE_K, thermal_energy

# For the barrier, which sets P, a miss costs more than a false alarm does.
_SIGNIFICANCE_OF_THE_TOP, _SIGNIFICANCE_OF_THE_WELL = 0.05, 0.005
_NEGLIGIBLE_KT = 0.005
# Friction with a short memory also moves F, but independently from one increment to the next.
# The user is told of a slow state only on firmer evidence, and if it is favoured by these odds.
_SIGNIFICANCE_TO_TELL, _ODDS_TO_TELL = 0.005, 1.5


@dataclass(frozen=True)
class SlowChange:
    """`time_ns` is the correlation time, or None if a slow state is possible but not evident."""

    time_ns: float | None
    too_short: bool


def slow_change(
    new: Increments, pulls: Floats, shares: Floats, free_energy: Floats
) -> SlowChange | None:
    """`pulls[k, bin]` is increment k's part in the error of dF/dz, and `shares[k]` its weight.

    Sampling noise is independent from one stretch of z to the next, and a change of shape is not.
    """
    used, grid, kt = shares > 0, new.grid, thermal_energy(ASSUMED_TEMPERATURE_K)
    if used.sum() < FEWEST_BLOCKS:
        return None
    edges_ns, pulls, shares = new.edges_ns[np.append(True, used)], pulls[used], shares[used]
    places = top_and_well(grid.edges, free_energy / kt, 0.0, grid.periodic)
    levels = _SIGNIFICANCE_OF_THE_TOP, _SIGNIFICANCE_OF_THE_WELL
    for place, level in zip(places, levels, strict=True):
        parts = new.by_stretch(pulls * place.leverage * grid.width / kt)
        heights = parts.sum(axis=1)
        if np.linalg.norm(heights) < _NEGLIGIBLE_KT:
            continue
        over_noise = float((heights**2 / shares).sum() / (parts**2 / shares[:, None]).sum())
        chance = chdtrc(shares.size - 1, (shares.size - 1) * over_noise)
        if chance < _SIGNIFICANCE_TO_TELL:
            return _how_slow(heights, shares, edges_ns)
        if chance < level:
            return SlowChange(None, False)
    return None


def _how_slow(residuals: Floats, shares: Floats, edges_ns: Floats) -> SlowChange:
    state = fit_slow_state(residuals, shares, edges_ns)
    if state.odds < _ODDS_TO_TELL:
        return SlowChange(None, False)
    time_ns = state.time * float(edges_ns[-1] - edges_ns[0])
    return SlowChange(time_ns, state.time > 1 / FEWEST_CORRELATION_TIMES)
