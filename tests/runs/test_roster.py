"""Which simulation a folder holds now, and what becomes of the others."""

import gzip
import os
import shutil

import numpy as np
import pytest

from rta_online import Membrane
from rta_online.monitor.inspection import inspect_files
from rta_online.monitor.pipeline import Monitor
from rta_online.simulator.files import Job
from rta_online.store.database import Database
from rta_online.store.records import GroupRecord
from tests.support.campaign import (
    LOOSE,
    answer,
    begin_empty,
    configured,
    empty_out,
    finished,
    standings,
    young,
)
from tests.support.kits import at300
from tests.support.runs import (
    analyze,
    codes,
    command,
    look,
    run_on,
    wander,
    warning,
    watching,
    write_trajectory,
)

pytestmark = pytest.mark.fast


@pytest.fixture
def monitor(tmp_path_factory, tmp_path):
    with watching(tmp_path, tmp_path_factory.mktemp("db") / "x.db", target=LOOSE) as started:
        yield started


def compress(path):
    path.with_name(f"{path.name}.gz").write_bytes(gzip.compress(path.read_bytes(), 1))
    path.unlink()


def group_of(monitor, *patterns):
    look(monitor)
    monitor.set_group("g", GroupRecord(list(patterns)))
    return monitor.board.groups["g"]


@pytest.mark.parametrize("deleted", ["*", "*.traj"])
def test_a_run_that_is_gone_keeps_its_results_and_speaks_for_nothing(tmp_path, monitor, deleted):
    finished(tmp_path / "a")
    assert answer(monitor, tmp_path / "a") == answer(monitor, "a-abf-z") == "stop"
    before = monitor.board.runs["a-abf-z"]
    for path in (tmp_path / "a").glob(deleted):
        path.unlink()
    for target in (tmp_path / "a", tmp_path, tmp_path / "a/abf", "a-abf-z"):
        assert answer(monitor, target) == "cannot tell"
    after = monitor.board.runs["a-abf-z"]
    assert (after.run.standing, after.profile, after.decision.codes) == (
        "gone",
        before.profile,
        ["run_gone"],
    )
    assert "files_missing" in {notice.code for notice in after.run.warnings}
    young(tmp_path / "a", 1)
    assert answer(monitor, tmp_path / "a") == "keep running"
    assert standings(monitor) == {"a-abf-z": "replaced", "a-abf-z-2": "current"}
    assert monitor.board.runs["a-abf-z"].decision.codes == ["run_replaced"]


def test_a_backup_left_alone_speaks_for_nothing(tmp_path, monitor):
    finished(tmp_path), young(tmp_path, 1)
    look(monitor)
    (tmp_path / "abf.colvars.traj").unlink()
    assert answer(monitor, tmp_path) == "cannot tell"
    assert sorted(standings(monitor).values()) == ["gone", "replaced"]


@pytest.mark.parametrize(
    ("name", "kind", "expected"),
    [
        ("T320.15", "folder", "cannot tell"),
        ("T320.15", "nothing", "cannot tell"),
        ("T320", "folder", "cannot tell"),
        ("T32", "nothing", "cannot tell"),
        ("T320", "nothing", "stop"),
        ("T320.conf", "file", "stop"),
        ("T320.colvars.traj", "file", "stop"),
    ],
)
def test_a_path_means_a_run_only_if_it_is_its_folder_prefix_or_file(
    tmp_path, monitor, name, kind, expected
):
    finished(tmp_path, prefix="T320")
    if kind == "folder":
        (tmp_path / name).mkdir()
    assert answer(monitor, tmp_path / name) == expected


def test_a_copy_does_not_speak_until_it_is_all_that_is_left(tmp_path, monitor):
    finished(tmp_path / "a")
    look(monitor)
    shutil.copytree(tmp_path / "a", tmp_path / "template")
    assert [answer(monitor, tmp_path / name) for name in ("a", "template", "")] == [
        "stop",
        "cannot tell",
        "stop",
    ]
    assert "copy_elsewhere" in {
        notice.code for notice in monitor.board.runs["a-abf-z"].run.warnings
    }
    empty_out(tmp_path / "a")
    assert [answer(monitor, tmp_path / name) for name in ("a", "template")] == [
        "cannot tell",
        "stop",
    ]


