"""The gateway's endpoints for the adapters. They are in the mesh's folder, which only the engine's user can enter."""

import secrets
from dataclasses import dataclass

import zmq

ORDERS = "gateway-orders"
FEED = "gateway-feed"
# A file beside them, in which the supervisor of a cluster's node says why the engine is stalled.
TROUBLE = "trouble"
# Another, which is there once any endpoint has seen a key.
HAS_KEYS = "has-keys"
# In place of a key's id: a sender that showed no key, and the adapter itself.
NOBODY = "nobody"
SYSTEM = "system"
# All who read market data with no token, where the web endpoints allow that.
ANONYMOUS = "anonymous"


@dataclass(frozen=True)
class OnBehalfOf:
    """An adapter has already checked the key, so its socket only names it, in the routing id."""

    key_id: str

    def present(self, socket: "zmq.Socket[bytes]") -> None:
        socket.routing_id = f"{self.key_id} {secrets.token_hex(12)}".encode()


def key_id_of(routing_id: bytes) -> str:
    return routing_id.partition(b" ")[0].decode("latin-1")
