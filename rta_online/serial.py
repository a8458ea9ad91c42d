"""Dataclasses to JSON and back, for the database and for output."""

from functools import cache
from typing import Any, TypeVar

from pydantic import TypeAdapter

Record = TypeVar("Record")


@cache
def _adapter(kind: Any) -> TypeAdapter[Any]:
    return TypeAdapter(kind)


def to_json(record: object) -> str:
    kind: Any = type(record)
    return _adapter(kind).dump_json(record).decode()


def typed(kind: type[Record], parsed: Any) -> Record:
    """From JSON that has been parsed already."""
    key: Any = kind
    record: Record = _adapter(key).validate_python(parsed)
    return record


def from_json(kind: type[Record], text: str) -> Record:
    key: Any = kind
    record: Record = _adapter(key).validate_json(text)
    return record
