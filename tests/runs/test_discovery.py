"""Working out what is in a folder: columns, biases, grids, units and settings."""

import re
from dataclasses import replace

import numpy as np
import pytest

from rta_online import Grid, Snapshot, read_snapshots
from rta_online.simulator.files import grid_texts, label_line
from tests.support.reference import assert_matches_reference, reference_bin
from tests.support.runs import (
    analyze,
    codes,
    look,
    only_run,
    refusal,
    simulate,
    trajectory_text,
    wander,
    warning,
    watching,
    write_trajectory,
)

pytestmark = pytest.mark.fast

STEPS = np.arange(2000) * 100
Z = wander(1, 2000)
FLAGS = ("--timestep", 2, "--start", 0)


def write_grids(stem, grid, slope=0.0, parts=("count", "grad", "pmf")):
    counts = np.full(grid.bins, float(STEPS[-1] // grid.bins))
    texts = grid_texts(Snapshot(1.0, grid, np.full(grid.bins, slope), counts))
    for part in parts:
        stem.with_name(f"{stem.name}.{part}").write_text(texts[part])


def config(*colvars, biases="abf {{ colvars {0} }}"):
    return "".join(
        f"colvar {{\n name {name}\n width 0.5\n lowerBoundary -8\n upperBoundary 8\n}}\n"
        f"{biases.format(name)}\n"
        for name in colvars
    )


def slope_of(folder, **flags):
    with watching(folder, folder / "x.db", live=False, **flags) as monitor:
        reports = look(monitor).runs.values()
        return {
            r.run.colvar: r.pooled.members[0].history.snapshots[-1].gradient.mean() for r in reports
        }


def test_a_trajectory_alone_works_with_a_start_over_the_range_visited(tmp_path):
    run = only_run(write_trajectory(tmp_path / "plain.txt", STEPS, Z), *FLAGS)
    bins = run["diffusivity"]["bins"]
    assert_matches_reference(bins, STEPS, Z, 0.002)
    assert (
        Z.min() <= bins[0]["lower"] < Z.min() + 1.25
        and Z.max() - 1.25 < bins[-1]["upper"] <= Z.max()
    )
    assert (run["convergence"]["start_source"], run["diffusivity"]["provisional"]) == (
        "user",
        False,
    )


def test_without_a_timestep_it_keeps_ingesting_and_names_the_flag(tmp_path):
    write_trajectory(tmp_path / "run/a.colvars.traj", STEPS, Z)
    run = only_run(tmp_path / "run", "--db", tmp_path / "x.db")
    assert (run["state"], run["frames"], run["time_ns"]) == ("needs_input", 2000, None)
    assert "--timestep" in warning(run, "no_timestep")
    assert {item["D"] for item in run["diffusivity"]["bins"]} == {None}
    assert (run["decision"]["stop"], run["decision"]["can_tell"]) == (False, False)
    (tmp_path / "run/a.colvars.traj").unlink()
    later = only_run(
        tmp_path / "run", "--db", tmp_path / "x.db", "--timestep", 2, "--start", 0.1, "--width", 5
    )
    assert_matches_reference(later["diffusivity"]["bins"], STEPS, Z, 0.002, 50_000)
    assert "files_missing" in codes(later)


def test_before_convergence_the_profile_covers_the_latest_half(tmp_path):
    run = only_run(write_trajectory(tmp_path / "a.colvars.traj", STEPS, Z), "--timestep", 2)
    assert (run["state"], run["diffusivity"]["provisional"]) == ("equilibrating", True)
    assert_matches_reference(run["diffusivity"]["bins"], STEPS, Z, 0.002, STEPS[-1] / 2)


def test_the_log_is_truer_than_the_config_and_the_source_is_reported(tmp_path):
    write_trajectory(tmp_path / "output/a.colvars.traj", STEPS, Z)
    (tmp_path / "a.conf").write_text(
        "outputName output/a\ntimestep 1\nlangevin on\nlangevinTemp 280\n"
    )
    (tmp_path / "equil.conf").write_text("outputName output/equil\ntimestep 0.5\n")
    (tmp_path / "slurm-7.out").write_text("Info: TIMESTEP 2\nInfo: OUTPUT FILENAME output/a\n")
    facts = only_run(tmp_path)["facts"]
    assert facts["timestep_fs"] == {"value": 2, "source": str(tmp_path / "slurm-7.out")}
    assert facts["temperature_k"] == {"value": 280, "source": str(tmp_path / "a.conf")}
    (tmp_path / "output/a.restart.colvars.state").write_text(
        "configuration {\n step 100\n dt 4.0\n}\n"
    )
    assert only_run(tmp_path)["timestep_fs"] == 4
    assert only_run(tmp_path, "--timestep", 3)["facts"]["timestep_fs"] == {
        "value": 3,
        "source": "option",
    }


@pytest.mark.parametrize("evidence", ["its own trajectory", "the job's own input", "a rival log"])
def test_a_log_from_higher_up_is_not_taken_against_the_evidence(tmp_path, evidence):
    write_trajectory(tmp_path / "hmr/abf.colvars.traj", STEPS, Z)
    (tmp_path / "1.log").write_text("Info: TIMESTEP 2\nInfo: OUTPUT FILENAME abf\n")
    assert only_run(tmp_path)["timestep_fs"] == 2
    if evidence == "its own trajectory":
        write_trajectory(tmp_path / "abf.colvars.traj", STEPS, -Z)
    elif evidence == "a rival log":
        (tmp_path / "2.log").write_text("Info: TIMESTEP 4\nInfo: OUTPUT FILENAME abf\n")
    else:
        (tmp_path / "hmr/abf.conf").write_text("outputName abf\ntimestep 4\n")
    (run,) = (run for run in analyze(tmp_path)["runs"] if run["id"] == "hmr-abf-z")
    assert run["timestep_fs"] == (4 if "input" in evidence else None)


def test_a_variable_from_outside_the_script_gives_no_timestep(tmp_path):
    write_trajectory(tmp_path / "a.colvars.traj", STEPS, Z)
    (tmp_path / "a.conf").write_text("outputName a\nset dt 1\nincr dt $env(N)\ntimestep $dt\n")
    assert only_run(tmp_path)["state"] == "needs_input"


def test_another_jobs_config_gives_no_timestep(tmp_path):
    write_trajectory(tmp_path / "a.colvars.traj", STEPS, Z)
    (tmp_path / "equil.conf").write_text("outputName equil\ntimestep 0.5\n")
    assert only_run(tmp_path)["state"] == "needs_input"


def test_files_and_folders_that_appear_later_are_found(tmp_path):
    folder = tmp_path / "project"
    folder.mkdir()
    with watching(folder, tmp_path / "x.db") as monitor:
        assert not look(monitor).runs
        (folder / "a/b").mkdir(parents=True)
        (folder / "a/b/x.colvars.traj").touch()
        assert [notice.code for notice in look(monitor).notices] == ["no_rows_yet"]
        write_trajectory(folder / "a/b/x.colvars.traj", STEPS, Z)
        assert look(monitor).runs["a-b-x-z"].run.state == "needs_input"
        (folder / "a/run.log").write_text("Info: TIMESTEP 2\nInfo: OUTPUT FILENAME b/x\n")
        assert look(monitor).runs["a-b-x-z"].run.timestep_fs == 2
        write_grids(folder / "a/b/x", Grid(-5, 0.5, 20))
        assert look(monitor).runs["a-b-x-z"].run.range == (-5, 5)


def test_each_bias_is_matched_to_its_colvar_and_grids_with_cut_names(tmp_path):
    long_a, long_b = "distance_from_membrane_a", "distance_from_membrane_b"
    names = ("other", long_a, long_b)
    write_trajectory(tmp_path / "p.colvars.traj", STEPS, Z, -Z, Z / 2, names=names)
    biases = (
        f"abf {{\n name abf.0\n colvars {long_b}\n}}\nabf {{\n name abf.1\n colvars {long_a}\n}}\n"
    )
    (tmp_path / "colvars.in").write_text(config(*names, biases="") + biases)
    for stem, slope in (("p.abf.0", 1), ("p.abf.1", 2), ("p", 3), ("p.metadynamics1", 4)):
        write_grids(tmp_path / stem, Grid(-8, 0.5, 32), slope)
    assert slope_of(tmp_path) == {long_b: 1, long_a: 2}
    assert_matches_reference(
        only_run(tmp_path, *FLAGS, "--colvar", long_b)["diffusivity"]["bins"], STEPS, Z / 2, 0.002
    )


def test_another_colvar_is_read_when_it_is_asked_for(tmp_path):
    write_trajectory(tmp_path / "run/p.colvars.traj", STEPS, Z, -Z, names=("z", "y"))
    (tmp_path / "run/colvars.in").write_text(config("z") + config("y", biases=""))
    arguments = (tmp_path / "run", *FLAGS, "--db", tmp_path / "x.db")
    first = only_run(*arguments)
    assert_matches_reference(
        only_run(*arguments, "--colvar", "y")["diffusivity"]["bins"], STEPS, -Z, 0.002
    )
    assert only_run(*arguments)["diffusivity"] == first["diffusivity"]
    assert "colvar named nope" in refusal(*arguments, "--colvar", "nope")


def test_stale_and_foreign_grids_under_the_prefix_are_passed_over(tmp_path):
    write_trajectory(tmp_path / "p.colvars.traj", STEPS, Z)
    (tmp_path / "colvars.in").write_text(config("z"))
    write_grids(tmp_path / "p", Grid(-8, 0.5, 32), 1)
    write_grids(tmp_path / "p.abf1", Grid(-4, 0.5, 16), 2)
    write_grids(tmp_path / "p.hist", Grid(-4, 0.5, 16), 3)
    write_grids(tmp_path / "p.ti", Grid(-8, 0.5, 32), 4, parts=["pmf"])
    assert slope_of(tmp_path) == {"z": 1}


def test_without_a_config_grids_are_never_given_to_a_guessed_colvar(tmp_path):
    write_trajectory(tmp_path / "p.colvars.traj", STEPS, Z, -Z, Z + 90, names=("a", "b", "far"))
    write_grids(tmp_path / "p", Grid(-8, 0.5, 32), 1)
    assert all("bias_unmatched" in codes(run) for run in analyze(tmp_path)["runs"])
    assert slope_of(tmp_path, colvar="b") == {"b": 1}


def test_columns_can_change_at_any_label_line(tmp_path):
    vector = "( 1.0 , 2 , 3e0 )"
    text = trajectory_text(STEPS[:700], Z[:700])
    text += trajectory_text(STEPS[699:1400], -Z[699:1400], Z[699:1400], names=("E_walls", "z"))
    text += label_line(["com", "z", "fa_z"])
    text += "".join(
        f"{s} {vector} {float(z)!r} 0\n" for s, z in zip(STEPS[1400:], Z[1400:], strict=True)
    )
    (tmp_path / "a.colvars.traj").write_text(text)
    run = only_run(tmp_path, *FLAGS)
    assert run["frames"] == 2000
    assert_matches_reference(run["diffusivity"]["bins"], STEPS, Z, 0.002)


def test_steps_past_two_to_the_31(tmp_path):
    steps = 2**31 - 48 - 50_000 + STEPS
    run = only_run(write_trajectory(tmp_path / "a.colvars.traj", steps.astype(np.int32), Z), *FLAGS)
    assert run["time_ns"] == pytest.approx(steps[-1] * 2e-6)
    assert_matches_reference(run["diffusivity"]["bins"], steps, Z, 0.002)


@pytest.mark.parametrize("half_period", [10.0, 10.1])
def test_intervals_of_a_periodic_colvar_wrap(tmp_path, half_period):
    z = (wander(2, 2000, wall=1000) + half_period) % (2 * half_period) - half_period
    write_trajectory(tmp_path / "p.colvars.traj", STEPS, z)
    write_grids(tmp_path / "p", Grid(-half_period, 0.1, round(20 * half_period), periodic=True))
    bins = only_run(tmp_path, *FLAGS)["diffusivity"]["bins"]
    assert bins[0]["z"] == -10 and bins[-1]["z"] >= 8.75
    for item in bins:
        assert item["upper"] - item["lower"] == pytest.approx(7.5, abs=0.125)
        unwrapped = item["lower"] + (z - item["lower"]) % (2 * half_period)
        expected = reference_bin(STEPS, unwrapped, item["lower"], item["upper"], 0.002)
        assert {key: item[key] for key in expected} == pytest.approx(expected)


def in_other_units(folder, angstroms, kcal_per_mol):
    """Rewrite a simulated job as an engine with these units would have."""
    for path in [*folder.glob("*.conf"), *folder.glob("*.in"), *folder.glob("*.BAK")]:
        path.unlink()
    table = np.loadtxt(folder / "abf.colvars.traj")
    write_trajectory(folder / "abf.colvars.traj", table[:, 0].astype(int), table[:, 1] / angstroms)

    for stem in ("abf", "abf.hist"):
        texts = [
            grid_texts(
                replace(
                    s,
                    grid=s.grid.scaled(1 / angstroms),
                    gradient=s.gradient * angstroms / kcal_per_mol,
                )
            )
            for s in read_snapshots(folder / stem, 1.0)
        ]
        for part in texts[0]:
            (folder / f"{stem}.{part}").write_text("\n".join(text[part] for text in texts))


@pytest.mark.parametrize(
    ("units", "factors", "name", "text"),
    [
        ("gromacs", (10, 1 / 4.184), "abf.mdp", "dt = 0.05\nref-t = 310\n"),
        (
            "metal",
            (1, 23.0605478),
            "in.abf",
            "units metal\nfix 1 all langevin 310 310 1 7\nfix 2 all colvars c output abf\n",
        ),
    ],
)
def test_other_engines_units_give_the_same_numbers(tmp_path, units, factors, name, text):
    folder = tmp_path / "run"
    simulate(folder / "abf", 96, flush_ns=4)
    real = only_run(folder)
    in_other_units(folder, *factors)
    assert "units_assumed" in codes(only_run(folder, "--db", tmp_path / "x.db"))
    by_flag = only_run(folder, "--db", tmp_path / "x.db", "--units", units, "--temperature", 310)
    (folder / name).write_text(text)
    for run in (by_flag, only_run(folder)):
        assert run["convergence"]["start_ns"] == real["convergence"]["start_ns"]
        assert run["diffusivity"]["bins"] == real["diffusivity"]["bins"]
        assert run["permeability"]["P"] == pytest.approx(real["permeability"]["P"], rel=1e-6)


def test_eabf_uses_the_physical_coordinate_and_czar(tmp_path):
    write_trajectory(tmp_path / "p.colvars.traj", STEPS, Z, -Z, names=("z", "r_z"))
    write_grids(tmp_path / "p", Grid(-8, 0.5, 32), 1)
    write_grids(tmp_path / "p.czar", Grid(-8, 0.5, 32), 2)
    (tmp_path / "p.czar.count").rename(tmp_path / "p.zcount")
    run = only_run(tmp_path, *FLAGS)
    assert_matches_reference(run["diffusivity"]["bins"], STEPS, Z, 0.002)
    assert "extended_lagrangian" in codes(run)
    assert slope_of(tmp_path) == {"z": 2}


@pytest.mark.parametrize("evidence", ["config", "grid"])
def test_two_dimensional_abf_is_refused_by_name(tmp_path, evidence):
    write_trajectory(tmp_path / "p.colvars.traj", STEPS, Z, -Z, names=("a", "b"))
    if evidence == "config":
        (tmp_path / "c.in").write_text(config("a", "b", biases="") + "abf { colvars a b }")
    else:
        (tmp_path / "p.count").write_text("# 2\n# 0 1 1 0\n# 0 1 1 0\n\n0.5 0.5 7\n")
    assert "2-D ABF is not supported" in refusal(tmp_path, *FLAGS)


def test_intervals_never_reach_past_the_grid(tmp_path):
    write_trajectory(tmp_path / "p.colvars.traj", STEPS, Z)
    write_grids(tmp_path / "p", Grid(-5.1, 0.1, 102))
    run = only_run(tmp_path, *FLAGS, "--range", -9, 4)
    assert [item["z"] for item in run["diffusivity"]["bins"]] == [-1.25, 0]
    assert "range_clipped" in codes(run)
    assert "outside the ABF grid" in refusal(tmp_path, *FLAGS, "--range", 20, 30)


def test_links_that_leave_the_watched_folder_are_named_not_followed(tmp_path):
    outside = write_trajectory(tmp_path / "outside/a.colvars.traj", STEPS, Z)
    write_trajectory(tmp_path / "in/b.colvars.traj", STEPS, -Z)
    (tmp_path / "in/a.colvars.traj").symlink_to(outside)
    (tmp_path / "in/scratch").symlink_to(outside.parent)
    (tmp_path / "in/loop").symlink_to(tmp_path / "in")
    answer = analyze(tmp_path / "in")
    assert [run["id"] for run in answer["runs"]] == ["in-b-z"]
    assert warning(answer, "link_not_followed").count("leads outside") == 2


def test_ids_are_url_safe_and_distinct(tmp_path):
    for seed, folder in enumerate(["a b", "a/b", "Ä&?#", "水"]):
        write_trajectory(
            tmp_path / folder / "<x>.colvars.traj", STEPS, wander(seed, 2000), names=["z/%"]
        )
    ids = [run["id"] for run in analyze(tmp_path)["runs"]]
    assert len(set(ids)) == 4 and all(re.fullmatch(r"[\w.-]+", run_id, re.ASCII) for run_id in ids)
