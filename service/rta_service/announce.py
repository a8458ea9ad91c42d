"""The two ways in which the daemon speaks up unasked: stop files and the webhook."""

import logging
import os
import threading
from collections.abc import Iterator
from pathlib import Path
from queue import Full, Queue
from typing import Any

import httpx

from rta_online.decisions.joint import answer_for, wants_a_stop_file
from rta_online.messages.daemon import stop_file_failed
from rta_online.monitor.board import Board
from rta_online.results import Decision, Notice
from rta_online.runs.scanner import Scanner
from rta_online.runs.targets import records_by_folder
from rta_online.store.records import GROUP_KEY
from rta_online.store.timeline import Change

log = logging.getLogger(__name__)
STOP_HEADING = "rta-online: stop\n"
_RETRY_DELAYS_S = (1.0, 5.0, 30.0)
_QUEUE_LENGTH = 500
_CALLS_FOR_HELP = {"needs_input": "needs input", "error": "has an error"}
_TIMEOUT_S = 10.0


class StopFiles:
    """Keeps the file in the folders whose simulations can stop, and takes it out of all others."""

    def __init__(self, name: str, scanner: Scanner) -> None:
        self._name = name
        self._scanner = scanner
        self._settled: dict[str, object] = {}

    def update(self, board: Board) -> list[Notice]:
        by_folder, notices = records_by_folder(board.decisions), []
        for folder in self._scanner.folders.values():
            name, inside = str(folder.path), by_folder.get(str(folder.path), {})
            if not (inside or folder.has_stop_file or name in self._settled):
                continue
            # Beside a single watched file, a stop file may be about runs that are not in sight.
            ours_to_judge = inside or name in self._settled or self._scanner.is_inside(folder.path)
            if ours_to_judge and self._settled.get(name) != (inside, folder):
                try:
                    decision = answer_for({key: one.decision for key, one in inside.items()})
                    wanted = self._keep_in_step(folder.path / self._name, decision)
                    # Until a scan has seen the file, its deletion would go unnoticed.
                    self._settled[name] = (
                        None if wanted and not folder.has_stop_file else (inside, folder)
                    )
                except FileNotFoundError:
                    continue
                except OSError as error:
                    notices.append(stop_file_failed(folder.path / self._name, error.strerror))
        return notices[:10]

    def _keep_in_step(self, path: Path, decision: Decision) -> bool | None:
        """One that was copied along with a folder, or left behind in it, would end the next job.

        Returns whether the file is wanted.
        """
        wanted = wants_a_stop_file(decision)
        if wanted and not os.path.lexists(path):
            self._write(path, decision.reasons)
        elif wanted is False and self._is_ours(path):
            path.unlink()
            log.info("Removed %s: no simulation there has earned it.", path)
        return wanted

    @staticmethod
    def _write(path: Path, reasons: list[str]) -> None:
        draft = path.with_name(f".{path.name}.{os.getpid()}")
        try:
            with draft.open("x", encoding="utf-8") as stream:
                stream.write(STOP_HEADING + "".join(f"{reason}\n" for reason in reasons))
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
        log.info("Wrote %s.", path)

    @staticmethod
    def _is_ours(path: Path) -> bool:
        if path.is_symlink() or not path.is_file():
            return False
        with path.open("rb") as stream:
            return stream.read(len(STOP_HEADING)) == STOP_HEADING.encode()


class Webhook:
    """Posts from a thread of its own, so that a slow receiver holds up nothing."""

    def __init__(self, url: str) -> None:
        self._url = url
        self._queue: Queue[dict[str, Any]] = Queue(_QUEUE_LENGTH)
        self._closed = threading.Event()
        threading.Thread(target=self._deliver, name="webhook", daemon=True).start()

    def close(self) -> None:
        self._closed.set()

    def announce(self, board: Board, changes: list[Change]) -> None:
        for change in changes:
            for message in _messages(board, change):
                try:
                    self._queue.put_nowait(message)
                except Full:
                    log.warning("The webhook is too far behind; dropped: %s", message["text"])

    def _deliver(self) -> None:
        while not self._closed.is_set():
            message = self._queue.get()
            for delay_s in (0.0, *_RETRY_DELAYS_S):
                if self._closed.wait(delay_s) or (cause := self._post(message)) is None:
                    break
            else:
                log.warning("The webhook failed (%s); dropped: %s", cause, message["text"])

    def _post(self, message: dict[str, Any]) -> str | None:
        """The cause of a failure, without the URL, which is often a secret."""
        try:
            with _http_client() as client:
                response = client.post(self._url, json=message, timeout=_TIMEOUT_S)
        except Exception as error:  # whatever it is, the next message must still be tried
            return type(error).__name__
        return None if response.is_success else f"status {response.status_code}"


def _http_client() -> httpx.Client:
    """With the environment's certificates and proxy, as far as those can be used."""
    try:
        certificates = httpx.create_ssl_context(trust_env=True)
    except OSError as error:
        log.warning("The webhook ignores SSL_CERT_FILE and SSL_CERT_DIR: %s", error)
        certificates = httpx.create_ssl_context(trust_env=False)
    try:
        return httpx.Client(verify=certificates)
    except (ImportError, ValueError, httpx.InvalidURL):
        log.warning("The webhook ignores the proxy in the environment, which is no HTTP proxy.")
        return httpx.Client(verify=certificates, trust_env=False)


def _messages(board: Board, change: Change) -> Iterator[dict[str, Any]]:
    name, before, after = change.key.removeprefix(GROUP_KEY), change.before, change.after
    kind = "run" if name == change.key else "group"
    report = board.runs.get(name) if kind == "run" else board.groups.get(name)
    if report is None or (kind == "run" and board.runs[name].run.standing != "current"):
        return
    happened = {
        "converged": report.convergence.converged
        and after.start_ns is not None
        and not (before and before.start_ns is not None),
        "done": after.state == "done" and not (before and before.state == "done"),
        "stalled": after.stalled
        and after.state != "done"
        and before is not None
        and not before.stalled,
    }
    # What a group has from one of its members is announced for that member.
    members = board.groups[name].group.runs if kind == "group" else []
    is_a_members = any(board.runs[run_id].run.state == after.state for run_id in members)
    if after.state in _CALLS_FOR_HELP and not is_a_members:
        happened[after.state] = before is None or before.state != after.state
    for event in (event for event, true in happened.items() if true):
        yield {
            "event": event,
            kind: name,
            "at": after.at,
            "time_ns": after.time_ns,
            "start_ns": after.start_ns,
            "reasons": report.decision.reasons,
            "codes": report.decision.codes,
            "text": f"rta-online: {kind} {name} {_CALLS_FOR_HELP.get(event, f'is {event}')}",
        }
