"""A run that needs its user says so, and `set` answers it."""

import json
import os
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from tests.support.campaign import young
from tests.support.daemon import eventually
from tests.support.runs import analyze, command


@pytest.fixture
def receiver():
    class Receiver(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["Content-Length"]))
            self.server.received.append(json.loads(body))
            self.send_response(204)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Receiver) as server:
        server.received = []
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


def test_the_webhook_calls_for_help_despite_a_stale_environment_and_set_answers(
    tmp_path, serve, receiver
):
    young(tmp_path / "α/1")
    (tmp_path / "α/1/abf.conf").unlink(), (tmp_path / "α/1/abf.colvars.state").unlink()
    (tmp_path / "junk.colvars.traj").write_text("no\ntrajectory\n")
    plain = {name: value for name, value in os.environ.items() if "proxy" not in name.lower()}
    stale = {"SSL_CERT_FILE": str(tmp_path / "gone.pem"), "ALL_PROXY": "socks5://127.0.0.1:9"}
    url = f"http://127.0.0.1:{receiver.server_port}/"
    daemon = serve(tmp_path, "--group-by", "*", "--webhook", url, env=plain | stale)
    eventually(lambda: len(receiver.received) >= 2)
    told = {message["run"]: message for message in receiver.received}
    run_id = next(run["id"] for run in daemon.runs() if run["frames"])
    assert {i: message["event"] for i, message in told.items()} == {
        run_id: "needs_input",
        next(run["id"] for run in daemon.runs() if not run["frames"]): "error",
    }
    assert "no_timestep" in told[run_id]["codes"] and "SSL_CERT_FILE" in daemon.log.read_text()

    code, said, _ = command("set", run_id, "--timestep", 50, "--temperature", 310)
    assert code == 0 and "temperature = 310" in said
    assert daemon.get(f"/runs/{run_id}")["state"] == "equilibrating"
    assert command("set", "α", "--target", "5%", "--bounds", -4, 4)[0] == 0
    assert command("set", "α", "--unset", "bounds", "--db", daemon.db)[0] == 0
    assert daemon.get("/groups/α")["saved_options"] == {"target": 0.05}
    refusals = {
        ("α", "--timestep", 2): "of each run",
        ("nobody", "--width", 5): "no run",
        (run_id, "--width", 5.1): "--width",
        (run_id, "--unset", "colour"): "no option",
        (run_id,): "give an option",
    }

    def assert_refused(*flags):
        for words, cause in refusals.items():
            code, _, error = command("set", *words, *flags)
            assert code == 2 and cause in error, words

    assert_refused()
    assert len(receiver.received) == 2

    # Without the daemon, the same goes into its database.
    daemon.terminate()
    assert_refused("--db", daemon.db)
    assert command("set", run_id, "--temperature", 320, "--db", daemon.db)[0] == 0
    assert command("set", "α", "--width", 5, "--db", daemon.db)[0] == 0
    found = analyze("--db", daemon.db)
    assert found["groups"][0]["saved_options"] == {"target": 0.05, "width": 5}
    saved = {run["id"]: run["saved_options"] for run in found["runs"]}
    assert saved[run_id] == {"timestep": 50, "temperature": 320}
