"""Damage costs only the frames it touches, and is reported with its place."""

import gzip
import os
import time

import numpy as np
import pytest

from rta_online.monitor.reading import reader, track_writer
from rta_online.simulator.files import label_line, trajectory_rows
from tests.support.reference import assert_matches_reference
from tests.support.runs import (
    analyze,
    codes,
    look,
    only_run,
    refusal,
    trajectory_text,
    wander,
    warning,
    watching,
    write_trajectory,
)

pytestmark = pytest.mark.fast

STEPS = np.arange(2000) * 100
Z = wander(1, 2000)
FLAGS = ("--timestep", 2, "--start", 0, "--range", -8, 8)
LABEL = label_line(["z"])
DAMAGE = {
    "garbage": lambda row: "Segmentation fault\n",
    "nan": lambda row: row[:14] + " nan\n",
    "infinity": lambda row: row[:14] + " -inf\n",
    "cut mid-number": lambda row: row[:25] + "\n",
    "no value": lambda row: row[:13] + "\n",
    "two rows run together": lambda row: row[:20] + row,
    "nuls": lambda row: "\0" * 5000 + row[10:],
}


def damaged_text(damage, indices):
    rows = trajectory_rows(STEPS, [Z])
    for index in indices:
        rows[index] = damage(rows[index])
    return LABEL + "".join(rows)


def assert_only_lost(run, indices):
    kept = np.delete(np.arange(2000), indices)
    assert run["frames"] == kept.size
    breaks = [STEPS[index] + 100 for index in indices]
    assert_matches_reference(run["diffusivity"]["bins"], STEPS[kept], Z[kept], 0.002, 0, breaks)


@pytest.mark.parametrize("damage", DAMAGE.values(), ids=DAMAGE)
def test_a_damaged_row_is_a_gap_with_its_file_and_position(tmp_path, damage):
    path = tmp_path / "a.colvars.traj"
    path.write_text(damaged_text(damage, [1, 700, 702]))
    run = only_run(path, *FLAGS)
    assert_only_lost(run, [1, 700, 702])
    assert f"{path}, line 3 (byte {len(LABEL) + 39})" in warning(run, "damaged_row")


@pytest.mark.parametrize("step", [100, 0, 99_999_900])
def test_one_row_with_a_wrong_step_rewinds_nothing(tmp_path, step):
    (tmp_path / "a.colvars.traj").write_text(
        damaged_text(lambda row: f"{step:12d}{row[12:]}", [900])
    )
    assert_only_lost(only_run(tmp_path, *FLAGS), [900])


def test_nan_in_one_colvar_leaves_the_others_whole(tmp_path):
    broken = np.where(np.arange(2000) == 5, np.nan, Z)
    write_trajectory(tmp_path / "a.colvars.traj", STEPS, broken, Z, names=("a", "b"))
    first, second = analyze(tmp_path, *FLAGS)["runs"]
    assert_only_lost(first, [5])
    assert_only_lost(second, [])


def test_warnings_do_not_pile_up(tmp_path):
    (tmp_path / "a.colvars.traj").write_text(damaged_text(DAMAGE["nan"], range(10, 2000, 10)))
    run = only_run(tmp_path, *FLAGS)
    assert "and 194 more" in warning(run, "damaged_row")
    assert len(str(run["warnings"])) < 3000


def test_broken_files_never_stop_the_others(tmp_path):
    write_trajectory(tmp_path / "good/a.colvars.traj", STEPS, Z)
    broken = {
        "binary": np.random.default_rng(0).bytes(20_000),
        "long-line": (LABEL + "1" * (9 << 20)).encode(),
        "not-gzip": b"\x1f\x8b" + b"x" * 100,
        "exploded": trajectory_text(STEPS, Z * 1e4).encode(),
    }
    for name, content in broken.items():
        (tmp_path / f"{name}.colvars.traj").write_bytes(content)
    os.mkfifo(tmp_path / "pipe.colvars.traj")
    runs = analyze(tmp_path, "--timestep", 2)["runs"]
    assert [run["frames"] for run in runs if run["state"] != "error"] == [2000]
    failed = [run for run in runs if run["state"] == "error"]
    assert len(failed) == 4 and not any(run["decision"]["can_tell"] for run in failed)
    assert "longer than the limit" in refusal(tmp_path / "long-line.colvars.traj")
    assert "spans more than the limit" in refusal(tmp_path / "exploded.colvars.traj")


