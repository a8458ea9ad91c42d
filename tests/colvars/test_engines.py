"""Following the inputs and logs of each engine through their stages."""

import gzip
import random

import pytest

from rta_online.colvars import logs
from rta_online.colvars.engines import SetupReader
from rta_online.colvars.namd import NamdLog

pytestmark = pytest.mark.fast

UNKNOWN = "unknown"
NAMD = "timestep 2\nlangevin on\nlangevinTemp 50\noutputName a\n"
NAMD_LOG = "Info: NAMD 2.14\nInfo: TIMESTEP 2\nInfo: LANGEVIN TEMPERATURE 50\n"
LAMMPS = "units real\ntimestep 2\n"
ABF = "fix cv all colvars c.in output a\n"
NVT = "fix th all nvt temp {0} {0} 100\n"
SOURCED = {
    "common.str": "set T 303.15\ntimestep 4\n",
    "loop.tcl": "proc go {n {chunk 10}} {\n for {set i 0} {$i < $n} {incr i} {\n"
    "  if {[file exists STOP]} {return}\n  run $chunk\n }\n}\n",
    "thermo.inc": NVT.format(323),
}
# Each file's stages, as (steps, fs, K).
FILES = {
    "variables.conf": (
        "set T 310;\nset name eq\nTIMESTEP = 2.0 ;# fs\nLangevin on; LangevinTemp $T # it's \"K\n"
        "outputName ${name}_2\n",
        [(None, 2, 310)],
    ),
    "outside.conf": (
        "timestep [exec touch executed]\nlangevin on\nlangevinTemp $env(T)\n",
        [(None, UNKNOWN, UNKNOWN)],
    ),
    "arithmetic.conf": (
        NAMD + "set n [lindex {5 7} 1]\nlangevinTemp [expr {273.15 + 37}]\nrun [expr $n/2 * 100]\n",
        [(300, 2, 310.15)],
    ),
    "open_branch.namd": (
        "if {$hmr} {\n timestep 4\n} else {\n timestep 2\n}\nlangevin off\nlangevinTemp 500\n",
        [(None, UNKNOWN, None)],
    ),
    "decided_branch.namd": (
        "set hmr 0\noutputName a\nif {$hmr} {timestep 4} elseif {!$hmr} {timestep 2}\n",
        [(None, 2, None)],
    ),
    "default.conf": (
        NAMD + "if {![info exists T]} {set T 300}\nlangevinTemp $T\nrun 10\n",
        [(10, 2, UNKNOWN)],
    ),
    "heating.conf": (
        NAMD + "minimize 10\nfor {set t 100} {$t <= 300} {incr t 100} {\n langevinTemp $t\n"
        " run 50\n}\nforeach n {100 200} {run norepeat $n}\n",
        [(10, 2, 50), (50, 2, 100), (50, 2, 200), (350, 2, 300)],
    ),
    "optional_heating.conf": (
        NAMD + "if {$first} {run 10\nlangevinTemp 200\nrun 10}\nlangevinTemp 300\nrun 900\n",
        [(20, 2, UNKNOWN), (900, 2, 300)],
    ),
    "open_loop.conf": (
        NAMD + "set t 50\nwhile {$t < $env(T)} {incr t 50; langevinTemp $t; run 10}\nrun 99\n",
        [(None, 2, UNKNOWN)],
    ),
    "early_break.conf": (
        NAMD + "foreach t {100 300} {if {[file exists x]} break\nlangevinTemp $t}\nrun 99\n",
        [(99, 2, UNKNOWN)],
    ),
    "reassigned.conf": (
        "timestep 2\nreassignFreq 10\nreassignTemp 10\nreassignIncr 30\nreassignHold 310\nrun 500",
        [(100, 2, UNKNOWN), (400, 2, 310)],
    ),
    "sourcing.conf": (
        "source common.str\nsource loop.tcl\nlangevin on\nlangevinTemp $T\ngo 100000\n",
        [(None, 4, 303.15)],
    ),
    "missing_source.conf": (NAMD + "source heat.tcl\nrun 10\n", [(10, 2, UNKNOWN)]),
    "endless.conf": (NAMD + "proc f {} {f; f}\nf\n", [(None, UNKNOWN, UNKNOWN)]),
    "slurm-1.out": (
        "Info: FIRST LDB TIMESTEP 100\nInfo: FIRST TIMESTEP 5\nInfo: TIMESTEP      4\n"
        "Info: INITIAL TEMPERATURE 0\nInfo: STOCHASTIC RESCALING TEMPERATURE 305.15 K\n",
        [(None, 4, 305.15)],
    ),
    "target.log": (
        NAMD_LOG + "colvars: Initializing the collective variables module\n"
        "TCL: Running for 10 steps\nTCL: Running for 90 steps\n"
        "colvars: updating target temperature (T = 310 K).\n",
        [(10, 2, 50), (90, 2, 310)],
    ),
    "in.metal": (
        "units metal\ntimestep 0.001\nrun 10\ntimestep 0.002\nfix 1 all nvt temp 300 300 0.1\n"
        "fix 2 all colvars c.in &\n output abf\nrun 100\ntimestep 0.004\n",
        [(100, 2, 300)],
    ),
    "in.ramp": (
        LAMMPS + ABF + "fix th all langevin 10 310 100 1\nrun 50\nunfix th\n"
        "variable T equal 273.15+37\nfix new all temp/csvr v_T v_T 100 1\nrun 250 upto\n",
        [(50, 2, UNKNOWN), (200, 2, 310.15)],
    ),
    "in.loop": (
        LAMMPS + ABF + "variable i loop 3\nlabel warm\nvariable T equal 100*v_i\n"
        f"{NVT.format('$T')}run 10\nnext i\njump SELF warm\ninclude thermo.inc\nrun 70\n",
        [(10, 2, 100), (10, 2, 200), (10, 2, 300), (70, 2, 323)],
    ),
    "in.open_loop": (
        LAMMPS + ABF + NVT.format(310) + 'label on\nrun 10\nif "$(is_file(STOP))" then "quit"\n'
        "jump SELF on\n",
        [(None, 2, 310)],
    ),
    "in.index": (
        LAMMPS + "variable T index 310\n" + NVT.format("${T}") + ABF + "run 5\n",
        [(5, 2, UNKNOWN)],
    ),
    "in.two_thermostats": (
        LAMMPS + NVT.format(310) + "fix cold shell langevin 1 1 20 5\n" + ABF + "run 5\n",
        [(5, 2, UNKNOWN)],
    ),
    "in.branch": (
        LAMMPS + NVT.format(310) + ABF + 'if "${hmr} == 1" then "timestep 4"\nrun 5\n',
        [(5, UNKNOWN, 310)],
    ),
    "log.halted": (
        "LAMMPS (2 Aug 2023)\n" + LAMMPS + NVT.format("${T}") + NVT.format(100) + ABF
        + "run ${n}\nrun 900\nLoop time of 1 on 1 procs for 40 steps with 1 atoms\n"
        + NVT.format(310) + "run 500\n",
        [(40, 2, 100), (500, 2, 310)],
    ),
    "md.mdp": ("dt = 0.002 ; ps\nref_t = 310 310\ncolvars-active = yes\n", [(None, 2, 310)]),
    "nve.mdp": ("dt = 0.002\ntcoupl = no\nref-t = 310\n", [(None, 2, None)]),
    "annealed.mdp": (
        "dt = 0.002\nref-t = 100\nannealing = single\nannealing-npoints = 3\n"
        "annealing-time = 0 10 500\nannealing-temp = 100 320 320\n",
        [(5000, 2, UNKNOWN), (None, 2, 320)],
    ),
    "annealed.log": (
        ":-) GROMACS - gmx mdrun, 2024 (-:\n   dt     = 0.002\n   ref-t:    100   100\n"
        "annealing:      Single      Single\nannealing-npoints:    2    2\n"
        "annealing-time [0]:\t 0.0  10.0\nannealing-temp [0]:\t 100.0  320.0\n"
        "annealing-time [1]:\t 0.0  20.0\nannealing-temp [1]:\t 100.0  320.0\n",
        [(10000, 2, UNKNOWN), (None, 2, 320)],
    ),
}  # fmt: skip


