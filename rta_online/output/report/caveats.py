"""What a reader of the paper must be told, in sentences that can stand in it."""

from collections.abc import Iterator

from rta_online.display.words import counted, listed
from rta_online.output.result import Result
from rta_online.output.status import numbers_of, reservation
from rta_online.requirements import REQUIREMENTS
from rta_online.results import Group, Notice

_RESERVATIONS = {
    "provisional": "All of these values are provisional.",
    "incomplete": "These values are preliminary, since some data or settings were in doubt.",
    "replaced": "These values are from a run that was later started afresh.",
    "not converged": "These values are preliminary, since the sampling had not converged.",
    "preview": "These values are preliminary, since convergence was tested with other options.",
}
# Warnings that have no sentence here are listed below the paragraph, like all the others.
CAVEATS = {
    "extended_lagrangian": "The residence-time approach has not been validated for eABF, whose "
    "coupling changes the dynamics.",
    "second_bias": "A second bias acted on z besides ABF.",
    "bias_not_applied": "The ABF bias was recorded but not applied, so z was not free of drift.",
    "frozen_bias": "The bias was held fixed.",
    "force_capped": "The biasing force was capped, so steep parts of F were not flattened.",
    "settings_changed": "The timestep or the temperature changed during the simulation.",
    "colvar_scaled": "The coordinate is not a plain length, so Å stands for its own unit.",
    "not_a_length": "The coordinate is not a length, so Å stands for its own unit.",
    "units_assumed": "No file stated the units, which were taken to be Å and kcal/mol.",
    "walls_inside": "A restraining wall stood inside the analysed range, and affects D near it.",
    "at_a_wall": "Intervals that end at a stiff wall were left out.",
    "gap": "Frames were missing in places, and visits that were open there were not counted.",
    "stride_changed": "The spacing of the frames changed during the simulation.",
    "coarse_frames_left_out": "Jobs whose frames were too far apart were left out of D.",
    "coarse_frames": "The frames were far apart for these exit times, which lowers the "
    "uncorrected D.",
    "estimators_differ": "The uncorrected and the corrected D differ by more than their errors.",
    "scale_dependent": "D still changed with the length scale beyond L, so D(z) is an effective "
    "diffusivity at the scale L.",
    "not_flat": "In some intervals the bias left a free energy that was not flat.",
    "slow_state": "F or D fluctuated slowly by more than sampling noise explains.",
    "mirrored": "One leaflet was simulated, and P is that of it and its mirror image together.",
    "bulk_uneven": "F was not level over the range in which it was set to zero.",
    "table_sets_bounds": "The integral ends where the supplied table of D does.",
    "bulks_disagree": "F differed between the two ends, so P depends on which is taken as zero.",
    "diffusivity_filled_in": "For P, D was filled in from its neighbours where it was not known.",
    "scale_not_shown": "The data did not show D up to the scale of a crossing.",
    "pmf_before_production": "F includes samples from before the start.",
    "halves_differ": "The two halves of the profile differ by more than their errors.",
    "unsampled": "Part of the range had no samples in the retained data.",
    "uncovered": "D is not given where no window held a whole interval.",
    "overlap_disagrees": "The PMFs of neighbouring windows disagreed where they overlap.",
    "replicas_disagree": "The PMFs of the replicas disagreed.",
    "diffusivities_disagree": "The trajectories' diffusivities differ by more than their errors, "
    "so the CIs of D come from their scatter.",
    "replicas_scatter": "The PMFs of the simulations scattered by more than their errors, so that "
    "scatter gives the error of F (a random-effects estimate).",
    "member_left_out": "Not every simulation of the set could be used.",
}


def warnings_of(result: Result) -> list[Notice]:
    """A group's warnings, and those of its members after their ids."""
    summary, pmf = result.summary, result.pmf
    warnings = [*summary.warnings, *result.diffusivity.warnings, *(pmf.warnings if pmf else ())]
    warnings += result.scale.warnings if result.scale else ()
    own = {warning.code for warning in warnings}
    for run in (member.run for member in result.members) if isinstance(summary, Group) else ():
        added = (warning for warning in run.warnings if warning.code not in own)
        warnings += [Notice(warning.code, f"{run.id}: {warning.message}") for warning in added]
    return list(dict.fromkeys(warnings))


def codes_of(result: Result) -> set[str]:
    return {warning.code for warning in warnings_of(result)} | set(result.permeability.codes)


def caveats(result: Result) -> Iterator[str]:
    codes, bins = codes_of(result), result.diffusivity.bins
    if not result.permeability.publishable:
        codes = {warning.code for warning in warnings_of(result)}
    yield from (sentence for code, sentence in CAVEATS.items() if code in codes)
    valued = [item for item in bins if item.D is not None]
    for count, wording in (
        (sum(item.D_low is None for item in bins), "had too few visits for a CI"),
        (sum(not item.trusted for item in valued), "did not meet the method's assumptions"),
    ):
        if count and valued:
            yield f"Of {counted(len(bins), 'interval')}, {count} {wording}."
    for code in result.vouched:
        yield f"The files do not show it, but the authors vouch that {REQUIREMENTS[code].vouched}."
    if (mark := reservation(result)) in _RESERVATIONS:
        yield _RESERVATIONS[mark]
    if withheld := [name for name, one in numbers_of(result).items() if not one.publishable]:
        verb = "is" if len(withheld) == 1 else "are"
        yield f"{listed(withheld)} {verb} not reported, as not all conditions for that were met."
