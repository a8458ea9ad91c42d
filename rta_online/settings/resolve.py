"""Chooses a run's timestep, temperature and units. Nothing else does.

An option wins over every file. Otherwise the last job whose files speak of a setting gives it.
Within one job, claims.py weighs the log against the input and the state file.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial

from rta_online.colvars.stages import VARIES, Value
from rta_online.messages import settings as say
from rta_online.messages.setup_files import Why
from rta_online.options import Options
from rta_online.results import Fact, Notice
from rta_online.results.files import SettingSource
from rta_online.settings.claims import SETTINGS, UNLOGGED, Finding, agree, every_claim, findings
from rta_online.store.records import Context

PLAUSIBLE_K = (200.0, 450.0)
# Heating at the starts of jobs is brief if it takes no more than this share of the run.
BRIEF_SHARE = 0.02
_UNSTEADY = (VARIES, UNLOGGED)


@dataclass(frozen=True)
class JobClaims:
    """The files around one job, and the steps that it gave to its run, or that it `is_copy` of."""

    context: Context
    first_step: int
    last_step: float
    is_copy: bool = False


@dataclass(frozen=True)
class _JobFindings:
    first_step: int
    last_step: float
    found: dict[str, Finding]


@dataclass
class Resolved:
    """The settings held from `settled_step` on. `sources` says what became of each value."""

    facts: dict[str, Fact] = field(default_factory=dict)
    settled_step: int = 0
    notices: list[Notice] = field(default_factory=list)
    doubts: list[Notice] = field(default_factory=list)
    sources: list[SettingSource] = field(default_factory=list)


def resolve_settings(run_id: str, claims: list[JobClaims], options: Options) -> Resolved:
    """`claims` are those of the run's jobs, in order. A single file is a run of one job."""
    copies_first = sorted(claims, key=lambda job: not job.is_copy)
    stated = {key: fact for job in copies_first for key, fact in job.context.facts.items()}
    # LAMMPS gives the timestep in its units, which only another of the jobs may name.
    units = options.units or (str(stated["units"].value) if "units" in stated else None)
    jobs, resolved = _weigh_each(claims, units), Resolved()
    for setting in SETTINGS:
        speaking = [job for job in jobs if setting in job.found]
        last = speaking[-1].found if speaking else {}
        finding, given = last.get(setting), getattr(options, say.OPTION_OF[setting])
        doubts = list(_doubts(run_id, finding, last)) if finding and given is None else []
        resolved.doubts += doubts
        _choose(resolved, run_id, setting, finding, given)
        if setting != "units" and speaking:
            _note_changes(resolved, setting, speaking, jobs, options)
        resolved.sources += _sources(run_id, setting, speaking, resolved.facts.get(setting), doubts)
    resolved.facts |= {key: fact for key, fact in stated.items() if key not in SETTINGS}
    return resolved


def _choose(
    resolved: Resolved, run_id: str, setting: str, finding: Finding | None, given: Value
) -> None:
    """The option; else the files' value, if it is plausible; else nothing, and the reason why."""
    if given is not None:
        resolved.facts[setting] = Fact(given, "option")
        if finding and finding.value is not None and not agree(given, finding.value):
            differs = say.option_differs(run_id, setting, given, finding.source, finding.value)
            resolved.notices.append(differs)
    elif finding and _is_implausible(finding):
        return  # `_doubts` has named it
    elif finding and finding.value is not None:
        resolved.facts[setting] = Fact(finding.value, finding.source)
        if finding.overruled:
            resolved.notices.append(say.input_differs(setting, _said(finding, finding.overruled)))
    elif setting == "timestep_fs":
        resolved.notices.append(say.no_timestep(run_id, _cause(finding) if finding else ""))
    elif setting == "temperature_k":
        notice = say.no_temperature(run_id, _cause(finding) if finding else "")
        # A temperature that is merely unknown was at least the same throughout.
        if finding and (finding.disputed or finding.periods[-1].value in _UNSTEADY):
            resolved.doubts.append(notice)
        else:
            resolved.notices.append(notice)


def _weigh_each(claims: list[JobClaims], units: str | None) -> list[_JobFindings]:
    """A copy's files speak of what those of its original do not."""

    def weighed(job: JobClaims) -> dict[str, Finding]:
        context, asked = job.context, (job.last_step, units)
        weigh = partial(findings, every_claim(context), context.first_step, *asked)
        return dict(context.weighed.get("settings", asked, weigh))

    jobs = [_JobFindings(j.first_step, j.last_step, weighed(j)) for j in claims if not j.is_copy]
    for copy in (job for job in claims if job.is_copy):
        begun = (job for job in jobs if job.first_step <= copy.first_step)
        original = max(begun, default=jobs[0], key=lambda job: job.first_step)
        for setting, finding in weighed(copy).items():
            original.found.setdefault(setting, finding)
    return jobs


