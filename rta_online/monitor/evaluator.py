"""Evaluates what is stored: the roster first, then each run, then the groups. It writes nothing."""

import logging
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

from rta_online.config import Config, GroupConfig
from rta_online.convergence.run_checks import criteria_for
from rta_online.convergence.run_data import RunData
from rta_online.convergence.verdict import Judge
from rta_online.decisions.earlier_stops import EarlierStops
from rta_online.errors import InputError, UnavailableError
from rta_online.memo import Memo
from rta_online.messages import daemon as say
from rta_online.messages.coding import bounded
from rta_online.messages.database import group_lost
from rta_online.monitor.board import GroupEvaluation, RunEvaluation
from rta_online.monitor.evaluate_group import InGroup, evaluate_group
from rta_online.monitor.evaluate_run import ReadingStatus, evaluate_run, failed_file, failed_run
from rta_online.monitor.frame_warnings import about_damage
from rta_online.monitor.publishing import Evaluations
from rta_online.monitor.stored_runs import StoredRun, StoredRuns
from rta_online.monitor.watch import FileStatus
from rta_online.options import MEMBERS_OWN, Options
from rta_online.results import Group, Notice
from rta_online.run_settings import RunSettings
from rta_online.runs.folder_groups import FolderGroups, folder_groups
from rta_online.runs.job_names import name_from, natural_order
from rta_online.runs.membership import (
    Membership,
    group_options,
    groups_in_force,
    member_targets,
    membership_of,
)
from rta_online.runs.pace import pace_of
from rta_online.runs.registry import readable_id
from rta_online.runs.roster import Roster, take_roster
from rta_online.runs.run_files import RunFiles
from rta_online.runs.scanner import Scanner
from rta_online.snapshots.gaps import Filled, with_its_gaps_filled
from rta_online.snapshots.grid_only_runs import GridsOnly
from rta_online.snapshots.history import history_of
from rta_online.store.database import StorageError

log = logging.getLogger(__name__)
COMBINED = "combined"
_FATAL = ("unreadable", "internal_error")

Runs = dict[str, RunEvaluation]


