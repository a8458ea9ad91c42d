"""A user's own F(z) or D(z), from a two-column text file."""

import re
from os import PathLike
from pathlib import Path

import numpy as np

from rta_online.arrays import Floats
from rta_online.colvars.text import read_text, to_number
from rta_online.errors import InputError

MAX_TABLE_BYTES = 4 << 20
_MAX_COLUMNS = 3
_NUMBER = r"[-+]?\d+(?:[,.]\d+)?(?:[eE][-+]?\d+)?"
_SPACED_WITH_DECIMAL_COMMAS = re.compile(rf"{_NUMBER}(?:\s+{_NUMBER})+")
# A spreadsheet's #N/A or #DIV/0! is a bad cell, not a remark.
_REMARK = re.compile(r"#(?!N/A|[A-Z/0]+[!?])|[@%&\x1a]")
_NAMES_Z = re.compile(r"z\b", re.IGNORECASE)


def read_table(path: str | PathLike[str]) -> tuple[Floats, Floats]:
    """z in increasing order, and its values. A third column, such as an error, is ignored.

    Columns are split by spaces, tabs, commas or semicolons. Titles and comments are skipped.
    A heading that names z second swaps the columns.
    """
    try:
        lines = read_text(Path(path), MAX_TABLE_BYTES).replace("−", "-").split("\n")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    points: dict[float, float] = {}
    z_is_second = False
    for number, line in enumerate(lines, start=1):
        cells = _cells(line)
        if not cells:
            continue
        values = [to_number(cell) for cell in cells]
        if not points and _is_heading(values):
            names_z = [bool(_NAMES_Z.match(cell)) for cell in cells[:2]]
            z_is_second = len(cells) <= _MAX_COLUMNS and names_z == [False, True]
            continue
        values = values[1::-1] if z_is_second else values
        if not 2 <= len(cells) <= _MAX_COLUMNS or values[0] is None or values[1] is None:
            raise InputError(
                f"{path}, line {number}: expected z and one finite value, or # before a remark"
            )
        if points.setdefault(values[0], values[1]) != values[1]:
            raise InputError(f"{path}, line {number}: z = {values[0]:g} has two different values")
    if len(points) < 2:
        raise InputError(f"{path} has fewer than two rows of z and a value")
    z, column = np.array(sorted(points.items())).T
    return z, column


def _is_heading(values: list[float | None]) -> bool:
    """A first row with one bad cell must not pass for a title, and be dropped in silence."""
    numbers = [value is not None for value in values]
    return not any(numbers) or (numbers.count(False) > 1 and not any(numbers[1:2]))


def _cells(line: str) -> list[str]:
    text = _REMARK.split(line)[0].strip()
    quoted = re.findall(r'"([^"]*)"', text)
    if len(quoted) > 1:
        cells = quoted
    elif ";" in text or "|" in text:
        cells = re.split(r"[;|]", text)
    elif "," not in text or _SPACED_WITH_DECIMAL_COMMAS.fullmatch(text):
        cells = text.split()
    else:
        cells = text.split(",")
    # Where something else splits the columns, a comma left in a cell is a decimal one.
    cells = [cell.strip().strip("\"'").replace(",", ".") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells
