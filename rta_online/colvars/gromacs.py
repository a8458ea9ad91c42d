"""The stages of a GROMACS job, from its .mdp or its log."""

import math
import re
from dataclasses import replace
from itertools import pairwise
from pathlib import PurePath

from rta_online.colvars.echo import Echo
from rta_online.colvars.logs import EngineLog
from rta_online.colvars.setup import is_true
from rta_online.colvars.stages import VARIES, EngineJob, SetupFile, Stage, common, positive
from rta_online.colvars.text import to_number

_PARAMETER = re.compile(r"\s*([\w-]+)(?: ?\[ *\d+\])?\s*[=:]([^;]*)")
_KEYS = ("dt", "tinit", "ref-t", "tcoupl", "integrator", "annealing", "annealing-npoints")
_METHODS = ("pull", "awh", "simulated-tempering")
_SCHEDULE = ("annealing-time", "annealing-temp")
_MDRUN = re.compile(r"\s*\S*(?:gmx\S* +mdrun|mdrun\S*)( .*)?$")
_OWN_THERMOSTAT = ("sd", "bd")


def read_input(text: str) -> SetupFile:
    parameters = {
        found[1].lower().replace("_", "-"): found[2].strip()
        for line in text.split("\n")
        if (found := _PARAMETER.match(line))
    }
    return SetupFile("input", (_job(parameters),))


def _job(parameters: dict[str, str]) -> EngineJob:
    active, config = parameters.get("colvars-active"), parameters.get("colvars-configfile")
    return EngineJob(
        stages=_stages(parameters),
        units="gromacs",
        colvars_files=(config,) if config else (),
        uses_colvars=is_true(active) if active else bool(config) or None,
        from_step_zero=True,
        methods=tuple(key for key in _METHODS if is_true(parameters.get(key, ""))),
    )


def _stages(parameters: dict[str, str]) -> tuple[Stage, ...]:
    timestep = positive(parameters.get("dt") or None, 1000)
    coupled = parameters.get("tcoupl", "").lower() != "no"
    if not coupled and parameters.get("integrator", "").lower() not in _OWN_THERMOSTAT:
        return (Stage(None, timestep, None),)
    temperatures = [positive(word) for word in parameters.get("ref-t", "").split()]
    annealing = parameters.get("annealing", "").lower().split()
    if set(annealing) <= {"no"}:
        return (Stage(None, timestep, common(temperatures)),)
    ramp_ps = _anneal(parameters, annealing, temperatures)
    if ramp_ps is None or not isinstance(timestep, float):
        return (Stage(None, timestep, VARIES),)
    ramp_ps -= to_number(parameters.get("tinit")) or 0
    ramp = Stage(math.ceil(min(ramp_ps * 1000 / timestep, 1e18)), timestep, VARIES)
    held = Stage(None, timestep, common(temperatures))
    return (ramp, held) if ramp_ps > 0 else (held,)


def _anneal(
    parameters: dict[str, str], kinds: list[str], temperatures: list[float | str | None]
) -> float | None:
    """Put in each annealed group's last temperature. Returns when the last is reached, in ps."""
    counts = [int(to_number(word) or 0) for word in parameters.get("annealing-npoints", "").split()]
    times, targets = (parameters.get(key, "").split() for key in _SCHEDULE)
    if "periodic" in kinds or len(counts) != len(temperatures) or min(counts, default=0) < 0:
        return None
    if not len(times) == len(targets) == sum(counts) > 0:
        return None
    reached_ps, end = 0.0, 0
    for group, count in enumerate(counts):
        first, end = end, end + count
        if count:
            temperatures[group], last = positive(targets[end - 1]), end - 1
            while last > first and positive(targets[last - 1]) == temperatures[group]:
                last -= 1
            reached_ps = max(reached_ps, (to_number(times[last]) or 0) if last > first else 0)
    return reached_ps


class GromacsLog(EngineLog):
    """Takes a log line by line. A restart appends to it, and repeats only Colvars' part."""

    LINES = re.compile(
        rb"\n(colvars:[^\n]*|annealing[^\n]*|[ \t]*+(?:[a-z][\w-]*+ *+[=:]|\S*gmx|\S*mdrun)[^\n]*)"
    )

    def __init__(self) -> None:
        self._parameters: dict[str, str] = {}
        self._echo = Echo()
        self._section = ""
        self._output: str | None = None

    def feed(self, line: str) -> None:
        parameters = self._parameters
        if line.startswith("colvars:") and line[8:].strip():
            self._echo.feed(line)
        elif found := _MDRUN.match(line):
            # Colvars names its files after the energy file.
            words = (found[1] or "").split()
            flags = dict(pairwise(words))
            name = PurePath(flags.get("-e") or flags.get("-deffnm") or "ener").name
            self._output = name.removesuffix(".edr")
        elif found := _PARAMETER.match(line):
            key, value = found[1].replace("_", "-"), found[2].strip()
            if not value and line.rstrip().endswith(":"):
                self._section = key
            elif key in _SCHEDULE:
                parameters[key] = f"{parameters.get(key, '')} {value}"
            elif key in (*_KEYS, *_METHODS):
                parameters[key] = value
                for scheduled in _SCHEDULE if key == "annealing" else ():
                    parameters.pop(scheduled, None)
            elif self._section == "colvars":
                parameters[f"colvars-{key}"] = value

    def jobs(self) -> list[EngineJob]:
        job, setup = _job(self._parameters), self._echo.setup()
        uses_colvars = self._echo.has_spoken or job.uses_colvars
        return [replace(job, setup=setup, uses_colvars=uses_colvars, output=self._output)]
