"""What the name of an output file says about it."""

import re
from dataclasses import dataclass

CURRENT = 1 << 30
_PACKED = re.compile(r"\.(?:gz|xz)$")
_BACKUP = re.compile(r"#(.+)\.(\d{1,9})#|(.+?)(?:\.(?:BAK|old)|\.(\d{1,9}))", re.IGNORECASE)
_TRAJECTORY = re.compile(r"(?:(.*)\.)?colvars\.traj")
_GRID = re.compile(r"(.+?)((?:\.hist|\.czar){0,2})\.(pmf|grad|count|zcount)")
_STATE = re.compile(r"(.+?)\.colvars\.state")
_SETUP = re.compile(
    r"(?:log|in)\..*|.*\.(?:log|out|o\d+|conf|namd|inp?|cfg|config|colvars?|lmp|lammps|mdp|tcl)"
    r"|(?!.*\.colvars\.(?:traj|state)).*colvars?.*\.(?:dat|txt)",
    re.IGNORECASE,
)
_NOT_ABF = re.compile(r"(?:^|\.)(?:ti|metadynamics\d*|partial|UI)(?:\.|$)")


@dataclass(frozen=True)
class TrajectoryName:
    """`generation` orders the files that have had one name; it is CURRENT for the live one."""

    prefix: str
    generation: int
    packed: bool


@dataclass(frozen=True)
class GridName:
    """`stem` is PREFIX or PREFIX.BIAS, and `part` is count, grad or pmf."""

    stem: str
    part: str
    czar: bool
    history: bool
    backup: bool


def _without_backup(name: str) -> tuple[str, int]:
    if match := _BACKUP.fullmatch(name):
        return match[1] or match[3], int(match[2] or match[4] or CURRENT - 1)
    return name, CURRENT


def trajectory_name(name: str) -> TrajectoryName | None:
    unpacked = _PACKED.sub("", name)
    original, generation = _without_backup(unpacked)
    match = _TRAJECTORY.fullmatch(original)
    return TrajectoryName(match[1] or "", generation, unpacked != name) if match else None


def grid_name(name: str) -> GridName | None:
    original = name.removesuffix(".BAK")
    if not (match := _GRID.fullmatch(original)):
        return None
    czar = ".czar" in match[2] or match[3] == "zcount"
    return GridName(
        match[1], match[3].removeprefix("z"), czar, ".hist" in match[2], original != name
    )


def state_prefix(name: str) -> str | None:
    match = _STATE.fullmatch(name)
    return match[1] if match else None


def may_hold_setup(name: str) -> bool:
    """Whether the name is one that logs and configs go by."""
    return _SETUP.fullmatch(name) is not None


def is_other_bias(bias_name: str) -> bool:
    """Whether PREFIX.<bias_name>.pmf is by its name no ABF output."""
    return _NOT_ABF.search(bias_name) is not None
