"""Whether one run can stop, and if not, how much longer it must go on."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

from rta_online.convergence.reasons import reasons_of
from rta_online.decisions.forecast import forecast
from rta_online.decisions.precision import Precision
from rta_online.messages import stopping as say
from rta_online.messages.convergence import uneven_histogram
from rta_online.options import Targets
from rta_online.results import Convergence, Decision, Notice

WAITS = ("remaining_ns", "remaining_ns_low", "remaining_ns_high", "remaining_hours")


def most_excess_to_keep(target: float) -> float:
    """How many times its target a CI may grow by chance, once it has met that target.

    One long visit widens it at a stroke, and the more so on the short data of a loose target.
    """
    return min(max(1 + 5 * target, 1.25), 2.0)


@dataclass(frozen=True)
class Evidence:
    """All that bears on one run, alone or as a member of one group.

    `doubts` make the answer "cannot tell", and `objections` make it "keep running".
    `futile` is a reason why no length of run would give a D, which makes all else beside the point.
    `production_ns` is the length of the data behind `precision`, provisional or not.
    `met_before` says that these targets were met when the run was shorter.
    """

    convergence: Convergence
    targets: Targets
    precision: Precision = field(default_factory=Precision)
    doubts: list[Notice] = field(default_factory=list)
    objections: list[Notice] = field(default_factory=list)
    time_ns: float = 0.0
    production_ns: float = 0.0
    ns_per_day: float | None = None
    met_before: bool = False
    futile: Notice | None = None

    @property
    def excess(self) -> float:
        """The largest ratio of a CI to its target, or of the barrier's bound to its limit."""
        bound = self.convergence.barrier_bound
        return max(self.precision.excess, bound.value / bound.threshold if bound else 0.0)

    @property
    def is_a_near_miss(self) -> bool:
        """Whether that is only so far over 1 that an earlier stop would stand."""
        close = 1 < self.excess <= most_excess_to_keep(self.targets.diffusivity)
        return close and self.convergence.converged and not self.objections


def decide(evidence: Evidence) -> Decision:
    convergence, precision, targets = evidence.convergence, evidence.precision, evidence.targets
    kept = evidence.met_before and evidence.is_a_near_miss
    failing = _failing_checks(convergence) + evidence.objections
    against = failing + ([] if kept else precision.misses + about_the_trend(convergence))
    shown: dict[str, Any] = {
        "target": targets.diffusivity,
        "precision": precision.widest,
        "limiting_z": precision.limiting_z,
    }
    if evidence.futile:
        return cannot_tell([evidence.futile], **shown)
    if doubts := evidence.doubts + _doubts_about(targets):
        return cannot_tell(doubts + against, **shown)
    if against or not convergence.converged:
        return answer(False, against, **_waits(evidence), **shown)
    start = convergence.start_ns or 0.0, convergence.start_source == "user"
    if kept and precision.misses:
        reasons = [say.targets_met_earlier(*start, precision.excess)]
    else:
        reasons = [say.targets_met(*start, targets.diffusivity, targets.estimator)]
    if (bound := convergence.barrier_bound) and not bound.passed:
        reasons.append(say.bound_met_earlier(bound))
    if convergence.stationary is None:
        reasons.append(say.start_by_histogram())
    return answer(True, reasons, **dict.fromkeys(WAITS, 0.0), **shown)


def answer(stop: bool, reasons: Iterable[Notice], **fields: Any) -> Decision:
    distinct = list(dict.fromkeys(reasons))
    codes = [reason.code for reason in distinct]
    return Decision(stop, [reason.message for reason in distinct], codes=codes, **fields)


def cannot_tell(reasons: Iterable[Notice], **fields: Any) -> Decision:
    return answer(False, reasons, can_tell=False, **fields)


def in_doubt(decision: Decision, doubts: list[Notice]) -> Decision:
    """The same measurements, but no answer."""
    said = cannot_tell(doubts + ([] if decision.stop else reasons_of(decision)))
    return replace(
        said,
        target=decision.target,
        precision=decision.precision,
        limiting_z=decision.limiting_z,
        members=decision.members,
    )


def hours_for(remaining_ns: float | None, ns_per_day: float | None) -> float | None:
    return 24 * remaining_ns / ns_per_day if remaining_ns and ns_per_day else None


def _failing_checks(convergence: Convergence) -> list[Notice]:
    failing = [] if convergence.converged else reasons_of(convergence)
    flatness = convergence.flatness
    if convergence.start_ns is not None and flatness is not None and not flatness.passed:
        failing.append(uneven_histogram(flatness))
    return failing


def _doubts_about(targets: Targets) -> list[Notice]:
    given = {"target": targets.diffusivity, "target_permeability": targets.permeability}
    return [
        say.target_too_large(name, value) for name, value in given.items() if value and value > 1
    ]


def about_the_trend(convergence: Convergence) -> list[Notice]:
    """A start that the user gives for a run without a history is taken on their word."""
    if not convergence.converged:
        return []
    if (bound := convergence.barrier_bound) is not None:
        return [] if bound.passed else [say.barrier_not_bounded(bound)]
    is_detected = convergence.start_source == "detected" and convergence.stationarity
    return [say.trend_unknown()] if is_detected else []


def _waits(evidence: Evidence) -> dict[str, float | None]:
    """An objection, like a failing check of a run that has its start, has no timetable."""
    convergence, needs = evidence.convergence, evidence.precision.needs
    if needs is None or evidence.production_ns <= 0 or evidence.objections:
        return {}
    lacks_a_trend = about_the_trend(convergence) and convergence.barrier_bound is None
    if convergence.converged and (_failing_checks(convergence) or lacks_a_trend):
        return {}
    if not (to_go := forecast(convergence, needs, evidence.time_ns, evidence.production_ns)):
        return {}
    if not to_go.high_ns and evidence.precision.limiting_z:
        return {}  # one interval lags far behind its neighbours, from which the need is judged
    hours = hours_for(to_go.median_ns, evidence.ns_per_day)
    return dict(zip(WAITS, (to_go.median_ns, to_go.low_ns, to_go.high_ns, hours), strict=True))
