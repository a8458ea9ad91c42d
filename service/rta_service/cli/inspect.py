"""`rta-online inspect`."""

import json
import logging
from argparse import Namespace
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path

from rta_online.colvars import names
from rta_online.config import DaemonOptions, load_config
from rta_online.display import words
from rta_online.monitor.inspection import inspect_files
from rta_online.monitor.one_off import caught_up
from rta_online.options import Options
from rta_online.output import text
from rta_online.results.files import FileUse, Inspection, SettingSource
from rta_service.cli.arguments import given

_FEWEST_FOLDED = 3


def inspect(arguments: Namespace) -> int:
    logging.basicConfig(format="%(message)s")
    flags, daemon_flags = given(arguments, Options), given(arguments, DaemonOptions)
    config = load_config(arguments.paths, arguments.config, flags, daemon_flags, flags_win=True)
    with caught_up(config, progress=True) as monitor:
        found = inspect_files(monitor)
    if arguments.json:
        print(json.dumps(asdict(found), allow_nan=False))
    else:
        text.say(_lines(found))
    return 0


def _lines(found: Inspection) -> Iterator[str]:
    by_folder: dict[Path, list[FileUse]] = defaultdict(list)
    for use in found.files:
        by_folder[Path(use.path).parent].append(use)
    by_run: dict[str, list[SettingSource]] = defaultdict(list)
    for row in found.settings:
        by_run[row.run].append(row)
    if not by_folder:
        yield "No file here looks like Colvars output, a log or an input."
    for folder, uses in by_folder.items():
        yield f"Files in {folder}:"
        rows = text.table(["file", "used", "run", "role"], _folded(uses))
        yield from (f"  {line}" for line in rows)
        yield ""
    for run_id, sources in by_run.items():
        yield f"Settings of {run_id}:"
        rows = text.table(["setting", "value", "status", "source"], map(_setting_row, sources))
        yield from (f"  {line}" for line in rows)
        yield ""
    yield from text.notices(map(asdict, found.warnings))


def _folded(uses: list[FileUse]) -> Iterator[list[str]]:
    """GROMACS keeps hundreds of backups. Those of one name and one role share a row."""
    alike: dict[object, list[FileUse]] = defaultdict(list)
    for use in uses:
        name = Path(use.path).name
        backup = names.generation_of(name) != names.CURRENT
        alike[names.plain_name(name), backup, use.role, *use.runs].append(use)
    for group in alike.values():
        shown = [Path(use.path).name for use in group]
        if len(shown) >= _FEWEST_FOLDED:
            shown = [f"{shown[0]} and {len(shown) - 1} more"]
        use = group[0]
        runs = ", ".join(use.runs) if len(use.runs) < _FEWEST_FOLDED else f"{len(use.runs)} runs"
        yield from ([name, "yes" if use.used else "no", runs or "-", use.role] for name in shown)


def _setting_row(row: SettingSource) -> list[str]:
    value = row.value if isinstance(row.value, str) else words.plain(row.value, 12)
    remark = row.reason if row.status not in ("used", "agrees") else ""
    return [row.name, value, row.status, ": ".join(filter(None, (row.source, remark)))]
