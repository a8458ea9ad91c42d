"""Replicas are the test of a CI."""

import numpy as np
import pytest
from scipy import stats

import rta_online as rta
from tests.support.kits.at300 import KT, barrier, walk
from tests.support.kits.folders import abf_run, true_p, withheld
from tests.validation.replicas import campaign

pytestmark = pytest.mark.fast

Z = np.linspace(-12, 12, 97)


def noisy(rng, free_energy, z=Z):
    """With 30 independent parts of an error that is a random walk along z."""
    rows = np.cumsum(rng.normal(0, 0.002, (31, z.size)), axis=1)
    return rta.FreeEnergy(z, free_energy + rows[0] * 30**0.5, np.ones(z.size - 1), rows[1:], 30)


def test_the_error_of_scattered_replicas_is_that_of_their_mean():
    rng, scales = np.random.default_rng(0), np.array([0.8, 1.0, 1.1, 1.3])
    whole = rta.stitch([noisy(rng, scale * barrier(Z)) for scale in scales]).zeroed([(10, 12)])
    assert whole.standard_error[48] == pytest.approx(stats.sem(3 * scales), rel=0.15)
    assert whole.degrees_of_freedom == pytest.approx(3, rel=0.15) and whole.scatter > 3


@pytest.mark.parametrize(
    ("spans", "most"),
    [([slice(None)] * 4, 0.16), ([slice(None)] * 2, 0.05), ([slice(0, 60), slice(40, None)], 0.05)],
)
def test_chance_widens_the_errors_no_more_often_than_the_level_of_the_test(spans, most):
    rng = np.random.default_rng(1)
    wholes = (rta.stitch([noisy(rng, barrier(Z[s]), Z[s]) for s in spans]) for _ in range(300))
    assert np.mean([whole.scatter is not None for whole in wholes]) < most


def replicas(folder, pmfs, diffusivities=(0.5, 0.5, 0.5)):
    for n, (pmf, diffusivity) in enumerate(zip(pmfs, diffusivities, strict=False)):
        abf_run(folder / f"rep{n}", walk(160_000, -12.4, 12.4, n, diffusivity), pmf=pmf, seed=n)
    return rta.analyze(folder, combine=True, target=0.2)


def test_replicas_that_differ_threefold_get_a_ci_that_holds_them_all(tmp_path):
    found = replicas(tmp_path, [lambda z, s=s: s * barrier(z) for s in (0.88, 1, 1.12)])
    pooled = found.combined.permeability
    assert withheld(found.combined) == {} and "replicas_scatter" in pooled.codes
    for value in (true_p(pooled.bounds), *(run.permeability.P_recommended for run in found.runs)):
        assert pooled.P_recommended_low < value < pooled.P_recommended_high


@pytest.mark.parametrize("sign", [1, -1])
def test_a_narrow_difference_that_an_rms_hides_is_a_disagreement(tmp_path, sign):
    peak = [lambda z, h=h: sign * (barrier(z) + h * np.exp(-(z**2) / 0.5)) for h in (0, 6 * KT)]
    group = replicas(tmp_path, peak).combined
    assert "replicas_disagree" in [warning.code for warning in group.warnings]
    assert not group.decision.stop and set(withheld(group)) == set("DFP")


def test_the_ci_of_d_takes_in_the_scatter_of_the_replicas(tmp_path):
    group = replicas(tmp_path, [barrier] * 3, (0.35, 0.5, 0.7)).combined
    low, high = (group.diffusivity.column(f"D_corrected_{end}") for end in ("low", "high"))
    assert np.median(low) < 0.35 and np.median(high) > 0.7 and not group.decision.stop
    assert "diffusivities_disagree" in [warning.code for warning in group.warnings]
    assert group.permeability.P_corrected_high / group.permeability.P_corrected_low > 2


def test_a_slice_of_the_study():
    """Six campaigns cannot give a share of 90%, but they show a CI that fails half of the time."""
    rows = [campaign(seed, 0.3, 80)[0] for seed in range(6)]
    holds, holds_without, widening, *_ = np.mean(rows, axis=(0, 1))
    assert holds >= max(0.75, holds_without) and widening > 1.5
