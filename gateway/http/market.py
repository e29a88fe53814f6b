"""Hands the feed to the WebSockets. It subscribes only to what somebody wants, and encodes each message once."""

import asyncio
from collections import Counter
from itertools import islice

import msgspec
import zmq

from ...client.link import is_readable, open_socket
from ..adapter import Adapter
from .callers import answer
from .limits import ENGINE_SECONDS
from .outbox import Outbox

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
_BOOK_NEWS = ("depth", "status")

_decode_events = msgspec.json.Decoder(list[msgspec.Raw]).decode
# A channel and a symbol.
Subject = tuple[str, str]


class Market:
    def __init__(self, adapter: Adapter) -> None:
        self._loop = asyncio.get_running_loop()
        self._client = adapter.system_client(session=False, timeout=ENGINE_SECONDS)
        self._listeners: dict[Subject, set[Outbox]] = {}
        self._topics: Counter[str] = Counter()
        # The books that have been sent and are still wanted, and those to send next, oldest first.
        self._followed: set[str] = set()
        self._changed: dict[str, None] = {}
        self._has_changes = asyncio.Event()
        self._may_have_missed = False
        self._next_turn: asyncio.Handle | None = None
        self._feed = open_socket(zmq.SUB, adapter.feed, reconnects=True)
        self._reconnections = self._feed.get_monitor_socket(zmq.EVENT_HANDSHAKE_SUCCEEDED)
        self._feed.connect(adapter.feed)
        for socket in (self._feed, self._reconnections):
            self._loop.add_reader(socket.fileno(), self._read_soon)
        self._read_soon()
        self._sending_books = asyncio.create_task(self._send_books())

    async def close(self) -> None:
        self._sending_books.cancel()
        if self._next_turn is not None:
            self._next_turn.cancel()
        self._feed.disable_monitor()
        for socket in (self._feed, self._reconnections):
            self._loop.remove_reader(socket.fileno())
            socket.close(linger=0)
        await self._client.close()

    def subscribe(self, outbox: Outbox, subject: Subject) -> None:
        if subject not in self._listeners:
            self._count_topics(subject, 1)
        self._listeners.setdefault(subject, set()).add(outbox)
        if subject[0] == ORDERBOOK and subject[1] != EVERY_SYMBOL:
            self._note_change(subject[1])

    def unsubscribe(self, outbox: Outbox, subject: Subject) -> None:
        self._listeners[subject].remove(outbox)
        if not self._listeners[subject]:
            del self._listeners[subject]
            self._count_topics(subject, -1)
        if subject[0] == ORDERBOOK:
            outbox.drop_books(lambda symbol: outbox not in self._audience(ORDERBOOK, symbol))
            symbols = list(self._followed) if subject[1] == EVERY_SYMBOL else [subject[1]]
            for symbol in symbols:
                if not self._wants_book(symbol):
                    self._followed.discard(symbol)
                    self._changed.pop(symbol, None)

    def _count_topics(self, subject: Subject, change: int) -> None:
        channel, symbol = subject
        for name in _BOOK_NEWS if channel == ORDERBOOK else (channel,):
            topic = f"{name}|{symbol}|" if symbol else f"{name}|"
            self._topics[topic] += change
            if not self._topics[topic]:
                del self._topics[topic]
                self._feed.unsubscribe(topic)
            elif self._topics[topic] == change:
                self._feed.subscribe(topic)
        # Any use of a ZeroMQ socket may swallow its descriptor's signal.
        self._read_soon()

    def _audience(self, channel: str, symbol: str) -> set[Outbox]:
        named, every = self._listeners.get((channel, symbol)), self._listeners.get((channel, EVERY_SYMBOL))
        return named | every if named and every else named or every or set()

    def _read_soon(self) -> None:
        if self._next_turn is None:
            self._next_turn = self._loop.call_soon(self._read)

    def _read(self) -> None:
        self._next_turn = None
        while is_readable(self._reconnections):
            self._reconnections.recv_multipart()
            self._may_have_missed = True
        for _ in range(_FEED_MESSAGES_A_TURN):
            if not is_readable(self._feed):
                break
            self._relay(*self._feed.recv_multipart())
        else:
            # The feed drops what a subscriber is too far behind for.
            self._may_have_missed = True
            self._read_soon()
            return
        if self._may_have_missed:
            self._may_have_missed = False
            for symbol in self._followed:
                self._note_change(symbol)

    def _relay(self, topic: bytes, payload: bytes) -> None:
        channel, symbol, _ = topic.decode().split("|")
        if symbol and channel in _BOOK_NEWS:
            self._note_change(symbol)
        if audience := self._audience(channel, symbol):
            kind = CHANNELS[channel].encode()
            messages = [(b'{"type":"%b","data":%b}' % (kind, event)).decode() for event in _decode_events(payload)]
            for outbox in audience:
                outbox.add(messages, len(payload))

    def _wants_book(self, symbol: str) -> bool:
        return (ORDERBOOK, symbol) in self._listeners or (ORDERBOOK, EVERY_SYMBOL) in self._listeners

    def _note_change(self, symbol: str) -> None:
        if self._wants_book(symbol):
            self._changed[symbol] = None
            self._has_changes.set()

    async def _send_books(self) -> None:
        while True:
            while not self._changed:
                self._has_changes.clear()
                await self._has_changes.wait()
            symbols = list(islice(self._changed, _BOOKS_A_ROUND))
            for symbol in symbols:
                del self._changed[symbol]
            queries = [self._client.execute_json({"op": "book", "symbol": s, "depth": BOOK_LEVELS}) for s in symbols]
            for symbol, query in zip(symbols, queries, strict=True):
                self._send_book(symbol, await answer(query))
            await asyncio.sleep(_ROUND_SECONDS)

    def _send_book(self, symbol: str, result: bytes) -> None:
        members = result.removeprefix(b'{"ok":true,')
        if members == result:
            self._note_change(symbol)
            return
        message = (b'{"type":"orderbook","data":{%b}' % members).decode()
        for outbox in self._audience(ORDERBOOK, symbol):
            outbox.add_book(symbol, message)
            self._followed.add(symbol)
