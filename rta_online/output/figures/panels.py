"""The panels of a run or a group: D(z), the PMF, convergence, resistance and D against scale."""

from collections.abc import Callable

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from rta_online.display import curves, words
from rta_online.display.curves import BLUE, ESTIMATOR_STYLES, GREEN, GREY, INK, ORANGE, PURPLE
from rta_online.output.figures.sheet import explain, logarithmic, with_interval
from rta_online.output.result import Result
from rta_online.output.status import Number, reservation, uses_every_sample
from rta_online.results import Checkpoint, Convergence, Profile
from rta_online.results.profiles import why_no_curve

_MEASURES = {
    "stationarity": (BLUE, "o"),
    "symmetry": (ORANGE, "s"),
    "noise": (PURPLE, "^"),
    "barrier_trend": (INK, "v"),
}
_MOST_NUMBERED = 12
_LOWEST_SHARE = 0.02
_ROOM_FOR_UNTRUSTED = 4


def diffusivity(result: Result, axes: Axes) -> None:
    profile = result.diffusivity
    axes.set_title(f"{'Symmetrised d' if profile.symmetrised else 'D'}iffusivity, with 95% CI")
    if (cause := why_no_curve(profile)) and not profile.others:
        explain(axes, cause)
        return
    own = "RTA, " if profile.others else ""
    kinds = [] if cause else ESTIMATOR_STYLES.values()
    curves.draw_profile(axes, profile, {k: k.style | {"label": own + k.label} for k in kinds})
    # Intervals without a value keep their place.
    z = np.concatenate([profile.column("z"), profile.uncovered, *(c.z for c in profile.others)])
    axes.set_xlim(z.min() - profile.spacing, z.max() + profile.spacing)
    axes.set_ylim(0, diffusivity_ceiling(profile))


def diffusivity_ceiling(profile: Profile) -> float | None:
    """The top of the axis, if a wild value that is not trusted would flatten all the others."""
    D, corrected = profile.column("D"), profile.column("D_corrected")
    trusted = corrected[profile.column("trusted") == 1]
    sound = np.concatenate([D, trusted, *(curve.value for curve in profile.others)])
    ceiling = _ROOM_FOR_UNTRUSTED * float(np.fmax.reduce(sound, initial=0))
    return ceiling if (corrected > ceiling).any() else None


def free_energy(result: Result, axes: Axes) -> None:
    axes.set_title("Free energy")
    if (pmf := result.pmf) is None:
        explain(axes, "There is no PMF: the run has no usable ABF grids.")
        return
    label = "latest half" if result.diffusivity.provisional else "production"
    label = "all samples" if uses_every_sample(pmf) else label
    label += " ± 1 s.e." if np.isfinite(pmf.F_error).any() else ""
    style = {"color": BLUE, "label": label, "zorder": 3}
    curves.plot_pmf(pmf.z, pmf.F_production, pmf.F_error, axes, style)
    curves.draw_others(axes, pmf.others)
    mirrored = 2 * pmf.center - pmf.z
    inside = (mirrored >= pmf.z[0] - 1e-6) & (mirrored <= pmf.z[-1] + 1e-6)
    if inside.sum() > 1 and result.summary.options.get("symmetry") is not False:
        F = pmf.F_production[inside]
        axes.plot(mirrored[inside], F, "--", color=ORANGE, label="its mirror image")
    if not uses_every_sample(pmf):
        axes.plot(pmf.z, pmf.F, color=INK, linewidth=0.6, label="all samples")
    _shade_bulk(axes, pmf.bulk, "bulk (F = 0)")


def convergence(result: Result, axes: Axes) -> None:
    axes.set_title("Convergence of the PMF")
    if len(result.members) > 1:
        _worst_checks([member.convergence for member in result.members], axes)
    elif result.members:
        _each_check(result.members[0].convergence, axes)
    if not axes.lines:
        _latest_checks(result.convergence, axes)
        return
    axes.axhline(1, color=GREY, linestyle="--", linewidth=0.8, label="limit")
    axes.set(xlabel="time (ns)", xlim=(0, None), yscale="log")
    # A measure that passes through zero would squeeze the rest.
    axes.set_ylim(bottom=max(axes.get_ylim()[0], _LOWEST_SHARE))
    logarithmic(axes, "y")


