"""P where the membrane is cut, wrapped or tabulated otherwise than on a fine, centred grid."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad

import rta_online as rta
from rta_online.transport.crossing import barrier_width
from tests.support.kits.at300 import walk

pytestmark = pytest.mark.fast

KT = 0.0019872043 * 310
Z = np.linspace(-24, 24, 481)
CONSTANT_D = rta.Diffusivity.exact([-24, 24], [0.5, 0.5])


def table(z, free_energy):
    return rta.FreeEnergy.exact(z, free_energy)


def integral(resistance, lower, upper):
    return 1e4 / quad(resistance, lower, upper, limit=500)[0]


def gaussian(z):
    return 3.5 * np.exp(-(z**2) / 50)


def lipophilic(z):
    return 2.5 * np.exp(-((np.abs(z) - 9) ** 2) / 6) - 2.0 * np.exp(-(z**2) / 30)


def on_ring(shape, middle):
    return table(Z, shape((Z - middle + 24) % 48 - 24))


@pytest.mark.parametrize("shape", [gaussian, lipophilic, lambda z: -gaussian(z)])
@pytest.mark.parametrize("middle", [0, 24, 19, -21, 5])
def test_a_periodic_membrane_has_the_same_p_wherever_it_lies(shape, middle):
    result = rta.permeability(on_ring(shape, middle), CONSTANT_D, 310, periodic=True)
    truth = integral(lambda z: np.exp(shape(z) / KT) / 0.5, -24, 24)
    assert pytest.approx(truth, rel=0.1) == result.P
    assert ("bulk_moved" in result.codes) == (abs(middle) > 15)


def test_bounds_may_cross_the_seam_and_those_that_miss_the_membrane_are_named():
    pmf, truth = on_ring(gaussian, 24), integral(lambda z: np.exp(gaussian(z) / KT) / 0.5, -15, 15)
    for given in ({"bounds": (9, 39)}, {"bounds": (-39, -9)}, {"center": 24}, {"bulk": [(-4, 4)]}):
        result = rta.permeability(pmf, CONSTANT_D, 310, periodic=True, **given)
        assert pytest.approx(truth, rel=0.02) == result.P
    missed = rta.permeability(pmf, CONSTANT_D, 310, periodic=True, bounds=(-10, 10))
    (advice,) = (r for r in missed.reasons if "--bounds" in r)
    assert "barrier_outside" in missed.codes
    bounds = tuple(map(float, advice.rstrip(".").split()[-2:]))
    followed = rta.permeability(pmf, CONSTANT_D, 310, periodic=True, bounds=bounds)
    assert pytest.approx(truth, rel=0.02) == followed.P and "barrier_outside" not in followed.codes


def test_of_two_plateaus_the_user_is_asked_which_is_the_solvent():
    slab = table(Z, 1 - np.tanh(np.abs(Z) - 14))
    asked = rta.permeability(slab, CONSTANT_D, 310, periodic=True)
    assert "bulk_ambiguous" in asked.codes and asked.bulk == [(-24, -19.2), (19.2, 24)]
    told = rta.permeability(slab, CONSTANT_D, 310, periodic=True, bulk=[(-5, 5)])
    assert "bulk_ambiguous" not in told.codes
    assert pytest.approx(asked.P * np.exp(2 / KT), rel=0.01) == told.P


COARSE_F = ([-24, -12, -3, 0, 6, 15, 24], [0, 0, 1, 5, 0.5, 0, 0])
COARSE_D = ([-24, -1.03, -1.01, 2.2, 24], [0.5, 0.5, 0.05, 0.3, 0.5])


@pytest.mark.parametrize("bounds", [(-24, 24), (-13.37, 7.77), (-0.5, 0.7)])
def test_coarse_tables_give_their_integral_also_between_their_points(bounds):
    def resistance(z):
        inverse = np.interp(z, COARSE_D[0], 1 / np.array(COARSE_D[1]))
        return np.exp(np.interp(z, *COARSE_F) / KT) * inverse

    z = np.linspace(*bounds, 200_001)
    tables = table(*COARSE_F), rta.Diffusivity.exact(*COARSE_D)
    result = rta.permeability(*tables, 310, bounds=bounds, bulk=[(16.01, 16.02)])
    assert pytest.approx(1e4 / np.trapezoid(resistance(z), z), rel=0.005) == result.P
    assert "coarse_pmf" in result.codes
    finer = table(Z, np.interp(Z, *COARSE_F))
    assert "coarse_pmf" not in rta.permeability(finer, tables[1], 310, bounds=bounds).codes


def test_a_flat_table_of_two_points_sees_a_dip_in_d_between_them():
    dip = rta.Diffusivity.exact(Z, 0.5 - 0.45 * np.exp(-(Z**2) / 20))
    truth = integral(lambda z: 1 / (0.5 - 0.45 * np.exp(-(z**2) / 20)), -24, 24)
    assert pytest.approx(truth, rel=1e-3) == rta.permeability(table([-24, 24], [1, 1]), dip, 310).P


@pytest.mark.parametrize("span", [(0, 24), (-24, 0), (-4, 24), (1, 24)])
@pytest.mark.parametrize("center", [0, 30])
def test_one_leaflet_is_named_and_its_mirror_image_gives_the_bilayer(span, center):
    z = Z[(span[0] - 1e-9 <= Z) & (span[1] + 1e-9 >= Z)]
    leaflet = table(z + center, lipophilic(z)), rta.Diffusivity.exact(z + center, 0.5 + 0 * z)
    half = rta.permeability(*leaflet, 310, center=center)
    both = rta.permeability(*leaflet, 310, center=center, symmetrise=True)
    truth = integral(lambda z: np.exp(lipophilic(z) / KT) / 0.5, -24, 24)
    assert "one_leaflet" in half.codes and pytest.approx(2 * truth, rel=0.02) == half.P
    assert "mirrored" in both.codes and "one_leaflet" not in both.codes
    assert pytest.approx(truth, rel=0.005) == both.P and both.bounds == (center - 24, center + 24)


def test_a_whole_pmf_is_one_leaflets_where_d_or_the_bounds_keep_to_one_side():
    pmf, half_d = table(Z, lipophilic(Z)), rta.Diffusivity.exact([0, 24], [0.5, 0.5])
    whole = rta.permeability(pmf, half_d, 310, bounds=(-24, 24))
    assert "one_leaflet" not in whole.codes
    for diffusivity, bounds in ((half_d, None), (CONSTANT_D, (-24, 0))):
        assert "one_leaflet" in rta.permeability(pmf, diffusivity, 310, bounds=bounds).codes
        both = rta.permeability(pmf, diffusivity, 310, bounds=bounds, symmetrise=True)
        assert pytest.approx(whole.P) == both.P


def test_a_leaflet_reaches_a_barrier_at_the_centre_and_a_lopsided_range_is_mirrored():
    def of_range(lower, upper, **options):
        z = Z[(lower - 1e-9 <= Z) & (upper + 1e-9 >= Z)]
        path = walk(100_000, lower - 1, upper + 1)
        statistics = rta.residence_statistics(path, 0.5, z_range=(lower, upper))
        return rta.permeability(table(z, gaussian(z)), statistics, 310, **options)

    half, both = of_range(-24, 0), of_range(-24, 0, symmetrise=True)
    assert half.bounds == (-20, 0) and pytest.approx(2 * both.P) == half.P
    lopsided = of_range(-9, 24, symmetrise=True)
    assert lopsided.bounds == (-20, 20) and pytest.approx(both.P, rel=0.2) == lopsided.P


def test_a_barrier_outside_the_bounds_is_named_until_they_hold_it():
    pmf = table(Z, lipophilic(Z))
    assert "barrier_outside" in rta.permeability(pmf, CONSTANT_D, 310, bounds=(-4, 4)).codes
    assert "barrier_outside" not in rta.permeability(pmf, CONSTANT_D, 310, bounds=(-15, 15)).codes


def test_the_error_of_a_leaflet_does_not_shrink_when_it_is_mirrored():
    z = Z[240:]
    pmf = replace(table(z, gaussian(z)), deviations=0.1 * gaussian(z)[None, :])
    half, both = (rta.permeability(pmf, CONSTANT_D, 310, symmetrise=s) for s in (False, True))
    assert both.P_high / both.P == pytest.approx(half.P_high / half.P) and half.P_high > 2 * half.P


def test_a_whole_bilayer_and_a_far_window_are_not_mirrored():
    whole = rta.permeability(table(Z, gaussian(Z)), CONSTANT_D, 310, symmetrise=True)
    assert whole.P == rta.permeability(table(Z, gaussian(Z)), CONSTANT_D, 310).P
    far = table(Z[340:], gaussian(Z[340:]))
    assert "not_mirrored" in rta.permeability(far, CONSTANT_D, 310, symmetrise=True).codes
    assert "mirrored" in rta.permeability(far, CONSTANT_D, 310, symmetrise=True, center=10).codes


@pytest.mark.parametrize("first", [0, 60], ids=["even", "lopsided"])
@pytest.mark.parametrize(
    ("step", "error", "differ"), [(2, 0, True), (0.2, 0, False), (2, 1, False)]
)
def test_two_bulks_that_disagree_beyond_their_error_are_named(first, step, error, differ):
    z = Z[first:]
    rise = (1 + np.tanh(z / 3)) / 2
    pmf = replace(table(z, gaussian(z) + step * rise), deviations=error * rise[None, :])
    assert ("bulks_disagree" in rta.permeability(pmf, CONSTANT_D, 310).codes) == differ


def test_a_bulk_that_the_user_names_is_not_held_against_the_other_side():
    pmf = table(Z, gaussian(Z) + 1 + np.tanh(Z / 3))
    assert "bulks_disagree" not in rta.permeability(pmf, CONSTANT_D, 310, bulk=[(-24, -20)]).codes


def test_each_reason_has_its_code():
    short_d = rta.Diffusivity.exact([-3, 3], [0.5, 0.5])
    result = rta.permeability(table(Z, gaussian(Z)), short_d, 310, bounds=(-4, 10), bulk=[(5, 9)])
    assert len(result.reasons) == len(result.codes)
    assert result.codes == [
        "no_permeability_ci",
        "bulk_uneven",
        "diffusivity_filled_in",
        "bound_in_barrier",
    ]


def test_the_width_of_a_barrier_is_that_of_each_peak():
    def peak(middle):
        return np.exp(-((Z - middle) ** 2) / 8)

    assert barrier_width(Z, 0 * Z + 3) == pytest.approx(48)
    for resistance in (peak(0), peak(-12) + peak(12)):
        assert barrier_width(Z, resistance) == pytest.approx(2 * 8 / np.sqrt(2 * np.pi), rel=0.02)
