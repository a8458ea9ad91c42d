"""A solute crossing a model membrane, whose F(z) and D(z) are known."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from rta_online.arrays import Floats, as_floats
from rta_online.units import CM_PER_S_PER_ANGSTROM_PER_PS, require_positive, thermal_energy

Dynamics = Literal["brownian", "langevin", "cage", "memory"]
_TILT_LENGTH = 44.0
_QUADRATURE_POINTS = 4000


@dataclass(frozen=True)
class Membrane:
    """F(z) = barrier·exp(−z²/2w²) + tilt·z/44 and D(z) = bulk_D − dip·exp(−z²/128).

    Attributes:
        barrier: The height of F at z = 0, in kcal/mol.
        tilt: The rise of F from −22 to 22 Å, in kcal/mol.
        bulk_D, dip: D far from the membrane, and how much lower it is at z = 0, in Å²/ps.
        temperature_k: The temperature in K.
        dynamics: "cage" adds fast rattling to Brownian motion, and "memory" is Langevin motion
            whose friction decays over `memory_ps`.
        mass_amu: The mass for Langevin motion, in amu.
        cage_size, cage_ps: The RMS size of the rattling in Å, and its time in ps.
        memory_ps: The decay time of the friction, in ps.
        barrier_width: w in Å.
        beads: Pairs (a, t), which make D depend on the scale, as in a bilayer. Each ties the
            solute to a hidden overdamped bead with friction a·kT/bulk_D, by a spring that relaxes
            it in t ps. F stays as it is, and D falls to bulk_D/(1 + Σa) at long times.
        bead_width: The friction of the beads fades with z as a Gaussian of this width, in Å.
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
    barrier_width: float = 6.0
    beads: tuple[tuple[float, float], ...] = ()
    bead_width: float = math.inf

    def __post_init__(self) -> None:
        require_positive("barrier_width", self.barrier_width)
        for friction, relaxation_ps in self.beads:
            require_positive("a bead's friction", friction)
            require_positive("a bead's relaxation time", relaxation_ps)

    def free_energy(self, z: ArrayLike) -> Floats:
        """The true F.

        Args:
            z: Positions in Å.

        Returns:
            F in kcal/mol.
        """
        z = as_floats(z)
        shape = np.exp(-(z**2) / (2 * self.barrier_width**2))
        return np.asarray(self.barrier * shape + self.tilt * z / _TILT_LENGTH)

    def diffusivity(self, z: ArrayLike) -> Floats:
        """The true D, before any beads have slowed it.

        Args:
            z: Positions in Å.

        Returns:
            D in Å²/ps.
        """
        return np.asarray(self.bulk_D - self.dip * np.exp(-np.square(z) / 128))

    def harmonic_mean_diffusivity(self, lower: float, upper: float) -> float:
        """What an estimator should give for an interval.

        Args:
            lower, upper: The edges, in Å.

        Returns:
            1/⟨1/D⟩ in Å²/ps.
        """
        return float(1 / np.mean(1 / self.diffusivity(_midpoints(lower, upper))))

    def permeability(self, lower: float, upper: float) -> float:
        """From 1/P = ∫ exp(F/kT)/D dz. With beads, the true P is lower, and has to be counted.

        Args:
            lower, upper: The bounds, in Å.

        Returns:
            P in cm/s.
        """
        z = _midpoints(lower, upper)
        boltzmann = np.exp(self.free_energy(z) / thermal_energy(self.temperature_k))
        resistance = np.mean(boltzmann / self.diffusivity(z)) * (upper - lower)
        return float(CM_PER_S_PER_ANGSTROM_PER_PS / resistance)


def _midpoints(lower: float, upper: float) -> Floats:
    return lower + (np.arange(_QUADRATURE_POINTS) + 0.5) * (upper - lower) / _QUADRATURE_POINTS
