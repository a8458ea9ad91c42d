"""D(z) and F(z) on any axes. Nothing here sets a style, or a limit that would hold later curves."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import cycle
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from rta_online.arrays import Floats
from rta_online.display.words import printable
from rta_online.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from rta_online.results import Curve

# Okabe and Ito's colours, which stay apart under colour blindness.
BLUE, ORANGE, GREEN, PURPLE = "#0072b2", "#d55e00", "#009e73", "#cc79a7"
GREY, INK = "#6b7480", "#1c2430"
STYLES_OF_OTHERS = ((GREEN, "^"), (PURPLE, "v"), (INK, "D"))
_MOST_MARKERS = 60
_NAMED_BY_A_FILE = "other"
Style = Mapping[str, Any]


class Columns(Protocol):
    """What is drawn of a diffusivity profile."""

    @property
    def uncovered(self) -> list[float]: ...

    @property
    def others(self) -> "list[Curve]": ...

    def column(self, name: str) -> Floats: ...


@dataclass(frozen=True)
class EstimatorStyle:
    """How an estimator is told apart. `suffix` turns a field of the paper's into this one's."""

    suffix: str
    label: str
    colour: str
    marker: str
    line: str

    @property
    def style(self) -> dict[str, Any]:
        return {
            "color": self.colour,
            "marker": self.marker,
            "linestyle": self.line,
            "label": self.label,
        }


ESTIMATOR_STYLES = {
    "paper": EstimatorStyle("", "L²/(12τ)", BLUE, "o", "-"),
    "corrected": EstimatorStyle("_corrected", "corrected", ORANGE, "s", "--"),
}


def plot_profile(
    profile: Columns, axes: "Axes | None", estimator: str | None, provisional: bool, style: Style
) -> "Axes":
    if estimator not in (None, *ESTIMATOR_STYLES):
        raise InputError(f'the estimator must be "paper" or "corrected", not {estimator!r}')
    axes = _new_axes() if axes is None else axes
    styles = {}
    for kind in [ESTIMATOR_STYLES[estimator]] if estimator else ESTIMATOR_STYLES.values():
        # A single curve takes the axes' next colour, so that runs can be compared.
        own = kind.style | {"markersize": 3} | ({"color": None} if estimator else {}) | _full(style)
        if "label" in style and not estimator:
            own["label"] = f"{style['label']}, {kind.label}"
        if provisional:
            own["label"] = f"{own['label']} (provisional)"
        styles[kind] = own
    draw_profile(axes, profile, styles)
    plain_legend(axes)
    return axes


def plot_pmf(z: Floats, F: Floats, error: Floats, axes: "Axes | None", style: Style) -> "Axes":
    axes = _new_axes() if axes is None else axes
    (line,) = axes.plot(z, F, **style)
    axes.fill_between(z, F - error, F + error, color=line.get_color(), alpha=0.2, linewidth=0)
    axes.set(xlabel="z (Å)", ylabel="F (kcal/mol)")
    return axes


def with_its_gaps(profile: Columns) -> tuple[Floats, Callable[[str], Floats]]:
    """z, and any field there. An uncovered centre has no bin, and the curves must break at it."""
    z = np.append(profile.column("z"), profile.uncovered)
    order = np.argsort(z)

    def column(name: str) -> Floats:
        return np.append(profile.column(name), np.full(len(profile.uncovered), np.nan))[order]

    return z[order], column


def draw_profile(axes: "Axes", profile: Columns, styles: Mapping[EstimatorStyle, Style]) -> None:
    z, column = with_its_gaps(profile)
    for kind, style in styles.items():
        draw_estimate(axes, z, column, kind.suffix, style)
    if styles and (doubted := column("trusted") == 0).any():
        values = np.concatenate([column(f"D{kind.suffix}")[doubted] for kind in styles])
        places = np.tile(z[doubted], len(styles))
        axes.plot(places, values, "x", color=INK, markersize=5, label="not trusted")
    draw_others(axes, profile.others)
    axes.set(xlabel="z (Å)", ylabel="D (Å²/ps)")


def draw_others(axes: "Axes", others: "Sequence[Curve]") -> None:
    """A few points get markers and bars, and a finer table a line and a band."""
    for curve, (colour, marker) in zip(others, cycle(STYLES_OF_OTHERS)):
        is_fine = curve.z.size > _MOST_MARKERS
        style: Style = {
            "linestyle": "-." if is_fine else ":",
            "marker": None if is_fine else marker,
        }
        axes.plot(
            curve.z,
            curve.value,
            color=colour,
            label=as_label(curve.name),
            gid=_NAMED_BY_A_FILE,
            **style,
        )
        if curve.low is not None and curve.high is not None:
            draw = partial(axes.fill_between, alpha=0.2, lw=0) if is_fine else axes.vlines
            draw(curve.z, curve.low, curve.high, color=colour)


def as_label(name: str, longest: int = 40) -> str:
    """A user's name as text that fits. matplotlib would hide a label that starts with _."""
    text, kept = printable(name), longest // 2
    text = text if len(text) <= longest else f"{text[:kept]}…{text[1 - kept :]}"
    return f" {text}" if text.startswith("_") else text


def draw_estimate(
    axes: "Axes", x: Floats, column: Callable[[str], Floats], suffix: str, style: Style
) -> None:
    """`column` gives a field such as "D_low". A value without a CI has an open marker."""
    D, low, high = (column(f"D{suffix}{end}") for end in ("", "_low", "_high"))
    bounded = np.isfinite(low) & np.isfinite(high)
    # A band needs two neighbours to have any width.
    lone = bounded & ~np.append(bounded[1:], False) & ~np.append(False, bounded[:-1])
    (line,) = axes.plot(x, D, **style)
    colour = line.get_color()
    axes.fill_between(x, low, high, color=colour, alpha=0.2, linewidth=0)
    axes.vlines(x[lone], low[lone], high[lone], color=colour, alpha=0.3, linewidth=3)
    if (open_ := ~bounded & np.isfinite(D)).any():
        hollow = {"color": colour, "label": None, "linestyle": "", "markerfacecolor": "white"}
        axes.plot(x[open_], D[open_], **{**style, **hollow})
    axes.set_ylabel("D (Å²/ps)")


def plain_legend(axes: "Axes") -> None:
    """A file's name with dollar signs in it is no formula, but a user's own label may be."""
    names = {line.get_label() for line in axes.lines if line.get_gid() == _NAMED_BY_A_FILE}
    for text in axes.legend().get_texts():
        if text.get_text() in names:
            text.set_parse_math(False)


def _full(style: Style) -> dict[str, Any]:
    """With `c` and `ls` spelt out, since matplotlib refuses both spellings at once."""
    from matplotlib.cbook import normalize_kwargs
    from matplotlib.lines import Line2D

    return normalize_kwargs(dict(style), Line2D)


def _new_axes() -> "Axes":
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]
