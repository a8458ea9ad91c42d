"""The page as a cluster's user meets it: through nginx, with a prefix and TLS."""

import csv
import os
import re
from contextlib import contextmanager

import httpx
import pytest
from playwright.sync_api import expect

from rta_online.config import load_config
from rta_online.errors import InputError
from rta_online.output.guard import is_earlier_output
from tests.support.browser import PHONE, Visit, chromium
from tests.support.campaign import young
from tests.support.daemon import DaemonProcess, eventually, run_command
from tests.support.nginx import MANNERS, PREFIX, free_port, nginx
from tests.support.runs import simulate

LEAFLET, FIRST, SECOND = "leaflet-abf-z", "w1-abf-z", "w2-abf-z"
NO_CHARTS = {"content_type": "text/javascript", "body": "Plotly = { react() {}, purge() {} }"}


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@pytest.fixture(scope="module")
def origin():
    # Chromium itself resolves this name to loopback, and the daemon does not know it by default.
    return f"https://hub.localhost:{free_port()}"


@pytest.fixture(scope="module")
def daemon(origin, tmp_path_factory):
    runs, scratch = tmp_path_factory.mktemp("runs"), tmp_path_factory.mktemp("proxy")
    simulate(runs / "leaflet" / "abf", 12, 1, flush_ns=2.0, lower=0.0, upper=22.0)
    for seed, name in enumerate(("w1", "w2", "spare1", "spare2")):
        young(runs / name, seed)
    (runs / "spare-broken.colvars.traj").write_text("no trajectory\nat all\n")
    config = scratch / "config.toml"
    config.write_text('[groups.windows]\nruns = ["w*"]\n')
    flags = ("--config", config, "--poll", 5, "--public-url", f"{origin}{PREFIX}")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_STATE_HOME", str(scratch))
        patch.delenv("RTA_ONLINE_TOKEN", raising=False)
        started = DaemonProcess(runs, *flags, db=scratch / "runs.db")
    with started, nginx(scratch, int(origin.rpartition(":")[2]), started.url):
        eventually(lambda: sum(not run["catching_up"] for run in started.runs()) == 6)
        yield started


def new_link(daemon):
    return daemon.http.post("/api/v1/signin-links").json()


@contextmanager
def signed_in(browser, daemon, manner="strips", charts=False, **device):
    headers = {"X-Manner": manner}
    with browser.new_context(
        ignore_https_errors=True, extra_http_headers=headers, **device
    ) as context:
        if not charts:  # loading and drawing them takes most of a visit's time
            context.route("**/plotly.min.js", lambda route: route.fulfill(**NO_CHARTS))
        visit = Visit(context.new_page())
        visit.open(new_link(daemon)["url"])
        yield visit


@pytest.fixture
def visit(browser, daemon):
    with signed_in(browser, daemon) as opened:
        yield opened


@pytest.mark.parametrize("manner", MANNERS)
def test_a_browser_signs_in_lists_runs_and_saves_a_setting(browser, daemon, origin, manner):
    per_cent = 20 + MANNERS.index(manner)
    with signed_in(browser, daemon, manner) as visit:
        page = visit.page
        assert page.url == f"{origin}{PREFIX}/"
        (cookie,) = page.context.cookies()
        assert (cookie["path"], cookie["secure"], cookie["httpOnly"]) == (PREFIX, True, True)
        visit.follow(FIRST)
        visit.save("#target", f"{per_cent}%")
        visit.shows("#target", f"{per_cent}%, saved for this run")
        visit.assert_clean()

        # Another port of the same host is sent the cookie, but is another origin.
        other = "https://hub.localhost:1"
        page.route(f"{other}/", lambda route: route.fulfill(content_type="text/html", body=""))
        page.goto(other)
        with page.expect_response("**/forget") as refused:
            page.set_content(f'<form method="post" action="{visit.origin}/api/v1/runs/forget">')
            page.evaluate("document.forms[0].submit()")
        assert refused.value.status == 403

        page.wait_for_url("**/forget")
        page.goto(f"{origin}{PREFIX}#/run/{FIRST}", wait_until="commit")
        expect(page.locator("h1")).to_have_text(FIRST)
        assert page.url == f"{origin}{PREFIX}/#/run/{FIRST}"
    assert daemon.get(f"/runs/{FIRST}")["saved_options"] == {"target": per_cent / 100}


def test_the_api_reference_tries_routes_under_the_prefix(visit):
    page = visit.page
    page.goto(f"{visit.origin}/docs/")
    page.get_by_text("/api/v1/signin-links").click()
    visit.press("Try it out")
    with page.expect_response(f"{visit.origin}/api/v1/signin-links") as answer:
        visit.press("Execute")
    assert answer.value.status == 200
    visit.assert_clean()


