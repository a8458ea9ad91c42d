"""One simulated run of each study. Each takes a seed and returns plain numbers."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

import rta_online as rta
from rta_online import Membrane, Walker
from rta_online.convergence.checkpoints import worth_keeping
from rta_online.decisions.earlier_stops import EarlierStops
from rta_online.decisions.precision import precision_of
from rta_online.options import ResolvedOptions
from rta_online.residence.estimators import estimate
from rta_online.transport.pooled import PooledRuns
from rta_online.units import thermal_energy
from tests.validation.model_run import ModelGroup, ModelRun

PAPER_WINDOWS = [(-45, -30), (-35, -20), (-25, -5), (-10, 10), (5, 25), (20, 35), (30, 45)]
DECK = Membrane(barrier=3.0, dip=0.3, dynamics="langevin")
KT = thermal_energy(310)
EQUILIBRATION_NS = 20
RUN_NS, FLUSH_NS, LONGEST_NS = 200, 2, 600
RANGE, SWITCHING_D = (-22.0, 22.0), (0.25, 0.75)
TARGETS, PAST_THE_STOP_NS = (0.1, 0.2), 40


def coverage_run(seed, dynamics, lengths_ns, dwell_ns=None):
    """Profiles of the first so many ns of production. D is drawn anew after each dwell."""
    walker, rng = Walker(Membrane(dynamics=dynamics), seed), np.random.default_rng([seed, 1])
    walker.advance(EQUILIBRATION_NS)
    pieces = []
    for piece in range(5 * max(lengths_ns)):
        if dwell_ns and piece % round(5 * dwell_ns) == 0:
            walker.model = Membrane(bulk_D=rng.choice(SWITCHING_D))
        pieces.append(walker.advance(0.2))
    return [
        rta.diffusivity_profile(
            rta.residence_statistics(np.concatenate(pieces[: 5 * ns]), 0.2, z_range=RANGE)
        )
        for ns in lengths_ns
    ]


def bias_run(seed, model, frame_ps, ns=100):
    """Per interval: D and D_corrected over the true harmonic mean, and whether it is trusted."""
    timestep_fs = min(1000 * frame_ps, 20.0)
    walker = Walker(
        model, seed, timestep_fs=timestep_fs, stride=round(1000 * frame_ps / timestep_fs)
    )
    run = ModelRun(walker, start=float(EQUILIBRATION_NS))
    for _ in range((EQUILIBRATION_NS + ns) // 4):
        run.advance(4)
    profile = run.report().profile
    truth = np.array(
        [model.harmonic_mean_diffusivity(item.lower, item.upper) for item in profile.bins]
    )
    return np.array(
        [
            profile.column("D") / truth,
            profile.column("D_corrected") / truth,
            profile.column("trusted"),
        ]
    )


@dataclass(frozen=True)
class Scenario:
    """How the landscape changes with time. `jump_between` are shares of the run."""

    growth: float = 0.0
    jump_between: tuple[float, float] | None = None
    tilt: float = 0.0
    tilt_decay_ns: float = np.inf
    blocked_from_ns: float = np.inf
    ns: int = RUN_NS
    symmetry: bool | None = None
    until_stop: bool = False
    dwell_ns: float | None = None

    def apply(self, walker, jump_ns):
        now = walker.time_ns + FLUSH_NS / 2
        barrier = 2.5 + self.growth * now / RUN_NS + 3.0 * (now > jump_ns)
        walker.model = replace(
            walker.model, barrier=barrier, tilt=self.tilt * np.exp(-now / self.tilt_decay_ns)
        )
        if now > self.blocked_from_ns:
            walker.walls = (RANGE[0], 10.0)


@dataclass(frozen=True)
class Verdicts:
    """Over the scenario's length. `residual_kt` is the true one, at the first start."""

    converged: bool
    start_ns: float | None
    withdrawn: bool
    residual_kt: float | None


