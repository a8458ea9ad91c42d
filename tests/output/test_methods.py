"""The methods paragraph, claim by claim against the results that it describes."""

import json
import re

import numpy as np
import pandas as pd
import pytest

import rta_online as rta
from rta_online.output.figures import panels
from rta_online.output.report import folder as report_folder
from rta_online.output.report.caveats import CAVEATS, codes_of
from rta_online.output.report.methods import methods
from rta_online.requirements import REQUIREMENTS
from tests.support.campaign import SMALL
from tests.support.kits.at300 import barrier, put, walk
from tests.support.kits.folders import EABF, abf_run
from tests.support.restrained_runs import restrained_z, write_pullx
from tests.support.runs import command, simulate

N = r"-?\d[\d,]*(?:\.\d+)?(?:e[-+]\d+)?"
SPREAD = rf"{N}(?: to {N})?"
TESTS = {
    "coverage of the range": "coverage",
    "stationarity": "stationarity",
    "symmetry": "symmetry",
    "a steady barrier": "barrier_trend",
    "low sampling noise": "noise",
    "a flat histogram of z": "flatness",
}


def same(text, *values):
    """Whether the text has these numbers, each to the digits that it shows."""
    shown = re.findall(N, text)
    places = [len(word.partition(".")[2]) for word in shown]
    return len(shown) == len(values) and all(
        abs(float(word.replace(",", "")) - value) <= 0.501 * 10.0**-digits
        for word, value, digits in zip(shown, values, places, strict=True)
    )


def spreads(text, values):
    low, high = min(values := list(values)), max(values)
    return same(text, low, high) or (same(text, low) and same(text, high))


