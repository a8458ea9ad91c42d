"""The convergence verdict on simulated ABF runs, and on PMFs made by hand."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import rta_online as rta
from rta_online.convergence.checkpoints import worth_keeping
from rta_online.convergence.snapshots import increment, mend_absurd_counts
from rta_online.convergence.verdict import Judge

pytestmark = pytest.mark.fast

CRITERIA = rta.Criteria(310.0)
GRID = rta.Grid(-22.0, 0.1, 440)


def history(change=lambda walker: None, ns=200, seed=0, every=1.0):
    walker, snapshots = rta.Walker(rta.Membrane(), seed, timestep_fs=50, stride=1000), []
    while walker.time_ns < ns:
        change(walker)
        walker.advance(every)
        snapshots.append(walker.snapshot())
    return snapshots


@cache
def healthy():
    return history(every=0.5)


def model_from(ns, **changes):
    def change(walker):
        if walker.time_ns >= ns:
            walker.model = rta.Membrane(**changes)

    return change


def test_the_increment_is_the_mean_of_the_new_samples():
    grid = rta.Grid(0.0, 1.0, 2)
    earlier = rta.Snapshot(1.0, grid, np.array([1.0, 5.0]), np.array([10.0, 4.0]))
    later = rta.Snapshot(2.0, grid, np.array([2.0, 5.0]), np.array([40.0, 4.0]))
    new = increment(earlier, later)
    assert new.gradient.tolist() == [70 / 30, 5.0]
    assert new.counts.tolist() == [30, 0]
    by_time = increment(replace(earlier, counts=None), replace(later, counts=None))
    assert by_time.gradient.tolist() == [3.0, 5.0]
    assert by_time.counts.tolist() == [1, 0]


def test_a_healthy_run_converges_with_its_bias_near_the_truth():
    verdict = rta.judge_convergence(healthy(), CRITERIA)
    assert (verdict.converged, verdict.stationary, verdict.symmetric, verdict.reasons) == (
        True,
        True,
        True,
        [],
    )
    at_start = next(s for s in healthy() if s.time_ns == verdict.start_ns)
    assert np.std(at_start.free_energy - rta.Membrane().free_energy(GRID.edges)) / 0.616 < 0.5


@pytest.mark.parametrize("every", [2, 4])
def test_the_verdict_does_not_depend_on_the_cadence(every):
    dense, sparse = (rta.judge_convergence(healthy()[n - 1 :: n], CRITERIA) for n in (1, every))
    assert (sparse.start_ns, sparse.stationarity, sparse.symmetry) == (
        dense.start_ns,
        dense.stationarity,
        dense.symmetry,
    )


def test_thinning_changes_no_verdict_on_the_way():
    kept = []
    for count, snapshot in enumerate(healthy(), start=1):
        kept.append(snapshot)
        kept = [kept[index] for index in worth_keeping([s.time_ns for s in kept])]
        if count % 37 == 0:
            assert rta.judge_convergence(kept, CRITERIA) == rta.judge_convergence(
                healthy()[:count], CRITERIA
            )
    assert len(kept) < 60


def test_a_pmf_alone_is_enough():
    assert rta.judge_convergence([replace(s, counts=None) for s in healthy()], CRITERIA).converged


def test_a_jump_withdraws_the_verdict_and_names_its_place():
    snapshots = history(model_from(140, barrier=5.5))
    assert rta.judge_convergence(snapshots[:140], CRITERIA).converged
    verdict = rta.judge_convergence(snapshots, CRITERIA)
    assert (verdict.converged, verdict.start_ns) == (False, None)
    assert verdict.codes[-1] == "verdict_withdrawn"
    withdrawn = next(c for c in verdict.history if c.time_ns > 140 and c.start_ns is None)
    assert withdrawn.time_ns <= 160
    # The higher barrier keeps the walker from the top, which lies at z = 0.
    assert verdict.coverage.value < 0.1
    assert -8 < verdict.coverage.worst_region[0] < 0 < verdict.coverage.worst_region[1] < 8


def test_a_tilt_fails_only_the_symmetry_and_a_manual_start_does_not_hide_that():
    snapshots = history(model_from(0, tilt=2.5))
    verdict = rta.judge_convergence(snapshots, CRITERIA)
    assert (verdict.converged, verdict.symmetric) == (False, False)
    assert verdict.symmetry.value == pytest.approx(2.5 / 0.616 / np.sqrt(12), abs=0.3)
    without = rta.judge_convergence(snapshots, replace(CRITERIA, symmetry=False))
    assert (without.converged, without.symmetric) == (True, None)
    manual = rta.judge_convergence(snapshots, CRITERIA, start_ns=30)
    assert (manual.converged, manual.start_ns, manual.start_source, manual.symmetric) == (
        False,
        30,
        "user",
        False,
    )


@pytest.mark.parametrize("with_counts", [True, False])
@pytest.mark.parametrize("from_ns", [0, 100])
def test_a_walker_shut_out_of_a_part_is_not_converged(from_ns, with_counts):
    def block(walker):
        walker.walls = (-22.0, 22.0 if walker.time_ns < from_ns else 10.0)

    snapshots = [s if with_counts else replace(s, counts=None) for s in history(block)]
    verdict = rta.judge_convergence(snapshots, CRITERIA)
    assert not verdict.converged and not verdict.coverage.passed
    assert 10 < verdict.coverage.worst_region[0] < 13 and verdict.coverage.worst_region[1] > 21
    assert "not_covered" in verdict.codes
    narrowed = rta.judge_convergence(snapshots, replace(CRITERIA, z_range=(-22, 9), symmetry=False))
    assert narrowed.converged


def test_flat_unsampled_and_unchanging_grids_are_not_converged():
    empty = rta.Snapshot(1.0, GRID, np.zeros(440), np.zeros(440))
    for snapshot in (empty, healthy()[-1], replace(healthy()[-1], counts=None)):
        frozen = [replace(snapshot, time_ns=float(ns)) for ns in range(1, 100)]
        assert not rta.judge_convergence(frozen, CRITERIA).converged


def test_a_local_defect_is_not_diluted_by_a_wide_range():
    grid = rta.Grid(-100.0, 0.1, 2000)
    bump = np.gradient(1.5 * np.exp(-((grid.centres - 40) ** 2) / 4), 0.1)
    snapshots = [
        rta.Snapshot(ns, grid, bump * (ns > 32) * (ns - 32) / ns, np.full(2000, 1e4 * ns))
        for ns in np.arange(1.0, 65)
    ]
    check = rta.judge_convergence(snapshots, replace(CRITERIA, symmetry=False)).stationarity
    assert not check.passed and check.worst_region[0] < 40 < check.worst_region[1]


def test_without_history_stationarity_is_unknown_and_the_way_forward_is_named():
    verdict = rta.judge_convergence(healthy()[-2:], CRITERIA)
    assert (verdict.converged, verdict.stationary, verdict.symmetric) == (False, None, True)
    assert "historyFreq" in verdict.reasons[0] and "--start" in verdict.reasons[0]
    advised = Judge(CRITERIA).judge(healthy()[-2:], history_freq_set=True)
    assert advised.codes == ["no_history"] and "set historyFreq" not in advised.reasons[0]
    assert rta.judge_convergence(healthy()[-2:], CRITERIA, start_ns=50).converged


def test_production_waits_for_the_settings_to_settle():
    judge = Judge(CRITERIA)
    assert judge.judge(healthy()).start_ns < 60
    assert judge.judge(healthy()[:200], earliest_start_ns=60).codes == ["settled_late"]
    assert judge.judge(healthy(), earliest_start_ns=60).start_ns == 64
    early, mended = (judge.judge(healthy(), ns, earliest_start_ns=60) for ns in (30, 60))
    assert (early.converged, early.codes) == (False, ["start_set", "settled_late"])
    assert "--start 60 " in early.reasons[1] and mended.converged


def test_an_absurd_count_gives_way_to_its_neighbours():
    counts, gradient, bins = mend_absurd_counts(
        np.array([90.0, 100, 4e9, 120]), np.array([1.0, 2, 0, 4])
    )
    assert (counts.tolist(), gradient.tolist(), bins) == ([90, 100, 110, 120], [1, 2, 3, 4], [2])


def test_each_reason_of_a_young_run_gives_way_as_it_runs_on():
    assert rta.judge_convergence([], CRITERIA).codes == ["no_pmf"]
    assert rta.judge_convergence([], CRITERIA, start_ns=0).converged
    judge = Judge(CRITERIA)
    verdicts = [judge.judge(healthy()[:count]) for count in range(1, 200)]
    assert all(len(verdict.codes) == len(verdict.reasons) for verdict in verdicts)
    seen = {code for verdict in verdicts for code in verdict.codes}
    assert seen >= {"not_covered", "not_stationary", "too_noisy", "awaiting_checkpoint"}
    assert verdicts[-1].codes == []


def test_a_judge_notices_that_the_newest_snapshot_was_replaced():
    judge, snapshots = Judge(CRITERIA), healthy()[:301]
    assert judge.judge(snapshots).converged
    tilted = replace(snapshots[-1], gradient=snapshots[-1].gradient + 0.1)
    assert judge.judge([*snapshots[:-1], tilted]).symmetric is False
