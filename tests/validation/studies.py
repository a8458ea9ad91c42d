"""One simulated run of each study. Each takes a seed and returns plain numbers."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

import rta_online as rta
from rta_online import Membrane, Walker
from rta_online.convergence.checkpoints import worth_keeping
from rta_online.decisions.earlier_stops import EarlierStops
from rta_online.decisions.precision import Precision, precision_of
from rta_online.options import ResolvedOptions
from rta_online.residence.estimators import estimate
from rta_online.transport.pooled import PooledRuns
from rta_online.units import thermal_energy
from tests.validation.model_run import ModelRun

PAPER_WINDOWS = [(-45, -30), (-35, -20), (-25, -5), (-10, 10), (5, 25), (20, 35), (30, 45)]
DECK = Membrane(barrier=3.0, dip=0.3, dynamics="langevin")
KT = thermal_energy(310)
EQUILIBRATION_NS = 20
RUN_NS, FLUSH_NS, LONGEST_NS = 200, 2, 600
RANGE = (-22.0, 22.0)
_EARLIEST_HALF_WAY_NS = 50
TARGETS, PAST_THE_STOP_NS = (0.1, 0.2), 40


def coverage_run(seed, dynamics, lengths_ns, dwell_ns=None):
    """Profiles of the first so many ns of production. D is drawn anew after each dwell."""
    walker, rng = Walker(Membrane(dynamics=dynamics), seed), np.random.default_rng([seed, 1])
    walker.advance(EQUILIBRATION_NS)
    pieces = []
    for piece in range(5 * max(lengths_ns)):
        if dwell_ns and piece % round(5 * dwell_ns) == 0:
            walker.model = Membrane(bulk_D=rng.choice([0.25, 0.75]))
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
    """`stops[target]` holds the decision after each flush."""

    verdicts: Verdicts
    stops: dict[float, list[bool]]
    forecast_ratio: float | None
    profile_at_stop: rta.Profile | None

    def first_stop_ns(self, target):
        stops = self.stops[target]
        return FLUSH_NS * (stops.index(True) + 1) if any(stops) else None

    def taken_back(self, target):
        return any(before > after for before, after in pairwise(self.stops[target]))


class _Watched:
    """A scenario's run, with the verdict on convergence after every flush."""

    def __init__(self, seed, scenario, ends=RANGE):
        self.scenario, self.verdicts, self._residuals = scenario, [], {}
        self._jump_ns = np.inf
        if scenario.jump_between:
            self._jump_ns = RUN_NS * np.random.default_rng([seed, 1]).uniform(
                *scenario.jump_between
            )
        self.walker = Walker(
            Membrane(), seed, lower=ends[0], upper=ends[1], timestep_fs=50, stride=4
        )
        self.run = ModelRun(self.walker, symmetry=scenario.symmetry)

    def flush(self):
        self.scenario.apply(self.walker, self._jump_ns)
        self.run.advance(FLUSH_NS)
        snapshots = self.run.snapshots
        left = snapshots[-1].free_energy - self.walker.model.free_energy(self.walker.grid.edges)
        self._residuals[len(snapshots)] = float(np.std(left) / KT)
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
    tight, loose = stops = [], []
    forecasts, first, end_ns = [], None, LONGEST_NS if scenario.until_stop else scenario.ns
    while watched.walker.time_ns < end_ns:
        watched.flush()
        now, starts = watched.walker.time_ns, watched.verdicts
        # Without a verdict there is no stop. Its withdrawal must be seen, to end an earlier stop.
        due = now >= _EARLIEST_HALF_WAY_NS or any(starts[-2:])
        if not scenario.until_stop:
            due = len(starts) % 4 == 0 or now == end_ns if starts[-1] else any(starts[-2:])
        if not due:
            forecasts.append(None)
            for decisions in stops:
                decisions.append(any(decisions[-1:]))
            continue
        report = watched.run.report()
        tight.append(report.decision.stop)
        loose.append(_stops_at(TARGETS[1], report, earlier, watched.walker.step))
        forecasts.append(report.decision.remaining_ns)
        if scenario.until_stop and report.decision.stop and not first:
            first, end_ns = report, max(scenario.ns, report.run.time_ns + PAST_THE_STOP_NS)
    ratio = None
    if first:
        half_way = round(first.run.time_ns / 2 / FLUSH_NS)
        ratio = (forecasts[half_way - 1] or 0) / (first.run.time_ns - half_way * FLUSH_NS)
    return Outcome(
        watched.summary(), dict(zip(TARGETS, stops, strict=True)), ratio, first and first.profile
    )


def _stops_at(target, report, earlier, step):
    """The decision on the same evidence, with another target."""
    evidence = replace(
        report.evidence, targets=replace(report.evidence.targets, diffusivity=target)
    )
    pools = []
    if (excess := evidence.precision.excess * report.decision.target / target) <= 1:
        evidence = replace(evidence, precision=Precision(excess=excess))
    elif report.convergence.converged:
        pools = [production.pool for production in report.pooled.productions()]
        precision = precision_of(estimate(pools[0]), evidence.targets, None)
        evidence = replace(evidence, precision=precision)
    return earlier.decide("", step, evidence, pools).stop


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


def switching_barrier_run(seed, lengths_ns):
    """The barrier flips between 1.9 and 3.1 kcal/mol, on average every 40 ns.

    Per length: the CI of P_corrected over the P of the mean barrier, whether the run is converged,
    and whether it is said to be too short.
    """
    rng = np.random.default_rng([seed, 1])
    flips_ns, sign = np.cumsum(rng.exponential(40, 100)), rng.choice([-1, 1])
    run, found = (
        ModelRun(Walker(Membrane(), seed, timestep_fs=50, stride=4), bounds=(-15.0, 15.0)),
        [],
    )
    while (now := run.walker.time_ns) < max(lengths_ns):
        flipped = (-1) ** int(np.searchsorted(flips_ns, now + FLUSH_NS / 2))
        run.walker.model = Membrane(barrier=2.5 + 0.6 * sign * flipped)
        run.advance(FLUSH_NS)
        if run.walker.time_ns in lengths_ns:
            report = run.report()
            result, truth = report.pooled.permeability(), Membrane().permeability(-15, 15)
            ends = np.array([result.P_corrected_low, result.P_corrected_high], float) / truth
            too_short = report.pooled.production_pmf().too_short
            found.append([*ends, report.convergence.converged, too_short])
    return found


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
