"""Grids, configs, state files and file names."""

import numpy as np
import pytest

import rta_online as rta
from rta_online.colvars import names
from rta_online.colvars.grids import IncompleteGridError, MultidimensionalGridError, parse_grid
from rta_online.colvars.gridsets import MismatchedGridsError, combine_grids
from rta_online.colvars.setup import parse_setup
from rta_online.colvars.state import read_state
from rta_online.simulator.files import grid_texts
from tests.support.runs import simulate

pytestmark = pytest.mark.fast

GRADIENT, COUNTS = np.array([1.0, -2.5, 0.25, 4.0]), np.array([5.0, 60, 700, 8000])


def parts(gradient=GRADIENT, periodic=False):
    texts = grid_texts(rta.Snapshot(1.0, rta.Grid(-1.0, 0.5, 4, periodic), gradient, COUNTS))
    return {part: parse_grid(text, part == "pmf") for part, text in texts.items()}


@pytest.mark.parametrize("periodic", [False, True])
def test_a_pmf_lies_on_the_edges_and_gives_the_gradient_alone(periodic):
    grid, gradient, counts = combine_grids({"pmf": parts(periodic=periodic)["pmf"]})
    assert (grid, counts) == (rta.Grid(-1.0, 0.5, 4, periodic), None)
    np.testing.assert_allclose(gradient, GRADIENT - periodic * GRADIENT.mean())
    assert combine_grids(parts(periodic=periodic))[2].tolist() == COUNTS.tolist()


@pytest.mark.parametrize("part", ["count", "grad", "pmf"])
def test_a_grid_cut_anywhere_is_incomplete(part):
    text = grid_texts(rta.Snapshot(1.0, rta.Grid(-1.0, 0.5, 4), GRADIENT, COUNTS))[part]
    for size in range(len(text) - 1):
        with pytest.raises(IncompleteGridError):
            parse_grid(text[:size], part == "pmf")


def test_a_pmf_one_generation_behind_is_a_mismatch():
    with pytest.raises(MismatchedGridsError):
        combine_grids(parts() | {"pmf": parts(GRADIENT * (1 + 1e-6))["pmf"]})


def test_other_dimensions_and_huge_grids_are_refused_by_name():
    with pytest.raises(MultidimensionalGridError, match="2-D"):
        parse_grid("# 2\n# 0 1 2 0\n# 0 1 2 0\n\n0.5 0.5 1\n", False)
    with pytest.raises(rta.InputError, match="limit is 20,000"):
        parse_grid("# 1\n# 0 1 999999999999 0\n\n", False)


def test_history_is_read_for_a_notebook(tmp_path):
    walker = simulate(tmp_path / "abf", 3).walkers["z"]
    snapshots = rta.read_snapshots(tmp_path / "abf.hist", 1.0)
    assert [snapshot.time_ns for snapshot in snapshots] == [1, 2, 3]
    np.testing.assert_allclose(snapshots[-1].gradient, walker.snapshot().gradient, rtol=1e-13)


def test_a_colvars_config_ignores_case_and_numbers_its_unnamed_biases():
    setup = parse_setup(
        "Colvar {\n NAME depth # of O2\n lowerboundary -3\n extendedLagrangian\n"
        " distanceZ {\n name inner\n period 60\n main { atomNumbers { 1 2\n 3 } } }\n}\n"
        "ABF { colvars { depth } }\nabf\n{\n colvars depth\n shared on\n}\n"
    )
    (colvar,) = setup.of_kind("colvar")
    assert (colvar.name, colvar.number("lowerboundary"), colvar.number("period")) == (
        "depth",
        -3,
        60,
    )
    assert colvar.is_on("extendedlagrangian")
    assert [(b.name, b.colvars, b.is_on("shared")) for b in setup.of_kind("abf")] == [
        ("abf1", ["depth"], False),
        ("abf2", ["depth"], True),
    ]


@pytest.mark.parametrize(
    ("head", "expected"),
    [
        (
            b"configuration {\n  step   3000000000\n  dt 2.000000e+00\n}\n",
            (3_000_000_000, 2.0, None),
        ),
        (
            b"Z[\x08x\r\0\0\0configuration;\0\0\0  step    100\n  dt 1.000000e+01\n\x06\0",
            (100, 10.0, None),
        ),
        (b"configuration {\n  step 100\n  dt 2.000000e-06\n}\n", (100, 2.0, "metal")),
        (b"configuration {\n  step 100\n  dt 5.000000e-03\n}\n", (100, None, None)),
    ],
    ids=["text", "binary", "lammps metal", "reduced units"],
)
def test_state_files(tmp_path, head, expected):
    (tmp_path / "a.colvars.state").write_bytes(head)
    state = read_state(tmp_path / "a.colvars.state")
    assert (state.step, state.timestep_fs, state.units) == expected


def test_backups_come_before_the_live_file():
    files = [
        "#a.b.colvars.traj.2#",
        "#a.b.colvars.traj.10#",
        "a.b.colvars.traj.BAK.gz",
        "a.b.colvars.traj",
    ]
    parsed = [names.trajectory_name(name) for name in files]
    assert {name.prefix for name in parsed} == {"a.b"}
    assert [name.generation for name in parsed] == sorted({name.generation for name in parsed})
    assert names.grid_name("a.abf.0.hist.czar.grad.BAK") == names.GridName(
        "a.abf.0", "grad", True, True, True
    )
