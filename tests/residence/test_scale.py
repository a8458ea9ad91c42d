"""D against scale, and the bead model behind it, against known answers."""

import re

import numpy as np
import pytest

import rta_online as rta
from rta_online import Membrane, Walk, Walker
from rta_online.residence.scale import diffusivity_by_scale
from tests.support.kits.at300 import walk
from tests.validation.memory import STRONG, counted_permeability

pytestmark = pytest.mark.fast

RANGE = (-22, 22)


def simulated(model, ns=100, seed=1, stride=4):
    return Walker(model, seed, timestep_fs=50, stride=stride).advance(ns)


def by_scale(z, frame_ps=0.2, z_range=RANGE, **options):
    return diffusivity_by_scale([Walk.of(z, frame_ps, z_range)], **options)


@pytest.fixture(scope="module")
def with_memory():
    return simulated(Membrane(barrier=0, beads=STRONG))


def test_the_beads_give_the_long_time_d_and_leave_f_as_it_is():
    model = Membrane(barrier=0, beads=((1, 1), (2, 5)))
    z = Walker(
        model, 1, lower=-900, upper=900, bin_width=10, timestep_fs=50, stride=4, biased=False
    ).advance(60)
    moves = z[1000:] - z[:-1000]
    assert (moves**2).mean() / (2 * 200) == pytest.approx(0.5 / 4, rel=0.15)
    model = Membrane(barrier=1, beads=((2, 3),), bead_width=4)
    z = Walker(model, 1, lower=-10, upper=10, timestep_fs=50, biased=False).advance(100)
    counts, edges = np.histogram(np.abs(z), 5, (0, 10))
    boltzmann = np.exp(-model.free_energy(edges[1:] - 1) / 0.616)
    assert counts / counts.sum() == pytest.approx(boltzmann / boltzmann.sum(), rel=0.1)


def test_counted_crossings_give_the_integral_without_memory():
    model = Membrane(barrier=1, barrier_width=4)
    assert counted_permeability(model, 1, 600) == pytest.approx(
        model.permeability(-15, 15), rel=0.1
    )


@pytest.mark.parametrize("frame_ps", [0.1, 1.0])
def test_free_diffusion_gives_its_d_at_every_scale_up_to_the_range(frame_ps):
    result = by_scale(walk(round(2e5 / frame_ps), *RANGE, dt_ps=frame_ps), frame_ps)
    assert (result.scales[0], result.scales[-1]) == (5, 40) and not result.warnings
    assert result.D[:4] == pytest.approx(0.5, rel=0.05)
    assert ((result.D_low < 0.5) & (result.D_high > 0.5)).mean() > 0.8


def test_a_d_that_varies_with_z_and_a_force_that_is_left_are_no_memory():
    model = Membrane(barrier=0.8, dip=0.4, dynamics="langevin")
    result = by_scale(Walker(model, 2, timestep_fs=50, stride=4, biased=False).advance(150))
    assert not result.warnings and result.D[5] == pytest.approx(result.D[0], rel=0.1)


def test_memory_is_named_with_its_size(with_memory):
    result = by_scale(with_memory)
    (warning,) = result.warnings
    said = float(re.search(r"17.5 Å is (\S+) ", warning.message)[1])
    assert warning.code == "scale_dependent" and said < 0.85
    assert said == pytest.approx(result.D[5] / result.D[1], abs=0.03)
    assert result.D_high[5] < result.D_low[0] and result.D_high[5] > 0.5 / 6


def test_memory_that_has_died_out_by_l_is_no_warning():
    assert not by_scale(simulated(Membrane(barrier=0, beads=((0.6, 2),)))).warnings


def test_windows_pool_their_transits():
    spans = [(-20, -2), (-8, 10), (2, 20)]
    walks = [Walk.of(walk(100_000, *s, seed=i), 0.5, s) for i, s in enumerate(spans)]
    pooled, single = diffusivity_by_scale(walks), diffusivity_by_scale(walks[:1])
    assert pooled.scales[-1] == 15 and pytest.approx(0.5, rel=0.08) == pooled.D
    assert (pooled.D_high / pooled.D_low < single.D_high / single.D_low).all()


def test_spans_go_round_a_periodic_cell():
    z = (walk(300_000, -1e4, 1e4) + 15.1) % 30.2 - 15.1
    result = diffusivity_by_scale([Walk(Walk.of(z, 0.5).legs, 0.5, (-15.1, 15.1), periodic=True)])
    assert result.scales[-1] == 30 and not result.warnings
    assert result.D[:6] == pytest.approx(0.5, rel=0.08)


def test_a_path_in_short_pieces_does_not_pass_for_memory():
    z = walk(400_000, *RANGE)
    z[np.arange(z.size) % 400 > 380] = np.nan
    result = by_scale(z, 0.5)
    assert not result.warnings and np.isnan(result.D[3:]).all()


def test_a_short_run_gives_no_numbers_and_a_narrow_range_says_why():
    assert np.isnan(by_scale(walk(300, *RANGE), 0.5).D).all()
    with pytest.raises(rta.UnavailableError, match="needs a range of"):
        by_scale(walk(3000, -2, 2), 0.5, (-2, 2))


def difference(z, frame_ps):
    profile = rta.diffusivity_profile(rta.residence_statistics(z, frame_ps, z_range=RANGE))
    assert all(item.trusted for item in profile.bins)
    return " ".join(w.message for w in profile.warnings if w.code == "estimators_differ")


def test_the_estimators_differ_for_the_cause_that_is_named():
    z = walk(4_000_000, *RANGE, dt_ps=0.01)
    frames = difference(z[::50], 0.5)
    assert "missed between frames" in frames and "Inertia" not in frames and "cage" not in frames
    assert float(re.search(r"at most (\S+) ps", frames)[1]) == pytest.approx(0.01, rel=0.2)
    assert "missed" not in difference(z, 0.01)
    heavy = Membrane(barrier=0, dynamics="langevin", mass_amu=100)
    assert "Inertia" in difference(Walker(heavy, 1, stride=1).advance(40), 0.02)
    caged = Membrane(barrier=0, beads=((10, 30),))
    assert "faster over short" in difference(Walker(caged, 1, stride=1).advance(60), 0.02)


def test_many_short_runs_do_not_add_up_to_a_false_change():
    starts = np.random.default_rng(0).uniform(*RANGE, 150)
    walks = [
        Walk.of(walk(10_000, *RANGE, seed=seed, dt_ps=1, z0=z0), 1, RANGE)
        for seed, z0 in enumerate(starts)
    ]
    result = diffusivity_by_scale(walks)
    assert not result.warnings and result.D[:4] == pytest.approx(0.5, rel=0.025)
