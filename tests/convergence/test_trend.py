"""The trend in the barrier, on increments made by hand and on simulated runs."""

from dataclasses import replace

import numpy as np
import pytest

import rta_online as rta
from rta_online.convergence.barrier import barrier_of
from rta_online.convergence.verdict import Judge
from tests.convergence.histories import KT, gaussian, made_by_hand, simulated

pytestmark = pytest.mark.fast

CRITERIA = rta.Criteria(310.0)
WHOLE = rta.Grid(-22.0, 0.25, 176)


def log_resistance(z, free_energy, bulk):
    return np.log(np.exp(free_energy / KT).sum()) - free_energy[bulk(z)].mean() / KT


@pytest.mark.parametrize(
    ("grid", "shape", "bulk"),
    [
        (WHOLE, gaussian, lambda z: abs(z) > 13),
        (rta.Grid(0.0, 0.25, 120), lambda z: gaussian(2 * z - 24), lambda z: z > 23),
        (rta.Grid(-10.0, 0.25, 80), gaussian, lambda z: abs(z) > 7.5),
        (rta.Grid(-30.0, 0.25, 240, True), lambda z: gaussian(30 - abs(z)), lambda z: abs(z) < 8),
    ],
    ids=["bilayer", "leaflet", "window", "seam"],
)
@pytest.mark.parametrize("growth", [0.8, -0.8])
def test_the_trend_is_the_change_of_ln_p(grid, shape, bulk, growth):
    def pmf(z, ns):
        return (2.5 + growth * ns / 128) * shape(z)

    verdict = rta.judge_convergence(made_by_hand(grid, pmf, 128, noise=0.05), CRITERIA)
    first, last = (log_resistance(grid.edges, pmf(grid.edges, ns), bulk) for ns in (8, 128))
    assert verdict.barrier_trend.value == pytest.approx(abs(last - first), rel=0.06)
    assert verdict.stationary and not verdict.converged and verdict.expected_ns is None
    assert verdict.codes[0] == "barrier_drifts"
    assert shape(np.array(verdict.barrier_trend.worst_region)).min() > 0.6


def test_a_significant_trend_within_the_tolerance_holds_nothing_back():
    snapshots = made_by_hand(WHOLE, lambda z, ns: (2.5 + ns / 600) * gaussian(z), 128, noise=0.05)
    assert rta.judge_convergence(snapshots, CRITERIA).converged
    assert not rta.judge_convergence(snapshots, replace(CRITERIA, tolerance_kt=0.2)).converged


def test_running_on_ends_the_objection_once_the_barrier_is_at_rest():
    def pmf(z, ns):
        return (2.5 + min(ns, 64) / 80) * gaussian(z)

    snapshots = made_by_hand(WHOLE, pmf, 256, noise=0.3)
    assert "barrier_drifts" in rta.judge_convergence(snapshots[:32], CRITERIA).codes
    verdict = rta.judge_convergence(snapshots, CRITERIA)
    assert verdict.converged and verdict.start_ns >= 48


def test_a_start_by_hand_does_not_hide_the_trend_but_a_change_of_settings_explains_it():
    growing = made_by_hand(WHOLE, lambda z, ns: (2.5 + ns / 160) * gaussian(z), 128, noise=0.3)
    assert rta.judge_convergence(growing, CRITERIA, start_ns=40).codes == [
        "start_set",
        "barrier_drifts",
    ]
    heated = made_by_hand(WHOLE, lambda z, ns: (2.5 + (ns < 30)) * gaussian(z), 128, noise=0.05)
    assert Judge(CRITERIA).judge(heated, 30, earliest_start_ns=30).barrier_trend.value < 0.1


def test_the_limit_is_in_step_with_the_noise():
    runs = [
        made_by_hand(WHOLE, lambda z, _: 2.5 * gaussian(z), 32, noise=3, seed=s) for s in range(60)
    ]
    checks = [rta.judge_convergence(run, CRITERIA, start_ns=2).barrier_trend for run in runs]
    errors = np.sqrt(np.mean([(3.5 * check.value / check.threshold) ** 2 for check in checks]))
    assert 0.7 < errors < 1.15


def test_a_simulated_barrier_that_grows_is_caught_though_its_rms_is_small():
    verdicts = [
        rta.judge_convergence(simulated(seed, lambda ns: 2.5 + ns / 100), CRITERIA)
        for seed in range(4)
    ]
    assert not any(verdict.converged for verdict in verdicts)
    assert min(verdict.stationarity.value for verdict in verdicts) < 0.75
    assert np.mean([v.barrier_trend.value for v in verdicts]) == pytest.approx(2.6, abs=0.5)


def test_a_tilt_does_not_move_the_barrier_against_both_bulks():
    z = WHOLE.edges
    leverage = barrier_of(z, 4 * gaussian(z), slice(None), 0.0, False).leverage
    assert leverage.sum() == pytest.approx(0, abs=1e-9)
    # Half of the reference lies on each side.
    assert 0.45 < leverage.max() <= 0.5
