"""The entry point."""

import faulthandler
import gc
import os
import sys
import traceback
from collections.abc import Sequence
from importlib import import_module
from io import TextIOWrapper

from rta_online.display.words import printable
from rta_online.errors import RtaError
from rta_service.cli.arguments import build_parser

FAILED = 2
_SWITCH_INTERVAL_S = 0.0005
_ALLOCATIONS_PER_COLLECTION = 100_000
_MODULES = dict.fromkeys(("status", "wait", "link", "should_stop", "forget"), "remote")


def run() -> None:
    """Tune the process, which `main` leaves alone."""
    # Set before NumPy loads: its BLAS would otherwise start a thread per core of a login node.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[variable] = "1"
    if isinstance(sys.stdout, TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    if sys.stderr is not None:
        faulthandler.enable()  # a crash in compiled code would leave no trace in the log
    # The threads hand the GIL over often, and the libraries load faster without collections.
    sys.setswitchinterval(_SWITCH_INTERVAL_S)
    gc.set_threshold(_ALLOCATIONS_PER_COLLECTION)
    code = main()
    gc.freeze()  # spares a last collection of everything
    sys.exit(code)


def main(argv: Sequence[str] | None = None) -> int:
    words = sys.argv[1:] if argv is None else argv
    arguments = build_parser(words).parse_args(words)
    name = "set_options" if arguments.command == "set" else arguments.command.replace("-", "_")
    module = import_module(f"rta_service.cli.{_MODULES.get(name, name)}")
    try:
        return int(getattr(module, name)(arguments))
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
