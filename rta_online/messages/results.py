"""Warnings about D(z) and the PMF, and why an interval has no value or is not trusted."""

from rta_online.messages.coding import coded

NO_PMF = "There is no PMF: no usable ABF grids lie beside the trajectory."
NO_TRAJECTORY = "D(z) needs a trajectory, and there are only grids."
NO_ROOM_FOR_A_SPAN = "D against scale needs a range of 7.5 Å or more"

TOO_COARSE = "frames are too far apart to resolve the exits"
EXITS_HINDERED = "something hinders the exits: inertia (raise --width) or a wall (narrow --range)"
NOT_FLAT = "the free energy is not flat, and both estimators assume that it is"
UNLIKE_ITS_MIRROR = "D differs from its mirror image, so their mean is neither's"
NO_EXIT = "no visit has ended yet"
NO_TIMESTEP = "the timestep is not known"
GRAZED = "no CI: the walker has hardly been in a part of the interval"


def stretches_of_z(stretches: list[tuple[float, float]]) -> str:
    named = " and ".join(f"{lower:g} to {upper:g}" for lower, upper in stretches[:4])
    return f"{named} Å" + (f", and {len(stretches) - 4} more stretches" if stretches[4:] else "")


def too_few_residence_times(spent: float, needed: int) -> str:
    return f"no CI: {int(spent)} of the {needed} residence times it needs"


def no_curvature(estimator: str) -> str:
    return f"no {estimator}: exit times do not yet fall towards the edges"


def blocks_correlated(estimator: str) -> str:
    return f"no CI for {estimator}: even the longest blocks are correlated, so D may be drifting"


def too_few_visits(estimator: str) -> str:
    return f"no CI for {estimator}: it rests on too few visits"


def nowhere_known(estimator: str) -> str:
    return f"{estimator} is not yet known in any interval"


def temperatures_differ(lowest: float, highest: float) -> str:
    return f"The runs' temperatures differ, from {lowest:g} to {highest:g} K."


def finer_frames(steps: int | None, spacing_ps: float) -> str:
    if steps is None:
        return f"frames at most {spacing_ps:.2g} ps apart"
    return f"colvarsTrajFrequency {steps}"


@coded("coarse_frames")
def coarse_frames(
    spacing_ps: float, width: float, count: int, total: int, frames: str, wider: float | None
) -> str:
    """The residence time τ is under 11 frame spacings, so that even `D_corrected` is biased.

    Run on with the frequency that the message names, and set `--start` to that time. Where a
    wider interval would do and fits in the range, the message names that `--width` too.
    """
    other = f", or --width {wider:g}" if wider else "; no --width that would do fits in the range"
    return (
        f"Frames {spacing_ps:g} ps apart are too coarse for a width of {width:g} Å in "
        f"{count} of {total} intervals. Use {frames}{other}."
    )


@coded("estimators_differ")
def estimators_differ(
    ratio: float, missed: float | None, frames: str, rest: float | None, memory: bool
) -> str:
    """`D` and `D_corrected` differ by more than their errors explain.

    Report both. The message names each cause with its size. Missed exits lower `D`, and finer
    frames mend that. Inertia lowers it and memory raises it, at any frame rate.
    """
    causes = []
    if missed is not None:
        causes.append(
            f"Exits missed between frames give a factor of about {missed:.2f}, which {frames} "
            f"would hold to 5%{'' if rest else '; any part that is due to inertia would remain'}."
        )
    if rest is not None:
        cause = "Inertia, which delays exits,"
        if rest > 1:
            cause = (
                "Memory, which makes the motion faster over short distances (see scale_dependent),"
                if memory
                else "Motion that is faster over short distances, as in a cage or with memory,"
            )
        causes.append(f"{cause} gives a factor of about {rest:.2f}, at any frame rate.")
    head = f"D is {ratio:.2f} times D_corrected, more than their errors explain."
    return " ".join([head, *(reversed(causes) if memory else causes)])


@coded("scale_dependent")
def scale_dependent(reference: float, scale: float, ratio: float, low: float, high: float) -> str:
    """D still changes with the scale beyond L: the motion has memory. It holds no run back.

    Quote `D` together with its L, and publish `P_recommended` beside `P`. The plot of D against
    scale shows the whole curve.
    """
    return (
        f"D across {scale:g} Å is {ratio:.2f} ({low:.2f} to {high:.2f}) times D across "
        f"{reference:g} Å, so the motion has memory. D and D_corrected hold at their own width "
        f"only, and P and P_corrected are too {'high' if ratio < 1 else 'low'} for a barrier that "
        "is wider. Use P_recommended."
    )


@coded("untrusted")
def untrusted(count: int, total: int, reasons: list[str]) -> str:
    """Neither estimator holds in some intervals, which keeps the run from `done`.

    For coarse frames, follow the warning `coarse_frames`. Otherwise follow the message.
    """
    return (
        f"Neither D nor D_corrected can be trusted in {count} of {total} intervals: "
        f"{'; '.join(reasons)}."
    )


@coded("not_flat")
def not_flat(count: int, first: float, last: float) -> str:
    """Some intervals have over 0.5 kT RMS of free energy left.

    Use a later `--start`, or a narrower `--range`.
    """
    return f"In {count} intervals, from z = {first:g} to {last:g} Å, {NOT_FLAT}."


@coded("at_a_wall")
def at_a_wall(centres: list[float]) -> str:
    """An interval ends at a stiff wall. The walker bounces back between two frames, so its exits
    are missed and D would be too low. The interval is left out.

    Nothing. To have D there, put the walls 1 Å farther out in the next run.
    """
    where = ", ".join(f"{z:g}" for z in centres)
    return (
        f"Intervals that end at a stiff wall, where exits are missed, are left out: z = {where} Å."
    )


@coded("halves_differ")
def halves_differ(count: int, ratio: float, worst_z: float) -> str:
    """D differs between z and its mirror image, so a symmetrised profile misleads.

    Use the profile that is not symmetrised.
    """
    return (
        f"D differs between z and its mirror image in {count} intervals, by a factor of "
        f"{ratio:.2g} at z = {worst_z:g} Å. Use the profile that is not symmetrised."
    )


@coded("jacobian_in_pmf")
def jacobian_in_pmf() -> str:
    """The colvar is a distance or the like, along which the area changes.

    Say whether your F holds the Jacobian term.
    """
    return (
        "Unless the ABF bias has hideJacobian on, F includes the Jacobian term, which is "
        "−2kT ln r for a distance."
    )


@coded("unsampled")
def unsampled(stretches: list[tuple[float, float]]) -> str:
    """Part of the PMF has no production samples.

    Run on. If the walker cannot get there, leave that part out with `--range`.
    """
    return f"Production has no samples at z = {stretches_of_z(stretches)}."


@coded("coarse_frames_left_out")
def coarse_frames_left_out(length_ns: float) -> str:
    """Some jobs wrote frames too seldom to resolve the exits. D comes from the other jobs.

    Nothing. F still uses their samples.
    """
    return f"D leaves out {length_ns:.3g} ns of production, in which the {TOO_COARSE}."
