"""`analyze --report`."""

import json
import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from matplotlib.figure import Figure
from matplotlib.text import Text
from PIL import Image

import rta_online as rta
from rta_online.messages.coding import WORDINGS
from rta_online.output.figures import panels
from rta_online.output.report import folder as report_folder
from rta_online.output.report.caveats import CAVEATS
from rta_online.output.report.latex import to_latex
from rta_online.output.report.methods import methods
from rta_online.output.report.references import ARTICLES
from rta_online.output.report.texts import texts
from rta_online.output.status import status
from tests.support.kits.at300 import walk
from tests.support.kits.folders import abf_run
from tests.support.runs import (
    command,
    keep_only_the_pmf,
    refusal,
    simulate,
    wander,
    write_trajectory,
)

ROOT = Path(__file__).parents[2]
COLVAR = r"=1+$\x{<b>%"


@pytest.fixture(scope="module")
def windows(tmp_path_factory):
    """The report of seven windows with awkward names, and the words on each of its figures."""
    top, lettering = tmp_path_factory.mktemp("windows"), []
    for n in range(7):
        span = {"lower": 6.0 * n - 24, "upper": 6.0 * n - 12}
        simulate(top / f"runs/w{n} 50%_&$\\x/abf", 8, n, flush_ns=0.5, **span)
    save = report_folder.figure_bytes

    def note_and_save(figure, kind):
        lettering.extend(text.get_text() for text in figure.findobj(Text))
        return save(figure, kind)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(report_folder, "figure_bytes", note_and_save)
        options = {"bounds": (-15, 15), "width": 5, "tolerance": 0.6}
        found = rta.analyze(top / "runs", combine=True, report=top / "report", **options)
    return found.combined, top / "report", " ".join(lettering)


@pytest.fixture
def undrawn(monkeypatch):
    """For tests of the other files, since saving the figures takes most of the time."""
    monkeypatch.setattr(report_folder, "figure_bytes", lambda *_: b"%PDF-")


def table(path):
    return pd.read_csv(path)


def test_the_tables_hold_the_results_with_units(windows):
    group, report, _ = windows
    D, F = table(report / "diffusivity.csv"), table(report / "free_energy.csv")
    for name in ("D", "D_low", "D_corrected_high"):
        np.testing.assert_allclose(D[f"{name}_angstrom2_per_ps"], group.diffusivity.column(name))
    np.testing.assert_allclose(F.F_production_kcal_per_mol, group.pmf.F_production)
    top = F.F_production_kcal_per_mol[F.z_angstrom.abs().idxmin()]
    assert top == pytest.approx(2.5, abs=0.5)
    P = table(report / "permeability.csv").set_index("quantity")
    assert P.P_low_cm_per_s["P_corrected"] == pytest.approx(group.permeability.P_corrected_low)
    assert table(report / "runs.csv").lower_angstrom.tolist() == list(range(-24, 13, 6))


def test_each_figure_stands_alone_without_ids_or_codes(windows):
    group, report, lettering = windows
    for name in ("diffusivity", "free_energy", "resistance", "scale", "convergence"):
        with Image.open(report / f"{name}.png") as image:
            assert image.width == 990
        assert b"/FontFile2" in (report / f"{name}.pdf").read_bytes()
    assert "D (Å²/ps)" in lettering and "run 7" in lettering
    names = [group.name, *group.runs, *(warning.code for warning in group.warnings)]
    assert not [name for name in names if name in lettering]


