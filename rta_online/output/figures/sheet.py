"""The page that every figure is drawn on: its style, lettered panels, title and footer."""

import math
import textwrap
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from string import ascii_lowercase
from typing import Any, Literal

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from rta_online.display.curves import BLUE as BLUE
from rta_online.display.curves import GREEN as GREEN
from rta_online.display.curves import GREY as GREY
from rta_online.display.curves import INK as INK
from rta_online.display.curves import ORANGE as ORANGE
from rta_online.display.curves import PURPLE as PURPLE
from rta_online.display.words import printable, rounded
from rta_online.version import __version__

CREATOR = f"rta-online {__version__}"
Panel = Callable[[Axes], None]

WIDTH_INCHES, _ROW_INCHES, _LINE_INCHES = 7.0, 2.45, 0.12
_SINGLE_INCHES = (3.3, 2.7)
_TITLE_COLUMNS, _FOOTER_COLUMNS, _MESSAGE_COLUMNS = 85, 145, 48
_STYLE: dict[Any, Any] = {
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.titlelocation": "left",
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "lines.linewidth": 1.1,
    "lines.markersize": 3,
    "legend.fontsize": 6.5,
    "legend.edgecolor": "none",
    "legend.framealpha": 0.9,
    "savefig.dpi": 300,
    # Names are never mathtext or TeX, whatever the user's matplotlibrc says.
    "text.parse_math": False,
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
    # Text stays text, so that it can be edited.
    "pdf.fonttype": 42,
    "svg.fonttype": "none",
}


def style() -> AbstractContextManager[None]:
    """Needed for saving as well as drawing, since ticks are made only then."""
    return matplotlib.rc_context(_STYLE)


def draw_sheet(
    name: str, panels: Sequence[Panel], settings: Sequence[str], remarks: Sequence[str] = ()
) -> Figure:
    """Two panels to a row. The figure's label holds the settings, for the file's metadata."""
    record = printable("; ".join([*settings, CREATOR]))
    footer = [
        line
        for paragraph in (*remarks, "; ".join(settings), CREATOR)
        for line in textwrap.wrap(printable(paragraph), _FOOTER_COLUMNS, break_on_hyphens=False)
    ]
    rows = math.ceil(len(panels) / 2)
    height = rows * _ROW_INCHES + (len(footer) + 3) * _LINE_INCHES
    with style():
        figure = Figure((WIDTH_INCHES, height), layout="constrained")
        figure.set_label(f"{printable(name)}: {record}")
        figure.suptitle(textwrap.fill(printable(name), _TITLE_COLUMNS), size=9, weight="bold")
        figure.supxlabel("\n".join(footer), x=0.01, ha="left", size=6, color=GREY)
        for index, panel in enumerate(panels):
            axes = figure.add_subplot(rows, 2, index + 1)
            panel(axes)
            axes.set_title(f"({ascii_lowercase[index]}) {axes.get_title('left')}")
            if axes.axison and axes.get_legend_handles_labels()[0]:
                _legend_with_room(axes)
    return figure


def draw_single(panel: Panel, mark: str | None) -> Figure | None:
    """One panel at the width of a journal's column, or None if it has nothing to draw."""
    with style():
        figure = Figure(_SINGLE_INCHES, layout="constrained")
        axes = figure.add_subplot()
        panel(axes)
        if not axes.axison:
            return None
        axes.set_title("")
        if labels := axes.get_legend_handles_labels()[1]:
            figure.legend(loc="outside upper center", ncols=_columns(labels), columnspacing=1.2)
        if mark:
            stamp(axes, mark)
    return figure


def draw_alike(panels: Sequence[Panel], mark: str | None) -> Figure | None:
    """Panels that share one legend, two to a row."""
    if not panels:
        return None
    rows = math.ceil(len(panels) / 2)
    with style():
        figure = Figure((WIDTH_INCHES, rows * _ROW_INCHES + 0.3), layout="constrained")
        for index, panel in enumerate(panels):
            panel(axes := figure.add_subplot(rows, min(len(panels), 2), index + 1))
            axes.set_title(f"({ascii_lowercase[index]}) {axes.get_title('left')}")
            if mark:
                stamp(axes, mark)
        entries = max(
            (axes.get_legend_handles_labels() for axes in figure.axes), key=lambda e: len(e[1])
        )
        figure.legend(*entries, loc="outside upper center", ncols=2 * _columns(entries[1]))
    return figure


def stamp(axes: Axes, mark: str) -> None:
    if axes.axison:
        box = {"facecolor": "#fff3d6", "edgecolor": "none", "pad": 1.5}
        # Beside the label of the x axis, where it covers no data.
        corner = (axes.transAxes, axes.xaxis.label)
        axes.annotate(
            mark, (1, 0.2), xycoords=corner, ha="right", size=7, color="#8a4b00", bbox=box
        )


def explain(axes: Axes, message: str) -> None:
    """In place of a plot that has no data, whose empty axes would suggest values."""
    axes.set_axis_off()
    text = textwrap.fill(printable(message), _MESSAGE_COLUMNS)
    axes.text(0.5, 0.5, text, ha="center", va="center", color=GREY, transform=axes.transAxes)


def logarithmic(axes: Axes, *names: Literal["x", "y"]) -> None:
    """With plain numbers, since the usual powers of ten are mathtext."""
    for name in names:
        axes.set(**{f"{name}scale": "log"})
        axis = axes.xaxis if name == "x" else axes.yaxis
        low, high = sorted(axis.get_view_interval())
        if high < 100 * low:
            axis.set_major_locator(
                LogLocator(subs=(1, 2, 5) if high > 12 * low else (1, 1.5, 2, 3, 5, 7))
            )
        axis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axis.set_minor_formatter(NullFormatter())


def with_interval(value: float | None, low: float | None, high: float | None, unit: str) -> str:
    if value is None:
        return "not known"
    interval = "no CI" if low is None or high is None else f"{rounded(low)} to {rounded(high)}"
    return f"{rounded(value)} {unit} ({interval})"


def _columns(labels: list[str]) -> int:
    longest = max(map(len, labels))
    return 4 if longest < 8 else 3 if longest < 15 else 2 if longest < 26 else 1


def _legend_with_room(axes: Axes) -> None:
    """Raise the top of the axes, so that the legend covers no data."""
    labels = axes.get_legend_handles_labels()[1]
    columns = _columns(labels)
    axes.legend(loc="upper left", ncols=columns, borderaxespad=0.2, columnspacing=1.2)
    share = min(0.065 * math.ceil(len(labels) / columns) + 0.03, 0.5)
    scale = axes.yaxis.get_transform()
    bottom, top = scale.transform(axes.get_ylim())
    axes.set_ylim(top=scale.inverted().transform([bottom + (top - bottom) / (1 - share)])[0])
