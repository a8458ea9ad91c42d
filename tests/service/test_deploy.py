"""The files in deploy/, each checked with what is at hand. LAMMPS has test_lammps_halt.py."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from concurrent.futures import ThreadPoolExecutor
from configparser import ConfigParser
from itertools import permutations
from pathlib import Path

import pytest

from rta_online.colvars import lammps_input, namd
from rta_online.config import DaemonOptions, load_config
from rta_online.options import Options, ResolvedOptions
from rta_service.cli.arguments import build_parser
from tests.support.daemon import COMMAND, eventually, run_command
from tests.support.runs import run_on, simulate

CHECKOUT = Path(__file__).parents[2]
DEPLOY = CHECKOUT / "deploy"
SEARCH_PATH = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"


def tool(name):
    if found := shutil.which(name, path=SEARCH_PATH):
        return found
    if os.environ.get("CI"):
        pytest.fail(f"{name} is not installed, and CI must not skip its check")
    pytest.skip(f"{name} is not installed")


def execute(*command, **options):
    return subprocess.run(command, capture_output=True, text=True, timeout=300, **options)


def write_script(path, body):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/bash\n{body}\n")
    path.chmod(0o755)


# ---- systemd


@pytest.fixture
def home(tmp_path, monkeypatch):
    """A home folder laid out as the unit expects."""
    for folder in (".local/bin", ".config/rta-online", "simulations", "runtime"):
        (tmp_path / folder).mkdir(parents=True, mode=0o700)
    (tmp_path / ".local/bin/rta-online").symlink_to(COMMAND)
    shutil.copy(DEPLOY / "config.toml", tmp_path / ".config/rta-online")
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.delenv("XDG_STATE_HOME")
    monkeypatch.setenv("XDG_RUNTIME_DIR", str(tmp_path / "runtime"))
    return tmp_path


@pytest.mark.parametrize("misspelt", [False, True])
def test_systemd_accepts_the_unit_and_notices_a_slip(home, misspelt):
    text = (DEPLOY / "rta-online.service").read_text().replace("#Condition", "Condition")
    unit = home / "rta-online.service"
    unit.write_text(text.replace("RestartSec", "RestartSecs") if misspelt else text)
    result = execute(tool("systemd-analyze"), "--user", "verify", unit)
    # An unknown key is only a warning, which leaves the exit code at 0.
    assert (unit.name in result.stdout + result.stderr) == misspelt, result.stderr
    assert misspelt or result.returncode == 0, result.stderr


def test_the_units_command_serves_and_ends_cleanly_on_sigterm(home):
    unit = ConfigParser(interpolation=None)
    unit.read(DEPLOY / "rta-online.service")
    command = [word.replace("%h", str(home)) for word in shlex.split(unit["Service"]["ExecStart"])]
    simulate(home / "simulations" / "abf", 1)
    with subprocess.Popen([*command, "--port", "0"]) as daemon:
        try:
            eventually(
                lambda: (
                    daemon.poll() is not None
                    or run_command("should-stop", home / "simulations").returncode == 1
                )
            )
            assert daemon.poll() is None
        finally:
            daemon.terminate()
    assert daemon.returncode == 0
    assert (home / ".local/state/rta-online/runs.db").is_file()


# ---- Slurm

# Continues from the step in its restart file, and leaves its last row cut short.
ENGINE = """
echo "$#:$*" >> ../engine.calls
first=$(cat restart 2>/dev/null || echo 0)
last=$((first + ${STEPS:-3000000000}))
trajectory=${OUTPUT:-abf}.colvars.traj
printf '# step z\\n%12d 0.1\\n%12d 0.2\\n  %.1s' "$first" "$last" "$last" > "$trajectory"
echo "$last" > restart
"""
# Keeps a copy of the script, as Slurm does.
SBATCH = """
echo "$1" >> ../sbatch.calls
cp "$2" ../queued.script
printf '%s\\0' "${@:3}" > ../queued.arguments
"""
# Exits with each of the listed codes in turn, then stays with the last.
SHOULD_STOP = """
echo "$*" >> ../should-stop.calls
codes=($CODES)
asked=$(wc -l < ../should-stop.calls)
exit "${codes[asked - 1]:-${codes[-1]}}"
"""


class Cluster:
    """Runs resubmit.sbatch under bash, and then each job that it submits."""

    def __init__(self, top):
        self.top, self.folder, self.bin = top, top / "my simulation", top / "bin"
        self.folder.mkdir()
        for name, body in {"engine": ENGINE, "sbatch": SBATCH, "rta-online": SHOULD_STOP}.items():
            write_script(self.bin / name, body)

    def run(self, command=("engine",), **variables):
        """The last job's result. Every job before it must have succeeded."""
        path = f"{self.bin}{os.pathsep}{SEARCH_PATH}"
        environment = os.environ | {"PATH": path, "RTA_DB": str(self.top / "runs.db")} | variables
        script, arguments = DEPLOY / "resubmit.sbatch", command
        for job_id in range(101, 121):
            environment["SLURM_JOB_ID"] = str(job_id)
            result = execute(tool("bash"), script, *arguments, cwd=self.folder, env=environment)
            if not (self.top / "queued.script").exists():
                return result
            assert result.returncode == 0, result.stderr
            script = (self.top / "queued.script").rename(self.top / f"job{job_id + 1}")
            arguments = (self.top / "queued.arguments").read_text().split("\0")[:-1]
        pytest.fail("the chain does not end")

    def calls(self, name):
        path = self.top / f"{name}.calls"
        return path.read_text().splitlines() if path.exists() else []


