"""What became of each trajectory and each grid file."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

from rta_online.colvars import names
from rta_online.convergence.run_data import History
from rta_online.messages.roles import Role, WordedRole
from rta_online.monitor.pipeline import Monitor
from rta_online.results import Notice
from rta_online.results.files import FileUse, Kind
from rta_online.runs.grid_files import GridFiles, grid_files, without_trajectory
from rta_online.runs.scanner import Folder
from rta_online.snapshots.series import output_name
from rta_online.store.records import SetAccount, StepRange

Why = Role | WordedRole | Notice


def file_use(
    path: Path, kind: Kind, why: Why, runs: Iterable[str] = (), used: bool = False
) -> FileUse:
    role = str(why) if isinstance(why, Role) else why.message
    return FileUse(str(path), kind, used, why.code, role, sorted(runs))


class Roles:
    """Of the monitor as it stands. `runs_under` gives the runs of each output prefix."""

    def __init__(self, monitor: Monitor) -> None:
        self._stored, self._catalog, self._board = (
            monitor.stored,
            monitor.stored.catalog,
            monitor.board,
        )
        self._roster, self._problems = (
            monitor.evaluations.roster,
            monitor.evaluations.files.problems,
        )
        self._lone = monitor.grids_only
        self.runs_under: dict[str, set[str]] = defaultdict(set)
        self._pieces: dict[tuple[str, int], list[StepRange]] = defaultdict(list)
        for run_id in self._board.runs.keys() & self._stored.runs.keys():
            chain = self._stored.runs[run_id].chain
            for piece in chain.pieces:
                self._pieces[run_id, self._catalog.tracks[piece.track_id].source_id].append(piece)
            for track_id in chain.valid_until:
                for path in self._catalog.paths_of[self._catalog.tracks[track_id].source_id]:
                    self.runs_under[output_name(path)].add(run_id)
        self._grids = self._accounted_grids()

    def in_folder(self, folder: Folder) -> Iterator[FileUse]:
        yield from (self._trajectory(folder.path / name) for name in folder.watched)
        for name in folder.files.keys() - folder.watched:
            if known := names.grid_name(name):
                path, kind = folder.path / name, _kind_of(known.history)
                files = grid_files(folder)[known.stem]
                yield self._grids.get(path) or self._unread_grid(path, kind, known, files)

    def _trajectory(self, path: Path) -> FileUse:
        record, problem = self._catalog.files.get(str(path)), self._problems.get(path)
        stored = self._stored.runs_in(path)
        if record is None or not stored:
            failed = (i for i, one in self._board.runs.items() if one.run.files == [str(path)])
            return file_use(path, "trajectory", problem or Role.NOT_YET_READ, failed)
        source = self._catalog.sources[record.source_id]
        runs = [run.settings.id for run in stored if run.settings.id in self._board.runs]
        if not runs:
            forgotten = any(self._stored.registry.is_forgotten(run.settings.id) for run in stored)
            return file_use(path, "trajectory", Role.FORGOTTEN if forgotten else Role.NOT_CHOSEN)
        pieces = [piece for i in runs for piece in self._pieces.get((i, source.id), ())]
        if not pieces or source.path != str(path):
            tracks = self._catalog.tracks_of[source.id]
            ends = [run.chain.valid_until.get(track.id, -1) for run in stored for track in tracks]
            return file_use(
                path, "trajectory", Role.COPY if max(ends) >= 0 else Role.ABANDONED, runs
            )
        if self._roster.merge_jobs.issuperset(runs):
            return file_use(path, "trajectory", Role.MERGE_JOB, runs)
        replaced = all(self._roster.standings.get(i) == "replaced" for i in runs)
        role = Role.REPLACED if replaced else Role.FRAMES
        last = max(p.last_step or self._catalog.tracks[p.track_id].last_step for p in pieces)
        text = role.format(first=min(piece.first_step for piece in pieces), last=last)
        if source.damage_count:
            text = Role.DAMAGED_ROWS.format(role=text, count=source.damage_count)
        why = (
            WordedRole(problem.code, f"{text} {problem.message}")
            if problem
            else WordedRole(role.code, text)
        )
        return file_use(path, "trajectory", why, runs, used=True)

    def _accounted_grids(self) -> dict[Path, FileUse]:
        """A file that one run uses counts as used, whatever the others make of it."""
        uses: dict[Path, FileUse] = {}
        for use in [*self._of_trajectories(), *self._without_trajectories()]:
            known = uses.setdefault(Path(use.path), use)
            if use.used > known.used:
                uses[Path(use.path)] = use
            elif use.used == known.used:
                uses[Path(use.path)] = replace(known, runs=sorted({*known.runs, *use.runs}))
        return uses

    def _of_trajectories(self) -> Iterator[FileUse]:
        for (output, column), accounts in self._catalog.snapshots.accounts.items():
            for run_id in self.runs_under.get(output, ()):
                pooled = self._board.runs[run_id].pooled
                if pooled and self._stored.runs[run_id].settings.column == column:
                    for account in accounts:
                        yield from _of_set(account, pooled.members[0].history, run_id)

    def _without_trajectories(self) -> Iterator[FileUse]:
        lone = (one.run for i, one in self._board.runs.items() if i not in self._stored.runs)
        run_of = {path: run.id for run in lone for path in run.files}
        distinct = {path for found in self._lone.found for path in found.settings.paths}
        for grids in self._lone.read:
            for path in grids.paths:
                runs = [run_of[str(path)]] if str(path) in run_of else []
                unused = Role.STRAY_GRIDS if str(path) in distinct else Role.COPIED_GRIDS
                role = Role.GRIDS_ONLY if runs else unused
                why = grids.faults.get(path, role if grids.readings else Role.NO_SAMPLES)
                yield file_use(path, _kind_of(".hist" in path.name), why, runs, used=bool(runs))
            for path in grids.faults.keys() - grids.paths:
                yield file_use(path, _kind_of(".hist" in path.name), grids.faults[path])

    def _unread_grid(
        self, path: Path, kind: Kind, name: names.GridName, files: GridFiles
    ) -> FileUse:
        prefixes = [files.stem.rsplit(".", cut)[0] for cut in range(files.stem.count(".") + 1)]
        under = (self.runs_under.get(str(path.with_name(prefix))) for prefix in prefixes if prefix)
        runs = next(filter(None, under), set())
        biases = [b for i in runs if (b := self._stored.runs[i].settings.bias)]
        read = any(p in self._grids for found in files.sets for p in found.paths.values())
        if self._catalog.forgotten_grids.get(str(files.path)) == files.mtime_ns:
            why: Why = Role.FORGOTTEN_GRIDS
        elif files.stem.endswith(names.UI_ENDING):
            why = Role.UNUSED_UI
        elif names.is_other_bias(files.stem.partition(".")[2]):
            why = Role.OTHER_BIAS
        elif read and not any(path in found.paths.values() for found in files.sets):
            why = Role.TWIN
        elif read and files.has_czar:
            why = Role.STALE_CZAR if name.czar else Role.EXTENDED_COORDINATE
        elif refusal := next((bias.refusal for bias in biases if bias.refusal), None):
            why = WordedRole("refused", refusal)
        elif any(bias.shared and bias.stem for bias in biases):
            why = Role.LOCAL_GRIDS
        elif files in without_trajectory(files.folder) and (
            source_id := self._lone.of_runs.get(files.path)
        ):
            runs = {run.settings.id for run in self._stored.runs_of(source_id)}
            why = Role.JOB_WITHOUT_TRAJECTORY
        else:
            why = Role.NO_BIAS
        return file_use(path, kind, why, runs & self._board.runs.keys())


def _kind_of(history: bool) -> Kind:
    return "history" if history else "grid"


def _of_set(account: SetAccount, history: History, run_id: str) -> Iterator[FileUse]:
    used = any((account.stem, series) in history.used for series in account.series)
    for path in account.paths:
        name = names.grid_name(path.name)
        kind = _kind_of(bool(name and name.history))
        if used:
            why: Why = Role.HISTORY if kind == "history" else Role.SNAPSHOT
        elif account.series:
            why = Role.OTHER_JOB
        else:
            why = next(iter([*account.faults.values(), *account.doubts]), Role.NO_SAMPLES)
        why = history.passed_over.get(path) or account.faults.get(path) or why
        yield file_use(path, kind, why, [run_id], used and path not in account.left_out)
