"""Headless Chromium on the page of a real daemon."""

import csv
import json
import re
import shutil
import signal
import subprocess
import zipfile
from pathlib import Path
from urllib.parse import quote

import numpy as np
import pytest
from playwright.sync_api import expect

import rta_service
from rta_online.messages.coding import WORDINGS
from rta_online.results import Decision, Run
from rta_online.simulator.model import Membrane
from rta_service.api.collections import Overview
from tests.support.browser import PHONE, Visit, chromium
from tests.support.campaign import LOOSE, screened, young
from tests.support.daemon import COMMAND, PATIENCE_S, eventually
from tests.support.kits.folders import abf_run
from tests.support.runs import simulate, wander, write_trajectory

MARKUP_FILE, MARKUP_COLVAR = "<img src=x onerror=alert(1)>", "<b>z</b>"


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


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
    visit.shows("#numbers", "Numbers so far")
    visit.type("Width", "5")
    zoomed = visit.zoom("diffusivity")

    hold.unlink()
    expect(visit.sentence).to_contain_text("Can stop")
    visit.shows("#timeline", re.compile("done.*accumulating.*equilibrating"))
    expect(page.locator("#diffusivity")).not_to_contain_text("PROVISIONAL")
    # Timing decides where the job ends, and at some lengths its two bulks differ by chance.
    all_offered, p_withheld = "to publish(?!.*Withheld)", "Download.*The two bulks disagree"
    visit.shows("#numbers", re.compile(f"^Numbers ?({all_offered}|{p_withheld})"))
    visit.shows("#headline-d", "It may be published")
    page.evaluate("scrollTo(0, 0)")
    expect(page.locator("#numbers")).to_be_in_viewport(ratio=1)
    visit.shows("#convergence", re.compile(r"Barrier trend.*\d kT.*Noise"))
    assert visit.chart("diffusivity", "chart.layout.xaxis.range") == zoomed
    expect(page.get_by_role("spinbutton", name="Width")).to_have_value("5")

    visit.type("Start", "50")
    visit.press("Preview")
    visit.shows("#diffusivity", "L = 5 Å, centres 1.25 Å apart. Production from 50 ns.")
    visit.shows("#diffusivity .chart", "PREVIEW")
    visit.shows(".preview", "still for the stored options")
    rows = list(csv.DictReader(visit.download("D(z) as CSV").read_text().splitlines()))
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
    saved = json.loads(visit.download("All as JSON").read_text())
    assert saved["run"]["options"]["width"] == saved["diffusivity"]["width"] == 5
    assert saved["preview"] is None
    P = saved["permeability"]
    (centre,) = (item for item in saved["diffusivity"]["bins"] if item["z"] == 0)
    top = max(saved["pmf"]["F_production"])
    shown = [float(text) for text in page.locator(".figure strong").all_inner_texts()]
    assert shown == pytest.approx([P["P_recommended"], centre["D_corrected"], top], rel=0.005)
    visit.shows("#headline-p", f"The paper's P: {P['P']:#.3g}")
    visit.shows("#numbers", "not peer reviewed")
    assert visit.chart("scale", "chart.data.at(-1).y") == saved["scale"]["D"]
    assert visit.chart("scale", "chart.layout.shapes.map(rule => rule.x0)") == [5, P["scale"]]
    visit.press("Back to defaults")
    visit.shows("#convergence", "as detected")
    visit.shows("#diffusivity", "L = 7.5 Å")

    page.get_by_label("Symmetrise").check()
    visit.shows("#diffusivity", "SYMMETRISED")
    folded = visit.curve("Paper's estimator")
    assert list(folded.values()) == pytest.approx([folded[-z] for z in folded])
    visit.assert_clean()


