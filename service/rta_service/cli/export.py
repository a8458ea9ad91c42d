"""`rta-online export`."""

import sys
from argparse import Namespace

from rta_online.config import DaemonOptions, load_config
from rta_online.display.words import counted, printable
from rta_online.errors import InputError
from rta_online.locations import databases_for
from rta_online.monitor import export as archiving
from rta_online.options import Options
from rta_online.output import text
from rta_service.cli.arguments import given


def export(arguments: Namespace) -> int:
    flags = given(arguments, Options), given(arguments, DaemonOptions)
    config = load_config(arguments.paths, arguments.config, *flags, flags_win=True)
    served = [database for root in config.roots for database in databases_for(str(root))]
    if served and config.daemon.db is None:
        advice = f"a daemon has kept these runs; to export what it has, add --db {served[0]}"
        if missing := [root for root in config.roots if not root.exists()]:
            raise InputError(f"{missing[0]} does not exist, but {advice}")
        print(printable(f"rta-online: only the files are read, although {advice}"), file=sys.stderr)
    board = archiving.export(config, arguments.output, arguments.combine, arguments.symmetrise)
    contents = f"{counted(len(board.runs), 'run')} and {counted(len(board.groups), 'group')}"
    size = f"{arguments.output.stat().st_size:,} bytes"
    warnings = text.notices(map(vars, board.notices))
    text.say([*warnings, f"Wrote {arguments.output}, with {contents} in {size}."])
    return 0
