"""The paper's comparisons: P and a propagator for each pair of a PMF and a D."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from rta_online.errors import InputError, UnavailableError
from rta_online.monitor.numbers import Numbers
from rta_online.output.result import ProfilePair
from rta_online.results import Curve, Estimator
from rta_online.transport.pooled import PooledRuns

OWN_PMF = "ABF"
OWN_DIFFUSIVITIES: dict[Estimator, str] = {"paper": "RTA", "corrected": "RTA, corrected"}


class Sources:
    """Each F and D that there is for a system, by its name. None stands for the run's own.

    `restrained` holds the table of each estimator for restrained runs, by its name.
    """

    def __init__(self, numbers: Numbers, restrained: Mapping[str, str]) -> None:
        self._numbers, self._restrained, runs = numbers, restrained, numbers.runs
        self.pmfs: list[str | None] = list(filter(None, [runs.options.pmf_file]))
        if not self.pmfs or any(member.history.snapshots for member in runs.members):
            self.pmfs.insert(0, None)
        tables = [*restrained, runs.options.diffusivity_file]
        self.diffusivities: list[str | None] = list(filter(None, tables))
        if not self.diffusivities or runs.walkers:
            self.diffusivities.insert(0, None)

    def restrained_curves(self) -> list[Curve]:
        curves = (
            self.numbers_of(None, name).runs.supplied_diffusivity() for name in self._restrained
        )
        return list(filter(None, curves))

    def numbers_of(
        self, pmf: str | None, diffusivity: str | None, bounds: tuple[float, float] | None = None
    ) -> Numbers:
        evaluation = self._numbers.evaluation
        own = evaluation.require_pooled()
        chosen = {"pmf_file": pmf, "diffusivity_file": diffusivity}
        runs = replace(
            own,
            options=own.options.model_copy(
                update=chosen | {"bounds": own.options.bounds or bounds}
            ),
            tables=lambda path: self._restrained.get(path) or own.tables(path),
        )
        return replace(self._numbers, evaluation=replace(evaluation, pooled=runs))

    def pairs(self) -> Iterator[tuple[ProfilePair, PooledRuns, Estimator]]:
        """All have the same bounds: the user's, or else those of the first pair."""
        first = self.numbers_of(self.pmfs[0], self.diffusivities[0]).permeability()
        bounds = self._within_a_supplied_pmf(first.bounds)
        # Bounds that we chose are no word of the user's on where the membrane ends.
        unbounded = [notice for notice in first.withheld if notice.code == "bounds_needed"]
        for pmf in self.pmfs:
            for diffusivity in self.diffusivities:
                numbers = self.numbers_of(pmf, diffusivity, bounds)
                found = numbers.permeability()
                withheld = list(dict.fromkeys([*found.withheld, *unbounded]))
                names: dict[Estimator, str] = OWN_DIFFUSIVITIES
                if diffusivity:
                    names = {"paper": Path(diffusivity).name}
                for estimator, name in names.items():
                    field = "P" if estimator == "paper" else "P_corrected"
                    value, low, high = (vars(found)[field + end] for end in ("", "_low", "_high"))
                    pair = ProfilePair(
                        Path(pmf).name if pmf else OWN_PMF,
                        name,
                        *(value, low, high),
                        found.bounds,
                        publishable=not withheld,
                        withheld=withheld,
                    )
                    yield pair, numbers.runs, estimator

    def _within_a_supplied_pmf(
        self, bounds: tuple[float, float] | None
    ) -> tuple[float, float] | None:
        with suppress(InputError, UnavailableError):  # its own pairs name the cause
            if bounds and (table := self._numbers.runs.supplied_pmf()):
                lower, upper = max(bounds[0], table.z[0]), min(bounds[1], table.z[-1])
                return (float(lower), float(upper)) if lower < upper else bounds
        return bounds
