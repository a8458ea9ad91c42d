"""All the numbers of a run or a group, as plain values that need no database."""

from dataclasses import dataclass, field, fields
from typing import Any, Literal

from rta_online.arrays import Pair
from rta_online.display import html, words
from rta_online.output import text
from rta_online.output.export import jsonable
from rta_online.residence.diagnostics import BlockingCurve, LocalMsd, Survival, WidthScan
from rta_online.residence.scale import ScaleProfile
from rta_online.results import Convergence, Decision, Group, Notice, Permeability, Pmf, Profile, Run
from rta_online.transport.propagator import Propagator
from rta_online.transport.unbiased import PropagatorComparison

_ALWAYS = ("convergence", "diffusivity", "decision", "permeability", "pmf", "scale")
RESTRAINED_NAMES = ("PACF", "VACF")
_NOT_IN_JSON = ("members", "preview", "vouched")


@dataclass(frozen=True)
class Member:
    """One run's part in a result.

    Attributes:
        run: The run, with its files and settings.
        convergence: The checks that gave its start.
        start_ns: The start of the data that were used, in ns.
        start_source: "detected", "user", or "latest half" while it has no production start.
        grids: The path of its ABF grid files, without their endings.
        shares_its_verdict: Whether those checks were made on its samples pooled with others'.
    """

    run: Run
    convergence: Convergence
    start_ns: float | None
    start_source: Literal["detected", "user", "latest half"]
    grids: str | None
    shares_its_verdict: bool = False


@dataclass(frozen=True)
class ProfilePair:
    """What one F and one D give together. All pairs of a result have the same bounds.

    Attributes:
        pmf: "ABF" for the run's own F, or the name of the supplied file.
        diffusivity: "RTA" for the paper's D, "RTA, corrected", "PACF", "VACF", or a file's name.
        P, P_low, P_high: The permeability with its 95% CI, in cm/s.
        bounds: The ends of the integral, in Å.
        publishable, withheld: Whether this P may be quoted, and the reasons if not.
        propagator, propagator_comparison: With `propagator=Z0`, and with `unbiased=FILES`.
    """

    pmf: str
    diffusivity: str
    P: float | None
    P_low: float | None
    P_high: float | None
    bounds: Pair | None
    publishable: bool
    withheld: list[Notice]
    propagator: Propagator | None = None
    propagator_comparison: PropagatorComparison | None = None


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Result:
    """The numbers of a run or a group. Without any, the decision's reasons say why.

    Attributes:
        diffusivity: D(z). It has no bins where there is no trajectory.
        pmf: F(z), or None where there are no usable ABF grids.
        permeability: P.
        convergence: Whether the PMF has settled, and when.
        decision: Whether to stop.
        scale: D against the scale on which it is measured, or None where that cannot be had.
        survival, msd, blocking, width_scan: With `diagnostics=Z`, those of the interval at Z.
        propagator, propagator_comparison: With `propagator=Z0`, and with `unbiased=FILES`.
        pairs: With `restrained=FILES` or a table of F or D, the P in cm/s of each F with each D.
        members: The runs behind the numbers. A run is its own only member.
        preview: Whether the numbers are for another width or start than the decision is.
        vouched: The codes for which the user's word stands in for evidence, in what is published.
    """

    convergence: Convergence
    diffusivity: Profile
    decision: Decision
    permeability: Permeability
    pmf: Pmf | None = None
    scale: ScaleProfile | None = None
    survival: Survival | None = None
    msd: LocalMsd | None = None
    blocking: BlockingCurve | None = None
    width_scan: WidthScan | None = None
    propagator: Propagator | None = None
    propagator_comparison: PropagatorComparison | None = None
    pairs: list[ProfilePair] | None = None
    members: list[Member] = field(default_factory=list)
    preview: bool = False
    vouched: list[str] = field(default_factory=list)

    @property
    def summary(self) -> Run | Group:
        """The run or the group without its numbers, as the client lists it."""
        kind = Run if isinstance(self, Run) else Group
        return kind(**{item.name: getattr(self, item.name) for item in fields(kind)})

    @property
    def label(self) -> str:
        """The run's id or the group's name."""
        summary = self.summary
        return summary.id if isinstance(summary, Run) else summary.name

    @property
    def temperatures_k(self) -> list[float | None]:
        """The temperature, in K, at which each member was analysed."""
        given = self.summary.options.get("temperature")
        return [given if isinstance(given, float) else m.run.temperature_k for m in self.members]

    def to_json(self) -> dict[str, Any]:
        """Its entry in `analyze --json`."""
        answer: dict[str, Any] = jsonable(self.summary)
        for name in (item.name for item in fields(Result) if item.name not in _NOT_IN_JSON):
            if (part := getattr(self, name)) is not None or name in _ALWAYS:
                answer[name] = part and jsonable(part)
        if self.pmf is not None:
            del answer["pmf"]["history"]
        return answer

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.label!r}: {words.verdict(vars(self.decision))}>"

    def _repr_html_(self) -> str:
        item = self.to_json()
        verdict, reasons, warnings = text.answer_of(item)
        parts = [html.table(f"{self.label}: {verdict}", notes=reasons)]
        for title, rows, notes in text.number_sections(item, said=self.decision.reasons):
            parts.append(html.table(title, [["", "value", ""], *rows], notes))
        if warnings:
            parts.append(html.table("Warnings", notes=[w["message"] for w in warnings]))
        return "".join(parts)


@dataclass(frozen=True, repr=False, eq=False)
class RunResult(Result, Run):
    """A run with its numbers: it has the fields of both `Run` and `Result`."""


@dataclass(frozen=True, repr=False, eq=False)
class GroupResult(Result, Group):
    """A group with its pooled numbers: it has the fields of both `Group` and `Result`."""
