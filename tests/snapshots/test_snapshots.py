"""PMF snapshots: live, from history, half written, and on the run's clock."""

import os
import shutil
import sqlite3
from contextlib import closing
from copy import deepcopy
from dataclasses import replace

import numpy as np
import pytest

from rta_online import Criteria, Membrane, Walker, judge_convergence, read_snapshots
from rta_online.colvars.grids import Grid
from rta_online.convergence.snapshots import Snapshot
from rta_online.simulator.files import Job, grid_texts
from rta_online.snapshots.trajectory_check import TrajectoryCheck
from tests.support.runs import (
    codes,
    look,
    only_run,
    rewrite_grids,
    run_on,
    simulate,
    warning,
    watching,
)
from tests.validation.counts_against_frames import errors

pytestmark = pytest.mark.fast


def report_of(monitor):
    (report,) = look(monitor).runs.values()
    return report


def times(report):
    return [round(snapshot.time_ns, 1) for snapshot in report.pooled.members[0].history.snapshots]


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    simulate(folder / "abf", 96, flush_ns=2)
    run = only_run(folder)
    assert run["convergence"]["converged"]
    return folder, run


@pytest.mark.parametrize("pmf_alone", [False, True])
def test_watching_live_without_history_gives_the_verdict_of_the_history(
    tmp_path, finished, pmf_alone
):
    job = simulate(tmp_path / "run/abf", 0, history=False)
    with watching(tmp_path / "run", tmp_path / "x.db") as monitor:
        for _ in range(96):
            job.run(1)
            for path in [*tmp_path.glob("run/*.count*"), *tmp_path.glob("run/*.grad*")] * pmf_alone:
                path.unlink()
            report = report_of(monitor)
    expected = finished[1]["convergence"]
    assert report.convergence.converged
    assert times(report)[-6:] == [64, 72, 80, 88, 95, 96]
    if not pmf_alone:
        assert report.convergence.start_ns == expected["start_ns"]
        assert report.convergence.stationarity.value == pytest.approx(
            expected["stationarity"]["value"]
        )


def test_a_history_of_pmfs_alone_is_spread_over_the_job(tmp_path, finished):
    shutil.copytree(
        finished[0], tmp_path / "run", ignore=shutil.ignore_patterns("*.count*", "*.grad*")
    )
    with watching(tmp_path / "run", tmp_path / "x.db") as monitor:
        report = report_of(monitor)
    assert report.convergence.converged and times(report)[:3] == [2, 4, 6]


@pytest.mark.parametrize(
    "fault", ["missing", "empty", "cut", "old .pmf", "old .grad and .pmf", "old .count"]
)
def test_a_half_written_set_is_retried_and_never_stored(tmp_path, fault):
    folder = tmp_path / "run"
    job = simulate(folder / "abf", 12, history=False, flush_ns=4)
    with watching(folder, tmp_path / "x.db") as monitor:
        assert times(report_of(monitor)) == [8, 12]
        job.run(4)
        whole = {
            path: path.read_bytes()
            for path in folder.iterdir()
            if path.suffix in (".count", ".grad", ".pmf")
        }
        grad = folder / "abf.grad"
        if fault == "missing":
            grad.unlink()
        elif fault in ("empty", "cut"):
            grad.write_bytes(whole[grad][:-6] * (fault == "cut"))
        for path in (path for path in whole if path.suffix in fault):
            path.with_name(f"{path.name}.BAK").replace(path)
        assert times(report_of(monitor)) == [8, 12]
        for path, content in whole.items():
            path.write_bytes(content)
        report = report_of(monitor)
    assert times(report) == [8, 12, 16]
    stored = report.pooled.members[0].history.snapshots[-1]
    np.testing.assert_allclose(stored.gradient, job.walkers["z"].snapshot().gradient, rtol=1e-13)


def test_a_set_that_stays_broken_is_a_warning_and_its_backup_serves(tmp_path):
    simulate(tmp_path / "abf", 12, history=False, flush_ns=4)
    (tmp_path / "abf.pmf").write_text("# 1\n")
    run = only_run(tmp_path)
    assert "abf.pmf" in warning(run, "grids_unusable")
    assert run["convergence"]["symmetry"] is not None


