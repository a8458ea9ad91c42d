"""Runs real LAMMPS with Colvars."""

import os
import signal
import subprocess
import sys
from pathlib import Path

DECKS = Path(__file__).parent / "decks"
SCRIPTS = Path(sys.executable).parent


def lammps_command(deck, log="log.lammps", **variables):
    command = [str(SCRIPTS / "lmp"), "-in", str(deck), "-screen", "none", "-log", log]
    for name, value in variables.items():
        command += ["-var", name, str(value)]
    return command


def start_lammps(folder, deck, log="log.lammps", **variables):
    return _start(folder, lammps_command(deck, log, **variables))


def start_ranks(folder, commands):
    """One MPI job, with a rank for each command."""
    words = [word for command in commands for word in (":", "-n", "1", *command)]
    return _start(folder, [str(SCRIPTS / "mpiexec"), *words[1:]])


def _start(folder, command):
    environment = os.environ | {"PATH": f"{SCRIPTS}{os.pathsep}{os.environ['PATH']}"}
    # Its own process group, so that a kill reaches the binary behind the `lmp` wrapper.
    return subprocess.Popen(
        command, cwd=folder, env=environment, process_group=0, stdin=subprocess.DEVNULL
    )


def finish(job, timeout=None):
    """The job's exit status. Neither a timeout nor Ctrl-C leaves it running."""
    try:
        return job.wait(timeout)
    finally:
        if job.poll() is None:
            os.killpg(job.pid, signal.SIGKILL)
            job.wait()


def run_lammps(folder, deck, **variables):
    assert finish(start_lammps(folder, deck, **variables), timeout=300) == 0
