"""Where the bulk is: the reference at which F is zero."""

from collections.abc import Iterator

import numpy as np

from rta_online.arrays import Floats
from rta_online.messages import permeability as say
from rta_online.results import Notice
from rta_online.transport.pmf import Bulk, FreeEnergy

Span = tuple[float, float]
EVERYWHERE = (-np.inf, np.inf)
_MOST_UNEVEN_KT = 1.0
# A barrier's foot with this slope is still about a quarter of a kT above the bulk.
_LEAST_RISE_KT, _STEEPEST_KT_PER_ANGSTROM = 0.25, 0.07
_LEAST_DIFFERENCE_KT, _STANDARD_ERRORS = 0.5, 3.0
# On a periodic cell, a plateau is a stretch over which F keeps within this share of its range.
_PLATEAU_BAND = 0.1
_RING_POINTS = 400
# As shares of the period: the length that makes a plateau bulk, and that which puts that in doubt.
_SURE_PLATEAU, _SECOND_PLATEAU = 0.25, 0.18
# One leaflet reaches at most this share of its length past the centre, or stops this short (Å).
_LEAFLET_OVERHANG, _LEAFLET_SHORTFALL = 1 / 3, 3.0


def choose_bulk(
    pmf: FreeEnergy,
    kt: float,
    center: float = 0.0,
    *,
    walls: Span = EVERYWHERE,
    z_range: Span | None = None,
    periodic: bool = False,
) -> tuple[Bulk, list[Notice]]:
    """The ends of what is sampled inside the walls, or of the user's range if those are steep."""
    if periodic:
        return _on_a_ring(pmf, kt, center)
    if (sampled := np.flatnonzero(pmf.weights > 0)).size:
        walls = (
            max(walls[0], float(pmf.z[sampled[0]])),
            min(walls[1], float(pmf.z[sampled[-1] + 1])),
        )
    bulk = pmf.default_bulk(center, walls if walls[0] < walls[1] else EVERYWHERE)
    if z_range is not None and pmf.unevenness(bulk) > _MOST_UNEVEN_KT * kt:
        return pmf.default_bulk(center, z_range), []
    ends = _with_the_other_end(pmf, kt, bulk[0], center) if len(bulk) == 1 else []
    return bulk, list(_disagreement(pmf, kt, ends))


def closed(table: FreeEnergy, period: float) -> FreeEnergy:
    """A periodic table leaves out its last point, which is its first. Put that back."""
    if not 1e-3 < period - np.ptp(table.z) <= 1.01 * np.diff(table.z).max():
        return table
    return FreeEnergy.exact(np.append(table.z, table.z[0] + period), np.append(table.F, table.F[0]))


def leaflet_side(span: Span, center: float, overhang: float = _LEAFLET_OVERHANG) -> int:
    """+1 or −1 if the span is that of the leaflet above or below the centre, and otherwise 0."""
    below, above = center - span[0], span[1] - center
    if -_LEAFLET_SHORTFALL <= min(below, above) <= overhang * max(below, above):
        return 1 if above > below else -1
    return 0


def doubts_about_the_bulk(pmf: FreeEnergy, kt: float, bulk: Bulk) -> Iterator[Notice]:
    if (rise := pmf.unevenness(bulk)) > _MOST_UNEVEN_KT * kt:
        yield say.bulk_uneven(rise)
    else:
        yield from _disagreement(pmf, kt, bulk)


def _disagreement(pmf: FreeEnergy, kt: float, ends: Bulk) -> Iterator[Notice]:
    if len(ends) != 2:
        return
    from_first, second = pmf.zeroed(ends[:1]), pmf.in_bulk(ends[1:])
    step, deviations = float(from_first.F[second].mean()), from_first.deviations
    limit = _MOST_UNEVEN_KT * kt
    if deviations is not None:
        error = float(np.linalg.norm(deviations[:, second].mean(axis=1)))
        limit = max(_LEAST_DIFFERENCE_KT * kt, _STANDARD_ERRORS * error)
    if abs(step) > limit:
        yield say.bulks_disagree(ends[0], ends[1], step, float(np.exp(min(abs(step) / kt, 600))))


