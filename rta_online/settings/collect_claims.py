"""Finds the state file, logs, inputs and config of an output, and takes their claims."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from rta_online.colvars import names
from rta_online.colvars.setup import ColvarsSetup
from rta_online.colvars.stages import EngineJob
from rta_online.colvars.state import State, read_state
from rta_online.colvars.streams import READ_ERRORS
from rta_online.colvars.trajectory import FirstRows, read_first_rows
from rta_online.errors import InputError
from rta_online.messages.publishing import boosted_potential, czar_at_zero_kelvin, force_elsewhere
from rta_online.messages.setup_files import Why, unreadable
from rta_online.options import Options
from rta_online.results import Fact, Notice
from rta_online.runs.scanner import Output, Scanner, name_of
from rta_online.settings.claims import with_facts_up_to
from rta_online.settings.colvars_config import config_of, config_paths
from rta_online.settings.job_matching import Match, MatchedJobs, Written, match_jobs
from rta_online.settings.nearby_files import NearbyFiles
from rta_online.settings.resolve import JobClaims, resolve_settings
from rta_online.store.records import Claim, ClaimKind, Context, Period

_BOOSTS = ("accelMD", "soluteScaling", "adaptTempMD", "simulated-tempering", "fix hyper")


@dataclass(frozen=True)
class SetupUse:
    """What became of one file. `role` is state, log, input, colvars or other."""

    path: Path
    role: str
    used: bool
    reason: str


@dataclass(frozen=True)
class SetupFiles:
    """What the files around one trajectory say. `configs` are those that gave the `setup`."""

    claims: list[Claim]
    setup: ColvarsSetup | None
    configs: list[Path]
    jobs: MatchedJobs
    states: dict[Path, Why]
    has_own_log: bool

    def context(self, first_step: int) -> Context:
        """For a job that reaches its last stage. It has no biases yet."""
        frequencies = {}
        if setup := self.setup:
            given = [
                ("trajectory_frequency", setup.globals.number("colvarstrajfrequency")),
                ("restart_frequency", setup.globals.number("colvarsrestartfrequency")),
                *(("history_frequency", b.number("historyfreq")) for b in setup.of_kind("abf")),
            ]
            frequencies = {key: Fact(n, str(self.configs[0])) for key, n in given[::-1] if n}
        context = Context(
            frequencies,
            claims=self.claims,
            first_step=first_step,
            has_own_log=self.has_own_log,
            findings=list(dict.fromkeys(_about_the_engines_methods(self.jobs))),
        )
        return with_facts_up_to(math.inf, context)


class SetupFinder:
    def __init__(self, scanner: Scanner) -> None:
        self.files = NearbyFiles(scanner)
        self._scanner = scanner

    def matters(self, path: Path) -> bool:
        """False for a change that tells nothing new, such as the growth of a log."""
        return self.files.has_news(path)

    def find(
        self, output: Output, first_rows: FirstRows, mtime: float, options: Options | None = None
    ) -> tuple[dict[str, Fact], ColvarsSetup | None]:
        """The settings of a single finished file, and its Colvars config."""
        found = self.files_of(output, first_rows, mtime)
        job = JobClaims(found.context(first_rows.first_step), first_rows.first_step, math.inf)
        return resolve_settings("", [job], options or Options()).facts, found.setup

    def files_of(
        self, output: Output, first_rows: FirstRows | None, mtime: float, backup: bool = False
    ) -> SetupFiles:
        indexes = self.files.around(output.folder)
        nearby = [item for index in indexes for item in index.about(output.prefix)]
        first_step = first_rows.first_step if first_rows else None
        linked = self._scanner.as_linked(output.folder)
        live = (
            Written(output, rows.first_step, written_at, linked=linked)
            for rows, written_at, is_backup in (self.trajectories(output) if backup else ())
            if not is_backup
        )
        written = Written(output, first_step, mtime, backup, next(live, None), linked)
        jobs = match_jobs(nearby, written, self.files.index_of)
        claims = [
            claim
            for kind, matches in (("log", jobs.logs), ("input", jobs.inputs))
            for match in matches
            for claim in _claims(match, first_step or 0, jobs.borrowed and kind == "log")
        ]
        # What a backup's own log leaves open, the next job's tells better than an input does.
        logged = {claim.setting for claim in claims if claim.kind == "log"}
        lent = [
            claim
            for match in jobs.next_logs
            for claim in _claims(match, first_step or 0, only_last=True)
            if claim.setting not in logged
        ]
        claims += lent
        states = {}
        for path, state in self._states(output, [*jobs.logs, *jobs.inputs]):
            if state is None or state.step < (first_step or 0):
                states[path] = Why.EARLIER_STATE
            elif backup and jobs.logs and not jobs.borrowed:
                states[path] = Why.LATER_STATE
            else:
                states[path] = Why.STATE
                for key, value in (("timestep_fs", state.timestep_fs), ("units", state.units)):
                    if value is not None:
                        claims.append(Claim(key, str(path), "state", [Period(state.step, value)]))
        columns = first_rows.columns if first_rows else None
        setup, configs = config_of([*jobs.logs, *jobs.inputs], self.files, output, columns)
        hints = [(setup.globals.settings.get("units"), configs[0])] if setup else []
        hints += [("gromacs", output.folder / name)] if (name := indexes[0].run_input) else []
        for units, path in [hint for hint in hints if hint[0]][:1]:
            claims.append(Claim("units", str(path), "config", [Period(0, units)]))
        return SetupFiles(
            claims, setup, configs, jobs, states, bool(jobs.logs) and not (jobs.borrowed or lent)
        )

    def account(self, output: Output, with_the_rest: bool = True) -> list[SetupUse]:
        """What became of each log, input, config and state file near the output.

        Without `with_the_rest`, those that have nothing to do with it are left out.
        """
        used: dict[Path, Why] = {}
        unused: dict[Path, Why] = {}
        written: list[tuple[FirstRows | None, float, bool]] = [*self.trajectories(output)]
        for first_rows, mtime, backup in written or [(None, 0.0, False)]:
            found = self.files_of(output, first_rows, mtime, backup)
            jobs, echoed = found.jobs, found.setup is not None and found.setup.echoed
            unused |= jobs.passed_over | found.states
            for match in [*jobs.logs, *jobs.inputs] if echoed else []:
                unused |= dict.fromkeys(config_paths(match), Why.ECHOED)
            used |= dict.fromkeys(found.configs, Why.CONFIG)
            used |= {path: why for path, why in found.states.items() if why == Why.STATE}
            used |= {m.item.path: Why.BORROWED if jobs.borrowed else Why.LOG for m in jobs.logs}
            for match in jobs.inputs:
                includes = match.item.content.includes if match.item.content else ()
                used |= {path: Why.SOURCED for path in includes if path.is_file()}
                used[match.item.path] = Why.INPUT
        roles = {Why.SOURCED: "input", Why.CONFIG: "colvars", Why.ECHOED: "colvars"}
        uses = {
            path: SetupUse(path, roles.get(why, "state"), path in used, why)
            for path, why in (unused | used).items()
            if path.is_file()
        }
        indexes = self.files.around(output.folder)
        listed = (s.items if with_the_rest else s.about(output.prefix) for s in indexes)
        for item in (item for items in listed for item in items):
            role = item.content.kind if item.content else "other"
            reason: str = Why.OTHER_CONFIG if role == "colvars" else Why.NO_SETUP
            if item.content and role != "colvars":
                runs_colvars = any(job.uses_colvars is not False for job in item.content.jobs)
                reason = Why.OTHER_OUTPUT if runs_colvars else Why.NO_COLVARS
            reason = unreadable(item.fault) if item.fault else reason
            use = uses.get(item.path, SetupUse(item.path, role, False, reason))
            uses[item.path] = replace(use, role=role) if item.content else use
        return [replace(use, reason=str(use.reason)) for use in uses.values()]

    def trajectories(self, output: Output) -> Iterator[tuple[FirstRows, float, bool]]:
        """The first rows and the time of each readable one, and whether it is a backup."""
        for path in self._scanner.trajectories(output):
            try:
                first_rows = read_first_rows(path, finished=True)
            except (InputError, *READ_ERRORS):
                continue
            if first_rows and (stat := self._scanner.stat(path)):
                yield first_rows, stat.mtime, name_of(path).generation != names.CURRENT

    def _states(self, output: Output, jobs: list[Match]) -> Iterator[tuple[Path, State | None]]:
        """The state files under this job's names, unless another trajectory has that name."""
        index = self.files.index_of(output.folder)
        listing, taken = index.listing, index.trajectories
        restarts = [Path(match.job.restart).name for match in jobs if match.job.restart]
        others = [f"{output.prefix}.restart", output.prefix.partition(".part0")[0], *restarts]
        for prefix in dict.fromkeys([output.prefix, *(o for o in others if o not in taken)]):
            for ending in ("", ".gz", ".xz", ".bz2"):
                if (path := output.folder / f"{prefix}.colvars.state{ending}").name in listing:
                    try:
                        yield path, read_state(path)
                    except READ_ERRORS:
                        yield path, None


