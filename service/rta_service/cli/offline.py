"""`should-stop --db`: the verdict for a job script that cannot reach the daemon."""

import os
from argparse import Namespace
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from rta_online.client.locate import absolute
from rta_online.errors import InputError
from rta_online.results import Decision
from rta_service.cli.arguments import ANALYSIS_FLAGS, DAEMON_FLAGS, given
from rta_service.monitor import Monitor
from rta_service.reports.verdicts import decide_for
from rta_service.settings import Settings, load_settings
from rta_service.store import schema
from rta_service.store.catalog import load_records
from rta_service.store.database import Database, DatabaseInUseError
from rta_service.store.records import Launch, Source, VerdictRecord

# The share of a trajectory that the database's holder may have left to read.
_TOLERATED_LAG = 0.1


def verdict_without_daemon(arguments: Namespace) -> dict[str, Any]:
    try:
        with Database(arguments.db) as database:
            return asdict(_read_on(database, arguments))
    except DatabaseInUseError:
        with Database(arguments.db, writer=False) as database:
            return asdict(_as_the_holder_sees_it(database, arguments))


def _read_on(database: Database, arguments: Namespace) -> Decision:
    settings, _ = _settings(database, arguments)
    if not settings.roots:
        raise InputError(f"{arguments.run} is no path, and {database.path} has not been served")
    with Monitor(settings, database, live=False) as monitor:
        monitor.scan()
        board = monitor.catch_up()
    hints = " ".join(notice.message for notice in board.notices)
    return _decide(board.verdicts, board.aliases.get(arguments.run, arguments.run), hints)


def _as_the_holder_sees_it(database: Database, arguments: Namespace) -> Decision:
    settings, served = _settings(database, arguments)
    if served is None or (settings.flags.given(), settings.config and str(settings.config)) != (
        served.flags,
        served.config,
    ):
        reason = f"{database.path} is in use by another rta-online process, which may have other options."
        return Decision(False, [reason], can_tell=False)
    with database.transaction() as connection:
        verdicts = load_records(connection, schema.verdicts, VerdictRecord)
        read = {
            s.path: s.anchor.end for s in load_records(connection, schema.sources, Source).values()
        }
    for key, verdict in verdicts.items():
        latest = verdict.files[-1] if verdict.files else ""
        if (
            os.path.isfile(latest)
            and read.get(latest, 0) < (1 - _TOLERATED_LAG) * Path(latest).stat().st_size
        ):
            verdicts[key] = replace(
                verdict, stop=False, can_tell=False, reasons=[f"The daemon is behind on {latest}."]
            )
    return _decide(verdicts, arguments.run, "")


def _settings(database: Database, arguments: Namespace) -> tuple[Settings, Launch | None]:
    """What `serve` last used on this database, under the flags given now."""
    with database.transaction() as connection:
        served = load_records(connection, schema.launches, Launch).get("serve")
        known = [
            Path(source.path)
            for source in load_records(connection, schema.sources, Source).values()
        ]
    roots = [Path(root) for root in served.roots] if served else []
    path = Path(arguments.run)
    if path.exists() and not any(absolute(path).is_relative_to(root) for root in roots):
        roots.append(path)
    elif not roots and "/" not in arguments.run:
        roots = sorted({source.parent for source in known})
    config = arguments.config or (Path(served.config) if served and served.config else None)
    flags = (served.flags if served else {}) | given(arguments, ANALYSIS_FLAGS)
    return load_settings(roots, config, flags, given(arguments, DAEMON_FLAGS)), served


def _decide(verdicts: dict[str, VerdictRecord], target: str, hints: str) -> Decision:
    decision = None if target.startswith("/") else decide_for(verdicts, target)
    decision = decision or decide_for(verdicts, str(absolute(Path(target))))
    return decision or Decision(
        False, [f"No run was found for {target}. {hints}".strip()], can_tell=False
    )
