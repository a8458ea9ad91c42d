"""Arrays as compressed blobs. This layout is part of the database format."""

import struct
import threading
from typing import Any

import numpy as np
import zstandard
from numpy.typing import NDArray

# Per array: its NumPy type code and length. The arrays follow, little-endian, as one zstd frame.
_ENTRY = struct.Struct("<2sI")
_WHOLE_TYPES = ("u1", "i1", "u2", "i2", "i4", "i8")
_LIMITS = {code: (np.iinfo(code).min, np.iinfo(code).max) for code in _WHOLE_TYPES}


class _PerThread(threading.local):
    """These cost more to make than to use, and crash if two threads share one."""

    def __init__(self) -> None:
        self.compressor = zstandard.ZstdCompressor(level=1)
        self.decompressor = zstandard.ZstdDecompressor()


_THREADS = _PerThread()


def pack(*arrays: NDArray[Any]) -> bytes:
    """Integer arrays are stored in the narrowest type that holds them."""
    header, body = [bytes([len(arrays)])], []
    for array in arrays:
        code = _narrowest(array)
        header.append(_ENTRY.pack(code.encode(), array.size))
        body.append(array.astype("<" + code, copy=False).tobytes())
    return b"".join([*header, _THREADS.compressor.compress(b"".join(body))])


def packed_tightly(blob: bytes) -> bytes:
    """The same arrays, in a tenth less space and a hundred times the time."""
    body_at = 1 + blob[0] * _ENTRY.size
    body = _THREADS.decompressor.decompress(blob[body_at:])
    return blob[:body_at] + zstandard.compress(body, level=16)


def unpack(blob: bytes) -> list[NDArray[Any]]:
    body_at = 1 + blob[0] * _ENTRY.size
    body, at, arrays = _THREADS.decompressor.decompress(blob[body_at:]), 0, []
    for code, size in _ENTRY.iter_unpack(blob[1:body_at]):
        arrays.append(np.frombuffer(body, "<" + code.decode(), size, at))
        at += arrays[-1].nbytes
    return arrays


def _narrowest(array: NDArray[Any]) -> str:
    if array.dtype.kind == "f" or not array.size:
        return array.dtype.str[1:]
    low, high = int(array.min()), int(array.max())
    return next(code for code, (least, most) in _LIMITS.items() if least <= low and high <= most)
