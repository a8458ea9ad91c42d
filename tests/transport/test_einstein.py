"""The Einstein D of arrays, against walkers whose D is known."""

import numpy as np
import pytest

from rta_online.errors import InputError
from rta_online.transport.einstein import einstein_diffusivity
from tests.validation.einstein import (
    FRAME_PS,
    D,
    between_walls,
    brownian,
    caged,
    langevin,
    study,
    with_memory,
)

pytestmark = pytest.mark.fast

FIT = (10, 100)


def walk(walker=brownian, frames=25_000, axes=3, seed=0):
    return walker(np.random.default_rng(seed), frames, axes)


def estimate(trajectories, fit_ps=FIT, **options):
    return einstein_diffusivity(trajectories, FRAME_PS, fit_ps=fit_ps, **options)


def codes(result):
    return [notice.code for notice in result.warnings]


def test_it_is_the_papers_regression_over_every_lag_and_origin():
    r, lags = walk(caged), np.arange(5, 51)
    msd = [((r[lag:] - r[:-lag]) ** 2).sum(axis=1).mean() for lag in lags]
    slope, intercept = np.polyfit(lags * FRAME_PS, msd, 1)
    result = estimate(r)
    assert (result.D, result.intercept) == pytest.approx((slope / 6, intercept / 3), rel=1e-9)
    assert (result.fit_low_ps, result.fit_high_ps, result.warnings) == (*FIT, [])


@pytest.mark.parametrize("case", [(brownian, 1, 2, 1), (langevin, 1, 2, 3), (caged, 3, 2, 1)])
def test_the_ci_holds_the_truth_and_is_not_idly_wide(case):
    given, warned = study((*case, (10, 40)), runs=120, seed=7)
    errors = np.log([result.D / D for result in given])
    reach = np.mean([np.log(result.D_high / result.D) for result in given])
    assert len(given) == 120 and abs(errors.mean()) < 0.05 and warned["msd_not_linear"] < 10
    assert np.mean([result.D_low < D < result.D_high for result in given]) >= 0.9
    assert reach < 3 * errors.std()


def test_a_short_run_shortens_the_default_fit_but_not_a_chosen_one():
    short = walk(frames=2500)
    result = estimate(short, None)
    assert codes(result) == ["msd_fit_shortened"] and 115 < result.fit_high_ps <= 125
    refused = estimate(short, (10, 1000))
    assert refused.D is None and codes(refused) == ["msd_too_short"]
    assert "40000 ps" in refused.reason
    assert estimate([walk(frames=2500, seed=n) for n in range(8)], (10, 1000)).D is not None
    for frames in (1, 2, 700):
        assert codes(estimate(short[:frames], None)) == ["msd_too_short"]


def test_missing_frames_are_bridged_but_long_gaps_and_jumps_are_not():
    r = walk()
    clean = estimate(r)
    r[np.random.default_rng(1).random(len(r)) < 0.1] = np.nan
    assert pytest.approx(clean.D, rel=0.01) == estimate(r).D and not estimate(r).warnings
    r[5000:5020] = np.nan
    r[5020:] += 90
    r[15_000:, 1] -= 60
    result = estimate(r)
    assert pytest.approx(clean.D, rel=0.02) == result.D
    assert codes(result) == ["msd_broken"] and "gaps (1)" in result.warnings[0].message
    assert "jumps (1)" in result.warnings[0].message


def test_wrapped_positions_need_their_own_period():
    r, box = walk(), np.array([30.0, 30.0, 47.0])
    assert pytest.approx(estimate(r).D, rel=1e-9) == estimate(r % box, period=box).D
    for wrong in (None, 30, box * 1.1, box * 0.9, box * 2.5):
        result = estimate(r % box, period=wrong)
        assert result.D is None and codes(result)[0] == "msd_wrapped"
    assert "about 30 Å" in estimate(r % 30).reason
    assert "more often" in estimate(r % 8, period=8).reason
    assert estimate(r % 8).D is None


def test_walls_a_restraint_and_a_frozen_solute_give_no_d():
    slit = walk()
    slit[:, 2:] = walk(between_walls, axes=1, seed=1) / 3
    held = np.random.default_rng(0).normal(size=25_000)
    for trajectory in (walk(between_walls, 50_000), slit, held, np.zeros(25_000)):
        result = estimate(trajectory, None)
        assert result.D is None and codes(result)[0] == "msd_confined"


def test_a_bent_msd_is_named_until_the_fit_is_moved_past_the_bend():
    r = walk(with_memory(30), 50_000)
    assert codes(estimate(r)) == ["msd_not_linear"] and estimate(r).D_low > D
    later = estimate(r, (150, 600))
    assert not later.warnings and later.D_low < D < later.D_high
    pushed = estimate(walk(axes=1)[:, 0] + 0.1 * FRAME_PS * np.arange(25_000))
    assert "steady force" in pushed.warnings[0].message


def test_unlike_trajectories_are_named():
    assert not estimate([walk(), walk(axes=1, seed=1)]).warnings
    assert codes(estimate([walk(), 1.3 * walk(seed=1)])) == ["msd_runs_differ"]


@pytest.mark.parametrize(
    ("mistake", "cause"),
    [
        ({"trajectories": np.zeros((4, 5000))}, "as a list"),
        ({"trajectories": []}, "one to three"),
        ({"trajectories": ["a", "b"]}, "numbers"),
        ({"fit_ps": (100, 10)}, "shorter first"),
        ({"fit_ps": (10, 12)}, "widen"),
        ({"period": -3}, "period"),
        ({"period": (30, 30)}, "2 box lengths"),
    ],
)
def test_bad_input_is_named(mistake, cause):
    with pytest.raises(InputError, match=cause):
        estimate(**{"trajectories": np.zeros((9, 3))} | mistake)
