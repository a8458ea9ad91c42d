"""A simulation goes on through the changes that users make."""

import os
import time

import numpy as np
import pytest

import rta_online as rta
from tests.support.kits.at300 import (
    barrier,
    config,
    namd,
    put,
    snapshots,
    steps_of,
    traj,
    walk,
    write_grids,
)
from tests.support.kits.folders import EABF, abf_run, holds_the_truth, lacking, withheld
from tests.support.runs import command, look, watching

pytestmark = pytest.mark.fast

Z, FRAMES, ABF = walk(120_000, -12.4, 12.4), 40_000, "historyFreq 1000000"
GRIDS = snapshots(Z, -12, 12, 4000)


def job(folder, number, first_step=None, thinned=1, abf=ABF, name=None, z=Z):
    """The job of that number, from 0, in a run of three of 20 ns."""
    name, part = name or f"job{number}", z[number * FRAMES : (number + 1) * FRAMES + 1]
    steps = steps_of(part, number * FRAMES * 250 if first_step is None else first_step)
    put(folder / f"{name}.colvars.traj", traj(steps[::thinned], part[::thinned]))
    write_grids(f"{folder}/{name}", GRIDS[10 * number : 10 * number + 10], -12)
    put(folder / f"{name}.in", config(-12, 12, abf=abf))
    put(folder / f"{name}.conf", namd(name, f"{name}.in"))


def carried_over(folder, number, **how):
    job(folder, number, **{"first_step": 0, "abf": f"{ABF}\n inputPrefix job{number - 1}"} | how)


def only(*paths, **options):
    (run,) = rta.analyze(paths, target=0.2, **options).runs
    return run


def codes(run):
    return {warning.code for warning in run.warnings}


def should_stop(folder, tmp_path):
    return command("should-stop", folder, "--target", 0.2, "--db", tmp_path / "asked.db")[:2]


@pytest.mark.parametrize("coarse", [0, 1, 2])
def test_d_comes_from_the_jobs_whose_frames_serve(tmp_path, coarse):
    for number in range(3):
        job(tmp_path, number, thinned=20 if number == coarse else 1)
    run = only(tmp_path, start=4)
    assert run.decision.stop and holds_the_truth(run) and "coarse_frames_left_out" in codes(run)
    assert run.diffusivity.column("D_corrected").mean() == pytest.approx(0.5, rel=0.08)


def test_jobs_that_go_on_by_inputprefix_are_one_run_in_whatever_order_they_are_read(tmp_path):
    for number in range(3):
        job(tmp_path / "restarted", number)
    expected = only(tmp_path / "restarted")
    with watching(folder := tmp_path / "carried", tmp_path / "runs.db", target=0.2) as monitor:
        for number in (2, 1, 0):
            (carried_over if number else job)(folder, number)
            board = look(monitor)
        (watched,) = board.runs.values()
    for run in (only(folder), only(folder, db=tmp_path / "runs.db")):
        assert (run.frames, run.time_ns, run.decision.stop) == (120_001, 60, True)
        assert run.diffusivity.bins == expected.diffusivity.bins == watched.profile.bins
        assert pytest.approx(expected.permeability.P) == run.permeability.P


def test_a_restart_from_the_state_of_a_carried_over_job_goes_on_too(tmp_path):
    job(tmp_path, 0)
    carried_over(tmp_path, 1)
    job(tmp_path, 2, first_step=FRAMES * 250)
    assert only(tmp_path).frames == 120_001


def test_after_a_minimisation_the_ended_job_that_inputprefix_names_is_continued(tmp_path):
    job(tmp_path, 0)
    carried_over(tmp_path, 1, z=Z + 0.05)
    assert len(rta.analyze(tmp_path).runs) == 2
    log = "Info: TIMESTEP 2\nInfo: OUTPUT FILENAME job0\nTCL: Running for 10000000 steps\n"
    put(tmp_path / "job0.log", log + "WallClock: 1\n")
    assert only(tmp_path).time_ns == 40


def test_replicas_that_are_seeded_from_one_job_stay_apart(tmp_path):
    job(tmp_path, 0)
    other = np.append(Z[:FRAMES], walk(FRAMES, -12.4, 12.4, seed=5, z0=Z[FRAMES]))
    carried_over(tmp_path, 1)
    carried_over(tmp_path, 1, name="job2", z=other)
    assert [run.frames for run in rta.analyze(tmp_path).runs] == [FRAMES + 1] * 3


