"""The sheet of `--plot`: every panel of a run or a group, with its name and settings."""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rta_online.display import words
from rta_online.output.export import publishing_cells
from rta_online.output.figures import diagnostics, pairs, panels
from rta_online.output.figures.sheet import Panel, draw_sheet, stamp
from rta_online.output.result import Result
from rta_online.output.status import RESERVATIONS, numbers_of, reservation

_PANELS = (panels.diffusivity, panels.free_energy, panels.convergence, panels.resistance)
_OPTIONAL_PANELS: dict[str, Any] = {
    "survival": diagnostics.survival,
    "msd": diagnostics.local_msd,
    "blocking": diagnostics.blocking_curve,
    "width_scan": diagnostics.width_scan,
    "propagator": diagnostics.propagator,
    "propagator_comparison": diagnostics.propagator_comparison,
}


def draw_result(result: Result) -> Figure:
    shown = [(panel, result) for panel in _PANELS]
    shown += [(draw, part) for key, draw in _OPTIONAL_PANELS.items() if (part := vars(result)[key])]
    shown += [(panels.scale, result)] if result.scale else []
    # Each panel has its own mark, because panels get cut out of a figure.
    drawn: list[Panel] = [
        partial(_marked, partial(draw, part), panels.mark_of(draw, result)) for draw, part in shown
    ]
    if result.pairs:
        mark = reservation(result, result.permeability)
        drawn.append(partial(pairs.permeabilities, result))
        drawn += [partial(_marked, panel, mark) for panel in pairs.propagator_panels(result)]
    return draw_sheet(result.label, drawn, list(_settings(result)), list(_remarks(result)))


def _marked(panel: Panel, mark: str | None, axes: Axes) -> None:
    panel(axes)
    if mark:
        stamp(axes, mark.upper())


def _remarks(result: Result) -> Iterator[str]:
    if mark := reservation(result):
        yield f"{mark.upper()}: {RESERVATIONS[mark]}."
    for name, number in numbers_of(result).items():
        if reservation(result, number) == "withheld":
            yield f"{name} is withheld: {publishing_cells(number)[1].replace(' ', ', ')}."
    bins, permeability = result.diffusivity.bins, result.permeability
    if any(item.D is not None and None in (item.D_low, item.D_corrected_low) for item in bins):
        yield "Open markers have no CI."
    if permeability.z.size:
        yield " ".join([words.permeability_scope(vars(permeability)), *permeability.reasons])
    if codes := dict.fromkeys(warning.code for warning in result.summary.warnings):
        yield f"Warnings: {', '.join(codes)}."


def _settings(result: Result) -> Iterator[str]:
    profile, options = result.diffusivity, result.summary.options
    runs = [member.run for member in result.members]
    if len(runs) > 1:
        yield f"{len(runs)} runs"
    yield f"colvar {', '.join(dict.fromkeys(str(run.colvar) for run in runs))}"
    yield f"L = {profile.width:g} Å"
    yield f"spacing {profile.spacing:g} Å"
    source = None if len(runs) > 1 else result.convergence.start_source
    origin = {"user": " (given)", "detected": " (detected)", None: ""}[source]
    yield f"start {_spread((member.start_ns for member in result.members), 'ns')}{origin}"
    yield f"end {_spread((run.time_ns for run in runs), 'ns')}"
    yield f"timestep {_spread((run.timestep_fs for run in runs), 'fs')}"
    yield f"temperature {_spread(result.temperatures_k, 'K')}"
    yield f"tolerance {options['tolerance']} kT"
    if profile.symmetrised:
        yield f"D symmetrised about {options['center']:g} Å"


def _spread(values: Iterable[float | None], unit: str) -> str:
    return words.spread(values, unit) or "not known"