def test_only_the_public_host_and_its_exact_origin_are_added(daemon, origin):
    public = origin.removeprefix("https://")
    with httpx.Client(base_url=daemon.url, trust_env=False) as direct:
        cookie = direct.get(new_link(daemon)["path"]).headers["set-cookie"]
        assert "secure" not in cookie.lower() and direct.get("/").status_code == 200

        def write(**headers):
            named = {name.replace("_", "-"): value for name, value in headers.items()}
            return direct.post("/api/v1/signin-links", headers=named).status_code

        assert write(origin=daemon.url) == write(origin=origin) == 200
        assert write(host=public) == write(host=public, origin=f"http://{public}") == 403
        assert write(host="hub.localhost", origin="https://hub.localhost") == 403
        assert write(origin=f"{origin}0") == 403
        assert write(origin="https://other.localhost", x_forwarded_host="other.localhost") == 403
        assert write(origin=origin, host="other.localhost", x_forwarded_host=public) == 400
    assert httpx.get(f"{daemon.url}{PREFIX}/api/v1/runs", trust_env=False).status_code == 401


def test_link_leads_through_the_proxy(daemon, origin):
    address = {"RTA_ONLINE_URL": daemon.url, "RTA_ONLINE_TOKEN": daemon.token}
    printed = run_command("link", env=os.environ | address).stdout
    assert printed.startswith(f"{origin}{PREFIX}/signin?code=")


def test_a_public_url_is_written_as_a_browser_would_or_refused(tmp_path):
    def taken(url):
        return load_config([tmp_path], None, {}, {"public_url": url}).daemon.public_url

    assert taken("https://Hub.Example.org:443/Node/8750") == "https://hub.example.org/Node/8750/"
    assert taken("http://[::1]:8080") == "http://[::1]:8080/"
    for url in ("hub/x", "https://me@hub/", "https://hub/?a", "https://hub:x/", "https://hub/api"):
        with pytest.raises(InputError, match=r"--public-url: (must be a URL|cannot have the path)"):
            taken(url)


def test_forgetting_is_one_request_that_stays_in_sight_and_names_what_it_left(visit, daemon):
    page, held = visit.page, []
    page.get_by_role("searchbox").fill("spare")
    page.get_by_label("Select all 3").check()
    page.route("**/runs/forget", lambda route: held.append(route))
    visit.press("Forget…")
    with page.expect_request("**/runs/forget"):
        visit.press("Forget")
    for _ in range(3):  # a page may refuse only the first
        page.keyboard.press("Escape")
    page.evaluate("location.hash = '#/comparison'")
    expect(page.locator("h1")).to_have_text("Comparison")
    visit.shows("dialog[open]", "Waiting for the daemon")
    (request,) = held
    request.continue_()
    visit.shows("dialog[open]", "Forgot 2 runs, and left 1")
    visit.shows("dialog li", re.compile("spare-broken.*nothing is stored"))
    visit.press("Close")
    (left,) = (run["id"] for run in daemon.runs() if "spare" in run["id"])
    answer = daemon.http.post("/api/v1/runs/forget", json={"runs": [left, "nobody"]}).json()
    assert answer["forgotten"] == [] and set(answer["left"]) == {left, "nobody"}
    visit.assert_clean()


def test_dialogs_undo_nothing_newer_and_say_what_became_of_a_config_group(visit, daemon):
    page = visit.page

    def change_elsewhere(runs, target):
        body = {"runs": runs, "options": {"target": target}}
        daemon.http.put("/api/v1/groups/windows", json=body).raise_for_status()

    def saved():
        group = daemon.get("/groups/windows")
        return group["patterns"], group["saved_options"]

    visit.follow("windows")
    visit.press("Change group…")
    page.go_back()
    expect(page.locator("dialog")).to_have_count(0)

    page.get_by_label(f"Select {FIRST}").check()
    visit.press("Put into a group…")
    page.get_by_label("Name of the group").fill("windows")
    change_elsewhere(["w*"], 0.2)
    visit.press("Save group")
    expect(page.locator("h1")).to_have_text("windows")
    assert saved() == (["w*", FIRST], {"target": 0.2})

    visit.press("Take back changes…")  # it is offered once the page has seen the change
    visit.press("Cancel")
    visit.press("Change group…")
    page.locator("dialog textarea").fill(FIRST)
    change_elsewhere(["w*", FIRST, SECOND], 0.05)
    visit.press("Save group")
    expect(page.locator("dialog")).to_have_count(0)
    assert saved() == ([FIRST, SECOND], {"target": 0.05})

    expect(page.get_by_role("button", name="Delete group…")).to_be_hidden()
    visit.press("Take back changes…")
    visit.press("Take back")
    expect(page.get_by_role("button", name="Take back changes…")).to_be_hidden()
    assert saved() == (["w*"], {})
    visit.assert_clean()


