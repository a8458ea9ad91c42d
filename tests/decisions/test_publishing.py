"""Which of D, F and P may be published, on folders whose right answer is known."""

import re
from pathlib import Path

import numpy as np
import pytest

import rta_online as rta
from rta_online.requirements import REQUIREMENTS
from tests.support.kits.at300 import KT, barrier, config, namd, put, steps_of, table, traj, walk
from tests.support.kits.folders import EABF, abf_run, holds_the_truth, lacking, reasons, withheld
from tests.support.runs import command, refusal

pytestmark = pytest.mark.fast

RESTRAINT = "harmonic {\n colvars z\n centers 0\n forceConstant 0.002\n}"
HILLS = "metadynamics {\n colvars z\n hillWeight 0.1\n wellTempered on\n biasTemperature 3000\n}"
SUBTRACTED = "subtractAppliedForce on"
TILT = "colvar {\n name t\n tilt {\n atoms { atomNumbers 1 5 }\n }\n}\n" + RESTRAINT.replace(
    " z", " t"
)


def only(folder, **options):
    (run,) = rta.analyze(folder, target=0.2, **options).runs
    return run


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    return abf_run(tmp_path_factory.mktemp("sound"))


def test_a_sound_run_has_all_three_also_before_it_can_stop(sound):
    run = rta.analyze(sound, target=0.01).runs[0]
    assert not run.decision.stop and withheld(run) == {} and holds_the_truth(run)


@pytest.mark.parametrize(
    ("how", "expected", "named"),
    [
        ({"more": RESTRAINT}, {"F": {"bias_in_pmf"}, "P": {"bias_in_pmf"}}, "harmonic1"),
        (
            {"more": RESTRAINT, "colvar": SUBTRACTED},
            lacking("force_left", "DP"),
            "harmonic",
        ),
        ({"engine": "accelMD on\naccelMDG on"}, lacking("boosted_potential"), "accelMD"),
        ({"more": "reweightaMD {\n colvars z\n}"}, lacking("boosted_potential"), "reweightaMD"),
        ({"engine": "tclForces on"}, lacking("force_elsewhere"), "tclForces"),
        ({"more": TILT}, lacking("force_elsewhere"), "harmonic1 on t"),
        ({"edit": ("distanceZ", "groupCoord")}, lacking("not_a_length"), "groupCoord"),
        ({"edit": ("distanceZ", "torchANN")}, lacking("not_known_harmless"), "torchANN"),
        ({"colvar": "newFangled 3"}, lacking("not_known_harmless"), "newFangled"),
        (
            {"edit": ("atomNumbers 1", "enableForces off")},
            lacking("not_known_harmless"),
            "enableF",
        ),
        ({"more": "shove {\n colvars z\n}"}, lacking("not_known_harmless"), "shove"),
        ({"edit": ("distanceZ", "distance")}, {"P": {"not_a_normal"}}, "Jacobian"),
        ({"edit": ("main {", "axis (1, 0, 1)\n main {")}, {"P": {"normal_unknown"}}, "axis"),
        ({"colvar": f"{EABF}\n timeStepFactor 4"}, lacking("stale_values", "DP"), "4"),
        ({"colvar": f"{EABF}\n extendedTemp 600"}, lacking("extended_temperature"), "600 K"),
        (
            {"colvar": f"{EABF}\n extendedLangevinDamping 50"},
            lacking("extended_friction", "DP"),
            "extendedLangevinDamping",
        ),
    ],
)
def test_what_the_setup_shows_withholds_the_numbers_that_it_spoils(tmp_path, how, expected, named):
    run = only(abf_run(tmp_path, **how))
    assert withheld(run) == expected and named in reasons(run.permeability)
    assert run.decision.stop and run.permeability.P_recommended is not None


def test_wtm_eabf_is_published(tmp_path):
    assert holds_the_truth(only(abf_run(tmp_path, colvar=f"{EABF}\n {SUBTRACTED}", more=HILLS)))


