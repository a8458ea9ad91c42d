"""A daemon on live runs under every fault at once: `python -m tests.benchmarks.soak`.

It passes if memory and open files stay level, no query fails, and the final numbers equal those of
`analyze`. It needs Linux.
"""

import argparse
import json
import os
import random
import resource
import shutil
import sqlite3
import tempfile
import threading
import time
from collections import Counter
from contextlib import closing
from copy import deepcopy
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import httpx
import numpy as np

from tests.benchmarks.campaigns import walkers
from tests.benchmarks.measuring import memory_mb
from tests.benchmarks.writer import FastJob
from tests.support.daemon import DaemonProcess, eventually, run_command

FLUSH_NS, FLUSH_EVERY_S = 2.0, 40.0
# As shares of the whole time. The last daemon lives long enough to show a leak.
KILLS = (0.04, 0.08, 0.12, 0.16, 0.2, 0.24, 0.28, 0.32, 0.36, 0.4)
FULL_DISKS = ((0.22, 0.25), (0.45, 0.48))
ABSENCES = ((0.1, 0.14), (0.52, 0.56))
EARLY, LATE = (0.6, 0.7), (0.9, 1.0)
MOST_GROWTH = 1.15
ROUTES = ("", "/diffusivity", "/convergence", "/pmf", "/permeability", "/decision", "/timeline")


class Simulation:
    """One run, whose job now and then ends, or crashes and restarts from a checkpoint."""

    def __init__(self, folder, seed):
        self.folder, self.rng, self.jobs = folder, random.Random(seed), 0
        self._start(walkers(seed, 20))

    def _start(self, walkers):
        self.jobs += 1
        self.job, self.checkpoint = FastJob(self.folder / f"job{self.jobs}", walkers), None

    def flush(self):
        event, chance = "flushes", self.rng.random()
        if chance > 0.7:
            self.job.run(FLUSH_NS / 20)  # so little that the daemon postpones its evaluation
            return "small flushes"
        if chance < 0.08:
            self._start(self.job.walkers)
            event = "job changes"
        elif chance < 0.13 and self.checkpoint:
            self.checkpoint["z"]._rng = np.random.default_rng(self.rng.getrandbits(32))
            self._start(self.checkpoint)
            event = "rewinds"
        self.job.run(FLUSH_NS)
        self.checkpoint = deepcopy(self.job.walkers)
        self.job.run(FLUSH_NS / 2)
        return event


