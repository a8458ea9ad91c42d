"""The panels for the pairs of an F and a D: their P, and their propagators."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes

from rta_online.display import curves, words
from rta_online.display.curves import BLUE, GREY, INK, ORANGE, STYLES_OF_OTHERS
from rta_online.output.figures.sheet import Panel, explain, logarithmic
from rta_online.output.result import ProfilePair, Result

_MOST_LAGS = 6
_WIDEST_LINEAR_RANGE = 3


def permeabilities(result: Result, axes: Axes) -> None:
    """A withheld P has an open marker."""
    pairs = [pair for pair in result.pairs or () if pair.P is not None]
    if not pairs or pairs[0].bounds is None:
        explain(axes, "No pair of an F and a D gives a P.")
        return
    axes.set_title(f"P over z = {words.spans([pairs[0].bounds])}, with 95% CI")
    places = list(dict.fromkeys(pair.diffusivity for pair in pairs))
    pmfs = list(dict.fromkeys(pair.pmf for pair in pairs))
    for number, (pmf, colour, marker) in enumerate(zip(pmfs, (BLUE, INK), "oD", strict=False)):
        axes.plot([], [], marker, color=colour, label=f"F from {curves.as_label(pmf)}")
        for pair in (pair for pair in pairs if pair.pmf == pmf):
            x = places.index(pair.diffusivity) + 0.2 * (number - (len(pmfs) - 1) / 2)
            axes.plot([x, x], np.array([pair.P_low, pair.P_high], dtype=float), color=colour)
            face = colour if pair.publishable else "white"
            axes.plot([x], [pair.P or np.nan], marker, color=colour, mfc=face, markersize=4)
    if not all(pair.publishable for pair in pairs):
        axes.plot([], [], "o", color=GREY, mfc="white", label="withheld")
    axes.set_xticks(range(len(places)), [_broken(name) for name in places])
    axes.set(xlabel="source of D", ylabel="P (cm/s)", xlim=(-0.5, len(places) - 0.5))
    values = [pair.P for pair in pairs if pair.P]
    if max(values) > _WIDEST_LINEAR_RANGE * min(values):
        logarithmic(axes, "y")
    else:
        axes.set_ylim(bottom=0)


def propagator_panels(result: Result) -> Iterator[Panel]:
    """One for each F and lag."""
    pairs = [pair for pair in result.pairs or () if pair.propagator]
    for pmf in dict.fromkeys(pair.pmf for pair in pairs):
        alike = [pair for pair in pairs if pair.pmf == pmf]
        assert alike[0].propagator is not None
        for index in range(min(len(alike[0].propagator.lags), _MOST_LAGS)):
            yield partial(_propagators, alike, index, result)


def _propagators(pairs: Sequence[ProfilePair], index: int, result: Result, axes: Axes) -> None:
    names = [curve.name for curve in result.diffusivity.others]
    colours = {name: style[0] for name, style in zip(names, cycle(STYLES_OF_OTHERS))}
    observed = None
    for pair, dashes in zip(pairs, cycle(("-", "--", "-.", ":"))):
        assert pair.propagator is not None
        model, lag = pair.propagator, pair.propagator.lags[index]
        is_corrected = pair.diffusivity.endswith("corrected") and pair.diffusivity not in colours
        colour = colours.get(pair.diffusivity, ORANGE if is_corrected else BLUE)
        z, density, lag_ps = model.z, lag.density, lag.lag_ps
        compared = pair.propagator_comparison and pair.propagator_comparison.lags[index]
        if compared and compared.compared_lag_ps is not None:
            z, density = (compared.bin_edges[1:] + compared.bin_edges[:-1]) / 2, compared.model
            lag_ps, observed = compared.compared_lag_ps, observed or (z, compared.observed)
        axes.plot(z, density, dashes, color=colour, label=curves.as_label(pair.diffusivity))
    if observed:
        axes.plot(*observed, "o", color=INK, markersize=2, label="unbiased runs")
    axes.set_title(f"{lag_ps:g} ps from z = {model.z0:g} Å, F from {_broken(pairs[0].pmf, ' ')}")
    axes.set(xlabel="z (Å)", ylabel="p(z, t) (1/Å)", ylim=(0, None))


def _broken(name: str, gap: str = "\n") -> str:
    return curves.as_label(name, longest=14).replace(", ", f",{gap}")
