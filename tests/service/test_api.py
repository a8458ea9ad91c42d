"""The routes, through a real daemon and the real client."""

import csv
import io
import json
import re
import stat
import subprocess
import sys
from pathlib import Path

import httpx
import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

import rta_online as rta
from rta_online.output.export import jsonable
from tests.support.daemon import DaemonProcess, run_command
from tests.support.reference import assert_matches_reference
from tests.support.runs import only_run, simulate, wander, write_trajectory

RUN, OTHER, UNTIMED = "a-abf-z", "b-abf-z", "bare-x-cmd-2J"
HOSTILE = "=cmd|\x1b[2J"


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    folder = tmp_path_factory.mktemp("project")
    for seed, name in enumerate("ab"):
        simulate(folder / name / "abf", 96, seed, flush_ns=4)
    write_trajectory(
        folder / "bare/x.colvars.traj", np.arange(900), wander(0, 900), names=[HOSTILE]
    )
    (folder / "broken.colvars.traj").write_text("1 2\n3 4\n")
    (folder / "flat.dat").write_text("-30 0\n30 0\n")
    return folder


@pytest.fixture(scope="module")
def daemon(project, tmp_path_factory):
    scratch = tmp_path_factory.mktemp("daemon")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_STATE_HOME", str(scratch))
        patch.delenv("RTA_ONLINE_TOKEN", raising=False)
        started = DaemonProcess(project, "--target", 0.3, db=scratch / "x.db")
    with started:
        for run_id in (RUN, OTHER, UNTIMED):
            started.run_when(lambda run, run_id=run_id: run["id"] == run_id)
        yield started


@pytest.fixture
def client(daemon):
    with rta.Client(daemon.url, daemon.token) as connected:
        yield connected


def test_the_daemon_and_analyze_agree(project, daemon):
    expected = only_run(project / "a", "--target", 0.3)
    for part in ("convergence", "diffusivity", "decision", "permeability"):
        assert daemon.get(f"/runs/{RUN}/{part}") == expected[part]
    assert expected["decision"]["stop"] and daemon.get(f"/runs/{RUN}")["state"] == "done"


@pytest.mark.parametrize("query", [{"start": 90.0001}, {"start": 80, "width": 3, "spacing": 6}])
def test_another_start_or_width_comes_from_the_database(project, daemon, query):
    profile = daemon.get(f"/runs/{RUN}/diffusivity", **query)
    table = np.loadtxt(project / "a/abf.colvars.traj")[190_000:]
    assert_matches_reference(profile["bins"][::6], *table.T, 0.05, query["start"] * 2e4)
    flags = [part for key, value in query.items() for part in (f"--{key}", value)]
    assert profile == only_run(project / "a", *flags)["diffusivity"]


def test_the_sampling_is_the_histogram_of_the_production_frames(project, client):
    sampling = client.run(RUN).sampling(start=80)
    z = np.loadtxt(project / "a/abf.colvars.traj")[200_000:, 1]
    counts, _ = np.histogram(z, np.append(sampling.z - 0.125, sampling.z[-1] + 0.125))
    assert sampling.share == pytest.approx(counts / counts.mean())


def test_the_client_returns_typed_results_with_arrays(client):
    results = client.run(RUN)
    assert [run.state for run in client.runs()] == ["done", "done", "needs_input", "error"]
    assert results.diffusivity(symmetrise=True).column("D_corrected").mean() == pytest.approx(
        0.5, rel=0.1
    )
    pmf = results.pmf()
    assert np.std(pmf.F - rta.Membrane().free_energy(pmf.z)) < 0.3 and np.all(pmf.F_error < 0.5)
    np.testing.assert_array_equal(pmf.history[-1].F, pmf.F)
    model = results.propagator(-15.0, [5.0], estimator="corrected")
    assert model.lags[0].variance == pytest.approx(2 * 0.5 * 5, rel=0.25)
    permeability = results.permeability(bounds=(-15, 15), bulk=(18, 22))
    assert (permeability.bounds, permeability.bulk) == ((-15, 15), [(18, 22)])
    tau = results.diffusivity().column("tau")[14]
    assert [
        r.tau for r in (results.survival(0), results.msd(0), results.blocking(0))
    ] == pytest.approx([tau] * 3)
    assert results.width_scan(0).D[11] == pytest.approx(7.5**2 / 12 / tau)
    assert results.precision().precision[-1] == pytest.approx(results.decision().precision)
    assert results.timeline()[-1].start_ns == results.convergence().start_ns
    assert client.wait(RUN, timeout_s=0).stop
    with pytest.raises(TimeoutError, match="--timestep"):
        client.wait(UNTIMED, timeout_s=0)


