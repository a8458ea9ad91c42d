"""`analyze --db` gives what the daemon does, while that runs and afterwards."""

import lzma
import shutil
from pathlib import Path

import pytest

import rta_online as rta
from rta_online.store import schema
from rta_online.store.database import Database
from rta_online.store.records import Launch
from tests.support.campaign import LOOSE, screened, young
from tests.support.daemon import eventually
from tests.support.runs import analyze, codes, command, refusal


def test_it_has_the_daemons_options_and_groups_beside_it_after_it_and_after_a_purge(
    tmp_path, serve
):
    root = tmp_path / "scratch"
    for seed, place in enumerate(("water/1", "water/2", "urea/1")):
        screened(root / place, 2.5 + seed // 2, seed)
    young(tmp_path / "elsewhere")
    (root / "rta.toml").write_text('width = 6\n[groups.urea]\nruns = ["urea/*"]\nbounds = [-4, 4]')
    daemon = serve(root, "--config", root / "rta.toml", "--target", LOOSE, "--group-by", "w*")
    eventually(lambda: [run["state"] for run in daemon.runs()] == ["done"] * 3)
    daemon.http.patch("/api/v1/runs/urea-1-abf-z", json={"target": 0.01}).raise_for_status()
    daemon.http.put("/api/v1/groups/one", json={"runs": ["water-1-abf-z"]}).raise_for_status()
    rows = daemon.get("/comparison")["comparison"]
    profiles = {row["name"]: daemon.get(f"/groups/{row['name']}/diffusivity") for row in rows}
    assert {row["name"]: row["state"] for row in rows} == {
        "water": "done",
        "one": "done",
        "urea": "accumulating",
    }
    with rta.Client(daemon.url, daemon.token) as client:
        assert client.comparison() == rta.analyze(db=daemon.db).comparison

    def assert_the_same():
        found = analyze("--db", daemon.db)
        for row, expected in zip(found["comparison"], rows, strict=True):
            # Only a run that is there has a forecast.
            assert row | {"remaining_ns": 0, "remaining_hours": 0} == expected | {
                "remaining_ns": 0,
                "remaining_hours": 0,
            }
        assert {group["name"]: group["diffusivity"] for group in found["groups"]} == profiles
        part = analyze(root / "water/2", "--db", daemon.db)
        assert {row["name"] for row in part["comparison"]} == {"water", "one"} and len(
            part["runs"]
        ) == 2
        assert part["groups"][1]["diffusivity"] == profiles["water"]

    assert_the_same()
    assert analyze("--db", daemon.db, "--width", 5)["runs"][0]["diffusivity"]["width"] == 5
    assert "in use" in refusal(tmp_path / "elsewhere", "--db", daemon.db)
    assert "add --db" in command("export", root, "--output", tmp_path / "files.rta")[2]
    command("export", root / "urea", "--db", daemon.db, "--output", tmp_path / "urea.rta")
    (urea,) = analyze(tmp_path / "urea.rta")["groups"]
    assert (urea["state"], urea["diffusivity"]) == ("accumulating", profiles["urea"])

    shutil.rmtree(root)
    daemon.run_when(lambda run: run["id"] == "water-2-abf-z" and run["purged_files"])
    assert daemon.get("/groups/water")["state"] == "done"
    daemon.terminate()
    content = daemon.db.read_bytes()
    analyze("--db", daemon.db)
    assert daemon.db.read_bytes() == content
    assert_the_same()
    assert "stored_options_unused" in codes(analyze(tmp_path / "elsewhere", "--db", daemon.db))


def test_the_options_of_a_one_off_are_taken_again_only_if_it_covered_every_run(tmp_path):
    young(tmp_path / "a"), young(tmp_path / "b", 1)
    db = tmp_path / "x.db"
    analyze(tmp_path / "a", "--db", db, "--timestep", 4)
    assert [run["timestep_fs"] for run in analyze("--db", db)["runs"]] == [4]
    assert [run["timestep_fs"] for run in analyze(tmp_path / "a", "--db", db)["runs"]] == [50]
    analyze(tmp_path / "b", "--db", db, "--timestep", 2)
    found = analyze("--db", db)
    assert [run["timestep_fs"] for run in found["runs"]] == [50, 50]
    assert "stored_options_unused" in codes(found)


@pytest.mark.fast
def test_a_database_of_an_earlier_daemon_is_read_and_left_as_it_is(tmp_path):
    packed = Path(__file__).parents[1] / "store/released/0002-0.2.0.db.xz"
    (db := tmp_path / "x.db").write_bytes(content := lzma.decompress(packed.read_bytes()))
    assert analyze("--db", db)["groups"][0]["diffusivity"]["width"] == 5
    assert db.read_bytes() == content and list(tmp_path.iterdir()) == [db]
    # Such a daemon stored the path of its config file, and not its contents.
    (tmp_path / "rta.toml").write_text("tolerance = 0.7")
    with Database(db) as database:
        launch = Launch(["/srv/rta-online-sample"], str(tmp_path / "rta.toml"), {"target": 0.25})
        database.put_record(schema.launches, "serve", launch)
    options = analyze("--db", db)["runs"][0]["options"]
    assert (options["target"], options["tolerance"]) == (0.25, 0.7)


@pytest.mark.fast
def test_without_a_path_it_needs_a_database_and_makes_none(tmp_path):
    assert "no path was given" in refusal()
    assert "there is no database" in refusal("--db", tmp_path / "x.db")
    (tmp_path / "notes.db").write_text("text " * 100)
    assert "notes.db" in refusal("--db", tmp_path / "notes.db")
    assert [path.name for path in tmp_path.iterdir()] == ["notes.db"]