class Soak:
    def __init__(self, scratch, runs, seed):
        self.root, self.db, self.rng = scratch / "runs", scratch / "soak.db", random.Random(seed)
        self.simulations = [
            Simulation(self.root / f"team{n % 4}/sys{n}", 1000 * seed + n) for n in range(runs)
        ]
        self.counts, self.failures, self.samples = Counter(), [], []
        self.daemon, self.over = self._launch(), threading.Event()

    def _launch(self):
        return DaemonProcess(self.root, "--poll", 5, db=self.db)

    def run(self, duration_s):
        asking = threading.Thread(target=self._keep_asking)
        asking.start()
        try:
            self._write_and_disturb(duration_s)
        finally:
            self.over.set()
            asking.join()

    def _write_and_disturb(self, duration_s):
        began, kills, turn = time.monotonic(), list(KILLS), 0
        team, away = self.root / "team0", self.root.with_name("away")
        while (share := (time.monotonic() - began) / duration_s) < 1:
            if any(a <= share < b for a, b in ABSENCES) != away.exists():
                self.counts["absences"] += team.exists()
                team.rename(away) if team.exists() else away.rename(team)
            assert self.daemon.process.poll() is None, f"the daemon died: {self.daemon.process}"
            limit = self.db.stat().st_size if any(a <= share < b for a, b in FULL_DISKS) else -1
            resource.prlimit(self.daemon.process.pid, resource.RLIMIT_FSIZE, (limit, -1))
            simulation = self.simulations[turn % len(self.simulations)]
            if simulation.folder.exists():
                self.counts[simulation.flush()] += 1
            if kills and share > kills[0]:
                time.sleep(self.rng.uniform(0.1, 0.2))  # about when the flush is being stored
                self.daemon.process.kill()
                self.daemon.process.wait()
                self.daemon, kills = self._launch(), kills[1:]
                self.counts["kills"] += 1
            files = len(list(Path(f"/proc/{self.daemon.process.pid}/fd").iterdir()))
            self.samples.append((share, memory_mb(self.daemon, "VmRSS"), files))
            turn += 1
            time.sleep(FLUSH_EVERY_S / len(self.simulations))

    def _keep_asking(self):
        rng = random.Random(0)
        while not self.over.wait(0.5):
            daemon = self.daemon
            try:
                answer = daemon.http.get("/api/v1/runs")
                listed = answer.json() if answer.status_code == 200 else {}
                codes = {warning["code"] for warning in listed.get("warnings", [])}
                self.counts["answers with a full disk"] += "storage_failed" in codes
                if listed.get("runs"):
                    route = f"/api/v1/runs/{rng.choice(listed['runs'])['id']}{rng.choice(ROUTES)}"
                    other = route.endswith("diffusivity") and rng.random() < 0.5
                    width = {"width": rng.choice([5, 10])} if other else {}
                    answer = daemon.http.get(route, params=width)
            except httpx.TransportError as error:
                time.sleep(1)
                if daemon.process.poll() is None:
                    self.failures.append(f"a query failed: {error!r}")
                continue
            self.counts["queries"] += 1
            if answer.status_code == 500:
                self.failures.append(f"{answer.url} failed: {answer.text}")

    def check_levels(self):
        share, *columns = np.array(self.samples).T
        for name, values in zip(("MB of memory", "open files"), columns, strict=True):
            early, late = (np.median(values[(a <= share) & (share < b)]) for a, b in (EARLY, LATE))
            print(f"{early:.0f} {name} at 60–70% of the time, and {late:.0f} in the last tenth")
            if late > MOST_GROWTH * early:
                self.failures.append(f"the {name} grew")

    def check_numbers(self):
        steps = {str(s.folder): s.job.walkers["z"].step for s in self.simulations}

        def frames_by_folder(runs):
            return sorted((str(Path(run["files"][-1]).parent), run["frames"]) for run in runs)

        written = sorted((folder, step // 20 + 1) for folder, step in steps.items())
        expected = json.loads(run_command("analyze", self.root, "--json").stdout)["runs"]
        assert frames_by_folder(expected) == written
        eventually(lambda: frames_by_folder(self.daemon.runs()) == written)
        time.sleep(15)
        ids = {run["files"][-1]: run["id"] for run in self.daemon.runs()}
        for run in expected:
            for part in ("diffusivity", "convergence", "permeability"):
                if self.daemon.get(f"/runs/{ids[run['files'][-1]]}/{part}") != run[part]:
                    self.failures.append(f"the {part} of {run['id']} differs from analyze's")
        with closing(sqlite3.connect(self.db)) as connection:
            assert connection.execute("PRAGMA integrity_check").fetchone() == ("ok",)

    def keep_logs(self):
        folder = tempfile.mkdtemp(prefix="rta-soak-logs-")
        for log in self.db.parent.glob("daemon-*.txt"):
            shutil.copy(log, folder)
        print(f"The daemons' logs are in {folder}.")

    def check_logs(self):
        logs = self.db.parent.glob("daemon-*.txt")
        self.failures += [
            f"{log} has a traceback" for log in logs if "Traceback" in log.read_text()
        ]
        if not self.counts["answers with a full disk"]:
            self.failures.append("the full disk was never reported")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=30)
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--keep", type=Path, help="an empty folder to write in, and to leave")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["XDG_STATE_HOME"] = scratch
        soak = Soak((arguments.keep or Path(scratch)).resolve(), arguments.runs, arguments.seed)
        try:
            soak.run(60 * arguments.minutes)
            print(", ".join(f"{count:,} {what}" for what, count in soak.counts.items()))
            soak.check_levels(), soak.check_numbers(), soak.check_logs()
        except BaseException:
            soak.failures.append("the soak did not reach its end")
            raise
        finally:
            soak.daemon.kill()
            if soak.failures:
                soak.keep_logs()
    print("\n".join(soak.failures) or "The final numbers equal those of analyze.")
    raise SystemExit(bool(soak.failures))


if __name__ == "__main__":
    main()
