"""Grid files as they are found: backed up, damaged, stale, or another simulation's."""

import bz2
import gzip
import lzma
import os
import shutil
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from rta_online import read_snapshots
from rta_online.simulator.files import Job
from tests.support.kits import at300 as kit
from tests.support.kits import at310, short
from tests.support.runs import codes, look, only_run, run_on, simulate, sql, warning, watching

EVERY, FRAMES = 2000, 40_000  # a snapshot each ns, for 20 ns
NS = [*range(1, 17), 18, 19, 20]  # those that stand for a checkpoint, and the last two
ABOUT_GRIDS = {
    "absurd_count",
    "grids_foreign",
    "grids_passed_over",
    "grids_unusable",
    "history_undated",
    "trajectory_short",
}
HISTORY = "historyFreq 500000"
PARTS = ("count", "grad", "pmf")


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    (tmp_path / "run").mkdir()
    monkeypatch.chdir(tmp_path / "run")


@cache
def walk(seed=1, frames=FRAMES):
    z = kit.walk(frames, -12.4, 12.4, seed=seed)
    return z, kit.traj(kit.steps_of(z), z), kit.snapshots(z, -12, 12, EVERY, seed=seed)


def write_run(snapshots=None, abf=HISTORY, history=True, config=True):
    kit.put("abf.colvars.traj", walk()[1])
    kit.write_grids("abf", walk()[2] if snapshots is None else snapshots, -12, history)
    kit.put("abf.conf", kit.namd("abf"))
    if config:
        kit.put("colvars.in", kit.config(-12, 12, abf=abf))


def history():
    with watching(Path.cwd(), Path.cwd().parent / "x.db", live=False) as monitor:
        (found,) = (one for one in look(monitor).runs.values() if one.run.standing == "current")
    for path in Path.cwd().parent.glob("x.db*"):
        path.unlink()
    return found.pooled.members[0].history


def assert_dated(found, truth=None, times=NS, named=()):
    """Each snapshot from the files is the true one of its time."""
    truth = truth or walk()[2]
    stored = [snapshot for snapshot in found.snapshots if snapshot.time_ns not in found.rebuilt]
    assert [snapshot.time_ns for snapshot in stored] == pytest.approx(times, abs=0.02)
    for snapshot in stored:
        np.testing.assert_allclose(
            snapshot.gradient, truth[round(snapshot.time_ns) - 1][1], atol=1e-3
        )
    assert not found.doubts and {notice.code for notice in found.notices} == set(named)


def edit_frames(change, parts=PARTS):
    for part in parts:
        path = Path(f"abf.hist.{part}")
        path.write_text(
            "".join(change(["# 1\n" + text for text in path.read_text().split("# 1\n")[1:]]))
        )


def keep_only_pmfs():
    for path in [*Path().glob("*.count"), *Path().glob("*.grad")]:
        path.unlink()


def with_one_more_sample(snapshot, walkers=1):
    counts, gradient = (array.copy() for array in snapshot)
    gradient[40] += 5 / counts[40]
    counts[40] += walkers
    return counts, gradient


def counted_as(kind):
    """The true snapshots, the grids at step 0 and the config, for each way that counts can grow."""
    own, other = walk()[2], walk(2)[2]
    start = other[6] if kind == "inherited" else (0 * own[0][0], 0 * own[0][1])
    added = other if kind == "shared" else [start] * len(own)
    truth = [
        (a + b, (a * g + b * h) / np.maximum(a + b, 1))
        for (a, g), (b, h) in zip(own, added, strict=True)
    ]
    extra = {"inherited": "inputPrefix earlier", "shared": "shared on"}.get(kind, "")
    return truth, start, f"{HISTORY}\n  {extra}"


