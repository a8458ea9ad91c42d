"""The settings in force during production, whichever files tell of them."""

import os
import shutil

import numpy as np
import pytest

from rta_online.config import load_config
from rta_online.monitor.pipeline import Monitor
from rta_online.runs.scanner import Output, Scanner
from rta_online.settings.collect_claims import SetupFinder
from rta_online.store.database import Database
from tests.support.kits import at300, at310, short
from tests.support.runs import (
    analyze,
    codes,
    look,
    only_run,
    refusal,
    wander,
    warning,
    watching,
    write_trajectory,
)

pytestmark = pytest.mark.fast

STEPS, Z = np.arange(2001) * 100, wander(1, 2001)
NAMD_LOG = (
    "Info: NAMD 2.14\nInfo: TIMESTEP 2\nInfo: OUTPUT FILENAME abf\nInfo: LANGEVIN TEMPERATURE {}\n"
)
COLVARS_SPEAKS = "colvars: Initializing the collective variables module, version 2020.\n"
CONF = "timestep 2\nlangevin on\nlangevinTemp {}\noutputName abf\ncolvars on\n"


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def ran(steps, kelvin=None):
    setting = f"TCL: Setting parameter langevinTemp to {kelvin}\n" if kelvin else ""
    return f"{setting}TCL: Running for {steps} steps\n"


def job(folder, files, steps=STEPS, z=Z):
    write_trajectory(folder / "abf.colvars.traj", steps, z)
    for name, text in files.items():
        at300.put(folder / name, text)
    return folder


def settings_of(folder, **flags):
    with watching(folder, folder / "x.db", live=False, **flags) as monitor:
        look(monitor)
        (run,) = monitor.stored.runs.values()
        return run.settings


def values(run):
    return run["timestep_fs"], run["temperature_k"]


def doubts(settings):
    return {doubt.code for doubt in settings.doubts}


def test_a_job_heated_from_its_script(tmp_path):
    z = at300.walk(160000, -12, 12)
    at300.put("abf.colvars.traj", at300.traj(at300.steps_of(z), z))
    at300.write_grids("abf", at300.snapshots(z, -12, 12, 8000), -12)
    at300.put("colvars.in", at300.config(-12, 12))
    warm = "for {set t 100} {$t <= 300} {incr t 50} {\n  langevinTemp $t\n  run 5000\n}"
    at300.put("abf.conf", at300.namd("abf", more=warm).replace("Temp 300", "Temp 50"))
    heating = "".join(ran(5000, t) for t in range(100, 301, 50))
    at300.put("abf.log", NAMD_LOG.format(50) + heating + ran(39975000))
    for source in ("abf.log", "abf.conf"):
        run = only_run(tmp_path, "--target", 0.2)
        assert run["facts"]["temperature_k"] == {"value": 300, "source": str(tmp_path / source)}
        assert run["permeability"]["P"] == pytest.approx(6.24, rel=0.01)
        assert run["decision"]["stop"] and "settings_changed" not in codes(run)
        (tmp_path / source).unlink()


ABF = "fix cv all colvars abf.colvars output abf"
THERMOSTATS = {
    "plain": f"fix th all nvt temp 310 310 100\n{ABF}\n",
    "two-groups": "fix core cores nvt temp 310 310 100\nfix shell drudes nvt temp 1 1 20\n"
    f"{ABF} tstat core\n",
    "reheated": f"fix th all nvt temp 100 100 100\n{ABF}\nrun 0\nunfix th\n"
    "fix th all nvt temp 310 310 100\n",
    "fix-modify": "fix th all nvt temp 310 310 100\nfix cv all colvars none\n"
    "fix_modify cv configfile abf.colvars\nfix_modify cv output abf\n",
}


