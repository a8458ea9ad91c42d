"""One verdict for the members of a group that sample the same range of the same system.

Their new samples are judged together, since that is the PMF which is published. Of each member it
is asked only that its own bias is flat enough for D, and that it is not stuck.
"""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from rta_online.convergence.absence import unexplained_absence
from rta_online.convergence.checkpoints import (
    CHECKPOINTS_PER_DOUBLING,
    checkpoint_after,
    last_by,
    tidy,
)
from rta_online.convergence.criteria import Criteria, residual_within_an_interval
from rta_online.convergence.reasons import with_reasons
from rta_online.convergence.run_checks import (
    criteria_for,
    flatness_of,
    judged,
    objections_to,
    outdated_pmf,
    whole_cells,
)
from rta_online.convergence.run_data import RunData
from rta_online.convergence.snapshots import Snapshot
from rta_online.convergence.verdict import Judge
from rta_online.memo import Memo
from rta_online.messages import groups as say
from rta_online.options import Options
from rta_online.residence.pool import Pool, pooled
from rta_online.results import Check, Convergence, Notice


@dataclass(frozen=True)
class Judged:
    """A run with its verdict, and what has happened since, of which that knows nothing."""

    data: RunData
    objections: list[Notice]


def judged_again(runs: Sequence[RunData], changed: Options) -> list[Judged]:
    """As `analyze` would judge them with other options."""
    alone = []
    for run in runs:
        settings = replace(run.settings, options=run.settings.options.overridden_by(changed))
        data, production = judged(replace(run, settings=settings), Judge(criteria_for(settings)))
        alone.append(Judged(data, objections_to(data, production) if production else []))
    return judged_together(alone, Memo())


def judged_together(alone: Sequence[Judged], judges: Memo[Judge]) -> list[Judged]:
    """The runs in their order. One that has no other like it keeps its own verdict."""
    alike: dict[Hashable, list[RunData]] = defaultdict(list)
    for member in (one.data for one in alone if _has_samples_of_its_own(one.data)):
        alike[_what_it_samples(member)].append(member)
    together = {}
    for kind, cohort in alike.items():
        if len(cohort) > 1:
            criteria = criteria_for(cohort[0].settings)
            for member in _judge(cohort, judges.get(kind, criteria, partial(Judge, criteria))):
                outdated = outdated_pmf(member)
                together[member.settings.id] = Judged(member, [outdated] if outdated else [])
    judges.keep_only(alike)
    return [together.get(one.data.settings.id, one) for one in alone]


def _has_samples_of_its_own(member: RunData) -> bool:
    """Shared walkers already have one set of grids, and without a history there is none to pool."""
    settings, history = member.settings, member.history
    if not (settings.bias and member.convergence.stationarity and member.has_frames):
        return False
    is_shared = settings.bias.shared or history.pooled
    return history.snapshots[-1].counts is not None and not is_shared


def _what_it_samples(member: RunData) -> Hashable:
    grid, settings = member.history.snapshots[-1].grid, member.settings
    bins = round(grid.lower, 5), round(grid.upper, 5), grid.bins, grid.periodic
    return bins, criteria_for(settings), settings.options.start, round(member.history.origin_ns, 2)


def pooled_snapshots(histories: Sequence[list[Snapshot]]) -> list[Snapshot]:
    """The sum of all their samples, at the times of the longest history.

    What a history holds at its first snapshot counts as old at every earlier time.
    """
    longest = max(histories, key=lambda history: (tidy(history[-1].time_ns), len(history)))
    clocks = [[snapshot.time_ns for snapshot in history] for history in histories]
    summed = []
    for now in longest:
        parts = [
            history[last_by(clock, now.time_ns) or 0]
            for history, clock in zip(histories, clocks, strict=True)
        ]
        counts = np.sum([part.weights for part in parts], axis=0)
        forces = np.sum([part.weights * part.gradient for part in parts], axis=0)
        summed.append(Snapshot(now.time_ns, now.grid, forces / np.maximum(counts, 1), counts))
    return summed


