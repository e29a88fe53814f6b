"""Gives each keyed connection a routing id of the engine's choosing.

ZeroMQ sends to whichever connection has a routing id, and lets a peer choose its own, even that of one that has closed.
The `Identity` in the answer to a handshake replaces the peer's choice, so no id ever passes to a second connection.
"""

import os
import struct

import zmq

from ...protocol.refusal import Refusal

ID_BYTES = 16
NOT_ASSIGNED = Refusal("forbidden", "the engine's ZeroMQ library did not take this connection's routing id")._as_json()
_NAME = b"Identity"


def new_id_metadata() -> bytes:
    """A property in ZeroMQ's wire form."""
    return bytes([len(_NAME)]) + _NAME + struct.pack(">I", ID_BYTES) + os.urandom(ID_BYTES)


class IoBarrier:
    """Waits until the context's one I/O thread has finished what it was doing.

    That thread asks about a handshake, looks once for the answer, and then reads the peer's own `Identity`. An answer
    that came in time for that look would be overwritten.
    """

    def __init__(self, context: "zmq.Context[zmq.Socket[bytes]]", address: str) -> None:
        """The address is not inproc, which would bypass the thread."""
        self._receiver, self._sender = context.socket(zmq.PULL), context.socket(zmq.PUSH)
        self._receiver.bind(address)
        self._sender.connect(address)
        # It connects now, while there are surely files to spare.
        self.wait()

    def wait(self) -> None:
        self._sender.send(b"")
        self._receiver.recv()

    def close(self) -> None:
        self._sender.close()
        self._receiver.close()
