"""`rta-online serve`."""

import logging
from argparse import Namespace

from rta_online.config import DaemonOptions, load_config
from rta_online.display.words import printable
from rta_online.options import Options
from rta_service.cli.arguments import given
from rta_service.server import run_until_signalled


class _PlainFormatter(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        return printable(super().formatMessage(record))


def start_logging(level: int) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_PlainFormatter("%(asctime)s %(message)s", "%Y-%m-%d %H:%M:%S"))
    logging.basicConfig(level=logging.WARNING, handlers=[handler])
    for package in ("rta_online", "rta_service"):
        logging.getLogger(package).setLevel(level)


def serve(arguments: Namespace) -> int:
    flags = given(arguments, Options), given(arguments, DaemonOptions)
    config = load_config(arguments.paths, arguments.config, *flags)
    start_logging(logging.INFO)
    run_until_signalled(
        config, lambda _: logging.getLogger(__name__).info("`rta-online link` opens the page.")
    )
    return 0
