"""Which files continue which."""

import os
import shutil
from copy import deepcopy

import numpy as np
import pytest

from rta_online.simulator.files import Job
from rta_online.simulator.model import Membrane
from rta_online.simulator.walker import Walker
from tests.support.reference import assert_matches_reference
from tests.support.runs import (
    analyze,
    codes,
    look,
    only_run,
    run_on,
    simulate,
    trajectory_text,
    wander,
    warning,
    watching,
    write_trajectory,
)

pytestmark = pytest.mark.fast

FLAGS = ("--timestep", 2, "--start", 0, "--range", -8, 8)
STEPS = np.arange(3001) * 100
Z = wander(1, 3001)


def write(folder, name, first, last, z=Z):
    return write_trajectory(
        folder / f"{name}.colvars.traj", STEPS[first : last + 1], z[first : last + 1]
    )


def branch(seed, frame):
    return np.append(Z[:frame], wander(seed, 3001 - frame, z0=Z[frame]))


def assert_run(run, frames=slice(None), z=Z, breaks=()):
    assert run["frames"] == STEPS[frames].size
    assert_matches_reference(run["diffusivity"]["bins"], STEPS[frames], z[frames], 0.002, 0, breaks)


@pytest.mark.parametrize(
    "names",
    [
        ("job9", "job10", "job11"),
        ("zeta", "alpha", "mu"),
        ("win01/01/win01.01", "win01/02/win01.02", "win01/03/win01.03"),
        ("first/out/abf", "then/abf", "a/b/c/d"),
        ("md", "md.part0002", "md.part0003"),
    ],
)
def test_jobs_are_joined_by_content_whatever_their_names(tmp_path, names):
    for name, first in reversed(list(zip(names, (0, 1000, 2000), strict=True))):
        write(tmp_path, name, first, first + 1000)
    run = only_run(tmp_path, *FLAGS, "--units", "real")
    assert_run(run)
    assert run["files"] == [str(tmp_path / f"{name}.colvars.traj") for name in names]
    assert not codes(run) & {"gap", "jump", "rewound"}


def test_a_repeated_step_counts_once_and_the_newer_value_wins(tmp_path):
    old, new = Z.copy(), Z.copy()
    old[1000], new[1000] = 3.75 - 1e-7, 3.75 + 1e-7
    (
        write(tmp_path / "apart", "job1", 0, 1000, old),
        write(tmp_path / "apart", "job2", 1000, 3000, new),
    )
    joined = tmp_path / "all.colvars.traj"
    joined.write_bytes(
        b"".join(path.read_bytes() for path in sorted((tmp_path / "apart").iterdir()))
    )
    for path in (tmp_path / "apart", joined, tmp_path):
        assert_run(only_run(path, *FLAGS), z=new)


@pytest.mark.parametrize(
    "names",
    [("job1", "job2", "job3"), ("02/w.02", "03/w.03", "03-RS01/w.03-RS01"), ("a", "b", "retry")],
)
@pytest.mark.parametrize("restart", [1000, 1200, 500, 1203])
def test_a_restart_from_an_earlier_checkpoint_discards_the_abandoned_frames(
    tmp_path, names, restart
):
    survivor = branch(2, restart)
    write(tmp_path, names[0], 0, 1000)
    os.utime(write(tmp_path, names[1], 1000, 1800), (1e9, 1e9))
    os.utime(tmp_path / f"{names[0]}.colvars.traj", (1e9 - 9, 1e9 - 9))
    write(tmp_path, names[2], restart, 3000, survivor)
    run = only_run(tmp_path, *FLAGS)
    assert_run(run, z=survivor)
    assert "rewound" in codes(run)


def test_a_crash_and_its_restart_joined_with_cat(tmp_path):
    survivor = branch(2, 1000)
    text = trajectory_text(STEPS[:1500], Z[:1500])[:-9] + trajectory_text(
        STEPS[1000:], survivor[1000:]
    )
    (tmp_path / "all.colvars.traj").write_text(text)
    assert_run(only_run(tmp_path, *FLAGS), z=survivor)


@pytest.mark.parametrize("jobs", [3, 12, 30])
def test_jobs_joined_with_cat_in_the_shells_order(tmp_path, jobs):
    size = 3000 // jobs
    parts = (slice(size * (n - 1), size * n + 1) for n in sorted(range(1, jobs + 1), key=str))
    text = "".join(trajectory_text(STEPS[part], Z[part]) for part in parts)
    (tmp_path / "all.colvars.traj").write_text(text)
    run = only_run(tmp_path, *FLAGS)
    assert_run(run)
    assert not codes(run) & {"gap", "jump", "rewound"}


