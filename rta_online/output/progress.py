"""Shows how far a long read has come."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module

from rta_online.display.words import plain

BAR_AFTER_S = 1.0
LOG_EVERY_S = 10.0
_REDRAW_EVERY_S = 0.25
Show = Callable[[int], None]


@contextmanager
def showing_progress(total_bytes: int) -> Iterator[Show]:
    """A bar in Jupyter or on a terminal, or a line now and then in a job's log.

    Short reads show nothing, and the bar goes away when the read is over.
    """
    start, wait_s, every_s = _log, LOG_EVERY_S, LOG_EVERY_S
    if _in_notebook():
        start, wait_s, every_s = _notebook_bar, BAR_AFTER_S, _REDRAW_EVERY_S
    elif sys.stderr.isatty():
        start, wait_s, every_s = _terminal_bar, BAR_AFTER_S, _REDRAW_EVERY_S
    done, due, show = 0, time.monotonic() + wait_s, None

    def advance(count: int) -> None:
        nonlocal done, due, show
        done, now = min(done + count, total_bytes), time.monotonic()
        if now >= due and done and (show or done < total_bytes):
            show = show or stack.enter_context(start(total_bytes))
            show(done)
            due = now + every_s

    with ExitStack() as stack:
        yield advance


def _words(done: int, total: int) -> str:
    size, unit = (1e9, "GB") if total >= 1e9 else (1e6, "MB") if total >= 1e6 else (1e3, "kB")
    return f"Read {done / total:.0%} of {plain(total / size, 3)} {unit}"


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


@contextmanager
def _log(total: int) -> Iterator[Show]:
    yield lambda done: print(_words(done, total), file=sys.stderr, flush=True)


@contextmanager
def _notebook_bar(total: int) -> Iterator[Show]:
    """Plain HTML, since rich's bar needs ipywidgets in a notebook."""
    handle = import_module("IPython.display").display({"text/plain": ""}, raw=True, display_id=True)

    def show(done: int) -> None:
        words = _words(done, total)
        bar = f'<progress value="{done}" max="{total}"></progress> {words}'
        handle.update({"text/html": bar, "text/plain": words}, raw=True)

    try:
        yield show
    finally:
        handle.update({"text/plain": ""}, raw=True)


@contextmanager
def _terminal_bar(total: int) -> Iterator[Show]:
    from rich import progress
    from rich.console import Console

    columns = (
        "Reading",
        progress.BarColumn(),
        progress.DownloadColumn(),
        progress.TransferSpeedColumn(),
        progress.TimeRemainingColumn(),
    )
    with progress.Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("", total=total)
        yield lambda done: bar.update(task, completed=done)
