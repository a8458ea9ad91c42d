"""Finds the state file, log and configs that belong to an output, and takes facts from them."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from rta_online.colvars import names
from rta_online.colvars.engines import HEAD_BYTES, SetupFile, read_setup_file, read_state
from rta_online.colvars.labels import column_names
from rta_online.colvars.setup import ColvarsSetup
from rta_online.colvars.trajectory import Opening
from rta_online.results import Fact
from rta_service.discovery.scanner import Folder, Output, Scanner, is_output_file, name_of

LEVELS_UP = 2
_SIDE_FOLDERS = ("log", "logs", "input", "inputs", "config", "conf")
_FROM_ENGINE = ("timestep_fs", "temperature_k", "units")


@dataclass(frozen=True)
class Found:
    path: Path
    mtime: float
    content: SetupFile


class SetupFinder:
    def __init__(self, scanner: Scanner) -> None:
        self._scanner = scanner
        self._read: dict[Path, tuple[tuple[int, ...], SetupFile | None]] = {}

    def matters(self, path: Path) -> bool:
        """False for the growth of a log whose settings have been read."""
        stat, known = self._scanner.stat(path), self._read.get(path)
        if stat is None:
            return self._read.pop(path, None) is not None
        if known is None or known[0][0] != stat.inode or stat.size < known[0][1]:
            return True
        content = known[1]
        complete = content is not None and content.kind == "log" and content.setup is not None
        return not complete and known[0][1] < HEAD_BYTES

    def find(
        self, output: Output, opening: Opening, mtime: float
    ) -> tuple[dict[str, Fact], ColvarsSetup | None]:
        """The state file is truer than the log, and the log than the config, which gets edited."""
        nearby = [
            item for folder in self._folders_around(output) for item in self.setups_in(folder)
        ]
        engines = [
            item for kind in ("log", "input") for item in _belonging(nearby, kind, output, mtime)
        ]
        facts: dict[str, Fact] = {}
        for item in [*self._states(output, opening, engines), *engines]:
            for key in _FROM_ENGINE:
                if (value := getattr(item.content, key)) is not None:
                    facts.setdefault(key, Fact(value, str(item.path)))
        found = colvars_setup(engines, nearby, output, opening.columns)
        if found and (setup := found.content.setup):
            for key, value in _setup_facts(setup):
                facts.setdefault(key, Fact(value, str(found.path)))
        folder = self._scanner.folders[output.folder]
        for name in folder.files:
            if name.endswith(".tpr"):
                facts.setdefault("units", Fact("gromacs", str(folder.path / name)))
        return facts, found.content.setup if found else None

    def setups_in(self, folder: Folder) -> Iterator[Found]:
        for name, stat in sorted(folder.files.items()):
            if is_output_file(name) or name.endswith(".tpr"):
                continue
            path = folder.path / name
            key = (
                stat.inode,
                min(stat.size, HEAD_BYTES),
                stat.mtime_ns if stat.size < HEAD_BYTES else 0,
            )
            if path not in self._read or self._read[path][0] != key:
                try:
                    self._read[path] = key, read_setup_file(path)
                except OSError:
                    continue
            if (content := self._read[path][1]) is not None:
                yield Found(path, stat.mtime, content)

    def _folders_around(self, output: Output) -> Iterator[Folder]:
        folders = self._scanner.folders
        for path in [output.folder, *output.folder.parents[:LEVELS_UP]]:
            if (folder := folders.get(path)) is None:
                return
            yield folder
            yield from (folders[side] for name in _SIDE_FOLDERS if (side := path / name) in folders)

    def _states(self, output: Output, opening: Opening, engines: list[Found]) -> Iterator[Found]:
        """This job's state files: none from before its first row, or of another trajectory."""
        folder = self._scanner.folders[output.folder]
        restarts = [Path(item.content.restart).name for item in engines if item.content.restart]
        taken = {name_of(Path(name)).prefix for name in folder.files if names.trajectory_name(name)}
        others = [f"{output.prefix}.restart", output.prefix.partition(".part0")[0], *restarts]
        for prefix in [output.prefix, *(other for other in others if other not in taken)]:
            path = folder.path / f"{prefix}.colvars.state"
            try:
                state = read_state(path) if path.name in folder.files else None
            except OSError:
                continue
            if state is not None and (state.step or 0) >= opening.first_step:
                yield Found(path, folder.files[path.name].mtime, state)


def _belonging(nearby: list[Found], kind: str, output: Output, mtime: float) -> list[Found]:
    """The log or input that names this output; else those that name none, if they agree."""
    of_kind = [item for item in nearby if item.content.kind == kind]
    own = os.path.normpath(output.path)

    def claim(item: Found) -> int:
        if item.content.output is None:
            return int(
                item.path.parent == output.folder
                and output.prefix.partition(".part0")[0] == item.path.stem.partition(".part0")[0]
            )
        named = os.path.normpath(item.content.output)
        if os.path.normpath(item.path.parent / named) == own:
            return 3
        # The job may have run from another folder, or on another machine.
        moved = item.path.parent == output.folder or own.endswith(os.sep + named.lstrip("./"))
        return 2 if moved and Path(named).name == output.prefix else 0

    if of_kind and (best := max(map(claim, of_kind))):
        return [min((i for i in of_kind if claim(i) == best), key=lambda i: abs(i.mtime - mtime))]
    unnamed = [i for i in of_kind if i.content.output is None and _runs_colvars(i.content)]
    nearest = [item for item in unnamed if item.path.parent == unnamed[0].path.parent]
    agree = (
        len({(i.content.timestep_fs, i.content.temperature_k, i.content.units) for i in nearest})
        == 1
    )
    return nearest[:1] if agree else []


def _runs_colvars(content: SetupFile) -> bool:
    """An equilibration's input, with its own timestep, does not."""
    return content.uses_colvars or content.setup is not None


def colvars_setup(
    engines: list[Found], nearby: list[Found], output: Output, columns: Sequence[str] | None
) -> Found | None:
    """The echo in the log; else the config that the engine names; else the one that fits."""

    def fits(item: Found) -> bool:
        colvars = item.content.setup.of_kind("colvar") if item.content.setup else []
        labels = set(column_names(colvar.name for colvar in colvars))
        return bool(labels if columns is None else labels.intersection(columns))

    configs = [item for item in nearby if item.content.kind == "colvars" and fits(item)]
    named = {
        os.path.normpath(item.path.parent / item.content.colvars_file)
        for item in engines
        if item.content.colvars_file
    }
    certain = [
        *filter(fits, engines),
        *(item for item in configs if str(item.path) in named),
        *(item for item in configs if item.path.name.split(".")[0] == output.prefix),
    ]
    if certain:
        return certain[0]
    nearest = [item for item in configs if item.path.parent == configs[0].path.parent]
    with_abf = [i for i in nearest if i.content.setup and i.content.setup.of_kind("abf")] or nearest
    return with_abf[0] if len({repr(item.content.setup) for item in with_abf}) == 1 else None


def _setup_facts(setup: ColvarsSetup) -> Iterator[tuple[str, float | str]]:
    if units := setup.globals.settings.get("units"):
        yield "units", units
    for key, keyword in (("trajectory_frequency", "traj"), ("restart_frequency", "restart")):
        if steps := setup.globals.number(f"colvars{keyword}frequency"):
            yield key, steps
    for bias in setup.of_kind("abf"):
        if steps := bias.number("historyfreq"):
            yield "history_frequency", steps
