"""Where a run's bytes are, as the store knows it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from rta_online.run_settings import RunSettings
from rta_online.runs.chains import Chain
from rta_online.runs.job_names import name_from
from rta_online.runs.scanner import output_of
from rta_online.store.catalog import Catalog


@dataclass(frozen=True)
class RunFiles:
    """Where a run's bytes are.

    `jobs` are its trajectories in order, as last seen, and `overwritten` those among them whose
    name other bytes have taken. `copies` only repeat its frames, and `whole_copies` reach its end.
    `first_rows_only` repeat just one row, as a new replica from the same coordinates does.
    A run `without_steps` is a job that wrote one row and the grids that it was given. A run with
    ABF grids has a `first_z`, and one that has taken steps without any has a `last_z`. One
    under an `other_method` is known not to be ABF, and one that `has_ended` says so in its log.
    `last_read_mtime` moves with each flush, so it is left out of comparisons.
    """

    jobs: tuple[Path, ...]
    overwritten: frozenset[Path] = frozenset()
    copies: frozenset[Path] = frozenset()
    whole_copies: tuple[Path, ...] = ()
    without_steps: bool = False
    first_rows_only: tuple[Path, ...] = ()
    first_z: float | None = None
    last_z: float | None = None
    other_method: bool = False
    has_ended: bool = False
    last_read_mtime: float = field(default=0.0, compare=False)

    def purged(self, stat: Callable[[Path], object]) -> list[Path]:
        """The jobs of which the store has the only copy."""
        if any(map(stat, self.whole_copies)):
            return []
        return [path for path in self.jobs if path in self.overwritten or not stat(path)]


def files_of(chain: Chain, settings: RunSettings, catalog: Catalog) -> RunFiles:
    bias = settings.bias
    tracks = [catalog.tracks[piece.track_id] for piece in chain.pieces]
    jobs = {track.source_id: catalog.sources[track.source_id] for track in tracks}
    last_job = jobs[tracks[-1].source_id]
    latest = Path(last_job.path)
    others = [catalog.tracks[track_id] for track_id in chain.valid_until]
    # A copy of the very same bytes is not among these: the reader moves the run there itself.
    whole = {
        Path(catalog.sources[track.source_id].path)
        for track in others
        if track.source_id not in jobs
        and chain.valid_until[track.id] >= tracks[-1].last_step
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
        other_method=settings.other_method is not None,
        has_ended=any(claim.has_ended for claim in last_job.context.claims),
        last_read_mtime=last_job.growth[-1][0] if last_job.growth else last_job.born,
        first_z=tracks[0].head[0] if has_grids else None,
        last_z=tracks[-1].last_z if has_steps and not has_grids else None,
        without_steps=not has_steps
        and bool(bias and bias.stem and not (bias.counts_are_own or bias.shared)),
    )
