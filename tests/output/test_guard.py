"""No output is ever written over an input."""

import gzip
import shutil

import pytest

from rta_online.monitor.pipeline import Monitor
from tests.support.runs import command, refusal, simulate

pytestmark = pytest.mark.fast


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("guard")
    for seed, name in enumerate("ab"):
        simulate(folder / "runs" / name / "abf", 1, seed, lower=-6.0, upper=6.0)
    assert command("analyze", folder / "runs", "--db", folder / "runs.db")[0] == 0
    (folder / "rta.toml").write_text("symmetry = false\n")
    (folder / "own.csv").write_text("z,F\n-6,0\n6,0\n", encoding="utf-16")
    (folder / "system.psf").write_text("PSF\n\n       0 !NATOM\n")
    (folder / "packed").write_bytes(gzip.compress((folder / "runs/a/abf.count").read_bytes()))
    return folder


@pytest.fixture
def project(made, tmp_path, monkeypatch):
    shutil.copytree(made, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def unread(monkeypatch):
    monkeypatch.setattr(Monitor, "scan", lambda *_: pytest.fail("reading has begun"))


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_glob_after_csv_loses_no_trajectory(project, unread):
    before = contents(project)
    assert "would write over" in refusal("--csv", *sorted(project.glob("runs/*/abf.colvars.traj")))
    assert contents(project) == before


@pytest.mark.parametrize("disguise", ["none", "copy", "symlink_to", "hardlink_to"])
def test_no_input_is_replaced_under_any_name_even_outside_the_paths(project, unread, disguise):
    before = contents(project)
    victims = [path for path in before if path.parent.name != "b" and before[path]]
    assert len(victims) > 12
    for index, victim in enumerate(victims):
        for flag, suffix in (("--csv", "csv"), ("--plot", "png")):
            output = victim if disguise == "none" else project / f"out{index}.{suffix}"
            if disguise == "copy":
                shutil.copy(victim, output)
            elif disguise != "none":
                getattr(output, disguise)(victim)
            assert "would write over" in refusal("runs/b", flag, output), victim
            assert output.read_bytes() == before[victim]


@pytest.mark.parametrize("name", ["next.colvars.traj", "runs/a/next.pmf", "new.db", "new.db.lock"])
def test_an_input_that_is_not_there_yet_keeps_its_name(project, unread, name):
    (project / "link.csv").symlink_to(project / name)
    for output in (name, "link.csv"):
        assert "would write over" in refusal("runs", "--db", "new.db", "--csv", output)
    assert not (project / name).exists()


def test_the_figures_beside_the_first_are_guarded_too(project, unread):
    (project / "f[1]-b-abf-z.svg").symlink_to(project / "runs/a/abf.conf")
    assert "f[1]-b-abf-z.svg" in refusal("runs", "--plot", "f[1].svg")


@pytest.mark.parametrize(
    ("flag", "name"),
    [("--csv", "d.csv"), ("--csv", "runs/d.out"), ("--plot", "f.svg"), ("--plot", "f.pdf")],
)
def test_an_earlier_output_is_replaced(project, flag, name):
    written = []
    for width in (5, 6):
        assert command("analyze", "runs/a", "--width", width, flag, name)[0] == 0
        written.append((project / name).read_bytes())
    assert written[0] != written[1]


@pytest.mark.parametrize("placeholder", ["", "to be filled in\n"])
def test_a_file_without_data_is_replaced(project, placeholder):
    (project / "d.csv").write_text(placeholder)
    assert command("analyze", "runs/a", "--csv", "d.csv")[0] == 0
    assert (project / "d.csv").read_text().startswith("z,lower")


def test_a_hard_link_is_kept_whatever_it_holds(project, unread):
    (project / "job.conf").write_text("source common.conf\n")
    (project / "d.csv").hardlink_to(project / "job.conf")
    assert "would write over" in refusal("runs", "--csv", "d.csv")
