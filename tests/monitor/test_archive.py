"""An archive gives the numbers of its files, anywhere, and without them."""

import hashlib
import json
import shutil
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest

from rta_online.locations import note_served
from rta_online.output.report import folder as report_folder
from rta_online.store.archive import FORMAT_VERSION
from tests.support.campaign import LOOSE, screened, solute, young
from tests.support.runs import analyze, command, refusal, run_on, simulate, sql

RELEASED = Path(__file__).parents[1] / "store/released/archives"
_looked_at = []
sys.addaudithook(
    lambda event, arguments: (
        _looked_at
        and event in ("open", "os.scandir", "os.listdir", "sqlite3.connect")
        and _looked_at.append(str(arguments[0]))
    )
)


def export(*arguments, output):
    code, _, err = command("export", *arguments, "--output", output)
    assert code == 0, err
    return output


def manifest_of(archive):
    with zipfile.ZipFile(archive) as opened:
        return json.loads(opened.read("manifest.json"))


def repacked(archive, target, **members):
    """With some members replaced, or left out for None."""
    with zipfile.ZipFile(archive) as old, zipfile.ZipFile(target, "w") as new:
        for name in old.namelist():
            if (content := members.get(name.partition(".")[0], old.read(name))) is not None:
                new.writestr(name, content)
    return target


def report_of(folder):
    texts = {str(p.relative_to(folder)): p.read_text() for p in folder.rglob("*") if p.is_file()}
    return {n: [x for x in text.split("\n") if "written_at" not in x] for n, text in texts.items()}


def write_campaign(folder):
    """Windows, one of them restarted and one a false start; grids alone; and a table."""
    for number, lower in enumerate((-12.0, -6.0, 0.0), start=1):
        span = {"lower": lower, "upper": lower + 12, "bin_width": 0.25, "stride": 10}
        if number == 2:
            simulate(folder / "skin/w2/abf", 1, 9, solute(2), **span)
        job = simulate(folder / f"skin/w{number}/abf", 8, number, solute(2), **span)
    run_on(type(job)(folder / "skin/w3/abf2", job.walkers), 4)
    young(folder / "grids")
    (folder / "grids/abf.colvars.traj").unlink()
    young(folder / "popc", 5)
    (folder / "D.dat").write_text("z (nm)  D (1e-5 cm²/s)\n-1 5\n1 5\n")
    (folder / "rta.toml").write_text(
        'target = "30%"\n[runs."popc"]\ndiffusivity_file = "D.dat"\nstart = 0.5\n'
        '[groups.skin]\nruns = ["~/scratch/skin/w*"]\nbounds = [-6, 6]\n'
    )


def test_a_deleted_campaign_gives_identical_numbers_under_another_home(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "alice"))
    monkeypatch.setattr(report_folder, "draw_single", lambda *_: None)
    monkeypatch.setattr(report_folder.comparing, "comparison_figures", lambda *_: {})
    write_campaign(scratch := tmp_path / "alice/scratch")
    stored = (scratch, "--config", scratch / "rta.toml", "--tolerance", 0.6)
    choices = [(), ("--width", 5), ("--start", 3, "--diagnostics", 0)]
    expected = [analyze(*stored, *flags) for flags in choices]
    analyze(*stored, "--report", tmp_path / "before")
    archive = export(*stored, output=tmp_path / "skin.rta")
    listed = {entry["path"]: entry["sha256"] for entry in manifest_of(archive)["sources"]}
    assert all(hashlib.sha256(Path(p).read_bytes()).hexdigest() == listed[p] for p in listed)
    assert {"abf2.colvars.traj", "abf.hist.grad", "abf.conf", "D.dat"} <= {
        Path(p).name for p in listed
    }

    # Whatever lies at the old paths now is not looked at.
    shutil.rmtree(scratch)
    young(scratch / "skin/w1", 7)
    (scratch / "D.dat").write_text("-10 9\n10 9\n")
    (home := tmp_path / "bob").mkdir()
    monkeypatch.setenv("HOME", str(home))
    moved = archive.rename(home / "other name.rta")
    before = moved.read_bytes(), moved.stat().st_mtime_ns
    _looked_at.append("")
    try:
        found = [analyze(moved, *flags) for flags in choices]
        assert str(moved) in _looked_at and not [p for p in _looked_at if "alice" in p]
    finally:
        _looked_at.clear()
    assert found == expected
    assert found[0]["groups"][0]["permeability"]["publishable"] and len(found[0]["runs"]) == 6
    assert found[0]["groups"][0]["diffusivity"] != found[1]["groups"][0]["diffusivity"]
    analyze(moved, "--report", tmp_path / "after")
    assert report_of(tmp_path / "after") == report_of(tmp_path / "before")
    assert (moved.read_bytes(), moved.stat().st_mtime_ns) == before
    assert list(home.iterdir()) == [moved]


