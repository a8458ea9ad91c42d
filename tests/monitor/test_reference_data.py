"""Real Colvars output with independently known answers, from ../shared/data."""

import json
import shutil
import tarfile
from dataclasses import replace

import numpy as np
import pytest

from rta_online import Membrane, Walker
from rta_online.simulator.files import grid_texts
from tests.support.runs import analyze, codes, only_run, refusal, wander, warning, write_trajectory


@pytest.fixture(scope="module")
def expected(shared_data):
    return json.loads((shared_data / "membrane-200ns.expected.json").read_text())


@pytest.mark.parametrize("case", [0, 1], ids=["from 0 ns", "from 50 ns"])
def test_the_published_estimator_is_reproduced(membrane_200ns, expected, case):
    case = expected["cases"][case]
    run = only_run(membrane_200ns, "--start", case["start_ns"])
    assert (run["frames"], run["frame_interval_ps"]) == (
        expected["frames"],
        expected["frame_interval_ps"],
    )
    bins = {item["z"]: item for item in run["diffusivity"]["bins"]}
    for known in case["bins"]:
        item = bins[known["z"]]
        assert (item["frames"], item["exits"]) == (known["frames"], known["exits"])
        assert (item["tau"], item["D"]) == pytest.approx((known["tau"], known["D"]), rel=1e-9)
        for sem in (item["D_sem"], (item["D_high"] - item["D_low"]) / 3.92):
            assert 0.5 < sem / known["pdda_sem"] < 2


def test_it_converges_by_itself_and_its_permeability_holds_the_truth(membrane_200ns, expected):
    truth = expected["true_permeability_cm_s"]
    run = only_run(membrane_200ns, "--temperature", 310, "--bounds", *truth["bounds"])
    assert run["convergence"]["converged"] and not run["diffusivity"]["provisional"]
    assert (
        run["permeability"]["P_corrected_low"]
        < truth["value"]
        < run["permeability"]["P_corrected_high"]
    )
    corrected = {item["z"]: item["D_corrected"] for item in run["diffusivity"]["bins"]}
    ratios = [corrected[known["z"]] / known["true_D"] for known in expected["cases"][0]["bins"]]
    assert np.mean(ratios) == pytest.approx(1, abs=0.08)


def test_with_no_temperature_there_is_no_permeability(membrane_200ns):
    run = only_run(membrane_200ns)
    assert run["convergence"]["converged"] and run["permeability"]["P"] is None
    assert "--temperature" in run["permeability"]["reasons"][0]


PUBLIC = {
    "colvars-tests/columns": [("one", 21, None, None)],
    "colvars-tests/gromacs-parts": [("d_atoms", 101, None, None)],
    "colvars-tests/lammps-restart": [("one", 41, None, None)],
    "colvars-tests/namd-restart": [("one", 41, None, None)],
    "colvars-tests/namd-shared-walkers": [("endToEnd", 81, None, None)] * 4,
    "deca-alanine": [("AtomDistance", 5001, 0.5, 300)],
    "ethanol-wtm-eabf": [("ProjectionZ", 501, 2, 298)],
}


@pytest.mark.parametrize("folder", [*PUBLIC, ""])
def test_other_peoples_folders(shared_data, folder):
    runs = analyze(shared_data / "public" / folder)["runs"]
    found = [
        (run["colvar"], run["frames"], run["timestep_fs"], run["temperature_k"]) for run in runs
    ]
    assert found == [
        run for name, listed in PUBLIC.items() if name.startswith(folder) for run in listed
    ]
    for run in runs:
        assert not run["decision"]["stop"]
        if not run["timestep_fs"]:
            assert "no_timestep" in codes(run)
            assert len({"too_short", "no_interval"} & codes(run)) == 1


def test_what_is_special_about_them_is_said(shared_data):
    public = shared_data / "public"
    ethanol = only_run(public / "ethanol-wtm-eabf")
    assert {"extended_lagrangian", "second_bias", "coarse_frames", "untrusted"} <= codes(ethanol)
    assert only_run(public / "deca-alanine")["convergence"]["symmetric"] is None
    assert "--units gromacs" in warning(
        only_run(public / "colvars-tests/gromacs-parts"), "units_assumed"
    )
    assert "vector.colvars.traj" in warning(
        analyze(public / "colvars-tests/columns"), "no_scalar_colvar"
    )


PAPER = {
    "HEXD/HS2": (
        "Hex_Pad_double_ABF_R0",
        {f"O{i}": f"abf.{i}" for i in range(10)},
        [-51.1, 51.1],
        310,
    ),
    "POPC": ("water_abf", {"distz": "popc_water_abf"}, [-38, 38], 310),
    "SC/water": ("water_abf", {"distz": "water_abf"}, [-45, -30], 305.15),
}


