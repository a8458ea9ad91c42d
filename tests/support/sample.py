"""Writes the simulated data of the docs' examples: `python -m tests.support.sample FOLDER`."""

import sys
from itertools import product
from pathlib import Path

import numpy as np

from rta_online.simulator.model import Membrane
from tests.support.runs import simulate, write_trajectory
from tests.validation.restrained import langevin

_WRITTEN = ("simulations", "unbiased", "restrained", "screen", "pmf.dat", "diffusivity.dat")
_MODEL = Membrane()
_BARRIERS = {"ethanol": 2.5, "urea": 4.5, "water": 3.5}


def write_sample(home):
    if taken := [name for name in _WRITTEN if (home / name).exists()]:
        sys.exit(f"{home} already holds {', '.join(taken)}; choose an empty folder")
    simulate(home / "simulations/popc/abf", 200, flush_ns=4, stride=10)
    for window in range(1, 8):
        span = {"lower": 7.0 * window - 36, "upper": 7.0 * window - 20}
        simulate(home / f"simulations/skin/win{window}/abf", 20, window, stride=10, **span)
    for seed in (1, 2):
        spread = np.sqrt(2 * _MODEL.bulk_D)  # per ps
        z = np.cumsum(np.append(0, np.random.default_rng(seed).normal(0, spread, 40_000)))
        _write_job(home / f"unbiased/run{seed}", z, timestep_fs=50, stride=20)
    for seed, center in enumerate((-12, -6, 0, 6, 12), start=1):
        z = center + langevin(seed, 400, 0.02, 10)[0]
        _write_job(home / f"restrained/win{seed}", z, timestep_fs=2, stride=10)
    for seed, (name, replica) in enumerate(product(_BARRIERS, (1, 2))):
        model = Membrane(barrier=_BARRIERS[name], barrier_width=3.0)
        span = {"lower": -12.0, "upper": 12.0, "bin_width": 0.25, "stride": 10}
        simulate(home / f"screen/{name}/rep{replica}/abf", 32, seed, model, flush_ns=2, **span)
    z = np.linspace(-22, 22, 89)
    np.savetxt(home / "pmf.dat", np.column_stack([z, _MODEL.free_energy(z)]), "%.4f")
    np.savetxt(home / "diffusivity.dat", np.column_stack([z, _MODEL.diffusivity(z)]), "%.4f")


def _write_job(prefix, z, timestep_fs, stride):
    write_trajectory(prefix.with_suffix(".colvars.traj"), stride * np.arange(z.size), z)
    prefix.with_suffix(".conf").write_text(
        f"outputName {prefix.name}\ntimestep {timestep_fs}\nlangevin on\nlangevinTemp 310\n"
        f"colvars on\ncolvarsConfig {prefix.name}.colvars.in\n"
    )
    prefix.with_suffix(".colvars.in").write_text(
        f"colvarsTrajFrequency {stride}\ncolvar {{\n  name z\n  distanceZ {{\n  }}\n}}\n"
    )


if __name__ == "__main__":
    (folder,) = sys.argv[1:]
    write_sample(Path(folder))
