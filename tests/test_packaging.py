"""The wheel and a git URL each give a working install, with the lowest declared versions."""

import json
import os
import shutil
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest

from tests.support.daemon import DaemonProcess
from tests.support.runs import only_run, simulate

ROOT = Path(__file__).parents[1]


def pip(*arguments):
    subprocess.run([sys.executable, "-m", "pip", "-q", *map(str, arguments)], check=True)


def values_of(profile):
    values = [item[name] for item in profile["bins"] for name in ("D", "D_low", "D_corrected")]
    assert any(values)
    return [value or 0.0 for value in values]


def test_the_wheel_and_the_git_url_work_in_a_clean_venv(tmp_path, monkeypatch):
    if not (shutil.which("git") and (ROOT / ".git").exists()):
        pytest.skip("this is not a git checkout")
    pip("wheel", "--no-deps", "--wheel-dir", tmp_path, ROOT)
    (wheel,) = tmp_path.glob("*.whl")
    tops = {name.split("/")[0] for name in zipfile.ZipFile(wheel).namelist()}
    assert {top for top in tops if not top.endswith(".dist-info")} == {"rta_online", "rta_service"}
    venv, folder = tmp_path / "venv", tmp_path / "run"
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", venv], check=True)
    simulate(folder / "abf", 30)
    expected = pytest.approx(values_of(only_run(folder)["diffusivity"]), rel=1e-9)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("tests.support.daemon.COMMAND", str(venv / "bin/rta-online"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    install = ("--python", venv / "bin/python", "install", "--no-compile")

    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert all(">=" in requirement for requirement in declared)
    pip(*install, wheel, *(requirement.replace(">=", "==") for requirement in declared))
    # A file in place of each cache folder makes the install read-only, even for root.
    for package in ("colvars", "residence"):
        (next(venv.glob("lib/*/site-packages/rta_online")) / package / "__pycache__").touch()
    with DaemonProcess(folder, db=tmp_path / "x.db") as daemon:
        run = daemon.run_when(lambda run: run["frames"] == 75_001)
        assert values_of(daemon.get(f"/runs/{run['id']}/diffusivity")) == expected
        route = f"/api/v1/runs/{run['id']}"
        assert daemon.http.patch(route, json={"target": "20%"}).status_code == 200
        for part in ("pmf", "permeability", "survival", "propagator", "timeline", "files"):
            assert daemon.http.get(f"{route}/{part}").status_code == 200
        for path in ("/api/v1/comparison", "/metrics", "/openapi.json"):
            assert daemon.http.get(path).status_code == 200
        for path in ("/", "/docs", "/static/plotly.min.js", "/static/swagger-ui-bundle.js"):
            assert daemon.http.get(path).status_code == 200
    assert list((tmp_path / "cache").rglob("*.nbi")) or sys.platform != "linux"

    command = [venv / "bin/rta-online", "analyze", folder, "--json", "--plot", "figure.png"]
    (run,) = json.loads(subprocess.check_output(command, env=os.environ))["runs"]
    assert values_of(run["diffusivity"]) == expected

    pip(*install, "--force-reinstall", "--no-deps", f"git+file://{ROOT}")
    subprocess.run([venv / "bin/rta-online", "--version"], check=True)
    listing = ["git", "ls-tree", "-r", "--name-only", "HEAD", "rta_online", "service/rta_service"]
    committed = subprocess.check_output(listing, cwd=ROOT, text=True).split()
    installed = next(venv.glob("lib/*/site-packages"))
    assert committed
    assert [n for n in committed if not (installed / n.removeprefix("service/")).is_file()] == []
