import re
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image

from rta_online.display.words import rounded
from rta_online.output.figures import saving
from rta_online.simulator.model import Membrane
from rta_online.version import __version__
from tests.support.runs import command, only_run, refusal, simulate, wander, write_trajectory
from tests.validation.restrained import langevin

CREATOR = f"rta-online {__version__}"
NARROW = {"lower": -9.0, "upper": 9.0, "model": Membrane(barrier=1.0)}


@pytest.fixture
def drawn(monkeypatch):
    """The figures that a command saves, by name."""
    figures, save = {}, saving.save_figures

    def keep_and_save(path, named):
        figures.update(named)
        return save(path, figures.items())

    monkeypatch.setattr(saving, "save_figures", keep_and_save)
    return figures


def plot(*arguments, to):
    code, _, err = command(*arguments, "--plot", to)
    assert code == 0, err
    return to


def words(svg):
    """Only text that an editor could change, not outlines."""
    texts = ElementTree.parse(svg).iter("{http://www.w3.org/2000/svg}text")
    return " ".join("".join(text.itertext()) for text in texts)


def curve(axes, label):
    (line,) = (line for line in axes.lines if line.get_label() == label)
    return line.get_xydata().T


def test_the_figure_draws_the_numbers_that_are_reported(settled, tmp_path, drawn):
    run = only_run(settled, "--plot", tmp_path / "figure.svg")
    bins = run["diffusivity"]["bins"]
    axes = drawn[run["id"]].axes[0]
    for band, label, name in zip(
        axes.collections[::2], ("L²/(12τ)", "corrected"), ("D", "D_corrected"), strict=True
    ):
        assert curve(axes, label).T.tolist() == [[item["z"], item[name]] for item in bins]
        corners = {(item["z"], item[name + end]) for item in bins for end in ("_low", "_high")}
        assert set(map(tuple, band.get_paths()[0].vertices)) == corners
    text = words(tmp_path / "figure.svg")
    start = f"start {run['convergence']['start_ns']:g} ns (detected)"
    P = f"P = {rounded(run['permeability']['P'])} cm/s"
    for expected in ("z (Å)", "D (Å²/ps)", "F (kcal/mol)", "L = 7.5 Å", start, P, CREATOR):
        assert expected in text
    assert "PROVISIONAL" not in text


def test_a_png_records_its_settings(settled, tmp_path):
    with Image.open(plot("analyze", settled, "--width", 5, to=tmp_path / "figure.PNG")) as image:
        assert (image.format, image.width, image.text["Software"]) == ("PNG", 2100, CREATOR)
        assert "L = 5 Å" in image.text["Description"]


def test_a_pdf_has_a_page_for_each_result_and_real_fonts(settled, tmp_path):
    pdf = plot("analyze", settled, "--combine", to=tmp_path / "figure.pdf").read_bytes()
    assert len(re.findall(rb"/Type /Page\b", pdf)) == 2
    assert b"/FontFile2" in pdf and b"/Type3" not in pdf
    assert CREATOR.encode() in pdf and "L = 7.5 Å".encode("utf-16-be") in pdf
    assert [path.name for path in tmp_path.iterdir()] == ["figure.pdf"]


def test_diagnostics_and_propagators_add_panels(settled, tmp_path):
    extras = "--diagnostics", 0, "--propagator", 0, "--unbiased", settled / "abf.colvars.traj"
    text = words(plot("analyze", settled, *extras, to=tmp_path / "figure.svg"))
    for title in ("(e) Survival", "(f) Local MSD", "(g) Blocking", "(h) D against L", "(i) Prop"):
        assert title in text
    assert "L1 distance" in text


def test_a_group_comes_first_and_its_curve_breaks_between_windows(tmp_path, drawn):
    for name, lower, upper in (("left", -12.0, 1.0), ("right", -1.0, 12.0)):
        simulate(tmp_path / name / "abf", 2, lower=lower, upper=upper)
    figure = plot("analyze", tmp_path, "--combine", to=tmp_path / "figure.svg")
    assert "combined" in words(figure) and "PROVISIONAL" in words(figure)
    assert "left-abf-z" in words(tmp_path / "figure-left-abf-z.svg")
    z, D = curve(drawn["combined"].axes[0], "L²/(12τ)")
    assert z[np.isnan(D)].tolist() == [-2.5, -1.25, 0, 1.25, 2.5]


def test_untrusted_intervals_are_crossed(tmp_path, drawn):
    write_trajectory(tmp_path / "coarse.colvars.traj", np.arange(5000), wander(0, 5000, move=3.0))
    run = only_run(tmp_path, "--timestep", 2, "--plot", tmp_path / "figure.svg")
    doubted = {item["z"] for item in run["diffusivity"]["bins"] if not item["trusted"]}
    assert doubted and set(curve(drawn[run["id"]].axes[0], "not trusted")[0]) == doubted


def test_a_start_given_for_an_unconverged_run_is_marked(tmp_path):
    simulate(tmp_path / "abf", 6, **NARROW | {"model": Membrane(tilt=10.0)})
    assert "NOT CONVERGED" in words(plot("analyze", tmp_path, "--start", 1, to=tmp_path / "f.svg"))


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ((), "the timestep is not known"),
        (("--timestep", 2, "--width", 50), "no interval fits"),
        (("--timestep", 2, "--start", 99), "no visit has ended yet"),
    ],
)
def test_missing_numbers_are_explained_and_names_stay_text(tmp_path, flags, cause):
    name = r"$\bad{<b>$"
    write_trajectory(tmp_path / "a.colvars.traj", np.arange(500), wander(0, 500), names=(name,))
    text = words(plot("analyze", tmp_path, *flags, to=tmp_path / "figure.svg"))
    assert cause in text and "There is no PMF" in text and f"colvar {name}" in text


def test_an_unknown_format_is_refused(settled, tmp_path):
    assert ".png, .pdf or .svg" in refusal(settled, "--plot", tmp_path / "figure.jpg")


def test_awkward_names_neither_escape_the_folder_nor_collide(tmp_path):
    names = ["first", "../a:b", "../A/b", "x" * 400, "…"]
    written = saving.save_figures(tmp_path / "f.svg", ((name, Figure()) for name in names))
    expected = ["f.svg", "f-a-b.svg", "f-A-b-2.svg", f"f-{'x' * 80}.svg", "f-figure.svg"]
    assert written == [tmp_path / name for name in expected]
    assert sorted(tmp_path.iterdir()) == sorted(written)


@pytest.mark.parametrize(
    ("length_ps", "expected"),
    [
        (1000, ("cut-off 1.2 ps", "PACF: D = 0.", "VACF: D = 0.", "s (1/ps)", "parabola")),
        (2, ("PACF: no estimate", "VACF: no estimate", "the data are too short")),
    ],
)
def test_a_restrained_figure_shows_its_choices_or_why_it_has_none(tmp_path, length_ps, expected):
    z = langevin(1, length_ps, 0.02, 10)[0]
    path = write_trajectory(tmp_path / "window.colvars.traj", 10 * np.arange(z.size), z)
    flags = "--timestep", 2, "--cutoff", 1.2
    text = words(plot("restrained", path, *flags, to=tmp_path / "figure.svg"))
    for phrase in (*expected, CREATOR):
        assert phrase in text
