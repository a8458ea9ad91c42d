"""The panels of `--diagnostics` and `--propagator`."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from rta_online.arrays import Floats
from rta_online.display.curves import BLUE, ESTIMATOR_STYLES, GREEN, GREY, INK, draw_estimate
from rta_online.output.figures.sheet import explain, logarithmic
from rta_online.residence.diagnostics import BlockingCurve, LocalMsd, Survival, WidthScan
from rta_online.transport.propagator import Propagator
from rta_online.transport.unbiased import PropagatorComparison


def survival(result: Survival, axes: Axes) -> None:
    axes.set_title(f"Survival at z = {result.z:g} Å, τ = {result.tau:.3g} ps")
    axes.plot(result.time_ps, _positive(result.observed), "o", color=BLUE, ms=2, label="observed")
    axes.plot(result.time_ps, result.series, "--", color=INK, label="free diffusion, same τ")
    axes.set(xlabel="t (ps)", ylabel="P(exit time > t)")
    logarithmic(axes, "y")


def local_msd(result: LocalMsd, axes: Axes) -> None:
    axes.set_title(f"Local MSD at z = {result.z:g} Å")
    axes.plot(result.lag_ps, _positive(result.msd), "o", color=BLUE, label="observed")
    axes.plot(result.lag_ps, result.free_diffusion, "--", color=INK, label="2Dt, D = L²/(12τ)")
    axes.set(xlabel="lag (ps)", ylabel="MSD (Å²)")
    logarithmic(axes, "x", "y")


def blocking_curve(result: BlockingCurve, axes: Axes) -> None:
    axes.set_title(f"Blocking at z = {result.z:g} Å")
    if not np.isfinite(result.sem).any():
        explain(axes, "There are too few visits to form blocks.")
        return
    axes.plot(result.blocks, result.sem, "o-", color=BLUE, label="blocking", zorder=3)
    axes.plot(result.batches, result.batch_sem, "o", color=GREY, mfc="none", label="batch means")
    chosen = result.chosen_blocks, result.chosen_sem
    axes.plot(*chosen, "D", color=GREEN, markersize=5, label="Jonsson's level", zorder=4)
    if result.reported_sem is not None:
        axes.axhline(result.reported_sem, color=INK, linestyle="--", lw=0.8, label="reported")
    axes.set(xlabel="number of blocks", ylabel="standard error of τ (ps)", ylim=(0, None))
    logarithmic(axes, "x")
    axes.invert_xaxis()


def width_scan(result: WidthScan, axes: Axes) -> None:
    axes.set_title(f"D against L at z = {result.z:g} Å, with 95% CI")
    foot = axes.get_xaxis_transform()
    for kind, height in zip(ESTIMATOR_STYLES.values(), (0.03, 0.07), strict=True):
        draw_estimate(axes, result.widths, vars(result).__getitem__, kind.suffix, kind.style)
        if plateau := getattr(result, f"plateau{kind.suffix}"):
            axes.plot(plateau, [height] * 2, kind.colour, lw=3, label="plateau", transform=foot)
    axes.set(xlabel="L (Å)", ylim=(0, None))


def propagator(result: Propagator, axes: Axes) -> None:
    axes.set_title(f"Propagator from z = {result.z0:g} Å")
    for lag, colour in zip(result.lags, _ramp(len(result.lags)), strict=True):
        axes.plot(result.z, lag.density, color=colour, label=f"{lag.lag_ps:g} ps")
    axes.plot(result.z, result.equilibrium, ":", color=INK, label="equilibrium")
    axes.set(xlabel="z (Å)", ylabel="p(z, t) (1/Å)", ylim=(0, None))


def propagator_comparison(result: PropagatorComparison, axes: Axes) -> None:
    axes.set_title("Unbiased runs (points) and the model (lines)")
    for lag, colour in zip(result.lags, _ramp(len(result.lags)), strict=True):
        if lag.distance is None:
            continue
        z = (lag.bin_edges[1:] + lag.bin_edges[:-1]) / 2
        noise = "not known" if lag.noise_95 is None else f"up to {lag.noise_95:.2f}"
        label = f"{lag.compared_lag_ps:g} ps: L1 distance {lag.distance:.2f}, noise {noise}"
        axes.plot(z, lag.model, color=colour, label=label)
        axes.plot(z, lag.observed, "o", color=colour, markersize=2)
    axes.set(xlabel="z (Å)", ylabel="p(z, t) (1/Å)", ylim=(0, None))
    if not axes.lines:
        explain(axes, f"No lag could be compared: {result.lags[0].reason}.")


def _positive(values: Floats) -> Floats:
    return np.where(values > 0, values, np.nan)


def _ramp(count: int) -> Floats:
    return np.asarray(colormaps["viridis"](np.linspace(0, 0.8, count)))