def test_compressing_a_trajectory_leaves_its_run_current(tmp_path, monitor):
    finished(tmp_path)
    look(monitor)
    compress(tmp_path / "abf.colvars.traj")
    assert answer(monitor, tmp_path) == "stop" and list(standings(monitor).values()) == ["current"]


def test_a_rerun_from_the_same_seed_does_not_inherit_the_stop(tmp_path, monitor):
    finished(tmp_path)
    look(monitor)
    empty_out(tmp_path)
    young(tmp_path)
    assert answer(monitor, tmp_path) != "stop"


def test_a_next_job_without_rows_suspends_the_stop_until_it_is_seen_to_continue(tmp_path, monitor):
    job = finished(tmp_path / "a")
    begin_empty(tmp_path / "a")
    assert answer(monitor, "a-abf-z") == "cannot tell"
    assert monitor.board.runs["a-abf-z"].decision.codes == ["no_rows_yet"]
    assert standings(monitor) == {"a-abf-z": "current"}
    (tmp_path / "a/abf.colvars.traj").unlink()
    Job(job.prefix, job.walkers).run(2)
    assert answer(monitor, "a-abf-z") == "stop"


@pytest.mark.parametrize(("done", "empty"), [("w1", "w2"), ("T300", "T310"), ("win1", "win2")])
def test_a_group_waits_for_a_member_without_rows(tmp_path, monitor, done, empty):
    begin_empty(tmp_path / empty)
    os.utime(tmp_path / empty / "abf.colvars.traj", (1e9, 1e9))
    finished(tmp_path / done)
    group = group_of(monitor, f"{done[0]}*")
    assert (group.decision.stop, group.decision.can_tell) == (False, False)
    assert f"{empty}/abf.colvars.traj" in group.decision.reasons[0]
    assert answer(monitor, tmp_path / done) == "cannot tell"
    finished(tmp_path / empty, 1)
    assert answer(monitor, "g") == "stop"


def test_a_group_waits_for_a_member_that_is_not_yet_read(tmp_path, monitor):
    finished(tmp_path / "w1")
    assert group_of(monitor, "w*").decision.stop
    young(tmp_path / "w2", 1)
    monitor.scan()
    monitor.publish()
    assert monitor.board.groups["g"].decision.codes == ["catching_up"]
    assert monitor.board.runs["w1-abf-z"].decision.stop
    assert answer(monitor, "g") == "keep running"
    assert monitor.board.groups["g"].decision.codes[0] == "members_running"


def set_aside(folder, name="old"):
    names = list(folder.iterdir())
    (folder / name).mkdir()
    for path in names:
        path.rename(folder / name / path.name)


@pytest.mark.parametrize(
    "discarded", ["as a backup", "with a second job", "into old/", "compressed"]
)
def test_a_glob_pools_no_replaced_run(tmp_path, discarded):
    slow = Membrane(bulk_D=0.25)
    finished(tmp_path / "w1", 1, slow, "job1")
    job = finished(tmp_path / "w2", 2, Membrane(bulk_D=1.0), "job1")
    if discarded == "with a second job":
        run_on(Job(tmp_path / "w2/job2", job.walkers), 2, 2)
    elif discarded == "into old/":
        set_aside(tmp_path / "w2")
    elif discarded == "compressed":
        compress(tmp_path / "w2/job1.colvars.traj")
    finished(tmp_path / "w2", 3, slow, "job1")
    found = analyze(tmp_path, "--combine", "--target", LOOSE)
    assert sorted(run["standing"] for run in found["runs"]) == ["current", "current", "replaced"]
    combined = found["combined"]
    values = [item["D_corrected"] for item in combined["diffusivity"]["bins"]]
    assert len(combined["runs"]) == 2 and np.mean(values) == pytest.approx(0.25, rel=0.1)
    assert combined["decision"]["stop"]


@pytest.mark.parametrize(("name", "watched"), [("old", False), ("old", True), ("try1", True)])
def test_a_run_that_was_put_away_does_not_speak_for_the_folder_it_left(
    tmp_path, monitor, name, watched
):
    finished(tmp_path / "a")
    assert not watched or answer(monitor, tmp_path / "a") == "stop"
    set_aside(tmp_path / "a", name)
    assert [answer(monitor, tmp_path / "a" / below) for below in ("", name)] == [
        "cannot tell",
        "stop",
    ]


