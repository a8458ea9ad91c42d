"""Where the estimators stop meaning what they say, and what would mend that."""

import math

import numpy as np

from rta_online.arrays import Bools, Floats
from rta_online.residence.blocking import block_residuals
from rta_online.residence.estimators import Estimates
from rta_online.residence.histogram import residual_free_energy_kt
from rta_online.results import Notice

_COARSE_FRAMES_PER_TAU = 11.0
_USELESS_FRAMES_PER_TAU = 6.0
_TRUSTED_RATIOS = (0.75, 2.0)
_LARGEST_RESIDUAL_KT = 0.5
NOT_FLAT = "the free energy is not flat, and both estimators assume that it is"
_FEWEST_VISITS_TO_JUDGE = 10
# The RMS move per frame, over the width, up to which each estimator is good to 5%.
_MOVE_FOR_PAPER, _MOVE_FOR_CORRECTED = 0.014, 0.13


def distrust(estimates: Estimates) -> list[str | None]:
    """Per interval, why neither estimator can be trusted there."""
    ratio = estimates.corrected.D / estimates.paper.D
    slack = np.exp(2 * np.sqrt(np.minimum(estimates.corrected.variance, 100)))
    apart = np.isfinite(estimates.corrected.low) & (
        (ratio * slack < _TRUSTED_RATIOS[0]) | (ratio / slack > _TRUSTED_RATIOS[1])
    )
    return [
        "frames are too far apart to resolve the exits"
        if coarse
        else "the motion is not diffusive across this width, or a wall acts (narrow --range)"
        if differs
        else None
        for coarse, differs in zip(
            _coarser_than(estimates, _USELESS_FRAMES_PER_TAU), apart, strict=True
        )
    ]


def drifting(estimates: Estimates) -> Bools:
    """Where the histogram shows that a force is left, on data long enough to show it."""
    residual = residual_free_energy_kt(estimates.pool.occupancy).std(axis=1)
    return np.asarray(np.isfinite(estimates.paper.low) & (residual > _LARGEST_RESIDUAL_KT))


def estimator_warnings(estimates: Estimates, timestep_fs: float | None) -> list[Notice]:
    warnings = []
    width = estimates.pool.width
    coarse = _coarser_than(estimates, _COARSE_FRAMES_PER_TAU)
    if coarse.any():
        spacing_ps = float(estimates.pool.frame_interval_ps[coarse].max())
        fastest = _fastest(estimates, coarse)
        wider = math.ceil(2 * math.sqrt(2 * fastest * spacing_ps) / _MOVE_FOR_CORRECTED) / 2
        advice = _output_advice(fastest, _MOVE_FOR_CORRECTED * width, timestep_fs)
        message = (
            f"Frames {spacing_ps:g} ps apart are too coarse for a width of {width:g} Å in "
            f"{coarse.sum()} of {coarse.size} intervals. Use {advice}, "
            f"or --width {max(wider, width + 0.5):g} or more."
        )
        warnings.append(Notice("coarse_frames", message))
    if (ratio := _significant_ratio(estimates)) is not None:
        cause = "rattling in a cage ends visits early; a larger --width reduces that"
        if ratio < 1:
            fastest = _fastest(estimates, np.isfinite(estimates.corrected.low))
            advice = _output_advice(fastest, _MOVE_FOR_PAPER * width, timestep_fs)
            cause = (
                f"exits are missed between frames ({advice} would hold that to 5%) "
                "and delayed by inertia (a larger --width reduces that)"
            )
        message = f"D is {ratio:.2f} times D_corrected, more than their errors explain: {cause}."
        warnings.append(Notice("estimators_differ", message))
    if reasons := [reason for reason in distrust(estimates) if reason]:
        message = (
            f"Neither D nor D_corrected can be trusted in {len(reasons)} of {coarse.size} "
            f"intervals: {'; '.join(sorted(set(reasons)))}."
        )
        warnings.append(Notice("untrusted", message))
    if (uneven := estimates.pool.z[drifting(estimates)]).size:
        message = (
            f"In {uneven.size} intervals, from z = {uneven[0]:g} to {uneven[-1]:g} Å, {NOT_FLAT}."
        )
        warnings.append(Notice("not_flat", message))
    return warnings


def _coarser_than(estimates: Estimates, frames_per_tau: float) -> Bools:
    enough = estimates.residence_times >= _FEWEST_VISITS_TO_JUDGE
    return enough & (estimates.tau < frames_per_tau * estimates.pool.frame_interval_ps)


def _fastest(estimates: Estimates, among: Bools) -> float:
    """A high D among the intervals, with the exits missed between frames allowed for."""
    tau, spacing = estimates.tau[among], estimates.pool.frame_interval_ps[among]
    # To first order, discrete sampling lengthens τ by the factor 1 + 1.43·√(Δt/τ).
    true_tau = tau * np.maximum(1 - 1.43 * np.sqrt(spacing / tau), 0.1)
    return float(np.quantile(estimates.pool.width**2 / (12 * true_tau), 0.9))


def _output_advice(diffusivity: float, move: float, timestep_fs: float | None) -> str:
    spacing_ps = move**2 / (2 * diffusivity)
    if timestep_fs is None:
        return f"frames at most {spacing_ps:.2g} ps apart"
    steps = max(1.0, spacing_ps * 1000 / timestep_fs)
    decade = 10 ** math.floor(math.log10(steps))
    return f"colvarsTrajFrequency {max(n * decade for n in (1, 2, 5) if n * decade <= steps)}"


def _significant_ratio(estimates: Estimates) -> float | None:
    """The mean of D / D_corrected over the profile, if it is not 1 within three errors."""
    both = np.isfinite(estimates.paper.low) & np.isfinite(estimates.corrected.low)
    if not both.any():
        return None
    residuals: Floats = (estimates.paper.residuals - estimates.corrected.residuals)[:, both]
    blocking = block_residuals(residuals.mean(axis=1, keepdims=True), estimates.occupied)
    log_ratio = float(np.log(estimates.paper.D[both] / estimates.corrected.D[both]).mean())
    return math.exp(log_ratio) if abs(log_ratio) > 3 * math.sqrt(blocking.variance[0]) else None
