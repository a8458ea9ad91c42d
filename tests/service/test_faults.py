"""Kills, full disks, vanishing folders and silent filesystems lose nothing."""

import resource
import signal
import sqlite3
import time
from contextlib import closing

import numpy as np
import pytest

from rta_online.runs.pace import pace_of
from rta_online.simulator.files import Job
from rta_online.store.records import Source
from tests.support.daemon import PATIENCE_S, eventually, run_command
from tests.support.preloaded import start_preloaded
from tests.support.runs import codes, command, only_run, refusal, run_on, simulate


def assert_agrees_with_analyze(daemon, folder):
    expected = only_run(folder)
    route = "/runs/" + daemon.run_when(lambda run: run["frames"] == expected["frames"])["id"]
    eventually(lambda: daemon.get(f"{route}/convergence") == expected["convergence"])
    assert daemon.get(f"{route}/diffusivity") == expected["diffusivity"]


def test_fifty_kills_during_ingest_leave_the_numbers_identical(tmp_path, serve):
    folder, db, rng = tmp_path / "run", tmp_path / "x.db", np.random.default_rng(0)
    journal, mid_transaction = tmp_path / "x.db-journal", 0
    job = simulate(folder / "job1", 1)
    only_run(folder, "--db", db)

    def is_writing():
        return journal.exists() and journal.stat().st_size > 0

    for kill in range(50):
        if kill % 10 == 9:
            job = Job(folder / f"job{kill}", job.walkers)
        job.run(2)
        daemon, launched = start_preloaded(folder, "--db", db, "--port", 0, "--poll", 0.1)
        assert launched.wait(PATIENCE_S)
        # Half of the kills come at a random moment, the rest as soon as a write is under way.
        deadline = time.monotonic() + (5 if kill % 2 else rng.uniform(0, 0.4))
        while time.monotonic() < deadline and not (kill % 2 and is_writing()):
            time.sleep(0.0002)
        time.sleep(rng.uniform(0, 0.01))
        daemon.kill()
        daemon.join()
        assert daemon.exitcode == -signal.SIGKILL
        mid_transaction += is_writing()
    assert mid_transaction >= 5
    assert_agrees_with_analyze(serve(folder, db=db), folder)
    with closing(sqlite3.connect(db)) as connection:
        assert connection.execute("PRAGMA integrity_check").fetchone() == ("ok",)


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux's prlimit")
def test_a_full_disk_is_reported_and_loses_nothing(tmp_path, serve):
    job = simulate(tmp_path / "abf", 4)
    daemon = serve(tmp_path)
    run_id = daemon.run_when(lambda run: run["time_ns"] == 4)["id"]
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (daemon.db.stat().st_size, -1))
    run_on(job, 40, 4)
    eventually(lambda: "storage_failed" in codes(daemon.get("/runs")))
    assert daemon.get("/should-stop", target=run_id)["can_tell"] is False
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (-1, -1))
    assert_agrees_with_analyze(daemon, tmp_path)
    eventually(lambda: daemon.http.get("/healthz").json()["status"] == "ok")


def test_a_folder_that_vanishes_and_returns_with_no_file_events(tmp_path, serve):
    folder = tmp_path / "scratch"
    job = simulate(folder / "abf", 4)
    daemon = serve(folder, "--no-events")
    before = daemon.run_when(lambda run: run["time_ns"] == 4)
    folder.rename(tmp_path / "away")
    assert daemon.run_when(lambda run: "files_missing" in codes(run))["frames"] == before["frames"]
    (tmp_path / "away").rename(folder)
    daemon.run_when(lambda run: "files_missing" not in codes(run))
    run_on(job, 2)
    assert_agrees_with_analyze(daemon, folder)
    assert [run["id"] for run in daemon.runs()] == [before["id"]]


def test_file_events_wake_the_reader_long_before_the_poll(tmp_path, serve):
    daemon = serve(tmp_path, "--poll", 80_000)
    assert daemon.runs() == []
    simulate(tmp_path / "new/deeper/abf", 2)
    assert daemon.run_when(lambda run: run["time_ns"] == 2)["frames"] == 5001


def test_sigterm_exits_cleanly_and_a_second_writer_is_refused(tmp_path, serve):
    simulate(tmp_path / "abf", 2)
    daemon = serve(tmp_path)
    daemon.run_when(lambda run: run["frames"])
    second = run_command("serve", "--port", 0, tmp_path, "--db", daemon.db)
    assert second.returncode == 2 and "in use by another" in second.stderr
    assert daemon.terminate() == 0
    assert "Traceback" not in daemon.log.read_text()
    assert run_command("status").returncode == 2
    assert only_run(tmp_path, "--db", daemon.db)["frames"] == 5001


def test_databases_that_are_not_ours_to_write_are_refused_untouched(tmp_path):
    simulate(tmp_path / "run/abf", 1)
    newer, foreign, text = (tmp_path / name for name in ("newer.db", "foreign.db", "notes.txt"))
    only_run(tmp_path / "run", "--db", newer)
    for path, statement in (
        (newer, "UPDATE alembic_version SET version_num = '9999'"),
        (foreign, "CREATE TABLE t (x)"),
    ):
        with closing(sqlite3.connect(path)) as connection, connection:
            connection.execute(statement)
    text.write_text("precious\n" * 100)
    for path, cause in (
        (newer, "newer version"),
        (foreign, "other program"),
        (text, "not a database"),
    ):
        before = path.read_bytes()
        assert cause in refusal(tmp_path / "run", "--db", path)
        assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("beat_s", "silence_s"), [(0.1, 600), (60, 600), (300, 1200), (3600, 4 * 3600)]
)
def test_a_stall_is_judged_by_the_runs_own_rhythm(beat_s, silence_s):
    job = Source(1, "a", "a", 0, None, None, growth=[(beat_s * n, 1000 * n) for n in range(5)])
    rhythm = pace_of([job], poll_s=5)
    assert rhythm.stalls_at == pytest.approx(4 * beat_s + silence_s)
    assert rhythm.steps_per_second == pytest.approx(1000 / beat_s)


def test_a_job_on_a_slower_node_is_not_held_to_the_last_ones_rhythm():
    fast = Source(1, "a", "a", 0, None, None, growth=[(5.0 * n, 1000 * n) for n in range(9)])
    slow = Source(2, "b", "b", 100, None, None, growth=[(100.0, 8000)])
    assert pace_of([fast, slow], poll_s=5).stalls_at > 100 + 3600


def test_a_run_stalls_and_revives_and_all_who_wait_for_it_are_told(tmp_path, serve):
    job = simulate(tmp_path / "a/abf", 0)
    daemon = serve(tmp_path, "--group-by", "*")
    for ns in range(1, 5):
        job.run(1)
        run = daemon.run_when(lambda run, ns=ns: run["time_ns"] == ns)
    assert run["ns_per_day"] > 0
    daemon.run_when(lambda run: run["stalled"])
    for route in (f"/runs/{run['id']}", "/groups/a"):
        decision = daemon.get(f"{route}/decision")
        assert decision["codes"][-1] == "stalled" and decision["remaining_hours"] is None
    assert run["id"] in decision["reasons"][-1]
    code, said, _ = command("should-stop", tmp_path)
    assert code == 1 and "has stalled" in said
    assert command("wait", "a", "--timeout", 1.5)[2].count("has stalled") == 1
    job.run(1)
    daemon.run_when(lambda run: not run["stalled"])
    assert [event["stalled"] for event in daemon.get(f"/runs/{run['id']}/timeline")["events"]][
        -3:
    ] == [False, True, False]
