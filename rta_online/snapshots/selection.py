"""Picks the snapshots to judge: one for each checkpoint, all from the branch that the run took."""

from dataclasses import dataclass
from typing import NamedTuple

from rta_online.convergence.checkpoints import worth_keeping
from rta_online.convergence.snapshots import has_grown_from
from rta_online.snapshots.dating import Dating, fits, whole_steps
from rta_online.snapshots.series import Series
from rta_online.snapshots.trajectory_check import TrajectoryCheck
from rta_online.store.snapshots import SnapshotEntry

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


def may_serve(series: Series, dating: Dating, counted: bool, trajectory: TrajectoryCheck) -> bool:
    """What the names give to another job or bias serves only if nothing else fits."""
    reference = dating.reference
    if not series.expected:
        return (
            reference is not None
            and (series.own, series.stem) == (reference.own, reference.stem)
            and not reference.expected
        )
    if not counted:
        return True
    if reference is None:
        return not trajectory.may_be_another_jobs(series, dating.steps_of(series)[-1])
    if dating.one_walker:
        return not trajectory.is_left_by_another_job(series)
    # No job of this run was there to write an older history.
    record = series.entries[0].record
    is_older = record.series and record.from_history and not record.position
    return not is_older or series.first_step > 0


def branch_of(
    usable: list[Series], dating: Dating, trajectory: TrajectoryCheck, ns_per_step: float
) -> Branch:
    """Only what is picked is loaded and tested. What fails gives way to the next best."""
    moments = _moments(usable, dating, trajectory)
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
                (passed if fits(series, dating, trajectory) else misfits).add(series)
        fitting = [item for item in picked if item.series not in misfits]
        branch = _without_strays(fitting, trajectory)
        if len(branch) == len(picked):
            break
        strays |= {item.entry.id for item in fitting} - {item.entry.id for item in branch}
    return Branch(branch, misfits)


def _moments(
    usable: list[Series], dating: Dating, trajectory: TrajectoryCheck
) -> list[list[Dated]]:
    """The snapshots by step. Those of one step come together, the most trusted first."""
    dated = []
    for series in usable:
        steps = whole_steps(series, dating, trajectory.bias)
        at = steps.tolist()
        dated += [
            Dated(at[i], series.entries[i], series)
            for i in trajectory.in_reach(series, steps, dating.origin + _SAME_MOMENT_STEPS).tolist()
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


def _without_strays(picked: list[Dated], trajectory: TrajectoryCheck) -> list[Dated]:
    """Counts only grow, so a snapshot that exceeds a later one anywhere is from another branch."""
    branch = picked[-1:]
    for item in reversed(picked[:-1]):
        later = branch[-1]
        if item.series is not later.series or not item.series.name:
            counts, later_counts = (trajectory.arrays(e.entry)[1] for e in (item, later))
            mended = [*item.entry.record.mended_bins, *later.entry.record.mended_bins]
            if item.entry.record.fingerprint == later.entry.record.fingerprint or not (
                counts is None
                or later_counts is None
                or has_grown_from(counts, later_counts, mended)
            ):
                continue
        branch.append(item)
    return branch[::-1]