@pytest.mark.parametrize("name", PAPER)
def test_the_papers_inputs(shared_data, tmp_path, name):
    prefix, biases, z_range, temperature = PAPER[name]
    inputs = shared_data / "public/paper-inputs" / name
    assert f"{prefix}.colvars.traj is missing" in refusal(inputs)
    for path in inputs.iterdir():
        shutil.copy(path, tmp_path)
    columns = [wander(seed, 100) - 37 for seed in range(len(biases))]
    write_trajectory(tmp_path / f"{prefix}.colvars.traj", np.arange(100), *columns, names=biases)
    runs = analyze(tmp_path)["runs"]
    assert {run["colvar"]: run["bias"] for run in runs} == biases
    for run in runs:
        assert (run["range"], run["timestep_fs"], run["temperature_k"]) == (z_range, 2, temperature)


@pytest.mark.parametrize("name", ["one-job", "noappend", "append", "no-history"])
def test_real_gromacs_folders_are_done_with_no_flags(shared_data, tmp_path, name):
    with tarfile.open(shared_data / f"gromacs-2025/{name}.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    run = only_run(tmp_path, "--target", 0.2, "--bounds", -7.5, 7.5)
    assert (run["frames"], run["timestep_fs"], run["temperature_k"]) == (100_001, 10, 310)
    assert run["state"] == "done" and run["decision"]["stop"]
    assert codes(run) <= {"extended_lagrangian", "estimators_differ"}
    corrected = [item["D_corrected"] for item in run["diffusivity"]["bins"]]
    assert np.mean(corrected) == pytest.approx(0.5, rel=0.1)
    permeability = run["permeability"]
    assert permeability["P_corrected_low"] < 333 < permeability["P_corrected_high"]
    times = [checkpoint["time_ns"] for checkpoint in run["convergence"]["history"]]
    assert times[:16] == list(range(2, 34, 2)) and times[-1] == 100


def as_namd_writes_it(folder, prefix, stems, walkers, ns):
    """The walkers' output at 2 fs, with only the last grids, as the paper's inputs leave it."""
    columns = [np.append(walker.z, walker.advance(ns)) for walker in walkers.values()]
    steps = 250 * np.arange(columns[0].size)
    write_trajectory(folder / f"{prefix}.colvars.traj", steps, *columns, names=walkers)
    for stem, walker in zip(stems, walkers.values(), strict=True):
        last = walker.snapshot()
        for part, text in grid_texts(replace(last, counts=25 * last.counts)).items():
            (folder / f"{stem}.{part}").write_text(text)


@pytest.mark.parametrize(("name", "ns"), [("HEXD/HS2", 80), ("POPC", 320), ("SC/water", 40)])
def test_the_papers_layouts_reach_a_verdict_without_a_history(shared_data, tmp_path, name, ns):
    prefix, biases, (lower, upper), temperature = PAPER[name]
    for path in (shared_data / "public/paper-inputs" / name).iterdir():
        shutil.copy(path, tmp_path)
    model, grid = Membrane(temperature_k=temperature), {"lower": lower, "upper": upper}
    walkers = {c: Walker(model, n, timestep_fs=50, **grid) for n, c in enumerate(biases)}
    stems = [f"{prefix}.{bias}" for bias in biases.values()] if len(biases) > 1 else [prefix]
    as_namd_writes_it(tmp_path, prefix, stems, walkers, ns)
    verdict = analyze(tmp_path, "--combine")["combined"]["convergence"]
    assert verdict["converged"] and verdict["history_source"] == "trajectory"


@pytest.mark.parametrize("source", ["files", "trajectory"])
def test_sixteen_solutes_in_a_real_bilayer_give_the_counted_p(shared_data, tmp_path, source):
    with tarfile.open(shared_data / "bilayer.tar.xz") as archive:
        kept = [one for one in archive if source == "files" or ".hist." not in one.name]
        archive.extractall(tmp_path, kept, filter="data")
    flags = "--symmetrise", "--bounds", -28, 28, "--bulk", 29, 32, "--target", 0.2
    group = analyze(tmp_path, "--combine", *flags)["combined"]
    decision, result = group["decision"], group["permeability"]
    assert group["convergence"]["history_source"] == source
    assert decision["stop"] or decision["remaining_ns"] <= 50
    assert not {"replicas_disagree", "diffusivities_disagree", "member_stuck"} & codes(group)
    assert result["P_recommended_low"] < 7.6 < result["P_recommended_high"]
