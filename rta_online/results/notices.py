"""A warning or a reason."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Notice:
    """A warning.

    Attributes:
        code: A stable name for scripts to match on.
        message: The same for people, with its values. Its words may change.
    """

    code: str
    message: str


NOT_ASSESSED = Notice(
    code="not_assessed",
    message="This was worked out from arrays, so the simulation behind them is not known.",
)


def not_assessed() -> list[Notice]:
    return [NOT_ASSESSED]
