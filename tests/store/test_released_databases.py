"""A database written by any release opens, whole, in this one.

Each file in `released/` was written by `python -m tests.store.test_released_databases` at its
release, from a folder that no longer exists.
"""

import lzma
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pytest

from rta_online import Grid, Snapshot, __version__
from rta_online.errors import InputError
from rta_online.options import Options
from rta_online.simulator.files import grid_texts
from rta_online.store.database import Database, known_revisions
from rta_online.store.records import GroupRecord
from rta_service.cli.offline import knows
from tests.support.reference import assert_matches_reference
from tests.support.runs import analyze, look, sql, warning, watching, write_trajectory

pytestmark = pytest.mark.fast

RELEASED = Path(__file__).parent / "released"
FOLDER = Path("/srv/rta-online-sample")
STEPS = np.arange(4001) * 100
Z = np.round(6 * np.sin(STEPS / 9e3) + 2.9 * np.sin(STEPS / 7e2), 6)
GRID = Grid(-9.0, 0.5, 36)


def write_sample(db):
    for number, frames in ((1, slice(0, 2001)), (2, slice(2000, None))):
        write_trajectory(FOLDER / f"job{number}.colvars.traj", STEPS[frames], Z[frames])
        snapshot = Snapshot(1.0, GRID, np.full(36, 0.1 * number), np.full(36, 5555.0 * number))
        for part, text in grid_texts(snapshot).items():
            (FOLDER / f"job{number}.{part}").write_text(text)
    with watching(FOLDER, db) as monitor:
        (run_id,) = look(monitor).runs
        monitor.set_run_options(run_id, {"timestep": 2.0, "start": 0.1, "width": 5.0})
        monitor.set_group("sample", GroupRecord([run_id]))


@pytest.mark.parametrize("packed", sorted(RELEASED.glob("*.xz")), ids=lambda path: path.name)
def test_it_opens_whole(packed, tmp_path):
    (tmp_path / "x.db").write_bytes(lzma.decompress(packed.read_bytes()))
    with watching(FOLDER, tmp_path / "x.db") as monitor:
        board = look(monitor)
        report = board.runs["rta-online-sample-job1-z"]
        assert (report.run.frames, report.profile.width, board.groups["sample"].group.runs) == (
            4001,
            5,
            [report.run.id],
        )
        assert_matches_reference(report.profile.bins, STEPS, Z, 0.002, 50_000)
        other = report.pooled.varied(Options(width=3.0, start=0.3)).profile()
        assert_matches_reference(other.bins, STEPS, Z, 0.002, 150_000)
        assert [np.ptp(frame.F) for frame in report.pooled.pmf().history] == pytest.approx(
            [1.8, 3.6]
        )


def test_an_older_daemons_database_is_left_to_it(tmp_path):
    content = lzma.decompress((RELEASED / "0001-0.1.0.db.xz").read_bytes())
    (tmp_path / "x.db").write_bytes(content)
    with pytest.raises(InputError, match="older version of rta-online; restart"):
        Database(tmp_path / "x.db", writer=False)
    assert (tmp_path / "x.db").read_bytes() == content
    # With no daemon on it, even a look upgrades it.
    assert knows(tmp_path / "x.db", "rta-online-sample-job1-z")


@pytest.mark.parametrize("remembered", [True, False])
def test_the_stops_that_0_2_0_gave_still_stand(tmp_path, remembered):
    """Its widest CI is 1.2 times its target, so only memory gives a stop."""
    db = tmp_path / "x.db"
    db.write_bytes(lzma.decompress((RELEASED / "stops/0002-0.2.0.db.xz").read_bytes()))
    if not remembered:
        sql(db, "UPDATE runs SET record = json_set(record, '$.stops', json('{}'))")
    found = analyze(FOLDER, "--db", db)
    assert [run["state"] for run in found["runs"]] == ["done" if remembered else "accumulating"]


def test_frames_that_were_broken_before_the_upgrade_are_named(tmp_path):
    db = tmp_path / "x.db"
    db.write_bytes(lzma.decompress((RELEASED / "0002-0.2.0.db.xz").read_bytes()))
    sql(db, "UPDATE legs SET path = substr(path, 1, length(path) - 9) WHERE rowid = 1")
    (run,) = analyze(FOLDER, "--db", db)["runs"]
    assert "job1.colvars.traj" in warning(run, "store_damaged") and run["frames"] == 2000


def test_the_current_schema_has_a_sample():
    assert list(RELEASED.glob(f"{known_revisions()[-1]}*.db.xz"))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        FOLDER.mkdir()
        try:
            write_sample(Path(scratch, "x.db"))
        finally:
            shutil.rmtree(FOLDER)
        with (RELEASED / f"{known_revisions()[-1]}-{__version__}.db.xz").open("xb") as stream:
            stream.write(lzma.compress(Path(scratch, "x.db").read_bytes()))