@pytest.mark.parametrize("timestep_fs", [2, 50])
def test_it_is_under_a_hundredth_of_a_trajectory_written_at_every_step(tmp_path, timestep_fs):
    """The longer the step, the more often z changes its cell."""
    ns = timestep_fs  # a million steps
    simulate(tmp_path / "a/abf", ns, flush_ns=ns / 10, timestep_fs=timestep_fs, stride=1)
    archive = export(tmp_path / "a", output=tmp_path / "a.rta")
    share = archive.stat().st_size / (tmp_path / "a/abf.colvars.traj").stat().st_size
    print(f"{share:.2%}")
    assert share < 0.01


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    folder = tmp_path_factory.mktemp("archive")
    young(folder / "a")
    return export(folder / "a", "--combine", "--symmetrise", output=folder / "a.rta")


@pytest.mark.fast
def test_no_flipped_bit_or_cut_changes_a_number_in_silence(archive, tmp_path):
    sound, expected, copy = archive.read_bytes(), analyze(archive), tmp_path / "copy.rta"
    assert expected["combined"]["diffusivity"]["symmetrised"]
    rng, refused = np.random.default_rng(0), 0
    ends = [*rng.integers(0, 60, 15), *rng.integers(len(sound) - 140, len(sound), 25)]
    for place in (*ends, *rng.integers(0, len(sound), 30)):
        flipped = bytes([sound[place] ^ 1 << rng.integers(8)])
        for content in (sound[:place] + flipped + sound[place + 1 :], sound[:place]):
            copy.write_bytes(content)
            code, out, err = command("analyze", copy, "--json")
            if code:
                assert str(copy) in err and "archive" in err and "Traceback" not in err
            else:
                assert json.loads(out) == expected
            refused += code != 0
    assert refused > 100


@pytest.mark.fast
def test_a_foreign_altered_or_newer_file_gets_a_clear_error(archive, tmp_path):
    manifest, odd = manifest_of(archive), tmp_path / "odd.rta"
    with zipfile.ZipFile(archive) as opened:
        database = Path(opened.extract("runs.db", tmp_path))
    sql(database, "UPDATE legs SET stride = 20")
    sql(tmp_path / "other.db", "CREATE TABLE t (x)")
    for members, cause in (
        ({"manifest": None, "runs": None}, "not an archive of rta-online"),
        ({"manifest": "[]"}, "not an archive of rta-online"),
        ({"manifest": json.dumps(manifest | {"format_version": FORMAT_VERSION + 1})}, "newer"),
        ({"manifest": json.dumps(manifest | {"launch": 3})}, "altered"),
        ({"runs": None}, "no database"),
        ({"runs": b""}, "damaged"),
        ({"runs": b"text" * 500}, "damaged"),
        ({"runs": database.read_bytes()}, "checksums"),
        ({"runs": (tmp_path / "other.db").read_bytes()}, "some other program"),
    ):
        message = refusal(repacked(archive, odd, **members))
        assert cause in message and str(odd) in message, members.keys()
    odd.write_text("# step z\n0 1\n")
    assert "not an archive of rta-online" in refusal(odd)
    assert "cannot read" in refusal(tmp_path / "none.rta")
    assert "by itself" in refusal(archive, archive.parent)
    assert "without a database" in refusal(archive, "--db", tmp_path / "x.db")
    assert "would write over" in refusal(archive.parent / "a", "--csv", archive)


def test_it_replaces_only_an_archive_whose_data_it_holds(tmp_path, tmp_path_factory):
    job, output = young(tmp_path / "a"), tmp_path / "out.rta"
    young(tmp_path / "b", 1)
    export(tmp_path / "a", output=output)
    run_on(job, 3)
    kept = export(tmp_path / "a", output=output).read_bytes()
    for target in (output, tmp_path / "a/abf.conf", tmp_path / "a/new.colvars.traj"):
        code, _, err = command("export", tmp_path / "b", "--output", target)
        assert code == 2 and "would write over" in err
    away = tmp_path_factory.mktemp("away")
    for pattern in ("*.hist.*", "*.in"):
        held = {path: path.rename(away / path.name) for path in (tmp_path / "a").glob(pattern)}
        assert "would write over" in command("export", tmp_path / "a", "--output", output)[2]
        for path, moved in held.items():
            moved.rename(path)
    assert output.read_bytes() == kept and analyze(output)["runs"][0]["time_ns"] == 5
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a", "b", "out.rta"]


