"""Turns the bytes of a .colvars.traj file into rows, however they are cut into pieces."""

import codecs
import math
import mmap
import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field

import numpy as np

from rta_online.arrays import Bools, Floats, Ints
from rta_online.colvars.fixed_width import RowShape, is_fixed_width, parse_rows, scratch_words
from rta_online.colvars.labels import find_label
from rta_online.colvars.rows import Row, is_cut_short, is_provably_whole, parse_row
from rta_online.errors import InputError

MAX_LINE_BYTES = 1 << 20
MAX_COLUMNS = 2000
_INT32_SPAN = 1 << 32
# Lines that are not of the usual shape take a hundred times as long, so a piece has only so many.
_MOST_SLOW_LINES = 20_000
_BLANKS_AND_REMARKS = re.compile(
    rb"(?:\s*\n|[#@](?![^\n]*?step)[^\n\0]{0,999}+\n)++", re.IGNORECASE
)

Selector = Callable[[Sequence[str]], Collection[str]]


@dataclass(frozen=True)
class Rows:
    """Rows under one label line. `values[i]` is column `names[i]`, not finite where it is unusable.

    `after_damage` marks each row that follows a line which could not be read.
    """

    names: tuple[str, ...]
    steps: Ints
    values: Floats
    after_damage: Bools


@dataclass(frozen=True)
class Damage:
    line: int
    offset: int
    cause: str


@dataclass
class ParserState:
    """All that the parser carries from one piece to the next. It can be stored as JSON."""

    offset: int = 0
    lines: int = 0
    columns: list[str] = field(default_factory=list)
    label_line: str = ""
    model_row: str = ""
    after_damage: bool = False
    inside_damaged_line: bool = False
    overflow: int = 0
    was_negative: bool = False
    last_written_step: int | None = None


@dataclass
class Parsed:
    """If it `has_more`, the parser paused before it had read every whole line."""

    rows: list[Rows] = field(default_factory=list)
    damage: list[Damage] = field(default_factory=list)
    consumed: int = 0
    has_more: bool = False


class _Batch:
    """Room for the rows under one label line. Room that is never written to costs no memory."""

    def __init__(self, names: tuple[str, ...], capacity: int) -> None:
        self.names = names
        self.steps = np.empty(capacity, np.int64)
        self.values = np.empty((len(names), capacity))
        self.damaged: list[int] = []
        self.size = 0

    def finish(self) -> Rows:
        after_damage = np.zeros(self.size, bool)
        after_damage[[row for row in self.damaged if row < self.size]] = True
        return Rows(self.names, self.steps[: self.size], self.values[:, : self.size], after_damage)