def resistance(result: Result, axes: Axes) -> None:
    axes.set_title("Resistance, and permeability with 95% CI")
    permeability, fields = result.permeability, vars(result.permeability)
    if permeability.bounds is None or not np.isfinite(permeability.resistance).any():
        explain(axes, " ".join(["There is no permeability.", *permeability.reasons]))
        return
    supplied = bool(result.summary.options.get("diffusivity_file"))
    for kind in list(ESTIMATOR_STYLES.values())[: 1 if supplied else None]:
        P, low, high = (fields[f"P{kind.suffix}{end}"] for end in ("", "_low", "_high"))
        value = f"{'is' if P is None else '='} {with_interval(P, low, high, 'cm/s')}"
        curve = permeability.z, fields[f"resistance{kind.suffix}"], kind.line
        axes.plot(
            *curve,
            color=kind.colour,
            label=f"{'supplied D' if supplied else kind.label}: P {value}",
        )
    if (value := words.interval(fields, "P_recommended")) != words.UNKNOWN and not supplied:
        if permeability.P_recommended is None:
            value = f"is {value} cm/s"
        else:
            ends = permeability.P_recommended_low, permeability.P_recommended_high
            value = f"= {with_interval(permeability.P_recommended, *ends, 'cm/s')}"
        axes.plot([], [], " ", label=f"at the crossing's scale: P {value}")
    _shade_bulk(axes, permeability.bulk, None)
    axes.set(xlabel="z (Å)", ylabel="exp(F/kT) / D (ps/Å²)", ylim=(0, None))


def scale(result: Result, axes: Axes) -> None:
    axes.set_title("D against scale, with 95% CI")
    if (curve := result.scale) is None or np.isnan(curve.D).all():
        explain(axes, "There are too few transits to tell how D depends on the scale.")
        return
    style = {"color": GREEN, "marker": "D", "label": "from transits"}
    curves.draw_estimate(axes, curve.scales, vars(curve).__getitem__, "", style)
    axes.axvline(curve.width, color=GREY, linestyle="--", linewidth=0.8, label="interval width L")
    if (crossing := result.permeability.scale) is not None:
        axes.axvline(crossing, color=INK, linestyle=":", linewidth=0.8, label="scale of a crossing")
    axes.set(xlabel="scale (Å)", ylim=(0, 1.15 * axes.get_ylim()[1]))
    logarithmic(axes, "x")


def _share(checkpoint: Checkpoint, name: str) -> float:
    """Each check has its own limit, which moves; as a share of it, one line serves them all."""
    check = getattr(checkpoint, name)
    return check.value / check.threshold if check and check.value > 0 else np.nan


def _each_check(verdict: Convergence, axes: Axes) -> None:
    times = [checkpoint.time_ns for checkpoint in verdict.history]
    for name, (colour, marker) in _MEASURES.items():
        shares = [_share(checkpoint, name) for checkpoint in verdict.history]
        if np.isfinite(shares).any():
            label = name.replace("_", " ")
            axes.plot(times, shares, f"{marker}-", color=colour, markersize=2, label=label)
    if axes.lines and verdict.start_ns is not None:
        axes.axvline(verdict.start_ns, color=GREEN, linestyle=":", label="production start")
    axes.set_ylabel("measure / its limit")


def _worst_checks(verdicts: list[Convergence], axes: Axes) -> None:
    """Members go by their numbers in the report's table, since ids mean nothing to a reader."""
    colours = colormaps["viridis"](np.linspace(0, 0.85, len(verdicts)))
    for number, (verdict, colour) in enumerate(zip(verdicts, colours, strict=True), start=1):
        worst = [np.fmax.reduce([_share(c, name) for name in _MEASURES]) for c in verdict.history]
        if np.isfinite(worst).any():
            label = f"run {number}" if len(verdicts) <= _MOST_NUMBERED else None
            times = [checkpoint.time_ns for checkpoint in verdict.history]
            axes.plot(times, worst, "o-", color=colour, markersize=1.5, lw=0.8, label=label)
    axes.set_ylabel("worst measure / its limit")


def _latest_checks(verdict: Convergence, axes: Axes) -> None:
    """For a run without a history."""
    names = (*_MEASURES, "flatness")
    checks = {name.replace("_", " "): check for name in names if (check := getattr(verdict, name))}
    if not checks:
        explain(axes, " ".join(verdict.reasons) or "No check could be made.")
        return
    axes.set_title("Convergence, as it stands")
    labels, limits = list(checks), [check.threshold for check in checks.values()]
    axes.bar(labels, [check.value for check in checks.values()], 0.4, color=BLUE, label="measured")
    axes.plot(labels, limits, "_", color=INK, markersize=16, label="limit")
    axes.set(xlabel="check", ylabel="measure (kT)", xlim=(-0.7, len(labels) - 0.3))


def _shade_bulk(axes: Axes, bulk: list[tuple[float, float]], label: str | None) -> None:
    for index, (lower, upper) in enumerate(bulk):
        axes.axvspan(lower, upper, color=GREY, alpha=0.1, lw=0, label=None if index else label)


def mark_of(panel: Callable[[Result, Axes], None], result: Result) -> str | None:
    """That of the number which the panel shows."""
    shown: dict[object, Number | None] = {free_energy: result.pmf, resistance: result.permeability}
    return reservation(result, shown.get(panel))
