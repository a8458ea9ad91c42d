"""`rta-online demo`: the daemon beside a simulated job whose F(z) and D(z) are known."""

import logging
import tempfile
import threading
import time
from argparse import Namespace
from pathlib import Path

from rta_online.config import DaemonOptions, load_config
from rta_online.errors import InputError
from rta_online.monitor.board import RunEvaluation
from rta_online.output import text
from rta_online.simulator.files import Job
from rta_online.simulator.model import Membrane
from rta_online.simulator.walker import Walker
from rta_service.cli.arguments import given
from rta_service.cli.serve import start_logging
from rta_service.server import Service, run_until_signalled

MODEL = Membrane(barrier=2.5, dip=0.3, dynamics="langevin")
_STOP_FILE = "STOP"
_FLUSH_NS = 1.0
_LONGEST_NS = 2000.0
_PROGRESS_EVERY_S = 5.0


def demo(arguments: Namespace) -> int:
    if arguments.seed < 0:
        raise InputError("--seed must not be negative")
    start_logging(logging.WARNING)
    ended, threads = threading.Event(), []
    with tempfile.TemporaryDirectory(prefix="rta-online-demo-") as scratch:
        folder = Path(scratch, "demo")
        folder.mkdir()
        own = {"db": Path(scratch, "demo.db"), "poll": 0.5, "stop_file": _STOP_FILE}

        def begin(service: Service) -> None:
            text.say(
                [
                    f"Simulating ABF in {folder}.",
                    f"Watch it at {service.url}/signin?code={service.keys.new_code()}",
                    "In another terminal, try `rta-online status`. Ctrl-C ends the demo.",
                ]
            )
            threads.append(
                threading.Thread(target=_simulate, args=(folder, service, arguments, ended))
            )
            threads[0].start()

        try:
            run_until_signalled(
                load_config([folder], None, {}, given(arguments, DaemonOptions) | own), begin
            )
        finally:
            ended.set()
            for thread in threads:
                thread.join()
    return 0


def _simulate(folder: Path, service: Service, arguments: Namespace, ended: threading.Event) -> None:
    """Like a real job, it runs until it finds the stop file."""
    walker = Walker(MODEL, arguments.seed)
    job, shown = Job(folder / "abf", {"z": walker}), ("", 0.0)
    while not ended.is_set() and walker.time_ns < _LONGEST_NS:
        began = time.monotonic()
        report = next(iter(service.daemon.board.runs.values()), None)
        if not (folder / _STOP_FILE).exists():
            job.run(_FLUSH_NS)
        elif report and report.decision.stop and report.run.time_ns == walker.time_ns:
            text.say([_progress(report), "", *_against_the_truth(report)])
            break
        if (
            report
            and not report.decision.stop
            and (report.run.state != shown[0] or began - shown[1] > _PROGRESS_EVERY_S)
        ):
            text.say([_progress(report)])
            shown = (report.run.state, began)
        ended.wait(_FLUSH_NS / arguments.speed - (time.monotonic() - began))
    if arguments.exit_when_done:
        service.stop()


def _progress(report: RunEvaluation) -> str:
    return f"{report.run.time_ns or 0:4.0f} ns  {report.run.state:13}  {report.decision.reasons[0]}"


def _against_the_truth(report: RunEvaluation) -> list[str]:
    rows = (
        [
            f"{item.z:6.1f}",
            text.interval(vars(item), "D"),
            text.interval(vars(item), "D_corrected"),
            f"{MODEL.harmonic_mean_diffusivity(item.lower, item.upper):#.3g}",
        ]
        for item in report.profile.bins[::4]
    )
    return text.table([" z (Å)", "D (Å²/ps)", "D_corrected", "true D"], rows)
