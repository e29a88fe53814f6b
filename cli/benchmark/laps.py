"""Laps of some traffic on one engine. A lap fills the books, is timed, is checked, and empties them."""

from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from typing import NamedTuple

from ...client import Batch, Client
from ...client.batch import BATCH_COMMANDS, batches_of
from ...runtime.errors import Failure
from .engines import OwnEngine
from .flow import as_array, check_results
from .pipeline import exchange_in_session, exchange_packed, plain_socket, sealed, session_frames
from .stages import StageMeter
from .traffic import Command, Traffic

Timing = Callable[[], AbstractContextManager[object]]
Packer = Callable[[list[Command]], list[Batch]]


class Received(NamedTuple):
    seconds: float
    # JSON arrays that hold every result, in the order of the commands.
    arrays: Iterable[bytes]


# Sends the timed commands. It enters the Timing once everything is encoded and connected.
Send = Callable[[Client, Timing], Received]


class Laps:
    """The engine must be new, and for these laps alone, so that the numbers of their orders are known."""

    def __init__(self, traffic: Traffic, engine: OwnEngine, send: Send, pack: Packer = sealed) -> None:
        self.meter = StageMeter(len(traffic.steps))
        self._flow, self._engine, self._send = traffic.flow, engine, send
        self._opening, self._closing = pack(traffic.opening), pack(traffic.closing)
        self._orders = Counter(str(each["symbol"]) for each in traffic.opening + traffic.steps if each["op"] == "new")
        self._laps = 0

    def run(self) -> float:
        with self._engine.client() as client:
            if not self._laps:
                _apply(client, batches_of(self._flow.settings(), BATCH_COMMANDS))
            _apply(client, self._opening)
            sent = self._send(client, lambda: self.meter(client))
            earlier_orders = {symbol: self._laps * count for symbol, count in self._orders.items()}
            check_results(self._flow, "the engine", sent.arrays, earlier_orders)
            _apply(client, self._closing)
        self._laps += 1
        return sent.seconds


def in_packed_batches(batches: list[Batch]) -> Send:
    def send(client: Client, timing: Timing) -> Received:
        with timing():
            received, seconds = exchange_packed(client, batches)
        return Received(seconds, (as_array(results.json_lines()) for results in received))

    return send


def in_json_batches(commands: list[Command], size: int, address: str) -> Send:
    def send(_: Client, timing: Timing) -> Received:
        frames = session_frames(commands, size)
        with plain_socket(address) as socket:
            arrays, seconds = exchange_in_session(socket, frames, size, timing())
        return Received(seconds, arrays)

    return send


def _apply(client: Client, batches: Iterable[Batch]) -> None:
    for results in client.pipeline(batches):
        if results.tally().refusals:
            message = next(each.message for each in results if not each.ok)
            raise Failure(f"the engine refused an untimed command of the flow, so no figure counts: {message}")