def test_export_names_the_database_of_a_daemon_that_has_kept_these_runs(tmp_path):
    young(folder := tmp_path / "a")
    db, output = tmp_path / "served.db", tmp_path / "out.rta"
    analyze(folder, "--db", db)
    note_served(db, [folder])
    code, _, err = command("export", folder, "--output", output)
    assert code == 0 and "only the files are read" in err and f"--db {db}" in err
    shutil.rmtree(folder)
    code, _, err = command("export", folder, "--output", output)
    assert code == 2 and "does not exist" in err and f"--db {db}" in err
    assert command("export", folder, "--output", output, "--db", db)[::2] == (0, "")


def test_a_purged_run_is_exported_from_a_database_without_its_neighbours(tmp_path):
    screened(tmp_path / "a"), young(tmp_path / "secret", 1)
    db, flags = tmp_path / "x.db", ("--target", LOOSE)
    (expected,) = analyze(tmp_path / "a", "--db", db, *flags)["runs"]
    analyze(tmp_path / "secret", "--db", db)
    shutil.rmtree(tmp_path / "a")
    archive = export(tmp_path / "a", "--db", db, *flags, output=tmp_path / "a.rta")
    (found,) = analyze(archive)["runs"]
    assert found["state"] == "done" and found["permeability"] == expected["permeability"]
    assert [entry["sha256"] for entry in manifest_of(archive)["sources"]] == [None]
    with zipfile.ZipFile(archive) as opened:
        assert not any(b"secret" in opened.read(name) for name in opened.namelist())


def test_a_part_of_a_database_keeps_its_options_its_names_and_the_groups_that_it_answers_to(
    tmp_path,
):
    root, db = tmp_path / "s", tmp_path / "x.db"
    for seed, place in enumerate(("popc/eth/1", "popc/eth/2", "dppc/eth/1", "dppc/urea/1")):
        screened(root / place, seed=seed)
    (tmp_path / "rta.toml").write_text(
        '[groups.tight]\nruns = ["popc/eth/2", "dppc/urea"]\ntarget = 0.01'
    )
    flags = ("--group-by", "*/*", "--target", LOOSE, "--config", tmp_path / "rta.toml")
    before = {row["name"]: row for row in analyze(root, "--db", db, *flags)["comparison"]}
    shutil.rmtree(root)
    found = analyze(export(root / "popc/eth/1", "--db", db, output=tmp_path / "part.rta"))
    states = {row["name"]: row["state"] for row in found["comparison"]}
    assert states == {name: before[name]["state"] for name in ("popc-eth", "tight", "urea")}
    assert [run["state"] for run in found["runs"]] == ["accumulating", "done", "accumulating"]
    assert len(analyze("--db", db)["groups"]) == 4

    (tmp_path / "new.toml").write_text("target = 0.02")
    assert (
        analyze(tmp_path / "part.rta", "--config", tmp_path / "new.toml")["runs"][1]["state"]
        != "done"
    )


@pytest.mark.fast
@pytest.mark.parametrize("path", sorted(RELEASED.glob("*.rta")), ids=lambda path: path.name)
def test_an_archive_of_any_release_opens_whole(path):
    """Each was written by `python -m tests.monitor.test_archive` at its release."""
    found = analyze(path)
    runs, (group,) = {run["id"]: run for run in found["runs"]}, found["groups"]
    assert group["runs"] == ["skin-w1-abf-z", "skin-w2-abf-z-2", "skin-w3-abf-z"]
    assert [runs[i]["frames"] for i in group["runs"]] == [16_001, 16_001, 24_001]
    assert runs["skin-w2-abf-z"]["standing"] == "replaced" and runs["grids-abf-z"]["pmf"]
    assert runs["popc-abf-z"]["diffusivity"]["others"][0]["value"] == pytest.approx([0.5, 0.5])
    assert (group["options"]["target"], group["options"]["tolerance"]) == (0.3, 0.6)
    assert group["permeability"]["P_corrected"] == pytest.approx(solute(2).permeability(-6, 6), 0.3)


def test_the_current_format_has_a_sample():
    assert list(RELEASED.glob(f"{FORMAT_VERSION}-*.rta"))


if __name__ == "__main__":
    import os

    from rta_online import __version__

    os.environ["HOME"] = home = "/srv/rta-online-sample"
    sample = RELEASED / f"{FORMAT_VERSION}-{__version__}.rta"
    assert not sample.exists() and not Path(home).exists()
    try:
        write_campaign(scratch := Path(home, "scratch"))
        export(scratch, "--config", scratch / "rta.toml", "--tolerance", 0.6, output=sample)
    finally:
        shutil.rmtree(home)
