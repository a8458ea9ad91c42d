"""The single measures of the verdict. Free energies here are in kT."""

import math

import numpy as np

from rta_online.arrays import Floats
from rta_online.residence.histogram import residual_free_energy_kt
from rta_online.residence.path import CELL_WIDTH
from rta_online.results import Check

MIN_COVERAGE = 0.1
# Noise alone exceeds this multiple of its RMS in fewer than one test in a thousand.
NOISE_ALLOWANCE = 2.8
# More, because there are many stretches, and those where D is low are noisier than the mean.
_LOCAL_NOISE_ALLOWANCE = 4.0
_FALSE_ALARM = 1e-4
_UNKNOWN_VARIANCE = 1e4
_COVERAGE_SMOOTHING = 0.5
_MEDIAN_OF_A_SQUARED_NORMAL = 0.455
_ROUGHNESS_LAG = 1.0
_FEWEST_POINTS = 4


def running_mean(values: Floats, points: int) -> Floats:
    running: Floats = np.concatenate(([0.0], np.cumsum(values)))
    return (running[points:] - running[:-points]) / points


def _points_in(length: float, z: Floats) -> int:
    return 1 if z.size < 2 else min(z.size, max(1, round(length / (z[1] - z[0]))))


def _region(z: Floats, first: int, points: int) -> tuple[float, float]:
    return round(float(z[first]), 3), round(float(z[first + points - 1]), 3)


def deviation(z: Floats, difference: Floats, width: float, threshold: float) -> Check:
    """The RMS of a difference of free energies, over the range or the worst stretch of `width`.

    The larger counts, so that a wide range cannot dilute a local defect.
    """
    centred = difference - difference.mean()
    points = _points_in(width, z)
    squares = running_mean(centred**2, points)
    local = squares - running_mean(centred, points) ** 2
    overall = float(np.mean(centred**2))
    worst = local if local.max() > overall else squares
    value = math.sqrt(max(overall, local.max()))
    return Check(value, threshold, value <= threshold, _region(z, int(worst.argmax()), points))


def local_deviation(
    z: Floats, difference: Floats, bin_variances: Floats, width: float, threshold: float
) -> Check:
    """The RMS within the stretch of `width` that most exceeds both the threshold and its noise.

    `bin_variances` are those of the rise across each bin; infinite where it has no samples.
    """
    points = max(2, _points_in(width, z))
    centred = difference - difference.mean()
    spread = running_mean(centred**2, points) - running_mean(centred, points) ** 2
    values = np.sqrt(np.maximum(spread, 0))
    variances = (
        running_mean(np.minimum(bin_variances, _UNKNOWN_VARIANCE), points - 1) * (points - 1) / 6
    )
    limits = np.maximum(threshold, _LOCAL_NOISE_ALLOWANCE * np.sqrt(np.maximum(variances, 0)))
    worst = int((values / limits).argmax())
    value, limit = float(values[worst]), float(limits[worst])
    return Check(value, limit, value <= limit, _region(z, worst, points))


def coverage(z: Floats, counts: Floats, threshold: float) -> Check:
    """The least sampled half Å, as a share of even sampling."""
    points = _points_in(_COVERAGE_SMOOTHING, z)
    shares = running_mean(counts, points) / (counts.mean() or 1.0)
    worst = int(shares.argmin())
    value = max(float(shares[worst]), 0.0)
    good = np.flatnonzero(shares >= max(threshold, value * 1.0001))
    first = int(good[good < worst].max(initial=-1)) + 1
    last = int(good[good > worst].min(initial=shares.size)) - 1
    region = _region(z, first, last - first + points)
    return Check(value, threshold, value >= threshold, region)


def asymmetry(
    z: Floats,
    free_energy: Floats,
    judged: slice,
    center: float,
    width: float,
    threshold: float,
    *,
    periodic: bool = False,
) -> Check | None:
    """The antisymmetric part over the judged points; None if none has a mirror image on `z`."""
    points = z[judged]
    mirrored = 2 * center - points
    if periodic:
        mirrored = z[0] + (mirrored - z[0]) % (z[-1] - z[0])
    for within in (points, z):
        paired = (mirrored >= within[0] - 1e-6) & (mirrored <= within[-1] + 1e-6)
        if paired.sum() >= _FEWEST_POINTS:
            odd = (free_energy[judged] - np.interp(mirrored, z, free_energy))[paired] / 2
            check = deviation(points[paired], odd, width, threshold)
            # Where only one side is judged, its offset from the other is asymmetry too.
            value = max(check.value, math.sqrt(np.mean(odd**2)))
            return Check(value, threshold, value <= threshold, check.worst_region)
    return None


def sampling_noise(z: Floats, difference: Floats) -> float:
    """The RMS that noise alone gives a difference of free energies.

    Independent errors in dF/dz make F a random walk along z, whose roughness over 1 Å tells its
    wander over the range. Unlike the wander, the roughness cannot be small by luck.
    """
    lag, bends = _bends(z, difference)
    return math.sqrt(float(np.var(bends)) / (2 * lag) * (z.size - 1) / 6) if lag else 0.0


def noise_by_stretch(z: Floats, difference: Floats, inverse_counts: Floats) -> Floats:
    """The variance that noise gives the rise across each stretch, which goes as 1/samples.

    Its scale is the median of the roughness, so that a narrow feature cannot pass for noise.
    """
    lag, bends = _bends(z, difference)
    if not lag:
        return np.zeros_like(inverse_counts)
    behind_each = running_mean(inverse_counts, 2 * lag) * 2 * lag
    return float(np.median(bends**2 / behind_each)) / _MEDIAN_OF_A_SQUARED_NORMAL * inverse_counts


def _bends(z: Floats, values: Floats) -> tuple[int, Floats]:
    """The second differences over about 1 Å, and how many points that is."""
    lag = min(_points_in(_ROUGHNESS_LAG, z), (z.size - 1) // 2)
    if lag < 1:
        return 0, np.zeros(0)
    return lag, values[2 * lag :] - 2 * values[lag:-lag] + values[: -2 * lag]


def flatness(first_cell: int, occupancy: Floats, width: float, threshold: float) -> Check | None:
    """The residual free energy in a histogram of cells. Empty cells count as the least visited."""
    if occupancy.size < 2 * _FEWEST_POINTS or not occupancy.any():
        return None
    residual = residual_free_energy_kt(occupancy)
    # An empty stretch is at least as high as the emptiest one seen, and far from flat.
    ceiling = max(np.nanmax(residual), np.nanmin(residual) - 2 * math.log(MIN_COVERAGE))
    centring = (occupancy.size - residual.size + 1) / 2
    z = (first_cell + centring + np.arange(residual.size)) * CELL_WIDTH
    return deviation(z, np.nan_to_num(residual, nan=ceiling), width, threshold)


def least_share_by_chance(noise_kt: float) -> float:
    """The coverage to ask of a short stretch, which is sampled unevenly by chance.

    Its noise tells about how many round trips it holds, and the time spent at an end of the range
    is gamma-distributed with that shape.
    """
    trips = 1 / (4.5 * max(noise_kt, 0.05) ** 2)
    quantile = math.exp((math.log(_FALSE_ALARM) + math.lgamma(trips + 1)) / trips) / trips
    return min(MIN_COVERAGE, quantile)
