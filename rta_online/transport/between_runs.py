"""What the scatter between the PMFs of several runs adds to the error of their mean."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import fdtrc

from rta_online.arrays import Floats

# A test on a few runs has little power, so the customary level for it is a lenient one.
_LENIENT = 0.1
# Two runs give so wide a CI, and a well so little of P, that more evidence is asked there.
_STRICT = 0.01
_NEGLIGIBLE_KT = 0.01


@dataclass(frozen=True)
class Scatter:
    """`rows` are further independent parts of the error of the mean rise across each stretch.

    The runs scatter by `factor` times what their own errors explain.
    """

    rows: Floats
    degrees_of_freedom: float
    factor: float


def scatter_between(
    rises: Floats,
    shares: Floats,
    errors: Sequence[Floats],
    degrees_of_freedom: float,
    of_the_barrier: Floats,
    of_the_well: Floats,
) -> Scatter | None:
    """A random-effects estimate, or None if the runs' own errors explain their scatter.

    `rises[run, stretch]` are the runs' changes of F, `shares` their weights in the mean, and
    `errors[run][part, stretch]` the independent parts of their errors. The last two say what a
    rise across each stretch adds to the barrier and to the well, in kT. For replicas, this gives
    the interval of Hartung and Knapp (Stat. Med. 20, 3875): Student's t on their barriers.
    """
    # Where a run is alone, nothing shows how another would differ.
    scales = np.where(shares < 1 - 1e-9, shares / np.sqrt(np.maximum(1 - shares, 1e-9)), 0.0)
    pulls = scales * (rises - (shares * rises).sum(axis=0))
    for leverage, level in ((of_the_barrier, _LENIENT), (of_the_well, _STRICT)):
        seen = float(((pulls @ leverage) ** 2).sum())
        by_chance = _covariance_by_chance(scales * leverage, shares, errors)
        expected = float(np.trace(by_chance))
        if not 0 < expected < seen or seen < _NEGLIGIBLE_KT**2:
            continue
        freedom = expected**2 / float((by_chance**2).sum())
        chance = fdtrc(freedom, min(degrees_of_freedom, 1e6), seen / expected)
        if chance < (level if freedom > 1.5 else _STRICT):
            own = sum(
                float((((s * e) @ leverage) ** 2).sum())
                for s, e in zip(shares, errors, strict=True)
            )
            elsewhere = max(own - expected, 0.0)
            # Welch and Satterthwaite's degrees of freedom for a sum of variances.
            freedom = (seen + elsewhere) ** 2 / (
                seen**2 / freedom + elsewhere**2 / degrees_of_freedom
            )
            return Scatter(np.sqrt(1 - expected / seen) * pulls, freedom, (seen / expected) ** 0.5)
    return None


def _covariance_by_chance(weights: Floats, shares: Floats, errors: Sequence[Floats]) -> Floats:
    """Of the runs' weighted offsets from their mean, if only their own errors part them."""
    covariance = np.zeros((len(errors), len(errors)))
    for run, error in enumerate(errors):
        moved = -(weights * shares[run]) @ error.T
        moved[run] += error @ weights[run]
        covariance += moved @ moved.T
    return covariance
