"""`rta-online restrained`."""

import json
from argparse import Namespace

from rta_online.errors import InputError
from rta_online.options import Options
from rta_online.output import text
from rta_online.output.export import jsonable
from rta_online.output.guard import check_output
from rta_online.reference_runs.even_series import read_series
from rta_online.reference_runs.restrained_windows import table_of, window_of
from rta_online.version import __version__
from rta_service.cli.arguments import given


def restrained(arguments: Namespace) -> int:
    options = Options.parse(given(arguments, Options), "", flags=True)
    if arguments.csv:
        check_output(arguments.csv, "--csv", [*arguments.files, *filter(None, [arguments.plot])])
    if arguments.plot:
        from rta_online.output.figures.restrained import draw_restrained
        from rta_online.output.figures.saving import check_figures, save_figures

        check_figures(arguments.plot, arguments.files)
    windows = []
    for path in arguments.files:
        every = list(read_series(path, options))
        if arguments.csv and len(every) > 1 and not options.colvar:
            names = ", ".join(series.colvar for series in every)
            raise InputError(f"{path} has the colvars {names}; for --csv, name each z by --colvar")
        windows += [window_of(path, one, options.start, arguments.cutoff) for one in every]
    if arguments.plot:
        results = {f"{window.file}:{window.colvar}": window.result for window in windows}
        figures = ((name, draw_restrained(name, result)) for name, result in results.items())
        text.list_written(save_figures(arguments.plot, figures))
    listed = [
        {"file": str(window.file), "colvar": window.colvar}
        | jsonable(window.result)
        | {"warning": " ".join(window.remarks) or None}
        for window in windows
    ]
    if arguments.json:
        print(json.dumps({"windows": listed, "version": __version__}, allow_nan=False))
    else:
        text.say(_lines(listed))
    if arguments.csv:
        if (table := table_of(windows, arguments.estimator)) is None:
            name = arguments.estimator.upper()
            raise InputError(
                f"--csv needs a {name} D at two positions or more; nothing was written"
            )
        arguments.csv.write_text(table, encoding="utf-8")
        text.list_written([arguments.csv])
    return 0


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
