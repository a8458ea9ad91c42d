"""Prints the tables of docs/permeability.md: `python -m tests.validation.memory`.

No model or seed here was used to set the constants of `P_recommended` or `scale_dependent`.
"""

import argparse
import json
from pathlib import Path

import numpy as np

from rta_online import Membrane, Walker
from rta_online.transport.pooled import PooledRuns
from tests.validation.model_run import ModelRun

MILD = ((0.5, 3), (0.5, 30), (0.5, 300))
STRONG = ((1, 3), (1.5, 30), (2.5, 300))
BOUNDS = (-15.0, 15.0)
BULK = (17.6, 21.6)
START_NS = 40
LOOKS_NS = (25, 50, 100, 200)
WHOLE = ((-22, 22),)
WINDOWS = ((-22, -8), (-13, 1), (-4, 10), (5, 22))
FIRST_SEED = 50_000

GRID = {
    f"{name}, {barrier} kcal/mol, w = {width} Å": Membrane(
        barrier=barrier, barrier_width=width, beads=beads
    )
    for name, beads in (("None", ()), ("Mild", MILD), ("Strong", STRONG))
    for barrier in (2, 3)
    for width in (4, 8)
}
# Each is a model, the time between frames in ps, and its windows.
CASES = {name: (model, 0.2, WHOLE) for name, model in GRID.items()} | {
    "None, Langevin, a dip in D": (Membrane(dynamics="langevin", dip=0.25), 0.2, WHOLE),
    "None, Langevin, frames 1 ps apart": (Membrane(dynamics="langevin", dip=0.25), 1.0, WHOLE),
    "None, frames 1 ps apart": (Membrane(barrier=3), 1.0, WHOLE),
    "Mild, 2 kcal/mol, w = 4 Å, frames 1 ps apart": (GRID["Mild, 2 kcal/mol, w = 4 Å"], 1.0, WHOLE),
    "Beads (2, 10) and (2, 100), in the membrane alone": (
        Membrane(barrier=2, beads=((2, 10), (2, 100)), bead_width=7),
        0.2,
        WHOLE,
    ),
    "Strong, 3 kcal/mol, w = 1.5 Å": (
        Membrane(barrier=3, barrier_width=1.5, beads=STRONG),
        0.2,
        WHOLE,
    ),
    "Strong, 2 kcal/mol, w = 8 Å, in 14 Å windows": (
        GRID["Strong, 2 kcal/mol, w = 8 Å"],
        0.2,
        WINDOWS,
    ),
}


def counted_permeability(model, seed, crossings):
    """In cm/s: the crossings of an unbiased run between the bounds, over twice the bulk density."""
    walker = Walker(model, seed, timestep_fs=100, stride=4, z0=BULK[0], biased=False)
    seen, bulk_ps, side = 0, 0.0, True
    while seen < crossings:
        z = walker.advance(100)
        distance = np.abs(z)
        sides = np.append(side, z[distance > BOUNDS[1]] > 0)
        seen, side = seen + int((sides[1:] != sides[:-1]).sum()), sides[-1]
        bulk_ps += 0.4 * ((distance > BULK[0]) & (distance < BULK[1])).sum()
    return 1e4 * seen / (2 * bulk_ps / (2 * (BULK[1] - BULK[0])))


def true_permeability(model, crossings):
    """Without beads it is the integral, with F zero in the bulk."""
    if model.beads:
        return counted_permeability(model, FIRST_SEED, crossings)
    density = np.exp(-model.free_energy(np.linspace(*BULK)) / (0.0019872043 * 310)).mean()
    return model.permeability(*BOUNDS) / density


def watch(model, seed, frame_ps=0.2, windows=WHOLE, looks_ns=LOOKS_NS):
    """At each length of production: whether `scale_dependent` is raised, and the permeability."""
    options = {"timestep_fs": 50, "stride": round(frame_ps / 0.05)}
    runs = [
        ModelRun(
            Walker(model, 10 * seed + index, lower=lower, upper=upper, **options),
            start=START_NS,
            bounds=BOUNDS,
        )
        for index, (lower, upper) in enumerate(windows)
    ]
    for production_ns in looks_ns:
        for run in runs:
            while run.walker.time_ns < START_NS + production_ns - 1e-6:
                run.advance(5)
        reports = [run.report() for run in runs]
        data, profile = reports[0].pooled, reports[0].profile
        if len(runs) > 1:
            data = PooledRuns([report.pooled.members[0] for report in reports], data.options)
            profile = data.profile()
        yield any(w.code == "scale_dependent" for w in profile.warnings), data.permeability()


def holds(low, high, truth):
    """An upper limit alone counts as a CI from zero."""
    return high is not None and (low or 0) < truth < high


def summary(truth, results):
    """The cells of one row, from each run's looks."""
    warned = np.array([[flag for flag, _ in looks] for looks in results])
    early, final = ([looks[at][1] for looks in results] for at in (1, -1))

    def mean(values):
        return np.nanmean(np.array(list(values), dtype=float))

    def held(ps, name):
        limits = ((getattr(p, f"{name}_low"), getattr(p, f"{name}_high")) for p in ps)
        return f"{mean(holds(*pair, truth) for pair in limits):.0%}"

    widening = mean(
        (p.P_recommended_high - p.P_recommended_low) / (p.P_corrected_high - p.P_corrected_low)
        for p in final
        if p.P_recommended_low
    )
    return [
        f"{truth:.3g}",
        f"{mean(p.scale for p in final):.0f}",
        f"{mean(p.P_corrected for p in final) / truth:.2f} ({held(final, 'P_corrected')})",
        f"{mean(p.P_recommended for p in final) / truth:.2f} ({held(final, 'P_recommended')})",
        held(early, "P_recommended"),
        f"{widening:.2f}",
        " / ".join(f"{share:.0%}" for share in warned.mean(axis=0)[1:]),
        f"{warned.any(axis=1).mean():.0%}",
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=40, help="per model")
    parser.add_argument("--crossings", type=int, default=1000, help="counted per model")
    parser.add_argument("--counts", type=Path, help="a JSON file that keeps the counted P")
    parser.add_argument("--only", default="", help="the rows whose names hold this text")
    arguments = parser.parse_args()
    kept = arguments.counts
    truths = json.loads(kept.read_text()) if kept and kept.exists() else {}
    print(
        "| Memory and barrier | True P | Scale | `P_corrected` | `P_recommended` | Held at 50 ns "
        "| CI width | Warned at 50 / 100 / 200 ns | At any look |\n" + "|---" * 9 + "|"
    )
    for number, (name, (model, frame_ps, windows)) in enumerate(CASES.items()):
        if arguments.only not in name:
            continue
        if repr(model) not in truths:
            truths[repr(model)] = true_permeability(model, arguments.crossings)
            if kept:
                kept.write_text(json.dumps(truths))
        seeds = FIRST_SEED + 1000 * number + np.arange(arguments.runs)
        if results := [list(watch(model, seed, frame_ps, windows)) for seed in seeds]:
            cells = [name, *summary(truths[repr(model)], results)]
            print("| " + " | ".join(cells) + " |", flush=True)


if __name__ == "__main__":
    main()