@pytest.mark.parametrize("name", ["a", "prod", "analysis/abf", "elsewhere/thin"])
@pytest.mark.parametrize(
    ("frames", "decimals"), [(np.s_[:], 6), (np.s_[:], 3), (np.s_[::10], 14), (np.s_[709::10], 4)]
)
def test_a_rounded_or_thinned_copy_adds_nothing(tmp_path, name, frames, decimals):
    write(tmp_path, "abf", 0, 3000)
    write_trajectory(tmp_path / f"{name}.colvars.traj", STEPS[frames], Z[frames].round(decimals))
    assert_run(only_run(tmp_path, *FLAGS))


def test_stale_copies_add_nothing(tmp_path):
    write(tmp_path, "job1", 0, 2000), write(tmp_path, "job2", 2000, 3000)
    write(tmp_path / "1.0ns", "job1", 0, 700), write(tmp_path / "archive_x", "job1", 0, 2000)
    write(tmp_path / "archive_x", "job2", 2000, 2001), write(tmp_path, "excerpt", 333, 999)
    run = only_run(tmp_path, *FLAGS)
    assert_run(run)
    assert run["files"] == [str(tmp_path / f"job{n}.colvars.traj") for n in (1, 2)]


@pytest.mark.parametrize("copy", [shutil.copy, shutil.copy2])
def test_the_original_is_the_run_wherever_its_copy_comes_in_the_alphabet(tmp_path, copy):
    original = write(tmp_path / "popc", "abf", 0, 3000)
    os.utime(original, (1e9, 1e9))
    twin = tmp_path / "dppc" / original.name
    twin.parent.mkdir()
    while not twin.exists() or twin.stat().st_ctime_ns == original.stat().st_ctime_ns:
        copy(original, twin)  # the clock of a filesystem is coarse
    run = only_run(tmp_path, *FLAGS)
    assert (run["id"], run["files"]) == ("popc-abf-z", [str(original)])


def test_a_gap_ends_the_open_visits_and_warns(tmp_path):
    write(tmp_path, "job1", 0, 1000), write(tmp_path, "job3", 2000, 3000)
    run = only_run(tmp_path, *FLAGS)
    assert_run(run, np.r_[0:1001, 2000:3001], breaks=[200_000])
    assert "between steps 100000 and 200000" in warning(run, "gap")


def test_a_job_that_appears_later_closes_the_gap(tmp_path):
    folder = tmp_path / "run"
    write(folder, "job1", 0, 1000), write(folder, "job3", 2000, 3000)
    with watching(folder, tmp_path / "x.db", timestep=2.0, start=0.0) as monitor:
        (first_id,) = look(monitor).runs
        write(folder, "job2", 1000, 2000)
        report = look(monitor).runs[first_id]
    assert_matches_reference(report.profile.bins, STEPS, Z, 0.002)
    assert "gap" not in {notice.code for notice in report.run.warnings}


def test_a_jump_at_a_join_ends_the_open_visits_and_warns(tmp_path):
    jumped = np.append(Z[:1000], wander(2, 2001, z0=Z[1000] - np.sign(Z[1000]) * 5))
    write(tmp_path, "job1", 0, 1000), write(tmp_path, "job2", 1000, 3000, jumped)
    run = only_run(tmp_path, *FLAGS)
    assert_run(run, z=jumped, breaks=[100_000])
    assert "jump" in codes(run) and "gap" not in codes(run)


def test_a_restart_that_repeats_no_step_still_continues_the_visits(tmp_path):
    write(tmp_path, "job1", 0, 1000), write(tmp_path, "job2", 1001, 3000)
    assert_run(only_run(tmp_path, *FLAGS))


@pytest.mark.parametrize("pattern", ["rep{r}/job{j}", "{r}/job{j}", "w{r}.job{j}"])
def test_replicas_from_one_configuration_are_never_chained(tmp_path, pattern):
    replicas = [branch(seed, 0) for seed in (5, 6, 7)]
    for number, z in enumerate(replicas):
        write(tmp_path, pattern.format(r=number, j=1), 0, 1000, z)
        write(tmp_path, pattern.format(r=number, j=2), 1000, 3000, z)
    for run, z in zip(analyze(tmp_path, *FLAGS)["runs"], replicas, strict=True):
        assert_run(run, z=z)


@pytest.mark.parametrize("names", [("rep1/abf", "rep2/abf"), ("water/abf", "acetone/abf")])
@pytest.mark.parametrize("first", [1000, 1500, 500])
def test_a_stranger_whose_early_jobs_were_purged_is_not_chained(tmp_path, names, first):
    write(tmp_path, names[0], 0, 1000), write(tmp_path, names[1], first, 3000, branch(3, 0))
    assert sorted(run["frames"] for run in analyze(tmp_path, *FLAGS)["runs"]) == [
        1001,
        3001 - first,
    ]


