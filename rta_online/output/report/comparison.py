"""The part of a report that compares its systems."""

from collections.abc import Sequence
from dataclasses import asdict

from matplotlib.figure import Figure

from rta_online.display import words
from rta_online.output import text
from rta_online.output.export import comparison_csv
from rta_online.output.figures.comparison import draw_diffusivities, draw_forest, draw_free_energies
from rta_online.output.guard import SIGNATURE
from rta_online.output.result import GroupResult, Result
from rta_online.results import Comparison
from rta_online.version import __version__

TEXTS = ("comparison.csv", "comparison.txt")
CAPTIONS = {
    "comparison_permeability": "The recommended permeability of each system, with its 95% "
    "confidence interval. Ranks are in brackets, and a withheld P has none.",
    "comparison_free_energy": "The free energy F(z) of each system whose F may be published. It is "
    "zero in the bulk. Any bands are one standard error, and ranks are in brackets.",
    "comparison_diffusivity": "The corrected diffusivity D(z) of each system whose D may be "
    "published. Any bands are 95% confidence intervals, and ranks are in brackets.",
}


def comparison_figures(comparison: Comparison, results: Sequence[Result]) -> dict[str, Figure]:
    named = {("group" if isinstance(r, GroupResult) else "run", r.label): r for r in results}
    systems = [(row, named[row.kind, row.name]) for row in comparison]
    drawn = draw_forest(comparison), draw_free_energies(systems), draw_diffusivities(systems)
    return {name: figure for name, figure in zip(CAPTIONS, drawn, strict=True) if figure}


def comparison_texts(comparison: Comparison, figures: Sequence[str]) -> dict[str, str]:
    rows = [asdict(row) for row in comparison]
    reasons = ((row["name"], notice) for row in rows for notice in row["withheld"])
    lines = [f"{SIGNATURE} {__version__}.", "", *text.ranking(rows), ""]
    lines += [*words.said_once("Withheld", reasons, len(rows)), words.ABOUT_RANKS, ""]
    lines += [f"{name}: {CAPTIONS[name]}" for name in figures]
    written = comparison_csv(comparison), "\n".join(map(words.printable, lines)) + "\n"
    return dict(zip(TEXTS, written, strict=True))
