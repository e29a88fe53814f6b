"""Throughput of a running engine, from the first command sent to the last result received, in a session."""

import secrets
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import msgspec
import zmq

from ...client import Batch, Client
from ...client.batch import BATCH_COMMANDS, batches_of
from ...client.link import Socket, open_socket
from ...client.session import WINDOW_COMMANDS
from ...protocol.command import order_number
from ..errors import Failure
from .flow import Flow, as_array, check_results, commands_of

_REPLY_TIMEOUT_MS = 60_000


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
        client.send(commands_of(flow.closing))


@contextmanager
def plain_socket(address: str) -> Iterator[Socket]:
    """A DEALER as a program in any language would use it, already connected."""
    with open_socket(zmq.DEALER, address, reconnects=True) as socket:
        socket.rcvtimeo = socket.sndtimeo = _REPLY_TIMEOUT_MS
        socket.connect(address)
        try:
            socket.send(b'{"op":"status"}')
            socket.recv()
            yield socket
        except zmq.Again:
            raise Failure("the engine stopped answering during the benchmark") from None


class PipelineRig:
    def __init__(self, flow: Flow) -> None:
        self._flow = flow
        self._commands = commands = commands_of(flow.steps)
        self._batches = list(batches_of(commands, BATCH_COMMANDS))
        for batch in self._batches:
            batch._seal()
        starts = range(0, len(commands), BATCH_COMMANDS)
        self._arrays = [msgspec.json.encode(commands[start : start + BATCH_COMMANDS]) for start in starts]

    def run_packed(self, address: str) -> float:
        return self._run_client(address, self._batches)

    def run_dicts(self, address: str) -> float:
        return self._run_client(address, batches_of(self._commands, BATCH_COMMANDS))

    def run_json(self, address: str) -> float:
        name = secrets.token_hex(8).encode()
        frames = [
            b'{"session":"%b","seq":%d,"commands":%b}' % (name, seq, array) for seq, array in enumerate(self._arrays, 1)
        ]
        with books_for(self._flow, address) as (_, earlier_orders), plain_socket(address) as socket:
            replies: list[bytes] = []
            started = time.perf_counter()
            for sent, frame in enumerate(frames):
                if sent - len(replies) == WINDOW_COMMANDS // BATCH_COMMANDS:
                    replies.append(socket.recv())
                socket.send(frame)
            while len(replies) < len(frames):
                replies.append(socket.recv())
            seconds = time.perf_counter() - started
            socket.send(b'{"session":"%b","seq":%d,"commands":[],"close":true}' % (name, len(frames) + 1))
            socket.recv()
            check_results(self._flow, "the engine", map(_results_of, replies), earlier_orders)
        return seconds

    def _run_client(self, address: str, batches: Iterable[Batch]) -> float:
        with books_for(self._flow, address) as (client, earlier_orders):
            received = []
            started = time.perf_counter()
            for results in client.pipeline(batches):
                results.tally()
                received.append(results)
            seconds = time.perf_counter() - started
            # Each is let go once checked, since its JSON is many times its packed size.
            received.reverse()
            arrays = (as_array(received.pop().json_lines()) for _ in range(len(received)))
            check_results(self._flow, "the engine", arrays, earlier_orders)
        return seconds


def _results_of(reply: bytes) -> bytes:
    decoded = msgspec.json.decode(reply, type=_SessionReply)
    if not decoded.results:
        raise Failure(f"the engine refused a frame of the flow, so no figure counts: {decoded.message}")
    return bytes(decoded.results)
