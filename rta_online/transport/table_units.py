"""The units that a table's headings and remarks name."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from rta_online.units import UNIT_SYSTEMS

Quantity = Literal["free_energy", "diffusivity"]
Kind = Literal["length", "free_energy", "diffusivity"]

_KJ, _EV = UNIT_SYSTEMS["gromacs"].kcal_per_mol, UNIT_SYSTEMS["metal"].kcal_per_mol
_ANGSTROMS = {
    "å|a|aa|ang|angstr(?:o|oe|ö)ms?|ångstr[oö]ms?": 1.0,
    "nm|nanomet(?:er|re)s?": 10.0,
    "pm": 0.01,
    "[uμ]m": 1e4,
    "cm": 1e8,
    "m": 1e10,
}
PICOSECONDS = {"fs": 1e-3, "ps": 1.0, "ns": 1e3, "[uμ]s": 1e6, "ms": 1e9, "s|sec": 1e12}
_PER = r"\s*(?:/|per|[.·*])?\s*"
_PER_MOLE = rf"{_PER}mole?(?:-1)?"
# None stands for kT, which needs the temperature.
_KCAL_PER_MOL = {
    f"k ?cal(?:{_PER_MOLE})?": 1.0,
    f"k ?j(?:{_PER_MOLE})?": _KJ,
    f"cal{_PER_MOLE}": 1e-3,
    f"j{_PER_MOLE}": _KJ / 1e3,
    "ev": _EV,
    "mev": _EV / 1e3,
    r"k ?b? ?t|rt|(?:β|beta) ?[δ]?[afgw]": None,
}
_POWER = r"(?:(?:[×x*] ?)?(?:1e|10)(?P<power>-\d{1,2})\s*[*×x·]?\s*)?"
_UNITS: list[tuple[Kind, str, float | None]] = [
    *(
        ("diffusivity", rf"(?:{length}) ?2{_PER}(?:{time})(?:-1)?", angstroms**2 / picoseconds)
        for length, angstroms in _ANGSTROMS.items()
        for time, picoseconds in PICOSECONDS.items()
    ),
    *(("free_energy", pattern, factor) for pattern, factor in _KCAL_PER_MOL.items()),
    *(("length", pattern, factor) for pattern, factor in _ANGSTROMS.items()),
]
_SPELLINGS = "|".join(f"(?P<unit{n}>{pattern})" for n, (_, pattern, _) in enumerate(_UNITS))
_UNIT = rf"(?<![^\W_]){_POWER}(?:{_SPELLINGS})(?![^\W_])"
_MARKUP = re.compile(r"\\(?:mathrm|text|rm|[SsN](?![a-z]{2})|[,;])|[$\\{}^]|\*\*")
# "cutoff 1.2 nm" and "kT = 0.6" state a value, and "kJ/mol/nm" is the unit of something else.
_AFTER_A_NUMBER, _BEFORE_A_VALUE = re.compile(r"(?<![a-z\d])[\d.]+\s*$|=\s*$"), re.compile(r"\s*=")
_GOES_ON = re.compile(r"\s*/\s*[^\W\d]|\s*(?:å|nm)-\d")
_DECLARES = re.compile(r"(?:[(\[/]|\b(?:in|units?(?: of)?:?))\s*$")


@dataclass(frozen=True)
class Unit:
    """`factor` converts to Å, kcal/mol or Å²/ps; it is None for kT.

    `declared` is whether it stands where a unit is given: in brackets, or after "/" or "in".
    """

    kind: Kind
    factor: float | None
    text: str
    declared: bool


def plain(text: str) -> str:
    """In lower case, without superscripts or the markup of LaTeX and Grace."""
    text = unicodedata.normalize("NFKC", text).replace("−", "-")
    return _MARKUP.sub("", text).replace("_", " ").lower()


def units_in(text: str) -> Iterator[Unit]:
    """Those of a text that is `plain`."""
    compound_until = 0
    for match in re.finditer(_UNIT, text):
        before, after = text[max(0, match.start() - 20) : match.start()], text[match.end() :]
        goes_on = _GOES_ON.match(after)
        if goes_on or match.start() < compound_until:
            compound_until = match.end() + (goes_on.end() if goes_on else 0)
            continue
        if _AFTER_A_NUMBER.search(before) or _BEFORE_A_VALUE.match(after):
            continue
        kind, _, factor = _UNITS[int(str(match.lastgroup).removeprefix("unit"))]
        if factor is not None:
            factor *= 10.0 ** int(match["power"] or 0)
        yield Unit(kind, factor, match[0], bool(_DECLARES.search(before)))
