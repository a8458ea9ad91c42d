"""What one run's earlier decisions add to the present one: stop stays unless the evidence turns."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from rta_online.arrays import Floats
from rta_online.decisions.decision import Evidence, about_the_trend, decide
from rta_online.decisions.precision import met_by_a_first_part
from rta_online.options import ResolvedOptions, Targets
from rta_online.residence.pool import Pool
from rta_online.results import Decision

_QUESTIONS_KEPT = 8
# Earlier than this, a CI that met its target would not be too wide now by chance alone.
_EARLIER_SHARES = tuple(1 - part / 64 for part in range(1, 17))


def question_of(group: str, own: ResolvedOptions, pooled: ResolvedOptions, targets: Targets) -> str:
    """Names what a decision answers, so that a stop is remembered for these options alone.

    Databases hold these names. So the text is spelled out, and must never change.
    """
    aims = (
        f"Targets(diffusivity={targets.diffusivity!r}, permeability={targets.permeability!r}, "
        f"estimator={targets.estimator!r}, "
        f"permeability_estimator={targets.permeability_estimator!r})"
    )
    asked = (
        f"({group!r}, {aims}, {pooled.width!r}, {pooled.spacing!r}, {own.range!r}, {own.start!r})"
    )
    return hashlib.sha256(asked.encode()).hexdigest()[:12]


@dataclass
class EarlierStops:
    """`stops` holds the step at which stop was given, per question: a set of options and a group.

    A run that was not watched has no such record, so its data are looked at as they stood earlier.
    `_searched_ns` keeps that from being done twice.
    """

    stops: dict[str, int] = field(default_factory=dict)
    _searched_ns: dict[str, float] = field(default_factory=dict)

    def stopped(self, question: str, last_step: int) -> bool:
        """A rewind to before that step takes the stop with it."""
        return self.stops.get(question, last_step + 1) <= last_step

    def decide(
        self,
        question: str,
        last_step: int,
        evidence: Evidence,
        pools: Sequence[Pool],
        centres: Floats | None = None,
    ) -> Decision:
        """`pools` are the data behind the evidence's precision, which judges these `centres`."""
        met = stopped = self.stopped(question, last_step)
        only_d = all(miss.code == "target_missed" for miss in evidence.precision.misses)
        if not met and evidence.is_a_near_miss and only_d:
            seen_ns = self._searched_ns.get(question, 0.0)
            seen_ns = seen_ns if seen_ns <= evidence.production_ns else 0.0
            shares = (
                s
                for s in _EARLIER_SHARES
                if s * evidence.production_ns > seen_ns and _was_bounded(evidence, s)
            )
            if not (met := met_by_a_first_part(pools, evidence.targets, shares, centres)):
                self._searched_ns[question] = evidence.production_ns
        decision = decide(replace(evidence, met_before=met))
        if decision.stop and not stopped:
            self.stops = dict([*self.stops.items(), (question, last_step)][-_QUESTIONS_KEPT:])
        elif stopped and decision.can_tell and not decision.stop:
            self.stops = {key: step for key, step in self.stops.items() if key != question}
        return decision


def _was_bounded(evidence: Evidence, share: float) -> bool:
    """Whether the PMF allowed a stop when that share of production had come in."""
    verdict = evidence.convergence
    then_ns = evidence.time_ns - (1 - share) * evidence.production_ns
    earlier = [one for one in verdict.history if one.time_ns <= then_ns]
    if earlier and (bound := earlier[-1].barrier_bound):
        had_a_start = earlier[-1].start_ns is not None or verdict.start_source == "user"
        return had_a_start and bound.passed
    return not about_the_trend(verdict)
