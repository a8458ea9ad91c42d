"""A run's PMF snapshots on its clock, with what is in doubt about them. It only reads the store."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import takewhile

from rta_online.colvars.grids import Grid
from rta_online.convergence.checkpoints import worth_keeping
from rta_online.convergence.run_data import Frames, History
from rta_online.convergence.snapshots import Snapshot
from rta_online.messages import files as say
from rta_online.results import Notice
from rta_online.run_settings import RunSettings
from rta_online.runs.chains import Chain
from rta_online.snapshots.dating import POOLED_RATIO, date_snapshots
from rta_online.snapshots.doubts import GridFilesOfRun, doubts_about
from rta_online.snapshots.grid_sets import Reading
from rta_online.snapshots.selection import Dated, branch_of, may_serve
from rta_online.snapshots.series import Candidates, Series, candidates_of
from rta_online.snapshots.trajectory_check import PLACEMENT_SHARE, TrajectoryCheck
from rta_online.snapshots.umbrella_integration import with_umbrella_integration
from rta_online.store.catalog import Catalog
from rta_online.store.records import SnapshotRecord
from rta_online.store.snapshots import Arrays, SnapshotEntry

# Snapshots need a clock even while the timestep is unknown.
_NOMINAL_TIMESTEP_FS = 2.0


def _ns_per_step(settings: RunSettings) -> float:
    return (settings.timestep_fs or _NOMINAL_TIMESTEP_FS) / 1e6


def _snapshot_at(step: float, arrays: Arrays, grid: Grid, settings: RunSettings) -> Snapshot:
    """In ns, Å and kcal/mol."""
    (gradient, counts), factor = arrays, settings.units.kcal_per_mol / settings.units.angstroms
    time_ns = round(float(step) * _ns_per_step(settings), 12)
    return Snapshot(time_ns, grid, gradient if factor == 1 else gradient * factor, counts)


def history_of(chain: Chain, settings: RunSettings, frames: Frames, catalog: Catalog) -> History:
    bias = settings.bias
    if bias is None or settings.grid is None:
        return History()
    candidates = candidates_of(chain, settings.column, bias, catalog)
    files = GridFilesOfRun(catalog.snapshots, candidates.outputs, settings, bias)
    history, misfits = History(), set[Series]()
    while candidates.series:
        trajectory = TrajectoryCheck(settings, frames, candidates, catalog.snapshots.arrays)
        if bias.frozen:
            history = _frozen(chain, settings, catalog, candidates, trajectory)
            break
        history, misfits = _evolving(settings, candidates, trajectory, files)
        if not (history.doubts and files.were_removed(candidates.series[0])):
            break
        # The user has taken the doubtful grids away, so they no longer count.
        kept = [series for series in candidates.series if not files.were_removed(series)]
        candidates, history, misfits = replace(candidates, series=kept), History(), set()
    history = with_umbrella_integration(history, chain, settings, catalog)
    if restarted := _jobs_that_began_afresh(candidates, history, settings, catalog):
        history = replace(history, notices=[*history.notices, say.bias_restarted(restarted)])
    passed_over, faults, doubts = files.review(history.used, misfits, candidates.other_grid)
    return replace(
        history,
        notices=list(dict.fromkeys([*history.notices, *faults, *passed_over.values()])),
        doubts=[*history.doubts, *doubts],
        passed_over=passed_over,
    )


def history_without_trajectory(
    readings: list[Reading], faults: list[Notice], settings: RunSettings
) -> History:
    """The `readings` lead up to the newest grids."""
    assert settings.bias and settings.grid
    bias, grid, counted = settings.bias, settings.grid, readings[-1].counts is not None
    series = Series([SnapshotEntry(0, 0, reading.outline()) for reading in readings])
    dating = date_snapshots(Candidates([series], counted, bias), None)
    steps = dating.steps_of(series)
    snapshots = [
        _snapshot_at(steps[i], (readings[i].gradient, readings[i].counts), grid, settings)
        for i in worth_keeping((steps * _ns_per_step(settings)).tolist())
    ]
    has_steps = (counted and bias.counts_are_own) or (bias.history_steps and readings[0].position)
    return History(
        snapshots,
        pooled=dating.ratio >= POOLED_RATIO,
        notices=[*faults, *_about_the_newest(series.entries[-1].record, grid)],
        has_times=bool(settings.timestep_fs and has_steps),
    )


def _jobs_that_began_afresh(
    candidates: Candidates, history: History, settings: RunSettings, catalog: Catalog
) -> list[str]:
    """Those after the first that had ABF grids, whose counts hold no more than their own steps."""
    origin_step = history.origin_ns / _ns_per_step(settings)
    jobs = sorted(candidates.expected, key=lambda series: series.first_step)
    afresh = [
        catalog.sources[series.source_id].path
        for series in jobs
        if jobs[0].first_step < series.first_step <= origin_step * (1 + PLACEMENT_SHARE)
        and series.samples[-1] <= (series.last_step - series.first_step) * (1 + PLACEMENT_SHARE)
    ]
    return list(dict.fromkeys(afresh))


def _about_the_newest(record: SnapshotRecord, grid: Grid) -> Iterator[Notice]:
    if record.mended_bins:
        yield say.absurd_count(grid.centres[record.mended_bins].tolist())
    if record.of_extended:
        yield say.czar_missing()


def _frozen(
    chain: Chain,
    settings: RunSettings,
    catalog: Catalog,
    candidates: Candidates,
    trajectory: TrajectoryCheck,
) -> History:
    """Its counts are from before, so the trajectory can neither date nor test them."""
    series = candidates.series[0]
    if not series.expected or trajectory.end <= 0:
        return History()
    tracks = [catalog.tracks[piece.track_id] for piece in chain.pieces]
    biases = (catalog.sources[t.source_id].context.biases.get(t.colvar) for t in reversed(tracks))
    frozen_jobs = len(list(takewhile(lambda bias: bias is None or bias.frozen, biases)))
    newest = max(series.entries, key=lambda entry: (not entry.record.backup, entry.id))
    history = _history([Dated(trajectory.end, newest, series)], True, trajectory, settings)
    return replace(
        history,
        frozen_ns=round(tracks[-max(frozen_jobs, 1)].first_step * _ns_per_step(settings), 12),
        used=frozenset((s.stem, s.name) for s in candidates.series if s.expected),
    )


def _evolving(
    settings: RunSettings,
    candidates: Candidates,
    trajectory: TrajectoryCheck,
    files: GridFilesOfRun,
) -> tuple[History, set[Series]]:
    dating = date_snapshots(candidates, trajectory)
    usable = [s for s in candidates.series if may_serve(s, dating, candidates.counted, trajectory)]
    branch = branch_of(usable, dating, trajectory, _ns_per_step(settings))
    picked = branch.snapshots
    if not picked and usable and trajectory.end > dating.origin and usable[0] not in branch.misfits:
        # Grids that the trajectory has not yet reached are all the PMF that there is.
        newest = usable[0]
        if (
            dating.steps_of(newest)[-1] > trajectory.end
            and newest.prefix.last_step > trajectory.end
        ):
            picked = [Dated(trajectory.end, newest.entries[-1], newest)]
    history = replace(
        _history(picked, candidates.counted, trajectory, settings),
        origin_ns=dating.origin * _ns_per_step(settings),
        pooled=dating.ratio >= POOLED_RATIO,
        doubts=list(doubts_about(candidates, usable, dating, branch, trajectory, files)),
        used=frozenset((s.stem, s.name) for s in usable if s not in branch.misfits),
    )
    return history, branch.misfits


def _history(
    picked: list[Dated], counted: bool, trajectory: TrajectoryCheck, settings: RunSettings
) -> History:
    grid, snapshots = trajectory.grid, []
    for item in picked:
        gradient, counts = trajectory.arrays(item.entry)
        snapshots.append(
            _snapshot_at(item.step, (gradient, counts if counted else None), grid, settings)
        )
    notices = _about_the_newest(picked[-1].entry.record, grid) if picked else ()
    return History(snapshots, notices=list(notices))
