"""The figure of a restrained window: where the PACF was cut off, and how D(s) was extrapolated."""

from functools import partial

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rta_online.display.curves import BLUE, GREEN, GREY, INK, ORANGE
from rta_online.output.figures.sheet import draw_sheet, explain, with_interval
from rta_online.transport.pacf import PacfDiffusivity
from rta_online.transport.restrained import RestrainedDiffusivity
from rta_online.transport.vacf import VacfDiffusivity


def draw_restrained(name: str, result: RestrainedDiffusivity) -> Figure:
    pacf, vacf = result.pacf, result.vacf
    panels = [
        partial(_position_correlation, pacf),
        partial(_integral, pacf),
        partial(_velocity_correlation, vacf),
        partial(_extrapolation, vacf),
    ]
    settings = [
        f"mean z {result.mean_z:z.2f} Å",
        f"variance {result.variance:.3g} Å²",
        f"{result.frames:,} frames {result.frame_interval_ps:g} ps apart",
        "no cut-off" if pacf.cutoff_ps is None else f"cut-off {pacf.cutoff_ps:.3g} ps",
    ]
    if vacf.finite_differences:
        settings.append("velocities from differences of z")
    notes = ("Warning", result.warning), ("PACF", pacf.reason), ("VACF", vacf.reason)
    remarks = [f"{label}: {note}." for label, note in notes if note]
    return draw_sheet(name, panels, settings, [*remarks, "Intervals in brackets are 95% CIs."])


def _position_correlation(pacf: PacfDiffusivity, axes: Axes) -> None:
    axes.set_title("Position autocorrelation (PACF)")
    if _has_curve(axes, pacf.time_ps.size, pacf.reason):
        axes.axhline(0, color=GREY, linewidth=0.5)
        axes.plot(pacf.time_ps, pacf.correlation, color=BLUE)
        _mark_cutoff(axes, pacf)
        axes.set(xlabel="t (ps)", ylabel="C(t) / C(0)", xlim=(0, None))


def _integral(pacf: PacfDiffusivity, axes: Axes) -> None:
    axes.set_title(f"PACF: {_estimate(pacf)}")
    if _has_curve(axes, pacf.time_ps.size, pacf.reason):
        axes.plot(pacf.time_ps, pacf.integral_ps, color=BLUE)
        _mark_cutoff(axes, pacf)
        if (time_ps := pacf.correlation_time_ps) is not None:
            label = f"integral {time_ps:.3g} ps"
            axes.axhline(time_ps, color=GREY, linestyle="--", linewidth=0.8, label=label)
        axes.set(xlabel="t (ps)", ylabel="running integral of C / C(0) (ps)", xlim=(0, None))


def _velocity_correlation(vacf: VacfDiffusivity, axes: Axes) -> None:
    axes.set_title("Velocity autocorrelation (VACF)")
    if _has_curve(axes, vacf.time_ps.size, vacf.reason):
        axes.axhline(0, color=GREY, linewidth=0.5)
        axes.plot(vacf.time_ps, vacf.correlation, color=ORANGE)
        axes.set(xlabel="t (ps)", ylabel="C(t) / C(0)", xlim=(0, None))


def _extrapolation(vacf: VacfDiffusivity, axes: Axes) -> None:
    axes.set_title(f"VACF: {_estimate(vacf)}")
    if _has_curve(axes, vacf.s_per_ps.size, vacf.reason):
        axes.plot(vacf.s_per_ps, vacf.D_of_s, "o", color=ORANGE, label="D(s), as fitted")
        axes.plot(vacf.s_per_ps, vacf.extrapolation, "--", color=INK, label="parabola")
        if vacf.D is not None and vacf.D_low is not None and vacf.D_high is not None:
            reach = [[vacf.D - vacf.D_low], [vacf.D_high - vacf.D]]
            axes.errorbar(0, vacf.D, reach, fmt="D", color=GREEN, capsize=2, label="s → 0")
        axes.set(xlabel="s (1/ps)", ylabel="D(s) (Å²/ps)")


def _has_curve(axes: Axes, points: int, reason: str | None) -> bool:
    if not points:
        explain(axes, f"No curve: {reason}.")
    return points > 0


def _estimate(method: PacfDiffusivity | VacfDiffusivity) -> str:
    if method.D is None:
        return "no estimate"
    return f"D = {with_interval(method.D, method.D_low, method.D_high, 'Å²/ps')}"


def _mark_cutoff(axes: Axes, pacf: PacfDiffusivity) -> None:
    if pacf.cutoff_ps is not None:
        label = f"cut-off {pacf.cutoff_ps:.3g} ps"
        axes.axvline(pacf.cutoff_ps, color=GREEN, linestyle=":", label=label)
