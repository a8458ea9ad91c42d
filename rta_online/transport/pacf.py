"""D from the position autocorrelation function, and the choice of its cut-off."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from rta_online.arrays import Floats, Series, no_points
from rta_online.transport import correlation

# The Laplace transforms reach this many cut-offs, where e^(−st) has fallen to e^(−9).
REACH = 6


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
    time_ps: Series = field(default_factory=no_points)
    correlation: Series = field(default_factory=no_points)
    integral_ps: Series = field(default_factory=no_points)


def correlate_to_cutoff(
    deviation: correlation.Reader, frames: int, longest: int, chosen: int | None
) -> tuple[Floats, int | None]:
    """The jackknife table of ⟨δz(0) δz(t)⟩, and the cut-off in frames if there is one."""
    if chosen is not None:
        return correlation.autocorrelation(deviation, frames, REACH * chosen), chosen
    limit = min(2000, longest)
    while True:
        table = correlation.autocorrelation(deviation, frames, REACH * limit)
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
            if lag >= latest or is_level(integral, lag, 2):
                return 2 * lag
            # A doubtful tail is followed only so far, or noise alone could lead on and on.
            if is_level(integral, lag, 3):
                latest = min(latest, 3 * lag)
        lag = math.ceil(1.1 * lag)
    return None


def is_level(integral: Floats, lag: int, standard_errors: float) -> bool:
    """Whether the integral stays within its noise, or within 1%, from this lag to four times it."""
    later = np.linspace(lag, 4 * lag, 13).astype(int)
    change = integral[:, later] - integral[:, lag, None]
    noise = standard_errors * correlation.standard_error(change)
    allowed = np.maximum(noise, 0.01 * abs(integral[0, lag]))
    return bool((np.abs(change[0]) <= allowed).all())


def pacf_curves(covariance: Floats, cutoff: int, interval: float) -> PacfDiffusivity:
    lags = np.union1d(correlation.shown_lags(2 * cutoff), [cutoff])
    normalised = covariance / covariance[0]
    return PacfDiffusivity(
        time_ps=lags.astype(float) * interval,
        correlation=normalised[lags],
        integral_ps=correlation.running_integral(normalised)[lags] * interval,
    )


def pacf_diffusivity(
    table: Floats, cutoff: int, interval: float, curves: PacfDiffusivity
) -> PacfDiffusivity:
    variance = table[:, 0]
    time_ps = correlation.running_integral(table[:, : cutoff + 1])[:, -1] * interval / variance
    estimate = correlation.positive_estimate(variance / time_ps)
    if estimate is None:
        return replace(curves, reason=correlation.TOO_NOISY)
    D, low, high = estimate
    return replace(curves, D=D, D_low=low, D_high=high, correlation_time_ps=float(time_ps[0]))
