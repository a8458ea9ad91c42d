"""Stitching, permeability and the user's own tables, against known answers."""

import numpy as np
import pytest
from scipy.special import erfi

import rta_online as rta

pytestmark = pytest.mark.fast

KT = 0.0019872043 * 310
Z = np.linspace(-24, 24, 481)
CONSTANT_D = rta.Diffusivity.exact([-24, 24], [0.5, 0.5])


def test_a_flat_membrane_gives_d_over_its_thickness():
    result = rta.permeability(
        rta.FreeEnergy.exact(Z, Z * 0 + 7), CONSTANT_D, 310, bounds=(-10.03, 9.97)
    )
    assert pytest.approx(0.5 / 20 * 1e4) == result.P
    assert result.P_low is None and result.reasons


def test_a_parabola_gives_its_closed_form_with_the_bulk_that_is_named():
    pmf = rta.FreeEnergy.exact(Z, KT * Z**2 / 100)
    result = rta.permeability(pmf, CONSTANT_D, 310, bounds=(-15, 15), bulk=[(-0.01, 0.01)])
    assert pytest.approx(1e4 * 0.5 / (10 * np.sqrt(np.pi) * erfi(1.5)), rel=1e-4) == result.P
    assert np.trapezoid(result.resistance, result.z) == pytest.approx(1e4 / result.P)


def test_the_decks_truth_is_the_published_value():
    model = rta.Membrane(barrier=3.0, dip=0.3)
    pmf, diffusivity = (
        rta.FreeEnergy.exact(Z, model.free_energy(Z)),
        rta.Diffusivity.exact(Z, model.diffusivity(Z)),
    )
    assert model.permeability(-15, 15) == pytest.approx(2.222, abs=0.001)
    assert (
        pytest.approx(2.222, rel=0.02)
        == rta.permeability(pmf, diffusivity, 310, bounds=(-15, 15)).P
    )


def test_the_default_bulk_of_half_a_membrane_is_its_far_end():
    assert rta.FreeEnergy.exact([0, 30], [0, 0]).default_bulk() == [(27, 30)]
    assert rta.FreeEnergy.exact([-30, 30], [0, 0]).default_bulk() == [(-30, -24), (24, 30)]


def test_unsampled_bins_and_bounds_outside_give_no_number():
    counts = np.where(np.arange(480) < 400, 100.0, 0.0)
    pmf = rta.free_energy_of([rta.Snapshot(1.0, rta.Grid(-24, 0.1, 480), np.zeros(480), counts)])
    with pytest.raises(rta.UnavailableError, match="no samples at z = 16"):
        rta.permeability(pmf, CONSTANT_D, 310)
    with pytest.raises(rta.UnavailableError, match="inside the PMF"):
        rta.permeability(pmf, CONSTANT_D, 310, bounds=(-30, 0))


def test_the_error_of_f_is_that_of_the_mean_of_its_increments():
    grid, rng, errors = rta.Grid(0, 1.0, 25), np.random.default_rng(0), []
    times = np.array([8, 9, 10, 11, 12, 14, 16, 20, 24, 32.0])
    for _ in range(300):
        sums = np.cumsum(rng.normal(size=(32, 25)), axis=0)
        snapshots = [rta.Snapshot(t, grid, sums[int(t) - 1] / t, np.full(25, t)) for t in times]
        errors.append(rta.free_energy_of(snapshots, 8.0).standard_error[-1])
    assert np.sqrt(np.mean(np.square(errors))) == pytest.approx(np.sqrt(25 / 24), rel=0.05)


def window(lower, upper, offset=0.0, slope=0.0):
    z = np.linspace(lower, upper, round((upper - lower) * 10) + 1)
    return rta.FreeEnergy.exact(z, np.sin(z / 4) + offset + slope * z)


def test_windows_are_aligned_whatever_their_constants():
    stitched = rta.stitch([window(5, 25, -3), window(-25, -5, 10), window(-10, 10, 1)])
    assert np.ptp(stitched.F - np.sin(stitched.z / 4)) < 1e-9
    with pytest.raises(rta.UnavailableError, match="no window covers z = -5 to 5"):
        rta.stitch([window(5, 25), window(-25, -5)])


TABLES = {
    "spaces": "-1.5 2.25\n0 0.5\n1.5 1e-1\n",
    "comments": "# z F\n@ title\n-1.5 2.25 0.1\n\n0 0.5 0.1 # best\n1.5 0.1 0.1",
    "csv": "z (Å),F\r\n-1.5,2.25\r\n0,0.5\r\n1.5,0.1\r\n",
    "whole numbers first": "-1.5, 2.25\n0, 0.5\n1.5, 0.1\n",
    "decimal commas": "z;F\n-1,5;2,25\n0;0,5\n1,5;0,1\n",
    "tabs and decimal commas": "-1,5\t2,25\n0\t0,5\n1,5\t0,1\n",
    "quoted": '"z","F"\n"-1.5","2.25"\n"0","0.5"\n"1.5","0.1"\n',
    "z second": "F (kcal/mol);z (Å);note\n2.25;-1.5;edge\n0.5;0;centre\n0.1;1.5;edge\n",
    "descending": "2024 umbrella sampling\n1.5 0.1\n0 0.5\n−1.5 2.25\n",
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("text", TABLES.values(), ids=TABLES)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, text, encoding):
    (tmp_path / "f.dat").write_bytes(text.encode(encoding))
    assert [column.tolist() for column in rta.read_table(tmp_path / "f.dat")] == [
        [-1.5, 0, 1.5],
        [2.25, 0.5, 0.1],
    ]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0 1\n1 nan\n", "line 2"),
        ("0 1\n0 2\n", "two different"),
        ("z,F\n(1),2\n0,1\n1,1\n", "line 2"),
        ("z,F\n,2\n0,1\n1,1\n", "line 2"),
        ("z,F\n#DIV/0!,2\n0,1\n1,1\n", "line 2"),
        ("z,F\nabout -1.0,2\n0,1\n1,1\n", "line 2"),
        ("0,5,1,5\n", "line 1"),
        ("", "fewer than two"),
    ],
)
def test_a_bad_table_names_its_fault(tmp_path, text, cause):
    (tmp_path / "f.dat").write_text(text)
    with pytest.raises(rta.InputError, match=cause):
        rta.read_table(tmp_path / "f.dat")
