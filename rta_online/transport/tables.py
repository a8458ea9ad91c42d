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
_STARTS_WITH_A_NUMBER = re.compile(r"[-+]?[.,]?\d[\d.,]*(?:[eE][-+]?\d+)?$")


def read_table(path: str | PathLike[str]) -> tuple[Floats, Floats]:
    """z in increasing order, and its values. A third column, such as an error, is ignored.

    Columns are split by spaces, tabs, commas or semicolons. Titles and comments are skipped.
    """
    try:
        lines = read_text(Path(path), MAX_TABLE_BYTES).replace("−", "-").split("\n")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    points: dict[float, float] = {}
    for number, line in enumerate(lines, start=1):
        cells = _cells(line)
        if not cells or (not points and not _STARTS_WITH_A_NUMBER.match(cells[0])):
            continue
        values = [to_number(cell) for cell in cells[:2]]
        if not points and len(cells) > 1 and re.search(r"[a-zA-Z]{4}", " ".join(cells[1:])):
            continue
        if not 2 <= len(cells) <= _MAX_COLUMNS or values[0] is None or values[1] is None:
            raise InputError(f"{path}, line {number}: expected z and one finite value")
        if points.setdefault(values[0], values[1]) != values[1]:
            raise InputError(f"{path}, line {number}: z = {values[0]:g} has two different values")
    if len(points) < 2:
        raise InputError(f"{path} has fewer than two rows of z and a value")
    z, column = np.array(sorted(points.items())).T
    return z, column


def _cells(line: str) -> list[str]:
    text = re.split(r"[#@%&\x1a]", line)[0].strip()
    quoted = re.findall(r'"([^"]*)"', text)
    if len(quoted) > 1:
        cells = quoted
    elif ";" in text or "|" in text:
        cells = re.split(r"[;|]", text)
    elif "," not in text or re.fullmatch(r"[^\s,]+(?:,\d\S*)?(?:\s+[^\s,]+(?:,\d\S*)?)+", text):
        cells = text.split()
    else:
        cells = text.split(",")
    # Where something else splits the columns, a comma left in a cell is a decimal one.
    cells = [cell.strip().strip("\"'").replace(",", ".") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells[1:] if len(cells) > 2 and not cells[0] else cells
