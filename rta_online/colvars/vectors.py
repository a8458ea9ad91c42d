"""The vector columns of a trajectory, which read `( x , y , z )` under one label."""

import io
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from rta_online.arrays import Floats, Ints
from rta_online.colvars.labels import find_label
from rta_online.colvars.parser import MAX_LINE_BYTES, TrajectoryParser
from rta_online.colvars.rows import parse_row
from rta_online.colvars.streams import READ_ERRORS, decoded
from rta_online.colvars.trajectory import parse_stream, whole_column
from rta_online.errors import InputError

_CHUNK_BYTES = 1 << 23
_LABEL_LINE = re.compile(rb"step[ \t][^\n]*\n(?=([^\n]*))", re.IGNORECASE)
_PUNCTUATION = bytes.maketrans(b"(),", b"   ")


def read_positions(path: Path, names: list[str]) -> tuple[Ints, dict[str, Floats]]:
    """The steps, and each named column as rows × components, with NaN for a missing value.

    The parser keeps only scalars, so it is shown each component as a column of its own.
    """
    keys: dict[tuple[str, int], str] = {}
    parser = TrajectoryParser(lambda _: [key for (n, _), key in keys.items() if n in names])

    def spread(label: re.Match[bytes]) -> bytes:
        found, row = find_label(label[0]), parse_row(label[1])
        if found and row and len(found[0]) == len(row.values):
            sizes.update(
                (name, value if isinstance(value, int) else 1)
                for name, value in zip(found[0], row.values, strict=True)
            )
        if found is None:
            return label[0]
        parts = [(name, axis) for name in found[0] for axis in range(sizes.get(name, 1))]
        columns = [keys.setdefault(part, f"c{len(keys)}") for part in parts]
        return f"step {' '.join(columns)}\n".encode()

    sizes = _first_sizes(path)
    batches = []
    try:
        with path.open("rb") as raw:
            for chunk in _whole_lines(decoded(raw)):
                flat = _LABEL_LINE.sub(spread, chunk).translate(_PUNCTUATION)
                pieces = parse_stream(io.BytesIO(flat), parser, not flat.endswith(b"\n"))
                batches += [rows for piece in pieces for rows in piece.rows]
    except (InputError, *READ_ERRORS) as error:
        raise InputError(f"cannot read {path}: {error}") from error

    return np.concatenate([rows.steps for rows in batches]), {
        name: np.column_stack(
            [whole_column(batches, keys.get((name, axis))) for axis in range(sizes[name])]
        )
        for name in names
    }


def _first_sizes(path: Path) -> dict[str, int]:
    """How many components each column has in the first whole row."""
    columns: tuple[str, ...] = ()
    with path.open("rb") as raw:
        for line in decoded(raw).read(8 * MAX_LINE_BYTES).splitlines():
            if (row := parse_row(line)) and columns and len(row.values) == len(columns):
                sizes = (value if isinstance(value, int) else 1 for value in row.values)
                return dict(zip(columns, sizes, strict=True))
            if label := find_label(line.removeprefix(b"\xef\xbb\xbf")):
                columns = label[0]
    raise InputError(f"{path} has no rows")


def _whole_lines(stream: io.BufferedIOBase) -> Iterator[bytes]:
    while chunk := stream.read(_CHUNK_BYTES):
        yield chunk + stream.readline(MAX_LINE_BYTES)