def test_unbiased_trajectories_can_be_compared_over_the_api(client):
    moves = np.random.default_rng(0).normal(0, 1, (2, 3000, 4))
    right, wrong = (
        client.run(RUN).compare_propagator(
            -17.0,
            [2.0],
            -17 + np.cumsum(m * scale * [0, 1, 1, 1], axis=1),
            1.0,
            estimator="corrected",
        )
        for m, scale in zip(moves, (1, 2), strict=True)
    )
    assert right.lags[0].distance < 0.2 < wrong.lags[0].distance


def test_csv_holds_the_json_and_names_stay_text(daemon):
    response = daemon.http.get(f"/api/v1/runs/{RUN}/diffusivity?format=csv")
    rows = list(csv.DictReader(io.StringIO(response.text)))
    assert response.headers["content-type"].startswith("text/csv")
    assert [float(row["D_low"]) for row in rows] == [
        b["D_low"] for b in daemon.get(f"/runs/{RUN}/diffusivity")["bins"]
    ]
    assert (rows[0]["version"], rows[0]["width"]) == (rta.__version__, "7.5")
    untimed = next(
        csv.DictReader(
            io.StringIO(daemon.http.get(f"/api/v1/runs/{UNTIMED}/diffusivity?format=csv").text)
        )
    )
    assert (untimed["colvar"], untimed["D"]) == ("'" + HOSTILE, "")


@pytest.mark.parametrize(
    ("route", "status", "cause"),
    [
        (f"{RUN}/diffusivity?width=7.3", 422, "multiple of 0.5"),
        (f"{RUN}/diffusivity?width=nan", 422, "width"),
        (f"{RUN}/diffusivity?start=soon", 422, "start"),
        (f"{RUN}/diffusivity?start_ns=5", 422, "start_ns: is not an option"),
        (f"{RUN}/diffusivity?format=xls", 422, "format"),
        (f"{RUN}/permeability?bounds=3", 422, "bounds"),
        (f"{RUN}/propagator?z0=500", 422, "z0"),
        (f"{RUN}/propagator?" + "lag=1&" * 33, 422, "32"),
        (f"{RUN}/survival?z=0.1", 422, "multiple of 0.25"),
        (f"{RUN}/survival?z=21", 409, "inside the range"),
        (f"{UNTIMED}/msd", 409, "--timestep"),
        (f"{UNTIMED}/pmf", 409, "no PMF"),
        ("nobody/decision", 404, "nobody"),
    ],
)
def test_bad_requests_name_their_cause(daemon, route, status, cause):
    response = daemon.http.get(f"/api/v1/runs/{route}")
    assert response.status_code == status and cause in response.json()["detail"]


def test_options_outlast_a_restart_and_null_takes_them_back(project, serve, tmp_path):
    first = serve(project / "bare", db=tmp_path / "x.db")
    run_id = first.run_when(lambda run: run["frames"])["id"]
    with rta.Client() as client:
        assert client.set_options(run_id, timestep=2, width=4, start=0).state == "accumulating"
        with pytest.raises(rta.DaemonError, match="spacing"):
            client.set_options(run_id, width=5, spacing=0.3)
    first.terminate()
    serve(project / "bare", db=tmp_path / "x.db")
    with rta.Client() as client:
        assert_matches_reference(
            client.run(run_id).diffusivity().bins, range(900), wander(0, 900), 0.002
        )
        assert client.run(run_id).diffusivity().width == 4
        assert client.set_options(run_id, timestep=None, start=None).state == "needs_input"


def test_groups_come_and_go(client, daemon):
    assert client.set_group("both", ["[ab]-*"]).runs == [RUN, OTHER]
    frames = [
        results.diffusivity(start=30).column("frames")
        for results in (client.run(RUN), client.run(OTHER), client.group("both"))
    ]
    np.testing.assert_array_equal(frames[0] + frames[1], frames[2])
    assert jsonable(client.groups()) == [daemon.get("/groups/both")]
    with pytest.raises(rta.DaemonError, match="matches no run"):
        client.set_group("both", [RUN, "typo"])
    client.delete_group("both")
    assert client.groups() == []


def test_files_named_over_the_api_must_lie_in_a_watched_folder(project, client, tmp_path):
    (tmp_path / "secret.dat").write_text("-30 0\n30 0\n")
    (project / "link.dat").symlink_to(tmp_path / "secret.dat")
    for path in (str(tmp_path / "secret.dat"), f"../{tmp_path.name}/secret.dat", "link.dat"):
        with pytest.raises(rta.DaemonError, match="inside the watched folders"):
            client.set_options(RUN, pmf_file=path)
    client.set_options(RUN, pmf_file="flat.dat", bounds=[-10, 10])
    assert client.run(RUN).permeability().P_corrected == pytest.approx(0.5 / 20 * 1e4, rel=0.1)
    client.set_options(RUN, pmf_file=None, bounds=None)


