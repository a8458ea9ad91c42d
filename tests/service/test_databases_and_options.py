"""Options that cannot hurt, and commands that all find the same database and decision."""

import json
import shutil
import signal
import subprocess
from pathlib import Path

import pytest

from rta_online.locations import database_to_serve, default_database, note_served
from rta_online.store import schema
from rta_online.store.records import GroupRecord, Launch
from tests.support.campaign import LOOSE, TIGHT, begin_empty, empty_out, finished, young
from tests.support.daemon import COMMAND, eventually
from tests.support.runs import command, look, only_run, refusal, warning, watching


@pytest.fixture(scope="module")
def done(tmp_path_factory):
    folder = tmp_path_factory.mktemp("done") / "a"
    finished(folder)
    return folder


def asked(*arguments):
    return command("should-stop", *arguments)[:2]


@pytest.mark.parametrize("flag", ["--target", "--target-permeability"])
def test_a_target_can_be_a_percentage_but_no_bare_number_above_one(done, flag):
    key = flag[2:].replace("-", "_")
    assert only_run(done, flag, "10%")["options"][key] == 0.1
    assert "write 10% or 0.1" in refusal(done, flag, 10)
    assert all(flag in refusal(done, flag, text) for text in ("150%", "ten%", "0%", "nan%"))


@pytest.mark.parametrize("name", ["analyze", "should-stop", "serve"])
def test_an_empty_trajectory_is_never_made_a_database(done, tmp_path, name):
    (empty := tmp_path / "next.colvars.traj").touch()
    code, _, err = command(name, done, "--db", empty)
    assert code == 2 and "would write over" in err and not empty.read_bytes()


def test_a_timestep_in_ps_is_refused_and_a_temperature_in_celsius_is_suspected(done):
    assert "write 2" in refusal(done, "--timestep", 0.002)
    assert "310.15" in warning(only_run(done, "--temperature", 37), "celsius_suspected")
    assert not warning(only_run(done, "--temperature", 310.15), "celsius_suspected")


def test_a_config_takes_per_cent_too(done, tmp_path):
    (config := tmp_path / "c.toml").write_text('target = "2.5 %"')
    assert only_run(done, "--config", config)["decision"]["target"] == 0.025
    config.write_text('target = "30%"\ndb = "named.db"')
    assert asked(done, "--config", config)[0] == 0 and (tmp_path / "named.db").exists()
    config.write_text("[groups.g]\nruns = ['*']\ntarget = 5")
    assert "write 5%" in refusal(done, "--config", config)
    config.write_text("symmetrise = true")
    assert "--symmetrise" in refusal(done, "--config", config)


@pytest.mark.parametrize("stored_for", ["run", "group", "daemon"])
def test_a_stored_target_above_one_opens_and_gives_cannot_tell(done, tmp_path, stored_for):
    db = tmp_path / "x.db"
    for target, code in ((10, 2), (LOOSE, 0)):
        with watching(done, db) as monitor:
            look(monitor)
            if stored_for == "run":
                monitor.set_run_options("a-abf-z", {"target": target})
            elif stored_for == "group":
                monitor.set_group("g", GroupRecord(["*"], {"target": target}))
            flags = {"target": target} if stored_for == "daemon" else {}
            monitor.database.put_record(schema.launches, "serve", Launch([str(done)], None, flags))
        assert asked(done, "--db", db)[0] == code
        assert ("set it again as 10%" in asked(done, "--db", db)[1]) == (code == 2)


def test_with_no_database_named_every_command_finds_the_daemons(tmp_path):
    finished(tmp_path / "a", 1), young(tmp_path / "b", 2)
    flags = ["--target", "1%", "--port", "0"]
    with subprocess.Popen(
        [COMMAND, "serve", tmp_path, *flags], stderr=subprocess.DEVNULL
    ) as daemon:
        try:
            eventually(lambda: asked(tmp_path / "a")[0] == asked("b-abf-z")[0] == 1)
            assert "target of ±1%" in asked(tmp_path / "a", "--db", default_database())[1]
        finally:
            daemon.terminate()
    assert "target of ±1%" in asked(tmp_path / "a")[1]
    assert asked("a-abf-z", "--target", LOOSE)[0] == 0
    code, said = asked(tmp_path / "a", "--db", tmp_path / "typo.db")
    assert code == 2 and str(default_database()) in said and not (tmp_path / "typo.db").exists()
    code, _, err = command(
        "should-stop", tmp_path / "a", "--db", tmp_path / "own.db", "--target", LOOSE
    )
    assert code == 0 and "making a new database" in err
    shutil.rmtree(tmp_path / "b")
    assert asked("b-abf-z")[1].startswith("cannot tell\nThe run's trajectory is gone")
    assert command("forget", "b-abf-z")[0] == 0 and "No current run" in asked("b-abf-z")[1]


