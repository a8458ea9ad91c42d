"""Everything is in Å, ps and kcal/mol once it has been read."""

import math
from dataclasses import dataclass
from typing import Literal

from rta_online.errors import InputError

BOLTZMANN_KCAL_PER_MOL_K = 0.0019872043
CM_PER_S_PER_ANGSTROM_PER_PS = 1e4

UnitName = Literal["real", "gromacs", "metal"]


@dataclass(frozen=True)
class UnitSystem:
    """An engine's units of length and energy, in Å and kcal/mol."""

    angstroms: float
    kcal_per_mol: float


UNIT_SYSTEMS: dict[str, UnitSystem] = {
    "real": UnitSystem(1.0, 1.0),
    "gromacs": UnitSystem(10.0, 1 / 4.184),
    "metal": UnitSystem(1.0, 23.060547830619),
}


def require_positive(name: str, value: float) -> None:
    if not (math.isfinite(value) and value > 0):
        raise InputError(f"{name} must be a positive number, not {value}")


def thermal_energy(temperature_k: float) -> float:
    """kT in kcal/mol."""
    require_positive("the temperature", temperature_k)
    return BOLTZMANN_KCAL_PER_MOL_K * temperature_k


SAME_TEMPERATURE_K = 0.5
ASSUMED_TEMPERATURE_K = 300.0
