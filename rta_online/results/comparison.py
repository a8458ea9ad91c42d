"""Systems side by side, ranked by their permeability."""

import math
from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Literal

import numpy as np

from rta_online.display import frames, html, words
from rta_online.results.notices import Notice
from rta_online.results.profiles import Permeability, Pmf
from rta_online.results.runs import Group, Run, State
from rta_online.results.verdicts import Decision

if TYPE_CHECKING:
    from pandas import DataFrame

_SLACK = 1e-6


@dataclass(frozen=True)
class ComparisonRow:
    """One system: a group, or a run that is in no group.

    Attributes:
        rank: 1 for the highest P. A P that is withheld or not known has none.
        name, kind: The group's name or the run's id, and which of the two it is.
        publishable, withheld: Whether P may be quoted, and the reasons if not.
        P_recommended: The permeability, in cm/s.
        log10_P, log10_P_low, log10_P_high: The decimal logarithm of P in cm/s, and its 95% CI.
        barrier_kcal_per_mol: The top of the F behind P within its bounds, in kcal/mol.
        barrier_publishable: Whether that F may be quoted.
        state: As for a run.
        remaining_ns, remaining_hours: The forecast, in simulated ns and in hours of running.
    """

    rank: int | None
    name: str
    kind: Literal["group", "run"]
    publishable: bool
    P_recommended: float | None
    log10_P: float | None
    log10_P_low: float | None
    log10_P_high: float | None
    barrier_kcal_per_mol: float | None
    barrier_publishable: bool
    state: State
    remaining_ns: float | None
    remaining_hours: float | None
    withheld: list[Notice]


class Comparison(list[ComparisonRow]):
    """A list of `ComparisonRow` by falling P. Those whose P is withheld follow the others."""

    def to_frame(self) -> "DataFrame":
        """A pandas DataFrame with a row for each system. `withheld` holds the reasons' codes."""
        frame = frames.of_records(ComparisonRow, self).astype({"rank": "Int64"})
        return frame.assign(withheld=[words.codes(map(vars, row.withheld)) for row in self])

    def _repr_html_(self) -> str:
        rows = [asdict(row) for row in self]
        reasons = ((row["name"], notice) for row in rows for notice in row["withheld"])
        notes = [words.ABOUT_RANKS, *words.said_once("Withheld", reasons, len(rows))]
        return html.table(words.counted(len(rows), "system"), words.comparison_rows(rows), notes)


def row_of(
    system: Run | Group, decision: Decision, permeability: Permeability, pmf: Pmf | None
) -> ComparisonRow:
    """It gets its rank from `ranked`."""
    value = permeability.P_recommended
    ends = permeability.P_recommended_low, permeability.P_recommended_high
    log, log_low, log_high = (math.log10(one) if one else None for one in (value, *ends))
    z, heights, is_sound = np.empty(0), np.empty(0), False
    if pmf and pmf.others:
        z, heights, is_sound = pmf.others[0].z, pmf.others[0].value, permeability.publishable
    elif pmf and not system.options.get("pmf_file"):
        z, heights, is_sound = pmf.z, pmf.F_production, pmf.publishable
    # Beyond the bounds there may be walls. Bounds that cross a periodic seam hold the whole cell.
    lower, upper = permeability.bounds or (-math.inf, math.inf)
    crosses_no_seam = z.size and z[0] - _SLACK <= lower and upper <= z[-1] + _SLACK
    if crosses_no_seam or "mirrored" in permeability.codes:
        heights = heights[(z >= lower) & (z <= upper)]
    return ComparisonRow(
        rank=None,
        name=system.id if isinstance(system, Run) else system.name,
        kind="run" if isinstance(system, Run) else "group",
        publishable=permeability.publishable,
        P_recommended=value,
        log10_P=log,
        log10_P_low=log_low,
        log10_P_high=log_high,
        barrier_kcal_per_mol=float(np.nanmax(heights)) if np.isfinite(heights).any() else None,
        barrier_publishable=is_sound,
        state=system.state,
        remaining_ns=decision.remaining_ns,
        remaining_hours=decision.remaining_hours,
        withheld=permeability.withheld,
    )


def ranked(rows: Iterable[ComparisonRow]) -> Comparison:
    by_falling_p = sorted(rows, key=lambda row: (not row.publishable, -(row.P_recommended or 0)))
    return Comparison(
        replace(row, rank=place) if row.publishable and row.P_recommended else row
        for place, row in enumerate(by_falling_p, start=1)
    )
