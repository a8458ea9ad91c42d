"""What a one-off command works on: folders, a database, or both, evaluated once."""

import glob
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from rta_online.config import Config, load_config
from rta_online.display.words import printable
from rta_online.errors import InputError
from rta_online.memo import Memo
from rta_online.messages.database import stored_options_unused
from rta_online.monitor.board import Board, GroupEvaluation
from rta_online.monitor.evaluator import COMBINED, Evaluator
from rta_online.monitor.pipeline import Monitor
from rta_online.monitor.publishing import Evaluations, board_of
from rta_online.output.progress import showing_progress
from rta_online.store import schema
from rta_online.store.archive import is_meant_as_an_archive
from rta_online.store.copies import copy_database
from rta_online.store.database import Database, DatabaseInUseError, StorageError
from rta_online.store.launch import config_of, known_trajectories, launch_of, stored_launch
from rta_online.store.records import Launch


@dataclass(frozen=True)
class OneOff:
    """`board` holds what was asked about. `everything` are the globs that `--combine` pools."""

    config: Config
    evaluator: Evaluator
    evaluations: Evaluations
    board: Board
    everything: list[str]

    def require_numbers(self) -> None:
        board, config = self.board, self.config
        if any(run.pooled is not None for run in board.runs.values()):
            return
        causes = [reason for run in board.runs.values() for reason in run.decision.reasons]
        if not causes:
            colvars = config.flags.colvar or config.defaults.colvar
            what = ".colvars.traj with rows"
            if colvars:
                what = f"trajectory with a colvar named {' or '.join(colvars)}"
            places = self.everything if self.everything != ["*"] else config.roots
            causes = [f"no {what} was found in {', '.join(map(str, places)) or config.daemon.db}"]
        causes += [notice.message for notice in board.notices]
        raise InputError("\n".join(map(printable, dict.fromkeys(causes))))

    def combined(self) -> GroupEvaluation:
        """Its runs as one group, which holds none of them back."""
        found = self.evaluator.combined(self.evaluations, self.everything)
        return board_of(found, None, Memo()).groups[COMBINED]


@contextmanager
def caught_up(given: Config, progress: bool, as_last_analysed: bool = False) -> Iterator[Monitor]:
    """A monitor that has read all there is. On a daemon's database it has the daemon's options."""
    # Once glibc has seen a block this large freed, it keeps freed arrays instead of unmapping them.
    bytes(30 << 20)
    refuse_archives(given.roots)
    with _database_for(given) as database:
        config = with_stored_options(given, database, as_last_analysed)
        with Monitor(config, database, live=False) as monitor:
            monitor.require_roots(given.roots)
            monitor.scan()
            with showing_progress(monitor.bytes_to_read() if progress else 0) as advance:
                monitor.catch_up(advance)
            yield monitor


def one_off(monitor: Monitor, given: Config) -> OneOff:
    """Of a part of what a daemon watches, it holds the runs there and the whole of their groups."""
    board, everything = monitor.board, ["*"]
    if given.roots and given.roots != monitor.config.roots:
        board = _within(board, given)
        everything = [glob.escape(str(root)) for root in given.roots]
    served = stored_launch(monitor.database, "serve")
    if served and not _lies_within(given.roots, served):
        board = replace(board, notices=[stored_options_unused(served.roots), *board.notices])
    last = None if served or given.roots else stored_launch(monitor.database, "analyze")
    if last and config_of(last).roots != monitor.config.roots:
        board = replace(board, notices=[stored_options_unused(last.roots), *board.notices])
    return OneOff(monitor.config, monitor.evaluator, monitor.evaluations, board, everything)


def remember_options(monitor: Monitor, given: Config) -> None:
    """For a later call without a path. A look at a part of the last call's paths leaves them."""
    last = stored_launch(monitor.database, "analyze")
    is_a_part = last and _lies_within(given.roots, last) and config_of(last).roots != given.roots
    if monitor.config is given and not is_a_part:
        monitor.database.put_record(schema.launches, "analyze", launch_of(given))


def refuse_archives(roots: list[Path]) -> None:
    for root in filter(is_meant_as_an_archive, roots):
        raise InputError(f"{root} is taken for an archive, which only `analyze` reads, by itself")


@contextmanager
def _database_for(given: Config) -> Iterator[Database]:
    """The named one itself only if paths are to be added to it, and no daemon holds it."""
    kept = given.daemon.db
    if kept is None and not given.roots:
        raise InputError("no path was given, and no database with --db")
    with ExitStack() as stack:
        database = None
        if kept is not None and given.roots:
            try:
                database = stack.enter_context(Database(kept))
            except DatabaseInUseError:
                _require_a_daemons_paths(kept, given)
        if database is None:
            scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()), "runs.db")
            database = stack.enter_context(_private_copy(kept, scratch))
        yield database


def _private_copy(kept: Path | None, scratch: Path) -> Database:
    if kept is not None:
        copy_database(kept, scratch)
    try:
        return Database(scratch, durable=False)
    except (InputError, StorageError) as error:
        raise InputError(str(error).replace(str(scratch.resolve()), str(kept))) from None


def _require_a_daemons_paths(kept: Path, given: Config) -> None:
    """What is read from any other path could not be kept, as `--db` promises."""
    with Database(kept, writer=False) as database:
        launch = stored_launch(database, "serve")
    if launch is None or not _lies_within(given.roots, launch):
        raise DatabaseInUseError(
            f"{kept} is in use by another rta-online process, which does not watch these paths; "
            "stop it, or change --db"
        )


def _lies_within(paths: list[Path], launch: Launch) -> bool:
    stored = config_of(launch)
    return all(path in stored.roots or stored.root_of(path) for path in paths)


def with_stored_options(
    given: Config, database: Database, as_last_analysed: bool = False
) -> Config:
    """Without a daemon's, those of the last `analyze` are taken on request, or without a path."""
    launch = stored_launch(database, "serve")
    if launch is None and given.roots and as_last_analysed:
        launch = stored_launch(database, "analyze")
    if launch is None and not given.roots:
        files, launch = known_trajectories(database), stored_launch(database, "analyze")
        if launch is None or not _lies_within(files, launch):
            return replace(given, roots=sorted({file.parent for file in files}))
    if launch is None or not _lies_within(given.roots, launch):
        return given
    stored = config_of(launch)
    if launch.contents is None and stored.file and not given.file:
        # Before 0.3.0, a daemon stored only the path of its config file.
        stored = replace(load_config(stored.roots, stored.file, {}, {}), flags=stored.flags)
    return given.over(stored)


def _within(board: Board, given: Config) -> Board:
    inside = {
        run_id
        for run_id, one in board.runs.items()
        if any(given.root_of(Path(file)) for file in one.run.files)
    }
    # A member answers to each of its groups, so those and their members belong here too.
    groups: dict[str, GroupEvaluation] = {}
    while len(linked := {n: g for n, g in board.groups.items() if inside & {*g.group.runs}}) > len(
        groups
    ):
        groups = linked
        inside = inside.union(*(one.group.runs for one in groups.values()))
    runs = {run_id: one for run_id, one in board.runs.items() if run_id in inside}
    return replace(board, runs=runs, groups=groups)
