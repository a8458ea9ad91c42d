"""A user's own F(z) or D(z), from a text file."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np

from rta_online.arrays import Floats
from rta_online.colvars.text import read_text, to_number
from rta_online.errors import InputError
from rta_online.transport.table_headings import (
    begins_with_row_numbers,
    choose_columns,
    counts_rows,
    is_a_grid,
    role_of,
    unit_of,
)
from rta_online.transport.table_units import Kind, Quantity, Unit
from rta_online.units import UnitName, thermal_energy

MAX_TABLE_BYTES = 4 << 20
_MAX_COLUMNS = 3
_NUMBER = r"[-+]?\d+(?:[,.]\d+)?(?:[eE][-+]?\d+)?"
_SPACED_WITH_DECIMAL_COMMAS = re.compile(rf"{_NUMBER}(?:\s+{_NUMBER})+")
# A spreadsheet's #N/A or #DIV/0! is a bad cell, not a remark.
_REMARK = re.compile(r"#(?!N/A|[A-Z/0]+[!?])|[@%&\x1a]")
_COLVARS_HEADER = re.compile(r"^# *1 *\n# *\S+ +\S+ +\d+ +[01] *$", re.MULTILINE)
HEADING_WORD = re.compile(r"[^\s(\[]+(?:\s*(?:\([^)]*\)|\[[^\]]*\]))*|\([^)]*\)|\[[^\]]*\]")


@dataclass(frozen=True)
class Table:
    """In Å, kcal/mol and Å²/ps. `ends` are the two columns of a CI, with NaN for an empty cell.

    One that `is_of_windows` has the column "estimator", which `restrained --csv` writes.
    """

    path: str
    z: Floats
    values: Floats
    names_its_unit: bool
    ends: Floats | None
    is_of_windows: bool


# Gives the text of the table at a path.
TableTexts = Callable[[str], str]


def read_table(
    path: str | PathLike[str],
    *,
    quantity: Quantity | None = None,
    temperature_k: float | None = None,
    run_units: UnitName = "real",
) -> tuple[Floats, Floats]:
    """Read F(z) or D(z) from a text file.

    Columns are split by spaces, tabs, commas or semicolons. They are chosen by their headings;
    without any, z is first, its values are second, and a third column is ignored. A column of row
    numbers is skipped. Units in the headings, such as nm, kJ/mol, kT or 1e-5 cm²/s, are converted.
    What is ambiguous raises InputError.

    Args:
        path: The file, of at most 4 MB.
        quantity: "free_energy" or "diffusivity", to choose the column and to check its unit.
        temperature_k: The temperature in K, needed for a table in kT.
        run_units: The simulation's unit system. Unless it is "real", a file written by Colvars
            needs a heading with its units, since it could be in those or in Å and kcal/mol.

    Returns:
        Increasing z in Å, and F in kcal/mol or D in Å²/ps.
    """
    table = parse_table(text_on_disk(str(path)), str(path), quantity, temperature_k, run_units)
    return table.z, table.values


def text_on_disk(path: str) -> str:
    try:
        return read_text(Path(path), MAX_TABLE_BYTES)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error


def parse_table(
    text: str,
    path: str,
    quantity: Quantity | None,
    temperature_k: float | None = None,
    run_units: UnitName = "real",
) -> Table:
    lines = text.replace("−", "-").split("\n")
    preamble, rows = _split(lines)
    if not rows:
        raise InputError(f"{path} has fewer than two rows of z and a value")
    kinds: list[Kind] = [quantity] if quantity else ["free_energy", "diffusivity"]
    try:
        heading, remarks = _heading(preamble, list(rows.values()))
        columns = choose_columns(heading, list(rows.values()), quantity)
        z_unit = unit_of(["length"], heading[columns.z] if heading else None, remarks)
        unit = unit_of(kinds, heading[columns.value] if heading else None, remarks)
        if _COLVARS_HEADER.search("\n".join(preamble)):
            _check_colvars_grid(Path(path), run_units, units_given=bool(z_unit and unit))
        factors = [_factor(one, temperature_k) for one in (z_unit, unit)]
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    wanted = columns.z, columns.value
    widest = max(_MAX_COLUMNS + columns.z, len(heading or ()))
    points: dict[float, list[float | None]] = {}
    for number, row in rows.items():
        z, value = (row[at] if at < len(row) <= widest else None for at in wanted)
        if z is None or value is None:
            fault = _fault(
                cells_of(lines[number - 1]), columns.z if z is None else columns.value, widest
            )
            raise InputError(
                f"{path}, line {number}{fault}; "
                "expected z and one finite value, or # before a remark"
            )
        ends = (row[at] if at < len(row) else None for at in columns.ends)
        if points.setdefault(z, [z, value, *ends])[1] != value:
            raise InputError(f"{path}, line {number}: z = {z:g} has two different values")
    if len(points) < 2:
        raise InputError(f"{path} has fewer than two rows of z and a value")
    cells = np.array([points[z] for z in sorted(points)], dtype=float).T
    values = cells[1:] * factors[1]
    # Rounded, so that 1.5 nm is not a hair inside a bound of 15 Å.
    positions = np.round(cells[0] * factors[0], 10)
    cis, is_of_windows = values[1:] if columns.ends else None, "estimator" in (heading or ())
    return Table(path, positions, values[0], unit is not None, cis, is_of_windows)


def _fault(cells: list[str], column: int, widest: int) -> str:
    if len(cells) > widest:
        return f", column {widest + 1}: {cells[widest][:40]!r} is one cell too many"
    if column >= len(cells) or not cells[column]:
        return f", column {column + 1}: the cell is empty"
    return f", column {column + 1}: {cells[column][:40]!r} is no finite number"


def _check_colvars_grid(path: Path, run_units: UnitName, units_given: bool) -> None:
    if {".grad", ".count", ".zgrad", ".zcount"} & set(path.suffixes):
        raise InputError("it holds the gradients or counts of an ABF bias; give the .pmf file")
    if run_units != "real" and not units_given:
        heading = "# z (nm) F (kJ/mol)" if run_units == "gromacs" else "# z (Å) F (eV)"
        raise InputError(
            "a file written by Colvars does not say which units it uses; if they are those of this "
            f'run, put the line "{heading}" at the top of a copy'
        )


def _factor(unit: Unit | None, temperature_k: float | None) -> float:
    if unit is None:
        return 1.0
    if unit.factor is not None:
        return unit.factor
    if temperature_k is None:
        raise InputError("F is in kT, so it needs the temperature")
    return thermal_energy(temperature_k)


def _split(lines: list[str]) -> tuple[list[str], dict[int, list[float | None]]]:
    """The lines above the numbers, and the rows by their line numbers."""
    preamble: list[str] = []
    rows: dict[int, list[float | None]] = {}
    for number, line in enumerate(lines, start=1):
        cells = cells_of(line)
        values = [to_number(cell) for cell in cells]
        # pandas heads unnamed columns ",0,1".
        numbered = not preamble and cells[:3] == ["", "0", "1"]
        if not rows and (numbered or _is_heading(values)):
            preamble += [line.strip("\r")] if line.strip(" \t\r,;") else []
        elif cells:
            rows[number] = values
    return preamble, rows


def _heading(
    preamble: list[str], rows: list[list[float | None]]
) -> tuple[list[str] | None, list[str]]:
    """A name for each column, from the last line that has them, and the other lines."""
    width = len(rows[0])
    fitting = {
        at: names for at, line in enumerate(preamble) if (names := _names(line, width, rows))
    }
    if not fitting:
        return None, preamble
    last = max(fitting)
    names, used = fitting[last], {last}
    # Units often have a row of their own, under the names.
    if "length" in map(role_of, fitting.get(last - 1, ())) and "length" not in map(role_of, names):
        names = [f"{a} {b}".strip() for a, b in zip(fitting[last - 1], names, strict=False)]
        used.add(last - 1)
    return names, [line for at, line in enumerate(preamble) if at not in used]


def _names(line: str, width: int, rows: list[list[float | None]]) -> list[str] | None:
    """A commented line is a heading only if it names z: most are sentences."""
    commented, text = bool(_REMARK.match(line.lstrip())), line.lstrip("#%&! ")
    if text.startswith(("@", "FIELDS")):
        return None
    for names in (
        cells_of(text),
        [name.strip() for name in re.split(r"\t| {2,}", text.rstrip())],
        HEADING_WORD.findall(text),
    ):
        roles = [role_of(name) for name in names]
        if len(names) < 2 or (commented and "length" not in roles[:2]):
            continue
        # "PMF in kJ/mol, z in nm" is a title, if the numbers say that z is first.
        swapped = len(names) == width and roles[0] != "index" and roles[1] == "length"
        if swapped and is_a_grid(rows, 0) and not is_a_grid(rows, 1):
            continue
        if len(names) == width or (len(names) > width and all(roles[:2])):
            return names
        if len(names) == width - 1 and "length" in roles[:2]:
            # R leaves its row names without a heading, and people their errors.
            numbered = begins_with_row_numbers(rows) if roles[0] == "length" else counts_rows(rows)
            return ["", *names] if numbered else [*names, "error"]
    return None


def _is_heading(values: list[float | None]) -> bool:
    """A first row with one bad cell must not pass for a title, and be dropped in silence."""
    numbers = [value is not None for value in values]
    return not any(numbers) or (numbers.count(False) > 1 and not any(numbers[1:2]))


def cells_of(line: str) -> list[str]:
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