def test_every_route_but_two_refuses_a_missing_or_wrong_token(daemon):
    paths = daemon.http.get("/openapi.json").json()["paths"]
    routes = [(method, re.sub(r"\{\w+\}", RUN, path)) for path in paths for method in paths[path]]
    routes += [
        ("get", path)
        for path in ("/", "/docs", "/openapi.json", "/static/plotly.min.js", "/nothing")
    ]
    assert len(routes) > 35
    for headers in (
        {},
        {"Authorization": f"Bearer {daemon.token[:-1]}"},
        {"Authorization": "Bearer é".encode()},
    ):
        with httpx.Client(base_url=daemon.url, headers=headers, trust_env=False) as stranger:
            for method, path in routes:
                assert stranger.request(method, path).status_code == (
                    200 if path == "/healthz" else 401
                ), path


def test_the_token_is_private(daemon):
    assert stat.S_IMODE(Path(f"{daemon.db}.token").stat().st_mode) == 0o600
    assert daemon.token not in daemon.log.read_text() and daemon.url.startswith("http://127.0.0.1:")


def test_a_link_signs_in_once_and_other_sites_cannot_use_the_cookie(daemon, monkeypatch):
    monkeypatch.setenv("RTA_ONLINE_URL", daemon.url)
    monkeypatch.setenv("RTA_ONLINE_TOKEN", daemon.token)
    link, route = run_command("link").stdout.strip(), f"{daemon.url}/api/v1/runs/{RUN}"
    with httpx.Client(trust_env=False) as browser:
        response = browser.get(link)
        assert response.status_code == 303 and "httponly" in response.headers["set-cookie"].lower()
        assert daemon.token not in link + response.headers["set-cookie"]
        assert browser.get(route).status_code == 200
        origins = ({"Origin": daemon.url}, {}, {"Origin": "http://127.0.0.1:1"}, {"Origin": "null"})
        assert [browser.patch(route, json={}, headers=h).status_code for h in origins] == [
            200,
            403,
            403,
            403,
        ]
        assert browser.get(route, headers={"Host": "rebound.example"}).status_code == 400
    assert httpx.get(link, trust_env=False).status_code == 401


def test_large_requests_are_refused(daemon):
    body = b" " * (2 << 20)
    for content in (body, iter([body])):
        headers = {"Content-Type": "application/json"}
        assert (
            daemon.http.patch(f"/api/v1/runs/{RUN}", content=content, headers=headers).status_code
            == 413
        )


def test_metrics(daemon):
    families = text_string_to_metric_families(daemon.http.get("/metrics").text)
    values = {(s.name, s.labels.get("run")): s.value for family in families for s in family.samples}
    assert (values["rta_online_run_frames", RUN], values["rta_online_run_stop", RUN]) == (
        240_001,
        1,
    )
    assert ("rta_online_run_time_ns", UNTIMED) not in values


def test_status_and_should_stop_load_no_heavy_library_and_keep_names_text(
    project, daemon, monkeypatch
):
    monkeypatch.setenv("RTA_ONLINE_URL", daemon.url)
    monkeypatch.setenv("RTA_ONLINE_TOKEN", daemon.token)
    for arguments in (["status"], ["status", UNTIMED], ["should-stop", RUN]):
        command = [sys.executable, "-X", "importtime", "-m", "rta_service", *arguments]
        result = subprocess.run(command, capture_output=True, text=True)
        assert result.returncode == 0 and result.stdout and "\x1b" not in result.stdout
        assert not re.search(r"\b(numpy|numba|scipy|sqlalchemy)\b", result.stderr)
    assert len(json.loads(run_command("status", "--json").stdout)["runs"]) == 4


@pytest.mark.parametrize(
    ("phases", "examples"),
    [("fuzzing", 5), pytest.param("coverage,fuzzing", 10, marks=pytest.mark.long)],
)
def test_schemathesis_finds_no_server_error(project, serve, tmp_path, phases, examples):
    target = serve(project)
    target.run_when(lambda run: run["id"] == OTHER)
    target.http.put("/api/v1/groups/both", json={"runs": [RUN, OTHER]}).raise_for_status()
    # With real names, requests get past the 404 to the code that computes.
    (tmp_path / "schemathesis.toml").write_text(
        f'[parameters]\n"path.id" = "{RUN}"\n"path.name" = "both"\n'
        '[[operations]]\ninclude-method = "DELETE"\nparameters = { "path.name" = "other" }\n'
        # Each report takes seconds to draw, and its parameters are those of /diffusivity.
        '[[operations]]\ninclude-path-regex = "/report$"\nrequest-timeout = 120\n'
        "phases.coverage.enabled = false\ngeneration.max-examples = 2\n"
    )
    command = [Path(sys.executable).with_name("schemathesis"), "run", f"{target.url}/openapi.json"]
    command += ["-H", f"Authorization: Bearer {target.token}", "--seed", "1"]
    command += ["--max-examples", str(examples), "--phases", phases]
    command += ["--checks", "not_a_server_error,response_schema_conformance"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=900)
    assert result.returncode == 0, result.stdout[-6000:]
    assert "Traceback" not in target.log.read_text()