def claims(result):
    """For each sentence that there can be, a test of whether it is true."""
    members, runs = result.members, [member.run for member in result.members]
    options, profile, pmf, P = result.options, result.diffusivity, result.pmf, result.permeability
    starts, sources = [m.start_ns for m in members], {m.start_source for m in members}
    kept = sum(max(m.run.time_ns - m.start_ns, 0) for m in members)
    ranges = sorted({run.range for run in runs})
    is_eabf = "extended_lagrangian" in codes_of(result)

    def has_p(text, name):
        return P.publishable and same(
            text, getattr(P, name), 95, *(getattr(P, name + e) for e in ("_low", "_high"))
        )

    def outcomes(text, names):
        verdicts = {}
        for verb, listed in re.findall(r"(passed|failed) the tests? for (.*?)(?:, but |$)", text):
            verdicts |= {TESTS[name]: verb == "passed" for name in re.split(", | and ", listed)}
        made = {name: getattr(result.convergence, name) for name in names}
        return verdicts == {name: check.passed for name, check in made.items() if check}

    def limits(text):
        stated = {
            TESTS[b]: a for a, b in re.findall(rf"({SPREAD}) kT for ({'|'.join(TESTS)})", text)
        }
        made = {n for n in TESTS.values() if getattr(result.convergence, n)} - {"coverage"}
        judged = {n: [result] if n == "symmetry" else members for n in made}
        return stated.keys() == made and all(
            spreads(stated[n], (c.threshold for m in judged[n] if (c := getattr(m.convergence, n))))
            for n in made
        )

    def widest(text):
        widths = (profile.column("D_high") - profile.column("D_low")) / profile.column("D") / 2
        return profile.publishable and same(text, 100 * widths.max())

    def not_reported(text):
        numbers = {"D": profile.publishable, "F": pmf.publishable, "P": P.publishable or not P.P}
        return re.findall(r"[DFP]", text) == [name for name, free in numbers.items() if not free]

    of_the_pmf = set(TESTS.values()) - {"flatness"}
    return {
        r"The coordinate z was sampled with the Colvars module in (a|\d+) trajector\w+ under "
        rf".*\((e?)ABF\), at ({SPREAD}) K with a timestep of ({SPREAD}) fs": (
            lambda count, e, kelvin, fs: (
                count == {1: "a"}.get(len(runs), str(len(runs)))
                and bool(e) == is_eabf
                and spreads(kelvin, (run.temperature_k for run in runs))
                and spreads(fs, (run.timestep_fs for run in runs))
            )
        ),
        rf"The analysis, with rta-online (\S+), covered z = ({SPREAD}) Å(?:, in (\d+) windows "
        rf"of ({SPREAD}) Å)?": (
            lambda version, whole, count, widths: (
                version == rta.__version__
                and spreads(whole, np.ravel(ranges))
                and int(count or 1) == len(ranges)
                and (not widths or spreads(widths, np.ptp(ranges, axis=1)))
            )
        ),
        rf"(?:The|Each) simulation had reached ({SPREAD}) ns, with z recorded every "
        rf"({SPREAD}) ps": (
            lambda ends, spacing: (
                spreads(ends, (run.time_ns for run in runs))
                and spreads(spacing, (run.frame_interval_ps for run in runs))
            )
        ),
        rf"(?:Data before|Each had a start of its own, at) ({SPREAD}) ns(?:; earlier data)? "
        rf"were discarded, which left ({N}) ns(?: in all)?": (
            lambda start, left: spreads(start, starts) and same(left, kept)
        ),
        "The start was detected automatically from the history of the PMF": lambda: (
            sources == {"detected"}
        ),
        "The start was chosen by hand": lambda: sources == {"user"},
        "No converged part was found, so the latest half was used": lambda: (
            sources == {"latest half"}
        ),
        rf"The tests of convergence had a tolerance of ({N}) kT": lambda t: same(
            t, options["tolerance"]
        ),
        "The retained data (.*)": (
            lambda text: outcomes(text, ["flatness"] if "user" in sources else TESTS.values())
        ),
        "Regardless of the start, the later part of the run (.*)": (
            lambda text: "user" in sources and outcomes(text, of_the_pmf)
        ),
        "The limit in force was (.*)": limits,
        rf"The diffusivity D\(z\) was obtained with the residence-time .* L = ({N}) Å; the "
        rf"intervals' centres were ({N}) Å apart": (
            lambda width, spacing: same(width, profile.width) and same(spacing, profile.spacing)
        ),
        "Exit times were pooled over all .*": lambda: len(runs) > 1,
        rf"D\(z\) was made symmetric about z = ({N}) Å, .*": (
            lambda z: profile.symmetrised and same(z, options["center"])
        ),
        "Exits missed between frames .*": lambda: np.isfinite(profile.column("D_corrected")).any(),
        rf"The 95% confidence intervals .* the widest was ±({N})% of the uncorrected D": widest,
        r"The free energy F\(z\) was integrated from the mean force of (all|the retained) "
        r"samples(, by the CZAR estimator)?(, averaged .* weights)?, and set to zero on "
        r"average over z = (.*) Å": (
            lambda which, czar, averaged, bulk: (
                (which == "all") == np.allclose(pmf.F, pmf.F_production)
                and (bool(czar), bool(averaged)) == (is_eabf, len(runs) > 1)
                and same(bulk, *np.ravel(pmf.bulk))
            )
        ),
        rf"The permeability follows from .* over z = ({SPREAD}) Å": (
            lambda bounds: P.publishable and same(bounds, *P.bounds)
        ),
        "Here D was read from a separate table and taken to have no error": (
            lambda: options["diffusivity_file"]
        ),
        "Here D was read from a separate table and its CIs were carried into that of P": (
            lambda: options["diffusivity_file"] and profile.others[-1].low is not None
        ),
        r"For comparison, D was obtained from the \w+ autocorrelation function \((\w+)\) of "
        r"harmonically restrained runs at (\d+) positions": (
            lambda name, count: (name, int(count)) in [(c.name, c.z.size) for c in profile.others]
        ),
        "Here F was read from a separate table, with its zero over z = (.*) Å, and taken to "
        "have no error": (lambda bulk: options["pmf_file"] and same(bulk, *np.ravel(P.bulk))),
        "With the supplied D, this gave P = (.*)": (
            lambda value: options["diffusivity_file"] and has_p(value, "P")
        ),
        "This gave P = (.*) with the uncorrected D, and (.*) with the corrected D": (
            lambda paper, corrected: (
                not options["diffusivity_file"]
                and has_p(paper, "P")
                and has_p(corrected, "P_corrected")
            )
        ),
        "Since D can depend on the length .*": lambda: not options["diffusivity_file"] and P.scale,
        rf"(These showed no significant|The corrected D was then) .* crossed \(({N}) Å\)": (
            lambda how, scale: (
                ("then" in how) == (P.P_recommended != P.P_corrected) and same(scale, P.scale)
            )
        ),
        "The recommended P, .* is (.*); the step is .*": lambda value: has_p(
            value, "P_recommended"
        ),
        "The files do not show it, but the authors vouch that (.*)": (
            lambda text: text in [REQUIREMENTS[code].vouched for code in options["vouch"]]
        ),
        r"Of (\d+) intervals, (\d+) had too few visits for a CI": (
            lambda total, count: (
                (int(total), int(count))
                == (len(profile.bins), np.isnan(profile.column("D_low")).sum())
            )
        ),
        "All of these values are provisional": lambda: profile.provisional,
        "(.*) (?:is|are) not reported, .*": not_reported,
        rf"With 99% confidence, a linear drift changed (.*) by at most ({N}) kT": lambda what, a: (
            same(a, result.convergence.barrier_bound.value)
            and (what == "the barrier") == (len(ranges) == 1)
        ),
        rf"For ({N}) simulations that sampled the same range as another, these tests were made on "
        "the pooled samples": lambda a: same(a, sum(ranges == [r.range] for r in runs)),
        "Earlier PMFs that had not been saved were rebuilt from later ABF grids and the histogram "
        "of z; this step is part of rta-online and has not been peer reviewed": lambda: (
            result.convergence.history_source == "trajectory"
        ),
    } | {
        re.escape(text[:-1]): lambda code=code: code in codes_of(result)
        for code, text in CAVEATS.items()
    }


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    top = tmp_path_factory.mktemp("methods")
    abf_run(top / "one")
    abf_run(top / "eabf", colvar=EABF)
    abf_run(top / "unknown", colvar="newFangled on")
    abf_run(top / "boosted", engine="accelMD on")
    # One ends on a checkpoint and the other between two, so their limits differ.
    for n, (frames, ends) in enumerate([(80_000, (-12, 4)), (100_000, (-5, 12))]):
        abf_run(top / f"windows/win{n}", walk(frames, ends[0] - 0.4, ends[1] + 0.4, n), ends)
    for seed in range(2):
        simulate(top / f"replicas/r{seed}/abf", 32, seed, history=False, flush_ns=32, **SMALL)
    put(top / "D.dat", "-7 0.4\n7 0.4\n")
    put(top / "D.csv", "z,D,low,high\n-9,0.4,0.3,0.5\n9,0.4,0.3,0.5\n")
    for center in (-5, 5):
        write_pullx(top / f"w{center}.xvg", restrained_z(center, seed=center + 5, length_ps=200))
    np.savetxt(top / "F.dat", np.column_stack([z := np.linspace(-12, 12, 97), barrier(z)]))
    return top


