"""D from the fluctuations of a harmonically restrained solute: the paper's two cross-checks."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from rta_online.arrays import Floats, Ints, Series
from rta_online.errors import InputError
from rta_online.transport import correlation
from rta_online.units import require_positive

_MIN_FRAMES = 500
_MAX_CUTOFF_FRAMES = 200_000
_MIN_CUTOFFS_PER_RUN = 50
# The Laplace transforms reach this many cut-offs, where e^(−st) has fallen to e^(−9).
_REACH = 6
# The fitted range of s, times the cut-off.
_FIT_RANGE = (1.5, 5.0)
_MIN_POSITION_CORRELATION = 0.6
_MIN_VELOCITY_CORRELATION = 0.5
_MAX_CORRELATION_AT_CUTOFF = 0.2
_MAX_VELOCITY_MISMATCH = 1.4
_CURVE_POINTS = 300
_TOO_NOISY = "the data are too short: the noise is as large as the estimate"


def _no_points() -> Floats:
    return np.empty(0)


@dataclass(frozen=True)
class PacfDiffusivity:
    """Hummer's D = ⟨δz²⟩ / ∫ C dt (Å²/ps) with its 95% interval, or the `reason` for None.

    `correlation` is C, normalised to 1, and `integral_ps` its running integral, at `time_ps`.
    """

    D: float | None = None
    D_low: float | None = None
    D_high: float | None = None
    reason: str | None = None
    cutoff_ps: float | None = None
    correlation_time_ps: float | None = None
    time_ps: Series = field(default_factory=_no_points)
    correlation: Series = field(default_factory=_no_points)
    integral_ps: Series = field(default_factory=_no_points)


@dataclass(frozen=True)
class VacfDiffusivity:
    """Woolf and Roux's D(s → 0) (Å²/ps) with its 95% interval, or the `reason` for None.

    `correlation` is the velocity's, normalised to 1, at `time_ps`. `D_of_s` is at `s_per_ps`, and
    `extrapolation` is the parabola fitted to it from `fit_low_per_ps` to `fit_high_per_ps`.
    `mean_square_velocity` is in Å²/ps².
    """

    finite_differences: bool
    D: float | None = None
    D_low: float | None = None
    D_high: float | None = None
    reason: str | None = None
    mean_square_velocity: float | None = None
    fit_low_per_ps: float | None = None
    fit_high_per_ps: float | None = None
    time_ps: Series = field(default_factory=_no_points)
    correlation: Series = field(default_factory=_no_points)
    s_per_ps: Series = field(default_factory=_no_points)
    D_of_s: Series = field(default_factory=_no_points)
    extrapolation: Series = field(default_factory=_no_points)


@dataclass(frozen=True)
class RestrainedDiffusivity:
    """Both estimates at `mean_z` (Å), where z has this `variance` (Å²).

    `warning` qualifies values that were nevertheless given.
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
    """Estimate D from evenly spaced frames of z (Å) under one fixed harmonic restraint.

    Without `velocity` (Å/ps), the VACF and ⟨v²⟩ come from differences of z. The VACF's transform
    always does. `cutoff_ps` ends the PACF's integral and sets the range of s for the VACF. By
    default it lies on the integral's plateau.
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
    table, cutoff = _correlate_to_cutoff(deviation, frames, longest, chosen)
    if cutoff is None:
        return refused(_no_plateau(longest, interval), _pacf_curves(table[0], longest, interval))
    table = table[:, : _REACH * cutoff + 1]
    # Measuring from the sample mean lowers every lag by that mean's variance.
    table += 2 * correlation.running_integral(table[:, : cutoff + 1])[:, -1:] / frames
    curves = replace(_pacf_curves(table[0], cutoff, interval), cutoff_ps=cutoff * interval)
    covariance = table[0, : cutoff + 1]
    objection = (
        _too_coarse(covariance, interval)
        or _not_harmonic(deviation, frames, covariance)
        or _not_decayed(covariance)
    )
    if objection:
        return refused(objection, curves)
    warning = None
    if chosen is not None and not _is_level(correlation.running_integral(table), cutoff, 3):
        warning = (
            f"the PACF's integral still changes beyond the cut-off of {cutoff * interval:g} ps, "
            "so both estimates depend on that choice"
        )
    pacf = _pacf(table, cutoff, interval, curves)
    vacf = _vacf(position, speed, table, cutoff, interval)
    return RestrainedDiffusivity(mean, variance, frames, interval, pacf, vacf, warning)


def _checked_series(name: str, values: ArrayLike) -> Floats:
    series = np.asarray(values, dtype=float)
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


def _correlate_to_cutoff(
    deviation: correlation.Reader, frames: int, longest: int, chosen: int | None
) -> tuple[Floats, int | None]:
    """The jackknife table of ⟨δz(0) δz(t)⟩, and the cut-off in frames if there is one."""
    if chosen is not None:
        return correlation.autocorrelation(deviation, frames, _REACH * chosen), chosen
    limit = min(2000, longest)
    while True:
        table = correlation.autocorrelation(deviation, frames, _REACH * limit)
        cutoff = _plateau_cutoff(table[:, : 2 * limit + 1], limit)
        if cutoff is not None or limit == longest:
            return table, cutoff
        limit = min(10 * limit, longest)


def _plateau_cutoff(table: Floats, limit: int) -> int | None:
    """Twice the lag at which the integral levels off, since a tail hides in the noise there."""
    integral = correlation.running_integral(table)
    # The absolute value keeps a zero crossing of an oscillating C from passing for its end.
    decay_frames = correlation.running_integral(np.abs(table[0])) / table[0, 0]
    lag, latest = 2, math.inf
    while 2 * lag <= limit:
        if lag >= 4 * decay_frames[lag]:
            if lag >= latest or _is_level(integral, lag, 2):
                return 2 * lag
            # A doubtful tail is followed only so far, or noise alone could lead on and on.
            if _is_level(integral, lag, 3):
                latest = min(latest, 3 * lag)
        lag = math.ceil(1.1 * lag)
    return None


def _is_level(integral: Floats, lag: int, standard_errors: float) -> bool:
    """Whether the integral stays within its noise, or within 1%, from this lag to four times it."""
    later = np.linspace(lag, 4 * lag, 13).astype(int)
    change = integral[:, later] - integral[:, lag, None]
    noise = standard_errors * correlation.standard_error(change)
    allowed = np.maximum(noise, 0.01 * abs(integral[0, lag]))
    return bool((np.abs(change[0]) <= allowed).all())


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


def _shown_lags(last: int) -> Ints:
    """Lags that show both the first decay and the tail."""
    if last < _CURVE_POINTS:
        return np.arange(last + 1)
    half = _CURVE_POINTS // 2
    lags = np.append(np.linspace(0, last, half), np.geomspace(1, last, half))
    return np.unique(lags.round().astype(np.int64))


def _pacf_curves(covariance: Floats, cutoff: int, interval: float) -> PacfDiffusivity:
    lags = np.union1d(_shown_lags(2 * cutoff), [cutoff])
    normalised = covariance / covariance[0]
    return PacfDiffusivity(
        time_ps=lags.astype(float) * interval,
        correlation=normalised[lags],
        integral_ps=correlation.running_integral(normalised)[lags] * interval,
    )


def _pacf(table: Floats, cutoff: int, interval: float, curves: PacfDiffusivity) -> PacfDiffusivity:
    variance = table[:, 0]
    time_ps = correlation.running_integral(table[:, : cutoff + 1])[:, -1] * interval / variance
    estimate = correlation.positive_estimate(variance / time_ps)
    if estimate is None:
        return replace(curves, reason=_TOO_NOISY)
    D, low, high = estimate
    return replace(curves, D=D, D_low=low, D_high=high, correlation_time_ps=float(time_ps[0]))


def _vacf(
    position: Floats, speed: Floats | None, table: Floats, cutoff: int, interval: float
) -> VacfDiffusivity:
    def difference(start: int, stop: int) -> Floats:
        return np.diff(position[start : stop + 1]) / interval

    differences = correlation.autocorrelation(difference, position.size - 1, cutoff)
    velocities = differences
    if speed is not None:
        velocities = correlation.autocorrelation(lambda a, b: speed[a:b], speed.size, cutoff)
    lags = _shown_lags(cutoff)
    result = VacfDiffusivity(
        finite_differences=speed is None,
        time_ps=lags.astype(float) * interval,
        correlation=velocities[0, lags] / velocities[0, 0],
    )
    after_one_frame = differences[0, 1] / differences[0, 0]
    if after_one_frame < _MIN_VELOCITY_CORRELATION:
        reason = (
            f"frames {interval:g} ps apart are too coarse: the correlation of successive steps "
            f"is {after_one_frame:.2f}, and the VACF needs {_MIN_VELOCITY_CORRELATION}"
        )
        return replace(result, reason=reason)
    square_velocity = _instantaneous_square_velocity(differences)
    if speed is not None:
        ratio = math.sqrt(velocities[0, 0] / square_velocity[0, 0])
        if not 1 / _MAX_VELOCITY_MISMATCH < ratio < _MAX_VELOCITY_MISMATCH:
            raise InputError(
                f"the velocities are {ratio:.3g} times what the changes of z imply: "
                "check that they are in Å/ps, and check the frame interval"
            )
        square_velocity = velocities[:, :1]

    s = np.linspace(*_FIT_RANGE, 21) / (cutoff * interval)
    variance = table[:, :1]
    # The VACF is −d²/dt² of the PACF, so this is its transform, integrated by parts. Summing a
    # sampled VACF instead leaves an error that 1/s² magnifies into a pole of D(s).
    transform = s * variance - s**2 * _laplace(table, s, interval)
    product = variance * square_velocity
    curve = -transform * product / (transform * (s * variance + square_velocity / s) - product)
    parabolas = np.polyfit(s, curve.T, 2)
    from_zero = np.append(np.linspace(0, s[0], 5, endpoint=False), s)
    result = replace(
        result,
        mean_square_velocity=float(square_velocity[0, 0]),
        fit_low_per_ps=float(s[0]),
        fit_high_per_ps=float(s[-1]),
        s_per_ps=from_zero,
        D_of_s=np.append(np.full(from_zero.size - s.size, np.nan), curve[0]),
        extrapolation=np.polyval(parabolas[:, 0], from_zero).astype(float),
    )
    if (curve[0] <= 0).any():
        return replace(result, reason="D(s) has a pole in the fitted range: try a longer cut-off")
    estimate = correlation.positive_estimate(parabolas[-1])
    if estimate is None:
        return replace(result, reason=_TOO_NOISY)
    D, low, high = estimate
    return replace(result, D=D, D_low=low, D_high=high)


def _instantaneous_square_velocity(differences: Floats) -> Floats:
    """⟨v²⟩, from ln(MSD / t²) over one, two and three frames, continued as a parabola to t = 0."""
    same, next_frame, second_next = differences[:, 0:1], differences[:, 1:2], differences[:, 2:3]
    over_two = (same + next_frame) / 2
    over_three = (3 * same + 4 * next_frame + 2 * second_next) / 9
    return np.asarray((same / over_two) ** 3 * over_three)


def _laplace(table: Floats, s_per_ps: Floats, interval: float) -> Floats:
    time_ps = np.arange(table.shape[1]) * interval
    sums = np.column_stack([table @ np.exp(-s * time_ps) for s in s_per_ps])
    return np.asarray((sums - table[:, :1] / 2) * interval)
