"""Residence statistics, the two estimators, blocking and the diagnostics, against known answers."""

import numpy as np
import pytest
from scipy.signal import lfilter

import rta_online as rta
from rta_online.residence.blocking import block_residuals
from rta_online.residence.intervals import Intervals
from rta_online.residence.path import path_of
from rta_online.residence.tally import tally_of
from tests.support.reference import assert_matches_reference, exit_times, reference_corrected
from tests.support.runs import wander

pytestmark = pytest.mark.fast

RANGE = (-9.0, 9.0)


def brownian(seed, ns, frame_ps=0.2):
    """Free diffusion with D = 0.5 between reflecting walls, with no part of the product in it."""
    moves = np.random.default_rng(seed).normal(0, np.sqrt(frame_ps), round(ns * 1000 / frame_ps))
    return np.abs(np.cumsum(moves) % 36 - 18) - 9


def legs_from(legs, step):
    return filter(None, (leg.between(step, 10**9) for leg in legs))


def profile(z, frame_ps=0.2, **options):
    return rta.diffusivity_profile(rta.residence_statistics(z, frame_ps, z_range=RANGE, **options))


def test_one_visit_by_hand():
    # Three frames inside give exit times of 3, 2 and 1 frames. The last visit has no exit yet.
    (only,) = rta.diffusivity_profile(
        rta.residence_statistics([5, -1, 0, 0.99, 1, 0], 2.0, width=2, z_range=(-1, 1))
    ).bins
    assert (only.frames, only.exits, only.tau, only.D) == (3, 1, 4.0, 4 / 48)
    assert only.D_low is None and only.reason


@pytest.mark.parametrize(("width", "spacing"), [(7.5, 1.25), (2.0, 3.0), (5.5, 0.25)])
def test_both_estimators_equal_the_plain_reference(width, spacing):
    z = wander(2, 6000, move=0.3)
    bins = profile(z, width=width, spacing=spacing).bins
    assert_matches_reference(bins, range(z.size), z, 0.2)
    for item in bins[::5]:
        margin = 0.5 if width >= 4 else 0.25
        expected = reference_corrected(range(z.size), z, item.lower, item.upper, 0.2, margin)
        assert item.D_corrected == (pytest.approx(expected, rel=1e-8) if expected > 0 else None)


def test_a_missing_frame_ends_the_open_visits():
    z = wander(3, 3000)
    z[[500, 501, 1700]] = np.nan
    steps = np.flatnonzero(np.isfinite(z))
    assert_matches_reference(profile(z).bins, steps, z[steps], 0.2, breaks=[502, 1701])


@pytest.mark.parametrize("start", [1, 777, 4096, 15_000, 19_990, 25_000])
def test_a_later_start_equals_a_tally_begun_there(start):
    legs, intervals = path_of(wander(4, 20_000, move=0.1)), Intervals.within(*RANGE, 7.5, 1.25)
    whole = tally_of(legs, intervals, range(-36, 36))
    later = whole.since(start, lambda step: legs_from(legs, step))
    fresh = tally_of(legs_from(legs, start), intervals, whole.cells, whole.shift_since(start))
    np.testing.assert_allclose(later.sums, fresh.sums, rtol=1e-12)
    np.testing.assert_array_equal(later.occupancy, fresh.occupancy)


def test_blocking_finds_the_known_error_of_an_ar1_mean():
    memory, size = 0.9, 1 << 14
    series = lfilter([1], [1, -memory], np.random.default_rng(5).normal(size=(size, 200)), axis=0)
    blocking = block_residuals((series - series.mean(axis=0)) / size, np.ones(series.shape, bool))
    assert blocking.variance.mean() == pytest.approx(1 / (1 - memory) ** 2 / size, rel=0.1)
    assert blocking.curve[0].mean() == pytest.approx(1 / (1 - memory**2) / size, rel=0.05)


def test_the_corrected_estimator_removes_the_bias_of_the_frame_spacing():
    result = profile(brownian(6, 400))
    # Discrete sampling moves an absorbing edge out by 0.5826 RMS steps (Siegmund's constant).
    shift = 0.5826 * np.sqrt(0.2)
    assert result.column("D").mean() == pytest.approx(
        0.5 / (1 + 6 * shift / 7.5 + 6 * (shift / 7.5) ** 2), rel=0.02
    )
    assert result.column("D_corrected").mean() == pytest.approx(0.5, rel=0.03)
    assert "colvarsTrajFrequency" not in result.warnings[0].message  # no timestep is known here
    assert [warning.code for warning in result.warnings] == ["estimators_differ"]


def test_effective_samples_are_the_variance_of_exit_times_over_that_of_their_mean():
    z = brownian(7, 20)
    item = profile(z).bins[4]
    times = np.array(exit_times(range(z.size), z, item.lower, item.upper)[0])[:, 1] * 0.2
    sem_of_tau = item.tau * item.D_sem / item.D
    assert item.effective_samples == pytest.approx(times.var() / sem_of_tau**2)
    assert item.effective_samples < item.exits


