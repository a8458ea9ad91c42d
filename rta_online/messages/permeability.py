"""Why a permeability is missing, or needs care. They are its `reasons` and `codes`."""

from rta_online.messages.coding import coded, sentence

Span = tuple[float, float]
NO_INTERVAL = "no interval fits inside the range"


def _ranges(bulk: list[Span]) -> str:
    return " and ".join(f"{lower:g} to {upper:g}" for lower, upper in bulk) + " Å"


def bounds_outside(bounds: Span, known: Span) -> str:
    return f"the bounds, {_ranges([bounds])}, must lie inside the PMF, {_ranges([known])}"


def too_high(height_kt: float) -> str:
    return f"F reaches {height_kt:.3g} kT; check its units"


@coded("no_permeability")
def no_permeability(cause: Exception | str) -> str:
    """P cannot be worked out, because the PMF, D or a setting is missing or does not fit.

    Follow the message.
    """
    return sentence(cause)


@coded("no_permeability")
def diffusivity_unknown(estimator: str, z: float) -> str:
    return f"{estimator} is not yet known at z = {z:g} Å."


@coded("no_permeability_ci")
def pmf_has_no_error() -> str:
    """P has no CI, because the error of F or of D is not known.

    Run on. The error of F needs `historyFreq`, or the daemon beside the running job.
    """
    return (
        "P has no CI: the error of F needs four or more snapshots of the production. Run on, with "
        "historyFreq set."
    )


@coded("no_permeability_ci")
def diffusivity_has_no_error() -> str:
    return "There is no CI: D has none yet in some intervals between the bounds."


@coded("no_permeability_ci")
def table_has_no_error() -> str:
    return (
        "There is no CI: the table of D has the columns low and high, but between the bounds some "
        "of them are empty or do not lie on either side of D."
    )


@coded("no_permeability_ci")
def nothing_has_an_error() -> str:
    return "There is no CI: F and D have no errors."


@coded("diffusivity_filled_in")
def constant_outside(known: Span) -> str:
    """P uses D at places where no interval is centred.

    Nothing, if F is low there. Otherwise narrow `--bounds`, or lower `--width`.
    """
    return f"Outside {_ranges([known])}, D is taken to stay constant."


@coded("diffusivity_filled_in")
def bridged(stretches: list[Span]) -> str:
    more = f", and {len(stretches) - 3} more stretches" if len(stretches) > 3 else ""
    return f"D is interpolated where no interval is centred: {_ranges(stretches[:3])}{more}."


@coded("own_table")
def own_table(name: str, path: str, has_cis: bool = False) -> str:
    """F or D is from your own table. Its error is in the CI of P only if it is a D with CIs.

    Nothing.
    """
    errors = "its CIs are carried into that of P" if has_cis else "is taken to have no error"
    return f"{name} is from {path}, and {errors}."


@coded("table_short")
def table_short(table: Span, z_range: Span) -> str:
    """Your PMF spans under half of the run's range, as it would if its z were in nm.

    Give z in Å, or name its unit in a heading, such as `z (nm)`.
    """
    return (
        f"The table of F spans only {_ranges([table])}, and the run {_ranges([z_range])}. If its z "
        "is in nm, say so in a heading, as `z (nm)`."
    )


@coded("coarse_pmf")
def coarse_pmf(step: float) -> str:
    """The points of the PMF are so far apart that its shape between them affects P.

    Give a table with points at most 1 Å apart.
    """
    return f"F is taken to be straight between points up to {step:.3g} Å apart, which affects P."


@coded("bound_in_barrier")
def bound_in_barrier(z: float, height: float) -> str:
    """A bound of the integral lies high on the barrier.

    Set `--bounds` to the bulk on both sides.
    """
    return (
        f"The bound at {z:g} Å cuts through the barrier, at {height:.2g} kcal/mol, so P is that "
        "of a part of the membrane."
    )


@coded("barrier_outside")
def barrier_outside(bounds: Span) -> str:
    """The bounds leave out a part of the barrier that matters, so P is too high.

    Set `--bounds` around the whole membrane. On a periodic cell they may run past the grid.
    """
    return (
        "The bounds hold the bulk, and leave out the highest part of the barrier. To go through "
        f"the membrane, set --bounds {bounds[0]:g} {bounds[1]:g}."
    )


