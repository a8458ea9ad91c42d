"""Why the PMF has not converged, and what is known of the production start."""

import math

from rta_online.messages.coding import coded
from rta_online.results import Check


def where(check: Check) -> str:
    return f"z = {check.worst_region[0]:.1f} to {check.worst_region[1]:.1f} Å"


def excess(check: Check) -> str:
    return f"{check.value:.2f} kT RMS (limit {check.threshold:.2f}), most at {where(check)}"


@coded("no_pmf")
def no_pmf() -> str:
    """No ABF grids have been read, so there is nothing to judge.

    Wait for the first output of the bias. If the run has no ABF output, set `--start`.
    """
    return "There is no PMF to judge yet. If the run has no ABF output, set --start."


@coded("no_history")
def no_history(history_freq_set: bool) -> str:
    """The verdict compares new samples with an earlier PMF, and none was saved or can be rebuilt.

    Watch the running job with `rta-online serve`, or set `historyFreq` in the ABF block. For a run
    that has ended, give the production start with `--start`.
    """
    advice = (
        "The run has historyFreq, so let it run on, check that its history files lie beside it, or"
        if history_freq_set
        else "Watch the running job with `rta-online serve`, set historyFreq, or"
    )
    return (
        "Stationarity cannot be judged: that needs a PMF from between a quarter and seven eighths "
        "of the run, and there is none. The other checks were made on the cumulative PMF. "
        f"{advice} give the production start with --start."
    )


@coded("not_covered")
def not_covered(check: Check) -> str:
    """A part of the range has had almost none of the recent samples.

    Run on. If the walker cannot get there, leave that part out with `--range`.
    """
    return (
        f"The range is not covered: {where(check)} has {check.value:.1%} of an even share "
        f"of the recent samples (limit {check.threshold:.1%})."
    )


@coded("not_covered")
def ends_not_reached(lower: float, upper: float) -> str:
    return (
        f"The walker has hardly been outside z = {lower:g} to {upper:g} Å. If a wall or the box "
        f"keeps it there, give --range {lower:g} {upper:g}."
    )


@coded("not_stationary")
def not_stationary(check: Check) -> str:
    """The PMF of the new samples differs from that of the old ones by more than the tolerance.

    Run on.
    """
    return f"The PMF is not stationary: new samples differ from old by {excess(check)}."


@coded("barrier_drifts")
def barrier_drifts(check: Check) -> str:
    """The top of the PMF has moved steadily against the bulk, so P depends on when you stop.

    Run on until it has come to rest. If it does not, look for what changes in the system, such
    as the area per lipid.
    """
    return (
        f"The barrier drifts: against the bulk, its top at {where(check)} has moved by "
        f"{check.value:.2f} kT over the run (limit {check.threshold:.2f}). "
        f"That changes P by a factor of {math.exp(min(check.value, 600)):.3g}."
    )


@coded("not_symmetric")
def not_symmetric(check: Check) -> str:
    """The PMF differs from its mirror image about `--center`.

    Run on. If the membrane's centre is not at 0, give it with `--center`. If the system is
    asymmetric, use `--no-symmetry`.
    """
    return (
        f"The PMF is not symmetric: its odd part is {excess(check)}. "
        "If the centre lies elsewhere, set --center. "
        "If the system is asymmetric, use --no-symmetry."
    )


@coded("bulks_differ")
def bulks_differ(lower: float, upper: float, rise_kt: float) -> str:
    """F is level at both ends of the range, but not at the same height.

    With the same solvent on both sides, run on. If the two sides do differ, use `--no-symmetry`,
    and choose the reference of P with `--bulk`.
    """
    side = "higher" if rise_kt > 0 else "lower"
    return (
        f"The two bulks disagree: F is {abs(rise_kt):.2g} kT {side} "
        f"near z = {upper:g} Å than near z = {lower:g} Å."
    )


@coded("no_mirror_image")
def no_mirror_image() -> str:
    """Symmetry was asked for, but no part of the range has its mirror image on the grid.

    Give the membrane's centre with `--center`, or use `--no-symmetry`.
    """
    return "Symmetry cannot be judged: the range has no mirror image about --center."


@coded("too_noisy")
def too_noisy(check: Check) -> str:
    """There are so few samples that noise alone moves the PMF by more than the tolerance.

    Run on.
    """
    return (
        f"Too few samples: noise alone moves the PMF by {check.value:.2f} kT RMS "
        f"(limit {check.threshold:.2f})."
    )


@coded("uneven_histogram")
def uneven_histogram(check: Check) -> str:
    """The production frames are spread unevenly over z, so the bias has not flattened F.

    Run on, or use a later `--start` or a narrower `--range`.
    """
    return f"The histogram of z is not flat: the residual free energy is {excess(check)}."


@coded("awaiting_checkpoint")
def awaiting_checkpoint() -> str:
    """Every check passes, but a verdict is given only at fixed times of the run.

    Run on.
    """
    return "The checks pass now, but must also pass at a later checkpoint."


@coded("verdict_withdrawn")
def verdict_withdrawn(start_ns: float, withdrawn_ns: float) -> str:
    """The run had converged, but later samples failed a check.

    Run on. Production will begin after the change.
    """
    return f"The verdict (start {start_ns:g} ns) was withdrawn at {withdrawn_ns:.4g} ns."


@coded("settled_late")
def settled_late(earliest_ns: float) -> str:
    """The simulation's settings, such as its temperature, changed during the run.

    Run on. If you set `--start`, put it after the change.
    """
    return (
        f"Production cannot begin before {earliest_ns:.4g} ns, when the simulation's settings last "
        "changed. It begins half way through the run, so the run must be twice as long as that."
    )


@coded("settled_late")
def start_before_settling(start_ns: float, earliest_ns: float) -> str:
    return (
        f"The start, {start_ns:g} ns, lies before the simulation's settings last changed. "
        f"Use --start {earliest_ns:.6g} or later."
    )


@coded("start_set")
def start_set(start_ns: float, detected_ns: float | None) -> str:
    """The production start is the one given with `--start`. The checks are still made.

    Nothing.
    """
    text = f"The start, {start_ns:g} ns, was set by the user"
    return (
        f"{text}." if detected_ns is None else f"{text}; the detected start is {detected_ns:g} ns."
    )


@coded("start_set")
def start_unchecked(start_ns: float) -> str:
    return (
        f"The start, {start_ns:g} ns, was set by the user; there is no PMF history to check it "
        "against."
    )


@coded("slow_state")
def slow_free_energy(time_ns: float, too_short: bool) -> str:
    """F or D changes back and forth over the run by more than sampling noise explains.

    The CIs have been widened to allow for it. If the run is too short to tell, run on, or pool
    independent replicas.
    """
    about = float(f"{time_ns:.1g}")
    return f"A slow state moves F, with a correlation time of roughly {about:g} ns. " + (
        "The run is too short to tell its average: the CI of P is widened, but may be too narrow."
        if too_short
        else "The CI of P is widened to allow for it."
    )


@coded("slow_state")
def slow_diffusivity(too_short: bool) -> str:
    return "A slow state moves D in many intervals together. " + (
        "The run is too short to tell its average: the CIs are widened, but may be too narrow."
        if too_short
        else "The CIs are widened to allow for it."
    )
