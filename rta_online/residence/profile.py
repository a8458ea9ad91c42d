"""D(z) as it is reported."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from rta_online.arrays import as_floats, known
from rta_online.messages import results as say
from rta_online.residence import tally as column
from rta_online.residence.between_runs import estimate_together
from rta_online.residence.consistency import disagreement
from rta_online.residence.estimators import MIN_RESIDENCE_TIMES, Estimates
from rta_online.residence.histogram import residual_free_energy_kt
from rta_online.residence.intervals import Intervals
from rta_online.residence.path import cells_covering
from rta_online.residence.pool import Pool, folded, mirrored, pool_of, pooled
from rta_online.residence.tally import tally_of
from rta_online.residence.trust import distrust, estimator_warnings, widest_fitting
from rta_online.residence.walk import Walk
from rta_online.residence.walls import at_a_wall
from rta_online.results import Bin, Profile

DEFAULT_WIDTH = 7.5
DEFAULT_SPACING = 1.25


def residence_statistics(
    z: ArrayLike,
    frame_interval_ps: float,
    *,
    width: float = DEFAULT_WIDTH,
    spacing: float = DEFAULT_SPACING,
    z_range: tuple[float, float] | None = None,
) -> Pool:
    """The sums over exit times from which D(z) is estimated.

    Equation: a visit of m frames to an interval gives the exit times mΔt, …, Δt.

    Args:
        z: Evenly spaced production frames in Å, with NaN for a missing one.
        frame_interval_ps: Δt in ps.
        width: L in Å, a multiple of 0.5.
        spacing: The distance between centres in Å, a multiple of 0.25.
        z_range: The ABF grid in Å, since beyond it the walls act; by default the range visited.

    Returns:
        The sums per interval and time block, with times in ps. An interval that ends at a stiff
        wall is left out.
    """
    walk = Walk.of(z, frame_interval_ps)
    lower, upper = z_range or walk.bounded_range()
    intervals = Intervals.within(lower, upper, width, spacing)
    tally = tally_of(walk.legs, intervals, cells_covering(lower, upper))
    pool, frames = pool_of(tally, frame_interval_ps), as_floats(z)
    outside = np.array([(frames < lower).sum(), (frames >= upper).sum()])
    return pool.subset(~at_a_wall(pool, tally, outside))


def diffusivity_profile(
    statistics: Pool | Sequence[Pool], *, fold_about: float | None = None
) -> Profile:
    """D(z) by the paper's estimator and by the corrected one, with 95% CIs.

    Equation: D = L²/(12τ), with τ the mean exit time. D_corrected = −1/(2·slope) of the exit time
    against (z₀ − centre)².

    Args:
        statistics: What `residence_statistics` gave, for one run or for several to be pooled.
        fold_about: The middle of the membrane in Å, to pool each interval with its mirror image.

    Returns:
        D in Å²/ps for each interval.
    """
    pools = [statistics] if isinstance(statistics, Pool) else statistics
    estimates = estimate_together(
        [p if fold_about is None else folded(p, fold_about) for p in pools]
    )
    z = estimates.pool.z
    profile = profile_of(estimates, float(np.diff(z).min()) if z.size > 1 else estimates.pool.width)
    return profile if fold_about is None else as_symmetrised(profile, pooled(pools), fold_about)


def as_symmetrised(profile: Profile, unfolded: Pool, center: float) -> Profile:
    """Mark a folded profile as such, and distrust it where its halves differ."""
    profile = replace(profile, symmetrised=True)
    if (apart := disagreement([unfolded, mirrored(unfolded, center)])) is None:
        return profile
    bins = [
        replace(item, trusted=False, reason=say.UNLIKE_ITS_MIRROR) if item.z in apart.z else item
        for item in profile.bins
    ]
    warning = say.halves_differ(len(apart.z), apart.ratio, apart.worst_z)
    return replace(profile, bins=bins, warnings=[*profile.warnings, warning])


def profile_of(
    estimates: Estimates,
    spacing: float,
    timestep_fs: float | None = None,
    widest: float | None = None,
    memory: bool = False,
) -> Profile:
    """`widest` is the largest width that fits, and `memory` whether D changes beyond L."""
    widest = widest_fitting(estimates.pool) if widest is None else widest
    z = estimates.pool.z
    multiples = np.round(z / spacing)
    spanned = np.arange(multiples[0], multiples[-1]) if z.size else multiples
    return Profile(
        width=estimates.pool.width,
        spacing=spacing,
        start_ns=None,
        provisional=False,
        bins=_bins(estimates),
        uncovered=(np.setdiff1d(spanned, multiples) * spacing).tolist(),
        warnings=list(estimator_warnings(estimates, timestep_fs, widest, memory)),
    )


def _bins(estimates: Estimates) -> list[Bin]:
    pool, totals = estimates.pool, estimates.totals
    paper, corrected = estimates.paper, estimates.corrected
    with np.errstate(divide="ignore", invalid="ignore"):
        relative_spread = (
            totals[:, column.TIME_SQUARED] / totals[:, column.TIME] / estimates.tau - 1
        )
        effective = np.minimum(relative_spread / paper.variance, totals[:, column.FRAMES])
    numbers = {
        "tau": estimates.tau,
        "effective_samples": effective,
        "residual_free_energy_kt": residual_free_energy_kt(pool.occupancy).std(axis=1),
    }
    for name, one in (("D", paper), ("D_corrected", corrected)):
        error = np.where(np.isfinite(one.low), one.D * np.sqrt(one.variance), np.nan)
        numbers |= {
            name: one.D,
            f"{name}_low": one.low,
            f"{name}_high": one.high,
            f"{name}_sem": error,
        }
    lists = {name: values.tolist() for name, values in numbers.items()}
    return [
        Bin(
            z=float(pool.z[index]),
            lower=float(pool.lower[index]),
            upper=float(pool.upper[index]),
            frames=int(totals[index, column.FRAMES]),
            exits=int(totals[index, column.EXITS]),
            trusted=doubt is None,
            reason=doubt or _why_incomplete(estimates, index),
            **{name: known(values[index]) for name, values in lists.items()},
        )
        for index, doubt in enumerate(distrust(estimates))
    ]


def _why_incomplete(estimates: Estimates, index: int) -> str | None:
    if estimates.totals[index, column.FRAMES] == 0:
        return say.NO_EXIT
    if math.isnan(estimates.tau[index]):
        return say.NO_TIMESTEP
    if not estimates.pool.crossed[index]:
        return say.GRAZED
    if (spent := estimates.residence_times[index]) < MIN_RESIDENCE_TIMES:
        return say.too_few_residence_times(spent, MIN_RESIDENCE_TIMES)
    for name, one in (("D", estimates.paper), ("D_corrected", estimates.corrected)):
        if math.isnan(one.D[index]):
            return say.no_curvature(name)
        if one.correlated[index]:
            return say.blocks_correlated(name)
        if math.isnan(one.low[index]):
            return say.too_few_visits(name)
    return None