@coded("barrier_outside")
def barrier_left_out(z: float, height: float) -> str:
    return (
        f"F is {height:.2g} kcal/mol at {z:.3g} Å, outside the bounds, so P is that of a part of "
        "the membrane. Set --bounds to the bulk on both sides."
    )


@coded("bulk_uneven")
def bulk_uneven(rise: float) -> str:
    """F is not level where it is set to zero.

    Set `--bulk` to a level stretch of the solvent.
    """
    return (
        f"F varies by {rise:.2g} kcal/mol over the bulk reference, so it may not be bulk. Choose "
        "the bulk with --bulk. Without a membrane, P means nothing."
    )


@coded("bulk_not_judged")
def bulk_not_judged() -> str:
    """F is set to zero outside `--range`, where the verdict does not look.

    Check the PMF there, or set `--bulk` inside the range.
    """
    return "The bulk reference lies outside --range, where convergence is not judged."


@coded("bulks_disagree")
def bulks_disagree(first: Span, second: Span, step: float, factor: float) -> str:
    """F differs between the two ends by more than its error, so P depends on which is the zero.

    If both are the same solvent, run on. If not, set `--bulk` to the side that the solute enters.
    """
    return (
        f"The two bulks disagree: F at {_ranges([second])} is {abs(step):.2g} kcal/mol "
        f"{'above' if step > 0 else 'below'} F at {_ranges([first])}, so P changes {factor:.3g}-"
        "fold with the side that is taken as zero. If they are the same solvent, the PMF has not "
        "converged. If not, choose one with --bulk."
    )


@coded("bulk_moved")
def bulk_moved(bulk: list[Span]) -> str:
    """The membrane lies on the seam of a periodic cell, so the bulk is not at the grid's ends.

    Check the bulk on the PMF. If it is wrong, set `--bulk`.
    """
    return (
        "The membrane seems to lie on the seam of the periodic cell, so the bulk is taken where F "
        f"is level, at {_ranges(bulk)}. If that is wrong, set --bulk."
    )


@coded("bulk_ambiguous")
def bulk_ambiguous(other: list[Span]) -> str:
    """A periodic PMF has two level stretches, and either could be the solvent.

    Set `--bulk` to the solvent.
    """
    return (
        f"F is also level at {_ranges(other)}. If the solvent is there, P is wrong: say which is "
        "the solvent with --bulk."
    )


@coded("one_leaflet")
def one_leaflet(center: float) -> str:
    """The range holds one side of the membrane, so P is about twice that of the bilayer.

    Use `analyze --symmetrise`, or `symmetrise=true` on the route. If the middle of the membrane
    is not at z = 0, set `--center`.
    """
    return (
        f"This P is one leaflet's: the range lies on one side of the centre, z = {center:g} Å. "
        "For the bilayer's, use --symmetrise. If the centre is elsewhere, set --center."
    )


@coded("mirrored")
def mirrored(center: float, shortfall: float) -> str:
    """P is that of a bilayer made of the simulated leaflet and its mirror image.

    Nothing, if the bilayer is symmetric.
    """
    rest = f" F is taken to be level over the last {shortfall:g} Å to it." if shortfall > 0 else ""
    return f"This P is the bilayer's, from one leaflet mirrored about z = {center:g} Å.{rest}"


@coded("not_mirrored")
def not_mirrored(center: float, known: Span) -> str:
    """The range stops too far from the centre for its mirror image to complete a bilayer.

    Add the missing windows, or set `--center`.
    """
    return (
        f"The PMF, {_ranges([known])}, does not reach the centre, z = {center:g} Å, so it is not "
        "mirrored, and P is that of this range alone. If the centre is elsewhere, set --center."
    )


@coded("pmf_before_production")
def pmf_before_production(share: float, run_id: str) -> str:
    """F holds samples from before production, because there is no snapshot from its start.

    Set `historyFreq`, or keep the daemon beside the running job.
    """
    return (
        f"{share:.0%} of the samples in F of {run_id} are from before production, since it has "
        "no PMF from that time."
    )


@coded("memory_allowed_for")
def memory_allowed_for(scale: float, factor: float, width: float) -> str:
    """D depends on the scale, so `P_recommended` differs from `P_corrected`.

    Publish `P_recommended` beside `P`, and say that it is not peer reviewed.
    """
    return (
        f"The barrier is crossed on a scale of {scale:g} Å, where D is {factor:.2f} times "
        f"D_corrected at {width:g} Å. P_recommended allows for that; it is not peer reviewed."
    )


