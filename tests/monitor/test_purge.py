"""A purge changes neither the state of what is finished, nor what may be published."""

import io
import os
import shutil

import pytest

from rta_online.simulator.files import Job
from rta_service.cli.main import main
from tests.support.campaign import SMALL, screened, solute, young
from tests.support.kits.folders import abf_run
from tests.support.runs import analyze, command, simulate, wander, write_trajectory

# Each replica alone would miss it.
TARGET = 0.08
ORDERS = [
    ("*.traj*", "*"),
    ("*.conf", "*.in", "*.state", "*.dat", "*.traj*"),
    ("*.grad*", "*.count*", "*.pmf*", "*"),
]


def outcome(found):
    """By name: the state, the members, and each number with whether it may be published."""
    parts = ("diffusivity", "pmf", "permeability")
    return {
        item.get("id") or item["name"]: (item["state"], item.get("runs"), *map(item.get, parts))
        for item in (*found["runs"], *found.get("groups", ()))
    }


def purge(folder, pattern):
    for path in folder.rglob(pattern):
        if path.is_file():
            path.unlink()


@pytest.fixture(scope="module")
def replicas(tmp_path_factory):
    """Three replicas, a job of equilibration without ABF, and a table."""
    folder = tmp_path_factory.mktemp("replicas")
    for seed in range(3):
        simulate(folder / f"water/rep{seed}/abf", 32, seed, solute(2.5), flush_ns=2, **SMALL)
    settling = write_trajectory(
        folder / "water/rep0/eq.colvars.traj", range(0, 5000, 10), wander(0, 500)
    )
    os.utime(settling, (1e9, 1e9))
    (folder / "D.dat").write_text("z (Å)  D (Å²/ps)\n-8 0.5\n8 0.5\n")
    return folder


@pytest.mark.parametrize("order", ORDERS, ids=lambda order: order[0])
def test_a_finished_group_and_its_members_stay_as_they_were(replicas, tmp_path, order):
    scratch = shutil.copytree(replicas, tmp_path / "scratch")
    flags = ("--group-by", "*", "--target", TARGET, "--diffusivity-file", scratch / "D.dat")
    before = analyze(scratch, "--db", tmp_path / "x.db", *flags)
    (group,) = before["groups"]
    assert group["state"] == "done" and group["permeability"]["publishable"]
    members = [run for run in before["runs"] if run["id"] in group["runs"]]
    assert [run["state"] for run in members] == ["done"] * 3
    assert max(b["D_high"] / b["D"] for b in members[0]["diffusivity"]["bins"]) > 1 + TARGET
    for pattern in order:
        purge(scratch, pattern)
        after = analyze("--db", tmp_path / "x.db")
        assert outcome(after) == outcome(before), pattern
    # It speaks for no job any more, and says what to do with it.
    (group,) = after["groups"]
    assert not group["decision"]["stop"] and "export" in group["decision"]["reasons"][0]
    assert after["comparison"][0]["rank"] == 1


def test_an_unfinished_group_is_not_made_done(tmp_path):
    screened(tmp_path / "a/rep1"), young(tmp_path / "a/rep2", 1, solute(2.5))
    flags = (tmp_path / "a", "--db", tmp_path / "x.db", "--group-by", "a", "--target", 0.01)
    before = outcome(analyze(*flags))
    shutil.rmtree(tmp_path / "a")
    assert outcome(analyze(*flags)) == before and before["a"][0] != "done"


@pytest.mark.parametrize("fault", ["another method", "a contradicted history"])
def test_what_was_withheld_stays_withheld(tmp_path, fault):
    folder = tmp_path / "a"
    if fault == "another method":
        abf_run(folder, edit=("abf {", "metadynamics {"))
    else:
        screened(folder)
        other = screened(tmp_path / "other", seed=1).prefix.parent
        for part in ("grad", "pmf"):
            shutil.copy(other / f"abf.{part}", folder)
    flags = (folder, "--db", tmp_path / "x.db")
    analyze(*flags)
    (before,) = analyze(*flags)["runs"]
    assert not before["diffusivity"]["publishable"]
    for pattern in ("*.in", "*.conf", "*"):
        purge(folder, pattern)
        (after,) = analyze(*flags)["runs"]
        assert (after["state"], after["diffusivity"]) == (before["state"], before["diffusivity"])


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_forget_asks_a_person_before_it_deletes_a_last_copy_and_tells_a_script(
    tmp_path, monkeypatch
):
    for seed, name in enumerate("abc"):
        job = young(tmp_path / name, seed)
    Job(tmp_path / "c/abf2", job.walkers).run(1)
    db = tmp_path / "x.db"
    analyze(tmp_path, "--db", db)
    shutil.rmtree(tmp_path / "a")
    (tmp_path / "c/abf.colvars.traj").unlink()

    def at_a_terminal(run_id, reply, *flags):
        with monkeypatch.context() as patch:
            patch.setattr("sys.stdin", Terminal(reply))
            patch.setattr("sys.stderr", screen := Terminal())
            return main(["forget", run_id, "--db", str(db), *flags]), screen.getvalue()

    code, asked = at_a_terminal("a-abf-z", "\n")
    assert code == 2 and "last copy" in asked
    export = asked.split("`")[1].replace("FILE", str(tmp_path / "a")).split()[1:]
    assert command(*export)[0] == 0 and analyze(tmp_path / "a.rta")["runs"][0]["id"] == "a-abf-z"
    assert at_a_terminal("a-abf-z", "y\n")[0] == 0
    assert at_a_terminal("b-abf-z", "") == (0, "")
    code, said, _ = command("forget", "c-abf-z", "--db", db)
    assert code == 0 and "last copy" in said and "export" in said
