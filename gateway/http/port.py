"""One listening port. uvicorn serves the connections, but would accept any number, so that is done here."""

import asyncio
import contextlib
import socket
import time
from collections.abc import Iterator

import uvicorn

from ...protocol.refusal import Refusal
from ..connection_limit import ConnectionLimit
from .direct import DirectRoutes
from .http_protocol import HttpProtocol
from .limits import MAX_CONNECTIONS, REQUEST_SECONDS
from .origins import OriginCheck
from .replies import refused

_ACCEPTS_AT_ONCE = 64
_PAUSE_SECONDS = 0.1
# Closing with a request unread would reset the connection, so a refused one is kept for a moment.
_LINGER_SECONDS = 1.0
_MAX_LINGERING = 64
# The system drops a peer that has taken no data for this long, which a close alone would wait for.
_STALLED_MS = 60_000


class Port(uvicorn.Server):
    def __init__(self, endpoint: str, listener: socket.socket, config: uvicorn.Config) -> None:
        super().__init__(config)
        self._direct_routes = DirectRoutes(config.app) if isinstance(config.app, OriginCheck) else None
        self._listener = listener
        self._limit = ConnectionLimit(endpoint, MAX_CONNECTIONS)
        self._refusal = refused(Refusal("overloaded", self._limit.cause)).as_last_bytes()
        self._loop = asyncio.get_running_loop()
        # With TLS, these last as long as the handshake.
        self._opening: dict[HttpProtocol, asyncio.Task[None]] = {}
        self._lingering = 0
        listener.setblocking(False)
        if hasattr(socket, "TCP_USER_TIMEOUT"):
            listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, _STALLED_MS)

    @contextlib.contextmanager
    def capture_signals(self) -> Iterator[None]:
        """Only the supervisor says when to stop."""
        yield

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup([])
        self._listen()

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        self._loop.remove_reader(self._listener.fileno())
        self._listener.close()
        for connection, task in self._opening.items():
            if connection.transport is None:
                self.server_state.connections.discard(connection)
                task.cancel()
        await super().shutdown([])

    def sweep(self) -> None:
        now = time.monotonic()
        for connection in list(self.server_state.connections):
            if isinstance(connection, HttpProtocol):
                if now - (connection.awaited_since or now) > REQUEST_SECONDS:
                    connection.transport.abort()
                elif now - (connection.idle_since or now) > self.config.timeout_keep_alive:
                    connection.transport.close()

    def _listen(self) -> None:
        if not self.should_exit:
            self._loop.add_reader(self._listener.fileno(), self._accept)

    def _accept(self) -> None:
        for _ in range(_ACCEPTS_AT_ONCE):
            try:
                client, _address = self._listener.accept()
            except (BlockingIOError, ConnectionError):
                return
            except OSError:
                # Out of files or memory. The listener stays readable, so the loop would spin.
                self._loop.remove_reader(self._listener.fileno())
                self._loop.call_later(_PAUSE_SECONDS, self._listen)
                return
            client.setblocking(False)
            if self._limit.admits(len(self.server_state.connections)):
                connection = HttpProtocol(self.config, self.server_state, {})
                connection.direct_routes = self._direct_routes
                self.server_state.connections.add(connection)
                self._opening[connection] = self._loop.create_task(self._open(connection, client))
            else:
                self._refuse(client)

    async def _open(self, connection: HttpProtocol, client: socket.socket) -> None:
        tls = self.config.ssl
        try:
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            await self._loop.connect_accepted_socket(
                lambda: connection,
                client,
                ssl=tls,
                ssl_handshake_timeout=None if tls is None else REQUEST_SECONDS,
            )
        except OSError:
            self.server_state.connections.discard(connection)
            client.close()
        finally:
            del self._opening[connection]

    def _refuse(self, client: socket.socket) -> None:
        if self.config.ssl is not None or self._lingering >= _MAX_LINGERING:
            client.close()
            return
        with contextlib.suppress(OSError):
            client.send(self._refusal)
            client.shutdown(socket.SHUT_WR)
        self._lingering += 1
        self._loop.call_later(_LINGER_SECONDS, self._close_refused, client)

    def _close_refused(self, client: socket.socket) -> None:
        self._lingering -= 1
        client.close()
