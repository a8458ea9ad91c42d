"""The report of a run or a group, as a zip file."""

from collections.abc import Callable
from typing import Annotated, Any

from fastapi import APIRouter, HTTPException, Query, Response
from pydantic import BaseModel, ConfigDict, Field

from rta_online.monitor.full_results import Wanted, group_result, run_result
from rta_online.options import Options
from rta_online.output.guard import safe_name
from rta_online.output.result import Result
from rta_service.api.backend import PROBLEMS, Backend, CurrentRun, Ready

router = APIRouter(responses=PROBLEMS)
_ZIP: dict[str, Any] = {
    "response_class": Response,
    "responses": {200: {"content": {"application/zip": {}}}},
}


class ReportQuery(BaseModel):
    model_config = ConfigDict(extra="forbid")

    symmetrise: bool = Field(False, description="Fold z and its mirror image together")
    width: float | None = Field(None, description="L in Å, instead of the run's")
    start: float | None = Field(None, description="Production start in ns, instead of the run's")

    def wanted(self) -> Wanted:
        preview = Options.parse({"width": self.width, "start": self.start}, "")
        return Wanted(self.symmetrise, preview=preview)


@router.get("/runs/{id}/report", tags=["runs"], **_ZIP)
async def run_report(
    backend: Ready, run: CurrentRun, query: Annotated[ReportQuery, Query()]
) -> Response:
    """What `analyze --report` writes."""
    return await _download(backend, lambda: run_result(run, query.wanted()))


@router.get("/groups/{name}/report", tags=["groups"], **_ZIP)
async def group_report(
    backend: Ready, name: str, query: Annotated[ReportQuery, Query()]
) -> Response:
    """What `analyze --report` writes."""
    await backend.bring_up_to_date(name)
    board = backend.board  # the group and its members must be of one moment
    if (group := board.groups.get(name)) is None:
        raise HTTPException(404, f"there is no group {name!r}")
    return await _download(backend, lambda: group_result(group, board, query.wanted()))


async def _download(backend: Backend, gather: Callable[[], Result]) -> Response:
    def work() -> Response:
        # A daemon that is never asked for a report never loads matplotlib.
        from rta_online.output.report.folder import report_zip

        result = gather()
        disposition = f'attachment; filename="{safe_name(result.label)}-report.zip"'
        headers = {"Content-Disposition": disposition}
        return Response(report_zip(result), media_type="application/zip", headers=headers)

    return await backend.slow.run(work)
