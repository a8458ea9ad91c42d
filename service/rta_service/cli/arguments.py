"""The commands and their flags. Flags that the config file has too are made from its models."""

import argparse
import math
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rta_online.version import __version__

if TYPE_CHECKING:
    from pydantic import BaseModel


def _fraction(text: str) -> float | str:
    """A percentage stays text, for the options to read."""
    try:
        return text if text.strip().endswith("%") else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is neither a fraction nor a percentage"
        ) from None


_OF_SERVE = (
    "db",
    "threads",
    "host",
    "port",
    "poll",
    "events",
    "stop_file",
    "webhook",
    "allow_host",
    "public_url",
    "group_by",
)
_OF_A_ONE_OFF = ("db", "threads", "group_by")
_PATH_HELP = "a folder, searched recursively, or a trajectory"
_RUN_HELP = "a run's id, a group or a path"


def given(arguments: argparse.Namespace, model: "type[BaseModel]") -> dict[str, Any]:
    """The flags that are fields of `Options` or of `DaemonOptions`."""
    return {k: v for k, v in vars(arguments).items() if k in model.model_fields and v is not None}


@cache
def _fields() -> dict[str, dict[str, Any]]:
    """The JSON schema of each option."""
    from rta_online.config import DaemonOptions
    from rta_online.options import Options

    schemas = (model.model_json_schema()["properties"] for model in (DaemonOptions, Options))
    return {name: one for schema in schemas for name, one in schema.items()}


def _add_flag(parser: argparse.ArgumentParser, name: str) -> None:
    schema = _fields()[name]
    kind = schema.get("anyOf", [schema])[0]
    flag = {"help": schema["description"].replace("%", "%%")}
    if placeholder := schema["x-placeholder"]:
        flag["metavar"] = placeholder
    match kind:
        case {"enum": choices}:
            flag |= {"choices": choices}
        case {"type": "boolean"}:
            flag |= {"action": argparse.BooleanOptionalAction}
        case {"prefixItems": _}:
            flag |= {"nargs": 2, "type": float, "metavar": ("LO", "HI")}
        case {"type": "array"}:
            flag |= {"action": "append"}
        case {"type": "integer"}:
            flag |= {"type": int}
        case {"type": "number"}:
            flag |= {"type": _fraction if placeholder == "FRACTION" else float}
        case _ if placeholder == "FILE":
            flag |= {"type": Path}
    parser.add_argument("--" + name.replace("_", "-"), **flag)