@pytest.mark.parametrize("names", [("0/abf", "1/abf"), ("run1/abf", "run2/abf"), ("a1", "a2")])
def test_no_frames_are_given_up_for_a_job_that_was_elsewhere_at_that_step(tmp_path, names):
    write(tmp_path, names[0], 500, 2000), write(tmp_path, names[1], 800, 3000, Z + 3)
    assert [run["frames"] for run in analyze(tmp_path, *FLAGS)["runs"]] == [1501, 2201]


def test_a_neighbour_that_happens_to_be_close_in_z_is_not_continued(tmp_path):
    close = wander(2, 2001, z0=Z[1000] + 0.2)
    write(tmp_path, "0/job1", 0, 2000)
    write_trajectory(tmp_path / "1/job2.colvars.traj", STEPS[1000:], close)
    assert [run["frames"] for run in analyze(tmp_path, *FLAGS)["runs"]] == [2001, 2001]
    # Nor when it ends at that step, if the job's own folder has one that ends there too.
    write(tmp_path, "0/job1", 0, 1000), write(tmp_path, "1/job1", 0, 1000, Z + 3)
    assert [run["frames"] for run in analyze(tmp_path, *FLAGS)["runs"]] == [1001, 3001]


@pytest.mark.parametrize(
    "names", [("rep1/abf", "rep2/abf"), ("0/abf", "1/abf"), ("a/abf", "b/abf")]
)
def test_replicas_forked_from_one_job_stay_apart_and_count_it_once(tmp_path, names):
    write(tmp_path, "equil/eq", 0, 1000)
    for seed, name in enumerate(names):
        write(tmp_path, name, 1000, 3000, branch(seed + 2, 1000))
    assert sorted(run["frames"] for run in analyze(tmp_path, *FLAGS)["runs"]) == [2001, 3001]


def test_a_changed_stride_keeps_real_time(tmp_path):
    frames = np.r_[0:1000, 1000:3001:5]
    write(tmp_path, "job1", 0, 1000)
    write_trajectory(tmp_path / "job2.colvars.traj", STEPS[1000::5], Z[1000::5])
    run = only_run(tmp_path, *FLAGS)
    assert_run(run, frames)
    assert "stride_changed" in codes(run) and "gap" not in codes(run)
    assert run["frame_interval_ps"] == 1.0


def test_jobs_with_different_timesteps_share_no_clock(tmp_path):
    for number, timestep in ((1, 2), (2, 4)):
        write(tmp_path, f"job{number}", 1000 * (number - 1), 1000 * number)
        (tmp_path / f"job{number}.conf").write_text(
            f"outputName job{number}\ntimestep {timestep}\n"
        )
    assert [run["frame_interval_ps"] for run in analyze(tmp_path)["runs"]] == [0.2, 0.4]


def test_jobs_at_different_temperatures_are_not_pooled(tmp_path):
    for number, kelvin in ((1, 300), (2, 350)):
        write(tmp_path, f"job{number}", 1000 * (number - 1), 1000 * number)
        (tmp_path / f"job{number}.conf").write_text(
            f"outputName job{number}\nlangevin on\nlangevinTemp {kelvin}\n"
        )
    assert [run["temperature_k"] for run in analyze(tmp_path, *FLAGS)["runs"]] == [300, 350]


def test_a_job_takes_its_units_from_the_rest_of_its_run(tmp_path):
    write(tmp_path, "1/abf", 0, 1000, Z / 10), write(tmp_path, "2/abf", 1000, 3000, Z / 10)
    (tmp_path / "1/abf.mdp").write_text("dt = 0.002\n")
    assert_run(only_run(tmp_path, *FLAGS))


@pytest.mark.parametrize("flushes", [1, 3])
def test_a_restart_on_a_wider_grid_under_the_same_prefix_is_another_run(tmp_path, flushes):
    narrow = simulate(tmp_path / "abf", 4, lower=-8, upper=8).walkers["z"]
    wide = Walker(Membrane(), 1, timestep_fs=50, stride=8, z0=narrow.z)
    wide.step = narrow.step
    run_on(Job(tmp_path / "abf", {"z": wide}), flushes)
    runs = analyze(tmp_path)["runs"]
    assert [(run["range"], run["time_ns"]) for run in runs] == [
        ([-8, 8], 4),
        ([-22, 22], 4 + flushes),
    ]


def test_a_rerun_from_the_same_seed_is_a_new_run(tmp_path):
    arguments, rerun = (tmp_path / "run", *FLAGS, "--db", tmp_path / "x.db"), branch(2, 200)
    write(tmp_path / "run", "abf", 0, 3000)
    only_run(*arguments)
    write(tmp_path / "run", "abf", 0, 3000, rerun)
    old, new = analyze(*arguments)["runs"]
    assert_run(old), assert_run(new, z=rerun)


