"""The derived results of a run or a group. A run is a group of one."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from rta_online.convergence.run_data import Production, RunData
from rta_online.errors import InputError, UnavailableError
from rta_online.messages import permeability as note
from rta_online.messages import results as say
from rta_online.messages.groups import diffusivities_disagree
from rta_online.messages.settings import no_temperature, no_timestep
from rta_online.options import Options, ResolvedOptions
from rta_online.residence.between_runs import estimate_together
from rta_online.residence.estimators import Estimates
from rta_online.residence.first_parts import precision_history
from rta_online.residence.path import CELL_WIDTH
from rta_online.residence.pool import folded, pooled
from rta_online.residence.profile import as_symmetrised, profile_of
from rta_online.residence.scale import (
    ScaleProfile,
    change_beyond,
    diffusivity_by_scale,
    scale_warnings,
)
from rta_online.residence.trust import widest_fitting
from rta_online.residence.walk import Walk
from rta_online.results import (
    Curve,
    Estimator,
    Notice,
    Permeability,
    Pmf,
    PrecisionHistory,
    Profile,
    Sampling,
)
from rta_online.transport.integral import ErrorBudget
from rta_online.transport.permeability import (
    Diffusivity,
    Layout,
    permeability_and_budget,
    with_notes,
)
from rta_online.transport.pmf import FreeEnergy
from rta_online.transport.pooled_pmf import PooledPmf
from rta_online.transport.propagator import Propagator, propagate
from rta_online.transport.spline import smooth_diffusivity
from rta_online.transport.table_checks import check_diffusivity_table, check_pmf_table
from rta_online.transport.tables import Table, TableTexts, parse_table, text_on_disk
from rta_online.units import SAME_TEMPERATURE_K

DEFAULT_LAGS_PS = (10.0, 100.0, 1000.0)
_STANDARD_ERRORS_IN_A_CI = 2 * 1.96
_NO_TEMPERATURE = ("no_temperature", "temperature_implausible")


@dataclass(frozen=True)
class Shares:
    """Each member's share of the variance of ln P, and on how many values that variance rests."""

    by_run: dict[str, float]
    degrees_of_freedom: float


