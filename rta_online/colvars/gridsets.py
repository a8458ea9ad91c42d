"""Puts the .count, .grad and .pmf of one moment together, and refuses a mixed set."""

import numpy as np

from rta_online.arrays import Floats
from rta_online.colvars.grids import Grid, GridValues, IncompleteGridError


class MismatchedGridsError(IncompleteGridError):
    """The files are whole, but one is a generation behind the others."""


def combine_grids(parts: dict[str, GridValues]) -> tuple[Grid, Floats, Floats | None]:
    """The grid, the gradient and, if there are any, the counts. `parts` is keyed by extension."""
    parts = _on_the_grid_of_the_counts(parts)
    counts, gradients, pmf = parts.get("count"), parts.get("grad"), parts.get("pmf")
    shape = gradients or pmf
    if shape is None:
        raise IncompleteGridError("there is neither a .grad nor a .pmf")
    grid = shape.grid
    if not all(part.grid.matches(grid) for part in parts.values()):
        raise MismatchedGridsError("their grids differ")
    gradient = shape.values if gradients else np.diff(shape.values) / grid.width
    if gradients and pmf:
        expected = gradient - gradient.mean() if grid.periodic else gradient
        slack = gradient_rounding(parts)
        if np.abs(np.diff(pmf.values) / grid.width - expected).max() > slack:
            raise MismatchedGridsError("the .pmf is not the integral of the .grad")
    return grid, gradient, counts.values if counts else None


def _on_the_grid_of_the_counts(parts: dict[str, GridValues]) -> dict[str, GridValues]:
    """Colvars of April 2025 applies a `grid` block to the bins, but labels only the .count by it.

    The gradients then fill the first rows of the colvar's larger grid, and the .pmf is of no use.
    """
    counts, gradients = parts.get("count"), parts.get("grad")
    if not (counts and gradients and counts.grid.bins < gradients.grid.bins):
        return parts
    used, rest = np.split(gradients.values, [counts.grid.bins])
    if rest.any() or not np.array_equal(used != 0, counts.values > 0):
        return parts
    return {"count": counts, "grad": GridValues(counts.grid, used, gradients.rounding)}


def gradient_rounding(parts: dict[str, GridValues]) -> float:
    """A bound on the error that the printed digits leave in a gradient."""
    scales = {"grad": 1.0, "pmf": 2 / next(iter(parts.values())).grid.width}
    return 1e-9 + sum(
        scales[name] * part.rounding * float(np.abs(part.values).max())
        for name, part in parts.items()
        if name in scales
    )


def unsampled_bins_agree(gradient: Floats, counts: Floats) -> bool:
    """A bin has a gradient only once it has a count. Does not hold for CZAR, which differences."""
    return not (gradient[counts == 0] != 0).any()
