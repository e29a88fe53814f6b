"""Carries packets between the processes of one host, on each node's own thread."""

import socket
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from .link import Node
from .streams import Inlet, Outlet, Poller

_REDIAL_SECONDS = 0.1


class Outlets:
    """The ways to the processes that listen in a folder."""

    def __init__(self, folder: Path, poller: Poller) -> None:
        self._folder = folder
        self._poller = poller
        self._outlets: dict[str, Outlet] = {}
        self._redial_at = 0.0

    def send(self, peer: str, data: bytes) -> None:
        outlet = self._outlets.get(peer)
        if outlet is None:
            outlet = self._outlets[peer] = Outlet(str(self._folder / peer), self._poller)
        outlet.send(data)

    def redial(self) -> None:
        """Now and then, look for the peers that were not there."""
        now = time.monotonic()
        if now >= self._redial_at:
            self._redial_at = now + _REDIAL_SECONDS
            for outlet in self._outlets.values():
                if outlet.is_stranded:
                    outlet.flush()

    def clear(self) -> None:
        """Disconnect, and drop what was not sent."""
        while self._outlets:
            self._outlets.popitem()[1].disconnect()


class Mesh:
    """Every process listens at its name, in a folder that only the engine's user can enter."""

    def __init__(self, folder: Path, name: str) -> None:
        # Higher than that of any earlier process of this name.
        self.life = time.monotonic_ns()
        self._folder = folder
        self._poller = Poller()
        self._outlets = Outlets(folder, self._poller)
        self._inlets: set[Inlet] = set()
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
        self._outlets.send(peer, data)

    def watch(self, fd: int, on_input: Callable[[], object]) -> None:
        """Have `deliver` wait for this descriptor too."""
        self._poller.watch(fd, on_input)

    def deliver(self, node: Node, wait_seconds: float = 0.0) -> None:
        """Give the node the packets that have come, up to a bound. Waits no longer than this for anything to happen."""
        self._node = node
        self._outlets.redial()
        self._poller.call_back(self._poller.wait(wait_seconds))

    def close(self) -> None:
        self._outlets.clear()
        for inlet in list(self._inlets):
            self._drop(inlet)
        self._listener.close()

    def _accept(self) -> None:
        try:
            inlet = Inlet(self._listener.accept()[0])
        except OSError:  # If no file was left for it, the peer still waits, and is tried again.
            return
        self._inlets.add(inlet)
        self.watch(inlet.socket.fileno(), partial(self._read, inlet))
        self._read(inlet)

    def _read(self, inlet: Inlet) -> None:
        if not inlet.read(self._node.receive):
            self._drop(inlet)

    def _drop(self, inlet: Inlet) -> None:
        self._inlets.remove(inlet)
        self._poller.forget(inlet.socket.fileno())
        inlet.socket.close()
