"""Keeps the runs in step with the tracks: their chains, and their ids."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Container
from dataclasses import replace
from pathlib import Path

from rta_online.config import Config
from rta_online.runs.chains import Chain, Plan, plan_chains
from rta_online.runs.job_names import name_from
from rta_online.runs.jobs import Job
from rta_online.runs.scanner import name_of
from rta_online.runs.stored_paths import StoredPaths
from rta_online.store import schema
from rta_online.store.catalog import Catalog
from rta_online.store.records import RunRecord, Source, StepRange, Track

_MAX_ID_LENGTH = 100


class Registry:
    """`chains` holds each run by its id. `aliases` lead from the ids of merged runs to those."""

    def __init__(self, catalog: Catalog, config: Config) -> None:
        self.chains: dict[str, Chain] = {}
        self.aliases: dict[str, str] = {}
        self._catalog = catalog
        self._config = config
        self._paths = StoredPaths(catalog.database)
        self._as_planned: dict[int, object] = {}
        self._plans: dict[str, Plan] = {}
        self._runs_of_source: dict[int, set[str]] = defaultdict(set)

    def runs_of(self, source_id: int) -> list[str]:
        return sorted(self._runs_of_source[source_id])

    def sources_of(self, run_id: str) -> list[Source]:
        """Its jobs, in order."""
        tracks = self._catalog.tracks
        ids = dict.fromkeys(
            tracks[piece.track_id].source_id for piece in self.chains[run_id].pieces
        )
        return [self._catalog.sources[source_id] for source_id in ids]

    def last_step(self, run_id: str) -> int:
        return self._catalog.tracks[self.chains[run_id].pieces[-1].track_id].last_step

    def is_forgotten(self, run_id: str) -> bool:
        return self._catalog.runs[run_id].forgotten_at_step == self.last_step(run_id)

    def pieces_so_far(self, run_id: str) -> tuple[StepRange, ...]:
        """Its pieces, each with the end that its track has reached."""
        ended = []
        for piece in self.chains[run_id].pieces:
            end = self._catalog.tracks[piece.track_id].last_step
            if piece.last_step is None or end < piece.last_step:
                piece = replace(piece, last_step=end)
            if piece.first_step <= (piece.last_step or 0):
                ended.append(piece)
        return tuple(ended)

    def update(self, grown: dict[int, int | None], altered: Collection[int]) -> set[str]:
        """Follow the `grown` tracks and the `altered` sources. Returns the runs that changed."""
        catalog = self._catalog
        grown = {i: step for i, step in grown.items() if i in catalog.tracks}
        moved = [source_id for source_id in altered if self._chains_differently(source_id)]
        colvars = {track.colvar for i in moved for track in catalog.tracks_of[i]}
        colvars |= {catalog.runs[run_id].colvar for i in moved for run_id in self.runs_of(i)}
        for track_id, last_step in grown.items():
            if self._growth_can_change_chains(catalog.tracks[track_id], last_step):
                colvars.add(catalog.tracks[track_id].colvar)
        changed = {run_id for colvar in sorted(colvars) for run_id in self._replan(colvar)}
        for source_id in {*altered, *(catalog.tracks[track_id].source_id for track_id in grown)}:
            changed |= self._runs_of_source[source_id]
        return changed

    def _chains_differently(self, source_id: int) -> bool:
        """Most news of a job, such as a grid file being replaced, leaves its chain alone."""
        tracks, before = self._catalog.tracks_of[source_id], self._as_planned.get(source_id)
        self._as_planned[source_id] = [
            vars(self._job(track)) | {"track": track.id, "excluded": self._is_excluded(track)}
            for track in tracks
        ]
        return self._as_planned[source_id] != before

    def _growth_can_change_chains(self, track: Track, last_step: int | None) -> bool:
        """It cannot if the track has its place, and passes no step at which a loose job begins."""
        plan = self._plans.get(track.colvar)
        if plan is None or last_step is None or track.id not in plan.settled:
            return True
        return any(last_step <= step <= track.last_step + track.stride for step in plan.loose_steps)

    def _replan(self, colvar: str) -> set[str]:
        catalog = self._catalog
        jobs = [
            self._job(track)
            for track in catalog.tracks.values()
            if track.colvar == colvar and not self._is_excluded(track)
        ]
        plan = self._plans[colvar] = plan_chains(jobs, self._paths)
        named = self._name_chains(colvar, plan.chains)
        gone = {i for i in self.chains if catalog.runs[i].colvar == colvar and i not in named}
        changed = {i for i, chain in named.items() if self.chains.get(i) != chain}
        outdated = gone | changed
        for run_ids in self._runs_of_source.values():
            run_ids -= run_ids & outdated
        for run_id in gone:
            del self.chains[run_id]
            catalog.database.drop_record(schema.tallies, run_id)
        for run_id in changed:
            self.chains[run_id] = named[run_id]
            for track_id in named[run_id].valid_until:
                self._runs_of_source[catalog.tracks[track_id].source_id].add(run_id)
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

    def _name_chains(self, colvar: str, chains: list[Chain]) -> dict[str, Chain]:
        """A chain takes the oldest id in it, so that ids last. The others become aliases."""
        catalog, named = self._catalog, {}
        founded = {run.founder: run for run in catalog.runs.values() if run.colvar == colvar}
        taken = {run.id for run in catalog.runs.values() if run.colvar}
        for chain in chains:
            keys = sorted(catalog.tracks[track_id].key for track_id in chain.valid_until)
            records = [founded[key] for key in keys if key in founded]
            owner, *merged = records or [self._found_run(chain, taken)]
            inherited = {key: v for run in reversed(records) for key, v in run.options.items()}
            if inherited != owner.options and self.chains and owner.id not in self.chains:
                catalog.save_run(replace(owner, options=inherited))
            named[owner.id] = chain
            taken.add(owner.id)
            self.aliases.pop(owner.id, None)
            self.aliases |= {record.id: owner.id for record in merged}
        return named

    def _found_run(self, chain: Chain, taken: set[str]) -> RunRecord:
        catalog = self._catalog
        root = catalog.tracks[chain.pieces[0].track_id]
        path = Path(catalog.sources[root.source_id].path)
        run_id = readable_id(path, root.colvar, self._config, taken)
        stand_ins = [run for run in catalog.runs.values() if not run.colvar]
        lost = run_id in catalog.runs and catalog.runs[run_id].options_lost
        if stand_ins and run_id not in catalog.runs:
            # It may be a damaged record's run under a new id, which its groups do not know.
            lost = True
            catalog.drop_run(stand_ins[0].id)
        record = RunRecord(run_id, root.colvar, root.key, options_lost=lost)
        catalog.save_run(record)
        return record


def readable_id(path: Path, colvar: str, config: Config, taken: Container[str]) -> str:
    """The folders below the watched one (or that one's name), the prefix and the colvar."""
    folders = config.relative(path).parent.parts or (path.parent.name,)
    text = unicodedata.normalize("NFKD", "-".join([*folders, name_of(path).prefix, colvar]))
    base = re.sub(r"[^\w.]+", "-", text.encode("ascii", "ignore").decode())[-_MAX_ID_LENGTH:]
    base = base.strip("-._") or "run"
    candidates = (base if number == 1 else f"{base}-{number}" for number in range(1, 1 << 30))
    return next(candidate for candidate in candidates if candidate not in taken)
