"""Relays the feed to the WebSockets. It subscribes only to what somebody wants, and encodes each message once."""

import asyncio
from collections import Counter
from collections.abc import Awaitable, Callable
from contextlib import AbstractAsyncContextManager
from functools import partial
from itertools import islice

import msgspec
import zmq

from ...protocol.zeromq import has_input
from ..adapters.feed import Feed
from ..adapters.process import Adapter
from .limits import ENGINE_SECONDS
from .outbox import Outbox
from .snapshots import SnapshotGate
from .summaries import CANDLE_CHANNELS, SUMMARY_CHANNELS, TICKER, Subject, Summaries

ORDERBOOK = "orderbook"
# Each channel, and the `type` of its messages.
CHANNELS = {
    "trades": "trade",
    ORDERBOOK: ORDERBOOK,
    "bbo": "bbo",
    "depth": "depth",
    "orders": "order",
    "status": "status",
}
EVERY_SYMBOL = ""
BOOK_LEVELS = 20
# A changed book is asked for, which costs the engine the same however deep or busy it is. These bound the asking.
_BOOKS_A_ROUND = 100
_ROUND_SECONDS = 0.05
_FEED_MESSAGES_A_TURN = 256
_BOOK_CHANNELS = ("depth", "status")
# The channels that are not the feed's own, and those of the feed that say when they have changed.
_SOURCES = {ORDERBOOK: _BOOK_CHANNELS, TICKER: ("trades", "bbo"), **dict.fromkeys(CANDLE_CHANNELS, ("trades",))}

_decode_events = msgspec.json.Decoder(list[msgspec.Raw]).decode


