"""`rta_online.analyze`, and how its results show themselves."""

import json
import pickle
import shutil
import subprocess
import sys
import tempfile
import zipfile
from itertools import count
from types import SimpleNamespace

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import rta_online as rta
from rta_online.display import words
from rta_online.output import progress
from rta_online.output.guard import is_earlier_output
from tests.support.runs import analyze, command, wander, write_trajectory

matplotlib.use("Agg")
NAME = "<img/src=$x$>"


@pytest.fixture(scope="module")
def run(settled):
    return rta.analyze(settled).runs[0]


@pytest.fixture
def bare(tmp_path):
    """A trajectory with no file beside it."""
    path = tmp_path / "a.colvars.traj"
    return write_trajectory(path, np.arange(500), wander(0, 500), names=(NAME,))


def test_three_lines_take_the_reference_run_to_a_frame_and_a_plot(membrane_200ns, shared_data):
    run = rta.analyze(membrane_200ns).runs[0]
    frame = run.diffusivity.to_frame()
    axes = run.diffusivity.plot()

    (printed,) = analyze(membrane_200ns)["runs"]
    bins = printed["diffusivity"]["bins"]
    assert frame.replace({np.nan: None}).to_dict("records") == bins
    assert [line.get_ydata().tolist() for line in axes.lines] == [
        [item[name] for item in bins] for name in ("D", "D_corrected")
    ]
    assert run.to_json() == printed
    pmf = pd.DataFrame(
        {name: printed["pmf"][name] for name in ("z", "F", "F_production", "F_error")}
    )
    pd.testing.assert_frame_equal(run.pmf.to_frame(), pmf)

    expected = json.loads((shared_data / "membrane-200ns.expected.json").read_text())
    later = rta.analyze(membrane_200ns, start=50).runs[0].diffusivity.to_frame().set_index("z")
    (case,) = (case for case in expected["cases"] if case["start_ns"] == 50)
    inside = [item for item in case["bins"] if item["z"] in later.index]
    assert len(inside) >= 7
    for item in inside:
        assert later.D[item["z"]] == pytest.approx(item["D"], rel=1e-9)


def test_results_outlive_the_database_and_the_files(settled, tmp_path, monkeypatch):
    folder = shutil.copytree(settled, tmp_path / "run")
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    found = rta.analyze(str(folder), combine=True, diagnostics=0, propagator=0)
    shutil.rmtree(folder)
    assert not list(scratch.iterdir())
    copy = pickle.loads(pickle.dumps(found))
    assert copy.to_json() == found.to_json()
    assert pytest.approx(copy.runs[0].permeability.P) == copy.combined.permeability.P
    assert copy["combined"].survival.z == 0 and len(copy.runs[0].propagator.lags) == 3


def test_options_are_the_flags_and_nothing_is_pooled_unasked(settled, tmp_path):
    config = tmp_path / "rta.toml"
    config.write_text('[groups.all]\nruns = ["*"]\n')
    flags = "--width", 5, "--bounds", -5, 5, "--target", "20%", "--no-symmetry", "--symmetrise"
    options = {"width": np.int64(5), "bounds": np.array([-5, 5]), "target": 0.2, "symmetry": False}
    found = rta.analyze((settled,), config=config, symmetrise=True, **options)
    assert found.to_json() == analyze(settled, "--config", config, *flags)
    assert found.combined is None and found.groups[0].diffusivity.symmetrised
    assert str(found).strip() == command("analyze", settled, "--config", config, *flags)[1].strip()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"widht": 5}, "widht: is not an option"),
        ({"width": 0.3}, "width"),
        ({"diagnostics": True}, "takes a position in Å"),
        ({"lags": [10]}, "need --propagator"),
        ({"path_or_paths": []}, "no path"),
        ({"path_or_paths": "nowhere"}, "does not exist"),
    ],
)
def test_a_mistake_is_named(settled, options, cause):
    with pytest.raises(rta.InputError, match=cause):
        rta.analyze(**{"path_or_paths": settled} | options)


def test_a_run_without_numbers_says_why(bare):
    run = rta.analyze(bare).runs[0]
    assert run.pmf is None and run.to_json()["pmf"] is None and not run.decision.can_tell
    frame = run.diffusivity.to_frame()
    assert frame.D.dtype == float and frame.D.isna().all() and frame.exits.sum() > 0
    with pytest.raises(rta.UnavailableError, match="timestep"):
        run.diffusivity.plot()
    asked = rta.analyze(bare, diagnostics=0).runs[0]
    assert asked.survival is None and "unavailable" in {w.code for w in asked.warnings}
    assert rta.analyze(bare, diagnostics=0, timestep=2).runs[0].survival.z == 0


def test_grids_without_a_trajectory_give_a_pmf_and_a_report(settled, run, tmp_path):
    folder = shutil.copytree(settled, tmp_path / "run", ignore=shutil.ignore_patterns("*.traj"))
    (alone,) = rta.analyze(folder, symmetrise=True, report=tmp_path / "report").runs
    np.testing.assert_allclose(alone.pmf.F, run.pmf.F, atol=1e-6)
    assert alone.diffusivity.to_frame().empty and alone.scale is None
    assert {path.stem for path in (tmp_path / "report").glob("*.pdf")} == {
        "free_energy",
        "convergence",
    }
    paragraph = (tmp_path / "report/methods.txt").read_text().split("References")[0]
    assert "free energy F(z)" in paragraph and "diffusivity D(z)" not in paragraph


