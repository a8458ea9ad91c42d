"""Puts the .count, .grad and .pmf of one moment together, and refuses a mixed set."""

import numpy as np

from rta_online.arrays import Floats
from rta_online.colvars.grids import Grid, GridValues, IncompleteGridError


class MismatchedGridsError(IncompleteGridError):
    """The files are whole, but one is a generation behind the others."""


def combine_grids(parts: dict[str, GridValues]) -> tuple[Grid, Floats, Floats | None]:
    """The grid, the gradient and, if there are any, the counts. `parts` is keyed by extension."""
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
        slack = 2 * pmf.rounding * np.abs(pmf.values).max() / grid.width
        slack += gradients.rounding * np.abs(gradient).max() + 1e-9
        if np.abs(np.diff(pmf.values) / grid.width - expected).max() > slack:
            raise MismatchedGridsError("the .pmf is not the integral of the .grad")
    return grid, gradient, counts.values if counts else None


def unsampled_bins_agree(gradient: Floats, counts: Floats) -> bool:
    """A bin has a gradient only once it has a count. Does not hold for CZAR, which differences."""
    return not (gradient[counts == 0] != 0).any()
