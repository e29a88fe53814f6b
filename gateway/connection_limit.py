"""Bounds the connections at an endpoint, so that a flood of them cannot take the files that its process needs."""

import contextlib
import logging
import os
import resource
import socket
import time

import zmq

from ..protocol.zeromq import MONITOR_EVENT, has_input
from ..runtime.log_events import event

_log = logging.getLogger(__name__)
_WANTED_FILES = 65_536
# Of a process's open files. It has at most two endpoints, and the rest is for its own use.
ENDPOINT_SHARE = 3 / 8
_WARNING_SECONDS = 60.0
_EVENTS_AT_ONCE = 1024


def raise_file_limit() -> int:
    """Returns how many files this process may then have open. Many systems start one with only 1,024."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = _WANTED_FILES if hard == resource.RLIM_INFINITY else min(hard, _WANTED_FILES)
    if 0 <= soft < wanted:
        try:
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
        except (ValueError, OSError):
            return soft
    return wanted


class ConnectionLimit:
    def __init__(self, endpoint: str, most: int) -> None:
        self.most = min(most, int(raise_file_limit() * ENDPOINT_SHARE))
        self.cause = f"the {endpoint} endpoint already has {self.most} connections"
        self._advice = "" if self.most == most else f"; a higher `ulimit -Hn` allows up to {most}"
        self._quiet_until = 0.0

    def admits(self, present: int) -> bool:
        if present < self.most:
            return True
        if time.monotonic() >= self._quiet_until:
            self._quiet_until = time.monotonic() + _WARNING_SECONDS
            _log.warning("%s, and turns more away%s", self.cause, self._advice, extra=event("door_full"))
        return False


class ZmqConnectionLimit:
    """ZeroMQ accepts every connection, so this ends those past the bound. Make it before the socket binds."""

    def __init__(self, endpoint: "zmq.Socket[bytes]", capacity: ConnectionLimit, exempt: str = "") -> None:
        self._endpoint = endpoint
        self._capacity = capacity
        self._exempt = exempt.encode()
        self._present: set[int] = set()
        address = f"inproc://limiter-{id(self)}"
        endpoint.monitor(address, zmq.EVENT_ACCEPTED | zmq.EVENT_DISCONNECTED)
        self.events = endpoint.context.socket(zmq.PAIR)
        # A full queue would block the thread that serves every connection.
        self.events.rcvhwm = 0
        self.events.connect(address)

    def count(self) -> bool:
        """Take the events that are waiting. True if there are more."""
        for _ in range(_EVENTS_AT_ONCE):
            if not has_input(self.events):
                return False
            head, address = self.events.recv_multipart()
            kind, fd = MONITOR_EVENT.unpack(head)
            self._present.discard(fd)
            if kind == zmq.EVENT_ACCEPTED and address != self._exempt:
                if self._capacity.admits(len(self._present)):
                    self._present.add(fd)
                else:
                    _hang_up(fd, address)
        return True

    def clear(self) -> None:
        """An unbind ends the connections with no event."""
        self._present.clear()

    def close(self) -> None:
        self._endpoint.monitor(None, 0)
        self.events.close()


def _hang_up(fd: int, address: bytes) -> None:
    """The descriptor is ZeroMQ's to close, and may by now stand for something else."""
    with contextlib.suppress(OSError):
        copy = os.dup(fd)
        try:
            connection = socket.socket(fileno=copy)
        except OSError:
            os.close(copy)
            raise
        with connection:
            connection.getpeername()  # This fails for a listener.
            name = connection.getsockname()
            if address.endswith(b":%d" % name[1] if isinstance(name, tuple) else b"://" + os.fsencode(name)):
                connection.shutdown(socket.SHUT_RDWR)