class WebMarketData:
    def __init__(self, adapter: Adapter) -> None:
        self._loop = asyncio.get_running_loop()
        self._client = adapter.system_multiplexer(ENGINE_SECONDS)
        self._subscribers: dict[Subject, set[Outbox]] = {}
        self._summaries = Summaries(self._client, self._subscriptions)
        self._gates: dict[tuple[str, str, Outbox], SnapshotGate] = {}
        self._topics: Counter[str] = Counter()
        # The books that have changed, been sent and are still wanted, and those to send next, oldest first.
        self._followed: set[str] = set()
        self._changed: dict[str, None] = {}
        # The books that each subscriber is owed whether or not they change, or exist. Subscribers take turns.
        self._owed: dict[Outbox, set[str]] = {}
        # The books that have been asked for. Each waits for its own answer before it is asked for again.
        self._asked: set[str] = set()
        self._has_changes = asyncio.Event()
        self._may_have_missed = False
        self._next_turn: asyncio.Handle | None = None
        self.feed = Feed(adapter.feed, self._read_soon)
        self._feed = self.feed.socket
        self._reconnections = self._feed.get_monitor_socket(zmq.EVENT_HANDSHAKE_SUCCEEDED)
        self._feed.connect(adapter.feed)
        for socket in (self._feed, self._reconnections):
            self._loop.add_reader(socket.fileno(), self._read_soon)
        self._read_soon()
        self._sending_books = asyncio.create_task(self._send_books())

    def close(self) -> None:
        self._sending_books.cancel()
        self._summaries.close()
        if self._next_turn is not None:
            self._next_turn.cancel()
        self._feed.disable_monitor()
        for socket in (self._feed, self._reconnections):
            self._loop.remove_reader(socket.fileno())
            socket.close(linger=0)
        self._client.close()

    def live(self, subject: Subject) -> AbstractAsyncContextManager[None]:
        """A subscription made within this block is live from the start."""
        return self.feed.live(_topics_of(subject))

    def subscribe(self, outbox: Outbox, subject: Subject) -> None:
        if subject not in self._subscribers:
            self._count_topics(subject, 1)
        self._subscribers.setdefault(subject, set()).add(outbox)
        if subject[0] == ORDERBOOK and subject[1] != EVERY_SYMBOL:
            self._owe(outbox, subject[1])
        elif subject[0] in SUMMARY_CHANNELS and subject[1] != EVERY_SYMBOL:
            self._summaries.greet(outbox, subject)

    async def send_snapshot(self, outbox: Outbox, subject: Subject, take: Callable[[], Awaitable[bytes]]) -> None:
        """From this call on, the subscriber gets the message that `take` gives, and then only the events after it."""
        gate = self._gates[*subject, outbox] = SnapshotGate(outbox)
        snapshot = None
        try:
            snapshot = await take()
        finally:
            if gate.release(snapshot):
                self._gates.pop((*subject, outbox), None)

    def unsubscribe(self, outbox: Outbox, subject: Subject) -> None:
        self._gates.pop((*subject, outbox), None)
        self._subscribers[subject].remove(outbox)
        if not self._subscribers[subject]:
            del self._subscribers[subject]
            self._count_topics(subject, -1)
        if subject[0] in SUMMARY_CHANNELS:
            self._summaries.forget(subject)
        elif subject[0] == ORDERBOOK:
            self._owed.get(outbox, set()).discard(subject[1])
            if not self._owed.get(outbox):
                self._owed.pop(outbox, None)
            outbox.drop_books(lambda symbol: not self._still_gets_book(outbox, symbol))
            symbols = list(self._followed) if subject[1] == EVERY_SYMBOL else [subject[1]]
            for symbol in symbols:
                if not self._wants_book(symbol):
                    self._followed.discard(symbol)
                    self._changed.pop(symbol, None)

    def _still_gets_book(self, outbox: Outbox, symbol: str) -> bool:
        names = (symbol, EVERY_SYMBOL) if symbol in self._followed else (symbol,)
        return any(outbox in self._subscribers.get((ORDERBOOK, name), ()) for name in names)

    def _count_topics(self, subject: Subject, change: int) -> None:
        for topic in _topics_of(subject):
            self._topics[topic] += change
            if not self._topics[topic]:
                del self._topics[topic]
                self._feed.unsubscribe(topic)
            elif self._topics[topic] == change:
                self._feed.subscribe(topic)
        # Any use of a ZeroMQ socket may clear its descriptor's signal.
        self._read_soon()

    def _subscriptions(self, channel: str, symbol: str) -> set[Outbox]:
        named, every = self._subscribers.get((channel, symbol)), self._subscribers.get((channel, EVERY_SYMBOL))
        return named | every if named and every else named or every or set()

    def _read_soon(self) -> None:
        if self._next_turn is None:
            self._next_turn = self._loop.call_soon(self._read)

    def _read(self) -> None:
        self._next_turn = None
        while has_input(self._reconnections):
            self._reconnections.recv_multipart()
            # An engine that restarts with no journal counts from 1 again.
            self._gates = {name: gate for name, gate in self._gates.items() if gate.seq is None}
            self._may_have_missed = True
        for _ in range(_FEED_MESSAGES_A_TURN):
            if not has_input(self._feed):
                break
            if (message := self.feed.receive()) is not None:
                self._relay(*message)
        else:
            # The feed drops what a subscriber is too far behind for.
            self._may_have_missed = True
            self._read_soon()
            return
        if self._may_have_missed:
            self._may_have_missed = False
            self._summaries.refresh()
            for symbol in self._followed:
                self._note_change(symbol)
            for (channel, symbol), outboxes in self._subscribers.items():
                if channel == ORDERBOOK and symbol != EVERY_SYMBOL and symbol not in self._followed:
                    for outbox in outboxes:
                        self._owe(outbox, symbol)

    def _relay(self, topic: bytes, payload: bytes) -> None:
        channel, symbol, _ = topic.decode().split("|")
        if symbol and channel in _BOOK_CHANNELS:
            self._note_change(symbol)
        self._summaries.note(channel, symbol, payload)
        if subscriptions := self._subscriptions(channel, symbol):
            kind = CHANNELS[channel].encode()
            messages = [(b'{"type":"%b","data":%b}' % (kind, event)).decode() for event in _decode_events(payload)]
            for outbox in subscriptions:
                if not self._gates or (gate := self._gates.get((channel, symbol, outbox))) is None:
                    outbox.add(messages, len(payload))
                elif gate.add(messages, len(payload)):
                    del self._gates[channel, symbol, outbox]

    def _wants_book(self, symbol: str) -> bool:
        return (ORDERBOOK, symbol) in self._subscribers or (ORDERBOOK, EVERY_SYMBOL) in self._subscribers

    def _note_change(self, symbol: str) -> None:
        if self._wants_book(symbol):
            self._changed[symbol] = None
            self._has_changes.set()

    def _owe(self, outbox: Outbox, symbol: str) -> None:
        self._owed.setdefault(outbox, set()).add(symbol)
        self._has_changes.set()

    def _take_owed(self) -> dict[str, set[Outbox]]:
        taken: dict[str, set[Outbox]] = {}
        passed: dict[Outbox, set[str]] = {}
        while self._owed and len(taken) < _BOOKS_A_ROUND:
            outbox = next(iter(self._owed))
            symbols = self._owed.pop(outbox)
            if (symbol := next((each for each in symbols if each not in self._asked), None)) is not None:
                symbols.remove(symbol)
                taken.setdefault(symbol, set()).add(outbox)
            if symbols:
                (passed if symbol is None else self._owed)[outbox] = symbols
        self._owed |= passed
        return taken

    async def _send_books(self) -> None:
        while True:
            while not self._changed and not self._owed:
                self._has_changes.clear()
                await self._has_changes.wait()
            changed = list(islice((each for each in self._changed if each not in self._asked), _BOOKS_A_ROUND))
            for symbol in changed:
                del self._changed[symbol]
            for symbol, owed in (self._take_owed() | dict.fromkeys(changed)).items():
                self._asked.add(symbol)
                query = self._client.execute_json({"op": "book", "symbol": symbol, "depth": BOOK_LEVELS})
                query.add_done_callback(partial(self._send_book, symbol, owed))
            await asyncio.sleep(_ROUND_SECONDS)

    def _send_book(self, symbol: str, owed: set[Outbox] | None, query: asyncio.Future[bytes]) -> None:
        """With no `owed`, the book has changed, and goes to all its subscribers."""
        self._asked.remove(symbol)
        message = None if query.exception() else _book_message(query.result())
        if owed is None:
            self._send_change(symbol, message)
        else:
            self._send_owed(symbol, message, owed)

    def _send_change(self, symbol: str, message: str | None) -> None:
        if message is None:
            self._note_change(symbol)
            return
        for outbox in self._subscriptions(ORDERBOOK, symbol):
            outbox.add_book(symbol, message)
            self._followed.add(symbol)

    def _send_owed(self, symbol: str, message: str | None, outboxes: set[Outbox]) -> None:
        for outbox in outboxes & self._subscribers.get((ORDERBOOK, symbol), set()):
            if message is None:
                self._owe(outbox, symbol)
            else:
                outbox.add_book(symbol, message)


def _topics_of(subject: Subject) -> list[str]:
    channel, symbol = subject
    names = _SOURCES.get(channel, (channel,))
    return [f"{name}|{symbol}|" if symbol else f"{name}|" for name in names]


def _book_message(result: bytes) -> str | None:
    """None if the query failed."""
    members = result.removeprefix(b'{"ok":true,')
    return None if members == result else (b'{"type":"orderbook","data":{%b}' % members).decode()
