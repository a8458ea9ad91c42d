"""Real LAMMPS jobs that include deploy/lammps-halt.lmp."""

import re
from pathlib import Path

import pytest

from rta_service.announce import STOP_HEADING
from tests.support.daemon import run_command
from tests.support.lammps import DECKS, finish, lammps_command, start_lammps, start_ranks

HALT = Path(__file__).parents[2] / "deploy" / "lammps-halt.lmp"
STEPS = 5_000_000
# This only bounds a test that fails.
PATIENCE_S = 90


def write_job(folder, ending="run ${steps}", in_abf=""):
    """The model membrane on a grid of ±5 Å, which ABF soon covers."""
    colvars = (DECKS / "abf.colvars").read_text().replace("24.0", "5.0")
    colvars = re.sub(r"(historyFreq|colvarsRestartFrequency) +\d+", r"\1 20000", colvars)
    (folder / "abf.colvars").write_text(colvars.replace("abf {", f"abf {{\n{in_abf}"))
    setup, last_line = (DECKS / "membrane.lmp").read_text().rstrip().rsplit("\n", 1)
    assert last_line.startswith("run ")
    (folder / "job.lmp").write_text(f'{setup}\ninclude "{HALT}"\n{ending}\n')


def take_longer_steps(folder):
    """A heavier solute has the same D and F at 40 fs, and needs a quarter of the steps."""
    edits = {
        "job.lmp": {"mass 1 32.0": "mass 1 128.0", "timestep 10.0": "timestep 40.0"},
        "abf.colvars": {"Frequency    20\n": "Frequency 5\n", " 20000": " 5000"},
    }
    for name, replacements in edits.items():
        text = (folder / name).read_text()
        for old, new in replacements.items():
            assert old in text
            text = text.replace(old, new)
        (folder / name).write_text(text)


def run_job(folder, **variables):
    """The steps at which LAMMPS says it halted. The timeout only bounds a failing test."""
    assert finish(start_lammps(folder, "job.lmp", **variables), timeout=600) == 0
    log = (folder / "log.lammps").read_text()
    return [int(step) for step in re.findall(r"fix-id rta_halt met on step (\d+)", log)]


def last_step(trajectory):
    return int(trajectory.read_text().splitlines()[-1].split()[0])


def files_in(folder):
    """All but the logs, which LAMMPS opens before it reads its input."""
    return {
        path: (path.read_bytes(), path.stat().st_mtime_ns)
        for path in folder.rglob("*")
        if path.is_file() and not path.name.startswith("log.lammps")
    }


def stop_file_at(step, partition=1):
    """Commands by which a job makes its own stop file, so that no test depends on timing."""
    return f'run {step} upto\npartition yes {partition} print "" file ${{rta_stop_file}}'


