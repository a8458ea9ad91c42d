"""D, F and P of a run or a group as users get them: each with whether it may be published."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property

from rta_online.convergence.group import group_convergence
from rta_online.convergence.together import judged_again
from rta_online.decisions.findings import Grounds
from rta_online.decisions.publishing import Number, assessed, vouched_for
from rta_online.errors import InputError, UnavailableError
from rta_online.monitor.board import Evaluation, GroupEvaluation
from rta_online.options import Options
from rta_online.results import Curve, Permeability, Pmf, Profile
from rta_online.transport.agreement import agreement_of
from rta_online.transport.pooled import PooledRuns


@dataclass(frozen=True)
class Numbers:
    """`query` holds options in place of its own. `vouched` fills as numbers are asked for."""

    evaluation: Evaluation
    query: Options = field(default_factory=Options)
    symmetrise: bool = False
    vouched: list[str] = field(default_factory=list)

    @cached_property
    def runs(self) -> PooledRuns:
        return self.evaluation.require_pooled().varied(self.query)

    @property
    def is_a_preview(self) -> bool:
        own = self.evaluation.require_pooled().options
        return self.query.start not in (None, own.start) or self.query.width not in (
            None,
            own.width,
        )

    def diffusivity(self) -> Profile:
        profile = self.runs.profile(symmetrise=True) if self.symmetrise else self._unfolded
        return replace(
            self._assessed(profile), others=self._supplied(PooledRuns.supplied_diffusivity)
        )

    def pmf(self, history: bool = True) -> Pmf:
        pmf = self._assessed(self.runs.pmf(history))
        return replace(pmf, others=self._supplied(PooledRuns.supplied_pmf))

    def permeability(self) -> Permeability:
        if self.evaluation.pooled is None:
            decision = self.evaluation.decision
            return self._assessed(Permeability(reasons=decision.reasons, codes=decision.codes))
        profile = None
        with suppress(UnavailableError):
            profile = self._unfolded
        return self._assessed(self.runs.permeability(symmetrise=self.symmetrise), profile)

    @cached_property
    def _unfolded(self) -> Profile:
        query = self.query
        is_its_own = (query.start, query.width, query.spacing) == (None, None, None)
        return self.evaluation.profile if is_its_own else self.runs.profile()

    @cached_property
    def _grounds(self) -> Grounds:
        """For another start or width, the checks are made again as `analyze` would make them."""
        grounds = self.evaluation.grounds
        if grounds.runs is None:
            return grounds
        grounds = replace(grounds, runs=self.runs)
        if not self.is_a_preview:
            return grounds
        changed = Options(start=self.query.start, width=self.query.width)
        again = judged_again(self.runs.members, changed)
        members = [one.data for one in again]
        objections = [objection for one in again for objection in one.objections]
        verdict = members[0].convergence
        if isinstance(self.evaluation, GroupEvaluation):
            agreement = agreement_of(members, self.runs.options)
            verdict = group_convergence(members, agreement.symmetry, agreement.objections)
        # Another width may suggest another start, but the numbers keep the run's own.
        if changed.start is None and verdict.start_ns != grounds.convergence.start_ns:
            return grounds
        return replace(grounds, convergence=verdict, objections=objections)

    def _supplied(self, curve_of: Callable[[PooledRuns], Curve | None]) -> list[Curve]:
        with suppress(InputError, UnavailableError):  # the reasons of P name the cause
            if curve := curve_of(self.runs):
                return [curve]
        return []

    def _assessed(self, number: Number, diffusivity: Profile | None = None) -> Number:
        grounds = replace(self._grounds, diffusivity=diffusivity)
        if (result := assessed(number, grounds)).publishable:
            self.vouched.extend(vouched_for(number, grounds))
        return result