@pytest.fixture
def cluster(tmp_path):
    return Cluster(tmp_path)


def assert_unfinished(result, cause):
    assert result.returncode != 0
    assert cause in result.stderr and "UNFINISHED" in result.stderr, result.stderr
    assert "says to stop" not in result.stdout


def test_shellcheck_finds_nothing():
    result = execute(tool("shellcheck"), DEPLOY / "resubmit.sbatch", DEPLOY / "gromacs-halt.sh")
    assert result.returncode == 0, result.stdout


def test_slurm_sees_every_directive():
    """sbatch reads none after the first command."""
    text = (DEPLOY / "resubmit.sbatch").read_text()
    assert 0 < text.rindex("\n#SBATCH") < re.search(r"^[^#\n]", text, re.MULTILINE).start()


@pytest.mark.parametrize("code", [1, 2, 127, 137])
def test_only_exit_0_stops_the_chain(cluster, code):
    result = cluster.run(["engine", "two words", "*"], CODES=f"{code} " * 5 + "0")
    assert result.returncode == 0 and "says to stop" in result.stdout
    assert cluster.calls("engine") == ["2:two words *"] * 3
    assert cluster.calls("sbatch") == ["--dependency=afterany:101", "--dependency=afterany:102"]
    assert ("no verdict" in result.stderr) == (code != 1)


def test_a_verdict_reached_in_the_queue_spares_the_engine(cluster):
    assert cluster.run(CODES="1 1 0").returncode == 0
    assert len(cluster.calls("engine")) == len(cluster.calls("sbatch")) == 1


@pytest.mark.parametrize("code", ["1", "2"])
def test_the_stop_file_ends_the_chain_and_its_reason_is_shown(cluster, code):
    write_script(cluster.bin / "engine", ENGINE + "echo 'precise enough' > STOP")
    for _ in range(2):
        result = cluster.run(CODES=code)
        assert result.returncode == 0 and "precise enough" in result.stdout
        assert len(cluster.calls("engine")) == 1 and not cluster.calls("sbatch")


def test_the_variables_choose_the_folder_the_config_and_the_stop_file(cluster):
    (cluster.folder / "out").mkdir()
    (cluster.folder / "STOP").touch()
    write_script(cluster.bin / "engine", ENGINE + "((first == 0)) || touch out/ENOUGH")
    variables = {"RTA_FOLDER": "out", "RTA_CONFIG": "my.toml", "RTA_STOP_FILE": "out/ENOUGH"}
    assert cluster.run(CODES="1", OUTPUT="out/abf", **variables).returncode == 0
    assert len(cluster.calls("engine")) == 2
    assert set(cluster.calls("should-stop")) == {
        f"should-stop {cluster.folder}/out --db {cluster.top}/runs.db --config my.toml"
    }


