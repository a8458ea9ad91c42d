"""D from the transits of spans, against what it would be without memory.

Without memory, a span [a, b] is crossed N = 1/R times, where R = ½∫dz/(ρD) + an offset for each
end, and ρ is the time spent per Å. The offsets stand for missed frames and inertia. Subtracting
the R of the narrowest spans at both ends removes them, whatever their size.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rta_online.arrays import Bools, Floats, Ints
from rta_online.residence.blocking import MIN_BLOCKS, block_residuals, student_95
from rta_online.residence.path import cells_covering
from rta_online.residence.tally import clear_of
from rta_online.residence.transits import MARK_SPACING, TransitTally, transits_of
from rta_online.residence.walk import Walk

NARROWEST = 2
MIN_TRANSITS = 20
_MIN_TRANSITS_OF_A_RUN = 8
_CLEAR_OF_THE_ENDS = 0.5
_MOST_LOST_TO_BREAKS = 0.03


@dataclass(frozen=True)
class Spans:
    """One run's transits in production, between the marks `usable`.

    Row 0 of what its methods return is from all blocks, and row 1 + b leaves out block b.
    Widths are in marks.
    """

    tally: TransitTally
    blocks: slice | Ints
    usable: range
    step_ps: float

    @classmethod
    def since(
        cls, tally: TransitTally, step: int, z_range: tuple[float, float], step_ps: float
    ) -> "Spans":
        """Of the blocks that begin at or after `step`."""
        first = -(-step >> tally.block_shift) - tally.first_block if step > tally.first_step else 0
        margin = -np.inf if tally.period else _CLEAR_OF_THE_ENDS
        ends = np.searchsorted(tally.marks, [z_range[0] + margin, z_range[1] - margin])
        return cls(tally, slice(first, None), range(*ends), step_ps)

    @classmethod
    def of(cls, walk: Walk) -> "Spans":
        z_range = walk.bounded_range()
        period = z_range if walk.periodic else None
        tally = transits_of(walk.legs, cells_covering(*z_range), period)
        return cls.since(tally, 0, z_range, walk.step_ps)

    def without(self, stretches: Sequence[tuple[int, int]]) -> "Spans":
        """Of the blocks outside these stretches of steps."""
        tally, count = self.tally, self.tally.breaks.size
        edges = (tally.first_block + np.arange(count + 1, dtype=float)) * (1 << tally.block_shift)
        blocks = np.arange(count)[self.blocks]
        return replace(self, blocks=blocks[clear_of(edges, stretches)[blocks]])

    @cached_property
    def block_count(self) -> int:
        return self.tally.breaks[self.blocks].size

    @cached_property
    def widths(self) -> list[int]:
        most = len(self.usable) - (self.tally.period is None)
        return [width for width in self.tally.widths.tolist() if width <= most]

    def starts(self, width: int) -> Ints:
        """The lower mark of each span."""
        return np.arange(self.usable.start, self.usable.stop - (0 if self.tally.period else width))

    def transits(self, width: int, shift: int = 0, within: int | None = None) -> Floats:
        """Of the spans that begin `shift` marks into each span of the width `within`."""
        lower = (self.starts(within or width) + shift) % self.tally.marks.size
        return self._counts[:, self.tally.columns[self.widths.index(width)] + lower]

    def resistance(self, width: int, shift: int, within: int) -> Floats:
        return 1 / np.maximum(self.transits(width, shift, within), 0.5)

    def at_the_ends(self, width: int) -> Floats:
        """The mean R of the narrowest spans at the two ends of each span."""
        lower, upper = (self.resistance(NARROWEST, at, width) for at in (0, width - NARROWEST))
        return (lower + upper) / 2

    def chained(self, width: int, piece: int) -> Floats:
        """R without memory, from overlapping spans of the width `piece`, less the ends' R."""
        total, reached = self.resistance(piece, 0, width), piece
        while reached < width:
            reach = min(reached + piece - NARROWEST, width)
            total += self.resistance(piece, reach - piece, width)
            total -= self.resistance(reached - reach + piece, reach - piece, width)
            reached = reach
        return total - self.at_the_ends(width)

    def integrated(self, width: int, inverse_diffusivity: Floats | float = 1.0) -> Floats:
        """The same from the histogram, and from 1/D at `gap_middles`."""
        time_ps = _without_each_block(self.tally.steps[self.blocks]) * self.step_ps
        per_gap = self._gap_lengths**2 * inverse_diffusivity / np.maximum(2 * time_ps, self.step_ps)
        weights = np.convolve(np.ones(width - NARROWEST), [0.5, *[0] * (NARROWEST - 1), 0.5])
        return np.asarray(per_gap[:, self.gaps(width)] @ weights)

    def gaps(self, width: int) -> Ints:
        """Per span, the gaps between its marks."""
        return (self.starts(width)[:, None] + np.arange(width)) % self.tally.marks.size

    @property
    def gap_middles(self) -> Floats:
        return self.tally.marks + self._gap_lengths / 2

    def crossed(self, width: int) -> Bools:
        """Which spans the walker has had the time to cross. Each break loses some transits.

        It goes by the narrowest spans, since choosing by the count itself would inflate that.
        """
        ends = [self.transits(NARROWEST, at, width)[0] for at in (0, width - NARROWEST)]
        due = float(np.minimum(*ends).mean()) * NARROWEST / width
        lost = self.tally.breaks[self.blocks].sum() * width / (3 * len(self.usable))
        enough = due >= max(_MIN_TRANSITS_OF_A_RUN, lost / _MOST_LOST_TO_BREAKS)
        return np.asarray(enough & (np.minimum(*ends) > 0))

    @cached_property
    def _counts(self) -> Floats:
        return _without_each_block(self.tally.counts[self.blocks])

    @cached_property
    def _gap_lengths(self) -> Floats:
        marks, period = self.tally.marks, self.tally.period
        closing = marks[0] + period[1] - period[0] if period else marks[-1] + MARK_SPACING
        return np.diff(marks, append=closing)


