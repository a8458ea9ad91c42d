"""Gives each PMF snapshot its step, which no grid file holds. Start at `date_snapshots`.

ABF takes one sample at each step inside its grid, so its counts are a clock:
N(t) = N₀ + (steps that the trajectory has spent inside the grid by t). A way of dating is borne
out if the counts then hold the trajectory's histogram up to that step.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from enum import Enum
from functools import cache, partial
from itertools import pairwise
from math import gcd

import numpy as np

from rta_online.arrays import Floats
from rta_online.colvars.bias import Bias
from rta_online.snapshots import clock
from rta_online.snapshots.series import Candidates, Series
from rta_online.snapshots.trajectory_check import PLACEMENT_SHARE, TrajectoryCheck

POOLED_RATIO = 1.5
_MOST_WALKERS = 64
_SERIES_TRIED = 4
_FEWEST_FRAMES = 100
_TESTED_SHARES = (1.0, 0.5, 0.25)
# A frame of a history is known to lie on a multiple of historyFreq.
_FRAME_PLACEMENT_SHARE = 0.03
# Only the proportions of times count where nothing gives them.
_NOMINAL_INTERVAL_STEPS = 500_000


class Way(Enum):
    """How snapshots get their steps."""

    OWN_COUNTS = "Each sample is one step that the trajectory spent inside the grid."
    INHERITED_COUNTS = "The same, on top of samples that `inputPrefix` brought in."
    PACE_OF_FILES = "By `historyFreq`, or by how far the job was when the files were read."
    WITHOUT_TRAJECTORY = "By the counts and `historyFreq` alone, with nothing to test them on."


@dataclass(frozen=True)
class Dating:
    """`steps_of` dates a series, whose counts began at the step `origin`.

    `reference` is the series that bore this out, if one did. `ratio` is the samples per step
    inside the grid.
    """

    way: Way
    steps_of: Callable[[Series], Floats]
    origin: int = 0
    reference: Series | None = None
    ratio: float = 1.0

    @property
    def one_walker(self) -> bool:
        """Whether a sample is a step, so that every series can be tested on the trajectory."""
        return self.way in (Way.OWN_COUNTS, Way.INHERITED_COUNTS)


def date_snapshots(candidates: Candidates, trajectory: TrajectoryCheck | None) -> Dating:
    """The first way that the trajectory bears out for one of the newest series.

    If it bears out none, the likeliest way is returned with no `reference`, and doubts.py says so.
    """
    if trajectory is None:
        return _without_trajectory(candidates)
    if not candidates.counted:
        return Dating(Way.PACE_OF_FILES, partial(_steps_by_the_files, bias=candidates.bias))
    others = [series for series in candidates.series if not series.expected]
    for series in [*candidates.expected[:_SERIES_TRIED], *others[:_SERIES_TRIED]]:
        if not candidates.are_shared and trajectory.is_left_by_another_job(series):
            continue
        if found := _borne_out_by(series, candidates, trajectory):
            return replace(_sharpened(found, series, trajectory), reference=series)
    # Nothing fits. The files' own pace is then likeliest, unless the counts rule it out.
    if not candidates.expected:
        return _by_own_counts(0, trajectory)
    newest = candidates.expected[0]
    paced = _by_pace(newest, candidates, trajectory)
    may_be_walkers = candidates.bias.name is None and paced.ratio <= _MOST_WALKERS
    if newest.samples[-1] > trajectory.reach and not may_be_walkers:
        return _by_own_counts(0, trajectory)  # more samples than steps: the trajectory is short
    return paced


def whole_steps(series: Series, dating: Dating, bias: Bias) -> Floats:
    """Counts give a step only nearly. Colvars writes at multiples of its output intervals."""
    steps, every = dating.steps_of(series), gcd(bias.history_steps or 0, bias.output_steps or 0)
    if not (dating.one_walker and every):
        return steps
    in_history = [entry.record.from_history for entry in series.entries]
    as_frames = clock.snapped(steps, bias.history_steps or every, _FRAME_PLACEMENT_SHARE)
    return np.where(in_history, as_frames, clock.snapped(steps, every, PLACEMENT_SHARE))


def fits(
    series: Series, dating: Dating, trajectory: TrajectoryCheck, shares: tuple[float, ...] = (1.0,)
) -> bool:
    """Whether its counts hold the frames, at these shares of the way to its last snapshot."""
    steps = dating.steps_of(series)
    tested = trajectory.in_reach(series, steps, dating.origin)
    if tested.size:
        ages = steps[tested] - dating.origin
        tested = tested[np.unique(np.searchsorted(ages, ages[-1] * np.array(shares)))]
    elif trajectory.end < steps[0] <= trajectory.reach + trajectory.lag(series):
        tested = np.array([0])
    name = series.stem, series.name
    return bool(tested.size) and all(
        trajectory.is_held_by(series.entries[i], dating.ratio, dating.origin, steps[i], (name, nth))
        for nth, i in enumerate(tested)
    )


def _borne_out_by(
    series: Series, candidates: Candidates, trajectory: TrajectoryCheck
) -> Dating | None:
    """The ways are tried from the one that assumes least to the one that is hardest to test."""
    by_pace = cache(partial(_by_pace, series, candidates, trajectory))
    # The counts of many walkers hold any one walker's frames, so they would pass for its own.
    if candidates.are_shared and series.expected and by_pace().ratio >= POOLED_RATIO:
        return by_pace()
    ways = (_by_own_counts(step, trajectory) for step in _origins(series, candidates, trajectory))
    own = next((way for way in ways if fits(series, way, trajectory, _TESTED_SHARES)), None)
    ends_in_time = own and not trajectory.is_far_behind(series, own.steps_of(series)[-1])
    if ends_in_time and not candidates.may_inherit_counts:
        return own
    if by_counts := _by_inherited_counts(series, candidates, trajectory) or own:
        return by_counts
    if not series.expected:
        return None
    ratio = by_pace().ratio
    if candidates.are_shared:
        return by_pace() if ratio > 1 + 10 * PLACEMENT_SHARE else None
    # With timeStepFactor, the bias takes a sample at every second step, or every third.
    divides = 0 < ratio < 0.6 and abs(round(1 / ratio) * ratio - 1) < 0.03
    return by_pace() if divides and fits(series, by_pace(), trajectory, _TESTED_SHARES) else None


def _by_counts(way: Way, offset: float, origin: int, trajectory: TrajectoryCheck) -> Dating:
    return Dating(way, lambda series: trajectory.clock.steps_at(series.samples - offset), origin)


def _by_own_counts(origin: int, trajectory: TrajectoryCheck) -> Dating:
    return _by_counts(Way.OWN_COUNTS, -trajectory.clock.samples_by(origin), origin, trajectory)


def _origins(series: Series, candidates: Candidates, trajectory: TrajectoryCheck) -> Iterator[int]:
    """Counting began at step 0, with the trajectory, or with a job that read no state."""
    start = trajectory.start
    implied = trajectory.end - series.samples[-1] / trajectory.clock.rate
    begins_late = start > PLACEMENT_SHARE * trajectory.end
    if begins_late and implied > max(start / 2, start - trajectory.lag(series)):
        yield start
    yield 0
    starts = {other.first_step for other in candidates.expected} - {0}
    yield from sorted(starts, key=lambda step: abs(step - implied))[:1]


def _by_inherited_counts(
    series: Series, candidates: Candidates, trajectory: TrajectoryCheck
) -> Dating | None:
    """Counts from `inputPrefix` shift the clock. What came in between two snapshots is own."""
    ways = []
    for index, step in dict.fromkeys(_anchors(series, trajectory)):
        offset = series.samples[index] - trajectory.clock.samples_by(step)
        late = -offset > max(series.samples[0] / 10, PLACEMENT_SHARE * step)
        origin = float(f"{trajectory.clock.steps_at(-offset):.3g}") if late else 0
        ways.append(_by_counts(Way.INHERITED_COUNTS, offset, int(origin), trajectory))
    misfit = partial(_misfit_of_gains, series, trajectory)
    if fitting := [way for way in ways if misfit(way) <= 1]:
        return min(fitting, key=partial(misfit, finest=True))
    if not (candidates.may_inherit_counts and series.expected and ways):
        return None
    # The config vouches for them, and nothing dates them well enough to be tested.
    testable = candidates.bias.history_steps and len(series.frames) > 1
    refuted = testable and np.isfinite(misfit(ways[0]))
    return ways[0] if not refuted and fits(series, ways[0], trajectory) else None


def _anchors(series: Series, trajectory: TrajectoryCheck) -> Iterator[tuple[int, float]]:
    """Snapshots with a step at which they may have been written, the likeliest first."""
    records, frames, bias = [e.record for e in series.entries], series.frames, trajectory.bias
    gain = clock.usual_gain(series.samples[frames] if frames else series.samples)
    estimate = gain and float(f"{gain / trajectory.clock.rate:.2g}")
    every = (bias.history_steps if frames else bias.output_steps) or estimate
    if frames and every:
        step = (series.first_step // every + (records[frames[0]].position or 0)) * every
        yield from ((frames[0], step), (frames[0], step - every))
    # Grids are seen after they are written, so the largest lead is nearest to the truth.
    suggested = np.nan_to_num(_steps_of_sets(series, bias)).tolist()
    seen = [record.seen_step or step for record, step in zip(records, suggested, strict=True)]
    best = int(np.argmax(series.samples - trajectory.clock.rate * np.array(seen)))
    for index in (best, len(records) - 1):
        rounded = [f(seen[index] / every) * every for f in (np.floor, np.ceil) if every]
        yield from ((index, step) for step in (suggested[index], seen[index], *rounded) if step)


def _misfit_of_gains(
    series: Series, trajectory: TrajectoryCheck, dating: Dating, finest: bool = False
) -> float:
    """Of the samples between snapshots. It is infinite if no pair spans enough frames."""
    steps = dating.steps_of(series)
    usable = trajectory.in_reach(series, steps, dating.origin).tolist()
    if len(usable) < 2:
        return np.inf
    first, middle, last = usable[0], usable[len(usable) // 2], usable[-1]
    pairs = pairwise(usable[-3:]) if finest else [(first, middle), (middle, last), (first, last)]
    misfits = []
    for a, b in dict.fromkeys(pairs):
        if trajectory.frames_between(steps[a], steps[b]) >= _FEWEST_FRAMES:
            earlier, later = series.entries[a], series.entries[b]
            gained = trajectory.counts(later) - trajectory.counts(earlier)
            misfits.append(trajectory.misfit(later, gained, steps[a], steps[b]))
    return max(misfits, default=np.inf)


def _sharpened(dating: Dating, series: Series, trajectory: TrajectoryCheck) -> Dating:
    """Counts date poorly if much time is spent outside the grid. `historyFreq` then helps."""
    every, slack = trajectory.bias.history_steps, trajectory.clock.uncertainty
    if not (dating.one_walker and every and series.frames):
        return dating
    samples, steps = series.samples[series.frames], dating.steps_of(series)[series.frames]
    starts = [series.first_step, dating.origin]
    if (regular := clock.regular_steps(samples, steps, starts, every, slack)) is None:
        return dating

    def steps_of(other: Series) -> Floats:
        return dating.steps_of(other) + np.interp(other.samples, samples, regular - steps, left=0)

    return replace(dating, steps_of=steps_of)


def _by_pace(series: Series, candidates: Candidates, trajectory: TrajectoryCheck) -> Dating:
    """For shared walkers one sample is no longer one step, so the files' own pace must do."""
    expected = candidates.expected
    samples = np.concatenate([one.samples for one in expected])
    steps = np.concatenate([_steps_by_the_files(one, candidates.bias) for one in expected])
    known = np.isfinite(steps)
    in_history = np.array([entry.record.from_history for one in expected for entry in one.entries])
    if (known & in_history).any():
        known &= in_history  # those are dated best

    def steps_of(other: Series) -> Floats:
        return clock.steps_between(other.samples, samples[known], steps[known])

    own = trajectory.clock.samples_by(steps_of(series)[-1])
    ratio = float(series.samples[-1] / own) if own else np.inf
    return Dating(Way.PACE_OF_FILES, steps_of, ratio=ratio)