def test_other_folders_get_a_database_of_their_own_which_keeps_its_name(tmp_path):
    first, second = [tmp_path / "a"], [tmp_path / "b"]
    assert database_to_serve(first) == default_database()
    note_served(default_database(), first)
    default_database().touch()
    assert database_to_serve(first) == database_to_serve([tmp_path]) == default_database()
    assert database_to_serve(first, default_in_use=True) == default_database()
    assert database_to_serve([tmp_path], default_in_use=True) != default_database()
    other = database_to_serve(second)
    assert other != default_database() and other.parent == default_database().parent
    other.touch()
    default_database().unlink()
    assert database_to_serve(second) == other


def test_every_view_shows_the_same_decision(tmp_path, serve):
    finished(tmp_path / "w1", 1), finished(tmp_path / "w2", 2)
    daemon = serve(tmp_path, "--target", LOOSE)
    eventually(lambda: [run["state"] for run in daemon.runs()] == ["done"] * 2)
    assert not any(run["stalled"] for run in daemon.runs())
    daemon.http.put(
        "/api/v1/groups/g", json={"runs": ["w*"], "options": {"target": f"{100 * TIGHT}%"}}
    )
    decision = daemon.get("/runs/w1-abf-z/decision")
    assert decision["codes"] == ["target_missed"] and decision["reasons"][0].startswith(
        "In group g"
    )
    assert (
        decision["remaining_ns"] == daemon.get("/groups/g/decision")["members"][0]["remaining_ns"]
    )
    assert (
        decision
        == daemon.get("/overview")["run_decisions"]["w1-abf-z"]
        == daemon.get("/should-stop", target="w1-abf-z")
    )
    for name in (
        "w1-abf-z",
        tmp_path / "w1",
        tmp_path / "w1/abf",
        tmp_path / "w1/abf.colvars.traj",
    ):
        assert json.loads(command("status", name, "--json")[1])["decision"] == decision
    assert (
        f'run_remaining_ns{{run="w1-abf-z"}} {decision["remaining_ns"]!r}'
        in daemon.http.get("/metrics").text
    )
    assert all(name in command("status", tmp_path)[1] for name in ("w1-abf-z", "w2-abf-z"))
    assert "knows no run in" in command("status", tmp_path / "nothing")[2]
    assert command("forget", "w2-abf-z")[0] == 0 and daemon.get("/groups/g")["runs"] == ["w1-abf-z"]
    assert daemon.http.delete("/api/v1/runs/w2-abf-z").status_code == 404


@pytest.mark.parametrize(
    "change", [empty_out, begin_empty, lambda folder: begin_empty(folder, "new")]
)
def test_no_stop_rests_on_files_that_have_changed_since_the_last_poll(
    done, tmp_path, serve, change
):
    folder = shutil.copytree(done, tmp_path / "a")
    daemon = serve(tmp_path, "--target", LOOSE, "--poll", 1000, "--no-events")
    daemon.run_when(lambda run: run["state"] == "done")
    assert asked(folder, "--db", daemon.db)[0] == asked(folder)[0] == 0
    daemon.process.send_signal(signal.SIGSTOP)
    change(folder)
    assert asked(folder, "--db", daemon.db)[0] == 2
    daemon.process.send_signal(signal.SIGCONT)
    assert asked(folder)[0] == 2


def test_a_stop_file_that_cannot_be_written_is_reported(done, tmp_path, serve):
    folder = shutil.copytree(done, tmp_path / "a")
    daemon = serve(tmp_path, "--target", TIGHT, "--stop-file", "STOP")
    daemon.run_when(lambda run: run["state"] == "accumulating")
    (blocker := Path(folder, f".STOP.{daemon.process.pid}")).mkdir()
    daemon.http.patch("/api/v1/runs/a-abf-z", json={"target": LOOSE})
    assert [notice["code"] for notice in daemon.get("/runs")["warnings"]] == ["stop_file_failed"]
    blocker.rmdir()
    eventually(lambda: (folder / "STOP").exists() and not daemon.get("/runs")["warnings"])