def _without_each_block(blocks: np.ndarray) -> Floats:
    total = blocks.sum(axis=0, dtype=float)
    return np.vstack([total, total - blocks])


@dataclass(frozen=True)
class Ratio:
    """The logarithm of a ratio, each block's share of its error, and the transits behind it."""

    log: float
    residuals: Floats
    transits: float

    @cached_property
    def reach(self) -> float:
        """Half the width of the 95% CI of `log`."""
        blocking = block_residuals(self.residuals[:, None], np.ones((self.residuals.size, 1), bool))
        return float(student_95(blocking.degrees_of_freedom[0]) * np.sqrt(blocking.variance[0]))

    def interval(self) -> tuple[float, float, float]:
        """The ratio, and the two ends of its CI."""
        value, low, high = np.exp(self.log + self.reach * np.array([0, -1, 1])).tolist()
        return value, low, high

    def times(self, other: "Ratio") -> "Ratio":
        return Ratio(self.log + other.log, self.residuals + other.residuals, self.transits)


def observed_over_expected(
    runs: Sequence[Spans],
    width: int,
    expected: Callable[[Spans], Floats],
    weights: Callable[[Spans], Floats] | None = None,
) -> Ratio | None:
    """D across the spans of one width, over the D that gives them the resistance `expected`.

    The error and the bias are the jackknife's, over all blocks. None means too few transits.
    """
    sums, transits = [], 0.0
    for run in runs:
        sums.append(np.zeros((2, 1 + run.block_count)))
        if width not in run.widths or not (crossed := run.crossed(width)).any():
            continue
        counts, resistance = run.transits(width), expected(run)
        usable = crossed & (resistance > 0).all(axis=0)
        share = np.where(usable, weights(run) if weights else 1.0, 0.0)
        if share.any():
            unit = (1 - counts * run.at_the_ends(width)) / np.where(resistance > 0, resistance, 1)
            sums[-1] = np.array([counts @ share, unit @ share])
            transits += float(counts[0] @ share / share.max() / _spans_alike(share, width))
    if transits < MIN_TRANSITS or sum(run.block_count for run in runs) < MIN_BLOCKS:
        return None
    total = sum(part[:, :1] for part in sums)
    replicates = total + np.hstack([np.zeros((2, 1)), *(p[:, 1:] - p[:, :1] for p in sums)])
    if (replicates <= 0).any():
        return None
    logs = np.log(replicates[0] / replicates[1])
    # The mean of 1/N exceeds 1/(mean N), by a share that pooling many short runs would not lessen.
    bias = float((logs[1:] - logs[0]).sum())
    return Ratio(float(logs[0]) - bias, logs[1:].mean() - logs[1:], transits)


def _spans_alike(share: Floats, width: int) -> float:
    """How many of the spans see the same transit."""
    return min(float(share.sum() / share.max()), width)