@pytest.mark.parametrize("prefix", ["rep2/abf", "rep1/second"])
def test_a_replica_with_only_the_first_row_is_awaited_and_no_copy(tmp_path, monitor, prefix):
    finished(tmp_path / "rep1")
    write_trajectory(tmp_path / f"{prefix}.colvars.traj", [0], np.zeros(1))
    assert (
        answer(monitor, tmp_path) == "cannot tell" and not group_of(monitor, "rep*").decision.stop
    )


def test_a_false_start_holds_nothing_back(tmp_path, monitor):
    finished(tmp_path / "w1"), young(tmp_path / "w2", 1), finished(tmp_path / "w2", 2)
    assert group_of(monitor, "w*").decision.stop and answer(monitor, tmp_path) == "stop"


def test_a_member_that_is_gone_is_named_until_it_is_forgotten(tmp_path, monitor):
    finished(tmp_path / "w1"), finished(tmp_path / "w2", 1)
    before = group_of(monitor, "w1-abf-z", "w2-abf-z")
    empty_out(tmp_path / "w2")
    assert [answer(monitor, target) for target in ("g", tmp_path / "w1", tmp_path / "w2")] == [
        "cannot tell",
        "stop",
        "cannot tell",
    ]
    group = monitor.board.groups["g"]
    (notice,) = (notice for notice in group.group.warnings if notice.code == "member_gone")
    assert "forget w2-abf-z" in notice.message and group.profile.bins == before.profile.bins
    monitor.forget("w2-abf-z")
    assert answer(monitor, "g") == "stop" and list(monitor.board.runs) == ["w1-abf-z"]
    assert len(monitor.stored.catalog.sources) == 1


def test_a_forgotten_run_whose_files_are_there_returns_whole_once_it_grows(tmp_path):
    job, db = young(tmp_path / "a"), tmp_path / "x.db"
    young(tmp_path / "b", 1)
    analyze(tmp_path, "--db", db)
    files = {path: path.read_bytes() for path in (tmp_path / "a").iterdir()}
    assert command("forget", "a-abf-z", "--db", db)[0] == 0
    assert [run["id"] for run in analyze(tmp_path, "--db", db)["runs"]] == ["b-abf-z"]
    assert files == {path: path.read_bytes() for path in (tmp_path / "a").iterdir()}
    assert "holds no run nobody" in command("forget", "nobody", "--db", db)[2]
    job.run(2)
    assert (
        analyze(tmp_path, "--db", db)["runs"][0]["diffusivity"]
        == analyze(tmp_path)["runs"][0]["diffusivity"]
    )


@pytest.mark.parametrize("glob", ["tries", "./tries/", "*/first/*.traj", "tr*"])
@pytest.mark.parametrize("read_before", [False, True])
def test_excluded_files_make_no_run(tmp_path, glob, read_before):
    finished(tmp_path / "kept"), young(tmp_path / "tries/first", 1)
    if read_before:
        assert len(analyze(tmp_path, "--db", tmp_path / "x.db")["runs"]) == 2
    config = configured(tmp_path, f'target = {LOOSE}\nexclude = ["{glob}"]\n')
    with Database(tmp_path / "x.db") as database, Monitor(config, database, live=True) as monitor:
        assert (
            standings(monitor) == {"kept-abf-z": "current"} and answer(monitor, tmp_path) == "stop"
        )
        assert len(monitor.stored.catalog.sources) == 1 + read_before