def test_a_restraint_counts_only_while_its_samples_do(tmp_path):
    run_in_two_jobs(tmp_path, first_config=config(-12, 12, more=RESTRAINT))
    assert withheld(only(tmp_path, start=10)) == {}
    assert withheld(only(tmp_path, start=0)) == lacking("bias_in_pmf", "FP")


def run_in_two_jobs(folder, first_config):
    abf_run(folder)
    label, *rows = (folder / "abf.colvars.traj").read_text().splitlines(keepends=True)
    put(folder / "abf.colvars.traj", label + "".join(rows[8000:]))
    put(folder / "first.colvars.traj", label + "".join(rows[:8001]))
    put(folder / "first.in", first_config)
    put(folder / "first.conf", namd("first", "first.in"))


def test_a_pmf_along_a_distance_names_the_jacobian(tmp_path):
    def radial(r):
        return barrier(r - 16) - 2 * KT * np.log(r)

    run = only(abf_run(tmp_path, ends=(4, 28), pmf=radial, edit=("distanceZ", "distance")))
    assert withheld(run) == {"P": {"not_a_normal"}}
    assert "jacobian_in_pmf" in [warning.code for warning in run.pmf.warnings]


def test_a_wall_inside_the_grid_withholds_only_what_reaches_past_it(tmp_path):
    walls = "harmonicWalls {\n colvars z\n lowerWalls -11\n upperWalls 11\n forceConstant 0.01\n}"
    run = only(abf_run(tmp_path, more=walls))
    assert withheld(run) == {"F": {"wall_in_pmf"}} and "--range -11 11" in reasons(run.pmf)
    assert withheld(only(tmp_path, range=(-11, 11))) == {}
    assert withheld(only(tmp_path, bulk=(10, 12)))["P"] == {"wall_in_pmf"}


def test_the_users_word_stands_in_only_for_what_the_files_cannot_show(tmp_path):
    abf_run(bare := tmp_path / "bare")
    for name in ("colvars.in", "abf.conf"):
        (bare / name).unlink()
    given = {"timestep": 2, "temperature": 300}
    assert withheld(only(bare, **given))["D"] == {"setup_unknown", "units_assumed"}
    assert "--vouch setup_unknown" in reasons(only(bare, **given).pmf)
    assert holds_the_truth(run := only(bare, **given, vouch=["setup_unknown", "units_assumed"]))
    assert run.vouched == ["setup_unknown", "units_assumed"]

    boosted = abf_run(tmp_path / "boosted", engine="accelMD on")
    assert withheld(only(boosted, vouch=list(REQUIREMENTS))) == lacking("boosted_potential")
    assert "You can vouch for run_replaced, setup_unknown" in refusal(bare, "--vouch", "it")


def test_a_group_lacks_what_any_member_lacks_and_takes_each_ones_word(tmp_path):
    abf_run(tmp_path / "rep1", walk(160_000, -12.4, 12.4, 1))
    abf_run(tmp_path / "rep2", walk(160_000, -12.4, 12.4, 2), seed=2, colvar="newFangled 3")
    group = rta.analyze(tmp_path, combine=True).combined
    assert withheld(group) == lacking("not_known_harmless")
    assert reasons(group.pmf).startswith("rep2-abf-z: The keyword newFangled")
    put(settings := tmp_path / "c.toml", '[runs."rep2"]\nvouch = "not_known_harmless"\n')
    assert withheld(rta.analyze(tmp_path, combine=True, config=settings).combined) == {}


def test_a_group_shows_that_its_members_units_are_assumed(tmp_path):
    (abf_run(tmp_path) / "abf.conf").unlink()
    group = rta.analyze(tmp_path, combine=True, timestep=2, temperature=300).combined
    assert withheld(group) == lacking("units_assumed")
    assert "units_assumed" in [warning.code for warning in group.warnings]


def test_nothing_is_published_before_the_verdict_or_while_a_setting_is_in_doubt(tmp_path, sound):
    assert "not_converged" in withheld(only(sound, tolerance=0.001))["F"]
    abf_run(tmp_path, engine="langevinTemp 30")
    assert "in_doubt" in withheld(only(tmp_path))["D"]