def test_a_watched_job_halts_itself(tmp_path, serve):
    write_job(tmp_path)
    take_longer_steps(tmp_path)
    daemon = serve(
        tmp_path, "--stop-file", "STOP", "--temperature", 310, "--width", 5, "--target", 0.3
    )
    assert run_command("should-stop", tmp_path).returncode == 2

    (halted_at,) = run_job(tmp_path, steps=STEPS)

    assert halted_at < STEPS / 4
    assert last_step(tmp_path / "abf.colvars.traj") == halted_at
    run = daemon.run_when(lambda run: run["frames"] == halted_at // 5 + 1)
    assert run["state"] == "done"
    convergence = daemon.get(f"/runs/{run['id']}/convergence")
    assert convergence["converged"] and convergence["start_source"] == "detected"
    assert 0 < convergence["start_ns"] < run["time_ns"]
    why = (tmp_path / "STOP").read_text()
    assert why.startswith(STOP_HEADING) and "(detected)" in why and "±30%" in why

    # A job that was still in the queue replaces only the log, which costs the run nothing.
    assert run_job(tmp_path, steps=STEPS, input="abf") == []

    asked = [run_command("should-stop", tmp_path, *db) for db in ([], ["--db", daemon.db])]
    assert daemon.terminate() == 0
    asked.append(run_command("should-stop", tmp_path, "--db", daemon.db))
    for answer in asked:
        assert answer.returncode == 0 and "(detected)" in answer.stdout, answer


def test_without_the_file_the_job_runs_to_its_end(tmp_path):
    write_job(tmp_path)
    assert run_job(tmp_path, steps=3000, rta_stop_every=500) == []
    assert last_step(tmp_path / "abf.colvars.traj") == 3000


@pytest.mark.parametrize("again", ["", f'include "{HALT}"'], ids=["included once", "twice"])
def test_a_halt_skips_later_runs_and_still_writes_the_restart(tmp_path, again):
    runs = f"{stop_file_at(200)}\n{again}\nrun 3000\nrun 3000"
    write_job(tmp_path, f"{runs}\nwrite_restart end.restart")
    (tmp_path / "output").mkdir()
    halts = run_job(
        tmp_path, output="output/abf", rta_stop_file="output/ENOUGH", rta_stop_every=500
    )
    assert halts == [500]
    assert last_step(tmp_path / "output" / "abf.colvars.traj") == 500
    assert (tmp_path / "end.restart").stat().st_size > 0
    assert re.search(r"step +500\n", (tmp_path / "output" / "abf.colvars.state").read_text())


def test_a_job_started_beside_the_file_changes_no_file(tmp_path):
    dump = "dump atoms all atom 100 atoms.dump"
    write_job(tmp_path, f"{dump}\nrun 1000\nwrite_restart end.restart")
    run_job(tmp_path)
    run_job(tmp_path, input="abf", first=1000)
    (tmp_path / "STOP").touch()
    before = files_in(tmp_path)
    assert tmp_path / "abf.colvars.traj.BAK" in before

    assert run_job(tmp_path, input="abf", first=2000) == []

    assert files_in(tmp_path) == before
    assert "\nNot starting: found STOP" in (tmp_path / "log.lammps").read_text()


@pytest.mark.parametrize("names", [("STOP", "unseen"), ("unseen", "STOP")])
def test_the_ranks_of_one_job_agree_at_its_start(tmp_path, names):
    """Each rank has its own name for the file, as if its node's view of the folder were stale."""
    on_each_rank = "create_atoms 1 single -50 -50 -50\ncreate_atoms 1 single 50 50 50"
    write_job(tmp_path, "run 100")
    deck = tmp_path / "job.lmp"
    deck.write_text(deck.read_text().replace("\ninclude", f"\n{on_each_rank}\ninclude"))
    (tmp_path / "STOP").touch()
    before = files_in(tmp_path)
    ranks = [lammps_command("job.lmp", rta_stop_file=name) for name in names]
    assert finish(start_ranks(tmp_path, ranks), PATIENCE_S) == 0
    assert files_in(tmp_path) == before


SHARED = "shared on\nsharedFreq 200"


def run_walkers(folder, **variables):
    """The exit status of two partitions, each with its own folder and stop file."""
    ranks = []
    for name in "12":
        (folder / name).mkdir(exist_ok=True)
        own = {"output": f"{name}/abf", "rta_stop_file": f"{name}/STOP", "seed": name}
        command = lammps_command("job.lmp", rta_stop_every=100, **own, **variables)
        ranks.append([*command, "-partition", "2x1"])
    return finish(start_ranks(folder, ranks), PATIENCE_S)


def last_steps(folder):
    return [last_step(folder / name / "abf.colvars.traj") for name in "12"]


@pytest.mark.parametrize(("first", "second"), [(1, 2), (2, 1)])
def test_shared_walkers_end_together_when_their_files_come_apart(tmp_path, first, second):
    stops = f"{stop_file_at(240, first)}\n{stop_file_at(640, second)}"
    write_job(tmp_path, f"{stops}\nrun 1000 upto\nwrite_restart ${{output}}.restart", SHARED)
    assert run_walkers(tmp_path) == 0
    assert last_steps(tmp_path) == [1000, 1000]
    assert "among replicas at step 1000" in (tmp_path / "log.lammps.1").read_text()

    # The next job does not start, though only one walker sees its file.
    (tmp_path / f"{second}/STOP").unlink()
    before = files_in(tmp_path)
    assert run_walkers(tmp_path) != 0
    assert files_in(tmp_path) == before
    log = tmp_path / f"log.lammps.{first - 1}"
    assert f"\nNot starting: found {first}/STOP" in log.read_text()


def test_partitions_that_share_nothing_can_halt_apart(tmp_path):
    write_job(tmp_path, f"{stop_file_at(240)}\nrun 1000 upto")
    assert run_walkers(tmp_path, rta_shared="no") == 0
    assert last_steps(tmp_path) == [300, 1000]


@pytest.mark.parametrize(
    ("restart", "output", "works"),
    [(0, 2000, True), (3000, 2000, True), (1000, 0, True), (0, 0, False), (3000, 0, False)],
)
def test_history_needs_an_output_frequency_that_divides_it(tmp_path, restart, output, works):
    colvars = (DECKS / "abf.colvars").read_text().replace("100000", str(restart))
    history = f"outputFreq {output}\n" * bool(output) + "historyFreq 2000"
    (tmp_path / "abf.colvars").write_text(colvars.replace("historyFreq 200000", history))
    status = finish(start_lammps(tmp_path, DECKS / "membrane.lmp", steps=6000), timeout=600)
    assert (status == 0) == works
    if works:
        assert (tmp_path / "abf.hist.pmf").read_text().count("# 1\n") == 3
    else:
        assert "multiple of outputFreq" in (tmp_path / "log.lammps").read_text()
