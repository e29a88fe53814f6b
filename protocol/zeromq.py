"""What the public endpoints and the links between hosts both need of pyzmq."""

import struct

import zmq

# Plain integers: pyzmq's enums cost more than the call that takes them.
NOBLOCK, SNDMORE, _POLLIN, _EVENTS = int(zmq.NOBLOCK), int(zmq.SNDMORE), int(zmq.POLLIN), int(zmq.EVENTS)
# The first frame of a monitor's message: the event and its value. pyzmq's own reader would load asyncio.
MONITOR_EVENT = struct.Struct("=HI")
# Where ZeroMQ asks whether to admit a connection.
ZAP_ADDRESS = "inproc://zeromq.zap.01"


def new_context() -> "zmq.Context[zmq.Socket[bytes]]":
    context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
    context.setsockopt(zmq.LINGER, 0)
    return context


def has_input(socket: zmq.Socket[bytes]) -> bool:
    """Asking also clears the socket's file descriptor, which only signals changes."""
    return bool(socket.get(_EVENTS) & _POLLIN)  # type: ignore[operator]