def test_a_group_is_made_changed_and_deleted_and_the_daemon_is_lost(visit, serve, tmp_path):
    flat = Membrane(barrier=0.0)
    simulate(tmp_path / "long" / "abf", 30, model=flat, lower=-12.0, upper=1.0)
    simulate(tmp_path / "short" / "abf", 1, model=flat, lower=-1.0, upper=12.0)
    daemon, page = serve(tmp_path, "--target", 0.3, "--no-symmetry"), visit.page
    eventually(lambda: [run["state"] for run in daemon.runs()] == ["done", "equilibrating"])
    long, short = (run["id"] for run in daemon.runs())
    visit.sign_in(daemon)
    page.get_by_label("Select all 2").check()
    visit.press("Put into a group…")
    page.get_by_label("Name of the group").fill(long)
    visit.press("Save group")
    visit.shows("dialog", f"Not done: {long} is the id of a run")
    page.get_by_label("Name of the group").fill("pair")
    visit.press("Save group")
    expect(page.locator("#members .badge")).to_have_text(["Can stop", "Keep running"])
    assert daemon.get("/groups/pair")["runs"] == [long, short]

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

    # Neither adding a run nor a new target may lose a glob, or an option that has no field.
    stored = {"runs": ["sh*"], "options": {"tolerance": 0.9}}
    daemon.http.put("/api/v1/groups/pair", json=stored).raise_for_status()
    expect(page.locator("#members .badge")).to_have_count(1)
    visit.follow(long)
    visit.press("Put into a group…")
    page.get_by_label("Name of the group").fill("pair")
    visit.shows("dialog", "the runs will be added")
    visit.press("Save group")
    expect(page.locator("#members .badge")).to_have_count(2)
    visit.press("Change group…")
    page.locator("dialog").get_by_label("Target").fill("1%")
    visit.press("Save group")
    expect(page.locator("#members .badge")).to_have_text(["Keep running"] * 2)
    group = daemon.get("/groups/pair")
    assert group["patterns"] == ["sh*", long]
    assert group["saved_options"] == {"tolerance": 0.9, "target": 0.01}

    # Done by its own numbers, but `should-stop` answers for the group, and the page shows that.
    visit.follow(long)
    expect(visit.sentence).to_contain_text("Keep running")
    reasons = daemon.get("/should-stop", target=long)["reasons"]
    expect(page.locator(".reasons li")).to_have_text(reasons)
    page.locator("#verdict").get_by_role("link", name="pair").click()
    visit.press("Delete group…")
    visit.press("Delete")
    expect(page.locator("#runs .badge")).to_have_text(["Can stop", "Keep running"])
    assert daemon.get("/groups")["groups"] == []

    visit.follow(long)
    visit.type("Width", "5.2")
    visit.press("Preview")
    visit.shows("#diffusivity", "multiple of 0.5")
    expect(page.locator("#diffusivity .chart, .figure:has-text('D_corrected')")).to_have_count(0)
    visit.press("Save for this run")
    visit.shows("#controls", "Not done")

    cookies = page.context.cookies()
    page.context.clear_cookies()
    expect(visit.sentence).to_have_text("Cannot tell: you are signed out.")
    visit.shows("#connection", "rta-online link")
    page.context.add_cookies(cookies)
    expect(visit.sentence).to_contain_text("Can stop")
    daemon.kill()
    expect(visit.sentence).to_have_text("Cannot tell: the daemon does not answer.")
    expect(page.locator("#numbers")).not_to_contain_text("to publish")
    page.get_by_role("link", name="All runs").click()
    expect(page.locator("#runs .badge")).to_have_text(["Cannot tell"] * 2)
    visit.assert_clean(expected_error="Failed to load resource")


