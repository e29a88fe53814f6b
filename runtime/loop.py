"""Runs a node for real: the mesh between the processes, the system's clocks, and threads for slow disk work."""

import os
import queue
import threading
import time
from collections import deque
from collections.abc import Callable

from .mesh import Mesh
from .messages import SUPERVISOR, Beat
from .node import TICK_SECONDS, Node

_TICKS_A_BEAT = 5

Task = Callable[[], None]
OnFinished = Callable[[Exception | None], None]


class Background:
    """Runs tasks on threads, and their outcomes back on the node's own."""

    def __init__(self, threads: int = 2) -> None:
        self.wake_fd, self._ring_fd = os.pipe()
        self._tasks: queue.SimpleQueue[tuple[Task, OnFinished]] = queue.SimpleQueue()
        self._finished: deque[tuple[OnFinished, Exception | None]] = deque()
        for _ in range(threads):
            threading.Thread(target=self._work, daemon=True).start()

    def __call__(self, task: Task, outcome: OnFinished) -> None:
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


class Heartbeat:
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
    heartbeat = Heartbeat(node, beat)
    if background is not None:
        mesh.watch(background.wake_fd, background.collect)
    next_tick = 0.0
    while not node.is_finished:
        now = time.monotonic()
        if now >= next_tick:
            next_tick = now + TICK_SECONDS
            heartbeat.tick()
        mesh.deliver(node, 0 if node.flush() else next_tick - now)
