"""Which of the jobs that nearby logs and inputs describe wrote a given trajectory."""

import os
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import IntEnum
from pathlib import Path

from rta_online.colvars.names import without_part
from rta_online.colvars.stages import EngineJob, is_literal
from rta_online.messages.setup_files import Why
from rta_online.runs.scanner import Output
from rta_online.settings.nearby_files import SIDE_FOLDERS
from rta_online.settings.setup_index import SetupEntry, SetupIndex, stems

_UNFOLLOWED = re.compile(r"\$\{[^}]*\}|\$\w+(?:\([^)]*\))?|\$\(.*\)|\[.*\]")
_SCHEDULER_LOG = re.compile(r"slurm-(\d+)\.out|.*\.o(\d+)")
# Copying a folder brings its times closer together than this.
_TELLING_S = 60.0


class Link(IntEnum):
    """How surely a log or an input speaks of an output."""

    NONE, UNNAMED, BY_STEM, BY_NAME, BY_PATH = range(5)


@dataclass(frozen=True)
class Written:
    """A trajectory. `first_step` is None where there are only grids.

    `successor` is the trajectory that made a `backup` of it, if that has rows. `linked` is its
    folder as a link names it.
    """

    output: Output
    first_step: int | None
    mtime: float
    backup: bool = False
    successor: "Written | None" = None
    linked: Path | None = None


@dataclass(frozen=True, eq=False)
class Match:
    item: SetupEntry
    job: EngineJob
    link: Link

    @property
    def home(self) -> Path:
        return home_of(self.item.path)


@dataclass(frozen=True)
class MatchedJobs:
    """Several logs, or several inputs, mean that any of them may be the trajectory's.

    `borrowed` logs are of the job that replaced it, as are the `next_logs`.
    """

    logs: list[Match]
    inputs: list[Match]
    passed_over: dict[Path, Why]
    borrowed: bool = False
    next_logs: list[Match] = field(default_factory=list)


def home_of(path: Path) -> Path:
    """The folder from which its job would have been started."""
    return path.parent.parent if path.parent.name in SIDE_FOLDERS else path.parent


def match_jobs(
    nearby: list[SetupEntry], written: Written, index_of: Callable[[Path], SetupIndex]
) -> MatchedJobs:
    passed_over: dict[Path, Why] = {}
    matches: dict[str, list[Match]] = {"log": [], "input": []}
    # A sourced file is only a part of an input.
    parts = {path for item in nearby if item.content for path in item.content.includes}
    for item in nearby:
        if item.content is not None and item.content.kind != "colvars" and item.path not in parts:
            for job in item.content.jobs:
                if link := _link(item.path, job, written, index_of):
                    matches[item.content.kind].append(Match(item, job, link))
                other = Why.NO_COLVARS if not job.uses_colvars else Why.OTHER_OUTPUT
                passed_over.setdefault(item.path, Why.LESS_SURE if link else other)
    in_step = _in_step(matches["log"], written.first_step)
    next_logs = match_jobs(nearby, written.successor, index_of).logs if written.successor else []
    if later := [match.job for match in next_logs]:
        # Of several logs that give no step, each may still be this job's.
        in_step = [
            match
            for match in in_step
            if not any(match.job is job for job in later)
            or (match.job.first_step is None and len(later) > 1)
        ]
    for match in matches["log"]:
        if match not in in_step:
            passed_over[match.item.path] = Why.OTHER_STEPS
    borrowed = written.backup and not in_step
    logs = _surest(matches["log"] if borrowed else in_step, written.output)
    logs = _by_order(logs, written)
    inputs = _surest(matches["input"], written.output)
    inputs = [match for match in inputs if not match.item.is_backup] or inputs
    # grompp records what went into the .tpr, while the .mdp may have been edited since.
    records = ("mdout.mdp", f"{without_part(written.output.prefix)}.out.mdp")
    inputs += [
        match
        for match in matches["input"]
        if match.item.path.name in records and match not in inputs and match.home == inputs[0].home
    ]
    if index_of(written.output.folder).trajectories[written.output.prefix] > 1:
        inputs = _within_files(inputs, written.backup)
    if logs and inputs and logs[0].link < Link.BY_PATH:
        # A log from higher up, which is this job's only perhaps, yields to the job's own input.
        own = inputs[0].link == Link.BY_PATH or inputs[0].home == written.output.folder
        if own and logs[0].home != written.output.folder:
            logs = []
    return MatchedJobs(logs, inputs, passed_over, borrowed, next_logs)


