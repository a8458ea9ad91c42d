"""What is stored as JSON. These are part of the database format: add fields only with defaults.

A few hold plain values of other packages, such as `Bias`. tests/store/format.txt lists them all.
"""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

from rta_online.colvars.bias import Bias
from rta_online.colvars.grids import Grid
from rta_online.colvars.parser import Damage, ParserState
from rta_online.colvars.stages import Value
from rta_online.memo import Memo
from rta_online.residence.intervals import Intervals
from rta_online.residence.path import PathEncoder
from rta_online.residence.tally import Position
from rta_online.results import Decision, Fact, Notice

NO_END = 1 << 62
# The timelines and decisions of groups are stored under this, followed by the name.
GROUP_KEY = "group:"
ClaimKind = Literal["log", "input", "state", "config", "related"]


@dataclass(frozen=True)
class Period:
    """A value that holds after `step`. That is None where the lengths before it are unknown."""

    step: int | None
    value: Value


@dataclass(frozen=True)
class Claim:
    """What one file says of a setting. A state file's one period is at the step of its writing.

    A log says nothing of the steps after `until_step`. If its job `has_ended`, there were none.
    `rewritten` is the time at which it was seen to begin anew, if it was.
    """

    setting: str
    source: str
    kind: ClaimKind
    periods: list[Period]
    until_step: int | None = None
    rewritten: float | None = None
    has_ended: bool = False

    def up_to(self, step: float) -> list[Period]:
        """The periods that had begun before this step."""
        begun = self.periods[:1]
        for period in self.periods[1:]:
            if period.step is not None and period.step >= step:
                break
            begun.append(period)
        return begun


@dataclass(frozen=True)
class Context:
    """What the files around a trajectory say about it. `biases` is keyed by column.

    `borrowed` means that the trajectory was a backup already, so those files are a later job's.
    `facts` are what the `claims` come to at the trajectory's last step. The biases are `echoed`
    if they are from a log. `other_methods` names what each colvar without ABF is under, and
    `findings` are what the engine's own files show against publishing.
    """

    facts: dict[str, Fact] = field(default_factory=dict)
    biases: dict[str, Bias] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)
    borrowed: bool = False
    claims: list[Claim] = field(default_factory=list)
    first_step: int = 0
    echoed: bool = False
    has_own_log: bool = False
    other_methods: dict[str, Notice] = field(default_factory=dict)
    findings: list[Notice] = field(default_factory=list)

    @cached_property
    def weighed(self) -> Memo[Any]:
        """What the claims come to. A run asks that of each of its jobs whenever one has grown."""
        return Memo()


@dataclass(frozen=True)
class Fingerprint:
    """The hash of the `size` bytes of a file that end at `end`."""

    end: int
    size: int
    digest: str


@dataclass
class Source:
    """The bytes of one trajectory, whatever names they have had.

    `path` is where they are. `home` is the name that they were written under, which a copy in
    another folder does not change.
    `columns` are those being read, or None for every colvar but the `vectors`. `born` is the
    mtime when it was first seen, and `growth` holds later ones, each with the step reached.
    `frames` counts those of all its tracks. It `is_incomplete` from when damage has cost it some
    of its data until it is read again. `step_offset` is added to the steps in the file, for a job
    that continues another but counts from 0.
    """

    id: int
    path: str
    home: str
    born: float
    head: Fingerprint
    anchor: Fingerprint
    context: Context = field(default_factory=Context)
    scale: float = 1.0
    columns: list[str] | None = None
    vectors: list[str] = field(default_factory=list)
    parser: ParserState = field(default_factory=ParserState)
    encoders: dict[str, PathEncoder] = field(default_factory=dict)
    damage: list[Damage] = field(default_factory=list)
    damage_count: int = 0
    breaks: int = 0
    growth: list[tuple[float, int]] = field(default_factory=list)
    frames: int = 0
    is_incomplete: bool = False
    step_offset: int = 0

    @classmethod
    def unknown(cls, source_id: int, path: str) -> "Source":
        """Stands in for a damaged record. Whatever file is at that path will be read into it."""
        nothing = Fingerprint(0, 0, hashlib.sha256().hexdigest()[:32])
        return cls(source_id, path, path, 0.0, nothing, nothing, is_incomplete=True)


@dataclass
class Track:
    """One column of a source, over rows whose steps increase. `head` and `last_z` are unscaled."""

    id: int
    source_id: int
    colvar: str
    ordinal: int
    first_step: int
    first_cell: int
    last_step: int = 0
    last_cell: int = 0
    last_z: float = 0.0
    stride: int = 0
    second_step: int | None = None
    head: list[float] = field(default_factory=list)
    cell_range: tuple[int, int] | None = None
    jumps: int = 0

    @property
    def key(self) -> tuple[int, int]:
        """Survives a rereading of the source, which the id does not."""
        return self.source_id, self.ordinal


@dataclass(frozen=True)
class StepRange:
    """The frames of a track from `first_step` to `last_step`, or to its end."""

    track_id: int
    first_step: int
    last_step: int | None = None
    after_jump: bool = False


