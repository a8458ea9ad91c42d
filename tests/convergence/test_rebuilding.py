"""The PMF's history from the trajectory, against the one that was really recorded."""

from dataclasses import replace

import numpy as np
import pytest

from rta_online import Membrane, Walker, read_snapshots, read_trajectory
from rta_online.convergence.rebuilding import Visits, bridged, visits_between
from rta_online.residence.path import PathEncoder
from tests.validation.rebuilding import errors_kt, simulated

pytestmark = pytest.mark.fast


@pytest.mark.parametrize(("frame_ps", "inherited_ns"), [(0.2, 0), (1, 0), (0.2, 40)])
def test_the_error_is_small_beside_what_really_changed(frame_ps, inherited_ns):
    runs = [simulated(seed, frame_ps, inherited_ns) for seed in range(4)]
    moved, missed = np.sqrt(np.mean(np.square(runs), axis=0))
    assert (missed < moved / 2).all() and (missed < 0.15).all()


def test_it_holds_for_real_colvars(membrane_200ns):
    (path,) = membrane_200ns.glob("*.colvars.traj")
    real = read_snapshots(next(membrane_200ns.glob("*.hist.grad")).with_suffix(""), 1.0)
    (z,) = read_trajectory(path, ["z"]).columns.values()
    eighths = [real[round(len(real) * part / 8) - 1] for part in range(1, 9)]
    moved, missed = errors_kt(z[1:], round(real[-1].counts.sum() / z.size), eighths)
    assert (missed[1:] < 0.1).all() and (missed < moved / 2).all()


def test_visits_are_counted_in_steps_and_a_break_is_noticed():
    grid = Walker(Membrane(), 0, lower=0, upper=1, bin_width=0.5).grid
    steps = np.array([0, 10, 20, 30, 40, 80, 90, 100])
    z = np.array([0.9, 0.1, 0.1, 0.6, 5.0, 0.9, 0.3, 0.9])
    legs = [one.leg for one in PathEncoder(stride=10).encode(steps, z, np.zeros(8, bool))]
    visits = visits_between(legs, np.array([0, 20, 200]), grid)
    assert visits.per_bin.tolist() == [[20, 0], [10, 30]] and visits.unbroken == (80, 100)


def test_a_bridge_meets_the_earlier_snapshot_and_fades_towards_the_later():
    walker, real = Walker(Membrane(), 0, lower=-5, upper=5), []
    for _ in range(4):
        walker.advance(2)
        real.append(walker.snapshot())
    off = [replace(one, gradient=one.gradient + 1) for one in real]
    misses = [
        (one.gradient - true.gradient).mean()
        for one, true in zip(bridged(off, real[0], real[-1]), real, strict=True)
    ]
    # The share that is mended goes as 1/N less its last value: 1, 1/3, 1/9 and 0.
    assert misses == pytest.approx([0, 2 / 3, 8 / 9, 1], abs=0.05)


def test_on_a_ring_both_ends_of_the_grid_have_one_density():
    grid = replace(Walker(Membrane(), 0, lower=0, upper=1, bin_width=0.25).grid, periodic=True)
    visits = Visits(grid, np.array([[4.0, 1.0, 1.0, 2.0]]), (0, 8), 1)
    assert visits.per_angstrom.tolist() == [[12, 10, 4, 6, 12]]
