"""A screen of solutes: its groups, and its one ranked table in every form."""

import csv
import math

import pytest

import rta_online as rta
from rta_online.config import load_config
from rta_online.monitor.pipeline import Monitor
from rta_online.output.report import comparison as comparing
from rta_online.output.report import folder as report_folder
from rta_online.runs.folder_groups import folder_groups
from rta_online.runs.roster import Roster
from rta_online.store.database import Database
from tests.support.campaign import LOOSE, SMALL, answer, begin_empty, screened, solute, young
from tests.support.runs import analyze, command, look, simulate

LONG_NAME = "N-(2-hydroxyethyl)-4-[(2,4-dinitrophenyl)amino]benzenesulfonamide in POPC at 310 K"
NAMES = ["water", "α-pinene", "β-pinene", "=cmd()", "$x^2$ <b>", "_x", LONG_NAME, "urea", "6-MHO"]
BARRIERS = {name: 1.5 + 0.75 * (4 * number % 9) for number, name in enumerate(NAMES)}


@pytest.fixture(scope="module")
def screen(tmp_path_factory):
    folder = tmp_path_factory.mktemp("campaign") / "screen"
    for replica in range(3):
        for number, (name, barrier) in enumerate(BARRIERS.items()):
            prefix, seed = folder / name / f"rep{replica}/abf", 3 * number + replica
            simulate(prefix, 12, seed, solute(barrier), **SMALL)
        young(folder / "glycerol" / f"rep{replica}", 100 + replica)
    return folder


@pytest.fixture(scope="module")
def found(screen):
    return rta.analyze(screen, group_by="*", target=LOOSE, bounds=(-4, 4))


def test_the_ranking_is_the_true_one_and_a_withheld_p_has_no_rank(found):
    *ranked, last = found.comparison
    assert [row.name for row in ranked] == sorted(NAMES, key=BARRIERS.get)
    assert [row.rank for row in ranked] == list(range(1, 10))
    held = 0
    for row in ranked:
        P = found[row.name].permeability
        assert len(found[row.name].runs) == 3 and row.P_recommended == P.P_recommended
        assert 10**row.log10_P == pytest.approx(P.P_recommended)
        assert row.barrier_kcal_per_mol == pytest.approx(BARRIERS[row.name], abs=0.35)
        truth = math.log10(solute(BARRIERS[row.name]).permeability(*P.bounds))
        held += row.log10_P_low < truth < row.log10_P_high
    assert held >= 7  # at 95% each, fewer would happen once in a hundred screens
    assert (last.name, last.rank, last.publishable) == ("glycerol", None, False)
    assert "not_converged" in found.comparison.to_frame().withheld.iloc[-1]
    assert "<b>" not in found._repr_html_().replace("<p><b>", "")


def test_one_command_gives_a_short_table_and_a_report(screen, found, tmp_path, monkeypatch):
    """The systems' own figures are tested elsewhere, and would take half a minute."""
    monkeypatch.setattr(report_folder, "draw_single", lambda *_: None)
    flags = ("--group-by", "*", "--target", LOOSE, "--bounds", -4, 4, "--report", tmp_path)
    code, out, _ = command("analyze", screen, *flags)
    lines = out.splitlines()
    assert code == 0 and len(lines) < 60 and out == f"{found}\n"
    for row, line in zip(found.comparison, lines[1:], strict=False):
        assert row.name in line and (
            f"{row.log10_P:z.2f} (" in line if row.rank else "withheld" in line
        )
    assert out.count("[estimators_differ]") == 1 and "[not_converged], for glycerol" in out
    with (tmp_path / "comparison.csv").open() as stream:
        rows = list(csv.DictReader(stream))
    assert [row["name"].lstrip("'") for row in rows] == [row.name for row in found.comparison]
    assert "'=cmd()" in [row["name"] for row in rows] and rows[-1]["rank"] == ""
    assert {path.name for path in tmp_path.iterdir() if path.is_dir()} >= {*NAMES[:5], LONG_NAME}
    assert len(list(tmp_path.glob("comparison_*.p*"))) == 6

    # A later report of one system leaves no table that would pass for its own.
    found = rta.analyze(screen / "water", combine=True, report=tmp_path)
    assert [row.name for row in found.comparison] == ["combined"]
    assert not list(tmp_path.glob("comparison*"))


