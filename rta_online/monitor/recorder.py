"""Stores each board's decisions, and its changes of state for the timeline."""

from collections import deque
from collections.abc import Iterator
from datetime import UTC, datetime

from rta_online.monitor.board import GROUP_KEY, Board, Change, RunEvaluation
from rta_online.results import Event
from rta_online.store import schema, timeline
from rta_online.store.catalog import drop_record, load_records, put_record
from rta_online.store.database import Database
from rta_online.store.records import DecisionRecord


class Recorder:
    """Each new entry in a timeline is also appended to `changes`."""

    def __init__(self, database: Database, changes: deque[Change]) -> None:
        self._database = database
        self._changes = changes
        self._events: dict[str, Event | None] = {}
        self._runs: dict[str, RunEvaluation] = {}
        with database.transaction() as connection:
            self._stored = load_records(connection, schema.verdicts, DecisionRecord)

    def record(self, board: Board) -> None:
        events = {
            key: event for key, event in self._current_events(board) if self._is_news(key, event)
        }
        changed = {
            key: record
            for key, record in board.decisions.items()
            if (stored := self._stored.get(key)) is not record and stored != record
        }
        gone = self._stored.keys() - board.decisions.keys()
        if events or changed or gone:
            self._store(events, changed, gone)
        self._stored, self._runs = board.decisions, board.runs

    def _store(
        self, events: dict[str, Event], changed: dict[str, DecisionRecord], gone: set[str]
    ) -> None:
        with self._database.transaction() as connection:
            for key, record in changed.items():
                put_record(connection, schema.verdicts, key, record)
            for key in gone:
                drop_record(connection, schema.verdicts, key)
            for key, event in events.items():
                timeline.add(connection, key, event)
        self._changes.extend(Change(key, self._events[key], event) for key, event in events.items())
        self._events |= events

    def _current_events(self, board: Board) -> Iterator[tuple[str, Event]]:
        """A state passed through while catching up is no event."""
        at = datetime.now(UTC).isoformat(timespec="seconds")
        for run_id, report in board.runs.items():
            if report is not self._runs.get(run_id) and not (run := report.run).catching_up:
                yield (
                    run_id,
                    Event(at, run.time_ns, run.state, run.stalled, report.convergence.start_ns),
                )
        for name, group in board.groups.items():
            runs = [board.runs[run_id].run for run_id in group.group.runs]
            if not any(run.catching_up for run in runs):
                time_ns = max(
                    (run.time_ns for run in runs if run.time_ns is not None), default=None
                )
                yield (
                    GROUP_KEY + name,
                    Event(at, time_ns, group.group.state, False, group.convergence.start_ns),
                )

    def _is_news(self, key: str, event: Event) -> bool:
        if key not in self._events:
            with self._database.transaction() as connection:
                self._events[key] = next(reversed(timeline.load(connection, key)), None)
        last = self._events[key]
        return last is None or (last.state, last.stalled, last.start_ns) != (
            event.state,
            event.stalled,
            event.start_ns,
        )
