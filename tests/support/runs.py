"""Run folders to test with, and the pipeline on them without a process of its own."""

import io
import json
import sqlite3
from contextlib import closing, contextmanager, redirect_stderr, redirect_stdout

import numpy as np

from rta_online import read_snapshots
from rta_online.config import load_config
from rta_online.monitor.pipeline import Monitor
from rta_online.simulator.files import Job, grid_texts, label_line, trajectory_rows
from rta_online.simulator.model import Membrane
from rta_online.simulator.walker import Walker
from rta_online.store.database import Database
from rta_service.cli.main import main


def simulate(
    prefix, ns, seed=0, model=None, flush_ns=1.0, history=True, colvars=("z",), **walker_options
):
    """A finished job in Colvars' formats. Returns it, so that it can be run on or restarted."""
    options = {"timestep_fs": 50.0, "stride": 8} | walker_options
    walkers = {
        name: Walker(model or Membrane(), 1000 * seed + i, **options)
        for i, name in enumerate(colvars)
    }
    job = Job(prefix, walkers, history=history)
    run_on(job, ns, flush_ns)
    return job


def run_on(job, ns, flush_ns=1.0):
    for _ in range(round(ns / flush_ns)):
        job.run(flush_ns)


def wander(seed, frames, z0=0.0, move=0.6, wall=9.0):
    """A random walk between reflecting walls, starting at z0, as a file would round it."""
    free = z0 + np.append(0, np.cumsum(np.random.default_rng(seed).normal(0, move, frames - 1)))
    z = np.abs((free - wall) % (4 * wall) - 2 * wall) - wall
    return np.array([float(f"{value:.14e}") for value in z])


def trajectory_text(steps, *columns, names=("z",)):
    return label_line(list(names)) + "".join(trajectory_rows(np.asarray(steps), list(columns)))


def write_trajectory(path, steps, *columns, names=("z",)):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(trajectory_text(steps, *columns, names=names))
    return path


def command(*arguments):
    """The exit code, stdout and stderr of `rta-online`."""
    out, err = io.StringIO(), io.StringIO()
    with redirect_stdout(out), redirect_stderr(err):
        code = main([str(argument) for argument in arguments])
    return code, out.getvalue(), err.getvalue()


def analyze(*arguments):
    code, out, err = command("analyze", "--json", *arguments)
    assert code == 0, err
    return json.loads(out)


def only_run(*arguments):
    (run,) = analyze(*arguments)["runs"]
    return run


def refusal(*arguments):
    code, _, err = command("analyze", *arguments)
    assert code == 2 and "Traceback" not in err, err
    return err


def codes(item):
    return {warning["code"] for warning in item["warnings"]}


def warning(item, code):
    return " ".join(warning["message"] for warning in item["warnings"] if warning["code"] == code)


@contextmanager
def watching(folder, db, live=True, **flags):
    """A monitor whose turns the test takes itself, with `look`."""
    settings = load_config([folder], None, flags, {})
    with Database(db, durable=False) as database, Monitor(settings, database, live) as monitor:
        yield monitor


def look(monitor):
    monitor.scan()
    return monitor.catch_up()


def rewrite_grids(folder, change):
    for stem in ("abf", "abf.hist"):
        texts = [grid_texts(change(snapshot)) for snapshot in read_snapshots(folder / stem, 1.0)]
        for part in texts[0]:
            (folder / f"{stem}.{part}").write_text("\n".join(text[part] for text in texts))
    for path in folder.glob("*.BAK"):
        path.unlink()


def sql(db, statement, *values):
    """Runs a statement on a database behind the product's back."""
    with closing(sqlite3.connect(db)) as connection, connection:
        return connection.execute(statement, values).fetchall()


def keep_only_the_pmf(folder):
    """Without the counts, no history can be rebuilt."""
    for path in [*folder.glob("*.count*"), *folder.glob("*.grad*")]:
        path.unlink()
