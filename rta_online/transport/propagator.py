"""Propagators p(z, t | z₀) of the Smoluchowski equation."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rta_online.arrays import Floats, Series, as_floats, spread_onto
from rta_online.errors import InputError
from rta_online.units import require_positive, thermal_energy

_MAX_CELLS = 2000
_MIN_CELLS = 8
_MAX_LAGS = 32
_MAX_LAG_PS = 1e15
_DEFAULT_CELL_WIDTH = 0.025
TIME_STEPS = 96
_SAMPLES_PER_CELL = 32

_Diffusivity = Callable[[Floats], ArrayLike] | ArrayLike


@dataclass(frozen=True)
class PropagatorLag:
    """The density (1/Å) in each cell after `lag_ps`, with its `mean` (Å) and `variance` (Å²).

    `numerical_error` is a cautious estimate of its L1 distance from the exact solution. It grows
    where the density is only a few cells wide.
    """

    lag_ps: float
    density: Series
    mean: float
    variance: float
    numerical_error: float


@dataclass(frozen=True)
class Propagator:
    """The density p(z, t | z0) of a solute that is released at z0.

    Attributes:
        z0: The starting point, in Å.
        temperature_k: The temperature, in K.
        z, cell_width: The centres of the cells and their width, in Å.
        equilibrium: The Boltzmann density, in 1/Å.
        rate_up_per_ps, rate_down_per_ps: The model itself: the rates across each face between
            cells, towards higher and towards lower z, in 1/ps.
        lags: For each `lag_ps`, the `density` (1/Å), its `mean` (Å) and `variance` (Å²), and an
            estimate of its `numerical_error`.
    """

    z0: float
    temperature_k: float
    cell_width: float
    z: Series
    equilibrium: Series
    rate_up_per_ps: Series
    rate_down_per_ps: Series
    lags: list[PropagatorLag]


def propagate(
    z: ArrayLike,
    free_energy: ArrayLike,
    diffusivity: _Diffusivity,
    temperature_k: float,
    z0: float,
    lags_ps: ArrayLike,
    *,
    cell_width: float | None = None,
) -> Propagator:
    """Solve the Smoluchowski equation from one starting point, between reflecting ends.

    Equation: ∂p/∂t = ∂/∂z [D e^(−F/kT) ∂/∂z (e^(F/kT) p)], with p(z, 0) = δ(z − z0).

    Args:
        z: Increasing positions, in Å.
        free_energy: F at those positions and linear between them, in kcal/mol.
        diffusivity: D in Å²/ps: a function of an array of z, a number, or an array on `z`.
        temperature_k: The temperature, in K.
        z0: The starting point, in Å.
        lags_ps: Up to 32 lag times, in ps.
        cell_width: The greatest width of a cell, in Å; by default 0.025, or as fine as the limit
            of 2000 cells allows.

    Returns:
        The density at each lag, in 1/Å.
    """
    grid, energy = _checked_profile(z, free_energy)
    energy_kt = (energy - energy.min()) / thermal_energy(temperature_k)
    low, high = float(grid[0]), float(grid[-1])
    if not low <= z0 <= high:
        raise InputError(f"z0 = {z0} Å is outside the profile, which spans {low:g} to {high:g} Å")
    lags = _checked_lags(lags_ps)
    cells = _cell_count(high - low, cell_width)
    width = (high - low) / cells
    centres = low + width * (np.arange(cells) + 0.5)

    samples = _SAMPLES_PER_CELL * cells
    sample_z = low + (high - low) * (np.arange(samples) + 0.5) / samples
    sample_energy_kt = np.interp(sample_z, grid, energy_kt)
    sample_diffusivity = _sampled_diffusivity(diffusivity, grid, sample_z)
    equilibrium, up, down = _discretise(sample_energy_kt, sample_diffusivity, cells, width)
    _, fine_up, fine_down = _discretise(sample_energy_kt, sample_diffusivity, 2 * cells, width / 2)
    start = spread_onto(centres, np.array([z0]), np.ones(1))
    fine_start = spread_onto(
        sample_z.reshape(2 * cells, -1).mean(axis=1), np.array([z0]), np.ones(1)
    )

    results = []
    for lag in lags:
        coarse = evolve(start, up, down, lag, TIME_STEPS)
        fine = evolve(fine_start, fine_up, fine_down, lag, 2 * TIME_STEPS)
        fine = fine.reshape(cells, 2).sum(axis=1)
        # Richardson extrapolation. In the far tails it can overshoot, by a negligible probability.
        probability = np.maximum(fine + (fine - coarse) / 3, fine / 2)
        probability *= fine.sum() / probability.sum()
        mean = float(probability @ centres)
        variance = float(probability @ (centres - mean) ** 2)
        error = float(np.abs(fine - coarse).sum())
        results.append(PropagatorLag(lag, probability / width, mean, variance, error))
    return Propagator(
        float(z0), float(temperature_k), width, centres, equilibrium / width, up, down, results
    )


def _checked_profile(z: ArrayLike, free_energy: ArrayLike) -> tuple[Floats, Floats]:
    grid, energy = as_floats(z), as_floats(free_energy)
    if grid.ndim != 1 or grid.size < 2 or grid.shape != energy.shape:
        raise InputError("z and the free energy must be arrays of one length, at least 2")
    if not (np.isfinite(grid).all() and (np.diff(grid) > 0).all()):
        raise InputError("z must be finite and increasing")
    if not np.isfinite(energy).all():
        raise InputError(f"the free energy is unknown at z = {grid[~np.isfinite(energy)][0]:g} Å")
    return grid, energy


def _checked_lags(lags_ps: ArrayLike) -> list[float]:
    lags = np.atleast_1d(as_floats(lags_ps))
    if lags.ndim != 1 or not 1 <= lags.size <= _MAX_LAGS:
        raise InputError(f"give a list of 1 to {_MAX_LAGS} lags, not {lags.size}")
    if not ((lags > 0) & (lags <= _MAX_LAG_PS)).all():
        raise InputError(f"every lag must be positive and at most {_MAX_LAG_PS:g} ps")
    return [float(lag) for lag in lags]


def _cell_count(extent: float, cell_width: float | None) -> int:
    if cell_width is None:
        cell_width = min(max(_DEFAULT_CELL_WIDTH, extent / _MAX_CELLS), extent / 400)
    require_positive("cell_width", cell_width)
    cells = extent / cell_width - 1e-9
    if cells > _MAX_CELLS:
        raise InputError(
            f"{extent:g} Å in cells of {cell_width:g} Å exceeds the limit of {_MAX_CELLS} cells: "
            f"use a cell_width of {extent / _MAX_CELLS:g} Å or more, or a shorter range"
        )
    return max(math.ceil(cells), _MIN_CELLS)


def _sampled_diffusivity(diffusivity: _Diffusivity, grid: Floats, sample_z: Floats) -> Floats:
    where = sample_z if callable(diffusivity) else grid
    values = as_floats(diffusivity(where) if callable(diffusivity) else diffusivity)
    if values.shape not in ((), where.shape):
        raise InputError("the diffusivity must be one number, or one number for each z")
    values = np.broadcast_to(values, where.shape)
    unusable = ~(np.isfinite(values) & (values > 0))
    if unusable.any():
        raise InputError(
            f"the diffusivity must be positive, but is {values[unusable][0]:g} "
            f"at z = {where[unusable][0]:g} Å"
        )
    return np.asarray(np.interp(sample_z, where, values), dtype=float)


def _discretise(
    energy_kt: Floats, diffusivity: Floats, cells: int, width: float
) -> tuple[Floats, Floats, Floats]:
    """The Boltzmann probability of each cell, and the rates up and down across each face.

    A rate is 1 / (∫ e^(−F/kT) over the cell × ∫ e^(F/kT) / D between the centres). That obeys
    detailed balance, and logarithms keep it finite for any barrier.
    """
    per_cell = energy_kt.size // cells
    log_step = math.log(width / per_cell)
    log_weight = np.logaddexp.reduce(-energy_kt.reshape(cells, -1), axis=1) + log_step
    between_centres = (energy_kt - np.log(diffusivity))[per_cell // 2 : -(per_cell // 2)]
    log_resistance = np.logaddexp.reduce(between_centres.reshape(cells - 1, -1), axis=1) + log_step
    return (
        np.exp(log_weight - np.logaddexp.reduce(log_weight)),
        np.exp(-log_weight[:-1] - log_resistance),
        np.exp(-log_weight[1:] - log_resistance),
    )


def evolve(start: Floats, up: Floats, down: Floats, lag_ps: float, steps: int) -> Floats:
    """Integrate the master equation by the two-stage, L-stable implicit Runge–Kutta method.

    An eigenvector expansion would multiply rounding errors by e^(ΔF / 2kT).
    """
    from scipy.linalg.lapack import dgttrs

    stage_ps = (1 - math.sqrt(0.5)) * lag_ps / steps
    rise, fall = stage_ps * up, stage_ps * down
    # The columns of (1 − stage · rates) sum to 1, which gives its LU pivots without a subtraction.
    # A library factorisation subtracts, and leaks probability at long lags.
    pivot_list, column_sum = [], 1.0
    for face_rise, face_fall in zip(rise.tolist(), fall.tolist(), strict=True):
        pivot_list.append(column_sum + face_rise)
        column_sum = 1 + face_fall * column_sum / pivot_list[-1]
    pivots = np.array([*pivot_list, column_sum])
    no_row_swaps = np.arange(1, start.size + 1, dtype=np.int32)
    factors = (-rise / pivots[:-1], pivots, -fall, np.zeros(start.size - 2), no_row_swaps)

    # The floor keeps the far tails from subnormal numbers, on which arithmetic is slow.
    probability = start + 1e-200
    for _ in range(steps):
        once = dgttrs(*factors, probability)[0]
        twice = dgttrs(*factors, once)[0]
        probability = twice + math.sqrt(2) * (twice - once)
    return np.where(probability > 1e-150, probability, 0.0)
