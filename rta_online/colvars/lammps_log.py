"""The stages of a LAMMPS log, which echoes each command, or of its screen output, which doesn't."""

import copy
import re
from dataclasses import replace

from rta_online.colvars.echo import MODULE_BEGINS, Echo
from rta_online.colvars.lammps import Lammps, words_of
from rta_online.colvars.logs import EngineLog
from rta_online.colvars.stages import FS_PER_TIME_UNIT, EngineJob, step_count
from rta_online.colvars.state import timestep_and_units
from rta_online.colvars.text import to_number

_COMMAND = re.compile(
    r"\s*(?:variable|units|timestep|reset_timestep|read_restart|clear|unfix|fix|fix_modify"
    r"|run|minimize)(?:\s|$)"
)
_LOOP_TIME = re.compile(r"Loop time of \S+ on \d+ procs for (\d+) steps")
_SETTING_UP = re.compile(r" +(Unit style|Current step|Time step) +: (\S+)")
_PARAMETERS = re.compile(r"initial step = (\d+), integration timestep = (\S+)")
_INITIAL_STEP = re.compile(r"Setting initial step number from [\w ]+: (\d+)")
_OUTPUT = re.compile(r'The final output state file will be "(.*)\.colvars\.state"')
_THERMO_ROW = re.compile(rb"\n *(\d{1,18}) +[-\d]")
_UNSEEN_FIX = "not in this log"


class LammpsLog(EngineLog):
    """Takes a log line by line. A run is as long as announced, until `Loop time` corrects it."""

    LINES = re.compile(rb"\n([ \t]*+[A-Za-z#][^\n]*)")

    def __init__(self) -> None:
        self._lammps, self._echo = Lammps(), Echo()
        self._described: dict[tuple[str, ...], EngineJob] = {}
        self._running, self._announced = False, step_count(None)
        self._timestep_fs: float | None = None
        self._first_step: int | None = None
        self._continued = ""

    def feed(self, line: str) -> None:
        line, self._continued = self._continued + line, ""
        state = self._lammps.state
        if _COMMAND.match(line):
            self._command(line)
        elif found := _LOOP_TIME.match(line):
            self._running, self._announced = True, step_count(found[1])
            self._end_run()
        elif line.startswith("Total wall time"):
            self._end_run()
            self._described = {k: replace(j, has_ended=True) for k, j in self._described.items()}
        elif line.startswith("LAMMPS ("):
            self._end_run()
            self._lammps.timeline.state = {"serial": state.get("serial", "0")}
        elif found := _SETTING_UP.match(line):
            key = {"Unit style": "units", "Current step": "step", "Time step": "timestep"}[found[1]]
            state[key], self._running = found[2], True
        else:
            self._colvars_says(line)

    def _command(self, line: str) -> None:
        if line.rstrip().endswith("&"):
            self._continued = line.rstrip()[:-1][-10_000:]
            return
        lammps, raw = self._lammps, words_of(line)
        # A line with variables is echoed again as each is replaced.
        expanded = not any("$" in word for word in raw)
        if raw[0] in ("run", "minimize"):
            if expanded:
                self._end_run()
                self._running, self._announced = True, lammps.steps_of(raw)
        elif expanded or (raw[0] != "fix_modify" and "$" not in "".join(raw[1:2])):
            self._end_run()
            serial = lammps.state.get("cv serial")
            lammps.command(words_of(lammps.substituted(line)))
            if lammps.state.get("cv serial") != serial:
                self._echo, self._first_step = Echo(), None

    def _colvars_says(self, line: str) -> None:
        state = self._lammps.state
        if MODULE_BEGINS in line:
            if state.get("cv id", _UNSEEN_FIX) == _UNSEEN_FIX:
                self._lammps.begin_colvars(_UNSEEN_FIX)
            self._echo, self._first_step = Echo(), 0
        elif found := _INITIAL_STEP.search(line):
            self._first_step = step_count(found[1])
        elif found := _PARAMETERS.search(line):
            self._first_step = step_count(found[1])
            if state.get("units", "real") in FS_PER_TIME_UNIT:
                self._timestep_fs, units = timestep_and_units(to_number(found[2]))
                # A restart file brings its units without a word, but Colvars' fs give them away.
                if self._timestep_fs and to_number(state.get("timestep")) == self._timestep_fs:
                    units = "real"
                state |= {"units": units} if units else {}
        elif found := _OUTPUT.search(line):
            if "cv serial" not in state:
                self._lammps.begin_colvars(_UNSEEN_FIX)
            state["cv output"], self._running = found[1], True
        self._echo.feed(line)

    def _end_run(self) -> None:
        lammps, echo = self._lammps, self._echo
        if self._running and "cv serial" in lammps.state:
            earlier = self._described.get(lammps.job_key)
            first_step = self._first_step if echo.restart_step is None else echo.restart_step
            if echo.loads_state and echo.restart_step is None:
                first_step = None
            described = lammps.describe_job()
            self._described[lammps.job_key] = replace(
                described,
                setup=echo.setup() or described.setup,
                first_step=earlier.first_step if earlier else first_step,
                is_a_record=echo.has_spoken,
            )
        if self._running:
            lammps.run(self._announced, self._timestep_fs)
            self._first_step, echo.restart_step = None, None
        self._running, self._announced, self._timestep_fs = False, None, None

    def jobs(self) -> list[EngineJob]:
        ended = copy.copy(self)
        ended._lammps, ended._echo = Lammps(), copy.copy(self._echo)
        ended._lammps.timeline, ended._described = self._lammps.timeline.copy(), {**self._described}
        ended._running |= ended._lammps.job_key not in ended._described
        ended._end_run()
        jobs = [
            replace(ended._described[key], stages=stages)
            for key, stages in ended._lammps.timeline.jobs()
        ]
        return jobs or [EngineJob(uses_colvars=False)]

    def step_in(self, text: bytes) -> int | None:
        found = _THERMO_ROW.search(text)
        return int(found[1]) if found else None

    def run_end(self) -> int | None:
        now = step_count(self._lammps.state.get("step", "0"))
        return None if now is None or self._announced is None else now + self._announced