def _with_the_other_end(pmf: FreeEnergy, kt: float, span: Span, center: float) -> Bulk:
    """A lopsided grid has its bulk at the far end. The near end is a second if it is level."""
    if leaflet_side((pmf.z[0], pmf.z[-1]), center) or not pmf.z[0] < center < pmf.z[-1]:
        return [span]
    ends = pmf.default_bulk(float(pmf.z[0] + pmf.z[-1]) / 2)
    other = ends[span[0] + span[1] < 2 * center]
    level = pmf.unevenness([other]) <= _LEAST_DIFFERENCE_KT * kt and pmf.weights[[0, -1]].all()
    return sorted([span, other]) if level else [span]


def _on_a_ring(pmf: FreeEnergy, kt: float, center: float) -> tuple[Bulk, list[Notice]]:
    """Opposite the centre or at the seam, unless that is a peak and a plateau lies elsewhere."""
    lower, period = float(pmf.z[0]), float(pmf.z[-1] - pmf.z[0])
    z = lower + period * np.arange(_RING_POINTS) / _RING_POINTS
    height = np.interp(z, pmf.z, pmf.F)
    expected = round((center + period / 2 - lower) / period * _RING_POINTS) if center else 0
    expected %= _RING_POINTS
    usual = _around(pmf, z[expected]) if expected else pmf.default_bulk(center)
    elsewhere = np.abs(height - height[expected]) > _LEAST_DIFFERENCE_KT * kt
    if not elsewhere.any() or not pmf.weights.all():
        return usual, []
    lengths = _plateau_lengths(height)
    # Each plateau is known by its first point, and reaches `lengths` points on.
    holds_expected = (expected - np.arange(_RING_POINTS)) % _RING_POINTS < lengths
    middles = (np.arange(_RING_POINTS) + lengths // 2) % _RING_POINTS
    of_others = np.where(elsewhere[middles] & ~holds_expected, lengths, 0)
    own, longest_other = (
        lengths[holds_expected].max() / _RING_POINTS,
        of_others.max() / _RING_POINTS,
    )
    other = _around(pmf, z[middles[of_others.argmax()]])
    if not center and own < _SURE_PLATEAU and longest_other > 1.5 * own:
        return other, [say.bulk_moved(other)]
    return usual, [say.bulk_ambiguous(other)] if longest_other > min(own, _SECOND_PLATEAU) else []


def _plateau_lengths(height: Floats) -> np.ndarray:
    ahead = height[(np.arange(height.size)[:, None] + np.arange(height.size)) % height.size]
    spread = np.maximum.accumulate(ahead, axis=1) - np.minimum.accumulate(ahead, axis=1)
    return np.asarray((spread <= _PLATEAU_BAND * np.ptp(height)).sum(axis=1))


def _around(pmf: FreeEnergy, middle: float) -> Bulk:
    """A fifth of the period, in two parts if it crosses the seam."""
    first, last = float(pmf.z[0]), float(pmf.z[-1])
    period = last - first
    lower, upper = (round(float(middle) + side * period / 10, 2) for side in (-1, 1))
    if lower < first:
        return [(first, upper), (round(lower + period, 6), last)]
    if upper > last:
        return [(first, round(upper - period, 6)), (lower, last)]
    return [(lower, upper)]


def about_slopes(pmf: FreeEnergy, kt: float, bulk: Bulk) -> list[Notice]:
    sloping = [span for span in bulk if slopes(pmf, kt, span)]
    return [say.bulk_slopes(sloping)] if sloping else []


def slopes(pmf: FreeEnergy, kt: float, span: Span) -> bool:
    """Whether F clearly rises there, as it does on the foot of a barrier."""
    inside = (pmf.z >= span[0] - 1e-6) & (pmf.z <= span[1] + 1e-6)
    if inside.sum() < 2:
        return False
    offsets = pmf.z[inside] - pmf.z[inside].mean()
    rise_of = offsets / (offsets @ offsets) * np.ptp(offsets) / kt
    error = 0.0 if pmf.deviations is None else np.linalg.norm(pmf.deviations[:, inside] @ rise_of)
    allowed = max(_LEAST_RISE_KT, _STEEPEST_KT_PER_ANGSTROM * np.ptp(offsets))
    return bool(abs(pmf.F[inside] @ rise_of) > allowed + 2 * error)
