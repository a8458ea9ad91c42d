"""Turns the stored state into the board that everything else reads."""

import logging
import time
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

from rta_online.convergence.verdict import Judge
from rta_online.errors import InputError, UnavailableError
from rta_online.results import Notice
from rta_service.discovery.kinship import name_from, natural_order
from rta_service.discovery.scanner import Stat
from rta_service.ingest.registry import Lineage, Registry, readable_id
from rta_service.options import MEMBERS_OWN, Effective, Options
from rta_service.reports.clock import History, JobSnapshots, place_snapshots
from rta_service.reports.groups import evaluate_group
from rta_service.reports.report import CATCHING_UP, Board, GroupReport, RunReport
from rta_service.reports.rhythm import rhythm_of
from rta_service.reports.runs import (
    Circumstances,
    criteria_of,
    evaluate_run,
    failed_file,
    failed_run,
)
from rta_service.reports.subject import sentence
from rta_service.reports.verdicts import held_back, is_awaited, replaced_runs, verdicts_of
from rta_service.reports.warnings import bounded
from rta_service.settings import Settings
from rta_service.store.catalog import Catalog
from rta_service.store.database import Database, StorageError
from rta_service.store.paths import PathReader

log = logging.getLogger(__name__)
_THINNED_AT_ONCE = 4
_FATAL = ("unreadable", "internal_error")


@dataclass
class Situation:
    """What the reader knows of the files. `unread` gives each backlog's first step."""

    problems: dict[Path, Notice] = field(default_factory=dict)
    unread: dict[Path, int] = field(default_factory=dict)
    stat: Callable[[Path], Stat | None] = lambda _: None
    notices: list[Notice] = field(default_factory=list)


