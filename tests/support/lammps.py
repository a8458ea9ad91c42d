"""Runs real LAMMPS with Colvars."""

import os
import subprocess
import sys
from pathlib import Path

DECKS = Path(__file__).parent / "decks"


def start_lammps(folder, deck, log="log.lammps", **variables):
    scripts = Path(sys.executable).parent
    command = [str(scripts / "lmp"), "-in", str(deck), "-screen", "none", "-log", log]
    for name, value in variables.items():
        command += ["-var", name, str(value)]
    environment = os.environ | {"PATH": f"{scripts}{os.pathsep}{os.environ['PATH']}"}
    # Its own session, so that a kill reaches the binary behind the `lmp` wrapper.
    return subprocess.Popen(command, cwd=folder, env=environment, start_new_session=True)


def run_lammps(folder, deck, **variables):
    assert start_lammps(folder, deck, **variables).wait(timeout=300) == 0
