"""Daemon processes forked from one that has its libraries loaded, for tests that need dozens."""

import logging
import multiprocessing

from rta_service import server
from rta_service.cli.main import main


def _serve(arguments, launched):
    handler = logging.Handler()
    handler.emit = lambda record: record.msg.startswith("Serving") and launched.set()
    server.log.addHandler(handler)
    main(["serve", *arguments])


def start_preloaded(*arguments):
    """The process, and an event that is set once it has begun to read."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["tests.support.warm_up"])
    launched = context.Event()
    process = context.Process(target=_serve, args=(list(map(str, arguments)), launched))
    process.start()
    return process, launched
