"""Prints the table of docs/performance.md: `python -m tests.benchmarks`. It needs Linux."""

import argparse
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np

from rta_online import Membrane, Walker
from tests.benchmarks.writer import FastJob, every_step_walkers, write_every_step
from tests.support.daemon import COMMAND, DaemonProcess, eventually
from tests.support.runs import look, run_on, watching

GB = 10**9
# A child's peak memory starts from its parent's, so a small process starts what is measured.
_MEASURE = (
    "import os, subprocess, sys, time; began = time.perf_counter();"
    "child = subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL);"
    "_, status, used = os.wait4(child.pid, 0);"
    "print(time.perf_counter() - began, used.ru_maxrss / 1e3); sys.exit(status != 0)"
)


def row(what, result):
    print(f"| {what} | {result} |", flush=True)


def whole_process(*command):
    """Seconds and peak MB."""
    output = subprocess.check_output([sys.executable, "-c", _MEASURE, *map(str, command)])
    return tuple(map(float, output.split()))


def seconds(work):
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def cpu_seconds(daemon):
    fields = Path(f"/proc/{daemon.process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def peak_mb(daemon):
    return (
        int(re.search(r"VmHWM:\s+(\d+)", Path(f"/proc/{daemon.process.pid}/status").read_text())[1])
        / 1e3
    )


def catch_up(scratch, size):
    for colvars in (10, 1):
        for share in (0.1, 1):
            folder, db = scratch / "catch-up", scratch / "catch-up.db"
            write_every_step(folder, colvars, share * size)
            os.sync()
            trajectory = folder / "abf.colvars.traj"
            text_bytes, timings = trajectory.stat().st_size, {}
            for threads in (2, 2, 1, 2, 1, 2, 1):
                db.unlink(missing_ok=True)
                used = whole_process(
                    COMMAND, "analyze", folder, "--json", "--db", db, "--threads", threads
                )
                timings.setdefault(threads, []).append(used)
            # The first run may have compiled.
            (two, memory), (one, _) = (
                np.median(timings[2][1:], axis=0),
                np.median(timings[1], axis=0),
            )
            name = f"{text_bytes / GB:.1f} GB, {colvars} colvar{'s' * (colvars > 1)}"
            row(
                f"Peak memory and database, {name}",
                f"{memory:.0f} MB; {db.stat().st_size / text_bytes:.2%} of the text",
            )
            if share == 1:
                code = "import numpy, sys; numpy.loadtxt(sys.argv[1])"
                loadtxt = whole_process(sys.executable, "-c", code, trajectory)[0]
                row(
                    f"`analyze`, {name}",
                    f"{two:.1f} s, {text_bytes / 1e6 / two:,.0f} MB/s, "
                    f"{loadtxt / two:.1f}× `np.loadtxt` "
                    f"({loadtxt:.0f} s); {loadtxt / one:.1f}× with `--threads 1`",
                )
            shutil.rmtree(folder)


def _chain(folder, db, jobs):
    """Every-step frames, in jobs of 50 ns whose trajectories are purged once read."""
    walkers = every_step_walkers(1)
    for number in range(1, jobs + 1):
        job = FastJob(folder / f"job{number}", walkers)
        run_on(job, 50 if number < jobs else 40)
        _restart(folder.parent, db)
        (folder / f"job{number - 1}.colvars.traj").unlink(missing_ok=True)
    return job


def long_run(scratch, size):
    sides = [(scratch / name / "run", scratch / f"{name}.db") for name in ("short", "long")]
    jobs = [_chain(*side, count) for side, count in zip(sides, (2, 20), strict=True)]
    with (
        watching(sides[0][0].parent, sides[0][1]) as short,
        watching(sides[1][0].parent, sides[1][1]) as long,
    ):
        look(short), look(long)
        per_ns = [
            [
                job.run(1) or seconds(partial(look, monitor))
                for job, monitor in zip(jobs, (short, long), strict=True)
            ]
            for _ in range(10)
        ]
    restarts = np.median(
        [[_restart(folder.parent, db) for folder, db in sides] for _ in range(9)], axis=0
    )
    row(
        "One more ns, at 100 ns and at 1 µs",
        "{:.0f} and {:.0f} ms".format(*np.median(per_ns, axis=0) * 1e3),
    )
    row(
        "A restart (after imports), at 100 ns and at 1 µs",
        "{:.0f} and {:.0f} ms; ".format(*restarts[:, 0] * 1e3)
        + f"{restarts[1, 1]:.0f} bytes of rows read again",
    )
    folder, db = sides[1]
    write_every_step(scratch / "arriving", 10, size)
    os.sync()
    with DaemonProcess(folder.parent, db=db) as daemon:
        route = "/runs/" + daemon.run_when(lambda run: run["time_ns"] == 1000)["id"]
        for name, query in (
            ("width", {"width": 5}),
            ("start", {"start": 123.4567}),
            ("width from 0 ns", {"width": 10, "start": 0}),
        ):
            took = [
                seconds(lambda query=query: daemon.get(f"{route}/diffusivity", **query))
                for _ in range(3)
            ]
            row(f"Another {name}, on the 1 µs run", f"{np.median(took):.2f} s")
        for arguments in (("should-stop", route.split("/")[2]), ("status",)):
            took = [
                seconds(lambda a=arguments: subprocess.run([COMMAND, *a], capture_output=True))
                for _ in range(7)
            ]
            row(f"`{arguments[0]}`, whole process", f"{np.median(took):.2f} s")
        (scratch / "arriving").rename(folder.parent / "arriving")
        eventually(lambda: len(daemon.runs()) > 1)
        latencies = []
        while any(run["catching_up"] for run in daemon.runs()):
            latencies += [seconds(lambda: daemon.get(f"{route}/diffusivity")) for _ in range(20)]
        row(
            "Default D(z) query on it, while another run catches up",
            f"p99 {np.quantile(latencies, 0.99) * 1e3:.0f} ms, "
            f"median {np.median(latencies) * 1e3:.0f} ms, "
            f"of {len(latencies):,}",
        )
    shutil.rmtree(folder.parent)


def _restart(folder, db):
    began, counts = time.perf_counter(), []
    with watching(folder, db) as monitor:
        monitor.scan()
        monitor.catch_up(counts.append)
    return time.perf_counter() - began, sum(counts)


def flush(scratch, _size):
    """The flush is written while the daemon is paused, so that it gets no head start."""
    job = FastJob(scratch / "flush/abf", every_step_walkers(10), history=False)
    run_on(job, 10)
    with DaemonProcess(scratch / "flush", db=scratch / "flush.db") as daemon:

        def read_up_to(ns):
            eventually(
                lambda: (
                    [run["time_ns"] for run in daemon.runs() if not run["catching_up"]] == [ns] * 10
                )
            )

        read_up_to(10)
        took = []
        for ns in range(11, 18):
            daemon.process.send_signal(signal.SIGSTOP)
            job.run(1)
            os.sync()
            daemon.process.send_signal(signal.SIGCONT)
            took.append(seconds(lambda ns=ns: read_up_to(ns)))
    row(
        "From a 119 MB flush to new numbers for its ten runs",
        f"{np.median(took):.2f} s, at worst {max(took):.2f} s",
    )
    shutil.rmtree(scratch / "flush")


def many_runs(scratch, size):
    folder, jobs = scratch / "many", {}
    for number in range(200):
        walker = Walker(Membrane(), number, timestep_fs=50, stride=4)
        jobs[f"sys{number}-abf-z"] = job = FastJob(folder / f"sys{number}/abf", {"z": walker})
        run_on(job, 100, 4)
    write_every_step(scratch / "arriving", 10, size)
    os.sync()
    with DaemonProcess(folder, "--poll", 5, db=scratch / "many.db") as daemon:
        eventually(lambda: sum(not run["catching_up"] for run in daemon.runs()) == 200, 600)

        def flush_all(minutes):
            began = time.monotonic()
            for turn, job in enumerate(list(jobs.values()) * minutes, start=1):
                job.run(0.2)
                time.sleep(max(0, began + turn * 60 / len(jobs) - time.monotonic()))

        def load(work):
            before = cpu_seconds(daemon)
            took = seconds(work)
            return (cpu_seconds(daemon) - before) / took

        idle, busy = load(lambda: time.sleep(60)), load(lambda: flush_all(2))
        row(
            "200 runs of 100 ns, each flushing once a minute",
            f"{busy:.1%} of a core; {idle:.2%} when idle",
        )
        (scratch / "arriving").rename(folder / "arriving")
        eventually(lambda: len(daemon.runs()) > 200)
        delays = []
        for run_id, job in jobs.items():
            if not daemon.get("/runs/arriving-abf-O0")["catching_up"]:
                break
            job.run(0.2)
            ns = job.walkers["z"].time_ns
            delays.append(
                seconds(
                    lambda i=run_id, ns=ns: eventually(
                        lambda: daemon.get(f"/runs/{i}")["time_ns"] == ns
                    )
                )
            )
        row(
            "Their delay while another catches up",
            f"at worst {max(delays):.1f} s, of {len(delays)} flushes",
        )
        row("That daemon's peak memory", f"{peak_mb(daemon):.0f} MB")


def main():
    parts = {part.__name__: part for part in (catch_up, long_run, flush, many_runs)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--gigabytes", type=float, default=4.0)
    parser.add_argument("--scratch", type=Path, help="where to write; it needs 10 GB")
    arguments = parser.parse_args()
    print("| What | Measured |\n|---|---|")
    for name in arguments.only:
        with tempfile.TemporaryDirectory(dir=arguments.scratch) as scratch:
            os.environ["XDG_STATE_HOME"] = scratch
            parts[name](Path(scratch), arguments.gigabytes * GB)


if __name__ == "__main__":
    main()
