"""Throughput of a running engine, from the first command sent to the last result received."""

import secrets
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cached_property

import msgspec
import zmq

from ...client import Batch, Client
from ...client.batch import BATCH_COMMANDS, Results, batches_of
from ...client.connection import Socket, open_socket
from ...client.keyfile import KeyFile
from ...client.session import WINDOW_COMMANDS, WINDOW_FRAMES
from ...protocol import codes
from ...protocol.commands.command import order_number
from ...protocol.packed.frame import unpack_sections
from ...runtime.errors import Failure
from .flow import Flow, as_array, check_results, commands_of
from .script import check_sections, deals_of

# The engine never refuses this many unread frames.
MAX_IN_FLIGHT = 1000
REPLY_TIMEOUT_MS = 60_000

# Given a client of the engine, it is entered just before the timing and left just after.
Observer = Callable[[Client], AbstractContextManager[object]]


class _SessionReply(msgspec.Struct):
    results: msgspec.Raw = msgspec.Raw()
    message: str = ""


@contextmanager
def books_for(flow: Flow, address: str) -> Iterator[tuple[Client, dict[str, int]]]:
    """Open the flow's books, and empty them afterwards. Gives how many orders each had numbered before."""
    with Client(address) as client:
        client.send(flow.settings())
        earlier_orders = {}
        for step, result in zip(flow.opening, client.stream(commands_of(flow.opening)), strict=True):
            order = result.raise_if_refused().order
            assert order is not None
            earlier_orders[step.symbol] = order_number(order.order_id) - step.number
        yield client, earlier_orders
        for _ in client.pipeline(batches_of(commands_of(flow.closing), BATCH_COMMANDS)):
            pass


@contextmanager
def plain_socket(address: str, key: KeyFile | None = None) -> Iterator[Socket]:
    """A DEALER as a program in any language would use it, already connected."""
    with open_socket(zmq.DEALER, address, reconnects=True, credentials=key) as socket:
        socket.rcvtimeo = socket.sndtimeo = REPLY_TIMEOUT_MS
        socket.connect(address)
        try:
            socket.send(b'{"op":"status"}')
            socket.recv()
            yield socket
        except zmq.Again:
            raise Failure("the engine stopped answering during the benchmark") from None


def exchange(socket: Socket, frames: Sequence[bytes], window: int) -> tuple[list[bytes], float]:
    """Every frame's reply, with up to `window` frames under way, and the seconds that it all took."""
    replies: list[bytes] = []
    started = time.perf_counter()
    for sent, frame in enumerate(frames):
        if sent >= window:
            replies.append(socket.recv())
        socket.send(frame)
    while len(replies) < len(frames):
        replies.append(socket.recv())
    return replies, time.perf_counter() - started


def session_frames(commands: Sequence[object], size: int) -> list[bytes]:
    """JSON frames in a new session. An empty one comes last, and closes it."""
    name, starts = secrets.token_hex(8), range(0, len(commands), size)
    frames = [
        msgspec.json.encode({"session": name, "seq": seq, "commands": commands[start : start + size]})
        for seq, start in enumerate(starts, 1)
    ]
    return [*frames, msgspec.json.encode({"session": name, "seq": len(frames) + 1, "commands": [], "close": True})]


def exchange_in_session(
    socket: Socket, frames: Sequence[bytes], size: int, timing: AbstractContextManager[object]
) -> tuple[Iterator[bytes], float]:
    """For `session_frames`: each one's array of results, and the seconds."""
    with timing:
        replies, seconds = exchange(socket, frames[:-1], min(WINDOW_COMMANDS // size, WINDOW_FRAMES))
    exchange(socket, frames[-1:], 1)
    return map(results_of, replies), seconds


def exchange_packed(client: Client, batches: Iterable[Batch]) -> tuple[list[Results], float]:
    received = []
    started = time.perf_counter()
    for results in client.pipeline(batches):
        results.tally()
        received.append(results)
    return received, time.perf_counter() - started


def sealed(commands: Iterable[object]) -> list[Batch]:
    batches = list(batches_of(commands, BATCH_COMMANDS))
    for batch in batches:
        batch._seal()
    return batches


def single_frames(flow: Flow) -> list[bytes]:
    return [msgspec.json.encode(command) for command in commands_of(flow.steps)]


class PipelineRig:
    """Each run returns its seconds, once its fills have been checked."""

    def __init__(self, flow: Flow) -> None:
        self._flow = flow
        self._commands = commands_of(flow.steps)

    @cached_property
    def _batches(self) -> list[Batch]:
        return sealed(self._commands)

    def run_packed(self, address: str, observer: Observer = nullcontext) -> float:
        return self._run_client(address, self._batches, observer)

    def run_dicts(self, address: str, observer: Observer = nullcontext) -> float:
        return self._run_client(address, batches_of(self._commands, BATCH_COMMANDS), observer)

    def run_json(self, address: str, observer: Observer = nullcontext) -> float:
        frames = session_frames(self._commands, BATCH_COMMANDS)
        with books_for(self._flow, address) as (client, earlier_orders), plain_socket(address) as socket:
            arrays, seconds = exchange_in_session(socket, frames, BATCH_COMMANDS, observer(client))
            check_results(self._flow, "the engine", arrays, earlier_orders)
        return seconds

    def run_singles(self, address: str, observer: Observer = nullcontext) -> float:
        """One JSON order a frame, outside any session."""
        frames = single_frames(self._flow)
        with books_for(self._flow, address) as (client, earlier_orders), plain_socket(address) as socket:
            with observer(client):
                replies, seconds = exchange(socket, frames, MAX_IN_FLIGHT)
            check_results(self._flow, "the engine", [as_array(replies)], earlier_orders)
        return seconds

    def _run_client(self, address: str, batches: Iterable[Batch], observer: Observer) -> float:
        with books_for(self._flow, address) as (client, earlier_orders):
            with observer(client):
                received, seconds = exchange_packed(client, batches)
            sections = (
                section for results in received for section in unpack_sections(results._reply, codes.RESULT_SIZE)
            )
            check_sections(deals_of(self._flow.fills, earlier_orders), len(self._commands), "the engine", sections)
        return seconds


def results_of(reply: bytes) -> bytes:
    decoded = msgspec.json.decode(reply, type=_SessionReply)
    if not decoded.results:
        raise Failure(f"the engine refused a frame of the flow, so no figure counts: {decoded.message}")
    return bytes(decoded.results)