@dataclass(frozen=True)
class PooledRuns:
    """`start_ns` overrides every member's own start, for one query."""

    members: Sequence[RunData]
    options: ResolvedOptions
    start_ns: float | None = None
    tables: TableTexts = text_on_disk

    def varied(self, query: Options) -> "PooledRuns":
        return replace(self, options=ResolvedOptions.of(self.options, query), start_ns=query.start)

    @property
    def temperature_k(self) -> float:
        known = [t for member in self.members if (t := member.settings.temperature_k) is not None]
        if self.options.temperature is not None:
            return self.options.temperature
        if not known:
            settings = self.members[0].settings
            causes = [n for n in (*settings.doubts, *settings.notices) if n.code in _NO_TEMPERATURE]
            raise UnavailableError((causes or [no_temperature()])[0].message)
        if max(known) - min(known) > SAME_TEMPERATURE_K:
            raise UnavailableError(say.temperatures_differ(min(known), max(known)))
        return known[0]

    @property
    def middle(self) -> float:
        """The interval centre nearest to the middle of the range."""
        return (
            round(sum(self._free_energy.z_range) / 2 / self.options.spacing) * self.options.spacing
        )

    @property
    def walkers(self) -> list[RunData]:
        """The members that have a trajectory, as opposed to grids alone."""
        return [member for member in self.members if member.has_frames]

    def productions(self) -> list[Production]:
        """One for each of `walkers`."""
        if not self.walkers:
            raise UnavailableError(say.NO_TRAJECTORY)
        width, spacing = self.options.width, self.options.spacing
        return [member.production(width, spacing, self.start_ns) for member in self.walkers]

    def profile(self, symmetrise: bool = False) -> Profile:
        productions = self.productions()
        pools, center = [production.pool for production in productions], self.options.center
        if not symmetrise:
            return self.profile_from(productions, estimate_together(pools))
        estimates = estimate_together([folded(pool, center) for pool in pools])
        return as_symmetrised(self.profile_from(productions, estimates), pooled(pools), center)

    def profile_from(self, productions: list[Production], estimates: Estimates) -> Profile:
        timed = [member for member in self.walkers if member.settings.timestep_fs]
        change = change_beyond(
            [member.spans(self.start_ns) for member in timed], self.options.width
        )
        profile = profile_of(
            estimates,
            self.options.spacing,
            timed[0].settings.timestep_fs if timed else None,
            min((widest_fitting(p.pool) for p in productions if p.pool.z.size), default=0.0),
            memory=change is not None,
        )
        starts = [p.start_ns for p in productions if p.start_ns is not None]
        walled = sorted({z for p in productions for z in p.at_walls} - set(estimates.pool.z))
        warnings = [*scale_warnings(change), *profile.warnings]
        if (scatter := estimates.scatter) is not None:
            high, low = (self.walkers[index].settings.id for index in scatter.farthest_apart)
            count = int(np.isfinite(scatter.degrees_of_freedom).sum())
            warnings.append(
                diffusivities_disagree(count, scatter.worst_z, high, low, scatter.ratio)
            )
        if left_out := sum(production.left_out_ns for production in productions):
            warnings.append(say.coarse_frames_left_out(left_out))
        return replace(
            profile,
            uncovered=sorted({*profile.uncovered, *self._centres() - {*estimates.pool.z, *walled}}),
            start_ns=max(starts, default=None),
            provisional=any(production.provisional for production in productions),
            warnings=[*warnings, say.at_a_wall(walled)] if walled else warnings,
        )

    def walks(self) -> list[Walk]:
        return [member.walk(self.start_ns) for member in self._timed_walkers()]

    def scale(self) -> ScaleProfile:
        spans = [member.spans(self.start_ns) for member in self._timed_walkers()]
        return diffusivity_by_scale(spans, self.options.width)

    def sampling(self) -> Sampling:
        tallies = [production.tally for production in self.productions()]
        first = min(tally.cells.start for tally in tallies)
        steps = np.zeros(max(tally.cells.stop for tally in tallies) - first)
        for tally in tallies:
            cells = slice(tally.cells.start - first, tally.cells.stop - first)
            steps[cells] += tally.occupancy[:, :-1].sum(axis=0)
        z = (first + 0.5 + np.arange(steps.size)) * CELL_WIDTH
        # The end cells can lie partly outside the grid.
        return Sampling(z[1:-1], steps[1:-1] / (steps[1:-1].mean() or 1))

    def precision(self) -> PrecisionHistory:
        """For a group, of its members' data taken in step, on the longest member's clock."""
        walkers, productions = self._timed_walkers(), self.productions()
        longest = max(range(len(productions)), key=lambda i: walkers[i].time_ns or 0)
        start_ns = productions[longest].start_ns or 0.0
        end_ns = walkers[longest].time_ns or 0.0
        return precision_history([production.pool for production in productions], start_ns, end_ns)

    def production_pmf(self) -> FreeEnergy:
        return self._free_energy.production()

    def pmf(self, history: bool = True) -> Pmf:
        return self._free_energy.result(history)

    def supplied_pmf(self) -> Curve | None:
        """The user's own F, with the zero that P gives it."""
        if not (path := self.options.pmf_file):
            return None
        pmf = self._free_energy.for_transport(self.temperature_k)
        pmf = pmf.zeroed(self._free_energy.bulk(pmf, foreign=True)[0])
        return Curve(Path(path).name, pmf.z, pmf.F)

    def supplied_diffusivity(self) -> Curve | None:
        if (table := self._table_of_d()) is None:
            return None
        low, high = (None, None) if table.ends is None else table.ends
        return Curve(Path(table.path).name, table.z, table.values, low, high)

    def permeability(
        self, estimates: Estimates | None = None, *, symmetrise: bool = False
    ) -> Permeability:
        """With `symmetrise`, one leaflet gives the P of the bilayer."""
        return self._permeability(estimates, symmetrise)[0]

    def permeability_with_shares(self, estimates: Estimates) -> tuple[Permeability, Shares | None]:
        result, budget = self._permeability(estimates, False)
        if budget is None:
            return result, None
        variances = dict.fromkeys((member.settings.id for member in self.members), 0.0)
        samplers = self._free_energy.samplers()
        for runs, parts in ((samplers, budget.of_pmf), (self.walkers, budget.of_diffusivity)):
            for run, variance in zip(runs, parts.tolist(), strict=False):
                variances[run.settings.id] += variance
        if not (total := sum(variances.values())):
            return result, None  # all of the error is a table's
        shares = {run_id: variance / total for run_id, variance in variances.items()}
        return result, Shares(shares, budget.degrees_of_freedom)

    def _permeability(
        self, estimates: Estimates | None, symmetrise: bool
    ) -> tuple[Permeability, ErrorBudget | None]:
        provisional = any(member.start_step(self.start_ns)[1] for member in self.members)
        try:
            pmf = self._free_energy.for_transport(temperature_k := self.temperature_k)
            own = self._own_diffusivity()
            walkers = [] if own else self._timed_walkers()
            diffusivity = own or estimates or self._estimates()
            bulk, notes = self._free_energy.bulk(pmf, foreign=bool(self.options.pmf_file))
            layout = Layout(
                self.options.bounds,
                bulk,
                self.options.center,
                self._free_energy.is_periodic(pmf),
                symmetrise,
                self.options.symmetry is not False,
            )
            spans = [member.spans(self.start_ns) for member in walkers]
            result, budget = permeability_and_budget(pmf, diffusivity, temperature_k, layout, spans)
            notes += self._free_energy.notes(pmf, result.bulk)
            if own and (path := self.options.diffusivity_file):
                notes.append(note.own_table("D", path, has_cis=own.log_error is not None))
            if own and not self.options.bounds and self._is_cut_short_by(own):
                notes.append(note.table_sets_bounds((result.z[0], result.z[-1])))
            result = replace(result, withheld=[*result.withheld, *self._about_tables()])
        except (UnavailableError, InputError) as error:
            result, notes = Permeability(bounds=self.options.bounds), [note.no_permeability(error)]
            budget = None
        return with_notes(replace(result, provisional=provisional), notes), budget

    def propagator(
        self, z0: float | None, lags_ps: Sequence[float], estimator: Estimator
    ) -> Propagator:
        pmf = self._free_energy.for_transport(temperature_k := self.temperature_k)
        pmf.require_sampled(pmf.z[0], pmf.z[-1])
        if (own := self._own_diffusivity()) is not None:
            errors = None if own.log_error is None else own.log_error * own.D
            spline = smooth_diffusivity(own.z, own.D, errors, interval_width=0)
        else:
            profile, name = self.profile(), "D" if estimator == "paper" else "D_corrected"
            if np.isnan(profile.column(name)).all():
                raise UnavailableError(say.nowhere_known(name))
            columns = (profile.column(column) for column in ("z", name, f"{name}_sem"))
            spline = smooth_diffusivity(*columns, interval_width=profile.width)
        return propagate(
            pmf.z, pmf.F, spline, temperature_k, self.middle if z0 is None else z0, lags_ps
        )

    def _estimates(self) -> Estimates:
        return estimate_together([production.pool for production in self.productions()])

    def _is_cut_short_by(self, table: Diffusivity) -> bool:
        (lower, upper), reach = self._free_energy.z_range, self.options.width / 2
        return bool(table.z[0] > lower + reach or table.z[-1] < upper - reach)

    def _about_tables(self) -> Iterator[Notice]:
        """What two sources both say must agree."""
        if table := self._free_energy.table(self.temperature_k):
            yield from check_pmf_table(table, self._free_energy.if_sound(), self.temperature_k)
        if table := self._table_of_d():
            has_own = self.walkers and all(member.settings.timestep_fs for member in self.walkers)
            yield from check_diffusivity_table(table, self._estimates() if has_own else None)

    def _centres(self) -> set[float]:
        """Those that a group's whole range has room for, whether or not a window holds them."""
        if len(self.walkers) < 2:
            return set()
        lowers, uppers = zip(*(member.z_range for member in self.walkers), strict=True)
        width, spacing = self.options.width, self.options.spacing
        first = math.ceil((min(lowers) + width / 2) / spacing - 1e-6)
        last = math.floor((max(uppers) - width / 2) / spacing + 1e-6)
        return {multiple * spacing for multiple in range(first, last + 1)}

    def _timed_walkers(self) -> list[RunData]:
        if not self.walkers:
            raise UnavailableError(say.NO_TRAJECTORY)
        if any(member.settings.timestep_fs is None for member in self.walkers):
            raise UnavailableError(no_timestep().message)
        return self.walkers

    @property
    def _free_energy(self) -> PooledPmf:
        return PooledPmf(self.members, self.options, self.start_ns, self.tables)

    def _table_of_d(self) -> Table | None:
        path = self.options.diffusivity_file
        return parse_table(self.tables(path), path, "diffusivity") if path else None

    def _own_diffusivity(self) -> Diffusivity | None:
        if (table := self._table_of_d()) is None:
            return None
        checked = replace(
            Diffusivity.exact(table.z, table.values), is_of_windows=table.is_of_windows
        )
        if table.ends is None:
            return checked
        (low, high), value = table.ends, table.values
        with np.errstate(divide="ignore", invalid="ignore"):
            # A CI that reaches zero was made on D itself, and not on ln D.
            widths = np.where(low > 0, np.log(high / low), (high - low) / value)
        widths[~((low <= value) & (value <= high))] = np.nan
        return replace(checked, log_error=widths / _STANDARD_ERRORS_IN_A_CI)
