"""A small campaign in a database, and ways to damage that database."""

import json
import tempfile
from pathlib import Path

from rta_online.simulator.files import Job
from rta_online.store.records import GroupRecord
from tests.support.campaign import SMALL
from tests.support.runs import command, look, run_on, simulate, sql, watching


def write_campaign(folder):
    """Two runs, of which `a` has two jobs and saved options, and a group. Returns the database."""
    job = simulate(folder / "runs/a/job1", 6, 1, **SMALL)
    run_on(Job(folder / "runs/a/job2", job.walkers), 4)
    simulate(folder / "runs/b/abf", 8, 2, **SMALL)
    with watching(folder / "runs", folder / "sound.db") as monitor:
        look(monitor)
        monitor.set_run_options("a-job1-z", {"width": 5.0})
        monitor.set_group("g", GroupRecord(["a-job1-z"]))
    return folder / "sound.db"


def flip_in_value(db, table, column, share=0.5):
    """Flips one bit of the first row's value, this share of the way through it."""
    ((rowid, value),) = sql(db, f'SELECT rowid, {column} FROM "{table}" ORDER BY rowid LIMIT 1')
    if isinstance(value, int):
        value ^= 4
    else:
        data = bytearray(value if isinstance(value, bytes) else value.encode())
        data[int(share * len(data))] ^= 1
        value = bytes(data) if isinstance(value, bytes) else data.decode()
    sql(db, f'UPDATE "{table}" SET {column} = ? WHERE rowid = ?', value, rowid)


def numbers(found):
    """What must not change without a word."""
    parts = ("diffusivity", "pmf", "permeability", "convergence", "decision")
    items = [*found["runs"], *found.get("groups", [])]
    return {item.get("id") or item["name"]: [item[part] for part in parts] for item in items}


def after_a_flip(sound, bit, expected):
    """What `analyze` makes of a copy of the database, with one bit of its file flipped."""
    with tempfile.TemporaryDirectory() as scratch:
        data = bytearray(sound.read_bytes())
        data[bit // 8] ^= 1 << bit % 8
        Path(scratch, "x.db").write_bytes(data)
        code, out, err = command(
            "analyze", sound.with_name("runs"), "--json", "--db", Path(scratch, "x.db")
        )
    if code:
        return "traceback" if "Traceback" in err else "refused"
    named, same = '"store_damaged"' in out, numbers(json.loads(out)) == expected
    if "internal_error" in out:
        return "traceback"
    if same:
        return "repaired" if named else "unaffected"
    return "named" if named else "silently wrong"
