"""One verdict for molecules that sample the same system."""

import numpy as np
import pytest

import rta_online as rta
from rta_online import Membrane, Walker
from rta_online.convergence.together import pooled_snapshots
from rta_online.output.report.methods import methods
from tests.support.runs import analyze, run_on, simulate
from tests.validation.model_run import ModelGroup, ModelRun

SOLUTES = [f"z{number}" for number in range(10)]


def solutes(count=10, **options):
    walkers = (Walker(Membrane(), seed, timestep_fs=50, stride=4) for seed in range(count))
    return ModelGroup([ModelRun(w, f"z{n}") for n, w in enumerate(walkers)], **options)


def advance(runs, ns):
    for run in runs:
        for _ in range(ns):
            run.advance(1)


def codes_of_members(report):
    return {member.id: member.codes for member in report.decision.members}


def test_samples_are_summed_and_a_late_first_snapshot_counts_as_old():
    grid = Walker(Membrane(), 0, lower=0, upper=0.1).grid

    def history(*rows):
        return [rta.Snapshot(t, grid, np.array([g]), np.array([n])) for t, g, n in rows]

    summed = pooled_snapshots(
        [history((1, 1.0, 10), (2, 2.0, 20), (3, 2.0, 30)), history((2, 5.0, 10), (3, 4.0, 30))]
    )
    assert [(s.time_ns, *s.gradient, *s.counts) for s in summed] == [
        (1, 3, 20),
        (2, 3, 30),
        (3, 3, 60),
    ]


@pytest.mark.parametrize("history", [True, False])
def test_ten_solutes_stop_together_before_one_could_alone(tmp_path, history):
    simulate(tmp_path / "abf", 32, flush_ns=1, history=history, colvars=SOLUTES)
    found = rta.analyze(tmp_path, combine=True, bounds=(-15, 15), target=0.15)
    group = found.combined
    assert not any(run.decision.stop for run in found.runs)
    assert group.decision.stop and group.permeability.publishable
    assert group.convergence.history_source == ("files" if history else "trajectory")
    assert group.permeability.P_corrected == pytest.approx(
        Membrane().permeability(-15, 15), rel=0.2
    )
    assert "For 10 simulations that sampled the same range" in methods(group)


def test_a_drift_that_most_solutes_hide_is_seen_in_all_of_them():
    group = solutes(target=0.2)
    for now in range(64):
        for run in group.runs:
            run.walker.model = Membrane(barrier=2.5 + 0.8 * now / 64)
            run.advance(1)
    alone = [run.report().convergence.barrier_trend.passed for run in group.runs]
    report = group.report()
    assert sum(alone) > 5 and not report.decision.stop
    assert report.convergence.codes.count("barrier_drifts") == 1
    assert any(reason.startswith("10 runs: ") for reason in report.convergence.reasons)


def test_a_stuck_member_is_named_and_holds_the_group():
    group = solutes(target=0.2)
    advance(group.runs, 16)
    group.runs[3].walker.walls = (-22.0, -10.0)
    advance(group.runs, 32)
    report = group.report()
    assert [run for run, codes in codes_of_members(report).items() if "member_stuck" in codes] == [
        "z3"
    ]
    assert not report.decision.stop and not report.convergence.converged
    assert report.decision.reasons[1].startswith("z3: This member seems to be stuck")


def test_a_member_counts_from_when_its_own_bias_is_flat():
    group = solutes(target=0.2)
    late = group.runs[0]
    # Its first samples come from another landscape, and its bias is slow to forget them.
    late.walker.model = Membrane(barrier=-2.0, barrier_width=2.0)
    advance(group.runs, 3)
    late.walker.model, said = Membrane(), set()
    for _ in range(20):
        advance(group.runs, 4)
        said.update(codes_of_members(report := group.report())["z0"])
    starts = [member.convergence.start_ns for member in report.pooled.members]
    assert "bias_not_flat" in said and report.decision.stop
    assert starts[0] > 2 * max(starts[1:])


def test_a_replica_that_has_only_begun_waits_and_holds_no_other_back():
    group = solutes(4, target=0.2)
    advance(group.runs[1:], 64)
    advance(group.runs[:1], 2)
    assert [member.stop for member in group.report().decision.members] == [False, True, True, True]


def test_runs_in_one_trajectory_stop_together_but_the_ready_one_may_be_published(tmp_path):
    job = simulate(tmp_path / "run/abf", 0, colvars=("ready", "slow"), lower=-8.0, upper=8.0)
    job.walkers["slow"].model = Membrane(bulk_D=0.02)
    run_on(job, 48, 2)
    (tmp_path / "groups.toml").write_text('[groups.fast]\nruns = ["*-ready"]\n')
    flags = tmp_path / "run", "--target", 0.2
    found = analyze(*flags, "--config", tmp_path / "groups.toml")
    (ready, slow), (group,) = found["runs"], found["groups"]
    assert not slow["decision"]["stop"] and ready["state"] == group["state"] == "accumulating"
    for decision in (ready["decision"], group["decision"], *group["decision"]["members"]):
        assert not decision["stop"] and decision["codes"][-1] == "same_process"
        assert slow["id"] in decision["reasons"][-1]
    assert ready["diffusivity"]["publishable"]
    assert analyze(*flags, "--colvar", "ready")["runs"][0]["decision"]["stop"]


def test_a_member_that_has_lost_its_own_verdict_is_not_covered_by_the_others():
    group = solutes(4, target=0.2)
    advance(group.runs, 52)
    group.runs[0].walker.model = Membrane(barrier=5.5)
    advance(group.runs[:1], 20)
    advance(group.runs[1:], 140)
    assert "verdict_withdrawn" in group.runs[0].report().convergence.codes
    report = group.report()
    assert "verdict_withdrawn" in codes_of_members(report)["z0"]
    assert not report.decision.stop and not report.convergence.converged


def test_a_given_start_does_not_excuse_a_bias_that_was_not_flat():
    walkers = [Walker(Membrane(), seed, timestep_fs=50, stride=4) for seed in range(6)]
    group = ModelGroup(
        [ModelRun(w, f"z{n}", start=16.0) for n, w in enumerate(walkers)], target=0.2
    )
    walkers[0].model = Membrane(barrier=-2.0, barrier_width=2.0)
    advance(group.runs, 3)
    walkers[0].model = Membrane()
    advance(group.runs, 45)
    report = group.report()
    assert "uneven_histogram" in codes_of_members(report)["z0"] and not report.decision.stop
    assert [one.shares_its_verdict for one in report.pooled.members] == [False] + [True] * 5


def test_a_member_with_few_snapshots_still_counts_in_p_and_in_its_scatter():
    walkers = [
        Walker(Membrane(barrier=barrier), seed, timestep_fs=50, stride=4)
        for seed, barrier in enumerate((3.5, 2.5, 2.5))
    ]
    runs = [ModelRun(w, f"z{n}", start=40.0) for n, w in enumerate(walkers)]
    for _ in range(8):
        runs[0].advance(8)
    advance(runs[1:], 64)
    assert runs[0].report().pooled.permeability().P_low is None
    result = ModelGroup(runs, bounds=(-15.0, 15.0)).report().pooled.permeability()
    truth = Membrane(barrier=8.5 / 3).permeability(-15, 15)
    assert "replicas_scatter" in result.codes
    assert result.P_corrected_low < truth < result.P_corrected_high
