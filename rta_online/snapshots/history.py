"""A run's PMF snapshots on its clock, with what is in doubt about them. It only reads the store."""

from dataclasses import dataclass, field, replace
from itertools import takewhile
from pathlib import Path

from rta_online.colvars.grids import Grid
from rta_online.convergence.snapshots import Snapshot
from rta_online.messages import files as say
from rta_online.results import Notice
from rta_online.runs.registry import StoredRun
from rta_online.settings.run_settings import RunSettings
from rta_online.snapshots.dating import POOLED_RATIO, Dater
from rta_online.snapshots.doubts import GridFilesOfRun, doubts_about
from rta_online.snapshots.selection import Dated, branch_of
from rta_online.snapshots.series import Candidates, Series, candidates_of
from rta_online.snapshots.trajectory_check import Evidence
from rta_online.store.catalog import Catalog
from rta_online.store.database import Database
from rta_online.store.snapshots import Arrays

# Snapshots need a clock even while the timestep is unknown.
_NOMINAL_TIMESTEP_FS = 2.0


@dataclass(frozen=True)
class History:
    """`origin_ns` is when the counts began. `pooled` counts hold other walkers' samples too.

    A bias that is frozen from `frozen_ns` on has one snapshot, dated at the run's end. `used` are
    the stems and series that count, for `inspect`, and `passed_over` the files that do not.
    """

    snapshots: list[Snapshot] = field(default_factory=list)
    origin_ns: float = 0.0
    pooled: bool = False
    notices: list[Notice] = field(default_factory=list)
    doubts: list[Notice] = field(default_factory=list)
    frozen_ns: float | None = None
    used: frozenset[tuple[str, str]] = frozenset()
    passed_over: dict[Path, Notice] = field(default_factory=dict)


def ns_per_step(settings: RunSettings) -> float:
    return (settings.timestep_fs or _NOMINAL_TIMESTEP_FS) / 1e6


def snapshot_at(step: float, arrays: Arrays, grid: Grid, settings: RunSettings) -> Snapshot:
    """In ns, Å and kcal/mol."""
    (gradient, counts), factor = arrays, settings.units.kcal_per_mol / settings.units.angstroms
    time_ns = round(float(step) * ns_per_step(settings), 12)
    return Snapshot(time_ns, grid, gradient if factor == 1 else gradient * factor, counts)


def history_of(run: StoredRun, catalog: Catalog, database: Database) -> History:
    settings, bias = run.settings, run.settings.bias
    if bias is None or (grid := settings.grid) is None:
        return History()
    candidates = candidates_of(run, bias, catalog)
    files = GridFilesOfRun(catalog.snapshots, candidates.outputs, settings, bias)
    history, misfits = History(), set[Series]()
    with database.transaction() as connection:
        evidence = Evidence(run, bias, grid, catalog.snapshots, connection)
        if bias.frozen and candidates.series:
            history = _frozen(run, catalog, candidates, evidence)
        while candidates.series and not bias.frozen:
            history, misfits = _evolving(settings, candidates, evidence, files)
            if not (history.doubts and files.were_removed(candidates.series[0])):
                break
            # The user has taken the doubtful grids away, so they no longer count.
            kept = [series for series in candidates.series if not files.were_removed(series)]
            candidates, history, misfits = replace(candidates, series=kept), History(), set()
    passed_over, faults, doubts = files.review(history.used, misfits, candidates.other_grid)
    return replace(
        history,
        notices=list(dict.fromkeys([*history.notices, *faults, *passed_over.values()])),
        doubts=[*history.doubts, *doubts],
        passed_over=passed_over,
    )


def _frozen(
    run: StoredRun, catalog: Catalog, candidates: Candidates, evidence: Evidence
) -> History:
    """Its counts are from before, so the trajectory can neither date nor test them."""
    series, settings = candidates.series[0], run.settings
    if not series.expected or evidence.end <= 0:
        return History()
    tracks = [catalog.tracks[piece.track_id] for piece in run.chain.pieces]
    biases = (catalog.sources[t.source_id].context.biases.get(t.colvar) for t in reversed(tracks))
    frozen_jobs = len(list(takewhile(lambda bias: bias is None or bias.frozen, biases)))
    newest = max(series.entries, key=lambda entry: (not entry.record.backup, entry.id))
    history = _history([Dated(evidence.end, newest, series)], True, evidence, settings)
    return replace(
        history,
        frozen_ns=round(tracks[-max(frozen_jobs, 1)].first_step * ns_per_step(settings), 12),
        used=frozenset((s.stem, s.name) for s in candidates.series if s.expected),
    )


def _evolving(
    settings: RunSettings, candidates: Candidates, evidence: Evidence, files: GridFilesOfRun
) -> tuple[History, set[Series]]:
    dater = Dater(candidates, evidence)
    dating = dater.dating()
    usable = [series for series in candidates.series if dater.may_serve(series, dating)]
    branch = branch_of(usable, dating, dater, evidence, ns_per_step(settings))
    picked = branch.snapshots
    if not picked and usable and evidence.end > dating.origin and usable[0] not in branch.misfits:
        # Grids that the trajectory has not yet reached are all the PMF that there is.
        newest = usable[0]
        if dating.steps_of(newest)[-1] > evidence.end and newest.prefix.last_step > evidence.end:
            picked = [Dated(evidence.end, newest.entries[-1], newest)]
    history = replace(
        _history(picked, candidates.counted, evidence, settings),
        origin_ns=dating.origin * ns_per_step(settings),
        pooled=dating.ratio >= POOLED_RATIO,
        doubts=list(doubts_about(candidates, usable, dating, branch, evidence, files)),
        used=frozenset((s.stem, s.name) for s in usable if s not in branch.misfits),
    )
    return history, branch.misfits


def _history(
    picked: list[Dated], counted: bool, evidence: Evidence, settings: RunSettings
) -> History:
    grid, snapshots = evidence.grid, []
    for item in picked:
        gradient, counts = evidence.arrays(item.entry)
        snapshots.append(
            snapshot_at(item.step, (gradient, counts if counted else None), grid, settings)
        )
    mended = picked[-1].entry.record.mended_bins if picked else []
    notices = [say.absurd_count(grid.centres[mended].tolist())] if mended else []
    if picked and picked[-1].entry.record.of_extended:
        notices.append(say.czar_missing())
    return History(snapshots, notices=notices)
