"""A run's settings: its options over what its jobs' files say."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

from rta_online.colvars.grids import Grid
from rta_online.colvars.labels import column_names
from rta_online.config import Config
from rta_online.errors import InputError
from rta_online.folders.bias import Bias
from rta_online.messages import settings as say
from rta_online.messages.biases import extended_lagrangian
from rta_online.options import Options, ResolvedOptions
from rta_online.residence.intervals import Intervals, check_span
from rta_online.residence.path import CELL_WIDTH, cells_covering
from rta_online.results import Fact, Notice
from rta_online.runs.chains import Chain
from rta_online.runs.scanner import Output, output_of
from rta_online.settings.claims import SETTINGS
from rta_online.settings.resolve import Candidate, JobFindings, settle
from rta_online.store.catalog import Catalog
from rta_online.store.records import RunRecord, Source
from rta_online.units import UNIT_SYSTEMS, UnitSystem

# With no grid, the tally's range grows in steps of this, so that it is seldom rebuilt.
_RANGE_STEP = 16.0


@dataclass(frozen=True)
class RunSettings:
    """`paths` are the jobs' files in order. `visited` is in cells, abandoned frames included.

    The timestep and the temperature held from `settled_step` on. `doubts` stand against a stop.
    """

    id: str
    column: str
    options: ResolvedOptions
    facts: dict[str, Fact]
    bias: Bias | None
    paths: list[str]
    visited: tuple[int, int]
    wanted: bool
    notices: list[Notice] = field(default_factory=list)
    doubts: list[Notice] = field(default_factory=list)
    settled_step: int = 0
    candidates: list[Candidate] = field(default_factory=list)

    @property
    def colvar(self) -> str:
        return self.bias.colvar if self.bias else self.column

    @cached_property
    def outputs(self) -> set[Output]:
        return {output_of(Path(path)) for path in self.paths}

    @property
    def timestep_fs(self) -> float | None:
        return self._number("timestep_fs")

    @property
    def temperature_k(self) -> float | None:
        return self._number("temperature_k")

    @property
    def units(self) -> UnitSystem:
        return unit_system(self.facts.get("units"))

    @property
    def grid(self) -> Grid | None:
        return self.bias.grid.scaled(self.units.angstroms) if self.bias and self.bias.grid else None

    @property
    def walls(self) -> tuple[float, float]:
        """In Å; infinite where none is known."""
        lower, upper = self.bias.walls if self.bias else (None, None)
        scale = self.units.angstroms
        return (
            -math.inf if lower is None else lower * scale,
            math.inf if upper is None else upper * scale,
        )

    @property
    def periodic(self) -> bool:
        grid = self.grid
        return grid is not None and grid.periodic and self.z_range == (grid.lower, grid.upper)

    @property
    def z_range(self) -> tuple[float, float] | None:
        """It never reaches past the grid, where the bias stops. None means the range visited."""
        grid, chosen = self.grid, self.options.range
        if grid is None:
            return chosen
        lower, upper = chosen or (grid.lower, grid.upper)
        if upper <= grid.lower or lower >= grid.upper:
            raise InputError(
                f"--range lies outside the ABF grid, {grid.lower:g} to {grid.upper:g} Å"
            )
        return max(lower, grid.lower), min(upper, grid.upper)

    def layout(self, width: float, spacing: float) -> tuple[Intervals, range]:
        """The intervals to tally, and the cells of the histogram."""
        if self.bias and self.bias.refusal:
            raise InputError(self.bias.refusal)
        lowest, highest = (cell * CELL_WIDTH / _RANGE_STEP for cell in self.visited)
        padded = (math.floor(lowest) * _RANGE_STEP, (math.floor(highest) + 1) * _RANGE_STEP)
        lower, upper = self.z_range or padded
        whole = (self.grid.lower, self.grid.upper) if self.grid else (lower, upper)
        check_span(*whole)
        return Intervals.within(lower, upper, width, spacing, self.periodic), cells_covering(*whole)

    def _number(self, key: str) -> float | None:
        return float(self.facts[key].value) if key in self.facts else None


def unit_system(fact: Fact | None) -> UnitSystem:
    if fact is not None and fact.value not in UNIT_SYSTEMS:
        raise InputError(
            f"{fact.source} uses {fact.value} units, which are not supported; "
            "if they are one of real, gromacs and metal, set --units"
        )
    return UNIT_SYSTEMS["real" if fact is None else str(fact.value)]


def facts_with(options: Options, facts: dict[str, Fact]) -> dict[str, Fact]:
    given = {key: getattr(options, option) for key, option in say.OPTION_OF.items()}
    return facts | {key: Fact(value, "option") for key, value in given.items() if value is not None}


def describe_run(record: RunRecord, chain: Chain, catalog: Catalog, config: Config) -> RunSettings:
    tracks = [catalog.tracks[piece.track_id] for piece in chain.pieces]
    sources = [catalog.sources[track.source_id] for track in tracks]
    copies = [
        catalog.sources[catalog.tracks[i].source_id]
        for i, end in chain.valid_until.items()
        if end >= 0
    ]
    paths = list(dict.fromkeys(source.path for source in sources))
    options = config.options_for(record.id, paths, Options.stored(record.options))
    named = [s.context.facts["units"] for s in [*copies, *sources] if "units" in s.context.facts]
    units = options.units or (str(named[-1].value) if named else None)
    settled = settle(record.id, _findings(chain, catalog, units), options)
    frequencies = {
        key: fact
        for source in [*copies, *sources]
        for key, fact in source.context.facts.items()
        if key not in SETTINGS
    }
    biases = [
        b for source in [*copies, *sources] if (b := source.context.biases.get(record.colvar))
    ]
    bias = max(
        reversed(biases), key=lambda b: (b.stem is not None, b.grid is not None), default=None
    )
    if options.colvar:
        wanted = (
            bias.colvar in options.colvar
            if bias and bias.name
            else record.colvar in column_names(options.colvar)
        )
    else:
        wanted = bias is not None or not any(source.context.biases for source in sources)
    cells = [cell for track in tracks for cell in track.cell_range or ()]
    settings = RunSettings(
        id=record.id,
        column=record.colvar,
        options=options,
        facts=settled.facts | frequencies,
        bias=bias,
        paths=paths,
        visited=(min(cells), max(cells)),
        wanted=wanted and any(config.root_of(Path(source.path)) for source in copies),
        settled_step=settled.step,
        candidates=settled.candidates,
    )
    return replace(
        settings,
        notices=[*settled.notices, *_notices(settings, sources)],
        doubts=[*settled.doubts, *(bias.doubts if bias else []), *_misread(settings, sources)],
    )


def _findings(chain: Chain, catalog: Catalog, units: str | None) -> list[JobFindings]:
    """Each job's, in order. A copy's files speak of what those of its original do not."""
    kept = {piece.track_id: piece for piece in chain.pieces}
    jobs: list[JobFindings] = []
    copies: list[JobFindings] = []
    for track_id in dict.fromkeys([*kept, *chain.valid_until]):
        track, piece = catalog.tracks[track_id], kept.get(track_id)
        end = chain.valid_until.get(track_id) if piece is None else piece.last_step
        if end is None or end >= 0:
            context = catalog.sources[track.source_id].context
            last_step = track.last_step if end is None else min(end, track.last_step)
            found = context.findings(last_step, units)
            (copies if piece is None else jobs).append(
                JobFindings(track.first_step, last_step, found)
            )
    for copy in copies:
        original = max(
            (j for j in jobs if j.first_step <= copy.first_step),
            default=jobs[0],
            key=lambda j: j.first_step,
        )
        for setting, finding in copy.found.items():
            original.found.setdefault(setting, finding)
    return jobs


def _misread(settings: RunSettings, jobs: list[Source]) -> Iterator[Notice]:
    units = str(settings.facts["units"].value) if "units" in settings.facts else "real"
    if units in UNIT_SYSTEMS:
        scale = UNIT_SYSTEMS[units].angstroms
        yield from (say.units_mixed(job.path, units) for job in jobs if job.scale != scale)


def _notices(settings: RunSettings, jobs: list[Source]) -> Iterator[Notice]:
    if "units" not in settings.facts:
        names = [Path(path).name for path in settings.paths]
        yield say.units_assumed(any(".part0" in name or name.startswith("#") for name in names))
    logged = (job.context.claims for job in jobs if job.context.has_own_log)
    own = {"option", *(c.source for claims in logged for c in claims if c.kind == "log")}
    sources = {settings.facts[key].source for key in SETTINGS if key in settings.facts}
    if sources - own and all(job.context.borrowed for job in jobs):
        yield say.settings_borrowed()
    if settings.bias is None:
        yield from (notice for job in jobs for notice in job.context.notices)
        return
    yield from settings.bias.notices
    if settings.bias.extended:
        yield extended_lagrangian(_drag(settings.bias, settings))
    with suppress(InputError):  # the run is refused for it, with the cause
        span, (lower, upper) = settings.z_range, settings.walls
        if settings.grid and settings.options.range and span != settings.options.range:
            yield say.range_clipped()
        if span and max(lower - span[0], span[1] - upper) > CELL_WIDTH:
            yield say.walls_inside(max(lower, span[0]), min(upper, span[1]))


def _drag(bias: Bias, settings: RunSettings) -> float | None:
    """What eABF adds to 1/D, in ps/Å²: γ (τ / 2πσ)², the extended particle's own friction."""
    if bias.spring is None:
        return None
    fluctuation, period_fs, damping_per_ps = bias.spring
    with suppress(InputError, OverflowError):
        angstroms = fluctuation * settings.units.angstroms
        return damping_per_ps * (period_fs / 1000 / (2 * math.pi * angstroms)) ** 2
    return None