def test_the_paragraph_states_the_real_settings_and_cites_what_is_listed(windows):
    group, report, _ = windows
    text, latex, bib = (
        (report / name).read_text() for name in ("methods.txt", "methods.tex", "references.bib")
    )
    for phrase in (
        "7 trajectories",
        "at 310 K with a timestep of 50 fs",
        "z = -24 to 24 Å, in 7 windows of 12 Å",
        "every 0.4 ps",
        "tolerance of 0.6 kT",
        "L = 5 Å",
        "over z = -15 to 15 Å",
        f"P = {group.permeability.P:.2f} cm/s",
        "not been peer reviewed",
    ):
        assert phrase in text
    cited = {key for keys in re.findall(r"\\cite\{(.*?)\}", latex) for key in keys.split(",")}
    assert cited == set(re.findall(r"@article\{(\w+)", bib)) and "Thomas2026" in cited
    body = latex.split("\n", 1)[1]
    assert latex.isascii() and bib.isascii() and not re.search(r"(?<!\\)[%&#]", body)
    assert body.count("$") % 2 == 0 and body.count("{") == body.count("}")


def test_provenance_names_each_file_and_the_source_of_each_setting(windows):
    record = json.loads((windows[1] / "provenance.json").read_text())
    assert (record["version"], record["options"]["width"]) == (rta.__version__, 5)
    assert len(record["runs"]) == 7
    for run in record["runs"]:
        assert Path(run["files"][0]).is_file() and Path(run["grids"] + ".count").is_file()
        assert Path(run["facts"]["temperature_k"]["source"]).name == "abf.conf"


def test_provisional_numbers_are_marked_everywhere_and_names_stay_text(tmp_path, monkeypatch):
    path = tmp_path / "run/a.colvars.traj"
    write_trajectory(path, np.arange(5000), wander(0, 5000), names=(COLVAR,))
    figures = []
    monkeypatch.setattr(report_folder, "figure_bytes", lambda f, _: figures.append(f) or b"")
    assert command("analyze", path, "--timestep", 2, "--report", tmp_path / "r")[0] == 0
    assert figures and all(
        "Provisional" in [t.get_text() for t in f.axes[0].texts] for f in figures
    )
    assert set(table(tmp_path / "r/diffusivity.csv").status) == {"provisional"}
    assert table(tmp_path / "r/runs.csv").colvar[0] == f"'{COLVAR}"
    text = (tmp_path / "r/methods.txt").read_text()
    assert "latest half" in text and "All of these values are provisional." in text
    # Nothing shows that this was ABF, and there is neither F nor P.
    assert not re.search("biasing force|free energy F|permeability follows", text.split("[1] F")[0])
    assert not (tmp_path / "r/permeability.csv").exists()


def test_the_paragraph_follows_the_options(settled, tmp_path):
    (tmp_path / "F.dat").write_text("-9 0\n-4.5 0\n-1 1.9\n1 1.9\n4.5 0\n9 0\n")
    plain = methods(rta.analyze(settled).runs[0])
    options = {"start": 10, "symmetry": False, "symmetrise": True, "pmf_file": tmp_path / "F.dat"}
    chosen = methods(rta.analyze(settled, **options).runs[0])
    for phrase in ("before 10 ns were discarded, which left 20 ns", "by hand", "mirror", "table"):
        assert phrase in chosen and phrase not in plain
    for phrase in ("detected automatically", "symmetry"):
        assert phrase in plain and phrase not in chosen


def test_a_pmf_without_a_history_is_not_passed_off_as_the_production_part(tmp_path):
    simulate(tmp_path / "abf", 4, flush_ns=4, history=False, lower=-6.0, upper=6.0)
    keep_only_the_pmf(tmp_path)
    run = rta.analyze(tmp_path, start=2).runs[0]
    assert "mean force of all samples" in methods(run) and "could not be tested" in methods(run)
    panels.free_energy(run, axes := Figure().add_subplot())
    assert axes.lines[0].get_label() == "all samples"


def test_a_histogram_that_is_not_flat_is_not_called_converged(tmp_path):
    z = walk(80_000, -12, 12)
    abf_run(tmp_path, np.where(z > 0, np.abs(z) ** 3 / 144, z))
    run = rta.analyze(tmp_path, start=10).runs[0]
    assert run.convergence.converged and not run.convergence.flatness.passed
    assert (status(run), status(run, run.pmf)) == ("not converged", "converged")
    assert "had not converged. D and P are not reported" in methods(run)


