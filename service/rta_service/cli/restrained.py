"""`rta-online restrained`."""

import json
from argparse import Namespace

import numpy as np

from rta_online.arrays import Floats
from rta_online.errors import InputError
from rta_online.messages.settings import units_assumed
from rta_online.options import Options
from rta_online.output import text
from rta_online.output.export import jsonable
from rta_online.reference_runs.even_series import EvenSeries, read_series
from rta_online.transport.restrained import restrained_diffusivity
from rta_online.version import __version__
from rta_service.cli.arguments import given


def restrained(arguments: Namespace) -> int:
    options = Options.parse(given(arguments, Options), "", flags=True)
    if arguments.plot:
        from rta_online.output.figures.restrained import draw_restrained
        from rta_online.output.figures.saving import check_figures, save_figures

        check_figures(arguments.plot, arguments.files)
    windows, results = [], {}
    for path in arguments.files:
        for series in read_series(path, options):
            z, note = _longest_stretch(series, options.start or 0.0)
            try:
                result = restrained_diffusivity(
                    z, series.frame_interval_ps, cutoff_ps=arguments.cutoff
                )
            except InputError as error:
                raise InputError(f"{path}, colvar {series.colvar}: {error}") from None
            results[f"{path}:{series.colvar}"] = result
            window = {"file": str(path), "colvar": series.colvar} | jsonable(result)
            assumed = None if series.units_known else units_assumed().message
            remarks = filter(None, (assumed, note, result.warning))
            windows.append(window | {"warning": " ".join(remarks) or None})
    if arguments.plot:
        figures = ((name, draw_restrained(name, result)) for name, result in results.items())
        text.list_written(save_figures(arguments.plot, figures))
    if arguments.json:
        print(json.dumps({"windows": windows, "version": __version__}, allow_nan=False))
    else:
        text.say(_lines(windows))
    return 0


def _longest_stretch(series: EvenSeries, start_ns: float) -> tuple[Floats, str | None]:
    """A correlation cannot be taken across a gap."""
    z = series.from_time(start_ns)
    edges = np.flatnonzero(np.diff(np.isfinite(z), prepend=False, append=False)).reshape(-1, 2)
    if len(edges) < 2:
        return z[np.isfinite(z)], None
    begin, end = edges[np.diff(edges).argmax()]
    note = f"Frames are missing; only the longest stretch, {end - begin:,} of {z.size:,}, is used."
    return z[begin:end], note


def _lines(windows: list[text.Json]) -> list[str]:
    heading = [
        "file",
        "colvar",
        "z (Å)",
        "PACF D (Å²/ps)",
        "cut-off (ps)",
        "VACF D (Å²/ps)",
        "fitted s (1/ps)",
    ]
    rows = (
        [
            w["file"],
            w["colvar"],
            f"{w['mean_z']:z.2f}",
            text.interval(w["pacf"], "D"),
            text.number(w["pacf"]["cutoff_ps"], ".3g"),
            text.interval(w["vacf"], "D"),
            " to ".join(
                text.number(w["vacf"][f"fit_{end}_per_ps"], ".3g") for end in ("low", "high")
            ),
        ]
        for w in windows
    )
    remarks = [
        f"{w['file']}, {w['colvar']}: {label}{remark}"
        for w in windows
        for label, remark in (
            ("", w["warning"]),
            ("PACF: ", w["pacf"]["reason"]),
            ("VACF: ", w["vacf"]["reason"]),
        )
        if remark
    ]
    return text.table(heading, rows) + remarks
