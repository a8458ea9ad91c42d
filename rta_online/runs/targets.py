"""Finds the decision for a run's id, a group's name, a path, or the folder of a stop file."""

import os
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path

from rta_online.results import Decision
from rta_online.runs.roster import is_archived_below, lies_under
from rta_online.store.records import GROUP_KEY, DecisionRecord


def records_for(records: Mapping[str, DecisionRecord], target: str) -> dict[str, DecisionRecord]:
    """Those that speak for an id, a name or an absolute path. For a path, only current runs do."""
    if not target.startswith("/"):
        return {key: records[key] for key in (target, GROUP_KEY + target) if key in records}
    current = {key: record for key, record in records.items() if record.folder is not None}
    # An earlier stage under another method speaks only where no other run does.
    stages = {key: r for key, r in records.items() if r.codes[:1] == ["other_method"]}
    return _lying_under(Path(target), current) or _lying_under(Path(target), stages)


def _lying_under(path: Path, speaking: dict[str, DecisionRecord]) -> dict[str, DecisionRecord]:
    # Most runs are ruled out by their text, and a path far from any run is never looked at.
    parent = str(path.parent)
    near = {k: r for k, r in speaking.items() if any(f.startswith(parent) for f in r.files)}
    is_a_file = os.path.isfile(path) if near and os.path.exists(path) else None  # noqa: PTH110, PTH113
    inside = {
        key: record
        for key, record in near.items()
        if any(lies_under(Path(file), path, is_a_file) for file in record.files)
    }
    # A folder whose runs have all been put away into subfolders is ready for a new simulation.
    put_away = is_a_file is False and all(
        record.stop
        and (str(path) in record.left or is_archived_below(Path(record.files[-1]), path))
        for record in inside.values()
    )
    return {} if put_away else inside


def decisions_for(records: Mapping[str, DecisionRecord], target: str) -> dict[str, Decision]:
    chosen = records_for(records, target)
    if target in chosen:  # a run's id comes before a group's name
        chosen = {target: chosen[target]}
    return {key: record.decision for key, record in chosen.items()}


def folders_behind(records: Mapping[str, DecisionRecord], target: str) -> set[Path]:
    """Where a change would bear on the decision: its runs' folders, their groups', and parents."""
    files = {file for record in records_for(records, target).values() for file in record.files[-1:]}
    groups = [record for key, record in records.items() if key.startswith(GROUP_KEY)]
    files = files.union(*(group.files for group in groups if not files.isdisjoint(group.files)))
    return {folder for file in files for folder in Path(file).parents[:2]} | {Path(target)}


def records_by_folder(
    records: Mapping[str, DecisionRecord],
) -> dict[str, dict[str, DecisionRecord]]:
    """For each folder in which a simulation is written now."""
    inside: dict[str, dict[str, DecisionRecord]] = defaultdict(dict)
    for key, record in records.items():
        if record.folder is not None:
            inside[record.folder][key] = record
    return inside
