"""Gigabytes in few files."""

import os
import shutil
import signal
import subprocess
import time
from functools import partial

import numpy as np

from rta_online.store.records import GroupRecord
from tests.benchmarks.measuring import GB, loadtxt_seconds, prepared, row, seconds, whole_process
from tests.benchmarks.writer import FastJob, every_step_walkers, write_every_step
from tests.support.daemon import COMMAND, DaemonProcess, eventually
from tests.support.runs import look, run_on, watching


def every_step_input(bench, colvars, share=1):
    size = share * bench.size * 4 * GB
    write = partial(write_every_step, colvars=colvars, size_bytes=size)
    return prepared(bench.inputs / f"{colvars}-colvars-{size / GB:g}-GB", write)


def catch_up(bench):
    db = bench.scratch / "catch-up.db"

    def analyze(folder, threads, times):
        used = []
        for _ in range(times):
            db.unlink(missing_ok=True)
            flags = ("--json", "--db", db, "--threads", threads)
            used.append(whole_process(COMMAND, "analyze", folder, *flags))
        return np.median(used, axis=0)

    for colvars in (10, 1):
        _, memory_for_a_tenth = analyze(every_step_input(bench, colvars, 0.1), 2, 3)
        folder = every_step_input(bench, colvars)
        (two, memory), (one, _) = analyze(folder, 2, 5), analyze(folder, 1, 3)
        loadtxt, size = loadtxt_seconds(folder), (folder / "abf.colvars.traj").stat().st_size
        name = f"{size / GB:.1f} GB, {colvars} colvar{'s' * (colvars > 1)}"
        row(
            f"`analyze`, {name}",
            f"{two:.2f} s, {size / 1e6 / two:,.0f} MB/s, {loadtxt / two:.1f}× `np.loadtxt` "
            f"({loadtxt:.1f} s); {loadtxt / one:.1f}× with `--threads 1`",
        )
        row(
            f"Peak memory and database, {name}",
            f"{memory:.0f} MB ({memory_for_a_tenth:.0f} MB for a tenth of it); "
            f"{db.stat().st_size / size:.2%} of the text",
        )


def _chain(folder, db, jobs):
    """Every-step frames, in jobs of 50 ns whose trajectories are purged once read."""
    walkers = every_step_walkers(1)
    for number in range(1, jobs + 1):
        job = FastJob(folder / f"job{number}", walkers)
        run_on(job, 50 if number < jobs else 30)
        _restart(folder.parent, db)
        (folder / f"job{number - 1}.colvars.traj").unlink(missing_ok=True)
    return job


def _as_a_daemon_does(monitor):
    monitor.scan()
    while monitor.work(may_postpone=True) is not None:
        pass
    monitor.publish()


def long_run(bench):
    scratch = bench.scratch
    sides = [(scratch / name / "run", scratch / f"{name}.db") for name in ("short", "long")]
    jobs = [_chain(*side, count) for side, count in zip(sides, (2, 20), strict=True)]
    with (
        watching(sides[0][0].parent, sides[0][1]) as short,
        watching(sides[1][0].parent, sides[1][1]) as long,
    ):
        look(short), look(long)
        per_flush = [
            [
                job.run(1) or seconds(partial(_as_a_daemon_does, monitor))
                for job, monitor in zip(jobs, (short, long), strict=True)
            ]
            for _ in range(20)
        ]
        for name, average in (("mean", np.mean), ("least", np.min)):
            costs = average(per_flush, axis=0) * 1e3
            row(
                f"The {name} of 20 flushes, at 100 ns and at 1 µs",
                "{:.0f} and {:.0f} ms".format(*costs),
            )
        for what in ("One more ns and its evaluation", "The same, in a group with another width"):
            per_ns = [
                [
                    job.run(1) or seconds(partial(look, monitor))
                    for job, monitor in zip(jobs, (short, long), strict=True)
                ]
                for _ in range(10)
            ]
            medians = np.median(per_ns, axis=0) * 1e3
            row(f"{what}, at 100 ns and at 1 µs", "{:.0f} and {:.0f} ms".format(*medians))
            for monitor in (short, long):
                monitor.set_group("other", GroupRecord(list(monitor.board.runs), {"width": 5.0}))
        for monitor in (short, long):
            monitor.set_group("other", None)
    restarts = np.median(
        [[_restart(folder.parent, db) for folder, db in sides] for _ in range(9)], axis=0
    )
    row(
        "A restart (after imports), at 100 ns and at 1 µs",
        "{:.0f} and {:.0f} ms; ".format(*restarts[:, 0] * 1e3)
        + f"{restarts[1, 1]:.0f} bytes of rows read again",
    )
    folder, db = sides[1]
    shutil.copytree(every_step_input(bench, 10), scratch / "arriving")
    os.sync()
    with DaemonProcess(folder.parent, db=db) as daemon:
        route = "/runs/" + daemon.run_when(lambda run: run["time_ns"] == 1020)["id"]
        # Each query differs from those before it, so that no cache answers it.
        for name, queries in (
            ("width", [{"width": width} for width in (4, 5, 6)]),
            ("start", [{"start": start} for start in (123.4567, 234.5678, 345.6789)]),
            ("width from 0 ns", [{"width": width, "start": 0} for width in (9, 10, 11)]),
        ):
            took = [seconds(partial(daemon.get, f"{route}/diffusivity", **q)) for q in queries]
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


def flush(bench):
    """The flush is written while the daemon is paused, so that it gets no head start."""
    scratch = bench.scratch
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
