"""Turns the stored state into the board: the roster first, then runs, groups and decisions."""

import logging
from collections import defaultdict
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

from rta_online.config import Config
from rta_online.convergence.run_checks import UNJUDGED, criteria_of
from rta_online.convergence.verdict import Judge
from rta_online.decisions.earlier_stops import Past
from rta_online.errors import InputError, UnavailableError
from rta_online.messages import daemon as say
from rta_online.messages.coding import bounded
from rta_online.monitor.board import Board, GroupEvaluation, RunEvaluation
from rta_online.monitor.evaluate_run import ReadingStatus, evaluate_run, failed_file, failed_run
from rta_online.monitor.evaluation.final import FinalDecisions
from rta_online.monitor.evaluation.grid_runs import GridRuns
from rta_online.monitor.evaluation.group_evaluator import GroupEvaluator
from rta_online.monitor.evaluation.run_files import FileStatus, files_of
from rta_online.monitor.frame_warnings import about_damage
from rta_online.results import Notice
from rta_online.runs.job_names import name_from, natural_order
from rta_online.runs.pace import pace_of
from rta_online.runs.registry import Registry, StoredRun, readable_id
from rta_online.runs.roster import Roster, RunFiles, take_roster
from rta_online.snapshots.history import history_of
from rta_online.store.catalog import Catalog
from rta_online.store.database import Database, StorageError
from rta_online.store.paths import PathReader
from rta_online.transport.run_data import RunData

log = logging.getLogger(__name__)
_FATAL = ("unreadable", "internal_error")