def test_without_a_database_the_daemon_is_asked(cluster):
    assert cluster.run(CODES="1 0", RTA_DB="").returncode == 0
    assert set(cluster.calls("should-stop")) == {f"should-stop {cluster.folder}"}


def test_a_failed_engine_ends_the_chain(cluster):
    write_script(cluster.bin / "engine", ENGINE + "exit 7")
    assert_unfinished(cluster.run(CODES="1"), "status 7")
    assert not cluster.calls("sbatch")


def test_an_engine_that_refuses_to_start_beside_the_stop_file_has_not_failed(cluster):
    write_script(cluster.bin / "engine", "touch STOP; exit 1")
    result = cluster.run(CODES="1")
    assert result.returncode == 0 and "says to stop" in result.stdout


@pytest.mark.parametrize("engine", ["exit 7", f"{ENGINE}touch STOP; exit 7"], ids=["early", "late"])
def test_any_other_failure_is_reported(cluster, engine):
    write_script(cluster.bin / "engine", engine)
    assert_unfinished(cluster.run(CODES="1"), "status 7")


@pytest.mark.parametrize(
    ("engine", "resubmissions"),
    [("true", 0), (f"STEPS=0{ENGINE}", 0), (f"rm -f restart{ENGINE}", 1)],
    ids=["writes nothing", "takes no step", "starts over"],
)
def test_an_engine_that_gets_nowhere_ends_the_chain(cluster, engine, resubmissions):
    (cluster.folder / "older.colvars.traj").write_text("# step z\n 500 0.1\n")
    write_script(cluster.bin / "engine", engine)
    assert_unfinished(cluster.run(CODES="1"), "got past step")
    assert len(cluster.calls("sbatch")) == resubmissions


def test_progress_is_seen_in_a_folder_per_job_and_beside_a_longer_old_run(cluster):
    (cluster.folder / "older.colvars.traj").write_text("# step z\n 900000 0.1\n")
    write_script(cluster.bin / "engine", f"mkdir $SLURM_JOB_ID; OUTPUT=$SLURM_JOB_ID/abf{ENGINE}")
    assert cluster.run(CODES="1 1 1 1 1 0", STEPS="1000").returncode == 0
    assert len(cluster.calls("engine")) == 3


@pytest.mark.parametrize("code", ["1", "2"])
def test_a_chain_that_is_never_told_to_stop_has_a_limit(cluster, code):
    assert_unfinished(cluster.run(CODES=code, RTA_MAX_JOBS="4"), "RTA_MAX_JOBS")
    assert len(cluster.calls("engine")) == 4


def test_a_refused_submission_is_a_failure(cluster):
    write_script(cluster.bin / "sbatch", "exit 1")
    assert_unfinished(cluster.run(CODES="1"), "sbatch failed")


@pytest.mark.parametrize(
    ("mistake", "cause"),
    [
        ({"command": []}, "no command"),
        ({"RTA_DB": "", "RTA_CONFIG": "my.toml"}, "RTA_DB"),
        ({"RTA_FOLDER": "absent"}, "no folder"),
        ({"RTA_MAX_JOBS": "many"}, "RTA_MAX_JOBS"),
    ],
)
def test_a_mistaken_submission_fails_before_the_engine_starts(cluster, mistake, cause):
    result = cluster.run(CODES="1", **mistake)
    assert result.returncode != 0 and cause in result.stderr
    assert not cluster.calls("engine")


