"""The Colvars configuration: its colvars and biases, with their keywords."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from rta_online.colvars.keywords import KNOWN_KEYWORDS, NOT_LENGTHS
from rta_online.colvars.text import to_number

_TOKENS = re.compile(r"[{}\n]|[^{}\s]+")
_COMMENT = re.compile(r"#.*")
_MAX_DEPTH = 20


def is_true(text: str) -> bool:
    return text.lower() in ("on", "yes", "true", "1")


@dataclass
class Section:
    """A colvar, one of its components, or a bias.

    Keywords are lower case. Those of a colvar's components are among its own too, and in a config
    a component's own `components` are its atom groups. `settings` holds what the user gave, and
    `defaults` what Colvars echoed without being given it.
    """

    kind: str
    settings: dict[str, str] = field(default_factory=dict)
    components: list["Section"] = field(default_factory=list)
    numbered_name: str = ""
    defaults: dict[str, str] = field(default_factory=dict)
    spellings: dict[str, str] = field(default_factory=dict, compare=False)

    @property
    def name(self) -> str:
        return self.settings.get("name") or self.numbered_name

    @property
    def colvars(self) -> list[str]:
        return self.words("colvars")

    @property
    def is_a_length(self) -> bool:
        """False only if one of its components is known to be none."""
        return not any(part.kind in NOT_LENGTHS for part in self.components)

    def as_written(self, word: str) -> str:
        """Its kind or one of its keywords, with the capitals that the file gave it."""
        return self.spellings.get(word, word)

    def words(self, key: str) -> list[str]:
        return re.findall(r'[^\s{},"]+', self.settings.get(key, ""))

    def number(self, key: str, index: int = 0) -> float | None:
        """The keyword's value; in a bias on several colvars, that for the one at `index`."""
        return to_number(next(iter(self.words(key)[index:]), None))

    def is_on(self, key: str, default: bool = False) -> bool:
        if key not in self.settings:
            return default
        return not self.settings[key] or is_true(self.settings[key])


@dataclass
class ColvarsSetup:
    """An `echoed` setup is from a log, which may end before it is `whole`."""

    globals: Section = field(default_factory=lambda: Section("globals"))
    sections: list[Section] = field(default_factory=list)
    echoed: bool = False
    whole: bool = True

    def of_kind(self, kind: str) -> list[Section]:
        return [section for section in self.sections if section.kind == kind]

    def biases_on(self, colvar: str) -> list[Section]:
        return [item for item in self.sections if item.kind != "colvar" and colvar in item.colvars]


def parse_setup(text: str) -> ColvarsSetup | None:
    """The setup in a Colvars config. None if it defines no colvar and no bias."""
    setup = ColvarsSetup()
    for key, value, children in _entries(iter(_TOKENS.findall(_COMMENT.sub("", text))), 0):
        if children and key.lower() == "colvar":
            setup.sections.append(_colvar(children))
        elif any(child.lower() == "colvars" for child, _, _ in children):
            setup.sections.append(_section(key, children))
        elif not children:
            setup.globals.settings[key.lower()] = value
            setup.globals.spellings[key.lower()] = key
    return named(setup)


def joined(parts: list[ColvarsSetup]) -> ColvarsSetup | None:
    """The setup that several configs make when Colvars reads one after another."""
    setup = ColvarsSetup()
    for part in parts:
        setup.globals.settings |= part.globals.settings
        setup.globals.spellings |= part.globals.spellings
        setup.sections += [replace(item) for item in part.sections]
    return named(setup)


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


def _section(kind: str, entries: list[_Entry]) -> Section:
    section = Section(kind.lower(), spellings={kind.lower(): kind})
    for written, value, children in entries:
        key, text = written.lower(), value or " ".join(f"{a} {b}" for a, b, _ in children).strip()
        section.spellings[key] = written
        if key.startswith("atomnumbers") and key in section.settings:
            section.settings[key] += f" {text}"  # each further line adds atoms
        section.settings.setdefault(key, text)
    return section


def _colvar(entries: list[_Entry]) -> Section:
    colvar = _section("colvar", entries)
    for kind, _, children in entries:
        if children and kind.lower() not in KNOWN_KEYWORDS["colvar"]:
            part = _section(kind, children)
            part.components = [_section(name, keys) for name, _, keys in children if keys]
            inherited = {key: value for key, value in part.settings.items() if key != "name"}
            colvar.settings = inherited | colvar.settings
            colvar.components.append(part)
    return colvar


def named(setup: ColvarsSetup) -> ColvarsSetup | None:
    """Colvars numbers whatever has no name by its kind: colvar1, abf1, abf2. None if empty."""
    seen: Counter[str] = Counter()
    for section in setup.sections:
        seen[section.kind] += 1
        section.numbered_name = f"{section.kind}{seen[section.kind]}"
    return setup if seen else None
