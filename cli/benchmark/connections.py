"""Many connections, each with its own session and one JSON order a frame: to the engine, or to a socket that echoes."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from typing import Any

import msgspec
import zmq

from ...client import Client
from ...client.connection import Socket
from ...client.keyfile import KeyFile
from ...protocol.zeromq import has_input
from ...runtime.errors import Failure
from .children import Pipe, answer_of, child
from .engines import OwnEngine
from .laps import Received, Send, Timing
from .pipeline import REPLY_TIMEOUT_MS, plain_socket, results_of, session_frames
from .traffic import Command

UNDER_WAY = 8

ByAccount = dict[str, list[bytes]]


def on_connections(commands: list[Command], engine: OwnEngine) -> Send:
    def send(_: Client, timing: Timing) -> Received:
        replies, seconds = _exchange(_frames_of(commands), engine.orders, engine.keys, timing())
        unread = {account: iter(each) for account, each in replies.items()}
        return Received(seconds, (results_of(next(unread[str(command["account"])])) for command in commands))

    return send


@contextmanager
def echoing(commands: list[Command], keys: Mapping[str, KeyFile]) -> Iterator[Callable[[], float]]:
    """A trial of the same frames and sender, against a ROUTER in another process. With keys, it uses CURVE too."""
    public, secret = zmq.curve_keypair() if keys else (b"", b"")
    keys = {account: msgspec.structs.replace(key, server_key=public.decode()) for account, key in keys.items()}

    def trial() -> float:
        frames = _frames_of(commands)
        replies, seconds = _exchange(frames, address, keys, nullcontext())
        if replies != frames:
            raise Failure("the echo did not give every frame back in order, so no figure counts")
        return seconds

    with child(_echo, secret) as pipe:
        address = answer_of("the echo", pipe)
        yield trial


def _echo(parent: Pipe, secret: bytes) -> None:
    socket: Socket = zmq.Context.instance().socket(zmq.ROUTER)
    if secret:
        socket.curve_secretkey, socket.curve_server = secret, True
    socket.bind("tcp://127.0.0.1:0")
    parent.send(socket.getsockopt_string(zmq.LAST_ENDPOINT))
    receive, send, more = socket.recv, socket.send, int(zmq.SNDMORE)
    while True:
        send(receive(), more)
        send(receive())


def _frames_of(commands: list[Command]) -> ByAccount:
    own: dict[str, list[Command]] = defaultdict(list)
    for command in commands:
        own[str(command["account"])].append(command)
    # The last would close the session.
    return {account: session_frames(each, 1)[:-1] for account, each in own.items()}


def _exchange(
    frames: ByAccount, address: str, keys: Mapping[str, KeyFile], timing: AbstractContextManager[object]
) -> tuple[ByAccount, float]:
    with ExitStack() as stack:
        sockets = [stack.enter_context(plain_socket(address, keys.get(account))) for account in frames]
        with timing:
            started = time.perf_counter()
            replies = _converse(dict(zip(sockets, frames.values(), strict=True)))
            seconds = time.perf_counter() - started
    return dict(zip(frames, replies, strict=True)), seconds


def _converse(frames: Mapping[Socket, Sequence[bytes]]) -> list[list[bytes]]:
    """Each reply lets its connection send one more frame."""
    replies: dict[Socket, list[bytes]] = {socket: [] for socket in frames}
    unsent = {socket: iter(each[UNDER_WAY:]) for socket, each in frames.items()}
    polled, owed = [(socket, int(zmq.POLLIN)) for socket in frames], sum(map(len, frames.values()))
    for socket, each in frames.items():
        for first in each[:UNDER_WAY]:
            socket.send(first)
    while owed:
        ready: list[tuple[Any, int]] = zmq.zmq_poll(polled, REPLY_TIMEOUT_MS)
        if not ready:
            raise zmq.Again
        for socket, _ in ready:
            received, remaining = replies[socket], unsent[socket]
            while has_input(socket):
                received.append(socket.recv())
                owed -= 1
                if frame := next(remaining, None):
                    socket.send(frame)
    return list(replies.values())
