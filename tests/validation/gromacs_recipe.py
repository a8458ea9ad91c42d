"""deploy/gromacs-halt.sh with real GROMACS and Colvars, as in GROMACS 2026.3.

    micromamba create -p gromacs -c conda-forge gromacs=2026.3
    PATH=$PWD/gromacs/bin:$PATH pytest tests/validation/gromacs_recipe.py

The system is one Langevin solute under eABF, between walls at ±5 Å.
"""

import os
import re
import signal
import subprocess
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

import rta_online
from rta_service.announce import STOP_HEADING
from tests.support.daemon import eventually

RECIPE = Path(__file__).parents[2] / "deploy" / "gromacs-halt.sh"
MDRUN = ["gmx", "mdrun", "-deffnm", "md", "-nt", "1"]
TOPOLOGY = """
[ defaults ]
1 2
[ atomtypes ]
X 64 0 A 0 0
[ moleculetype ]
X 1
[ atoms ]
1 X 1 X X 1 0
[ system ]
solute
[ molecules ]
X 1
"""
COORDINATES = "solute\n1\n    1X        X    1  10.000  10.000  10.050\n20 20 20\n"
PARAMETERS = """
integrator = sd
dt = 0.02
nsteps = -1
tc-grps = System
tau-t = 0.1
ref-t = 310
ld-seed = 1
comm-mode = none
nstlist = 100
verlet-buffer-tolerance = -1
rlist = 1.0
nstlog = 0
nstenergy = 0
colvars-active = yes
colvars-configfile = colvars.dat
colvars-seed = 1
"""
COLVARS = """
colvarsTrajFrequency 10
colvar {
  name z
  width 0.01
  lowerBoundary -0.5
  upperBoundary 0.5
  extendedLagrangian on
  extendedFluctuation 0.02
  extendedTimeConstant 400
  distanceZ {
    main { atomNumbers 1 }
    ref { dummyAtom (10, 10, 10) }
  }
}
harmonicWalls {
  colvars z
  lowerWalls -0.5
  upperWalls 0.5
  forceConstant 0.2
}
abf {
  colvars z
  fullSamples 1000
  outputFreq EVERY
  historyFreq EVERY
}
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("RTA_STOP_EVERY", "1")
    monkeypatch.delenv("GMX_MAXBACKUP", raising=False)
    Path("conf.gro").write_text(COORDINATES)
    Path("topol.top").write_text(TOPOLOGY)
    Path("md.mdp").write_text(PARAMETERS)
    prepare(grids_every=10_000)


def prepare(grids_every):
    Path("colvars.dat").write_text(COLVARS.replace("EVERY", str(grids_every)))
    result = run("gmx", "grompp", "-f", "md.mdp", "-o", "md.tpr", GMX_MAXBACKUP="-1")
    assert result.returncode == 0, result.stderr


def run(*command, **variables):
    environment = os.environ | variables
    return subprocess.run(command, capture_output=True, text=True, timeout=300, env=environment)


def interrupted(command, interrupt):
    """The exit status of an endless job, interrupted once it runs."""
    with subprocess.Popen(command, stderr=subprocess.DEVNULL, process_group=0) as job:
        try:
            eventually(lambda: list(Path().glob("*.czar.pmf")))
            interrupt(job)
            return job.wait(300)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(job.pid, signal.SIGKILL)


def last_checkpoint(log):
    return int(re.findall(r"Writing checkpoint, step (\d+)", Path(log).read_text())[-1])


def steps_in(trajectory):
    return np.loadtxt(trajectory, usecols=0, dtype=int)


def samples_in(counts):
    return np.loadtxt(counts, usecols=1).sum()


def files():
    return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in Path().iterdir()}


def stop_by_hand(_job):
    Path("STOP").touch()


def test_mdrun_itself_exits_1_after_a_clean_stop():
    assert interrupted(MDRUN, subprocess.Popen.terminate) == 1
    assert last_checkpoint("md.log") > 0


def test_a_watched_job_halts_itself(tmp_path, serve):
    daemon = serve(tmp_path, "--stop-file", "STOP", "--width", 5, "--target", 0.3)
    assert interrupted([RECIPE, *MDRUN], lambda _: None) == 0
    assert Path("STOP").read_text().startswith(STOP_HEADING)
    steps = steps_in("md.part0001.colvars.traj")
    assert steps[-1] == last_checkpoint("md.part0001.log")
    assert daemon.run_when(lambda run: run["frames"] == len(steps))["state"] == "done"


def test_a_job_started_beside_the_stop_file_changes_no_file():
    assert interrupted([RECIPE, *MDRUN], stop_by_hand) == 0
    before = files()
    result = run(RECIPE, *MDRUN)
    assert result.returncode == 0 and "not started" in result.stderr
    assert files() == before


def test_a_stopped_job_continues_with_its_bias_and_is_one_run(tmp_path):
    assert interrupted([RECIPE, *MDRUN], stop_by_hand) == 0
    step = last_checkpoint("md.part0001.log")
    first_job = {path: held for path, held in files().items() if "part0001" in path.name}
    Path("STOP").unlink()

    assert run(RECIPE, *MDRUN, "-nsteps", "1000", GMX_MAXBACKUP="-1").returncode == 0

    assert first_job.items() <= files().items()
    assert list(steps_in("md.part0002.colvars.traj")[[0, -1]]) == [step, step + 1000]
    gained = samples_in("md.part0002.count") - samples_in("md.part0001.count")
    assert 0 < gained <= 1001
    (joined,) = rta_online.analyze(tmp_path, width=5).runs
    assert joined.frames == (step + 1000) // 10 + 1


def test_a_cancelled_job_leaves_a_checkpoint_and_is_no_success():
    assert interrupted([RECIPE, *MDRUN], subprocess.Popen.terminate) == 1
    assert last_checkpoint("md.part0001.log") > 0


def test_the_time_limit_is_a_success():
    result = run(RECIPE, *MDRUN, "-maxh", "0.0002", "-cpi", "md.cpt", "-noappend")
    assert result.returncode == 0 and "Run time exceeded" in result.stderr


def test_an_error_is_a_failure():
    Path("md.tpr").unlink()
    result = run(RECIPE, *MDRUN)
    assert result.returncode == 1 and "Error in user input" in result.stderr


def test_the_hundredth_backup_of_a_grid_aborts_mdrun_but_not_the_recipe():
    prepare(grids_every=100)
    bare = run("gmx", "mdrun", "-s", "md.tpr", "-deffnm", "bare", "-nt", "1", "-nsteps", "12000")
    assert bare.returncode != 0 and "99 backups" in bare.stderr
    assert run(RECIPE, *MDRUN, "-nsteps", "12000").returncode == 0
    assert Path("#md.part0001.count.100#").exists()
