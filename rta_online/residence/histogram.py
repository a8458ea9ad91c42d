"""The free energy that the bias has left over, read from where the walker spent its time."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rta_online.arrays import Floats

_CELLS_SMOOTHED = 4


def residual_free_energy_kt(occupancy: Floats) -> Floats:
    """−ln of the occupancy along the last axis, smoothed over 1 Å. NaN where it is empty."""
    cells = min(_CELLS_SMOOTHED, occupancy.shape[-1])
    smoothed = sliding_window_view(occupancy, cells, axis=-1).sum(axis=-1)
    return -np.log(np.where(smoothed > 0, smoothed, np.nan))
