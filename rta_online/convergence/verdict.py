"""Whether the PMF has converged, and from when. docs/method.md gives the rule in words."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise

from rta_online.convergence import checkpoints
from rta_online.convergence.checks import NOISE_ALLOWANCE
from rta_online.convergence.criteria import Criteria, bulk_step, measure, measure_trend, passes
from rta_online.convergence.reasons import describe
from rta_online.convergence.snapshots import Snapshot
from rta_online.convergence.trend import ERRORS_TO_GAIN, ERRORS_TO_KEEP
from rta_online.errors import InputError
from rta_online.memo import Memo
from rta_online.results import Checkpoint, Convergence

# Shares of the tolerance. A verdict is harder to gain than to keep, so that it does not flicker.
# Between checkpoints only a gross change counts, because nothing there is remembered.
_TO_GAIN, _TO_KEEP, _BETWEEN_CHECKPOINTS = 0.8, 1.0, 1.4
_EARLIEST_START, _LATEST_START = 0.25, 0.875
# What led to a withdrawal happened after about this share of the run; production begins later.
_SPOILED_UNTIL = 0.75


def judge_convergence(
    snapshots: Sequence[Snapshot], criteria: Criteria, *, start_ns: float | None = None
) -> Convergence:
    """Whether the PMF has converged, and from when.

    Equation: the samples between two snapshots have the mean gradient (N₂g₂ − N₁g₁)/(N₂ − N₁).
    docs/method.md lists the checks that are made on them.

    Args:
        snapshots: Cumulative snapshots of one grid, in order of time.
        criteria: What is asked of the PMF.
        start_ns: A production start in ns, reported as the user's word. The checks are still made.

    Returns:
        The verdict, with the production start in ns, each check, and the reasons.
    """
    return Judge(criteria).judge(snapshots, start_ns)


class Judge:
    """Replays the verdict along a run's history, and remembers the part that has not changed."""

    def __init__(self, criteria: Criteria) -> None:
        self.criteria = criteria
        self._settled_ns = 0.0
        self._known: list[tuple[tuple[float, float, bool], Checkpoint]] = []
        self._verdict: Memo[Convergence] = Memo()

    def judge(
        self,
        snapshots: Sequence[Snapshot],
        start_ns: float | None = None,
        origin_ns: float = 0.0,
        *,
        earliest_start_ns: float = 0.0,
        history_freq_set: bool = False,
    ) -> Convergence:
        """All times are on the run's clock.

        `origin_ns` is when the bias began to collect samples; the checkpoints count from there.
        Production cannot begin before `earliest_start_ns`. `history_freq_set` only shapes advice.
        """
        if not snapshots:
            return describe(None, [], start_ns, earliest_start_ns=earliest_start_ns)
        # Frames are flushed more often than grids are written.
        contents = [(item.time_ns, float(item.gradient @ item.weights)) for item in snapshots]
        newest = float(snapshots[-1].weights.sum()), snapshots[-1].grid
        given = start_ns, origin_ns, earliest_start_ns, history_freq_set
        judge = partial(self._judge, snapshots, contents, *given)
        return self._verdict.get("latest", (contents, newest, given), judge)

    def _judge(
        self,
        snapshots: Sequence[Snapshot],
        contents: list[tuple[float, float]],
        start_ns: float | None,
        origin_ns: float,
        earliest_start_ns: float,
        history_freq_set: bool,
    ) -> Convergence:
        if (settled_ns := max(earliest_start_ns - origin_ns, 0.0)) != self._settled_ns:
            self._settled_ns, self._known = settled_ns, []
        history, starts, cuts, newest = self._replay(snapshots, contents, origin_ns)
        latest, half_way, grid = history[-1], _half_way(starts, newest), newest.grid
        if start_ns is not None:
            trend, bound = measure_trend(
                self.criteria, cuts or [newest], start_ns - origin_ns, settled_ns, ERRORS_TO_KEEP
            )
            latest = measure(self.criteria, half_way, cuts, newest, _TO_KEEP)
            latest = replace(latest, barrier_trend=trend, barrier_bound=bound)
        expected_ns = _expected_ns(latest, self._earliest_start_ns(history))
        lopsided = latest.symmetry is not None and not latest.symmetry.passed
        latest, *history = (_later_by(origin_ns, checkpoint) for checkpoint in [latest, *history])
        verdict = describe(
            latest,
            history,
            start_ns,
            symmetry_wanted=self.criteria.tests_symmetry(
                grid.lower, grid.upper, periodic=grid.periodic
            ),
            history_freq_set=history_freq_set,
            earliest_start_ns=earliest_start_ns,
            bulk_step=bulk_step(self.criteria, half_way, newest) if lopsided else None,
        )
        if verdict.start_ns is None and expected_ns is not None:
            return replace(verdict, expected_ns=expected_ns + origin_ns)
        return verdict

    def _replay(
        self, snapshots: Sequence[Snapshot], contents: list[tuple[float, float]], origin_ns: float
    ) -> tuple[list[Checkpoint], list[Snapshot], list[Snapshot], Snapshot]:
        """The verdicts so far, and the snapshots: possible starts, checkpoints, and the newest."""
        times, grid = [item.time_ns - origin_ns for item in snapshots], snapshots[-1].grid
        if any(not earlier < later for earlier, later in pairwise([0.0, *times])):
            raise InputError("the snapshots' times must be positive and increasing")
        if any(item.grid is not grid and not item.grid.matches(grid) for item in snapshots):
            raise InputError("the snapshots must share one grid")
        chosen = checkpoints.at_checkpoints(times, checkpoints.CHECKPOINTS_PER_DOUBLING)
        major = set(checkpoints.at_checkpoints(times, checkpoints.STARTS_PER_DOUBLING))
        cuts = [_at(checkpoints.tidy(times[index]), snapshots[index]) for index in chosen]
        starts = [cut for index, cut in zip(chosen, cuts, strict=True) if index in major]
        history: list[Checkpoint] = []
        for at, (index, now) in enumerate(zip(chosen, cuts, strict=True)):
            fingerprint = (now.time_ns, contents[index][1], index in major)
            if at >= len(self._known) or self._known[at][0] != fingerprint:
                step = self._step(history, starts, cuts[: at + 1], now, may_declare=index in major)
                self._known[at:] = [(fingerprint, step)]
            history.append(self._known[at][1])
        newest = _at(times[-1], snapshots[-1])
        if len(snapshots) - 1 not in chosen:
            history.append(self._step(history, starts, cuts, newest, may_declare=False))
        return history, starts, cuts, newest

    def _step(
        self,
        history: list[Checkpoint],
        starts: list[Snapshot],
        cuts: list[Snapshot],
        now: Snapshot,
        may_declare: bool,
    ) -> Checkpoint:
        """Keep the start; failing that move it later; failing that withdraw the verdict."""
        at_checkpoint = bool(cuts) and now is cuts[-1]

        def judged(start: Snapshot | None, leniency: float, errors: float) -> Checkpoint:
            # A trend takes long to show, so between checkpoints the last one stands.
            trend = bound = None
            if start and at_checkpoint:
                trend, bound = measure_trend(
                    self.criteria, cuts, start.time_ns, self._settled_ns, errors
                )
            elif start and history:
                trend, bound = history[-1].barrier_trend, history[-1].barrier_bound
            checkpoint = measure(self.criteria, start, cuts, now, leniency)
            return replace(checkpoint, barrier_trend=trend, barrier_bound=bound)

        kept_ns = history[-1].start_ns if history else None
        fresh = _half_way(starts, now)
        if kept_ns is None:
            checkpoint = judged(fresh, _TO_GAIN, ERRORS_TO_GAIN)
            allowed = may_declare and fresh and fresh.time_ns >= self._earliest_start_ns(history)
            if fresh and allowed and passes(self.criteria, checkpoint, now.grid):
                return replace(checkpoint, start_ns=fresh.time_ns)
            return checkpoint
        kept = next(start for start in starts if start.time_ns == kept_ns)
        leniency = _TO_KEEP if at_checkpoint else _BETWEEN_CHECKPOINTS
        for start in [kept, fresh] if fresh and fresh.time_ns > kept_ns else [kept]:
            checkpoint = replace(judged(start, leniency, ERRORS_TO_KEEP), noise=None)
            if passes(self.criteria, checkpoint, now.grid):
                return replace(checkpoint, start_ns=start.time_ns)
        return checkpoint

    def _earliest_start_ns(self, history: list[Checkpoint]) -> float:
        withdrawn = [
            after.time_ns
            for before, after in pairwise(history)
            if before.start_ns is not None and after.start_ns is None
        ]
        return max(self._settled_ns, _SPOILED_UNTIL * max(withdrawn, default=0.0))


