"""The figures that compare systems: a forest plot of log P, and overlays of F(z) and D(z)."""

from collections.abc import Callable, Sequence
from itertools import cycle

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rta_online.display import curves, words
from rta_online.display.curves import BLUE, GREY, Style
from rta_online.output.figures.sheet import WIDTH_INCHES, style
from rta_online.output.result import Result
from rta_online.results import ComparisonRow

_ROW_INCHES, _LEGEND_ROW_INCHES, _OVERLAY_INCHES = 0.18, 0.135, 3.2
_LINES = ("-", "--", "-.", ":")
# With more systems, bands would hide the curves.
_MOST_WITH_BANDS = 6

System = tuple[ComparisonRow, Result]


def draw_forest(rows: Sequence[ComparisonRow]) -> Figure:
    with style():
        figure = Figure((WIDTH_INCHES, 0.7 + _ROW_INCHES * len(rows)), layout="constrained")
        axes = figure.add_subplot()
        for place, row in enumerate(rows):
            if row.rank and row.log10_P is not None:
                axes.plot(row.log10_P, place, "s", color=BLUE, markersize=4)
                ends = np.array([row.log10_P_low, row.log10_P_high], dtype=float)
                axes.plot(ends, [place] * 2, color=BLUE)
        axes.set_yticks(range(len(rows)), [_label(row) for row in rows])
        axes.set(xlabel="log₁₀ P (cm/s), with 95% CI", ylim=(len(rows) - 0.4, -0.6))
        if not axes.lines:
            axes.set_xticks([])
        axes.grid(axis="x", color="#eef0f3")
        values = axes.secondary_yaxis("right")
        values.set_yticks(range(len(rows)), [words.log_of_p(_fields(row)).strip() for row in rows])
        values.spines["right"].set_visible(False)
        for side in (axes, values):
            side.tick_params(axis="y", length=0)
            for row, label in zip(rows, side.get_yticklabels(), strict=True):
                label.set_color("black" if row.rank else GREY)
    return figure


def draw_free_energies(systems: Sequence[System]) -> Figure | None:
    """Of those whose F may be published. It is the F behind P, so it may be a supplied one."""

    def draw(axes: Axes, result: Result, with_band: bool, line: Style) -> None:
        assert result.pmf is not None
        pmf = result.pmf
        z, F = (pmf.others[0].z, pmf.others[0].value) if pmf.others else (pmf.z, pmf.F_production)
        error = pmf.F_error if with_band and not pmf.others else np.full(z.size, np.nan)
        curves.plot_pmf(z, F, error, axes, line)

    return _overlay([one for one in systems if one[0].barrier_publishable], draw, systems)


def draw_diffusivities(systems: Sequence[System]) -> Figure | None:
    """`D_corrected`, of those whose D may be published."""

    def draw(axes: Axes, result: Result, with_band: bool, line: Style) -> None:
        z, column = curves.with_its_gaps(result.diffusivity)
        (drawn,) = axes.plot(z, column("D_corrected"), **line)
        if with_band:
            ends = column("D_corrected_low"), column("D_corrected_high")
            axes.fill_between(z, *ends, color=drawn.get_color(), alpha=0.2, linewidth=0)
        axes.set(xlabel="z (Å)", ylabel="corrected D (Å²/ps)")

    figure = _overlay([one for one in systems if one[1].diffusivity.publishable], draw, systems)
    if figure:
        figure.axes[0].set_ylim(bottom=0)
    return figure


def _overlay(
    shown: Sequence[System],
    draw: Callable[[Axes, Result, bool, Style], None],
    systems: Sequence[System],
) -> Figure | None:
    """A system has the same line in each overlay. Its colour follows its place in the ranking."""
    if not shown:
        return None
    colours = colormaps["viridis"](np.linspace(0, 0.88, len(systems)))
    lines = zip(systems, colours, cycle(_LINES), strict=False)
    height = max(_OVERLAY_INCHES, 0.2 + _LEGEND_ROW_INCHES * len(shown))
    with style():
        figure = Figure((WIDTH_INCHES, height), layout="constrained")
        axes = figure.add_subplot()
        for (row, result), colour, dashes in lines:
            if any(row is wanted for wanted, _ in shown):
                line = {"color": colour, "linestyle": dashes, "label": _label(row)}
                draw(axes, result, len(shown) <= _MOST_WITH_BANDS, line)
        figure.legend(loc="outside right upper", handlelength=3)
    return figure


def _label(row: ComparisonRow) -> str:
    return curves.as_label(row.name) + (f" ({row.rank})" if row.rank else "")


def _fields(row: ComparisonRow) -> words.Fields:
    return vars(row) | {"withheld": map(vars, row.withheld)}
