"""Which simulations are here now. Nothing is pooled or decided before this is known."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from rta_online.colvars.names import CURRENT
from rta_online.results import Standing
from rta_online.runs.job_names import name_from
from rta_online.runs.run_files import RunFiles
from rta_online.runs.scanner import Output, Stat, name_of, output_of

# NAMD may hold its rows back for an hour or two, but not for this long.
_LONGEST_SILENCE_S = 6 * 3600
_SAME_Z = 2e-6


@dataclass(frozen=True)
class Roster:
    """`folders` says where each current run is written, and `files` which of its jobs are there.

    `awaited` trajectories may each be a simulation, but are not yet readable. `awaited_by` gives
    the one that has taken a run's name, and may turn out to continue it or to replace it. `left`
    are the folders above its own that a run was moved out of, and `copies` its copies elsewhere.
    Of its `purged` jobs, the store has the only copy.
    """

    standings: dict[str, Standing] = field(default_factory=dict)
    folders: dict[str, Path] = field(default_factory=dict)
    files: dict[str, list[Path]] = field(default_factory=dict)
    merge_jobs: set[str] = field(default_factory=set)
    left: dict[str, list[Path]] = field(default_factory=dict)
    copies: dict[str, list[Path]] = field(default_factory=dict)
    earlier_stages: set[str] = field(default_factory=set)
    other_methods: set[str] = field(default_factory=set)
    awaited: set[Path] = field(default_factory=set)
    awaited_by: dict[str, Path] = field(default_factory=dict)
    purged: dict[str, list[Path]] = field(default_factory=dict)

    def is_a_side_job(self, run_id: str) -> bool:
        """It only prepares or joins other runs. Groups and stop files therefore leave it out."""
        return run_id in self.merge_jobs or run_id in self.earlier_stages

    def standing(self, run_id: str) -> Standing:
        """A run that never had a trajectory is current, but is written in no folder."""
        return self.standings.get(run_id, "current")


def take_roster(
    runs: Mapping[str, RunFiles],
    empty: Iterable[Path],
    unread: Iterable[Path],
    trajectories: Callable[[Output], list[Path]],
    stat: Callable[[Path], Stat | None],
    as_linked: Callable[[Path], Path | None] = lambda _: None,
) -> Roster:
    """`empty` and `unread` are trajectories of no run. The last three tell what is on the disk."""
    empty = [*empty, *(path for run in runs.values() for path in run.first_rows_only)]
    roster = Roster(awaited={path for path in empty if may_be_alive(path, runs, stat)} | {*unread})
    unknown = roster.awaited | {*empty}
    names: dict[Output, dict[Path, set[str]]] = defaultdict(lambda: defaultdict(set))
    for run_id, run in runs.items():
        for path in set(run.jobs) - run.overwritten:
            names[output_of(path)][path].add(run_id)

    def later_under_its_name(run: RunFiles, path: Path) -> list[Path]:
        """Other runs' files that came after this one under its name."""
        output, own = output_of(path), set(run.jobs) - run.overwritten | run.copies
        age = (-1, False) if path in run.overwritten else _generation(path)
        return [
            other
            for other in (*trajectories(output), *names.get(output, ()))
            if _generation(other) > age and other not in own
        ]

    for run_id, run in runs.items():
        latest = run.jobs[-1]
        there = [path for path in run.jobs if path not in run.overwritten and stat(path)]
        roster.purged[run_id] = run.purged(stat)
        holders = there[-1:] if latest in there else []
        holders += [path for path in run.whole_copies if stat(path)]
        live = [path for path in holders if name_of(path).generation == CURRENT]
        later = [
            other
            for path in run.jobs
            if path in run.overwritten or _generation(path) != (CURRENT, True)
            if name_from(str(latest)).may_continue(name_from(str(path)))
            for other in later_under_its_name(run, path)
        ]
        under_its_name = [p for p in trajectories(output_of(latest)) if p not in holders]
        next_job = next((path for path in under_its_name if path in roster.awaited), None)
        if set(later) - unknown or _was_set_aside(run, names):
            roster.standings[run_id] = "replaced"
        elif live or next_job:
            roster.standings[run_id] = "current"
            roster.folders[run_id] = (live or [latest])[0].parent
            roster.files[run_id] = list(dict.fromkeys([*there, *live[:1]]))
            if len(run.copies) > len(run.jobs):
                _note_other_places(roster, run_id, run, stat)
            if next_job:
                roster.awaited_by[run_id] = next_job
        else:
            roster.standings[run_id] = "gone"
            # A rerun from the same seed looks like a copy until it parts from the old run.
            roster.awaited.update(p for p in under_its_name if name_of(p).generation == CURRENT)
    # A purge must not turn a side job into a member of a group.
    settled = {
        run_id: run
        for run_id, run in runs.items()
        if roster.standing(run_id) != "replaced" and run_id not in roster.awaited_by
    }
    # A new job beside the grids of the run that it replaced has one row too, at first.
    roster.merge_jobs.update(
        i
        for i, run in settled.items()
        if run.without_steps and not _follows_a_run(run, names, runs)
    )
    roster.earlier_stages.update(_earlier_stages(runs, settled, roster, stat))
    roster.other_methods.update(run_id for run_id, run in runs.items() if run.other_method)
    for files in roster.files.values():
        files[:0] = [linked for path in files if (linked := as_linked(path))]
    return roster


