"""What an endpoint in a process of its own, such as HTTP or FIX, gets from the engine, and the loop that runs it."""

import asyncio
import os
from collections.abc import Callable, Coroutine
from pathlib import Path
from typing import Any

import uvloop
import zmq

from ...client import AsyncClient
from ...runtime.clock import ENGINE_TIME
from ...runtime.loop import Heartbeat
from ...runtime.mesh import Mesh
from ...runtime.messages import AnyMessage, Beat, Now, Stop
from ...runtime.node import TICK_SECONDS, Node
from ..auth.keys import Key, Keys
from ..connection_limit import raise_file_limit
from ..zeromq import adapter_endpoints
from .multiplexer import Multiplexer

_STOP_SECONDS = 10.0
# A client takes three sockets, and ZeroMQ allows only about a thousand unless told otherwise.
_MAX_SOCKETS = 32_000


class Adapter:
    def __init__(self, mesh: Mesh, data: Path, *, is_durable: bool) -> None:
        self.keys = Keys(data, mesh.path(adapter_endpoints.HAS_KEYS))
        self.data = data
        self.is_durable = is_durable
        # A private folder that lasts as long as the engine runs, and no longer.
        self.scratch = mesh.path("scratch")
        self.scratch.mkdir(exist_ok=True)
        # The feed, which needs no key here.
        self.feed = mesh.address(adapter_endpoints.FEED)
        self._orders = mesh.address(adapter_endpoints.ORDERS)
        self._beat = Beat(os.getpid(), is_ready=False)

    def client(self, key: Key | None, **options: Any) -> AsyncClient:
        """A client that the engine holds to this key's account, role and rate limit. The caller closes it.

        With None it may do everything while no keys are required, and nothing after.
        """
        return AsyncClient(self._orders, key=_on_behalf_of(key), **options)

    def multiplexer(self, key: Key | None, timeout: float) -> Multiplexer:
        """As `client`, for callers that must not wait for each other's books."""
        return Multiplexer(self._orders, _on_behalf_of(key), timeout)

    def system_multiplexer(self, timeout: float) -> Multiplexer:
        """For `book`, `trades`, `symbols`, `stats` and the whole of `status`, with or without keys."""
        return Multiplexer(self._orders, adapter_endpoints.OnBehalfOf(adapter_endpoints.SYSTEM), timeout)

    def trouble(self) -> str:
        """Why the engine may not be answering, if its supervisor knows."""
        try:
            return (self.scratch.parent / adapter_endpoints.TROUBLE).read_text(errors="replace")
        except OSError:
            return ""

    def ready(self, endpoints: dict[str, str]) -> None:
        """The endpoints are open. Each is named as its setting, with the address that it got."""
        self._beat = Beat(os.getpid(), is_ready=True, endpoints=dict(endpoints))


def _on_behalf_of(key: Key | None) -> adapter_endpoints.OnBehalfOf:
    return adapter_endpoints.OnBehalfOf(adapter_endpoints.NOBODY if key is None else key.id)


Serve = Callable[[Adapter], Coroutine[Any, Any, None]]


class _Supervised(Node):
    is_stopping = False

    def handle(self, sender: str, message: AnyMessage) -> None:
        self.is_stopping |= isinstance(message, Stop)
        if isinstance(message, Now):
            ENGINE_TIME.offset = message.offset


def run(name: str, mesh: Mesh, adapter: Adapter, serve: Serve) -> None:
    """Run `serve` until the engine stops. It is then cancelled, and can still reach the gateway as it cleans up."""
    zmq.Context.instance().set(zmq.MAX_SOCKETS, _MAX_SOCKETS)
    raise_file_limit()
    # Not asyncio.run, which would wait without a bound for tasks that ignore being cancelled.
    uvloop.new_event_loop().run_until_complete(_supervise(_Supervised(name, 0, mesh.send), mesh, adapter, serve))


async def _supervise(node: _Supervised, mesh: Mesh, adapter: Adapter, serve: Serve) -> None:
    loop = asyncio.get_running_loop()
    heartbeat = Heartbeat(node, lambda: adapter._beat)
    serving = loop.create_task(serve(adapter))
    stop_by: float | None = None
    while not serving.done() and (stop_by is None or loop.time() < stop_by):
        heartbeat.tick()
        node.flush()
        mesh.deliver(node)
        if node.is_stopping and stop_by is None:
            stop_by = loop.time() + _STOP_SECONDS
            serving.cancel()
        await asyncio.wait([serving], timeout=TICK_SECONDS / 2)
    if serving.done() and not serving.cancelled():
        serving.result()