def _at(time_ns: float, snapshot: Snapshot) -> Snapshot:
    return snapshot if time_ns == snapshot.time_ns else replace(snapshot, time_ns=time_ns)


def _later_by(shift_ns: float, checkpoint: Checkpoint) -> Checkpoint:
    if not shift_ns:
        return checkpoint
    start_ns = checkpoint.start_ns and round(checkpoint.start_ns + shift_ns, 9)
    return replace(checkpoint, time_ns=checkpoint.time_ns + shift_ns, start_ns=start_ns)


def _half_way(starts: list[Snapshot], now: Snapshot) -> Snapshot | None:
    """The snapshot half way through the run, or as near to that as there is one."""
    times = [start.time_ns for start in starts]
    half = checkpoints.last_by(times, now.time_ns / 2)
    if half is None or times[half] < _EARLIEST_START * now.time_ns:
        half = 0 if half is None else half + 1
    return (
        starts[half] if half < len(times) and times[half] <= _LATEST_START * now.time_ns else None
    )


def _expected_ns(latest: Checkpoint, earliest_start_ns: float) -> float | None:
    """When noise, which falls as 1/√t, should let the run pass. None if noise is not the cause."""
    noise, drifts = latest.noise, [c for c in (latest.stationarity, latest.symmetry) if c]
    if noise is None or latest.coverage is None or latest.coverage.value == 0:
        return None
    if latest.barrier_trend is not None and not latest.barrier_trend.passed:
        return None
    if any(not check.passed and check.value > NOISE_ALLOWANCE * noise.value for check in drifts):
        return None
    time_ns = latest.time_ns * max(1.05, (noise.value / noise.threshold) ** 2)
    return checkpoints.checkpoint_after(
        max(time_ns, 2 * earliest_start_ns), checkpoints.STARTS_PER_DOUBLING
    )
