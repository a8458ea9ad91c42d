"""The general parser of one trajectory row."""

import re
from dataclasses import dataclass

from rta_online.colvars.fixed_width import is_fixed_width

_TOKEN = re.compile(rb"\([^()]*\)|[^\s()]+|[()]")
_ENDS_WITH_EXPONENT = re.compile(rb"\d[eE][+-]\d\d$")
_LARGEST_STEP = 2**53


@dataclass(slots=True)
class Row:
    """`values` has one entry per column: a float, or the number of components of a vector."""

    step: int
    values: list[float | int]


def parse_row(line: bytes) -> Row | None:
    """The row's step and columns, or None if it is not made of numbers and vectors."""
    if b"_" in line:  # Python reads 1_0 as a number
        return None
    try:
        if b"(" in line:
            first, *tokens = _TOKEN.findall(line)
            values = [_vector_size(token) if token[0] == 40 else float(token) for token in tokens]
        else:
            first, *tokens = line.split()
            values = [float(token) for token in tokens]
        step = float(first)
    except ValueError:
        return None
    return Row(int(step), values) if step.is_integer() and abs(step) < _LARGEST_STEP else None


def _vector_size(token: bytes) -> int:
    return len([float(part) for part in token[1:-1].split(b",")])


def is_cut_short(line: bytes, model: bytes) -> bool:
    """Whether the line is the beginning of a row like `model`. A number cut short still parses."""
    line = line.rstrip()
    return len(line) < len(model.rstrip()) and is_fixed_width(line + model[len(line) :])


def is_provably_whole(line: bytes) -> bool:
    """Whether nothing can be missing from the last number of a line that has no newline."""
    return line.endswith((b" ", b"\t", b"\r", b")")) or _ENDS_WITH_EXPONENT.search(line) is not None
