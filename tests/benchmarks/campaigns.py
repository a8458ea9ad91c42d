"""Many small files: one short run, long chains of jobs, and a thousand runs."""

import io
import os
import shutil
import subprocess
import sys
import tarfile
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

from rta_online import Membrane, Walker
from tests.benchmarks.large_files import every_step_input
from tests.benchmarks.measuring import (
    cpu_seconds,
    loadtxt_seconds,
    memory_mb,
    prepared,
    row,
    seconds,
    whole_process,
)
from tests.benchmarks.writer import FastJob
from tests.support.daemon import COMMAND, DaemonProcess, eventually
from tests.support.runs import run_on


def walkers(seed, stride):
    return {"z": Walker(Membrane(), seed, timestep_fs=50, stride=stride)}


def _write_runs(folder, count, ns, snapshots):
    """Each has a frame every picosecond. Returns the jobs by their runs' ids."""
    jobs = {f"sys{n}-abf-z": FastJob(folder / f"sys{n}/abf", walkers(n, 20)) for n in range(count)}
    for job in jobs.values():
        run_on(job, ns, ns / snapshots)
    return jobs


def _write_chain(folder, jobs):
    same = walkers(0, 20)
    for number in range(1, jobs + 1):
        FastJob(folder / f"job{number}", same).run(1)


def _median_seconds(times, *command):
    return np.median([whole_process(*command)[0] for _ in range(times)])


def _await_runs(daemon, count):
    """Asks seldom, so as not to slow what it waits for."""
    while sum(not run["catching_up"] for run in daemon.runs()) < count:
        time.sleep(0.5)


def small_run(bench):
    folder = prepared(bench.inputs / "small", partial(_write_runs, count=1, ns=20, snapshots=5))
    imports = "import numba, numpy, pydantic.main, scipy.special, sqlalchemy"
    row(
        "`analyze` on one small run",
        f"{_median_seconds(15, COMMAND, 'analyze', folder):.2f} s; importing its libraries "
        f"alone takes {_median_seconds(15, sys.executable, '-c', imports):.2f} s",
    )


def chains(bench):
    db, shortest = bench.scratch / "chain.db", None
    for jobs in (round(bench.size * count) for count in (50, 500, 1000, 2000)):
        folder = prepared(bench.inputs / f"chain-{jobs}", partial(_write_chain, jobs=jobs))
        took = _median_seconds(3, COMMAND, "analyze", folder)
        shortest = shortest or (took, jobs)
        db.unlink(missing_ok=True)
        whole_process(COMMAND, "analyze", folder, "--db", db)
        row(
            f"`analyze` on a chain of {jobs:,} jobs of 1 ns",
            f"{took:.2f} s, {took / shortest[0]:.1f}× that of {shortest[1]}; again, on its "
            f"database, {_median_seconds(3, COMMAND, 'analyze', folder, '--db', db):.2f} s",
        )


def first_reading(bench):
    count = round(bench.size * 1000)
    write = partial(_write_runs, count=count, ns=20, snapshots=5)
    folder = prepared(bench.inputs / f"runs-{count}", write)
    loadtxt, began = np.median([loadtxt_seconds(folder) for _ in range(3)]), time.perf_counter()
    with DaemonProcess(folder, "--poll", 5, db=bench.scratch / "first.db") as daemon:
        _await_runs(daemon, count)
        took = time.perf_counter() - began
        row(
            f"A daemon's first reading of {count:,} runs of 20,001 frames",
            f"{took:.1f} s, {took / loadtxt:.1f}× `np.loadtxt` ({loadtxt:.1f} s); "
            f"{memory_mb(daemon):.0f} MB",
        )


def _release(scratch, commit="319eb88"):
    """The environment in which the command is that of version 0.2.0."""
    packed = subprocess.check_output(["git", "archive", commit], cwd=Path(__file__).parents[2])
    with tarfile.open(fileobj=io.BytesIO(packed)) as archive:
        archive.extractall(top := scratch / "release", filter="data")
    paths = f"{top}{os.pathsep}{top / 'service'}"
    return os.environ | {"PYTHONPATH": paths, "XDG_STATE_HOME": str(top / "state")}


