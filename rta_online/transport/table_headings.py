"""Which columns of a user's table hold z and its values, and in which units."""

import re
from dataclasses import dataclass

import numpy as np

from rta_online.arrays import Floats
from rta_online.errors import InputError
from rta_online.transport.table_units import Kind, Quantity, Unit, plain, units_in

_END = r"(?![^\W\d])"
_NAMES = {
    "index": re.compile(r"(?:|#|index|idx|i|n|no\.?|row|bin|unnamed: ?0)$"),
    "error": re.compile(r".*(?:err|std|\bsd\b|\bsem?\b|sigma|σ|±|\+/-|uncert|\blow\b|\bhigh\b)"),
    "length": re.compile(rf"(?:z|x|xi|ξ|position|distance|depth|coor|coordinate){_END}"),
    "free_energy": re.compile(
        rf"(?:(?:δ|delta ?|d|β ?)?[afgw]|[eu]|pmf|fes|free(?: ?energy)?|energy){_END}(?!/d)"
    ),
    "diffusivity": re.compile(rf"(?:d|dz|diff|diffusivity|diffusion){_END}"),
}
_WORDS = {"length": "z", "free_energy": "F", "diffusivity": "D"}
_EXAMPLES = {"length": "z (nm)", "free_energy": "F (kJ/mol)", "diffusivity": "D (1e-5 cm²/s)"}
_ARGUMENT = re.compile(r"\((?:z|x|xi|ξ)\)")
# What is left of a heading may not look like a unit or a factor, which would be ignored.
_LIKE_A_UNIT = re.compile(
    r"/\s*[^\W\d]|[×*]|\bx ?10|\b10{2,}\b|\b1e[-+]?\d|\b10-?\d\b|[a-zå]-[12]\b"
    r"|[(\[]\s*(?:[kmμunp]|kilo|milli|micro|nano)\s"
    r"|\b(?:hartrees?|ha|ry|a\.?u|bohr|cal|j|eps|epsilon|log|ln|log10)\b"
)
_AXIS_LABEL = re.compile(r'@\s*([xy])axis\s+label\s+"(.*)"')
_FEWEST_ROWS_TO_TELL = 4


@dataclass(frozen=True)
class Columns:
    """The positions of z and of its values in a row, and of the two ends of a CI, if it has one."""

    z: int
    value: int
    ends: tuple[int, ...] = ()


def role_of(heading: str) -> str | None:
    name = plain(heading).strip()
    return next((role for role, pattern in _NAMES.items() if pattern.match(name)), None)


def choose_columns(
    heading: list[str] | None, rows: list[list[float | None]], quantity: Quantity | None
) -> Columns:
    """By their names, and otherwise z first and its values second, after any row numbers."""
    if heading is None:
        return Columns(1, 2) if begins_with_row_numbers(rows) else Columns(0, 1)
    roles = [role_of(name) for name in heading]
    if "length" in roles:
        z = roles.index("length")
    elif roles[0] == "index" and _whole_numbers(rows, 0) and roles[1] not in _WORDS:
        z = 1
    elif roles[0] == "index" and counts_rows(rows):
        raise InputError("its first column counts the rows, and no column is headed z")
    else:
        z = int(begins_with_row_numbers(rows) and roles[1] not in _WORDS)
    others = [at for at, role in enumerate(roles) if at != z and role not in ("index", "error")]
    wanted = [quantity] if quantity else ["free_energy", "diffusivity"]
    named = [at for at in others if roles[at] in wanted]
    candidates = named or [at for at in others if roles[at] not in _WORDS]
    symbol = _WORDS[quantity] if quantity else "the values"
    if not candidates:
        raise InputError(f"no column holds {symbol}; its headings are {', '.join(heading)}")
    if len(candidates) > 1 and len(roles) - roles.count("index") > 3:
        choices = ", ".join(heading[at] for at in candidates)
        raise InputError(f"several columns could hold {symbol} ({choices}); keep only one")
    return Columns(z, candidates[0], _ends_of_the_ci(heading, roles[candidates[0]]))


