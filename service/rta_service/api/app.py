"""Puts the routes together, and turns errors into answers."""

from typing import Any

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse

from rta_online.client.connection import API
from rta_online.errors import InputError, RtaError, UnavailableError
from rta_online.options import describe_errors
from rta_online.version import __version__
from rta_service.api import collections, comparison, inspection, report, site
from rta_service.api.backend import Backend
from rta_service.api.results import result_routes
from rta_service.api.security import Guard, Keys
from rta_service.daemon import Daemon

_DESCRIPTION = "Units are Å, ps and kcal/mol, with run lengths in ns. Unknown values are null."
_STATUS = {InputError: 422, UnavailableError: 409}


class _App(FastAPI):
    def openapi(self) -> dict[str, Any]:
        # The guard checks the token before any route runs, so no route declares it.
        schema = super().openapi()
        schema["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
        schema["security"] = [{"token": []}]
        return schema


def create_app(daemon: Daemon, keys: Keys) -> FastAPI:
    app = _App(
        title="rta-online",
        version=__version__,
        description=_DESCRIPTION,
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,  # its redirects would lead out of a proxy's prefix
    )
    app.state.backend = Backend(daemon, keys)
    app.include_router(collections.router, prefix=API)
    app.include_router(result_routes("/runs/{id}", "runs", collections.find_run), prefix=API)
    app.include_router(
        result_routes("/groups/{name}", "groups", collections.find_group), prefix=API
    )
    app.include_router(comparison.router, prefix=API)
    app.include_router(inspection.router, prefix=API)
    app.include_router(report.router, prefix=API)
    app.include_router(site.router)
    app.add_exception_handler(RtaError, _answer)
    app.add_exception_handler(RequestValidationError, _answer)
    options = daemon.monitor.config.daemon
    hosts = [options.host, *options.allow_host]
    app.add_middleware(Guard, keys=keys, hosts=hosts, public_url=options.public_url)
    return app


async def _answer(_: Request, error: Exception) -> JSONResponse:
    if isinstance(error, RequestValidationError):
        status, detail = 422, describe_errors(error.errors())
    else:
        status = next((code for kind, code in _STATUS.items() if isinstance(error, kind)), 503)
        detail = str(error)
    return JSONResponse({"detail": detail.encode(errors="backslashreplace").decode()}, status)