class Evaluator:
    """Works out again only what has changed. `pasts` are for the caller to store."""

    def __init__(
        self, database: Database, catalog: Catalog, registry: Registry, config: Config
    ) -> None:
        self.roster = Roster()
        self.pasts: dict[str, Past] = defaultdict(Past)
        self.pasts |= {i: Past(run.stops) for i, run in catalog.runs.items() if run.stops}
        self._database = database
        self._catalog = catalog
        self._registry = registry
        self._config = config
        self._groups = GroupEvaluator(catalog, registry, config)
        self._final = FinalDecisions()
        self._grid_runs = GridRuns(config, database.transaction)
        self._of_grids: dict[str, RunEvaluation] = {}
        self._located: dict[str, StoredRun] = {}
        self._files: dict[str, RunFiles] = {}
        self._alone: dict[str, RunEvaluation] = {}
        self._failed: dict[str, RunEvaluation] = {}
        self._judges: dict[str, Judge] = {}
        self._roster_inputs: object = None
        self._unmatched: list[Notice] = []

    def publish(self, stale: Collection[str], now: FileStatus) -> Board:
        stored, before = self._registry.runs, self.roster
        loose = {path: notice for path, notice in now.problems.items() if not self._has_a_run(path)}
        self._take_roster(loose, now)
        shown = {i for i in self._files if self._is_shown(i)}
        held_up = self._held_up(shown, now) if now.unread else set()
        changed = {
            *stale,
            *(held_up ^ {i for i, one in self._alone.items() if one.run.catching_up}),
        }
        changed |= {i for i, _ in before.awaited_by.items() ^ self.roster.awaited_by.items()}
        for run_id in changed & shown | (shown - self._alone.keys()):
            one = self._evaluate(stored[run_id], now, run_id in held_up)
            saved = self._catalog.runs[run_id].options
            self._alone[run_id] = replace(one, run=replace(one.run, saved_options=saved))
        for run_id in self._alone.keys() - shown:
            del self._alone[run_id]
            self._judges.pop(run_id, None)
        taken, of_grids = (
            self._catalog.runs.keys() | self._failed if now.grids_only else (),
            self._of_grids,
        )
        self._of_grids = self._grid_runs.evaluate(now.grids_only, taken, bool(shown))
        alone = self._in_order()
        if self.roster is not before or of_grids.keys() != self._of_grids.keys():
            self._unmatched = self._config.unmatched_globs(
                {i: one.run.files for i, one in alone.items()}
            )
        groups = self._groups.evaluate(alone, self.roster, now, self.pasts)
        runs, decisions = self._final.decide(alone, groups, self.roster, now)
        notices = [*now.notices, *(n for n in loose.values() if n.code not in _FATAL)]
        aliases = dict(self._registry.aliases)
        return Board(runs, groups, aliases, decisions, bounded([*notices, *self._unmatched]))

    def combined(self, now: FileStatus) -> GroupEvaluation:
        """All the runs of the last board as one group, which holds none of them back."""
        return self._groups.combined(self._in_order(), self.roster, now)

    def _in_order(self) -> dict[str, RunEvaluation]:
        alone = self._alone | self._failed
        return {
            run_id: alone[run_id] for run_id in sorted(alone, key=natural_order)
        } | self._of_grids

    def _is_shown(self, run_id: str) -> bool:
        run = self._registry.runs[run_id]
        return run.settings.wanted and not self._registry.is_forgotten(run_id)

    def _take_roster(self, loose: dict[Path, Notice], now: FileStatus) -> None:
        stored, unread = self._registry.runs, {p for p in now.unread if not self._has_a_run(p)}
        altered = [i for i, run in stored.items() if self._located.get(i) is not run]
        files = {i: files_of(stored[i], self._catalog) for i in altered}
        inputs, self._located = (now.version, loose, unread), dict(stored)
        same = all(self._files.get(i) == found for i, found in files.items())
        if same and inputs == self._roster_inputs and len(self._files) == len(stored):
            return
        self._files = {i: found for i, found in (self._files | files).items() if i in stored}
        self._failed, self._roster_inputs = {}, inputs
        for path, notice in sorted(loose.items()):
            if notice.code in _FATAL:
                run_id = readable_id(path, "", self._config, {*self._catalog.runs, *self._failed})
                self._failed[run_id] = failed_file(run_id, str(path), notice, self._config.general)
        failed = {i: RunFiles((Path(one.run.files[0]),)) for i, one in self._failed.items()}
        self.roster = take_roster(
            self._files | failed,
            [path for path, notice in loose.items() if notice.code == "no_rows_yet"],
            unread,
            now.scanner.trajectories,
            now.scanner.stat,
        )

    def _has_a_run(self, path: Path) -> bool:
        record = self._catalog.files.get(str(path))
        return record is not None and bool(self._registry.runs_of(record.source_id))

    def _held_up(self, run_ids: set[str], now: FileStatus) -> set[str]:
        """The runs with a backlog in one of their files, or that an unread file may continue."""
        unread = set(map(str, now.unread))
        later = [name_from(str(p)) for p in self.roster.awaited if now.unread.get(p, 0) > 0]
        paths = {run_id: self._registry.runs[run_id].settings.paths for run_id in run_ids}
        return {
            run_id
            for run_id, own in paths.items()
            if not unread.isdisjoint(own) or any(n.may_continue(name_from(own[-1])) for n in later)
        }

    def _evaluate(self, run: StoredRun, now: FileStatus, catching_up: bool) -> RunEvaluation:
        settings, jobs = run.settings, self._registry.sources_of(run)
        problems = [notice for path in settings.paths if (notice := now.problems.get(Path(path)))]
        remarks = [n for n in problems if n.code not in (*_FATAL, "no_rows_yet")]
        next_job = self.roster.awaited_by.get(settings.id)
        reading = ReadingStatus(
            pace_of(jobs, self._config.daemon.poll),
            [notice for notice in problems if notice.code in _FATAL],
            [*run.chain.notices, *about_damage(jobs), *remarks],
            catching_up,
            [now.doubt_about(next_job)] if next_job else [],
        )
        try:
            if run.tally is None:
                raise InputError(run.error)
            criteria = criteria_of(
                settings.options,
                settings.temperature_k,
                settings.options.range and settings.z_range,
            )
            if settings.id not in self._judges or self._judges[settings.id].criteria != criteria:
                self._judges[settings.id] = Judge(criteria)
            path = PathReader(self._database.transaction, run.taken)
            history = history_of(run, self._catalog, self._database)
            data = RunData(
                settings,
                run.tally,
                path,
                history,
                UNJUDGED,
                run.transits,
                self._registry.tally_cache,
            )
            return evaluate_run(data, self._judges[settings.id], self.pasts[settings.id], reading)
        except StorageError:
            raise
        except (InputError, UnavailableError) as error:
            fault = say.refused(error)
        except Exception as error:
            log.exception("Evaluating %s failed", settings.id)
            fault = say.internal_error("Evaluating this run", error)
        return failed_run(settings, replace(reading, faults=[fault, *reading.faults]))
