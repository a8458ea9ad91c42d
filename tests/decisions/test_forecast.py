"""The time to go, its share among windows, and the bound on the barrier's trend."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

import rta_online as rta
from rta_online.decisions.decision import Evidence, decide
from rta_online.decisions.forecast import cheapest_factors, forecast
from rta_online.decisions.precision import Need, Precision
from rta_online.options import Targets
from tests.support.runs import command, simulate
from tests.validation.model_run import ModelGroup, ModelRun

pytestmark = pytest.mark.fast

CONVERGED = rta.Convergence(True, 20.0, True, True, [], "detected")


def with_a_trend(rise, most):
    top = (-1.0, 1.0)
    return replace(
        CONVERGED,
        stationarity=rta.Check(0.1, 0.5, True, top),
        barrier_trend=rta.Check(rise, 2.0, True, top),
        barrier_bound=rta.Check(most, 1.5, most <= 1.5, top),
    )


def test_the_range_is_that_of_the_data_still_needed():
    to_go = forecast(CONVERGED, [Need(4.0, 0.2)], 60.0, 40.0)
    exact = [160 * math.exp(0.2 * sigmas) - 40 for sigmas in (-1.28, 0, 1.28)]
    assert [to_go.low_ns, to_go.median_ns, to_go.high_ns] == pytest.approx(exact, rel=0.05)


def test_a_near_miss_is_not_promised_an_end_at_once():
    to_go = forecast(CONVERGED, [Need(0.98, 0.1)], 100.0, 80.0)
    assert 0 < to_go.low_ns < to_go.median_ns and 8 < to_go.high_ns < 16


def test_before_the_verdict_the_start_is_half_of_when_that_is_expected():
    waiting = replace(CONVERGED, converged=False, start_ns=None, expected_ns=48.0)
    assert forecast(waiting, [Need(10.0, 0.01)], 20.0, 10.0).median_ns == pytest.approx(
        104, rel=0.03
    )
    assert forecast(replace(waiting, expected_ns=None), [], 20.0, 10.0) is None


def test_stop_waits_for_a_bound_on_the_trend_and_keeps_it_through_chance():
    def decided(convergence, **more):
        precise = Precision(excess=0.5, needs=(Need(0.25, 0.1),))
        return decide(Evidence(convergence, Targets(0.2), precise, [], [], 60, 40, **more))

    assert decided(with_a_trend(0.2, 1.4)).stop
    waiting = decided(with_a_trend(0.0, 3.0))
    # Its error alone takes four times the length to come down to the limit.
    assert waiting.codes == ["barrier_not_bounded"] and 180 < waiting.remaining_ns < 360
    assert waiting.remaining_ns_low < waiting.remaining_ns < waiting.remaining_ns_high
    kept = decided(with_a_trend(0.6, 1.8), met_before=True)
    assert kept.stop and "up to 1.80 kT" in kept.reasons[-1]
    unknown = replace(with_a_trend(0, 0), barrier_trend=None, barrier_bound=None)
    assert decided(unknown).codes == ["barrier_not_bounded"]
    assert decided(replace(unknown, start_source="user")).stop


def test_the_tolerance_scales_the_bound():
    run = ModelRun(rta.Walker(rta.Membrane(), 0, timestep_fs=50, stride=4), tolerance=0.8)
    for _ in range(16):
        run.advance(2)
    assert run.report().convergence.barrier_bound.threshold == pytest.approx(2.4)


@pytest.mark.parametrize("excess", [1.3, 9.0])
def test_no_other_allocation_is_cheaper(excess):
    shares, lengths = np.array([0.7, 0.2, 0.09, 0.01]), np.array([10.0, 40.0, 10.0, 30.0])
    least = np.array([1.0, 1.0, 2.0, 1.0])
    best = minimize(
        lambda factors: factors @ lengths,
        np.full(4, 2 * excess),
        bounds=[(one, None) for one in least],
        constraints={"type": "ineq", "fun": lambda factors: 1 - excess * (shares / factors).sum()},
    )
    assert cheapest_factors(shares, lengths, least, excess) == pytest.approx(best.x, rel=0.01)


def test_a_run_that_must_go_on_is_not_forecast_to_need_nothing():
    precision = Precision([rta.Notice("target_missed", "")], 1.3, (Need(0.2, 0.1),), 0.13, [-10.0])
    decision = decide(Evidence(CONVERGED, Targets(), precision, time_ns=40, production_ns=20))
    assert not decision.stop and decision.remaining_ns is None


def test_the_advice_goes_to_the_window_that_p_hangs_on():
    ranges = {"water": (-24, -8), "core": (-12, 12), "other water": (8, 24)}
    runs = [
        ModelRun(rta.Walker(rta.Membrane(), n, lower=lower, upper=upper, timestep_fs=50), name)
        for n, (name, (lower, upper)) in enumerate(ranges.items())
    ]
    for run, ns in zip(runs, (400, 48, 400), strict=True):
        for _ in range(24):
            run.advance(ns / 24)
    options = {"target": 0.5, "target_permeability": 0.12, "bounds": (-15.0, 15.0)}
    water, core, other = ModelGroup(runs, **options).report().decision.members
    assert sum(one.share_of_P_variance for one in (water, core, other)) == pytest.approx(1)
    assert core.share_of_P_variance > 0.7 and core.remaining_ns_low < core.remaining_ns
    assert water.remaining_ns == other.remaining_ns == 0 and "adds little" in water.reasons[0]


def test_the_first_screen_gives_the_range_and_the_cost_of_a_tighter_p(tmp_path):
    simulate(tmp_path / "abf", 80, flush_ns=2)
    run = rta.analyze(tmp_path, bounds=(-15, 15)).runs[0]
    screen = command("analyze", tmp_path, "--bounds", -15, 15)[1]
    assert f"most likely {run.decision.remaining_ns_low:.3g} to " in screen
    factor = math.sqrt(run.permeability.P_corrected_high / run.permeability.P_corrected_low)
    more_ns = 3 * (80 - run.convergence.start_ns)
    assert f"within a factor of {factor:.3g}" in screen
    assert f"about {round(more_ns, -1):g} ns more" in screen
