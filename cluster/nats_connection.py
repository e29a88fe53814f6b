"""A connection to NATS for blocking code. Each request is tried again, on the next server, until it is answered."""

import asyncio
import concurrent.futures
import contextlib
import logging
import math
import re
import ssl
import threading
import time
from collections.abc import Awaitable, Callable, Coroutine
from typing import Any, Self, TypeVar
from urllib.parse import urlsplit

import nats.errors
from nats.aio.client import Client
from nats.js import JetStreamContext
from nats.js.errors import ServiceUnavailableError

from ..runtime.errors import Fatal
from ..runtime.log_events import event
from .credentials import read_credentials
from .settings import ClusterSettings

_log = logging.getLogger(__name__)
_REQUEST_SECONDS = 2
_PAUSE_SECONDS = 0.2
_WAIT_SECONDS = 0.5
# Passing over a server that is down takes less than this, and is not worth a word.
_TROUBLE_SECONDS = 1.0
_FORBIDDEN = "permissions violation"
# From this version on, a stream's leader checks a conditional write against the writes that are still in flight.
OLDEST_SERVER = (2, 12)

T = TypeVar("T")
Attempt = Callable[[JetStreamContext], Awaitable[T]]


class Unsettled(Exception):
    """NATS has answered, but must be asked again."""


def require_version(server: str, version: str) -> None:
    if tuple(map(int, re.findall(r"[0-9]{1,9}", version)[:2])) < OLDEST_SERVER:
        raise Fatal(
            f"the NATS server at {server} has version {version}, which may accept two leaders' conditional writes;"
            f" a cluster needs {'.'.join(map(str, OLDEST_SERVER))} or later"
        )


