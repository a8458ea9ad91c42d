"""What the store and the disk say of where a run's bytes are, for the roster."""

from dataclasses import dataclass, field
from pathlib import Path

from rta_online.messages import stopping as say
from rta_online.results import Notice
from rta_online.runs.job_names import name_from
from rta_online.runs.registry import StoredRun
from rta_online.runs.roster import RunFiles
from rta_online.runs.scanner import Scanner, output_of
from rta_online.snapshots.grid_only_runs import GridsOnly
from rta_online.store.catalog import Catalog


@dataclass(frozen=True)
class FileStatus:
    """What the reader knows of the files. `unread` gives each backlog's first step.

    `version` changes whenever a trajectory comes, goes or changes its name.
    """

    scanner: Scanner
    version: int
    problems: dict[Path, Notice] = field(default_factory=dict)
    unread: dict[Path, int] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)
    grids_only: list[GridsOnly] = field(default_factory=list)

    def doubt_about(self, awaited: Path) -> Notice:
        """Why nothing can be said yet of a trajectory that belongs to no run."""
        unread = awaited in self.unread and awaited not in self.problems
        return say.not_yet_read(awaited) if unread else say.awaiting_rows(awaited)


def files_of(run: StoredRun, catalog: Catalog) -> RunFiles:
    tracks = [catalog.tracks[piece.track_id] for piece in run.chain.pieces]
    jobs = {track.source_id: catalog.sources[track.source_id] for track in tracks}
    latest, bias = Path(jobs[tracks[-1].source_id].path), run.settings.bias
    others = [catalog.tracks[track_id] for track_id in run.chain.valid_until]
    # A copy of the very same bytes is not among these: the reader moves the run there itself.
    whole = {
        Path(catalog.sources[track.source_id].path)
        for track in others
        if track.source_id not in jobs
        and run.chain.valid_until[track.id] >= tracks[-1].last_step
        and not catalog.is_displaced(catalog.sources[track.source_id])
    }
    has_steps, has_grids = tracks[0].first_step < tracks[-1].last_step, bool(bias and bias.stem)
    return RunFiles(
        jobs=tuple(Path(job.path) for job in jobs.values()),
        overwritten=frozenset(
            Path(job.path) for job in jobs.values() if job.path not in catalog.paths_of[job.id]
        )
        - {Path(job.path) for job in jobs.values() if job.path in catalog.paths_of[job.id]},
        copies=frozenset(Path(p) for track in others for p in catalog.paths_of[track.source_id]),
        whole_copies=tuple(
            sorted(
                whole,
                key=lambda p: (output_of(p) != output_of(latest), name_from(str(p)).archived, p),
            )
        ),
        first_rows_only=tuple(
            Path(catalog.sources[track.source_id].path)
            for track in others
            if has_steps
            and track.source_id not in jobs
            and track.first_step == track.last_step == 0
            and not catalog.is_displaced(catalog.sources[track.source_id])
        ),
        first_z=tracks[0].head[0] if has_grids else None,
        last_z=tracks[-1].last_z if has_steps and not has_grids else None,
        without_steps=not has_steps
        and bool(bias and bias.stem and not (bias.counts_are_own or bias.shared)),
    )
