"""Which output to read next."""

import heapq
import math
import os
import time
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

from rta_online.colvars.names import is_output_file
from rta_online.colvars.streams import READ_ERRORS
from rta_online.colvars.trajectory import read_first_step
from rta_online.errors import InputError
from rta_online.runs.job_names import JobName, name_from
from rta_online.runs.scanner import Output, Scanner
from rta_online.settings.collect_claims import SetupFinder
from rta_online.settings.nearby_files import LEVELS_UP

_COMPARED_BYTES = 256
_Rank = tuple[float, int, int, list[str]]


class ReadQueue:
    """Outputs take turns, so that one catch-up does not starve the rest, unless `in_order`.

    `unseen` outputs have not been looked at, and those `behind` have had a backlog since then.
    """

    def __init__(self, scanner: Scanner, setups: SetupFinder, in_order: bool) -> None:
        self.unseen: set[Output] = set()
        self.behind: dict[Output, float] = {}
        self._scanner = scanner
        self._setups = setups
        self._in_order = in_order
        self._outputs: dict[Path, set[Output]] = {}
        self._folders: set[Path] | None = None
        self._later: dict[Output, float] = {}
        self._ready: dict[Output, _Rank] = {}
        self._turns: list[tuple[_Rank, Output]] = []
        self._first_steps: dict[Output, int] = {}
        self._flushed: set[Output] = set()
        self._urgent: set[Output] = set()

    @property
    def next_due(self) -> float:
        """On the monotonic clock."""
        return 0.0 if self._ready else min(self._later.values(), default=math.inf)

    @property
    def outputs(self) -> list[Output]:
        return [output for outputs in self._outputs.values() for output in outputs]

    @property
    def folders(self) -> set[Path]:
        """Those with outputs, and their parents, where the next job's folder would appear."""
        if self._folders is None:
            self._folders = {path for folder in self._outputs for path in (folder, folder.parent)}
        return self._folders

    def note(self, changes: dict[Path, set[str]]) -> None:
        with_new_setups = []
        for path, names in changes.items():
            folder = self._scanner.folders.get(path)
            before, present = self._outputs.pop(path, set()), set(folder.outputs if folder else ())
            if present:
                self._outputs[path] = present
            if bool(present) != bool(before):
                self._folders = None
            self.unseen |= present - before
            others = {name for name in names if not is_output_file(name)}
            if before != present or (folder and others.intersection(folder.watched)):
                self.schedule(before | present)
            elif others != names:
                self._flushed |= (flushed := _concerned_by(names - others, present))
                self._enter(flushed, 0.0)
            if any([self._setups.matters(path / name) for name in others]):  # noqa: C419
                with_new_setups.append(path)
        if with_new_setups:
            self.schedule(self._spoken_for_by(with_new_setups))

    def has_only_flushed(self, output: Output) -> bool:
        """Whether its turn is for nothing but a change in the files that Colvars writes."""
        return output in self._flushed and output not in self._urgent and output not in self.unseen

    def schedule(self, outputs: Iterable[Output], in_s: float = 0.0) -> None:
        outputs = list(outputs)
        if not in_s:
            self._urgent.update(outputs)
        self._enter(outputs, in_s)

    def _enter(self, outputs: Iterable[Output], in_s: float) -> None:
        due = time.monotonic() + in_s
        for output in outputs:
            if output not in self._ready:
                self._later[output] = min(self._later.get(output, due), due)

    def next(self) -> Output | None:
        """The output whose turn it is, until it is `done`."""
        self._admit()
        turns, waiting = self._turns, []
        while turns:
            rank, output = turns[0]
            if self._ready.get(output) is not rank:
                heapq.heappop(turns)  # that turn has been taken
            elif self._must_wait(output):
                waiting.append(heapq.heappop(turns))
            else:
                break
        found = turns[0][1] if turns else None
        for turn in waiting:
            heapq.heappush(turns, turn)
        return found

    def done(self, output: Output, again_in_s: float | None) -> None:
        self._ready.pop(output, None)
        self._later.pop(output, None)
        for marked in (self.unseen, self._flushed, self._urgent):
            marked.discard(output)
        if again_in_s == 0:
            self.behind.setdefault(output, time.monotonic())
        else:
            self.behind.pop(output, None)
            self._first_steps.pop(output, None)
        if again_in_s is not None:
            self.schedule([output], again_in_s)

    def first_step(self, output: Output) -> int:
        if output not in self._first_steps:
            try:
                paths = self._scanner.trajectories(output)
                self._first_steps[output] = read_first_step(paths[0]) if paths else 0
            except (InputError, *READ_ERRORS):
                self._first_steps[output] = 0
        return self._first_steps[output]

    def _admit(self) -> None:
        """Originals come before their copies, and jobs in their order."""
        now = time.monotonic()
        admitted = [output for output, due in self._later.items() if due <= now]
        orders = self._originals_first([output for output in admitted if output in self.unseen])
        for output in admitted:
            due, name = self._later.pop(output), _name(output)
            waited = due if output in self.behind and not self._in_order else -math.inf
            first_step = self.first_step(output) if output in self.unseen else -1
            rank = (waited, name.archived, first_step, orders.get(output, name.order))
            self._ready[output] = rank
            heapq.heappush(self._turns, (rank, output))

    def _originals_first(self, outputs: list[Output]) -> dict[Output, list[str]]:
        """Outputs that end in the same bytes trade places, so that the oldest names the run."""
        alike: dict[bytes, list[tuple[int, int, Output]]] = defaultdict(list)
        for output in outputs if len(outputs) > 1 else []:
            with suppress(OSError, IndexError):
                path = self._scanner.trajectories(output)[-1]
                with path.open("rb", buffering=0) as stream:
                    status = os.fstat(stream.fileno())
                    stream.seek(max(0, status.st_size - _COMPARED_BYTES))
                    ending = stream.read(_COMPARED_BYTES)
                alike[ending].append((status.st_mtime_ns, status.st_ctime_ns, output))
        orders: dict[Output, list[str]] = {}
        for copies in alike.values():
            places = sorted(_name(output).order for *_, output in copies)
            orders |= dict(zip((output for *_, output in sorted(copies)), places, strict=True))
        return orders

    def _must_wait(self, output: Output) -> bool:
        """A job read before the one it continues would have its run rebuilt again and again."""
        return output in self.unseen and any(
            self.first_step(other) < self.first_step(output)
            and _name(output).may_continue(_name(other))
            for other in self.behind
        )

    def _spoken_for_by(self, paths: list[Path]) -> list[Output]:
        """A log or a config speaks for outputs below its folder, or beside a `logs` folder."""
        deepest: dict[tuple[str, ...], int] = {}
        for path in paths:
            top = (path if path in self._outputs else path.parent).parts
            deepest[top] = max(deepest.get(top, 0), len(path.parts) + LEVELS_UP)
        return [
            output
            for folder, outputs in self._outputs.items()
            if any(
                len(name.parts) <= deepest.get(name.parts[:depth], -1)
                for name in filter(None, (folder, self._scanner.as_linked(folder)))
                for depth in range(len(name.parts) + 1)
            )
            for output in outputs
        ]


def _concerned_by(names: set[str], outputs: set[Output]) -> set[Output]:
    """Those that the files are named after, so that a flush is no look at a chain's every job."""
    concerned: set[Output] = set()
    for name in names:
        bare = name.lstrip("#")
        named = {o for o in outputs if o.prefix and bare.startswith(_job_prefix(o))}
        if not named:
            return outputs
        concerned |= named
    return concerned | {output for output in outputs if not output.prefix}


@lru_cache(maxsize=1 << 14)
def _job_prefix(output: Output) -> str:
    return _name(output).job[-1] + "."


@lru_cache(maxsize=1 << 14)
def _name(output: Output) -> JobName:
    return name_from(f"{output.path}.colvars.traj")
