"""A real daemon process on a free loopback port."""

import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import httpx

COMMAND = str(Path(sys.executable).with_name("rta-online"))
PATIENCE_S = 120


def eventually(probe, patience_s=PATIENCE_S):
    """The probe's first true value. The patience only bounds a failing test."""
    deadline = time.monotonic() + patience_s
    while not (value := probe()):
        assert time.monotonic() < deadline, "the awaited condition never held"
        time.sleep(0.05)
    return value


def run_command(*arguments, **options):
    command = [COMMAND, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=300, **options)


class DaemonProcess:
    def __init__(self, *arguments, db, wait=True, **popen_options):
        self.db = Path(db)
        self.log = self.db.with_name(f"daemon-{time.monotonic_ns()}.txt")
        flags = ["--db", db, "--port", 0, "--poll", 0.1, *arguments]
        with self.log.open("w") as log:
            command = [COMMAND, "serve", *map(str, flags)]
            self.process = subprocess.Popen(command, stdout=log, stderr=log, **popen_options)
        self.http = None
        if wait:
            self.connect()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()

    def connect(self):
        def announced():
            assert self.process.poll() is None, self.log.read_text()
            return re.search(r" on (http://\S+);", self.log.read_text())

        self.url = eventually(announced)[1]
        self.token = (
            os.environ.get("RTA_ONLINE_TOKEN") or Path(f"{self.db}.token").read_text().strip()
        )
        headers = {"Authorization": f"Bearer {self.token}"}
        self.http = httpx.Client(
            base_url=self.url, headers=headers, timeout=PATIENCE_S, trust_env=False
        )

    def get(self, route, **query):
        response = self.http.get(f"/api/v1{route}", params=query)
        assert response.status_code == 200, response.text
        return response.json()

    def runs(self):
        return self.get("/runs")["runs"]

    def run_when(self, condition):
        """The first run, once it is caught up and meets the condition."""
        return eventually(
            lambda: next((r for r in self.runs() if not r["catching_up"] and condition(r)), None)
        )

    def terminate(self):
        self.process.send_signal(signal.SIGTERM)
        return self.process.wait(PATIENCE_S)

    def kill(self):
        self.process.kill()
        self.process.wait()
        if self.http is not None:
            self.http.close()
