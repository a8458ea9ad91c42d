"""Grid files: .count, .grad, .pmf and their .hist forms."""

import math
import re
import warnings
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np

from rta_online.arrays import Floats
from rta_online.colvars.pairs import read_pairs
from rta_online.errors import InputError

MAX_BINS = 20_000
MAX_GRID_BYTES = 128 * MAX_BINS
_MOST_LINES = 4 * MAX_BINS
_LARGEST_VALUE = 1e30
FRAME_START = re.compile(r"^[ \t]*#[ \t]*(?:\d+|xi[ \t]+A\(xi\))[ \t]*\r?$", re.MULTILINE)
# Much faster to search for, since it begins with a fixed character.
_END_OF_A_START = re.compile(r"#[ \t]*(?:\d+|xi[ \t]+A\(xi\))[ \t]*\r?\n")
_HEADER = re.compile(r"\s*#\s*(\S+)[ \t]+(\S+)[ \t]+(\d+)[ \t]+([01])[ \t]*\r?\n")
_FULL_FORMAT = re.compile(r"-?[1-9]\.\d{14}e[-+]\d\d")
_NO_DIGIT = re.compile(r"[eE].*|\D")
_REMARK = re.compile(r"^[ \t]*#.*$", re.MULTILINE)


class IncompleteGridError(InputError):
    """The file is cut short or damaged, as it is while Colvars rewrites it."""


class MultidimensionalGridError(InputError):
    """The grid belongs to an ABF bias on several colvars."""


@dataclass(frozen=True)
class Grid:
    """The bins of an ABF bias.

    Attributes:
        lower: The lower edge of the first bin, in Å.
        width: The width of a bin, in Å.
        bins: The count of bins.
        periodic: Whether the last bin borders on the first.
    """

    lower: float
    width: float
    bins: int
    periodic: bool = False

    @property
    def upper(self) -> float:
        """The upper edge of the last bin, in Å."""
        return round(self.lower + self.width * self.bins, 9)

    @property
    def edges(self) -> Floats:
        """The edges of the bins, in Å."""
        return self.lower + self.width * np.arange(self.bins + 1, dtype=float)

    @property
    def centres(self) -> Floats:
        """The centres of the bins, in Å."""
        return self.edges[:-1] + self.width / 2

    def matches(self, other: "Grid") -> bool:
        """Whether the bins are the same, up to the digits that old files keep.

        Args:
            other: A grid in the same unit of length.

        Returns:
            True if the bins are as many, and both ends agree to a hundredth of a bin.
        """
        slack = self.width / 100
        return (
            self.bins == other.bins
            and abs(self.lower - other.lower) < slack
            and abs(self.upper - other.upper) < slack
        )

    def scaled(self, factor: float) -> "Grid":
        """The same bins in another unit of length.

        Args:
            factor: The ratio of the old unit to the new one: 10 from nm to Å.

        Returns:
            The grid with its lengths multiplied by the factor.
        """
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
    lines = (text.rfind("\n", 0, found.start()) + 1 for found in _END_OF_A_START.finditer(text))
    return list(pairwise([*(at for at in lines if FRAME_START.match(text, at)), len(text)]))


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
    if body.count("\n") > _MOST_LINES:
        raise IncompleteGridError(f"it has more lines than the limit of {_MOST_LINES:,}")
    if "#" in body:
        body = _REMARK.sub("", body)
    plain = read_pairs(body)
    z, values = (plain[0] if plain else _any_table(body)).T
    largest = int(np.abs(values).argmax())
    if abs(values[largest]) > _LARGEST_VALUE:
        raise IncompleteGridError(f"it holds the impossible value {values[largest]:g}")
    rounding = _rounding(body, largest)
    grid = declared or _implied_grid(z)
    expected = _points(grid, on_edges)
    if z.size != expected.size:
        raise IncompleteGridError(f"it has {z.size} of {expected.size} rows")
    if np.abs(z - expected).max() > grid.width / 4:
        raise IncompleteGridError("its rows do not lie on the grid of its header")
    if on_edges and grid.periodic:
        values = np.append(values, values[0])
    return GridValues(grid, np.ascontiguousarray(values), rounding)


@lru_cache(maxsize=64)
def _points(grid: Grid, on_edges: bool) -> Floats:
    return grid.edges[: grid.bins + (not grid.periodic)] if on_edges else grid.centres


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


@lru_cache(maxsize=64)  # so that the snapshots of a run share one Grid
def _checked(lower: float, width: float, bins: int, periodic: bool) -> Grid:
    if bins > MAX_BINS:
        raise InputError(f"its grid has {bins:,} bins; the limit is {MAX_BINS:,}")
    if bins < 1 or not (math.isfinite(lower) and 0 < width < math.inf):
        raise IncompleteGridError("its header describes no grid")
    return Grid(round(lower, 9), round(width, 12), bins, periodic)


def _any_table(body: str) -> Floats:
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
    return table


def _rounding(body: str, row_of_largest: int) -> float:
    """From the significant digits of the largest value, which leading zeros are not."""
    at, last = 2 * row_of_largest + 1, body.rstrip()[-24:].split()[-1]
    # In Colvars' full format every value has the same digits, so any will do.
    largest = last if _FULL_FORMAT.fullmatch(last) else body.split(None, at + 1)[at]
    digits = len(_NO_DIGIT.sub("", largest).lstrip("0"))
    return 10.0 ** (2 - min(digits, 15))
