"""What is to be said about a run's grid files: which are damaged, passed over or in doubt."""

from collections.abc import Collection, Iterator
from functools import cached_property
from pathlib import Path

import numpy as np

from rta_online.colvars.bias import Bias
from rta_online.messages import files as say
from rta_online.results import Notice
from rta_online.run_settings import RunSettings
from rta_online.snapshots.dating import POOLED_RATIO, Dating
from rta_online.snapshots.selection import Branch
from rta_online.snapshots.series import Candidates, Series
from rta_online.snapshots.trajectory_check import TrajectoryCheck
from rta_online.store.snapshots import SnapshotIndex


class GridFilesOfRun:
    """The sets under the run's prefixes, as the reader last saw them."""

    def __init__(
        self, index: SnapshotIndex, outputs: list[str], settings: RunSettings, bias: Bias
    ) -> None:
        self.trajectory, self._bias = settings.paths[-1], bias
        listed = [index.accounts.get((output, settings.column)) for output in outputs]
        self._accounts = [account for accounts in listed for account in accounts or ()]
        self._all_seen = bool(listed) and None not in listed

    @cached_property
    def _holders(self) -> dict[tuple[str, str], list[Path]]:
        return {(a.stem, series): a.paths for a in self._accounts for series in a.series}

    def paths_of(self, series: Series) -> list[Path]:
        """The newest files that hold it, or the stem if they are gone."""
        return self._holders.get((series.stem, series.name)) or [Path(f"{self._bias.stem}.*")]

    def were_removed(self, series: Series) -> bool:
        """Whether no file holds it any more, and none is just being rewritten."""
        gone = self._all_seen and (series.stem, series.name) not in self._holders
        return gone and all(account.series or account.faults for account in self._accounts)

    def review(
        self, used: Collection[tuple[str, str]], misfits: set[Series], other_grid: set[str]
    ) -> tuple[dict[Path, Notice], list[Notice], list[Notice]]:
        """The files passed over that no other job accounts for; the others' faults and doubts."""
        passed_over: dict[Path, Notice] = {}
        faults, doubts = [], []
        foreign = {series.name for series in misfits if not series.prefix.other_jobs}
        serving = {stem for stem, _ in used}
        other_sets = {Path(stem).name: why for stem, why in self._bias.passed_over.items()}
        for account in self._accounts:
            if any((account.stem, name) in used for name in account.series):
                reason = None
            elif account.stem in other_sets.keys() - serving:
                stem = account.paths[0].with_name(account.stem)
                reason = say.other_set(stem, other_sets[account.stem])
            elif account.series & other_grid:
                reason = say.other_grid(account.paths)
            else:
                reason = say.other_counts(account.paths) if account.series & foreign else None
            if reason:
                passed_over |= dict.fromkeys(account.paths, reason)
            else:
                faults += list(account.faults.values())
                doubts += account.doubts
        return passed_over, faults, doubts


def doubts_about(
    candidates: Candidates,
    usable: list[Series],
    dating: Dating,
    branch: Branch,
    trajectory: TrajectoryCheck,
    files: GridFilesOfRun,
) -> Iterator[Notice]:
    """About the newest grids. Older ones that do not fit are only left out."""
    newest, reference = candidates.series[0], dating.reference
    if not newest.expected or trajectory.start == trajectory.end:
        return
    last = float(np.nanmax(dating.steps_of(newest), initial=0))
    if (newest not in usable or newest in branch.misfits) and trajectory.may_be_another_jobs(
        newest, last
    ):
        return
    configured = trajectory.bias.name is not None
    if reference is not None and reference.from_other_set:
        if configured:
            yield say.grids_foreign(files.paths_of(newest), files.trajectory)
    elif newest.prefix.last_step > trajectory.end and trajectory.is_far_behind(newest, last):
        if not trajectory.may_be_another_jobs(newest, last):
            paths = files.paths_of(newest)
            yield say.trajectory_short(files.trajectory, trajectory.end, paths, round(last))
    elif not candidates.counted or (reference and not dating.one_walker):
        yield from _undated(candidates, dating, trajectory, files)
    elif reference is None and not configured and dating.ratio >= POOLED_RATIO:
        yield say.counts_exceed_steps(files.trajectory, files.paths_of(newest), dating.ratio)
    elif reference is None or newest in branch.misfits:
        yield say.grids_foreign(files.paths_of(newest), files.trajectory)


def _undated(
    candidates: Candidates, dating: Dating, trajectory: TrajectoryCheck, files: GridFilesOfRun
) -> Iterator[Notice]:
    """Where `historyFreq` dates the frames, the last should be about where its job was then."""
    if not (every := trajectory.bias.history_steps):
        return
    for series in candidates.series:
        frames = series.frames
        if frames and series.expected and not (last := series.entries[frames[-1]].record).backup:
            step, seen = dating.steps_of(series)[frames[-1]], last.seen_step
            if seen and abs(seen - step) > 2 * every + trajectory.lag(series):
                yield say.history_undated(files.paths_of(series), every, round(step), seen)
            return
