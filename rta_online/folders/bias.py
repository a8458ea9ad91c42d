"""What the files around a trajectory say about it. These are stored: new fields need defaults."""

from dataclasses import dataclass, field, replace
from functools import cached_property

from rta_online.colvars.grids import Grid
from rta_online.results import Fact, Notice
from rta_online.settings.claims import SETTINGS, Claim, Finding, Kind, Period, facts_of, findings


@dataclass(frozen=True)
class Bias:
    """The ABF bias on one column, in the engine's units. `stem` is the path of its grid files.

    `walls` are the innermost. `passed_over` gives, for each other set of grids, the reason why.
    `spring` is eABF's fluctuation, time constant (fs) and damping (1/ps).
    """

    colvar: str
    name: str | None = None
    stem: str | None = None
    grid: Grid | None = None
    extended: bool = False
    history_steps: int | None = None
    output_steps: int | None = None
    counts_are_own: bool = False
    walls: tuple[float | None, float | None] = (None, None)
    refusal: str | None = None
    frozen: bool = False
    shared: bool = False
    notices: list[Notice] = field(default_factory=list)
    doubts: list[Notice] = field(default_factory=list)
    passed_over: dict[str, str] = field(default_factory=dict)
    spring: tuple[float, float, float] | None = None


@dataclass(frozen=True)
class Context:
    """What the files around a trajectory say about it. `biases` is keyed by column.

    `borrowed` means that the trajectory was a backup already, so those files are a later job's.
    `facts` are what the `claims` come to at the trajectory's last step. The biases are `echoed`
    if they are from a log.
    """

    facts: dict[str, Fact] = field(default_factory=dict)
    biases: dict[str, Bias] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)
    borrowed: bool = False
    claims: list[Claim] = field(default_factory=list)
    first_step: int = 0
    echoed: bool = False
    has_own_log: bool = False

    def findings(self, last_step: float, units: str | None) -> dict[str, Finding]:
        """A run asks this of each of its jobs whenever one of them grows, so the last is kept."""
        if (key := (last_step, units)) not in self._last_findings:
            self._last_findings.clear()
            self._last_findings[key] = findings(self.every_claim(), self.first_step, *key)
        return dict(self._last_findings[key])

    @cached_property
    def _last_findings(self) -> dict[tuple[float, str | None], dict[str, Finding]]:
        return {}

    def every_claim(self, found: "Context | None" = None) -> list[Claim]:
        """A 0.1.0 database holds only facts. Their files are of the kinds that `found` knows."""
        kinds: dict[str, Kind] = {c.source: c.kind for c in found.claims} if found else {}
        return self.claims or [
            Claim(key, fact.source, kinds.get(fact.source, "input"), [Period(0, fact.value)])
            for key, fact in self.facts.items()
            if key in SETTINGS
        ]

    def up_to(self, last_step: float) -> "Context":
        """With the facts for a trajectory that has reached this step."""
        if not self.claims:
            return self
        others = {key: fact for key, fact in self.facts.items() if key not in SETTINGS}
        found = findings(self.claims, self.first_step, last_step)
        # An input that goes on for a log may have been edited, so it must not part two jobs.
        logs = {c.source for c in self.claims if (c.kind, c.setting) == ("log", "temperature_k")}
        if logs and found["temperature_k"].source not in logs:
            del found["temperature_k"]
        return replace(self, facts=facts_of(found) | others)
