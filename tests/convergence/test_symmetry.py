"""Where symmetry is asked for: lopsided grids, windows, other colvars and periodic cells."""

import re
from dataclasses import replace

import numpy as np
import pytest

import rta_online as rta
from tests.convergence.histories import KT, gaussian, made_by_hand
from tests.support.kits import at300
from tests.support.runs import only_run

pytestmark = pytest.mark.fast

CRITERIA = rta.Criteria(310.0)


def judged(lower, upper, pmf, periodic=False, **criteria):
    grid = rta.Grid(lower, 0.25, round(4 * (upper - lower)), periodic)
    snapshots = made_by_hand(grid, lambda z, _: pmf(z), 32, noise=0.1)
    return rta.judge_convergence(snapshots, replace(CRITERIA, **criteria))


def stepped(z):
    return 3 * gaussian(2 * z) + 1.5 * np.tanh(z / 3)


def test_a_lopsided_grid_whose_bulks_differ_is_not_stopped(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    z = at300.walk(240000, -15.4, 18.4)
    at300.put("abf.colvars.traj", at300.traj(at300.steps_of(z), z))
    at300.write_grids("abf", at300.snapshots(z, -15, 18, 8000, pmf=stepped), -15)
    at300.put("colvars.in", at300.config(-15, 18))
    at300.put("abf.conf", at300.namd("abf"))
    run = only_run(tmp_path, "--target", 0.2)
    assert not run["decision"]["stop"]
    assert run["convergence"]["codes"] == ["not_symmetric", "bulks_differ"]
    assert only_run(tmp_path, "--target", 0.2, "--no-symmetry")["decision"]["stop"]


@pytest.mark.parametrize("ends", [(-15, 18), (-30, 12), (-12, 40)])
def test_the_part_with_a_mirror_image_is_tested(ends):
    verdict = judged(*ends, lambda z: 3 * gaussian(2 * z))
    assert verdict.converged and verdict.symmetric
    verdict, z = judged(*ends, stepped), np.linspace(-1, 1, 999) * min(map(abs, ends))
    assert verdict.symmetry.value == pytest.approx(np.std(1.5 * np.tanh(z / 3)) / KT, rel=0.03)
    assert verdict.codes == ["not_symmetric", "bulks_differ"]
    step_kt = float(re.search(r"F is (\S+) kT higher", verdict.reasons[1])[1])
    assert step_kt == pytest.approx(3 / KT, abs=0.4)


@pytest.mark.parametrize(
    ("ends", "z_range"), [((-5, 25), None), ((0, 30), None), ((12, 32), None), ((-15, 30), (0, 28))]
)
def test_a_window_a_leaflet_or_another_colvar_need_not_be_symmetric(ends, z_range):
    verdict = judged(*ends, stepped, z_range=z_range)
    assert (verdict.converged, verdict.symmetric) == (True, None)


def test_a_membrane_off_the_centre_passes_once_the_centre_is_given():
    def shifted(z):
        return 3 * gaussian(2 * z - 8)

    assert judged(-15, 23, shifted).codes == ["not_symmetric"]
    assert judged(-15, 23, shifted, center=4.0).converged
    assert judged(-6, 10, shifted).symmetric is False


def test_symmetry_that_is_asked_for_needs_a_mirror_image():
    def membrane(z):
        return gaussian(z - 22)

    assert judged(12, 32, membrane, symmetry=True).codes == ["no_mirror_image"]
    assert judged(12, 32, membrane, symmetry=True, center=22.0).converged


@pytest.mark.parametrize(("lower", "center"), [(-30, 0.0), (-30, 30.0), (0, 0.0), (0, 60.0)])
def test_a_membrane_on_the_seam_is_mirrored_across_it(lower, center):
    def on_the_seam(z, odd):
        across = (z - lower + 30) % 60 - 30
        return (3 + odd * across) * gaussian(2 * across)

    for odd in (0.0, 0.6):
        verdict = judged(lower, lower + 60, lambda z, k=odd: on_the_seam(z, k), True, center=center)
        assert (verdict.converged, verdict.symmetric) == (not odd, not odd)
