"""`rta-online einstein`."""

import json
from argparse import Namespace

from rta_online.options import Options
from rta_online.output import text
from rta_online.output.export import jsonable
from rta_online.reference_runs.free_diffusion import einstein_of_files
from rta_online.version import __version__
from rta_service.cli.arguments import given

NO_ESTIMATE = 2


def einstein(arguments: Namespace) -> int:
    options = Options.parse(given(arguments, Options), "", flags=True)
    if arguments.plot:
        from rta_online.output.figures.einstein import draw_einstein
        from rta_online.output.figures.saving import check_figures, save_figures

        check_figures(arguments.plot, arguments.files)
    fit_ps = (arguments.fit[0], arguments.fit[1]) if arguments.fit else None
    result, used = einstein_of_files(arguments.files, options, fit_ps, arguments.period)
    if arguments.plot:
        text.list_written(save_figures(arguments.plot, [("einstein", draw_einstein(result))]))
    sources = [{"file": str(path), "colvar": colvar} for path, colvar in used]
    answer = jsonable(result) | {"sources": sources, "version": __version__}
    if arguments.json:
        print(json.dumps(answer, allow_nan=False))
    else:
        text.say([*_summary(answer), *text.notices(answer["warnings"])])
    return NO_ESTIMATE if result.D is None else 0


def _summary(answer: text.Json) -> list[str]:
    data = (
        f"Trajectories: {answer['trajectories']}, with {answer['frames']:,} frames in all, "
        f"{answer['frame_interval_ps']:g} ps apart."
    )
    if answer["D"] is None:
        return ["No Einstein D.", data]
    return [
        f"Einstein D = {text.interval(answer, 'D')} Å²/ps",
        f"Fitted from {answer['fit_low_ps']:g} to {answer['fit_high_ps']:g} ps. "
        f"The 95% CI comes from {answer['blocks']} blocks.",
        data,
    ]
