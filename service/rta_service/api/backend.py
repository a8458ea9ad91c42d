"""What the routes need from the daemon, and the limits on work that they may ask for."""

import asyncio
import json
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import partial
from typing import Annotated, Any, TypeVar

from anyio import CapacityLimiter, to_thread
from fastapi import Depends, HTTPException, Request
from fastapi import Path as PathParameter
from pydantic import BaseModel

from rta_online.memo import Memo
from rta_online.monitor.board import Board, Evaluation, GroupEvaluation, RunEvaluation
from rta_online.monitor.full_results import comparison_row
from rta_online.results import Comparison, ComparisonRow, Notice
from rta_online.results.comparison import ranked
from rta_online.runs.targets import folders_behind
from rta_online.serial import to_json
from rta_online.store.database import StorageError
from rta_service.api.security import Keys
from rta_service.daemon import Command, Daemon

MAX_WAITING = 24
_LONGEST_UPDATE_S = 5.0
Result = TypeVar("Result")


class Problem(BaseModel):
    detail: str


PROBLEMS: dict[int | str, dict[str, Any]] = {
    status: {"model": Problem, "description": description}
    for status, description in {
        400: "The Host is not known, or the body is not JSON",
        401: "The token is missing or wrong",
        404: "There is no such run or group",
        409: "The data cannot answer this yet",
        422: "A parameter is wrong",
        429: "Too many slow requests are waiting",
    }.items()
}


class WorkQueue:
    """A thread for work that must not run on the event loop, with a bounded queue."""

    def __init__(self) -> None:
        self._limiter = CapacityLimiter(1)
        self._waiting = 0

    async def run(self, work: Callable[[], Result]) -> Result:
        if self._waiting >= MAX_WAITING:
            detail = f"{MAX_WAITING} slow requests are waiting already; try again shortly"
            raise HTTPException(429, detail, {"Retry-After": "2"})
        self._waiting += 1
        try:
            return await to_thread.run_sync(work, limiter=self._limiter)
        finally:
            self._waiting -= 1


class Backend:
    """Diagnostics and propagators have the `slow` queue, so that they hold up no profile."""

    def __init__(self, daemon: Daemon, keys: Keys) -> None:
        self.daemon = daemon
        self.keys = keys
        self.quick, self.slow = WorkQueue(), WorkQueue()
        self._json: Memo[str] = Memo()
        self._rows: Memo[tuple[object, ComparisonRow]] = Memo()

    @property
    def board(self) -> Board:
        return self.daemon.board

    @property
    def warnings(self) -> list[Notice]:
        """Those about the watched folders and the daemon."""
        return [*filter(None, [self.board.failure]), *self.board.notices]

    def overview_json(self) -> str:
        """Of a thousand runs only a few have changed since the last call; the rest are reused."""
        board, in_use = self.board, set()

        def encoded(item: object) -> str:
            in_use.add(id(item))
            return self._json.get(id(item), item, partial(to_json, item))

        def listed(items: Iterable[object]) -> str:
            return f"[{','.join(map(encoded, items))}]"

        def decisions(of: Mapping[str, Evaluation]) -> str:
            pairs = (f"{json.dumps(name)}:{encoded(one.decision)}" for name, one in of.items())
            return f"{{{','.join(pairs)}}}"

        parts = {
            "runs": listed(one.run for one in board.runs.values()),
            "groups": listed(one.group for one in board.groups.values()),
            "warnings": listed(self.warnings),
            "run_decisions": decisions(board.runs),
            "group_decisions": decisions(board.groups),
        }
        self._json.keep_only(in_use)
        return "{" + ",".join(f'"{name}":{text}' for name, text in parts.items()) + "}"

    def comparison(self, symmetrise: bool) -> Comparison:
        """For the slow queue. P is worked out again only for new data, or with a user's table."""
        rows, keys = [], set()
        for system in self.board.systems:
            keys.add(key := id(system.pooled or system))
            summary = system.run if isinstance(system, RunEvaluation) else system.group
            inputs = object() if system.tables else (symmetrise, summary, system.decision)
            # Holding the system keeps its id from being used again.
            row = partial(lambda one: (one, comparison_row(one, symmetrise)), system)
            rows.append(self._rows.get(key, inputs, row)[1])
        self._rows.keep_only(keys)
        return ranked(rows)

    def run(self, run_id: str) -> RunEvaluation:
        board = self.board
        if (report := board.runs.get(board.aliases.get(run_id, run_id))) is None:
            raise HTTPException(404, f"there is no run {run_id!r}")
        return report

    def group(self, name: str) -> GroupEvaluation:
        if (report := self.board.groups.get(name)) is None:
            raise HTTPException(404, f"there is no group {name!r}")
        return report

    async def bring_up_to_date(self, target: str | None) -> None:
        """Have the postponed flushes evaluated that bear on an id, a name or a path; or all."""
        board, folders = self.board, None
        if not board.postponed:
            return
        if target is not None:
            folders = folders_behind(board.decisions, board.aliases.get(target, target))
            newest = (board.decisions[run_id].folder for run_id in board.postponed)
            if set(map(str, folders)).isdisjoint(newest):
                return
        # If that fails or takes long, the board says why.
        with suppress(TimeoutError, StorageError):
            async with asyncio.timeout(_LONGEST_UPDATE_S):
                await self.command(lambda monitor: monitor.resume(folders))

    async def command(self, command: Command) -> None:
        await asyncio.wrap_future(self.daemon.submit(command))


async def _ready_backend(request: Request) -> Backend:
    """Until the stored runs are loaded, "no such run" would be a wrong answer."""
    backend: Backend = request.app.state.backend
    while not backend.daemon.ready.is_set():
        await asyncio.sleep(0.05)
    return backend


Ready = Annotated[Backend, Depends(_ready_backend)]
RunId = Annotated[str, PathParameter(alias="id")]


async def _current_run(backend: Ready, run_id: RunId) -> RunEvaluation:
    await backend.bring_up_to_date(run_id)
    return backend.run(run_id)


async def _current_group(backend: Ready, name: str) -> GroupEvaluation:
    await backend.bring_up_to_date(name)
    return backend.group(name)


CurrentRun = Annotated[RunEvaluation, Depends(_current_run)]
CurrentGroup = Annotated[GroupEvaluation, Depends(_current_group)]
