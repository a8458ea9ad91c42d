"""The Colvars configuration as Colvars echoed it into a log."""

import copy
import re

from rta_online.colvars.setup import ColvarsSetup, Section, named

MODULE_BEGINS = "Initializing the collective variables module"
_LINE = re.compile(
    r"(?:colvars:)?[ \t]*(?:# (?P<key>\w+) =(?P<value>.*?)(?P<default> \[default\])?$"
    r"|Initializing a new (?:(?P<colvar>collective variable)"
    r'|"(?P<bias>\w+)" instance|"(?P<component>\w+)" component)'
    r'|Initializing atom group "(?P<group>\w+)"'
    r"|Collective variables (?P<closed>biases |)initialized"
    r"|(?P<components_end>All components initialized))"
)
_RESTART_STEP = re.compile(r"Restart(?:ed|ing) \w+ bias .* step number (\d{1,18})")
_LOADING = re.compile(r"Loading state from|Restarting from file|Restarting collective variable")
_MAX_SECTIONS = 5000


class Echo:
    """Takes a log line by line. Of several echoes of the config, the last whole one counts.

    `restart_step` is the step of the state that was loaded, if the log gives it.
    """

    def __init__(self) -> None:
        self.has_spoken = self.loads_state = False
        self.restart_step: int | None = None
        self._earlier: ColvarsSetup | None = None
        self._built: ColvarsSetup | None = None
        self._begin()

    def _begin(self) -> None:
        self._setup = ColvarsSetup(echoed=True, whole=False)
        self._section = self._setup.globals
        self._component: Section | None = None

    def setup(self) -> ColvarsSetup | None:
        if self._built is None:
            self._built = named(copy.deepcopy(self._setup))
        return self._built if self._setup.whole else self._earlier or self._built

    def feed(self, line: str) -> None:
        if MODULE_BEGINS in line or "Resetting the Collective Variables module" in line:
            self._start_again()
            self.has_spoken = True
        elif found := _LINE.match(line):
            self._built = None
            self._take(found)
        elif found := _RESTART_STEP.search(line):
            self.restart_step = int(found[1])
        elif _LOADING.search(line):
            self.loads_state = True

    def _start_again(self) -> None:
        if self._setup.whole:
            self._earlier = named(self._setup)
        self._begin()
        self._built = None

    def _take(self, found: re.Match[str]) -> None:
        setup = self._setup
        if found["colvar"] or found["bias"]:
            self._section = _new_section(found["bias"] or "colvar")
            self._component = None
            if len(setup.sections) < _MAX_SECTIONS:
                setup.sections.append(self._section)
        elif found["component"]:
            self._component = _new_section(found["component"])
            self._section.components.append(self._component)
        elif found["group"] and self._component is not None:
            self._component.settings.setdefault(found["group"].lower(), "")
        elif found["components_end"]:
            self._component = None
        elif found["closed"] is not None:
            self._section, self._component = setup.globals, None
            setup.whole |= bool(found["closed"])
        elif found["key"]:
            self._set(found["key"], found["value"].strip().strip('"'), found["default"])

    def _set(self, written: str, value: str, default: str | None) -> None:
        section, key = self._section, written.lower()
        section.spellings[key] = written
        if key == "name" and section is not self._setup.globals:
            if key not in section.settings and self._component is None:
                section.settings[key] = value
                self._replace_namesake(section)
        elif default:
            section.defaults.setdefault(key, value)
        elif section is self._setup.globals:
            section.settings[key] = value
        else:
            section.settings.setdefault(key, value)
            if self._component is not None:
                self._component.settings.setdefault(key, value)

    def _replace_namesake(self, section: Section) -> None:
        """Names are unique, so the earlier holder was deleted, and a colvar's biases with it."""
        setup, name = self._setup, section.settings["name"]
        is_colvar = section.kind == "colvar"
        earlier = [other for other in setup.sections if other is not section]
        gone = [o for o in earlier if o.kind == section.kind and o.settings.get("name") == name]
        if gone and name:
            gone += [other for other in earlier if is_colvar and name in other.colvars]
            setup.sections = [o for o in setup.sections if not any(o is old for old in gone)]


def _new_section(kind: str) -> Section:
    return Section(kind.lower(), spellings={kind.lower(): kind})