class NatsConnection:
    """`on_wait` is called twice a second by a thread that waits. Past `patience_seconds`, a request is fatal."""

    def __init__(
        self, settings: ClusterSettings, on_wait: Callable[[], None] = lambda: None, patience_seconds: float = math.inf
    ) -> None:
        self.settings = settings
        self.patience_seconds = patience_seconds
        # Why the latest request failed, until one succeeds.
        self.trouble: str | None = None
        self._on_wait = on_wait
        self._hosts = [_host_of(server) for server in settings.servers]
        self._tls = _tls_context(settings)
        if settings.credentials:
            try:
                read_credentials(settings.credentials)
            except OSError as error:
                raise Fatal(str(error)) from None
        self._server = 0
        self._client: Client | None = None
        self._connecting = asyncio.Lock()
        # Not uvloop, which does not work in a fork that has closed its descriptors.
        self._loop = asyncio.SelectorEventLoop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.start(self._shut_down()).result()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    @property
    def max_payload(self) -> int | None:
        """The largest message that the present server takes."""
        return None if self._client is None else self._client.max_payload

    def start(self, work: Coroutine[Any, Any, T]) -> concurrent.futures.Future[T]:
        return asyncio.run_coroutine_threadsafe(work, self._loop)

    def wait(self, future: concurrent.futures.Future[T]) -> T:
        while not concurrent.futures.wait([future], _WAIT_SECONDS).done:
            self._on_wait()
        return future.result()

    def call(self, attempt: Attempt[T]) -> T:
        self._on_wait()
        return self.wait(self.start(self.persist(attempt)))

    async def persist(self, attempt: Attempt[T]) -> T:
        """An attempt that fails may still have taken effect, so each must be safe to repeat."""
        started = time.monotonic()
        while True:
            client = None
            try:
                client = await self._connect()
                result = await attempt(client.jetstream(timeout=_REQUEST_SECONDS))
            except (nats.errors.Error, OSError, Unsettled) as failure:
                error = _cause_of(failure, client)
                waited = time.monotonic() - started
                if waited > self.patience_seconds or (_is_rejection(error) and self.patience_seconds < math.inf):
                    raise Fatal(self._describe(error)) from None
                if waited > _TROUBLE_SECONDS:
                    if self.trouble is None:
                        _log.warning("%s", self._describe(error), extra=event("nats_down"))
                    self.trouble = self._describe(error)
                # A server that is cut off from the others still takes connections.
                if client is not None and client is self._client:
                    await self._hang_up()
                await asyncio.sleep(_PAUSE_SECONDS)
            else:
                if self.trouble is not None:
                    _log.info("NATS answers again", extra=event("nats_up"))
                self.trouble = None
                return result

    def _describe(self, error: Exception) -> str:
        detail = getattr(error, "description", None) or str(error) or "timeout"
        if isinstance(error, ServiceUnavailableError) and error.code is None:
            detail = "JetStream does not answer: it is still starting, or is not switched on"
        where = f"NATS at {', '.join(self._hosts)}"
        if _is_rejection(error):
            return f"{where} cannot be entered with these credentials and TLS settings ({detail})"
        return f"{where} has no quorum, cannot be reached, or cannot store more ({detail})"

    async def _connect(self) -> Client:
        async with self._connecting:
            if self._client is None:
                settings, client = self.settings, Client()
                server = settings.servers[self._server % len(settings.servers)]
                self._server += 1
                errors: list[Exception] = []

                async def keep(error: Exception) -> None:
                    errors[:] = [error]

                try:
                    await client.connect(
                        server,
                        error_cb=keep,
                        allow_reconnect=False,
                        max_reconnect_attempts=1,
                        reconnect_time_wait=0,
                        connect_timeout=_REQUEST_SECONDS,
                        tls=self._tls,
                        user=settings.user,
                        password=settings.password,
                        token=settings.token,
                        # Read each time, since the file may have been renewed.
                        user_credentials=read_credentials(settings.credentials) if settings.credentials else None,
                    )
                except nats.errors.NoServersError as error:
                    raise (errors or [error])[0] from None
                version = client.connected_server_version
                try:
                    require_version(_host_of(server), f"{version.major}.{version.minor}.{version.patch}")
                except Fatal:
                    await client.close()
                    raise
                self._client = client
            return self._client

    async def _hang_up(self) -> None:
        client, self._client = self._client, None
        if client is not None:
            with contextlib.suppress(nats.errors.Error, OSError):
                await asyncio.wait_for(client.close(), _PAUSE_SECONDS)

    async def _shut_down(self) -> None:
        await self._hang_up()
        if tasks := asyncio.all_tasks() - {asyncio.current_task()}:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks, timeout=_REQUEST_SECONDS)
        await self._loop.shutdown_default_executor()


def _cause_of(failure: Exception, client: Client | None) -> Exception:
    """A request that the server's permissions forbid only times out. The reason comes apart from it."""
    latest = None if client is None else client.last_error
    return latest if latest is not None and _FORBIDDEN in str(latest) else failure


def _is_rejection(error: Exception) -> bool:
    kinds = (ssl.SSLError, nats.errors.SecureConnRequiredError, nats.errors.SecureConnWantedError)
    return isinstance(error, kinds) or any(word in str(error).lower() for word in ("authorization", _FORBIDDEN))


def _host_of(server: str) -> str:
    """Without the password that a URL may hold."""
    with contextlib.suppress(ValueError):
        url = urlsplit(server)
        if url.scheme in ("nats", "tls") and url.hostname and url.port != 0:
            return url.netloc.rpartition("@")[2]
    raise Fatal(f"{server.rpartition('@')[2]!r} is not a NATS address such as nats://127.0.0.1:4222")


def _tls_context(settings: ClusterSettings) -> ssl.SSLContext | None:
    if not (settings.tls_ca or settings.tls_cert or any(each.startswith("tls:") for each in settings.servers)):
        return None
    try:
        context = ssl.create_default_context(cafile=settings.tls_ca)
        if settings.tls_cert:
            context.load_cert_chain(settings.tls_cert, settings.tls_key)
    except OSError as error:
        files = ", ".join(filter(None, (settings.tls_ca, settings.tls_cert, settings.tls_key)))
        raise Fatal(f"cannot load the TLS files for NATS ({files}): {error}") from None
    return context