@pytest.mark.parametrize(
    ("name", "options", "phrase"),
    [
        ("one", {}, "The recommended P"),
        ("one", {"start": 3, "symmetrise": True}, "Regardless of the start"),
        ("one", {"tolerance": 0.001}, "D, F and P are not reported"),
        ("one", {"diffusivity_file": "D.dat"}, "ends where the supplied table of D does"),
        ("one", {"pmf_file": "F.dat", "width": 5}, "F was read from a separate table"),
        ("one", {"diffusivity_file": "D.csv"}, "its CIs were carried into that of P"),
        ("one", {"restrained": ["w-5.xvg", "w5.xvg"]}, "(VACF) of harmonically restrained runs"),
        ("eabf", {}, "CZAR"),
        ("unknown", {"vouch": ["not_known_harmless"]}, "the authors vouch"),
        ("boosted", {}, "D, F and P are not reported"),
        ("windows", {"combine": True}, "0.50 to 0.70 kT for stationarity"),
        ("replicas", {"combine": True}, "rebuilt from later ABF grids"),
    ],
)
def test_every_sentence_is_true_of_the_results(folders, monkeypatch, name, options, phrase):
    monkeypatch.chdir(folders)
    result = next(iter(rta.analyze(name, **options)))
    paragraph, known = re.sub(r" \[@.*?\]", "", methods(result)), claims(result)
    assert phrase in paragraph
    assert ("cm/s" in paragraph) == result.permeability.publishable
    for sentence in re.split(r"\. (?=[A-Z])", paragraph.removesuffix(".")):
        tests = [(t, found) for form, t in known.items() if (found := re.fullmatch(form, sentence))]
        assert len(tests) == 1, f"nothing checks: {sentence}"
        assert tests[0][0](*tests[0][1].groups()), sentence


def test_a_start_past_the_end_describes_no_f(folders):
    assert "free energy F(z)" not in methods(rta.analyze(folders / "one", start=500).runs[0])


def test_a_supplied_d_is_not_labelled_as_the_runs(folders):
    from matplotlib.figure import Figure

    run = rta.analyze(folders / "one", diffusivity_file=folders / "D.dat").runs[0]
    panels.resistance(run, axes := Figure().add_subplot())
    assert [line.get_label().partition(":")[0] for line in axes.lines] == ["supplied D"]


def test_a_withheld_number_is_marked_wherever_it_is_shown(folders, tmp_path, monkeypatch):
    """Bounds that cut through the barrier leave D and F, and take P."""
    stamps = []

    def note_stamps(figure, _):
        stamps.append([text.get_text() for text in figure.axes[0].texts])
        return b""

    monkeypatch.setattr(report_folder, "figure_bytes", note_stamps)
    flags = ("--target", 0.2, "--bounds", -2, 2, "--report", tmp_path, "--csv", tmp_path / "d.csv")
    printed = command("analyze", folders / "one", *flags)[1]
    offered, held = re.search(r"Numbers to publish(.*?)\n\n(.*?)\n\n", printed, re.DOTALL).groups()
    assert "Å²/ps" in offered and "kcal/mol" in offered and "cm/s" not in offered
    assert held.startswith("WITHHELD") and "cm/s" in held and "P [bound_in_barrier]" in held
    html = rta.analyze(folders / "one", target=0.2, bounds=(-2, 2)).runs[0]._repr_html_()
    assert html.index("Numbers to publish") < html.index("WITHHELD") < html.index("cm/s")

    rows = {name: pd.read_csv(tmp_path / f"{name}.csv") for name in ("d", "permeability")}
    assert rows["d"].publishable.all() and not rows["permeability"].publishable.any()
    assert set(rows["permeability"].status) == {"withheld"}
    assert "bound_in_barrier" in rows["permeability"].withheld[0]
    assert stamps.count(["Withheld"]) == 2 and stamps.count([]) == len(stamps) - 2
    record = json.loads((tmp_path / "provenance.json").read_text())
    assert record["publishable"] == {"D": True, "F": True, "P": False}
    assert "cm/s" not in (tmp_path / "methods.tex").read_text()
