"""Lists the watched folders, and notices what has changed."""

import os
import stat
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from rta_online.colvars import names
from rta_online.colvars.names import CURRENT, TrajectoryName, is_output_file
from rta_online.memo import Memo
from rta_online.messages import daemon as say
from rta_online.results import Notice

_MAX_NOTICES = 100


class Stat(NamedTuple):
    size: int
    mtime_ns: int
    inode: int

    @classmethod
    def of(cls, status: os.stat_result) -> "Stat":
        return cls(status.st_size, status.st_mtime_ns, status.st_ino)

    @property
    def mtime(self) -> float:
        return self.mtime_ns / 1e9


class Output(NamedTuple):
    """The files that one output prefix has had in one folder."""

    folder: Path
    prefix: str

    @property
    def path(self) -> Path:
        return self.folder / self.prefix if self.prefix else self.folder / "colvars"


@lru_cache(maxsize=1 << 14)
def name_of(path: Path) -> TrajectoryName:
    """A trajectory that the user named need not end in .colvars.traj."""
    return names.trajectory_name(path.name) or TrajectoryName(path.stem, CURRENT, False)


@lru_cache(maxsize=1 << 14)
def output_of(path: Path) -> Output:
    return Output(path.parent, name_of(path).prefix)


@lru_cache(maxsize=1 << 16)
def is_relevant(name: str) -> bool:
    return is_output_file(name) or names.may_hold_setup(name) or name.endswith(".tpr")


@dataclass(frozen=True)
class Folder:
    """The files of a folder that can matter. `watched` are the trajectories to read."""

    path: Path
    files: dict[str, Stat]
    watched: list[str]
    subfolders: list[Path] = field(default_factory=list)
    has_stop_file: bool = False
    derived: Memo[Any] = field(default_factory=Memo, init=False, compare=False)

    @cached_property
    def outputs(self) -> dict[Output, list[Path]]:
        """Each prefix's trajectories, oldest first."""
        return _outputs_in(self.path, tuple(self.watched))


@lru_cache(maxsize=1 << 12)  # a flush makes a new Folder, with the same trajectories
def _outputs_in(folder: Path, watched: tuple[str, ...]) -> dict[Output, list[Path]]:
    outputs: dict[Output, list[Path]] = {}
    paths = (folder / name for name in watched)
    for path in sorted(paths, key=lambda path: (name_of(path).generation, -len(path.name))):
        outputs.setdefault(output_of(path), []).append(path)
    return outputs


