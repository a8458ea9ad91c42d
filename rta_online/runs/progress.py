"""What the readers of trajectories and of grids share in one turn at an output."""

from dataclasses import dataclass, field
from pathlib import Path

from rta_online.colvars.trajectory import FirstRows
from rta_online.results import Notice
from rta_online.runs.scanner import Stat
from rta_online.store.records import Context, Source

# A file untouched for this long counts as finished, and a fault in it as lasting.
QUIET_S = 10.0


@dataclass
class Progress:
    """`again_in_s` is 0 while there is a backlog, and None if only a change calls for a look."""

    grown: dict[int, int | None] = field(default_factory=dict)
    altered: set[int] = field(default_factory=set)
    new_snapshots: set[int] = field(default_factory=set)
    problems: dict[Path, Notice] = field(default_factory=dict)
    bytes_read: int = 0
    again_in_s: float | None = None

    def look_again_in(self, seconds: float) -> None:
        self.again_in_s = seconds if self.again_in_s is None else min(self.again_in_s, seconds)


@dataclass(frozen=True)
class OpenTrajectory:
    path: Path
    stat: Stat
    source: Source
    first_rows: FirstRows
    context: Context
