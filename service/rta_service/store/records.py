"""What is stored as JSON. These are part of the database format: add fields only with defaults."""

from dataclasses import dataclass, field
from functools import cache
from typing import Any, TypeVar

from pydantic import TypeAdapter

from rta_online.colvars.grids import Grid
from rta_online.colvars.parser import Damage, ParserState
from rta_online.residence.path import PathEncoder
from rta_online.residence.tally import Position
from rta_online.results import Fact, Notice

Record = TypeVar("Record")


@dataclass(frozen=True)
class Bias:
    """The ABF bias on one column, in the engine's units. `stem` is the path of its grid files."""

    colvar: str
    name: str | None = None
    stem: str | None = None
    grid: Grid | None = None
    extended: bool = False
    history_steps: int | None = None
    output_steps: int | None = None
    counts_are_own: bool = False
    walls: tuple[float | None, float | None] = (None, None)
    refusal: str | None = None
    notices: list[Notice] = field(default_factory=list)


@dataclass(frozen=True)
class Context:
    """What the files around a trajectory say about it. `biases` is keyed by column.

    `borrowed` means that the trajectory was a backup already, so those files are a later job's.
    """

    facts: dict[str, Fact] = field(default_factory=dict)
    biases: dict[str, Bias] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)
    borrowed: bool = False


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


@dataclass
class HistoryCursor:
    """How far a set of .hist files has been read."""

    offsets: dict[str, int]
    anchors: dict[str, Fingerprint]
    frames: int = 0
    spacing_steps: int | None = None


@dataclass
class FileRecord:
    """Which source a path held. `stat` is its size, mtime and inode when it was read to the end."""

    source_id: int
    stat: tuple[int, int, int] | None = None
    histories: dict[str, HistoryCursor] = field(default_factory=dict)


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

    @property
    def key(self) -> tuple[int, int]:
        """Survives a rereading of the source, which the id does not."""
        return self.source_id, self.ordinal


@dataclass(frozen=True)
class Piece:
    """The frames of a track from `first_step` to `last_step`, or to its end."""

    track_id: int
    first_step: int
    last_step: int | None = None
    after_jump: bool = False


@dataclass
class RunRecord:
    """A run keeps its id for as long as it holds the track that founded it."""

    id: str
    colvar: str
    founder: tuple[int, int]
    options: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Layout:
    """The intervals and the histogram cells of a tally."""

    width: float
    centres: tuple[float, ...]
    period: tuple[float, float] | None
    cells: tuple[int, int]


@dataclass(frozen=True)
class TallyRecord:
    layout: Layout
    position: Position
    pieces: list[Piece]


@dataclass(frozen=True)
class SnapshotRecord:
    """`hint_step` is the step that the files suggest. `samples` is None for a .pmf alone."""

    grid: Grid
    samples: float | None
    hint_step: int | None
    from_history: bool
    mended_bins: list[int] = field(default_factory=list)


@dataclass(frozen=True)
class GroupRecord:
    runs: list[str]
    options: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Launch:
    roots: list[str]
    config: str | None
    flags: dict[str, Any]


@dataclass(frozen=True)
class VerdictRecord:
    """`folder` is where the run is written now, and None for a group or a replaced run."""

    stop: bool
    can_tell: bool
    reasons: list[str]
    files: list[str]
    folder: str | None


@cache
def _adapter(kind: type) -> TypeAdapter[Any]:
    return TypeAdapter(kind)


def to_json(record: object) -> str:
    kind: Any = type(record)
    return _adapter(kind).dump_json(record).decode()


def from_json(kind: type[Record], text: str) -> Record:
    key: Any = kind
    record: Record = _adapter(key).validate_json(text)
    return record
