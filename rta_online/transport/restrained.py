"""D from the fluctuations of a harmonically restrained solute: the paper's two cross-checks."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from rta_online.arrays import Floats, as_floats
from rta_online.errors import InputError
from rta_online.transport import correlation
from rta_online.transport.pacf import (
    REACH,
    PacfDiffusivity,
    correlate_to_cutoff,
    is_level,
    pacf_curves,
    pacf_diffusivity,
)
from rta_online.transport.vacf import VacfDiffusivity, vacf_diffusivity
from rta_online.units import require_positive

_MIN_FRAMES = 500
_MAX_CUTOFF_FRAMES = 200_000
_MIN_CUTOFFS_PER_RUN = 50
_MIN_POSITION_CORRELATION = 0.6
_MAX_CORRELATION_AT_CUTOFF = 0.2


@dataclass(frozen=True)
class RestrainedDiffusivity:
    """Two estimates of D from one restrained run.

    Attributes:
        mean_z, variance: The mean of z in Å, and its variance in Å².
        frames: The count of frames.
        frame_interval_ps: The time between them, in ps.
        pacf, vacf: The estimates from the position and the velocity autocorrelation. Each has
            `D`, `D_low` and `D_high` in Å²/ps, or else a `reason`, and its curves.
        warning: What qualifies values that were nevertheless given.
    """

    mean_z: float
    variance: float
    frames: int
    frame_interval_ps: float
    pacf: PacfDiffusivity
    vacf: VacfDiffusivity
    warning: str | None = None


def restrained_diffusivity(
    z: ArrayLike,
    frame_interval_ps: float,
    *,
    velocity: ArrayLike | None = None,
    cutoff_ps: float | None = None,
) -> RestrainedDiffusivity:
    """Estimate D at one position from a run under a fixed harmonic restraint.

    Equation: D = ⟨δz²⟩² / ∫ ⟨δz(0) δz(t)⟩ dt for the PACF, and the limit of D(s) as s → 0 for the
    VACF.

    Args:
        z: Evenly spaced positions with no gaps, in Å.
        frame_interval_ps: The time between them, in ps.
        velocity: Their velocities in Å/ps, for ⟨v²⟩ and the plotted VACF. By default these come
            from differences of z, as the VACF's transform always does.
        cutoff_ps: The end of the PACF's integral in ps, which also sets the range of s for the
            VACF. By default it lies on the integral's plateau.

    Returns:
        Both estimates in Å²/ps, with their 95% CIs.
    """
    require_positive("the frame interval", frame_interval_ps)
    interval = float(frame_interval_ps)
    position = _checked_series("z", z)
    frames = position.size
    speed = None if velocity is None else _checked_series("the velocity", velocity)
    if speed is not None and speed.size != frames:
        raise InputError(f"there are {speed.size} velocities for {frames} frames of z")
    chosen = None if cutoff_ps is None else _cutoff_frames(cutoff_ps, interval)
    mean = float(position.mean())

    def deviation(start: int, stop: int) -> Floats:
        return position[start:stop] - mean

    variance = float(correlation.power_means(deviation, 0, frames)[1])

    def refused(reason: str, curves: PacfDiffusivity) -> RestrainedDiffusivity:
        vacf = VacfDiffusivity(speed is None, reason=reason)
        pacf = replace(curves, reason=reason)
        return RestrainedDiffusivity(mean, variance, frames, interval, pacf, vacf)

    if frames < _MIN_FRAMES:
        reason = f"the data are too short: {frames} frames, and at least {_MIN_FRAMES} are needed"
        return refused(reason, PacfDiffusivity())
    longest = min(frames // _MIN_CUTOFFS_PER_RUN, _MAX_CUTOFF_FRAMES)
    if chosen is not None and chosen > longest:
        reason = (
            f"the data are too short for a cut-off of {cutoff_ps:g} ps: "
            f"they allow {longest * interval:g} ps"
        )
        return refused(reason, PacfDiffusivity())
    table, cutoff = correlate_to_cutoff(deviation, frames, longest, chosen)
    if cutoff is None:
        return refused(_no_plateau(longest, interval), pacf_curves(table[0], longest, interval))
    table = table[:, : REACH * cutoff + 1]
    # Measuring from the sample mean lowers every lag by that mean's variance.
    table += 2 * correlation.running_integral(table[:, : cutoff + 1])[:, -1:] / frames
    curves = replace(pacf_curves(table[0], cutoff, interval), cutoff_ps=cutoff * interval)
    covariance = table[0, : cutoff + 1]
    objection = (
        _too_coarse(covariance, interval)
        or _not_harmonic(deviation, frames, covariance)
        or _not_decayed(covariance)
    )
    if objection:
        return refused(objection, curves)
    warning = None
    if chosen is not None and not is_level(correlation.running_integral(table), cutoff, 3):
        warning = (
            f"the PACF's integral still changes beyond the cut-off of {cutoff * interval:g} ps, "
            "so both estimates depend on that choice"
        )
    pacf = pacf_diffusivity(table, cutoff, interval, curves)
    vacf = vacf_diffusivity(position, speed, table, cutoff, interval)
    return RestrainedDiffusivity(mean, variance, frames, interval, pacf, vacf, warning)


def _checked_series(name: str, values: ArrayLike) -> Floats:
    series = as_floats(values)
    if series.ndim != 1 or series.size < 2:
        raise InputError(f"{name} must be a one-dimensional array of at least 2 frames")
    finite = np.isfinite(series)
    if not finite.all():
        raise InputError(f"{name} is not finite at frame {finite.argmin()}: gaps are not allowed")
    if series.min() == series.max():
        raise InputError(f"{name} never changes")
    return series


def _cutoff_frames(cutoff_ps: float, interval: float) -> int:
    require_positive("the cut-off", cutoff_ps)
    if not 2 <= cutoff_ps / interval <= _MAX_CUTOFF_FRAMES:
        raise InputError(
            f"the cut-off must span 2 to {_MAX_CUTOFF_FRAMES} frames, "
            f"not {cutoff_ps / interval:g} ({cutoff_ps:g} ps)"
        )
    return round(cutoff_ps / interval)


def _no_plateau(longest: int, interval: float) -> str:
    cause = "the data are too short"
    if longest == _MAX_CUTOFF_FRAMES:
        cause = "the frames need thinning"
    return (
        f"the PACF's integral has no plateau for a cut-off of up to {longest * interval:g} ps: "
        f"{cause}, or z drifts or is not restrained"
    )


def _too_coarse(covariance: Floats, interval: float) -> str | None:
    after_one_frame = covariance[1] / covariance[0]
    if after_one_frame >= _MIN_POSITION_CORRELATION:
        return None
    return (
        f"frames {interval:g} ps apart are too coarse: the PACF falls to {after_one_frame:.2f} "
        f"in one frame, and must stay above {_MIN_POSITION_CORRELATION}"
    )


def _not_decayed(covariance: Floats) -> str | None:
    at_cutoff = covariance[-1] / covariance[0]
    if abs(at_cutoff) <= _MAX_CORRELATION_AT_CUTOFF:
        return None
    return (
        f"the PACF is still {at_cutoff:.2f} at the cut-off: "
        "the cut-off is too early, or z is not restrained"
    )


def _not_harmonic(deviation: correlation.Reader, frames: int, covariance: Floats) -> str | None:
    """Object to a departure from a stationary Gaussian that is both large and beyond chance."""
    first = correlation.power_means(deviation, 0, frames // 2)
    second = correlation.power_means(deviation, frames // 2, frames)
    _, variance, third, fourth = (first + second) / 2
    # A lower bound on the independent samples of any power of a Gaussian process.
    samples = frames * covariance[0] / (2 * np.abs(covariance).sum())

    def stands_out(value: float, tolerated: float, variance_per_sample: float) -> bool:
        return abs(value) > max(tolerated, 4 * math.sqrt(variance_per_sample / samples))

    shift = second[0] - first[0]
    if stands_out(shift / math.sqrt(variance), 0.2, 4):
        return f"z is not stationary: its mean moves by {shift:.3g} Å between the two halves"
    if stands_out((second[1] - first[1]) / variance, 0.2, 8):
        return (
            f"z is not stationary: its variance is {first[1]:.3g} Å² in the first half "
            f"and {second[1]:.3g} Å² in the second"
        )
    skewness, kurtosis = third / variance**1.5, fourth / variance**2 - 3
    if stands_out(skewness, 0.5, 6) or stands_out(kurtosis, 0.5, 24):
        return (
            f"z does not look harmonically restrained and equilibrated: its skewness is "
            f"{skewness:.2f} and its excess kurtosis {kurtosis:.2f}, where a Gaussian has 0"
        )
    return None
