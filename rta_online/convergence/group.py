"""The verdict on a group, from those on its members."""

from collections.abc import Iterable, Sequence

from rta_online.convergence.reasons import reasons_of, with_reasons
from rta_online.convergence.run_data import RunData
from rta_online.messages.stopping import said_once
from rta_online.results import Check, Convergence, Notice

# A group's history is as indirect as that of any member.
_SOURCES = ("none", "trajectory", "files")


def group_convergence(
    members: Sequence[RunData], symmetry: Check | None, objections: Iterable[Notice]
) -> Convergence:
    """It has converged once every member has, and nothing speaks against them together.

    Each check is shown as the worst member has it. `symmetry` is that of their joint PMF.
    """
    verdicts = [member.convergence for member in members]

    def worst(name: str, lowest: bool = False) -> Check | None:
        made: list[Check] = [check for verdict in verdicts if (check := getattr(verdict, name))]
        return max(
            made,
            key=lambda c: (not c.passed, -c.value if lowest else c.value / c.threshold),
            default=None,
        )

    failing = {
        m.settings.id: reasons_of(m.convergence) for m in members if not m.convergence.converged
    }
    reasons = said_once(failing)
    reasons += objections
    starts = [verdict.start_ns for verdict in verdicts if verdict.start_ns is not None]
    latest = max(verdicts, key=lambda verdict: verdict.start_ns or 0.0)
    stationary = {verdict.stationary for verdict in verdicts}
    verdict = Convergence(
        converged=not reasons,
        start_ns=max(starts) if len(starts) == len(members) else None,
        stationary=False if False in stationary else None if None in stationary else True,
        symmetric=symmetry.passed if symmetry else None,
        reasons=[],
        start_source=latest.start_source if len(starts) == len(members) else None,
        coverage=worst("coverage", lowest=True),
        stationarity=worst("stationarity"),
        symmetry=symmetry,
        noise=worst("noise"),
        flatness=worst("flatness"),
        history=latest.history if all(v.history == latest.history for v in verdicts) else [],
        barrier_trend=worst("barrier_trend"),
        barrier_bound=worst("barrier_bound"),
        history_source=min((verdict.history_source for verdict in verdicts), key=_SOURCES.index),
    )
    return with_reasons(verdict, reasons)
