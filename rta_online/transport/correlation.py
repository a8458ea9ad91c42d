"""Autocorrelations of long series, with the jackknife samples that give their errors.

A "jackknife table" has one row for all the data, then one row for each block left out.
"""

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from rta_online.arrays import Floats, Ints
from rta_online.residence.blocking import student_95

BLOCKS = 20
_CHUNK_FRAMES = 1 << 16

Reader = Callable[[int, int], Floats]
"""Gives frames [start, stop) of a series, so that no derived series is ever held whole."""


def autocorrelation(read: Reader, frames: int, max_lag: int) -> Floats:
    """The jackknife table of ⟨x(0) x(k)⟩ for k from 0 to `max_lag`."""
    from scipy.fft import irfft, next_fast_len, rfft

    bounds = np.linspace(0, frames, BLOCKS + 1).astype(int).tolist()
    chunk = min(max(_CHUNK_FRAMES, 2 * max_lag), frames // BLOCKS + 1)
    size = next_fast_len(chunk + max_lag, real=True)
    all_pairs = frames - np.arange(max_lag + 1)
    table = np.zeros((BLOCKS + 1, max_lag + 1))
    # A pair belongs to the block of its first frame, so none is lost at a boundary.
    for row, (begin, end) in zip(table[1:], pairwise(bounds), strict=True):
        for start in range(begin, end, chunk):
            stop = min(start + chunk, end)
            values = read(start, min(stop + max_lag, frames))
            spectrum = rfft(values[: stop - start], size).conj() * rfft(values, size)
            row += irfft(spectrum, size)[: max_lag + 1]
    total = table.sum(axis=0)
    table[0] = total / all_pairs
    for row, (begin, end) in zip(table[1:], pairwise(bounds), strict=True):
        row[:] = (total - row) / (all_pairs - np.clip(all_pairs - begin, 0, end - begin))
    return table


def power_means(read: Reader, start: int, stop: int) -> Floats:
    """⟨x⟩, ⟨x²⟩, ⟨x³⟩ and ⟨x⁴⟩ over frames [start, stop)."""
    sums = np.zeros(4)
    for begin in range(start, stop, _CHUNK_FRAMES):
        values = read(begin, min(begin + _CHUNK_FRAMES, stop))
        squares = values * values
        sums += (values.sum(), squares.sum(), (squares * values).sum(), (squares * squares).sum())
    return sums / (stop - start)


def running_integral(values: Floats) -> Floats:
    """The trapezoid integral along the last axis up to each lag, in frames."""
    return np.asarray(np.cumsum(values, axis=-1) - (values + values[..., :1]) / 2)


def standard_error(table: Floats) -> Floats:
    return np.asarray(math.sqrt(len(table) - 2) * table[1:].std(axis=0))


def positive_estimate(samples: Floats) -> tuple[float, float, float] | None:
    """A positive quantity and its 95% interval, or None if the data do not fix even its sign."""
    if not (np.isfinite(samples) & (samples > 0)).all():
        return None
    log_margin = float(student_95(BLOCKS - 1) * standard_error(np.log(samples)))
    if log_margin > 1:
        return None
    value = float(samples[0])
    return value, value * math.exp(-log_margin), value * math.exp(log_margin)


_CURVE_POINTS = 300
TOO_NOISY = "the data are too short: the noise is as large as the estimate"


def shown_lags(last: int) -> Ints:
    """Lags that show both the first decay and the tail."""
    if last < _CURVE_POINTS:
        return np.arange(last + 1)
    half = _CURVE_POINTS // 2
    lags = np.append(np.linspace(0, last, half), np.geomspace(1, last, half))
    return np.unique(lags.round().astype(np.int64))