def _unseen(widened: bool) -> str:
    if widened:
        return "The CI of P_recommended is widened for memory that would not show."
    return "There is no P_recommended, only an upper limit where one is known."


@coded("scale_not_shown")
def scale_too_wide(shown: float, scale: float, widened: bool) -> str:
    """The runs do not show D at the scale on which the barrier is crossed.

    Add a window that spans the barrier, of the width that the message names. If the windows are
    wide enough, run on.
    """
    return (
        f"The windows show D only up to {shown:g} Å, but a crossing has a scale of {scale:g} Å. "
        f"{_unseen(widened)} A window of {scale + 5:.0f} Å across the barrier would show it."
    )


@coded("scale_not_shown")
def scale_seldom_crossed(scale: float, widened: bool) -> str:
    return (
        f"Too few unbroken transits have been seen to show D at {scale:g} Å, the scale of a "
        f"crossing. {_unseen(widened)}"
    )


@coded("bulk_uneven")
def bulk_slopes(spans: list[Span]) -> str:
    return (
        f"F still slopes at {_ranges(spans)}, where it is set to zero, so that is not yet bulk "
        "solvent. Choose a level stretch with --bulk, or simulate farther out."
    )


@coded("membrane_not_crossed")
def centre_outside_bounds(center: float, bounds: Span) -> str:
    """The integral does not lead from the solvent through a membrane.

    Pool the windows of the whole membrane. If its centre is not at z = 0, set `--center`.
    """
    return (
        f"The range, {_ranges([bounds])}, does not cross the membrane's centre, z = {center:g} Å. "
        "If this is one window, pool it with the others. If the centre is elsewhere, set --center."
    )


@coded("membrane_not_crossed")
def bulk_in_the_membrane(center: float) -> str:
    return (
        f"F is set to zero at the membrane's centre, z = {center:g} Å. Put --bulk in the solvent, "
        "or set --center."
    )


@coded("membrane_not_crossed")
def no_membrane_shows() -> str:
    return (
        "F is level throughout, and is set to zero between the bounds, so nothing shows that the "
        "range reaches from a solvent into a membrane."
    )


@coded("barrier_outside")
def range_ends_early(z: float) -> str:
    return (
        f"The PMF ends at z = {z:.3g} Å, and a part of the barrier lies beyond that. Add a window "
        "there, or use --symmetrise if the range holds one whole leaflet."
    )


@coded("bounds_needed")
def bounds_needed(share: float) -> str:
    """There is so little of a barrier that P depends on how much solvent the integral takes in.

    Give the membrane's surfaces with `--bounds`, and quote them with P.
    """
    return (
        f"The water or other solvent inside and next to the default bounds is worth {share:.0%} of "
        "the resistance, so P depends on where they lie. Give the membrane's surfaces with "
        "--bounds."
    )


@coded("resistance_unmeasured")
def resistance_unmeasured(z: float) -> str:
    """Much of the resistance lies where no interval is centred, and D may be another there.

    Add a window that spans that place, or lower `--width`.
    """
    return (
        f"Much of the resistance lies near z = {z:.3g} Å, where D was not measured but filled in. "
        "Add a window that spans that place, or lower --width. A table of D must cover it."
    )


@coded("table_contradicts")
def table_contradicts(name: str, path: str, factor: float) -> str:
    """Your table is far from the run's own profile, as it would be in other units.

    Name its units in a heading, such as `z (nm)  F (kJ/mol)` or `D (cm2/s)`.
    """
    quantity = "the resistance" if name == "F" else "D"
    return (
        f"{path} contradicts the run's own {name}: it changes {quantity} {factor:.3g}-fold. Check "
        "its units. Unless a heading names others, they are taken to be Å, kcal/mol and Å²/ps."
    )


@coded("table_unchecked")
def table_unchecked(name: str, path: str) -> str:
    """Your table names no units, and the run has no profile of its own to check it against.

    Name the units in a heading, or vouch for them.
    """
    return f"{path} names no units, and the run has no sound {name} to check it against."


@coded("table_sets_bounds")
def table_sets_bounds(bounds: Span) -> str:
    """Your table of D is shorter than the run's range, and the default bounds are its ends.

    Nothing, if it covers the membrane. Otherwise give `--bounds`, or a longer table.
    """
    return f"The table of D ends inside the run's range, so the bounds are {_ranges([bounds])}."