@dataclass(frozen=True)
class Outcome:
    """Per target, the decision after each flush, and the profile at the first stop."""

    verdicts: Verdicts
    decisions: dict[float, list[rta.Decision]]
    profiles: dict[float, rta.Profile]

    @property
    def stops(self):
        return {target: [one.stop for one in made] for target, made in self.decisions.items()}

    def forecast_half_way(self, target):
        """The total lengths that were foretold then: the low end, the median and the high end."""
        flushes = round(self.first_stop_ns(target) / 2 / FLUSH_NS)
        then = self.decisions[target][flushes - 1]
        waits = [then.remaining_ns_low, then.remaining_ns, then.remaining_ns_high]
        return flushes * FLUSH_NS + np.array(waits, float)

    def first_stop_ns(self, target):
        stops = self.stops[target]
        return FLUSH_NS * (stops.index(True) + 1) if any(stops) else None

    def taken_back(self, target):
        return any(before > after for before, after in pairwise(self.stops[target]))


class _Watched:
    """A scenario's run, with the verdict on convergence after every flush."""

    def __init__(self, seed, scenario, ends=RANGE):
        self.scenario, self.verdicts, self._residuals = scenario, [], {}
        self._jump_ns, self._rng = np.inf, np.random.default_rng([*np.ravel(seed), 1])
        if scenario.jump_between:
            self._jump_ns = RUN_NS * self._rng.uniform(*scenario.jump_between)
        self.walker = Walker(
            Membrane(), seed, lower=ends[0], upper=ends[1], timestep_fs=50, stride=4
        )
        self.run = ModelRun(self.walker, symmetry=scenario.symmetry)

    def flush(self):
        self.scenario.apply(self.walker, self._jump_ns)
        if (dwell_ns := self.scenario.dwell_ns) is None:
            self.run.advance(FLUSH_NS)
        else:
            for _ in range(round(FLUSH_NS / dwell_ns)):
                bulk_d = self._rng.choice(SWITCHING_D)
                self.walker.model = replace(self.walker.model, bulk_D=bulk_d)
                self.run.advance(dwell_ns)
        snapshots = self.run.snapshots
        left = snapshots[-1].free_energy - self.walker.model.free_energy(self.walker.grid.edges)
        self._residuals[len(self.verdicts) + 1] = float(np.std(left) / KT)
        kept = [snapshots[at] for at in worth_keeping([item.time_ns for item in snapshots])]
        self.verdicts.append(self.run._judge.judge(kept).start_ns)

    def summary(self):
        starts = self.verdicts[: self.scenario.ns // FLUSH_NS]
        first = next(filter(None, starts), None)
        return Verdicts(
            converged=starts[-1] is not None,
            start_ns=starts[-1],
            withdrawn=any(before and not after for before, after in pairwise(starts)),
            residual_kt=first and self._residuals[round(first / FLUSH_NS)],
        )


def convergence_run(seed, scenario, ends=RANGE):
    watched = _Watched(seed, scenario, ends)
    for _ in range(scenario.ns // FLUSH_NS):
        watched.flush()
    return watched.summary()


def windows_run(seed, scenario):
    """The verdicts on the paper's seven windows."""
    return [convergence_run([seed, n], scenario, ends) for n, ends in enumerate(PAPER_WINDOWS)]


def verdict_run(seed, scenario):
    """Decisions for both targets: after each flush if `until_stop`, else each 4th."""
    watched, earlier = _Watched(seed, scenario), EarlierStops()
    decisions, profiles = {target: [] for target in TARGETS}, {}
    end_ns = LONGEST_NS if scenario.until_stop else scenario.ns
    while watched.walker.time_ns < end_ns:
        watched.flush()
        now, starts = watched.walker.time_ns, watched.verdicts
        # Without a verdict there is no stop. Its withdrawal must be seen, to end an earlier stop.
        due = len(starts) % 4 == 0 or now == end_ns if starts[-1] else any(starts[-2:])
        if not (due or scenario.until_stop):
            for made in decisions.values():
                made.append(made[-1] if made else rta.Decision(False, []))
            continue
        report = watched.run.report()
        loose = _decided_at(TARGETS[1], report, earlier, watched.walker.step)
        for target, decision in zip(TARGETS, (report.decision, loose), strict=True):
            decisions[target].append(decision)
            if decision.stop:
                profiles.setdefault(target, report.profile)
        if scenario.until_stop and report.decision.stop:
            end_ns = min(end_ns, max(scenario.ns, now + PAST_THE_STOP_NS))
    return Outcome(watched.summary(), decisions, profiles)


def _decided_at(target, report, earlier, step):
    """The decision on the same evidence, with another target."""
    targets = replace(report.evidence.targets, diffusivity=target)
    pools = [production.pool for production in report.pooled.productions()]
    precision = precision_of(estimate(pools[0]), targets)
    evidence = replace(report.evidence, targets=targets, precision=precision)
    return earlier.decide("", step, evidence, pools)


def _finished(walker, ns, **options):
    run = ModelRun(walker, **options)
    for _ in range(ns // FLUSH_NS):
        run.advance(FLUSH_NS)
    return run.report()


def permeability_run(seed):
    """The LAMMPS deck's model, as in membrane-200ns, with the start detected."""
    result = _finished(
        Walker(DECK, seed, lower=-24, upper=24), RUN_NS, bounds=(-15.0, 15.0)
    ).pooled.permeability()
    return np.array(
        [result.P_corrected, result.P_corrected_low, result.P_corrected_high], float
    ) / DECK.permeability(-15, 15)


def _flipping(rng):
    """Between 1.9 and 3.1 kcal/mol, on average every 40 ns."""
    flips_ns, sign = np.cumsum(rng.exponential(40, 100)), rng.choice([-1, 1])
    return lambda now: Membrane(barrier=2.5 + 0.6 * sign * (-1) ** np.searchsorted(flips_ns, now))


def _wandering(rng):
    """A Gaussian height, with a deviation of 0.4 kcal/mol and a correlation time of 25 ns."""
    decay, heights = np.exp(-FLUSH_NS / 25), [rng.normal()]
    for _ in range(LONGEST_NS // FLUSH_NS):
        heights.append(decay * heights[-1] + np.sqrt(1 - decay**2) * rng.normal())
    return lambda now: Membrane(barrier=2.5 + 0.4 * heights[int(now // FLUSH_NS)])


def _opening(rng):
    """A defect lowers it from 2.75 to 1.75 kcal/mol for about 12 ns, a quarter of the time."""
    turns_ns = np.cumsum(rng.exponential([36, 12], (100, 2))) - 200
    return lambda now: Membrane(barrier=2.75 - np.searchsorted(turns_ns, now) % 2)


SLOW_BARRIERS = {
    "Flips": _flipping,
    "Wanders": _wandering,
    "Opens": _opening,
    "Steady": lambda rng: lambda now: Membrane(),
}


def switching_barrier_run(seed, lengths_ns, kind="Flips"):
    """A barrier whose mean is 2.5 kcal/mol.

    Per length: the CI of P_corrected over the P of the mean barrier, whether the run is converged,
    and whether it is said to be too short.
    """
    model_at = SLOW_BARRIERS[kind](np.random.default_rng([seed, 1]))
    run, found = (
        ModelRun(Walker(Membrane(), seed, timestep_fs=50, stride=4), bounds=(-15.0, 15.0)),
        [],
    )
    while (now := run.walker.time_ns) < max(lengths_ns):
        run.walker.model = model_at(now + FLUSH_NS / 2)
        run.advance(FLUSH_NS)
        if run.walker.time_ns in lengths_ns:
            report = run.report()
            result, truth = report.pooled.permeability(), Membrane().permeability(-15, 15)
            ends = np.array([result.P_corrected_low, result.P_corrected_high], float) / truth
            too_short = report.pooled.production_pmf().too_short
            found.append([*ends, report.convergence.converged, too_short])
    return found


def no_history_run(seed, scenario):
    """Only the last grids are kept: whether it stops at a target of 0.2, and its CI holds P."""
    walker = Walker(Membrane(), seed, timestep_fs=50, stride=4)
    run = ModelRun(walker, keeps_history=False, target=0.2, bounds=(-15.0, 15.0))
    for _ in range(scenario.ns // FLUSH_NS):
        scenario.apply(walker, np.inf)
        run.advance(FLUSH_NS)
    report = run.report()
    result, truth = report.pooled.permeability(), Membrane().permeability(-15, 15)
    low, high = result.P_recommended_low, result.P_recommended_high
    return report.decision.stop, low is not None and low <= truth <= high


def _group_of(seed, ranges, dip=0.0, **options):
    walkers = (
        Walker(Membrane(dip=dip), [seed, n], lower=lower, upper=upper, timestep_fs=50, stride=4)
        for n, (lower, upper) in enumerate(ranges)
    )
    return ModelGroup([ModelRun(one, f"z{n}") for n, one in enumerate(walkers)], **options)


def solutes_run(seed, scenario, flush_ns=1):
    """Ten solutes, pooled: the length of each at the first stop, and the profile and P then."""
    group = _group_of(seed, [RANGE] * 10, bounds=(-15.0, 15.0))
    for flush in range(1, scenario.ns // flush_ns + 1):
        for run in group.runs:
            scenario.apply(run.walker, np.inf)
            run.advance(flush_ns)
        if (report := group.report()).decision.stop:
            return flush * flush_ns, report.profile, report.pooled.permeability()
    return np.inf, None, None


def allocation_run(seed, follows_the_advice, target, first_ns=20, **system):
    """The total ns with which the paper's seven windows reach the target on P.

    After each look they run for half of the advised ns, or else all for a twentieth more.
    """
    options = {"target": 0.5, "target_permeability": target, "bounds": (-25.0, 25.0)} | system
    group, lengths_ns = _group_of(seed, PAPER_WINDOWS, **options), [first_ns] * 7
    while True:
        for run, ns in zip(group.runs, lengths_ns, strict=True):
            for _ in range(math.ceil(ns)):
                run.advance(1)
        decision = group.report().decision
        if not any("permeability" in code for one in decision.members for code in one.codes):
            return sum(run.walker.time_ns for run in group.runs)
        lengths_ns = [run.walker.time_ns / 20 for run in group.runs]
        if follows_the_advice:
            advised = (member.remaining_ns for member in decision.members)
            lengths_ns = [
                even if ns is None else ns / 2 for ns, even in zip(advised, lengths_ns, strict=True)
            ]


def pooled_run(seed, ranges, ns):
    """The stitched PMF's RMS error in kT, and how much narrower the pooled CIs are."""
    reports = [
        _finished(
            Walker(Membrane(), [seed, number], lower=lower, upper=upper, timestep_fs=50, stride=4),
            ns,
        )
        for number, (lower, upper) in enumerate(ranges)
    ]
    group = PooledRuns([report.pooled.members[0] for report in reports], ResolvedOptions())
    pmf = group.production_pmf()
    widths = [
        np.nanmean(p.column("D_high") - p.column("D_low"))
        for p in (group.profile(), *(r.profile for r in reports))
    ]
    return np.std(pmf.F - Membrane().free_energy(pmf.z)) / KT, np.mean(widths[1:]) / widths[0]


def coverage(profiles, name, truth):
    """The share of CIs that hold the truth, and the share of intervals that have one."""
    low, high = (
        np.array([profile.column(f"{name}_{end}") for profile in profiles])
        for end in ("low", "high")
    )
    given = np.isfinite(low)
    return ((low <= truth) & (truth <= high))[given].mean() if given.any() else np.nan, given.mean()


def long_run_d(profiles):
    """The paper's estimator on all the runs' frames together, per interval."""
    frames, tau = (
        np.array([profile.column(name) for profile in profiles]) for name in ("frames", "tau")
    )
    return profiles[0].width ** 2 / 12 * frames.sum(axis=0) / (frames * tau).sum(axis=0)


def verdict_reference(seed):
    """A profile on the verdict scenarios' dynamics with a fixed start and end, for `long_run_d`."""
    walker = Walker(Membrane(), seed, timestep_fs=50, stride=4)
    return _finished(walker, RUN_NS, start=float(EQUILIBRATION_NS)).profile
