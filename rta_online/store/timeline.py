"""The latest decision on each run and group, and the timeline of its states."""

from dataclasses import dataclass

import sqlalchemy as sa

from rta_online.results import Event
from rta_online.store import schema
from rta_online.store.database import Database
from rta_online.store.records import DecisionRecord

MAX_EVENTS = 200
_EVENT = schema.events.c


@dataclass(frozen=True)
class Change:
    """A new entry in the timeline of a run or a group, with the one before it."""

    key: str
    before: Event | None
    after: Event


def load_timeline(database: Database, key: str) -> list[Event]:
    rows = database.select(schema.events.select().where(_EVENT.subject == key).order_by(_EVENT.id))
    return [Event(row.at, row.time_ns, row.state, row.stalled, row.start_ns) for row in rows]


def forget_timeline(database: Database, key: str, but_for: int = 0) -> None:
    newest_first = sa.select(_EVENT.id).where(_EVENT.subject == key).order_by(_EVENT.id.desc())
    database.delete(schema.events, _EVENT.id.in_(newest_first.offset(but_for)))


class Recorder:
    """Writes only what differs from what is stored."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._decisions = database.records(schema.verdicts, DecisionRecord)
        self._last_events: dict[str, Event | None] = {}

    def record(self, decisions: dict[str, DecisionRecord], now: dict[str, Event]) -> list[Change]:
        """`now` holds the present states. Returns those that were news."""
        database = self._database
        with database.transaction():
            for key in now.keys() - self._last_events.keys():
                self._last_events[key] = next(reversed(load_timeline(database, key)), None)
            changes = [
                Change(key, self._last_events[key], event)
                for key, event in now.items()
                if _is_news(self._last_events[key], event)
            ]
            for change in changes:
                database.put(schema.events, subject=change.key, **vars(change.after))
                forget_timeline(database, change.key, but_for=MAX_EVENTS)
            for key, record in decisions.items():
                if (stored := self._decisions.get(key)) is not record and stored != record:
                    database.put_record(schema.verdicts, key, record)
            for key in self._decisions.keys() - decisions.keys():
                database.drop_record(schema.verdicts, key)
        self._decisions = decisions
        self._last_events |= {change.key: change.after for change in changes}
        return changes


def _is_news(last: Event | None, event: Event) -> bool:
    if last is None:
        return True
    return (last.state, last.stalled, last.start_ns) != (event.state, event.stalled, event.start_ns)