def _ends_of_the_ci(heading: list[str], role: str | None) -> tuple[int, ...]:
    """The columns "low" and "high", unless they name another quantity, as F_low does beside D."""
    ends = []
    for word in (r"\blow\b", r"\bhigh\b"):
        rests = {at: re.subn(word, "", plain(name)) for at, name in enumerate(heading)}
        named = {at: role_of(rest) for at, (rest, count) in rests.items() if count}
        if len(own := [at for at, of in named.items() if of == role or of not in _WORDS]) != 1:
            return ()
        ends += own
    return tuple(ends)


def _whole_numbers(rows: list[list[float | None]], column: int) -> bool:
    return all((cell := row[column]) is not None and cell >= 0 and cell % 1 == 0 for row in rows)


def counts_rows(rows: list[list[float | None]]) -> bool:
    return any(all(row[0] == n for n, row in enumerate(rows, start)) for start in (0, 1))


def _steps(rows: list[list[float | None]], column: int) -> Floats:
    return np.diff(np.array([row[column] if column < len(row) else None for row in rows], float))


def is_a_grid(rows: list[list[float | None]], column: int) -> bool:
    """Whether a column is evenly spaced."""
    if len(rows) < _FEWEST_ROWS_TO_TELL:
        return False
    steps = _steps(rows, column)
    return bool(steps[0]) and np.allclose(steps, steps.mean(), rtol=0.02, atol=0)


def begins_with_row_numbers(rows: list[list[float | None]]) -> bool:
    """0, 1, 2, … can be z too. They are not if the next column is a grid, which no F or D is."""
    if len(rows) < 2 or min(map(len, rows)) < 3 or not counts_rows(rows):
        return False
    steps = _steps(rows, 1)
    if not ((steps > 0).all() or (steps < 0).all()):
        return False
    if is_a_grid(rows, 1):
        return True
    raise InputError(
        "its first column could be z or could count the rows; add a heading, such as index,z,F"
    )


def unit_of(kinds: list[Kind], heading: str | None, remarks: list[str]) -> Unit | None:
    """The unit in a column's heading or axis label, or else the only one in the other remarks.

    `kinds` are the quantities that the column may hold.
    """
    axis = "x" if kinds == ["length"] else "y"
    labels = [
        match[2] for line in remarks if (match := _AXIS_LABEL.match(line)) and match[1] == axis
    ]
    for label in filter(None, [heading, *labels]):
        if (unit := _in_heading(label, kinds)) is not None:
            return unit
    # In a sentence, "a" and "m" are units only where one is expected.
    found = [
        unit
        for line in remarks
        for unit in units_in(plain(line))
        if unit.kind in kinds and (len(unit.text) > 1 or unit.text == "å" or unit.declared)
        if not (unit.text == "a" and " in a " in plain(line))
    ]
    advice = f"give the unit in the column's heading, as in {_EXAMPLES[kinds[0]]}"
    if not found and any(line.startswith("#! FIELDS") for line in remarks):
        raise InputError(f"a PLUMED file does not say which units it uses; {advice}")
    if all(unit.factor == 1 for unit in found):
        return None
    if len({unit.factor for unit in found}) > 1 or not any(unit.declared for unit in found):
        named = " and ".join(dict.fromkeys(unit.text for unit in found))
        raise InputError(f"its remarks mention {named}, which may not be the column's; {advice}")
    return found[0]


def _in_heading(heading: str, kinds: list[Kind]) -> Unit | None:
    text = _ARGUMENT.sub(" ", plain(heading)).strip()
    # A heading that begins with A names the free energy, not the ångström.
    units = list(units_in(re.sub(r"^a\b", "f", text) if "length" not in kinds else text))
    rest = text
    for unit in units:
        rest = re.sub(rf"/?\s*{re.escape(unit.text)}", " ", rest, count=1)
    if _LIKE_A_UNIT.search(rest) or len(units) > 1:
        example = _EXAMPLES[kinds[0]]
        raise InputError(f'the unit in "{heading}" is not understood; write it as in {example}')
    if units and units[0].kind not in kinds:
        raise InputError(
            f'the unit in "{heading}" is not one of {" or ".join(_WORDS[k] for k in kinds)}'
        )
    return units[0] if units else None
