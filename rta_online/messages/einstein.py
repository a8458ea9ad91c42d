"""Why the Einstein relation gives no D, and what qualifies one that it gives."""

from rta_online.messages.coding import coded


@coded("msd_too_short")
def too_short(total_ps: float, high_ps: float, needed_ps: float) -> str:
    """`einstein` gives no D, because the runs are too short for the lag times of the fit.

    Run longer, add runs, or lower the lag times with `--fit`.
    """
    return (
        f"A fit up to {high_ps:g} ps needs {needed_ps:g} ps of data, in unbroken stretches of at "
        f"least {2 * high_ps:g} ps, and there are {total_ps:g} ps of those. Run longer, add runs, "
        "or lower the lag times with --fit."
    )


@coded("msd_fit_shortened")
def fit_shortened(high_ps: float, usual_ps: float) -> str:
    """`einstein` fitted up to a shorter lag time than the paper, since the runs are short.

    Nothing, if the MSD is linear there. Otherwise run longer.
    """
    return (
        f"The runs are too short for the paper's fit up to {usual_ps:g} ps, so the fit ends at "
        f"{high_ps:g} ps. Slower friction than that is not seen."
    )


@coded("msd_not_linear")
def not_linear(early_D: float, low_ps: float, middle_ps: float, falls: bool) -> str:
    """The MSD is not a straight line over the fit, so D depends on the lag times.

    Move the fit to later lag times with `--fit`, and check that no wall or force acts.
    """
    cause = "Slow friction or walls" if falls else "Inertia, a flow or a steady force"
    return (
        f"The MSD is not linear over the fit: from {low_ps:g} to {middle_ps:g} ps its slope gives "
        f"D = {early_D:.3g} Å²/ps. {cause} would do this. If the solute is free, move the fit to "
        "later lag times with --fit."
    )


@coded("msd_confined")
def confined() -> str:
    """`einstein` gives no D, because the MSD levels off, as it does between walls.

    Use a run of the bulk liquid without any bias, and give `--period` if the colvar wraps around.
    """
    return (
        "The solute stays much closer to its start than diffusion allows. Walls, a restraint or a "
        "membrane hold it, or its coordinate wraps around. Use a run of the bulk liquid without "
        "any bias, and set --period if the coordinate wraps."
    )


@coded("msd_wrapped")
def wrapped(period: float) -> str:
    """`einstein` gives no D, because the coordinate wraps around and cannot be unwrapped.

    Give the box length with `--period`, or write the colvar with `forceNoPBC on`.
    """
    return (
        f"The coordinate wraps around, with jumps of about {period:.3g} Å. Set --period to the "
        "length of the box, in Å."
    )


@coded("msd_wrapped")
def too_coarse_to_unwrap(step: float, period: float) -> str:
    return (
        f"The solute moves about {step:.2g} Å between frames, which is too far to tell when it "
        f"crosses a box of {period:g} Å. Write frames more often, or set `forceNoPBC on`."
    )


@coded("msd_broken")
def broken(gaps: int, jumps: int) -> str:
    """A trajectory has long gaps or jumps. `einstein` takes no displacement across them.

    Nothing, if there are few. Many of them shorten the stretches that can be used.
    """
    return (
        f"No displacement is taken across long gaps ({gaps:,}) or sudden jumps ({jumps:,}) in the "
        "trajectories."
    )


@coded("msd_runs_differ")
def runs_differ(ratio: float, lag_ps: float) -> str:
    """The trajectories that `einstein` pooled do not move alike, so D is an average of unlike ones.

    Give the files of one liquid at a time, and choose one kind of solute with `--colvar`.
    """
    return (
        f"The trajectories do not move alike: at {lag_ps:g} ps their MSDs differ by a factor of "
        f"{ratio:.2g}. Give the files of one liquid, and choose one kind of solute with --colvar."
    )


@coded("msd_left_out")
def left_out(name: str, cause: str) -> str:
    """`einstein` did not use a colvar, because it is biased, no position, or a repeat of another.

    Choose the colvars with `--colvar`.
    """
    return f"{name} is not used, because {cause}."


@coded("msd_bias_unknown")
def bias_unknown(path: str) -> str:
    """`einstein` cannot confirm that the run is unbiased: it has no config, or another bias.

    Keep the engine's log or the Colvars config beside the trajectory, and check what is biased.
    """
    return (
        f"No log or Colvars config was found for {path}. D holds only if no bias or wall acted, "
        "and if each colvar is a Cartesian position. Keep the log or the config beside the file."
    )


@coded("msd_bias_unknown")
def bias_elsewhere(path: str, colvar: str) -> str:
    return (
        f"In {path}, {colvar} is under a bias. D holds only if that does not push the solutes "
        "along the colvars that are used."
    )


@coded("msd_bias_unknown")
def bias_not_shown(path: str) -> str:
    return (
        f"{path} holds only times and positions. D holds only if no bias or wall acted, and if "
        "each column is a Cartesian position and not a distance."
    )
