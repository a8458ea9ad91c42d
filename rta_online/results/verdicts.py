"""Whether a run has converged, and whether it can stop."""

from dataclasses import asdict, dataclass, field
from typing import Literal

from rta_online.arrays import Pair
from rta_online.display import html, words


@dataclass(frozen=True)
class Check:
    """One test of convergence. Coverage passes at or above its threshold, the others at or below.

    Attributes:
        value, threshold: A share of even sampling for coverage; for the others, a free energy
            in kT.
        passed: Whether the value meets the threshold.
        worst_region: The stretch of z where it is worst, in Å.
    """

    value: float
    threshold: float
    passed: bool
    worst_region: Pair


@dataclass(frozen=True)
class Checkpoint:
    """The verdict as it stood at one time on the run's clock."""

    time_ns: float
    start_ns: float | None
    coverage: Check | None
    stationarity: Check | None
    symmetry: Check | None
    noise: Check | None
    barrier_trend: Check | None = None
    barrier_bound: Check | None = None


@dataclass(frozen=True)
class Convergence:
    """Whether the PMF has settled. A check that could not be made is None.

    Attributes:
        converged: Whether there is a production start, and no check of the PMF fails.
        start_ns: The production start on the run's clock, in ns.
        start_source: "detected", or "user" if it was given as an option.
        stationary, symmetric: Whether those two checks pass.
        reasons, codes: What stands in the way, and a stable code for each reason.
        coverage: Whether every part of the range has been sampled.
        stationarity: Whether the new samples give the PMF that the bias had at the start.
        symmetry: Whether the PMF equals its mirror image.
        noise: Whether there are enough samples to judge stationarity.
        barrier_trend: Whether the barrier, which sets P, has stopped moving.
        barrier_bound: The most that the barrier may have moved, with 99% confidence. It is a
            condition of stop, and not of convergence.
        flatness: Whether the histogram of z over the production is flat.
        expected_ns: The time by which the noise should be low enough, in ns.
        history: The checks at each earlier checkpoint.
        history_source: Where the earlier PMFs come from: "files", which includes those that the
            daemon saw, "trajectory" if any was rebuilt from it, or "none".
    """

    converged: bool
    start_ns: float | None
    stationary: bool | None
    symmetric: bool | None
    reasons: list[str]
    start_source: Literal["detected", "user"] | None = None
    coverage: Check | None = None
    stationarity: Check | None = None
    symmetry: Check | None = None
    noise: Check | None = None
    flatness: Check | None = None
    expected_ns: float | None = None
    history: list[Checkpoint] = field(default_factory=list)
    barrier_trend: Check | None = None
    codes: list[str] = field(default_factory=list)
    history_source: Literal["files", "trajectory", "none"] = "none"
    barrier_bound: Check | None = None

    def _repr_html_(self) -> str:
        return html.convergence(asdict(self))


@dataclass(frozen=True)
class MemberDecision:
    """Whether a group can spare one of its runs.

    Attributes:
        id: The run's id.
        stop, reasons, codes: As in `Decision`.
        remaining_ns, remaining_ns_low, remaining_ns_high: Its forecast in ns, with an 80% range.
        share_of_P_variance: Its share of the variance of ln P, or None while P has no CI.
    """

    id: str
    stop: bool
    reasons: list[str]
    remaining_ns: float | None
    codes: list[str] = field(default_factory=list)
    remaining_ns_low: float | None = None
    remaining_ns_high: float | None = None
    share_of_P_variance: float | None = None


@dataclass(frozen=True)
class Decision:
    """Whether to stop.

    Attributes:
        stop: Whether the simulation has done its work.
        can_tell: False while something is in doubt, such as a setting or an unread file.
        reasons, codes: Why, and a stable code for each reason.
        remaining_ns, remaining_hours: The forecast, in simulated ns and in hours of running. It is
            None where more data would not mend what fails.
        remaining_ns_low, remaining_ns_high: An 80% range for `remaining_ns`, in ns.
        target, precision: The CI half-width that is asked for and the widest that there is, each
            as a fraction of D.
        limiting_z: The centres of the intervals that miss the target, worst first, in Å.
        members: For a group, the decision on each of its runs.
    """

    stop: bool
    reasons: list[str]
    remaining_ns: float | None = None
    remaining_hours: float | None = None
    can_tell: bool = True
    target: float | None = None
    precision: float | None = None
    limiting_z: list[float] = field(default_factory=list)
    members: list[MemberDecision] = field(default_factory=list)
    codes: list[str] = field(default_factory=list)
    remaining_ns_low: float | None = None
    remaining_ns_high: float | None = None

    def _repr_html_(self) -> str:
        return html.table(words.headline(vars(self)), notes=self.reasons)
