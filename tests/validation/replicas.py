"""Whether the pooled CI of P holds when replicas scatter: python -m tests.validation.replicas

Each campaign is five replicas of the simulator's default membrane, of which the first three are
also pooled by themselves. The truth is the P of the mean barrier.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from unittest.mock import patch

import numpy as np

from rta_online import Membrane, Walker
from rta_online.monitor.numbers import Numbers
from rta_online.residence.estimators import estimate
from rta_online.residence.pool import pooled
from rta_online.transport.agreement import agreement_of
from rta_online.transport.pooled import PooledRuns
from tests.validation.model_run import ModelRun

BOUNDS, FLUSH_NS, COUNTS = (-15.0, 15.0), 4, (3, 5)


def campaign(seed, scatter, ns=160):
    """Per count of replicas: whether the CI holds, with the scatter and without; the ratio of the
    two widths in ln P; whether a scatter of F, or of D, is found; and whether two disagree.

    Then the share of its converged replicas whose own P is withheld.
    """
    reports = []
    for index, offset in enumerate(np.random.default_rng(seed).normal(0, scatter, max(COUNTS))):
        walker = Walker(Membrane(2.5 + offset), 10 * seed + index, timestep_fs=50, stride=8)
        run = ModelRun(walker, f"replica{index}", bounds=BOUNDS)
        for _ in range(ns // FLUSH_NS):
            run.advance(FLUSH_NS)
        reports.append(run.report())
    rows, truth = [], Membrane().permeability(*BOUNDS)
    for count in COUNTS:
        runs = PooledRuns([r.pooled.members[0] for r in reports[:count]], reports[0].pooled.options)
        result = runs.permeability()
        with patch("rta_online.transport.pmf.scatter_between", return_value=None):
            without = runs.permeability(estimate(pooled([p.pool for p in runs.productions()])))
        cis = [(one.P_recommended_low, one.P_recommended_high) for one in (result, without)]
        widths = [np.log(high / low) for low, high in cis]
        objections = agreement_of(runs.members, runs.options).objections
        rows.append(
            [
                *(low < truth < high for low, high in cis),
                widths[0] / widths[1],
                "replicas_scatter" in result.codes,
                any(w.code == "diffusivities_disagree" for w in runs.profile().warnings),
                any(objection.code == "replicas_disagree" for objection in objections),
            ]
        )
    own = [Numbers(r).permeability() for r in reports if r.convergence.converged]
    return np.array(rows, float), [not one.publishable for one in own]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--campaigns", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=700_000)
    arguments = parser.parse_args()
    print(
        "| Scatter | Replicas | Holds | Without | Wider by | F scatters | D scatters | Disagree |"
    )
    with ProcessPoolExecutor() as pool:
        for number, scatter in enumerate((0.3, 0.0)):
            first = arguments.first_seed + number * arguments.campaigns
            seeds = range(first, first + arguments.campaigns)
            rows, withheld = zip(*pool.map(partial(campaign, scatter=scatter), seeds), strict=True)
            for count, means in zip(COUNTS, np.mean(rows, axis=0), strict=True):
                print(f"| {scatter} | {count} |", " | ".join(f"{m:.2f}" for m in means), "|")
            withheld = np.concatenate(withheld)
            print(f"P is withheld in {withheld.sum():.0f} of {withheld.size} converged replicas.")


if __name__ == "__main__":
    main()
