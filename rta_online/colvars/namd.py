"""The stages of a NAMD job, from its config or its log."""

import math
import re
from dataclasses import replace
from pathlib import Path

from rta_online.colvars.echo import Echo
from rta_online.colvars.logs import EngineLog
from rta_online.colvars.scripts import ScriptFiles, TooLongError
from rta_online.colvars.setup import is_true, parse_setup
from rta_online.colvars.stages import (
    VARIES,
    EngineJob,
    SetupFile,
    Stage,
    Timeline,
    Value,
    common,
    is_literal,
    positive,
    step_count,
)
from rta_online.colvars.tcl import TclFollower
from rta_online.colvars.text import to_number

# Each thermostat's temperature, and the keyword that switches it on.
_THERMOSTATS = {
    "langevintemp": "langevin",
    "stochrescaletemp": "stochrescale",
    "tcoupletemp": "tcouple",
    "loweandersentemp": "loweandersen",
    "rescaletemp": "rescalefreq",
    "reassigntemp": "reassignfreq",
}
_KEYWORD_OF_INFO = {
    "TIMESTEP": "timestep",
    "NUMBER OF STEPS": "numsteps",
    "FIRST TIMESTEP": "firsttimestep",
    "OUTPUT FILENAME": "outputname",
    "RESTART FILENAME": "restartname",
    "COLLECTIVE VARIABLES CONFIGURATION": "colvarsconfig",
    "LANGEVIN TEMP": "langevintemp",
    "STOCHASTIC RESCALING TEMP": "stochrescaletemp",
    "COUPLING TEMP": "tcoupletemp",
    "LOWE-ANDERSEN TEMP": "loweandersentemp",
    "VELOCITY RESCALE TEMP": "rescaletemp",
    "VELOCITY REASSIGNMENT TEMP": "reassigntemp",
    "VELOCITY REASSIGNMENT FREQ": "reassignfreq",
    "VELOCITY REASSIGNMENT INCR": "reassignincr",
    "VELOCITY REASSIGNMENT HOLD": "reassignhold",
}
_INFO = re.compile(rf"Info: ({'|'.join(_KEYWORD_OF_INFO)})(?:ERATURE)? +(\S.*)")
_SETTING = re.compile(r"TCL: Setting parameter (\w+) to (.*)")
_RUNNING = re.compile(r"TCL: (?:Running|Minimizing) for (\d+) steps")
_TARGET = re.compile(r"colvars: +updating target temperature \(T = (\S+) K\)")
# NAMD's own biases, by keyword, with the words in which its log announces each.
_METHODS = {
    "accelMD": "ACCELERATED MD ACTIVE",
    "soluteScaling": "SOLUTE SCALING IS ACTIVE",
    "adaptTempMD": "ADAPTIVE TEMPERING ACTIVE",
    "SMD": "SMD ACTIVE",
    "TMD": "TMD ACTIVE",
    "tclForces": "TCL GLOBAL FORCES ACTIVE",
}
_METHOD_OF_INFO = {f"Info: {words}": keyword.lower() for keyword, words in _METHODS.items()}
_ENERGY = re.compile(rb"\nENERGY: +(\d{1,18}) ")


def _is_on(text: str | None) -> bool:
    return text is not None and (is_true(text) or (to_number(text) or 0) > 0)


def _temperature(state: dict[str, str]) -> Value:
    values = []
    for key, switch in _THERMOSTATS.items():
        if key in state and not is_literal(state.get(switch, "")):
            return VARIES
        if key in state and _is_on(state.get(switch)):
            ramped = key == "reassigntemp" and to_number(state.get("reassignincr", "0")) != 0
            values.append(positive(state.get("reassignhold", VARIES) if ramped else state[key]))
    return common(values)


def _ramp_steps(state: dict[str, str]) -> int:
    """How long velocity reassignment takes to reach the temperature that it holds."""
    start, hold, increment, every = (
        to_number(state.get(f"reassign{key}")) for key in ("temp", "hold", "incr", "freq")
    )
    if start is None or not (hold and increment and every):
        return 0
    return math.ceil(min(abs((hold - start) / increment) * every, 1e18))


def _run(timeline: Timeline, steps: int | None) -> None:
    state = timeline.state
    stage = Stage(steps, positive(state.get("timestep")), _temperature(state))
    done = sum(earlier.steps or 0 for _, earlier in timeline.runs)
    if (ramp := _ramp_steps(state) - done) > 0:
        ramp = ramp if steps is None else min(ramp, steps)
        timeline.add((), replace(stage, steps=ramp, temperature_k=VARIES))
        stage = replace(stage, steps=None if steps is None else steps - ramp)
    timeline.add((), stage)


def _job(timeline: Timeline) -> EngineJob:
    state, restart = timeline.state, timeline.state.get("restartname")
    if not any(stage.steps != 0 for _, stage in timeline.runs):
        _run(timeline, None)
    return EngineJob(
        stages=timeline.jobs()[0][1],
        units="real",
        output=state.get("outputname"),
        restart=restart if restart and is_literal(restart) else None,
        colvars_files=tuple(filter(None, state.get("colvarsconfig", "").split("\n"))),
        methods=tuple(keyword for keyword in _METHODS if _is_on(state.get(keyword.lower()))),
    )


