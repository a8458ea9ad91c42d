"""Prints the tables of docs/validation.md: `python -m tests.validation`."""

import argparse
import os
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import count

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
from scipy import stats

from rta_online import Membrane
from tests.validation import studies
from tests.validation.studies import DECK, TARGETS, Scenario

LENGTHS_NS = (2, 5, 20, 100)
GOOD = {
    "2.5 kcal/mol tilt that decays over 10 ns": (Scenario(tilt=2.5, tilt_decay_ns=10), 50),
    "2.5 kcal/mol tilt that decays over 30 ns": (Scenario(tilt=2.5, tilt_decay_ns=30), 50),
    "Lasting tilt, with `--no-symmetry`": (Scenario(tilt=2.5, symmetry=False), 50),
}
BAD = {
    "3 kcal/mol jump at 67 to 80% of the run": (Scenario(jump_between=(2 / 3, 0.8)), 50),
    "The same at 80 to 90%": (Scenario(jump_between=(0.8, 0.9)), 50),
    "The same at 90 to 95%": (Scenario(jump_between=(0.9, 0.95)), 50),
    "The same at 95 to 100%": (Scenario(jump_between=(0.95, 1.0)), 50),
    "2.5 kcal/mol tilt": (Scenario(tilt=2.5), 30),
    "Blocked from z > 10 Å": (Scenario(blocked_from_ns=0), 30),
    "Blocked from z > 10 Å after 100 ns": (Scenario(blocked_from_ns=100), 30),
    "4 ns of data": (Scenario(ns=4), 50),
    "Job died at 30 ns": (Scenario(ns=30), 50),
}
WINDOWED = {
    "One D throughout, ±10% on P": {"target": 0.1},
    "D dips to 0.1 Å²/ps, bulk at 25 to 30 Å, ±20% on P": {
        "target": 0.2,
        "dip": 0.4,
        "bulk": (25.0, 30.0),
    },
}
GROWTHS = {4: 30, 3: 30, 2: 100, 1: 100}
DYNAMICS = {
    "Brownian": ("brownian", None, 100),
    "Langevin": ("langevin", None, 100),
    "D switches every 0.2 ns": ("brownian", 0.2, 150),
    "D switches every 2 ns": ("brownian", 2, 100),
}
MODELS = {
    "Brownian": (Membrane(), (0.004, 0.2, 1, 2, 5)),
    "Langevin": (Membrane(dynamics="langevin"), (0.004, 0.2, 1)),
    "Langevin, the deck's D(z)": (DECK, (0.2, 1)),
    "Cage of 0.3 Å, 0.1 ps": (Membrane(dynamics="cage"), (0.02, 0.2)),
    "Cage of 1 Å, 5 ps": (Membrane(dynamics="cage", cage_size=1.0, cage_ps=5.0), (0.2,)),
    "Memory of 0.2 ps": (Membrane(dynamics="memory"), (0.2,)),
    "Memory of 5 ps": (Membrane(dynamics="memory", memory_ps=5.0), (0.2,)),
    "Langevin, 1000 amu": (Membrane(dynamics="langevin", mass_amu=1000), (0.2,)),
}


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def heading(*cells):
    print()
    row(*cells)
    print("|---" * len(cells) + "|")


def share(flags):
    flags = list(flags)
    return f"{np.mean(flags):.1%}" if flags else "-"


def ci_coverage(repeat):
    heading(
        "Dynamics", "Production", "`D` covered", "with a CI", "`D_corrected` covered", "with a CI"
    )
    for label, (dynamics, dwell_ns, runs) in DYNAMICS.items():
        found = repeat(
            runs, studies.coverage_run, dynamics=dynamics, lengths_ns=LENGTHS_NS, dwell_ns=dwell_ns
        )
        by_length = list(zip(*found, strict=True))
        truths = {"D": studies.long_run_d(by_length[-1]), "D_corrected": 0.5}
        if dwell_ns:
            truths["D_corrected"] = np.mean([p.column("D_corrected") for p in by_length[-1]])
        for ns, profiles in zip(LENGTHS_NS, by_length, strict=True):
            cells = []
            for name, truth in truths.items():
                covered, given = studies.coverage(profiles, name, truth)
                cells += [f"{covered:.1%}" if given >= 0.01 else "too few", f"{given:.1%}"]
            row(label, f"{ns} ns", *cells)


def bias(repeat):
    heading("Model", "Frame spacing", "`D`", "`D_corrected`", "Its range over z", "Trusted")
    for name, (model, spacings) in MODELS.items():
        for frame_ps in spacings:
            runs = repeat(
                60 if model is DECK else 16, studies.bias_run, model=model, frame_ps=frame_ps
            )
            paper, corrected, trusted = np.nanmean(runs, axis=0)
            span = f"{corrected.min():.2f} to {corrected.max():.2f}"
            row(
                name,
                f"{frame_ps:g} ps",
                f"{paper.mean():.3f}",
                f"{corrected.mean():.3f}",
                span,
                f"{trusted.mean():.0%}",
            )


