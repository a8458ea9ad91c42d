"""Weighs what several files say about one setting of one job."""

import math
from dataclasses import dataclass, field, replace

from rta_online.colvars.stages import VARIES, Value, in_fs
from rta_online.results import Fact
from rta_online.store.records import Claim, ClaimKind, Context, Period

SETTINGS = ("timestep_fs", "temperature_k", "units")
UNLOGGED = "[not in the log]"
# The kinds that give units, the truest first. A state file gives them away only by a quirk.
_UNITS_FROM = ("log", "input", "state", "config", "related")
# A log lags its trajectory by a buffer; a state file can be ahead of it by a stride.
_LOG_LAG, _STATE_LEAD = 0.1, 0.01


@dataclass(frozen=True)
class Finding:
    """A setting through one job. `said` is each file's value for the job's last steps.

    `overruled` are inputs that a truer file contradicts; `contradicting` files have as good a
    right as `source`. If it is `disputed`, that leaves no value at all.
    """

    setting: str
    source: str
    periods: list[Period]
    said: dict[str, Value]
    overruled: list[str] = field(default_factory=list)
    contradicting: list[str] = field(default_factory=list)
    disputed: bool = False

    @property
    def value(self) -> float | str | None:
        value = self.periods[-1].value
        known = isinstance(value, str if self.setting == "units" else float)
        return value if known and not self.disputed else None


def agree(one: Value, other: Value) -> bool:
    """Logs print six digits."""
    if one != other and isinstance(one, float | int) and isinstance(other, float | int):
        return math.isclose(one, other, rel_tol=1e-5)
    return one == other


def findings(
    claims: list[Claim], first_step: int, last_step: float, units: str | None = None
) -> dict[str, Finding]:
    """Each setting that some file speaks of, for a trajectory over these steps.

    `units` are those of its run, for a job whose files name none.
    """
    found = {}
    if about := [claim for claim in claims if claim.setting == "units"] or _real_units(claims):
        found["units"] = _units(about)
        units = str(found["units"].value)
    for setting in ("timestep_fs", "temperature_k"):
        about = [
            replace(claim, periods=[Period(p.step, in_fs(p.value, units)) for p in claim.periods])
            for claim in claims
            if claim.setting == setting
        ]
        if about:
            found[setting] = _weigh(about, first_step, last_step)
    return found


def every_claim(context: Context, found: Context | None = None) -> list[Claim]:
    """A 0.1.0 database holds only facts. Their files are of the kinds that `found` knows."""
    kinds: dict[str, ClaimKind] = {c.source: c.kind for c in found.claims} if found else {}
    return context.claims or [
        Claim(key, fact.source, kinds.get(fact.source, "input"), [Period(0, fact.value)])
        for key, fact in context.facts.items()
        if key in SETTINGS
    ]


def with_facts_up_to(last_step: float, context: Context) -> Context:
    """The facts of one job by itself. They serve only to tell which jobs can be one run."""
    if not context.claims:
        return context
    others = {key: fact for key, fact in context.facts.items() if key not in SETTINGS}
    found = findings(context.claims, context.first_step, last_step)
    # An input that goes on for a log may have been edited, so it must not part two jobs.
    logs = {c.source for c in context.claims if (c.kind, c.setting) == ("log", "temperature_k")}
    if logs and found["temperature_k"].source not in logs:
        del found["temperature_k"]
    facts = {key: Fact(f.value, f.source) for key, f in found.items() if f.value is not None}
    return replace(context, facts=facts | others)


def _real_units(claims: list[Claim]) -> list[Claim]:
    """A state file's timestep is in fs. If LAMMPS was given the same number, its units are real."""
    timesteps = [claim for claim in claims if claim.setting == "timestep_fs"]
    given = [claim.periods[-1].value for claim in timesteps]
    open_ = [in_fs(value, "real") for value in given if isinstance(value, str)]
    return [
        Claim("units", claim.source, "state", [Period(0, "real")])
        for claim in timesteps
        if claim.kind == "state" and claim.periods[0].value in open_
    ]


def _units(claims: list[Claim]) -> Finding:
    best = min(claims, key=lambda claim: _UNITS_FROM.index(claim.kind))
    said = {claim.source: claim.periods[0].value for claim in claims}
    differing = [claim for claim in claims if claim.periods[0].value != best.periods[0].value]
    contradicting = [claim.source for claim in differing if claim.kind == best.kind]
    overruled = [claim.source for claim in differing if claim.kind == "input" != best.kind]
    return Finding(
        "units", best.source, best.periods, said, overruled, contradicting, bool(contradicting)
    )


