"""Works out every number of a run or a group while its database is open."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from rta_online.errors import UnavailableError
from rta_online.messages.analysis import unavailable
from rta_online.monitor.board import Board, Evaluation, GroupEvaluation, RunEvaluation
from rta_online.monitor.numbers import Numbers
from rta_online.options import Options
from rta_online.output.result import GroupResult, Member, RunResult
from rta_online.reference_runs.even_series import read_unbiased
from rta_online.residence import diagnostics
from rta_online.results import Group, Run
from rta_online.transport.pooled import DEFAULT_LAGS_PS, PooledRuns
from rta_online.transport.unbiased import compare_propagator


@dataclass(frozen=True)
class Wanted:
    """What to work out besides D(z), F(z) and P, by the flags' names.

    `preview` holds a width or a start to use instead of the run's own.
    """

    symmetrise: bool = False
    diagnostics: float | None = None
    propagator: float | None = None
    lags: Sequence[float] = ()
    unbiased: Sequence[Path] = ()
    preview: Options = field(default_factory=Options)


def run_result(evaluation: RunEvaluation, wanted: Wanted) -> RunResult:
    run = evaluation.run
    return RunResult(**vars(run) | _parts(evaluation, run, [run], wanted))


def group_result(evaluation: GroupEvaluation, board: Board, wanted: Wanted) -> GroupResult:
    runs = (board.runs[run_id].run for run_id in evaluation.group.runs)
    return GroupResult(
        **vars(evaluation.group) | _parts(evaluation, evaluation.group, runs, wanted)
    )


def _parts(
    evaluation: Evaluation, summary: Run | Group, runs: Iterable[Run], wanted: Wanted
) -> dict[str, Any]:
    parts: dict[str, Any] = {
        "convergence": evaluation.convergence,
        "decision": evaluation.decision,
        "diffusivity": Numbers(evaluation).diffusivity(),
        "warnings": list(summary.warnings),
    }
    numbers = Numbers(evaluation, wanted.preview, wanted.symmetrise)
    parts["permeability"] = numbers.permeability()
    if evaluation.pooled is None:
        return parts
    pooled = numbers.runs
    if numbers.is_a_preview:
        parts |= {"preview": True, "options": summary.options | wanted.preview.given()}
    parts["members"] = list(_members(pooled, {run.id: run for run in runs}))
    # The reasons of the convergence and of the decision say why these are missing.
    with suppress(UnavailableError):
        parts["diffusivity"] = numbers.diffusivity()
    with suppress(UnavailableError):
        parts["pmf"] = numbers.pmf(history=False)
    parts["vouched"] = sorted(set(numbers.vouched))
    with suppress(UnavailableError):
        parts["scale"] = pooled.scale()
    for at, derive in ((wanted.diagnostics, _diagnose), (wanted.propagator, _propagate)):
        try:
            parts |= {} if at is None else derive(pooled, at, wanted)
        except UnavailableError as error:
            parts["warnings"].append(unavailable(error))
    return parts


def _diagnose(pooled: PooledRuns, z: float, _: Wanted) -> dict[str, Any]:
    walks, width = pooled.walks(), pooled.options.width
    return {
        "survival": diagnostics.survival(walks, z, width),
        "msd": diagnostics.local_msd(walks, z, width),
        "blocking": diagnostics.blocking_curve(walks, z, width),
        "width_scan": diagnostics.width_scan(walks, z),
    }


def _propagate(pooled: PooledRuns, z0: float, wanted: Wanted) -> dict[str, Any]:
    model = pooled.propagator(z0, wanted.lags or DEFAULT_LAGS_PS, pooled.options.target_estimator)
    if not wanted.unbiased:
        return {"propagator": model}
    unbiased = read_unbiased(list(wanted.unbiased), pooled.members[0].settings)
    return {"propagator": model, "propagator_comparison": compare_propagator(model, *unbiased)}


def _members(pooled: PooledRuns, runs: dict[str, Run]) -> Iterator[Member]:
    for data in pooled.members:
        (step, provisional), bias = data.start_step(pooled.start_ns), data.settings.bias
        detected = pooled.start_ns is None and data.convergence.start_source == "detected"
        yield Member(
            runs[data.settings.id],
            data.convergence,
            data.to_ns(max(step, data.frames.position.first_step)),
            "latest half" if provisional else "detected" if detected else "user",
            bias.stem if bias and data.history.snapshots else None,
            data.shares_its_verdict,
        )
