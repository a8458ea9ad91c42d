"""`inspect`: each file with its run and role, and each setting with its source."""

import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from rta_online.colvars import names
from rta_online.messages.roles import NO_SOURCE, Role, WordedRole
from rta_online.monitor.file_roles import Roles, file_use
from rta_online.monitor.pipeline import Monitor
from rta_online.results.files import FileUse, Inspection, Kind, SettingSource
from rta_online.run_settings import RunSettings
from rta_online.runs.job_names import natural_order
from rta_online.runs.scanner import Folder, Output, Scanner
from rta_online.settings.claims import SETTINGS

_KINDS: dict[str, Kind] = {"state": "state", "log": "log", "input": "input", "colvars": "config"}


def inspect_files(monitor: Monitor, run_id: str | None = None) -> Inspection:
    """Of everything that the monitor watches, or of one run. Call it on the monitor's thread."""
    roles, scanner, board = Roles(monitor), monitor.scanner, monitor.board
    run_ids = [i for i in board.runs if run_id in (None, i)]
    folders = list(scanner.folders.values())
    if run_id is not None:
        places = {Path(output).parent for output, ids in roles.runs_under.items() if run_id in ids}
        places |= {Path(path).parent for i in run_ids for path in board.runs[i].run.files}
        stored = monitor.stored.runs.get(run_id)
        bias = stored.settings.bias if stored else None
        places |= {Path(bias.stem).parent} if bias and bias.stem else set()
        folders = [folder for folder in folders if folder.path in places]
    uses = {use.path: use for folder in folders for use in _unlisted(folder, scanner)}
    uses |= _setups(monitor, folders, roles)
    uses |= {use.path: use for folder in folders for use in roles.in_folder(folder)}
    files = [
        replace(use, path=use.path.encode(errors="backslashreplace").decode())
        for use in uses.values()
        if (run_id in use.runs or not use.runs or run_id is None)
        and (use.runs or _is_watched(Path(use.path), scanner))
    ]
    files.sort(key=lambda use: [natural_order(part) for part in os.path.split(use.path)])
    settings = [row for i in run_ids for row in _sources(i, _settings_of(monitor, i))]
    return Inspection(files, settings, board.notices if run_id is None else [])


def _is_watched(path: Path, scanner: Scanner) -> bool:
    """Where one trajectory was named, the rest of its folder is not the user's question."""
    folder = scanner.folders.get(path.parent)
    return scanner.is_inside(path) or (folder is not None and path.name in folder.watched)


def _unlisted(folder: Folder, scanner: Scanner) -> Iterator[FileUse]:
    """What looks like output or a setup, but that nothing else accounts for."""
    with suppress(OSError):
        for path in folder.path.iterdir():
            name = path.name
            if path in scanner.excluded:
                yield file_use(path, _kind_by_name(name), Role.EXCLUDED)
            elif path.is_symlink() and not os.path.exists(path):  # noqa: PTH110
                yield file_use(path, _kind_by_name(name), Role.BROKEN_LINK)
            elif name.startswith(".") and os.path.isdir(path) and path not in scanner.folders:  # noqa: PTH112
                yield file_use(path, "other", Role.HIDDEN_FOLDER)
            elif path in scanner.notices:
                yield file_use(path, _kind_by_name(name), scanner.notices[path])
            elif names.state_prefix(name) or name.endswith("colvars_prev.state"):
                yield file_use(path, "state", Role.EARLIER_STATE)
            elif names.plain_name(name).endswith(".zgrad"):
                yield file_use(path, "grid", Role.UNUSED_ZGRAD)
            elif name.endswith(".hills.traj"):
                yield file_use(path, "other", Role.OTHER_BIAS)
            elif name not in folder.files and names.resembles_output(name) and not path.is_dir():
                yield file_use(path, "other", Role.UNKNOWN_NAME)


def _kind_by_name(name: str) -> Kind:
    if grid := names.grid_name(name):
        return "history" if grid.history else "grid"
    return "trajectory" if names.trajectory_name(name) else "other"


def _setups(monitor: Monitor, folders: list[Folder], roles: Roles) -> dict[str, FileUse]:
    """Logs, inputs, configs and state files. One that any job uses counts as used."""
    uses: dict[str, FileUse] = {}
    lone = [
        (one.run.id, Path(one.run.files[-1]))
        for i, one in monitor.board.runs.items()
        if i not in monitor.stored.runs
    ]
    for folder in sorted(folders, key=lambda folder: not folder.watched):
        outputs = {
            output: roles.runs_under.get(str(output.path), set()) for output in folder.outputs
        }
        for run_id, path in lone:
            if path.parent == folder.path and (name := names.grid_name(path.name)):
                outputs[Output(folder.path, name.stem)] = {run_id}
        idle = not outputs and any(not names.grid_name(name) for name in folder.files)
        outputs |= {Output(folder.path, ""): set()} if idle else {}
        for place, (output, runs) in enumerate(outputs.items()):
            for found in monitor.contexts.setups.account(output, with_the_rest=not place):
                kind, known = _KINDS.get(found.role, "other"), uses.get(str(found.path))
                if found.used and runs:
                    also = known.runs if known and known.used else []
                    why = WordedRole("settings", found.reason)
                    uses[str(found.path)] = file_use(found.path, kind, why, {*runs, *also}, True)
                elif known is None:
                    waiting = found.used or (idle and kind != "other")
                    unused = Role.NO_OUTPUT if waiting else WordedRole("no_settings", found.reason)
                    uses[str(found.path)] = file_use(found.path, kind, unused)
    return uses


def _settings_of(monitor: Monitor, run_id: str) -> RunSettings | None:
    if stored := monitor.stored.runs.get(run_id):
        return stored.settings
    files = monitor.board.runs[run_id].run.files
    return next((g.settings for g in monitor.grids_only.found if g.settings.paths == files), None)


def _sources(run_id: str, settings: RunSettings | None) -> Iterator[SettingSource]:
    if settings is None:
        return
    for name in dict.fromkeys([*SETTINGS, *settings.facts]):
        rows = [replace(row, run=run_id) for row in settings.sources if row.name == name]
        if fact := settings.facts.get(name):
            rows = rows or [SettingSource(run_id, name, fact.value, fact.source)]
        rows = rows or [SettingSource(run_id, name, None, None, "unknown", NO_SOURCE)]
        yield from sorted(rows, key=lambda row: row.status != "used")
