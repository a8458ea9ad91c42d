"""Why a PMF history is not rebuilt from the trajectory."""

from rta_online.messages.coding import coded
from rta_online.results import Notice

TOO_FEW_SAMPLES = "a part of the range has had too few samples so far"
FRAMES_MISSING = "the frames that lead up to the newest grids are missing"


@coded("history_not_rebuilt")
def not_rebuilt(cause: str) -> str:
    """The files hold too few earlier PMFs, and the trajectory cannot stand in for them.

    The message says why. Where that cannot be mended, watch the job with `rta-online serve`, set
    `historyFreq`, or give the production start with `--start`.
    """
    return f"The PMF's history cannot be rebuilt from the trajectory, because {cause}."


def forces_unknown() -> Notice:
    return not_rebuilt(
        "no Colvars config or log shows that ABF was the only bias on z. Put one beside the run, "
        "or say so with --vouch setup_unknown"
    )


def samples_shared() -> Notice:
    return not_rebuilt("the grids also hold the samples of other walkers")


def no_counts() -> Notice:
    return not_rebuilt("that needs the .count and .grad files, and there is only a .pmf")


def no_temperature() -> Notice:
    return not_rebuilt("the temperature is not known")


def range_too_narrow() -> Notice:
    return not_rebuilt("the range is too narrow for a histogram of z")


def spring_too_soft(widest: float) -> Notice:
    return not_rebuilt(f"under eABF that needs an extendedFluctuation of at most {widest:g} Å")


def other_forces() -> Notice:
    return not_rebuilt("the force on z was not simply the one that ABF had collected")


def counts_differ(counted: float, seen: float) -> str:
    return f"the grids gained {counted:,.0f} samples, but the frames show {seen:,.0f} steps"


def misses_a_stored_pmf(time_ns: float, miss_kt: float) -> str:
    return f"it would differ by {miss_kt:.2f} kT RMS from the PMF stored at {time_ns:.4g} ns"
