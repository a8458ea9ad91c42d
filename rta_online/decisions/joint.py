"""How several decisions make one, as for a path or a stop file."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from rta_online.convergence.reasons import reasons_of
from rta_online.decisions.decision import WAITS, answer, cannot_tell, in_doubt
from rta_online.messages import stopping as say
from rta_online.results import Decision, Notice, Standing

# Doubts that pass by themselves, once the files have been read or written.
BEING_READ, NO_ROWS = "catching_up", "no_rows_yet"


def answer_for(speaking: Mapping[str, Decision], doubts: Sequence[Notice] = ()) -> Decision:
    """The answer for an id, a name or a path, from the decisions that speak for it.

    For a path, those are of every current run and every unread trajectory there. `doubts` say why
    they may be out of date, or why there are none.
    """
    if not speaking:
        return cannot_tell(doubts)
    if len(speaking) == 1:
        (decision,) = speaking.values()
    else:
        decision = all_of(labelled(one, name) for name, one in speaking.items())
    return in_doubt(decision, list(doubts)) if doubts else decision


def for_its_standing(decision: Decision, standing: Standing) -> Decision:
    """A job script that asks by an old id means whatever runs there now."""
    if standing == "current":
        return decision
    return in_doubt(decision, [say.run_gone() if standing == "gone" else say.run_replaced()])


def wants_a_stop_file(folder: Decision) -> bool | None:
    """None leaves things as they are: a flush that is still being read takes no stop back."""
    if not folder.can_tell and set(folder.codes) == {BEING_READ}:
        return None
    return folder.stop


def labelled(decision: Decision, name: str) -> Decision:
    return replace(decision, reasons=[say.about(name, one).message for one in reasons_of(decision)])


def all_of(decisions: Iterable[Decision]) -> Decision:
    """Stop only if all can. One that must run on settles it, whatever the others are."""
    every = list(decisions)
    waiting = [one for one in every if not one.stop]
    # The reasons of those that settle it come first.
    speaking = sorted(waiting, key=lambda one: not one.can_tell) or every
    reasons = (reason for one in speaking for reason in reasons_of(one))
    return answer(not waiting, reasons, can_tell=speaking[0].can_tell, **longest_wait(every))


def longest_wait(decisions: Iterable[Decision]) -> dict[str, float | None]:
    every = list(decisions)
    waits = {name: [getattr(one, name) for one in every] for name in WAITS}
    return {name: None if None in values else max(values) for name, values in waits.items()}
