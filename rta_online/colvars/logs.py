"""Follows a log as it grows, with bounded work however large it is."""

import io
import re
from abc import ABC, abstractmethod
from dataclasses import replace
from pathlib import Path

from rta_online.colvars.stages import EngineJob, SetupFile
from rta_online.colvars.streams import decoded, read_up_to

_CHUNK_BYTES = 1 << 20
_LONGEST_LINE = 1 << 16
_ANCHOR_BYTES = 4096
# One look reads no more than this. The rest of such a log is given up, and counts as unknown.
MAX_SCAN_BYTES = 1 << 29
MAX_LINES = 500_000
# Within one announced run no setting can change, so a large log is only sampled there.
SAMPLED_ABOVE_BYTES = 1 << 27
_STRIDE_CHUNKS = 16
_MAX_SAMPLES = 10_000


class EngineLog(ABC):
    LINES: re.Pattern[bytes]

    @abstractmethod
    def feed(self, line: str) -> None:
        """Take a line that matches `LINES`."""

    @abstractmethod
    def jobs(self) -> list[EngineJob]:
        """What the lines so far say."""

    def step_in(self, text: bytes, /) -> int | None:
        """The engine's step in the first row of energies in a piece of the log."""
        return None

    def run_end(self) -> int | None:
        """The engine's step at which the run in progress is to end."""
        return None


class LogFollower:
    def __init__(self, path: Path, engine: EngineLog) -> None:
        self._path, self._engine = path, engine
        self._offset = 0
        self._anchors: list[tuple[int, bytes]] = []
        self._given_up = False

    def advance(self, size: int) -> SetupFile | None:
        """Take in what was appended. None if the file no longer holds what was read before."""
        with self._path.open("rb") as raw:
            stream = decoded(raw)
            if self._anchors and not (stream is raw and self._is_continued(raw)):
                return None
            if not self._given_up:
                self._scan(stream, size if stream is raw else 0)
        jobs = self._engine.jobs()
        if self._given_up and not jobs[-1].from_step_zero:
            stages = tuple(replace(stage, steps=stage.steps or 0) for stage in jobs[-1].stages)
            jobs[-1] = replace(jobs[-1], stages=stages, is_a_record=True)
        return SetupFile("log", tuple(jobs))

    def _is_continued(self, raw: io.BufferedReader) -> bool:
        return all(raw.seek(at) >= 0 and raw.read(len(held)) == held for at, held in self._anchors)

    def _scan(self, stream: io.BufferedIOBase, size: int) -> None:
        """`size` is 0 for a stream in which seeking is slow."""
        scanned = lines = 0
        rest = b""
        if self._offset:
            stream.seek(self._offset)
        while True:
            chunk = rest + read_up_to(stream, _CHUNK_BYTES - len(rest))
            # A line is taken once it is whole. One that fills a chunk is no line of interest.
            end = chunk.rfind(b"\n") + 1 or (len(chunk) if len(chunk) == _CHUNK_BYTES else 0)
            if not end:
                return
            found = self._engine.LINES.findall(b"\n" + chunk[:end].removeprefix(b"\xef\xbb\xbf"))
            for line in found:
                text = line[:_LONGEST_LINE].decode(errors="replace")
                self._engine.feed(text.replace("\N{NO-BREAK SPACE}", " ").rstrip())
            begin = max(end - _ANCHOR_BYTES, 0)
            first = self._anchors[:1] or [(0, chunk[:end][:_ANCHOR_BYTES])]
            self._anchors = [*first, (self._offset + begin, chunk[begin:end])]
            self._offset, rest = self._offset + end, chunk[end:]
            scanned, lines = scanned + end, lines + len(found)
            if len(chunk) < _CHUNK_BYTES:
                return
            if scanned >= MAX_SCAN_BYTES or lines >= MAX_LINES:
                self._given_up = True
                return
            if size > SAMPLED_ABOVE_BYTES and scanned % (_STRIDE_CHUNKS * _CHUNK_BYTES) < end:
                self._skip_within_run(stream, self._engine.step_in(chunk[begin:]), size)
                stream.seek(self._offset)
                rest = b""

    def _skip_within_run(self, stream: io.BufferedIOBase, step: int | None, size: int) -> None:
        last = self._engine.run_end()
        stride = max(_STRIDE_CHUNKS * _CHUNK_BYTES, size // _MAX_SAMPLES)
        while step is not None and last is not None and self._offset + 2 * stride < size:
            stream.seek(self._offset + stride)
            sample = stream.read(_ANCHOR_BYTES)
            later = self._engine.step_in(sample)
            if later is None or not step < later < last:
                return
            self._offset, step = self._offset + stride + sample.find(b"\n") + 1, later
