"""The routes that account for files and settings."""

from fastapi import APIRouter

from rta_online.monitor.inspection import inspect_files
from rta_online.results.files import Inspection
from rta_service.api.backend import PROBLEMS, Backend, CurrentRun, Ready

router = APIRouter(responses=PROBLEMS)


@router.get("/files", tags=["runs"])
async def list_files(backend: Ready) -> Inspection:
    """Each file with its run and role, or why it is not used; each setting with its source."""
    return await _inspected(backend, None)


@router.get("/runs/{id}/files", tags=["runs"])
async def list_files_of_run(backend: Ready, report: CurrentRun) -> Inspection:
    """The run's files and settings, and the files beside them that no run uses."""
    return await _inspected(backend, report.run.id)


async def _inspected(backend: Backend, run_id: str | None) -> Inspection:
    found: list[Inspection] = []
    await backend.command(lambda monitor: found.append(inspect_files(monitor, run_id)))
    return found[0]