def test_the_thermostat_that_counts(tmp_path):
    at310.plain_run(tmp_path)
    at300.put("abf.colvars", at310.config())
    at300.put("abf.colvars.state", "configuration {\n  step 20000000\n  dt 2.000000e+00\n}\n")
    for deck in THERMOSTATS.values():
        at300.put(
            "log.lammps", f"LAMMPS (22 Jul 2025)\nunits real\ntimestep 2\n{deck}run 20000000\n"
        )
        run = only_run(tmp_path, "--target", 0.4, "--db", "x.db")
        assert run["facts"]["temperature_k"]["value"] == 310
        assert run["permeability"]["P"] == pytest.approx(8.33, rel=0.01)
        assert values(only_run(tmp_path)) == (2, 310)


def test_each_fix_colvars_has_its_own_settings(tmp_path):
    write_trajectory(tmp_path / "equil.colvars.traj", STEPS, Z)
    write_trajectory(tmp_path / "prod.colvars.traj", STEPS, wander(2, 2001, Z[-1]))
    at300.put(
        "in.lmp",
        "units real\ntimestep 1\nfix 1 all nvt temp 280 280 100\n"
        "fix cv all colvars colvars.in output equil\nrun 200000\nunfix cv\nreset_timestep 0\n"
        "timestep 2.0\nfix 1 all nvt temp 300 300 100\n"
        "fix cv all colvars colvars.in output prod\nrun 40000000\n",
    )
    assert [values(run) for run in analyze(tmp_path)["runs"]] == [(1, 280), (2, 300)]


def test_an_earlier_stage_without_colvars_gives_nothing(tmp_path):
    write_trajectory(tmp_path / "ener.colvars.traj", STEPS, Z / 10)
    log = (
        ":-) GROMACS - gmx mdrun, 2024.4 (-:\n\nInput Parameters:\n   dt = {}\n"
        "   applied-forces:\n     colvars:\n       active = {}\n   ref-t: {}\n"
    )
    at300.put("topol.tpr", "")
    at300.put("md.log", log.format(0.002, "true", 310))
    at300.put("nvt.log", log.format(0.001, "false", 300))
    assert values(only_run(tmp_path)) == (2, 310)
    (tmp_path / "md.log").unlink()
    assert values(only_run(tmp_path)) == (None, None)


@pytest.mark.parametrize("name", ["abf.conf", "inputs/abf.conf"])
@pytest.mark.parametrize("watched", ["", "output", "output/abf.colvars.traj"])
def test_inputs_above_the_watched_path_are_found(tmp_path, watched, name):
    job(tmp_path / "output", {})
    at300.put("colvars.in", at300.config(-8, 8))
    at300.put(name, at300.namd("output/abf"))
    run = only_run(tmp_path / watched)
    assert (values(run), run["range"]) == ((2, 300), [-8, 8])


def test_a_corrected_input_is_read_again_with_a_database(tmp_path):
    short.write(tmp_path, 4, 10, conf=short.CONF.replace("timestep 2.0", "timestep 1.0"))
    assert only_run(tmp_path, "--db", "x.db")["permeability"]["P"] == pytest.approx(55.4, abs=0.05)
    at300.put("abf.conf", short.CONF)
    assert only_run(tmp_path, "--db", "x.db")["permeability"]["P"] == pytest.approx(27.7, abs=0.05)
    (tmp_path / "abf.conf").unlink()
    assert values(only_run(tmp_path, "--db", "x.db")) == (2, 310)


def test_a_daemon_sees_corrections_above_it_and_in_sourced_files(tmp_path):
    folder = job(tmp_path / "output", {}, STEPS[1000:], Z[1000:])
    write_trajectory(folder / "abf.colvars.traj.BAK", STEPS[:1001], Z[:1001])
    conf = "source common.str\n" + CONF.format("$T").replace("abf", "output/abf")
    with watching(folder, tmp_path / "x.db") as monitor:

        def seen():
            return [(r.run.timestep_fs, r.run.temperature_k) for r in look(monitor).runs.values()]

        assert seen() == [(None, None)]
        at300.put("abf.conf", conf)
        assert seen() == [(2, None)]
        at300.put("common.str", "set T 300\n")
        assert seen() == [(2, 300)]
        at300.put("common.str", "set T 310.5\n")
        assert seen() == [(2, 310.5)]
        at300.put("abf.conf", conf.replace("timestep 2", "timestep 4.0"))
        assert seen() == [(4, 310.5)]