def test_the_chain_follows_the_real_should_stop(cluster):
    """An empty folder is "cannot tell", 1 ns is "keep running", and the whole run is "stop"."""
    (cluster.bin / "rta-online").unlink()
    job = simulate(cluster.top / "whole" / "abf", 1)
    shutil.copytree(cluster.top / "whole", cluster.top / "101")
    run_on(job, 199)
    (cluster.top / "whole").rename(cluster.top / "102")
    write_script(cluster.bin / "engine", "echo >> ../engine.calls; cp ../$SLURM_JOB_ID/* .")
    (cluster.top / "loose.toml").write_text("target = 0.3\n")
    result = cluster.run(RTA_CONFIG=str(cluster.top / "loose.toml"))
    assert result.returncode == 0, result.stdout + result.stderr
    assert result.stdout.startswith("keep running\n") and "\nstop\n" in result.stdout
    assert len(cluster.calls("engine")) == 2


# ---- GROMACS. tests/validation/gromacs_recipe.py runs the real one.

MDRUN = """
echo "$GMX_MAXBACKUP $*"
trap 'echo "$LAST_WORDS" >&2; exit "$STATUS"' TERM
touch STOP
for _ in $(seq 1200); do sleep 0.1; done
"""


@pytest.mark.parametrize(
    ("last_words", "status", "expected"),
    [("Performance: 1", "1", 0), ("Fatal error:", "1", 1), ("Performance: 1", "139", 139)],
)
def test_only_a_clean_stop_of_mdrun_counts_as_success(tmp_path, last_words, status, expected):
    write_script(tmp_path / "gmx", MDRUN)
    variables = {"LAST_WORDS": last_words, "STATUS": status, "RTA_STOP_EVERY": "1"}
    environment = {"PATH": SEARCH_PATH} | variables
    result = execute(DEPLOY / "gromacs-halt.sh", "./gmx", "mdrun", cwd=tmp_path, env=environment)
    assert result.returncode == expected and last_words in result.stderr
    assert result.stdout == "1000000 mdrun -noappend -cpi\n"


@pytest.mark.parametrize(
    ("words", "cause"), [([], "mdrun command"), (["gmx", "-append"], "append")]
)
def test_a_mistaken_mdrun_command_is_refused(tmp_path, words, cause):
    result = execute(DEPLOY / "gromacs-halt.sh", *words, cwd=tmp_path)
    assert result.returncode == 2 and cause in result.stderr


# ---- NAMD

# NAMD's commands as its ScriptTcl.C has them. Replicas talk through a pipe for each direction.
NAMD = """
# NAMD takes any unknown command for a keyword, so Tcl's library cannot be loaded.
rename unknown {}
rename exit leave
lassign $argv me replicas stop_after
set stop_file "out put $me/STOP"
set runs 0
proc myReplica {} { return $::me }
proc numReplicas {} { return $::replicas }
proc print {text} { puts stderr $text }
proc pipe {from to} {
    if {![info exists ::pipes($from$to)]} { set ::pipes($from$to) [open pipe$from$to r+] }
    return $::pipes($from$to)
}
proc tell {to text} { puts [pipe $::me $to] $text; flush [pipe $::me $to] }
proc replicaSend {text to} { tell $to $text; gets [pipe $to $::me] }
proc replicaRecv {from} { set text [gets [pipe $from $::me]]; tell $from received; return $text }
proc run {steps} {
    puts $steps
    if {[incr ::runs] == $::stop_after} { close [open $::stop_file w] }
}
proc abort {text} { print $text; leave 1 }
proc exit {} {
    if {$::runs > 0} { puts "final output" } elseif {$::replicas > 1} { puts "Colvars starts" }
    leave
}
proc end_of_config {} {
    if {$::runs == 0} { run 0 }
    exit
}
"""


def run_replicas(folder, config, stop_after):
    """Each replica's stop file appears after that many runs: 0 is at once, and None is never."""
    script = folder / "job.namd"
    script.write_text(f"{NAMD}\nsource {{{DEPLOY / 'namd-loop.tcl'}}}\n{config}\nend_of_config\n")
    for sender, receiver in permutations(range(len(stop_after)), 2):
        os.mkfifo(folder / f"pipe{sender}{receiver}")

    def replica(index):
        (folder / f"out put {index}").mkdir()
        if stop_after[index] == 0:
            (folder / f"out put {index}" / "STOP").touch()
        command = [tool("tclsh"), script, *map(str, (index, len(stop_after), stop_after[index]))]
        return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=30)

    with ThreadPoolExecutor(len(stop_after)) as pool:
        return list(pool.map(replica, range(len(stop_after))))


