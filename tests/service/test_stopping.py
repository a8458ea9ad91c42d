"""should-stop, wait, the stop file and the webhook. "Cannot tell" must never read as "stop"."""

import json
import os
import signal
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest

from rta_online import Membrane
from rta_online.simulator.files import Job
from tests.support.daemon import eventually, run_command
from tests.support.runs import (
    command,
    look,
    only_run,
    run_on,
    simulate,
    wander,
    watching,
    write_trajectory,
)

TARGET = ("--target", 0.3)


def verdict(*arguments):
    return command("should-stop", *arguments)[0]


def test_exit_codes_from_the_daemon(tmp_path, serve, monkeypatch):
    assert verdict("anything") == 2
    simulate(tmp_path / "done/abf", 96, flush_ns=4)
    job = simulate(tmp_path / "young/abf", 4, seed=1)
    write_trajectory(tmp_path / "untimed/a.colvars.traj", np.arange(99), wander(0, 99))
    daemon = serve(tmp_path, *TARGET)
    eventually(lambda: [run["catching_up"] for run in daemon.runs()] == [False] * 3)
    monkeypatch.chdir(tmp_path / "done")
    for target, code in {
        "done-abf-z": 0,
        ".": 0,
        "abf.colvars.traj": 0,
        "../young": 1,
        str(tmp_path): 1,
        "../untimed": 2,
        "nobody": 2,
        "": 2,
        str(tmp_path.parent / "elsewhere"): 2,
    }.items():
        assert verdict(target) == code, target
    assert verdict("done-abf-z", "--target", 0.01) == 2
    assert command("wait", "young-abf-z", "--timeout", 0.2)[0] == 1
    growing = threading.Thread(target=run_on, args=(job, 120, 4))
    growing.start()
    assert command("wait", "young-abf-z", "--timeout", 100)[0] == 0
    growing.join()
    monkeypatch.setenv("RTA_ONLINE_TOKEN", "wrong")
    assert verdict("done-abf-z") == 2


def test_without_a_daemon_it_resumes_from_the_database(tmp_path):
    job, db = simulate(tmp_path / "run/abf", 4), tmp_path / "x.db"
    assert verdict(tmp_path / "run", "--db", db, *TARGET) == 1
    run_on(job, 92, 4)
    assert verdict(tmp_path / "run", "--db", db, *TARGET) == 0
    assert verdict("run-abf-z", "--db", db, "--target", 0.01) == 1
    assert verdict(tmp_path / "typo", "--db", db) == 2
    (tmp_path / "run/other.colvars.traj").write_text("1 2\n3 4\n")
    assert verdict(tmp_path / "run", "--db", db, *TARGET) == 2


def test_beside_a_daemon_its_verdict_and_options_hold_only_for_files_it_has_seen(tmp_path, serve):
    simulate(tmp_path / "abf", 96, flush_ns=4)
    daemon = serve(tmp_path, *TARGET)
    daemon.run_when(lambda run: run["state"] == "done")
    assert verdict(tmp_path, "--db", daemon.db) == 0
    assert verdict(tmp_path, "--db", daemon.db, "--target", 0.01) == 2
    daemon.process.send_signal(signal.SIGSTOP)
    simulate(tmp_path / "abf", 1, seed=1)
    assert verdict(tmp_path, "--db", daemon.db) == 2
    daemon.kill()
    assert verdict(tmp_path, "--db", daemon.db) == 1


def test_a_member_with_a_database_of_its_own_still_answers_to_its_group(tmp_path):
    project, config = tmp_path / "project", 'target = 0.3\n[groups.g]\nruns = ["w*"]\n'
    simulate(project / "w1/abf", 96, flush_ns=4)
    simulate(project / "w2/abf", 96, 1, Membrane(barrier=0), flush_ns=4)
    for folder, code in ((project, 1), (tmp_path / "configs", 2)):
        folder.mkdir(exist_ok=True)
        (folder / "g.toml").write_text(config)
        assert (
            verdict(project / "w1", "--db", tmp_path / f"{code}.db", "--config", folder / "g.toml")
            == code
        )


def test_the_stop_file_waits_for_every_run_says_why_and_is_taken_back(tmp_path, serve):
    job = simulate(tmp_path / "abf", 96, flush_ns=4, colvars=("a", "b"))
    before, stop_file = set(tmp_path.iterdir()), tmp_path / "STOP"
    daemon = serve(tmp_path, "--stop-file", "STOP", "--target", 0.01)
    eventually(lambda: [run["catching_up"] for run in daemon.runs()] == [False] * 2)
    # They are in one trajectory, so the first is done only with the second.
    for run, state in zip(daemon.runs(), ("accumulating", "done"), strict=True):
        assert set(tmp_path.iterdir()) == before
        assert (
            daemon.http.get("/api/v1/should-stop", params={"target": run["id"]}).json()["stop"]
            is False
        )
        changed = daemon.http.patch(
            f"/api/v1/runs/{run['id']}", json={"target": 0.3, "tolerance": 0.6}
        )
        assert changed.json()["state"] == state
    assert stop_file.read_text().count("Converged, with production from") == 2
    job.walkers["b"].model = Membrane(barrier=8)
    run_on(job, 64, 4)
    eventually(lambda: not stop_file.exists())
    stop_file.write_text("mine")
    job.run(4)
    daemon.run_when(lambda run: run["time_ns"] == 164)
    assert stop_file.read_text() == "mine"