class TrajectoryParser:
    """`select` picks the columns to keep from those of each label line."""

    def __init__(self, select: Selector, state: ParserState | None = None, fast: bool = True):
        self.state = state or ParserState()
        self._select = select
        self._fast = fast
        self._shape: RowShape | None = None
        self._batch: _Batch | None = None
        self._kept: list[int] = []
        self._use_columns(self.state.columns)
        self._use_model(self.state.model_row.encode())

    def parse(self, data: bytes | mmap.mmap, size: int, finished: bool = False) -> Parsed:
        """Read whole lines from `data[:size]`, which starts at `state.offset`.

        With `finished`, a last row that lacks only its newline is read too.
        """
        state, parsed, at = self.state, Parsed(), 0
        array = np.frombuffer(data, np.uint8, size)
        for _ in range(_MOST_SLOW_LINES):
            if not state.inside_damaged_line and (
                skipped := _BLANKS_AND_REMARKS.match(data, at, size)
            ):
                state.lines, at = state.lines + skipped[0].count(b"\n"), skipped.end()
            if self._shape is not None and not state.inside_damaged_line:
                at = self._read_fixed_rows(self._shape, array, at, parsed)
            end = data.find(b"\n", at, size)
            if end < 0:
                at += self._read_unfinished(bytes(data[at:size]), at, finished, parsed)
                break
            self._read_line(bytes(data[at:end]), at, size - at, parsed)
            state.lines += 1
            at = end + 1
        else:
            parsed.has_more = at < size
        self._close_batch(parsed)
        state.offset += at
        parsed.consumed = at
        return parsed

    def _read_fixed_rows(self, shape: RowShape, data: np.ndarray, at: int, parsed: Parsed) -> int:
        batch = self._open_batch((data.size - at) // shape.size + 1, parsed)
        first = batch.size
        label = np.frombuffer(self.state.label_line.encode("latin-1"), np.uint8)
        at, batch.size, labels = parse_rows(
            data,
            at,
            shape.size,
            shape.ranges,
            shape.fields,
            label,
            batch.steps,
            batch.values,
            first,
            scratch_words(),
        )
        self.state.lines += batch.size - first + labels
        if batch.size > first:
            self._mark_damage(batch, first)
            self.state.last_written_step = int(batch.steps[batch.size - 1])
        return at

    def _read_unfinished(self, line: bytes, at: int, finished: bool, parsed: Parsed) -> int:
        """How much of a line without a newline is consumed."""
        if len(line) > MAX_LINE_BYTES and (b"\0" in line or self.state.inside_damaged_line):
            # A crash can leave more NULs than any buffer holds.
            if not self.state.inside_damaged_line:
                self._report(parsed, at, "NUL bytes")
            self.state.inside_damaged_line = True
            return len(line) - MAX_LINE_BYTES // 2
        self._check_length(line)
        if not (finished and line) or self.state.inside_damaged_line or not is_provably_whole(line):
            return 0
        row = parse_row(line)
        if row is None or self._fault(line, row) is not None:
            return 0
        self._keep(row, at, 1, parsed)
        return len(line)

    def _read_line(self, line: bytes, at: int, bytes_left: int, parsed: Parsed) -> None:
        state = self.state
        reported, state.inside_damaged_line = state.inside_damaged_line, False
        if not reported and b"\0" not in line:
            self._check_length(line)
        text = line.replace(codecs.BOM_UTF8, b"").rstrip(b"\x1a")
        row = None if reported else parse_row(text)
        if row is not None:
            if (fault := self._fault(text, row)) is not None:
                self._report(parsed, at, fault)
                return
            self._use_model(text if is_fixed_width(text) else b"")
            self._keep(row, at, bytes_left // (len(line) + 1) + 1, parsed)
            return
        if (label := find_label(text[text.rfind(b"\0") + 1 :])) is not None:
            columns, before = label
            clean = not reported and not before.strip() and b"\0" not in text
            self._read_label(columns, line if clean else None, parsed)
            if clean:
                return
        is_text = b"\0" not in text
        is_remark = is_text and text.lstrip()[:1] in (b"", b"#", b"@")
        is_title = is_text and not state.columns
        if not (reported or is_remark or is_title):
            self._report(parsed, at, "a row that is not numbers" if is_text else "NUL bytes")

    def _read_label(self, columns: tuple[str, ...], line: bytes | None, parsed: Parsed) -> None:
        if len(columns) > MAX_COLUMNS:
            raise InputError(
                f"line {self.state.lines + 1} names {len(columns):,} columns; "
                f"the limit is {MAX_COLUMNS:,}"
            )
        self.state.label_line = "" if line is None else (line + b"\n").decode("latin-1")
        if list(columns) != self.state.columns:
            self._close_batch(parsed)
            self._use_columns(list(columns))
            self._use_model(b"")

    def _fault(self, line: bytes, row: Row) -> str | None:
        expected = len(self.state.columns)
        if not expected:
            return "a row before any `# step` line"
        if len(row.values) != expected:
            return f"{len(row.values)} values where the label line names {expected}"
        if self.state.model_row and is_cut_short(line, self.state.model_row.encode()):
            return "a row cut short"
        before = self.state.last_written_step
        if row.step < 0 and before is not None and 0 <= before < _INT32_SPAN // 4:
            return "a negative step"  # too early for an overflow, which shifts all later steps
        return None

    def _keep(self, row: Row, at: int, rows_left: int, parsed: Parsed) -> None:
        batch = self._open_batch(rows_left, parsed)
        self._mark_damage(batch, batch.size)
        batch.steps[batch.size] = self.state.last_written_step = row.step
        for output, column in enumerate(self._kept):
            value = row.values[column]
            if isinstance(value, int):
                value = math.nan
            elif not math.isfinite(value):
                cause = f"{value} in column {self.state.columns[column]}"
                parsed.damage.append(Damage(self.state.lines + 1, self.state.offset + at, cause))
            batch.values[output, batch.size] = value
        batch.size += 1

    def _use_columns(self, columns: list[str]) -> None:
        self.state.columns = columns
        wanted = self._select(columns)
        self._kept = [index for index, name in enumerate(columns) if name in wanted]

    def _use_model(self, line: bytes) -> None:
        self.state.model_row, self._shape = line.decode(), None
        row = parse_row(line) if line and self._fast else None
        if row is None or any(isinstance(row.values[column], int) for column in self._kept):
            return
        sizes = [value if isinstance(value, int) else 1 for value in row.values]
        outputs = {sum(sizes[:column]): output for output, column in enumerate(self._kept)}
        self._shape = RowShape.of(line, outputs)

    def _open_batch(self, rows_left: int, parsed: Parsed) -> _Batch:
        if self._batch is not None and self._batch.size == self._batch.steps.size:
            self._close_batch(parsed)
        if self._batch is None:
            self._batch = _Batch(tuple(self.state.columns[i] for i in self._kept), rows_left)
        return self._batch

    def _close_batch(self, parsed: Parsed) -> None:
        if self._batch is not None and self._batch.size:
            rows = self._batch.finish()
            self._undo_overflow(rows.steps)
            parsed.rows.append(rows)
        self._batch = None

    def _undo_overflow(self, steps: Ints) -> None:
        """Old Colvars kept the step in 32 bits, so it turned negative at 2³¹."""
        state = self.state
        if not (state.overflow or steps.min() < 0):
            return
        negative = steps < 0
        turned = negative & ~np.concatenate(([state.was_negative], negative[:-1]))
        shift = state.overflow + np.cumsum(turned) * _INT32_SPAN
        state.overflow, state.was_negative = int(shift[-1]), bool(negative[-1])
        steps += np.where(steps < _INT32_SPAN // 2, shift, 0)

    def _mark_damage(self, batch: _Batch, row: int) -> None:
        if self.state.after_damage:
            batch.damaged.append(row)
            self.state.after_damage = False

    def _report(self, parsed: Parsed, at: int, cause: str) -> None:
        self.state.after_damage = True
        parsed.damage.append(Damage(self.state.lines + 1, self.state.offset + at, cause))

    def _check_length(self, line: bytes) -> None:
        if len(line) > MAX_LINE_BYTES:
            raise InputError(
                f"line {self.state.lines + 1} is longer than the limit of {MAX_LINE_BYTES:,} bytes"
            )
