"""`should-stop` and `forget` on a database, for a job script that cannot reach the daemon."""

import sys
from argparse import Namespace
from collections.abc import Callable, Iterator
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from rta_online.config import Config, DaemonOptions, load_config
from rta_online.decisions.decision import cannot_tell
from rta_online.decisions.joint import answer_for
from rta_online.errors import InputError
from rta_online.locations import absolute, databases_for
from rta_online.messages import daemon as say
from rta_online.messages.stopping import no_current_run, not_yet_read, run_gone, target_too_large
from rta_online.monitor.pipeline import Monitor
from rta_online.options import TARGETS, Options
from rta_online.results import Decision, Notice
from rta_online.runs.folder_groups import folder_groups
from rta_online.runs.identity import is_at
from rta_online.runs.roster import Roster, may_be_alive
from rta_online.runs.run_files import RunFiles
from rta_online.runs.scanner import Scanner
from rta_online.runs.targets import decisions_for, records_for
from rta_online.store import schema
from rta_online.store.catalog import Catalog
from rta_online.store.database import Database, DatabaseInUseError
from rta_online.store.launch import known_trajectories, stored_launch
from rta_online.store.records import GROUP_KEY, DecisionRecord, Launch, RunRecord
from rta_service.cli.arguments import given

# The share of a trajectory that the database's holder may have left to read.
_TOLERATED_LAG = 0.1
_LONGEST_HEADER_BYTES = 1024


def decision_without_daemon(arguments: Namespace, path: Path) -> dict[str, Any]:
    load_config([], None, {}, {"db": path})  # refuses a simulation's file, before it is opened
    has_options = arguments.config or given(arguments, Options)
    served = databases_for(arguments.run)
    if served and path not in served and not has_options and Path(arguments.run).exists():
        # The defaults may well be looser than what the daemon was given.
        return asdict(cannot_tell([say.served_elsewhere(arguments.run, served[0])]))
    if not path.exists():
        print(f"rta-online: making a new database, {path}", file=sys.stderr)
    with _opened(path) as database:
        way = _read_on if database.is_writer else _as_the_holder_sees_it
        return asdict(_decide(database, arguments, way))


def forget_without_daemon(
    run_id: str, path: Path, confirm: Callable[[str, list[str], Path], None]
) -> bool:
    """Returns whether that was its last copy, of which `confirm` is told first."""
    if not path.is_file():
        raise InputError(f"there is no database {path}")
    with Database(path) as database:
        # Every folder that it knows, since a run whose files are there is dropped otherwise.
        config = load_config(_known_folders(database), None, {}, {})
        with Monitor(config, database, live=False) as monitor:
            monitor.scan()
            stored = monitor.stored
            if (run_id := stored.registry.aliases.get(run_id, run_id)) not in stored.runs:
                raise InputError(f"{path} holds no run {run_id}")
            if purged := stored.runs[run_id].files.purged(monitor.scanner.stat):
                confirm(run_id, list(map(str, purged)), path)
            monitor.forget(run_id)
    return bool(purged)


def knows(path: Path, name: str) -> bool:
    """Whether the database has a run or a group of this name."""
    with _opened(path) as database:
        decided = database.records(schema.verdicts, DecisionRecord)
        return GROUP_KEY + name in decided or name in database.records(schema.runs, RunRecord)


def _opened(path: Path) -> Database:
    """As its writer if no other process is, since only a writer can upgrade or repair it."""
    try:
        return Database(path)
    except DatabaseInUseError:
        return Database(path, writer=False)