def test_settings_are_given_where_they_are_asked_for_and_names_stay_text(visit, serve, tmp_path):
    daemon, page = serve(tmp_path), visit.page
    visit.sign_in(daemon)
    visit.shows("#runs", "No runs yet")

    (tmp_path / "<i>broken.colvars.traj").write_text("no trajectory\nat all\n")
    path = tmp_path / f"{MARKUP_FILE}.colvars.traj"
    write_trajectory(path, 100 * np.arange(3000), wander(0, 3000), names=(MARKUP_COLVAR,))
    visit.shows("#runs table", "needs input")
    visit.shows("#runs table", "unreadable")
    for row in page.locator("#runs tbody tr").all():
        expect(row.locator(".number")).to_have_text(["—"] * 4)
    ids = {run["state"]: run["id"] for run in daemon.runs()}
    markup = page.locator("main img, main b, main i, dialog img")

    visit.follow(ids["error"])
    expect(visit.sentence).to_have_text("Cannot tell.")
    visit.shows("#verdict", "<i>broken")
    expect(markup).to_have_count(0)

    visit.follow(ids["needs_input"])
    route = f"/runs/{ids['needs_input']}"
    (question,) = (w for w in daemon.get(route)["warnings"] if w["code"] == "no_timestep")
    expect(page.get_by_text(question["message"])).to_have_count(1)
    visit.save("#verdict #timestep", "-2")
    visit.shows("#timestep", "Not done: timestep")
    visit.save("#verdict #timestep", " 2 ")
    visit.shows("#verdict #timestep", "2, saved for this run")
    expect(page.locator("#headline-p")).to_contain_text("There is no permeability.")
    expect(page.get_by_text("The temperature is in no")).to_have_count(1)
    visit.save("#verdict #temperature", "310")
    page.get_by_role("combobox", name="Units").select_option("real")
    page.locator("#verdict #units").get_by_role("button", name="Save").click()
    expect(page.locator(".question:visible")).to_have_count(0)
    visit.save("#target", "10")
    visit.shows("#target", re.compile("Not done: .*10%"))
    visit.save("#target", "15%")
    visit.shows("#target", "15%, saved for this run")
    run = daemon.get(route)
    saved = {"timestep": 2, "temperature": 310, "units": "real", "target": 0.15}
    assert run["saved_options"] == saved
    assert run["time_ns"] == pytest.approx(2999 * 100 * 2e-6)

    expect(visit.sentence).to_contain_text("Keep running")
    visit.shows("#diffusivity", "PROVISIONAL")
    visit.shows("#pmf", "No usable ABF grids")
    visit.shows("#sampling", "Share of even sampling")
    visit.shows("#headline-p", "There is no permeability")
    visit.press("List the files")
    visit.shows("#files", MARKUP_FILE)
    visit.shows(".facts", f"colvar {MARKUP_COLVAR}")
    expect(markup).to_have_count(0)

    page.locator("#timestep").get_by_role("button", name="Take back").click()
    expect(page.locator("#timestep.question")).to_be_visible()
    expect(page.locator("#numbers")).to_be_hidden()
    assert daemon.get(route)["timestep_fs"] is None

    page.get_by_role("link", name="All files").click()
    visit.shows("#all-files", MARKUP_FILE)
    visit.shows("#all-files", "<i>broken")
    expect(markup).to_have_count(0)

    page.goto(f"{daemon.url}/#/run/{MARKUP_FILE}")
    visit.shows("#unknown", "knows no run of this name")
    expect(markup).to_have_count(0)

    page.get_by_role("link", name="API").click()
    visit.shows("#swagger", "/api/v1/runs/{id}/diffusivity")
    visit.assert_clean(expected_error="status of (409|422)")


def test_on_a_phone_a_gone_run_gives_its_report_and_is_forgotten(visit, serve, tmp_path):
    for seed, name in enumerate(("kept", "purged")):
        simulate(tmp_path / name / "abf", 8, seed, flush_ns=2.0)
    daemon, page = serve(tmp_path), visit.page
    eventually(lambda: [run["time_ns"] for run in daemon.runs()] == [8, 8])
    kept, purged = (run["id"] for run in daemon.runs())
    page.set_viewport_size(PHONE)
    visit.sign_in(daemon)
    expect(page.locator("#runs tbody a")).to_have_text([kept, purged])

    shutil.rmtree(tmp_path / "purged")
    expect(page.locator("#runs tbody a")).to_have_text([kept])
    visit.press("Show 1 replaced or gone run")
    expect(page.locator("#runs .standing")).to_have_text("gone")
    page.get_by_role("link", name=purged).click()
    expect(visit.sentence).to_have_text("Cannot tell.")
    expect(page.locator("#diffusivity .js-plotly-plot")).to_be_visible()
    assert visit.fits_the_screen()
    with zipfile.ZipFile(visit.download("Download the report")) as report:
        (table,) = (name for name in report.namelist() if name.endswith("diffusivity.csv"))
        rows = list(csv.DictReader(report.read(table).decode().splitlines()))
    reported = {float(row["z_angstrom"]): float(row["D_angstrom2_per_ps"]) for row in rows}
    assert reported == visit.curve("Paper's estimator")

    bound = daemon.get(f"/runs/{purged}/permeability") | {"reasons": ["The windows are narrow."]}
    bound |= {"P_recommended": None, "P_recommended_low": None, "P_recommended_high": 1.234e-5}
    page.route("**/permeability?*", lambda route: route.fulfill(json=bound))
    page.get_by_label("Symmetrise").check()
    visit.shows("#headline-p", re.compile(r"at most 1.23\s×\s10⁻⁵ cm/s.*The windows are narrow"))

    visit.press("Forget…")
    visit.shows("dialog", "No simulation file is touched")
    visit.press("Cancel")
    assert len(daemon.runs()) == 2
    visit.press("Forget…")
    visit.press("Forget")
    visit.shows("#runs", "No run to list")
    assert [run["id"] for run in daemon.runs()] == [kept]

    files = {path: path.read_bytes() for path in (tmp_path / "kept").iterdir()}
    page.get_by_role("combobox", name="Show").select_option("all")
    page.get_by_label(f"Select {kept}").check()
    visit.press("Forget…")
    visit.press("Forget")
    visit.shows("#runs", "No runs yet")
    assert {path: path.read_bytes() for path in (tmp_path / "kept").iterdir()} == files
    visit.assert_clean(expected_error="status of 404")


