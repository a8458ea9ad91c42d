"""The logs, inputs and Colvars configs near an output, read once and again when they change."""

import os
import stat
from functools import lru_cache
from pathlib import Path

from rta_online.colvars import names
from rta_online.colvars.engines import SetupReader
from rta_online.colvars.names import is_output_file
from rta_online.colvars.streams import READ_ERRORS
from rta_online.runs.scanner import Scanner, Stat
from rta_online.settings.setup_index import SetupEntry, SetupIndex

LEVELS_UP = 2
SIDE_FOLDERS = ("log", "logs", "input", "inputs", "config", "conf")
_NOTHING: dict[str, Stat] = {}


class NearbyFiles:
    """The scanner lists the watched folders. Those above them are listed here, as they are needed.

    Sourced files, and configs that an input names, may go by any name and lie anywhere.
    """

    def __init__(self, scanner: Scanner) -> None:
        self._scanner = scanner
        self._found: dict[Path, tuple[SetupEntry, SetupReader]] = {}
        self._listings: dict[Path, dict[str, Stat]] = {}
        self._named: dict[Path, Stat | None] = {}
        self._indexes: dict[Path, SetupIndex] = {}
        self.edition = 0

    def around(self, folder: Path) -> list[SetupIndex]:
        """Nearest first."""
        linked = self._scanner.as_linked(folder)
        homes = [
            folder,
            *(linked.parents[:LEVELS_UP] if linked else ()),
            *folder.parents[:LEVELS_UP],
        ]
        paths = [path for home in homes for path in (home, *self._sides(home))]
        return [self.index_of(path) for path in dict.fromkeys(paths)]

    def index_of(self, folder: Path) -> SetupIndex:
        listing, index = self.listing(folder), self._indexes.get(folder)
        if index is None or index.listing is not listing or index.has_faults:
            known = {item.path.name: item for item in index.items} if index else {}
            items = [
                known[name]
                if name in known and known[name].stat == now and not known[name].fault
                else self._read(folder / name, now)
                for name, now in sorted(listing.items())
                if _may_hold_setup(name)
            ]
            index = self._indexes[folder] = SetupIndex(listing, items)
        return index

    def listing(self, folder: Path) -> dict[str, Stat]:
        if (listed := self._scanner.folders.get(folder)) is not None:
            return listed.files
        return _NOTHING if self._scanner.is_inside(folder) else self._unlisted(folder)

    def named(self, path: Path) -> SetupEntry | None:
        if not (now := self._scanner.stat(path)):
            now = self._named[path] if path in self._named else _stat(path)
            self._named[path] = now
        return self._read(path, now) if now else None

    def has_news(self, path: Path) -> bool:
        """Whether a file that changed says something else now. Mostly a log has only grown."""
        before, now = self._found.get(path), self._scanner.stat(path)
        if now is None:
            self.edition += 1
            return self._found.pop(path, None) is not None
        if before is None:
            self.edition += 1
            return True
        return self._read(path, now).content != before[0].content

    def has_news_elsewhere(self) -> bool:
        """Look again at what the scanner does not list."""
        stats = {path: _stat(path) for path in self._named}
        changed = {path for path, now in stats.items() if now != self._named[path]}
        self._named |= stats
        edition = self.edition
        for path, (item, _) in list(self._found.items()) if changed else []:
            if path in changed or (item.content and changed.intersection(item.content.includes)):
                del self._found[path]
                self._indexes.pop(path.parent, None)
        for folder, before in list(self._listings.items()):
            if (now := _list(folder)) != before:
                self._listings[folder] = now
                changed |= {folder / name for name in before.keys() ^ now.keys()}
                self.index_of(folder)
        if changed:
            self.edition += 1
        return self.edition != edition

    def _sides(self, home: Path) -> list[Path]:
        if self._scanner.is_inside(home):
            return [side for name in SIDE_FOLDERS if (side := home / name) in self._scanner.folders]
        return [home / name for name in SIDE_FOLDERS if name in self._unlisted(home)]

    def _unlisted(self, folder: Path) -> dict[str, Stat]:
        if folder not in self._listings:
            self._listings[folder] = _list(folder)
        return self._listings[folder]

    def _read(self, path: Path, now: Stat) -> SetupEntry:
        before, reader = self._found.get(path) or (None, SetupReader(path))
        if before and before.stat == now and not before.fault:
            return before
        shrunk = before is not None and now.size < 0.9 * before.stat.size
        rewritten = now.mtime if shrunk else before.rewritten if before else None
        try:
            item = SetupEntry(path, now, reader.read(now.size), rewritten=rewritten)
        except READ_ERRORS as error:
            item = SetupEntry(path, now, None, getattr(error, "strerror", None) or str(error))
        self._found[path] = item, reader
        self._named |= {
            name: _stat(name) for name in (item.content.includes if item.content else ())
        }
        if before is None or before.content != item.content:
            self.edition += 1
        return item


@lru_cache(maxsize=1 << 16)
def _may_hold_setup(name: str) -> bool:
    return not is_output_file(name) and names.may_hold_setup(name)


def _stat(path: Path) -> Stat | None:
    try:
        status = path.stat()
    except (OSError, ValueError):
        return None
    return Stat.of(status) if stat.S_ISREG(status.st_mode) else None


def _list(folder: Path) -> dict[str, Stat]:
    """Setup files; and trajectories and side folders, of which only the names matter."""
    files = {}
    try:
        # In a folder such as /tmp, the files are anybody's.
        mode = folder.stat().st_mode
        if mode & stat.S_ISVTX and mode & stat.S_IWOTH:
            return {}
        with os.scandir(folder) as entries:
            for entry in entries:
                name = entry.name
                if name.startswith(".") or not name.isprintable() or entry.is_symlink():
                    continue
                if names.trajectory_name(name) or name in SIDE_FOLDERS:
                    files[name] = Stat(0, 0, 0)
                elif names.may_hold_setup(name) and (now := _stat(folder / name)):
                    files[name] = now
    except (OSError, ValueError):
        pass
    return files
