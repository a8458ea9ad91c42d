"""The routes that list, configure and group runs."""

import asyncio
import os
import re
from pathlib import Path
from typing import Annotated

from fastapi import APIRouter, HTTPException, Query, Response
from pydantic import BaseModel, ConfigDict, Field

from rta_online.config import GROUP_NAME
from rta_online.decisions.decision import cannot_tell
from rta_online.decisions.joint import answer_for
from rta_online.errors import InputError, UnavailableError
from rta_online.messages.stopping import catching_up
from rta_online.monitor.board import Board
from rta_online.options import FILE_OPTIONS, Name, Options
from rta_online.results import Decision, Group, Notice, Run
from rta_online.runs.targets import decisions_for, folders_behind
from rta_online.store.records import GROUP_KEY, GroupRecord
from rta_service.api.backend import PROBLEMS, Backend, CurrentGroup, CurrentRun, Ready, RunId
from rta_service.api.results import Found

MAX_GROUPS = 200
MAX_MEMBERS = 200
_LONGEST_LOOK_S = 30.0
router = APIRouter(responses=PROBLEMS)


class Runs(BaseModel):
    """`warnings` concern the watched folders and the daemon, not any one run."""

    runs: list[Run]
    warnings: list[Notice]


class Groups(BaseModel):
    groups: list[Group]


class Overview(Runs, Groups):
    run_decisions: dict[str, Decision]
    group_decisions: dict[str, Decision]


class GroupBody(BaseModel):
    model_config = ConfigDict(extra="forbid")

    runs: list[Name] = Field(min_length=1, max_length=MAX_MEMBERS, description="Ids or globs")
    options: Options = Options()


class RunsToForget(BaseModel):
    model_config = ConfigDict(extra="forbid")

    runs: list[Name] = Field(min_length=1, description="Ids, and no globs")


class Forgotten(BaseModel):
    """`left` has the reason for each id that was not forgotten."""

    forgotten: list[str]
    left: dict[str, str]


async def find_run(report: CurrentRun) -> Found:
    return Found(report.run.id, report.run.id, report)


async def find_group(report: CurrentGroup) -> Found:
    return Found(report.group.name, GROUP_KEY + report.group.name, report)


@router.get("/runs", tags=["runs"])
async def list_runs(backend: Ready) -> Runs:
    return Runs(runs=[one.run for one in backend.board.runs.values()], warnings=backend.warnings)


@router.get("/runs/{id}", tags=["runs"])
async def get_run(report: CurrentRun) -> Run:
    return report.run


@router.patch("/runs/{id}", tags=["runs"])
async def set_options(backend: Ready, report: CurrentRun, options: Options) -> Run:
    """Store options for the run. They outlast a restart; null takes one back."""
    run = report.run
    if run.colvar is None:
        raise UnavailableError(run.warnings[0].message)
    if not run.frames and run.state != "error":
        raise UnavailableError("grids without a trajectory take their options from the config file")
    if options.colvar not in (None, [run.colvar]):
        raise InputError(f"colvar: this run is {run.colvar}; choose others with --colvar")
    given = _confined(backend, options).model_dump(
        mode="json", include=options.model_fields_set - {"colvar"}
    )
    await backend.command(lambda monitor: monitor.set_run_options(run.id, given))
    return backend.run(run.id).run


@router.delete("/runs/{id}", tags=["runs"], status_code=204)
async def forget_run(backend: Ready, run_id: RunId) -> None:
    """Drop the run from the database. If its files are still there, it returns once they grow."""
    run = backend.run(run_id).run
    await backend.command(lambda monitor: monitor.forget(run.id))


@router.post("/runs/forget", tags=["runs"])
async def forget_runs(backend: Ready, body: RunsToForget) -> Forgotten:
    """Forget all of these runs that can be, at once, and name the others."""
    aliases = backend.board.aliases
    ids = list(dict.fromkeys(aliases.get(given, given) for given in body.runs))
    left: dict[str, str] = {}
    await backend.command(lambda monitor: left.update(monitor.forget_runs(ids)))
    return Forgotten(forgotten=[run_id for run_id in ids if run_id not in left], left=left)


