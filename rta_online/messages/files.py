"""Warnings about grid files: damaged, passed over, or at odds with the trajectory."""

from collections.abc import Sequence
from pathlib import Path

from rta_online.messages.coding import coded

_MOST_PLACES = 5


def _named(paths: Sequence[Path]) -> str:
    """The first in full, and the others, which lie beside it, by name."""
    *others, last = [str(paths[0]), *(path.name for path in paths[1:])]
    return f"{', '.join(others)} and {last}" if others else last


@coded("absurd_count")
def absurd_count(z: Sequence[float]) -> str:
    """One bin's ABF count dwarfs its neighbours', as after an overflow. The neighbours stand in
    for its count and its gradient, and under CZAR for the gradients beside it too.

    Look at the PMF there.
    """
    where = ", ".join(f"{place:g}" for place in z[:_MOST_PLACES])
    return f"The ABF count at z = {where} Å is absurd; its neighbours stand in."


@coded("czar_missing")
def czar_missing() -> str:
    """An eABF run has no `.czar.*` files, so its PMF is that of the extended coordinate. The spring
    smooths it, which lowers a barrier and raises P.

    Put `.czar.grad` and `.zcount` beside the trajectory. Colvars writes them unless
    `CZARestimator` is off.
    """
    return (
        "This is eABF, but there are no .czar.* files. So the PMF is not CZAR's but that of the "
        "extended coordinate, whose barrier is smoothed, and P may be too high. Put .czar.grad "
        "and .zcount beside the trajectory, or with UIestimator, each job's .UI.* grids."
    )


@coded("umbrella_integration")
def umbrella_integration() -> str:
    """An eABF run has `UIestimator` in place of CZAR, so F is that of the `.UI.*` grids.

    Nothing.
    """
    return (
        "F is from the umbrella-integration (UI) grids. Its history and its errors are those of "
        "the extended coordinate's PMF."
    )


@coded("bias_restarted")
def bias_restarted(trajectories: Sequence[str]) -> str:
    """A job continued the trajectory, but read no Colvars state, so its ABF counts start again.

    Give each further job the state of the one before: `colvarsInput` in NAMD, and `input` in
    LAMMPS' `fix colvars`.
    """
    shown = [Path(path) for path in trajectories[-_MOST_PLACES:]]
    named = _named(shown) if len({p.parent for p in shown}) == 1 else ", ".join(map(str, shown))
    return (
        f"The ABF counts start again from nothing in {named}, so the bias was lost there, and only "
        "the frames since then count. Let the next job read the state of the last one, with "
        "colvarsInput in NAMD or the input keyword of fix colvars in LAMMPS."
    )


@coded("grids_unusable")
def grids_unusable(paths: Sequence[Path], cause: str) -> str:
    """A grid file or a history is damaged or cut short, or the files of one set are of different
    moments. All that is whole is still used.

    Nothing, if the job died while writing. Otherwise restore the file, or delete it.
    """
    return f"{_named(paths)} cannot be used: {cause}."


@coded("grids_unusable")
def history_cut(path: Path) -> str:
    return f"{path} is cut short or damaged at its end. The history is used up to there."


@coded("grids_unusable")
def history_damaged(path: Path, frames: int) -> str:
    return f"{path} has {frames:,} damaged frame{'s' * (frames > 1)}. The others are used."


@coded("grids_unusable")
def history_part_left_out(path: Path, frames: int) -> str:
    return (
        f"{path} is damaged: it has {frames:,} frame{'s' * (frames > 1)} fewer than the other "
        "files of its history, which are used without it."
    )


@coded("grids_passed_over")
def other_set(stem: Path, reason: str) -> str:
    """Grid files under the run's prefix are not used, because they are not this job's. They are
    usually left from an earlier try.

    Nothing. To be rid of the warning, move them out of the watched folder.
    """
    return f"{stem}.* is not used. {reason}"


@coded("grids_passed_over")
def other_grid(paths: Sequence[Path]) -> str:
    return f"The grids in {_named(paths)} are not used: their bins are not this run's."


@coded("grids_passed_over")
def other_counts(paths: Sequence[Path]) -> str:
    return f"The grids in {_named(paths)} are not used: their counts are not of this trajectory."


@coded("grids_foreign")
def grids_foreign(paths: Sequence[Path], trajectory: str) -> str:
    """The counts of the newest grids are not the histogram of the trajectory, so the PMF may be
    another simulation's. This blocks stop.

    Put this job's own grids beside its trajectory. If the job runs, its next output does so.
    """
    return (
        f"The counts in {_named(paths)} do not match the histogram of {trajectory}, so these "
        "grids seem to be another simulation's. Put this job's own grids in their place."
    )


@coded("trajectory_short")
def trajectory_short(trajectory: str, last_step: int, paths: Sequence[Path], step: int) -> str:
    """The grids hold far more steps than the trajectory, more than an engine's buffer explains.
    This blocks stop.

    Restore the whole trajectory, or the later jobs' trajectories. Remove grids that are left from
    an earlier try. For walkers that share a bias, put the Colvars config or the log beside them.
    """
    return (
        f"The trajectory {trajectory} is too short for its grids: it ends at step {last_step:,}, "
        f"but the grids in {_named(paths)} reach about step {step:,}. Restore the whole "
        "trajectory, or remove the grids if they are left from an earlier try."
    )


@coded("trajectory_short")
def counts_exceed_steps(trajectory: str, paths: Sequence[Path], ratio: float) -> str:
    return (
        f"The trajectory {trajectory} is too short for its grids: those in {_named(paths)} hold "
        f"{ratio:.1f} times as many samples as it has steps. If walkers share the bias, put the "
        "Colvars config or the log beside them. Otherwise restore the whole trajectory."
    )


@coded("history_undated")
def history_undated(paths: Sequence[Path], every: int, step: int, job_step: int) -> str:
    """The frames of a history cannot be put on the run's clock: they do not span their job, or the
    history's files are out of step with each other. This blocks stop.

    Restore the history's files, or correct `historyFreq` in the config. Failing that, remove the
    history and give the start with `--start`.
    """
    return (
        f"With a frame every {every:,} steps, the history of {_named(paths)} ends at step "
        f"{step:,}, but its job ran to step {job_step:,}. Frames are missing, or historyFreq was "
        "another. Restore the history, or correct the config."
    )


@coded("history_undated")
def history_contradicts(paths: Sequence[Path]) -> str:
    return (
        f"The history has the counts of {_named(paths)} with another gradient, so a frame is "
        "missing from some of its files. Restore the history, or remove it."
    )
