"""Why a job can stop or must go on, and why that is sometimes not known."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from rta_online.messages.coding import coded
from rta_online.results import Check, Estimator, Notice

_CENTRES_SHOWN, _RUNS_NAMED = 5, 3


def about(name: str, reason: Notice) -> Notice:
    """The same reason, where it stands among those of other runs."""
    return Notice(reason.code, f"{name}: {reason.message}")


def _percent(fraction: float) -> str:
    return f"{100 * fraction:.3g}%" if fraction < 10 else f"{100 * fraction:,.0f}%"


def _listed(z: Sequence[float]) -> str:
    shown = ", ".join(f"{centre:g}" for centre in z[:_CENTRES_SHOWN])
    return f"z = {shown}{', …' if len(z) > _CENTRES_SHOWN else ''} Å"


def _converged(start_ns: float, set_by_user: bool) -> str:
    origin = "set by the user" if set_by_user else "detected"
    return f"Converged, with production from {start_ns:g} ns ({origin})"


@coded("targets_met")
def targets_met(start_ns: float, set_by_user: bool, target: float, estimator: Estimator) -> str:
    """The run has converged, and its CIs meet the targets.

    Stop the job.
    """
    name = "D" if estimator == "paper" else "D_corrected"
    converged = _converged(start_ns, set_by_user)
    return f"{converged}, and every CI of {name} is within ±{_percent(target)}."


@coded("targets_met")
def group_done() -> str:
    return "Every run has converged, and every pooled interval meets the target."


@coded("targets_met_earlier")
def targets_met_earlier(start_ns: float, set_by_user: bool, excess: float) -> str:
    """The CIs met the targets earlier, and have since widened by no more than chance explains.

    Stop the job.
    """
    return (
        f"{_converged(start_ns, set_by_user)}, and the CIs have met the targets. The widest has "
        f"since grown to {excess:.2f} times its target, which chance explains."
    )


@coded("targets_met_earlier")
def bound_met_earlier(bound: Check) -> str:
    return (
        f"The barrier was shown to be steady earlier. By now it may have moved by up to "
        f"{bound.value:.2f} kT (limit {bound.threshold:.2f}), but no drift is proven."
    )


@coded("start_by_histogram")
def start_by_histogram() -> str:
    """The run has no PMF history, so only its histogram speaks for the start that you gave.

    Check that the profile holds with a later `--start`.
    """
    return "With no PMF history, only the histogram of z vouches for that start."


@coded("histogram_supports_start")
def histogram_supports_start(flat_to_kt: float, start_ns: float) -> str:
    """The PMF cannot be judged, but the latest half of the run has sampled z evenly.

    Give the start that the message names with `--start`.
    """
    return (
        f"The histogram of z is flat to {flat_to_kt:.2f} kT RMS over the latest half, which "
        f"supports --start {start_ns:.3g}."
    )


@coded("fixed_bias")
def fixed_bias() -> str:
    """The bias never changes, so there is no equilibration of it to wait for.

    Nothing.
    """
    return "The bias is fixed (updateBias off), so the run is production from its first step."


@coded("start_past_end")
def start_past_end(start_ns: float, end_ns: float) -> str:
    """The run has not yet reached the start that you gave.

    Run on, or give an earlier `--start`.
    """
    return f"The start, {start_ns:g} ns, lies past the run's end, {end_ns:g} ns."


@coded("no_interval")
def no_interval(width: float) -> str:
    """The range is narrower than one interval.

    Lower `--width`.
    """
    return f"No interval of {width:g} Å fits inside the range; lower --width."


@coded("window_too_narrow")
def window_too_narrow(range_width: float) -> str:
    """The window has no room for an interval of any useful width. Its PMF is still judged.

    Take D from windows of 15 Å or more, or from restrained runs with `rta-online restrained`.
    """
    return (
        f"The window is {range_width:g} Å wide, which is too narrow for any D, and running on will "
        "not help. Only its PMF is judged."
    )


@coded("no_ci")
def no_ci(z: Sequence[float], intervals: int) -> str:
    """Some intervals have too few visits for a CI.

    Run on.
    """
    return f"{len(z)} of {intervals} intervals have no CI yet: {_listed(z)}."


@coded("target_missed")
def target_missed(
    widest_first: Sequence[float], intervals: int, target: float, worst: float
) -> str:
    """The CI of D is wider than `--target` in some intervals.

    Run on, or accept a wider `--target`.
    """
    return (
        f"{len(widest_first)} of {intervals} intervals miss the target of ±{_percent(target)}; "
        f"the worst is ±{_percent(worst)}. Widest first: {_listed(widest_first)}."
    )


@coded("permeability_target_missed")
def permeability_target_missed(half_width: float, target: float) -> str:
    """The CI of P is wider than `--target-permeability`, or there is none yet.

    Run on. If P has no CI, the message says why.
    """
    return f"The permeability's CI is ±{_percent(half_width)}; the target is ±{_percent(target)}."


@coded("permeability_target_missed")
def permeability_without_ci(causes: Sequence[str]) -> str:
    return " ".join(["The permeability has no CI to hold against its target.", *causes])


@coded("diffusivity_untrusted")
def diffusivity_untrusted(z: Sequence[float], cause: str) -> str:
    """Neither estimator of D holds in some intervals, and more data would not mend that.

    Follow the run's warning about those intervals.
    """
    return f"D cannot be trusted at {_listed(z)}: {cause}."


@coded("walker_absent")
def walker_absent(last_ns: float, lower: float, upper: float) -> str:
    """The walker has lately stayed out of a part of the range for longer than diffusion explains.

    Run on. If it was chance, the walker will come back.
    """
    return (
        f"In the last {last_ns:.3g} ns the walker has been at z = {lower:g} to {upper:g} Å less "
        "than diffusion explains; a barrier may have risen."
    )


@coded("pmf_outdated")
def pmf_outdated(pmf_ns: float, trajectory_ns: float) -> str:
    """The trajectory grows, but its grids do not.

    Check that the bias still writes its grids, and that they lie beside the trajectory.
    """
    return (
        f"The newest PMF is from {pmf_ns:,.4g} ns, but the trajectory has reached "
        f"{trajectory_ns:,.4g} ns."
    )


@coded("too_short")
def too_short(has_intervals: bool) -> str:
    """No interval has enough visits for a CI, or none fits in the range.

    Run on, or lower `--width`.
    """
    cause = (
        "no interval has enough visits for a CI"
        if has_intervals
        else "no interval fits in its range"
    )
    return f"The run is too short for D(z): {cause}."


@coded("target_too_large")
def target_too_large(option: str, value: float) -> str:
    """A target above 100% is stored in the database. It was probably meant in per cent.

    Set the target again, as `10%` or `0.1`.
    """
    return (
        f"The stored {option} is {value:g}, which means ±{_percent(value)}. If you meant "
        f"{value:g}%, set it again as {value:g}%."
    )


@coded("catching_up")
def catching_up() -> str:
    """Some of the files have not been read yet.

    Ask again shortly.
    """
    return "The files are still being read."


@coded("catching_up")
def not_yet_read(path: Path) -> str:
    return f"{path} has not been read yet."


@coded("no_rows_yet")
def awaiting_rows(path: Path) -> str:
    return f"{path} has no rows of its own yet, so it is not known which simulation it belongs to."


@coded("run_gone")
def run_gone() -> str:
    """The run's latest trajectory is no longer there, so it says nothing about any job.

    Nothing; its results stay. `rta-online export` keeps them in a file, and `forget` deletes them.
    """
    return "The run's trajectory is gone. Its results stay, but they speak for no job."


@coded("files_missing")
def files_missing(path: str) -> str:
    """The run's latest trajectory has been deleted or purged.

    Nothing; the stored data stand. They are now the last copy, so consider `rta-online export`.
    """
    return f"{path} is gone; the stored data stand."


@coded("run_replaced")
def run_replaced() -> str:
    """A new simulation has taken the run's file name, or its place.

    Ask about the new run, or about the folder. `rta-online forget` removes the old one.
    """
    return "A new simulation has replaced this run. Its results stay, but they speak for no job."


@coded("copy_elsewhere")
def copy_elsewhere(copy: Path) -> str:
    """Another folder holds a copy of the run's trajectory. It adds nothing, and is told nothing.

    Nothing, if that is the copy. If it is the original, delete or `exclude` the other.
    """
    return f"{copy} is taken for a copy of this run, so its folder has no run and no decision."


@coded("merge_job")
def merge_job() -> str:
    """A job of zero steps has only joined the grids of other runs. It is not pooled or waited for.

    Nothing.
    """
    return "This job took no steps and only merged grids, so no group or folder waits for it."


@coded("earlier_stage")
def earlier_stage() -> str:
    """A run without ABF, such as an equilibration or a pull, has ended, and there are ABF runs.

    Nothing.
    """
    return (
        "This run has no ABF grids, and has ended. It is taken for an earlier stage of the ABF "
        "runs, so no group or folder waits for it."
    )


@coded("grids_only")
def grids_only() -> str:
    """The grids are there, but no trajectory is. They give the PMF and a verdict on it.

    Put the run's `.colvars.traj` beside them. For P alone, give `--diffusivity-file`.
    """
    return (
        "These grids have no trajectory beside them. They give the PMF, but D(z) and a decision "
        "need the .colvars.traj."
    )


@coded("no_current_run")
def no_current_run(target: str) -> str:
    """The path holds no simulation of its own: it is empty, or holds only copies or old runs.

    Ask again once the job has written its first rows.
    """
    return f"No current run was found for {target}."


@coded("other_walker")
def other_walker(walker_id: str, reason: str) -> str:
    """The run shares its bias with a walker that cannot stop yet, and would hang without it.

    Run all the walkers on.
    """
    return f"Walkers that share a bias stop together, and {walker_id} cannot yet. {reason}"


@coded("same_process")
def same_process(count: int, reason: str) -> str:
    """Another run is written by the same job, and cannot stop yet. Stopping would end that one too.

    Run on. This run's own numbers may already be published. To judge only some of a trajectory's
    colvars, name them with `--colvar`.
    """
    others = "another one" if count == 1 else f"{count} others"
    return f"Runs in one trajectory stop together, and {others} cannot yet. {reason}"


@coded("walkers_unseen")
def walkers_unseen() -> str:
    """The run shares its bias with other walkers, but none of them is among the watched files.

    Watch or analyse the folder that holds all the walkers.
    """
    return (
        "This walker shares its bias with others that are not in sight, and they must stop "
        "together. Give the folder that holds them all."
    )


@coded("permeability_target_missed")
def permeability_left_to_others(width: float, target: float) -> str:
    return (
        f"The CI of P is ±{_percent(width)}, and the target is ±{_percent(target)}. This run adds "
        "little to that error, so it is cheaper to lengthen the others."
    )


@coded("barrier_not_bounded")
def barrier_not_bounded(bound: Check) -> str:
    """The run is still too short to rule out a drift of the barrier that would matter to P.

    Run on, or accept a larger drift with a larger `--tolerance`.
    """
    return (
        "The run is too short to show that the barrier is steady: it may have moved by up to "
        f"{bound.value:.2f} kT (limit {bound.threshold:.2f})."
    )


@coded("barrier_not_bounded")
def trend_unknown() -> str:
    return (
        "There are too few snapshots of the PMF to show that the barrier is steady. That needs "
        "four or more; set historyFreq, or watch the job with `rta-online serve`."
    )


def said_once(reasons_by_run: Mapping[str, Sequence[Notice]]) -> list[Notice]:
    """Each reason after the name of its run, or after the count of the runs that share it."""
    runs_of: dict[Notice, list[str]] = {}
    for run_id, reasons in reasons_by_run.items():
        for reason in reasons:
            runs_of.setdefault(reason, []).append(run_id)
    return [
        about(", ".join(ids) if len(ids) <= _RUNS_NAMED else f"{len(ids)} runs", reason)
        for reason, ids in runs_of.items()
    ]


@coded("stalled")
def stalled(run_ids: Sequence[str] = ()) -> str:
    """A run that needs more time has been silent for unusually long, so there is no time to go.

    See whether its job has ended, is waiting in the queue, or hangs.
    """
    whose = f"The files of {', '.join(run_ids[:3])}" if run_ids else "Its files"
    more = f" and {len(run_ids) - 3} more" if len(run_ids) > 3 else ""
    return f"{whose}{more} have stopped growing: the job has ended, is queued, or has stalled."
