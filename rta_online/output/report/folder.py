"""Puts a report together, as a folder or a zip file."""

import io
import zipfile
from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path

from matplotlib.figure import Figure

from rta_online.errors import InputError, UnavailableError
from rta_online.output.figures import pairs, panels
from rta_online.output.figures.saving import figure_bytes
from rta_online.output.figures.sheet import draw_alike, draw_single
from rta_online.output.guard import (
    SIGNATURE,
    check_output,
    is_earlier_output,
    safe_name,
    subfolder_name,
)
from rta_online.output.report import comparison as comparing
from rta_online.output.report.tables import TABLES, tables
from rta_online.output.report.texts import TEXTS, texts
from rta_online.output.result import GroupResult, Result
from rta_online.output.status import reservation
from rta_online.results import Comparison, Notice

_FIGURES = {
    "diffusivity": panels.diffusivity,
    "free_energy": panels.free_energy,
    "resistance": panels.resistance,
    "scale": panels.scale,
    "convergence": panels.convergence,
    "pairs": pairs.permeabilities,
}
_FORMATS = ("pdf", "png")
_FILES = (
    *(*TABLES, *TEXTS),
    *(f"{name}.{kind}" for name in (*_FIGURES, "propagators") for kind in _FORMATS),
)
_OF_A_COMPARISON = (*comparing.TEXTS, *(f"{n}.{k}" for n in comparing.CAPTIONS for k in _FORMATS))


def report_files(result: Result, left_out: Sequence[Notice] = ()) -> dict[str, bytes]:
    """Each file's name and contents. A figure that would be empty is left out."""
    if not result.members:
        raise UnavailableError(" ".join(result.decision.reasons))
    figures = {}
    for name, panel in _FIGURES.items():
        # Each pair is marked by itself.
        mark = None if name == "pairs" else panels.mark_of(panel, result)
        if figure := draw_single(partial(panel, result), mark and mark.capitalize()):
            figures[name] = figure
    mark = reservation(result, result.permeability)
    if figure := draw_alike(list(pairs.propagator_panels(result)), mark and mark.capitalize()):
        figures["propagators"] = figure
    return _as_bytes(dict(tables(result)) | texts(result, figures, left_out), figures)


def _as_bytes(written: dict[str, str], figures: dict[str, Figure]) -> dict[str, bytes]:
    return {name: text.encode() for name, text in written.items()} | {
        f"{name}.{kind}": figure_bytes(figure, kind)
        for name, figure in figures.items()
        for kind in _FORMATS
    }


def report_zip(result: Result) -> bytes:
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.comment = SIGNATURE.encode()
        for name, contents in report_files(result).items():
            archive.writestr(f"{safe_name(result.label)}/{name}", contents)
    return stream.getvalue()


def check_folder(folder: Path, inputs: Iterable[Path] = ()) -> None:
    """Refuse before anything is read. Subfolders are named after runs, so all are checked."""
    existing = next(
        path for path in (folder, *folder.parents) if path.is_symlink() or path.exists()
    )
    if not existing.is_dir():
        raise InputError(f"--report needs a folder, and would write over the file {existing}")
    if existing != folder:
        # Whatever may not be written as a file may not become a folder either.
        first_new = existing / folder.relative_to(existing).parts[0]
        check_output(first_new, "--report", inputs)
        return
    for place in (folder, *(path for path in folder.iterdir() if path.is_dir())):
        for name in (*_FILES, *_OF_A_COMPARISON):
            check_output(place / name, "--report", inputs)


def write_reports(
    folder: Path, results: Sequence[Result], comparison: Comparison, left_out: Sequence[Notice]
) -> list[Path]:
    """One report for each group, and for each run that is in none; several get a subfolder each."""
    check_folder(folder)
    groups = [result for result in results if isinstance(result, GroupResult) and result.members]
    pooled = {member.run.id for group in groups for member in group.members}
    alone = [r for r in results if r.members and r not in groups and r.label not in pooled]
    chosen: dict[str, Result] = {}
    for result in (*groups, *alone):
        chosen[subfolder_name(result.label, [*chosen, *_FILES, *_OF_A_COMPARISON])] = result
    places = {(folder / name if len(chosen) > 1 else folder): r for name, r in chosen.items()}
    for place in places:
        check_folder(place)
    compared = {}
    if len(comparison) > 1:
        figures = comparing.comparison_figures(comparison, results)
        compared = _as_bytes(comparing.comparison_texts(comparison, list(figures)), figures)
    written = _write(folder, compared, _OF_A_COMPARISON)
    for place, result in places.items():
        written += _write(place, report_files(result, left_out), _FILES)
    return written


def _write(folder: Path, files: dict[str, bytes], possible: Iterable[str]) -> list[Path]:
    folder.mkdir(parents=True, exist_ok=True)
    for path in (folder / name for name in possible):
        if path.name in files:
            path.write_bytes(files[path.name])
        elif path.is_file() and is_earlier_output(path):
            # It would pass for a part of this report.
            path.unlink()
    return [folder / name for name in files]