def test_the_next_jobs_log_does_not_change_a_finished_job(tmp_path):
    folder = job(tmp_path / "run", {"abf.log": NAMD_LOG.format(300) + ran(1000) * 200})
    os.utime(folder / "abf.colvars.traj", (1e9, 1e9))
    with watching(folder, tmp_path / "x.db") as monitor:
        look(monitor)
        at300.put(folder / "abf.log", NAMD_LOG.format(350))
        assert [r.run.temperature_k for r in look(monitor).runs.values()] == [300]


def test_a_flag_against_a_file_is_named_and_the_advice_mends_it(tmp_path):
    job(tmp_path / "hmr", {"abf.conf": CONF.format(310).replace("timestep 2", "timestep 4")})
    job(tmp_path / "bare", {}, z=wander(2, 2001))
    bare, hmr = analyze(tmp_path, "--timestep", 2)["runs"]
    named = warning(hmr, "option_differs")
    assert "--timestep sets 2 fs" in named and f"{tmp_path}/hmr/abf.conf gives 4 fs" in named
    assert "option_differs" not in codes(bare)
    bare, _ = analyze(tmp_path)["runs"]
    (_, timestep, _, table, _), (_, temperature, *_) = (
        warning(bare, code).split("`") for code in ("no_timestep", "no_temperature")
    )
    at300.put("rta.toml", f"{table}\n{timestep}\n{temperature}\n")
    bare, hmr = analyze(tmp_path, "--config", "rta.toml")["runs"]
    assert (values(bare), values(hmr)) == ((2, 310), (4, 310))
    assert not {"no_timestep", "no_temperature", "option_differs"} & (codes(bare) | codes(hmr))


def test_reduced_units_are_refused(tmp_path):
    log = (
        f"LAMMPS (22 Jul 2025)\nunits lj\ntimestep 0.0005\nfix t all nvt temp 1 1 1\n{ABF}\nrun 9\n"
    )
    state = "configuration {\n  step 200000\n  dt 5.000000e-04\n}\n"
    job(tmp_path, {"log.lammps": log, "abf.colvars.state": state})
    assert "lj units" in refusal(tmp_path)
    assert only_run(tmp_path, "--units", "real")["timestep_fs"] is None


def test_a_late_change_is_named_and_dated_from_the_jobs_first_row(tmp_path):
    log = NAMD_LOG.format(300) + ran(120_000) + ran(80_000, 330) + ran(50_000, 400)
    settings = settings_of(job(tmp_path, {"abf.log": log}, STEPS + 10**6))
    assert (settings.temperature_k, settings.settled_step) == (330, 1_120_000)
    assert "settings_changed" in {notice.code for notice in settings.notices}


@pytest.mark.parametrize(("cold_steps", "settled"), [(1000, 1000), (30_000, 130_000)])
def test_only_a_brief_heating_at_each_restart_passes(tmp_path, cold_steps, settled):
    log = NAMD_LOG.format(100) + ran(cold_steps) + ran(100_000 - cold_steps, 310)
    job(tmp_path / "job1", {"abf.log": log}, STEPS[:1001], Z[:1001])
    job(tmp_path / "job2", {"abf.log": log}, STEPS[1000:], Z[1000:])
    settings = settings_of(tmp_path)
    assert (settings.temperature_k, settings.settled_step) == (310, settled)


