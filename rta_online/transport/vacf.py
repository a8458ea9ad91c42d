"""D from the velocity autocorrelation function, extrapolated to s = 0."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from rta_online.arrays import Floats, Series, no_points
from rta_online.errors import InputError
from rta_online.transport import correlation

# The fitted range of s, times the cut-off.
_FIT_RANGE = (1.5, 5.0)
_MIN_VELOCITY_CORRELATION = 0.5
_MAX_VELOCITY_MISMATCH = 1.4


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
    time_ps: Series = field(default_factory=no_points)
    correlation: Series = field(default_factory=no_points)
    s_per_ps: Series = field(default_factory=no_points)
    D_of_s: Series = field(default_factory=no_points)
    extrapolation: Series = field(default_factory=no_points)


def vacf_diffusivity(
    position: Floats, speed: Floats | None, table: Floats, cutoff: int, interval: float
) -> VacfDiffusivity:
    def difference(start: int, stop: int) -> Floats:
        return np.diff(position[start : stop + 1]) / interval

    differences = correlation.autocorrelation(difference, position.size - 1, cutoff)
    velocities = differences
    if speed is not None:
        velocities = correlation.autocorrelation(lambda a, b: speed[a:b], speed.size, cutoff)
    lags = correlation.shown_lags(cutoff)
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
        return replace(result, reason=correlation.TOO_NOISY)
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
