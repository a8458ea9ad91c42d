"""The small tables, held in memory and written through. After a rollback, load a new catalog."""

from collections import defaultdict
from functools import cached_property

from rta_online.serial import to_json
from rta_online.store import schema
from rta_online.store.database import Database
from rta_online.store.records import FileRecord, GroupRecord, RunRecord, Source, Track
from rta_online.store.snapshots import SnapshotIndex


class Catalog:
    def __init__(self, database: Database) -> None:
        self.database = database
        self.sources: dict[int, Source] = database.records(schema.sources, Source)
        self.files: dict[str, FileRecord] = database.records(schema.files, FileRecord)
        self.tracks: dict[int, Track] = database.records(schema.tracks, Track)
        self.runs: dict[str, RunRecord] = database.records(schema.runs, RunRecord)
        self.groups: dict[str, GroupRecord] = database.records(schema.groups, GroupRecord)
        forgotten = database.select(schema.forgotten_grids.select())
        self.forgotten_grids: dict[str, int] = {row.stem: row.mtime_ns for row in forgotten}
        self.tracks_of: dict[int, list[Track]] = defaultdict(list)
        self.paths_of: dict[int, set[str]] = defaultdict(set)
        # Every source that has had a head of that length and digest.
        self.heads: dict[int, dict[str, set[int]]] = defaultdict(lambda: defaultdict(set))
        for source in self.sources.values():
            self.heads[source.head.end][source.head.digest].add(source.id)
        for track in self.tracks.values():
            self.tracks_of[track.source_id].append(track)
        for path, record in self.files.items():
            self.paths_of[record.source_id].add(path)

    @cached_property
    def snapshots(self) -> SnapshotIndex:
        return SnapshotIndex(self.database)

    def is_displaced(self, source: Source) -> bool:
        """Whether other bytes have taken over every name that the source had."""
        return not self.paths_of[source.id]

    def next_source_id(self) -> int:
        return next(reversed(self.sources), 0) + 1

    def last_step(self, source: Source) -> int:
        return max((encoder.last_step or 0 for encoder in source.encoders.values()), default=0)

    def save_source(self, source: Source) -> None:
        self.sources[source.id] = source
        self.heads[source.head.end][source.head.digest].add(source.id)
        self.database.put_record(schema.sources, source.id, source)

    def save_file(self, path: str, record: FileRecord) -> None:
        self._unmap(path)
        self.files[path] = record
        self.paths_of[record.source_id].add(path)
        self.database.put_record(schema.files, path, record)

    def drop_file(self, path: str) -> None:
        self._unmap(path)
        self.database.drop_record(schema.files, path)

    def _unmap(self, path: str) -> None:
        if (known := self.files.pop(path, None)) is not None:
            self.paths_of[known.source_id].discard(path)

    def add_track(self, track: Track) -> Track:
        track.id = self.database.put(schema.tracks, source_id=track.source_id, record="")
        self.save_track(track)
        self.tracks[track.id] = track
        self.tracks_of[track.source_id].append(track)
        return track

    def save_track(self, track: Track) -> None:
        self.database.put(
            schema.tracks, id=track.id, source_id=track.source_id, record=to_json(track)
        )

    def drop_tracks(self, source_id: int) -> None:
        for track in self.tracks_of.pop(source_id, []):
            del self.tracks[track.id]
        self.database.delete(schema.tracks, schema.tracks.c.source_id == source_id)

    def save_run(self, run: RunRecord) -> None:
        self.runs[run.id] = run
        self.database.put_record(schema.runs, run.id, run)

    def drop_run(self, run_id: str) -> None:
        del self.runs[run_id]
        self.database.drop_record(schema.runs, run_id)

    def forget_grids(self, stem: str, mtime_ns: int) -> None:
        self.forgotten_grids[stem] = mtime_ns
        self.database.put(schema.forgotten_grids, stem=stem, mtime_ns=mtime_ns)

    def save_group(self, name: str, group: GroupRecord) -> None:
        self.groups[name] = group
        self.database.put_record(schema.groups, name, group)

    def drop_group(self, name: str) -> None:
        del self.groups[name]
        self.database.drop_record(schema.groups, name)
