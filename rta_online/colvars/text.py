"""Reading small text files however an editor saved them."""

import codecs
import math
from pathlib import Path

from rta_online.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def encoding_of(head: bytes) -> str:
    """The encoding that a file's first bytes declare, or that its NULs betray."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0:16:2], head[1:16:2]
    if len(head) >= 16 and not any(odd) and all(even):
        return "utf-16-le"
    if len(head) >= 16 and not any(even) and all(odd):
        return "utf-16-be"
    return "utf-8"


def decode(data: bytes) -> str:
    """Text with plain newlines. Bytes of a legacy code page become U+FFFD."""
    text = data.decode(encoding_of(data), errors="replace")
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text


def read_text(path: Path, limit_bytes: int) -> str:
    """A whole file, refused if it is longer than the limit."""
    with path.open("rb") as stream:
        data = stream.read(limit_bytes + 1)
    if len(data) > limit_bytes:
        raise InputError(f"{path} is larger than the limit of {limit_bytes:,} bytes")
    return decode(data)


def to_number(text: str | None) -> float | None:
    """The finite number that the text spells, if it does."""
    try:
        value = float(text or "")
    except ValueError:
        return None
    return value if math.isfinite(value) else None