def good_verdicts(repeat):
    healthy = repeat(200, studies.verdict_run, scenario=Scenario(until_stop=True))
    campaigns = repeat(15, studies.windows_run, scenario=Scenario())
    verdicts = {
        "Healthy": [outcome.verdicts for outcome in healthy],
        "Healthy windows, the paper's seven": [one for group in campaigns for one in group],
    }
    for name, (scenario, runs) in GOOD.items():
        verdicts[name] = repeat(runs, studies.convergence_run, scenario=scenario)
    heading(
        "Scenario",
        "Runs",
        "Converged at 200 ns",
        "Median start",
        "True residual within 0.5 kT",
        "Ever withdrawn",
    )
    for name, found in verdicts.items():
        row(
            name,
            len(found),
            share(v.converged for v in found),
            f"{np.median([v.start_ns for v in found if v.converged]):g} ns",
            share(v.residual_kt <= 0.5 for v in found if v.residual_kt),
            share(v.withdrawn for v in found),
        )
    heading("Target", "Runs that got to stop", "Median first stop", "Stop ever taken back")
    for target in TARGETS:
        times = [ns for outcome in healthy if (ns := outcome.first_stop_ns(target))]
        taken_back = share(outcome.taken_back(target) for outcome in healthy)
        row(target, f"{len(times)} of {len(healthy)}", f"{np.median(times):g} ns", taken_back)
    forecasts(healthy)
    reference = studies.long_run_d(repeat(100, studies.verdict_reference))
    heading("At the first stop", "`D` covered", "`D_corrected` covered")
    for target in TARGETS:
        covered_row(f"Target {target}", healthy, target, reference, 0.5)


def forecasts(outcomes):
    heading(
        "Target",
        "Has a forecast half way",
        "The first stop lies in its range",
        "Before it",
        "High end over low end, median and worst",
        "Median of forecast over actual",
    )
    for target in TARGETS:
        stopped = [outcome for outcome in outcomes if outcome.first_stop_ns(target)]
        ratios = np.array([o.forecast_half_way(target) / o.first_stop_ns(target) for o in stopped])
        low, middle, high = ratios[np.isfinite(ratios[:, 1])].T
        row(
            target,
            f"{low.size / len(stopped):.1%}",
            share((low <= 1) & (high >= 1)),
            share(low > 1),
            f"{np.median(high / low):.2f} and {np.max(high / low):.2f}",
            f"{np.median(middle):.2f}",
        )


def covered_row(label, outcomes, target, paper_truth, truth):
    profiles = [outcome.profiles[target] for outcome in outcomes if target in outcome.profiles]
    truths = {"D": paper_truth, "D_corrected": truth}
    row(label, *(f"{studies.coverage(profiles, *item)[0]:.1%}" for item in truths.items()))


def switching_d(repeat):
    heading("At the first stop", "`D` covered", "`D_corrected` covered")
    for dwell_ns in (0.2, 2):
        long = [
            run[0]
            for run in repeat(
                100, studies.coverage_run, dynamics="brownian", lengths_ns=(100,), dwell_ns=dwell_ns
            )
        ]
        truths = studies.long_run_d(long).mean(), np.mean([p.column("D_corrected") for p in long])
        found = repeat(100, studies.verdict_run, scenario=Scenario(dwell_ns=dwell_ns, ns=240))
        covered_row(f"D switches every {dwell_ns} ns, target 0.2", found, 0.2, *truths)


def no_history(repeat):
    heading("No history, 200 ns, target 0.2", "Runs", "Ends with stop", "The CI then holds P")
    for name, scenario in (("Healthy", Scenario()), ("Grows by 2 kcal/mol", Scenario(growth=2))):
        stop, holds = np.array(repeat(200, studies.no_history_run, scenario=scenario)).T
        row(name, stop.size, share(stop), "-" if scenario.growth else share(holds[stop]))


def groups(repeat):
    lengths, profiles, results = zip(
        *repeat(40, studies.solutes_run, scenario=Scenario(ns=100)), strict=True
    )
    truth, profiles = Membrane().permeability(-15, 15), list(filter(None, profiles))
    ends = np.array([[p.P_recommended_low, p.P_recommended_high] for p in results if p], float)
    heading(f"Ten solutes pooled, {len(lengths)} campaigns", "")
    row("First stop of each, median and latest", f"{np.median(lengths):g} and {max(lengths):g} ns")
    row("`D_corrected` covered then", f"{studies.coverage(profiles, 'D_corrected', 0.5)[0]:.1%}")
    row("`P_recommended` covered then", share((ends[:, 0] <= truth) & (truth <= ends[:, 1])))


