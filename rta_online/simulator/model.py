"""A solute crossing a model membrane, whose F(z) and D(z) are known."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from rta_online.arrays import Floats
from rta_online.units import CM_PER_S_PER_ANGSTROM_PER_PS, thermal_energy

Dynamics = Literal["brownian", "langevin", "cage", "memory"]
_TILT_LENGTH = 44.0
_QUADRATURE_POINTS = 4000


@dataclass(frozen=True)
class Membrane:
    """F(z) = barrier·exp(−z²/72) + tilt·z/44 and D(z) = bulk_D − dip·exp(−z²/128).

    `tilt` is thus the rise of F from −22 to 22 Å. "cage" adds fast rattling to Brownian motion;
    "memory" is Langevin motion whose friction decays over `memory_ps`.
    """

    barrier: float = 2.5
    tilt: float = 0.0
    bulk_D: float = 0.5
    dip: float = 0.0
    temperature_k: float = 310.0
    dynamics: Dynamics = "brownian"
    mass_amu: float = 32.0
    cage_size: float = 0.3
    cage_ps: float = 0.1
    memory_ps: float = 0.2

    def free_energy(self, z: ArrayLike) -> Floats:
        z = np.asarray(z, dtype=float)
        return np.asarray(self.barrier * np.exp(-(z**2) / 72) + self.tilt * z / _TILT_LENGTH)

    def diffusivity(self, z: ArrayLike) -> Floats:
        return np.asarray(self.bulk_D - self.dip * np.exp(-np.square(z) / 128))

    def harmonic_mean_diffusivity(self, lower: float, upper: float) -> float:
        return float(1 / np.mean(1 / self.diffusivity(_midpoints(lower, upper))))

    def permeability(self, lower: float, upper: float) -> float:
        """P in cm/s between the bounds."""
        z = _midpoints(lower, upper)
        boltzmann = np.exp(self.free_energy(z) / thermal_energy(self.temperature_k))
        resistance = np.mean(boltzmann / self.diffusivity(z)) * (upper - lower)
        return float(CM_PER_S_PER_ANGSTROM_PER_PS / resistance)


def _midpoints(lower: float, upper: float) -> Floats:
    return lower + (np.arange(_QUADRATURE_POINTS) + 0.5) * (upper - lower) / _QUADRATURE_POINTS