def test_a_change_at_an_unknown_step_needs_a_start(tmp_path):
    job(tmp_path, {"abf.conf": CONF.format(100) + "run $env(N)\nlangevinTemp 310\nrun 1000\n"})
    assert doubts(settings_of(tmp_path)) == {"settings_changed"}
    assert not doubts(settings_of(tmp_path, start=0.1))
    at300.put("abf.log", NAMD_LOG.format(100) + ran(500) + ran(199_500, 310))
    assert not doubts(settings_of(tmp_path))


def test_a_ramp_over_the_whole_job_is_no_ground_for_a_stop(tmp_path):
    deck = f"units real\ntimestep 2\nfix t all nvt temp 300 350 100\n{ABF}\nrun 200000\n"
    assert doubts(settings_of(job(tmp_path, {"in.abf": deck}))) == {"no_temperature"}
    answered = settings_of(tmp_path, temperature=325)
    assert (doubts(answered), answered.settled_step) == (set(), 0)


def test_a_restart_that_names_no_units_has_them_from_its_state_file(tmp_path):
    job(tmp_path, {"in.abf": f"read_restart a.rst\ntimestep 2\n{ABF}\nrun 200000\n"})
    assert only_run(tmp_path)["timestep_fs"] is None
    assert only_run(tmp_path, "--units", "real")["timestep_fs"] == 2
    at300.put("abf.colvars.state", "configuration {\n step 200000\n dt 2.0\n}\n")
    assert only_run(tmp_path)["facts"]["units"]["value"] == "real"


def test_a_log_that_ends_early_needs_the_input(tmp_path):
    job(tmp_path, {"abf.log": NAMD_LOG.format(250) + COLVARS_SPEAKS + ran(1000)})
    run = only_run(tmp_path)
    assert run["temperature_k"] is None and "only to step 1000" in warning(run, "no_temperature")
    assert settings_of(tmp_path, temperature=250).settled_step == 0
    at300.put("abf.conf", CONF.format(250) + "run 1000\nlangevinTemp 310\nrun 199000\n")
    assert only_run(tmp_path)["temperature_k"] == 310


def test_an_input_that_goes_on_for_a_log_parts_no_jobs(tmp_path):
    edited = CONF.format(250) + "run 1000\nlangevinTemp 345\nrun 99000\n"
    log = NAMD_LOG.format(250) + COLVARS_SPEAKS + ran(1000)
    job(tmp_path / "job1", {"abf.log": log, "abf.conf": edited}, STEPS[:1001], Z[:1001])
    job(tmp_path / "job2", {"abf.log": NAMD_LOG.format(310)}, STEPS[1000:], Z[1000:])
    settings = settings_of(tmp_path)
    assert (settings.temperature_k, settings.settled_step) == (310, 100_000)


def test_an_implausible_temperature_is_a_question(tmp_path):
    settings = settings_of(job(tmp_path, {"abf.log": NAMD_LOG.format(50)}))
    assert (settings.temperature_k, doubts(settings)) == (None, {"temperature_implausible"})
    assert [c.status for c in settings.sources if c.name == "temperature_k"] == ["doubted"]
    answered = settings_of(tmp_path, temperature=50)
    assert (answered.temperature_k, doubts(answered)) == (50, set())


def test_files_that_disagree_are_named(tmp_path):
    job(tmp_path, {"abf.log": NAMD_LOG.format(310), "abf.conf": CONF.format(350)})
    settings = settings_of(tmp_path)
    assert (settings.temperature_k, doubts(settings)) == (310, set())
    assert "abf.conf gives 350 K" in warning(only_run(tmp_path), "input_differs")
    statuses = {c.value: c.status for c in settings.sources if c.name == "temperature_k"}
    assert statuses == {310: "used", 350: "rejected"}
    at300.put("abf.colvars.state", "configuration {\n step 200000\n dt 4.0\n}\n")
    assert doubts(settings_of(tmp_path)) == {"setting_in_doubt"}
    assert not doubts(settings_of(tmp_path, timestep=4))


