"""Headless Chromium on the page of a real daemon."""

import csv
import json
import os
import re
import shutil
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

from rta_online.simulator.model import Membrane
from tests.support.daemon import COMMAND, PATIENCE_S, eventually
from tests.support.runs import simulate, wander, write_trajectory

QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-sync"]
MARKUP_FILE, MARKUP_COLVAR = "<img src=x onerror=alert(1)>", "<b>z</b>"
expect.set_options(timeout=1000 * PATIENCE_S)


@pytest.fixture(scope="module")
def browser():
    if (chromium := shutil.which("chromium") or shutil.which("chromium-browser")) is None:
        (pytest.fail if "CI" in os.environ else pytest.skip)("no chromium is on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=QUIET)


class Visit:
    """A tab that notes every console error and request."""

    def __init__(self, page):
        self.page, self.errors, self.requests = page, [], []
        page.set_default_timeout(1000 * PATIENCE_S)
        page.on("console", lambda note: note.type == "error" and self.errors.append(note.text))
        page.on("pageerror", lambda error: self.errors.append(str(error)))
        page.on("request", lambda request: self.requests.append(request.url))
        self.sentence = page.locator(".sentence")

    def open(self, link):
        self.origin = link.partition("/signin")[0]
        self.page.goto(link)

    def sign_in(self, daemon):
        self.open(daemon.url + daemon.http.post("/api/v1/signin-links").json()["path"])

    def follow(self, name):
        self.page.get_by_role("link", name="All runs").click()
        self.page.locator("#runs").get_by_role("link", name=name, exact=True).click()

    def press(self, label):
        self.page.get_by_role("button", name=label, exact=True).click()

    def type(self, label, text):
        self.page.get_by_role("spinbutton", name=label).fill(text)

    def shows(self, selector, text):
        expect(self.page.locator(selector)).to_contain_text(text)

    def chart(self, panel, expression):
        return self.page.locator(f"#{panel} .js-plotly-plot").evaluate(f"chart => {expression}")

    def curve(self, name):
        trace = self.chart("diffusivity", f"chart.data.find(t => t.name === {json.dumps(name)})")
        return dict(zip(trace["x"], trace["y"], strict=True))

    def zoom(self, panel):
        area = self.page.locator(f"#{panel} .nsewdrag")
        area.hover(position={"x": 150, "y": 60})
        self.page.mouse.down()
        area.hover(position={"x": 300, "y": 60}, force=True)
        self.page.mouse.up()
        eventually(lambda: self.chart(panel, "chart.layout.xaxis.autorange === false"))
        return self.chart(panel, "chart.layout.xaxis.range")

    def download(self, label):
        with self.page.expect_download() as download:
            self.press(label)
        return download.value.path().read_text()

    def await_poll(self):
        with self.page.expect_response("**/convergence"):
            pass

    def assert_clean(self, expected_error="^$"):
        assert [error for error in self.errors if not re.search(expected_error, error)] == []
        own = (f"{self.origin}/", f"blob:{self.origin}/", "data:")
        assert self.requests and [url for url in self.requests if not url.startswith(own)] == []


@pytest.fixture
def visit(browser):
    with browser.new_context(viewport={"width": 1366, "height": 768}) as context:
        yield Visit(context.new_page())


@pytest.fixture
def demo(tmp_path):
    """The demo's sign-in link, and a stop file that holds its job back until it is removed."""
    log = tmp_path / "demo.txt"
    with log.open("w") as output:
        command = [COMMAND, "demo", "--port", "0", "--speed", "25"]
        process = subprocess.Popen(command, stdout=output, stderr=output)

    def announced():
        assert process.poll() is None, log.read_text()
        return re.search(r"Simulating ABF in (.+)\.\nWatch it at (\S+)\n", log.read_text())

    try:
        folder, link = eventually(announced).groups()
        eventually(Path(folder, "abf.pmf").exists)
        (hold := Path(folder, "STOP")).touch()
        yield link, hold
    finally:
        process.send_signal(signal.SIGTERM)
        process.wait(PATIENCE_S)


def test_a_live_demo_from_equilibrating_to_done(visit, demo):
    page = visit.page
    link, hold = demo
    visit.open(link)
    page.locator("#runs a").click()
    visit.shows(".facts", "equilibrating")
    visit.shows("#diffusivity", "PROVISIONAL")
    visit.type("Width", "5")
    zoomed = visit.zoom("diffusivity")

    hold.unlink()
    expect(visit.sentence).to_contain_text("Can stop")
    visit.shows("#timeline", re.compile("done.*accumulating.*equilibrating"))
    expect(page.locator("#diffusivity")).not_to_contain_text("PROVISIONAL")
    assert visit.chart("diffusivity", "chart.layout.xaxis.range") == zoomed
    expect(page.get_by_role("spinbutton", name="Width")).to_have_value("5")

    visit.type("Start", "50")
    visit.press("Preview")
    visit.shows("#diffusivity", "L = 5 Å, centres 1.25 Å apart. Production from 50 ns.")
    visit.shows("#diffusivity .chart", "PREVIEW")
    visit.shows(".preview", "still for the stored options")
    rows = list(csv.DictReader(visit.download("D(z) as CSV").splitlines()))
    assert {(row["width"], row["start_ns"]) for row in rows} == {("5.0", "50.0")}
    for name, column in (("Paper's estimator", "D"), ("Corrected", "D_corrected")):
        assert visit.curve(name) == {float(row["z"]): float(row[column]) for row in rows}

    assert not any("/survival" in url for url in visit.requests)
    page.get_by_label("Interval centre").select_option("2.5")
    visit.press("Run diagnostics")
    expect(page.locator("#diagnostics .js-plotly-plot")).to_have_count(4)
    visit.shows("#survival", "z = 2.5 Å, L = 5 Å")

    visit.press("Save for this run")
    visit.shows("#convergence", "Production starts at 50 ns, as you set it")
    expect(page.locator("#survival")).to_be_hidden()
    expect(page.locator("[aria-busy]")).to_have_count(0)
    saved = json.loads(visit.download("All as JSON"))
    assert saved["run"]["options"]["width"] == saved["diffusivity"]["width"] == 5
    assert saved["preview"] is None
    shown = page.locator("#permeability td.number").first.inner_text()
    assert float(shown) == pytest.approx(saved["permeability"]["P"], rel=0.005)
    visit.press("Back to defaults")
    visit.shows("#convergence", "as detected")
    visit.shows("#diffusivity", "L = 7.5 Å")

    page.get_by_label("Symmetrise").check()
    visit.shows("#diffusivity", "SYMMETRISED")
    folded = visit.curve("Paper's estimator")
    assert list(folded.values()) == pytest.approx([folded[-z] for z in folded])
    visit.assert_clean()


def test_a_group_and_the_loss_of_the_daemon(visit, serve, tmp_path):
    flat = Membrane(barrier=0.0)
    simulate(tmp_path / "long" / "abf", 30, model=flat, lower=-12.0, upper=1.0)
    simulate(tmp_path / "short" / "abf", 1, model=flat, lower=-1.0, upper=12.0)
    daemon, page = serve(tmp_path, "--target", 0.3, "--no-symmetry"), visit.page
    eventually(lambda: [run["state"] for run in daemon.runs()] == ["done", "equilibrating"])
    long, short = (run["id"] for run in daemon.runs())
    daemon.http.put("/api/v1/groups/pair", json={"runs": [long, short]}).raise_for_status()
    visit.sign_in(daemon)
    expect(page.locator("#runs .badge")).to_have_text(["Keep running", "Can stop", "Keep running"])
    page.get_by_role("searchbox").fill("short-")
    expect(page.locator("#runs tbody a")).to_have_text([short])

    visit.follow("pair")
    expect(page.locator("#members .badge")).to_have_text(["Can stop", "Keep running"])
    profile = daemon.get("/groups/pair/diffusivity")
    gaps = dict.fromkeys(profile["uncovered"])
    assert gaps and visit.curve("Paper's estimator") == gaps | {
        item["z"]: item["D"] for item in profile["bins"]
    }
    bands = visit.chart("diffusivity", "chart.data.filter(t => t.fill).map(t => t.x)")
    assert bands and not any(min(z) < 0 < max(z) for z in bands)
    expect(page.get_by_role("button", name="Save for this run")).to_be_hidden()
    visit.await_poll()
    visit.await_poll()
    assert sum(url.endswith("/permeability") for url in visit.requests) == 1

    # Done by its own numbers, but `should-stop` answers for the group, and so must the page.
    visit.follow(long)
    expect(visit.sentence).to_contain_text("Can stop")
    strict = {"runs": [long, short], "options": {"target": 0.01}}
    daemon.http.put("/api/v1/groups/pair", json=strict).raise_for_status()
    expect(visit.sentence).to_contain_text("Keep running: its group still needs this run")
    daemon.http.delete("/api/v1/groups/pair").raise_for_status()
    expect(visit.sentence).to_contain_text("Can stop: every interval")
    visit.assert_clean()

    visit.type("Width", "5.2")
    visit.press("Preview")
    visit.shows("#diffusivity", "multiple of 0.5")
    expect(page.locator("#diffusivity .chart")).to_have_count(0)
    visit.press("Save for this run")
    visit.shows("#controls", "Not saved")

    cookies = page.context.cookies()
    page.context.clear_cookies()
    expect(visit.sentence).to_have_text("Cannot tell: you are signed out.")
    visit.shows("#connection", "rta-online link")
    page.context.add_cookies(cookies)
    expect(visit.sentence).to_contain_text("Can stop")
    daemon.kill()
    expect(visit.sentence).to_have_text("Cannot tell: the daemon does not answer.")
    page.get_by_role("link", name="All runs").click()
    expect(page.locator("#runs .badge")).to_have_text(["Cannot tell"] * 2)
    visit.assert_clean(expected_error="Failed to load resource")


def test_empty_and_troubled_states_explain_themselves_and_names_stay_text(visit, serve, tmp_path):
    daemon, page = serve(tmp_path), visit.page
    visit.sign_in(daemon)
    visit.shows("#runs", "No runs yet")

    (tmp_path / "<i>broken.colvars.traj").write_text("no trajectory\nat all\n")
    path = tmp_path / f"{MARKUP_FILE}.colvars.traj"
    write_trajectory(path, 100 * np.arange(3000), wander(0, 3000), names=(MARKUP_COLVAR,))
    visit.shows("#runs", "needs input")
    visit.shows("#runs", "unreadable")
    for row in page.locator("#runs tbody tr").all():
        expect(row.locator(".number")).to_have_text(["—"] * 4)
    ids = {run["state"]: run["id"] for run in daemon.runs()}
    markup = page.locator("main img, main b, main i")

    visit.follow(ids["error"])
    expect(visit.sentence).to_have_text("Cannot tell: this run is in error.")
    visit.shows("#verdict", "<i>broken")
    expect(markup).to_have_count(0)

    visit.follow(ids["needs_input"])
    expect(visit.sentence).to_have_text("Cannot tell: this run needs your input.")
    visit.shows("#verdict", "--timestep")
    daemon.http.patch(f"/api/v1/runs/{ids['needs_input']}", json={"timestep": 2}).raise_for_status()
    visit.shows("#diffusivity", "PROVISIONAL")
    visit.shows("#pmf", "No usable ABF grids")
    visit.shows("#sampling", "Share of even sampling")
    visit.shows("#permeability", "There is no permeability")
    visit.shows("#sources", MARKUP_FILE)
    visit.shows(".facts", f"colvar {MARKUP_COLVAR}")
    expect(markup).to_have_count(0)

    page.goto(f"{daemon.url}/#/run/{MARKUP_FILE}")
    visit.shows("#verdict", "knows no run of this name")
    expect(markup).to_have_count(0)

    page.get_by_role("link", name="API").click()
    visit.shows("#swagger", "/api/v1/runs/{id}/diffusivity")
    visit.assert_clean()
