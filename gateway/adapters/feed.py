"""An adapter's connection to the feed."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable, Sequence

import zmq

from ...client.confirmation import Confirmations
from ...client.connection import open_socket
from ...protocol.topics import HEARTBEAT_TOPIC


class Feed:
    """Its owner connects `socket`, and calls `receive` while that has input.

    Any use of a ZeroMQ socket may swallow its descriptor's signal, so `on_use` must make the owner look again.
    """

    def __init__(self, address: str, on_use: Callable[[], None]) -> None:
        self.socket = open_socket(zmq.SUB, address, reconnects=True)
        self._confirmations = Confirmations(self.socket)
        self._on_use = on_use
        self._has_heard = asyncio.Event()

    def receive(self) -> tuple[bytes, bytes] | None:
        """A topic and its payload, or None for a message that only confirms subscriptions."""
        topic, payload = self.socket.recv_multipart()
        if topic == HEARTBEAT_TOPIC and not self._confirmations.hear(payload):
            self._has_heard.set()
            return None
        return topic, payload

    async def until_live(self) -> None:
        """Afterwards, the subscriptions made so far get the events of every command that is yet to be sent."""
        number = self._confirmations.ask()
        self._on_use()
        while self._confirmations.confirmed < number:
            self._has_heard.clear()
            await self._has_heard.wait()

    @contextlib.asynccontextmanager
    async def live(self, topics: Sequence[str]) -> AsyncIterator[None]:
        """These topics are live throughout the block. The socket counts, so one subscribed to within it stays live."""
        for topic in topics:
            self.socket.subscribe(topic)
        try:
            await self.until_live()
            yield
        finally:
            if not self.socket.closed:
                for topic in topics:
                    self.socket.unsubscribe(topic)
                self._on_use()