def read_input(path: Path, text: str) -> SetupFile:
    timeline, files, inlined = Timeline(), ScriptFiles(path), list[str]()

    def command(words: list[str]) -> None:
        keyword, _, attached = words[0].lower().partition("=")
        values = [word.lstrip("=") for word in (attached, *words[1:]) if word.lstrip("=")]
        state = timeline.state
        match [keyword, *values]:
            case ["run" | "minimize", *_, steps]:
                _run(timeline, step_count(steps))
            case ["colvarsconfig", name] | ["cv", "configfile", name]:
                state["colvarsconfig"] = f"{state.get('colvarsconfig', '')}\n{name}"
            case ["cv", "config", config] if config not in inlined:
                inlined.append(config)
            case ["cv", "reset"]:
                state.pop("colvarsconfig", None)
                inlined.clear()
            case [_, value] if not keyword.startswith("$"):
                state[keyword] = words[0].partition("=")[2] or value

    try:
        TclFollower(timeline, files, command).follow(text)
    except (TooLongError, RecursionError):
        timeline.add((), Stage(None, VARIES, VARIES))
    switch = timeline.state.get("colvars")
    job = replace(
        _job(timeline),
        setup=parse_setup("\n".join(inlined)),
        uses_colvars=None if switch is None else _is_on(switch) or not is_literal(switch),
    )
    return SetupFile("input", (job,), tuple(files.texts))


class NamdLog(EngineLog):
    """Takes a log line by line. Jobs that were appended to one file are told apart."""

    LINES = re.compile(rb"\n((?:TCL|colvars|Info|WallClock|FATAL ERROR): [^\n]*)")

    def __init__(self) -> None:
        self._finished: list[EngineJob] = []
        self._begin()

    def _begin(self) -> None:
        self._timeline, self._echo = Timeline(), Echo()
        self._running: int | None = None
        self._has_ended = self._has_started = self._has_failed = False

    def feed(self, line: str) -> None:
        state = self._timeline.state
        if line.startswith(("Info: NAMD ", "Info: TIMESTEP ")) and "timestep" in state:
            self._finished.append(self._current())
            self._begin()
            state = self._timeline.state
        if found := _INFO.match(line):
            key = _KEYWORD_OF_INFO[found[1]]
            is_a_name = key.endswith(("name", "config"))
            state[key] = found[2].strip() if is_a_name else found[2].split()[0]
            if key in _THERMOSTATS:
                state.setdefault(_THERMOSTATS[key], "1")
        elif found := _SETTING.match(line):
            self._end_run()
            state[key := found[1].lower()] = found[2].strip()
            if key in _THERMOSTATS and _temperature(state) is None:
                state.setdefault(_THERMOSTATS[key], "1")
        elif found := _RUNNING.match(line):
            self._end_run()
            self._running = step_count(found[1])
        elif line in _METHOD_OF_INFO:
            state[_METHOD_OF_INFO[line]] = "on"
        elif line.startswith("Info: Finished startup"):
            self._has_started = bool(step_count(state.get("numsteps")))
        elif line.startswith("FATAL ERROR"):
            ran = self._has_started or self._timeline.runs or self._running is not None
            self._has_failed = not ran
        elif line.startswith("WallClock:"):
            self._has_ended = True
        elif found := _TARGET.match(line):
            self._take_target(found[1])
        else:
            self._echo.feed(line)

    def _take_target(self, kelvin: str) -> None:
        """Colvars reports the thermostat's temperature after a run has been announced."""
        state = self._timeline.state
        active = [key for key, switch in _THERMOSTATS.items() if _is_on(state.get(switch))]
        if to_number(kelvin) and len(active) < 2 and active != ["reassigntemp"]:
            key = active[0] if active else "langevintemp"
            # Colvars prints six digits.
            if not math.isclose(float(kelvin), to_number(state.get(key)) or 0, rel_tol=1e-5):
                state |= {key: kelvin, _THERMOSTATS[key]: "1"}

    def _end_run(self) -> None:
        if self._running is not None:
            _run(self._timeline, self._running)
        self._running = None

    def _current(self) -> EngineJob:
        if self._has_failed:
            return EngineJob(uses_colvars=False)
        timeline, echo = self._timeline.copy(), self._echo
        is_a_record = echo.has_spoken and (self._running is not None or bool(timeline.runs))
        if self._running is not None:
            _run(timeline, self._running)
        if timeline.runs and not is_a_record:
            # What was set last holds for any steps beyond those announced.
            last = timeline.runs[-1][1]
            if last.temperature_k != _temperature(timeline.state):
                _run(timeline, None)
        first = None if echo.loads_state else step_count(timeline.state.get("firsttimestep"))
        return replace(
            _job(timeline),
            setup=echo.setup(),
            uses_colvars=echo.has_spoken or "colvarsconfig" in timeline.state or None,
            first_step=first if echo.restart_step is None else echo.restart_step,
            is_a_record=is_a_record,
            has_ended=self._has_ended,
        )

    def jobs(self) -> list[EngineJob]:
        return [*self._finished, self._current()]

    def step_in(self, text: bytes) -> int | None:
        found = _ENERGY.search(text)
        return int(found[1]) if found else None

    def run_end(self) -> int | None:
        state = self._timeline.state
        if self._running is None:
            return None if self._timeline.runs else step_count(state.get("numsteps"))
        done = sum(stage.steps or 0 for _, stage in self._timeline.runs)
        return (step_count(state.get("firsttimestep")) or 0) + done + self._running