def test_a_bug_in_one_run_never_stops_the_others(tmp_path, monkeypatch):
    for name, z in (("bad", Z), ("good", -Z)):
        write_trajectory(tmp_path / name / "a.colvars.traj", STEPS, z)
    flush = track_writer.TrackWriter.flush

    def failing(writer):
        grown = flush(writer)
        if "/bad/" in writer._source.path:
            raise ZeroDivisionError
        return grown

    monkeypatch.setattr(track_writer.TrackWriter, "flush", failing)
    bad, good = analyze(tmp_path, *FLAGS)["runs"]
    assert (codes(bad), bad["frames"], good["frames"]) == ({"internal_error"}, 0, 2000)


def test_a_compressed_file_cut_short_keeps_its_rows_and_is_an_error(tmp_path):
    packed, path = (
        gzip.compress(trajectory_text(STEPS, Z).encode()),
        tmp_path / "run/a.colvars.traj.gz",
    )
    path.parent.mkdir()
    path.write_bytes(packed[: len(packed) // 2])
    run = only_run(path, *FLAGS, "--db", tmp_path / "x.db")
    assert run["state"] == "error" and 800 < run["frames"] < 1100
    path.write_bytes(packed)
    assert_only_lost(only_run(path, *FLAGS, "--db", tmp_path / "x.db"), [])


def test_steps_that_keep_going_backwards_are_refused(tmp_path):
    write_trajectory(tmp_path / "a.colvars.traj", STEPS[::-1], Z)
    assert "backwards more often than the limit" in refusal(tmp_path)


def test_a_live_file_holds_back_its_unfinished_line_until_it_is_finished(tmp_path):
    path = tmp_path / "run/a.colvars.traj"
    path.parent.mkdir()
    path.write_text(trajectory_text(STEPS, Z)[:-1])
    with watching(path.parent, tmp_path / "x.db") as monitor:
        assert look(monitor).runs["run-a-z"].run.frames == 1999
        os.utime(path, (time.time() - 2 * reader.QUIET_S,) * 2)
        assert look(monitor).runs["run-a-z"].run.frames == 2000
        with path.open("a") as stream:
            stream.write("\n" + trajectory_rows(STEPS[-1:] + 100, [Z[:1]])[0])
        run = look(monitor).runs["run-a-z"].run
    assert run.frames == 2001 and "damaged_row" not in {notice.code for notice in run.warnings}


def test_nuls_that_fill_in_a_moment_later_lose_nothing(tmp_path):
    path, whole = tmp_path / "run/a.colvars.traj", trajectory_text(STEPS, Z).encode()
    path.parent.mkdir()
    path.write_bytes(whole[:20_000])
    with watching(path.parent, tmp_path / "x.db") as monitor:
        look(monitor)
        path.write_bytes(whole[:30_000] + b"\0" * 4096 + whole[34_096:])
        look(monitor)
        path.write_bytes(whole)
        run = look(monitor).runs["run-a-z"].run
    assert run.frames == 2000 and "damaged_row" not in {notice.code for notice in run.warnings}


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("--width", 7.3), "--width: must be a multiple of 0.5"),
        (("--timestep", "nan"), "--timestep"),
        (("--range", 5, -5), "lower end"),
        (("--start", -1), "--start"),
        (("--pmf-file", "nowhere.dat"), "nowhere.dat"),
        (("--csv", "/nowhere/x.csv"), "cannot write"),
        (("--lags", 5), "--propagator"),
    ],
)
def test_bad_flags_name_their_cause(tmp_path, flags, cause):
    assert cause in refusal(write_trajectory(tmp_path / "a.colvars.traj", STEPS, Z), *flags)


def test_nothing_to_read_is_an_error(tmp_path):
    assert "does not exist" in refusal(tmp_path / "typo")
    assert "no .colvars.traj with rows" in refusal(tmp_path)
