"""A masked value is a missing one, wherever the library takes an array."""

import numpy as np
import pytest

import rta_online as rta
from tests.support.runs import wander

pytestmark = pytest.mark.fast

Z, GRID = wander(0, 40_000, move=0.45), np.linspace(-9, 9, 37)
FREE = np.cumsum(np.random.default_rng(0).normal(size=60_000))
MODEL = (GRID, np.zeros(37), 0.5, 300, 0, [2.0])


def outcome(function, values):
    try:
        return repr(function(values))
    except rta.InputError as error:
        return str(error)


@pytest.mark.parametrize(
    ("function", "values"),
    [
        (lambda z: rta.diffusivity_profile(rta.residence_statistics(z, 0.2, z_range=(-8, 8))), Z),
        (lambda z: rta.survival([rta.Walk.of(z, 0.2)], 0, 5), Z),
        (lambda z: rta.restrained_diffusivity(z, 0.2), Z),
        (lambda z: rta.einstein_diffusivity([z], 1.0, fit_ps=(10, 100)), FREE),
        (lambda z: rta.compare_propagator(rta.propagate(*MODEL), [z], 0.2), Z),
        (lambda D: rta.smooth_diffusivity(GRID, D), np.exp(GRID / 20)),
        (lambda F: rta.FreeEnergy.exact(GRID, F), GRID**2),
        (lambda D: rta.Diffusivity.exact(GRID, D), np.exp(GRID)),
        (lambda F: rta.propagate(GRID, F, *MODEL[2:]), GRID**2 / 50),
        (lambda D: rta.propagate(*MODEL[:2], D, *MODEL[3:]), np.exp(GRID / 20)),
    ],
)
def test_masked_values_count_as_nan_and_not_as_what_lies_under_the_mask(function, values):
    mask = np.zeros(values.size, bool)
    mask[values.size // 3 : values.size // 2] = True
    expected = outcome(function, np.where(mask, np.nan, values))
    assert (
        outcome(function, np.ma.array(values, mask=mask)) == expected != outcome(function, values)
    )


def test_a_masked_snapshot_is_refused():
    with pytest.raises(rta.InputError, match="cannot be masked"):
        rta.Snapshot(1.0, rta.Grid(0, 1, 3), np.ma.masked_equal([1.0, 2.0, 3.0], 2))
