"""Warnings about the Colvars config, and about which grids go with which bias."""

from rta_online.messages.coding import coded


def multidimensional(cause: str) -> str:
    return f"2-D ABF is not supported, since the method needs a flat PMF along one colvar: {cause}."


def unusable_grids(stem: str, cause: str) -> str:
    return f"Cannot use {stem}.*: {cause}."


@coded("second_bias")
def second_bias(kind: str, name: str, colvar: str) -> str:
    """Another bias applies a force to the colvar, while D assumes that there is no net force.

    Check the residual free energy, which shows whether the histogram is flat all the same.
    """
    return (
        f"The {kind} bias {name} also acts on {colvar}. D assumes no net force: "
        "check the residual free energy."
    )


@coded("second_bias")
def scripted_forces(colvar: str) -> str:
    return (
        f"scriptedColvarForces is on, so a script may also act on {colvar}. D assumes no net "
        "force: check the residual free energy."
    )


@coded("bias_not_applied")
def bias_not_applied(name: str) -> str:
    """ABF has `applyBias off`.

    The method does not apply, unless F is flat anyway.
    """
    return f"{name} has applyBias off, so nothing flattens F."


@coded("frozen_bias")
def frozen_bias(name: str) -> str:
    """ABF has `updateBias off`, so its grids never change.

    Nothing. The run is production from its first step, if its histogram is flat.
    """
    return (
        f"{name} has updateBias off, so the bias is fixed. The run is production from its first "
        "step, if its histogram is flat."
    )


@coded("force_capped")
def force_capped(name: str, limit: float) -> str:
    """ABF has a `maxForce`, so it does not flatten F where that is steeper.

    Check the residual free energy.
    """
    return (
        f"{name} has maxForce {limit:g}, so F is not flattened where it is steeper than that. "
        "D assumes no net force: check the residual free energy."
    )


@coded("not_a_length")
def not_a_length(colvar: str, component: str) -> str:
    """The colvar is an angle or a number.

    Read Å as its own unit.
    """
    return f"{colvar} is built on {component}, so it is no length: read Å as its own unit."


@coded("colvar_scaled")
def colvar_scaled(colvar: str, factor: float) -> str:
    """The colvar is a multiple or a function of a length, so z, D and P are in its own unit.

    Convert them as the message says.
    """
    return (
        f"{colvar} has componentCoeff {factor:g}, so its unit is not the Å. For true lengths, "
        f"divide z and P by {factor:g}, and D by {factor**2:g}."
    )


@coded("colvar_scaled")
def colvar_is_a_function(colvar: str) -> str:
    return (
        f"{colvar} is a function of its components (componentCoeff, componentExp or a custom "
        "function), and may be no length: read Å as its own unit."
    )


@coded("extended_lagrangian")
def extended_lagrangian(drag_ps_per_square_angstrom: float | None) -> str:
    """This is eABF, the only ABF that GROMACS can run. The paper did not test it, and it lowers D.

    Correct D as the message says, or compare with plain ABF before you publish it.
    """
    drag, whose = drag_ps_per_square_angstrom, "this run's settings"
    if drag is None:
        drag, whose = 0.1, "Colvars' defaults and an extendedFluctuation of 0.1 Å"
    return (
        "This is eABF: D is that of the physical coordinate, and the PMF must be CZAR's. The added "
        f"coordinate has friction: with {whose}, 1/D grows by about {drag:.2g} ps/Å², so a D of "
        f"0.5 Å²/ps comes out at least {100 * drag / (2 + drag):.2g}% too low."
    )


@coded("bias_unmatched")
def bias_unmatched(stems: list[str]) -> str:
    """Grids could belong to several colvars.

    Put the Colvars config or the log beside them, or set `--colvar`.
    """
    return (
        f"Cannot tell which colvar the grids {', '.join(sorted(stems)[:3])} belong to. "
        "Put the Colvars config or the log beside them, or name the colvar with --colvar."
    )


@coded("grid_differs")
def grid_differs(
    stem: str, found: tuple[float, float, float], config: str, declared: tuple[float, float, float]
) -> str:
    """The grids have other bins than the Colvars config, so they may be left from another job.

    Put back the config that the job ran with, or remove the grids if they are not this job's.
    """
    one, other = (f"from {a:g} to {b:g} in bins of {width:g}" for a, b, width in (found, declared))
    return (
        f"{stem}.* reach {one}, but {config} has the grid {other}. Put back the config that the "
        "job ran with, or remove those grids if they are not this job's."
    )
