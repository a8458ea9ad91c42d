"""Picks the snapshots to judge: one for each checkpoint, all from the branch that the run took."""

from dataclasses import dataclass
from math import gcd
from typing import NamedTuple

import numpy as np

from rta_online.convergence import clock
from rta_online.convergence.checkpoints import worth_keeping
from rta_online.convergence.snapshots import has_grown_from
from rta_online.snapshots.dating import Dater, Dating
from rta_online.snapshots.series import Series
from rta_online.snapshots.trajectory_check import PLACEMENT_SHARE, Evidence
from rta_online.store.snapshots import SnapshotEntry

# A frame of a history is known to lie on a multiple of historyFreq.
_FRAME_PLACEMENT_SHARE = 0.03
# A repeated frame holds a sample or two more.
_SAME_MOMENT_STEPS = 8
_MOST_ROUNDS = 8


class Dated(NamedTuple):
    step: float
    entry: SnapshotEntry
    series: Series


@dataclass(frozen=True)
class Branch:
    """`misfits` are the series whose counts are not of this trajectory."""

    snapshots: list[Dated]
    misfits: set[Series]


def branch_of(
    usable: list[Series], dating: Dating, dater: Dater, evidence: Evidence, ns_per_step: float
) -> Branch:
    """Only what is picked is loaded and tested. What fails gives way to the next best."""
    moments = _moments(usable, dating, dater, evidence)
    passed, misfits, strays = {dating.reference}, set[Series](), set[int]()
    for _ in range(_MOST_ROUNDS):
        left = (
            (item for item in alike if item.series not in misfits and item.entry.id not in strays)
            for alike in moments
        )
        best = [first for items in left if (first := next(items, None))]
        ages_ns = [(item.step - dating.origin) * ns_per_step for item in best]
        picked = [best[index] for index in worth_keeping(ages_ns)]
        if dating.one_walker and dating.reference:
            for series in {item.series for item in picked} - passed:
                (passed if dater.fits(series, dating) else misfits).add(series)
        fitting = [item for item in picked if item.series not in misfits]
        branch = _without_strays(fitting, evidence)
        if len(branch) == len(picked):
            break
        strays |= {item.entry.id for item in fitting} - {item.entry.id for item in branch}
    return Branch(branch, misfits)


def _moments(
    usable: list[Series], dating: Dating, dater: Dater, evidence: Evidence
) -> list[list[Dated]]:
    """The snapshots by step. Those of one step come together, the most trusted first."""
    bias, dated = evidence.bias, []
    every = gcd(bias.history_steps or 0, bias.output_steps or 0)
    for series in usable:
        steps = dating.steps_of(series)
        if dating.one_walker and every:
            in_history = [entry.record.from_history for entry in series.entries]
            as_frames = clock.snapped(steps, bias.history_steps or every, _FRAME_PLACEMENT_SHARE)
            steps = np.where(in_history, as_frames, clock.snapped(steps, every, PLACEMENT_SHARE))
        at = steps.tolist()
        dated += [
            Dated(at[i], series.entries[i], series)
            for i in dater.in_reach(series, steps, dating.origin + _SAME_MOMENT_STEPS).tolist()
        ]
    moments: list[list[Dated]] = []
    for item in sorted(dated, key=lambda item: item.step):
        if moments and item.step - moments[-1][0].step <= _SAME_MOMENT_STEPS:
            moments[-1].append(item)
        else:
            moments.append([item])
    for alike in moments:
        if len(alike) > 1:
            alike.sort(key=lambda item: item.series.rank, reverse=True)
    return moments


def _without_strays(picked: list[Dated], evidence: Evidence) -> list[Dated]:
    """Counts only grow, so a snapshot that exceeds a later one anywhere is from another branch."""
    branch = picked[-1:]
    for item in reversed(picked[:-1]):
        later = branch[-1]
        if item.series is not later.series or not item.series.name:
            counts, later_counts = (evidence.arrays(e.entry)[1] for e in (item, later))
            mended = [*item.entry.record.mended_bins, *later.entry.record.mended_bins]
            if item.entry.record.fingerprint == later.entry.record.fingerprint or not (
                counts is None
                or later_counts is None
                or has_grown_from(counts, later_counts, mended)
            ):
                continue
        branch.append(item)
    return branch[::-1]
