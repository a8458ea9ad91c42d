"""Whole NAMD-like runs from the pieces of at300.py, with their true P."""

import numpy as np

from tests.support.kits.at300 import (
    KT,
    barrier,
    config,
    namd,
    put,
    snapshots,
    steps_of,
    traj,
    walk,
    write_grids,
)

EABF = "extendedLagrangian on\n  extendedFluctuation 0.25"


def abf_run(
    folder, z=None, ends=(-12, 12), pmf=barrier, seed=1, engine="", edit=("", ""), **configured
):
    """40 ns by default. `engine` is added to NAMD's input; `edit` replaces text in the config."""
    z = walk(80_000, ends[0] - 0.4, ends[1] + 0.4, seed) if z is None else z
    extended = "extendedLagrangian" in configured.get("colvar", "")
    put(folder / "abf.colvars.traj", traj(steps_of(z), z, extended=extended))
    grids = snapshots(z, *ends, 4000, pmf=pmf, seed=seed + 1)
    write_grids(f"{folder}/abf", grids, ends[0], czar=extended)
    text = config(*ends, **{"abf": "historyFreq 1000000"} | configured)
    put(folder / "colvars.in", text.replace(*edit))
    put(folder / "abf.conf", namd("abf", more=engine))
    return folder


def true_p(bounds, pmf=barrier):
    z = np.linspace(*bounds, 2001)
    return 1e4 * 0.5 / (np.exp(pmf(z) / KT).mean() * np.ptp(z))


def withheld(result):
    """The codes by number, of those that are not publishable."""
    numbers = {"D": result.diffusivity, "F": result.pmf, "P": result.permeability}
    for number in filter(None, numbers.values()):
        assert number.publishable == (not number.withheld)
    return {
        name: {notice.code for notice in number.withheld}
        for name, number in numbers.items()
        if number and number.withheld
    }


def lacking(code, numbers="DFP"):
    return {name: {code} for name in numbers}


def reasons(number):
    return " ".join(notice.message for notice in number.withheld)


def holds_the_truth(result, pmf=barrier):
    """Its P is published, and is within the noise of a short run of the true one."""
    found = result.permeability
    return found.publishable and abs(np.log(found.P_recommended / true_p(found.bounds, pmf))) < 0.3