def test_an_input_that_the_state_file_contradicts_vouches_for_no_temperature(tmp_path):
    state = "configuration {\n step 200000\n dt 4.0\n}\n"
    job(tmp_path, {"abf.conf": CONF.format(350), "abf.colvars.state": state})
    settings = settings_of(tmp_path)
    assert (settings.timestep_fs, doubts(settings)) == (4, {"setting_in_doubt"})
    assert not doubts(settings_of(tmp_path, temperature=310))


def test_an_editors_backup_loses_to_the_input_itself(tmp_path):
    job(tmp_path, {"abf.conf": CONF.format(300), "abf.conf.bak": CONF.format(290)})
    assert only_run(tmp_path)["temperature_k"] == 300


def test_a_template_above_loses_to_the_input_beside_the_trajectory(tmp_path):
    at300.put("template.conf", CONF.format(300))
    job(tmp_path / "T330", {"run.conf": CONF.format(330).replace("abf", "$env(OUT)")})
    assert only_run(tmp_path / "T330")["temperature_k"] == 330


def test_an_mdp_must_agree_with_grompps_record_of_it(tmp_path):
    job(
        tmp_path, {"abf.mdp": at300.mdp().replace("300", "330"), "mdout.mdp": at300.mdp()}, z=Z / 10
    )
    assert "mdout.mdp gives 300 K" in warning(only_run(tmp_path), "no_temperature")


def test_a_job_that_failed_before_its_first_step_wrote_nothing(tmp_path):
    failed = "FATAL ERROR: no such file\n"
    logs = {"a.log": NAMD_LOG.format(280) + failed, "b.log": NAMD_LOG.format(310) + ran(10**6)}
    logs["b.log"] += failed
    assert only_run(job(tmp_path, logs))["temperature_k"] == 310


def test_two_logs_for_one_output_need_evidence_of_their_order(tmp_path):
    job(tmp_path, {"first.log": NAMD_LOG.format(300), "again.log": NAMD_LOG.format(320)})
    named = warning(only_run(tmp_path), "no_temperature")
    assert "first.log gives 300 K" in named and "again.log gives 320 K" in named
    os.utime("first.log", (1e9, 1e9))
    assert only_run(tmp_path)["temperature_k"] == 320


def test_a_log_that_ended_before_the_trajectory_is_another_jobs(tmp_path):
    short_try = NAMD_LOG.format(350) + COLVARS_SPEAKS + ran(5000)
    whole = NAMD_LOG.format(310) + COLVARS_SPEAKS + ran(200_000)
    job(tmp_path, {"a.log": whole, "b.log": short_try})
    assert only_run(tmp_path)["temperature_k"] is None
    at300.put("b.log", short_try + "WallClock: 9.5  CPUTime: 9.4\n")
    assert only_run(tmp_path)["temperature_k"] == 310


def test_a_false_start_keeps_the_log_of_its_own_job(tmp_path):
    logs = {9: NAMD_LOG.format(350), 10: NAMD_LOG.format(310)}
    job(
        tmp_path, {f"slurm-{n}.out": log + COLVARS_SPEAKS + ran(200_000) for n, log in logs.items()}
    )
    write_trajectory(tmp_path / "abf.colvars.traj.BAK", STEPS, wander(2, 2001))
    runs = analyze(tmp_path)["runs"]
    assert {r["standing"]: r["temperature_k"] for r in runs} == {"replaced": 350, "current": 310}
    assert not any("settings_borrowed" in codes(run) for run in runs)


@pytest.mark.parametrize("name", ["abf.conf", "abf.log"])
def test_a_backup_with_no_log_of_its_own_borrows(tmp_path, name):
    job(tmp_path, {name: (CONF if name == "abf.conf" else NAMD_LOG).format(310)})
    write_trajectory(tmp_path / "abf.colvars.traj.BAK", STEPS, wander(2, 2001))
    runs = analyze(tmp_path)["runs"]
    assert sorted("settings_borrowed" in codes(run) for run in runs) == [False, True]


