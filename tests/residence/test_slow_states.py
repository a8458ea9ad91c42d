"""CIs when a hidden state changes F or D more slowly than the blocks are long."""

import numpy as np
import pytest
from scipy.signal import lfilter

import rta_online as rta
from rta_online.convergence.checkpoints import worth_keeping
from rta_online.messages import convergence as say
from rta_online.residence.estimators import estimate
from rta_online.residence.pool import folded, pooled
from rta_online.residence.slow import fit_slow_state
from tests.convergence.histories import gaussian, made_by_hand

pytestmark = pytest.mark.fast

GRID = rta.Grid(-22.0, 0.5, 88)


def test_the_variance_of_a_correlated_mean_is_not_underestimated():
    # 800 steps of AR(1) with a correlation time of 20, in 32 blocks. Its mean has variance 0.049.
    rng, keep, shares = np.random.default_rng(0), np.exp(-1 / 20), np.full(32, 1 / 32)
    series = lfilter([np.sqrt(1 - keep**2)], [1, -keep], rng.normal(size=(150, 1000)))[:, 200:]
    blocks = series.reshape(150, 32, 25).mean(axis=2)
    states = [fit_slow_state((b - b.mean()) / 32, shares, np.arange(33.0)) for b in blocks]
    errors = np.sqrt([state.variance for state in states])
    assert np.mean(np.abs(blocks.mean(axis=1)) < 2.04 * errors) > 0.92
    # It errs on the wide side, since a run cannot rule out a still slower state.
    assert 1 < np.median(errors) / np.sqrt(0.049) < 1.7
    assert np.mean(np.abs(blocks.mean(axis=1)) < 2.04 * blocks.std(axis=1) / np.sqrt(31)) < 0.85
    assert 20 < 800 * np.median([state.time for state in states]) < 40


def switching_pmf(seed, swing, dwell_ns=40, ns=400):
    switches = np.cumsum(np.random.default_rng([seed, 1]).exponential(dwell_ns, 500))

    def pmf(z, time):
        return (2.5 + swing * (-1) ** (seed + np.searchsorted(switches, time))) * gaussian(z)

    snapshots = made_by_hand(GRID, pmf, ns, noise=0.37, seed=seed, every=4.0)
    kept = worth_keeping([snapshot.time_ns for snapshot in snapshots])
    return rta.free_energy_of([snapshots[index] for index in kept], 24)


def holds_the_true_p(pmf):
    diffusivity = rta.Diffusivity.exact([-22, 22], [0.5, 0.5])
    result = rta.permeability(pmf, diffusivity, 310, bounds=(-15, 15))
    return result.P_low < rta.Membrane().permeability(-15, 15) < result.P_high


def test_the_ci_of_p_allows_for_a_switching_barrier_and_only_then():
    switching = [switching_pmf(seed, 0.6) for seed in range(80)]
    assert np.mean([holds_the_true_p(pmf) for pmf in switching]) >= 0.88
    assert 10 < np.median([pmf.slow_ns for pmf in switching if pmf.slow_ns]) < 40
    assert sum(switching_pmf(seed, 0).slow_ns is not None for seed in range(80)) <= 3


def test_a_change_of_shape_without_correlation_is_not_called_a_slow_state():
    def white(seed):
        heights = np.random.default_rng([seed, 2]).normal(2.5, 0.6, 64)
        snapshots = made_by_hand(GRID, lambda z, ns: heights[int(ns / 2)] * gaussian(z), 128, 0.37)
        return rta.free_energy_of(snapshots)

    assert sum(white(seed).slow_ns is not None for seed in range(30)) <= 4


def test_a_run_with_few_switches_is_too_short_to_tell_until_it_runs_on():
    def pmf(z, time):
        return (2.5 + 0.6 * np.sign(np.sin(np.pi * time / 60))) * gaussian(z)

    snapshots = made_by_hand(GRID, pmf, 2400, noise=0.2, every=10.0)
    short, long = rta.free_energy_of(snapshots[:12]), rta.free_energy_of(snapshots)
    assert short.too_short and long.slow_ns and not long.too_short
    assert rta.stitch([short, long]).zeroed([(18, 22)]).too_short
    notice = say.slow_free_energy(short.slow_ns, short.too_short)
    assert notice.code == "slow_state" and "too short" in notice.message


def switching_walk(seed, dwell_ns, ns=20):
    """Free diffusion on ±22 Å, with D drawn anew from 0.25 and 0.75 after each dwell."""
    rng = np.random.default_rng(seed)
    draws = rng.choice([0.25, 0.75], round(ns / dwell_ns))
    diffusivity = np.repeat(draws, round(dwell_ns * 2500))
    z = np.abs(np.cumsum(rng.normal(0, np.sqrt(0.8 * diffusivity))) % 88 - 44) - 22
    return rta.residence_statistics(z, 0.4, z_range=(-22, 22))


@pytest.mark.parametrize("dwell_ns", [0.2, 2])
def test_the_cis_of_d_allow_for_a_switching_d(dwell_ns):
    pools = [switching_walk(seed, dwell_ns) for seed in range(60)]
    whole, runs = estimate(pooled(pools)), [estimate(pool) for pool in pools]
    for name in ("paper", "corrected"):
        truth = getattr(whole, name).D.mean()
        low, high = np.array([(e.low, e.high) for e in (getattr(r, name) for r in runs)]).swapaxes(
            0, 1
        )
        assert 0.91 < ((low < truth) & (truth < high))[np.isfinite(low)].mean() < 0.99
    assert (np.mean([run.slow.evident for run in runs]) > 0.5) == (dwell_ns == 2)


def test_windows_and_folding_keep_the_slow_part_of_each_run():
    one, other = switching_walk(0, 2), switching_walk(1, 2)
    alone = estimate(one).slow.variance
    assert alone.min() > 0
    windows = pooled([one.subset(one.z < 99), other.subset(other.z > 10)])
    assert estimate(windows).slow.variance[:10] == pytest.approx(alone[:10], rel=0.5)
    assert folded(windows, 0.0).seams == windows.seams == (len(one.sums),)
