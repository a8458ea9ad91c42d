"""Timestep, temperature and units from NAMD, LAMMPS and GROMACS files. Nothing is executed."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from rta_online.colvars.setup import ColvarsSetup, parse_echo, parse_setup
from rta_online.colvars.text import read_head, to_number

HEAD_BYTES = 1 << 20
_STATE_BYTES = 512
_NUMBER = r"([-+]?[\d.]+(?:[eE][-+]?\d+)?)"
_NAMD_THERMOSTATS = {
    "langevintemp": "langevin",
    "stochrescaletemp": "stochrescale",
    "tcoupletemp": "tcouple",
    "loweandersentemp": "loweandersen",
    "rescaletemp": None,
}
_NAMD_LOG_TEMPERATURE = (
    r"^Info: (?:LANGEVIN|STOCHASTIC RESCALING|COUPLING|LOWE-ANDERSEN|VELOCITY RESCALE) "
    r"TEMP(?:ERATURE)? +" + _NUMBER
)
_LAMMPS_THERMOSTAT = re.compile(
    r"(?:(?:rigid/)?n[vp]t\S*\s.*?\btemp|langevin|temp/(?:csvr|csld|berendsen))\s+(\S+)\s+(\S+)"
)
_LAMMPS_FS_PER_TIME_UNIT = {"real": 1.0, "metal": 1000.0}
_TCL_PIECES = re.compile(r"(?:\$\{\w+\}|[^;{}])+|[{}]")
_VARIABLE = re.compile(r"\$\{(\w+)\}|\$(\w+)")


@dataclass(frozen=True)
class SetupFile:
    """What a log, an input or a state file says. `output` is the prefix that it names."""

    kind: Literal["state", "log", "input", "colvars"]
    timestep_fs: float | None = None
    temperature_k: float | None = None
    units: str | None = None
    output: str | None = None
    restart: str | None = None
    colvars_file: str | None = None
    setup: ColvarsSetup | None = None
    step: int | None = None
    uses_colvars: bool = False


def read_state(path: Path) -> SetupFile | None:
    """The header of a .colvars.state file. A binary one holds it as text too."""
    with path.open("rb") as stream:
        head = stream.read(_STATE_BYTES).decode("latin-1")
    step = _first(r"^\W*step +(\d{1,18})\s", head[max(head.find("step") - 2, 0) :])
    if step is None:
        return None
    timestep = _positive(_first(r"^\s*dt +(\S+)\s", head))
    units = _first(r"^\s*units +(\w+)\s", head)
    if timestep is not None and timestep < 1e-3:
        # Under LAMMPS metal units Colvars multiplies the ps by 10⁻³ where it means to divide.
        timestep, units = round(timestep * 1e6, 9), "metal"
    return SetupFile("state", timestep, units=units, step=int(step))


def read_setup_file(path: Path) -> SetupFile | None:
    """A log or an input, told apart by its head. None if it is neither."""
    text = read_head(path, HEAD_BYTES)
    if re.search(r"^Info: (?:NAMD|TIMESTEP|OUTPUT FILENAME)", text, re.MULTILINE):
        return _namd_log(text)
    if re.search(r"^LAMMPS \(", text, re.MULTILINE):
        return _lammps(text, "log")
    if ":-) GROMACS" in text or re.search(r"^GROMACS:", text, re.MULTILINE):
        return _gromacs(text, "log")
    if path.suffix == ".mdp":
        return _gromacs(text, "input")
    if echo := parse_echo(text):
        return SetupFile("log", setup=echo)
    if re.search(r"^[^#\n]*\bfix\s+\S+\s+\S+\s+colvars\b", text, re.MULTILINE):
        return _lammps(text, "input")
    if re.search(r"^\s*(?:outputname|timestep)\b", text, re.MULTILINE | re.IGNORECASE):
        return _namd_input(text)
    if re.search(r"^\s*colvar\s*\{", text, re.MULTILINE | re.IGNORECASE):
        return SetupFile("colvars", setup=parse_setup(text))
    return None


def _first(pattern: str, text: str) -> str | None:
    match = re.search(pattern, text, re.MULTILINE)
    return match[1] if match else None


def _positive(text: str | None, factor: float = 1.0) -> float | None:
    value = to_number(text)
    return round(value * factor, 9) if value is not None and value > 0 else None


def _namd_log(text: str) -> SetupFile:
    return SetupFile(
        "log",
        timestep_fs=_positive(_first(r"^Info: TIMESTEP +" + _NUMBER, text)),
        temperature_k=_positive(_first(_NAMD_LOG_TEMPERATURE, text)),
        units="real",
        output=_first(r"^Info: OUTPUT FILENAME +(.*\S)", text),
        restart=_first(r"^Info: RESTART FILENAME +(.*\S)", text),
        colvars_file=_first(r"^Info: COLLECTIVE VARIABLES CONFIGURATION +(.*\S)", text),
        setup=parse_echo(text),
    )


def _substituted(text: str, variables: dict[str, str]) -> str:
    # Capped, because a chain of definitions can double the length at each step.
    expanded = _VARIABLE.sub(lambda name: variables.get(name[1] or name[2], name[0]), text[:1000])
    return expanded[:1000]


def _literal(text: str | None) -> str | None:
    return text if text and not re.search(r"[$\[]", text) else None


def _namd_input(text: str) -> SetupFile:
    """Follows `set` and `$name`. What is computed, or set differently in a branch, is unknown."""
    variables: dict[str, str] = {}
    settings: dict[str, str] = {}
    depth = 0
    for line in text.replace("\\\n", " ").split("\n"):
        for piece in _TCL_PIECES.findall(line.split("#")[0]):
            depth = max(0, depth + (piece == "{") - (piece == "}"))
            key, _, value = " ".join(piece.replace("=", " ").split()).partition(" ")
            store, key = settings, key.lower()
            if key in ("incr", "append", "foreach"):
                key, value = "set", f"{value.partition(' ')[0]} [computed]"
            if key in ("set", "cv"):
                store = variables if key == "set" else settings
                key, _, value = value.partition(" ")
            if value:
                value = _substituted(value, variables).strip('"')
                store[key] = "[branch]" if depth and store.get(key, value) != value else value
    thermostats = [
        settings[key]
        for key, switch in _NAMD_THERMOSTATS.items()
        if key in settings
        and (not switch or settings.get(switch, "").lower() in ("on", "yes", "true", "1"))
    ]
    return SetupFile(
        "input",
        timestep_fs=_positive(settings.get("timestep")),
        temperature_k=_positive(next(iter(thermostats), None)),
        units="real",
        output=_literal(settings.get("outputname")),
        restart=_literal(settings.get("restartname")),
        colvars_file=_literal(settings.get("colvarsconfig") or settings.get("configfile")),
        setup=parse_setup(text),
        uses_colvars="colvars" in settings,
    )


def _lammps(text: str, kind: Literal["log", "input"]) -> SetupFile:
    """The settings in force at the first `run` under `fix colvars`. A log echoes each expansion."""
    variables: dict[str, str] = {}
    settings: dict[str, str] = {}
    temperature = None
    for line in re.sub(r"&[ \t]*\n", " ", text).split("\n"):
        words = _substituted(line.split("#")[0], variables).replace('"', " ").split()
        match words:
            # An index variable can be overridden on the command line, so it is not followed.
            case ["variable", name, "equal" | "string", value]:
                variables[name] = value
            case ["units" | "timestep" as key, value]:
                settings[key] = value
            case ["fix", _, _, "colvars", config, *options]:
                settings |= {"config": config, "output": "out"}
                settings |= dict(zip(options[::2], options[1::2], strict=False))
            case ["fix", _, _, *style] if found := _LAMMPS_THERMOSTAT.match(" ".join(style)):
                temperature = _positive(found[1]) if found[1] == found[2] else None
            case ["run", *_] if "config" in settings:
                break
    factor = _LAMMPS_FS_PER_TIME_UNIT.get(settings.get("units", ""))
    return SetupFile(
        kind,
        timestep_fs=_positive(settings.get("timestep"), factor) if factor else None,
        temperature_k=temperature,
        units=_literal(settings.get("units")),
        output=_literal(settings.get("output")),
        colvars_file=_literal(settings.get("config")),
        uses_colvars="config" in settings,
        setup=parse_echo(text),
    )


def _gromacs(text: str, kind: Literal["log", "input"]) -> SetupFile:
    temperatures = set((_first(r"^\s*ref[-_]t\s*[=:]([^;\n]*)", text) or "").split())
    return SetupFile(
        kind,
        timestep_fs=_positive(_first(r"^\s*dt\s*=\s*" + _NUMBER, text), 1000),
        temperature_k=_positive(temperatures.pop()) if len(temperatures) == 1 else None,
        units="gromacs",
        uses_colvars="colvars" in text.lower(),
        colvars_file=_first(r"^\s*colvars[-_]configfile\s*=[ \t]*([^;\s]+)", text),
        setup=parse_echo(text),
    )