def gromacs_jobs(folder, names):
    for index, name in enumerate(names):
        rows = slice(1000 * index, 1000 * index + 1001)
        job(folder / name, {}, STEPS[rows], Z[rows] / 10)
    return only_run(job(folder.parent / "plain", {}), "--timestep", 2)["diffusivity"]["bins"]


@pytest.mark.parametrize("told_by", ["job1", "job2", "the run's id"])
def test_units_are_known_before_any_job_is_read(tmp_path, told_by):
    expected = gromacs_jobs(folder := tmp_path / "run", ["job1", "job2"])
    at300.put("rta.toml", '[runs."job1-abf-z"]\nunits = "gromacs"\n' * (told_by == "the run's id"))
    at300.put(folder / told_by / "abf.mdp", at300.mdp())
    size = sum(path.stat().st_size for path in folder.glob("*/*.traj"))
    config = load_config([folder], tmp_path / "rta.toml", {}, {})
    with Database(tmp_path / "x.db") as database, Monitor(config, database, False) as monitor:
        monitor.scan()
        read = []
        (report,) = monitor.catch_up(read.append).runs.values()
        assert sum(read) == size and report.run.frames == 2001
    run = only_run(folder, "--timestep", 2, "--config", "rta.toml")
    assert run["diffusivity"]["bins"] == expected


def test_units_that_turn_up_later_reach_every_job(tmp_path):
    expected = gromacs_jobs(folder := tmp_path / "run", ["job1", "job2"])
    with watching(folder, tmp_path / "x.db", timestep=2) as monitor:
        look(monitor)
        at300.put(folder / "job2/abf.mdp", at300.mdp())
        look(monitor)
        assert {source.scale for source in monitor.stored.catalog.sources.values()} == {10}
    run = only_run(folder, "--timestep", 2, "--db", "x.db")
    assert run["diffusivity"]["bins"] == expected


def test_jobs_in_mixed_units_are_no_ground_for_a_stop(tmp_path):
    expected = gromacs_jobs(folder := tmp_path / "run", ["a", "b"])
    at300.put(folder / "a/abf.conf", CONF.format(300))
    at300.put(folder / "b/abf.mdp", at300.mdp())
    assert doubts(settings_of(folder)) == {"units_mixed"}
    assert not doubts(settings_of(folder, units="gromacs"))
    assert only_run(folder, "--units", "gromacs")["diffusivity"]["bins"] == expected


def test_every_setup_file_is_accounted_for(tmp_path):
    files = {
        "abf.conf": "source more.str\n" + at300.namd("abf"),
        "more.str": "set a 1\n",
        "colvars.in": at300.config(-8, 8),
        "pull.in": at300.config(-4, 4),
        "equil.conf": at300.namd("equil"),
        "notes.log": "Went well.\n",
        "abf.colvars.state": "configuration {\n step 200000\n dt 2\n}\n",
    }
    (scanner := Scanner([job(tmp_path, files)])).scan_all()
    uses = SetupFinder(scanner).account(Output(tmp_path, "abf"))
    assert {use.path.name: (use.role, use.used) for use in uses} == {
        "abf.conf": ("input", True),
        "more.str": ("input", True),
        "colvars.in": ("colvars", True),
        "pull.in": ("colvars", False),
        "equil.conf": ("input", False),
        "notes.log": ("other", False),
        "abf.colvars.state": ("state", True),
    }


def test_an_input_without_output_lists_its_settings(tmp_path):
    at300.put("new/abf.conf", at300.namd("abf", more="run 10\nlangevinTemp 320"))
    at300.put("new/colvars.in", at300.config(-8, 8))
    shutil.copytree(job(tmp_path / "old", {}), tmp_path / "older")
    listed = warning(analyze(tmp_path), "no_trajectory")
    assert "timestep 2 fs, temperature 320 K, bias abf1 on z from -8.0 to 8.0" in listed
