"""What the name of an output file says about it."""

import re
from dataclasses import dataclass
from functools import lru_cache

CURRENT = 1 << 30
# The stem of an eABF bias has this added for the grids of its umbrella-integration estimator.
UI_ENDING = ".UI"
_PACKED = re.compile(r"\.(?:gz|xz|bz2)$")
_BACKUP = re.compile(r"#(.+)\.(\d{1,9})#|(.+?)(?:\.(?:BAK|old)|\.(\d{1,9}))", re.IGNORECASE)
_TRAJECTORY = re.compile(r"(?:(.*)\.)?colvars\.traj")
_GRID = re.compile(r"(.+?)((?:\.hist|\.czar){0,2})\.(pmf|grad|count|zcount)")
_PART = re.compile(r"\.part\d{4}$")
_STATE = re.compile(r"(.+?)\.colvars\.state")
_SETUP = re.compile(
    r"(?:log|in)\..*|.*\.(?:log|out|o\d+|conf|namd|in[cp]?|cfg|config|colvars?|lmp|lammps|mdp|tcl)"
    r"|(?!.*\.colvars\.(?:traj|state)).*colvars?.*\.(?:dat|txt)",
    re.IGNORECASE,
)
_LIKE_OUTPUT = re.compile(
    r"colvars(?:_prev)?\.(?:traj|state)|\.(?:pmf|z?grad|z?count|hills\.traj)(?![a-z])",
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


@lru_cache(maxsize=1 << 16)
def _as_written(name: str) -> tuple[str, int]:
    unpacked = without_packing(name)
    if match := _BACKUP.fullmatch(unpacked):
        return match[1] or match[3], int(match[2] or match[4] or CURRENT - 1)
    return unpacked, CURRENT


def without_packing(name: str) -> str:
    return _PACKED.sub("", name)


def plain_name(name: str) -> str:
    """The name that a file was written under, before it was backed up or compressed."""
    return _as_written(name)[0]


def generation_of(name: str) -> int:
    """Orders the files that have had one name. It is CURRENT for one that is no backup."""
    return _as_written(name)[1]


@lru_cache(maxsize=1 << 16)
def trajectory_name(name: str) -> TrajectoryName | None:
    original, generation = _as_written(name)
    if not (match := _TRAJECTORY.fullmatch(original)):
        return None
    return TrajectoryName(match[1] or "", generation, without_packing(name) != name)


@lru_cache(maxsize=1 << 16)
def grid_name(name: str) -> GridName | None:
    original, generation = _as_written(name)
    if not (match := _GRID.fullmatch(original)):
        return None
    czar = ".czar" in match[2] or match[3] == "zcount"
    part = match[3].removeprefix("z")
    return GridName(match[1], part, czar, ".hist" in match[2], generation != CURRENT)


def state_prefix(name: str) -> str | None:
    match = _STATE.fullmatch(plain_name(name))
    return match[1] if match else None


@lru_cache(maxsize=1 << 16)
def is_output_file(name: str) -> bool:
    return bool(trajectory_name(name) or grid_name(name) or state_prefix(name))


def without_part(prefix: str) -> str:
    """GROMACS numbers the jobs of `-noappend`."""
    return _PART.sub("", prefix)


def may_hold_setup(name: str) -> bool:
    """Whether the name is one that logs and configs go by."""
    return any(_SETUP.fullmatch(spelling) for spelling in (name, plain_name(name)))


def resembles_output(name: str) -> bool:
    """Whether a user would take the file for Colvars output, even if it is not read."""
    return _LIKE_OUTPUT.search(name) is not None


def is_other_bias(bias_name: str) -> bool:
    """Whether PREFIX.<bias_name>.pmf is by its name no ABF output."""
    return _NOT_ABF.search(bias_name) is not None