def test_the_figures_show_what_may_be_published_and_names_stay_text(found):
    forest, *overlays = comparing.comparison_figures(found.comparison, list(found)).values()
    points = [line.get_xydata()[0] for line in forest.axes[0].lines if line.get_marker() == "s"]
    assert [x for x, _ in points] == [row.log10_P for row in found.comparison[:-1]]
    for figure in (forest, *overlays):
        labels = (
            figure.legends[0].get_texts() if figure.legends else figure.axes[0].get_yticklabels()
        )
        texts = [label.get_text() for label in labels]
        assert len(set(texts)) == 9 + (figure is forest) and max(map(len, texts)) < 50
        assert not any(label.get_parse_math() for label in labels if "$" in label.get_text())


def test_details_come_on_request(tmp_path):
    young(tmp_path / "a"), young(tmp_path / "b", 1)
    (tmp_path / "b/abf.conf").unlink(), (tmp_path / "b/abf.colvars.state").unlink()
    short, long = (command("analyze", tmp_path, *flags)[1] for flags in ((), ("--details",)))
    assert "τ (ps)" in long and "τ (ps)" not in short
    assert "--combine" in short and "Cannot tell [no_timestep], for b-abf-z" in short


@pytest.mark.fast
@pytest.mark.parametrize(
    ("pattern", "expected"),
    [
        ("*", {"popc": 3, "skin": 1}),
        ("*/", {"popc": 3, "skin": 1}),
        ("*/*", {"popc-water": 2, "urea": 1, "skin-water": 1}),
        ("popc/*", {"water": 2, "urea": 1}),
        ("screen/popc/*", {"water": 2, "urea": 1}),
        ("data/screen/popc/*", {"water": 2, "urea": 1}),
        ("./data/screen/p*", {"popc": 3}),
        ("~/link/popc/*", {"water": 2, "urea": 1}),
        ("**/water", {"popc-water": 2, "skin-water": 1}),
        ("screen", {"screen": 5}),
        ("water", {}),
    ],
)
def test_a_glob_matches_folders_as_a_shell_does(tmp_path, monkeypatch, pattern, expected):
    root = tmp_path / "data/screen"
    places = ["popc/water/1", "popc/water/2", "popc/urea/1", "skin/water", "."]
    for place in places:
        (root / place).mkdir(parents=True, exist_ok=True)
    (tmp_path / "link").symlink_to(root)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    config = load_config([root], None, {}, {"group_by": [pattern]})
    files = {f"run{n}": [str(root / place / "a.colvars.traj")] for n, place in enumerate(places)}
    found = folder_groups(config, files, Roster())
    assert {name: len(runs) for name, runs in found.candidates.items()} == expected
    assert [notice.code for notice in found.notices] == ([] if expected else ["glob_unmatched"])


def test_a_folder_that_appears_later_is_a_group_and_its_members_answer_to_it(tmp_path):
    screened(tmp_path / "a/rep1")
    (tmp_path / "rta.toml").write_text(f'group_by = "*"\ntarget = {LOOSE}')
    config = load_config([tmp_path], tmp_path / "rta.toml", {}, {})
    with Database(tmp_path / "x.db", durable=False) as db, Monitor(config, db, True) as monitor:
        assert answer(monitor, "a") == "stop"
        (tmp_path / "b").mkdir()
        begin_empty(tmp_path / "b/rep1"), begin_empty(tmp_path / "a/rep2")
        assert answer(monitor, "a") == answer(monitor, "b") == "cannot tell"
        young(tmp_path / "b/rep1", 1)
        assert look(monitor).groups["b"].group.runs == ["b-rep1-abf-z"]
    # The same holds for a job script that has only the config file.
    flags = ("--db", tmp_path / "own.db", "--config", tmp_path / "rta.toml")
    assert command("should-stop", tmp_path / "a/rep1", *flags)[0] == 2
    assert [row["name"] for row in analyze(tmp_path, "--group-by", "b")["comparison"]] == [
        "a-rep1-abf-z",
        "b",
    ]
