"""A run's timestep, temperature and units, from its jobs' findings and the user's options."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal

from rta_online.colvars.stages import VARIES, Value
from rta_online.messages import settings as say
from rta_online.messages.setup_files import Why
from rta_online.options import Options
from rta_online.results import Fact, Notice
from rta_online.settings.claims import SETTINGS, UNLOGGED, Finding, agree

PLAUSIBLE_K = (200.0, 450.0)
# Heating at the starts of jobs is brief if it takes no more than this share of the run.
BRIEF_SHARE = 0.02
_UNSTEADY = (VARIES, UNLOGGED)
Status = Literal["used", "agrees", "rejected", "doubted"]


@dataclass(frozen=True)
class Candidate:
    """A value that a file or an option gave for a setting, and what became of it."""

    setting: str
    value: float | str | None
    source: str
    status: Status
    reason: str


@dataclass(frozen=True)
class JobFindings:
    """What the files say of the steps that one job gave to its run."""

    first_step: int
    last_step: int
    found: dict[str, Finding]


@dataclass
class Settled:
    """`step` is the one from which the settings held, and 0 if they always did."""

    facts: dict[str, Fact] = field(default_factory=dict)
    step: int = 0
    notices: list[Notice] = field(default_factory=list)
    doubts: list[Notice] = field(default_factory=list)
    candidates: list[Candidate] = field(default_factory=list)


def settle(run_id: str, jobs: list[JobFindings], options: Options) -> Settled:
    """The last job whose files speak of a setting gives its value, unless an option does."""
    settled = Settled()
    for setting in SETTINGS:
        speaking = [job for job in jobs if setting in job.found]
        last = speaking[-1].found if speaking else {}
        finding, given = last.get(setting), getattr(options, say.OPTION_OF[setting])
        doubts = list(_doubts(run_id, finding, last)) if finding and given is None else []
        settled.doubts += doubts
        if given is not None:
            settled.facts[setting] = Fact(given, "option")
            if finding and finding.value is not None and not agree(given, finding.value):
                differs = say.option_differs(run_id, setting, given, finding.source, finding.value)
                settled.notices.append(differs)
        elif finding and finding.value is not None and not _is_implausible(finding):
            settled.facts[setting] = Fact(finding.value, finding.source)
            if finding.overruled:
                settled.notices.append(
                    say.input_differs(setting, _said(finding, finding.overruled))
                )
        elif setting != "units" and not (finding and _is_implausible(finding)):
            missing = say.no_timestep if setting == "timestep_fs" else say.no_temperature
            notice = missing(run_id, _cause(finding) if finding else "")
            # A value that is merely unknown was at least the same throughout.
            unsteady = finding and (finding.disputed or finding.periods[-1].value in _UNSTEADY)
            (settled.doubts if unsteady and setting == "temperature_k" else settled.notices).append(
                notice
            )
        if setting != "units" and speaking:
            _note_changes(settled, setting, speaking, jobs, options)
        settled.candidates += _candidates(setting, speaking, settled.facts.get(setting), doubts)
    return settled


def _is_implausible(finding: Finding) -> bool:
    value, (lowest, highest) = finding.value, PLAUSIBLE_K
    is_kelvin = finding.setting == "temperature_k" and isinstance(value, float)
    return is_kelvin and not lowest <= float(value or 0) <= highest


def _said(finding: Finding, others: list[str]) -> say.Said:
    return [(finding.source, finding.periods[-1].value), *((o, finding.said[o]) for o in others)]


def _cause(finding: Finding) -> str:
    last = finding.periods[-1]
    if finding.disputed:
        return say.disputed(finding.setting, _said(finding, finding.rivals))
    if last.value == UNLOGGED:
        return say.not_logged(finding.setting, finding.source, last.step)
    return say.not_followed(
        finding.setting, finding.source, (last.value and str(last.value)) or None
    )


def _doubts(run_id: str, finding: Finding, job: dict[str, Finding]) -> Iterator[Notice]:
    value = finding.value
    if finding.rivals and (value is not None or finding.setting == "units"):
        yield say.setting_in_doubt(run_id, finding.setting, _said(finding, finding.rivals))
    if finding.setting == "temperature_k" and isinstance(value, float):
        witnesses = [other.source for other in job.values() if finding.source in other.overruled]
        if _is_implausible(finding):
            yield say.temperature_implausible(run_id, value, finding.source)
        elif witnesses:
            yield say.from_edited_input(run_id, value, finding.source, witnesses[0])


@dataclass(frozen=True)
class _Deviation:
    """Steps under another value than the last. `end` is None if it cannot be followed."""

    end: int | None
    steps: int
    value: Value
    source: str
    opens_job: bool


def _deviations(setting: str, jobs: list[JobFindings], fact: Fact | None) -> Iterator[_Deviation]:
    # Steps that a log does not reach show no change.
    logged = [[p for p in job.found[setting].periods if p.value != UNLOGGED] for job in jobs]
    final = logged[-1][-1].value
    number = final if isinstance(final, float) else fact.value if fact else None
    for job, periods in zip(jobs, logged, strict=True):
        finding, opening = job.found[setting], True
        ends = [*(period.step for period in periods[1:]), job.last_step]
        for index, (period, end) in enumerate(zip(periods, ends, strict=True)):
            # A job whose last value is merely unknown is taken like one without any files.
            comparable = isinstance(period.value, float) and number is not None
            unknown = not comparable and period.value != VARIES and index == len(ends) - 1
            if unknown or period.value == final or (comparable and agree(period.value, number)):
                opening = False
            else:
                steps = (end or 0) - max(period.step or 0, job.first_step)
                yield _Deviation(end, steps, period.value, finding.source, opening)


def _note_changes(
    settled: Settled,
    setting: str,
    speaking: list[JobFindings],
    jobs: list[JobFindings],
    options: Options,
) -> None:
    deviations = list(_deviations(setting, speaking, settled.facts.get(setting)))
    if undated := [deviation for deviation in deviations if deviation.end is None]:
        notice = say.changed_at_unknown_step(setting, undated[-1].source)
        settled.doubts += [notice] if options.start is None else []
    dated = [deviation for deviation in deviations if deviation.end is not None]
    first_step, last_step = min(j.first_step for j in jobs), max(j.last_step for j in jobs)
    brief = BRIEF_SHARE * (last_step - first_step)
    if sum(deviation.steps for deviation in dated if deviation.opens_job) <= brief:
        dated = [d for d in dated if not d.opens_job or (d.end or 0) <= first_step + brief]
    if dated:
        last = max(dated, key=lambda deviation: deviation.end or 0)
        settled.step = max(settled.step, end := last.end or 0)
        if end > first_step + brief:
            settled.notices.append(say.settings_changed(setting, last.value, end, last.source))


def _candidates(
    setting: str, jobs: list[JobFindings], fact: Fact | None, doubts: list[Notice]
) -> Iterator[Candidate]:
    if fact is not None and fact.source == "option":
        yield Candidate(setting, fact.value, fact.source, "used", str(Why.GIVEN))
    said = {source: v for job in jobs for source, v in job.found[setting].said.items()}
    for source, value in said.items():
        last = jobs[-1].found[setting]
        known = isinstance(value, float) or setting == "units"
        status: Status = "rejected"
        if not known or (source == last.source and last.periods[-1].value == UNLOGGED):
            why = Why.UNFOLLOWED
        elif (
            (doubts or last.disputed)
            and source in (last.source, *last.rivals)
            and not (fact and fact.source == "option")
        ):
            status, why = "doubted", Why.IMPLAUSIBLE if _is_implausible(last) else Why.CONTRADICTED
        elif fact is not None and source == fact.source:
            status, why = "used", Why.USED
        elif fact is not None and agree(value, fact.value):
            status, why = "agrees", Why.AGREES
        else:
            why = Why.OVERRULED if source in last.said else Why.OTHER_JOB
        yield Candidate(setting, value if known else None, source, status, str(why))
