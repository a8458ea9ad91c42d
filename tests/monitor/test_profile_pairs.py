"""The paper's comparisons, on a simulator whose F and D are known."""

import json

import numpy as np
import pandas as pd
import pytest

import rta_online as rta
from rta_online.output.report import folder as report_folder
from rta_online.units import thermal_energy
from tests.support.restrained_runs import XVG_HEAD, restrained_z, rows_of, write_pullx
from tests.support.runs import codes, command, only_run, refusal, simulate, write_trajectory

MODEL = rta.Membrane(barrier=2.5, barrier_width=3.0, dip=0.2)
CENTRES, BOUNDS = np.arange(-9, 10, 3.0), (-8, 8)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    simulate(folder / "abf/abf", 60, model=MODEL, flush_ns=2, lower=-14.0, upper=14.0, stride=4)
    for seed, center in enumerate(CENTRES):
        write_pullx(folder / f"w{seed}.xvg", restrained_z(center, MODEL.diffusivity(center), seed))
    z = np.linspace(-14, 14, 113)
    np.savetxt(folder / "umbrella.dat", np.column_stack([z, MODEL.free_energy(z) + 1]))
    return folder


def windows(study):
    return sorted(study.glob("w*.xvg"))


def errors_off(value, low, high, truth):
    """In standard errors of the logarithm."""
    return np.abs(np.log(np.divide(value, truth))) / (np.log(np.divide(high, low)) / (2 * 1.96))


def test_one_command_gives_three_estimators_and_every_p_and_they_hold_the_truth(
    study, tmp_path, monkeypatch
):
    free = rta.Walker(MODEL, 5, timestep_fs=50, stride=20, lower=-14.0, upper=14.0, biased=False)
    z = free.advance(100)
    unbiased = write_trajectory(tmp_path / "free.colvars.traj", 20 * np.arange(z.size), z)
    legends = {}

    def note_legend(figure, _):
        labels = frozenset(text.get_text() for one in figure.legends for text in one.get_texts())
        legends[labels] = len(figure.axes)
        return b""

    monkeypatch.setattr(report_folder, "figure_bytes", note_legend)
    flags = ["--restrained", *windows(study), "--pmf-file", study / "umbrella.dat"]
    flags += ["--propagator", 6, "--lags", 10, 30, "--unbiased", unbiased, "--bounds", *BOUNDS]
    run = only_run(study / "abf", *flags, "--report", tmp_path / "report")

    # Three standard errors, so that all of some forty values hold by more than luck.
    pacf, vacf = run["diffusivity"]["others"]
    assert (pacf["name"], vacf["name"]) == ("PACF", "VACF")
    for curve in (pacf, vacf):
        assert curve["z"] == pytest.approx(CENTRES, abs=0.05)
        truth = MODEL.diffusivity(curve["z"])
        assert errors_off(curve["value"], curve["low"], curve["high"], truth).max() < 3
    for item in run["diffusivity"]["bins"]:
        found = (item[f"D_corrected{end}"] for end in ("", "_low", "_high"))
        assert errors_off(*found, MODEL.harmonic_mean_diffusivity(item["lower"], item["upper"])) < 3
    pairs = {(pair["pmf"], pair["diffusivity"]): pair for pair in run["pairs"]}
    sources = ["RTA", "RTA, corrected", "PACF", "VACF"]
    assert list(pairs) == [(pmf, d) for pmf in ("ABF", "umbrella.dat") for d in sources]
    for (pmf, source), pair in pairs.items():
        assert pair["publishable"] and pair["bounds"] == list(BOUNDS)
        found = pair["P"], pair["P_low"], pair["P_high"]
        if source == "RTA":  # it misses exits between the frames
            assert 0.7 < pair["P"] / pairs[pmf, "RTA, corrected"]["P"] < 0.95
        else:
            assert errors_off(*found, MODEL.permeability(*BOUNDS)) < 3
        distances = [lag["distance"] for lag in pair["propagator_comparison"]["lags"]]
        assert len(distances) == 2 and max(distances) < 0.2
    assert pairs["umbrella.dat", "RTA"]["P"] == run["permeability"]["P"]

    (supplied,) = run["pmf"]["others"]
    assert supplied["name"] == "umbrella.dat" and max(supplied["value"]) == pytest.approx(2.5, 0.01)
    assert any({"RTA, L²/(12τ)", "PACF", "VACF"} <= labels for labels in legends)
    assert any("umbrella.dat" in labels for labels in legends)
    assert legends[frozenset([*sources, "unbiased runs"])] == 4
    table = pd.read_csv(tmp_path / "report/pairs.csv")
    assert table.P_cm_per_s.tolist() == pytest.approx([pair["P"] for pair in run["pairs"]])
    assert table.distance_at_30_ps.notna().all()