def test_a_job_that_only_merges_grids_holds_nothing_back(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    totals = np.zeros((2, 160))
    for number, (lower, upper) in enumerate([(-20, 4), (-4, 20)], 1):
        z = at300.walk(160000, lower - 1, upper + 1, seed=number)
        snapshots = at300.snapshots(z, lower, upper, 8000, seed=number)
        at300.put(f"win{number}/abf.colvars.traj", at300.traj(at300.steps_of(z), z))
        at300.write_grids(f"win{number}/abf", snapshots, lower)
        at300.put(f"win{number}/colvars.in", at300.config(lower, upper))
        at300.put(f"win{number}/abf.conf", at300.namd("abf"))
        counts, gradient = snapshots[-1]
        totals[:, (lower + 20) * 4 : (upper + 20) * 4] += counts, counts * gradient
    without = analyze(tmp_path, "--combine", "--target", 0.2)["combined"]
    at300.put("merge/merge.colvars.traj", at300.traj(np.array([0]), np.array([3.1])))
    merged = [(totals[0].astype(int), totals[1] / totals[0])]
    at300.write_grids("merge/merge", merged, -20, history=False)
    at300.put("merge/colvars.in", at300.config(-20, 20, abf="inputPrefix ../win1/abf ../win2/abf"))
    at300.put("merge/merge.conf", at300.namd("merge").replace("run 1000000", "run 0"))
    found = analyze(tmp_path, "--combine", "--target", 0.2)
    assert found["combined"] == without and without["state"] == "done"
    assert "merge_job" in codes(found["runs"][0])


@pytest.mark.parametrize("evidence", ["begins at its last z", "outlives it", None])
def test_an_earlier_stage_without_grids_holds_nothing_back(tmp_path, monitor, evidence):
    finished(tmp_path)  # from z = 0
    z = wander(0, 400, z0=0.0 if evidence == "begins at its last z" else 1.0)[::-1]
    stage = write_trajectory(tmp_path / "equil.colvars.traj", np.arange(400) * 10, z)
    if evidence == "outlives it":
        os.utime(stage, (1e9, 1e9))
    assert (answer(monitor, tmp_path) == "stop") == bool(evidence)
    (run,) = (one.run for one in monitor.board.runs.values() if one.run.files == [str(stage)])
    assert ("earlier_stage" in {notice.code for notice in run.warnings}) == bool(evidence)
    write_trajectory(stage, np.arange(401) * 10, np.append(z, 0.5))
    assert answer(monitor, tmp_path) != "stop"


def test_a_new_job_with_one_row_is_no_merge_job(tmp_path, monitor):
    finished(tmp_path / "w1")
    job = finished(tmp_path / "w2", 1)
    job.walkers["z"].step = 0
    Job(job.prefix, job.walkers)
    assert not group_of(monitor, "w*").decision.stop


def test_a_table_of_options_that_matches_no_run_is_named(tmp_path):
    young(tmp_path / "popc")
    configured(tmp_path, '[runs."./popc"]\ntimestep = 100\n\n[runs."pocp"]\nwidth = 5\n')
    found = analyze(tmp_path, "--config", tmp_path / "rta.toml")
    assert found["runs"][0]["timestep_fs"] == 100 and "pocp" in warning(found, "glob_unmatched")
    assert "./popc" not in warning(found, "glob_unmatched")
    configured(tmp_path, '[runs."popc"]\nwidth = 5\n')
    assert "glob_unmatched" not in codes(analyze(tmp_path, "--config", tmp_path / "rta.toml"))


def test_many_runs_are_forgotten_at_once_and_neither_grids_nor_a_restart_bring_one_back(tmp_path):
    root, db = tmp_path / "runs", tmp_path / "x.db"
    jobs = {name: young(root / name, seed) for seed, name in enumerate(("purged", "grids", "kept"))}
    (root / "grids/abf.colvars.traj").unlink()
    (root / "junk").mkdir()
    (root / "junk/a.colvars.traj").write_text("no\ntrajectory\n")
    with watching(root, db) as monitor:
        look(monitor)
        monitor.set_group("only", GroupRecord(["purged-abf-z"], {"target": 0.2}))
        (root / "purged/abf.colvars.traj").unlink()
        look(monitor)
        left = monitor.forget_runs(["junk-a", "purged-abf-z", "nobody", "grids-abf-z"])
        assert list(left) == ["junk-a", "nobody"] and "exclude" in left["junk-a"]
        group = monitor.board.groups["only"]
        assert (
            group.group.saved_options == {"target": 0.2} and "no runs" in group.decision.reasons[0]
        )
    with watching(root, db) as monitor:
        assert list(look(monitor).runs) == ["junk-a", "kept-abf-z"]
        roles = {use.path: use.code for use in inspect_files(monitor).files}
        assert roles[str(root / "purged/abf.pmf")] == "forgotten_grids"
        run_on(jobs["grids"], 1)
        (root / "grids/abf.colvars.traj").unlink()
        assert "grids-abf-z" in look(monitor).runs