def test_a_start_past_the_end_gives_no_f(sound):
    run = only(sound, start=500)
    assert np.isnan(run.pmf.F_production).all() and set(withheld(run)) == set("DFP")


def test_numbers_from_arrays_are_not_assessed():
    profile = rta.diffusivity_profile(rta.residence_statistics(walk(5000, -12, 12), 0.5))
    assert not profile.publishable and [n.code for n in profile.withheld] == ["not_assessed"]


def wells(z):
    return 0.5 * np.exp(-((np.abs(z) - 14) ** 2) / 6) - 3.7 * np.exp(-((np.abs(z) - 6) ** 2) / 18)


def broad(z):
    return 3 * np.exp(-(z**2) / 72)


def two_humps(z):
    return barrier(1.5 * (z - 10)) + barrier(1.5 * (z + 10))


@pytest.mark.parametrize(
    ("ends", "pmf", "options", "code"),
    [
        ((-45, -30), lambda z: 3 * np.exp(-((z + 25) ** 2) / 40), {}, "membrane_not_crossed"),
        ((-45, -30), lambda z: 0 * z, {"bounds": (-40, -35)}, "membrane_not_crossed"),
        ((-12, 12), lambda z: 0 * z, {"bounds": (-12, 12)}, "membrane_not_crossed"),
        ((-12, 12), barrier, {"bulk": (-0.3, 0.3)}, "membrane_not_crossed"),
        ((-22, 22), wells, {}, "bounds_needed"),
        ((-12, 12), broad, {}, "bulk_uneven"),
        ((-12, 12), barrier, {"bounds": (-1, 8)}, "one_leaflet"),
        ((-12, 12), barrier, {"bounds": (-2, 2)}, "bound_in_barrier"),
        ((-7.5, 20), two_humps, {"bounds": (-7, 18)}, "barrier_outside"),
    ],
)
def test_a_run_can_stop_with_its_d_and_have_no_p(tmp_path, ends, pmf, options, code):
    z = walk(200_000, ends[0] - 0.4, ends[1] + 0.4)
    run = only(abf_run(tmp_path, z, ends, pmf), **options)
    assert run.decision.stop and set(withheld(run)) == {"P"} and code in withheld(run)["P"]


def test_with_bounds_a_membrane_without_a_barrier_has_a_p(tmp_path):
    abf_run(tmp_path, walk(200_000, -22.4, 22.4), (-22, 22), wells)
    assert holds_the_truth(only(tmp_path, bounds=(-17, 17)), wells)


@pytest.mark.parametrize(("dip", "expected"), [(0.0, {}), (0.4, {"P": {"resistance_unmeasured"}})])
def test_windows_that_only_touch_at_the_top_need_a_level_d_beside_it(tmp_path, dip, expected):
    for number, ends in enumerate([(-12, 0), (0, 12)]):
        z, path = ends[0] + 6.0, []
        for kick in np.random.default_rng(number).normal(size=320_000).tolist():
            lowered = dip * 2.718 ** (-z * z / 8)
            z += lowered * z / 32 + ((0.5 - lowered) / 4) ** 0.5 * kick
            z = min(max(z, 2 * (ends[0] - 0.3) - z), 2 * (ends[1] + 0.3) - z)
            path.append(z)
        abf_run(tmp_path / f"win{number}", np.array(path[::4]), ends)
    assert withheld(rta.analyze(tmp_path, combine=True).combined) == expected


@pytest.mark.parametrize(
    ("option", "length", "value", "expected"),
    [
        ("pmf_file", 1, 1, None),
        ("pmf_file", 0.1, 1, "table_contradicts"),
        ("pmf_file", 1, 4.184, "table_contradicts"),
        ("pmf_file", 1, 1 / KT, "table_contradicts"),
        ("diffusivity_file", 1, 0.5, None),
        ("diffusivity_file", 1, 1e-4, "table_contradicts"),
        ("diffusivity_file", 1, 10, "table_contradicts"),
        ("diffusivity_file", 0.1, 1, "resistance_unmeasured"),
    ],
)
def test_a_table_must_agree_with_the_runs_own_profile(
    sound, tmp_path, option, length, value, expected
):
    z = np.linspace(-12, 12, 97)
    values = barrier(z) if option == "pmf_file" else np.full(z.size, 0.5)
    np.savetxt(path := tmp_path / "table.dat", np.column_stack([z * length, values * value]))
    run = only(sound, **{option: path}, bounds=(-8, 8) if option == "diffusivity_file" else None)
    assert set(withheld(run)) == ({"P"} if expected else set())
    assert expected is None or expected in withheld(run)["P"]
    assert expected != "table_contradicts" or "units" in reasons(run.permeability)