@dataclass(frozen=True, slots=True)
class SnapshotRecord:
    """What is known of a snapshot besides its arrays.

    `samples` is the sum of the counts, or None for a .pmf alone. `seen_step` is the step that its
    job had reached when it was read. `position` numbers the frames of a history from 1. Any other
    set had been rewritten `rewrites_since` times by then; before 0.3.0, the `hint_step` that
    follows from that was stored instead. Snapshots share a `series` while no count falls from one
    to the next. It was read from the files of `stem`, for the jobs under the prefix `output`.
    Without CZAR, the counts of eABF are `of_extended` coordinate, and not of z.
    """

    grid: Grid
    samples: float | None
    hint_step: int | None
    from_history: bool
    mended_bins: list[int] = field(default_factory=list)
    fingerprint: str = ""
    series: str = ""
    output: str = ""
    position: int | None = None
    seen_step: int | None = None
    backup: bool = False
    stem: str = ""
    of_extended: bool = False
    rewrites_since: int | None = None


@dataclass(frozen=True)
class SetAccount:
    """What came of reading one set of grid files: their `series`, and each file's fault.

    The parts of a history that are `left_out` gave nothing to its series.
    """

    stem: str
    paths: list[Path]
    backup: bool
    series: frozenset[str] = frozenset()
    faults: dict[Path, Notice] = field(default_factory=dict)
    doubts: list[Notice] = field(default_factory=list)
    left_out: frozenset[Path] = frozenset()


@dataclass(frozen=True)
class GridSetsRecord:
    """The `jobs` that have had one output prefix, and what lay under it for each colvar."""

    jobs: list[int]
    accounts: dict[str, list[SetAccount]]


@dataclass
class HistoryCursor:
    """How far a set of .hist files has been read."""

    offsets: dict[str, int]
    anchors: dict[str, Fingerprint]
    frames: int = 0
    spacing_steps: int | None = None
    series: list[str] = field(default_factory=list)
    damaged: dict[str, int] = field(default_factory=dict)
    stamp: str = ""


@dataclass
class FileRecord:
    """Which source a path held. `stat` is its size, mtime and inode when it was read to the end."""

    source_id: int
    stat: tuple[int, int, int] | None = None
    histories: dict[str, HistoryCursor] = field(default_factory=dict)


@dataclass
class RunRecord:
    """A run keeps its id for as long as it holds the track that founded it.

    `stops` are its `EarlierStops`. A forgotten run is hidden until it has grown past
    `forgotten_at_step`. In place of a damaged record, one with no colvar waits for the run.
    """

    id: str
    colvar: str
    founder: tuple[int, int]
    options: dict[str, Any] = field(default_factory=dict)
    stops: dict[str, int] = field(default_factory=dict)
    forgotten_at_step: int | None = None
    options_lost: bool = False


@dataclass(frozen=True)
class TallyRecord:
    """The `pieces` of path that a tally holds, each with an end, and the cells of its histogram."""

    intervals: Intervals
    cells: tuple[int, int]
    position: Position
    pieces: tuple[StepRange, ...]


@dataclass(frozen=True)
class GroupRecord:
    """One that `is_lost` stands in for a damaged record."""

    runs: list[str]
    options: dict[str, Any] = field(default_factory=dict)
    is_lost: bool = False


@dataclass(frozen=True)
class ConfigRecord:
    """The rest of a `Config`, under its own names."""

    defaults: dict[str, Any] = field(default_factory=dict)
    per_run: dict[str, dict[str, Any]] = field(default_factory=dict)
    groups: dict[str, GroupRecord] = field(default_factory=dict)
    group_by: list[str] = field(default_factory=list)
    exclude: list[str] = field(default_factory=list)
    links: dict[Path, Path] = field(default_factory=dict)
    glob_folders: tuple[Path, ...] = ()
    home: Path | None = None
    flags_win: bool = False


@dataclass(frozen=True)
class Launch:
    """`config` is the config file's path. Its `contents` were not stored before 0.3.0."""

    roots: list[str]
    config: str | None
    flags: dict[str, Any]
    contents: ConfigRecord | None = None


@dataclass(frozen=True)
class DecisionRecord:
    """`folder` is where a current run is written, and None for all that speaks for no folder.

    `left` are the folders above that one which it was moved out of.
    """

    stop: bool
    can_tell: bool
    reasons: list[str]
    files: list[str]
    folder: str | None
    codes: list[str] = field(default_factory=list)
    remaining_ns: float | None = None
    remaining_hours: float | None = None
    left: list[str] = field(default_factory=list)
    remaining_ns_low: float | None = None
    remaining_ns_high: float | None = None

    @classmethod
    def of(
        cls,
        decision: Decision,
        files: Iterable[object],
        folder: Path | None,
        left: Iterable[Path] = (),
    ) -> "DecisionRecord":
        return cls(
            decision.stop,
            decision.can_tell,
            decision.reasons,
            [str(file) for file in files],
            None if folder is None else str(folder),
            decision.codes,
            decision.remaining_ns,
            decision.remaining_hours,
            [str(path) for path in left],
            decision.remaining_ns_low,
            decision.remaining_ns_high,
        )

    @property
    def decision(self) -> Decision:
        codes = self.codes or [""] * len(self.reasons)  # a 0.1.0 daemon stores none
        waits = self.remaining_ns, self.remaining_hours
        return Decision(
            self.stop,
            self.reasons,
            *waits,
            self.can_tell,
            codes=codes,
            remaining_ns_low=self.remaining_ns_low,
            remaining_ns_high=self.remaining_ns_high,
        )
