"""The paper's estimator and ours, written plainly and frame by frame, to test against."""

import numpy as np
import pytest


def exit_times(steps, z, lower, upper, start_step=0, breaks=()):
    """(z₀, exit time in steps) of each production frame whose exit was seen, and the exits.

    `breaks` are the steps of frames that do not follow the one before.
    """
    found, visit, exits, breaks = [], [], 0, set(breaks)
    for step, position in zip(steps, z, strict=True):
        if step in breaks:
            visit = []
        if lower <= position < upper:
            if step >= start_step:
                visit.append((step, position))
        elif visit:
            found += [(z0, step - began) for began, z0 in visit]
            visit, exits = [], exits + 1
    return found, exits


def reference_bin(steps, z, lower, upper, step_ps, start_step=0, breaks=()):
    found, exits = exit_times(steps, z, lower, upper, start_step, breaks)
    tau = np.mean([time for _, time in found]) * step_ps if found else None
    diffusivity = (upper - lower) ** 2 / (12 * tau) if found else None
    return {"frames": len(found), "exits": exits, "tau": tau, "D": diffusivity}


def reference_corrected(steps, z, lower, upper, step_ps, margin=0.5):
    z0, times = np.array(exit_times(steps, z, lower, upper)[0]).T
    core = (z0 >= lower + margin) & (z0 < upper - margin)
    offsets = (np.floor(z0[core] * 4) + 0.5) / 4 - (lower + upper) / 2
    return -1 / (2 * np.polyfit(offsets**2, times[core] * step_ps, 1)[0])


def assert_matches_reference(bins, steps, z, step_ps, start_step=0, breaks=()):
    """`bins` are Bins or their JSON."""
    assert bins
    steps, z = list(map(int, steps)), list(map(float, z))
    for item in (item if isinstance(item, dict) else vars(item) for item in bins):
        expected = reference_bin(
            steps, z, item["lower"], item["upper"], step_ps, start_step, breaks
        )
        assert {key: item[key] for key in expected} == {
            key: value and pytest.approx(value, rel=1e-9) for key, value in expected.items()
        }
