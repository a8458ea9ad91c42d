"""The commands that ask a running daemon. They load neither NumPy nor numba."""

import json
import os
import shlex
import sys
from argparse import Namespace
from collections.abc import Callable
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlsplit

from rta_online.client.connection import Connection, ask_every_daemon, wait_for
from rta_online.client.locate import URL_VARIABLE, Address, find_daemons
from rta_online.errors import DaemonError, InputError
from rta_online.locations import absolute, databases_for, default_database, state_folder
from rta_online.output import text

STOP, KEEP_RUNNING, CANNOT_TELL = 0, 1, 2
_WAIT_POLL_S = 1.0


def status(arguments: Namespace) -> int:
    with closing(Connection(find_daemons()[0])) as daemon:
        answer = overview = daemon.call("GET", "/overview")
        if arguments.run is not None:
            answer = _details(daemon, arguments.run, overview)
    if arguments.json:
        print(json.dumps(answer))
    elif "run_decisions" in answer:
        text.say(text.overview(answer))
    else:
        text.say(text.details(answer))
    return 0


def should_stop(arguments: Namespace) -> int:
    if not arguments.run:
        raise InputError("RUN is empty")
    if arguments.db is None and arguments.config:
        from rta_online.config import load_config

        arguments.db = load_config([], arguments.config, {}, {}).daemon.db
    named = {name for name, value in vars(arguments).items() if value is not None}
    if (database := database_without_a_daemon(arguments)) is None:
        if named - {"command", "run", "threads"}:
            raise InputError("analysis options need --db: the daemon judges by its own")
        return _report(ask_every_daemon(arguments.run))
    from rta_service.cli.offline import decision_without_daemon

    return _report(decision_without_daemon(arguments, database))


def forget(arguments: Namespace) -> int:
    confirm = partial(_confirm_a_last_copy, asks=not arguments.yes)
    if (database := database_without_a_daemon(arguments)) is None:
        was_last = _forget_in_a_daemon(arguments.run, confirm)
    else:
        from rta_online.store.database import DatabaseInUseError
        from rta_service.cli.offline import forget_without_daemon

        try:
            was_last = forget_without_daemon(arguments.run, database, confirm)
        except DatabaseInUseError:
            was_last = _forget_in_a_daemon(arguments.run, confirm)
    fate = "It returns only if its trajectory grows."
    if was_last:
        fate = "That was its last copy. To keep such a run, use `rta-online export` first."
    text.say([f"Forgot {arguments.run}. {fate}"])
    return 0


def wait(arguments: Namespace) -> int:
    said: set[str] = set()

    def ask() -> dict[str, Any]:
        """A stall is told at once, since it may mean that the wait will never end."""
        nonlocal said
        verdict = ask_every_daemon(arguments.run)
        reasons = zip(verdict.get("codes", ()), verdict["reasons"], strict=False)
        stalls = {reason for code, reason in reasons if code == "stalled"}
        for reason in sorted(stalls - said):
            print(f"rta-online: {text.printable(reason)}", file=sys.stderr, flush=True)
        said = stalls
        return verdict

    return _report(wait_for(ask, arguments.timeout, _WAIT_POLL_S))


def link(arguments: Namespace) -> int:
    with closing(Connection(find_daemons()[0])) as daemon:
        found = daemon.call("POST", "/signin-links")
    if arguments.port is not None:
        print(f"{urlsplit(daemon.url).scheme}://localhost:{arguments.port}{found['path']}")
    else:
        print(found.get("url") or daemon.url + found["path"])
    return 0


def database_without_a_daemon(arguments: Namespace) -> Path | None:
    """The one to open, or None if a daemon is to be asked."""
    if arguments.db is None and (_a_daemon_is_there() or not _default_databases(arguments.run)):
        return None
    return _database_for(arguments)


def daemon_that_knows(name: str) -> Connection:
    """Of a run or a group. The caller closes it."""
    addresses = find_daemons()
    if len(addresses) > 1:
        addresses = [address for address in addresses if _knows(address, name)]
    if len(addresses) != 1:
        cause = "several daemons have" if addresses else "no daemon has"
        raise InputError(f"{cause} a run {name}; choose one with {URL_VARIABLE}")
    return Connection(addresses[0])


def _knows(address: Address, name: str) -> bool:
    with closing(Connection(address)) as daemon:
        overview = daemon.call("GET", "/overview")
    return name in overview["run_decisions"] or name in overview["group_decisions"]