def read_setup_file(path):
    return SetupReader(path).read(path.stat().st_size)


def stages(content, index=-1):
    def shown(value):
        return UNKNOWN if isinstance(value, str) else value

    job = content.jobs[index]
    return [(s.steps, shown(s.timestep_fs), shown(s.temperature_k)) for s in job.stages]


@pytest.mark.parametrize("name", FILES)
def test_stages_however_the_file_was_saved(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    for sourced, text in SOURCED.items():
        (tmp_path / sourced).write_text(text)
    text, expected = FILES[name]
    saved = [text.replace("\n", "\r\n").encode(e) for e in ("utf-8", "utf-8-sig", "utf-16")]
    for data in (text.encode(), gzip.compress(text.encode()), *saved):
        (tmp_path / name).write_bytes(data)
        assert stages(read_setup_file(tmp_path / name)) == expected
    assert not (tmp_path / "executed").exists()


def test_mangled_files_are_read_without_an_error(tmp_path):
    rng = random.Random(1)
    pieces = [word for text, _ in FILES.values() for word in text.split(" ")]
    kinds = set()
    for name, (text, _) in [*FILES.items()] * 20:
        words = text.split(" ")
        for _ in range(3):
            words[rng.randrange(len(words))] = rng.choice([*pieces, *'{}[]"$\\\n', "", "1e999"])
        (tmp_path / name).write_text(" ".join(words))
        if content := read_setup_file(tmp_path / name):
            kinds.add(content.kind)
    assert kinds == {"log", "input"}


def test_jobs_appended_to_one_log_are_told_apart(tmp_path):
    (log := tmp_path / "all.log").write_text(NAMD_LOG + NAMD_LOG.replace("50", "310"))
    content = read_setup_file(log)
    assert (stages(content, 0), stages(content, 1)) == ([(None, 2, 50)], [(None, 2, 310)])


def energies(first, count):
    return "".join(
        f"ENERGY: {step} {'  -1234.5678' * 15}\n" for step in range(first, first + count)
    )


@pytest.fixture
def bytes_read(monkeypatch):
    """Scales the limits down by a thousand or so, and counts what is scanned."""
    monkeypatch.setattr(logs, "_CHUNK_BYTES", 1 << 12)
    monkeypatch.setattr(logs, "MAX_SCAN_BYTES", 1 << 19)
    monkeypatch.setattr(logs, "SAMPLED_ABOVE_BYTES", 1 << 17)
    sizes, read_up_to = [], logs.read_up_to
    monkeypatch.setattr(logs, "read_up_to", lambda s, n: sizes.append(n) or read_up_to(s, n))
    return sizes


def test_a_change_deep_in_a_large_log_is_found_without_reading_it_all(tmp_path, bytes_read):
    hot = "TCL: Setting parameter langevinTemp to 310\nTCL: Running for 90000 steps\n"
    text = NAMD_LOG + "TCL: Running for 20000 steps\n" + energies(0, 20000) + hot
    (log := tmp_path / "a.log").write_text(text + energies(20000, 20000))
    reader = SetupReader(log)
    assert stages(reader.read(log.stat().st_size)) == [(20000, 2, 50), (90000, 2, 310)]
    assert sum(bytes_read) < log.stat().st_size / 10
    bytes_read.clear()
    with log.open("a") as stream:
        stream.write(hot.replace("310", "350"))
    assert stages(reader.read(log.stat().st_size))[2] == (90000, 2, 350)
    assert len(bytes_read) == 1


def test_a_log_that_is_given_up_says_nothing_of_later_steps(tmp_path, bytes_read):
    chunks = (f"TCL: Running for 10 steps\n{energies(n, 10)}" for n in range(0, 20000, 10))
    (log := tmp_path / "a.log").write_text(NAMD_LOG + "".join(chunks))
    (job,) = logs.LogFollower(log, NamdLog()).advance(log.stat().st_size).jobs
    assert job.is_a_record and 0 < job.steps < 5000
    assert sum(bytes_read) < 1.1 * logs.MAX_SCAN_BYTES
