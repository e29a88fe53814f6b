"""The `http` process: binds the web doors, and runs uvicorn on them."""

import asyncio
import contextlib
import gc
import logging
import re
import socket
import time
from collections.abc import Iterator

import uvicorn
from litestar.types import ASGIApp

from ...protocol.link import Fatal
from ..adapter import Adapter
from .app import http_app, websocket_app
from .callers import Callers
from .connection import Connection
from .health import Health
from .limits import MAX_BODY_BYTES, MAX_CONNECTIONS, REQUEST_SECONDS
from .market import Market
from .settings import WebSettings
from .websockets import WebSockets

_ADDRESS = re.compile(r"(?:\[([0-9A-Fa-f:.]+)\]|([^:/\s]+)):([0-9]{1,5})")
_KEEP_ALIVE_SECONDS = 75
_DRAIN_SECONDS = 5
# The system drops a peer that has taken no data for this long, which a close alone would wait for.
_STALLED_MS = 60_000


class _Server(uvicorn.Server):
    @contextlib.contextmanager
    def capture_signals(self) -> Iterator[None]:
        """Only the supervisor says when to stop."""
        yield

    def sweep(self) -> None:
        too_early = time.monotonic() - REQUEST_SECONDS
        for connection in list(self.server_state.connections):
            if isinstance(connection, Connection) and (connection.awaited_since or too_early) < too_early:
                connection.transport.abort()


async def serve(adapter: Adapter, http: str, ws: str, settings: WebSettings) -> None:
    listeners = {door: _listen(door, address) for door, address in (("http", http), ("ws", ws)) if address != "off"}
    callers, market, health = Callers(adapter), Market(adapter), Health(adapter)
    sockets = WebSockets(callers, market)
    apps = {"http": http_app(callers, sockets, health, settings), "ws": websocket_app(callers, sockets, settings)}
    servers = {door: _server(apps[door], settings) for door in listeners}
    running = [asyncio.create_task(server.serve([listeners[door]])) for door, server in servers.items()]
    gc.freeze()
    adapter.ready({door: _address_of(listener) for door, listener in listeners.items()})
    try:
        while not (await asyncio.wait(running, timeout=1))[0]:
            sockets.sweep()
            await callers.sweep()
            for server in servers.values():
                server.sweep()
    finally:
        for server in servers.values():
            server.should_exit = True
        await asyncio.gather(*running)
        await asyncio.gather(callers.close(), market.close(), health.client.close())


def _listen(door: str, address: str) -> socket.socket:
    form = _ADDRESS.fullmatch(address)
    if form is None or int(form[3]) > 65535:
        raise Fatal(f"the {door} door must be HOST:PORT, such as 127.0.0.1:8080, or off, not {address!r}")
    family = socket.AF_INET6 if form[1] else socket.AF_INET
    try:
        listener = socket.create_server((form[1] or form[2], int(form[3])), family=family, backlog=2048)
    except (OSError, UnicodeError) as error:
        cause = str(getattr(error, "strerror", error)).partition(" (while")[0]
        raise Fatal(f"cannot open the {door} door at {address}: {cause}; choose another with --{door}") from None
    if hasattr(socket, "TCP_USER_TIMEOUT"):
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, _STALLED_MS)
    return listener


def _address_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"[{host}]:{port}" if listener.family == socket.AF_INET6 else f"{host}:{port}"


def _server(app: ASGIApp, settings: WebSettings) -> _Server:
    if settings.tls_key and not settings.tls_cert:
        raise Fatal("the setting web.tls_key needs web.tls_cert")
    config = uvicorn.Config(
        app,
        interface="asgi3",
        http=Connection,
        ws="websockets-sansio",
        ws_max_size=MAX_BODY_BYTES,
        # Compression would be done anew for each socket.
        ws_per_message_deflate=False,
        lifespan="off",
        log_config=None,
        # Its warnings are of clients' mistakes, which must not be able to fill the log.
        log_level=logging.ERROR,
        access_log=False,
        proxy_headers=False,
        server_header=False,
        limit_concurrency=MAX_CONNECTIONS,
        timeout_keep_alive=_KEEP_ALIVE_SECONDS,
        timeout_graceful_shutdown=_DRAIN_SECONDS,
        ssl_certfile=settings.tls_cert,
        ssl_keyfile=settings.tls_key,
    )
    try:
        config.load()
    except OSError as error:
        files = " and ".join(filter(None, (settings.tls_cert, settings.tls_key)))
        raise Fatal(f"cannot load a TLS certificate and its key, in PEM form, from {files}: {error}") from None
    return _Server(config)