class Scanner:
    """Links are followed only as far as they stay inside the watched folders.

    `links` gives the link by which the user named a watched folder, if any.
    """

    def __init__(
        self,
        roots: list[Path],
        excludes: Callable[[str], bool] | None = None,
        stop_file: str | None = None,
        links: dict[Path, Path] | None = None,
    ) -> None:
        self.roots = roots
        self.excluded: set[Path] = set()
        self._excludes = excludes
        self._stop_file = stop_file
        self.folders: dict[Path, Folder] = {}
        self.notices: dict[Path, Notice] = {}
        self._named: dict[Path, set[str]] = {}
        self.links = dict(links or {})

    @classmethod
    def remembering(cls, trajectories: dict[Path, Stat], links: dict[Path, Path]) -> "Scanner":
        """One that has seen these files, and watches nothing."""
        scanner, by_folder = cls([], links=links), defaultdict[Path, dict[str, Stat]](dict)
        for path, found in trajectories.items():
            by_folder[path.parent][path.name] = found
        scanner.folders = {path: Folder(path, files, [*files]) for path, files in by_folder.items()}
        return scanner

    def listed_trajectories(self) -> dict[Path, Stat]:
        folders = self.folders.values()
        return {one.path / name: one.files[name] for one in folders for name in one.watched}

    def scan_all(self) -> dict[Path, set[str]]:
        """Walk every root. Returns the names that changed, per folder."""
        self.notices, self._named, self.excluded = {}, {}, set()
        tops = []
        for root in self.roots:
            if os.path.isdir(root):  # noqa: PTH112  Path.is_dir raises where access is denied
                tops.append(root)
            elif os.path.exists(root):  # noqa: PTH110
                self._named.setdefault(root.parent, set()).add(root.name)
            else:
                self._note(root, say.path_missing(root))
        seen: set[Path] = set()
        changes = self._walk([*tops, *self._named], seen, everything=True)
        for path in set(self.folders) - seen:
            changes[path] = set(self.folders.pop(path).files)
        return changes

    def scan(self, folders: Iterable[Path]) -> dict[Path, set[str]]:
        """List these folders again, and any that are new below them."""
        known = [path for path in folders if path in self.folders]
        return self._walk(known, set(), everything=False)

    def trajectories(self, output: Output) -> list[Path]:
        folder = self.folders.get(output.folder)
        return folder.outputs.get(output, []) if folder else []

    def stat(self, path: Path) -> Stat | None:
        folder = self.folders.get(path.parent)
        return folder.files.get(path.name) if folder else None

    def is_inside(self, path: Path) -> bool:
        return any(path.is_relative_to(root) for root in self.roots)

    def as_linked(self, path: Path) -> Path | None:
        """The path through a link to its folder, such as a project's output/ that is on scratch."""
        for folder in (path, *path.parents) if self.links else ():
            if link := self.links.get(folder):
                return link / path.relative_to(folder)
        return None

    def _walk(self, pending: list[Path], seen: set[Path], everything: bool) -> dict[Path, set[str]]:
        changes = {}
        while pending:
            if (path := pending.pop()) in seen:
                continue
            seen.add(path)
            before, folder = self.folders.get(path), self._list(path)
            if folder != before:
                self.folders[path] = folder
                old = before.files if before else {}
                changes[path] = {name for name, _ in old.items() ^ folder.files.items()}
            pending += [sub for sub in folder.subfolders if everything or sub not in self.folders]
        return changes

    def _list(self, path: Path) -> Folder:
        named = self._named.get(path, set())
        whole = not named or self.is_inside(path)
        files, subfolders, has_stop_file = {}, [], False
        try:
            with os.scandir(path) as entries:
                for entry in entries:
                    if entry.name == self._stop_file:
                        has_stop_file = True
                    elif self._is_excluded(entry):
                        continue
                    elif entry.is_dir(follow_symlinks=False):
                        if whole and not entry.name.startswith("."):
                            subfolders.append(entry.name)
                    elif found := self._stat(entry, entry.name in named):
                        files[entry.name] = found
        except (FileNotFoundError, NotADirectoryError):
            pass
        except OSError as error:
            self._note(path, say.unlistable(path, error.strerror))
        prefixes = {name_of(Path(name)).prefix for name in named}
        watched = [
            name
            for name in files
            if name in named
            or ((known := names.trajectory_name(name)) and (whole or known.prefix in prefixes))
        ]
        old = self.folders.get(path)
        same = old is not None and [sub.name for sub in old.subfolders] == subfolders
        below = old.subfolders if old and same else [path / name for name in subfolders]
        return Folder(path, files, watched, below, has_stop_file)

    def _stat(self, entry: os.DirEntry[str], named: bool) -> Stat | None:
        relevant = named or (is_relevant(entry.name) and not entry.name.startswith("."))
        try:
            if not named and entry.is_symlink() and (relevant or entry.is_dir()):
                path = Path(entry.path)
                target = Path(os.path.realpath(path))
                if not self.is_inside(target) and target.parent not in self._named:
                    self._note(path, say.link_not_followed(path, target))
                    return None
                # A link to a folder nearby, such as latest/, leads to no other logs or inputs.
                if entry.is_dir() and not (
                    target.is_relative_to(path.parent) or path.is_relative_to(target)
                ):
                    self.links.setdefault(target, path)
            if not relevant:
                return None
            status = entry.stat()
            if not entry.path.isascii():
                entry.path.encode()
        except OSError:
            return None
        except UnicodeEncodeError:
            self._note(Path(entry.path), say.badly_named(entry.path))
            return None
        return Stat.of(status) if stat.S_ISREG(status.st_mode) else None

    def _is_excluded(self, entry: os.DirEntry[str]) -> bool:
        if self._excludes is None or not (entry.is_dir() or is_relevant(entry.name)):
            return False
        if excluded := self._excludes(entry.path):
            self.excluded.add(Path(entry.path))
        return excluded

    def _note(self, path: Path, notice: Notice) -> None:
        if len(self.notices) < _MAX_NOTICES:
            message = notice.message.encode(errors="backslashreplace").decode()
            self.notices[path] = Notice(notice.code, message)
