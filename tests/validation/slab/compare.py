"""The daemon's answers for the ABF run, beside references that do not come from it."""

import json
import subprocess
from collections import Counter

import numpy as np
from scipy import stats

from rta_online import read_trajectory
from rta_online.display.words import interval
from tests.support.daemon import COMMAND
from tests.validation.slab.simulate import INNER, OUTER, STEPS_PER_FRAME, TIMESTEP_FS, UNBIASED

BOUND, BULK_FROM = 20.0, 24.0  # Å from the slab's centre
PLACES = {"Slab, z = 0": (INNER, 0.0), "Outer liquid, z = ±25 Å": (OUTER, 25.0)}
FRAME_PS = STEPS_PER_FRAME * TIMESTEP_FS / 1000
CM_PER_S = 1e4  # in one Å/ps


def crossings_and_exposure(z, height):
    """One solute's passages through the slab, and its density in the bulk times time, in ps/Å.

    `z` is unwrapped, with a slab at each multiple of `height`. So a solute has crossed one when
    it is next seen beyond the bounds in another layer of the outer liquid.
    """
    depth = np.abs(z - height * np.round(z / height))
    layers = np.floor(z[depth >= BOUND] / height)
    exposure = np.count_nonzero(depth >= BULK_FROM) * FRAME_PS / (height - 2 * BULK_FROM)
    return np.abs(np.diff(layers)).sum(), exposure


def counted_permeability(scratch):
    """P = crossings / (2 × density × time), with a jackknife over the solutes."""
    height = float((scratch / UNBIASED.name / "start.height").read_text())
    jobs = [read_trajectory(path).columns for path in UNBIASED.finished_jobs(scratch)]
    walks = [np.concatenate([job[name][1:] for job in jobs]) for name in jobs[0]]
    crossings, exposure = np.array([crossings_and_exposure(z, height) for z in walks]).T
    P = CM_PER_S * crossings.sum() / (2 * exposure.sum())
    left_out = np.log((crossings.sum() - crossings) / (exposure.sum() - exposure))
    freedom = len(walks) - 1
    reach = np.exp(stats.t.ppf(0.975, freedom) * left_out.std() * np.sqrt(freedom))
    basis = f"{crossings.sum():.0f} crossings in {walks[0].size * FRAME_PS / 1000:.0f} ns"
    return {"P": P, "P_low": P / reach, "P_high": P * reach, "basis": basis}


def einstein(simulation, scratch):
    command = [COMMAND, "einstein", *simulation.finished_jobs(scratch), "--fit", "10", "100"]
    return json.loads(subprocess.check_output([*command, "--json"]))


def tables(scratch, served):
    """Lines of Markdown."""
    profile, permeability = served["diffusivity"], served["permeability"]
    bins = {item["z"]: item for item in profile["bins"]}
    references = {place: einstein(simulation, scratch) for place, (simulation, _) in PLACES.items()}
    yield "| D in Å²/ps | Einstein | `D` | over Einstein | `D_corrected` | over Einstein |"
    yield "|---|---|---|---|---|---|"
    for place, (_, z) in PLACES.items():
        reference = references[place]
        cells = [_against(bins[z], name, reference["D"]) for name in ("D", "D_corrected")]
        yield f"| {place} | {interval(reference, 'D')} | {' | '.join(cells)} |"
    counted = counted_permeability(scratch)
    yield f"\n| P between ±{BOUND:g} Å | cm/s | over counted |\n|---|---|---|"
    yield f"| Counted: {counted['basis']} | {interval(counted, 'P')} | |"
    for name in ("P", "P_corrected", "P_recommended"):
        yield f"| `{name}` | {_against(permeability, name, counted['P'])} |"
    states = Counter(run["state"] for run in served["runs"])
    yield f"\nAfter {served['runs'][0]['time_ns']:g} ns of ABF, the runs are {dict(states)}."
    yield f"Provisional: {profile['provisional']}. Production from {profile['start_ns']} ns."
    yield from permeability["reasons"]
    for part in (profile, *references.values()):
        yield from (f"Warning [{w['code']}]: {w['message']}" for w in part["warnings"])


def _against(item, name, reference):
    if item[name] is None:
        return "not given | "
    return f"{interval(item, name)} | {item[name] / reference:.2f}"