class Publisher:
    def __init__(
        self,
        database: Database,
        catalog: Catalog,
        registry: Registry,
        settings: Settings,
    ) -> None:
        self._database = database
        self._catalog = catalog
        self._registry = registry
        self._settings = settings
        self._runs: dict[str, RunReport] = {}
        self._groups: dict[str, tuple[list[RunReport], object, GroupReport]] = {}
        self._judges: dict[str, Judge] = {}

    def publish(self, stale: Collection[str], situation: Situation) -> Board:
        """Evaluate the stale runs again, and the groups that they are in."""
        lineages = self._registry.runs
        held_up = (
            {i for i, run in lineages.items() if self._is_held_up(run, situation)}
            if situation.unread
            else set()
        )
        was_held_up = {run_id for run_id, report in self._runs.items() if report.run.catching_up}
        for run_id in {*stale, *(held_up ^ was_held_up)}:
            self._runs.pop(run_id, None)
            if run_id in lineages and lineages[run_id].info.wanted:
                self._runs[run_id] = self._evaluate(lineages[run_id], situation, run_id in held_up)
        now = time.time()
        for run_id, report in self._runs.items():
            if now > report.stalls_at and not (report.run.stalled or report.run.catching_up):
                self._runs[run_id] = replace(report, run=replace(report.run, stalled=True))
        attached = {
            path for path in {*situation.problems, *situation.unread} if self._is_attached(path)
        }
        loose = {
            path: notice for path, notice in situation.problems.items() if path not in attached
        }
        runs = dict(
            sorted(
                (self._runs | self._failed_files(loose)).items(),
                key=lambda item: natural_order(item[0]),
            )
        )
        groups = dict(self._evaluate_groups(runs))
        runs |= held_back(runs, groups)
        displaced = [
            i
            for i in self._runs
            if self._catalog.is_displaced(self._registry.sources_of(lineages[i])[-1])
        ]
        unknown = {
            path: notice.message
            for path, notice in loose.items()
            if notice.code == "no_rows_yet" and is_awaited(path, runs, situation.stat)
        } | dict.fromkeys(set(situation.unread) - attached, CATCHING_UP)
        verdicts = verdicts_of(runs, groups, replaced_runs(runs, displaced), unknown)
        notices = [
            *situation.notices,
            *(notice for notice in loose.values() if notice.code not in _FATAL),
        ]
        return Board(runs, groups, dict(self._registry.aliases), verdicts, bounded(notices))

    def group_options(self, name: str | None, reports: list[RunReport]) -> Effective:
        """The first member's options, under the group's own."""
        lineages = self._registry.runs
        first = next(
            (lineages[r.run.id].info.options for r in reports if r.run.id in lineages), None
        )
        layers: list[Options] = [
            (first or self._settings.options_for("", [], Options())).model_copy(
                update=dict.fromkeys(MEMBERS_OWN)
            )
        ]
        if name in self._settings.groups:
            layers.append(self._settings.groups[name].options)
        if name in self._catalog.groups:
            layers.append(Options.model_validate(self._catalog.groups[name].options))
        return Effective.of(*layers)

    def _is_attached(self, path: Path) -> bool:
        record = self._catalog.files.get(str(path))
        return record is not None and bool(self._registry.runs_of(record.source_id))

    def _is_held_up(self, run: Lineage, situation: Situation) -> bool:
        """Whether one of its files has a backlog, or an unread file may continue it."""
        name = name_from(run.info.paths[-1])
        return any(
            str(path) in run.info.paths
            or (
                first_step > 0
                and not self._is_attached(path)
                and name_from(str(path)).may_continue(name)
            )
            for path, first_step in situation.unread.items()
        )

    def _evaluate(self, run: Lineage, situation: Situation, catching_up: bool) -> RunReport:
        info, jobs = run.info, self._registry.sources_of(run)
        problems = [notice for path in info.paths if (notice := situation.problems.get(Path(path)))]
        notices = [notice for notice in problems if notice.code == "grids_unusable"]
        if situation.stat(Path(info.paths[-1])) is None:
            notices.append(
                Notice("files_missing", f"{info.paths[-1]} is gone; the stored data stand.")
            )
        around = Circumstances(
            jobs,
            rhythm_of(jobs, self._settings.daemon.poll),
            [notice for notice in problems if notice.code in _FATAL],
            notices,
            catching_up,
        )
        try:
            if run.tally is None:
                raise InputError(run.error)
            if stale := self._registry.misscaled(run):
                raise InputError(f"the units have changed, so {stale[0].path} must be read again")
            history = self._history(run)
            criteria = criteria_of(
                info.options, info.temperature_k, info.options.range and info.z_range
            )
            if info.id not in self._judges or self._judges[info.id].criteria != criteria:
                self._judges[info.id] = Judge(criteria)
            path = PathReader(self._database.transaction, run.taken)
            return evaluate_run(run, path, history, self._judges[info.id], around)
        except StorageError:
            raise
        except (InputError, UnavailableError) as error:
            fault = Notice("refused", sentence(error))
        except Exception as error:
            log.exception("Evaluating %s failed", info.id)
            fault = Notice("internal_error", f"Evaluating this run failed: {error!r}.")
        return failed_run(info, replace(around, faults=[fault, *around.faults]))

    def _history(self, run: Lineage) -> History:
        assert run.tally is not None
        tracks = [
            (self._catalog.tracks[i], end) for i, end in run.chain.valid_until.items() if end >= 0
        ]
        # A file that `cat` joined has several tracks, but one set of grids: the furthest one's.
        spans = {track.source_id: (track.first_step, end) for track, end in tracks}
        for track, end in tracks:
            if end > spans[track.source_id][1]:
                spans[track.source_id] = track.first_step, end
        with self._database.transaction() as connection:
            jobs = [
                JobSnapshots(
                    first, end, self._catalog.snapshots_of(connection, source_id, run.info.column)
                )
                for source_id, (first, end) in spans.items()
            ]
        history = place_snapshots(jobs, run.info, run.tally)
        if len(history.surplus) >= _THINNED_AT_ONCE:
            with self._database.transaction() as connection:
                self._catalog.drop_snapshots(connection, run.info.column, history.surplus)
        return replace(history, surplus=[])

    def _failed_files(self, problems: dict[Path, Notice]) -> dict[str, RunReport]:
        failed: dict[str, RunReport] = {}
        for path, notice in sorted(problems.items()):
            if notice.code in _FATAL:
                run_id = readable_id(path, "", self._settings, {*self._catalog.runs, *failed})
                failed[run_id] = failed_file(
                    run_id, str(path), notice, self.group_options(None, [])
                )
        return failed

    def _evaluate_groups(self, runs: dict[str, RunReport]) -> Iterator[tuple[str, GroupReport]]:
        settings, aliases = self._settings, self._registry.aliases
        wanted = {name: group.patterns for name, group in settings.groups.items()}
        wanted |= {name: group.runs for name, group in self._catalog.groups.items()}
        self._groups = {name: known for name, known in self._groups.items() if name in wanted}
        for name, patterns in sorted(wanted.items()):
            matches = {
                pattern: [aliases.get(pattern, pattern)]
                if aliases.get(pattern, pattern) in runs
                else [
                    i
                    for i, report in runs.items()
                    if settings.matches(pattern, i, report.run.files)
                ]
                for pattern in patterns
            }
            reports = [
                runs[i] for i in dict.fromkeys(i for found in matches.values() for i in found)
            ]
            missing = [pattern for pattern, found in matches.items() if not found]
            options = self.group_options(name, reports)
            key = (
                [id(report.subject) for report in reports],
                [r.run.id for r in reports],
                missing,
                options,
            )
            if name not in self._groups or self._groups[name][1] != key:
                # The reports are kept beside the key, so that their ids are not reused.
                self._groups[name] = reports, key, evaluate_group(name, reports, missing, options)
            yield name, self._groups[name][2]