def test_history_cut_mid_frame_is_read_once_it_is_whole(tmp_path):
    folder = tmp_path / "run"
    simulate(folder / "abf", 4)
    for path in [*folder.glob("abf.[cgp][orm][uaf]*")]:
        path.unlink()
    whole = (folder / "abf.hist.grad").read_bytes()
    (folder / "abf.hist.grad").write_bytes(whole[: len(whole) * 3 // 4 - 9])
    with watching(folder, tmp_path / "x.db") as monitor:
        assert times(report_of(monitor)) == [1, 2]
        (folder / "abf.hist.grad").write_bytes(whole)
        assert times(report_of(monitor)) == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("ascii", "\r")]
)
def test_history_saved_by_an_editor_gives_the_same_verdict(tmp_path, finished, encoding, newline):
    shutil.copytree(finished[0], tmp_path / "run")
    for path in tmp_path.glob("run/*.hist.*"):
        path.write_text(path.read_text(), encoding=encoding, newline=newline)
    assert only_run(tmp_path / "run")["convergence"] == finished[1]["convergence"]


def test_grids_ahead_of_the_trajectory_wait_for_it(tmp_path, finished):
    shutil.copytree(finished[0], tmp_path / "run")
    path = tmp_path / "run/abf.colvars.traj"
    whole = path.read_bytes()
    path.write_bytes(whole[: len(whole) // 8])
    with watching(tmp_path / "run", tmp_path / "x.db") as monitor:
        early = report_of(monitor)
        assert times(early)[-1] == 12 and not early.convergence.converged
        path.write_bytes(whole)
        assert report_of(monitor).convergence.start_ns == finished[1]["convergence"]["start_ns"]


def test_the_counts_of_four_shared_walkers_do_not_speed_up_the_clock(tmp_path, finished):
    shutil.copytree(finished[0], tmp_path / "run", ignore=shutil.ignore_patterns("*.in"))
    rewrite_grids(tmp_path / "run", lambda snapshot: replace(snapshot, counts=4 * snapshot.counts))
    assert (
        only_run(tmp_path / "run")["convergence"]["start_ns"]
        == finished[1]["convergence"]["start_ns"]
    )


def test_one_absurd_count_moves_nothing(tmp_path, finished):
    shutil.copytree(finished[0], tmp_path / "run")
    spike = np.where(np.arange(440) == 300, 4e12, 0)
    rewrite_grids(
        tmp_path / "run", lambda s: replace(s, counts=s.counts + spike * (s.counts.sum() > 1e6))
    )
    run = only_run(tmp_path / "run")
    assert run["convergence"]["start_ns"] == finished[1]["convergence"]["start_ns"]
    assert "z = 8.05" in warning(run, "absurd_count")


def test_a_bias_that_began_late_on_the_clock(tmp_path, finished):
    walker = Walker(Membrane(), 0, timestep_fs=50, stride=8)
    walker.step = 20_000_000
    run_on(Job(tmp_path / "abf", {"z": walker}), 96, 2)
    late, early = only_run(tmp_path), finished[1]
    assert late["convergence"]["start_ns"] == 1000 + early["convergence"]["start_ns"]
    for name in ("P", "P_low"):
        assert late["permeability"][name] == pytest.approx(early["permeability"][name], rel=0.02)


def test_a_run_with_its_last_pmf_alone_says_what_can_be_judged(tmp_path, finished):
    others = shutil.ignore_patterns("*.hist.*", "*.count*", "*.grad*")
    shutil.copytree(finished[0], tmp_path / "run", ignore=others)
    run = only_run(tmp_path / "run")
    verdict = run["convergence"]
    assert (verdict["converged"], verdict["stationary"], verdict["symmetric"]) == (
        False,
        None,
        True,
    )
    assert verdict["flatness"]["passed"] and "--start 48" in verdict["reasons"][-1]
    assert run["diffusivity"]["provisional"] and not run["decision"]["stop"]


def test_earlier_jobs_grids_are_history_enough(tmp_path):
    job = simulate(tmp_path / "job1", 40, history=False, flush_ns=4)
    for number in (2, 3, 4):
        run_on(Job(tmp_path / f"job{number}", job.walkers, history=False), 40, 4)
    for config in tmp_path.glob("*.colvars.in"):  # without it, nothing is rebuilt
        config.unlink()
    verdict = only_run(tmp_path)["convergence"]
    assert verdict["start_ns"] in (36, 40, 80) and verdict["history_source"] == "files"


def test_earlier_jobs_are_tested_against_the_frames_again_only_if_those_change(
    tmp_path, monkeypatch
):
    tested_ns, misfit = [], TrajectoryCheck.misfit

    def noting(self, entry, counts, first_step, last_step):
        tested_ns.append(round(last_step * 50e-6))
        return misfit(self, entry, counts, first_step, last_step)

    def tested_by(monitor):
        tested_ns.clear()
        report_of(monitor)
        return set(tested_ns)

    monkeypatch.setattr(TrajectoryCheck, "misfit", noting)
    job = simulate(tmp_path / "run/job1", 8)
    for number in (2, 3):
        run_on(job := Job(tmp_path / f"run/job{number}", job.walkers), 4)
    rewound = deepcopy(job.walkers)
    rewound["z"]._rng = np.random.default_rng(1)
    run_on(job, 2)
    with watching(tmp_path / "run", tmp_path / "x.db") as monitor:
        assert tested_by(monitor) > {8, 12}
        job.run(1)
        assert min(tested_by(monitor)) > 12
        Job(tmp_path / "run/job4", rewound).run(4)
        assert tested_by(monitor) > {8, 12}


def test_no_stop_on_a_pmf_that_is_no_longer_written(tmp_path):
    job = simulate(tmp_path / "run/abf", 96, flush_ns=4)
    grids = {
        path: path.read_bytes() for path in tmp_path.glob("run/*") if ".colvars." not in path.name
    }
    run_on(job, 64, 64)
    for path, content in grids.items():
        path.write_bytes(content)
        os.utime(path, (1e9, 1e9))
    run = only_run(tmp_path / "run", "--target", 0.5)
    assert "pmf_outdated" in codes(run) and not run["decision"]["stop"]


def stored_snapshots(db):
    with closing(sqlite3.connect(db)) as connection:
        return connection.execute("SELECT * FROM snapshots").fetchall()


def test_an_evaluation_under_a_wrong_timestep_loses_nothing(tmp_path):
    simulate(tmp_path / "run/abf", 96, seed=1)
    arguments = (tmp_path / "run", "--db", tmp_path / "x.db")
    assert only_run(*arguments, "--timestep", 2)["time_ns"] == pytest.approx(96 * 2 / 50)
    stored = stored_snapshots(tmp_path / "x.db")
    verdict = only_run(*arguments)["convergence"]
    assert len(stored) == 96 and stored_snapshots(tmp_path / "x.db") == stored
    direct = judge_convergence(read_snapshots(tmp_path / "run/abf.hist", 1.0), Criteria(310))
    assert verdict["start_ns"] == direct.start_ns == 28
    assert verdict == only_run(tmp_path / "run")["convergence"]


def test_grids_that_are_rewritten_very_often_are_kept_to_a_bounded_number(tmp_path):
    job = simulate(tmp_path / "run/abf", 96, flush_ns=48, history=False)
    with watching(tmp_path / "run", tmp_path / "x.db") as monitor:
        for _ in range(30):
            job.run(0.02)
            report = report_of(monitor)
    newest = report.pooled.members[0].history.snapshots[-1]
    np.testing.assert_allclose(newest.gradient, job.walkers["z"].snapshot().gradient, rtol=1e-13)
    # 0.6 ns are 3.2 times the 0.2% of the run that is resolved; the last two are always kept.
    assert 3 <= len(stored_snapshots(tmp_path / "x.db")) - 2 <= 7


def test_a_long_history_is_read_over_several_turns(tmp_path, finished, monkeypatch):
    monkeypatch.setattr("rta_online.snapshots.stem_reader._FRAMES_PER_TURN", 7)
    assert only_run(finished[0])["convergence"] == finished[1]["convergence"]


def test_counts_are_told_from_another_runs_but_never_from_the_own():
    refused, accepted = errors(range(20), strides=[4], run_ns=5)
    assert refused == accepted == {4: 0}


@pytest.mark.parametrize("first", [0, 1])
def test_read_snapshots_gives_no_date_to_a_frame_from_step_0_or_to_a_repeat(tmp_path, first):
    grid = Grid(0.0, 1.0, 2)
    frames = [Snapshot(1, grid, np.zeros(2), np.array([n, 0.0])) for n in (first, 50, 51, 100)]
    for part in ("count", "grad"):
        text = "\n".join(grid_texts(frame)[part] for frame in frames)
        (tmp_path / f"abf.hist.{part}").write_text(text)
    read = read_snapshots(tmp_path / "abf.hist", 2.0)
    assert [(one.time_ns, one.counts.sum()) for one in read] == [(2, 50), (4, 100)]