def build_parser(words: Sequence[str] | None = None) -> argparse.ArgumentParser:
    """Given the `words` that it will parse, it leaves out the options that they cannot name.

    Those take NumPy to load, for which a job script that only asks the daemon need not wait.
    """
    parser = argparse.ArgumentParser(
        prog="rta-online", description="Convergence and D(z) of ABF simulations, while they run."
    )
    parser.add_argument("--version", action="version", version=f"rta-online {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(
        name: str, summary: str, *flags: str, analysis: bool = False, config: bool = True
    ) -> argparse.ArgumentParser:
        # Abbreviations would break whenever a flag is added.
        sub = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        sub.set_defaults(**dict.fromkeys(flags))
        if analysis and config:
            sub.add_argument(
                "--config", type=Path, metavar="FILE", help="a TOML file of options and groups"
            )
        if words is None or (name in words[:1] and any(word.startswith("-") for word in words)):
            if analysis:
                from rta_online.options import Options

                flags = (*flags, *Options.model_fields)
            for flag in flags:
                _add_flag(sub, flag)
        return sub

    def on_files(name: str, summary: str, colvars: str, drawn: str) -> argparse.ArgumentParser:
        sub = command(name, summary, "timestep", "units")
        sub.add_argument(
            "files",
            nargs="+",
            type=Path,
            metavar="FILE",
            help="a .colvars.traj file, or columns of time and position",
        )
        sub.add_argument(
            "--colvar", action="append", metavar="NAME", help=f"repeatable; default: {colvars}"
        )
        sub.add_argument(
            "--start", type=_finite, metavar="NS", help="skip the frames before this time"
        )
        sub.add_argument("--json", action="store_true", help="print JSON, with the curves")
        sub.add_argument("--plot", type=Path, metavar="FILE", help=f"draw {drawn}")
        return sub

    serve = command(
        "serve", "Watch folders, and serve the API and the page.", *_OF_SERVE, analysis=True
    )
    serve.add_argument("paths", nargs="+", type=Path, metavar="PATH", help=_PATH_HELP)

    analyze = command(
        "analyze", "Read what is there once, and report.", *_OF_A_ONE_OFF, analysis=True
    )
    analyze.add_argument(
        "paths",
        nargs="*",
        type=Path,
        metavar="PATH",
        help=f"{_PATH_HELP}; or one archive; or none, for what --db holds",
    )
    analyze.add_argument(
        "--details", action="store_true", help="of several systems, print more than their ranking"
    )
    analyze.add_argument("--json", action="store_true", help="print JSON instead of tables")
    analyze.add_argument("--csv", type=Path, metavar="FILE", help="write the profiles")
    analyze.add_argument(
        "--plot", type=Path, metavar="FILE", help="write a figure: .png, .pdf or .svg"
    )
    analyze.add_argument(
        "--report",
        type=Path,
        metavar="FOLDER",
        help="write tables, figures, a methods paragraph, citations and provenance",
    )
    _add_pooling(analyze)
    analyze.add_argument(
        "--diagnostics",
        type=_finite,
        metavar="Z",
        help="survival, MSD, blocking and width scan of the interval at Z",
    )
    analyze.add_argument(
        "--propagator",
        type=_finite,
        metavar="Z0",
        help="the propagator p(z, t | Z0), with the D of --target-estimator",
    )
    analyze.add_argument(
        "--lags", nargs="+", type=_positive, metavar="PS", help="its lag times; default 10 100 1000"
    )
    analyze.add_argument(
        "--unbiased",
        nargs="+",
        type=Path,
        metavar="FILE",
        help="unbiased trajectories to compare it with",
    )
    analyze.add_argument(
        "--restrained",
        nargs="+",
        type=Path,
        metavar="FILE",
        help="restrained runs of the same system, to compare with their PACF and VACF",
    )

    export = command(
        "export",
        "Keep runs, with their options and groups, in one file that `analyze` reads anywhere.",
        *_OF_A_ONE_OFF,
        analysis=True,
    )
    export.add_argument(
        "paths",
        nargs="*",
        type=Path,
        metavar="PATH",
        help=f"{_PATH_HELP}; or none, for what --db holds",
    )
    export.add_argument(
        "--output", required=True, type=Path, metavar="FILE", help="the archive, such as screen.rta"
    )
    _add_pooling(export)

    inspect = command(
        "inspect",
        "List each file with its run and role, and each setting with its source.",
        "db",
        "threads",
        analysis=True,
    )
    inspect.add_argument("paths", nargs="+", type=Path, metavar="PATH", help=_PATH_HELP)
    inspect.add_argument("--json", action="store_true", help="print JSON instead of tables")

    demo = command(
        "demo", "Simulate a live ABF run in a scratch folder, and serve it.", "host", "port"
    )
    demo.add_argument("--seed", type=int, default=1, help="of the simulator; default 1")
    demo.add_argument(
        "--speed", type=_positive, default=3.5, metavar="NS_PER_S", help="default 3.5"
    )
    demo.add_argument(
        "--exit-when-done", action="store_true", help="instead of serving until Ctrl-C"
    )

    status = command("status", "Show what the running daemon knows.")
    status.add_argument(
        "run", nargs="?", metavar="RUN", help="a run's id, a group or a path, for its details"
    )
    status.add_argument("--json", action="store_true", help="print JSON instead of tables")

    stop = command(
        "should-stop",
        "Exit 0 for stop, 1 for keep running, 2 for cannot tell.",
        "db",
        "threads",
        analysis=True,
    )
    stop.add_argument("run", metavar="RUN", help=f"{_RUN_HELP}; it needs no running daemon")

    forget = command("forget", "Drop a run from the database. No simulation file is touched.", "db")
    forget.add_argument("run", metavar="RUN", help="a run's id")
    forget.add_argument(
        "--yes", action="store_true", help="on a terminal, do not ask before deleting a last copy"
    )

    store = command(
        "set",
        "Store options for a run or a group, as the page does.",
        "db",
        analysis=True,
        config=False,
    )
    store.add_argument("run", metavar="RUN", help="a run's id or a group")
    store.add_argument(
        "--unset", action="append", metavar="OPTION", help="repeatable; take a stored option back"
    )

    wait = command("wait", "Block until the decision is stop. Exit codes are those of should-stop.")
    wait.add_argument("run", metavar="RUN", help=_RUN_HELP)
    wait.add_argument("--timeout", type=_finite, metavar="SECONDS", help="default: none")

    link = command("link", "Print a link that signs a browser in to the page, once.")
    link.add_argument("--port", type=int, help="your end of the SSH tunnel, if it is another port")

    restrained = on_files(
        "restrained",
        "PACF and VACF diffusivities of harmonically restrained runs.",
        "each colvar under a harmonic restraint, or else every colvar",
        "the cut-off and the extrapolation",
    )
    restrained.add_argument(
        "--cutoff",
        type=_positive,
        metavar="PS",
        help="of the PACF's integral; default: chosen from the data",
    )
    restrained.add_argument(
        "--csv", type=Path, metavar="FILE", help="write D(z) with its CIs, for --diffusivity-file"
    )
    restrained.add_argument(
        "--estimator",
        choices=("pacf", "vacf"),
        default="pacf",
        help="whose D --csv writes; default pacf",
    )

    einstein = on_files(
        "einstein",
        "Bulk D from the mean squared displacement of unbiased runs.",
        "every colvar",
        "the curve and its fit",
    )
    einstein.add_argument(
        "--fit",
        nargs=2,
        type=_positive,
        metavar=("LO", "HI"),
        help="the lag times in ps over which the line is fitted; "
        "default 10 1000, or less if the runs are short",
    )
    einstein.add_argument(
        "--period",
        nargs="+",
        type=_positive,
        metavar="Å",
        help="the box length, or three for x, y and z, if the colvars wrap around",
    )

    locks = command("check-locks", "Test whether this machine sees the locks on a database.", "db")
    locks.add_argument(
        "--hold",
        action="store_true",
        help="hold the locks until Ctrl-C, for a check from another machine",
    )
    return parser


def _add_pooling(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--combine", action="store_true", help="also pool all runs as one group")
    parser.add_argument(
        "--symmetrise",
        action="store_true",
        help="fold the profile about --center; for one leaflet, give the bilayer's P",
    )


def _finite(text: str) -> float:
    try:
        if math.isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a number")


def _positive(text: str) -> float:
    if (value := _finite(text)) <= 0:
        raise argparse.ArgumentTypeError(f"{text} is not positive")
    return value
