"""What the files and the data lack of the evidence that D, F and P need."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from rta_online.convergence.run_data import RunData
from rta_online.messages import publishing as say
from rta_online.messages.convergence import uneven_histogram
from rta_online.messages.permeability import no_permeability
from rta_online.messages.results import NO_TRAJECTORY
from rta_online.messages.settings import units_assumed
from rta_online.messages.stopping import (
    about,
    diffusivity_untrusted,
    no_ci,
    no_interval,
    run_replaced,
)
from rta_online.options import DEFAULT_TARGET
from rta_online.requirements import REQUIREMENTS
from rta_online.residence.path import CELL_WIDTH
from rta_online.results import Bin, Convergence, Notice, Permeability, Pmf, Profile
from rta_online.transport.pooled import PooledRuns
from rta_online.transport.samplers import flaws_of_the_pmf
from rta_online.units import SAME_TEMPERATURE_K

Span = tuple[float, float]
# A finding, with the codes that the user has vouched for where it was made.
Finding = tuple[Notice, list[str]]


@dataclass(frozen=True)
class Grounds:
    """All that bears on publishing the numbers of a run or a group.

    `doubts` concern its settings and files, and `objections` what has happened since its verdict.
    `replaced` are the ids of members that a fresh run has replaced. `diffusivity` is the D(z)
    behind a P.
    """

    runs: PooledRuns | None
    convergence: Convergence
    doubts: list[Notice] = field(default_factory=list)
    objections: list[Notice] = field(default_factory=list)
    replaced: list[str] = field(default_factory=list)
    diffusivity: Profile | None = None


def findings_against(number: Profile | Pmf | Permeability, grounds: Grounds) -> Iterator[Finding]:
    """Those about the simulation come first, since running on does not mend them."""
    if (runs := grounds.runs) is None:
        yield from ((say.no_data(doubt.message), []) for doubt in grounds.doubts)
        return
    vouched, bins = list(runs.options.vouch or ()), _bins_behind(number, grounds)
    of_each = {
        member.settings.id: [*_about_a_run(member, number, runs, bins)] for member in runs.members
    }
    for member in runs.members:
        run_id, own = member.settings.id, of_each[member.settings.id]
        own += [run_replaced()] if run_id in grounds.replaced else []
        for notice in own:
            of_all = all(notice in others for others in of_each.values())
            named = notice if of_all else about(run_id, notice)
            yield named, [*vouched, *(member.settings.options.vouch or ())]
    if all(member.settings.other_method for member in runs.members):
        return
    found = list(_about_the_verdict(grounds))
    is_planar = all(notice.code != "not_a_normal" for own in of_each.values() for notice in own)
    if isinstance(number, Permeability) and is_planar:
        found += _about_the_integral(number)
    if isinstance(number, Profile) or bins:
        found += _about_the_intervals(bins, runs)
    yield from ((notice, vouched) for notice in found)


def _bins_behind(number: Profile | Pmf | Permeability, grounds: Grounds) -> list[Bin]:
    if isinstance(number, Profile):
        return number.bins
    if isinstance(number, Pmf) or grounds.diffusivity is None or not number.z.size:
        return []
    (lower, upper), bins = number.z[[0, -1]], grounds.diffusivity.bins
    return [item for item in bins if lower <= item.z <= upper] or bins


def _about_a_run(
    run: RunData, number: Profile | Pmf | Permeability, runs: PooledRuns, bins: list[Bin]
) -> Iterator[Notice]:
    settings, bias = run.settings, run.settings.bias
    if settings.other_method:
        yield settings.other_method
        return
    if bias is None or bias.findings is None:
        yield say.setup_unknown()
    if "units" not in settings.facts:
        yield next((n for n in settings.notices if n.code == "units_assumed"), units_assumed())
    start_step = run.start_step(runs.start_ns if settings.timestep_fs else None)[0]
    yield from (n for n in settings.findings_after(start_step) if n.code != "bias_in_pmf")
    if bias is None:
        return
    extended_k, system_k = bias.extended_temperature_k, settings.temperature_k
    if extended_k and system_k and abs(extended_k - system_k) > SAME_TEMPERATURE_K:
        yield say.extended_temperature(extended_k, system_k)
    fastest = max((item.D for item in bins if item.D and item.D_low), default=0.0)
    if (share := fastest * (settings.drag_ps_per_square_angstrom or 0.0)) > DEFAULT_TARGET:
        yield say.extended_friction(min(share, 1.0))
    if bias.max_force is not None and _steepest(run) > bias.max_force:
        yield say.force_left(f"F is steeper than the maxForce of {bias.name}, {bias.max_force:g}")
    if run.history.snapshots and not isinstance(number, Profile):
        yield from flaws_of_the_pmf(run, runs.start_ns)
        if bias.walls_in_pmf and _passes_a_wall(run, _reach_of(number, run, runs.options.center)):
            lower, upper = run.z_range
            yield say.wall_in_pmf((max(settings.walls[0], lower), min(settings.walls[1], upper)))


def _steepest(run: RunData) -> float:
    """The largest mean force in its range, in the engine's units. Infinite without a PMF."""
    if not run.history.snapshots:
        return np.inf
    newest, (lower, upper), units = run.history.snapshots[-1], run.z_range, run.settings.units
    inside = (newest.grid.centres > lower) & (newest.grid.centres < upper)
    return float(np.abs(newest.gradient[inside]).max()) * units.angstroms / units.kcal_per_mol