def _is_implausible(finding: Finding) -> bool:
    value, (lowest, highest) = finding.value, PLAUSIBLE_K
    is_kelvin = finding.setting == "temperature_k" and isinstance(value, float)
    return is_kelvin and not lowest <= float(value or 0) <= highest


def _said(finding: Finding, others: list[str]) -> say.Said:
    return [(finding.source, finding.periods[-1].value), *((o, finding.said[o]) for o in others)]


def _cause(finding: Finding) -> str:
    last = finding.periods[-1]
    if finding.disputed:
        return say.disputed(finding.setting, _said(finding, finding.contradicting))
    if last.value == UNLOGGED:
        return say.not_logged(finding.setting, finding.source, last.step)
    return say.not_followed(
        finding.setting, finding.source, (last.value and str(last.value)) or None
    )


def _doubts(run_id: str, finding: Finding, job: dict[str, Finding]) -> Iterator[Notice]:
    value = finding.value
    if finding.contradicting and (value is not None or finding.setting == "units"):
        yield say.setting_in_doubt(run_id, finding.setting, _said(finding, finding.contradicting))
    if finding.setting == "temperature_k" and isinstance(value, float):
        witnesses = [other.source for other in job.values() if finding.source in other.overruled]
        if _is_implausible(finding):
            yield say.temperature_implausible(run_id, value, finding.source)
        elif witnesses:
            yield say.from_edited_input(run_id, value, finding.source, witnesses[0])


@dataclass(frozen=True)
class _Deviation:
    """Steps under another value than the last. `end` is None if it cannot be followed."""

    end: float | None
    steps: float
    value: Value
    source: str
    opens_job: bool


def _deviations(setting: str, jobs: list[_JobFindings], fact: Fact | None) -> Iterator[_Deviation]:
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
    resolved: Resolved,
    setting: str,
    speaking: list[_JobFindings],
    jobs: list[_JobFindings],
    options: Options,
) -> None:
    deviations = list(_deviations(setting, speaking, resolved.facts.get(setting)))
    undated = [deviation for deviation in deviations if deviation.end is None]
    if undated and options.start is None:
        resolved.doubts.append(say.changed_at_unknown_step(setting, undated[-1].source))
    dated = [deviation for deviation in deviations if deviation.end is not None]
    first_step, last_step = min(j.first_step for j in jobs), max(j.last_step for j in jobs)
    brief = BRIEF_SHARE * (last_step - first_step)
    if sum(deviation.steps for deviation in dated if deviation.opens_job) <= brief:
        dated = [d for d in dated if not d.opens_job or (d.end or 0) <= first_step + brief]
    if dated:
        last = max(dated, key=lambda deviation: deviation.end or 0)
        resolved.settled_step = max(resolved.settled_step, end := int(last.end or 0))
        if end > first_step + brief:
            resolved.notices.append(say.settings_changed(setting, last.value, end, last.source))


def _sources(
    run_id: str, setting: str, jobs: list[_JobFindings], fact: Fact | None, doubts: list[Notice]
) -> Iterator[SettingSource]:
    if fact is not None and fact.source == "option":
        yield SettingSource(run_id, setting, fact.value, fact.source, "used", str(Why.GIVEN))
    said = {source: v for job in jobs for source, v in job.found[setting].said.items()}
    for source, value in said.items():
        last = jobs[-1].found[setting]
        known = isinstance(value, float) or setting == "units"
        status = "rejected"
        if not known or (source == last.source and last.periods[-1].value == UNLOGGED):
            why = Why.UNFOLLOWED
        elif (
            (doubts or last.disputed)
            and source in (last.source, *last.contradicting)
            and not (fact and fact.source == "option")
        ):
            status, why = "doubted", Why.IMPLAUSIBLE if _is_implausible(last) else Why.CONTRADICTED
        elif fact is not None and source == fact.source:
            status, why = "used", Why.USED
        elif fact is not None and agree(value, fact.value):
            status, why = "agrees", Why.AGREES
        else:
            why = Why.OVERRULED if source in last.said else Why.OTHER_JOB
        yield SettingSource(run_id, setting, value if known else None, source, status, str(why))
