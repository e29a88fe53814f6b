"""Packets over Unix stream sockets that never block. Each packet follows its size."""

import os
import select
import socket
import struct
from collections import deque
from collections.abc import Callable
from contextlib import suppress

_SIZE = struct.Struct("<Q")
# One read, and so about the most that a node takes from one peer before it sends anything on.
_READ_BYTES = 256 << 10
# A buffer that has grown for a large packet is kept for the next, up to this size.
_KEPT_BYTES = 4 << 20
# What the kernel is asked to hold for a peer that is busy, and what is kept here beyond that.
_SOCKET_BYTES = 1 << 20
QUEUED_PACKETS = 20_000


class Poller:
    def __init__(self) -> None:
        self._poll = select.poll()
        self._callbacks: dict[int, Callable[[], object]] = {}

    def watch(self, fd: int, on_ready: Callable[[], object], event: int = select.POLLIN) -> None:
        self._callbacks[fd] = on_ready
        self._poll.register(fd, event)

    def forget(self, fd: int) -> None:
        if self._callbacks.pop(fd, None) is not None:
            self._poll.unregister(fd)

    def wait(self, seconds: float) -> list[tuple[int, int]]:
        """The descriptors that are ready, or the first to become so in this time."""
        return self._poll.poll(seconds * 1000 if seconds > 0 else 0)

    def call_back(self, ready: list[tuple[int, int]]) -> None:
        for fd, _ in ready:
            if (on_ready := self._callbacks.get(fd)) is not None:
                on_ready()


class PacketReader:
    """The receiving end of one peer's stream."""

    def __init__(self, connection: socket.socket) -> None:
        connection.setblocking(False)
        self.socket = connection
        # Starts with the part of a packet that has come so far.
        self._buffer = memoryview(bytearray(_READ_BYTES))
        self._filled = self._wanted = 0

    def read(self, receive: Callable[[memoryview], object]) -> bool:
        """Hand on the packets that one read completes. False once the peer has gone."""
        buffer = self._buffer
        try:
            count = self.socket.recv_into(buffer[self._filled : max(self._wanted, _READ_BYTES)])
        except BlockingIOError:
            return True
        except ConnectionError:
            return False
        start, filled, wanted = 0, self._filled + count, 0
        while filled - start >= _SIZE.size:
            end = start + _SIZE.size + _SIZE.unpack_from(buffer, start)[0]
            if end > filled:
                wanted = end - start
                break
            receive(buffer[start + _SIZE.size : end])
            start = end
        self._filled, self._wanted = filled - start, wanted
        if wanted > len(buffer) or len(buffer) > max(wanted, _KEPT_BYTES):
            self._buffer = memoryview(bytearray(max(wanted, min(2 * wanted, _KEPT_BYTES), _READ_BYTES)))
        if self._filled and (start or self._buffer is not buffer):
            self._buffer[: self._filled] = buffer[start:filled]
        return count > 0


class PacketWriter:
    """The sending end. What a peer has not taken waits here, for it or for its successor."""

    def __init__(self, path: str, poller: Poller) -> None:
        self._path = path
        self._poller = poller
        self._socket: socket.socket | None = None
        self._queue: deque[bytes] = deque()
        # How much of the first packet has gone, counting its size.
        self._sent = 0
        self._is_full = False

    @property
    def is_stranded(self) -> bool:
        """Whether packets wait for a peer that was not there. Only another `flush` finds out that it has come."""
        return self._socket is None and bool(self._queue)

    def send(self, packet: bytes) -> None:
        # Past the bound, the peer is not reading. Whoever needs the packet will ask for it again.
        if len(self._queue) < QUEUED_PACKETS:
            self._queue.append(packet)
        if not self._is_full:
            self.flush()

    def flush(self) -> None:
        try:
            self._write()
        except ConnectionError:
            self.disconnect()
            try:
                self._write()
            except ConnectionError:
                self.disconnect()

    def disconnect(self) -> None:
        if self._socket is not None:
            self._poller.forget(self._socket.fileno())
            self._socket.close()
        self._socket, self._sent, self._is_full = None, 0, False

    def _write(self) -> None:
        connection = self._socket or self._connect()
        if connection is None:
            return
        fd, queue = connection.fileno(), self._queue
        while queue:
            packet, sent = queue[0], self._sent
            size = _SIZE.pack(len(packet))
            parts = (size[sent:], memoryview(packet)[max(sent - _SIZE.size, 0) :]) if sent else (size, packet)
            try:
                self._sent += os.writev(fd, parts)
            except BlockingIOError:
                break
            if self._sent < _SIZE.size + len(packet):
                break
            queue.popleft()
            self._sent = 0
        if queue and not self._is_full:
            self._poller.watch(fd, self.flush, select.POLLOUT)
        elif self._is_full and not queue:
            self._poller.forget(fd)
        self._is_full = bool(queue)

    def _connect(self) -> socket.socket | None:
        try:
            connection = socket.socket(socket.AF_UNIX)
        except OSError:  # A flood of connections can take every file for a moment.
            return None
        connection.setblocking(False)
        with suppress(OSError):
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SOCKET_BYTES)
        if connection.connect_ex(self._path):
            connection.close()
        else:
            self._socket = connection
        return self._socket
