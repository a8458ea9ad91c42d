"""One process has one decision, and only the decisions package makes it."""

import ast
import itertools
import resource
from pathlib import Path

import numpy as np
import pytest

import rta_online as rta
from rta_online.decisions.precision import precision_of
from rta_online.options import Targets
from rta_online.residence.estimators import estimate
from rta_service.daemon import Daemon
from tests.support.campaign import LOOSE, finished
from tests.support.daemon import eventually, run_command
from tests.support.runs import codes, run_on, watching

ROOT = Path(__file__).parents[2]


def test_no_code_outside_the_package_makes_or_amends_a_decision():
    sources = [path for top in ("rta_online", "service") for path in (ROOT / top).rglob("*.py")]
    makers = {
        "Decision",
        "MemberDecision",
        "answer",
        "decide",
        "in_doubt",
        "all_of",
        "for_its_standing",
    }
    fields = {"stop", "can_tell", "remaining_ns", "remaining_hours"}
    found = {
        path.relative_to(ROOT).parent.name if path.parent.name == "decisions" else path.name
        for path in sources
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Call)
        and (getattr(node.func, "id", None) in makers or fields & {k.arg for k in node.keywords})
    }
    # Those two give back what was stored, and copy a forecast into a row.
    assert found == {"decisions", "records.py", "comparison.py"}


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux's prlimit")
def test_while_storage_fails_nothing_says_stop(tmp_path, serve):
    job, _ = finished(tmp_path / "a", 1), finished(tmp_path / "b", 2)
    daemon = serve(tmp_path, "--target", LOOSE, "--stop-file", "STOP")
    daemon.run_when(lambda run: run["id"] == "b-abf-z")
    daemon.http.put("/api/v1/groups/g", json={"runs": ["b-abf-z"]}).raise_for_status()

    def every_answer():
        overview, metrics = daemon.get("/overview"), daemon.http.get("/metrics").text
        return [
            *(daemon.get(f"{route}/decision")["stop"] for route in ("/runs/b-abf-z", "/groups/g")),
            daemon.get("/groups/g/decision")["members"][0]["stop"],
            *(
                daemon.get("/should-stop", target=t)["stop"]
                for t in ("b-abf-z", "g", str(tmp_path / "b"))
            ),
            overview["run_decisions"]["b-abf-z"]["stop"],
            overview["group_decisions"]["g"]["stop"],
            *(one["state"] == "done" for one in (*overview["runs"], *overview["groups"])),
            'rta_online_run_stop{run="b-abf-z"} 1.0' in metrics,
            'rta_online_group_stop{group="g"} 1.0' in metrics,
            (tmp_path / "b/STOP").exists(),
            daemon.http.get("/healthz").status_code == 200,
        ]

    eventually(lambda: all(every_answer()))
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (daemon.db.stat().st_size, -1))
    run_on(job, 16, 2)
    eventually(lambda: "storage_failed" in codes(daemon.get("/runs")))
    assert not any(every_answer())
    assert daemon.get("/runs/b-abf-z/decision")["codes"] == ["storage_failed"]
    assert daemon.http.get("/healthz").status_code == 503
    assert run_command("should-stop", "b-abf-z").returncode == 2
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (-1, -1))
    eventually(lambda: all(every_answer()))
    states = [event["state"] for event in daemon.get("/runs/b-abf-z/timeline")["events"]]
    assert states == ["done"]


def test_an_interval_that_the_profile_does_not_trust_stands_against_a_stop():
    # A force of 0.3 kT/Å is left, which is 0.65 kT RMS over an interval.
    moves = np.random.default_rng(0).normal(-0.3 * 0.3**2 / 2, 0.3, 400_000).tolist()
    z = list(itertools.accumulate(moves, lambda z, move: 6 - abs(abs(z + move + 6) - 12)))
    pool = rta.residence_statistics(z, 0.2, z_range=(-5, 5))
    doubted = [item for item in rta.diffusivity_profile(pool).bins if not item.trusted]
    assert doubted and all("not flat" in item.reason for item in doubted)
    precision = precision_of(estimate(pool), Targets(1.0))
    assert [miss.code for miss in precision.misses] == ["diffusivity_untrusted"]
    assert all(f"{item.z:g}" in precision.misses[0].message for item in doubted[:3])


def test_a_fault_in_announcing_leaves_no_stop_standing_and_the_daemon_alive(tmp_path, monkeypatch):
    finished(tmp_path / "a", 1)
    with watching(tmp_path, tmp_path / "x.db", target=LOOSE) as monitor, Daemon(monitor) as daemon:
        eventually(lambda: any(one.stop for one in daemon.board.decisions.values()))
        with monkeypatch.context() as patch:
            patch.setattr(monitor, "take_changes", lambda: 1 / 0)
            daemon.submit(lambda monitor: monitor.publish())
            eventually(lambda: daemon.board.failure)
            assert not daemon.board.decisions
        eventually(lambda: any(one.stop for one in daemon.board.decisions.values()))
