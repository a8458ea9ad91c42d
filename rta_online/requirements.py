"""What each number needs before it may be published, by the code that says that it is lacking.

decisions/publishing.py applies this table, and docs/publishing.md shows it.
"""

from typing import NamedTuple


class Requirement(NamedTuple):
    """`numbers` are those of D, F and P that need it. P also needs what its D and F do.

    `vouched` is what a user affirms with `--vouch`. It is None where the files show the fault.
    """

    numbers: str
    vouched: str | None = None


REQUIREMENTS = {
    # The data
    "not_assessed": Requirement("DFP"),
    "no_data": Requirement("DFP"),
    "in_doubt": Requirement("DFP"),
    "not_converged": Requirement("DFP"),
    "run_replaced": Requirement("DFP", "the run is sound, although it was later started afresh"),
    # The simulation
    "other_method": Requirement("DFP"),
    "setup_unknown": Requirement(
        "DFP", "z is the position along the membrane's normal, and ABF was the only bias on it"
    ),
    "units_assumed": Requirement("DFP", "the files are in Å and kcal/mol"),
    "not_a_length": Requirement("DFP"),
    "colvar_scaled": Requirement("DFP"),
    "boosted_potential": Requirement("DFP"),
    "extended_temperature": Requirement("DFP"),
    "force_elsewhere": Requirement("DFP", "no bias on another coordinate affects the results"),
    "not_known_harmless": Requirement(
        "DFP", "the Colvars options that the analysis does not know leave the results unchanged"
    ),
    # D
    "force_left": Requirement("D"),
    "extended_friction": Requirement("D"),
    "stale_values": Requirement("D"),
    "uneven_histogram": Requirement("D"),
    "diffusivity_untrusted": Requirement("D"),
    "no_ci": Requirement("D"),
    # F
    "bias_in_pmf": Requirement("F"),
    "wall_in_pmf": Requirement("F"),
    "czar_missing": Requirement("F"),
    "czar_at_zero_kelvin": Requirement("F"),
    # P
    "not_a_normal": Requirement("P"),
    "normal_unknown": Requirement("P", "the axis of z is the membrane's normal"),
    "bulk_uneven": Requirement("P"),
    "bulks_disagree": Requirement("P"),
    "bulk_ambiguous": Requirement("P"),
    "membrane_not_crossed": Requirement("P"),
    "one_leaflet": Requirement("P"),
    "not_mirrored": Requirement("P"),
    "bound_in_barrier": Requirement("P"),
    "barrier_outside": Requirement("P"),
    "bounds_needed": Requirement("P"),
    "resistance_unmeasured": Requirement("P"),
    "scale_not_shown": Requirement("P", "D does not depend on the scale on which it is measured"),
    "no_permeability": Requirement("P"),
    "no_permeability_ci": Requirement("P"),
    "table_contradicts": Requirement("P"),
    "table_short": Requirement("P", "the supplied table has z in Å"),
    "table_unchecked": Requirement("P", "the supplied table is in Å, kcal/mol and Å²/ps"),
}
