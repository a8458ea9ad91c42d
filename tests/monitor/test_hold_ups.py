"""No one file holds up the others, however little it takes on the disk."""

import gzip
from pathlib import Path

import numpy as np
import pytest

import rta_online
from rta_online.colvars.parser import TrajectoryParser
from tests.support.runs import (
    only_run,
    refusal,
    simulate,
    trajectory_text,
    wander,
    write_trajectory,
)

Z, STEPS = wander(0, 2000), np.arange(2000) * 100
FLAGS = ("--timestep", 2, "--range", -8, 8)
LINES = 8_000_000


def stuffed(folder, line, count=LINES, at_row=1000):
    rows = trajectory_text(STEPS, Z).encode().splitlines(keepends=True)
    folder.mkdir(exist_ok=True)
    text = b"".join([*rows[: at_row + 1], line * count, *rows[at_row + 1 :]])
    (folder / "a.colvars.traj.gz").write_bytes(gzip.compress(text, 1))
    return folder


@pytest.mark.parametrize("line", [b"\n", b"\r\n", b" \t\n", b"# a\n"])
def test_blank_lines_and_remarks_are_passed_over_in_bulk(tmp_path, monkeypatch, line):
    clean = only_run(write_trajectory(tmp_path / "clean/a.colvars.traj", STEPS, Z), *FLAGS)
    one_by_one, read_line = [], TrajectoryParser._read_line
    monkeypatch.setattr(TrajectoryParser, "_read_line", lambda *a: one_by_one.append(read_line(*a)))
    run = only_run(stuffed(tmp_path / "run", line), *FLAGS)
    assert (run["frames"], run["diffusivity"]) == (2000, clean["diffusivity"]) and len(
        one_by_one
    ) < 100


def test_rows_and_line_numbers_hold_across_the_parsers_pauses(tmp_path):
    folder = stuffed(tmp_path / "run", b"\n" * 9 + b"x\n", 50_000)
    trajectory = rta_online.read_trajectory(folder / "a.colvars.traj.gz")
    np.testing.assert_array_equal(trajectory.columns["z"], Z)
    assert [damage.line for damage in trajectory.damage] == list(range(1011, 501_011, 10))


@pytest.mark.parametrize(
    ("line", "cause"), [(b"\n\n", "no row among its first"), (b"x\n", "no readable row")]
)
def test_a_file_whose_rows_never_begin_is_refused(tmp_path, line, cause):
    assert cause in refusal(stuffed(tmp_path / "run", line, at_row=0), *FLAGS)


@pytest.mark.parametrize("line", [b"\n", b"#\n", b"# 1\n"])
def test_a_stuffed_history_is_named_and_its_run_goes_on(tmp_path, line):
    simulate(tmp_path / "abf", 4)
    clean, history = only_run(tmp_path), tmp_path / "abf.hist.grad"
    Path(f"{history}.gz").write_bytes(gzip.compress(history.read_bytes() + line * LINES, 1))
    history.unlink()
    run = only_run(tmp_path)
    assert run["frames"] == clean["frames"] and "abf.hist.grad.gz" in str(run["warnings"])


def test_a_daemon_serves_its_other_runs_and_obeys_sigterm_amid_endless_rubbish(tmp_path, serve):
    folder = stuffed(tmp_path / "a", b"x\n", 1000)
    with (folder / "a.colvars.traj.gz").open("ab") as stream:
        stream.write(gzip.compress(b"x\n" * LINES) * 500)  # hours of work
    job = simulate(tmp_path / "b/abf", 1)
    daemon = serve(tmp_path)
    for ns in (2, 3):
        job.run(1)
        daemon.run_when(lambda run, ns=ns: run["id"] == "b-abf-z" and run["time_ns"] == ns)
    assert daemon.runs()[0]["catching_up"] and daemon.terminate() == 0