def test_jobs_that_lose_the_bias_are_named(tmp_path):
    for number in range(3):
        job(tmp_path, number)
        own = Z[number * FRAMES : (number + 1) * FRAMES + 1]
        write_grids(f"{tmp_path}/job{number}", snapshots(own, -12, 12, 4000, seed=number), -12)
    (said,) = (w.message for w in only(tmp_path).warnings if w.code == "bias_restarted")
    assert "job1.colvars.traj and job2.colvars.traj" in said and "colvarsInput" in said


def test_an_earlier_stage_in_another_folder_holds_nothing_back_once_it_has_ended(tmp_path):
    project, pulled = tmp_path / "project", np.linspace(12, -12, 500)
    abf_run(project / "abf")
    pull = "harmonic {\n colvars z\n centers 12\n targetCenters -12\n forceConstant 5\n}"
    put(project / "smd/colvars.in", config(-12, 12).split("abf {")[0] + pull)
    put(project / "smd/smd.conf", namd("smd"))
    put(trajectory := project / "smd/smd.colvars.traj", traj(steps_of(pulled), pulled))
    group = rta.analyze(project, combine=True, target=0.2).combined
    assert group.runs == ["abf-abf-z"] and group.decision.stop and holds_the_truth(group)
    assert should_stop(project, tmp_path)[0] == 2
    os.utime(trajectory, (time.time() - 86_400,) * 2)
    assert should_stop(project, tmp_path)[0] == 0
    code, said = should_stop(project / "smd", tmp_path)
    assert code == 2 and "steered" in said


def test_an_output_folder_that_links_to_scratch_has_the_settings_of_its_project(tmp_path):
    project, scratch = tmp_path / "home/user/popc", abf_run(tmp_path / "scratch/a/b/out")
    put(project / "abf.conf", namd("output/abf"))
    (scratch / "colvars.in").rename(project / "colvars.in")
    (scratch / "abf.conf").unlink()
    (project / "output").symlink_to(scratch)
    both = rta.analyze([project, scratch], target=0.2)
    assert holds_the_truth(both.runs[0]) and not both.warnings
    assert holds_the_truth(only(project / "output"))


def test_a_history_that_a_transfer_left_short_is_whole_after_the_next(tmp_path):
    part = abf_run(tmp_path / "run") / "abf.hist.pmf"
    whole = part.read_text()
    with watching(tmp_path / "run", tmp_path / "runs.db") as monitor:
        for text, is_named in ((whole[: len(whole) // 2], True), (whole, False)):
            part.write_text(text)
            (evaluation,) = look(monitor).runs.values()
            assert ("grids_unusable" in codes(evaluation.run)) == is_named


def test_a_wrap_is_no_crossing_although_no_period_is_declared(tmp_path):
    free = np.cumsum(np.random.default_rng(1).normal(0, 0.5**0.5, 160_001))
    run = only(abf_run(tmp_path, (free + 12) % 24 - 12))
    assert holds_the_truth(run) and "scale_dependent" not in codes(run)
    assert np.nanmax(np.abs(run.scale.D / 0.5 - 1)) < 0.15


def test_ends_that_the_walker_cannot_reach_are_named_with_the_range_that_works(tmp_path):
    run = only(abf_run(tmp_path, walk(80_000, -12, 12), ends=(-13, 13)))
    assert "z = -13 to -12 and 12 to 13 Å" in " ".join(w.message for w in run.pmf.warnings)
    assert "--range -12 12" in " ".join(run.decision.reasons)
    assert holds_the_truth(only(tmp_path, range=(-12, 12)))


def test_eabf_with_the_ui_estimator_takes_f_from_its_grids(tmp_path):
    z = walk(80_000, -12.4, 12.4)
    abf_run(tmp_path, z, pmf=lambda z: 0.8 * barrier(z))
    put(
        tmp_path / "colvars.in",
        config(-12, 12, EABF, f"{ABF}\n UIestimator on\n CZARestimator off"),
    )
    assert withheld(only(tmp_path)) == lacking("czar_missing", "FP")
    write_grids(f"{tmp_path}/abf.UI", snapshots(z, -12, 12, 4000), -12, history=False)
    assert holds_the_truth(run := only(tmp_path)) and "umbrella_integration" in codes(run)
