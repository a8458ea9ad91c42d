"""Runs the daemon behind its HTTP server, until a signal ends both."""

import errno
import logging
import os
import secrets
import signal
import socket
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import uvicorn

from rta_online.client.locate import TOKEN_VARIABLE, Address, registered
from rta_online.config import Config
from rta_online.errors import InputError
from rta_online.locations import database_to_serve, note_served, write_private
from rta_online.monitor.one_off import refuse_archives
from rta_online.monitor.pipeline import Monitor
from rta_online.store import schema
from rta_online.store.database import Database, DatabaseInUseError
from rta_online.store.launch import launch_of
from rta_service.api.app import create_app
from rta_service.api.security import Keys
from rta_service.daemon import Daemon

log = logging.getLogger(__name__)
DEFAULT_PORT = 8750
_SHUTDOWN_GRACE_S = 3


@dataclass(frozen=True)
class Service:
    url: str
    keys: Keys
    daemon: Daemon
    server: uvicorn.Server
    listener: socket.socket

    def run(self) -> None:
        self.server.run([self.listener])

    def stop(self, *_: object) -> None:
        self.server.should_exit = True


@contextmanager
def service(config: Config, token: str | None = None) -> Iterator[Service]:
    options = config.daemon
    with ExitStack() as stack:
        database = stack.enter_context(_database(config))
        monitor = stack.enter_context(Monitor(config, database, live=True))
        refuse_archives(config.roots)
        monitor.require_roots(config.roots)
        listener = stack.enter_context(_listen(options.host, options.port))
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(options.host, options.host)
        url = f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}"
        token = token or _token(database.path)
        with database.transaction():
            database.delete(schema.launches)
            database.put_record(schema.launches, "serve", launch_of(config))
        keys, daemon = Keys(token), Daemon(monitor)
        server = uvicorn.Server(
            uvicorn.Config(
                create_app(daemon, keys),
                log_config=None,
                log_level="warning",
                access_log=False,
                lifespan="off",
                ws="none",
                server_header=False,
                proxy_headers=False,
                timeout_graceful_shutdown=_SHUTDOWN_GRACE_S,
            )
        )
        try:
            note_served(database.path, config.roots)
            stack.enter_context(registered(Address(url, token)))
        except OSError as error:
            log.warning("Clients will need RTA_ONLINE_URL and %s: %s", TOKEN_VARIABLE, error)
        stack.enter_context(daemon)
        log.info(
            "Serving %s on %s; the database is %s.",
            ", ".join(map(str, config.roots)),
            url,
            database.path,
        )
        yield Service(url, keys, daemon, server, listener)


def run_until_signalled(
    config: Config, on_start: Callable[[Service], None] = lambda _: None
) -> None:
    # Until the server takes over, SIGTERM unwinds like Ctrl-C.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with service(config) as running:
            # uvicorn raises the signal again once it has shut down; these handlers absorb it.
            for number in (signal.SIGTERM, signal.SIGINT):
                signal.signal(number, running.stop)
            on_start(running)
            running.run()
    except KeyboardInterrupt:
        pass
    log.info("Stopped.")


def _database(config: Config) -> Database:
    try:
        return Database(config.daemon.db or database_to_serve(config.roots))
    except DatabaseInUseError:
        return Database(config.daemon.db or database_to_serve(config.roots, default_in_use=True))


def _listen(host: str, port: int | None) -> socket.socket:
    """Login nodes are shared, so a busy default port gives way to a free one."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server(
            (host, DEFAULT_PORT if port is None else port), family=family
        )
    except OSError as error:
        if port is None and error.errno == errno.EADDRINUSE:
            return _listen(host, 0)
        raise InputError(
            f"cannot listen on {host}, port {port or DEFAULT_PORT}: {error.strerror}"
        ) from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _token(database: Path) -> str:
    if token := os.environ.get(TOKEN_VARIABLE, "").strip():
        return token
    path = database.with_name(database.name + ".token")
    status = path.stat() if path.exists() else None
    # One that others could have read or planted is replaced.
    private = status is not None and status.st_uid == os.getuid() and not status.st_mode & 0o077
    if not (private and (token := path.read_text().strip())):
        token = secrets.token_urlsafe(32)
        write_private(path, token + "\n")
    log.info("The token is in %s.", path)
    return token