def loop(counts, replicas=""):
    return f'puts "returned [run_until_stopped {counts} $stop_file {replicas}]"'


def run_namd(folder, config, stop_after=None):
    return run_replicas(folder, config, [stop_after])[0]


def ending(chunks, returned):
    return [*map(str, chunks), f"returned {returned}", "final output"]


@pytest.mark.parametrize(
    ("counts", "chunks"),
    [
        ("3000 1000", [1000] * 3),
        ("2500 1000", [1000, 1000, 500]),
        ("400 1000", [400]),
        ("5000000000 2000000000", [2_000_000_000, 2_000_000_000, 1_000_000_000]),
    ],
)
def test_the_loop_runs_exactly_its_steps(tmp_path, counts, chunks):
    assert run_namd(tmp_path, loop(counts)).stdout.splitlines() == ending(chunks, 0)


def test_the_loop_ends_at_the_stop_file(tmp_path):
    result = run_namd(tmp_path, loop("9000 1000"), stop_after=2)
    assert result.stdout.splitlines() == ending([1000, 1000], 1)
    assert "after 2000 steps" in result.stderr


EARLIER_STAGE = "exit_if_stopped $stop_file\nrun 50\n"


@pytest.mark.parametrize("before", ["", EARLIER_STAGE], ids=["alone", "after a stage"])
def test_a_job_started_beside_the_stop_file_writes_nothing(tmp_path, before):
    result = run_namd(tmp_path, before + loop("9000 1000"), stop_after=0)
    assert (result.returncode, result.stdout) == (0, "")
    assert "Not starting" in result.stderr


@pytest.mark.parametrize(
    "before", [EARLIER_STAGE, "run_until_stopped 50 50 $stop_file\n"], ids=["check", "loop"]
)
def test_a_job_that_has_started_reaches_its_closing_commands(tmp_path, before):
    result = run_namd(tmp_path, before + loop("9000 1000"), stop_after=1)
    assert result.stdout.splitlines() == ending([50], 1)


@pytest.mark.parametrize("stop_after", [(2, 4), (4, 2), (None, None, 2), (None, 2, 5)], ids=str)
def test_replicas_end_together_when_their_files_come_apart(tmp_path, stop_after):
    for result in run_replicas(tmp_path, loop("9000 1000"), stop_after):
        assert result.stdout.splitlines() == ending([1000, 1000], 1), result.stderr


@pytest.mark.parametrize("replicas", ["", "independent"])
@pytest.mark.parametrize("stop_after", [(0, None), (None, 0, None)], ids=str)
def test_no_replica_starts_if_one_sees_its_file(tmp_path, stop_after, replicas):
    for result in run_replicas(tmp_path, loop("9000 1000", replicas), stop_after):
        assert (result.returncode, result.stdout) == (1, "")
        assert "Not starting" in result.stderr


def test_independent_replicas_stop_apart(tmp_path):
    first, second = run_replicas(tmp_path, loop("3000 1000", "independent"), (1, None))
    assert first.stdout.splitlines() == ending([1000], 1)
    assert second.stdout.splitlines() == ending([1000] * 3, 0)


@pytest.mark.parametrize(
    ("config", "cause"),
    [
        *((loop(counts), "whole number") for counts in ("1000 0", "1000 -20", "1e6 10", "10 010")),
        (loop("1000 100", "apart"), "neither"),
    ],
)
def test_the_loop_refuses_a_bad_argument(tmp_path, config, cause):
    result = run_namd(tmp_path, config)
    assert result.returncode != 0 and cause in result.stderr
    assert not result.stdout


