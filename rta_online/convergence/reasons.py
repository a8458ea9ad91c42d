"""The verdict in words."""

from itertools import pairwise

from rta_online.results import Check, Checkpoint, Convergence

NO_PMF = "There is no PMF to judge yet. If the run has no ABF output, set --start."
NO_HISTORY = (
    "Stationarity cannot be judged: that needs a PMF from between a quarter and seven eighths of "
    "the run, and there is none. Coverage and symmetry were judged on the cumulative PMF. Keep the "
    "daemon beside the running job, set historyFreq, or give the production start with --start."
)
_NO_MIRROR = "Symmetry cannot be judged: the range has no mirror image about --center."


def where(check: Check) -> str:
    return f"z = {check.worst_region[0]:.1f} to {check.worst_region[1]:.1f} Å"


def excess(check: Check) -> str:
    return f"{check.value:.2f} kT RMS (limit {check.threshold:.2f}), most at {where(check)}"


def not_symmetric(check: Check) -> str:
    return (
        f"The PMF is not symmetric: its odd part is {excess(check)}. "
        "If the system is asymmetric, use --no-symmetry."
    )


def not_flat(check: Check) -> str:
    return f"The histogram of z is not flat: the residual free energy is {excess(check)}."


def describe(
    latest: Checkpoint | None,
    history: list[Checkpoint],
    user_start_ns: float | None,
    symmetry_wanted: bool,
) -> Convergence:
    latest = latest or Checkpoint(0.0, None, None, None, None, None)
    reasons = _failures(latest, symmetry_wanted)
    if user_start_ns is not None:
        converged = not reasons
        reasons = [_users_word(user_start_ns, latest, history), *reasons]
    elif not (converged := latest.start_ns is not None):
        if latest.stationarity is None:
            reasons.append(NO_HISTORY if history else NO_PMF)
        reasons = reasons or ["The checks pass now, but must also pass at a later checkpoint."]
        reasons += _withdrawal(history)
    start_ns = latest.start_ns if user_start_ns is None else user_start_ns
    return Convergence(
        converged=converged,
        start_ns=start_ns,
        stationary=latest.stationarity.passed if latest.stationarity else None,
        symmetric=latest.symmetry.passed if latest.symmetry else None,
        reasons=reasons,
        start_source=None if start_ns is None else "detected" if user_start_ns is None else "user",
        coverage=latest.coverage,
        stationarity=latest.stationarity,
        symmetry=latest.symmetry,
        noise=latest.noise,
        history=history,
    )


def _failures(latest: Checkpoint, symmetry_wanted: bool) -> list[str]:
    reasons = []
    if (check := latest.coverage) and not check.passed:
        reasons.append(
            f"The range is not covered: {where(check)} has {check.value:.1%} of an even share "
            f"of the recent samples (limit {check.threshold:.1%})."
        )
    if (check := latest.stationarity) and not check.passed:
        reasons.append(
            f"The PMF is not stationary: new samples differ from old by {excess(check)}."
        )
    if (check := latest.symmetry) and not check.passed:
        reasons.append(not_symmetric(check))
    if symmetry_wanted and latest.symmetry is None:
        reasons.append(_NO_MIRROR)
    if (check := latest.noise) and not check.passed:
        reasons.append(
            f"Too few samples: noise alone moves the PMF by {check.value:.2f} kT RMS "
            f"(limit {check.threshold:.2f})."
        )
    return reasons


def _users_word(start_ns: float, latest: Checkpoint, history: list[Checkpoint]) -> str:
    text = f"The start, {start_ns:g} ns, was set by the user"
    if latest.stationarity is None:
        return f"{text}; there is no PMF history to check it against."
    detected = history[-1].start_ns
    return f"{text}." if detected is None else f"{text}; the detected start is {detected:g} ns."


def _withdrawal(history: list[Checkpoint]) -> list[str]:
    return [
        f"The verdict (start {before.start_ns:g} ns) was withdrawn at {after.time_ns:.4g} ns."
        for before, after in pairwise(history)
        if before.start_ns is not None and after.start_ns is None
    ][-1:]
