"""Where a number would mislead, it is avoided or the report says so."""

from dataclasses import replace

import numpy as np
import pytest

import rta_online as rta
from rta_online import Membrane
from rta_online.simulator.files import Job
from tests.support.runs import (
    analyze,
    codes,
    keep_only_the_pmf,
    only_run,
    rewrite_grids,
    run_on,
    simulate,
    warning,
)

BOUNDS = ("--bounds", -15, 15)


def with_walls(snapshot):
    """ABF sees the force of harmonic walls at ±18 Å, which stand inside its grid."""
    z = snapshot.grid.centres
    force = 0.4 * np.sign(z) * np.maximum(np.abs(z) - 18, 0)
    return replace(snapshot, gradient=snapshot.gradient + force)


def notes(run):
    assert len(run["permeability"]["codes"]) == len(run["permeability"]["reasons"])
    return run["permeability"]["codes"]


def test_the_bulk_reference_is_never_taken_beyond_the_walls(tmp_path):
    simulate(tmp_path / "abf", 96, flush_ns=4)
    truth = only_run(tmp_path, *BOUNDS, "--bulk", 14, 18)["permeability"]["P"]
    rewrite_grids(tmp_path, with_walls)
    unaware = only_run(tmp_path, *BOUNDS)
    assert unaware["permeability"]["P"] > 3 * truth and "bulk_uneven" in notes(unaware)
    assert "bulk_uneven" not in notes(only_run(tmp_path, *BOUNDS, "--bulk", 14, 18))
    by_range = only_run(tmp_path, *BOUNDS, "--range", -18, 18)
    with (tmp_path / "abf.colvars.in").open("a") as config:
        config.write("harmonicWalls {\n colvars z\n lowerWalls -18\n upperWalls 18\n}\n")
    for run in (by_range, only_run(tmp_path, *BOUNDS)):
        assert run["permeability"]["bulk"] == [[-18, -14.4], [14.4, 18]]
        assert run["permeability"]["P"] == pytest.approx(truth, rel=0.3)


def test_a_narrow_range_keeps_a_flat_bulk_and_says_that_it_was_not_judged(tmp_path):
    simulate(tmp_path / "abf", 96, flush_ns=4)
    run = only_run(tmp_path, "--range", -15, 15)
    assert run["permeability"]["bulk"] == [[-22, -17.6], [17.6, 22]]
    assert "bulk_not_judged" in notes(run)
    assert "bulk_not_judged" not in notes(only_run(tmp_path, "--range", -15, 15, "--bulk", 13, 15))
    assert not notes(only_run(tmp_path))
    assert "bound_in_barrier" in notes(only_run(tmp_path, "--bounds", 2, 15))
    assert notes(only_run(tmp_path, "--bounds", 2, 35)) == ["no_permeability"]


def test_without_history_a_start_is_not_vouched_for_and_a_late_barrier_is_seen(tmp_path):
    job = simulate(tmp_path / "abf", 160, flush_ns=8, history=False)
    keep_only_the_pmf(tmp_path)
    flags = ("--start", 40, "--target", 0.3)
    run = only_run(tmp_path, *flags)
    assert run["decision"]["stop"] and "no PMF history" in run["decision"]["reasons"][-1]
    assert "pmf_before_production" in notes(run)
    assert "25% of the samples in F" in " ".join(run["permeability"]["reasons"])
    job.walkers["z"].model = Membrane(barrier=5.5)
    run_on(job, 40, 2)
    keep_only_the_pmf(tmp_path)
    decision = only_run(tmp_path, *flags)["decision"]
    assert not decision["stop"] and "barrier may have risen" in " ".join(decision["reasons"])


def test_a_start_past_the_end_is_not_converged(tmp_path):
    simulate(tmp_path / "abf", 96, flush_ns=4)
    verdict = only_run(tmp_path, "--start", 500)["convergence"]
    assert not verdict["converged"] and "past the run's end" in verdict["reasons"][0]