def test_a_table_takes_the_place_of_a_spoiled_pmf_if_it_names_its_units(tmp_path):
    abf_run(tmp_path / "run", pmf=lambda z: barrier(z) + 0.016 * z**2, more=RESTRAINT)
    rows = np.column_stack([z := np.linspace(-12, 12, 97), barrier(z)])
    np.savetxt(bare := tmp_path / "bare.dat", rows)
    np.savetxt(named := tmp_path / "named.dat", rows, header="z (Å)  F (kcal/mol)")
    assert withheld(only(tmp_path / "run", pmf_file=bare))["P"] == {"table_unchecked"}
    assert holds_the_truth(only(tmp_path / "run", pmf_file=named))


def test_a_short_table_of_d_does_not_narrow_the_bounds_in_silence(sound, tmp_path):
    put(path := tmp_path / "D.dat", "-6 0.5\n6 0.5\n")
    result = only(sound, diffusivity_file=path).permeability
    assert result.bounds == (-6, 6) and "table_sets_bounds" in result.codes


@pytest.mark.parametrize(
    ("bias", "named", "advice"),
    [
        (HILLS, "metadynamics", "--pmf-file"),
        (RESTRAINT, "umbrella sampling", "rta-online restrained"),
        (RESTRAINT.replace("}", " targetCenters 5\n}"), "steered", "rta-online analyze"),
        ("", "unbiased", "rta-online einstein"),
    ],
)
@pytest.mark.parametrize("start", [None, 10])
def test_a_run_under_another_method_is_named_and_not_told_to_run_on(
    tmp_path, bias, named, advice, start
):
    z = walk(80_000, -12, 12)
    put(tmp_path / "run.colvars.traj", traj(steps_of(z), z))
    for name in ("run.8000000.pmf", "run.pmf"):
        put(tmp_path / name, table(-12, 0.25, barrier(np.arange(96) * 0.25 - 11.875)))
    put(tmp_path / "colvars.in", config(-12, 12).split("abf {")[0] + bias)
    put(tmp_path / "run.conf", namd("run"))
    run = only(tmp_path, start=start)
    assert not run.decision.can_tell and run.decision.codes == ["other_method"]
    assert named in run.decision.reasons[0] and advice in run.decision.reasons[0]
    assert withheld(run) == lacking("other_method", "DP") and run.pmf is None
    assert "keep running" not in command("analyze", tmp_path)[1].lower()


def test_a_window_too_narrow_for_any_d_still_has_its_pmf(tmp_path):
    run = only(abf_run(tmp_path, ends=(31, 32), pmf=lambda z: 0 * z))
    assert run.decision.codes == ["window_too_narrow"] and not run.decision.can_tell
    assert run.convergence.converged and run.pmf.publishable and withheld(run)["D"] == {"no_data"}
    assert "too_short" not in [warning.code for warning in run.warnings]


def test_the_table_in_the_docs_is_the_one_in_force():
    text = (Path(__file__).parents[2] / "docs/publishing.md").read_text()
    rows = re.findall(r"^\|[^|]+\| ([DFP, ]+) \| ([^|]+) \| (Yes|No) \|$", text, re.MULTILINE)
    listed = {
        code: (numbers.replace(", ", ""), vouch == "Yes")
        for numbers, codes, vouch in rows
        for code in re.findall(r"`(\w+)`", codes)
    }
    assert listed == {code: (r.numbers, bool(r.vouched)) for code, r in REQUIREMENTS.items()}
