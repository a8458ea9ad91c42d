"""The figure of a bulk run: its MSD with the fitted line, and the slope at each lag time."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rta_online.display.curves import BLUE, GREEN, INK
from rta_online.output.figures.sheet import draw_sheet, explain, logarithmic, with_interval
from rta_online.transport.einstein import EinsteinDiffusivity


def draw_einstein(result: EinsteinDiffusivity) -> Figure:
    settings = [
        f"trajectories: {result.trajectories}",
        f"{result.frames:,} frames {result.frame_interval_ps:g} ps apart",
    ]
    if result.fit_low_ps is not None:
        settings.append(f"fit from {result.fit_low_ps:g} to {result.fit_high_ps:g} ps")
    title = f"Einstein D: {with_interval(result.D, result.D_low, result.D_high, 'Å²/ps')}"
    remarks = [f"Warning: {notice.message}" for notice in result.warnings]
    return draw_sheet(title, [partial(_msd, result), partial(_slope, result)], settings, remarks)


def _msd(result: EinsteinDiffusivity, axes: Axes) -> None:
    axes.set_title("Mean squared displacement")
    if not result.msd.size:
        explain(axes, "There is no curve; see below.")
        return
    lag, msd, error = result.lag_ps, result.msd, result.msd_error
    axes.plot(lag, msd, color=BLUE)
    axes.fill_between(
        lag, msd - error, msd + error, color=BLUE, alpha=0.2, lw=0, label="standard error"
    )
    if result.D is not None and result.intercept is not None:
        ends = np.array([result.fit_low_ps, result.fit_high_ps])
        axes.plot(ends, 2 * result.D * ends + result.intercept, "--", color=INK, label="fit")
    axes.set(xlabel="t (ps)", ylabel="MSD along one axis (Å²)", xlim=(0, None), ylim=(0, None))


def _slope(result: EinsteinDiffusivity, axes: Axes) -> None:
    axes.set_title("Half its slope, level where it is linear")
    if not result.msd.size:
        explain(axes, "There is no curve; see below.")
        return
    # Between close lags the slope is mostly noise.
    _, spaced = np.unique(np.floor(np.log(result.lag_ps) / np.log(1.4)), return_index=True)
    lag = result.lag_ps[spaced]
    slope = np.diff(result.msd[spaced]) / np.diff(lag)
    axes.plot((lag[1:] + lag[:-1]) / 2, slope / 2, color=BLUE)
    if result.D_low is not None and result.D_high is not None:
        ends = np.array([result.fit_low_ps, result.fit_high_ps])
        label = "95% CI of D"
        axes.fill_between(
            ends, result.D_low, result.D_high, color=GREEN, alpha=0.25, lw=0, label=label
        )
    logarithmic(axes, "x")
    axes.set(xlabel="t (ps)", ylabel="½ dMSD/dt (Å²/ps)", ylim=(0, None))