# ---- The daemon reads an input for its settings, and with it the recipe.

NAMD_INPUT = """
timestep 2
langevin on
langevinTemp 310
outputName abf
colvars on
source namd-loop.tcl
run_until_stopped 20000000 500000 STOP
"""
LAMMPS_INPUT = """
units real
timestep 2
fix heat all langevin 310 310 100 1
fix abf all colvars abf.colvars output abf
include lammps-halt.lmp
run 20000000
"""


@pytest.mark.parametrize(
    ("reader", "text"), [(namd, NAMD_INPUT), (lammps_input, LAMMPS_INPUT)], ids=["NAMD", "LAMMPS"]
)
def test_a_recipe_hides_no_setting_of_its_input(tmp_path, reader, text):
    for recipe in ("namd-loop.tcl", "lammps-halt.lmp"):
        shutil.copy(DEPLOY / recipe, tmp_path)
    (job,) = reader.read_input(tmp_path / "input", text).jobs
    assert job.output == "abf"
    assert {(stage.timestep_fs, stage.temperature_k) for stage in job.stages} == {(2, 310)}


# ---- The container. No engine builds it here, so these hold it to the rest of the checkout.


def instructions(name):
    text = (DEPLOY / "Containerfile").read_text()
    return re.findall(rf"^{name} (.*)$", text, re.MULTILINE)


def test_the_image_copies_all_that_the_build_needs():
    sources = [
        CHECKOUT / word
        for line in instructions("COPY")
        if not line.startswith("--from")
        for word in line.split()[:-1]
    ]
    assert all(source.exists() for source in sources)
    table = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())
    packages = table["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
    project = table["project"]
    for needed in ("pyproject.toml", project["readme"], *project["license-files"], *packages):
        assert any((CHECKOUT / needed).is_relative_to(source) for source in sources), needed


def test_the_image_serves_its_exposed_port_from_its_volume_and_not_as_root():
    program, *words = json.loads(*instructions("ENTRYPOINT")) + json.loads(*instructions("CMD"))
    arguments = build_parser().parse_args(words)
    assert (program, arguments.command) == (Path(COMMAND).name, "serve")
    assert [str(arguments.port)] == instructions("EXPOSE")
    assert [str(arguments.db.parent)] == instructions("VOLUME")
    assert int(instructions("USER")[-1]) > 0


# ---- The sample config


def switched_on():
    """Examples are the comments with no space after the "#"."""
    return re.sub(r"^#(?=\S)", "", (DEPLOY / "config.toml").read_text(), flags=re.MULTILINE)


def test_the_sample_as_it_stands_changes_nothing(tmp_path):
    settings = load_config([tmp_path], DEPLOY / "config.toml", {}, {})
    assert settings.daemon == DaemonOptions()
    assert not (settings.defaults.given() or settings.per_run or settings.groups)


def test_the_samples_examples_load_and_apply(tmp_path):
    (tmp_path / "config.toml").write_text(switched_on())
    settings = load_config([tmp_path], tmp_path / "config.toml", {}, {})
    skin, window = (str(tmp_path / name / "abf.colvars.traj") for name in ("skin/a", "popc/win1"))
    assert settings.options_for("id", [skin], Options()).symmetry is False
    assert settings.options_for("id", [window], Options()).symmetry is True
    (pattern,) = settings.groups["popc"].patterns
    assert settings.matches(pattern, "id", [window]) and not settings.matches(pattern, "id", [skin])
    assert settings.defaults.pmf_file == str(tmp_path.resolve() / "reference/pmf.dat")


def test_the_sample_shows_every_key_with_its_default():
    table = tomllib.loads(switched_on())
    shown = {key for section in (table, *table["runs"].values()) for key in section}
    assert shown == {*Options.model_fields, *DaemonOptions.model_fields, "runs", "groups"}
    defaults = dict(ResolvedOptions()) | dict(DaemonOptions())
    stated = {key: value for key, value in defaults.items() if value not in (None, [])}
    assert {key: table[key] for key in stated} == stated
