"""A smooth, positive D(z) through estimates at separate positions."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rta_online.arrays import Floats, Series, as_floats
from rta_online.errors import InputError

_MAX_POINTS = 2000
_SPANS = 200
_DEGREE = 3
# Below this, scatter cannot be told from structure without error bars.
_MIN_POINTS_TO_CROSS_VALIDATE = 10


@dataclass(frozen=True)
class DiffusivitySpline:
    """D(z) in Å²/ps: call it with z in Å. It is constant beyond the outermost knots.

    ln D is the cubic B-spline with these `knots` (Å) and `log_coefficients`. `smoothing` is the
    length in Å over which it averages, and is None where all the `points` share one position.
    """

    knots: Series
    log_coefficients: Series
    smoothing: float | None
    degrees_of_freedom: float
    points: int

    def __call__(self, z: ArrayLike) -> Floats:
        from scipy.interpolate import BSpline

        inside = np.clip(as_floats(z), self.knots[0], self.knots[-1])
        log_diffusivity = BSpline(self.knots, self.log_coefficients, _DEGREE)(inside)
        return np.asarray(np.exp(log_diffusivity), dtype=float)


def smooth_diffusivity(
    z: ArrayLike,
    D: ArrayLike,
    standard_error: ArrayLike | None = None,
    *,
    smoothing: float | None = None,
    interval_width: float = 7.5,
) -> DiffusivitySpline:
    """Fit a smooth, positive D(z) whose first and second derivatives vanish at both ends.

    Equation: the cubic spline s(z) = ln D(z) minimises Σ w (ln D − s)² + λ ∫ s″² dz, where the
    weights w are the inverse variances of ln D.

    Args:
        z: The positions, in Å.
        D: The estimates, in Å²/ps. NaN is skipped.
        standard_error: Theirs, in Å²/ps. NaN counts as twice the largest relative error.
        smoothing: The length in Å over which the spline averages. By default it is the one that
            minimises the estimated error of the curve.
        interval_width: Estimates are correlated as far as their intervals of this many Å overlap.
            Pass 0 for independent ones, such as those of restrained runs.

    Returns:
        A function from z in Å to D in Å²/ps, which is constant beyond the last points.
    """
    from scipy.interpolate import BSpline
    from scipy.linalg import solveh_banded

    for name, length in (("smoothing", smoothing), ("interval_width", interval_width)):
        if length is not None and not 0 <= length < np.inf:
            raise InputError(f"{name} must be a length of 0 Å or more, not {length}")
    position, log_diffusivity, log_error = _usable_points(z, D, standard_error)
    weight = np.ones(position.size) if log_error is None else log_error**-2
    level = float(np.average(log_diffusivity, weights=weight))
    low, high = float(position.min()), float(position.max())
    extent = high - low
    if extent < 1e-6:
        knots = np.repeat([low - 0.5, high + 0.5], _DEGREE + 1)
        return DiffusivitySpline(knots, np.full(_DEGREE + 1, level), None, 1.0, position.size)

    # Lengths are in units of the extent from here on.
    knots = np.pad(np.linspace(0, 1, _SPANS + 1), _DEGREE, mode="edge")
    # Three equal coefficients at each end are exactly the two end conditions.
    tied = np.pad(np.eye(_SPANS - 1), ((2, 2), (0, 0)), mode="edge")
    basis = BSpline(knots, tied, _DEGREE)
    scale = np.sqrt(weight / weight.sum())
    design = scale[:, None] * basis((position - low) / extent)
    target = scale * (log_diffusivity - level)
    gauss_points = (np.arange(_SPANS)[:, None] + 0.5 + np.array([-1, 1]) / 12**0.5) / _SPANS
    curvature = basis(gauss_points.ravel(), 2)
    roughness = curvature.T @ curvature / gauss_points.size

    shortest, longest = 0.25 / _SPANS, 2.0
    if smoothing is not None:
        lengths = np.clip([smoothing / extent], shortest, longest)
    elif log_error is None and position.size < _MIN_POINTS_TO_CROSS_VALIDATE:
        lengths = np.array([shortest])
    else:
        lengths = np.geomspace(shortest, longest, 50)
    gram, projected = design.T @ design, design.T @ target

    def solve(length: float, right_side: Floats) -> Floats:
        # Banded, because threaded dense solvers stall for seconds on a busy machine.
        matrix = gram + length**4 * roughness
        bands = [np.pad(matrix.diagonal(k), (0, k)) for k in range(_DEGREE + 1)]
        return np.asarray(solveh_banded(np.array(bands), right_side, lower=True), dtype=float)

    coefficients = np.array([solve(length, projected) for length in lengths])
    best = 0
    if lengths.size > 1:
        misfit = ((coefficients @ design.T - target) ** 2).sum(axis=1)
        noise_gram = design.T @ (_overlap(position, interval_width) @ design)
        fitted_noise = np.array([solve(length, noise_gram).trace() for length in lengths])
        if log_error is None:
            # Generalised cross-validation. The floor keeps it from 0/0 near interpolation.
            risk = misfit / np.maximum(1 - fitted_noise / position.size, 1e-8) ** 2
            risk[fitted_noise > (1 - 1e-8) * position.size] = np.inf
        else:
            risk = misfit * weight.sum() + 2 * fitted_noise  # Mallows' Cp
        best = lengths.size - 1 - int(np.argmin(risk[::-1]))
    return DiffusivitySpline(
        knots=low + extent * knots,
        log_coefficients=level + tied @ coefficients[best],
        smoothing=float(lengths[best] * extent),
        degrees_of_freedom=float(solve(lengths[best], gram).trace()),
        points=position.size,
    )


def _usable_points(
    z: ArrayLike, D: ArrayLike, standard_error: ArrayLike | None
) -> tuple[Floats, Floats, Floats | None]:
    """Positions, ln D and its errors, or None if no error is known."""
    position, diffusivity = as_floats(z), as_floats(D)
    error = np.full(position.shape, np.nan)
    if standard_error is not None:
        error = as_floats(standard_error)
    if position.ndim != 1 or not position.shape == diffusivity.shape == error.shape:
        raise InputError("z, D and the errors must be one-dimensional and of one length")
    estimated = ~np.isnan(diffusivity)
    position, diffusivity, error = position[estimated], diffusivity[estimated], error[estimated]
    if position.size == 0:
        raise InputError("there is no value of D to smooth")
    if position.size > _MAX_POINTS:
        raise InputError(f"a spline takes at most {_MAX_POINTS} points, not {position.size}")
    if not np.isfinite(position).all():
        raise InputError("z must be finite")
    if not (np.isfinite(diffusivity) & (diffusivity > 0)).all():
        raise InputError("D must be positive and finite, or NaN where it is unknown")
    if (error <= 0).any():
        raise InputError("standard errors must be positive, or NaN where they are unknown")
    has_error = np.isfinite(error)
    if not has_error.any():
        return position, np.log(diffusivity), None
    relative = error / diffusivity
    relative[~has_error] = 2 * relative[has_error].max()
    return position, np.log(diffusivity), relative


def _overlap(position: Floats, interval_width: float) -> Floats:
    """The share of their intervals that two estimates have in common: their correlation."""
    if interval_width == 0:
        return np.eye(position.size)
    distance = np.abs(position[:, None] - position)
    return np.asarray(np.maximum(1 - distance / interval_width, 0), dtype=float)
