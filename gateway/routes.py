"""How the gateway names a sender, and what it needs of its sockets."""

from collections.abc import Callable
from typing import Protocol

# What comes before a frame's body on a ROUTER socket: the connection's identity, then any envelope.
Route = list[bytes]


class TaggedRoute(Route):
    """Its envelope tells the sender which frame a reply is for, so the reply need not wait for earlier ones."""


class Blocked(Exception):
    """The connection's socket is full."""


class Gone(Exception):
    """The connection has closed."""


class Sockets(Protocol):
    def reply(self, route: Route, frame: bytes) -> Callable[[], bool] | None:
        """Send, or raise Blocked or Gone. For a large frame, returns a test of whether it has left memory."""

    def publish(self, topic: bytes, payload: bytes) -> None: ...