class Evaluator:
    """Works out again only what has changed. `earlier_stops` are for the caller to store."""

    def __init__(self, stored: StoredRuns, config: Config) -> None:
        self.earlier_stops: dict[str, EarlierStops] = defaultdict(EarlierStops)
        for run_id, record in stored.catalog.runs.items():
            self.earlier_stops[run_id].stops = record.stops
        self._stored, self._catalog, self._config = stored, stored.catalog, config
        self._roster: Memo[tuple[Roster, Runs]] = Memo()
        self._rebuilt: Memo[Filled] = Memo()
        self._judges: Memo[Judge] = Memo()
        self._judges_of_groups: Memo[Memo[Judge]] = Memo()
        self._runs: Memo[RunEvaluation] = Memo()
        self._memberships: Memo[Membership] = Memo()
        self._groups: Memo[GroupEvaluation] = Memo()
        self._globs: Memo[tuple[FolderGroups, list[Notice]]] = Memo()

    def evaluate(self, stale: Collection[str], now: FileStatus) -> Evaluations:
        """`stale` are the runs whose data or settings have changed since the last call."""
        stored = self._stored
        loose = {path: n for path, n in now.problems.items() if not stored.runs_in(path)}
        unread = {path for path in now.unread if not stored.runs_in(path)}
        files = {run_id: run.files for run_id, run in stored.runs.items()}
        take = partial(self._take_roster, files, loose, unread, now.scanner)
        roster, unreadable = self._roster.get("roster", (now.version, files, loose, unread), take)

        self._runs.forget(stale)
        shown = dict(self._stored_runs(roster, now))
        runs = dict(sorted((shown | unreadable).items(), key=lambda item: natural_order(item[0])))
        runs |= self._grid_only_runs(now.grids_only, unreadable, among_runs=bool(shown))
        self._runs.keep_only(runs)
        self._rebuilt.keep_only(runs)
        self._judges.keep_only(runs)

        match = partial(self._match_globs, runs, roster)
        by_folder, unmatched = self._globs.get("globs", (roster, list(runs)), match)
        configured = by_folder.groups | self._config.groups
        wanted = groups_in_force(configured, self._catalog.groups)
        groups = {}
        for name in sorted(wanted):
            # Matching each of hundreds of folders against every run would take seconds.
            is_a_folder = wanted[name] is by_folder.groups.get(name)
            among = {i: runs[i] for i in by_folder.candidates[name]} if is_a_folder else runs
            groups[name] = self._group(name, wanted[name], among, roster, now, name in configured)
        self._groups.keep_only(groups)
        self._judges_of_groups.keep_only(groups)
        lost = (
            s
            for s in self._catalog.sources.values()
            if s.is_incomplete and not stored.runs_of(s.id)
        )
        notices = [*self._catalog.database.repairs, *about_damage(lost), *now.notices]
        notices += [*(notice for notice in loose.values() if notice.code not in _FATAL), *unmatched]
        return Evaluations(
            runs, groups, dict(stored.registry.aliases), roster, now, bounded(notices)
        )

    def combined(self, found: Evaluations, patterns: list[str]) -> Evaluations:
        """With the runs that match as the group "combined", whose stops are not remembered."""
        one_off = Evaluator(self._stored, self._config)
        one_off.earlier_stops.clear()
        group = one_off._group(
            COMBINED, GroupConfig(patterns), found.runs, found.roster, found.files
        )
        return replace(found, groups={COMBINED: group})

    def _match_globs(self, runs: Runs, roster: Roster) -> tuple[FolderGroups, list[Notice]]:
        files = {run_id: one.run.files for run_id, one in runs.items()}
        by_folder = folder_groups(self._config, files, roster)
        return by_folder, [*self._config.unmatched_globs(files), *by_folder.notices]

    def _take_roster(
        self,
        files: dict[str, RunFiles],
        loose: dict[Path, Notice],
        unread: set[Path],
        scanner: Scanner,
    ) -> tuple[Roster, Runs]:
        """Also gives a run for each trajectory of which nothing could be read."""
        unreadable: Runs = {}
        for path, notice in sorted(loose.items()):
            if notice.code in _FATAL:
                run_id = readable_id(path, "", self._config, {*self._catalog.runs, *unreadable})
                unreadable[run_id] = failed_file(run_id, str(path), notice, self._config.general)
                files = files | {run_id: RunFiles((path,))}
        empty = [path for path, notice in loose.items() if notice.code == "no_rows_yet"]
        on_disk = scanner.trajectories, scanner.stat, scanner.as_linked
        return take_roster(files, empty, unread, *on_disk), unreadable

    def _stored_runs(self, roster: Roster, now: FileStatus) -> Iterator[tuple[str, RunEvaluation]]:
        unread = set(map(str, now.unread))
        later_jobs = [
            name_from(str(path)) for path in roster.awaited if now.unread.get(path, 0) > 0
        ]
        for run_id, run in self._stored.runs.items():
            if run.settings.wanted and not self._stored.registry.is_forgotten(run_id):
                paths = run.settings.paths
                catching_up = not unread.isdisjoint(paths) or any(
                    job.may_continue(name_from(paths[-1])) for job in later_jobs
                )
                inputs = catching_up, roster.awaited_by.get(run_id)
                yield (
                    run_id,
                    self._runs.get(run_id, inputs, partial(self._stored_run, run, now, *inputs)),
                )

    def _stored_run(
        self, run: StoredRun, now: FileStatus, catching_up: bool, next_job: Path | None
    ) -> RunEvaluation:
        settings, jobs = run.settings, self._stored.registry.sources_of(run.settings.id)
        problems = [notice for path in settings.paths if (notice := now.problems.get(Path(path)))]
        remarks = [n for n in problems if n.code not in (*_FATAL, "no_rows_yet")]
        reading = ReadingStatus(
            pace_of(jobs, self._config.daemon.poll),
            [notice for notice in problems if notice.code in _FATAL],
            [*run.chain.notices, *about_damage(jobs), *remarks],
            catching_up,
            [now.doubt_about(next_job)] if next_job else [],
        )

        def data() -> RunData:
            if run.frames is None:
                raise InputError(run.error)
            if not run.frames.position.frames:
                raise InputError("all of its stored frames were damaged")
            history = history_of(run.chain, settings, run.frames, self._catalog)
            history = with_its_gaps_filled(history, settings, run.frames, self._rebuilt)
            return RunData(settings, run.frames, history)

        found = self._run(settings, data, reading)
        saved = self._catalog.runs[settings.id].options
        return replace(found, run=replace(found.run, saved_options=saved))

    def _grid_only_runs(self, found: list[GridsOnly], unreadable: Runs, among_runs: bool) -> Runs:
        """Beside a trajectory such grids are leftovers, and among runs so is a .pmf by itself."""
        runs: Runs = {}
        taken = {*self._catalog.runs, *unreadable} if found else set()
        for grids in found:
            snapshots = grids.history.snapshots
            is_a_table = among_runs and all(snapshot.counts is None for snapshot in snapshots)
            if (
                snapshots
                and grids.settings.wanted
                and not (grids.chain.beside_trajectory or is_a_table)
            ):
                as_trajectory = Path(f"{grids.chain.stem}.colvars.traj")
                run_id = readable_id(as_trajectory, grids.settings.column, self._config, taken)
                runs[run_id] = self._runs.get(
                    run_id, grids, partial(self._grid_only_run, run_id, grids)
                )
                taken.add(run_id)
        return runs

    def _grid_only_run(self, run_id: str, grids: GridsOnly) -> RunEvaluation:
        settings = replace(grids.settings, id=run_id)
        return self._run(
            settings,
            lambda: RunData(settings, self._stored.no_frames(settings), grids.history),
            ReadingStatus(),
        )

    def _run(
        self, settings: RunSettings, data: Callable[[], RunData], reading: ReadingStatus
    ) -> RunEvaluation:
        """A fault in one run must not stop the others."""
        try:
            criteria = criteria_for(settings)
            judge = self._judges.get(settings.id, criteria, partial(Judge, criteria))
            earlier, tables = self.earlier_stops[settings.id], self._stored.tables.text_of
            return evaluate_run(data(), judge, earlier, reading, tables)
        except StorageError:
            raise
        except (InputError, UnavailableError) as error:
            fault = say.refused(error)
        except Exception as error:
            log.exception("Evaluating %s failed", settings.id)
            fault = say.internal_error("Evaluating this run", error)
        return failed_run(settings, replace(reading, faults=[fault, *reading.faults]))

    def _group(
        self,
        name: str,
        wanted: GroupConfig,
        runs: Runs,
        roster: Roster,
        now: FileStatus,
        is_configured: bool = False,
    ) -> GroupEvaluation:
        config, record = self._config, self._catalog.groups.get(name)

        def find_members() -> Membership:
            outlines = {run_id: one.run for run_id, one in runs.items()}
            aliases = self._stored.registry.aliases
            return membership_of(wanted.patterns, outlines, roster, aliases, config)

        membership = self._memberships.get(
            name, (wanted.patterns, roster, list(runs)), find_members
        )
        awaited = [now.doubt_about(path) for path in membership.awaited]
        if record and record.is_lost:
            awaited.append(group_lost(name))
        members = {run_id: (runs[run_id], roster.standing(run_id)) for run_id in membership.run_ids}

        def evaluate() -> GroupEvaluation:
            in_group, each_ones_options = {}, []
            for run_id, (alone, standing) in members.items():
                targets = alone.evidence.targets
                if stored := self._stored.runs.get(run_id):
                    own, saved = stored.settings, Options.stored(alone.run.saved_options)
                    set_for_it = config.options_set_for(run_id, own.paths, saved)
                    targets = member_targets(own.options, set_for_it, wanted.options)
                    each_ones_options.append(own.options)
                elif alone.pooled is not None:
                    each_ones_options.append(alone.pooled.options)
                in_group[run_id] = InGroup(alone, standing, targets, self.earlier_stops[run_id])
            options, notices = group_options(wanted.options, each_ones_options, config.general)
            outline = Group(
                name,
                membership.run_ids,
                "equilibrating",
                notices,
                membership.missing,
                options.model_dump(mode="json", exclude=set(MEMBERS_OWN)),
                patterns=wanted.patterns,
                saved_options=record.options if record else {},
                from_config=is_configured and record is None,
                overrides_config=is_configured and record is not None,
            )
            judges = self._judges_of_groups.get(name, None, Memo)
            tables = self._stored.tables.text_of
            return evaluate_group(outline, in_group, awaited, options, judges, tables)

        inputs = wanted, record, is_configured, membership, members, awaited
        return self._groups.get(name, inputs, evaluate)
