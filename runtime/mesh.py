"""Carries packets between the processes of one host, on each node's own thread."""

import socket
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from .node import Node
from .streams import PacketReader, PacketWriter, Poller

_REDIAL_SECONDS = 0.1


class PacketWriters:
    """The ways to the processes that listen in a folder."""

    def __init__(self, folder: Path, poller: Poller) -> None:
        self._folder = folder
        self._poller = poller
        self._writers: dict[str, PacketWriter] = {}
        self._redial_at = 0.0

    def send(self, peer: str, data: bytes) -> None:
        writer = self._writers.get(peer)
        if writer is None:
            writer = self._writers[peer] = PacketWriter(str(self._folder / peer), self._poller)
        writer.send(data)

    def redial(self) -> None:
        """Now and then, look for the peers that were not there."""
        now = time.monotonic()
        if now >= self._redial_at:
            self._redial_at = now + _REDIAL_SECONDS
            for writer in self._writers.values():
                if writer.is_stranded:
                    writer.flush()

    def clear(self) -> None:
        """Disconnect, and drop what was not sent."""
        while self._writers:
            self._writers.popitem()[1].disconnect()


class Mesh:
    """Every process listens at its name, in a folder that only the engine's user can enter."""

    def __init__(self, folder: Path, name: str) -> None:
        # Higher than that of any earlier process of this name.
        self.incarnation = time.monotonic_ns()
        self._folder = folder
        self._poller = Poller()
        self._writers = PacketWriters(folder, self._poller)
        self._readers: set[PacketReader] = set()
        (folder / name).unlink(missing_ok=True)
        self._listener = socket.socket(socket.AF_UNIX)
        self._listener.setblocking(False)
        self._listener.bind(str(folder / name))
        self._listener.listen(socket.SOMAXCONN)
        self.watch(self._listener.fileno(), self._accept)

    def address(self, name: str) -> str:
        """For a ZeroMQ socket in the same folder."""
        return f"ipc://{self.path(name)}"

    def path(self, name: str) -> Path:
        """For a file in that folder, which lasts as long as the engine runs."""
        return self._folder / name

    def send(self, peer: str, data: bytes) -> None:
        self._writers.send(peer, data)

    def watch(self, fd: int, on_input: Callable[[], object]) -> None:
        """Have `deliver` wait for this descriptor too."""
        self._poller.watch(fd, on_input)

    def deliver(self, node: Node, wait_seconds: float = 0.0) -> None:
        """Give the node the packets that have come, up to a bound. Waits no longer than this for anything to happen."""
        self._node = node
        self._writers.redial()
        self._poller.call_back(self._poller.wait(wait_seconds))

    def close(self) -> None:
        self._writers.clear()
        for reader in list(self._readers):
            self._drop(reader)
        self._listener.close()

    def _accept(self) -> None:
        try:
            reader = PacketReader(self._listener.accept()[0])
        except OSError:  # If no file was left for it, the peer still waits, and is tried again.
            return
        self._readers.add(reader)
        self.watch(reader.socket.fileno(), partial(self._read, reader))
        self._read(reader)

    def _read(self, reader: PacketReader) -> None:
        if not reader.read(self._node.receive):
            self._drop(reader)

    def _drop(self, reader: PacketReader) -> None:
        self._readers.remove(reader)
        self._poller.forget(reader.socket.fileno())
        reader.socket.close()