def test_without_pandas_the_error_says_what_to_install(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="pip install pandas"):
        run.pmf.to_frame()


def test_plots_go_onto_the_given_axes_and_change_no_style(run):
    style, axes = dict(matplotlib.rcParams), Figure().add_subplot(title="mine")
    for label in ("one", "two"):
        assert run.diffusivity.plot(ax=axes, estimator="corrected", label=label, ls=":") is axes
    assert [line.get_label() for line in axes.lines] == ["one", "two"]
    assert len({line.get_color() for line in axes.lines}) == 2
    (curve,) = run.pmf.plot(ax=Figure().add_subplot(), color="k").lines
    np.testing.assert_array_equal(curve.get_ydata(), run.pmf.F_production)
    assert axes.get_title() == "mine" and axes.get_autoscaley_on()
    assert dict(matplotlib.rcParams) == style


def test_jupyter_shows_tables_in_which_names_stay_text(run, bare):
    assert run.diffusivity._repr_html_().count("<tr>") == len(run.diffusivity.bins) + 1
    assert f"{words.rounded(run.permeability.P)} (" in run._repr_html_()
    assert all("<table>" in part._repr_html_() for part in (run.pmf, run.convergence))
    folder = bare.parent / "<script>"
    folder.mkdir()
    (folder / "empty.colvars.traj").touch()
    found = rta.analyze(bare.parent, combine=True)
    parts = ("diffusivity", "permeability", "convergence", "decision")
    shown = [found, *found, *(getattr(result, part) for result in found for part in parts)]
    html = "".join(item._repr_html_() for item in shown)
    assert "&lt;script&gt;" in html and "<script" not in html and "<img" not in html


def test_the_client_returns_the_same_objects(settled, run, serve, tmp_path):
    daemon = serve(settled)
    daemon.run_when(lambda served: served["frames"] == run.frames)
    with rta.Client() as client:
        served = client.run(run.id)
        pd.testing.assert_frame_equal(served.diffusivity().to_frame(), run.diffusivity.to_frame())
        pd.testing.assert_frame_equal(served.pmf().to_frame(), run.pmf.to_frame())
        np.testing.assert_array_equal(served.scale().D, run.scale.D)
        route = daemon.get(f"/runs/{run.id}/pmf")
        assert route.pop("history") and route == run.to_json()["pmf"]

        for inspection in (client.files(), client.files(run.id)):
            assert run.files[0] in [use.path for use in inspection.files if use.used]

        client.set_group("all", [run.id])
        served.report(archive := tmp_path / "report.zip")
        text = zipfile.Path(archive, f"{run.id}/methods.txt").read_text("utf-8")
        assert f"P = {words.rounded(run.permeability.P)} cm/s" in text and is_earlier_output(
            archive
        )
        with pytest.raises(rta.InputError, match="would write over"):
            served.report(settled / "abf.conf")
        preview = daemon.http.get("/api/v1/groups/all/report", params={"start": 11, "width": 5})
        archive.write_bytes(preview.content)
        text = zipfile.Path(archive, "all/methods.txt").read_text("utf-8")
        for phrase in ("Status: preview", "before 11 ns", "by hand", "L = 5 Å"):
            assert phrase in text

        client.delete_group("all")
        with pytest.raises(rta.DaemonError, match="no group"):
            client.group("all").report(tmp_path / "other.zip")
        client.forget(run.id)
        assert client.runs() == []


def test_nothing_heavy_is_loaded_until_it_is_used(settled):
    code = f"""
import sys
import rta_online.output.text
assert "numpy" not in sys.modules
from rta_service.cli.main import main
assert main(["analyze", {str(settled)!r}]) == 0
assert not {{"matplotlib", "pandas", "rich", "IPython"}} & sys.modules.keys()
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def read_slowly(monkeypatch, total, counts):
    """Each slice takes 11 s on a clock of the test's own."""
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=count(0, 11).__next__))
    with progress.showing_progress(total) as advance:
        for size in counts:
            advance(size)


def test_a_log_gets_progress_in_units_that_fit(monkeypatch, capsys):
    read_slowly(monkeypatch, 40_000_000, [0, 10_000_000, 30_000_000])
    assert capsys.readouterr().err == "Read 25% of 40 MB\nRead 100% of 40 MB\n"
    read_slowly(monkeypatch, 0, [5, 5])
    assert capsys.readouterr().err == ""


def test_a_notebook_gets_a_bar_that_goes_away(monkeypatch, capsys):
    import IPython.display

    shown = []
    handle = SimpleNamespace(update=lambda data, raw: shown.append(data.get("text/html")))
    monkeypatch.setattr(IPython, "get_ipython", lambda: SimpleNamespace(kernel=object()))
    monkeypatch.setattr(IPython.display, "display", lambda *_, **__: handle)
    read_slowly(monkeypatch, 4_000_000_000, [1_000_000_000])
    bar = '<progress value="1000000000" max="4000000000"></progress> Read 25% of 4 GB'
    assert shown == [bar, None] and capsys.readouterr().err == ""