def _steps_by_the_files(series: Series, bias: Bias) -> Floats:
    """By `historyFreq`, or by how far the job was when the grids were read. NaN if neither says."""
    steps: Floats = np.minimum(_steps_of_sets(series, bias), series.last_step)
    if frames := series.frames:
        records = [series.entries[i].record for i in frames]
        numbers = np.array([record.position for record in records], dtype=float)
        if records[0].samples is not None:
            samples = series.samples[frames]
            gain = clock.usual_gain(samples) or samples[0]
            # A job from step 0 has nothing in its first frames but their own samples.
            first = round(samples[0] / gain) if not series.first_step else numbers[0]
            numbers = clock.frame_numbers(samples, int(min(first, numbers[0])))
        seen = np.array([record.seen_step for record in records], dtype=float)
        steps[frames] = clock.history_steps(numbers, seen, series.first_step, bias.history_steps)
    return steps


def _steps_of_sets(series: Series, bias: Bias) -> Floats:
    """Of the grids that are rewritten in place. The frames of a history get NaN."""
    steps, after = np.array([entry.record.hint_step for entry in series.entries], float), 0.0
    for place, record in enumerate(entry.record for entry in series.entries):
        if record.rewrites_since is not None:
            steps[place] = clock.step_of_a_set(
                record.seen_step or 0,
                record.rewrites_since,
                series.first_step,
                bias.output_steps,
                after,
            )
        after = np.fmax(after, steps[place])
    return steps


def _without_trajectory(candidates: Candidates) -> Dating:
    """Without `historyFreq`, time that was spent outside the grid goes unnoticed."""
    (series,), every = candidates.series, candidates.bias.history_steps
    steps, ratio = series.samples, 1.0
    frames = series.samples[series.frames]
    if not candidates.counted:
        numbers = np.array([entry.record.position or 1 for entry in series.entries], dtype=float)
        steps = numbers * (every or _NOMINAL_INTERVAL_STEPS)
    elif every and (gain := clock.usual_gain(frames)):
        of_frames = every * clock.frame_numbers(frames, max(1, round(frames[0] / gain)))
        steps, ratio = clock.steps_between(series.samples, frames, of_frames), gain / every
    return Dating(Way.WITHOUT_TRAJECTORY, lambda _: steps, ratio=ratio)
