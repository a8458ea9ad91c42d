"""Works out every number of a run or a group while its database is open."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache, partial
from pathlib import Path
from typing import Any

from rta_online.errors import UnavailableError
from rta_online.messages.analysis import about_restrained_runs, unavailable
from rta_online.messages.coding import bounded
from rta_online.monitor.board import Board, Evaluation, GroupEvaluation, RunEvaluation
from rta_online.monitor.numbers import Numbers
from rta_online.monitor.profile_pairs import Sources
from rta_online.options import Options
from rta_online.output.result import GroupResult, Member, RunResult
from rta_online.reference_runs.even_series import EvenSeries, read_unbiased, series_of_a_run
from rta_online.reference_runs.restrained_windows import ESTIMATORS, table_of, window_of
from rta_online.residence import diagnostics
from rta_online.results import ComparisonRow, Estimator, Fact, Group, Notice, Run
from rta_online.results.comparison import row_of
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
    restrained: Sequence[Path] = ()
    timestep_flag: float | None = None


def run_result(evaluation: RunEvaluation, wanted: Wanted) -> RunResult:
    run = evaluation.run
    return RunResult(**vars(run) | _parts(evaluation, run, [run], wanted))


def group_result(evaluation: GroupEvaluation, board: Board, wanted: Wanted) -> GroupResult:
    runs = (board.runs[run_id].run for run_id in evaluation.group.runs)
    return GroupResult(
        **vars(evaluation.group) | _parts(evaluation, evaluation.group, runs, wanted)
    )


def comparison_row(system: RunEvaluation | GroupEvaluation, symmetrise: bool) -> ComparisonRow:
    """With no more work than the row needs."""
    numbers, pmf = Numbers(system, symmetrise=symmetrise), None
    with suppress(UnavailableError):
        pmf = numbers.pmf(history=False)
    summary = system.run if isinstance(system, RunEvaluation) else system.group
    return row_of(summary, system.decision, numbers.permeability(), pmf)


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
    with suppress(UnavailableError):
        parts["scale"] = pooled.scale()
    unbiased = cache(partial(read_unbiased, list(wanted.unbiased), pooled.members[0].settings))
    try:
        if wanted.diagnostics is not None:
            parts |= _diagnose(pooled, wanted.diagnostics)
    except UnavailableError as error:
        parts["warnings"].append(unavailable(error))
    propagate = partial(_propagate, wanted=wanted, unbiased=unbiased, warnings=parts["warnings"])
    parts |= propagate(pooled, pooled.options.target_estimator)
    if wanted.restrained or pooled.options.tables:
        sources = Sources(numbers, _restrained_tables(pooled, wanted, parts["warnings"]))
        profile = parts["diffusivity"]
        parts["diffusivity"] = replace(
            profile, others=[*sources.restrained_curves(), *profile.others]
        )
        parts["pairs"] = [
            replace(pair, **propagate(runs, estimator)) for pair, runs, estimator in sources.pairs()
        ]
    parts["vouched"] = sorted(set(numbers.vouched))
    return parts


def _restrained_tables(
    pooled: PooledRuns, wanted: Wanted, warnings: list[Notice]
) -> dict[str, str]:
    """Restrained runs often have another timestep, so they take only the ABF run's units."""
    run = pooled.members[0].settings
    fallback = {name: fact for name, fact in run.facts.items() if name == "units"}
    if wanted.timestep_flag:
        fallback["timestep_fs"] = Fact(wanted.timestep_flag, "option")
    windows = [window_of(path, series_of_a_run(path, run, fallback)) for path in wanted.restrained]
    tables, remarks = {}, [f"{w.file}: {remark}" for w in windows for remark in w.remarks]
    for estimator in ESTIMATORS if windows else ():
        name, reasons = estimator.upper(), (getattr(w.result, estimator).reason for w in windows)
        remarks += [
            f"{w.file} has no {name} D: {why}"
            for w, why in zip(windows, reasons, strict=True)
            if why
        ]
        if table := table_of(windows, estimator):
            tables[name] = table
        else:
            remarks.insert(
                0, f"the {name} is left out, since it has a D at fewer than two positions"
            )
    warnings += bounded(map(about_restrained_runs, remarks))
    return tables


def _diagnose(pooled: PooledRuns, z: float) -> dict[str, Any]:
    walks, width = pooled.walks(), pooled.options.width
    return {
        "survival": diagnostics.survival(walks, z, width),
        "msd": diagnostics.local_msd(walks, z, width),
        "blocking": diagnostics.blocking_curve(walks, z, width),
        "width_scan": diagnostics.width_scan(walks, z),
    }


def _propagate(
    runs: PooledRuns,
    estimator: Estimator,
    wanted: Wanted,
    unbiased: Callable[[], list[EvenSeries]],
    warnings: list[Notice],
) -> dict[str, Any]:
    if wanted.propagator is None:
        return {}
    try:
        model = runs.propagator(wanted.propagator, wanted.lags or DEFAULT_LAGS_PS, estimator)
    except UnavailableError as error:
        warnings += {unavailable(error)}.difference(warnings)
        return {}
    if not wanted.unbiased:
        return {"propagator": model}
    series = unbiased()
    warnings += [
        n for n in bounded(one.assumed for one in series if one.assumed) if n not in warnings
    ]
    compared = compare_propagator(model, [one.z for one in series], series[0].frame_interval_ps)
    return {"propagator": model, "propagator_comparison": compared}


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
