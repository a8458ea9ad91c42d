"""Which members of a group add samples of their own to its PMF, and the free energy of each."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rta_online.convergence.run_data import RunData
from rta_online.convergence.snapshots import Snapshot
from rta_online.errors import UnavailableError
from rta_online.results import Notice
from rta_online.transport.pmf import FreeEnergy, first_snapshot, free_energy_of
from rta_online.transport.reweighting import reweighted

_SAME_COUNTS = 0.02


def samplers_among(members: Sequence[RunData]) -> list[RunData]:
    """Those whose grids hold samples that no other's do. Shared or frozen grids count once."""
    sampled = [member for member in members if member.history.snapshots]
    chosen: list[RunData] = []
    for member in sorted(sampled, key=lambda m: (not m.history.pooled, -len(m.history.snapshots))):
        if not any(
            _holds_the_samples_of(other, member) or _has_the_same_grids(other, member)
            for other in chosen
        ):
            chosen.append(member)
    return sorted(chosen, key=lambda member: member.history.snapshots[-1].grid.lower)


def production_free_energy(run: RunData, start_ns: float | None = None) -> FreeEnergy:
    """From the production samples; before there is a start, from the latest half."""
    if not run.history.snapshots:
        raise UnavailableError(f"{run.settings.id} has no PMF yet")
    pmf = free_energy_of(*_since_the_origin(run, start_ns))
    if run.has_frames and run.start_step(start_ns)[0] >= run.frames.position.last_step > 0:
        # The start lies past the end, so none of the samples is of production.
        return FreeEnergy(pmf.z, pmf.F, np.zeros_like(pmf.weights))
    return pmf


def flaws_of_the_pmf(run: RunData, start_ns: float | None) -> list[Notice]:
    """What makes its PMF another than the system's, in any job whose samples it holds."""
    snapshots, origin_ns = run.history.snapshots, run.history.origin_ns
    first = first_snapshot(*_since_the_origin(run, start_ns))
    begin_ns = origin_ns if first is None else snapshots[first].time_ns
    begin_step = run.start_step(begin_ns)[0] if run.settings.timestep_fs else 0
    found = [*run.settings.findings_after(begin_step), *run.history.notices]
    return [notice for notice in found if notice.code in ("bias_in_pmf", "czar_missing")]


def share_before_production(run: RunData, start_ns: float | None = None) -> float:
    """Of the time that its free energy covers: it begins at the last snapshot by the start."""
    snapshots, start_ns = _since_the_origin(run, start_ns)
    first = first_snapshot(snapshots, start_ns)
    begin_ns = 0.0 if first is None else snapshots[first].time_ns
    return min(1.0, (start_ns - begin_ns) / (snapshots[-1].time_ns - begin_ns))


def _since_the_origin(run: RunData, start_ns: float | None) -> tuple[list[Snapshot], float]:
    """The snapshots and the start, timed from the bias's first sample, as the verdict is."""
    snapshots, origin_ns = run.history.snapshots, run.history.origin_ns
    if origin_ns:
        snapshots = [replace(one, time_ns=one.time_ns - origin_ns) for one in snapshots]
    return snapshots, (run.to_ns(run.start_step(start_ns)[0]) or 0.0) - origin_ns


def free_energy_from(
    sampler: RunData, members: Sequence[RunData], start_ns: float | None, kt: float
) -> FreeEnergy:
    """The grids of a frozen bias are only the bias. The runs under it show what it leaves."""
    frozen_ns, bias = sampler.history.frozen_ns, sampler.settings.bias
    # Under eABF the grids are not the force on z.
    if frozen_ns is None or (bias and bias.extended):
        return production_free_energy(sampler, start_ns)
    occupancies = []
    for walker in (member for member in members if member.has_frames):
        frozen_ns, whole = walker.history.frozen_ns, walker.frames.tally
        if frozen_ns is not None and _has_the_same_grids(sampler, walker):
            frozen_step = walker.start_step(frozen_ns)[0] if walker.settings.timestep_fs else 0
            step = max(walker.start_step(start_ns)[0], frozen_step)
            occupancies.append(
                walker.frames.tally_since(step, whole.intervals, whole.cells).occupancy
            )
    applied = free_energy_of(sampler.history.snapshots[-1:])
    if not occupancies:
        return applied
    return reweighted(applied, sampler.frames.tally.cells.start, np.vstack(occupancies)[:, :-1], kt)


def _has_the_same_grids(one: RunData, other: RunData) -> bool:
    """As runs under one frozen bias have. Two runs that sample never agree to the last digit."""
    mine, theirs = one.history.snapshots[-1], other.history.snapshots[-1]
    return (
        mine.grid.matches(theirs.grid)
        and np.array_equal(mine.gradient, theirs.gradient)
        and np.array_equal(mine.weights, theirs.weights)
    )


def _holds_the_samples_of(total: RunData, member: RunData) -> bool:
    mine, theirs = total.history.snapshots[-1], member.history.snapshots[-1]
    if not (
        total.history.pooled
        and mine.grid.matches(theirs.grid)
        and total.settings.bias
        and member.settings.bias
    ):
        return False
    if not member.history.pooled:
        # A walker's local grid is a part of the total that walker 0 writes.
        return (total.settings.bias.stem or "").endswith(
            ".all"
        ) and not member.settings.bias.counts_are_own
    shapes = [snapshot.weights / snapshot.weights.sum() for snapshot in (mine, theirs)]
    return (
        total.settings.bias.stem == member.settings.bias.stem
        or np.abs(shapes[0] - shapes[1]).sum() < _SAME_COUNTS
    )
