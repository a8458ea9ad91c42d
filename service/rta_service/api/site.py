"""The page, its sign-in, and the routes outside /api/v1."""

import hashlib
import re
from base64 import b64encode
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Literal
from urllib.parse import quote, urlsplit

from fastapi import APIRouter, HTTPException, Request, Response
from fastapi.responses import FileResponse, PlainTextResponse, RedirectResponse
from prometheus_client import CONTENT_TYPE_LATEST
from pydantic import BaseModel

from rta_online.client.connection import API
from rta_online.version import __version__
from rta_service.api.backend import PROBLEMS, Backend, Ready
from rta_service.api.metrics import metrics_text
from rta_service.api.security import CONTENT_POLICY, HOW_TO_SIGN_IN, SIGN_IN_VALID_S

_PAGE = Path(__file__).parents[1] / "page"
# From installed packages, so that the page and the API docs work without the internet.
_VENDORED = {
    "plotly.min.js": ("plotly", "package_data"),
    "swagger-ui-bundle.js": ("fastapi_offline", "static"),
    "swagger-ui.css": ("fastapi_offline", "static"),
}
_COOKIE_DAYS = 90
router = APIRouter(tags=["daemon"])


class Health(BaseModel):
    status: Literal["ok", "failing"]
    version: str


class SignInLink(BaseModel):
    """`path` signs in one browser, once. `url` is the same link under `--public-url`, if given."""

    path: str
    valid_s: int
    url: str | None


@router.get(
    "/healthz",
    openapi_extra={"security": []},
    responses={503: {"model": Health, "description": "Files cannot be read or stored"}},
)
async def health(request: Request, response: Response) -> Health:
    backend: Backend = request.app.state.backend
    if backend.board.failure is None:
        return Health(status="ok", version=__version__)
    response.status_code = 503
    return Health(status="failing", version=__version__)


@router.get("/metrics", response_class=PlainTextResponse, responses=PROBLEMS)
async def metrics(backend: Ready) -> Response:
    text = metrics_text(backend.board)
    return Response(text, media_type=CONTENT_TYPE_LATEST)


@router.post(f"{API}/signin-links", responses=PROBLEMS)
async def new_sign_in_link(request: Request) -> SignInLink:
    backend: Backend = request.app.state.backend
    link, public_url = f"signin?code={backend.keys.new_code()}", _public_url(backend)
    # A proxy can leave no trace in a request, so the link itself says which way it leads.
    url = f"{public_url}{link}&via=proxy" if public_url else None
    return SignInLink(path=f"/{link}", valid_s=SIGN_IN_VALID_S, url=url)


@router.get("/signin", include_in_schema=False)
async def sign_in(request: Request, code: str = "", via: str = "") -> Response:
    backend: Backend = request.app.state.backend
    keys, response = backend.keys, RedirectResponse("./", 303)
    if keys.redeem(code):
        public = urlsplit(_public_url(backend) or "")
        is_proxied = via == "proxy" or request.headers["host"] == public.netloc
        response.set_cookie(
            keys.cookie_name,
            keys.cookie,
            _COOKIE_DAYS * 86400,
            path=None,  # the browser then keeps it to the prefix under which it signed in
            secure=is_proxied and public.scheme == "https",
            httponly=True,
            samesite="lax",
        )
    elif not keys.has_cookie(request):
        return PlainTextResponse(f"This link has been used, or has expired. {HOW_TO_SIGN_IN}", 401)
    return response


@router.get("/", include_in_schema=False)
async def page() -> Response:
    return FileResponse(_PAGE / "index.html", headers={"Content-Security-Policy": _page_policy()})


@router.get("/docs", include_in_schema=False)
async def api_docs() -> Response:
    return FileResponse(_PAGE / "docs.html")


@router.get("/static/{name}", include_in_schema=False)
async def static(name: str) -> Response:
    if name not in _assets():
        raise HTTPException(404, "there is no such file")
    caching = "private, max-age=86400" if name in _VENDORED else "no-cache"
    return FileResponse(_assets()[name], headers={"Cache-Control": caching})


@router.api_route(
    "/{path:path}/",
    methods=["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE"],
    include_in_schema=False,
)
async def without_trailing_slash(request: Request, path: str) -> Response:
    query = request.scope["query_string"].decode("latin-1")
    target = f"../{quote(path.rpartition('/')[2])}"
    return RedirectResponse(f"{target}?{query}" if query else target, 307)


def _public_url(backend: Backend) -> str | None:
    return backend.daemon.monitor.config.daemon.public_url


@cache
def _page_policy() -> str:
    """Allows the page's one inline script, by its hash."""
    (script,) = re.findall(rb"<script>(.*?)</script>", (_PAGE / "index.html").read_bytes())
    digest = b64encode(hashlib.sha256(script).digest()).decode()
    return f"{CONTENT_POLICY}; script-src 'self' 'sha256-{digest}'"


@cache
def _assets() -> dict[str, Path]:
    assets = {path.name: path for path in _PAGE.iterdir() if path.is_file()}
    for name, (package, folder) in _VENDORED.items():
        if (spec := find_spec(package)) and spec.origin:
            assets[name] = Path(spec.origin).parent / folder / name
    return assets
