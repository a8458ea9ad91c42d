"""The error of a mean when a slow hidden state moves the blocks together.

Blocking needs many blocks that are each longer than the correlation time. With a state that
changes only ten or twenty times in a run there are no such blocks, and the error comes out too
small. Here the blocks are fitted as white noise plus a state whose correlation decays
exponentially. A short run says little of that state's size and time, so every pair is weighted by
its restricted likelihood, and the interval is that of the mixture.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from rta_online.arrays import Floats

FEWEST_BLOCKS = 4
# A mean over fewer correlation times than this rests on too few changes of the state.
FEWEST_CORRELATION_TIMES = 10
# Correlation times, as shares of the series' length, and the state's variance over the noise's in
# the pattern in which it shows most. Both priors are uniform in the logarithm.
_TIMES = np.geomspace(1 / 128, 1, 8)
_STRENGTHS = np.geomspace(0.5, 500, 10)
_SIGMAS = np.linspace(0, 5, 101)
_WITHIN = 2 * ndtr(_SIGMAS) - 1


@dataclass(frozen=True)
class SlowState:
    """`variance` is that of the mean, and `time` the correlation time as a share of the length.

    Noise cannot be told from a fast state, so the time can be up to twice too long. `odds` is
    how much better a slow state explains the blocks than white noise does.
    """

    variance: float
    time: float
    odds: float


def fit_slow_state(residuals: Floats, shares: Floats, edges: Floats) -> SlowState:
    """Block k spans `edges[k]` to `edges[k + 1]`, and has `shares[k]` of the mean's weight.

    `residuals[k]` is that share times the block's difference from the mean.
    """
    root, freedom = np.sqrt(shares), shares.size - 1
    values = residuals / root
    covariances = _block_covariances((edges - edges[0]) / (edges[-1] - edges[0]))
    sizes, patterns = np.linalg.eigh(covariances * np.outer(root, root))
    level, data = (root @ patterns)[:, None], (values @ patterns)[:, None]
    # Axes from here on: correlation time, strength, pattern.
    variances = 1 + _STRENGTHS[:, None] * (sizes / sizes[:, -1:])[:, None]
    information = (level**2 / variances).sum(axis=-1)
    misfit = (data**2 / variances).sum(axis=-1)
    misfit -= (level * data / variances).sum(axis=-1) ** 2 / information
    white_misfit = values @ values - (root @ values) ** 2
    log_odds = -0.5 * (
        np.log(variances).sum(axis=-1)
        + np.log(information)
        + freedom * np.log(misfit / white_misfit)
    )
    weights = np.exp(log_odds - log_odds.max())
    weights /= weights.sum()
    errors = np.sqrt(misfit / freedom * (level**2 * variances).sum(axis=-1))
    trials = np.geomspace(errors.min(), errors.max(), 48)
    covered = (weights * np.interp(1.96 * trials[:, None, None] / errors, _SIGMAS, _WITHIN)).sum(
        axis=(1, 2)
    )
    by_time = weights.sum(axis=1)
    return SlowState(
        float(np.interp(0.95, covered, trials)) ** 2,
        float(np.exp(np.interp(0.5, by_time.cumsum() - by_time / 2, np.log(_TIMES)))),
        float(np.exp(np.minimum(log_odds, 600)).mean()),
    )


def _block_covariances(edges: Floats) -> Floats:
    """Per correlation time: between the blocks' means of a state with unit variance."""
    times, lags = _TIMES[:, None, None], np.abs(edges[:, None] - edges)
    twice_integrated = times * lags + times**2 * np.exp(-lags / times)
    lengths = np.diff(edges)
    return -np.diff(np.diff(twice_integrated, axis=1), axis=2) / np.outer(lengths, lengths)
