"""`inspect` accounts for every file, and gives each setting's source."""

import gzip
import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest

from tests.support.daemon import eventually
from tests.support.kits import at300 as kit
from tests.support.runs import command, simulate

pytestmark = pytest.mark.fast


def inspect(*arguments):
    code, out, err = command("inspect", "--json", *arguments)
    assert code == 0, err
    return json.loads(out)


def roles(answer, folder):
    return {
        str(Path(use["path"]).relative_to(folder)): (use["used"], use["code"])
        for use in answer["files"]
    }


@pytest.fixture(scope="module")
def untidy(tmp_path_factory):
    """A crash and its restart, with all that gathers in such a folder."""
    folder, z = tmp_path_factory.mktemp("untidy"), kit.walk(8000, -12, 12)
    steps, snapshots = kit.steps_of(z), kit.snapshots(z, -12, 12, 2000)
    crashed = kit.walk(500, -12, 12, seed=4, z0=z[4000])
    for name, text in {
        "job1.colvars.traj": kit.traj(steps[:4001], z[:4001]),
        "job2.colvars.traj": kit.traj(steps[4000:4501], crashed),
        "job3.colvars.traj": kit.traj(steps[4000:], z[4000:]),
        "archive/job1.colvars.traj": kit.traj(steps[:3001], z[:3001]),
        "tests/job9.colvars.traj": kit.traj(steps[:9], z[:9]),
        "other/empty.colvars.traj": "",
        "job3.colvars.traj~": "",
        "job3.conf": kit.namd("job3"),
        "equilibrate.conf": "timestep 1\noutputName eq\nrun 100\n",
        "colvars.in": kit.config(-12, 12, abf="historyFreq 500000"),
        "job3.metadynamics1.pmf": kit.table(-12, 0.25, np.zeros(96)),
        "reference.pmf": kit.table(-12, 0.25, np.arange(97.0), on_edges=True),
        "notes.txt": "Nothing of Colvars.",
        "rta.toml": 'exclude = ["tests"]\n',
    }.items():
        kit.put(folder / name, text)
    kit.write_grids(folder / "job3", snapshots[2:], -12)
    kit.write_grids(folder / "job3.abf1", snapshots[:1], -12, history=False)
    (folder / "job3.hist.grad").write_text("1" * 100)
    (folder / "job3.pmf.gz").write_bytes(gzip.compress((folder / "job3.pmf").read_bytes()))
    for path in folder.rglob("*"):
        os.utime(path, (1e9, 1e9))  # so that a daemon does not wait for a rewrite
    return folder


def test_each_file_has_a_role_or_a_reason(untidy):
    answer = inspect(untidy, "--config", untidy / "rta.toml")
    assert roles(answer, untidy) == {
        "job1.colvars.traj": (True, "frames"),
        "job2.colvars.traj": (False, "abandoned"),
        "job3.colvars.traj": (True, "frames"),
        "archive/job1.colvars.traj": (False, "copy"),
        "tests": (False, "excluded"),
        "other/empty.colvars.traj": (False, "no_rows_yet"),
        "job3.colvars.traj~": (False, "unknown_name"),
        "job3.conf": (True, "settings"),
        "colvars.in": (True, "settings"),
        "equilibrate.conf": (False, "no_settings"),
        "job3.metadynamics1.pmf": (False, "other_bias"),
        "job3.hist.count": (True, "history"),
        "job3.hist.pmf": (True, "history"),
        "job3.hist.grad": (False, "grids_unusable"),
        "reference.pmf": (False, "stray_grids"),
        "job3.pmf.gz": (False, "twin"),
        **{f"job3.{part}": (True, "snapshot") for part in ("count", "grad", "pmf")},
        **{f"job3.abf1.{part}": (False, "grids_passed_over") for part in ("count", "grad", "pmf")},
    }
    assert len({run for use in answer["files"] for run in use["runs"]}) == 1


def test_each_setting_has_its_source(untidy):
    rows = inspect(untidy / "job3.colvars.traj", "--temperature", 310)["settings"]
    found = {(row["name"], row["value"], Path(row["source"]).name) for row in rows}
    assert found >= {
        ("timestep_fs", 2, "job3.conf"),
        ("temperature_k", 310, "option"),
        ("temperature_k", 300, "job3.conf"),
        ("history_frequency", 500_000, "colvars.in"),
    }
    assert [r["value"] for r in rows if (r["name"], r["status"]) == ("temperature_k", "used")] == [
        310
    ]


def test_a_folder_in_which_analyze_finds_nothing(tmp_path):
    assert "No file here looks like" in command("inspect", tmp_path)[1]
    kit.put(tmp_path / "abf.conf", kit.namd("abf"))
    kit.put(tmp_path / "colvars.in", kit.config(-12, 12))
    kit.put(tmp_path / "old.pmf", "# 1\n")
    kit.put(tmp_path / "abf.colvars.traj.zip", "")
    assert roles(inspect(tmp_path), tmp_path) == {
        "abf.conf": (False, "no_output"),
        "colvars.in": (False, "no_output"),
        "old.pmf": (False, "grids_unusable"),
        "abf.colvars.traj.zip": (False, "unknown_name"),
    }
    assert command("inspect", tmp_path / "nowhere")[0] == 2


def test_the_table_folds_backups_and_keeps_names_from_steering_the_terminal(untidy, tmp_path):
    shutil.copytree(untidy, tmp_path / "run")
    for number in range(1, 11):
        for part in ("count", "grad", "pmf"):
            shutil.copy(untidy / f"job3.{part}", tmp_path / f"run/#job3.{part}.{number}#")
    kit.put(tmp_path / "run/\x1b[2J.pmf.txt", "")
    out = command("inspect", tmp_path / "run")[1]
    assert "#job3.grad.1# and 9 more" in out and "\x1b" not in out and "\\x1b[2J.pmf.txt" in out


def test_a_daemon_gives_the_same_answer(untidy, serve):
    expected, daemon = inspect(untidy), serve(untidy)
    run = daemon.run_when(lambda run: run["frames"] == 8001 and not run["catching_up"])
    of_run = daemon.get(f"/runs/{run['id']}/files")
    assert {str(untidy / "job1.colvars.traj"), str(untidy / "job3.conf")} <= {
        use["path"] for use in of_run["files"] if use["runs"] == [run["id"]]
    }
    assert {row["run"] for row in of_run["settings"]} == {run["id"]}
    eventually(lambda: daemon.get("/files") == expected)


def test_hidden_folders_and_broken_links_are_named(tmp_path):
    simulate(tmp_path / ".try/abf", 1)
    (tmp_path / "output").symlink_to(tmp_path / "purged")
    (tmp_path / "abf.colvars.traj").symlink_to("/nowhere/abf.colvars.traj")
    files = json.loads(command("inspect", tmp_path, "--json")[1])["files"]
    assert {Path(use["path"]).name: use["code"] for use in files} == {
        ".try": "hidden_folder",
        "output": "broken_link",
        "abf.colvars.traj": "broken_link",
    }