@pytest.mark.parametrize("kind", ["own", "shared", "inherited", ".pmf alone"])
@pytest.mark.parametrize("habit", ["repeats", "step 0", "missing", "damaged", "header lost"])
def test_frames_are_dated_by_evidence_not_by_their_order(kind, habit):
    truth, start, abf = counted_as(kind)
    frames, times, named = list(truth), NS, ()
    if habit == "repeats":
        frames = [item for s in truth for item in (s, with_one_more_sample(s))][:-1]
    elif habit == "step 0":
        frames.insert(0, start)
    elif habit == "missing":
        del frames[2:7]
        times = [t for t in NS if not 3 <= t <= 7]
    write_run(frames, abf)
    if habit == "damaged":
        edit_frames(lambda f: [*f[:4], f[4][:900] + "\0" * 200 + f[4][1100:], *f[5:]])
        times, named = [t for t in NS if t != 5], ["grids_unusable"]
    elif habit == "header lost":
        edit_frames(lambda f: [*f[:4], "\0" * 80 + f[4][80:], *f[5:]])
        times, named = [t for t in NS if t not in (4, 5)], ["grids_unusable"]
    if kind == ".pmf alone":
        keep_only_pmfs()
    if (kind, habit) == (".pmf alone", "missing"):
        assert [doubt.code for doubt in history().doubts] == ["history_undated"]
        write_run()
        keep_only_pmfs()
        times = NS
    assert_dated(history(), truth, times, named)


@pytest.mark.parametrize("config", [True, False])
def test_inherited_counts_are_found_out_where_the_config_is_silent(config):
    truth, _, _ = counted_as("inherited")
    write_run(truth, config=config)
    assert_dated(history(), truth)


