"""The solubility–diffusion model: 1/P = ∫ exp(F/kT) / D dz."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rta_online.arrays import Floats
from rta_online.errors import InputError, UnavailableError
from rta_online.messages import permeability as say
from rta_online.residence.between_runs import estimate_together
from rta_online.residence.estimators import Estimates
from rta_online.residence.pool import Pool
from rta_online.residence.scale import spans_of
from rta_online.residence.spans import Spans
from rta_online.residence.walk import Walk
from rta_online.results import Notice, Permeability
from rta_online.transport.bulk import Span, choose_bulk, doubts_about_the_bulk, leaflet_side
from rta_online.transport.conditions import Crossing, unmet_conditions
from rta_online.transport.crossing import at_the_scale_of_a_crossing
from rta_online.transport.integral import ErrorBudget, TableErrors, integrate_resistance
from rta_online.transport.integration_path import IntegrationPath, refined
from rta_online.transport.pmf import Bulk, FreeEnergy, about_its_errors
from rta_online.units import thermal_energy

_BELOW_THE_TOP_KT = 2.0
_COARSE_STEP, _NOTABLE_RISE_KT = 2.0, 0.5
# When asked to, mirror a range that passes the centre by at most this share of its reach.
_LOPSIDED = 0.8
_NOTABLE_SHARE = 0.1
_SLACK = 1e-6


@dataclass(frozen=True)
class Diffusivity:
    """D(z) from elsewhere.

    Attributes:
        z: Increasing positions, in Å.
        D: The diffusivity there, in Å²/ps.
        log_error: The standard error of ln D at each point, which has no unit. With None, D is
            taken to have no error.
        is_of_windows: Whether each point is from a restrained run of its own, so that their errors
            are independent. Otherwise they are taken to move together.
    """

    z: Floats
    D: Floats
    log_error: Floats | None = None
    is_of_windows: bool = False

    @classmethod
    def exact(cls, z: ArrayLike, diffusivity: ArrayLike) -> "Diffusivity":
        """From a table, which is checked.

        Args:
            z: Increasing positions, in Å.
            diffusivity: Positive values, in Å²/ps.

        Returns:
            D(z) in Å²/ps, for `permeability`.
        """
        table = FreeEnergy.exact(z, diffusivity)
        if (table.F <= 0).any():
            raise InputError(
                f"D must be positive, but is not at z = {table.z[table.F <= 0][0]:g} Å"
            )
        return cls(table.z, table.F)


class Layout(NamedTuple):
    """Where the membrane and the bulk lie, in the arguments of `permeability`."""

    bounds: Span | None
    bulk: Bulk | None
    center: float
    periodic: bool
    symmetrise: bool
    symmetric: bool


def permeability(
    free_energy: FreeEnergy,
    diffusivity: Pool | Sequence[Pool] | Estimates | Diffusivity,
    temperature_k: float,
    *,
    bounds: tuple[float, float] | None = None,
    bulk: Bulk | None = None,
    center: float = 0.0,
    periodic: bool = False,
    symmetrise: bool = False,
    symmetric: bool = True,
    walks: Sequence[Walk | Spans] = (),
) -> Permeability:
    """The permeability, for both estimators of D.

    Equation: 1/P = ∫ exp(F/kT)/D dz, with F and 1/D linear between their points. The CI holds the
    error of F and that of D, with the correlation of overlapping intervals.

    Args:
        free_energy: F(z) in kcal/mol.
        diffusivity: The residence statistics of one or more runs, or a table of D in Å²/ps.
        temperature_k: The temperature in K.
        bounds: The ends of the integral in Å; by default the first and last centre.
        bulk: Ranges in Å over which F is zero on average; by default the PMF's ends.
        center: The middle of the membrane, in Å.
        periodic: Whether the PMF spans one period of z. The integral may then cross the seam.
        symmetrise: Whether to mirror one leaflet about `center`, for the P of the bilayer.
        symmetric: Whether one side of the membrane shows what lies beyond the range on the other.
        walks: The production paths behind `diffusivity`, which `P_recommended` needs.

    Returns:
        P in cm/s with 95% CIs, the resistance along z, and what to be careful of.
    """
    if isinstance(diffusivity, Pool | Sequence):
        diffusivity = estimate_together(
            [diffusivity] if isinstance(diffusivity, Pool) else diffusivity
        )
    layout = Layout(bounds, bulk, center, periodic, symmetrise, symmetric)
    return permeability_and_budget(free_energy, diffusivity, temperature_k, layout, walks)[0]


def permeability_and_budget(
    free_energy: FreeEnergy,
    diffusivity: Estimates | Diffusivity,
    temperature_k: float,
    layout: Layout,
    walks: Sequence[Walk | Spans],
) -> tuple[Permeability, ErrorBudget | None]:
    """Also says where the variance of `P_corrected` comes from, if that has a CI."""
    bounds, bulk, center, periodic, symmetrise, symmetric = layout
    kt, notes = thermal_energy(temperature_k), list[Notice]()
    has_bounds = bounds is not None
    if not bulk:
        bulk, notes = choose_bulk(free_energy, kt, center, periodic=periodic)
    centres = diffusivity.z if isinstance(diffusivity, Diffusivity) else diffusivity.pool.z
    if not centres.size:
        raise UnavailableError(say.NO_INTERVAL)
    reach = 0 if isinstance(diffusivity, Diffusivity) else diffusivity.pool.width / 2
    fine = refined(free_energy, kt, bulk)
    notes += doubts_about_the_bulk(fine, kt, bulk)
    path = IntegrationPath.straight(fine.zeroed(bulk), centres)
    if periodic:
        path = IntegrationPath.wrapped(path.pmf, centres, bulk)
    else:
        path, bounds, more = _of_a_leaflet(path, bounds, reach, center, symmetrise)
        notes += more

    z = _points(path, bounds, reach)
    reached = np.append(z, bulk)
    # On a ring, an unsampled stretch anywhere shifts all of F.
    fine.require_sampled(*((-np.inf, np.inf) if periodic else (reached.min(), reached.max())))
    if isinstance(diffusivity, Diffusivity):
        errors = None
        if diffusivity.log_error is not None:
            errors = TableErrors(diffusivity.log_error, diffusivity.is_of_windows)
        paper = corrected = integrate_resistance(path, kt, z, diffusivity.D, errors)
    else:
        paper, corrected = (
            integrate_resistance(path, kt, z, one.D, (one, diffusivity))
            for one in (diffusivity.paper, diffusivity.corrected)
        )
    result = Permeability(
        *(paper.value, paper.low, paper.high),
        *(corrected.value, corrected.low, corrected.high),
        bounds=(float(z[0]), float(z[-1])),
        bulk=bulk,
        z=z,
        resistance=paper.resistance,
        resistance_corrected=corrected.resistance,
    )
    missing = [reason for reason in (paper.reason, corrected.reason) if reason]
    notes = [*missing, *notes, *_doubts_about_the_path(path, kt, z, reach)]
    if all(note.code != "bound_in_barrier" for note in notes):
        notes += _left_out(path, kt, z, bulk)
    notes += _coarseness(free_energy, kt)
    notes += about_its_errors(free_energy)
    if paper.value is not None:
        measured = diffusivity.D if isinstance(diffusivity, Diffusivity) else diffusivity.paper.D
        integral = Crossing(path, fine.z, kt, center, bulk, z, paper.resistance)
        is_of_windows = isinstance(diffusivity, Diffusivity) and diffusivity.is_of_windows
        unmet = unmet_conditions(
            integral, measured[path.columns], reach, has_bounds, symmetric, is_of_windows
        )
        result = replace(result, withheld=[*result.withheld, *unmet])
    if isinstance(diffusivity, Diffusivity):
        result = replace(
            result,
            P_recommended=paper.value,
            P_recommended_low=paper.low,
            P_recommended_high=paper.high,
        )
    elif walks:
        inverse = 1 / diffusivity.corrected.D[path.columns]
        given = np.isfinite(inverse)
        result, more = at_the_scale_of_a_crossing(
            result,
            path.places(z),
            lambda places: np.interp(places, path.nodes[given], inverse[given]),
            spans_of(walks),
            diffusivity.pool.width,
        )
        notes += more
    return with_notes(result, notes), corrected.budget


def with_notes(result: Permeability, notes: Iterable[Notice]) -> Permeability:
    distinct = list(dict.fromkeys(notes))
    return replace(
        result,
        reasons=result.reasons + [note.message for note in distinct],
        codes=result.codes + [note.code for note in distinct],
    )


def _of_a_leaflet(
    path: IntegrationPath, bounds: Span | None, reach: float, center: float, symmetrise: bool
) -> tuple[IntegrationPath, Span | None, list[Notice]]:
    """The PMF, the intervals or the bounds may each be what keeps to one side of the centre."""
    z = path.pmf.z
    spans = [(z[0], z[-1]), _known_range(path, reach), *([bounds] if bounds else [])]
    side = next(filter(None, (leaflet_side(span, center) for span in spans)), 0)
    if symmetrise and not side:
        side = leaflet_side(spans[0], center, _LOPSIDED) or leaflet_side(
            spans[1], center, _LOPSIDED
        )
    if not side:
        far = symmetrise and not z[0] < center < z[-1]
        return path, bounds, [say.not_mirrored(center, spans[0])] if far else []
    half = not bounds or not bounds[0] < center < bounds[1] or leaflet_side(bounds, center)
    if not symmetrise:
        # The barrier may peak at the centre, half a width short of the first interval's.
        inner, outer = float(np.clip(center, z[0], z[-1])), path.default[side > 0]
        if path.nodes.size > 1 and side * (outer - inner) > 0:
            path = replace(path, default=(min(inner, outer), max(inner, outer)))
        return path, bounds, [say.one_leaflet(center)] if half else []
    if bounds and half:
        outer = max(abs(bound - center) for bound in bounds)
        bounds = (center - outer, center + outer)
    note = say.mirrored(center, round(float((side * (z - center)).min()), 3))
    return IntegrationPath.mirrored(path.pmf, path.nodes, center, side), bounds, [note]


def _known_range(path: IntegrationPath, reach: float) -> Span:
    z, nodes = path.pmf.z, path.nodes
    return max(z[0], nodes[0] - reach), min(z[-1], nodes[-1] + reach)


def _points(path: IntegrationPath, bounds: Span | None, reach: float) -> Floats:
    """The PMF's points between the bounds, and those of a table of D."""
    known, z = _known_range(path, reach), path.pmf.z
    if bounds is None:
        inner = max(path.default[0], z[0]), min(path.default[1], z[-1])
        bounds = known if path.nodes.size == 1 else inner
    if not z[0] - _SLACK <= bounds[0] < bounds[1] <= z[-1] + _SLACK:
        raise UnavailableError(say.bounds_outside(bounds, (z[0], z[-1])))
    return np.unique(np.clip(np.concatenate([z, bounds, [] if reach else path.nodes]), *bounds))


