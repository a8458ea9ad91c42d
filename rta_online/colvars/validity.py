"""What a Colvars config shows against publishing the D, F or P of one colvar.

requirements.py says which of the three each finding withholds.
"""

import re
from collections.abc import Iterator

from rta_online.colvars.atoms import axis_of, leaves_alone
from rta_online.colvars.bias import abf_on, applies_force, rescaling
from rta_online.colvars.keywords import BIASES, KNOWN_KEYWORDS, LENGTHS, NOT_LENGTHS
from rta_online.colvars.setup import ColvarsSetup, Section
from rta_online.messages import publishing as say
from rta_online.messages.biases import not_a_length
from rta_online.results import Notice

_DEFAULT_TRAJECTORY_STEPS = 100
_STATIC = ("harmonic", "linear")
_MOVES_IF_GIVEN = ("targetcenters", "targetforceconstant", "decoupling")


def findings_on(setup: ColvarsSetup, abf: Section, colvar: Section) -> list[Notice]:
    found = [
        *_about_the_coordinate(setup, colvar),
        *_about_the_abf_force(abf, colvar),
        *_about_other_biases_on_it(setup, abf, colvar),
        *_about_biases_elsewhere(setup, colvar),
        *_unknown_keywords(setup, abf, colvar),
    ]
    return list(dict.fromkeys(found))


def other_method(setup: ColvarsSetup, colvar: Section) -> Notice:
    """Says what a colvar without an ABF bias is under instead."""
    biases = [bias for bias in setup.biases_on(colvar.name) if applies_force(bias)]
    biases = [bias for bias in biases if bias.kind != "harmonicwalls"]
    if not biases:
        return say.unbiased_run(colvar.name)
    if any("targetcenters" in bias.settings for bias in biases):
        return say.steered_run(colvar.name)
    if all(bias.kind == "harmonic" for bias in biases):
        return say.restrained_run(colvar.name)
    kinds = dict.fromkeys(bias.as_written(bias.kind) for bias in biases if bias.kind != "harmonic")
    return say.run_under(" and ".join(kinds), colvar.name)


def is_a_solutes_height(setup: ColvarsSetup, colvar: Section) -> bool:
    """A distanceZ under ABF. Several in one config are taken to be of different solutes."""
    is_a_height = all(part.kind == "distancez" for part in colvar.components)
    return is_a_height and abf_on(setup, colvar) is not None


def _about_the_coordinate(setup: ColvarsSetup, colvar: Section) -> Iterator[Notice]:
    for part in colvar.components:
        kind = part.as_written(part.kind)
        if part.kind in NOT_LENGTHS:
            yield not_a_length(colvar.name, kind)
        elif part.kind not in LENGTHS:
            yield say.not_known_to_be_harmless(f"The component {kind} of {colvar.name}")
        elif part.kind != "distancez":
            yield say.not_a_normal(colvar.name, kind)
        elif (axis := axis_of(part)) is None or sum(map(bool, axis)) > 1:
            yield say.normal_unknown(colvar.name)
    yield from rescaling(colvar)
    # Between its updates, the trajectory repeats the last value.
    factor = colvar.number("timestepfactor") or 1
    if (setup.globals.number("colvarstrajfrequency") or _DEFAULT_TRAJECTORY_STEPS) % factor:
        yield say.stale_values(colvar.name, factor)


def _about_the_abf_force(abf: Section, colvar: Section) -> Iterator[Notice]:
    if not applies_force(abf):
        yield say.force_left(f"{abf.name} has applyBias off")
    elif abf.is_on("scaledbiasingforce"):
        yield say.force_left(f"{abf.name} has scaledBiasingForce on")
        if not colvar.is_on("subtractappliedforce"):
            # ABF then subtracts the whole of a force that it applied only in part.
            yield say.bias_in_pmf(f"the scaledBiasingForce of {abf.name}")


def _about_other_biases_on_it(
    setup: ColvarsSetup, abf: Section, colvar: Section
) -> Iterator[Notice]:
    """ABF takes another bias for a part of F and flattens it too, unless it is subtracted.

    That holds for CZAR as well, so WTM-eABF needs subtractAppliedForce.
    """
    subtracted = colvar.is_on("subtractappliedforce")
    frozen = not abf.is_on("updatebias", default=True)
    for bias in setup.biases_on(colvar.name):
        if bias is abf or bias.kind == "harmonicwalls" or not applies_force(bias):
            continue
        named = f"the {bias.as_written(bias.kind)} bias {bias.name}"
        if bias.kind not in BIASES:
            yield say.not_known_to_be_harmless(f"The bias {bias.as_written(bias.kind)}")
            continue
        if frozen or not subtracted:
            yield say.bias_in_pmf(named)
        cancelled = _fades(bias) or (_is_static(bias) and not subtracted)
        if frozen or not cancelled:
            yield say.force_left(f"{named} also acts on {colvar.name}")


def _fades(bias: Section) -> bool:
    """Well-tempered hills shrink as 1/t, and level out where ABF keeps the histogram flat."""
    return bias.kind == "metadynamics" and bias.is_on("welltempered") and not bias.is_on("ebmeta")


def _is_static(bias: Section) -> bool:
    return bias.kind in _STATIC and not any(key in bias.settings for key in _MOVES_IF_GIVEN)


def _about_biases_elsewhere(setup: ColvarsSetup, colvar: Section) -> Iterator[Notice]:
    if setup.of_kind("reweightamd"):
        yield say.boosted_potential("the reweightaMD block, which exists only for accelMD,")
    if setup.globals.is_on("scriptedcolvarforces"):
        yield say.force_elsewhere("the script of scriptedColvarForces")
    for other in setup.of_kind("colvar"):
        if other is colvar or is_a_solutes_height(setup, other):
            continue
        for bias in setup.biases_on(other.name):
            on_both = colvar.name in bias.colvars and bias.kind != "harmonicwalls"
            if applies_force(bias) and not on_both and not leaves_alone(other, colvar):
                kind = bias.as_written(bias.kind)
                yield say.force_elsewhere(f"the {kind} bias {bias.name} on {other.name}")


def _unknown_keywords(setup: ColvarsSetup, abf: Section, colvar: Section) -> Iterator[Notice]:
    walls = [bias for bias in setup.biases_on(colvar.name) if bias.kind == "harmonicwalls"]
    checked = [(section.kind, section) for section in (setup.globals, abf, *walls)]
    # Another component has keywords of its own, and has been named already.
    if all(part.kind in LENGTHS for part in colvar.components):
        groups = [group for part in colvar.components for group in part.components]
        checked += [("colvar", section) for section in (colvar, *groups)]
    for kind, section in checked:
        spellings = section.spellings
        for part in section.components:
            spellings = part.spellings | spellings
        for key in sorted(section.settings.keys() - KNOWN_KEYWORDS[kind] - LENGTHS):
            if re.fullmatch(r"[a-z]\w*", key):  # a list in braces leaves its values as keys
                yield say.not_known_to_be_harmless(f"The keyword {spellings.get(key, key)}")
