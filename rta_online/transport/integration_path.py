"""F and the nodes of D along the way through the membrane, from one bulk to the other."""

from dataclasses import dataclass, replace

import numpy as np

from rta_online.arrays import Floats, Ints
from rta_online.transport.pmf import Bulk, FreeEnergy

# A PMF that is coarser than the first of each pair is interpolated down to the second. On a finer
# one the plain sum is the better integral, since straight lines would cut off the barrier's top.
_COARSE_STEP, _FINE_STEP = 0.5 + 1e-6, 0.1
_COARSE_RISE_KT, _FINE_RISE_KT = 1.0, 0.1
_MOST_POINTS = 100_000


@dataclass(frozen=True)
class IntegrationPath:
    """`pmf` and `nodes` on an axis that may run past the range that was simulated.

    D at `nodes[i]` is the one measured at centre number `columns[i]`. By default the integral
    takes the nodes `default`. `mirror` is the centre and the side that was simulated.
    """

    pmf: FreeEnergy
    nodes: Floats
    columns: Ints
    default: tuple[float, float]
    mirror: tuple[float, int] | None = None
    period: tuple[float, float] | None = None

    @classmethod
    def straight(cls, pmf: FreeEnergy, centres: Floats) -> "IntegrationPath":
        return cls(pmf, centres, np.arange(centres.size), (centres[0], centres[-1]))

    @classmethod
    def mirrored(
        cls, pmf: FreeEnergy, centres: Floats, center: float, side: int
    ) -> "IntegrationPath":
        """A bilayer from one leaflet. Both halves share their errors."""
        first, last = sorted((center, float(pmf.z[-1 if side > 0 else 0])))
        own = np.unique(np.clip(pmf.z, first, last))
        z = np.unique(np.round(np.concatenate([own, 2 * center - own]), 9))
        whole = resampled(pmf, z, center + side * np.abs(z - center))
        # The centre nearest to the middle counts on whichever side of it chance has put it.
        nearest = np.abs(centres - center) <= np.abs(centres - center).min()
        kept = np.flatnonzero((side * (centres - center) >= 0) | nearest & (nearest.sum() == 1))
        nodes, order = np.unique(
            np.concatenate([centres[kept], 2 * center - centres[kept]]), return_index=True
        )
        return cls(whole, nodes, np.tile(kept, 2)[order], (nodes[0], nodes[-1]), (center, side))

    @classmethod
    def wrapped(cls, pmf: FreeEnergy, centres: Floats, bulk: Bulk) -> "IntegrationPath":
        """Three periods. By default the integral goes once around, from the bulk to the bulk."""
        first, last = float(pmf.z[0]), float(pmf.z[-1])
        shifts = (last - first) * np.arange(-1, 2)[:, None]
        z = np.append(pmf.z[:-1] + shifts, last + shifts[-1])
        whole = resampled(pmf, z, np.append(np.tile(pmf.z[:-1], 3), last))
        nodes, order = np.unique(centres + shifts, return_index=True)
        cut = (bulk[0][0] + bulk[0][1]) / 2
        if len(bulk) == 2 and bulk[0][0] <= first and bulk[1][1] >= last:
            cut = round((bulk[1][0] - (last - first) + bulk[0][1]) / 2, 5)
        # Of the two images of the membrane, take the one whose middle is inside the cell.
        if cut > (first + last) / 2 + 0.1 * (last - first):
            cut -= last - first
        ends = np.array([cut, cut + last - first])
        inside = nodes[(nodes >= ends[0] - 1e-5) & (nodes < ends[1] - 1e-5)]
        # As on a straight path it goes from node to node, unless that leaves much out.
        if inside.size and np.ptp(inside) > 0.9 * (last - first):
            ends = inside[[0, -1]]
        return cls(whole, nodes, order % centres.size, (ends[0], ends[1]), None, (first, last))

    def places(self, z: Floats) -> Floats:
        """Where each z lies in the range that was simulated."""
        if self.mirror is not None:
            center, side = self.mirror
            return np.asarray(center + side * np.abs(z - center))
        if self.period is not None:
            first, last = self.period
            return first + (z - first) % (last - first)
        return z


def refined(pmf: FreeEnergy, kt: float, bulk: Bulk | None = None) -> FreeEnergy:
    """The same F, linear between its points, on points close enough for sums to be integrals."""
    steps, rises = np.diff(pmf.z), np.abs(np.diff(pmf.F)) / kt
    coarse = (steps > _COARSE_STEP) | (rises > _COARSE_RISE_KT)
    if not coarse.any():
        return pmf
    pieces = np.where(coarse, np.maximum(steps / _FINE_STEP, rises / _FINE_RISE_KT), 1.0)
    pieces = np.ceil(pieces * min(1.0, _MOST_POINTS / pieces.sum()) - 1e-6).clip(1)
    ends = np.append(0, np.cumsum(pieces))
    z = np.interp(np.arange(ends[-1] + 1), ends, pmf.z)
    if bulk:
        z = np.unique(np.append(z, np.clip(np.ravel(bulk), z[0], z[-1])))
    return resampled(pmf, z, z)


def resampled(pmf: FreeEnergy, z: Floats, places: Floats) -> FreeEnergy:
    """On `z`, the PMF as it is at `places`."""
    position = np.interp(places, pmf.z, np.arange(pmf.z.size))
    left = np.minimum(position.astype(int), pmf.z.size - 2)
    share = position - left

    def blend(values: Floats) -> Floats:
        return np.asarray(values[..., left] * (1 - share) + values[..., left + 1] * share)

    # Across a seam, the stretch is the one that begins at the earlier point.
    seam = np.abs(np.diff(places)) > np.diff(z) + 1e-6
    stretches = np.where(seam, left[:-1], (position[1:] + position[:-1]) / 2).astype(int)
    density = (pmf.weights / np.diff(pmf.z))[np.minimum(stretches, pmf.z.size - 2)]
    deviations = None if pmf.deviations is None else blend(pmf.deviations)
    return replace(pmf, z=z, F=blend(pmf.F), weights=density * np.diff(z), deviations=deviations)
