import json

import numpy as np
import pytest
from scipy.signal import lfilter

from tests.support.runs import command, write_trajectory


def test_units_a_start_and_a_gap_are_allowed_for(tmp_path):
    # An Ornstein–Uhlenbeck walker with D = 0.5 and a variance of 0.25 Å², written in nm.
    decay, frames = np.exp(-0.02 * 0.5 / 0.25), 200_000
    kicks = np.random.default_rng(0).normal(0, 0.5 * np.sqrt(1 - decay**2), frames)
    z = 12 + lfilter([1], [1, -decay], kicks)
    z[:5000] += np.linspace(9, 0, 5000)
    z[-1000] = np.nan
    path = write_trajectory(tmp_path / "w.colvars.traj", np.arange(frames) * 10, z / 10)
    assert "--timestep" in command("restrained", path)[2]
    assert "set --units" in command("restrained", path, "--timestep", 2, "--start", 0.1)[1]
    flags = ("--timestep", 2, "--units", "gromacs", "--start", 0.1)
    (window,) = json.loads(command("restrained", path, *flags, "--json")[1])["windows"]
    assert window["frames"] == frames - 6000 and "missing" in window["warning"]
    assert window["mean_z"] == pytest.approx(12, abs=0.05)
    assert window["pacf"]["D"] == pytest.approx(0.5, rel=0.1)
    assert "cut-off" in command("restrained", path, *flags)[1]
