"""Importing this loads the compiled loops."""

import tempfile
from pathlib import Path

import rta_service.cli.serve  # noqa: F401
from tests.support.runs import only_run, simulate

with tempfile.TemporaryDirectory() as folder:
    simulate(Path(folder, "abf"), 1)
    only_run(folder, "--threads", 1)
