"""Finds how a run's counts go with its steps, by trying each way against the trajectory."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rta_online.arrays import Floats, Ints
from rta_online.convergence import clock
from rta_online.snapshots.series import Candidates, Series, paced_steps
from rta_online.snapshots.trajectory_check import PLACEMENT_SHARE, Evidence

POOLED_RATIO = 1.5
_MOST_WALKERS = 64
_SERIES_TRIED = 4
_FEWEST_FRAMES = 100
_TESTED_SHARES = (1.0, 0.5, 0.25)


@dataclass(frozen=True)
class Dating:
    """`steps_of` dates a series, whose counts began at the step `origin`.

    `reference` is the series that bore this out, if one did. With `one_walker`, one sample is one
    step inside the grid, so every series can be tested. `ratio` is the samples per such step.
    """

    steps_of: Callable[[Series], Floats]
    origin: int = 0
    reference: Series | None = None
    one_walker: bool = False
    ratio: float = 1.0


class Dater:
    def __init__(self, candidates: Candidates, evidence: Evidence) -> None:
        self._all, self._evidence, self._bias = candidates, evidence, evidence.bias
        self._expected = [series for series in candidates.series if series.expected]
        self._shared = self._bias.shared or (self._bias.stem or "").endswith(".all")
        self._inherited = any(
            bias.name and not (bias.counts_are_own or bias.shared) for bias in candidates.biases
        )

    def dating(self) -> Dating:
        """The first way that one of the newest series bears out; else what the files suggest."""
        if not self._all.counted:
            return Dating(lambda series: paced_steps(series, self._bias.history_steps))
        others = [series for series in self._all.series if not series.expected]
        for series in [*self._expected[:_SERIES_TRIED], *others[:_SERIES_TRIED]]:
            if (self._shared or not self._is_left_by_a_rival(series)) and (
                found := self._try(series)
            ):
                return replace(self._sharpened(found, series), reference=series)
        if not self._expected:
            return self._counting_from(0)
        paced = self._paced(self._expected[0])
        unconfigured_walkers = self._bias.name is None and paced.ratio <= _MOST_WALKERS
        too_many = self._expected[0].samples[-1] > self._evidence.reach
        return self._counting_from(0) if too_many and not unconfigured_walkers else paced

    def may_serve(self, series: Series, dating: Dating) -> bool:
        """What the names give to another job or bias serves only if nothing else fits."""
        reference = dating.reference
        if not series.expected:
            return (
                reference is not None
                and (series.own, series.stem) == (reference.own, reference.stem)
                and not reference.expected
            )
        if not self._all.counted:
            return True
        last = dating.steps_of(series)[-1] if series.prefix.rivals else 0
        if reference is None:
            return not self._evidence.is_a_rivals(series, last)
        if not dating.one_walker:
            # No job of this run was there to write an older history.
            record = series.entries[0].record
            return not (
                record.series
                and record.from_history
                and not record.position
                and not series.first_step
            )
        return not self._is_left_by_a_rival(series)

    def _is_left_by_a_rival(self, series: Series) -> bool:
        """Whether it runs on past this trajectory's end, as another under its prefix did."""
        evidence = self._evidence
        if not series.prefix.rivals:
            return False
        first, last = evidence.clock.steps_at(series.samples[[0, -1]])
        cut = evidence.last_valid_step(series, first, last, newest=True) < last
        ahead = last > evidence.reach + evidence.lag(series)
        return ahead and not cut and evidence.is_a_rivals(series, last)

    def in_reach(self, series: Series, steps: Floats, origin: int) -> Ints:
        newest = series is self._all.series[0]
        first, last = np.fmin.reduce(steps), np.fmax.reduce(steps)
        limit = self._evidence.last_valid_step(series, first, last, newest)
        return np.flatnonzero((steps > origin) & (steps <= min(limit, self._evidence.reach)))

    def fits(self, series: Series, dating: Dating, shares: tuple[float, ...] = (1.0,)) -> bool:
        """Whether its counts hold the frames, at these shares of the way to its last snapshot."""
        evidence, steps = self._evidence, dating.steps_of(series)
        tested = self.in_reach(series, steps, dating.origin)
        if tested.size:
            ages = steps[tested] - dating.origin
            tested = tested[np.unique(np.searchsorted(ages, ages[-1] * np.array(shares)))]
        elif evidence.end < steps[0] <= evidence.reach + evidence.lag(series):
            tested = np.array([0])
        entries = [series.entries[i] for i in tested]
        return bool(entries) and all(
            evidence.misfit(entry, evidence.counts(entry) / dating.ratio, dating.origin, step) <= 1
            for entry, step in zip(entries, steps[tested], strict=True)
        )

    def _try(self, series: Series) -> Dating | None:
        if self._shared and series.expected and self._paced(series).ratio >= POOLED_RATIO:
            return self._paced(series)
        ways = map(self._counting_from, self._origins(series))
        own = next((way for way in ways if self.fits(series, way, _TESTED_SHARES)), None)
        ends_in_time = own and not self._evidence.is_far_behind(series, own.steps_of(series)[-1])
        if ends_in_time and not self._inherited:
            return own
        if found := self._with_inherited_counts(series) or own:
            return found
        if not series.expected:
            return None
        paced = self._paced(series)
        if self._shared:
            return paced if paced.ratio > 1 + 10 * PLACEMENT_SHARE else None
        # With timeStepFactor, the bias takes a sample at every second step, or every third.
        divides = 0 < paced.ratio < 0.6 and abs(round(1 / paced.ratio) * paced.ratio - 1) < 0.03
        return paced if divides and self.fits(series, paced, _TESTED_SHARES) else None

    def _sharpened(self, dating: Dating, series: Series) -> Dating:
        """Counts date poorly if much time is spent outside the grid. `historyFreq` then helps."""
        every, slack = self._bias.history_steps, self._evidence.clock.uncertainty
        frames = [i for i, entry in enumerate(series.entries) if entry.record.position]
        if not (dating.one_walker and every and frames):
            return dating
        samples, steps = series.samples[frames], dating.steps_of(series)[frames]
        starts = [series.first_step, dating.origin]
        if (regular := clock.regular_steps(samples, steps, starts, every, slack)) is None:
            return dating

        def steps_of(other: Series) -> Floats:
            return dating.steps_of(other) + np.interp(
                other.samples, samples, regular - steps, left=0
            )

        return replace(dating, steps_of=steps_of)

    def _offset_by(self, offset: float, origin: int) -> Dating:
        steps_at = self._evidence.clock.steps_at
        return Dating(lambda series: steps_at(series.samples - offset), origin, one_walker=True)

    def _counting_from(self, origin: int) -> Dating:
        return self._offset_by(-self._evidence.clock.samples_by(origin), origin)

    def _origins(self, series: Series) -> Iterator[int]:
        """Counting began at step 0, with the trajectory, or with a job that read no state."""
        evidence, start = self._evidence, self._evidence.start
        implied = evidence.end - series.samples[-1] / evidence.clock.rate
        if start > PLACEMENT_SHARE * evidence.end and implied > max(
            start / 2, start - evidence.lag(series)
        ):
            yield start
        yield 0
        starts = {other.first_step for other in self._expected} - {0}
        yield from sorted(starts, key=lambda step: abs(step - implied))[:1]

    def _with_inherited_counts(self, series: Series) -> Dating | None:
        """Counts from `inputPrefix` shift the clock. What came in between two snapshots is own."""
        evidence, ways = self._evidence, []
        for index, step in dict.fromkeys(self._anchors(series)):
            offset = series.samples[index] - evidence.clock.samples_by(step)
            late = -offset > max(series.samples[0] / 10, PLACEMENT_SHARE * step)
            origin = float(f"{evidence.clock.steps_at(-offset):.3g}") if late else 0
            ways.append(self._offset_by(offset, int(origin)))
        fitting = [way for way in ways if self._gains_misfit(series, way, finest=False) <= 1]
        if len(fitting) > 1:
            return min(fitting, key=lambda way: self._gains_misfit(series, way, finest=True))
        if fitting or not (self._inherited and series.expected and ways):
            return next(iter(fitting), None)
        # The config vouches for them, and nothing dates them well enough to be tested.
        frames = sum(entry.record.position is not None for entry in series.entries)
        testable = self._bias.history_steps and frames > 1
        refuted = testable and np.isfinite(self._gains_misfit(series, ways[0], finest=False))
        return None if refuted or not self.fits(series, ways[0]) else ways[0]

    def _anchors(self, series: Series) -> Iterator[tuple[int, float]]:
        """Snapshots with a step at which they may have been written, the likeliest first."""
        records, evidence = [entry.record for entry in series.entries], self._evidence
        frames = [i for i, record in enumerate(records) if record.position]
        gain = clock.usual_gain(series.samples[frames] if frames else series.samples)
        estimate = gain and float(f"{gain / evidence.clock.rate:.2g}")
        every = (self._bias.history_steps if frames else self._bias.output_steps) or estimate
        if frames and every:
            step = (series.first_step // every + (records[frames[0]].position or 0)) * every
            yield from ((frames[0], step), (frames[0], step - every))
        # Grids are seen after they are written, so the largest lead is nearest to the truth.
        seen = [record.seen_step or record.hint_step or 0 for record in records]
        best = int(np.argmax(series.samples - evidence.clock.rate * np.array(seen)))
        for index in (best, len(records) - 1):
            rounded = [f(seen[index] / every) * every for f in (np.floor, np.ceil) if every]
            hinted = (records[index].hint_step, seen[index], *rounded)
            yield from ((index, step) for step in hinted if step)

    def _gains_misfit(self, series: Series, dating: Dating, finest: bool) -> float:
        """Of the samples between snapshots. It is infinite if no pair spans enough frames."""
        evidence, steps = self._evidence, dating.steps_of(series)
        usable = self.in_reach(series, steps, dating.origin).tolist()
        if len(usable) < 2:
            return np.inf
        first, middle, last = usable[0], usable[len(usable) // 2], usable[-1]
        pairs = [(first, middle), (middle, last), (first, last)]
        if finest:
            pairs = list(zip(usable[-3:], usable[-3:][1:], strict=False))
        misfits = []
        for a, b in dict.fromkeys(pairs):
            if evidence.frames_between(steps[a], steps[b]) >= _FEWEST_FRAMES:
                earlier, later = series.entries[a], series.entries[b]
                gained = evidence.counts(later) - evidence.counts(earlier)
                misfits.append(evidence.misfit(later, gained, steps[a], steps[b]))
        return max(misfits, default=np.inf)

    def _paced(self, series: Series) -> Dating:
        """For shared walkers one sample is no longer one step, so the files' own pace must do."""
        known_samples, known_steps = self._dated_by_pace

        def steps_of(other: Series) -> Floats:
            return clock.steps_between(other.samples, known_samples, known_steps)

        own = self._evidence.clock.samples_by(steps_of(series)[-1])
        return Dating(steps_of, ratio=float(series.samples[-1] / own) if own else np.inf)

    @cached_property
    def _dated_by_pace(self) -> tuple[Floats, Floats]:
        """Frames of histories, if there are any: they are dated best."""
        expected = self._expected
        samples = np.concatenate([series.samples for series in expected])
        steps = np.concatenate([paced_steps(s, self._bias.history_steps) for s in expected])
        frames = np.array([e.record.from_history for series in expected for e in series.entries])
        known = np.isfinite(steps)
        known &= frames if (known & frames).any() else True
        return samples[known], steps[known]
