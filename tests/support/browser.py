"""A tab of headless Chromium on the daemon's page."""

import json
import os
import re
import shutil
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.daemon import PATIENCE_S, eventually

expect.set_options(timeout=1000 * PATIENCE_S)
QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-sync"]
PHONE = {"width": 390, "height": 844}


@contextmanager
def chromium():
    if (program := shutil.which("chromium") or shutil.which("chromium-browser")) is None:
        (pytest.fail if "CI" in os.environ else pytest.skip)("no chromium is on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=QUIET)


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
        return download.value.path()

    def save(self, where, text):
        """Types into the one field inside `where`, and saves it."""
        field = self.page.locator(where).locator("input")
        field.fill(text)
        field.press("Enter")

    def fits_the_screen(self):
        return self.page.evaluate("document.documentElement.scrollWidth <= innerWidth")

    def await_poll(self):
        with self.page.expect_response("**/convergence"):
            pass

    def assert_clean(self, expected_error="^$"):
        assert [error for error in self.errors if not re.search(expected_error, error)] == []
        own = (f"{self.origin}/", f"blob:{self.origin}/", "data:")
        assert self.requests and [url for url in self.requests if not url.startswith(own)] == []
