"""Folders whose grid files leave gaps in the PMF's history."""

import shutil
from dataclasses import replace

import numpy as np
import pytest

import rta_online as rta
from rta_online import Membrane, Walker
from rta_online.output.report.methods import methods
from rta_online.simulator.files import Job, grid_texts
from tests.support.runs import look, only_run, run_on, simulate, watching

NS, FLAGS = 128, ("--target", 0.2, "--bounds", -15, 15)


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recorded")
    return folder, simulate(folder / "abf", NS, flush_ns=2)


@pytest.fixture
def bare(recorded, tmp_path):
    """The same run with its last grids alone."""
    others = shutil.ignore_patterns("*.hist.*", "*.BAK")
    return shutil.copytree(recorded[0], tmp_path / "run", ignore=others)


def history_in(folder):
    with watching(folder, folder.parent / "x.db", live=False) as monitor:
        (run,) = look(monitor).runs.values()
    return run.pooled.members[0].history


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new))


def test_the_last_grids_alone_give_what_the_recorded_history_does(recorded, bare):
    real, rebuilt = (only_run(folder, *FLAGS) for folder in (recorded[0], bare))
    assert [r["convergence"]["history_source"] for r in (real, rebuilt)] == ["files", "trajectory"]
    assert rebuilt["decision"]["stop"] and rebuilt["permeability"]["publishable"]
    for name in ("P_corrected", "P_corrected_low", "P_corrected_high"):
        assert rebuilt["permeability"][name] == pytest.approx(real["permeability"][name], rel=0.1)


def test_the_methods_say_that_the_history_was_rebuilt(recorded, bare):
    texts = [methods(rta.analyze(folder).runs[0]) for folder in (recorded[0], bare)]
    assert ["were rebuilt from later ABF grids" in text for text in texts] == [False, True]


def test_stored_snapshots_stay_and_only_the_gaps_between_them_are_filled(tmp_path):
    walkers, real = {"z": Walker(Membrane(), 0, timestep_fs=50, stride=8)}, {}
    for number in range(3):
        job = Job(tmp_path / f"run/job{number}", walkers, history=False)
        for _ in range(10):
            job.run(4)
            real[job.walkers["z"].time_ns] = job.walkers["z"].snapshot()
    history = history_in(tmp_path / "run")
    found = {round(snapshot.time_ns): snapshot for snapshot in history.snapshots[::-1]}
    assert {48, 56, 64, 96} <= history.rebuilt and not {40, 80, 120} & history.rebuilt
    for time_ns, most in ((40, 1e-9), (80, 1e-9), (48, 0.02), (64, 0.02), (96, 0.02)):
        assert np.std(found[time_ns].free_energy - real[time_ns].free_energy) < most


def test_a_growing_barrier_shows_in_the_rebuilt_history(tmp_path):
    job = simulate(tmp_path / "abf", 0, history=False)
    for flush in range(50):
        job.walkers["z"].model = Membrane(barrier=2.5 + 2 * flush / 50)
        run_on(job, 4, 4)
    run = only_run(tmp_path, *FLAGS)
    assert run["convergence"]["history_source"] == "trajectory" and not run["decision"]["stop"]
    assert "barrier_drifts" in run["convergence"]["codes"]


def test_nothing_is_rebuilt_from_before_missing_frames(bare):
    lines = (path := bare / "abf.colvars.traj").read_text().splitlines(keepends=True)
    path.write_text("".join(lines[: len(lines) // 4] + lines[len(lines) // 3 :]))
    assert NS / 3 <= min(history_in(bare).rebuilt) <= 0.4 * NS


def test_nothing_is_rebuilt_from_before_every_bin_had_its_full_samples(bare):
    edit(bare / "abf.colvars.in", "colvars z", "colvars z\n  fullSamples 2000")
    history = history_in(bare)
    assert history.rebuilt and min(one.counts.min() for one in history.snapshots) >= 2000


def in_the_bias(keywords):
    return lambda folder: edit(folder / "abf.colvars.in", "colvars z", f"colvars z\n  {keywords}")


def with_hills(folder):
    with (folder / "abf.colvars.in").open("a") as config:
        config.write("metadynamics {\n  colvars z\n  hillWeight 0.1\n}\n")


def without(*names):
    return lambda folder: [(folder / name).unlink() for name in names]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (with_hills, "not simply the one that ABF had collected"),
        (in_the_bias("maxForce 0.1"), "not simply the one that ABF had collected"),
        (in_the_bias("shared on"), "samples of other walkers"),
        (in_the_bias("fullSamples 100000"), "too few samples"),
        (without("abf.colvars.in"), "--vouch setup_unknown"),
        (without("abf.count", "abf.grad"), "only a .pmf"),
        (without("abf.conf"), "temperature is not known"),
    ],
)
def test_where_it_does_not_hold_it_is_not_used_and_the_cause_is_named(bare, change, cause):
    change(bare)
    verdict = only_run(bare, *FLAGS)["convergence"]
    assert verdict["history_source"] == "none" and not verdict["converged"]
    assert cause in verdict["reasons"][verdict["codes"].index("history_not_rebuilt")]


def test_the_user_can_vouch_for_a_missing_config(bare):
    (bare / "abf.colvars.in").unlink()
    assert only_run(bare, *FLAGS, "--vouch", "setup_unknown")["decision"]["stop"]


@pytest.mark.parametrize(("fluctuation", "source"), [(0.2, "trajectory"), (0.5, "none")])
def test_eabf_needs_a_stiff_spring(bare, fluctuation, source):
    extended = f"extendedLagrangian on\n  extendedFluctuation {fluctuation}\n  width"
    edit(bare / "abf.colvars.in", "width", extended)
    for plain, czar in (("count", "zcount"), ("grad", "czar.grad"), ("pmf", "czar.pmf")):
        shutil.copy(bare / f"abf.{plain}", bare / f"abf.{czar}")
    assert only_run(bare, *FLAGS)["convergence"]["history_source"] == source


def test_no_gap_is_filled_if_the_trajectory_does_not_lead_to_the_stored_pmf(tmp_path):
    first = simulate(tmp_path / "run/job1", 40, history=False, flush_ns=40)
    last = first.walkers["z"].snapshot()
    for part, text in grid_texts(replace(last, gradient=last.gradient + 0.05)).items():
        (tmp_path / f"run/job1.{part}").write_text(text)
    Job(tmp_path / "run/job2", first.walkers, history=False).run(40)
    history = history_in(tmp_path / "run")
    assert not history.rebuilt and "stored at 40 ns" in history.not_rebuilt.message


def test_a_sliver_of_a_range_is_refused_by_name(bare):
    verdict = only_run(bare, "--range", 21.9, 30)["convergence"]
    assert any("too narrow for a histogram" in reason for reason in verdict["reasons"])
