"""Colvars' biases and keywords in real LAMMPS, with its real echo."""

import numpy as np
import pytest

from tests.support.lammps import DECKS, run_lammps
from tests.support.runs import analyze
from tests.support.variants import (
    ALONE,
    EABF,
    VARIANTS,
    Variant,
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


@pytest.mark.long
def test_what_is_published_is_the_known_answer(tmp_path, subtests):
    for name, result in simulated(tmp_path, SAMPLED, 600_000).items():
        with subtests.test(name):
            check_the_causes(SAMPLED[name], result)
            check_the_answer(SAMPLED[name], result, lambda z: 2 * np.exp(-(z**2) / 18))


@pytest.mark.parametrize("tstat", [" tstat solvent", ""])
def test_czar_needs_the_temperature_that_only_tstat_gives_colvars(tmp_path, tstat):
    write_config(tmp_path, [VARIANTS["plain"], Variant(f"{EABF}; extendedTemp 310")])
    deck = (DECKS / "variants.lmp").read_text().replace(" tstat solvent", tstat)
    (tmp_path / "in.lmp").write_text(deck)
    run_lammps(tmp_path, "in.lmp", steps=20_000, solutes=3)
    assert ("at 0 Kelvin" in (tmp_path / "log.lammps").read_text()) == (not tstat)
    found = [{n["code"] for n in run["pmf"]["withheld"]} for run in analyze(tmp_path)["runs"]]
    assert ["czar_at_zero_kelvin" in codes for codes in found] == [False, not tstat]
