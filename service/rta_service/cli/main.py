"""The entry point."""

import os
import sys
import traceback
from collections.abc import Sequence
from importlib import import_module
from io import TextIOWrapper

from rta_online.errors import RtaError
from rta_service.cli.arguments import build_parser
from rta_service.cli.text import printable

FAILED = 2
_MODULES = {"status": "remote", "wait": "remote", "link": "remote", "should-stop": "remote"}


def main(argv: Sequence[str] | None = None) -> int:
    # Set before NumPy loads: its BLAS would otherwise start a thread per core of a login node.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[variable] = "1"
    if isinstance(sys.stdout, TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    arguments = build_parser().parse_args(argv)
    module = import_module(f"rta_service.cli.{_MODULES.get(arguments.command, arguments.command)}")
    try:
        return int(getattr(module, arguments.command.replace("-", "_"))(arguments))
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (RtaError, OSError) as error:
        print(f"rta-online: {printable(str(error), keep_newlines=True)}", file=sys.stderr)
    except KeyboardInterrupt:
        return 130
    except Exception:
        # Python's own code for a crash is 1, which job scripts read as "keep running".
        traceback.print_exc()
    return FAILED
