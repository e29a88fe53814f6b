"""Runs a node for real: ZeroMQ between the processes, the system's clocks, and threads for slow disk work."""

import os
import queue
import threading
import time
from collections import deque
from collections.abc import Callable
from pathlib import Path

import zmq

from .link import TICK_SECONDS, Node
from .messages import SUPERVISOR, Beat

# Plain integers: pyzmq's enums cost more than the call that takes them.
NOBLOCK, SNDMORE, POLLIN, EVENTS = int(zmq.NOBLOCK), int(zmq.SNDMORE), int(zmq.POLLIN), int(zmq.EVENTS)
_PACKETS_BEFORE_FLUSH = 64
_BYTES_BEFORE_FLUSH = 256 << 10
_QUEUED_PACKETS = 20_000
_TICKS_A_BEAT = 5

Task = Callable[[], None]
Outcome = Callable[[Exception | None], None]


class SystemClock:
    seconds = staticmethod(time.monotonic)
    cpu_seconds = staticmethod(time.thread_time)

    @staticmethod
    def timestamp() -> int:
        return time.time_ns() // 1000


def new_outlet(context: "zmq.Context[zmq.Socket[bytes]]") -> "zmq.Socket[bytes]":
    outlet = context.socket(zmq.PUSH)
    outlet.setsockopt(zmq.SNDHWM, _QUEUED_PACKETS)
    outlet.setsockopt(zmq.RECONNECT_IVL, 20)
    outlet.setsockopt(zmq.RECONNECT_IVL_MAX, 200)
    return outlet


class Mesh:
    """Every process takes packets on one PULL socket, in a folder that only the engine's user can enter."""

    def __init__(self, folder: Path, name: str) -> None:
        self.context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self.context.setsockopt(zmq.LINGER, 0)
        # Higher than that of any earlier process of this name.
        self.life = time.monotonic_ns()
        self._folder = folder
        self._outlets: dict[str, zmq.Socket[bytes]] = {}
        self.inlet = self.context.socket(zmq.PULL)
        self.inlet.bind(self.address(name))

    def address(self, name: str) -> str:
        return f"ipc://{self._folder / name}"

    def send(self, peer: str, data: bytes) -> None:
        outlet = self._outlets.get(peer)
        if outlet is None:
            outlet = self._outlets[peer] = new_outlet(self.context)
            outlet.connect(self.address(peer))
        try:
            outlet.send(data, NOBLOCK)
        except zmq.Again:
            return  # The peer is not reading. Whoever needs the packet will ask for it again.

    def close(self) -> None:
        for socket in (self.inlet, *self._outlets.values()):
            socket.close()
        self.context.term()

    def deliver(self, node: Node) -> bool:
        """Give the node the packets that are waiting, up to a bound. True if there were any."""
        size = 0
        for _ in range(_PACKETS_BEFORE_FLUSH):
            if size > _BYTES_BEFORE_FLUSH or not has_input(self.inlet):
                break
            data = self.inlet.recv(NOBLOCK)
            size += len(data)
            node.receive(data)
        return size > 0


def has_input(socket: zmq.Socket[bytes]) -> bool:
    return bool(socket.get(EVENTS) & POLLIN)  # type: ignore[operator]


class Background:
    """Runs tasks on threads, and their outcomes back on the node's own."""

    def __init__(self, threads: int = 2) -> None:
        self.wake_fd, self._ring_fd = os.pipe()
        self._tasks: queue.SimpleQueue[tuple[Task, Outcome]] = queue.SimpleQueue()
        self._finished: deque[tuple[Outcome, Exception | None]] = deque()
        for _ in range(threads):
            threading.Thread(target=self._work, daemon=True).start()

    def __call__(self, task: Task, outcome: Outcome) -> None:
        self._tasks.put((task, outcome))

    def collect(self) -> None:
        for _ in os.read(self.wake_fd, 64):
            outcome, error = self._finished.popleft()
            outcome(error)

    def _work(self) -> None:
        while True:
            task, outcome = self._tasks.get()
            try:
                task()
                self._finished.append((outcome, None))
            except Exception as error:
                self._finished.append((outcome, error))
            os.write(self._ring_fd, b".")


class Pulse:
    """Ticks a node, and tells the supervisor how it stands: each second, and at once after a change."""

    def __init__(self, node: Node, beat: Callable[[], Beat]) -> None:
        self._node = node
        self._beat = beat
        self._last: Beat | None = None
        self._ticks = 0

    def tick(self) -> None:
        self._node.tick()
        self._ticks += 1
        self.report(always=self._ticks % _TICKS_A_BEAT == 0)

    def report(self, *, always: bool = False) -> None:
        beat = self._beat()
        if always or beat != self._last:
            self._last = beat
            self._node.post(SUPERVISOR, beat)


def alive() -> Beat:
    return Beat(os.getpid(), is_ready=True)


def run(node: Node, mesh: Mesh, beat: Callable[[], Beat] = alive, background: Background | None = None) -> None:
    """Serve until the node has finished."""
    pulse = Pulse(node, beat)
    watched: list[tuple[zmq.Socket[bytes] | int, int]] = [(mesh.inlet, POLLIN)]
    if background is not None:
        watched.append((background.wake_fd, POLLIN))
    next_tick = 0.0
    while not node.is_finished:
        now = time.monotonic()
        if now >= next_tick:
            next_tick = now + TICK_SECONDS
            pulse.tick()
        timeout_ms = 0 if node.flush() else int((next_tick - now) * 1000) + 1
        for source, _ in zmq.zmq_poll(watched, timeout_ms):
            if source == mesh.inlet:  # type: ignore[comparison-overlap]
                mesh.deliver(node)
            elif background is not None:
                background.collect()