def forgetting(bench):
    count = round(bench.size * 150)
    _write_runs(folder := bench.scratch / "forget", count + 14, ns=2, snapshots=2)
    with DaemonProcess(folder, db=bench.scratch / "forget.db") as daemon:
        _await_runs(daemon, count + 14)
        run_ids = [run["id"] for run in daemon.runs()]

        def forget(some):
            answer = daemon.http.post("/api/v1/runs/forget", json={"runs": some})
            answer.raise_for_status()

        # The runs that remain are loaded again, so both sides of the ratio leave about ten.
        among_many = seconds(partial(forget, run_ids[:1]))
        many = seconds(partial(forget, run_ids[1:-13]))
        one = np.median([seconds(partial(forget, [run_id])) for run_id in run_ids[-3:]])
        assert len(daemon.runs()) == 10
    row(f"Forgetting one run, and {count} at once", f"{one:.2f} and {many:.2f} s")
    row(f"Forgetting one run of {count + 14}", f"{among_many:.2f} s")


def live_runs(bench):
    folder, count = bench.scratch / "live", round(bench.size * 1000)
    jobs = _write_runs(folder, count, ns=100, snapshots=10)
    shutil.copytree(every_step_input(bench, 10), bench.scratch / "arriving")
    os.sync()

    def flush_for_a_minute():
        began = time.monotonic()
        for turn, job in enumerate(jobs.values(), start=1):
            job.run(0.2)
            time.sleep(max(0, began + turn * 60 / count - time.monotonic()))

    def loads(work):
        before = [cpu_seconds(one) for one in (daemon, earlier)]
        took = seconds(work)
        return [
            (cpu_seconds(one) - b) / took for one, b in zip((daemon, earlier), before, strict=True)
        ]

    with (
        DaemonProcess(folder, "--poll", 5, db=bench.scratch / "live.db") as daemon,
        DaemonProcess(
            folder, "--poll", 5, db=bench.scratch / "0.2.0.db", env=_release(bench.scratch)
        ) as earlier,
    ):
        assert earlier.http.get("/healthz").json()["version"] == "0.2.0"
        _await_runs(daemon, count), _await_runs(earlier, count)
        time.sleep(10)
        idle, _ = loads(lambda: time.sleep(30))
        with ThreadPoolExecutor(1) as writer:
            flushing, waits = writer.submit(flush_for_a_minute), []
            while not flushing.done():
                waits.append(
                    seconds(lambda: daemon.http.get("/api/v1/overview").raise_for_status())
                )
                time.sleep(0.2)
            flushing.result()
        # In eleven minutes every run is evaluated once or twice, however little it has grown.
        now, before = loads(lambda: [flush_for_a_minute() for _ in range(11)])
        row(
            f"{count:,} runs of 100 ns, each flushing once a minute",
            f"{now:.1%} of a core and {memory_mb(daemon):.0f} MB, where 0.2.0 takes {before:.1%} "
            f"and {memory_mb(earlier):.0f} MB; {idle:.2%} when idle",
        )
        earlier.kill()
        # A daemon that fell behind would only seem light.
        written = {run_id: job.walkers["z"].time_ns for run_id, job in jobs.items()}
        eventually(lambda: {run["id"]: run["time_ns"] for run in daemon.runs()} == written, 20)
        row(
            "`/overview` while they flush",
            f"p99 {np.quantile(waits, 0.99) * 1e3:.0f} ms, "
            f"median {np.median(waits) * 1e3:.0f} ms, of {len(waits)}",
        )
        (bench.scratch / "arriving").rename(folder / "arriving")
        delays = list(_delays_beside_a_catch_up(daemon, jobs))
        row(
            "From a flush to new numbers, while another run catches up",
            f"at worst {max(delays, default=np.nan):.1f} s, of {len(delays)} flushes",
        )


def _delays_beside_a_catch_up(daemon, jobs):
    route = "/runs/arriving-abf-O0"
    eventually(lambda: daemon.http.get(f"/api/v1{route}").status_code == 200)
    for run_id, job in jobs.items():
        job.run(0.2)
        ns, began = job.walkers["z"].time_ns, time.perf_counter()
        eventually(lambda i=run_id, ns=ns: daemon.get(f"/runs/{i}")["time_ns"] == ns)
        yield time.perf_counter() - began
        if not daemon.get(route)["catching_up"]:
            return