def test_short_data_and_a_grazed_interval_get_no_ci_but_a_reason():
    assert all(b.D_low is None and b.reason for b in profile(brownian(8, 0.3)).bins)
    grazed = profile(
        np.minimum(brownian(8, 50), 2.0 - 1e-9) + np.random.default_rng(0).uniform(-1, 0, 250_000)
    )
    assert grazed.bins[-1].exits > 1000
    assert grazed.bins[-1].D_low is None and "hardly" in grazed.bins[-1].reason


def test_coarse_frames_are_named_and_not_trusted():
    result = profile(brownian(9, 500, frame_ps=10.0), 10.0)
    assert {"coarse_frames", "untrusted"} <= {warning.code for warning in result.warnings}
    assert not any(item.trusted for item in result.bins)


def test_an_interval_with_a_force_left_is_not_trusted():
    # An Ornstein–Uhlenbeck walker: the residual free energy is z² / 32 kT.
    decay = np.exp(-0.5 * 0.2 / 16)
    kicks = np.random.default_rng(0).normal(0, 4 * np.sqrt(1 - decay**2), 500_000)
    result = profile(lfilter([1], [1, -decay], kicks))
    assert [item.trusted for item in result.bins[::4]] == [False, True, False]
    assert result.bins[0].residual_free_energy_kt == pytest.approx(
        5 / 16 * 6.75 / np.sqrt(12), rel=0.15
    )
    assert "not_flat" in {warning.code for warning in result.warnings}


def test_pooling_adds_the_statistics_and_folding_keeps_the_centre():
    first, second = (
        rta.residence_statistics(brownian(seed, 20), 0.2, z_range=RANGE) for seed in (10, 11)
    )
    one, other, both = (
        rta.diffusivity_profile(pools) for pools in (first, second, [first, second])
    )
    frames = one.column("frames") + other.column("frames")
    times = one.column("frames") * one.column("tau") + other.column("frames") * other.column("tau")
    np.testing.assert_allclose(both.column("tau"), times / frames)
    folded = rta.diffusivity_profile(first, fold_about=0.0)
    np.testing.assert_allclose(folded.column("D"), folded.column("D")[::-1])
    assert folded.bins[4].z == 0 and folded.bins[4].D_sem == pytest.approx(one.bins[4].D_sem)
    assert folded.bins[0].frames == one.bins[0].frames + one.bins[-1].frames


def test_survival_matches_the_eigenmode_series_on_brownian_data():
    result = rta.survival([rta.Walk.of(brownian(12, 30, 0.004), 0.004)], 0.0, 7.5)
    assert result.largest_difference < 0.02
    assert np.trapezoid(result.series, result.time_ps) == pytest.approx(result.tau, rel=0.02)


def test_survival_equals_the_count_of_exit_times():
    z = wander(13, 5000)
    times = np.array(exit_times(range(z.size), z, -2.5, 2.5)[0])[:, 1]
    result = rta.survival([rta.Walk.of(z, 0.2)], 0.0, 5.0)
    np.testing.assert_allclose(
        result.observed, [(times > round(t / 0.2)).mean() for t in result.time_ps]
    )


def test_the_local_msd_starts_at_2dt_and_saturates():
    result = rta.local_msd([rta.Walk.of(brownian(14, 20, 0.01), 0.01)], 0.0, 7.5)
    assert result.msd[0] == pytest.approx(2 * 0.5 * result.lag_ps[0], rel=0.12)
    # Both ends of a long stay are distributed as a half sine wave.
    late = np.interp(2 * result.tau, result.lag_ps, result.msd)
    assert late == pytest.approx(2 * 7.5**2 * (1 / 4 - 2 / np.pi**2), rel=0.2)


def test_the_blocking_curve_rises_to_the_error_that_repeats_show():
    curves = [
        rta.blocking_curve([rta.Walk.of(brownian(seed, 10), 0.2)], 0.0, 7.5) for seed in range(60)
    ]
    spread = np.std([curve.tau for curve in curves], ddof=1)
    assert np.sqrt(np.mean([curve.chosen_sem**2 for curve in curves])) == pytest.approx(
        spread, rel=0.25
    )
    assert all(curve.chosen_blocks in curve.blocks for curve in curves)


def test_only_the_corrected_d_has_a_plateau_in_the_width_on_coarse_frames():
    scan = rta.width_scan([rta.Walk.of(brownian(15, 600), 0.2, RANGE)], 0.0)
    assert (scan.widths[0], scan.widths[-1]) == (2, 10)
    assert scan.plateau is None
    assert scan.plateau_corrected[1] == 10


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"width": 7.3}, "multiple of 0.5"),
        ({"spacing": 0.1}, "multiple of 0.25"),
        ({"z_range": (0, 1e5)}, "limit"),
    ],
)
def test_bad_geometry_is_named(options, cause):
    with pytest.raises(rta.InputError, match=cause):
        rta.residence_statistics([0.0, 1.0], 0.2, **options)
