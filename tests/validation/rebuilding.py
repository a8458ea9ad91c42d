"""Where a PMF history can be rebuilt from the trajectory: python -m tests.validation.rebuilding

Each run keeps its real history. The rebuilt one comes from the last grids and the frames alone.
"""

import argparse
import re
import tempfile
from pathlib import Path

import numpy as np

from rta_online import Membrane, Walker, read_trajectory
from rta_online.convergence.rebuilding import rebuilt_before, visits_between
from rta_online.convergence.snapshots import Snapshot
from rta_online.residence.path import PathEncoder
from rta_online.units import thermal_energy
from tests.support.lammps import DECKS, finish, start_lammps

KT = thermal_energy(310)
SHARES, SLICES = (1 / 8, 1 / 4, 1 / 2), 128
SOLUTES, STEPS, STRIDE, EDGE = 4, 3_200_000, 20, 12.0
HILLS = "metadynamics {\n colvars z\n hillWeight 0.1\n hillWidth 5\n newHillFrequency 1000\n"
HILLS += " wellTempered on\n biasTemperature 4000\n}\n"
# extendedFluctuation in Å, and whether metadynamics acts too.
IN_LAMMPS = {
    "LAMMPS, plain ABF": (None, False),
    "LAMMPS, eABF with σ = 0.1 Å": (0.1, False),
    "LAMMPS, eABF with σ = 0.25 Å": (0.25, False),
    "LAMMPS, eABF with σ = 0.5 Å": (0.5, False),
    "LAMMPS, eABF with σ = 1 Å": (1.0, False),
    "LAMMPS, WTM-eABF with σ = 0.1 Å": (0.1, True),
}


def errors_kt(z, stride, real):
    """Per share of the run, as an RMS: how far the real F is from the last, and from the rebuilt.

    `z` has a frame every `stride` steps after step 0, and `real` a snapshot at each eighth.
    """
    steps, last = stride * np.arange(1, z.size + 1), real[-1]
    legs = [one.leg for one in PathEncoder(stride=stride).encode(steps, z, np.zeros(z.size, bool))]
    cuts = np.linspace(0, steps[-1], SLICES + 1).round().astype(int)
    visits = visits_between(legs, cuts, last.grid)
    rebuilt = rebuilt_before(last, visits, cuts[:-1], np.zeros(last.grid.bins), KT)
    then = [real[round(8 * share) - 1].free_energy for share in SHARES]
    guessed = [rebuilt[round(SLICES * share)].free_energy for share in SHARES]
    return np.std([then - last.free_energy, np.subtract(then, guessed)], axis=-1) / KT


def simulated(seed, frame_ps, inherited_ns=0, ns=160):
    stride = round(frame_ps / 0.05)
    walker, pieces, real = Walker(Membrane(), seed, timestep_fs=50, stride=stride), [], []
    walker.advance(inherited_ns)
    for _ in range(8):
        pieces.append(walker.advance(ns / 8))
        real.append(walker.snapshot())
    return errors_kt(np.concatenate(pieces), stride, real)


def _config(fluctuation, hills):
    text = (DECKS / "abf.colvars").read_text().replace("24.0", str(EDGE))
    text = text.replace("200000", str(STEPS // 8))
    if fluctuation:
        extended = f"extendedLagrangian on\n  extendedTemp 310\n  extendedFluctuation {fluctuation}"
        extended += "\n  reflectingLowerBoundary on\n  reflectingUpperBoundary on"
        text = text.replace("width 0.1", f"width 0.1\n  {extended}\n  subtractAppliedForce on")
        text = re.sub(r"harmonicWalls \{.*?\}", HILLS if hills else "", text, flags=re.DOTALL)
    head, solute = text.split("\n\n", 1)
    numbered = re.sub(r"(name z|colvars z|atomNumbers )1?", r"\1#", solute)
    solutes = (numbered.replace("#", str(n + 1)) for n in range(SOLUTES))
    return "\n".join([head, "smp off", *solutes])


def _deck():
    """CZAR takes its temperature from a thermostat, so it gets one that is too weak to act."""
    text = (DECKS / "membrane.lmp").read_text().replace("output ${output}", "output abf tstat bath")
    return text.replace("fix move ", "fix bath all langevin 310 310 1e12 1\nfix move ")


def in_lammps(folder, seed, fluctuation, hills):
    if not (folder / "finished").exists():
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "abf.colvars").write_text(_config(fluctuation, hills))
        (folder / "in.lmp").write_text(_deck())
        variables = {"steps": STEPS, "solutes": SOLUTES, "barrier": 1.5, "dip": 0, "seed": seed}
        assert finish(start_lammps(folder, "in.lmp", **variables)) == 0
        (folder / "finished").touch()
    names = [f"z{n + 1}" for n in range(SOLUTES)]
    columns = read_trajectory(folder / "abf.colvars.traj", names).columns
    grid = Walker(Membrane(), 0, lower=-EDGE, upper=EDGE).grid
    for number, name in enumerate(names, start=1):
        suffixes = ("czar.grad", "zcount") if fluctuation else ("grad", "count")
        paths = (next(folder.glob(f"abf.abf{number}.hist.{end}")) for end in suffixes)
        gradients, counts = (np.loadtxt(path)[:, 1].reshape(-1, grid.bins)[-8:] for path in paths)
        real = [Snapshot(0, grid, *pair) for pair in zip(gradients, counts, strict=True)]
        yield errors_kt(columns[name][1:], STRIDE, real)


def _row(name, runs):
    moved, missed = np.sqrt(np.mean(np.square(list(runs)), axis=0))
    cells = (" / ".join(f"{value:.2f}" for value in values) for values in (moved, missed))
    print(f"| {name} | {' | '.join(cells)} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scratch", type=Path, help="keeps the simulations, to be used again")
    print("| Run | The real F differs from the last by | The rebuilt F is off by |\n|---|---|---|")
    for frame_ps in (0.2, 1, 5, 20):
        _row(f"Frames {frame_ps:g} ps apart", (simulated(s, frame_ps) for s in range(20)))
    _row("40 ns of samples inherited", (simulated(s, 0.2, inherited_ns=40) for s in range(20)))
    with tempfile.TemporaryDirectory() as temporary:
        scratch = parser.parse_args().scratch or Path(temporary)
        for seed, (name, case) in enumerate(IN_LAMMPS.items(), start=1):
            _row(name, in_lammps(scratch / f"case{seed}", seed, *case))


if __name__ == "__main__":
    main()
