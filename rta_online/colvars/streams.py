"""Opens a trajectory as plain bytes, whether it is compressed or was saved in another encoding."""

import codecs
import gzip
import io
import lzma
import zlib
from pathlib import Path
from typing import BinaryIO, cast

from rta_online.colvars.text import encoding_of

READ_ERRORS = (OSError, EOFError, lzma.LZMAError, zlib.error)
_PROBE_BYTES = 4096


class _Recoded(io.RawIOBase):
    """Another encoding, or bare CR line ends, read as UTF-8 with newlines."""

    def __init__(self, raw: BinaryIO, encoding: str) -> None:
        self._text = io.TextIOWrapper(raw, encoding=encoding, errors="replace")
        self._pending = b""

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: object) -> int:
        view = memoryview(cast(bytearray, buffer))
        if not self._pending:
            self._pending = self._text.read(len(view)).encode()
        size = min(len(view), len(self._pending))
        view[:size] = self._pending[:size]
        self._pending = self._pending[size:]
        return size

    def close(self) -> None:
        self._text.close()
        super().close()


def open_trajectory(path: Path) -> tuple[io.BufferedIOBase, bool]:
    """The stream, and whether it is the file's own bytes, in which seeking costs nothing."""
    with path.open("rb") as probe:
        magic = probe.read(6)
    stream: io.BufferedIOBase
    if magic.startswith(b"\x1f\x8b"):
        stream, plain = gzip.open(path), False  # noqa: SIM115
    elif magic == b"\xfd7zXZ\x00":
        stream, plain = lzma.open(path), False  # noqa: SIM115
    else:
        stream, plain = path.open("rb"), True
    try:
        head = stream.read(_PROBE_BYTES)
        stream.seek(0)
    except READ_ERRORS:
        stream.close()
        raise
    encoding = encoding_of(head.removeprefix(codecs.BOM_UTF8))
    bare_cr = b"\n" not in head and b"\r" in head[:-1]
    if encoding != "utf-8" or bare_cr:
        return io.BufferedReader(_Recoded(cast(BinaryIO, stream), encoding)), False
    return stream, plain
