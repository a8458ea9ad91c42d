"""The compiled fast path for rows of `%12d` and `%21.14e` fields.

Every byte of a row is checked against the shape of a row that the general parser accepted. The
first row that differs is handed back to it, so the fast path decides nothing by itself.
"""

import re
from dataclasses import dataclass

import numpy as np

from rta_online.arrays import Bytes, Floats, Ints
from rta_online.compiled import compiled, inlined

_FIELD = rb"[ -]\d\.\d{14}e[+-]\d\d"
_STEP_BYTES = 12
_ROW = re.compile(rb"(?=[ \d]{11}\d ) *\d+(?:[ (),]+?" + _FIELD + rb")+[ )]*\r?")
_FIELDS = re.compile(_FIELD)
_POWERS_OF_TEN = np.array([float(10**power) for power in range(23)] + [np.nan])

_U = np.uint64
_LOW_NIBBLES = _U(0x0F0F0F0F0F0F0F0F)
_SIXES = _U(0x0606060606060606)
_CARRIES = _U(0x1010101010101010)
_SPACE, _PLUS, _MINUS, _ZERO = b" +-0"
_CHECKED_AT_ONCE = 4096


def is_fixed_width(line: bytes) -> bool:
    return _ROW.fullmatch(line) is not None


@dataclass(frozen=True)
class RowShape:
    """Rows of `size` bytes. For a few in a row, `ranges` holds each byte's least value, over how
    far above that it may lie. `fields` holds each number's offset and its output row, or −1."""

    size: int
    ranges: Bytes
    fields: Ints

    @classmethod
    def of(cls, line: bytes, outputs: dict[int, int]) -> "RowShape":
        """`outputs` maps the position of a number among the row's numbers to its output row."""
        row = np.frombuffer(line + b"\n", np.uint8)
        ranges = np.stack([row, np.zeros_like(row)])
        ranges[:, (row >= _ZERO) & (row <= _ZERO + 9)] = [[_ZERO], [9]]
        starts = [match.start() for match in _FIELDS.finditer(line, _STEP_BYTES)]
        # The step and the signs are checked as they are converted.
        free = [*range(_STEP_BYTES), *starts, *(start + 18 for start in starts)]
        ranges[:, free] = [[0], [255]]
        fields = [[start, outputs.get(index, -1)] for index, start in enumerate(starts)]
        rows = max(1, _CHECKED_AT_ONCE // row.size)
        return cls(row.size, np.tile(ranges, rows), np.array(fields, np.int64))


@inlined
def _word(data: Bytes, at: np.uint64) -> np.uint64:
    # LLVM merges these into one load; unsigned indices spare the checks for negative ones.
    low = _U(data[at]) | _U(data[at + _U(1)]) << _U(8) | _U(data[at + _U(2)]) << _U(16)
    mid = _U(data[at + _U(3)]) << _U(24) | _U(data[at + _U(4)]) << _U(32)
    high = _U(data[at + _U(5)]) << _U(40) | _U(data[at + _U(6)]) << _U(48)
    return low | mid | high | _U(data[at + _U(7)]) << _U(56)


@inlined
def _eight_digits(word: np.uint64) -> np.int64:
    word &= _LOW_NIBBLES
    word = (word * _U(10) + (word >> _U(8))) & _U(0x00FF00FF00FF00FF)
    word = (word * _U(100) + (word >> _U(16))) & _U(0x0000FFFF0000FFFF)
    return np.int64((word * _U(10000) + (word >> _U(32))) & _U(0xFFFFFFFF))


@inlined
def _step_faults(word: np.uint64) -> np.uint64:
    """Zero if the bytes are spaces followed by digits."""
    digits = ((word & _CARRIES) >> _U(4)) * _U(0xFF)
    low = word & _LOW_NIBBLES
    foreign = (word & _U(0xE0E0E0E0E0E0E0E0)) ^ _U(0x2020202020202020)
    return foreign | ((low + _SIXES) & _CARRIES) | ((low | digits << _U(8)) & ~digits)


@inlined
def _number(lead: np.uint64, rest: np.uint64, ending: np.uint64, sign: np.uint8) -> float:
    """From the words `d.dddddd`, `dddddddd` and `dddde+dd`. NaN if it must be parsed slowly."""
    lead = (lead & _U(0xFFFFFFFFFFFF0000)) | (lead & _U(0xFF)) << _U(8)
    mantissa = _eight_digits(lead) * 100_000_000 + _eight_digits(rest)
    exponent_sign = np.int64((ending >> _U(40)) & _U(0xFF))
    exponent = np.int64(((ending >> _U(48)) & _U(15)) * _U(10) + ((ending >> _U(56)) & _U(15)))
    decimals = _U(14 - (44 - exponent_sign) * exponent)
    # Both operands are exact doubles only in this range, so that one division rounds correctly.
    scale = _POWERS_OF_TEN[min(decimals, _U(23))]
    return float((1.0 - 2.0 * (sign & 1)) * mantissa / scale)


@compiled
def _bytes_in_range(data: Bytes, at: int, count: int, ranges: Bytes) -> int:
    """How many of the `count` bytes from `at` on come before the first that is out of range."""
    worst = np.uint8(0)
    # With no way out of this loop, LLVM turns it into vector instructions.
    for index in range(_U(count)):
        above = np.uint8(data[_U(at) + _U(index)] - ranges[0, _U(index)])
        worst |= np.uint8(above > ranges[1, _U(index)])
    good = 0 if worst else count
    while good < count and np.uint8(data[at + good] - ranges[0, good]) <= ranges[1, good]:
        good += 1
    return good


@compiled
def _convert_rows(
    data: Bytes,
    at: int,
    size: int,
    fields: Ints,
    steps: Ints,
    values: Floats,
    first: int,
    count: int,
) -> int:
    """Returns how many rows were sound. No early exit, or numba counts references in the loops."""
    sound = count
    for row in range(count):
        base = _U(at + row * size)
        high, low = _word(data, base), _word(data, base + _U(4))
        steps[_U(first + row)] = _eight_digits(high << _U(32)) * 100_000_000 + _eight_digits(low)
        if _step_faults(high) | _step_faults(low) | (~low & _U(0x1000000000000000)):
            sound = min(sound, row)
    for index in range(fields.shape[0]):
        offset, output = at + fields[index, 0], fields[index, 1]
        for row in range(count):
            start = _U(offset + row * size)
            sign, exponent_sign = data[start], data[start + _U(18)]
            faulty = (sign != _SPACE) & (sign != _MINUS)
            faulty |= (exponent_sign != _PLUS) & (exponent_sign != _MINUS)
            if output >= 0:
                lead, rest = _word(data, start + _U(1)), _word(data, start + _U(9))
                value = _number(lead, rest, _word(data, start + _U(13)), sign)
                values[_U(output), _U(first + row)] = value
                faulty |= np.isnan(value)
            if faulty:
                sound = min(sound, row)
    return sound


@compiled
def parse_rows(
    data: Bytes,
    at: int,
    size: int,
    ranges: Bytes,
    fields: Ints,
    label: Bytes,
    steps: Ints,
    values: Floats,
    row: int,
) -> tuple[int, int, int]:
    """Fill `steps` and `values` from `row` on, skipping repeats of `label`.

    Returns the first byte not read, the next free row, and the number of labels skipped.
    """
    labels = 0
    while True:
        most = min(ranges.shape[1] // size, (data.size - at) // size, steps.size - row)
        count = _bytes_in_range(data, at, most * size, ranges) // size
        count = _convert_rows(data, at, size, fields, steps, values, row, count)
        at, row = at + count * size, row + count
        if count == most > 0:
            continue
        if label.size == 0 or not np.array_equal(data[at : at + label.size], label):
            return at, row, labels
        at, labels = at + label.size, labels + 1