def _doubts_about_the_path(
    path: IntegrationPath, kt: float, z: Floats, reach: float
) -> Iterator[Notice]:
    known, nodes = _known_range(path, reach), path.nodes
    if z[0] < known[0] - _SLACK or z[-1] > known[1] + _SLACK:
        yield say.constant_outside(known)
    gaps, between = np.diff(nodes), (nodes[1:] > z[0]) & (nodes[:-1] < z[-1])
    if reach and (bridged := between & (gaps > 1.5 * np.median(gaps if gaps.size else 0))).any():
        yield say.bridged(list(zip(nodes[:-1][bridged], nodes[1:][bridged], strict=True)))
    height = np.interp(z, path.pmf.z, path.pmf.F) / kt
    for end in (0, -1):
        if height[end] > max(1.0, height.max() - _BELOW_THE_TOP_KT):
            yield say.bound_in_barrier(z[end], height[end] * kt)
    if path.period and path.pmf.F.max() / kt > height.max() + 1:
        yield say.barrier_outside(path.default)


def _left_out(path: IntegrationPath, kt: float, z: Floats, bulk: Bulk) -> Iterator[Notice]:
    """A barrier between the bounds and the bulk, which would add a tenth or more to 1/P."""
    pmf, ends = path.pmf, np.append(z, bulk)
    areas = np.exp(np.minimum(pmf.F / kt, 600)) * np.gradient(pmf.z)
    inside = (pmf.z >= z[0]) & (pmf.z <= z[-1])
    outside = (pmf.z >= ends.min()) & (pmf.z <= ends.max()) & ~inside & (kt < pmf.F)
    if not path.period and areas[outside].sum() > _NOTABLE_SHARE * areas[inside].sum():
        yield say.barrier_left_out(pmf.z[outside][pmf.F[outside].argmax()], pmf.F[outside].max())


def _coarseness(pmf: FreeEnergy, kt: float) -> Iterator[Notice]:
    steps = np.diff(pmf.z)[np.abs(np.diff(pmf.F)) > _NOTABLE_RISE_KT * kt]
    if steps.max(initial=0) > _COARSE_STEP - _SLACK:
        yield say.coarse_pmf(float(steps.max()))
