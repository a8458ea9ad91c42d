"""Whether one run can stop, and if not, how much longer it must go on."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

from rta_online.convergence.reasons import reasons_of
from rta_online.decisions.precision import Precision
from rta_online.messages import stopping as say
from rta_online.messages.convergence import uneven_histogram
from rta_online.options import Targets
from rta_online.results import Convergence, Decision, Notice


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
    def is_a_near_miss(self) -> bool:
        """Whether a CI is only so far over its target that an earlier stop would stand."""
        close = 1 < self.precision.excess <= most_excess_to_keep(self.targets.diffusivity)
        return close and self.convergence.converged and not self.objections


def decide(evidence: Evidence) -> Decision:
    convergence, precision, targets = evidence.convergence, evidence.precision, evidence.targets
    kept = evidence.met_before and evidence.is_a_near_miss
    failing = _failing_checks(convergence) + evidence.objections
    against = failing + ([] if kept else precision.misses)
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
        remaining_ns = _forecast_ns(evidence)
        hours = hours_for(remaining_ns, evidence.ns_per_day)
        return answer(False, against, remaining_ns=remaining_ns, remaining_hours=hours, **shown)
    start = convergence.start_ns or 0.0, convergence.start_source == "user"
    reasons = [
        say.targets_met_earlier(*start, precision.excess)
        if kept
        else say.targets_met(*start, targets.diffusivity, targets.estimator)
    ]
    if convergence.stationary is None:
        reasons.append(say.start_by_histogram())
    return answer(True, reasons, remaining_ns=0.0, remaining_hours=0.0, **shown)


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


def _forecast_ns(evidence: Evidence) -> float | None:
    convergence, precision = evidence.convergence, evidence.precision
    production_ns = evidence.production_ns
    # An objection, like a failing check of a run that meets its targets, has no timetable.
    if precision.data_factor is None or production_ns <= 0 or evidence.objections:
        return None
    needed_ns = production_ns * precision.data_factor
    if convergence.start_ns is not None:
        return max(needed_ns - production_ns, 0.02 * production_ns) if precision.misses else None
    if convergence.expected_ns is None:
        return None
    end_ns = max(convergence.expected_ns, convergence.expected_ns / 2 + needed_ns)
    return max(end_ns - evidence.time_ns, 0.02 * evidence.time_ns)
