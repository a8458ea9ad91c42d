"""The groups of `group_by`: one for each folder that a glob matches."""

import glob
from collections import Counter
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path

from rta_online.config import Config, GroupConfig
from rta_online.messages.daemon import no_folder_to_group
from rta_online.results import Notice
from rta_online.runs.job_names import natural_order
from rta_online.runs.roster import Roster


@dataclass(frozen=True)
class FolderGroups:
    """`candidates` are the runs that lie in each group's folder."""

    groups: dict[str, GroupConfig]
    candidates: dict[str, list[str]]
    notices: list[Notice]


def folder_groups(
    config: Config, files_of_runs: Mapping[str, Sequence[str]], roster: Roster
) -> FolderGroups:
    """They follow from the stored runs, and not from the disk, so that they outlast a purge."""
    runs_in: dict[Path, list[str]] = {}
    notices = []
    for pattern in config.daemon.group_by:
        found: dict[Path, list[str]] = {}
        for run_id, files in files_of_runs.items():
            if roster.standing(run_id) != "replaced" and not roster.is_a_side_job(run_id):
                for folder in _folders_above(map(Path, files), pattern, config):
                    found.setdefault(folder, []).append(run_id)
        for folder in _folders_above(roster.awaited, pattern, config):
            found.setdefault(folder, [])
        if not found:
            notices.append(no_folder_to_group(pattern))
        runs_in |= found
    names = _names_of(runs_in, taken=files_of_runs)
    return FolderGroups(
        {name: GroupConfig([glob.escape(str(folder))]) for folder, name in names.items()},
        {name: runs_in[folder] for folder, name in names.items()},
        notices,
    )


def _folders_above(files: Iterable[Path], pattern: str, config: Config) -> set[Path]:
    """A glob starts at the watched folder. If it spells anything out, it may start at its name."""
    wanted, found = Path(pattern).parts, set()
    for file in {file.parent: file for file in files}.values():
        root = config.root_of(file) or file.parent
        starts = [root, root.parent] if pattern.strip("*?/") else [root]
        for start in [Path()] if pattern.startswith("/") else starts:
            below = file.parts[len(start.parts) : -1]
            depths = (n for n in range(1, len(below) + 1) if _matches(below[:n], wanted))
            if depth := next(depths, None):
                found.add(start.joinpath(*below[:depth]))
                break
    return found


def _matches(names: Sequence[str], wanted: Sequence[str]) -> bool:
    """As in a shell, * stays within one name, and ** stands for any number of folders."""
    if not wanted:
        return not names
    if wanted[0] == "**":
        return any(_matches(names[skipped:], wanted[1:]) for skipped in range(len(names) + 1))
    return bool(names) and fnmatchcase(names[0], wanted[0]) and _matches(names[1:], wanted[1:])


def _names_of(folders: Iterable[Path], taken: Container[str]) -> dict[Path, str]:
    """Each folder's own name. Where two have the same, those of their parents come before it."""
    depths = dict.fromkeys(sorted(folders, key=lambda folder: natural_order(str(folder))), 1)
    while True:
        names = {folder: "-".join(folder.parts[1:][-depth:]) for folder, depth in depths.items()}
        uses = Counter(names.values())
        clashing = [folder for folder, name in names.items() if uses[name] > 1 or name in taken]
        if not (longer := [folder for folder in clashing if depths[folder] < len(folder.parts)]):
            return names | {f: f"{names[f]}-{n}" for n, f in enumerate(clashing, start=1)}
        depths |= {folder: depths[folder] + 1 for folder in longer}
