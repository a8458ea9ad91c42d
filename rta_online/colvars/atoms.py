"""Whether a bias on another colvar can push the solute along z, as far as the config shows."""

import re

from rta_online.colvars.setup import Section
from rta_online.colvars.text import to_number

_NUMBERED = ("atomnumbers", "atomnumbersrange")
_NAMED = ("indexgroup", "atomsofgroup", "copyofgroup", "psfsegid", "atomsfile")


def axis_of(component: Section) -> list[float] | None:
    """The direction of a distanceZ or distanceXY. None if atoms define it, so that it can turn."""
    parts = [component, *component.components]
    turns = any(p.is_on(key) for p in parts for key in ("rotatereference", "rotatetoreference"))
    if turns or "ref2" in component.settings:
        return None
    words = re.findall(r"[^\s(){},]+", component.settings.get("axis", "0 0 1"))
    numbers = [number for word in words if (number := to_number(word)) is not None]
    return numbers if len(numbers) == 3 and any(numbers) else None


def leaves_alone(other: Section, colvar: Section) -> bool:
    """Whether a force on `other` is across the colvar's axis, or only on atoms but its solute's."""
    return bool(other.components and colvar.components) and all(
        _is_lateral(theirs, own) or _spares_the_solute(theirs, own)
        for theirs in other.components
        for own in colvar.components
    )


def _is_lateral(theirs: Section, own: Section) -> bool:
    axis, normal = axis_of(theirs), axis_of(own)
    if own.kind != "distancez" or axis is None or normal is None:
        return False
    if theirs.kind == "distancexy":
        return [bool(part) for part in axis] == [bool(part) for part in normal]
    return theirs.kind == "distancez" and not any(a * b for a, b in zip(axis, normal, strict=True))


def _spares_the_solute(theirs: Section, own: Section) -> bool:
    """The solute is the smaller of the colvar's two groups, or else the first."""
    groups = [group for group in own.components if "dummyatom" not in group.settings]
    if not (groups and theirs.components):
        return False
    groups.sort(key=lambda group: group.kind != "main")
    if all(_numbers_in(group) for group in groups):
        groups.sort(key=lambda group: sum(map(len, _numbers_in(group))))
    solute, *membrane = groups
    return all(
        "dummyatom" in group.settings
        or any(group.settings == other.settings for other in membrane)
        or _are_apart(_numbers_in(group), _numbers_in(solute))
        for group in theirs.components
    )


def _numbers_in(group: Section) -> list[range]:
    """Empty unless the config gives all of the group's atoms by their numbers."""
    if any(key in group.settings for key in _NAMED):
        return []
    text = " ".join(group.settings.get(key, "") for key in _NUMBERED)
    spans = re.findall(r"(\d{1,12})(?: *- *(\d{1,12}))?", text)
    return [range(int(first), int(last or first) + 1) for first, last in spans]


def _are_apart(one: list[range], other: list[range]) -> bool:
    return bool(one and other) and all(
        a.stop <= b.start or b.stop <= a.start for a in one for b in other
    )