def allocation(repeat):
    heading("System", "As advised", "Equal shares", "Ratio")
    for name, system in WINDOWED.items():
        totals = [
            repeat(20, studies.allocation_run, follows_the_advice=follows, **system)
            for follows in (True, False)
        ]
        means, errors = np.mean(totals, axis=1), stats.sem(totals, axis=1)
        ratio, doubt = means[0] / means[1], np.hypot(*errors / means)
        cells = (f"{mean:.0f} ± {error:.0f}" for mean, error in zip(means, errors, strict=True))
        row(name, *cells, f"{ratio:.2f} ± {ratio * doubt:.2f}")


def bad_verdicts(repeat):
    heading(
        "Scenario",
        "Runs",
        "Ends converged",
        *(f"Ends with stop at {target}" for target in TARGETS),
        *(f"Ever stop at {target}" for target in TARGETS),
    )
    growing = {
        f"Barrier grows by {g} kcal/mol": (Scenario(growth=g), n) for g, n in GROWTHS.items()
    }
    for name, (scenario, runs) in (growing | BAD).items():
        found = repeat(runs, studies.verdict_run, scenario=scenario)
        row(
            name,
            len(found),
            share(outcome.verdicts.converged for outcome in found),
            *(share(outcome.stops[target][-1] for outcome in found) for target in TARGETS),
            *(share(any(outcome.stops[target]) for outcome in found) for target in TARGETS),
        )
    heading("Barrier grows by 1 kcal/mol", "Runs", "Ends converged")
    found = repeat(10, studies.windows_run, scenario=Scenario(growth=1))
    row("All seven windows", len(found), share(all(v.converged for v in g) for g in found))
    found = repeat(30, studies.convergence_run, scenario=Scenario(growth=1), ends=(0.0, 22.0))
    row("One leaflet, 0 to 22 Å", len(found), share(v.converged for v in found))


def switching_barrier(repeat):
    heading(
        "The barrier",
        "Length",
        "Has a CI",
        "It holds the true P",
        "Median factor to either side",
        "Said to be too short",
        "Converged",
        "Holds it where converged",
    )
    lengths_ns = (200, 400)
    for kind in studies.SLOW_BARRIERS:
        found = repeat(150, studies.switching_barrier_run, lengths_ns=lengths_ns, kind=kind)
        for ns, columns in zip(lengths_ns, np.transpose(found, (1, 2, 0)), strict=True):
            low, high, converged, too_short = columns
            given, holds = np.isfinite(low), (low <= 1) & (high >= 1)
            row(
                kind,
                f"{ns} ns",
                share(given),
                share(holds[given]),
                f"{np.sqrt(np.nanmedian(high / low)):.2f}",
                share(too_short),
                share(converged),
                share(holds[given & (converged > 0)]),
            )


def transport(repeat):
    value, low, high = np.array(repeat(100, studies.permeability_run)).T
    heading("Study", "Result")
    given = np.isfinite(low)
    row(f"`P_corrected` has a CI, of {value.size} runs", share(given))
    row("It holds the true P", share(((low <= 1) & (high >= 1))[given]))
    row("Geometric mean of `P_corrected` over the true P", f"{np.exp(np.log(value).mean()):.3f}")
    for name, ranges, ns in (
        ("Seven windows", studies.PAPER_WINDOWS, 100),
        ("Ten solutes", [studies.RANGE] * 10, 100),
    ):
        error, narrowing = np.array(repeat(10, studies.pooled_run, ranges=ranges, ns=ns)).T
        row(
            f"{name} of {ns} ns: RMS error of the PMF, mean and worst of {error.size}",
            f"{error.mean():.2f} and {error.max():.2f} kT",
        )
    row("Ten solutes: narrowing of the CIs (√10 is 3.16)", f"{narrowing.mean():.2f}")


def main():
    of_runs = ci_coverage, switching_barrier, good_verdicts, bad_verdicts, transport, bias
    tables = {t.__name__: t for t in (*of_runs, switching_d, no_history, groups, allocation)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=2_000_000)
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the number of runs")
    parser.add_argument("--only", nargs="+", choices=tables, default=list(tables))
    parser.add_argument("--processes", type=int, help="by default one per core")
    arguments = parser.parse_args()
    with ProcessPoolExecutor(arguments.processes) as pool:
        for number, (name, table) in enumerate(tables.items()):
            seeds = count(arguments.first_seed + 100_000 * number, 5000)

            def repeat(runs, study, seeds=seeds, **settings):
                first = next(seeds)
                chosen = range(first, first + max(2, round(runs * arguments.scale)))
                return list(pool.map(partial(study, **settings), chosen))

            if name in arguments.only:
                table(repeat)


if __name__ == "__main__":
    main()