def _weigh(claims: list[Claim], first_step: int, last_step: float) -> Finding:
    """The log is truer than an input, which may have been edited. The state file checks both."""
    logs, inputs, states = (
        [claim for claim in claims if claim.kind == kind] for kind in ("log", "input", "state")
    )
    said = {claim.source: claim.up_to(last_step)[-1].value for claim in claims}
    # A job that ended before the trajectory did is another one.
    logs = [log for log in logs if not (log.has_ended and _lags(log, last_step))] or logs
    logs.sort(key=lambda log: _lags(log, last_step))
    best, *peers = logs or inputs or states
    source, periods = best.source, best.up_to(last_step)
    if best.kind == "log":
        source, periods = _past_the_log(best, inputs, last_step)
    value = periods[-1].value
    contradicting = [
        peer.source for peer in peers if peer.kind != "state" and _differ(best, peer, last_step)
    ]
    overruled = [
        claim.source for claim in (inputs if logs else []) if _contradict(said[claim.source], value)
    ]
    finding = Finding(
        best.setting, source, periods, said, overruled, contradicting, bool(contradicting)
    )
    if best.kind == "state" or not states:
        return finding
    return _checked(finding, best, states[0], first_step, last_step)


def _differ(one: Claim, other: Claim, last_step: float) -> bool:
    """At the last step of which both speak."""
    step = min(
        last_step, *(math.inf if c.until_step is None else c.until_step for c in (one, other))
    )
    return not agree(one.up_to(step)[-1].value, other.up_to(step)[-1].value)


def _contradict(one: Value, other: Value) -> bool:
    return isinstance(one, float) and isinstance(other, float) and not agree(one, other)


def _lags(log: Claim, last_step: float) -> bool:
    return log.until_step is not None and math.inf > last_step > log.until_step


def _past_the_log(log: Claim, inputs: list[Claim], last_step: float) -> tuple[str, list[Period]]:
    """Where a log ends before its trajectory, an input that matches it so far goes on for it."""
    periods, end = log.up_to(last_step), log.until_step
    if end is None or not _lags(log, last_step):
        return log.source, periods
    slightly = last_step - end <= _LOG_LAG * (end - (periods[0].step or 0))
    alike = all(other.periods == inputs[0].periods for other in inputs)
    if inputs and alike and _begins_as(planned := inputs[0].up_to(last_step), periods):
        rest = planned[len(periods) :]
        if not rest:
            return log.source, periods
        if not slightly or rest[0].step is not None:
            return inputs[0].source, periods + rest
    return log.source, periods if slightly else [*periods, Period(end, UNLOGGED)]


def _begins_as(planned: list[Period], logged: list[Period]) -> bool:
    """A variable that could not be followed stands for one number, whichever the log shows."""
    return len(planned) >= len(logged) and all(
        agree(plan.value, fact.value) or (isinstance(plan.value, str) and plan.value != VARIES)
        for plan, fact in zip(planned, logged, strict=False)
    )


def _checked(
    finding: Finding, best: Claim, state: Claim, first_step: int, last_step: float
) -> Finding:
    """A state file holds the timestep that was in force at one step, so it settles that step."""
    (written,) = state.periods
    step, said = written.step or 0, finding.said
    then = Claim(best.setting, "", best.kind, finding.periods).up_to(step)
    # One from before the first row, or from beyond the last, may be another job's.
    own = first_step < step <= last_step + _STATE_LEAD * (last_step - first_step)
    if finding.value is None and len(then) == len(finding.periods):
        if finding.disputed or len(then) == 1:
            return Finding(best.setting, state.source, [Period(first_step, written.value)], said)
        periods = [*then[:-1], Period(then[-1].step, written.value)]
        return Finding(best.setting, state.source, periods, said)
    if not _contradict(then[-1].value, written.value) or (best.kind == "log" and not own):
        source = state.source if agree(finding.value, written.value) else finding.source
        return Finding(best.setting, source, finding.periods, said, finding.overruled)
    if not own:
        return Finding(
            best.setting, finding.source, finding.periods, said, contradicting=[state.source]
        )
    by_the_state = Finding(best.setting, state.source, [Period(first_step, written.value)], said)
    if best.kind == "input":
        return replace(by_the_state, overruled=[best.source])
    return replace(by_the_state, contradicting=[best.source])