def _judge(cohort: list[RunData], judge: Judge) -> list[RunData]:
    first, snapshots = cohort[0], pooled_snapshots([one.history.snapshots for one in cohort])
    options, bias = first.settings.options, first.settings.bias
    verdict = judge.judge(
        snapshots,
        options.start,
        first.history.origin_ns,
        earliest_start_ns=max(one.to_ns(one.settings.settled_step) or 0.0 for one in cohort),
        history_freq_set=bool(bias and bias.history_steps),
    )
    members = [
        replace(one, convergence=shared)
        for one in cohort
        if (shared := _for_a_member(verdict, one, snapshots[-1], judge.criteria))
    ]
    if not members:
        return []
    productions = [one.production(options.width, options.spacing) for one in members]
    if verdict.converged:
        pool = pooled([production.pool for production in productions])
        members = [_unless_stuck(member, pool) for member in members]
    counted = [
        production
        for member, production in zip(members, productions, strict=True)
        if member.convergence.start_ns is not None
    ]
    flatness = flatness_of(first, counted or productions)
    return [
        replace(
            one, convergence=replace(one.convergence, flatness=flatness), shares_its_verdict=True
        )
        for one in members
    ]


def _unless_stuck(member: RunData, pool: Pool) -> RunData:
    """`pool` tells how fast all of them diffuse, which a stuck one cannot show for itself."""
    step_ps = (member.settings.timestep_fs or np.nan) / 1000
    absence = unexplained_absence(member.frames.tally, pool, whole_cells(member), step_ps)
    if absence is None:
        return member
    return replace(
        member, convergence=_without_a_start(member.convergence, say.member_stuck(absence))
    )


def _without_a_start(
    verdict: Convergence, reason: Notice, until_ns: float | None = None
) -> Convergence:
    waiting = replace(
        verdict, converged=False, start_ns=None, start_source=None, expected_ns=until_ns
    )
    return with_reasons(waiting, [reason])


def _for_a_member(
    verdict: Convergence, member: RunData, pooled_pmf: Snapshot, criteria: Criteria
) -> Convergence | None:
    """Its production begins with that of all, or later if its own bias was not yet flat.

    None leaves it its own verdict: the others must not hide what is known to be wrong with it.
    """
    own, history = member.convergence, member.history
    if "verdict_withdrawn" in own.codes:
        return None
    if history.rebuilt:
        verdict = replace(verdict, history_source="trajectory")
    if (given_ns := member.settings.options.start) is not None:
        then = last_by([snapshot.time_ns for snapshot in history.snapshots], given_ns) or 0
        biases = history.snapshots[then], history.snapshots[-1]
        is_flat = all(residual_within_an_interval(criteria, b, pooled_pmf).passed for b in biases)
        return verdict if is_flat and given_ns < (member.time_ns or 0.0) else None
    if verdict.start_ns is None:
        return verdict
    # One that has only just begun is no test of the others yet.
    if (member.time_ns or 0.0) < (
        shortest_ns := min(2 * verdict.start_ns, 0.9 * pooled_pmf.time_ns)
    ):
        return _without_a_start(verdict, say.behind(shortest_ns), shortest_ns)
    start_ns, residual = _flat_from(history.snapshots, verdict.start_ns, pooled_pmf, criteria)
    if own.start_ns is not None:
        # Where its F truly differs a little from the others', its own verdict shows it to be flat.
        start_ns = min(start_ns or np.inf, max(own.start_ns, verdict.start_ns))
    if start_ns is not None and start_ns < (member.time_ns or 0.0):
        return replace(verdict, start_ns=start_ns)
    # Noise in the bias falls as 1/√t.
    needed_ns = history.snapshots[-1].time_ns * max(residual.value / residual.threshold, 1.05) ** 2
    needed_ns = checkpoint_after(needed_ns, CHECKPOINTS_PER_DOUBLING)
    reason = say.behind(needed_ns) if residual.passed else say.bias_not_flat(residual)
    return _without_a_start(verdict, reason, needed_ns)


def _flat_from(
    snapshots: list[Snapshot], earliest_ns: float, pooled_pmf: Snapshot, criteria: Criteria
) -> tuple[float | None, Check]:
    """From when its bias has matched the pooled PMF, and how well the newest does."""
    newest = residual_within_an_interval(criteria, snapshots[-1], pooled_pmf)
    start_ns = None
    for snapshot in snapshots[-2::-1] if newest.passed else ():
        if tidy(snapshot.time_ns) < earliest_ns:
            break
        if not residual_within_an_interval(criteria, snapshot, pooled_pmf).passed:
            break
        start_ns = tidy(snapshot.time_ns)
    return start_ns, newest
