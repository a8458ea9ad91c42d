"""`rta-online analyze`."""

import json
import logging
from argparse import Namespace

from rta_online.monitor import analysis
from rta_online.output import text

_OF_THE_COMMAND = ("command", "paths", "json", "details")


def analyze(arguments: Namespace) -> int:
    logging.basicConfig(format="%(message)s")
    options = {key: value for key, value in vars(arguments).items() if key not in _OF_THE_COMMAND}
    found = analysis.analyze(arguments.paths, **options)
    if arguments.json:
        print(json.dumps(found.to_json(), allow_nan=False))
    else:
        more = arguments.diagnostics, arguments.propagator, arguments.restrained
        asked_for = [arguments.details, *(one is not None for one in more)]
        text.say(text.analysis(found.to_json(), any(asked_for)))
    # A report's files are many, and its folder names them all.
    others = [path for path in found.written if arguments.report not in path.parents]
    text.list_written(others if others == found.written else [*others, f"{arguments.report}/"])
    return 0
