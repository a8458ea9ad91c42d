"""Damage to the database is named and mended from the files, and the other runs go on."""

import shutil

import numpy as np
import pytest

from rta_online.store import tallies
from rta_online.store.records import GroupRecord
from tests.support.daemon import eventually
from tests.support.damage import after_a_flip, flip_in_value, numbers, write_campaign
from tests.support.runs import analyze, codes, command, look, sql, warning, watching


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tallies, "_WORK_WORTH_STORING", 0)
        return write_campaign(tmp_path_factory.mktemp("campaign"))


@pytest.fixture(scope="module")
def expected(sound):
    return numbers(analyze(sound.with_name("runs"), "--db", sound))


@pytest.fixture
def db(sound, tmp_path):
    return shutil.copy(sound, tmp_path / "x.db")


@pytest.fixture
def runs(sound):
    return sound.with_name("runs")


@pytest.mark.parametrize(
    ("table", "column"),
    [
        *(
            ("legs", c)
            for c in ("path", "landmarks", "track_id", "first_step", "last_step", "stride")
        ),
        *(("snapshots", c) for c in ("grids", "record", "colvar", "source_id")),
        *(("tallies", c) for c in ("sums", "record")),
        *(("tracks", c) for c in ("record", "source_id", "id")),
        *(("sources", c) for c in ("record", "id", "checksum")),
        *(("files", c) for c in ("record", "path")),
        ("events", "state"),
        ("verdicts", "record"),
    ],
)
def test_one_flipped_bit_is_named_and_the_files_give_the_same_numbers(
    db, runs, expected, table, column
):
    flip_in_value(db, table, column)
    before = sql(db, f"SELECT * FROM {table}")
    found = analyze(runs, "--db", db)
    assert numbers(found) == expected and f"{db}.damaged-1" in warning(found, "store_damaged")
    assert sql(f"{db}.damaged-1", f"SELECT * FROM {table}") == before
    again = analyze(runs, "--db", db)
    assert numbers(again) == expected and "store_damaged" not in str(again)


def test_a_missing_row_of_frames_is_noticed(db, runs, expected):
    sql(db, "DELETE FROM legs WHERE rowid = 1")
    found = analyze(runs, "--db", db)
    assert numbers(found) == expected and "job1.colvars.traj" in warning(found, "store_damaged")


def test_no_flip_anywhere_in_the_file_changes_a_number_in_silence(sound, expected):
    used = np.flatnonzero(np.frombuffer(sound.read_bytes(), np.uint8))
    outcomes = {
        after_a_flip(sound, 8 * int(byte) + 3, expected) for byte in used[:: used.size // 40]
    }
    assert "repaired" in outcomes and outcomes.isdisjoint({"traceback", "silently wrong"})


@pytest.mark.parametrize(
    ("table", "column"), [("legs", "path"), ("tracks", "record"), ("sources", "record")]
)
def test_without_the_file_the_loss_stays_named_until_it_is_put_back(tmp_path, table, column):
    db, runs, job = (
        write_campaign(tmp_path),
        tmp_path / "runs",
        tmp_path / "runs/a/job1.colvars.traj",
    )
    expected = numbers(analyze(runs, "--db", db))
    job.rename(tmp_path / "away")
    flip_in_value(db, table, column)
    for _ in range(2):
        found = analyze(runs, "--db", db)
        assert str(job) in " ".join(
            warning(one, "store_damaged") for one in (found, *found["runs"])
        )
        assert numbers(found)["b-abf-z"] == expected["b-abf-z"] and "internal_error" not in str(
            found
        )
    (tmp_path / "away").rename(job)
    found = analyze(runs, "--db", db)
    assert numbers(found) == expected and "store_damaged" not in str(found)


def test_lost_options_are_a_doubt_until_they_are_saved_again(db, runs, expected):
    flip_in_value(db, "runs", "record", share=0.62)
    for _ in range(2):
        found = analyze(runs, "--db", db)
        assert [run["decision"]["can_tell"] for run in found["runs"]] == [False, True]
        assert "options that were saved for a-job1-z" in warning(found["runs"][0], "store_damaged")
    with watching(runs, db) as monitor:
        look(monitor)
        monitor.set_run_options("a-job1-z", {"width": 5.0})
    assert numbers(analyze(runs, "--db", db)) == expected


def test_a_lost_group_is_a_doubt_until_it_is_defined_again(db, runs, expected):
    flip_in_value(db, "groups", "record", share=0.3)
    found = analyze(runs, "--db", db)
    assert not any(one["decision"]["can_tell"] for one in (*found["runs"], *found["groups"]))
    assert "group g" in warning(found["groups"][0], "store_damaged")
    with watching(runs, db) as monitor:
        monitor.set_group("g", GroupRecord(["a-job1-z"]))
    assert numbers(analyze(runs, "--db", db)) == expected


def test_a_daemon_that_meets_damage_refuses_that_answer_and_mends_it(db, runs, serve):
    daemon = serve(runs, db=db)
    daemon.run_when(lambda run: run["id"] == "a-job1-z")
    route = "/api/v1/runs/a-job1-z/diffusivity?width=4&start=0"
    flip_in_value(db, "legs", "path")
    refused = daemon.http.get(route)
    assert refused.status_code == 503 and "damaged" in refused.text
    eventually(lambda: "store_damaged" in codes(daemon.get("/runs")))
    fresh = analyze(runs / "a", "--width", 4, "--start", 0)["runs"][0]["diffusivity"]["bins"]
    eventually(lambda: daemon.http.get(route).json().get("bins") == fresh)

    assert daemon.terminate() == 0
    flip_in_value(db, "launches", "record")
    code, _, err = command("should-stop", runs / "b", "--db", db)
    assert code == 2 and "damaged" in err
    serve(runs, db=db).terminate()
    assert command("should-stop", runs / "b", "--db", db)[0] == 1


def test_broken_pages_are_refused_with_advice(db, runs):
    data = bytearray(db.read_bytes())
    data[4096:8192] = bytes(4096)
    db.write_bytes(data)
    code, _, err = command("analyze", runs, "--db", db)
    assert code == 2 and "put a backup in its place" in err and db.read_bytes() == data


def test_lost_options_are_a_doubt_also_if_the_run_returns_under_another_id(tmp_path):
    db, runs = write_campaign(tmp_path), tmp_path / "runs"
    (runs / "a").rename(runs / "c")
    analyze(runs, "--db", db)
    flip_in_value(db, "runs", "record", share=0.62)
    for _ in range(2):
        found = {run["id"]: run["decision"]["codes"] for run in analyze(runs, "--db", db)["runs"]}
        assert "store_damaged" in found["c-job1-z"] and "store_damaged" not in found["b-abf-z"]


@pytest.mark.parametrize(("table", "column"), [("legs", "path"), ("tracks", "record")])
def test_nothing_is_decided_between_a_repair_and_the_rereading(db, runs, table, column):
    with watching(runs, db) as monitor:
        before = look(monitor).runs["a-job1-z"]
        flip_in_value(db, table, column)
        monitor.database.needs_check = True
        monitor.publish()
        assert not any(record.can_tell for record in monitor.board.decisions.values())
        after = monitor.catch_up().runs["a-job1-z"]
    assert (after.profile, after.decision) == (before.profile, before.decision)