def test_no_stop_while_a_later_job_is_unread(tmp_path, monkeypatch):
    monkeypatch.setattr("rta_online.monitor.pipeline.batch_seconds", lambda *_: 0)
    job = simulate(tmp_path / "run/job1", 96, flush_ns=4)
    run_on(Job(tmp_path / "run/job2", job.walkers), 4, 4)
    with watching(tmp_path / "run", tmp_path / "x.db", target=0.3) as monitor:
        monitor.scan()
        while len(monitor.queue.unseen) > 1 or monitor.queue.behind:
            monitor.work()
        monitor.publish()
        (report,) = monitor.board.runs.values()
        assert report.convergence.converged and report.run.catching_up
        assert (report.decision.stop, report.decision.can_tell) == (False, False)
        assert look(monitor).runs[report.run.id].decision.stop


@pytest.mark.parametrize("text", ["", "# step z\n"])
def test_a_new_simulation_that_has_written_no_rows_is_not_told_to_stop(tmp_path, text):
    folder, arguments = tmp_path / "run", ("--db", tmp_path / "x.db", *TARGET)
    simulate(folder / "abf", 96, flush_ns=4)
    (died := folder / "first-try.colvars.traj").write_text(text)
    os.utime(died, (1e9, 1e9))
    assert verdict(folder, *arguments) == 0
    (folder / "abf.colvars.traj").rename(folder / "abf.colvars.traj.BAK")
    (folder / "abf.colvars.traj").write_text(text)
    assert verdict(folder, *arguments) == 2


def test_the_decision_names_its_limits_and_each_target_counts(tmp_path):
    simulate(tmp_path / "abf", 96, flush_ns=4)
    run = only_run(tmp_path, "--target", 0.05)
    widths = {b["z"]: (b["D_high"] - b["D_low"]) / 2 / b["D"] for b in run["diffusivity"]["bins"]}
    decision = run["decision"]
    assert decision["limiting_z"][0] == max(widths, key=widths.get)
    production_ns = 96 - run["convergence"]["start_ns"]
    assert decision["remaining_ns"] + production_ns == pytest.approx(
        production_ns * (max(widths.values()) / 0.05) ** 2, rel=0.35
    )
    just_enough = ("--target", max(widths.values()) * 1.001)
    assert only_run(tmp_path, *just_enough)["decision"]["stop"]
    for stricter in (("--target-estimator", "corrected"), ("--target-permeability", 0.05)):
        assert not only_run(tmp_path, *just_enough, *stricter)["decision"]["stop"]


def test_no_stop_just_after_a_barrier_has_risen(tmp_path):
    job = simulate(tmp_path / "abf", 192, flush_ns=8)
    assert only_run(tmp_path, *TARGET)["decision"]["stop"]
    job.walkers["z"].model = Membrane(barrier=9)
    job.append_frames(15)  # the grids are not yet rewritten, so only the trajectory can tell
    decision = only_run(tmp_path, *TARGET)["decision"]
    assert not decision["stop"] and "barrier may have risen" in " ".join(decision["reasons"])


def test_a_manual_start_on_an_unflattened_landscape_does_not_stop(tmp_path):
    z = wander(1, 200_000, move=0.4)
    write_trajectory(
        tmp_path / "a.colvars.traj", np.arange(z.size) * 100, z * (0.3 + 0.7 * (z / 9) ** 4)
    )
    run = only_run(tmp_path, "--timestep", 2, "--start", 0, "--target", 1, "--range", -7, 7)
    assert not run["decision"]["stop"] and "not flat" in run["decision"]["reasons"][0]


def test_the_webhook_retries_and_announces_each_event_once(tmp_path, serve):
    received = []

    class Receiver(BaseHTTPRequestHandler):
        def do_POST(self):
            received.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(500 if len(received) == 1 else 204)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Receiver) as receiver:
        threading.Thread(target=receiver.serve_forever, daemon=True).start()
        flags = (
            tmp_path / "run",
            *TARGET,
            "--webhook",
            f"http://127.0.0.1:{receiver.server_port}/secret",
        )
        simulate(tmp_path / "run/abf", 96, flush_ns=4)
        first = serve(*flags, db=tmp_path / "x.db")
        eventually(lambda: len(received) == 3)
        first.terminate()
        simulate(tmp_path / "run/later/abf", 96, seed=1, flush_ns=4)
        serve(*flags, db=tmp_path / "x.db")
        eventually(lambda: len(received) >= 5)
        receiver.shutdown()
    assert [(message["run"], message["event"]) for message in received] == [
        *[("run-abf-z", event) for event in ("converged", "converged", "done")],
        *[("later-abf-z", event) for event in ("converged", "done")],
    ]
    assert "secret" not in first.log.read_text()


def test_the_demo_runs_to_done():
    result = run_command("demo", "--port", 0, "--speed", 1000, "--exit-when-done")
    assert result.returncode == 0 and not result.stderr
    assert " done " in result.stdout and "true D" in result.stdout
