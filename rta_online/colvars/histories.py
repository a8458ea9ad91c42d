"""Splits a .hist file into its frames, so that a damaged one costs no other its place."""

import io
from collections.abc import Iterator
from statistics import median_low
from typing import NamedTuple

from rta_online.colvars.grids import MAX_GRID_BYTES, frame_spans
from rta_online.colvars.streams import read_up_to
from rta_online.errors import InputError

_PIECE_BYTES = 2 * MAX_GRID_BYTES
_MOST_FRAMES_PER_PIECE = _PIECE_BYTES // 64
_BYTE_ORDER_MARK = "\xef\xbb\xbf"


class Frame(NamedTuple):
    """The text of a frame, and the offset after it. The `last` may be still unfinished."""

    text: str
    end: int
    last: bool = False


def frames_of(stream: io.BufferedIOBase, offset: int = 0) -> Iterator[Frame]:
    """The frames from the offset on. One that has lost its header is there, with no text."""
    if offset:
        stream.seek(offset)
    data = b""
    while True:
        more = read_up_to(stream, _PIECE_BYTES)
        data, at_end = data + more, len(more) < _PIECE_BYTES
        # Every byte keeps its place, so that an index into the text gives an offset.
        text = data.decode("latin-1").replace(_BYTE_ORDER_MARK, "   ").replace("\r", " ")
        spans = frame_spans(text)
        if len(spans) > _MOST_FRAMES_PER_PIECE:
            raise InputError("it holds headers, but next to no rows")
        done = spans[-1][0] if spans and len(text) - spans[-1][0] < _PIECE_BYTES else len(text)
        yield from _with_lost_frames(text, spans, offset)
        if at_end:
            if spans:
                yield Frame(text[spans[-1][0] :], offset + len(text), last=True)
            return
        data, offset = data[done:], offset + done


def _with_lost_frames(text: str, spans: list[tuple[int, int]], offset: int) -> Iterator[Frame]:
    """All frames but the last. A stretch as long as two frames, and not one frame, is two."""
    if not spans:
        return
    usual = median_low(end - begin for begin, end in spans[:-1] or spans)
    like = next(span for span in spans if span[1] - span[0] == usual)
    yield from [Frame("", offset + spans[0][0])] * round(spans[0][0] / usual)
    for begin, end in spans[:-1]:
        places = round((end - begin) / usual)
        if places > 1 and text.count("\n", begin, end) != text.count("\n", *like):
            yield from [Frame("", offset + end)] * places
        else:
            yield Frame(text[begin:end], offset + end)
