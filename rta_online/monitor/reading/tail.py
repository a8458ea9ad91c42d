"""Reads the new bytes of one source, a bounded amount at a time."""

import os
import time
from collections import deque
from collections.abc import Collection, Iterator, Sequence
from concurrent.futures import Executor, Future, wait
from copy import deepcopy
from io import BufferedReader

from rta_online.colvars.labels import colvar_columns
from rta_online.colvars.parser import Parsed, ParserState, TrajectoryParser
from rta_online.colvars.streams import decoded
from rta_online.colvars.trajectory import BUFFER_BYTES, parse_stream
from rta_online.runs import identity
from rta_online.store.records import Source

_SLICE_BYTES = 256 << 20
_PIECES_AHEAD = 8

_Next = tuple[Parsed, ParserState] | None


class Tail:
    """Stays open while there is a backlog, because a compressed file cannot be entered midway.

    With a `worker`, the next pieces are parsed while this one is being stored.
    """

    def __init__(
        self, raw: BufferedReader, source: Source, finished: bool, worker: Executor | None
    ) -> None:
        self.source = source
        self.finished = finished
        self.at_end = False
        self._raw, self._stream = raw, decoded(raw)
        self.plain = self._stream is self._raw
        self._parser = TrajectoryParser(self._select, deepcopy(source.parser))
        self._pieces = parse_stream(self._stream, self._parser, finished)
        self._offset = self._to_skip = source.parser.offset
        self._worker = worker
        self._ahead: deque[Future[_Next]] = deque()

    def close(self) -> None:
        wait([future for future in reversed(self._ahead) if not future.cancel()])
        self._raw.close()

    @property
    def raw_position(self) -> int:
        return self.source.parser.offset if self.plain else self._raw.tell()

    @property
    def mtime(self) -> float:
        return os.fstat(self._raw.fileno()).st_mtime

    def is_current(self) -> bool:
        """False once the file has been overwritten in place, or its source read from a twin."""
        return self._offset == self.source.parser.offset and identity.holds(
            self._raw.fileno(), self.source
        )

    def read(self, seconds: float, wait_at_nuls: bool) -> Iterator[Parsed]:
        """One slice. The source's offset passes a piece once the caller has taken it."""
        deadline = time.monotonic() + seconds
        limit = self.source.parser.offset + _SLICE_BYTES
        while time.monotonic() < deadline and self.source.parser.offset < limit:
            if self._to_skip:
                self._skip()
                continue
            piece = self._ahead.popleft().result() if self._ahead else self._next()
            if piece is None:
                self.at_end = True
                return
            parsed, state = piece
            if wait_at_nuls and any("NUL" in damage.cause for damage in parsed.damage):
                raise NulsMayFillError
            if self._worker and parsed.consumed > BUFFER_BYTES // 2:
                missing = _PIECES_AHEAD - len(self._ahead)
                self._ahead.extend(self._worker.submit(self._next) for _ in range(missing))
            yield parsed
            self.source.parser, self._offset = state, state.offset

    def mark(self) -> None:
        """Fingerprint what has been read, by which the file will be known."""
        end = self.raw_position
        if end > self.source.anchor.end:
            self.source.anchor = identity.fingerprint(self._raw.fileno(), end)
            if self.source.head.end < identity.WINDOW_BYTES:
                self.source.head = identity.head_of(self._raw.fileno(), end)

    def _next(self) -> _Next:
        parsed = next(self._pieces, None)
        return None if parsed is None else (parsed, ParserState(**vars(self._parser.state)))

    def _skip(self) -> None:
        if self.plain:
            self._stream.seek(self._to_skip)
            self._to_skip = 0
        else:
            skipped = len(self._stream.read(min(self._to_skip, BUFFER_BYTES)))
            self._to_skip = self._to_skip - skipped if skipped else 0

    def _select(self, columns: Sequence[str]) -> Collection[str]:
        wanted = colvar_columns(columns) if self.source.columns is None else self.source.columns
        return set(wanted) - set(self.source.vectors)


class NulsMayFillError(Exception):
    """On NFS, bytes that are still on their way read as NULs for a moment."""
