"""D pooled from several runs, with CIs that allow for their scatter: a random-effects estimate."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from rta_online.arrays import Bools, Floats
from rta_online.residence.blocking import student_95
from rta_online.residence.consistency import log_diffusivities
from rta_online.residence.estimators import Estimate, Estimates, Scatter, estimate
from rta_online.residence.pool import Pool, pooled

# Stop waits for the widest CI, so chance must seldom widen one.
_SIGNIFICANCE = 0.005


def estimate_together(pools: Sequence[Pool]) -> Estimates:
    """Where the runs differ by more than their errors explain, their scatter gives the CI.

    That is the interval of Hartung and Knapp (Stat. Med. 20, 3875): Student's t on the runs' ln D.
    """
    whole = estimate(pooled(pools))
    if len(pools) < 2:
        return whole
    logs, variances = log_diffusivities(pools, whole.pool.z)
    weights = 1 / variances
    counts = (weights > 0).sum(axis=0)
    shares = weights / np.maximum(weights.sum(axis=0), 1e-300)
    offsets = logs - (shares * logs).sum(axis=0)
    compared = (weights > 0) & (counts > 1)
    rest = np.where(compared, 1 - shares, 1.0)
    scores = np.where(compared, offsets / np.sqrt(variances * rest), 0.0)
    apart = _apart_in_one_interval(scores, counts) | _apart_throughout(scores, compared, whole.pool)
    if not apart.any():
        return whole
    variance = np.where(apart, ((shares * offsets) ** 2 / rest).sum(axis=0), 0.0)
    worst = int(np.where(apart, (scores**2).sum(axis=0), 0).argmax())
    high, low = int(scores[:, worst].argmax()), int(scores[:, worst].argmin())
    scatter = Scatter(
        variance,
        np.where(apart, counts - 1.0, np.inf),
        float(whole.pool.z[worst]),
        (high, low),
        float(np.exp(logs[high, worst] - logs[low, worst])),
    )
    paper, corrected = (_widened(one, scatter) for one in (whole.paper, whole.corrected))
    return replace(whole, paper=paper, corrected=corrected, scatter=scatter)


def _chance_of(scores: Floats, counts: Floats) -> Floats:
    """Of Cochran's Q, from each run's offset from the mean in its standard errors."""
    freedom = np.maximum(counts - 1, 1)
    return np.asarray(chdtrc(freedom, (scores**2).sum(axis=0) * freedom / (freedom + 1)))


def _apart_in_one_interval(scores: Floats, counts: Floats) -> Bools:
    tested = counts > 1
    return np.asarray(tested & (_chance_of(scores, counts) * tested.sum() < _SIGNIFICANCE))


def _apart_throughout(scores: Floats, compared: Bools, pool: Pool) -> Bools:
    """A difference too small for any one interval shows in each run's mean over all of them."""
    means = [
        row[where].mean() * np.sqrt(min(where.sum(), 1 + np.ptp(pool.z[where]) / pool.width))
        for row, where in zip(scores, compared, strict=True)
        if where.any()
    ]
    significant = _chance_of(np.array(means), np.array(len(means))) < _SIGNIFICANCE
    return np.asarray(compared.any(axis=0) & significant)


def _widened(one: Estimate, scatter: Scatter) -> Estimate:
    apart = np.isfinite(scatter.degrees_of_freedom)
    variance = np.where(apart, np.fmax(one.variance, scatter.variance), one.variance)
    factor = np.exp(student_95(scatter.degrees_of_freedom) * np.sqrt(np.minimum(variance, 100)))
    return replace(
        one,
        low=np.where(apart, np.fmin(one.low, one.D / factor), one.low),
        high=np.where(apart, np.fmax(one.high, one.D * factor), one.high),
        variance=variance,
        correlated=one.correlated & ~apart,
    )