def _a_daemon_is_there() -> bool:
    """Whether one runs on this machine, or the environment names one."""
    try:
        return bool(os.environ.get(URL_VARIABLE) or find_daemons())
    except DaemonError:
        return False


def _default_databases(target: str) -> list[Path]:
    """Those that `serve` has used for the target when it was given none."""
    return [path for path in databases_for(target) if path.parent == state_folder().resolve()]


def _database_for(arguments: Namespace) -> Path:
    """The default's name stands for whichever database `serve` chose by itself."""
    named: Path = (arguments.db or default_database()).resolve()
    if named != default_database().resolve():
        return named
    candidates = _default_databases(arguments.run)
    if len(candidates) > 1 and "/" not in arguments.run and not Path(arguments.run).exists():
        from rta_service.cli.offline import knows

        candidates = [path for path in candidates if knows(path, arguments.run)]
        if len(candidates) > 1:
            raise InputError(
                f"both {candidates[0]} and {candidates[1]} hold {arguments.run}; give its path"
            )
    return next(iter(candidates), named)


def _confirm_a_last_copy(run_id: str, purged: list[str], database: Path | None, asks: bool) -> None:
    """Only a person at a terminal is asked, since scripts rely on `forget` to go ahead."""
    if not (asks and sys.stdin and sys.stdin.isatty() and sys.stderr.isatty()):
        return
    database = database or next(iter(databases_for(purged[0])), None)
    export = ["export", str(Path(purged[0]).parent), "--db", str(database or "DATABASE")]
    question = (
        f"The database holds the last copy of {run_id}, since {purged[0]} is gone. To keep it, run "
        f"`rta-online {shlex.join(export)} --output FILE.rta` first. Delete it for good? [y/N] "
    )
    print(text.printable(question), end="", file=sys.stderr, flush=True)
    if sys.stdin.readline().strip().lower() not in ("y", "yes"):
        raise InputError(f"{run_id} was not forgotten")


def _forget_in_a_daemon(run_id: str, confirm: Callable[[str, list[str], None], None]) -> bool:
    """Returns whether that was its last copy."""
    route = f"/runs/{quote(run_id, safe='')}"
    with closing(daemon_that_knows(run_id)) as daemon:
        # A daemon of an earlier version does not say.
        if purged := daemon.call("GET", route).get("purged_files"):
            confirm(run_id, purged, None)
        daemon.call("DELETE", route)
    return bool(purged)


def _details(daemon: Connection, name: str, overview: dict[str, Any]) -> dict[str, Any]:
    """Of a run or a group. For a path, of its one run, or else the overview of all its runs."""
    route = f"/runs/{quote(name, safe='')}"
    if name not in overview["run_decisions"] and name in overview["group_decisions"]:
        route = f"/groups/{quote(name, safe='')}"
    elif name not in overview["run_decisions"] and ("/" in name or Path(name).exists()):
        runs = _runs_under(absolute(Path(name)), overview["runs"])
        if not runs:
            raise InputError(f"the daemon knows no run in {name}")
        if len(runs) > 1:
            decisions = {run["id"]: overview["run_decisions"][run["id"]] for run in runs}
            return overview | {
                "runs": runs,
                "run_decisions": decisions,
                "groups": [],
                "group_decisions": {},
            }
        route = f"/runs/{quote(runs[0]['id'], safe='')}"
    item: dict[str, Any] = daemon.call("GET", route)
    with suppress(DaemonError):  # it has no PMF
        item["pmf"] = daemon.call("GET", f"{route}/pmf")
    parts = ("convergence", "diffusivity", "decision", "permeability")
    return item | {part: daemon.call("GET", f"{route}/{part}") for part in parts}


def _runs_under(path: Path, runs: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Old runs are shown only where there is no current one."""
    prefix = f"{path}/" if path.is_dir() else f"{path}."
    found = [
        run for run in runs if any(f == str(path) or f.startswith(prefix) for f in run["files"])
    ]
    return [run for run in found if run["standing"] == "current"] or found


def _report(decision: dict[str, Any]) -> int:
    code = STOP if decision["stop"] else KEEP_RUNNING if decision["can_tell"] else CANNOT_TELL
    text.say([("stop", "keep running", "cannot tell")[code], *decision["reasons"]])
    return code
