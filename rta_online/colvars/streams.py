"""Opens an output file as plain bytes, even if it is compressed or in another encoding."""

import bz2
import codecs
import gzip
import io
import lzma
import zlib
from pathlib import Path
from typing import BinaryIO, cast

from rta_online.colvars.text import decode, encoding_of
from rta_online.errors import InputError

READ_ERRORS = (OSError, EOFError, lzma.LZMAError, zlib.error)
_PROBE_BYTES = 4096


class DamagedArchiveError(InputError):
    """A compressed file cannot be unpacked to its end."""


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


def decoded(raw: io.BufferedReader) -> io.BufferedIOBase:
    """The plain bytes of an open file: the file itself, if it needs no decoding."""
    magic = raw.peek(6)
    stream: io.BufferedIOBase = raw
    if magic.startswith(b"\x1f\x8b"):
        stream = gzip.GzipFile(fileobj=raw)
    elif magic.startswith(b"\xfd7zXZ\x00"):
        stream = lzma.LZMAFile(raw)  # noqa: SIM115
    elif magic.startswith(b"BZh") and magic[4:6] == b"1A":
        stream = bz2.BZ2File(raw)
    head = stream.read(_PROBE_BYTES)
    stream.seek(0)
    encoding = encoding_of(head.removeprefix(codecs.BOM_UTF8))
    bare_cr = b"\n" not in head and b"\r" in head[:-1]
    if encoding != "utf-8" or bare_cr:
        return io.BufferedReader(_Recoded(cast(BinaryIO, stream), encoding))
    return stream


def read_start(path: Path, limit_bytes: int) -> str:
    """The text of a file, which may be compressed, as far as the limit."""
    with path.open("rb") as raw:
        try:
            return decode(decoded(raw).read(limit_bytes))
        except (EOFError, lzma.LZMAError, zlib.error, gzip.BadGzipFile):
            raise DamagedArchiveError("its compression is cut short or damaged") from None


def read_up_to(stream: io.BufferedIOBase, size: int) -> bytes:
    """A compressed file that is cut short or damaged ends where it breaks."""
    chunk = bytearray()
    try:
        while len(chunk) < size and (piece := stream.read1(min(size - len(chunk), 1 << 18))):
            chunk += piece
    except READ_ERRORS:
        if isinstance(stream, io.BufferedReader):
            raise
    return bytes(chunk)
