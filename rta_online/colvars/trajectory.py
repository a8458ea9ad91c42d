"""Whole .colvars.traj files: a look at the beginning of one, or all of one as arrays."""

import io
import mmap
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np

from rta_online.arrays import Floats, Ints
from rta_online.colvars.labels import column_names
from rta_online.colvars.parser import MAX_LINE_BYTES, Damage, Parsed, Rows, TrajectoryParser
from rta_online.colvars.streams import READ_ERRORS, decoded
from rta_online.errors import InputError

BUFFER_BYTES = 8 * MAX_LINE_BYTES
_PEEK_BYTES = (1 << 12, 1 << 16, BUFFER_BYTES)
_FIRST_LINES_BYTES = 512
# Touching fresh pages costs more than parsing them, so one buffer is kept for the next file.
_SPARE_BUFFER: deque[mmap.mmap] = deque(maxlen=1)


def parse_stream(
    stream: io.BufferedIOBase, parser: TrajectoryParser, finished: bool
) -> Iterator[Parsed]:
    """Parse a stream that stands at the parser's offset, one bounded piece at a time."""
    try:
        buffer = _SPARE_BUFFER.pop()
    except IndexError:
        # Untouched pages of an anonymous map cost nothing, so a small append stays cheap.
        buffer = mmap.mmap(-1, BUFFER_BYTES, flags=mmap.MAP_PRIVATE)
    try:
        yield from _parse_through(buffer, stream, parser, finished)
    finally:
        _SPARE_BUFFER.append(buffer)


def _parse_through(
    buffer: mmap.mmap, stream: io.BufferedIOBase, parser: TrajectoryParser, finished: bool
) -> Iterator[Parsed]:
    view, size, cut_short = memoryview(buffer), 0, None
    while True:
        try:
            while (
                not cut_short and size < BUFFER_BYTES and (count := stream.readinto1(view[size:]))
            ):
                size += count
        except EOFError as error:
            cut_short = error  # a compressed file still gives the rows before the cut
        at_end = size < BUFFER_BYTES
        parsed = parser.parse(buffer, size, finished and at_end and not cut_short)
        yield parsed
        if at_end and not parsed.has_more:
            break
        buffer.move(0, parsed.consumed, size - parsed.consumed)
        size -= parsed.consumed
    if cut_short:
        raise cut_short


@dataclass(frozen=True)
class FirstRows:
    """The first rows of a trajectory. `scalars` maps each scalar column to its first values."""

    columns: tuple[str, ...]
    first_step: int
    scalars: dict[str, Floats]


def read_first_step(path: Path) -> int:
    """0 while the file has no whole row yet."""
    with path.open("rb") as raw:
        data = decoded(raw).read(_FIRST_LINES_BYTES)
    lines = b"\n".join(data.split(b"\n")[:-1][:2]) + b"\n"
    if rows := TrajectoryParser(lambda _: (), fast=False).parse(lines, len(lines)).rows:
        return int(rows[0].steps[0])
    first_rows = read_first_rows(path, finished=False)
    return first_rows.first_step if first_rows else 0


def read_first_rows(path: Path, finished: bool) -> FirstRows | None:
    """None while the file has no whole row yet."""
    for size in _PEEK_BYTES:
        with path.open("rb") as raw:
            data = decoded(raw).read(size)
        parser = TrajectoryParser(lambda columns: columns)
        parsed = parser.parse(data, len(data), finished and len(data) < size)
        if parsed.rows:
            rows = parsed.rows[0]
            faulty = " ".join(damage.cause + " " for damage in parsed.damage)
            scalars = {
                name: values[np.isfinite(values)]
                for name, values in zip(rows.names, rows.values, strict=True)
                if np.isfinite(values).any() or f"in column {name} " in faulty
            }
            return FirstRows(rows.names, int(rows.steps[0]), scalars)
        if len(data) < size or parsed.has_more:
            break
    if parsed.damage:
        first = parsed.damage[0]
        raise InputError(f"no readable row; line {first.line} has {first.cause}")
    if not parser.state.columns and (len(data) == size or parser.state.lines > 1):
        raise InputError("no `# step` label line and no rows, so it is not a Colvars trajectory")
    if len(data) == size or parsed.has_more:
        raise InputError(f"no row among its first {parser.state.lines:,} lines")
    return None


@dataclass(frozen=True)
class Trajectory:
    """Rows as the file has them, in the engine's units. A missing or unusable value is NaN.

    Attributes:
        steps: Each row's step number.
        columns: The values of each column by its name, in the engine's units, such as Å or nm.
        damage: The lines that could not be read, each with its `line`, byte `offset` and `cause`.
    """

    steps: Ints
    columns: dict[str, Floats]
    damage: list[Damage]


def read_trajectory(path: str | PathLike[str], columns: Sequence[str] | None = None) -> Trajectory:
    """Read a whole .colvars.traj file, plain or compressed, into memory.

    Args:
        path: The file.
        columns: The names to keep; by default every scalar column.

    Returns:
        The rows, in the engine's units. Repeated steps and restarts are left as they are.
    """
    try:
        first_rows = read_first_rows(Path(path), finished=True)
        if first_rows is None:
            raise InputError("it has no rows")
        names = list(first_rows.scalars if columns is None else columns)
        labels = column_names(names)
        with Path(path).open("rb") as raw:
            pieces = list(
                parse_stream(decoded(raw), TrajectoryParser(lambda _: labels), finished=True)
            )
    except (InputError, *READ_ERRORS) as error:
        raise InputError(f"cannot read {path}: {error}") from error
    batches = [rows for piece in pieces for rows in piece.rows]
    values = {}
    for name, label in zip(names, labels, strict=True):
        if not any(label in rows.names for rows in batches):
            raise InputError(f"{path} has no column {name}; it has {', '.join(first_rows.columns)}")
        values[name] = whole_column(batches, label)
    steps = np.concatenate([rows.steps for rows in batches])
    return Trajectory(steps, values, [damage for piece in pieces for damage in piece.damage])


def whole_column(batches: list[Rows], label: str | None) -> Floats:
    """With NaN where it is unusable, or where a label line does not have it."""
    values = np.concatenate(
        [
            rows.values[rows.names.index(label)]
            if label in rows.names
            else np.full(rows.steps.size, np.nan)
            for rows in batches
        ]
    )
    values[np.isinf(values)] = np.nan
    return values