def _claims(match: Match, first_step: int, only_last: bool) -> Iterator[Claim]:
    job, source = match.job, str(match.item.path)
    kind: ClaimKind = "log" if match.item.content and match.item.content.kind == "log" else "input"
    rewritten = match.item.rewritten if kind == "log" else None
    start = 0 if job.from_step_zero else first_step if job.first_step is None else job.first_step
    recorded = job.steps if job.is_a_record and not only_last else None
    for setting in ("timestep_fs", "temperature_k"):
        periods = _periods(job, setting, start)
        while len(periods) > 1 and (only_last or (periods[1].step or math.inf) <= first_step):
            periods = [Period(first_step, periods[1].value), *periods[2:]]
        if any(period.value is not None for period in periods):
            until = None if recorded is None else start + recorded
            yield Claim(setting, source, kind, periods, until, rewritten, job.has_ended)
    if job.units:
        yield Claim("units", source, kind, [Period(0, job.units)], None, rewritten)


def _periods(job: EngineJob, setting: str, start: int) -> list[Period]:
    periods: list[Period] = []
    step: int | None = start
    for stage in job.stages:
        if not periods or periods[-1].value != getattr(stage, setting):
            periods.append(Period(step, getattr(stage, setting)))
        step = None if step is None or stage.steps is None else step + stage.steps
    return periods


def _about_the_engines_methods(jobs: MatchedJobs) -> Iterator[Notice]:
    for method in (method for match in (*jobs.logs, *jobs.inputs) for method in match.job.methods):
        if method.startswith(_BOOSTS):
            yield boosted_potential(f"the engine's setting {method}")
        else:
            yield force_elsewhere(f"the engine's own bias, {method},")
    if any(match.job.hides_its_temperature for match in jobs.logs or jobs.inputs):
        yield czar_at_zero_kelvin()
