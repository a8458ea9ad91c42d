"""The report's CSV files. Headings are plain ASCII, and end in the unit."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import fields

from rta_online.display.words import PERMEABILITIES
from rta_online.output.export import csv_text, publishing_cells
from rta_online.output.result import RESTRAINED_NAMES, ProfilePair, Result
from rta_online.output.status import Number, numbers_of, status
from rta_online.results import Bin
from rta_online.version import __version__

_LENGTH, _DIFFUSIVITY, _ENERGY = "angstrom", "angstrom2_per_ps", "kcal_per_mol"
_BIN_UNITS = {"z": _LENGTH, "lower": _LENGTH, "upper": _LENGTH, "tau": "ps", "D": _DIFFUSIVITY}
_ENDS, _MARKS = ("", "_low", "_high"), ("status", "version", "publishable", "withheld")
Table = tuple[Sequence[str], Iterable[Iterable[object]]]


def tables(result: Result) -> Iterator[tuple[str, str]]:
    """Every row says whether it is final, since rows get copied out of their files."""
    numbers: dict[object, Number | None] = {
        _free_energy: result.pmf,
        _permeability: result.permeability,
        _runs: next(iter(numbers_of(result).values()), None),
    }
    for name, table in _OF_ONE_NUMBER.items():
        heading, rows = table(result)
        number = numbers.get(table) or result.diffusivity
        marks = status(result, number), __version__, *publishing_cells(number)
        if marked := [(*row, *marks) for row in rows]:
            yield name, csv_text([*heading, *_MARKS], marked)
    if result.pairs:
        yield "pairs.csv", _pairs(result, result.pairs)
    for curve in result.diffusivity.others:
        if curve.name in RESTRAINED_NAMES and curve.low is not None and curve.high is not None:
            heading = [f"z_{_LENGTH}", *(f"D{end}_{_DIFFUSIVITY}" for end in _ENDS)]
            points = zip(curve.z, curve.value, curve.low, curve.high, strict=True)
            cells = ((*point, curve.name, __version__) for point in points)
            table_name = f"diffusivity_{curve.name.lower()}.csv"
            yield table_name, csv_text([*heading, "estimator", "version"], cells)


def _diffusivity(result: Result) -> Table:
    names = [field.name for field in fields(Bin)]
    units = (_BIN_UNITS.get(name.partition("_")[0]) for name in names)
    heading = [f"{name}_{unit}" if unit else name for name, unit in zip(names, units, strict=True)]
    return heading, (vars(item).values() for item in result.diffusivity.bins)


def _free_energy(result: Result) -> Table:
    heading = [f"z_{_LENGTH}", *(f"{name}_{_ENERGY}" for name in ("F_production", "F_error", "F"))]
    pmf = result.pmf
    return heading, zip(pmf.z, pmf.F_production, pmf.F_error, pmf.F, strict=True) if pmf else ()


def _permeability(result: Result) -> Table:
    permeability, ends = result.permeability, _ENDS
    heading = ["quantity", *(f"P{end}_cm_per_s" for end in ends)]
    heading += [f"lower_bound_{_LENGTH}", f"upper_bound_{_LENGTH}", "remarks"]
    values = {name: [getattr(permeability, name + end) for end in ends] for name in PERMEABILITIES}
    if permeability.bounds is None or not permeability.z.size:
        return heading, ()
    bounds = permeability.bounds
    return heading, (
        (name, *P, *bounds, " ".join(permeability.reasons)) for name, P in values.items()
    )


def _scale(result: Result) -> Table:
    names = ("D", "D_low", "D_high")
    heading = [f"scale_{_LENGTH}", *(f"{name}_{_DIFFUSIVITY}" for name in names), "transits"]
    if (curve := result.scale) is None:
        return heading, ()
    return heading, zip(
        curve.scales, curve.D, curve.D_low, curve.D_high, curve.transits, strict=True
    )


def _runs(result: Result) -> Table:
    heading = ["number", "id", "colvar", f"lower_{_LENGTH}", f"upper_{_LENGTH}", "start_ns"]
    heading += ["start_source", "end_ns", "frame_interval_ps", "timestep_fs", "temperature_k"]
    rows = (
        (
            number,
            member.run.id,
            member.run.colvar,
            *(member.run.range or (None, None)),
            member.start_ns,
            member.start_source,
            member.run.time_ns,
            member.run.frame_interval_ps,
            member.run.timestep_fs,
            member.run.temperature_k,
        )
        for number, member in enumerate(result.members, start=1)
    )
    return heading, rows


def _pairs(result: Result, pairs: Sequence[ProfilePair]) -> str:
    """With each lag's distance from the unbiased runs, and the most that noise would give."""
    compared = next(filter(None, (pair.propagator_comparison for pair in pairs)), None)
    lags = (
        [f"{lag.lag_ps:g}".replace(".", "p").replace("+", "") for lag in compared.lags]
        if compared
        else []
    )
    heading = ["pmf", "diffusivity", *(f"P{end}_cm_per_s" for end in _ENDS)]
    heading += [f"lower_bound_{_LENGTH}", f"upper_bound_{_LENGTH}"]
    heading += [f"{name}_at_{lag}_ps" for lag in lags for name in ("distance", "noise_95")]
    rows = []
    for pair in pairs:
        own = pair.propagator_comparison.lags if pair.propagator_comparison else []
        distances = [cell for lag in own for cell in (lag.distance, lag.noise_95)]
        cells = pair.pmf, pair.diffusivity, pair.P, pair.P_low, pair.P_high
        marks = status(result, pair), __version__, *publishing_cells(pair)
        rows.append(
            (*cells, *(pair.bounds or (None, None)), *(distances or [None] * 2 * len(lags)), *marks)
        )
    return csv_text([*heading, *_MARKS], rows)


_OF_ONE_NUMBER = {
    "diffusivity.csv": _diffusivity,
    "free_energy.csv": _free_energy,
    "permeability.csv": _permeability,
    "scale.csv": _scale,
    "runs.csv": _runs,
}
TABLES = (*_OF_ONE_NUMBER, "pairs.csv", *(f"diffusivity_{name}.csv" for name in ("pacf", "vacf")))
