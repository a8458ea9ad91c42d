"""The PMF of a run or a group, and its bulk reference."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from rta_online.arrays import Floats
from rta_online.convergence.run_data import RunData
from rta_online.convergence.snapshots import Snapshot
from rta_online.errors import UnavailableError
from rta_online.messages import permeability as note
from rta_online.messages import results as say
from rta_online.options import ResolvedOptions
from rta_online.results import (
    Notice,
    Pmf,
    PmfFrame,
)
from rta_online.transport.bulk import EVERYWHERE, about_slopes, choose_bulk, closed
from rta_online.transport.pmf import (
    Bulk,
    FreeEnergy,
    about_its_errors,
    free_energy_of,
    stitch,
    with_errors_like,
)
from rta_online.transport.samplers import (
    flaws_of_the_pmf,
    free_energy_from,
    samplers_among,
    share_before_production,
)
from rta_online.transport.tables import Table, TableTexts, parse_table
from rta_online.units import ASSUMED_TEMPERATURE_K, UnitName, thermal_energy

_NOTABLE_SHARE = 0.1


@dataclass(frozen=True)
class PooledPmf:
    members: Sequence[RunData]
    options: ResolvedOptions
    start_ns: float | None
    tables: TableTexts

    @property
    def _temperature_k(self) -> float:
        known = self.options.temperature or self.members[0].settings.temperature_k
        return known or ASSUMED_TEMPERATURE_K

    @property
    def _kt(self) -> float:
        return thermal_energy(self._temperature_k)

    @property
    def z_range(self) -> tuple[float, float]:
        return _hull(member.z_range for member in self.members)

    def samplers(self) -> list[RunData]:
        return samplers_among(self.members)

    def production(self) -> FreeEnergy:
        if not (samplers := self.samplers()):
            raise UnavailableError(say.NO_PMF)
        parts = [free_energy_from(one, self.members, self.start_ns, self._kt) for one in samplers]
        # One that shares its verdict may have started too late to have errors of its own.
        return stitch(
            [
                with_errors_like(part, parts) if one.shares_its_verdict else part
                for one, part in zip(samplers, parts, strict=True)
            ],
            temperature_k=self._temperature_k,
            center=self.options.center,
            periodic=self._period is not None,
        )

    def if_sound(self) -> FreeEnergy | None:
        """The production PMF, unless there is none, or it is known not to be the system's."""
        if any(flaws_of_the_pmf(member, self.start_ns) for member in self.samplers()):
            return None
        try:
            return self.production()
        except UnavailableError:
            return None

    def result(self, history: bool) -> Pmf:
        production = self.production()
        (bulk, warnings), samplers = self.bulk(production), self.samplers()

        def cumulative(share: float) -> Floats:
            parts = [free_energy_of(_first(member, share)[-1:]) for member in samplers]
            whole = stitch(parts).zeroed(bulk)
            return whole.where_sampled(whole.F)

        longest = max(samplers, key=lambda member: len(member.history.snapshots))
        times = [snapshot.time_ns for snapshot in longest.history.snapshots]
        timed = longest.settings.timestep_fs is not None
        production = production.zeroed(bulk)
        if unsampled := production.unsampled():
            warnings.append(say.unsampled(unsampled))
        warnings += about_its_errors(production)
        warnings += about_slopes(production, self._kt, bulk)
        if any(
            n.code == "not_a_normal" for one in samplers for n in one.settings.findings_after(0)
        ):
            warnings.append(say.jacobian_in_pmf())
        shown = times if history else []
        return Pmf(
            production.z,
            cumulative(1.0),
            production.where_sampled(production.F),
            production.where_sampled(production.standard_error),
            bulk,
            self.options.center,
            [PmfFrame(time if timed else None, cumulative(time / times[-1])) for time in shown],
            warnings,
        )

    @property
    def _period(self) -> float | None:
        """That of z, if every member can go all the way round."""
        periods = {
            round(grid.upper - grid.lower, 6)
            if (grid := member.settings.grid)
            and grid.periodic
            and member.settings.walls == EVERYWHERE
            else None
            for member in self.members
        }
        return periods.pop() if len(periods) == 1 else None

    def is_periodic(self, pmf: FreeEnergy) -> bool:
        return self._period is not None and bool(abs(np.ptp(pmf.z) - self._period) < 1e-3)

    def table(self, temperature_k: float) -> Table | None:
        """The user's own F, if there is one."""
        if not (path := self.options.pmf_file):
            return None
        facts = (member.settings.facts.get("units") for member in self.members)
        units = next((fact.value for fact in facts if fact and fact.value != "real"), "real")
        text = self.tables(path)
        return parse_table(text, path, "free_energy", temperature_k, cast(UnitName, units))

    def for_transport(self, temperature_k: float) -> FreeEnergy:
        if (table := self.table(temperature_k)) is None:
            return self.production()
        pmf = FreeEnergy.exact(table.z, table.values)
        return closed(pmf, self._period) if self._period else pmf

    def bulk(self, pmf: FreeEnergy, foreign: bool = False) -> tuple[Bulk, list[Notice]]:
        """The runs' walls and range say nothing about a `foreign` PMF."""
        if self.options.bulk:
            return [self.options.bulk], []
        narrowed = any(member.settings.options.range for member in self.members)
        return choose_bulk(
            pmf,
            self._kt,
            self.options.center,
            walls=EVERYWHERE if foreign else _hull(m.settings.walls for m in self.members),
            z_range=self.z_range if narrowed and not foreign else None,
            periodic=self.is_periodic(pmf),
        )

    def notes(self, pmf: FreeEnergy, bulk: Bulk) -> Iterator[Notice]:
        if self.options.pmf_file:
            yield note.own_table("F", self.options.pmf_file)
            if np.ptp(pmf.z) < np.ptp(self.z_range) / 2 - 1e-6:
                yield note.table_short((pmf.z[0], pmf.z[-1]), self.z_range)
            return
        (lower, upper), (lowest, highest) = self.z_range, _hull(bulk)
        if lowest < lower - 1e-6 or highest > upper + 1e-6:
            yield note.bulk_not_judged()
        for member in self.samplers():
            if member.history.frozen_ns is not None:
                continue
            if (share := share_before_production(member, self.start_ns)) > _NOTABLE_SHARE:
                yield note.pmf_before_production(share, member.settings.id)


def _hull(spans: Iterable[tuple[float, float]]) -> tuple[float, float]:
    lowers, uppers = zip(*spans, strict=True)
    return min(lowers), max(uppers)


def _first(member: RunData, share: float) -> list[Snapshot]:
    snapshots = member.history.snapshots
    limit = share * snapshots[-1].time_ns * (1 + 1e-9)
    return [snapshot for snapshot in snapshots if snapshot.time_ns <= limit] or snapshots[:1]