def test_search_filter_and_orders_outlast_a_reload(visit):
    page, names = visit.page, visit.page.locator("#runs tbody a")
    page.get_by_role("searchbox").fill("windows")
    page.get_by_role("combobox", name="Show").select_option("keep running")
    visit.press("Name")
    page.reload()
    expect(names).to_have_text(["windows", SECOND, FIRST])
    expect(page.get_by_role("combobox", name="Show")).to_have_value("run")

    page.get_by_role("link", name="Comparison").click()
    visit.press("System")
    page.get_by_label("Symmetrise").check()
    page.reload()
    visit.shows("#comparison [aria-sort=ascending]", "System")
    expect(page.get_by_label("Symmetrise")).to_be_checked()
    visit.assert_clean()


def test_a_leaflet_keeps_symmetrise_marks_its_preview_and_offers_its_own_centres(visit, daemon):
    page, route = visit.page, f"/runs/{LEAFLET}"

    def downloaded():
        with page.expect_download() as download:
            visit.press("D(z) as CSV")
        path = download.value.path()
        assert is_earlier_output(path)
        marks = {row["preview"] for row in csv.DictReader(path.read_text().splitlines())}
        return download.value.suggested_filename, marks

    visit.follow(LEAFLET)
    page.get_by_label("Symmetrise").check()
    visit.type("Width", "5")
    visit.press("Preview")
    visit.shows("#diffusivity", "L = 5 Å")
    assert downloaded() == (f"{LEAFLET}-diffusivity-preview.csv", {"true"})
    answer = daemon.http.get(f"/api/v1{route}/diffusivity?format=csv&width=5")
    assert "-preview.csv" in answer.headers["content-disposition"]
    visit.press("Save for this run")
    visit.shows("#controls", "this browser remembers it")

    page.reload()
    P = daemon.get(f"{route}/permeability", symmetrise=True)["P"]
    visit.shows("#headline-p", f"The paper's P: {P:#.3g}")
    visit.shows("#numbers", "SYMMETRISED")
    assert downloaded() == (f"{LEAFLET}-diffusivity.csv", {"false"})
    own = [f"{item['z']:g}" for item in daemon.get(f"{route}/diffusivity")["bins"] if item["tau"]]
    expect(page.locator("#diagnostics option")).to_have_text(own)
    visit.shows("#intervals tbody tr:first-child", f"−{own[-1]}")
    visit.assert_clean()


def test_on_a_phone_a_swipe_scrolls_and_charts_follow_the_theme(browser, daemon):
    with signed_in(
        browser, daemon, charts=True, viewport=PHONE, has_touch=True, is_mobile=True
    ) as visit:
        page = visit.page
        visit.follow(LEAFLET)
        expect(page.locator("#scale .js-plotly-plot")).to_be_visible()
        (area := page.locator("#diffusivity .nsewdrag")).scroll_into_view_if_needed()
        box, before = area.bounding_box(), page.evaluate("scrollY")
        touch = page.context.new_cdp_session(page)
        for step, kind in enumerate(["touchStart", *["touchMove"] * 6]):
            point = {"x": box["x"] + 100 + 5 * step, "y": box["y"] + 180 - 25 * step}
            touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": [point]})
        touch.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
        assert page.evaluate("scrollY") > before + 50
        assert visit.chart("diffusivity", "chart.layout.yaxis.autorange")

        for theme, paper, ink in (
            ("dark", "rgb(28, 34, 43)", "rgb(227, 231, 237)"),
            ("light", "rgb(255, 255, 255)", "rgb(28, 36, 48)"),
        ):
            page.emulate_media(color_scheme=theme)
            for surface in ("#pmf", "#pmf .main-svg >> nth=0"):
                expect(page.locator(surface)).to_have_css("background-color", paper)
            expect(page.locator("#pmf .xtitle")).to_have_css("fill", ink)
        visit.assert_clean()


@pytest.mark.parametrize(
    ("body", "refusal"),
    [
        ({"temperature": -2}, "temperature: must be at least 1"),
        ({"target": 0}, "target: must be at least 0.000001"),
        ({"timestep": 1e9}, "timestep: must be at most 1,000,000"),
        ({"timestep": "2 fs"}, "timestep: must be a number"),
        ({"symmetry": 1}, "symmetry: must be true or false"),
        ({"target_estimator": "x"}, "target_estimator: must be 'paper' or 'corrected'"),
        ({"bulk": [1]}, "bulk: must be two numbers, the lower and the upper"),
        ({"colvar": ""}, "colvar: must not be empty"),
        ([], "the request: must be a JSON object"),
    ],
)
def test_refusals_are_plain_sentences(daemon, body, refusal):
    assert daemon.http.patch(f"/api/v1/runs/{FIRST}", json=body).json() == {"detail": refusal}
