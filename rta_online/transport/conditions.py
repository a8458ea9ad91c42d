"""What the shape of F and D must show before their integral is the P of a membrane."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rta_online.arrays import Floats
from rta_online.messages import permeability as say
from rta_online.options import DEFAULT_TOLERANCE_KT
from rta_online.residence.profile import DEFAULT_WIDTH
from rta_online.results import Notice
from rta_online.transport.bulk import about_slopes, slopes
from rta_online.transport.integration_path import IntegrationPath
from rta_online.transport.pmf import Bulk

# A choice or a guess matters if it could move P by this factor.
_NOTABLE_FACTOR = 1.25
_NOTABLE_KT = math.log(_NOTABLE_FACTOR)
_SLACK = 1e-6


@dataclass(frozen=True)
class Crossing:
    """The integral along `path`, over the points `z`. F was measured at the points `sampled_z`."""

    path: IntegrationPath
    sampled_z: Floats
    kt: float
    center: float
    bulk: Bulk
    z: Floats
    resistance: Floats

    @property
    def shares(self) -> Floats:
        """Each point's share of 1/P."""
        parts = self.resistance * np.gradient(self.z)
        return np.asarray(parts / parts.sum())

    def height_kt(self, z: Floats) -> Floats:
        return np.asarray(np.interp(z, self.path.pmf.z, self.path.pmf.F) / self.kt)


def unmet_conditions(
    crossing: Crossing,
    at_nodes: Floats,
    reach: float,
    has_bounds: bool,
    symmetric: bool,
    is_of_windows: bool,
) -> list[Notice]:
    """`at_nodes` is D at the path's nodes, each measured over ± `reach` Å; 0 for a table.

    A table is the user's word for all that lies between its rows, unless it `is_of_windows`.
    """
    unmet = about_slopes(crossing.path.pmf, crossing.kt, crossing.bulk)
    unmet += _about_the_membranes_place(crossing, has_bounds)
    unmet += _about_the_barrier_beyond(crossing, symmetric)
    unmet += _about_unmeasured_resistance(crossing, at_nodes, reach, is_of_windows)
    if not has_bounds and (share := _share_of_the_solvent(crossing)) > 1 - 1 / _NOTABLE_FACTOR:
        unmet.append(say.bounds_needed(min(share, 1.0)))
    return unmet


def _about_the_membranes_place(crossing: Crossing, has_bounds: bool) -> Iterator[Notice]:
    z, center = crossing.z, crossing.center
    if not crossing.path.period:
        if not z[0] - _SLACK <= center <= z[-1] + _SLACK:
            yield say.centre_outside_bounds(center, (z[0], z[-1]))
        elif any(lower < center < upper for lower, upper in crossing.bulk):
            yield say.bulk_in_the_membrane(center)
    # Bounds that leave the bulk outside them are the user's word on where the membrane ends.
    bulk_is_inside = any(z[0] < sum(span) / 2 < z[-1] for span in crossing.bulk)
    if has_bounds and bulk_is_inside and np.abs(crossing.height_kt(z)).max() < 1:
        yield say.no_membrane_shows()


