"""Grids that were kept without their trajectory."""

import shutil

import numpy as np
import pytest

from tests.support.campaign import LOOSE, finished
from tests.support.kits import at300
from tests.support.runs import analyze, codes, command, only_run, warning

pytestmark = pytest.mark.fast


def test_two_windows_give_a_stitched_pmf_and_say_that_d_needs_a_trajectory(tmp_path):
    for number, (lower, upper) in enumerate([(-12, 4), (-4, 12)], 1):
        snapshots = at300.snapshots(at300.walk(8000, lower, upper, seed=number), lower, upper, 8000)
        at300.write_grids(tmp_path / f"win{number}", snapshots, lower, history=False)
    found = analyze(tmp_path, "--combine")
    combined = found["combined"]
    z, free_energy = (np.array(combined["pmf"][name]) for name in ("z", "F"))
    assert (z[0], z[-1], len(found["runs"])) == (-12, 12, 2)
    assert np.std(free_energy - at300.barrier(z)) < 0.1 and combined["convergence"]["symmetric"]
    for item in (*found["runs"], combined):
        assert ".colvars.traj" in warning(item, "grids_only") and not item["diffusivity"]["bins"]
        assert item["pmf"] and not item["decision"]["can_tell"]
    for extra in ((), ("--symmetrise", "--plot", tmp_path / "f.png", "--csv", tmp_path / "d.csv")):
        code, out, err = command("analyze", tmp_path, "--combine", *extra)
        assert code == 0 and "no trajectory" in out, err


def test_the_verdict_is_that_of_the_whole_run_and_the_trajectory_brings_the_rest(tmp_path):
    finished(tmp_path / "a")
    whole = only_run(tmp_path / "a", "--target", LOOSE)
    trajectory = (tmp_path / "a/abf.colvars.traj").rename(tmp_path / "kept")
    alone = only_run(tmp_path / "a", "--target", LOOSE)
    assert alone["convergence"]["converged"] and not alone["decision"]["stop"]
    assert alone["pmf"]["F"] == pytest.approx(whole["pmf"]["F"])
    (tmp_path / "d.dat").write_text("-8 0.5\n8 0.5\n")
    with_table = only_run(
        tmp_path / "a", "--diffusivity-file", tmp_path / "d.dat", "--bounds", -3.75, 3.75
    )
    assert with_table["permeability"]["P"] == pytest.approx(
        whole["permeability"]["P_corrected"], rel=0.2
    )
    trajectory.rename(tmp_path / "a/abf.colvars.traj")
    assert "grids_only" not in codes(only_run(tmp_path / "a"))


def test_leftover_grids_neither_join_a_group_nor_hold_a_folder_back(tmp_path):
    finished(tmp_path / "run"), finished(tmp_path / "merged", 1)
    (tmp_path / "merged/abf.colvars.traj").unlink()
    shutil.copy(tmp_path / "merged/abf.pmf", tmp_path / "run/final.pmf")
    found = analyze(tmp_path, "--combine", "--target", LOOSE)
    assert [run["id"] for run in found["runs"]] == ["run-abf-z", "merged-abf-z"]
    assert found["combined"]["runs"] == ["run-abf-z"] and found["combined"]["decision"]["stop"]
    assert command("should-stop", tmp_path, "--db", tmp_path / "x.db", "--target", LOOSE)[0] == 0
