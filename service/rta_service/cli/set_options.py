"""`rta-online set`."""

from argparse import Namespace
from contextlib import closing
from pathlib import Path
from typing import Any
from urllib.parse import quote

from rta_online.client.connection import Connection
from rta_online.config import load_config
from rta_online.errors import InputError
from rta_online.monitor.one_off import with_stored_options
from rta_online.monitor.pipeline import Monitor
from rta_online.options import Options
from rta_online.output import text
from rta_online.store.database import Database, DatabaseInUseError
from rta_online.store.records import GroupRecord
from rta_service.cli.arguments import given
from rta_service.cli.remote import daemon_that_knows, database_without_a_daemon


def set_options(arguments: Namespace) -> int:
    changes = load_config([], None, given(arguments, Options), {}).flags.given()
    for name in (flag.removeprefix("--").replace("-", "_") for flag in arguments.unset or ()):
        if name not in Options.model_fields or name in changes:
            raise InputError(f"--unset: {name} is no option, or is being set as well")
        changes[name] = None
    if not changes:
        raise InputError("give an option to store, such as --temperature 310")
    try:
        path = database_without_a_daemon(arguments)
        saved = _in_a_database(path, arguments.run, changes) if path else None
    except DatabaseInUseError:
        saved = None
    if saved is None:
        with closing(daemon_that_knows(arguments.run)) as daemon:
            saved = _in_a_daemon(daemon, arguments.run, changes)
    listed = ", ".join(f"{name} = {value}" for name, value in saved.items())
    text.say([f"Stored for {arguments.run}: {listed or 'no options'}."])
    return 0


def _merged(saved: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in (saved | changes).items() if value is not None}


def _in_a_daemon(daemon: Connection, name: str, changes: dict[str, Any]) -> dict[str, Any]:
    groups = {group["name"]: group for group in daemon.call("GET", "/groups")["groups"]}
    if group := groups.get(name):
        body = {"runs": group["patterns"], "options": _merged(group["saved_options"], changes)}
        answer = daemon.call("PUT", f"/groups/{quote(name, safe='')}", body)
    else:
        answer = daemon.call("PATCH", f"/runs/{quote(name, safe='')}", changes)
    return dict(answer["saved_options"])


def _in_a_database(path: Path, name: str, changes: dict[str, Any]) -> dict[str, Any]:
    if not path.is_file():
        raise InputError(f"there is no database {path}")
    if changes.get("colvar"):
        raise InputError("--colvar chooses runs, and cannot be stored for one")
    with Database(path) as database:
        config = with_stored_options(load_config([], None, {}, {}), database)
        with Monitor(config, database, live=False) as monitor:
            stored = monitor.stored
            if (run_id := stored.registry.aliases.get(name, name)) in stored.runs:
                monitor.set_run_options(run_id, changes)
                return monitor.stored.catalog.runs[run_id].options
            monitor.publish()
            if name not in monitor.board.groups:
                raise InputError(f"{path} holds no run or group {name}")
            group = monitor.board.groups[name].group
            options = _merged(group.saved_options, changes)
            Options.stored(options).for_a_group("--")
            monitor.set_group(name, GroupRecord(group.patterns, options))
            return options
