"""Grid files: .count, .grad, .pmf and their .hist forms."""

import math
import re
import warnings
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np

from rta_online.arrays import Floats
from rta_online.errors import InputError

MAX_BINS = 20_000
MAX_GRID_BYTES = 128 * MAX_BINS
FRAME_START = re.compile(r"^[ \t]*#[ \t]*(?:\d+|xi[ \t]+A\(xi\))[ \t]*\r?$", re.MULTILINE)
_HEADER = re.compile(r"\s*#\s*(\S+)[ \t]+(\S+)[ \t]+(\d+)[ \t]+([01])[ \t]*\r?\n")
_REMARK = re.compile(r"^[ \t]*#.*$", re.MULTILINE)


class IncompleteGridError(InputError):
    """The file is cut short or damaged, as it is while Colvars rewrites it."""


class MultidimensionalGridError(InputError):
    """The grid belongs to an ABF bias on several colvars."""


@dataclass(frozen=True)
class Grid:
    """The bins of an ABF bias."""

    lower: float
    width: float
    bins: int
    periodic: bool = False

    @property
    def upper(self) -> float:
        return round(self.lower + self.width * self.bins, 9)

    @property
    def edges(self) -> Floats:
        return self.lower + self.width * np.arange(self.bins + 1, dtype=float)

    @property
    def centres(self) -> Floats:
        return self.edges[:-1] + self.width / 2

    def matches(self, other: "Grid") -> bool:
        """Whether the bins are the same, up to the digits that old files keep."""
        slack = self.width / 100
        return (
            self.bins == other.bins
            and abs(self.lower - other.lower) < slack
            and abs(self.upper - other.upper) < slack
        )

    def scaled(self, factor: float) -> "Grid":
        lower, width = round(self.lower * factor, 9), round(self.width * factor, 12)
        return Grid(lower, width, self.bins, self.periodic)


@dataclass(frozen=True)
class GridValues:
    """One frame of a grid file. `rounding` bounds the relative error of its printed digits."""

    grid: Grid
    values: Floats
    rounding: float


def frame_spans(text: str) -> list[tuple[int, int]]:
    """Where each frame of a .hist file begins and ends."""
    return list(pairwise([*(match.start() for match in FRAME_START.finditer(text)), len(text)]))


def parse_grid(text: str, on_edges: bool) -> GridValues:
    """One frame. A .pmf is `on_edges`; its values then include both ends, also when periodic."""
    start = FRAME_START.search(text)
    if start is None:
        raise IncompleteGridError("it has no grid header")
    body, declared = text[start.end() :], None
    if "xi" not in start[0]:
        dimensions = int(start[0].split("#")[1])
        if dimensions != 1:
            raise MultidimensionalGridError(f"it is the grid of a {dimensions}-D ABF bias")
        header = _HEADER.match(body)
        if header is None:
            raise IncompleteGridError("its header is cut short")
        body, declared = body[header.end() :], _declared_grid(header, on_edges)
    table, rounding = _parse_table(body[:-1] if body.endswith("\n\n") else body)
    grid = declared or _implied_grid(table[:, 0])
    expected = (grid.edges[: grid.bins + (not grid.periodic)]) if on_edges else grid.centres
    if len(table) != expected.size:
        raise IncompleteGridError(f"it has {len(table)} of {expected.size} rows")
    if np.abs(table[:, 0] - expected).max() > grid.width / 4:
        raise IncompleteGridError("its rows do not lie on the grid of its header")
    values = table[:, 1]
    if on_edges and grid.periodic:
        values = np.append(values, values[0])
    return GridValues(grid, np.ascontiguousarray(values), rounding)


def _declared_grid(header: re.Match[str], on_edges: bool) -> Grid:
    try:
        lower, width = float(header[1]), float(header[2])
    except ValueError:
        raise IncompleteGridError("its header is not made of numbers") from None
    periodic = header[4] == "1"
    if on_edges:
        return _checked(lower + width / 2, width, int(header[3]) - (not periodic), periodic)
    return _checked(lower, width, int(header[3]), periodic)


def _implied_grid(edges: Floats) -> Grid:
    """Old .pmf files have no header but their rows."""
    bins = edges.size - 1
    return _checked(float(edges[0]), float(edges[-1] - edges[0]) / max(bins, 1), bins, False)


def _checked(lower: float, width: float, bins: int, periodic: bool) -> Grid:
    if bins > MAX_BINS:
        raise InputError(f"its grid has {bins:,} bins; the limit is {MAX_BINS:,}")
    if bins < 1 or not (math.isfinite(lower) and 0 < width < math.inf):
        raise IncompleteGridError("its header describes no grid")
    return Grid(round(lower, 9), round(width, 12), bins, periodic)


@lru_cache(maxsize=8)  # the last frame of a history is the current grid once more
def _parse_table(body: str) -> tuple[Floats, float]:
    if "#" in body:
        body = _REMARK.sub("", body)
    rows = body.rstrip("\x1a").split("\n")
    last = [row for row in rows[-8:] if row.strip()][-3:]
    # Without its newline, only rows of one fixed length show that the last number is whole.
    if rows[-1].strip() and (len(last) < 3 or len({len(row) for row in last}) > 1):
        raise IncompleteGridError("its last row is cut short")
    try:
        with warnings.catch_warnings(action="ignore"):
            table = np.loadtxt(rows, ndmin=2)
    except ValueError:
        raise IncompleteGridError("a row is not two numbers") from None
    if not table.size or table.shape[1] != 2 or not np.isfinite(table).all():
        raise IncompleteGridError("its rows are not pairs of finite numbers")
    sample = [row.split()[1] for row in rows[:: max(1, len(rows) // 16)] if row.strip()]
    return table, max((_rounding(sample), 1e-13))


def _rounding(numbers: list[str]) -> float:
    digits = max((len(re.sub(r"[eE].*|\D", "", number)) for number in numbers), default=0)
    return 10.0 ** (2 - min(digits, 15))
