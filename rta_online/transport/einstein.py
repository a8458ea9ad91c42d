"""Bulk D from the slope of the mean squared displacement: the paper's reference value."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from rta_online.arrays import Floats, Ints, Series, as_floats, no_points
from rta_online.errors import InputError
from rta_online.messages import einstein as messages
from rta_online.residence.blocking import student_95
from rta_online.results import Notice
from rta_online.transport.correlation import standard_error
from rta_online.transport.msd import (
    BLOCK_LAGS,
    BlockedMsd,
    blocked_msd,
    stretches_of,
    usable_frames,
)
from rta_online.transport.unwrapping import Unwrapped, unwrap
from rta_online.units import require_positive

PAPER_FIT_PS = (10.0, 1000.0)
_FEWEST_BLOCKS = 8
_FITTED_LAGS, _SHOWN_LAGS = 50, 30
_SHORTEST_FIT_RATIO = 4
_BEND_THAT_MATTERS, _SPREAD_THAT_MATTERS = 1.1, 1.25


@dataclass(frozen=True)
class EinsteinDiffusivity:
    """A bulk diffusivity, with the curve that it was fitted to.

    Attributes:
        trajectories, frames: The counts of trajectories and of their frames with a position.
        frame_interval_ps: The time between frames in ps.
        D, D_low, D_high: The diffusivity and its 95% CI in Å²/ps, or None.
        reason: Why there is no D. It is also the first of the warnings, with its code.
        fit_low_ps, fit_high_ps: The lag times in ps between which the line was fitted.
        intercept: The line's value at a lag of zero, in Å².
        blocks: The count of blocks from which the CI comes.
        lag_ps: The lag times of the curve in ps.
        msd, msd_error: The MSD along one axis and its standard error, in Å².
        warnings: What qualifies the result.
    """

    trajectories: int
    frames: int
    frame_interval_ps: float
    D: float | None = None
    D_low: float | None = None
    D_high: float | None = None
    reason: str | None = None
    fit_low_ps: float | None = None
    fit_high_ps: float | None = None
    intercept: float | None = None
    blocks: int | None = None
    lag_ps: Series = field(default_factory=no_points)
    msd: Series = field(default_factory=no_points)
    msd_error: Series = field(default_factory=no_points)
    warnings: list[Notice] = field(default_factory=list)


def einstein_diffusivity(
    trajectories: ArrayLike | Sequence[ArrayLike],
    frame_interval_ps: float,
    *,
    fit_ps: tuple[float, float] | None = None,
    period: float | Sequence[float] | None = None,
) -> EinsteinDiffusivity:
    """Estimate the bulk diffusivity from unbiased trajectories of one solute in one liquid.

    Equation: ⟨|r(t) − r(0)|²⟩ = 2nDt + c in n dimensions, the paper's Einstein relation.

    Args:
        trajectories: Positions in Å: one array, or a list of arrays for independent solutes or
            runs. Each has one value per frame, or two or three columns. A missing frame is NaN.
        frame_interval_ps: The time between frames in ps.
        fit_ps: The lag times in ps between which the line is fitted. By default they are the
            paper's 10 and 1,000 ps, and the second is lowered if the runs are short.
        period: The box length in Å, or one for each column, if the positions wrap around.

    Returns:
        D in Å²/ps with its 95% CI and the curve, or the reason why there is no D.
    """
    require_positive("the frame interval", frame_interval_ps)
    interval = float(frame_interval_ps)
    low, high = _fit_frames(fit_ps, interval)
    arrays = _checked(trajectories)
    walks = [unwrap(array, _periods(period, array.shape[1])) for array in arrays]
    frames = sum(int(np.isfinite(array).all(axis=1).sum()) for array in arrays)
    gaps, jumps = sum(walk.gaps for walk in walks), sum(walk.jumps for walk in walks)
    warnings = [messages.broken(gaps, jumps)] if gaps or jumps else []
    result = EinsteinDiffusivity(len(walks), frames, interval, warnings=warnings)
    if refusal := next((walk.refusal for walk in walks if walk.refusal), None):
        return _refused(result, refusal)
    shortest = high if fit_ps else min(high, _SHORTEST_FIT_RATIO * low)
    for longest in np.geomspace(high, shortest, 200).round().astype(int).tolist():
        needed = _FEWEST_BLOCKS * BLOCK_LAGS * longest
        if (usable := usable_frames(walks, longest)) >= needed:
            if longest < high:
                warnings.append(messages.fit_shortened(longest * interval, high * interval))
            return _fitted(result, walks, low, longest)
    times = (count * interval for count in (usable, shortest, needed))
    return _refused(result, messages.too_short(*times))


def _fitted(
    result: EinsteinDiffusivity, walks: list[Unwrapped], low: int, high: int
) -> EinsteinDiffusivity:
    interval, middle = result.frame_interval_ps, max(low + 1, round(math.sqrt(low * high)))
    fitted, early = _evenly(low, high), _evenly(low, middle)
    shown = np.geomspace(1, high, _SHOWN_LAGS).round().astype(np.int64)
    lags = np.unique(np.concatenate([fitted, early, shown]))
    blocked = blocked_msd(walks, lags)
    table = blocked.jackknife()
    if not np.isfinite(table).all():
        raise InputError("too many frames are missing; give only the frames that were written")

    def line(chosen: Ints) -> tuple[Floats, Floats]:
        slope, intercept = np.polyfit(chosen * interval, table[:, lags.searchsorted(chosen)].T, 1)
        return slope / 2, intercept

    (D, intercept), (early_D, _) = line(fitted), line(early)
    result = replace(
        result,
        fit_low_ps=low * interval,
        fit_high_ps=high * interval,
        blocks=len(table) - 1,
        lag_ps=lags * interval,
        msd=table[0],
        msd_error=standard_error(table),
    )
    if min(D.min(), early_D.min()) <= 0 or _is_confined(walks, high, D[0] * interval):
        return _refused(result, messages.confined())
    # Few skewed blocks understate the error. tests/validation/einstein.py shows the coverage.
    freedom = max(1.0, 0.75 * (blocked.effective_blocks - 1))
    reach = math.exp(student_95(freedom) * standard_error(np.log(D)))
    bend, warnings = np.log(early_D / D), list(result.warnings)
    if abs(bend[0]) > max(
        math.log(_BEND_THAT_MATTERS), stdtrit(freedom, 0.99) * standard_error(bend)
    ):
        span = (low * interval, middle * interval)
        warnings.append(messages.not_linear(early_D[0], *span, falls=bend[0] > 0))
    if (spread := _spread(blocked, int(lags.searchsorted(low)))) > _SPREAD_THAT_MATTERS:
        warnings.append(messages.runs_differ(spread, low * interval))
    return replace(
        result,
        D=float(D[0]),
        D_low=float(D[0] / reach),
        D_high=float(D[0] * reach),
        intercept=float(intercept[0]),
        warnings=warnings,
    )


def _refused(result: EinsteinDiffusivity, cause: Notice) -> EinsteinDiffusivity:
    return replace(result, reason=cause.message, warnings=[cause, *result.warnings])


def _evenly(low: int, high: int) -> Ints:
    return np.unique(np.linspace(low, high, _FITTED_LAGS).round().astype(np.int64))


def _is_confined(walks: list[Unwrapped], longest_lag: int, D_per_frame: float) -> bool:
    """Whether the walks spread too little along an axis. A free one has a variance of DT/3.

    The mean of n such ratios falls below x with a probability of about exp(−¾ n (1 − x)² / x).
    """
    stretches = [stretch for walk in walks for stretch in stretches_of(walk, longest_lag)]
    for axis in range(max(stretch.shape[1] for stretch in stretches)):
        along = [stretch[:, axis] for stretch in stretches if axis < stretch.shape[1]]
        ratio = np.mean([np.nanvar(z) / (D_per_frame * z.size / 3) for z in along])
        if ratio < 0.5 and 0.75 * len(along) * (1 - ratio) ** 2 > 10 * ratio:
            return True
    return False


def _spread(blocked: BlockedMsd, lag_index: int) -> float:
    """The largest MSD of a walk over the least, or 1 if chance explains their differences."""
    from scipy.stats import f_oneway

    msd = blocked.sums[:, lag_index] / np.maximum(blocked.counts[:, lag_index], 1)
    by_walk = [msd[blocked.walk_of_block == walk] for walk in np.unique(blocked.walk_of_block)]
    if len(by_walk) < 2 or msd.size < len(by_walk) + 2 or not f_oneway(*by_walk).pvalue < 0.001:
        return 1.0
    means = [values.mean() for values in by_walk]
    return float(max(means) / min(means)) if min(means) else math.inf


def _fit_frames(fit_ps: tuple[float, float] | None, interval: float) -> tuple[int, int]:
    low_ps, high_ps = fit_ps or PAPER_FIT_PS
    if not 0 < low_ps < high_ps < math.inf:
        raise InputError("the fit needs two positive lag times, the shorter first")
    low, high = max(1, round(low_ps / interval)), round(high_ps / interval)
    if high < low + 3:
        raise InputError(
            f"frames {interval:g} ps apart give fewer than four lag times from {low_ps:g} to "
            f"{high_ps:g} ps; widen the fit"
        )
    return low, high


def _checked(trajectories: ArrayLike | Sequence[ArrayLike]) -> list[Floats]:
    try:
        several = isinstance(trajectories, list | tuple) and any(map(np.ndim, trajectories[:1]))
        listed: Any = (
            trajectories if several and isinstance(trajectories, Sequence) else [trajectories]
        )
        arrays = [as_floats(one) for one in listed]
    except (TypeError, ValueError) as error:
        raise InputError(f"the trajectories must be arrays of numbers: {error}") from None
    for array in arrays:
        if not array.size or not (array.ndim == 1 or (array.ndim == 2 and array.shape[1] <= 3)):
            raise InputError(
                f"a trajectory needs one to three values for each frame, not the shape "
                f"{array.shape}; give several trajectories as a list"
            )
    return [array.reshape(len(array), -1) for array in arrays]


def _periods(period: float | Sequence[float] | None, axes: int) -> Floats | None:
    if period is None:
        return None
    lengths = np.atleast_1d(as_floats(period))
    for length in lengths:
        require_positive("the period", length)
    if lengths.size not in (1, axes):
        raise InputError(f"there are {lengths.size} box lengths for positions along {axes} axes")
    return np.broadcast_to(lengths, axes)
