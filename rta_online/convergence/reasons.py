"""From the checkpoints to the verdict that is reported, with its reasons."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

from rta_online.messages import convergence as say
from rta_online.results import Checkpoint, Convergence, Decision, MemberDecision, Notice


def describe(
    latest: Checkpoint | None,
    history: list[Checkpoint],
    user_start_ns: float | None,
    *,
    symmetry_wanted: bool = False,
    history_freq_set: bool = False,
    earliest_start_ns: float = 0.0,
    bulk_step: tuple[float, float, float] | None = None,
) -> Convergence:
    latest = latest or Checkpoint(0.0, None, None, None, None, None)
    reasons = list(_failures(latest, symmetry_wanted))
    if bulk_step:
        reasons.append(say.bulks_differ(*bulk_step))
    if user_start_ns is not None:
        if user_start_ns < earliest_start_ns * (1 - 1e-5):
            reasons.append(say.start_before_settling(user_start_ns, earliest_start_ns))
        converged = not reasons
        reasons.insert(
            0,
            say.start_unchecked(user_start_ns)
            if latest.stationarity is None
            else say.start_set(user_start_ns, history[-1].start_ns),
        )
    elif not (converged := latest.start_ns is not None):
        if latest.stationarity is None:
            reasons.append(say.no_history(history_freq_set) if history else say.no_pmf())
        elif latest.time_ns < 2 * earliest_start_ns:
            reasons.append(say.settled_late(earliest_start_ns))
        reasons = (reasons or [say.awaiting_checkpoint()]) + _withdrawal(history)
    start_ns = latest.start_ns if user_start_ns is None else user_start_ns
    verdict = Convergence(
        converged=converged,
        start_ns=start_ns,
        stationary=latest.stationarity.passed if latest.stationarity else None,
        symmetric=latest.symmetry.passed if latest.symmetry else None,
        reasons=[],
        start_source=None if start_ns is None else "detected" if user_start_ns is None else "user",
        coverage=latest.coverage,
        stationarity=latest.stationarity,
        symmetry=latest.symmetry,
        noise=latest.noise,
        history=history,
        barrier_trend=latest.barrier_trend,
        barrier_bound=latest.barrier_bound,
        history_source="files" if latest.stationarity else "none",
    )
    return with_reasons(verdict, reasons)


def _failures(latest: Checkpoint, symmetry_wanted: bool) -> Iterator[Notice]:
    for check, wording in (
        (latest.coverage, say.not_covered),
        (latest.stationarity, say.not_stationary),
        (latest.symmetry, say.not_symmetric),
        (latest.barrier_trend, say.barrier_drifts),
        (latest.noise, say.too_noisy),
    ):
        if check and not check.passed:
            yield wording(check)
    if symmetry_wanted and latest.symmetry is None:
        yield say.no_mirror_image()


def _withdrawal(history: list[Checkpoint]) -> list[Notice]:
    return [
        say.verdict_withdrawn(before.start_ns, after.time_ns)
        for before, after in pairwise(history)
        if before.start_ns is not None and after.start_ns is None
    ][-1:]


def reasons_of(result: Decision | MemberDecision | Convergence) -> list[Notice]:
    return [Notice(*pair) for pair in zip(result.codes, result.reasons, strict=True)]


def with_reasons(convergence: Convergence, reasons: list[Notice]) -> Convergence:
    messages, codes = [r.message for r in reasons], [r.code for r in reasons]
    return replace(convergence, reasons=messages, codes=codes)