@router.get("/groups", tags=["groups"])
async def list_groups(backend: Ready) -> Groups:
    return Groups(groups=[report.group for report in backend.board.groups.values()])


@router.get("/groups/{name}", tags=["groups"])
async def get_group(report: CurrentGroup) -> Group:
    return report.group


@router.put("/groups/{name}", tags=["groups"])
async def put_group(backend: Ready, name: str, body: GroupBody) -> Group:
    board, config = backend.board, backend.daemon.monitor.config
    # One that is named after a folder may have any name.
    if name not in board.groups and not re.fullmatch(GROUP_NAME, name):
        raise InputError("name: a group's name takes letters, digits, dots, dashes and underscores")
    saved = sum(not one.group.from_config for one in board.groups.values())
    if name in board.runs:
        raise HTTPException(409, f"{name} is the id of a run")
    if name not in board.groups and saved >= MAX_GROUPS:
        raise HTTPException(409, f"there are {MAX_GROUPS} groups already, which is the limit")
    for pattern in body.runs:
        matches = (config.matches(pattern, i, report.run.files) for i, report in board.runs.items())
        if pattern not in {*board.aliases, *board.runs} and not any(matches):
            raise InputError(f"runs: {pattern!r} matches no run")
    record = GroupRecord(
        body.runs, _confined(backend, body.options).for_a_group("options.").given()
    )
    await backend.command(lambda monitor: monitor.set_group(name, record))
    return backend.group(name).group


@router.delete("/groups/{name}", tags=["groups"], status_code=204)
async def delete_group(backend: Ready, name: str) -> None:
    """A group that the config also defines stays, and loses the changes that were saved."""
    backend.group(name)
    await backend.command(lambda monitor: monitor.set_group(name, None))


@router.get("/overview", tags=["runs"], response_model=Overview)
async def overview(backend: Ready) -> Response:
    """Every run and group, with its decision."""
    return Response(backend.overview_json(), media_type="application/json")


@router.get("/should-stop", tags=["runs"])
async def should_stop(
    backend: Ready, target: Annotated[Name, Query(description="An id, a group or an absolute path")]
) -> Decision:
    """A run in a group answers to the group. Before it says stop, it looks at the files again."""
    await backend.bring_up_to_date(target)
    decision = _decision(backend.board, target)
    if decision.stop:
        board = backend.board
        folders = folders_behind(board.decisions, board.aliases.get(target, target))
        try:
            async with asyncio.timeout(_LONGEST_LOOK_S):
                await backend.command(lambda monitor: monitor.look_again(folders))
        except TimeoutError:
            return cannot_tell([catching_up()])
        decision = _decision(backend.board, target)
    return decision


def _decision(board: Board, target: str) -> Decision:
    name = board.aliases.get(target, target)
    if (report := board.runs.get(name) or board.groups.get(name)) is not None:
        return report.decision
    if not (speaking := decisions_for(board.decisions, name)):
        raise HTTPException(
            404, f"{target!r} is no run or group, nor a watched path that holds a current run"
        )
    return answer_for(speaking)


def _confined(backend: Backend, options: Options) -> Options:
    """Files named through the API must lie in a watched folder; relative ones, in the first."""
    scanner, paths = backend.daemon.monitor.scanner, {}
    for key in FILE_OPTIONS:
        if (given := getattr(options, key)) is not None:
            paths[key] = os.path.realpath(scanner.roots[0] / given)
            if not (scanner.is_inside(Path(paths[key])) and os.path.isfile(paths[key])):  # noqa: PTH113
                raise InputError(f"{key}: {given!r} is no file inside the watched folders")
    return options.model_copy(update=paths)
