"""One plain DEALER, in a process of its own, that watches every account. It counts the reports after the timing."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager

import msgspec
import zmq

from ...client import Client
from ...client.connection import Socket
from ...runtime.errors import Failure
from .children import Pipe, answer_of, child
from .laps import Received, Send, Timing
from .pipeline import plain_socket
from .traffic import Traffic

_SILENCE_MS = 200
_PATIENCE_SECONDS = 60
_NO_REPORTS = b'{"reports":[]}'


def reports_due(traffic: Traffic) -> int:
    """An order is `accepted`, a cancel has `ended` it, and a trade is a `fill` for each side."""
    return len(traffic.steps) + 2 * len(traffic.flow.fills)


@contextmanager
def watched(traffic: Traffic, address: str, send: Send) -> Iterator[Send]:
    """A Send that lasts until the watcher too has everything. If that was cut off, its seconds are infinite."""
    accounts, due = sorted({str(command["account"]) for command in traffic.steps}), reports_due(traffic)

    def send_watched(client: Client, timing: Timing) -> Received:
        lag_seconds = 0.0

        @contextmanager
        def until_heard() -> Iterator[None]:
            nonlocal lag_seconds
            with timing():
                yield
                answered_at = time.monotonic()
                pipe.send(due)
                count, heard_at = answer_of("the watcher", pipe)
            if count != due and heard_at < math.inf:
                raise Failure(f"the watcher got {count} reports, not {due}, so no figure counts")
            lag_seconds = max(0, heard_at - answered_at)

        pipe.send(accounts)
        answer_of("the watcher", pipe)
        seconds, arrays = send(client, until_heard)
        return Received(seconds + lag_seconds, arrays)

    with child(_watch, address) as pipe:
        yield send_watched


def _watch(parent: Pipe, address: str) -> None:
    while True:
        accounts = parent.recv()
        with plain_socket(address) as socket:
            socket.send(msgspec.json.encode([{"op": "watch", "account": each} for each in accounts]))
            socket.recv()
            parent.send(None)
            parent.send(read_reports(socket, parent))


def read_reports(socket: Socket, parent: Pipe) -> tuple[int, float]:
    """Reads until it has as many as the parent comes to name. Gives their count, and when the last one came."""
    socket.rcvtimeo = _SILENCE_MS
    frames: list[bytes] = []
    count, due, heard_at = 0, None, time.monotonic()
    while due is None or (count < due and time.monotonic() < heard_at + _PATIENCE_SECONDS):
        try:
            while True:
                if (frame := socket.recv()) != _NO_REPORTS:
                    frames.append(frame)
                    heard_at = time.monotonic()
        except zmq.Again:
            if due is None and parent.poll():
                due = parent.recv()
        if due is not None:
            if any(b'"code":"overloaded"' in frame for frame in frames):
                return count, math.inf
            count += sum(frame.count(b'"event":') for frame in frames)
            frames.clear()
    return count, heard_at