def lies_under(file: Path, target: Path, target_is_a_file: bool | None) -> bool:
    """Whether a trajectory is meant by a path: a folder above it, its prefix, or a file of its job.

    `target_is_a_file` is False for a folder, and None where there is nothing of that name.
    """
    if target_is_a_file:
        return output_of(file) == output_of(target)
    return file.is_relative_to(target) or (
        target_is_a_file is None and output_of(file).path == target
    )


def is_archived_below(file: Path, folder: Path) -> bool:
    """Whether it lies in a subfolder with a name such as old/ or backup/."""
    return name_from(str(file)).archived > name_from(str(folder / file.name)).archived


def may_be_alive(
    empty: Path, runs: Mapping[str, RunFiles], stat: Callable[[Path], Stat | None]
) -> bool:
    """False for the empty trajectory of a job that died, and that later jobs have passed by."""
    name, created = name_from(str(empty)), stat(empty)
    if created is None or name.generation != CURRENT:
        return False
    for run in runs.values():
        latest, written = name_from(str(run.jobs[-1])), stat(run.jobs[-1])
        if written is None or latest.generation != CURRENT or not latest.may_continue(name):
            continue
        skipped = name_from(str(run.jobs[0])).order < name.order < latest.order
        silent_s = written.mtime - created.mtime
        if (skipped and silent_s > 0) or (
            latest.shares_folder(name) and silent_s > _LONGEST_SILENCE_S
        ):
            return False
    return True


def _note_other_places(
    roster: Roster, run_id: str, run: RunFiles, stat: Callable[[Path], Stat | None]
) -> None:
    folder, own = roster.folders[run_id], {path.parent for path in roster.files[run_id]}
    others = sorted(path for path in run.copies - roster.awaited if path.parent not in own)
    roster.left[run_id] = [path.parent for path in others if path.parent in folder.parents]
    archived = name_from(str(run.jobs[-1])).archived
    roster.copies[run_id] = [
        path for path in others if stat(path) and name_from(str(path)).archived <= archived
    ]


def _generation(path: Path) -> tuple[int, bool]:
    """No engine writes to a compressed file, so it is older than a plain one of its name."""
    return name_of(path).generation, not name_of(path).packed


def _earlier_stages(
    runs: Mapping[str, RunFiles],
    candidates: Mapping[str, RunFiles],
    roster: Roster,
    stat: Callable[[Path], Stat | None],
) -> Iterator[str]:
    """Runs without ABF grids that an ABF run began from, or has long outlived in their folder.

    One that is known to be no ABF may lie in any folder, and its log may show that it has ended.
    """

    def last_written(run: RunFiles) -> float:
        return found.mtime if (found := stat(run.jobs[-1])) else run.last_read_mtime

    with_grids = [
        run
        for run_id, run in runs.items()
        if run.first_z is not None and roster.standing(run_id) != "replaced"
    ]
    for run_id, run in candidates.items():
        if run.last_z is None:
            continue
        for later in with_grids:
            is_near = run.other_method or later.jobs[-1].parent == run.jobs[-1].parent
            if (
                (is_near and last_written(later) - last_written(run) > _LONGEST_SILENCE_S)
                or (run.other_method and run.has_ended)
                or abs(run.last_z - (later.first_z or 0.0)) < _SAME_Z
            ):
                yield run_id
                break


def _was_set_aside(run: RunFiles, names: Mapping[Output, Mapping[Path, set[str]]]) -> bool:
    """Whether it was moved into a folder such as old/, and another run began in its place."""
    if not name_from(str(first := run.jobs[0])).archived:
        return False
    above = Output(first.parent.parent, name_of(first).prefix)
    return (
        is_archived_below(first, above.folder)
        and run.jobs[-1].parent == first.parent
        and any(path not in run.copies for path in names.get(above, ()))
    )


def _follows_a_run(
    run: RunFiles, names: Mapping[Output, Mapping[Path, set[str]]], runs: Mapping[str, RunFiles]
) -> bool:
    output = output_of(run.jobs[-1])
    earlier = {run_id for holders in names[output].values() for run_id in holders}
    earlier |= {i for i, other in runs.items() if run.jobs[-1] in other.overwritten}
    return any(not runs[run_id].without_steps for run_id in earlier)
