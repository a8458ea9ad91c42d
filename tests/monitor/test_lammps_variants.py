"""Colvars' biases and keywords in real LAMMPS, with its real echo."""

import numpy as np
import pytest

from tests.support.lammps import DECKS, run_lammps
from tests.support.variants import (
    ALONE,
    VARIANTS,
    check_the_answer,
    check_the_causes,
    results_in,
    write_config,
)

SAMPLED = {name: variant for name, variant in VARIANTS.items() if variant.sampled}
BRIEF = {name: variant for name, variant in VARIANTS.items() if not variant.sampled}


def simulated(folder, variants, steps):
    write_config(folder, variants.values())
    run_lammps(folder, DECKS / "variants.lmp", steps=steps, solutes=len(variants) + 1)
    return results_in(folder, variants)


def test_each_variant_is_withheld_for_its_own_flaws_and_for_no_other(tmp_path, subtests):
    for name, result in simulated(tmp_path, BRIEF, 20_000).items():
        with subtests.test(name):
            check_the_causes(BRIEF[name], result)


@pytest.mark.parametrize("name", ALONE)
def test_a_bias_on_another_colvar_counts_if_it_may_push_the_solute(tmp_path, name):
    result = simulated(tmp_path, {name: ALONE[name]}, 20_000)[name]
    check_the_causes(ALONE[name], result)


def test_what_is_published_is_the_known_answer(tmp_path, subtests):
    for name, result in simulated(tmp_path, SAMPLED, 600_000).items():
        with subtests.test(name):
            check_the_causes(SAMPLED[name], result)
            check_the_answer(SAMPLED[name], result, lambda z: 2 * np.exp(-(z**2) / 18))