def _about_the_barrier_beyond(crossing: Crossing, symmetric: bool) -> Iterator[Notice]:
    """What the PMF itself does not reach. permeability.py notes what only the bounds leave out."""
    path, z, center, sampled = crossing.path, crossing.z, crossing.center, crossing.sampled_z
    if path.period:
        whole_cell = np.linspace(*path.default, 2 * sampled.size)
        if _barrier_over(crossing, whole_cell) > _NOTABLE_FACTOR * _barrier_over(
            crossing, z, -np.inf
        ):
            yield say.barrier_outside(path.default)
    elif path.mirror:
        inner, side = sampled[0 if path.mirror[1] > 0 else -1], path.mirror[1]
        # F is level at the centre, so on the way there it rises half as fast as at the last point.
        slope = -np.diff(crossing.height_kt(np.array([inner, inner + side])))[0]
        if slope * side * (inner - center) / 2 > _NOTABLE_KT and side * (inner - center) > 0:
            yield say.range_ends_early(float(inner))
    elif symmetric:
        images = 2 * center - sampled
        unseen = sampled[(images < sampled[0]) | (images > sampled[-1])]
        notable = (_NOTABLE_FACTOR - 1) * _barrier_over(crossing, z, -np.inf)
        if sampled[0] < center < sampled[-1] and _barrier_over(crossing, unseen) > notable:
            yield say.range_ends_early(float(sampled[0 if unseen[0] > center else -1]))
    elif len(crossing.bulk) == 1:
        far, outward = (z[0], -1) if sum(crossing.bulk[0]) > z[0] + z[-1] else (z[-1], 1)
        stretch = sorted((far - outward * DEFAULT_WIDTH / 4, far + outward * DEFAULT_WIDTH / 2))
        if slopes(path.pmf, crossing.kt, (stretch[0], stretch[1])):
            yield say.range_ends_early(float(sampled[0 if outward < 0 else -1]))


def _barrier_over(crossing: Crossing, z: Floats, above_kt: float = 1.0) -> float:
    """∫ exp(F/kT) dz over the points at which F is higher than that."""
    if z.size < 2:
        return 0.0
    heights = np.minimum(crossing.height_kt(z), 600)
    return float((np.exp(heights) * np.gradient(z))[heights > above_kt].sum())


def _about_unmeasured_resistance(
    crossing: Crossing, at_nodes: Floats, reach: float, is_of_windows: bool
) -> Iterator[Notice]:
    """Between and beyond the centres, D is filled in. It could as well go on as it last did."""
    known = np.isfinite(at_nodes)
    nodes, logs, z = crossing.path.nodes[known], np.log(at_nodes[known]), crossing.z
    if not reach:
        unknown, doubt = (z < nodes[0] - _SLACK) | (z > nodes[-1] + _SLACK), np.zeros(z.size)
        if is_of_windows:
            unknown |= np.abs(z[:, None] - nodes).min(axis=1) > DEFAULT_WIDTH / 2
    else:
        nearest = np.round(np.interp(z, nodes, np.arange(nodes.size))).astype(int)
        distance = z - nodes[nearest]
        behind = np.where(
            distance > 0,
            np.searchsorted(nodes, nodes[nearest] - reach - _SLACK),
            np.searchsorted(nodes, nodes[nearest] + reach + _SLACK) - 1,
        )
        base = np.where(behind == nearest, np.inf, nodes[nearest] - nodes[behind])
        continued = logs[nearest] + distance * (logs[nearest] - logs[behind]) / base
        doubt = np.interp(z, nodes, logs) - continued
        unknown = np.abs(distance) > np.where(behind == nearest, reach, 2 * reach) + _SLACK
    # The solvent's D is the same everywhere.
    unknown &= np.abs(crossing.height_kt(z)) > DEFAULT_TOLERANCE_KT
    shares = crossing.shares
    moved = abs(math.log(shares @ np.exp(np.clip(doubt, -50, 50))))
    if moved > _NOTABLE_KT or shares[unknown].sum() > 1 - 1 / _NOTABLE_FACTOR:
        worst = (shares * (unknown + np.abs(doubt))).argmax()
        yield say.resistance_unmeasured(float(crossing.path.places(z)[worst]))


def _share_of_the_solvent(crossing: Crossing) -> float:
    """Of 1/P: the solvent inside the bounds, and what half an interval more at each would add."""
    in_membrane = np.flatnonzero(np.abs(crossing.height_kt(crossing.z)) > DEFAULT_TOLERANCE_KT)
    if not in_membrane.size:
        return 1.0
    shares, last = crossing.shares, crossing.z.size - 1
    per_length = shares / np.gradient(crossing.z)
    ends = [end for end in (0, last) if end not in in_membrane]
    solvent = 1 - shares[in_membrane[0] : in_membrane[-1] + 1].sum()
    return float(solvent + per_length[ends].sum() * DEFAULT_WIDTH / 2)
