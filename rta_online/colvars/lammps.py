"""What LAMMPS commands do to the timestep, the thermostats and `fix colvars`."""

import re

from rta_online.colvars.arithmetic import calculate
from rta_online.colvars.scripts import MAX_WORD
from rta_online.colvars.setup import parse_setup
from rta_online.colvars.stages import (
    VARIES,
    EngineJob,
    Stage,
    Timeline,
    Value,
    common,
    in_fs,
    in_time_units,
    is_literal,
    positive,
    step_count,
)

_WORD = re.compile(r'"""(.*?)"""|"([^"]*)"|\'([^\']*)\'|(#.*)|([^\s#]+)', re.DOTALL)
_QUOTED_OR_VARIABLE = re.compile(
    r'""".*?"""|"[^"]*"|\'[^\']*\'|\$\{(\w+)\}|\$(\w)|\$\(((?:[^()]|\([^()]*\))*)\)', re.DOTALL
)
# The start and stop temperatures in a fix's style and arguments.
_THERMOSTATS = [
    re.compile(pattern)
    for pattern in (
        r"(?:langevin/drude|brownian\S*) (\S+)()",
        r"(?:rigid/|tg)?n[vp]t\S* (?:.*? )?temp (\S+) (\S+)",
        r"rigid\S* .*?\blangevin (\S+) (\S+)",
        r"(?:temp/rescale\S*|gle|ffl) \S+ (\S+) (\S+)",
        r"(?:langevin|temp/csvr|temp/csld|temp/berendsen|gld|gjf)(?:/\w+)? (\S+) (\S+)",
    )
]
_JOB_KEYS = ("cv serial", "cv output", "cv files", "cv config", "units")
_METHODS = ("plumed", "smd", "tmd", "hyper/global", "hyper/local")
_MAX_REFERENCES = 10


def words_of(line: str) -> list[str]:
    """Quotes hold a word together, and a comment ends the line."""
    return ["".join(parts) for parts in _WORD.findall(line) if not parts[3]]


