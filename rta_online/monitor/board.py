"""What is published about runs and groups. Each is replaced whole, never changed."""

from dataclasses import dataclass, field

from rta_online.convergence.reasons import reasons_of, with_reasons
from rta_online.convergence.run_data import UNJUDGED
from rta_online.decisions.decision import Evidence, cannot_tell
from rta_online.decisions.findings import Grounds
from rta_online.errors import UnavailableError
from rta_online.options import ResolvedOptions
from rta_online.results import Convergence, Decision, Group, Notice, Profile, Run
from rta_online.store.records import DecisionRecord
from rta_online.transport.pooled import PooledRuns


@dataclass(frozen=True, eq=False)
class Evaluation:
    """Without `pooled` data there are no numbers, and the decision's reasons say why."""

    convergence: Convergence
    decision: Decision
    profile: Profile
    pooled: PooledRuns | None

    @property
    def grounds(self) -> Grounds:
        """What the publishing of its numbers rests on."""
        return Grounds(None, self.convergence, reasons_of(self.decision))

    @property
    def tables(self) -> list[str]:
        """The paths of the user's own F and D."""
        return self.pooled.options.tables if self.pooled else []

    def require_pooled(self) -> PooledRuns:
        if self.pooled is None:
            raise UnavailableError(" ".join(self.decision.reasons))
        return self.pooled


@dataclass(frozen=True, eq=False)
class RunEvaluation(Evaluation):
    """`stalls_at` is the wall-clock time from which silence means that the run has stalled."""

    run: Run
    stalls_at: float
    evidence: Evidence

    @property
    def grounds(self) -> Grounds:
        if self.pooled is None:
            return super().grounds
        # Grids without a trajectory have no evidence on stopping, but may have doubtful settings.
        doubts = self.evidence.doubts or self.pooled.members[0].settings.doubts
        replaced = [self.run.id] if self.run.standing == "replaced" else []
        return Grounds(self.pooled, self.convergence, doubts, self.evidence.objections, replaced)


@dataclass(frozen=True, eq=False)
class GroupEvaluation(Evaluation):
    """`of_members` holds the group's decision on each member, as if it were still in its folder."""

    group: Group
    of_members: dict[str, Decision]
    of_the_pool: Grounds | None = None

    @property
    def grounds(self) -> Grounds:
        return self.of_the_pool or super().grounds


@dataclass(frozen=True, eq=False)
class Board:
    """Everything known at one moment. Each decision is final, and is only to be shown.

    `decisions` says where each run's and group's applies, and has one for each awaited trajectory.
    `failure` says why files cannot be read or stored just now. The `postponed` runs have grown a
    little since their numbers and decisions were worked out.
    """

    runs: dict[str, RunEvaluation] = field(default_factory=dict)
    groups: dict[str, GroupEvaluation] = field(default_factory=dict)
    aliases: dict[str, str] = field(default_factory=dict)
    decisions: dict[str, DecisionRecord] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)
    failure: Notice | None = None
    postponed: set[str] = field(default_factory=set)

    @property
    def systems(self) -> list[RunEvaluation | GroupEvaluation]:
        """What a comparison has rows for: each group, and each run that is in none."""
        pooled = {run_id for one in self.groups.values() for run_id in one.group.runs}
        return [*self.groups.values(), *(one for i, one in self.runs.items() if i not in pooled)]

    @property
    def evaluations(self) -> list[RunEvaluation | GroupEvaluation]:
        return [*self.runs.values(), *self.groups.values()]


def no_numbers(causes: list[Notice], options: ResolvedOptions) -> Evaluation:
    decision = cannot_tell(causes)
    convergence = with_reasons(UNJUDGED, reasons_of(decision))
    return Evaluation(
        convergence, decision, Profile(options.width, options.spacing, None, True, []), None
    )
