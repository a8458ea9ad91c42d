"""One folder's logs, inputs and configs, indexed by the output prefixes that they may speak of."""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path

from rta_online.colvars import names
from rta_online.colvars.names import without_part
from rta_online.colvars.stages import SetupFile, is_literal
from rta_online.runs.scanner import Stat

BACKUP = re.compile(r"(?:\.\d+#|\.bak|\.old|\.orig)(?:\.gz|\.xz|\.bz2)?$", re.IGNORECASE)
_ANY = "/"


@lru_cache(maxsize=1 << 16)
def stems(name: str) -> frozenset[str]:
    """`md.log`, `log.md` and `#md.log.1#` all go with the prefix md."""
    name = names.without_packing(BACKUP.sub("", name)).lstrip("#")
    head, _, tail = name.partition(".")
    return frozenset({name.rpartition(".")[0], *([tail] if head in ("log", "in") else [])})


@dataclass(frozen=True)
class SetupEntry:
    """`content` is None for a file that is no log, input or config, or that has a `fault`.

    `rewritten` is the time at which it was seen to begin anew.
    """

    path: Path
    stat: Stat
    content: SetupFile | None
    fault: str | None = None
    rewritten: float | None = None

    @property
    def is_backup(self) -> bool:
        return BACKUP.search(self.path.name) is not None

    @cached_property
    def prefixes(self) -> set[str]:
        """Those that it, or its name, speaks of."""
        if self.content is None:
            return set()
        if self.content.kind == "colvars":
            return {without_part(self.path.name.partition(".")[0])}
        outputs = [job.output for job in self.content.jobs if job.uses_colvars is not False]
        named = {Path(name).name if name and is_literal(name) else _ANY for name in outputs}
        return {without_part(prefix) for prefix in named | stems(self.path.name)}


@dataclass(frozen=True)
class SetupIndex:
    """A folder can hold thousands of jobs, so that none may have to look through all of it."""

    listing: dict[str, Stat]
    items: list[SetupEntry]

    def about(self, prefix: str) -> list[SetupEntry]:
        """Those that name this prefix, are named like it, or name none."""
        index = self._index
        places = {*index.get(without_part(prefix), ()), *index.get(_ANY, ())}
        return [self.items[place] for place in sorted(places)]

    @cached_property
    def trajectories(self) -> Counter[str]:
        """How many each prefix has, backups included."""
        return Counter(name.prefix for name in map(names.trajectory_name, self.listing) if name)

    @cached_property
    def jobs(self) -> set[str]:
        return set(map(without_part, self.trajectories))

    @cached_property
    def run_input(self) -> str | None:
        """The name of a .tpr file, which only GROMACS has."""
        return next((name for name in self.listing if name.endswith(".tpr")), None)

    @cached_property
    def has_faults(self) -> bool:
        return any(item.fault for item in self.items)

    @cached_property
    def _index(self) -> dict[str, list[int]]:
        index = defaultdict(list)
        for place, item in enumerate(self.items):
            for prefix in item.prefixes:
                index[prefix].append(place)
        return index