@pytest.mark.parametrize("backup", [True, False])
def test_an_old_runs_grids_never_serve_a_fresh_run_of_the_same_length(tmp_path, backup):
    folder, db = tmp_path / "run", tmp_path / "x.db"
    simulate(folder / "abf", 48, flush_ns=4)
    for path in folder.iterdir():
        os.utime(path, (1e9, 1e9))
    if not backup:
        only_run(folder, "--db", db)
        (folder / "abf.colvars.traj").unlink()
    Job(folder / "abf", {"z": Walker(Membrane(), 9, timestep_fs=50, stride=8)}).append_frames(48)
    old, new = analyze(folder, "--db", db)["runs"]
    assert old["permeability"]["P"] and old["convergence"]["history"]
    assert new["permeability"]["P"] is None and not new["convergence"]["history"]


def test_a_file_cut_back_in_place_is_a_rewind(tmp_path):
    folder, survivor = tmp_path / "run", branch(2, 1000)
    write(folder, "abf", 0, 2000)
    with watching(folder, tmp_path / "x.db", timestep=2.0, start=0.0) as monitor:
        (run_id,) = look(monitor).runs
        write(folder, "abf", 0, 3000, survivor)
        reports = look(monitor).runs
    assert list(reports) == [run_id]
    assert "rewound" in {notice.code for notice in reports[run_id].run.warnings}
    assert_matches_reference(reports[run_id].profile.bins, STEPS, survivor, 0.002)


@pytest.mark.parametrize("watched", [True, False])
def test_a_fresh_run_under_an_old_name_is_a_new_run_and_the_old_results_stay(tmp_path, watched):
    folder = tmp_path / "run"
    simulate(folder / "abf", 120, flush_ns=4)
    old = only_run(folder)
    with watching(folder, tmp_path / "x.db") as monitor:
        if watched:
            look(monitor)
        job = Job(folder / "abf", {"z": Walker(Membrane(), 9, timestep_fs=50, stride=8)})
        for ns in (0, 2):  # first with the old grids still in place
            run_on(job, ns)
            new, kept = sorted(look(monitor).runs.values(), key=lambda report: report.run.frames)
            assert (new.run.time_ns, new.convergence.converged) == (ns, False)
            assert len(new.pooled.members[0].history.snapshots) == ns
            assert kept.convergence.start_ns == old["convergence"]["start_ns"] is not None
            assert kept.profile.column("D").tolist() == [
                item["D"] for item in old["diffusivity"]["bins"]
            ]
        assert monitor.board.decisions[kept.run.id].folder is None
        assert kept.run.standing == "replaced"
    assert (kept.run.id == old["id"]) or not watched


@pytest.mark.parametrize("when", ["watching", "down meanwhile", "afterwards"])
@pytest.mark.parametrize("second_prefix", ["job1", "job2"])
def test_a_rewind_discards_the_abandoned_snapshots(tmp_path, when, second_prefix):
    folder = tmp_path / "run"
    job = simulate(folder / "job1", 64, flush_ns=4)
    checkpoint = deepcopy(job.walkers["z"])
    job.walkers["z"].model = Membrane(barrier=12)
    run_on(job, 16, 4)
    with watching(folder, tmp_path / "x.db") as monitor:
        if when != "afterwards":
            look(monitor)
        restarted, truth = Job(folder / second_prefix, {"z": checkpoint}), {}
        for _ in range(12):
            restarted.run(4)
            truth[checkpoint.time_ns] = checkpoint.snapshot().gradient
            if when == "watching":
                look(monitor)
        (report,) = look(monitor).runs.values()
    assert report.run.time_ns == 112 and report.convergence.converged
    later = [s for s in report.pooled.members[0].history.snapshots if s.time_ns > 65]
    assert [round(s.time_ns) for s in later] == [72, 80, 88, 96, 104, 108, 112]
    for snapshot in later:
        np.testing.assert_allclose(snapshot.gradient, truth[round(snapshot.time_ns)], rtol=1e-12)


def test_a_moved_folder_is_not_read_again_and_keeps_its_id(tmp_path):
    write(tmp_path / "here", "abf", 0, 3000)
    before = only_run(tmp_path / "here", *FLAGS, "--db", tmp_path / "x.db")
    shutil.move(tmp_path / "here", tmp_path / "there")
    with watching(tmp_path / "there", tmp_path / "x.db") as monitor:
        monitor.scan()
        assert monitor.work() == 0
        assert monitor.catch_up().runs[before["id"]].run.files == [
            str(tmp_path / "there/abf.colvars.traj")
        ]