def test_grids_alone_give_a_pmf_and_a_leaflet_gives_the_bilayers_permeability(
    visit, serve, tmp_path
):
    simulate(tmp_path / "grids" / "abf", 8, flush_ns=2.0)
    (tmp_path / "grids" / "abf.colvars.traj").unlink()
    simulate(tmp_path / "leaflet" / "abf", 12, 1, flush_ns=2.0, lower=0.0, upper=22.0)
    daemon, page = serve(tmp_path), visit.page
    eventually(lambda: len(runs := daemon.runs()) == 2 and not any(r["catching_up"] for r in runs))
    visit.sign_in(daemon)
    visit.follow("grids-abf-z")
    F = daemon.get("/runs/grids-abf-z/pmf")["F"]
    assert visit.chart("pmf", "chart.data.findLast(t => t.name === 'Cumulative').y") == F
    expect(page.locator("#diffusivity")).to_be_hidden()

    visit.follow("leaflet-abf-z")
    visit.shows("#headline-p", "one leaflet's")
    page.get_by_label("Symmetrise").check()
    P = daemon.get("/runs/leaflet-abf-z/permeability", symmetrise=True)["P"]
    visit.shows("#headline-p", f"The paper's P: {P:#.3g}")
    expect(page.locator("#headline-p")).not_to_contain_text("one leaflet's")
    visit.assert_clean()


def test_the_codes_that_get_a_field_exist():
    source = (Path(rta_service.__file__).parent / "page" / "settings.js").read_text()
    lists = re.findall(r"(?:codes:|ANY_SETTING =) (\[.*?\])", source)
    codes = {code for text in lists for code in json.loads(text)}
    assert "no_timestep" in codes and codes <= set(WORDINGS)


def thousand_runs():
    """Run i has simulated i ns. Its decision fits neither its state nor its CI, on purpose."""
    runs, decisions = [], {}
    for i in range(1, 1001):
        name = f"system{i % 10}-window{i}-with-a-rather-long-name-abf-z"
        state = "needs_input" if i % 100 == 0 else "accumulating"
        time_ns = None if i % 100 == 0 else float(i)
        standing = "replaced" if i % 10 == 5 else "current"
        files = [f"/scratch/lipid{i % 7}/{i}.colvars.traj"]
        runs.append(Run(name, "z", files, 1, time_ns, 0.1, [], state, False, standing=standing))
        decisions[name] = Decision(i % 4 == 1, ["Why."], 14_300.0, 100.0, True, 0.1, 0.5)
    return Overview(
        runs=runs, groups=[], warnings=[], run_decisions=decisions, group_decisions={}
    ).model_dump_json()