def test_a_bias_that_samples_every_other_step():
    write_run([(counts // 2, gradient) for counts, gradient in walk()[2]])
    assert_dated(history())


def test_shared_walkers_without_a_config_are_a_question_that_the_config_answers():
    truth, _, abf = counted_as("shared")
    write_run(truth, config=False)
    assert "2.0 times as many samples" in warning(only_run("."), "trajectory_short")
    write_run(truth, abf)
    assert_dated(found := history(), truth)
    assert found.pooled


@pytest.mark.parametrize("part", PARTS)
def test_a_frame_missing_from_one_file_puts_no_other_out_of_step(part):
    write_run()
    edit_frames(lambda frames: frames[:4] + frames[5:], [part])
    assert_dated(found := history(), named=["grids_unusable"])
    assert f"abf.hist.{part} is damaged" in found.notices[0].message


def test_counts_out_of_step_with_the_gradients_block_stop_until_the_history_is_removed():
    write_run()
    edit_frames(lambda frames: frames[:4] + frames[5:] + frames[-2:-1], ["grad", "pmf"])
    assert [doubt.code for doubt in history().doubts] == ["history_undated"]
    for path in Path().glob("*.hist.*"):
        path.unlink()
    assert_dated(history(), times=[20])


SPELLINGS = {
    ".BAK": lambda name: (f"{name}.BAK", bytes),
    ".old": lambda name: (f"{name}.old", bytes),
    "GROMACS": lambda name: (f"#{name}.1#", bytes),
    "gz": lambda name: (f"{name}.BAK.gz", gzip.compress),
    "bz2": lambda name: (f"{name}.1.bz2", bz2.compress),
    "xz": lambda name: (f"#{name}.1#.xz", lambda data: lzma.compress(data, preset=0)),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_an_earlier_jobs_history_is_read_in_every_spelling_and_whatever_the_times(spelling):
    z, _, truth = walk()
    write_run(truth[:12])
    for path in Path().glob("abf.hist.*"):
        name, pack = SPELLINGS[spelling](path.name)
        Path(name).write_bytes(pack(path.read_bytes()))
    write_run(truth[12:])
    kit.put("abf.colvars.traj.BAK", kit.traj(kit.steps_of(z)[:24_001], z[:24_001]))
    kit.put("abf.colvars.traj", kit.traj(kit.steps_of(z)[24_000:], z[24_000:]))
    for path, second in zip(
        sorted(Path().iterdir()), np.random.default_rng(0).permutation(99), strict=False
    ):
        os.utime(path, (1e9 + 1e4 * second,) * 2)
    assert_dated(history())


def test_a_trajectory_in_bzip2():
    write_run()
    plain = Path("abf.colvars.traj")
    Path(f"{plain}.bz2").write_bytes(bz2.compress(plain.read_bytes(), 1))
    plain.unlink()
    assert_dated(history())


def test_compressed_grids_are_read_and_a_broken_archive_is_named():
    write_run()
    for path in [path for part in PARTS for path in Path().glob(f"*.{part}")]:
        Path(f"{path}.gz").write_bytes(gzip.compress(path.read_bytes(), 1))
        path.unlink()
    assert_dated(history())
    assert len(read_snapshots("abf.hist", 1.0)) == 20
    for path in (Path("abf.hist.grad.gz"), Path("abf.pmf.gz")):
        path.write_bytes(path.read_bytes()[:500])
    assert_dated(found := history(), named=["grids_unusable"])
    assert all(name in str(found.notices) for name in ("abf.hist.grad.gz", "abf.pmf.gz"))


def test_the_grids_of_jobs_whose_trajectories_were_purged_are_history():
    z, _, truth = walk()
    kit.write_grids("md.part0001", truth[:12], -12)
    kit.write_grids("md.part0002", truth[12:], -12)
    kit.put("md.part0002.colvars.traj", kit.traj(kit.steps_of(z)[24_000:], z[24_000:]))
    kit.put("colvars.in", kit.config(-12, 12, abf=HISTORY))
    kit.put("md.conf", kit.namd("md.part0002"))
    assert_dated(history())


def test_jobs_purged_one_by_one_give_the_whole_chains_results_and_are_not_stored_again(tmp_path):
    job, purged = simulate(Path("job1"), 12), tmp_path / "purged"
    for number in range(2, 9):
        run_on(job := Job(Path(f"job{number}"), job.walkers), 12)
    purged.mkdir()
    for number in range(1, 9):
        for path in Path().glob(f"job{number}.*"):
            shutil.copy(path, purged)
        (purged / f"job{number - 1}.colvars.traj").unlink(missing_ok=True)
        with watching(purged, tmp_path / "x.db") as monitor:
            (run,) = look(monitor).runs.values()
        ((stored,),) = sql(tmp_path / "x.db", "SELECT count(*) FROM snapshots")
    with watching(Path.cwd(), tmp_path / "whole.db") as monitor:
        (whole,) = look(monitor).runs.values()
    assert 96 <= stored <= 2 * 96
    assert run.convergence.converged and run.convergence == whole.convergence
    assert (run.profile.bins, run.decision.codes) == (whole.profile.bins, whole.decision.codes)


def test_numbered_backups_of_a_false_start_and_of_a_crash_are_told_from_the_runs_own():
    z, _, truth = walk()
    false_start = walk(3)[0][:6001]
    crashed = np.concatenate([z[:20_000], kit.walk(6000, -12.4, 12.4, seed=5, z0=z[20_000])])
    written = [*kit.snapshots(false_start, -12, 12, EVERY), *truth[:10]]
    written += [*kit.snapshots(crashed, -12, 12, EVERY, seed=9)[10:], *truth[10:]]
    write_run(history=False, abf="")
    for number, snapshot in enumerate(written[:-1], start=1):
        for part, text in kit.grids(snapshot, -12).items():
            kit.put(f"#abf.{part}.{number}#", text)
    kit.put("#abf.colvars.traj.1#", kit.traj(kit.steps_of(false_start), false_start))
    kit.put("#abf.colvars.traj.2#", kit.traj(kit.steps_of(crashed), crashed))
    kit.put("abf.colvars.traj", kit.traj(kit.steps_of(z)[20_000:], z[20_000:]))
    assert_dated(history())


@pytest.mark.parametrize("config", [True, False])
@pytest.mark.parametrize("frames", [20, 13, 1])
def test_another_simulations_grids_block_stop_until_the_own_are_back(config, frames):
    write_run(walk(2)[2][:frames], config=config)
    run = only_run(".", "--target", 0.9, "--start", 1)
    assert "grids_foreign" in run["decision"]["codes"] and not run["decision"]["can_tell"]
    write_run(config=config)
    assert not codes(only_run(".")) & ABOUT_GRIDS


def test_a_history_left_from_an_earlier_try_is_named_and_not_used():
    write_run(walk(2)[2])
    write_run(history=False, abf="")
    assert_dated(history(), times=[20], named=["grids_passed_over"])
    for path in Path().glob("*.hist.*"):
        shutil.move(path, "..")
    assert_dated(history(), times=[20])


@pytest.mark.parametrize("own", ["abf", "abf.abf1"])
def test_without_a_config_the_counts_choose_between_two_sets(own):
    kit.put("abf.colvars.traj", walk()[1])
    kit.put("abf.conf", kit.namd("abf"))
    for stem in ("abf", "abf.abf1"):
        kit.write_grids(stem, walk(1 if stem == own else 2)[2], -12)
    assert_dated(history(), named=["grids_passed_over"])


def test_stale_grids_under_the_prefix_are_passed_over_whatever_their_times():
    z, old = kit.walk(160_000, -12, 12), kit.walk(160_000, -12, 12, seed=7)
    kit.put("abf.colvars.traj", kit.traj(kit.steps_of(z), z))
    kit.write_grids("abf.abf1", kit.snapshots(z, -12, 12, 8000), -12)
    kit.put("abf.metadynamics1.pmf", kit.table(-12, 0.25, np.zeros(96)))
    kit.write_grids("abf", kit.snapshots(old, -12, 12, 8000, pmf=lambda x: 2 * kit.barrier(x)), -12)
    kit.put("colvars.in", kit.config(-12, 12, more="metadynamics {\n  colvars z\n}"))
    kit.put("abf.conf", kit.namd("abf"))
    for path in Path().glob("abf.abf1.*"):
        os.utime(path, (1e9, 1e9))
    run = only_run(".", "--target", 0.2)
    assert run["permeability"]["P"] == pytest.approx(6.24, abs=0.01)
    assert "abf.* is not used" in warning(run, "grids_passed_over")


def test_gromacs_backups_of_the_history_let_a_chain_finish():
    z = kit.walk(160_000, -12, 12)
    steps, snapshots = kit.steps_of(z), kit.snapshots(z, -12, 12, 8000)
    for number, (a, b) in enumerate([(0, 9), (9, 18), (18, 20)], start=1):
        name, rows = "md.{}" if b == 20 else f"#md.{{}}.{number}#", slice(a * 8000, b * 8000 + 1)
        kit.put(name.format("colvars.traj"), kit.traj(steps[rows], z[rows] / 10))
        frames = [kit.grids(snapshot, -12, length=0.1, energy=4.184) for snapshot in snapshots[a:b]]
        for part in PARTS:
            kit.put(name.format(part), frames[-1][part])
            kit.put(name.format(f"hist.{part}"), "".join(frame[part] + "\n" for frame in frames))
    kit.put("colvars.dat", kit.config(-1.2, 1.2, width=0.025))
    kit.put("md.mdp", kit.mdp())
    run = only_run(".", "--target", 0.2)
    assert run["state"] == "done" and not codes(run) & ABOUT_GRIDS
    assert run["permeability"]["P_low"] < 6.24 < run["permeability"]["P_high"]


@pytest.mark.parametrize(
    ("kept_bytes", "config"), [(10_240, True), (10_240, False), (500_000, True)]
)
def test_a_cut_trajectory_is_named_as_the_thing_that_is_short(kept_bytes, config):
    write_run(config=config)
    kit.put("abf.colvars.traj", walk()[1][:kept_bytes])
    run = only_run(".")
    assert "abf.colvars.traj is too short for its grids" in warning(run, "trajectory_short")
    assert not run["decision"]["can_tell"] and "no usable ABF grids" not in str(run)
    write_run(config=config)
    assert not codes(only_run(".")) & ABOUT_GRIDS


def test_an_overflowed_czar_count_spoils_no_gradient():
    z, _, truth = walk()
    kit.put("abf.colvars.traj", kit.traj(kit.steps_of(z), z, extended=True))
    overflowed = [(counts.copy(), gradient.copy()) for counts, gradient in truth]
    for counts, gradient in overflowed[12:]:
        jump = kit.KT * np.log(1 + 2**32 / counts[30]) / 0.5
        counts[30] += 2**32
        gradient[[29, 31]] += -jump, jump
    kit.put("colvars.in", kit.config(-12, 12, colvar="extendedLagrangian on", abf=HISTORY))
    kit.put("abf.conf", kit.namd("abf"))
    runs = []
    for snapshots in (truth, overflowed):
        kit.write_grids("abf", snapshots, -12, czar=True)
        runs.append(only_run(".", "--target", 0.5))
    clean, mended = runs
    assert "z = -4.375" in warning(mended, "absurd_count") and mended["state"] == "done"
    assert mended["permeability"]["P"] == pytest.approx(clean["permeability"]["P"], rel=0.1)


def test_a_damaged_file_of_a_history_is_named_and_the_others_serve():
    clean = only_run(short.write(Path.cwd()))
    assert not codes(clean) & ABOUT_GRIDS
    Path("abf.hist.grad").write_text("1" * 2_000_000)
    run = only_run(".")
    assert "abf.hist.grad" in warning(run, "grids_unusable")
    assert run["convergence"]["start_ns"] == clean["convergence"]["start_ns"] == 5
    Path("abf.hist.grad").unlink()
    assert "grids_unusable" not in codes(only_run("."))


@pytest.mark.parametrize("rise", [0, 0.5])
def test_a_history_doubled_by_each_run_command_gives_the_plain_ones_result(rise):
    z = at310.walk(80 * 5000 + 1, 0.2, seed=3)
    once = list(at310.grids(z, 100, 5000, growth=lambda share: 1 + rise * (share > 0.6)))
    at310.write_traj("abf.colvars.traj", np.arange(z.size) * 100, z)
    kit.put("abf.colvars", at310.config())
    kit.put("abf.namd", at310.NAMD)
    runs = []
    for frames in (once, [frame for frame in once for _ in range(2)][:-1]):
        at310.write_grids("abf", frames)
        runs.append(only_run(".", "--target", 0.3))
        assert len(read_snapshots("abf.hist", 1.0)) == 80
    for key in ("convergence", "permeability", "decision"):
        assert runs[0][key] == runs[1][key]
    assert runs[0]["convergence"]["converged"] == (rise == 0)


def test_grids_of_six_digits_give_the_same_permeability():
    z = kit.walk(160_000, -12.4, 12.4)
    write_run(kit.snapshots(z, -12, 12, 8000), abf="historyFreq 2000000")
    kit.put("abf.colvars.traj", kit.traj(kit.steps_of(z), z))
    for path in [*Path().glob("*.grad"), *Path().glob("*.pmf")]:
        rows = (
            row if "#" in row or not row else " {:g}  {:g}".format(*map(float, row.split()))
            for row in path.read_text().split("\n")
        )
        path.write_text("\n".join(rows))
    run = only_run(".", "--target", 0.2)
    assert run["state"] == "done" and not codes(run) & ABOUT_GRIDS
    assert run["permeability"]["P"] == pytest.approx(6.6, abs=0.05)


def test_a_frozen_bias_gives_its_one_pmf():
    write_run([walk(2)[2][-1]] * 20, abf=f"{HISTORY}\n  inputPrefix earlier\n  updateBias off")
    assert_dated(found := history(), walk(2)[2], [20])
    assert found.frozen_ns == 0


@pytest.mark.parametrize("kind", ["own", "shared", "inherited", ".pmf alone"])
@pytest.mark.parametrize("with_history", [True, False])
def test_a_live_run_whose_files_lag_behind_each_other_is_never_in_doubt(kind, with_history):
    truth, _, abf = counted_as(kind)
    rows, rng = walk()[1].splitlines(keepends=True), np.random.default_rng(1)
    kit.put("colvars.in", kit.config(-12, 12, abf=abf))
    kit.put("abf.conf", kit.namd("abf"))
    written = 0
    with watching(Path.cwd(), Path.cwd().parent / "x.db") as monitor:
        for ns in range(1, 9):
            # First the trajectory is behind by up to an interval, then it is ahead by as much.
            for end in (
                ns * EVERY - rng.integers(EVERY // 2),
                ns * EVERY + rng.integers(EVERY // 2),
            ):
                with Path("abf.colvars.traj").open("a") as stream:
                    stream.writelines(rows[written:end])
                if end < ns * EVERY:
                    kit.write_grids("abf", truth[:ns], -12, with_history)
                if kind == ".pmf alone":
                    keep_only_pmfs()
                written = end
                (one,) = look(monitor).runs.values()
                assert not {notice.code for notice in one.run.warnings} & ABOUT_GRIDS
    assert_dated(one.pooled.members[0].history, truth, list(range(1, 9)))


@pytest.mark.parametrize("remedy", ["removed", "restored"])
def test_a_daemon_lets_go_of_foreign_grids_that_are_taken_away(remedy):
    write_run(abf="", history=False)
    with watching(Path.cwd(), Path.cwd().parent / "x.db") as monitor:
        look(monitor)
        kit.write_grids("abf", walk(2)[2], -12, history=False)
        (one,) = look(monitor).runs.values()
        assert "grids_foreign" in one.decision.codes
        for part in PARTS:
            Path(f"abf.{part}").unlink()
        if remedy == "restored":
            kit.write_grids("abf", walk()[2], -12, history=False)
        (one,) = look(monitor).runs.values()
    assert_dated(one.pooled.members[0].history, times=[20] * (remedy == "restored"))


@pytest.mark.parametrize("kind", ["own", "shared", "inherited", ".pmf alone"])
@pytest.mark.parametrize("first_frame_repeats", [False, True])
def test_a_restart_from_a_checkpoint_under_the_same_name(kind, first_frame_repeats):
    z, (truth, _, abf) = walk()[0], counted_as(kind)
    crashed = np.concatenate([z[:24_000], kit.walk(4500, -12.4, 12.4, seed=5, z0=z[24_000])])
    lost = [
        (counts + truth[ns][0] - walk()[2][ns][0], 3 * gradient)
        for ns, (counts, gradient) in enumerate(kit.snapshots(crashed, -12, 12, EVERY))
    ]
    write_run(truth[:12] + lost[12:], abf)
    kit.put("abf.colvars.traj", kit.traj(kit.steps_of(crashed), crashed))
    for path in set(Path().glob("abf.*")) - {Path("abf.conf")}:
        path.rename(f"{path}.BAK")
    write_run(truth[12 - first_frame_repeats :], abf)
    kit.put("abf.colvars.traj", kit.traj(kit.steps_of(z)[24_000:], z[24_000:]))
    for part, text in kit.grids(truth[-2], -12).items():
        kit.put(f"abf.{part}.BAK", text)
    if kind == ".pmf alone":
        for path in [*Path().glob("*.count*"), *Path().glob("*.grad*")]:
            path.unlink()
    assert_dated(history(), truth)


@pytest.mark.parametrize("lost_frames", [slice(0, 0), slice(9000, 17_000), slice(0, 17_000)])
@pytest.mark.parametrize("wall", [12.4, 20])
def test_time_outside_the_grid_and_lost_frames_raise_no_doubt(lost_frames, wall):
    z = kit.walk(FRAMES, -wall, wall)
    write_run(truth := kit.snapshots(z, -12, 12, EVERY))
    kept = [np.delete(values, lost_frames) for values in (kit.steps_of(z), z)]
    kit.put("abf.colvars.traj", kit.traj(*kept))
    assert_dated(history(), truth)


def test_eabf_without_czar_files_says_whose_pmf_it_is():
    z, _, truth = walk()
    write_run([(counts, gradient / 2) for counts, gradient in truth])
    kit.put("abf.colvars.traj", kit.traj(kit.steps_of(z), z, extended=True))
    assert "extended coordinate" in warning(only_run("."), "czar_missing")
    kit.write_grids("abf", truth, -12, czar=True)
    assert_dated(history())
