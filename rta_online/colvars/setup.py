"""The Colvars configuration, from the file itself or from its echo in a log."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

from rta_online.colvars.text import to_number

_TOKENS = re.compile(r"[{}\n]|[^{}\s]+")
_COMMENT = re.compile(r"#.*")
_ECHO = re.compile(
    r"^(?:colvars:)?[ \t]*(?:# (\w+) = (.*?)( \[default\])?"
    r'|Initializing a new (?:(collective variable)|"(\w+)" (instance|component))\.'
    r"|(Collective variables (?:biases )?initialized).*)[ \t]*$",
    re.MULTILINE,
)
_MAX_DEPTH = 20
_BIAS_KINDS = ("abf", "metadynamics", "harmonic", "harmonicwalls", "linear", "opes_metad", "abmd")
_ANGLES = ("angle", "dihedral", "tilt", "euler", "polar", "coordnum", "hbond", "orientation")


@dataclass
class Section:
    """A colvar or a bias. Keywords are lower case, and nested blocks are flattened into it."""

    kind: str
    settings: dict[str, str] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return self.settings["name"]

    @property
    def colvars(self) -> list[str]:
        return self.words("colvars")

    @property
    def is_a_length(self) -> bool:
        return not any(word in self.settings.get("component", "") for word in _ANGLES)

    def words(self, key: str) -> list[str]:
        return re.findall(r'[^\s{},"]+', self.settings.get(key, ""))

    def number(self, key: str) -> float | None:
        return to_number(next(iter(self.words(key)), None))

    def is_on(self, key: str, default: bool = False) -> bool:
        if key not in self.settings:
            return default
        return self.settings[key].lower() in ("", "on", "yes", "true", "1")


@dataclass
class ColvarsSetup:
    globals: Section = field(default_factory=lambda: Section("globals"))
    sections: list[Section] = field(default_factory=list)

    def of_kind(self, kind: str) -> list[Section]:
        return [section for section in self.sections if section.kind == kind]

    def biases_on(self, colvar: str) -> list[Section]:
        return [item for item in self.sections if item.kind != "colvar" and colvar in item.colvars]


def parse_setup(text: str) -> ColvarsSetup | None:
    """The setup in a Colvars config, or inlined in a NAMD one. None if it defines no colvar."""
    setup = ColvarsSetup()
    _collect(setup, _entries(iter(_TOKENS.findall(_COMMENT.sub("", text))), 0))
    return _named(setup)


def parse_echo(log: str) -> ColvarsSetup | None:
    """The setup that Colvars echoed into a log."""
    setup = ColvarsSetup()
    section = setup.globals
    for key, value, default, colvar, kind, role, closed in _ECHO.findall(log):
        if colvar or role == "instance":
            section = Section("colvar" if colvar else kind.lower())
            setup.sections.append(section)
        elif role:
            section.settings.setdefault("component", kind.lower())
        elif closed:
            section = setup.globals
        elif section is setup.globals and not default:
            section.settings[key.lower()] = value.strip('"')
        elif value.strip('"') or not default:
            section.settings.setdefault(key.lower(), value.strip('"'))
    return _named(setup)


_Entry = tuple[str, str, list["_Entry"]]


def _entries(tokens: Iterator[str], depth: int) -> list[_Entry]:
    """Each `keyword value` or `keyword { … }` up to the closing brace."""
    entries: list[_Entry] = []
    words: list[str] = []
    for token in tokens:
        if token not in "{}\n":
            words.append(token)
            continue
        if words:
            entries.append((words[0], " ".join(words[1:]).rstrip(";"), []))
            words = []
        if token == "}" and depth:
            return entries
        if token == "{" and entries and depth < _MAX_DEPTH:
            entries[-1][2].extend(_entries(tokens, depth + 1))
    if words:
        entries.append((words[0], " ".join(words[1:]), []))
    return entries


def _collect(setup: ColvarsSetup, entries: list[_Entry]) -> None:
    for key, value, children in entries:
        if key.lower() in ("colvar", *_BIAS_KINDS) and children:
            setup.sections.append(section := Section(key.lower()))
            _flatten(section, children)
        elif key == "cv":
            _collect(setup, children)
        elif not children:
            setup.globals.settings[key.lower()] = value


def _flatten(section: Section, entries: list[_Entry]) -> None:
    for key, value, children in entries:
        listed = " ".join(f"{word} {rest}" for word, rest, _ in children)
        section.settings.setdefault(key.lower(), value or listed.strip())
    if section.kind == "colvar":
        for key, _, children in entries:
            if children:
                section.settings.setdefault("component", key.lower())
                _flatten(section, [entry for entry in children if entry[0].lower() != "name"])


def _named(setup: ColvarsSetup) -> ColvarsSetup | None:
    """Colvars numbers whatever has no name by its kind: colvar1, abf1, abf2."""
    seen: Counter[str] = Counter()
    for section in setup.sections:
        seen[section.kind] += 1
        section.settings["name"] = (
            section.settings.get("name") or f"{section.kind}{seen[section.kind]}"
        )
    return setup if seen["colvar"] else None
