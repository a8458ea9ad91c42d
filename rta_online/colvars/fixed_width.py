"""The compiled fast path for rows of `%12d` and `%21.14e` fields.

Every byte of a row is checked against the shape of a row that the general parser accepted. The
first row that differs is handed back to it, so the fast path decides nothing by itself.
"""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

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
_SPACE, _PLUS, _MINUS = 32, 43, 45


def is_fixed_width(line: bytes) -> bool:
    return _ROW.fullmatch(line) is not None


@dataclass(frozen=True)
class RowShape:
    """A row as 8-byte words: per word, its offset, which bits are fixed, their values, and which
    nibbles are digits. `fields` holds each number's offset and its output row, or −1."""

    size: int
    words: NDArray[np.uint64]
    fields: Ints

    @classmethod
    def of(cls, line: bytes, outputs: dict[int, int]) -> "RowShape":
        """`outputs` maps the position of a number among the row's numbers to its output row."""
        row = np.frombuffer(line + b"\n", np.uint8)
        fixed, digits = np.full(row.size, 0xFF, np.uint8), np.zeros(row.size, np.uint8)
        starts = [match.start() for match in _FIELDS.finditer(line, _STEP_BYTES)]
        is_digit = (row >= ord("0")) & (row <= ord("9"))
        fixed[is_digit], digits[is_digit] = 0xF0, 0x0F
        fixed[:_STEP_BYTES] = digits[:_STEP_BYTES] = 0
        for start in starts:
            fixed[start] = fixed[start + 18] = 0
        offsets = [*range(_STEP_BYTES, row.size - 8, 8), row.size - 8]
        planes = (fixed, row & fixed, digits)
        words = [
            [offset, *(int.from_bytes(plane[offset : offset + 8], "little") for plane in planes)]
            for offset in offsets
        ]
        fields = [[start, outputs.get(index, -1)] for index, start in enumerate(starts)]
        return cls(row.size, np.array(words, np.uint64), np.array(fields, np.int64))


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
def _parse_alike_rows(
    data: Bytes,
    at: int,
    size: int,
    words: NDArray[np.uint64],
    fields: Ints,
    steps: Ints,
    values: Floats,
    first_row: int,
) -> int:
    """Returns how many rows were read. One exit only, or numba counts references in the loop."""
    row = first_row
    stop = min(steps.size, first_row + (data.size - at) // size)
    while row < stop:
        base = _U(at + (row - first_row) * size)
        high, low = _word(data, base), _word(data, base + _U(4))
        faults = _step_faults(high) | _step_faults(low) | (~low & _U(0x1000000000000000))
        for index in range(words.shape[0]):
            word = _word(data, base + words[index, 0])
            faults |= (word & words[index, 1]) ^ words[index, 2]
            faults |= ((word & words[index, 3]) + _SIXES) & _CARRIES
        for index in range(fields.shape[0]):
            start = base + _U(fields[index, 0])
            sign, exponent_sign = data[start], data[start + _U(18)]
            faults |= _U((sign != _SPACE) & (sign != _MINUS))
            faults |= _U((exponent_sign != _PLUS) & (exponent_sign != _MINUS))
            if fields[index, 1] >= 0:
                lead, rest = _word(data, start + _U(1)), _word(data, start + _U(9))
                value = _number(lead, rest, _word(data, start + _U(13)), sign)
                values[_U(fields[index, 1]), _U(row)] = value
                faults |= _U(np.isnan(value))
        steps[_U(row)] = _eight_digits(high << _U(32)) * 100_000_000 + _eight_digits(low)
        if faults == _U(0):
            row += 1
        else:
            stop = row
    return row - first_row


@compiled
def parse_rows(
    data: Bytes,
    at: int,
    size: int,
    words: NDArray[np.uint64],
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
        count = _parse_alike_rows(data, at, size, words, fields, steps, values, row)
        at, row = at + count * size, row + count
        if label.size == 0 or not np.array_equal(data[at : at + label.size], label):
            return at, row, labels
        at, labels = at + label.size, labels + 1