class Lammps:
    """Variables are `$name` in the state, and fixes such keys as `thermostat ID` and `cv …`."""

    def __init__(self) -> None:
        self.timeline = Timeline()

    @property
    def state(self) -> dict[str, str]:
        return self.timeline.state

    def substituted(self, line: str) -> str:
        """Variables outside quotes are replaced, as far as they are known."""

        def value(found: re.Match[str]) -> str:
            if found[3] is not None:
                return self.evaluated(found[3].partition(":")[0]) or "".join(found[0].split())
            name = found[1] or found[2]
            return (self.variable(name) if name else None) or found[0]

        return _QUOTED_OR_VARIABLE.sub(value, line) if "$" in line else line

    def variable(self, name: str) -> str | None:
        text = self.state.get(f"${name}")
        if text is not None and text.startswith("="):
            # A formula is worked out when it is used, and may depend on the step.
            return self.evaluated(text[1:]) or (None if "$" in text else VARIES)
        return text

    def evaluated(self, formula: str) -> str | None:
        for _ in range(_MAX_REFERENCES):
            formula = re.sub(
                r"\bv_(\w+)",
                lambda name: f"({self.state.get(f'${name[1]}', '?').lstrip('=')})",
                formula[:MAX_WORD],
            )
        formula = re.sub(r"\bdt\b", self.state.get("timestep", "?"), formula)
        return calculate(formula, whole_division=False)

    def command(self, words: list[str]) -> None:
        """Any command but those that run steps or steer the script."""
        state = self.state
        match words:
            case ["variable", name, "equal", formula]:
                state[f"${name}"] = f"={formula[:MAX_WORD]}"
            case ["variable", name, "string", value]:
                state[f"${name}"] = value[:MAX_WORD]
            case ["variable", name, "delete"]:
                state.pop(f"${name}", None)
            case ["units", value]:
                state.pop("timestep", None)
                state["units"] = value
            case ["timestep", value]:
                state["timestep"] = value
            case ["reset_timestep", value, *_]:
                state["step"] = value
            case ["read_restart", *_]:
                state.pop("timestep", None)
                state["step"] = VARIES
            case ["clear"]:
                kept = [key for key in state if key.startswith("$") or key == "serial"]
                self.timeline.state = {key: state[key] for key in kept}
            case ["unfix", fix]:
                self._unfix(fix)
            case ["fix", fix, _, style, *arguments]:
                self._unfix(fix)
                self._fix(fix, style, arguments)
            case ["fix_modify", fix, *arguments] if state.get("cv id") in (fix, VARIES):
                self._configure(arguments)

    def begin_colvars(self, fix: str) -> None:
        self._unfix(self.state.get("cv id", ""))
        serial = str((step_count(self.state.get("serial")) or 0) + 1)
        self.state.update({"serial": serial, "cv serial": serial, "cv id": fix})

    def _unfix(self, fix: str) -> None:
        state = self.state
        ended = [key for key in state if key.startswith("cv ")] if state.get("cv id") == fix else []
        for key in (f"thermostat {fix}", f"dt/reset {fix}", f"method {fix}", *ended):
            state.pop(key, None)

    def _fix(self, fix: str, style: str, arguments: list[str]) -> None:
        text = " ".join([style, *arguments])[:MAX_WORD]
        if style.partition("/")[0] == "colvars" and arguments:
            self.begin_colvars(fix)
            self._configure(["output", "out", "configfile", *arguments])
        elif style in _METHODS:
            self.state[f"method {fix}"] = f"fix {style}"
        elif style.startswith("dt/reset"):
            self.state[f"dt/reset {fix}"] = "on"
        elif found := next(filter(None, (style.match(text) for style in _THERMOSTATS)), None):
            start, stop = found[1], found[2] or found[1]
            steady = positive(start) == positive(stop) or start.startswith("v_")
            self.state[f"thermostat {fix}"] = start if steady else VARIES

    def _configure(self, arguments: list[str]) -> None:
        state = self.state
        if arguments == ["reset"]:
            state |= {"cv files": "", "cv config": ""}
        for key, value in zip(arguments[::2], arguments[1::2], strict=False):
            if key in ("output", "tstat"):
                state[f"cv {key}"] = value
            elif key in ("configfile", "config") and value != "none":
                held = "cv files" if key == "configfile" else "cv config"
                state[held] = f"{state.get(held, '')}\n{value}"

    def steps_of(self, words: list[str]) -> int | None:
        """The length of a `run`, or the most that a `minimize` takes."""
        if words[0] == "minimize":
            return step_count(words[3]) if len(words) > 3 else None
        steps, now = step_count("".join(words[1:2])), step_count(self.state.get("step", "0"))
        if "upto" not in words or steps is None:
            return steps
        return None if now is None else max(steps - now, 0)

    def run(self, steps: int | None, timestep_fs: float | None = None) -> None:
        """`timestep_fs` is what the log reported for these steps, if anything."""
        state = self.state
        now = step_count(state.get("step", "0"))
        state["step"] = VARIES if now is None or steps is None else str(now + steps)
        if "cv serial" in state:
            stage = Stage(steps, self._timestep(timestep_fs), self._temperature())
            self.timeline.add(self.job_key, stage)

    @property
    def job_key(self) -> tuple[str, ...]:
        """A new `fix colvars` or a new output prefix begins a trajectory."""
        return tuple(self.state.get(key, "") for key in _JOB_KEYS[:2])

    def describe_job(self) -> EngineJob:
        _, output, files, config, units = (self.state.get(key, "") for key in _JOB_KEYS)
        return EngineJob(
            units=units if units and is_literal(units) else None,
            output=output or None,
            colvars_files=tuple(filter(None, files.split("\n"))),
            setup=parse_setup(config),
            uses_colvars=True,
            methods=tuple(text for key, text in self.state.items() if key.startswith("method ")),
            hides_its_temperature=self.state.get("cv tstat", "NULL") == "NULL",
        )

    def _timestep(self, reported_fs: float | None) -> Value:
        state = self.state
        if any(key.startswith("dt/reset") for key in state):
            return VARIES
        given = None if state.get("units") == "lj" else in_time_units(state.get("timestep"))
        given = in_fs(given, state.get("units"))
        return given if isinstance(given, float) or reported_fs is None else reported_fs

    def _temperature(self) -> Value:
        state = self.state
        named = state.get(f"thermostat {state.get('cv tstat')}")
        texts = [text for key, text in state.items() if key.startswith("thermostat ")]
        return common(self._kelvin(text) for text in ([named] if named else texts))

    def _kelvin(self, text: str) -> Value:
        if text.startswith("v_"):
            return positive(self.variable(text[2:]) or f"${{{text[2:]}}}")
        return positive(text)