def _link(
    path: Path, job: EngineJob, written: Written, index_of: Callable[[Path], SetupIndex]
) -> Link:
    output = written.output
    if job.uses_colvars is False:
        return Link.NONE
    home, prefix = home_of(path), without_part(output.prefix)
    beside = path.parent == output.folder
    named_like = set(map(without_part, stems(path.name)))
    by_stem = prefix in named_like and output.folder in (path.parent, home)
    if job.output is None or not is_literal(job.output):
        pattern = ".*".join(map(re.escape, _UNFOLLOWED.split(job.output or "$any")[:8]))
        if not re.fullmatch(pattern.rpartition("/")[2], prefix):
            return Link.NONE
        anothers = named_like & index_of(home).jobs
        runs_colvars = job.uses_colvars or job.setup is not None
        return Link.BY_STEM if by_stem else Link(bool(runs_colvars) and not anothers)
    named, own = os.path.normpath(job.output), os.path.normpath(output.folder / prefix)
    targets = {Path(os.path.normpath(folder / named)) for folder in (path.parent, home)}
    if Path(own) in targets or output.path in targets:
        return Link.BY_PATH
    if written.linked and written.linked / prefix in targets:
        return Link.BY_PATH
    # The job may have run from another folder, or on another machine.
    if Path(named).name == prefix and (
        beside
        or (
            own.endswith(os.sep + named.lstrip("./"))
            and not any(target.name in index_of(target.parent).trajectories for target in targets)
        )
    ):
        return Link.BY_NAME
    # Or the trajectory and its log were renamed alike, to make room for the next job.
    datable = job.first_step is not None or job.from_step_zero
    return Link.BY_STEM if by_stem and datable else Link.NONE


def _in_step(logs: list[Match], first_step: int | None) -> list[Match]:
    """The jobs that began at the trajectory's first row; else those that may have."""

    def rank(match: Match) -> int:
        job, start = match.job, match.job.first_step
        if first_step is None or start is None:
            return 2 if match.link > Link.UNNAMED else 1
        stride = job.setup.globals.number("colvarstrajfrequency") if job.setup else None
        if start <= first_step < start + (stride or 1):
            return 3 if match.link > Link.UNNAMED else 1
        # The trajectory's beginning may have been cut off.
        return int(start < first_step and (job.steps is None or first_step < start + job.steps))

    best = max(map(rank, logs), default=0)
    return [match for match in logs if best and rank(match) == best]


def _surest(matches: list[Match], output: Output) -> list[Match]:
    if all(match.link < Link.BY_PATH for match in matches):
        # A bare name from a folder above, as in a template, is less than a file of its own folder.
        matches = [match for match in matches if match.home == output.folder] or matches
    best = max((match.link for match in matches), default=Link.NONE)
    surest = [match for match in matches if match.link == best]
    surest = [m for m in surest if best == Link.BY_PATH or m.home == surest[0].home]
    own_part = [m for m in surest if output.prefix in stems(m.item.path.name)]
    return own_part if own_part and without_part(output.prefix) != output.prefix else surest


def _within_files(matches: list[Match], backup: bool) -> list[Match]:
    """Of one file's jobs under one prefix, the last left the trajectory, and others a backup."""
    by_file: dict[Path, list[Match]] = {}
    for match in matches:
        by_file.setdefault(match.item.path, []).append(match)
    return [
        match
        for jobs in by_file.values()
        for match in (jobs if not is_literal(jobs[0].job.output or "$") else _last(jobs, backup))
    ]


def _last(in_order: list[Match], backup: bool) -> list[Match]:
    return in_order[:-1] if backup and len(in_order) > 1 else in_order[-1:]


def _by_order(logs: list[Match], written: Written) -> list[Match]:
    """Of jobs that began alike, the one that ran at all, and then the one in the right place."""
    logs = _within_files(logs, written.backup)
    logs = [match for match in logs if match.job.setup is not None] or logs
    if len(logs) < 2 or logs[0].link == Link.UNNAMED:
        return logs
    live = [match for match in logs if not match.item.is_backup]
    logs = ([match for match in logs if match not in live] if written.backup else live) or logs
    numbered = {
        match: int(found[1] or found[2])
        for match in logs
        if match.job.is_a_record and (found := _SCHEDULER_LOG.fullmatch(match.item.path.name))
    }
    in_place = _last(sorted(numbered, key=numbered.__getitem__), written.backup)
    logs = [match for match in logs if match in in_place or match not in numbered]
    apart = {match: abs(match.item.stat.mtime - written.mtime) for match in logs}
    nearest = min(apart.values())
    if nearest > _TELLING_S:
        return logs
    return [match for match in logs if apart[match] <= nearest + _TELLING_S]