def _decide(
    database: Database,
    arguments: Namespace,
    way: Callable[[Database, Config, Launch | None, str], Decision],
) -> Decision:
    """By what `serve` last used on this database, under the flags given now."""
    served = stored_launch(database, "serve")
    flags = given(arguments, Options)
    stored = {
        key: value for key, value in (served.flags if served else {}).items() if key not in flags
    }
    if too_large := [
        target_too_large(key, stored[key]) for key in TARGETS if stored.get(key, 0) > 1
    ]:
        return cannot_tell(too_large)
    roots, path = [Path(root) for root in served.roots] if served else [], Path(arguments.run)
    if (with_this_prefix := Path(f"{path}.colvars.traj")).is_file() and not path.exists():
        path = with_this_prefix
    if path.exists() and not any(absolute(path).is_relative_to(root) for root in roots):
        roots.append(path)
    elif not roots and "/" not in arguments.run:
        roots = _known_folders(database)
    file = arguments.config or (Path(served.config) if served and served.config else None)
    daemon_flags = given(arguments, DaemonOptions)
    config = load_config(roots, file, stored | flags, daemon_flags)
    if served and served.contents and not (arguments.config and config.daemon.group_by):
        group_by = served.contents.group_by or config.daemon.group_by
        config = replace(config, daemon=config.daemon.model_copy(update={"group_by": group_by}))
    if (config.groups or config.daemon.group_by) and config.file and not served:
        # A group judged by the one member in sight would let that member stop too early.
        project = config.file.parent
        if not all(root.is_relative_to(project) for root in config.roots):
            raise InputError(
                f"{config.file} has groups, whose members cannot be found from here; "
                "keep it in the folder that holds them all, or use the daemon's database"
            )
        config = load_config([project], file, flags, daemon_flags)
    return way(database, config, served, arguments.run)


def _known_folders(database: Database) -> list[Path]:
    return sorted({path.parent for path in known_trajectories(database)})


def _read_on(database: Database, config: Config, _: Launch | None, target: str) -> Decision:
    if not config.roots:
        raise InputError(f"{target} is no path, and {database.path} has not been served")
    with Monitor(config, database, live=False) as monitor:
        monitor.scan()
        board = monitor.catch_up()
    target = _as_known(board.aliases.get(target, target), board.decisions)
    speaking = decisions_for(board.decisions, target)
    return answer_for(speaking, [] if speaking else [no_current_run(target), *board.notices])


def _as_the_holder_sees_it(
    database: Database, config: Config, served: Launch | None, target: str
) -> Decision:
    file = str(config.file) if config.file else None
    if served is None or (config.flags.given(), file) != (served.flags, served.config):
        return cannot_tell([say.other_options(database.path)])
    with database.transaction():
        records, catalog = database.records(schema.verdicts, DecisionRecord), Catalog(database)
    target = _as_known(target, records)
    speaking = decisions_for(records, target)
    doubts = [] if speaking else [no_current_run(target)]
    # The holder may be hung, so its "stop" stands only if it has seen the files as they are.
    if answer_for(speaking).stop:
        doubts = list(_unseen_changes(target, records, catalog, config))[:1]
    return answer_for(speaking, doubts)


def _as_known(target: str, records: dict[str, DecisionRecord]) -> str:
    """An id or a group's name is tried first, then the path that the text may also be."""
    named = not target.startswith("/") and records_for(records, target)
    return target if named else str(absolute(Path(target)))


def _unseen_changes(
    target: str, records: dict[str, DecisionRecord], catalog: Catalog, config: Config
) -> Iterator[Notice]:
    speaking = [record.files for record in records_for(records, target).values() if record.files]
    files = [Path(file) for listed in speaking for file in listed]
    if not all(path.exists() for path in files):
        yield run_gone()
    own = [Path(target)] if target.startswith("/") and Path(target).exists() else files
    stored, configured = catalog.groups.get(target), config.groups.get(target)
    globs = stored.runs if stored else configured.patterns if configured else []
    if not globs and GROUP_KEY + target in records:
        by_folder = folder_groups(config, {target: list(map(str, files))}, Roster()).groups
        globs = [pattern for group in by_folder.values() for pattern in group.patterns]
    scanner = Scanner(config.roots if globs else own, config.excludes)
    scanner.scan_all()
    runs = {listed[-1]: RunFiles(tuple(map(Path, listed))) for listed in speaking}
    for folder in scanner.folders.values():
        for path in (folder.path / name for name in folder.watched):
            if globs and not (
                path in files or any(config.matches(g, "/", [str(path)]) for g in globs)
            ):
                continue
            record, size = catalog.files.get(str(path)), folder.files[path.name].size
            source = catalog.sources[record.source_id] if record else None
            if source and source.anchor.end >= (1 - _TOLERATED_LAG) * size and is_at(path, source):
                continue
            if size > _LONGEST_HEADER_BYTES or may_be_alive(path, runs, scanner.stat):
                yield not_yet_read(path)
