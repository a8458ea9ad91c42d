"""Who may ask: the token or the page's cookie, a known Host, and no writes from other sites."""

import hashlib
import hmac
import ipaddress
import secrets
import socket
import time
from urllib.parse import unquote, urlsplit

from starlette.datastructures import MutableHeaders
from starlette.exceptions import HTTPException
from starlette.requests import HTTPConnection
from starlette.responses import JSONResponse, PlainTextResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

MAX_BODY_BYTES = 1 << 20
MAX_UPLOAD_BYTES = 16 << 20
MAX_URL_BYTES = 1 << 13
SIGN_IN_VALID_S = 600
OPEN_PATHS = ("/healthz", "/signin")
HOW_TO_SIGN_IN = "Run `rta-online link` beside the daemon, and open the link that it prints."
_MOST_CODES = 100
CONTENT_POLICY = (
    "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; "
    "frame-ancestors 'none'; base-uri 'none'; form-action 'self'"
)
_HEADERS = {
    "Content-Security-Policy": CONTENT_POLICY,
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


class Keys:
    """The token, the cookie made from it, and the one-time codes that give out the cookie."""

    def __init__(self, token: str) -> None:
        self._token = token.encode()
        self.cookie = hmac.new(self._token, b"page", hashlib.sha256).hexdigest()
        # Browsers share cookies between the ports of a host, and one user may have several daemons.
        self.cookie_name = "rta_online_" + hashlib.sha256(self.cookie.encode()).hexdigest()[:8]
        self._codes: dict[bytes, float] = {}

    def has_token(self, request: HTTPConnection) -> bool:
        scheme, _, given = request.headers.get("authorization", "").partition(" ")
        return scheme.lower() == "bearer" and hmac.compare_digest(
            given.strip().encode("latin-1"), self._token
        )

    def has_cookie(self, request: HTTPConnection) -> bool:
        return hmac.compare_digest(
            request.cookies.get(self.cookie_name, "").encode(), self.cookie.encode()
        )

    def new_code(self) -> str:
        code = secrets.token_urlsafe(24)
        self._codes = dict(list(self._codes.items())[-_MOST_CODES:])
        self._codes[hashlib.sha256(code.encode()).digest()] = time.monotonic() + SIGN_IN_VALID_S
        return code

    def redeem(self, code: str) -> bool:
        return self._codes.pop(hashlib.sha256(code.encode()).digest(), 0) > time.monotonic()


class Guard:
    """Of a proxy it believes only `public_url`, since any client can send X-Forwarded headers."""

    def __init__(self, app: ASGIApp, keys: Keys, hosts: list[str], public_url: str | None) -> None:
        self._app = app
        self._keys = keys
        own = socket.gethostname()
        self._hosts = {name.lower() for name in ("localhost", own, own.split(".")[0], *hosts)}
        public = urlsplit(public_url or "")
        self._public_host = public.hostname
        self._public_origin = f"{public.scheme}://{public.netloc}" if public_url else None
        self._prefix = unquote(public.path).rstrip("/")

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        scope = {**scope, "path": self._without_prefix(scope["path"])}
        limit = MAX_UPLOAD_BYTES if scope["path"].endswith("/propagator") else MAX_BODY_BYTES
        too_large = f"the request is larger than the limit of {limit:,} bytes"
        received = 0

        async def counted() -> Message:
            nonlocal received
            message = await receive()
            if (received := received + len(message.get("body", b""))) > limit:
                raise HTTPException(413, too_large)
            return message

        async def with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        request = HTTPConnection(scope)
        refusal, declared = self._refusal(request), request.headers.get("content-length", "0")
        if refusal is None and declared.isdigit() and int(declared) > limit:
            refusal = _refuse(413, too_large)
        await (refusal or self._app)(scope, counted, with_headers)

    def _without_prefix(self, path: str) -> str:
        """Some proxies take the prefix off, and others pass it on."""
        if f"{path}/".startswith(f"{self._prefix}/"):
            return path.removeprefix(self._prefix) or "/"
        return path

    def _refusal(self, request: HTTPConnection) -> Response | None:
        scope, host = request.scope, request.headers.get("host", "")
        name = _name_in(host)
        if not (name and (self._is_own(name) or name == self._public_host)):
            return _refuse(400, "this Host is not known; name it with --allow-host or --public-url")
        if len(scope["path"]) + len(scope["query_string"]) > MAX_URL_BYTES:
            return _refuse(414, f"the URL is longer than the limit of {MAX_URL_BYTES:,} bytes")
        if scope["path"] in OPEN_PATHS:
            return None
        has_token = self._keys.has_token(request)
        if not (has_token or self._keys.has_cookie(request)):
            challenge = {"WWW-Authenticate": "Bearer"}
            if scope["path"] in ("/", "/docs"):
                return PlainTextResponse(f"You are not signed in. {HOW_TO_SIGN_IN}", 401, challenge)
            return JSONResponse({"detail": "the token is missing or wrong"}, 401, challenge)
        if scope["method"] not in ("GET", "HEAD"):
            origin = request.headers.get("origin")
            # A browser always names the origin of a write, so a cookie without one is suspect.
            if (origin is None and not has_token) or (
                origin is not None and not self._is_the_page(origin, host)
            ):
                return _refuse(403, "a write must come from this daemon's own page")
        return None

    def _is_the_page(self, origin: str, host: str) -> bool:
        """Under the proxy's name, another scheme or port is another site."""
        if origin == self._public_origin:
            return True
        return origin.partition("://")[2] == host and self._is_own(_name_in(host))

    def _is_own(self, name: str) -> bool:
        """An address cannot be rebound to this machine by someone's DNS, as a name can."""
        try:
            return name in self._hosts or ipaddress.ip_address(name) is not None
        except ValueError:
            return False


def _name_in(host: str) -> str:
    try:
        return urlsplit(f"//{host}").hostname or ""
    except ValueError:
        return ""


def _refuse(status: int, detail: str) -> Response:
    return JSONResponse({"detail": detail}, status)
