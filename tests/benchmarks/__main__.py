"""Prints the figures of docs/performance.md: `python -m tests.benchmarks`. It needs Linux."""

import argparse
import os
import tempfile
from pathlib import Path
from types import SimpleNamespace

os.environ["OPENBLAS_NUM_THREADS"] = "1"

from tests.benchmarks.campaigns import chains, first_reading, forgetting, live_runs, small_run
from tests.benchmarks.large_files import catch_up, flush, long_run

PARTS = {
    part.__name__: part
    for part in (small_run, chains, first_reading, catch_up, long_run, flush, forgetting, live_runs)
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--size", type=float, default=1.0, help="scales bytes, jobs and runs")
    parser.add_argument("--scratch", type=Path, help="where to write; it needs 25 GB")
    parser.add_argument("--inputs", type=Path, help="keep the inputs here, for the next time")
    arguments = parser.parse_args()
    print("| What | Measured |\n|---|---|")
    with tempfile.TemporaryDirectory(dir=arguments.scratch) as inputs:
        for name in arguments.only:
            with tempfile.TemporaryDirectory(dir=arguments.scratch) as scratch:
                os.environ["XDG_STATE_HOME"] = scratch
                folders = {"scratch": Path(scratch), "inputs": Path(arguments.inputs or inputs)}
                PARTS[name](SimpleNamespace(size=arguments.size, **folders))


if __name__ == "__main__":
    main()
