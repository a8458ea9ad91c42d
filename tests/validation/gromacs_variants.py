"""The variants of tests/support/variants.py in real GROMACS, 2025 or later, with its real echo.

    micromamba create -p gromacs -c conda-forge 'gromacs>=2025'
    PATH=gromacs/bin:$PATH pytest tests/validation/gromacs_variants.py

GROMACS gives Colvars no total forces, so every variant is eABF. The barrier is a smooth one of
2.5 kcal/mol, made of two inverted flat-bottomed restraints.
"""

import os
import subprocess

import numpy as np
import pytest

from tests.support.variants import (
    ALONE,
    VARIANTS,
    check_the_answer,
    check_the_causes,
    results_in,
    write_config,
)

POSSIBLE = {name: v for name, v in VARIANTS.items() if not v.lammps_only}
SAMPLED = {name: variant for name, variant in POSSIBLE.items() if variant.sampled}
BRIEF = {name: variant for name, variant in POSSIBLE.items() if not variant.sampled}
CURVATURE = 2.5 / 32
TOPOLOGY = """
[ defaults ]
1 2
[ atomtypes ]
X 64 0 A 0 0
[ moleculetype ]
X 1
[ atoms ]
1 X 1 X X 1 0
[ position_restraints ]
1 2 5 -0.8 {outer}
1 2 5 -0.4 {inner}
[ system ]
solutes
[ molecules ]
X {count}
"""
PARAMETERS = """
integrator = sd
dt = 0.04
nsteps = {steps}
tc-grps = System
tau-t = 0.2483
ref-t = 310
ld-seed = 1
comm-mode = none
nstlist = 100
verlet-buffer-tolerance = -1
rlist = 1.0
nstlog = 0
nstenergy = 0
colvars-active = yes
colvars-configfile = colvars.dat
"""


def barrier(z):
    return CURVATURE * (np.maximum(8 - abs(z), 0) ** 2 - 2 * np.maximum(4 - abs(z), 0) ** 2)


def simulated(folder, variants, steps):
    count = len(variants) + 1
    write_config(folder, variants.values(), in_nm=True)
    (folder / "abf.colvars").rename(folder / "colvars.dat")
    outer = 2 * CURVATURE * 4.184 * 100
    (folder / "topol.top").write_text(TOPOLOGY.format(outer=outer, inner=-2 * outer, count=count))
    (folder / "md.mdp").write_text(PARAMETERS.format(steps=steps))
    for name, shift in (("conf.gro", 0.01), ("middle.gro", 0)):
        places = [(10 + shift * n, 10.0, 10 + shift * 5) for n in range(1, count + 1)]
        atoms = [
            f"{n:5d}X        X{n:5d}{x:8.3f}{y:8.3f}{z:8.3f}"
            for n, (x, y, z) in enumerate(places, 1)
        ]
        (folder / name).write_text("\n".join(["solutes", str(count), *atoms, "20 20 20", ""]))
    for command in (
        "grompp -f md.mdp -r middle.gro -o md.tpr -maxwarn 2",
        "mdrun -deffnm md -nt 1",
    ):
        environment = os.environ | {"GMX_MAXBACKUP": "-1"}
        done = subprocess.run(
            ["gmx", *command.split()], cwd=folder, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr[-2000:]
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
    for name, result in simulated(tmp_path, SAMPLED, 2_400_000).items():
        with subtests.test(name):
            check_the_causes(SAMPLED[name], result)
            check_the_answer(SAMPLED[name], result, barrier)