def test_the_table_of_restrained_is_read_back_and_its_cis_reach_p(study, tmp_path):
    table = tmp_path / "pacf.csv"
    for _ in range(2):  # the second replaces the first
        code, out, _ = command("restrained", *windows(study), "--csv", table, "--json")
    assert code == 0
    z = np.array([window["mean_z"] for window in json.loads(out)["windows"]])
    D, low, high = (
        np.array([window["pacf"][name] for window in json.loads(out)["windows"]])
        for name in ("D", "D_low", "D_high")
    )
    flags = ("--pmf-file", study / "umbrella.dat", "--bounds", *BOUNDS)
    found = only_run(study / "abf", "--diffusivity-file", table, *flags)["permeability"]

    # The same integral, for tables that are drawn within the CIs.
    fine, errors = np.linspace(*BOUNDS, 801), np.log(high / low) / (2 * 1.96)
    weights = np.exp(MODEL.free_energy(fine) / thermal_energy(310))
    draws = D * np.exp(errors * np.random.default_rng(0).normal(size=(4000, D.size)))
    drawn = [1e4 / np.trapezoid(weights * np.interp(fine, z, 1 / one), fine) for one in draws]
    expected = np.quantile(drawn, [0.025, 0.5, 0.975])
    assert [found["P_low"], found["P"], found["P_high"]] == pytest.approx(expected, rel=0.02)
    assert found["publishable"] and "CIs are carried" in " ".join(found["reasons"])

    # In a table from elsewhere the errors may move together, however many rows it has.
    for rows in (9, 161):
        lines = "".join(f"{z},0.4,0.3,0.533333\n" for z in np.linspace(*BOUNDS, rows))
        (tmp_path / "smooth.csv").write_text(f"z,D,D_low,D_high\n{lines}")
        smooth = only_run(study / "abf", "--diffusivity-file", tmp_path / "smooth.csv", *flags)
        assert smooth["permeability"]["P_low"] == pytest.approx(
            0.75 * smooth["permeability"]["P"], 1e-3
        )

    rows = table.read_text().splitlines()
    rows[4] = ",".join([*rows[4].split(",")[:2], "", "", "PACF", "1"])
    table.write_text("\n".join(rows))
    found = only_run(study / "abf", "--diffusivity-file", table, *flags)["permeability"]
    assert found["P"] and not found["publishable"] and "no_permeability_ci" in found["codes"]


def test_windows_that_miss_the_barrier_or_fail_give_no_publishable_p(study, tmp_path):
    drifting = write_pullx(tmp_path / "drift.xvg", restrained_z(0) + np.linspace(0, 3, 30_000))
    run = only_run(study / "abf", "--restrained", *windows(study)[-2:], drifting)
    assert [pair["publishable"] for pair in run["pairs"]] == [True, True, False, False]
    assert len({tuple(pair["bounds"]) for pair in run["pairs"]}) == 1
    assert "restrained_runs" in codes(run) and run["permeability"]["publishable"]
    printed = command("analyze", study / "abf", "--restrained", *windows(study)[-2:])[1]
    assert "P for each pair" in printed and "WITHHELD" in printed.partition("P for each pair")[2]
    assert "two positions" in command("restrained", drifting, "--csv", tmp_path / "d.csv")[2]


def test_windows_on_both_sides_of_the_barrier_do_not_show_its_d(study):
    run = only_run(study / "abf", "--restrained", windows(study)[0], windows(study)[-1])
    assert [notice["code"] for notice in run["pairs"][2]["withheld"]] == ["resistance_unmeasured"]


@pytest.mark.fast
def test_a_window_at_the_centre_counts_on_whichever_side_its_mean_falls():
    pmf = rta.FreeEnergy.exact(z := np.linspace(0, 14, 141), MODEL.free_energy(z))
    tables = (
        rta.Diffusivity.exact([top, 3, 6, 12], [0.1, 0.5, 0.5, 0.5]) for top in (-0.003, 0.003)
    )
    one, other = (rta.permeability(pmf, d, 310, bounds=(-8, 8), symmetrise=True).P for d in tables)
    assert one == pytest.approx(other)


def test_a_second_coordinate_is_no_window_and_assumed_units_are_named(study, tmp_path):
    z, path = restrained_z(0, length_ps=50), tmp_path / "pullx.xvg"
    path.write_text(XVG_HEAD + rows_of(0.02 * np.arange(z.size), z / 10, z / 5))
    assert "several colvars" in refusal(study / "abf", "--restrained", path)
    assert "--colvar" in command("restrained", path, "--csv", tmp_path / "d.csv")[2]
    (tmp_path / "free.dat").write_text(rows_of(np.arange(z.size), z))
    flags = ("--propagator", 0, "--lags", 10, "--unbiased", tmp_path / "free.dat")
    assert "units_assumed" in codes(only_run(study / "abf", *flags))


def test_the_barrier_is_not_a_wall_beyond_the_bounds(study, tmp_path):
    z = np.linspace(-16, 16, 129)
    walled = MODEL.free_energy(z) + np.maximum(np.abs(z) - 13, 0) ** 2
    np.savetxt(tmp_path / "F.dat", np.column_stack([z, walled]))
    found = rta.analyze(study / "abf", pmf_file=tmp_path / "F.dat", bounds=BOUNDS, bulk=(11, 13))
    assert found.comparison[0].barrier_kcal_per_mol == pytest.approx(2.5, abs=0.01)


def test_restrained_runs_neither_borrow_a_timestep_nor_serve_two_systems(study, tmp_path):
    z = restrained_z(0, length_ps=50)
    bare = write_trajectory(tmp_path / "bare/w.colvars.traj", 10 * np.arange(z.size), z)
    (tmp_path / "rta.toml").write_text('[runs."abf"]\ntimestep = 50')
    assert "timestep" in refusal(
        study / "abf", "--restrained", bare, "--config", tmp_path / "rta.toml"
    )
    simulate(tmp_path / "other/abf", 2, seed=3)
    assert "one system" in refusal(study / "abf", tmp_path / "other", "--restrained", bare)