@pytest.mark.parametrize(("other_D", "differ"), [(0.5, False), (0.2, True)])
def test_replicas_whose_diffusivities_differ_are_reported(tmp_path, other_D, differ):
    for seed, bulk_D in enumerate((0.5, other_D)):
        simulate(tmp_path / f"rep{seed}/abf", 96, seed, Membrane(bulk_D=bulk_D), flush_ns=4)
    combined = analyze(tmp_path, "--combine", "--start", 16)["combined"]
    assert ("diffusivities_disagree" in codes(combined)) == differ
    assert ("that of rep0-abf-z is" in warning(combined, "diffusivities_disagree")) == differ


@pytest.mark.parametrize(("stretch", "differ"), [(1.0, False), (1.6, True)])
def test_halves_that_differ_are_not_folded_in_silence(stretch, differ):
    z = rta.Walker(Membrane(barrier=0), seed=0).advance(120)
    # Stretching z on one side multiplies D there by the square.
    statistics = rta.residence_statistics(np.where(z > 0, stretch * z, z), 0.2, z_range=(-20, 20))
    folded = rta.diffusivity_profile(statistics, fold_about=0)
    assert ("halves_differ" in {notice.code for notice in folded.warnings}) == differ
    assert [item.trusted for item in folded.bins if abs(item.z) == 10] == [not differ] * 2


def test_a_stretch_without_samples_is_named_until_the_walker_has_been_there(tmp_path):
    walker = rta.Walker(Membrane(barrier=0), 0, timestep_fs=50, stride=8)
    walker.walls = (-22, 10)
    job = Job(tmp_path / "abf", {"z": walker})
    run_on(job, 8)
    assert "unsampled" in codes(only_run(tmp_path)["pmf"])
    walker.walls = (-22, 22)
    run_on(job, 24)
    assert "unsampled" not in codes(only_run(tmp_path)["pmf"])


def warned(z, frame_ps, z_range=(-20, 20), **options):
    statistics = rta.residence_statistics(z, frame_ps, z_range=z_range, **options)
    return {notice.code for notice in rta.diffusivity_profile(statistics).warnings}


def test_a_narrower_range_leaves_out_the_force_that_is_left():
    model = Membrane(barrier=-1.5, barrier_width=2)
    z = rta.Walker(model, 0, timestep_fs=50, stride=4, biased=False).advance(60)
    assert "not_flat" in warned(z, 0.2) and "not_flat" not in warned(z, 0.2, (6, 20))


def test_a_wider_interval_mends_what_inertia_does():
    heavy = Membrane(barrier=0, dynamics="langevin", mass_amu=1000)
    z = rta.Walker(heavy, 0, timestep_fs=50, stride=2).advance(60)
    assert "untrusted" in warned(z, 0.1, width=4) and "untrusted" not in warned(z, 0.1, width=20)


def test_a_doubted_temperature_is_the_reason_that_there_is_no_p(tmp_path):
    simulate(tmp_path / "abf", 8, model=Membrane(barrier=0, temperature_k=50), flush_ns=4)
    result = only_run(tmp_path)["permeability"]
    assert result["P"] is None and "50 K" in result["reasons"][0]
    assert only_run(tmp_path, "--temperature", 50)["permeability"]["P"] > 0


def test_outer_windows_that_hold_no_interval_are_uncovered(tmp_path):
    for seed, lower in enumerate((-12, -4, 4)):
        simulate(tmp_path / f"win{seed}/abf", 4, seed, lower=lower, upper=lower + 8)
    combined = analyze(tmp_path, "--combine")["combined"]
    assert combined["diffusivity"]["uncovered"] == [1.25 * k for k in range(-6, 7) if k]


def test_a_table_in_nm_is_questioned_until_its_heading_says_so(tmp_path):
    simulate(tmp_path / "run/abf", 8, flush_ns=4)
    for heading, questioned in (("z,F", True), ("z (nm),F", False)):
        (tmp_path / "f.csv").write_text(f"{heading}\n-2.2,0\n0,1\n2.2,0\n")
        run = only_run(tmp_path / "run", "--pmf-file", tmp_path / "f.csv")
        assert ("table_short" in notes(run)) == questioned
