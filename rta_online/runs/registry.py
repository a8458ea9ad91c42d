"""Keeps the runs in step with the tracks: their chains, their ids and their tallies."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Container, Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from sqlite3 import Connection

from rta_online.config import Config
from rta_online.errors import InputError
from rta_online.folders.tracks import StepRange, Track
from rta_online.monitor.packed_tally import TallyPacker
from rta_online.monitor.run_tallies import brought_up_to
from rta_online.monitor.tally_cache import TallyCache
from rta_online.residence.tally import Tally
from rta_online.residence.transits import TransitTally
from rta_online.runs.chains import Chain, Plan, plan_chains
from rta_online.runs.job_names import name_from
from rta_online.runs.jobs import Job
from rta_online.runs.scanner import name_of
from rta_online.runs.stored_paths import StoredPaths
from rta_online.settings.run_settings import RunSettings, describe_run
from rta_online.store import tallies
from rta_online.store.catalog import Catalog
from rta_online.store.records import RunRecord, Source
from rta_online.store.tallies import RunTallies

_MAX_ID_LENGTH = 100


@dataclass(frozen=True)
class StoredRun:
    """A run as stored. One that is not wanted, or has an `error`, has no tallies."""

    chain: Chain
    settings: RunSettings
    tallies: RunTallies | None = None
    error: str | None = None

    @property
    def tally(self) -> Tally | None:
        return self.tallies.tally if self.tallies else None

    @property
    def transits(self) -> TransitTally | None:
        return self.tallies.transits if self.tallies else None

    @property
    def taken(self) -> tuple[StepRange, ...]:
        """The pieces of path that the tallies hold, each with an end."""
        return self.tallies.pieces if self.tallies else ()


class Registry:
    def __init__(self, catalog: Catalog, config: Config) -> None:
        self.runs: dict[str, StoredRun] = {}
        self.aliases: dict[str, str] = {}
        self.tally_cache = TallyCache()
        self._packer = TallyPacker()
        self._catalog = catalog
        self._config = config
        self._paths = StoredPaths(catalog)
        self._as_planned: dict[int, object] = {}
        self._plans: dict[str, Plan] = {}
        self._runs_of_source: dict[int, set[str]] = defaultdict(set)

    @property
    def has_saved_options(self) -> bool:
        return bool(self._catalog.runs_with_options)

    def runs_of(self, source_id: int) -> list[StoredRun]:
        return [self.runs[run_id] for run_id in sorted(self._runs_of_source[source_id])]

    def sources_of(self, run: StoredRun) -> list[Source]:
        """Its jobs, in order."""
        tracks = self._catalog.tracks
        ids = dict.fromkeys(tracks[piece.track_id].source_id for piece in run.chain.pieces)
        return [self._catalog.sources[source_id] for source_id in ids]

    def last_step(self, run_id: str) -> int:
        return self._catalog.tracks[self.runs[run_id].chain.pieces[-1].track_id].last_step

    def is_forgotten(self, run_id: str) -> bool:
        step = self._catalog.runs[run_id].forgotten_at_step
        return step is not None and self.last_step(run_id) == step

    def update(
        self, connection: Connection, grown: dict[int, int | None], altered: Collection[int]
    ) -> set[str]:
        """Follow the `grown` tracks and the `altered` sources. Returns the runs that changed."""
        catalog = self._catalog
        grown = {i: step for i, step in grown.items() if i in catalog.tracks}
        moved = [source_id for source_id in altered if self._chains_differently(source_id)]
        colvars = {track.colvar for i in moved for track in catalog.tracks_of[i]}
        colvars |= {run.settings.column for i in moved for run in self.runs_of(i)}
        for track_id, last_step in grown.items():
            if not self._grows_in_peace(catalog.tracks[track_id], last_step):
                colvars.add(catalog.tracks[track_id].colvar)
        changed = {
            run_id for colvar in sorted(colvars) for run_id in self._replan(connection, colvar)
        }
        for source_id in {*altered, *(catalog.tracks[track_id].source_id for track_id in grown)}:
            changed |= self._runs_of_source[source_id]
        for run_id in changed & self.runs.keys():
            self.refresh(connection, run_id)
        return changed

    def refresh(self, connection: Connection, run_id: str) -> None:
        """Bring a run's tally up to its pieces and options, going on from the last where it can."""
        run = self.runs[run_id]
        settings = self._describe(run_id, run.chain)
        self.runs[run_id] = StoredRun(run.chain, settings)
        try:
            layout = settings.layout(settings.options.width, settings.options.spacing)
        except InputError as error:
            self.runs[run_id] = StoredRun(run.chain, settings, error=str(error))
            return
        if settings.wanted:
            pieces = self._ended(run.chain.pieces)
            held = brought_up_to(pieces, layout, run.tallies, connection, run_id)
            held = replace(held, tally=self._packer.put_to_rest(run_id, held.tally))
            self.runs[run_id] = StoredRun(run.chain, settings, held)

    def _describe(self, run_id: str, chain: Chain) -> RunSettings:
        return describe_run(self._catalog.runs[run_id], chain, self._catalog, self._config)

    def _ended(self, pieces: Iterable[StepRange]) -> tuple[StepRange, ...]:
        ended = []
        for piece in pieces:
            end = self._catalog.tracks[piece.track_id].last_step
            if piece.last_step is None or end < piece.last_step:
                piece = replace(piece, last_step=end)
            if piece.first_step <= (piece.last_step or 0):
                ended.append(piece)
        return tuple(ended)

    def _chains_differently(self, source_id: int) -> bool:
        """Most news of a job, such as a grid file being replaced, leaves its chain alone."""
        tracks, before = self._catalog.tracks_of[source_id], self._as_planned.get(source_id)
        self._as_planned[source_id] = [
            vars(self._job(track)) | {"track": track.id, "excluded": self._is_excluded(track)}
            for track in tracks
        ]
        return self._as_planned[source_id] != before

    def _grows_in_peace(self, track: Track, last_step: int | None) -> bool:
        plan = self._plans.get(track.colvar)
        if plan is None or last_step is None or track.id not in plan.settled:
            return False
        return not any(
            last_step <= step <= track.last_step + track.stride for step in plan.loose_steps
        )

    def _replan(self, connection: Connection, colvar: str) -> set[str]:
        self._paths.connection = connection
        jobs = [
            self._job(track)
            for track in self._catalog.tracks.values()
            if track.colvar == colvar and not self._is_excluded(track)
        ]
        plan = self._plans[colvar] = plan_chains(jobs, self._paths)
        named = self._name_chains(connection, colvar, plan.chains)
        gone = {
            i for i, run in self.runs.items() if run.settings.column == colvar and i not in named
        }
        changed = {
            i for i, chain in named.items() if i not in self.runs or self.runs[i].chain != chain
        }
        outdated = gone | changed
        for run_ids in self._runs_of_source.values():
            run_ids -= run_ids & outdated
        for run_id in gone:
            del self.runs[run_id]
            tallies.forget(connection, run_id)
        for run_id in changed:
            chain, known = named[run_id], self.runs.get(run_id)
            self.runs[run_id] = StoredRun(
                chain, self._describe(run_id, chain), known.tallies if known else None
            )
            for track_id in chain.valid_until:
                self._runs_of_source[self._catalog.tracks[track_id].source_id].add(run_id)
        return outdated

    def _is_excluded(self, track: Track) -> bool:
        """What was read before it was excluded stays in the store, but is part of no run."""
        names = self._catalog.paths_of[track.source_id] or [
            self._catalog.sources[track.source_id].path
        ]
        return bool(self._config.daemon.exclude) and all(map(self._config.excludes, names))

    def _job(self, track: Track) -> Job:
        source = self._catalog.sources[track.source_id]
        bias = source.context.biases.get(track.colvar)
        timestep = source.context.facts.get("timestep_fs")
        temperature = source.context.facts.get("temperature_k")
        return Job(
            track=track,
            name=name_from(source.home),
            path=source.path,
            born=source.born,
            displaced=source.home not in self._catalog.paths_of[source.id],
            scale=source.scale,
            grid=bias.grid if bias else None,
            timestep_fs=float(timestep.value) if timestep else None,
            temperature_k=float(temperature.value) if temperature else None,
        )

    def _name_chains(
        self, connection: Connection, colvar: str, chains: list[Chain]
    ) -> dict[str, Chain]:
        """A chain takes the oldest id in it, so that ids last. The others become aliases."""
        catalog = self._catalog
        founded = {
            record.founder: record for record in catalog.runs.values() if record.colvar == colvar
        }
        named = {}
        for chain in chains:
            keys = sorted(catalog.tracks[track_id].key for track_id in chain.valid_until)
            records = [founded[key] for key in keys if key in founded]
            if not records:
                root = catalog.tracks[chain.pieces[0].track_id]
                run_id = readable_id(
                    Path(catalog.sources[root.source_id].path), colvar, self._config, catalog.runs
                )
                catalog.save_run(connection, RunRecord(run_id, colvar, root.key))
                records = [catalog.runs[run_id]]
            owner = records[0]
            inherited = {
                key: value for record in reversed(records) for key, value in record.options.items()
            }
            if inherited != owner.options and owner.id not in self.runs and self.runs:
                catalog.save_run(connection, replace(owner, options=inherited))
            named[owner.id] = chain
            self.aliases.pop(owner.id, None)
            self.aliases |= {record.id: owner.id for record in records[1:]}
        return named


def readable_id(path: Path, colvar: str, config: Config, taken: Container[str]) -> str:
    """The folders below the watched one (or that one's name), the prefix and the colvar."""
    folders = config.relative(path).parent.parts or (path.parent.name,)
    text = unicodedata.normalize("NFKD", "-".join([*folders, name_of(path).prefix, colvar]))
    base = re.sub(r"[^\w.]+", "-", text.encode("ascii", "ignore").decode())[-_MAX_ID_LENGTH:]
    base = base.strip("-._") or "run"
    candidates = (base if number == 1 else f"{base}-{number}" for number in range(1, 1 << 30))
    return next(candidate for candidate in candidates if candidate not in taken)
