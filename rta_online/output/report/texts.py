"""The report's text files: the methods in plain text and LaTeX, BibTeX, captions and provenance."""

import json
import re
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, datetime

from rta_online.display import words
from rta_online.output.export import jsonable
from rta_online.output.figures.panels import diffusivity_ceiling
from rta_online.output.guard import SIGNATURE
from rta_online.output.report.caveats import warnings_of
from rta_online.output.report.latex import to_latex
from rta_online.output.report.methods import methods
from rta_online.output.report.references import ARTICLES, bibtex
from rta_online.output.result import Result
from rta_online.output.status import (
    RESERVATIONS,
    numbers_of,
    reservation,
    status,
    uses_every_sample,
    why_withheld,
)
from rta_online.requirements import REQUIREMENTS
from rta_online.results import Notice
from rta_online.version import __version__

TEXTS = ("methods.txt", "methods.tex", "references.bib", "provenance.json")
_SIGNED = f"{SIGNATURE} {__version__}"
_CITATION = re.compile(r"\[@([\w,]+)\]")
_COLUMNS = 100
_CAPTIONS = {
    "diffusivity": "Diffusivity D(z) from mean exit times in intervals of width L = {width:g} Å: "
    "the residence-time estimator L²/(12τ) (circles), and with a correction for missed exits and "
    "inertia (squares).",
    "free_energy": "Free energy F(z), which is zero on average over the shaded range.",
    "resistance": "Local resistance exp(F/kT)/D, whose integral is 1/P, for both estimators of D.",
    "scale": "Diffusivity from the rate of whole transits of spans of each length, averaged over "
    "z, with its 95% confidence interval. A level curve means that D does not depend on the scale.",
    "convergence": "The tests of convergence against their limits.",
    "pairs": "The permeability from each pair of a free energy and a diffusivity, over the same "
    "bounds, with 95% confidence intervals.",
    "propagators": "Propagators from the Smoluchowski equation with each diffusivity (lines). Any "
    "points are from unbiased trajectories.",
}


def texts(result: Result, figures: Iterable[str], left_out: Sequence[Notice]) -> dict[str, str]:
    """`left_out` are the warnings about the folders, which belong to no one run."""
    paragraph = methods(result)
    keys = list(
        dict.fromkeys(k for cited in _CITATION.findall(paragraph) for k in cited.split(","))
    )
    numbered = _CITATION.sub(
        lambda cited: f"[{','.join(str(keys.index(key) + 1) for key in cited[1].split(','))}]",
        paragraph,
    )
    sections = {
        "Methods": [numbered],
        "References": [f"[{n}] {ARTICLES[key]}" for n, key in enumerate(keys, start=1)],
        "Figure captions": [f"{name}: {_caption(name, result)}" for name in figures],
        "To check before you publish": [f"- {note}" for note in _notes(result, left_out)],
    }
    lines = [f"{_SIGNED} for {result.label}. Status: {status(result)}."]
    for title, body in sections.items():
        lines += ["", title, "-" * len(title), *body] if body else []
    latex = textwrap.fill(to_latex(paragraph), _COLUMNS, break_on_hyphens=False)
    contents = (
        "\n".join(map(words.printable, lines)) + "\n",
        f"% {_SIGNED}. See methods.txt for what to check before you publish.\n{latex}\n",
        f"% {_SIGNED}.\n\n{bibtex(keys)}",
        json.dumps(_provenance(result, left_out), indent=2, allow_nan=False) + "\n",
    )
    return dict(zip(TEXTS, contents, strict=True))


def _caption(name: str, result: Result) -> str:
    caption, bins = _CAPTIONS[name].format(width=result.diffusivity.width), result.diffusivity.bins
    if name == "diffusivity":
        valued = [item for item in bins if item.D is not None]
        if any(item.D_low is not None for item in valued):
            caption += " Bands are 95% confidence intervals."
        if any(None in (item.D_low, item.D_corrected_low) for item in valued):
            caption += " Open markers have too few visits for a confidence interval."
        if not all(item.trusted for item in valued):
            caption += " Crosses mark intervals that do not meet the method's assumptions."
        if diffusivity_ceiling(result.diffusivity) is not None:
            caption += " Some of those lie above the axis."
        if others := [curve.name for curve in result.diffusivity.others]:
            caption += f" Beside them is D from {words.listed(others)}; any bars are 95% CIs."
    if name == "resistance" and result.summary.options.get("diffusivity_file"):
        caption = caption.replace("for both estimators of D", "with the supplied D")
    if name == "resistance" and result.permeability.P_low is not None:
        caption += " Brackets hold 95% confidence intervals."
    if name == "free_energy" and result.pmf and not uses_every_sample(result.pmf):
        caption += (
            " The thick line is from the retained samples, with one standard error where that is "
            "known, and the thin line from all samples."
        )
    if name == "free_energy" and result.pmf and result.pmf.others:
        caption += f" Beside it is F from {result.pmf.others[0].name}."
    if name == "convergence" and len(result.members) > 1:
        caption += " Runs are numbered as in runs.csv."
    return caption


def _notes(result: Result, left_out: Sequence[Notice]) -> Iterator[str]:
    if mark := reservation(result):
        yield f"{mark.capitalize()}: {RESERVATIONS[mark]}."
    yield from (f"Withheld: {reason}" for reason in why_withheld(result))
    decision = result.decision
    is_settled = decision.stop or result.summary.state == "done"
    if not is_settled:
        yield f"The decision is: {words.headline(vars(decision))}"
    reasons = [*([] if is_settled else decision.reasons), *result.permeability.reasons]
    yield from dict.fromkeys([*reasons, *(w.message for w in (*warnings_of(result), *left_out))])
    yield "Add the engine, force field, thermostat and system, which this paragraph does not know."


def _provenance(result: Result, left_out: Sequence[Notice]) -> dict[str, object]:
    runs = [
        {"number": number, "production_start_ns": member.start_ns, "grids": member.grids}
        | jsonable(member.run)
        for number, member in enumerate(result.members, start=1)
    ]
    return {
        "about": _SIGNED,
        "version": __version__,
        "written_at": datetime.now(UTC).isoformat(timespec="seconds"),
        "name": result.label,
        "status": status(result),
        "publishable": {name: one.publishable for name, one in numbers_of(result).items()},
        "withheld": {name: jsonable(one.withheld) for name, one in numbers_of(result).items()},
        "vouched": {code: REQUIREMENTS[code].vouched for code in result.vouched},
        "options": result.summary.options | {"symmetrise": result.diffusivity.symmetrised},
        "decision": jsonable(result.decision),
        "warnings": jsonable([*warnings_of(result), *left_out]),
        "runs": runs,
    }
