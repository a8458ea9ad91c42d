"""Bias and coverage of the restrained estimators: `python -m tests.validation.restrained`."""

import argparse

import numpy as np
from scipy.linalg import expm, solve_continuous_lyapunov
from scipy.signal import lfilter

from rta_online.transport.restrained import restrained_diffusivity

KT = 0.0019872043 * 310
MASS = 32 / 418.4  # O2, in kcal/mol · ps²/Å²
TRUE_D = 0.5


def langevin(seed, length_ps, interval_ps, spring, memory_ps=None, memory_share=0.5):
    """z and v in a harmonic well (kcal/mol/Å²), sampled from the exact transition density.

    With `memory_ps`, that share of the friction decays exponentially. D is TRUE_D either way.
    """
    friction, frequency = KT / (MASS * TRUE_D), np.sqrt(spring / MASS)
    # Every variable is scaled to unit variance.
    drift = np.array([[0, frequency], [-frequency, -friction]])
    if memory_ps is not None:
        coupling = np.sqrt(memory_share * friction / memory_ps)
        drift = np.array(
            [
                [0, frequency, 0],
                [-frequency, -(1 - memory_share) * friction, coupling],
                [0, -coupling, -1 / memory_ps],
            ]
        )
    stationary = solve_continuous_lyapunov(drift, drift + drift.T)
    step = expm(drift * interval_ps)
    variances, axes = np.linalg.eigh(stationary - step @ stationary @ step.T)
    normal = np.random.default_rng(seed).standard_normal(
        (len(drift), round(length_ps / interval_ps))
    )
    kicks = axes * np.sqrt(np.maximum(variances, 0)) @ normal
    kicks[:, 0] = normal[:, 0]
    decays, modes = np.linalg.eig(step)
    amplitudes = [
        lfilter([1], [1, -decay], kick)
        for decay, kick in zip(decays, np.linalg.inv(modes) @ kicks, strict=True)
    ]
    state = (modes[:2] @ np.array(amplitudes)).real
    return state[0] * np.sqrt(KT / spring), state[1] * np.sqrt(KT / MASS)


# Name: length (ps), frame interval (ps), spring, memory time (ps), its share of the friction.
CASES = {
    "k = 10, 2 ns": (2000, 0.02, 10),
    "k = 10, 200 ps": (200, 0.02, 10),
    "k = 10, 80 ps": (80, 0.02, 10),
    "k = 10, 2 fs frames, 200 ps": (200, 0.002, 10),
    "k = 10, 50 fs frames, 2 ns": (2000, 0.05, 10),
    "k = 1 (overdamped), 2 ns": (2000, 0.02, 1),
    "k = 1, 0.5 ps frames, 20 ns": (20000, 0.5, 1),
    "k = 100 (oscillating), 1 ns": (1000, 0.01, 100),
    "k = 10, 0.1 ps memory (90%), 2 ns": (2000, 0.02, 10, 0.1, 0.9),
    "k = 10, 2 ps memory (50%), 2 ns": (2000, 0.02, 10, 2.0, 0.5),
    "k = 10, 2 ps memory (50%), 20 ns": (20000, 0.04, 10, 2.0, 0.5),
}


def summary(estimates):
    given = [estimate for estimate in estimates if estimate.D is not None]
    if len(given) < 2:
        return f"{len(given)} given"
    ratio = np.array([estimate.D for estimate in given]) / TRUE_D
    covered = np.mean([estimate.D_low <= TRUE_D <= estimate.D_high for estimate in given])
    text = f"{ratio.mean():.3f} ± {ratio.std(ddof=1):.3f}, {covered:.0%}"
    return text if len(given) == len(estimates) else f"{text} ({len(given)} given)"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=200_000)
    arguments = parser.parse_args()
    print("D / true D: mean ± standard deviation, then the coverage of the 95% interval\n")
    print("| Case | PACF | VACF from z | VACF from velocities |\n|---|---|---|---|")
    for number, (name, case) in enumerate(CASES.items()):
        rows = []
        for seed in range(arguments.first_seed, arguments.first_seed + arguments.runs):
            z, velocity = langevin([number, seed], *case)
            plain = restrained_diffusivity(z, case[1])
            with_velocity = restrained_diffusivity(z, case[1], velocity=velocity)
            rows.append((plain.pacf, plain.vacf, with_velocity.vacf))
        columns = " | ".join(summary(column) for column in zip(*rows, strict=True))
        print(f"| {name} | {columns} |", flush=True)


if __name__ == "__main__":
    main()
