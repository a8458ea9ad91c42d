"""Results as JSON and CSV. Each CSV row carries the settings, in place of comment lines."""

import csv
import io
import json
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import astuple, fields
from typing import Any, Protocol

from rta_online.display import words
from rta_online.results import Bin, ComparisonRow, Convergence, Notice, Profile
from rta_online.serial import to_json
from rta_online.transport.pooled import PooledRuns
from rta_online.version import __version__

_SETTINGS = (
    "run colvar width spacing start_ns provisional converged symmetrised "
    "timestep_fs temperature_k tolerance_kt version publishable withheld preview"
)


class Assessed(Protocol):
    @property
    def publishable(self) -> bool: ...
    @property
    def withheld(self) -> list[Notice]: ...


def jsonable(result: Any) -> Any:
    """A result, or a list of them, as the API would serve it."""
    if isinstance(result, list):
        return [jsonable(item) for item in result]
    return json.loads(to_json(result))


def csv_text(heading: Sequence[str], rows: Iterable[Iterable[object]]) -> str:
    text = io.StringIO()
    csv.writer(text).writerows(map(_cell, row) for row in (heading, *rows))
    return text.getvalue()


def profiles_csv(
    profiles: Iterable[tuple[str, Profile, Convergence, PooledRuns | None]], preview: bool = False
) -> str:
    """A `preview` has another width or start than the stored one."""
    heading = [*(field.name for field in fields(Bin)), *_SETTINGS.split()]
    return csv_text(heading, ((*row, preview) for profile in profiles for row in _rows(*profile)))


def _rows(
    name: str, profile: Profile, convergence: Convergence, pooled: PooledRuns | None
) -> Iterator[tuple[object, ...]]:
    if pooled is None:
        return
    members = [member.settings for member in pooled.members]
    settings = (
        name,
        " ".join(dict.fromkeys(member.colvar for member in members)),
        profile.width,
        profile.spacing,
        profile.start_ns,
        profile.provisional,
        convergence.converged,
        profile.symmetrised,
        _shared(member.timestep_fs for member in members),
        _shared(member.temperature_k for member in members),
        pooled.options.tolerance,
        __version__,
        *publishing_cells(profile),
    )
    yield from ((*astuple(item), *settings) for item in profile.bins)


def comparison_csv(rows: Iterable[ComparisonRow]) -> str:
    names = [
        one.name for one in fields(ComparisonRow) if one.name not in ("publishable", "withheld")
    ]
    cells = ((*(vars(row)[n] for n in names), __version__, *publishing_cells(row)) for row in rows)
    return csv_text([*names, "version", "publishable", "withheld"], cells)


def publishing_cells(number: Assessed) -> tuple[bool, str]:
    """For the columns `publishable` and `withheld`."""
    return number.publishable, words.codes(map(vars, number.withheld))


def _shared(values: Iterable[float | None]) -> float | None:
    distinct = set(values)
    return distinct.pop() if len(distinct) == 1 else None


def _cell(value: object) -> object:
    """Text that a spreadsheet would run as a formula is marked as text."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if not isinstance(value, str):
        return value
    # A file's name need not be valid UTF-8.
    text = value.encode(errors="backslashreplace").decode()
    return f"'{text}" if text.startswith(tuple("=+-@\t\r")) else text