def test_a_thousand_runs_are_searched_sorted_and_filtered(visit, serve, tmp_path):
    page, body = visit.page, thousand_runs()
    page.route("**/overview", lambda route: route.fulfill(body=body))
    visit.sign_in(serve(tmp_path))

    def lists(numbers):
        names = [re.compile(f"-window{i}-") for i in numbers]
        expect(page.locator("#runs tbody a")).to_have_text(names)

    current = [i for i in range(1, 1001) if i % 10 != 5]
    visit.shows(".facts", "900 current runs · can stop: 200 · keep running: 700")
    lists(range(10, 1001, 10))
    expect(page.locator("#runs tbody tr").first).to_contain_text("14,300 ns (4.2 days)")
    visit.press("Simulated (ns)")
    lists([i for i in current if i % 100][:100])
    visit.press("Simulated (ns)")
    visit.press("Show more")
    lists([i for i in reversed(current) if i % 100][:200])

    page.set_viewport_size(PHONE)
    assert visit.fits_the_screen()
    visit.press("Reverse")
    page.get_by_role("combobox", name="Show").select_option("needs input")
    lists(range(100, 1001, 100))
    page.get_by_label("Select all 10").check()
    page.get_by_role("searchbox").fill("LIPID2/ system0")
    lists([100, 800])
    visit.press("Forget…")
    visit.shows("dialog", "Forget 2 runs?")
    visit.press("Cancel")
    page.get_by_role("searchbox").fill("window99")
    page.get_by_role("combobox", name="Show").select_option("can stop")
    lists([993, 997])
    page.get_by_role("combobox", name="Show").select_option("all")
    page.get_by_role("searchbox").fill("can stop window99")
    lists([993, 997])
    page.get_by_role("searchbox").fill("window99")
    visit.press("Show 100 replaced or gone runs")
    lists([995])
    visit.assert_clean()


def test_a_withheld_number_is_not_headed_to_publish(visit, serve, tmp_path):
    abf_run(tmp_path, edit=("distanceZ", "distance"))
    daemon = serve(tmp_path, "--target", "0.2")
    run = daemon.run_when(lambda run: run["state"] == "done")
    visit.sign_in(daemon)
    visit.page.get_by_role("link", name=run["id"]).click()
    visit.shows("#headline-p", re.compile("Withheld from publication.*Jacobian"))
    visit.shows("#headline-d", "It may be published")
    visit.shows("#permeability .chart", "WITHHELD")
    expect(visit.page.locator("#numbers")).not_to_contain_text("to publish")
    visit.assert_clean()


def test_the_comparison_is_sorted_and_a_system_is_opened_from_it(visit, serve, tmp_path):
    odd = f"α-pinene 5% #1 {MARKUP_FILE}"
    for name, barrier in (("urea", 4.5), (odd, 2.5), ("water", 3.5)):
        screened(tmp_path / name / "rep1", barrier)
    young(tmp_path / "glycerol" / "rep1")
    table = tmp_path / "<b>mine.dat"
    table.write_text("z (Å) F (kcal/mol)\n-8 0\n-5 0\n0 2.4\n5 0\n8 0\n")
    daemon, page = serve(tmp_path, "--group-by", "*", "--target", LOOSE), visit.page
    eventually(
        lambda: [r["rank"] for r in daemon.get("/comparison")["comparison"]] == [1, 2, 3, None]
    )
    visit.sign_in(daemon)
    page.get_by_role("link", name="Comparison").click()
    names = page.locator("#comparison tbody a")
    expect(names).to_have_text([odd, "water", "urea", "glycerol"])
    first, *_ = daemon.get("/comparison")["comparison"]
    visit.shows("#comparison tbody tr:first-child", f"{first['log10_P']:.2f}")
    visit.shows("#comparison tbody tr:last-child", re.compile("withheld.*not_converged"))
    visit.press("log₁₀ P (cm/s)")
    expect(names).to_have_text(["urea", "water", odd, "glycerol"])
    visit.press("Barrier (kcal/mol)"), visit.press("Barrier (kcal/mol)")
    expect(page.locator("#comparison [aria-sort=descending]")).to_contain_text("Barrier")
    visit.press("System")
    expect(names).to_have_text(["glycerol", "urea", "water", odd])
    rows = csv.DictReader(visit.download("Download as CSV").read_text().splitlines())
    assert [row["name"] for row in rows] == [odd, "water", "urea", "glycerol"]

    names.last.click()
    expect(page.locator("h1")).to_have_text(odd)
    expect(visit.sentence).to_have_text("Can stop.")
    route = f"/api/v1/groups/{quote(odd, safe='')}"
    body = {"runs": daemon.http.get(route).json()["patterns"], "options": {"pmf_file": table.name}}
    daemon.http.put(route, json=body).raise_for_status()
    visit.shows("#pmf .legend", table.name)
    assert daemon.http.get(f"{route}/diffusivity?format=csv").status_code == 200
    page.go_back()
    expect(names).to_have_text(["glycerol", "urea", "water", odd])
    page.set_viewport_size(PHONE)
    assert visit.fits_the_screen()
    visit.assert_clean()
