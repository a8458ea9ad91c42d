"""D(z) as it is reported."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from rta_online.arrays import known
from rta_online.residence import tally as column
from rta_online.residence.consistency import disagreement
from rta_online.residence.estimators import MIN_RESIDENCE_TIMES, Estimates, estimate
from rta_online.residence.histogram import residual_free_energy_kt
from rta_online.residence.intervals import Intervals
from rta_online.residence.path import CELL_WIDTH, Leg, cells_covering, path_of
from rta_online.residence.pool import Pool, folded, mirrored, pool_of, pooled
from rta_online.residence.tally import tally_of
from rta_online.residence.trust import NOT_FLAT, distrust, drifting, estimator_warnings
from rta_online.results import Bin, Notice, Profile
from rta_online.units import require_positive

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
    """The statistics of evenly spaced production frames of z (Å), with NaN for a missing frame.

    Intervals lie inside `z_range`: give the ABF grid, since beyond it the walls act.
    """
    require_positive("the frame interval", frame_interval_ps)
    legs = path_of(z)
    lower, upper = z_range or _range_visited(legs)
    intervals = Intervals.within(lower, upper, width, spacing)
    return pool_of(tally_of(legs, intervals, cells_covering(lower, upper)), frame_interval_ps)


def diffusivity_profile(
    statistics: Pool | Sequence[Pool], *, fold_about: float | None = None
) -> Profile:
    """D = L²/(12τ) and the corrected D per interval, from one run's statistics or several's."""
    pool = statistics if isinstance(statistics, Pool) else pooled(statistics)
    whole = pool if fold_about is None else folded(pool, fold_about)
    spacing = float(np.diff(whole.z).min()) if whole.z.size > 1 else whole.width
    profile = profile_of(estimate(whole), spacing)
    return profile if fold_about is None else as_symmetrised(profile, pool, fold_about)


def as_symmetrised(profile: Profile, unfolded: Pool, center: float) -> Profile:
    """Mark a folded profile as such, and distrust it where its halves differ."""
    profile = replace(profile, symmetrised=True)
    if (apart := disagreement([unfolded, mirrored(unfolded, center)])) is None:
        return profile
    reason = "D differs from its mirror image, so their mean is neither's"
    bins = [
        replace(item, trusted=False, reason=reason) if item.z in apart.z else item
        for item in profile.bins
    ]
    message = (
        f"D differs between z and its mirror image in {len(apart.z)} intervals, by a factor of "
        f"{apart.ratio:.2g} at z = {apart.worst_z:g} Å. Use the profile that is not symmetrised."
    )
    return replace(
        profile, bins=bins, warnings=[*profile.warnings, Notice("halves_differ", message)]
    )


def profile_of(estimates: Estimates, spacing: float, timestep_fs: float | None = None) -> Profile:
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
        warnings=estimator_warnings(estimates, timestep_fs),
    )


def _range_visited(legs: list[Leg]) -> tuple[float, float]:
    lower = (min(int(leg.cells.min()) for leg in legs) + 1) * CELL_WIDTH
    return lower, max(lower, max(int(leg.cells.max()) for leg in legs) * CELL_WIDTH)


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
    doubts = [
        doubt or (NOT_FLAT if uneven else None)
        for doubt, uneven in zip(distrust(estimates), drifting(estimates), strict=True)
    ]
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
        for index, doubt in enumerate(doubts)
    ]


def _why_incomplete(estimates: Estimates, index: int) -> str | None:
    if estimates.totals[index, column.FRAMES] == 0:
        return "no visit has ended yet"
    if math.isnan(estimates.tau[index]):
        return "the timestep is not known"
    if not estimates.pool.crossed[index]:
        return "no CI: the walker has hardly been in a part of the interval"
    if (spent := estimates.residence_times[index]) < MIN_RESIDENCE_TIMES:
        return f"no CI: {int(spent)} of the {MIN_RESIDENCE_TIMES} residence times it needs"
    for name, one in (("D", estimates.paper), ("D_corrected", estimates.corrected)):
        if math.isnan(one.D[index]):
            return f"no {name}: exit times do not yet fall towards the edges"
        if one.correlated[index]:
            return f"no CI for {name}: even the longest blocks are correlated, so D may be drifting"
        if math.isnan(one.low[index]):
            return f"no CI for {name}: it rests on too few visits"
    return None