def test_a_wild_untrusted_value_does_not_flatten_the_figure(settled):
    run = rta.analyze(settled).runs[0]
    first, *rest = run.diffusivity.bins
    bins = [replace(first, D_corrected=57.0, trusted=False), *rest]
    wild = replace(run, diffusivity=replace(run.diffusivity, bins=bins))
    panels.diffusivity(wild, axes := Figure().add_subplot())
    assert max(item.D_corrected_high for item in rest) < axes.get_ylim()[1] < 3
    captions = [texts(result, ["diffusivity"], [])["methods.txt"] for result in (run, wild)]
    assert ["above the axis" in text for text in captions] == [False, True]


def test_captions_promise_cis_only_where_there_are_some(settled, tmp_path):
    simulate(tmp_path / "abf", 0.4, flush_ns=0.4, history=False, lower=-6.0, upper=6.0)
    for folder, bounded in ((settled, True), (tmp_path, False)):
        text = texts(rta.analyze(folder).runs[0], ["diffusivity", "resistance"], [])["methods.txt"]
        assert ("Bands are" in text, "Brackets hold" in text) == (bounded, bounded)


def test_each_caveat_answers_a_real_warning_and_can_be_set_in_latex(settled):
    run = rta.analyze(settled).runs[0]
    assert CAVEATS.keys() <= WORDINGS.keys()
    text = methods(replace(run, warnings=[rta.Notice(code, "") for code in CAVEATS]))
    assert all(sentence in text for sentence in CAVEATS.values()) and "Lesage2017" in text
    assert to_latex(text).isascii()
    assert to_latex("P is 1.20e-07 cm/s") == r"$P$ is $1.20 \times 10^{-7}$~cm/s"


def test_a_finished_run_stays_final_after_its_files_are_purged(settled, tmp_path, undrawn):
    folder = shutil.copytree(settled, tmp_path / "run")
    options = {"db": tmp_path / "runs.db", "target": 0.2}
    rta.analyze(folder, **options)
    shutil.rmtree(folder)
    rta.analyze(folder, **options).write_report(tmp_path / "report")
    assert set(table(tmp_path / "report/diffusivity.csv").status) == {"final"}


def test_a_new_report_replaces_the_old_one_whole_and_nothing_else(settled, tmp_path, undrawn):
    report = tmp_path / "deep/report"
    rta.analyze(settled, report=report)
    (report / "notes.txt").write_text("mine")
    (trajectory := tmp_path / "bare/a.colvars.traj").parent.mkdir()
    shutil.copy(settled / "abf.colvars.traj", trajectory)
    written = rta.analyze(trajectory, timestep=50, report=report).written
    assert report / "free_energy.csv" not in written
    assert sorted(report.iterdir()) == sorted([*written, report / "notes.txt"])


def test_several_runs_get_a_folder_each(settled, tmp_path, undrawn):
    simulate(tmp_path / "other/abf", 1, lower=-6.0, upper=6.0)
    found = rta.analyze([settled, tmp_path / "other"], report=tmp_path / "report")
    folders = {path.name for path in (tmp_path / "report").iterdir() if path.is_dir()}
    assert folders == {run.id for run in found.runs}


@pytest.mark.parametrize("place", ["", "some-run"])
def test_a_report_is_not_written_over_an_input(settled, tmp_path, place):
    (own := tmp_path / place / "diffusivity.csv").parent.mkdir(exist_ok=True)
    own.write_text("z,D\n-9,0.5\n9,0.5\n")
    for folder in (tmp_path, own, settled / "abf.colvars.traj", settled / "abf.conf/report"):
        assert "would write over" in refusal(settled, "--report", folder)
    assert [path for path in tmp_path.rglob("*") if path.is_file()] == [own]


def test_the_citation_file_names_the_same_paper():
    paper = yaml.safe_load((ROOT / "CITATION.cff").read_text())["preferred-citation"]
    ours = ARTICLES["Thomas2026"]
    assert (paper["title"], paper["doi"], paper["volume"]) == (ours.title, ours.doi, ours.volume)
