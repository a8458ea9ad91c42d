"""A slice of the validation studies. The bounds allow for its few runs."""

import numpy as np
import pytest

from rta_online import Membrane
from tests.validation import studies
from tests.validation.studies import Scenario


@pytest.mark.parametrize("dynamics", ["brownian", "langevin"])
def test_coverage(dynamics):
    short, longer = zip(
        *(studies.coverage_run(seed, dynamics, (5, 20)) for seed in range(40)), strict=True
    )
    for name, truth in (("D", studies.long_run_d(longer).mean()), ("D_corrected", 0.5)):
        assert 0.9 < studies.coverage(short, name, truth)[0] < 0.99
        covered, given = studies.coverage(longer, name, truth)
        assert 0.9 < covered < 0.99 and given > 0.8


@pytest.mark.parametrize(("dynamics", "frame_ps"), [("langevin", 0.02), ("brownian", 1.0)])
def test_the_correction(dynamics, frame_ps):
    runs = [studies.bias_run(seed, Membrane(dynamics=dynamics), frame_ps) for seed in range(4)]
    paper, corrected, trusted = np.mean(runs, axis=(0, 2))
    assert paper < 0.9 and corrected == pytest.approx(1, abs=0.05) and trusted == 1


def test_healthy_runs_stop():
    outcomes = [studies.verdict_run(seed, Scenario(until_stop=True)) for seed in range(5)]
    assert all(
        o.verdicts.converged and o.first_stop_ns(0.2) <= o.first_stop_ns(0.1) for o in outcomes
    )
    assert not any(o.taken_back(target) for o in outcomes for target in studies.TARGETS)
    assert np.median([o.verdicts.start_ns for o in outcomes]) <= 60
    foretold = [o.forecast_half_way(0.1)[1] / o.first_stop_ns(0.1) for o in outcomes]
    assert 0.8 < np.nanmedian(foretold) < 1.25


@pytest.mark.parametrize(
    "scenario",
    [
        Scenario(growth=2),
        Scenario(jump_between=(2 / 3, 0.8)),
        Scenario(tilt=2.5),
        Scenario(blocked_from_ns=0),
        Scenario(ns=4),
    ],
    ids=["growth", "jump", "tilt", "blocked", "short"],
)
def test_bad_runs_do_not(scenario):
    assert not any(studies.verdict_run(seed, scenario).stops[0.2][-1] for seed in range(2))
