"""Tells logs, inputs and Colvars configs apart, and hands each to its engine's reader."""

import re
from pathlib import Path

from rta_online.colvars import gromacs, lammps_input, namd
from rta_online.colvars.echo import Echo
from rta_online.colvars.lammps_log import LammpsLog
from rta_online.colvars.logs import EngineLog, LogFollower
from rta_online.colvars.scripts import MAX_SCRIPT_BYTES
from rta_online.colvars.setup import parse_setup
from rta_online.colvars.stages import EngineJob, SetupFile
from rta_online.colvars.streams import decoded, read_up_to
from rta_online.colvars.text import decode


class _ColvarsLog(EngineLog):
    """Colvars' own messages, where the engine's are elsewhere."""

    LINES = LammpsLog.LINES

    def __init__(self) -> None:
        self._echo = Echo()

    def feed(self, line: str) -> None:
        self._echo.feed(line)

    def jobs(self) -> list[EngineJob]:
        return [EngineJob(setup=self._echo.setup(), uses_colvars=True)]


class SetupReader:
    """Reads one file whenever it has changed. Of a log that grew, it reads only what is new."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._log: LogFollower | None = None
        self._size = 0

    def read(self, size: int) -> SetupFile | None:
        """None if it is no log, input or Colvars config. Nothing in it is executed."""
        grown, self._size = size > self._size, size
        # A small log is read afresh, so that an edit anywhere in it is seen.
        if self._log and grown and size > MAX_SCRIPT_BYTES and (content := self._log.advance(size)):
            return content
        with self._path.open("rb") as raw:
            text = decode(read_up_to(decoded(raw), MAX_SCRIPT_BYTES))
        engine = _engine_of_log(text)
        self._log = LogFollower(self._path, engine) if engine else None
        return self._log.advance(size) if self._log else _read_input(self._path, text)


def _has(pattern: str, text: str) -> bool:
    return re.search(pattern, text, re.MULTILINE) is not None


def _engine_of_log(text: str) -> EngineLog | None:
    if _has(r"^Info: (?:NAMD|TIMESTEP|OUTPUT FILENAME)", text):
        return namd.NamdLog()
    if _has(r"^(?:LAMMPS \(|Loop time of |(?:colvars: )?Using LAMMPS interface)", text):
        return LammpsLog()
    if ":-) GROMACS" in text or _has(r"^GROMACS:", text):
        return gromacs.GromacsLog()
    return _ColvarsLog() if "Initializing a new collective variable" in text else None


def _read_input(path: Path, text: str) -> SetupFile | None:
    if ".mdp" in map(str.lower, path.suffixes):
        return gromacs.read_input(text)
    if _has(r"(?i)^[ \t]*(?:outputname|colvarsconfig)\b", text):
        return namd.read_input(path, text)
    runs = _has(r"^[ \t]*(?:run|timestep)\b", text)
    if _has(r"^[^#\n]*\bfix[ \t]+\S+[ \t]+\S+[ \t]+colvars\b|^[ \t]*include[ \t]", text) or (
        runs and _has(r"^[ \t]*(?:units|fix)[ \t]", text)
    ):
        return lammps_input.read_input(path, text)
    if _has(r"(?i)^[ \t]*(?:timestep|source)\b", text):
        return namd.read_input(path, text)
    setup = parse_setup(text)
    return SetupFile("colvars", (EngineJob(setup=setup, uses_colvars=True),)) if setup else None
