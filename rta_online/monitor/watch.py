"""What is known of the watched files besides their contents. It outlasts a rollback."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path

from rta_online.config import Config
from rta_online.messages import stopping as say
from rta_online.monitor.reading.batch import Batch
from rta_online.monitor.reading.queue import ReadQueue
from rta_online.results import Notice
from rta_online.runs.scanner import Folder, Output, Scanner, output_of
from rta_online.settings.bias_matching import ContextFinder
from rta_online.settings.unstarted_jobs import inputs_without_output
from rta_online.snapshots.grid_only_runs import GridsOnly, GridsOnlyFinder
from rta_online.store.catalog import Catalog


@dataclass(frozen=True)
class FileStatus:
    """What the reader knows of the files. `unread` gives each backlog's first step.

    `version` changes whenever a trajectory comes, goes or changes its name. The status in an
    archive holds for the wall-clock time at which it was `archived_at`.
    """

    scanner: Scanner
    version: int
    problems: dict[Path, Notice] = field(default_factory=dict)
    unread: dict[Path, int] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)
    grids_only: list[GridsOnly] = field(default_factory=list)
    archived_at: float | None = None

    def doubt_about(self, awaited: Path) -> Notice:
        """Why nothing can be said yet of a trajectory that belongs to no run."""
        unread = awaited in self.unread and awaited not in self.problems
        return say.not_yet_read(awaited) if unread else say.awaiting_rows(awaited)


class Watch:
    """`has_news` says that the board is out of date, even if no run has changed."""

    def __init__(self, config: Config, live: bool, catalog: Callable[[], Catalog]) -> None:
        excludes = config.excludes if config.daemon.exclude else None
        self.scanner = Scanner(config.roots, excludes, config.daemon.stop_file, config.links)
        self.contexts = ContextFinder(self.scanner)
        self.queue = ReadQueue(self.scanner, self.contexts.setups, in_order=not live)
        self.grids_only = GridsOnlyFinder(self.scanner, self.contexts, config)
        self.has_news = True
        self._catalog = catalog
        self._problems: dict[Output, dict[Path, Notice]] = {}
        self._waiting: list[Notice] = []
        self._version = 0
        self._grids_found_at: int | None = None

    def scan(self, folders: Iterable[Path] | None) -> None:
        scanner, queue = self.scanner, self.queue
        notices, before = dict(scanner.notices), dict(scanner.folders)
        changes = scanner.scan_all() if folders is None else scanner.scan(folders)
        queue.note(changes)
        queue.schedule(self.contexts.to_review())
        for path, names in changes.items():
            self._note_trajectories(before.get(path), scanner.folders.get(path), names)
        elsewhere = any(not (now := scanner.folders.get(p)) or not now.watched for p in changes)
        if elsewhere or queue.unseen:
            self._waiting = inputs_without_output(scanner, self.contexts.setups)
            self.has_news = True
        if elsewhere or any(lone.stem.parent in changes for lone in self.grids_only.read):
            self.look_for_grids_again()
        self.has_news |= notices != scanner.notices

    def look_for_grids_again(self) -> None:
        self._grids_found_at, self.has_news = None, True

    def account_for(self, batch: Batch) -> set[Output]:
        """Returns the outputs whose runs must be evaluated again, even with no new frames."""
        outdated = batch.unseen | batch.behind
        for output, progress in batch.turns.items():
            known = self._problems.pop(output, {})
            if progress.problems:
                self._problems[output] = progress.problems
            if known != progress.problems or not self.scanner.trajectories(output):
                outdated.add(output)
            if progress.altered:
                self._version += 1
        self.has_news |= bool(outdated)
        return outdated

    def status(self, unread: Iterable[Output]) -> FileStatus:
        # Until every trajectory has been looked at, any grids may yet turn out to be a run's.
        if self._grids_found_at != self._version and not self.queue.unseen:
            self.grids_only.find(self._catalog())
            self._grids_found_at = self._version
        unusable = (lone for lone in self.grids_only.read if not lone.readings)
        faults = (fault for lone in unusable for fault in lone.faults.values())
        return FileStatus(
            self.scanner,
            self._version,
            {path: n for problems in self._problems.values() for path, n in problems.items()},
            {
                path: self.queue.first_step(output)
                for output in unread
                for path in self.scanner.trajectories(output)
            },
            [*self.scanner.notices.values(), *self._waiting, *faults],
            grids_only=self.grids_only.found,
        )

    def _note_trajectories(
        self, before: Folder | None, now: Folder | None, changed: set[str]
    ) -> None:
        """A trajectory that is new, or may hold other bytes, counts as unread from this moment."""
        old, new = (set(folder.watched) if folder else set() for folder in (before, now))
        if old != new:
            self._version, self.has_news = self._version + 1, True
        for name in changed & new:
            assert now is not None
            was, stat = before.files.get(name) if before else None, now.files[name]
            if was is None or was.inode != stat.inode or stat.size < was.size or not was.size:
                self.queue.unseen.add(output_of(now.path / name))
        for name in old & changed | old - new:
            assert before is not None
            if name not in new or output_of(before.path / name) in self.queue.unseen:
                self._look_at_copies(before.path / name)

    def _look_at_copies(self, lost: Path) -> None:
        """Where the same bytes lie under another name, the run goes on there."""
        catalog = self._catalog()
        record = catalog.files.get(str(lost))
        if record and catalog.sources[record.source_id].path == str(lost):
            copies = (Path(path) for path in catalog.paths_of[record.source_id])
            self.queue.schedule(output_of(path) for path in copies if self.scanner.stat(path))
