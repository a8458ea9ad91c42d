"""Results as tables in Jupyter. Every piece of text passes through `_text`."""

from collections.abc import Iterable, Sequence
from html import escape

from rta_online.display import words
from rta_online.display.words import Fields

_PMF_ROWS = 12


def table(title: str, rows: Sequence[Sequence[str]] = (), notes: Iterable[str] = ()) -> str:
    """The first row is the heading."""

    def row(tag: str, cells: Sequence[str]) -> str:
        opening = f'<{tag} style="text-align:left">'
        return "<tr>" + "".join(f"{opening}{_text(cell)}</{tag}>" for cell in cells) + "</tr>"

    body = "".join(row("td", cells) for cells in rows[1:])
    items = "".join(f"<li>{_text(note)}</li>" for note in notes)
    parts = (
        f"<p><b>{_text(title)}</b></p>",
        body and f"<table><thead>{row('th', rows[0])}</thead><tbody>{body}</tbody></table>",
        items and f"<ul>{items}</ul>",
    )
    # The classes keep MathJax from typesetting a name that has dollar signs in it.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def why_withheld(result: Fields) -> list[str]:
    return [f"Not to be published: {notice.message}" for notice in result["withheld"]]


def pmf(result: Fields) -> str:
    shown = range(0, result["z"].size, max(1, (result["z"].size - 1) // (_PMF_ROWS - 1)))
    columns = result["z"], result["F"], result["F_production"], result["F_error"]
    rows = [
        [f"{column[i]:z.2f}".replace("nan", words.UNKNOWN) for column in columns] for i in shown
    ]
    notes = [f"{len(shown)} of {result['z'].size} points are shown; to_frame() gives all."]
    return table(
        words.marked(result, f"F(z) in kcal/mol, zero over {words.spans(result['bulk'])}"),
        [["z (Å)", "F", "F_production", "F_error"], *rows],
        why_withheld(result) + notes + [warning.message for warning in result["warnings"]],
    )


def permeability(result: Fields) -> str:
    values = {name: words.interval(result, name) for name in words.PERMEABILITIES}
    if set(values.values()) == {words.UNKNOWN}:
        return table("There is no permeability.", notes=result["reasons"])
    return table(
        words.marked(result, "P in cm/s with 95% CIs"),
        [list(values), list(values.values())],
        [*why_withheld(result), words.permeability_scope(result), *result["reasons"], words.OURS],
    )


def convergence(result: Fields) -> str:
    title = "Converged" if result["converged"] else "Not converged"
    if result["start_ns"] is not None:
        title += f"; production from {words.plain(result['start_ns'], 4)} ns"
    return table(title, words.check_rows(result), result["reasons"])


def _text(text: str) -> str:
    return escape(words.printable(text))