def _reach_of(number: Pmf | Permeability, run: RunData, center: float) -> Span:
    """The stretch of z over which the number uses this run's PMF."""
    if isinstance(number, Pmf) or not number.z.size:
        return run.z_range
    ends = [*number.z[[0, -1]], *np.ravel(number.bulk)]
    if "mirrored" in number.codes:
        side = np.sign(np.mean(number.bulk) - center)
        ends = [center, *(center + side * abs(end - center) for end in ends)]
    return min(ends), max(ends)


def _passes_a_wall(run: RunData, reach: Span) -> bool:
    grid, (lower, upper) = run.history.snapshots[-1].grid, run.settings.walls
    beyond = [(grid.lower, lower), (upper, grid.upper)]
    return any(min(last, reach[1]) - max(first, reach[0]) > CELL_WIDTH for first, last in beyond)


def _about_the_verdict(grounds: Grounds) -> Iterator[Notice]:
    verdict = grounds.convergence
    yield from (say.in_doubt(doubt.message) for doubt in grounds.doubts)
    if not verdict.converged:
        yield say.not_converged()
    elif grounds.objections:
        yield say.not_converged(grounds.objections[0].message)
    elif verdict.flatness is not None and not verdict.flatness.passed:
        yield uneven_histogram(verdict.flatness)


def _about_the_intervals(bins: list[Bin], runs: PooledRuns) -> Iterator[Notice]:
    if not bins:
        yield say.no_data(
            no_interval(runs.options.width).message if runs.walkers else NO_TRAJECTORY
        )
    if untrusted := [item for item in bins if not item.trusted]:
        yield diffusivity_untrusted([item.z for item in untrusted], str(untrusted[0].reason))
    if without := [item.z for item in bins if item.D_low is None]:
        yield no_ci(without, len(bins))


def _about_the_integral(result: Permeability) -> Iterator[Notice]:
    notes = [Notice(*pair) for pair in zip(result.codes, result.reasons, strict=False)]
    notes = [note for note in notes if note.code in REQUIREMENTS]
    # Where there is a P_recommended, its CI allows for what the scales do not show.
    if result.P_recommended is not None:
        notes = [note for note in notes if note.code != "scale_not_shown"]
    notes += [note for note in result.withheld if note.code != "not_assessed"]
    yield from notes
    if result.P_corrected_low is None and not any("no_permeability" in n.code for n in notes):
        yield no_permeability("there is no P with a CI")
