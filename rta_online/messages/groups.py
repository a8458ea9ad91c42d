"""What can be said of a group's members together."""

from collections.abc import Sequence

from rta_online.messages.coding import coded, sentence
from rta_online.messages.convergence import excess, not_symmetric, where
from rta_online.results import Check, Notice, Standing

_CENTRES_SHOWN = 12


@coded("members_running")
def members_running(waiting: int, can_stop: Sequence[str]) -> str:
    """Some members of the group need more time. The others can stop already.

    Run those members on.
    """
    ending = f"; these can stop: {', '.join(can_stop)}." if can_stop else "."
    return f"{waiting} of {waiting + len(can_stop)} runs need more time{ending}"


@coded("member_left_out")
def member_left_out(run_id: str, cause: str) -> str:
    """A member has no numbers to pool, or a pattern matches no run.

    Mend that run or the pattern. To leave the run out for good, use `exclude`.
    """
    return f"{run_id}: {cause}"


@coded("member_left_out")
def pattern_unmatched(pattern: str) -> str:
    return f"{pattern} matches no run."


@coded("member_left_out")
def no_members() -> str:
    return "The group has no runs. Put some into it, or delete it."


@coded("member_left_out")
def members_without_numbers() -> str:
    return "Some members have no numbers yet."


@coded("member_gone")
def member_gone(run_id: str, standing: Standing) -> str:
    """A member's files are gone, or a new run has replaced a member that was named by its id.

    If it was only purged, keep the results with `rta-online export`. If you discarded that run,
    remove it with `rta-online forget`.
    """
    what = "is gone" if standing == "gone" else "has been replaced by a new run"
    return (
        f"{run_id} {what}, but its stored data are still pooled. `rta-online export` keeps them "
        f"in one file. Only if you discarded the run, use `rta-online forget {run_id}`."
    )


@coded("options_differ")
def options_differ(option: str) -> str:
    """The members have different values of an option that the group needs one value of.

    Set that option for the group.
    """
    return (
        f"The members differ in `{option}`, so the group uses none of their values. "
        "Set it for the group."
    )


@coded("group_mismatch")
def temperatures_differ(lowest_k: float, highest_k: float) -> str:
    """The members are not one system: their temperatures differ, or the windows leave a hole.

    Change the group's members, or correct the temperature that is wrong.
    """
    return (
        f"The runs' temperatures differ, from {lowest_k:g} to {highest_k:g} K, "
        "so they are not pooled."
    )


@coded("group_mismatch")
def cannot_stitch(cause: Exception) -> str:
    return sentence(cause)


@coded("overlap_disagrees")
def overlap_disagrees(one: str, other: str, check: Check) -> str:
    """The PMFs of two windows differ where they overlap.

    Run them on, and look for a slow degree of freedom.
    """
    return f"The PMFs of {one} and {other} differ by {excess(check)}."


@coded("replicas_disagree")
def replicas_disagree(one: str, other: str, check: Check) -> str:
    """Two runs differ in their barrier, or their deepest well, by over four times the tolerance.

    Run them on, check that they are one system, and look for a slow degree of freedom.
    """
    return (
        f"The PMFs of {one} and {other} disagree: at {where(check)} they differ by "
        f"{check.value:.2f} kT against the bulk (limit {check.threshold:.2f})."
    )


@coded("replicas_scatter")
def replicas_scatter(factor: float) -> str:
    """The members' PMFs differ by more than their errors explain, so their scatter gives the
    errors of F and the CI of P. Chance does this to one healthy group in ten.

    Nothing. More replicas narrow the CI more than longer runs do.
    """
    return (
        f"The runs' PMFs scatter by {factor:.2g} times what their errors explain. The errors of F "
        "and the CI of P take that in."
    )


@coded("group_asymmetric")
def group_asymmetric(check: Check) -> str:
    """The stitched PMF is not symmetric.

    Run on the members that are held back, or set `symmetry = false` for the group.
    """
    return not_symmetric(check).message


@coded("uncovered")
def uncovered(z: Sequence[float]) -> str:
    """The windows overlap by less than the width, so some centres have no D.

    Lower the group's `width`.
    """
    where = ", ".join(f"{centre:g}" for centre in z[:_CENTRES_SHOWN])
    more = ", …" if len(z) > _CENTRES_SHOWN else ""
    return f"No window holds a whole interval around z = {where}{more} Å; a smaller --width would."


@coded("diffusivities_disagree")
def diffusivities_disagree(intervals: int, z: float, high: str, low: str, ratio: float) -> str:
    """The members' D differ by more than their errors explain. Their scatter then gives the CIs.

    Check that they are one system. More replicas narrow the CIs more than longer runs do.
    """
    return (
        f"The runs' D differ by more than their errors explain in {intervals} intervals; at "
        f"z = {z:g} Å, that of {high} is {ratio:.2g} times that of {low}. The CIs take that "
        "scatter in, and more replicas would narrow them."
    )


@coded("member_stuck")
def member_stuck(absence: Notice) -> str:
    """A member has kept out of a part of the range for longer than the others' diffusion explains.

    Look at its trajectory. If it is trapped, take it out of the group.
    """
    return f"This member seems to be stuck. {absence.message}"


@coded("bias_not_flat")
def bias_not_flat(residual: Check) -> str:
    """The group's PMF has converged, but this member's own bias does not yet cancel it.

    Run on. Its frames count towards D once it does.
    """
    return f"Its own bias is not yet flat enough for D: it leaves {excess(residual)}."


@coded("bias_not_flat")
def behind(needed_ns: float) -> str:
    return f"It needs about {needed_ns:.3g} ns in all before its own bias is shown to be flat."
