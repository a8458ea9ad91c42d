"""Whether D, F and P may each be published. Nothing else decides that.

A number is withheld unless it has all that requirements.py lists. findings.py says what is lacking.
"""

from dataclasses import replace
from typing import TypeVar

from rta_online.decisions.findings import Grounds, findings_against
from rta_online.messages.coding import bounded
from rta_online.messages.publishing import how_to_vouch
from rta_online.requirements import REQUIREMENTS
from rta_online.results import Notice, Permeability, Pmf, Profile

Number = TypeVar("Number", Profile, Pmf, Permeability)


def assessed(number: Number, grounds: Grounds) -> Number:
    """The same number, with its `publishable` and `withheld`."""
    withheld = [notice for notice, is_vouched in _lacking(number, grounds) if not is_vouched]
    return replace(
        number, publishable=not withheld, withheld=bounded(map(_with_its_remedy, withheld))
    )


def vouched_for(number: Number, grounds: Grounds) -> list[str]:
    """The codes for which the user's word stands in place of evidence."""
    return [notice.code for notice, is_vouched in _lacking(number, grounds) if is_vouched]


def _lacking(number: Number, grounds: Grounds) -> list[tuple[Notice, bool]]:
    """Each finding that bears on the number, and whether the user has vouched against it."""
    return [
        (notice, notice.code in vouched and REQUIREMENTS[notice.code].vouched is not None)
        for notice, vouched in findings_against(number, grounds)
        if set(REQUIREMENTS[notice.code].numbers) & _rests_on(number, grounds)
    ]


def _rests_on(number: Number, grounds: Grounds) -> set[str]:
    """P rests on the run's own D and F, unless a table takes their place."""
    if not isinstance(number, Permeability):
        return {"D" if isinstance(number, Profile) else "F"}
    tables: dict[str, str | None] = {}
    if grounds.runs is not None:
        tables = {"D": grounds.runs.options.diffusivity_file, "F": grounds.runs.options.pmf_file}
    return {"P", *(name for name, table in tables.items() if not table)}


def _with_its_remedy(notice: Notice) -> Notice:
    if (statement := REQUIREMENTS[notice.code].vouched) is None:
        return notice
    return Notice(notice.code, f"{notice.message} {how_to_vouch(notice.code, statement)}")
