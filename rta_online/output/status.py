"""The mark that goes with a withheld number wherever it leaves the terminal."""

import numpy as np

from rta_online.display import words
from rta_online.output.result import ProfilePair, Result
from rta_online.results import Permeability, Pmf, Profile

Number = Profile | Pmf | Permeability

RESERVATIONS = {
    "provisional": "a run without a production start gives its latest half",
    "incomplete": "some of the data could not be used, or a setting is in doubt",
    "replaced": "a fresh run has since taken this run's place",
    "not converged": "there is a production start, but a check of convergence fails",
    "preview": "the tests were made for another start or width; save these options to test them",
    "withheld": "a condition for publishing is not met",
}
_MARK_OF_CODE = {
    "run_replaced": "replaced",
    "in_doubt": "incomplete",
    "not_converged": "not converged",
    "uneven_histogram": "not converged",
}


def numbers_of(result: Result) -> dict[str, Number]:
    """Those of D, F and P that have a value."""
    has_a_value: dict[str, tuple[Number | None, bool]] = {
        "D": (result.diffusivity, any(item.D is not None for item in result.diffusivity.bins)),
        "F": (result.pmf, True),
        "P": (result.permeability, result.permeability.P is not None),
    }
    return {name: number for name, (number, has) in has_a_value.items() if number and has}


def reservation(result: Result, number: Number | ProfilePair | None = None) -> str | None:
    """Of one of its numbers; by default of D, or of F where there are only grids."""
    number = number or next(iter(numbers_of(result).values()), result.diffusivity)
    if number.publishable:
        return "preview" if result.preview else None
    if result.diffusivity.provisional or result.permeability.provisional:
        return "provisional"
    if result.preview:
        return "preview"
    codes = {notice.code for notice in number.withheld}
    return next((mark for code, mark in _MARK_OF_CODE.items() if code in codes), "withheld")


def status(result: Result, number: Number | ProfilePair | None = None) -> str:
    done = result.summary.state == "done"
    return reservation(result, number) or ("final" if done else "converged")


def why_withheld(result: Result) -> list[str]:
    return words.reasons_to_withhold(
        {name: map(vars, number.withheld) for name, number in numbers_of(result).items()}
    )


def uses_every_sample(pmf: Pmf) -> bool:
    """Whether production's PMF is the cumulative one, for want of a PMF from its start."""
    return bool(np.allclose(pmf.F, pmf.F_production, rtol=0, atol=1e-9, equal_nan=True))
