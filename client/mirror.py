"""Local copies of books, kept from snapshots and depth events. It does no I/O and reads no clock."""

import zlib
from collections import deque
from collections.abc import Iterable, Iterator
from decimal import Decimal
from itertools import islice
from typing import Any, NamedTuple

import msgspec
from sortedcontainers import SortedDict

from ..protocol.decimals import EXACT
from ..protocol.typed import Level, Trade
from .batch import BATCH_COMMANDS, Batch, Results
from .session import ClientRequest

_CHECKSUM_LEVELS = 10
_MAX_HELD_EVENTS = 10_000
# A lost last event shows no gap, so a book that has been quiet this long is compared with the engine's.
_QUIET_S = 1.0
_RETRY_S = 0.2


class _Quote(msgspec.Struct, gc=False):
    price: str
    quantity: str


class _Levels(msgspec.Struct):
    """A snapshot or a depth event."""

    seq: int
    checksum: int
    bids: list[_Quote]
    asks: list[_Quote]
    prev_seq: int = 0


_decode_snapshot = msgspec.json.Decoder(_Levels).decode
_decode_changes = msgspec.json.Decoder(list[_Levels]).decode
_decode_trades = msgspec.json.Decoder(list[Trade]).decode


class Event(NamedTuple):
    """`data` is the updated LocalBook for `depth`, a Trade for `trades`, and else the event's fields."""

    channel: str
    symbol: str
    data: Any


class LocalBook:
    """The displayed levels of one book as of `seq`. While `is_synced` is false they are not to be relied on."""

    def __init__(self, symbol: str) -> None:
        self.symbol = symbol
        self.seq = 0
        self.is_synced = False
        # How often it has been found out of step.
        self.resyncs = 0
        self._bids: SortedDict[Decimal, _Quote] = SortedDict()
        self._asks: SortedDict[Decimal, _Quote] = SortedDict()
        # Events that came while a snapshot was awaited.
        self._held: deque[_Levels] = deque(maxlen=_MAX_HELD_EVENTS)

    def bids(self, depth: int = 10) -> list[Level]:
        """The best levels first. A depth of 0 is all of them."""
        return [_level(self._bids[price]) for price in islice(reversed(self._bids), depth or None)]

    def asks(self, depth: int = 10) -> list[Level]:
        return [_level(self._asks[price]) for price in islice(self._asks, depth or None)]

    @property
    def best_bid(self) -> Decimal | None:
        return next(reversed(self._bids), None)

    @property
    def best_ask(self) -> Decimal | None:
        return next(iter(self._asks), None)

    def __repr__(self) -> str:
        return f"<LocalBook {self.symbol} {self.best_bid} / {self.best_ask} seq={self.seq} is_synced={self.is_synced}>"

    def _load(self, snapshot: _Levels) -> bool:
        self._bids.clear()
        self._asks.clear()
        self.is_synced = True
        self._set(snapshot)
        for _ in range(len(self._held)):
            self._follow(self._held.popleft())
        return self.is_synced

    def _follow(self, change: _Levels) -> bool:
        """Whether the event moved the book on."""
        if self.is_synced and change.prev_seq > self.seq:
            self._lose()
        if not self.is_synced:
            self._held.append(change)
        elif change.seq > self.seq:
            self._set(change)
            return self.is_synced
        return False

    def _set(self, levels: _Levels) -> None:
        for side, quotes in ((self._bids, levels.bids), (self._asks, levels.asks)):
            for quote in quotes:
                if quote.quantity == "0":
                    side.pop(Decimal(quote.price), None)
                else:
                    side[Decimal(quote.price)] = quote
        self.seq = levels.seq
        if levels.checksum != self._checksum():
            self._lose()

    def _lose(self) -> None:
        self.resyncs += self.is_synced
        self.is_synced = False

    def _checksum(self) -> int:
        bids = (self._bids[price] for price in islice(reversed(self._bids), _CHECKSUM_LEVELS))
        asks = (self._asks[price] for price in islice(self._asks, _CHECKSUM_LEVELS))
        sides = ("".join(f"{quote.price}:{quote.quantity}," for quote in side) for side in (bids, asks))
        return zlib.crc32("|".join(sides).encode())


def _level(quote: _Quote) -> Level:
    price, quantity = Decimal(quote.price), Decimal(quote.quantity)
    return Level(price, quantity, EXACT.multiply(price, quantity))


class Query(NamedTuple):
    """A question about a book: for a snapshot, or only for a look at its seq."""

    book: LocalBook
    is_look: bool

    @property
    def command(self) -> dict[str, object]:
        return {"op": "book", "symbol": self.book.symbol, "depth": int(self.is_look)}


class Mirror:
    """Its queries go in one frame at a time, by `next_request`, or apart, by `next_queries` and `take_answer`."""

    def __init__(self, symbols: Iterable[str]) -> None:
        self.books = {symbol: LocalBook(symbol) for symbol in symbols}
        self.events: deque[Event] = deque()
        # Books to ask about: those out of step need a snapshot, the others a look at their seq.
        self._unsure = dict.fromkeys(self.books)
        self._heard: set[str] = set()
        self._asking: ClientRequest | None = None
        self._asked: dict[LocalBook, Query] = {}
        self._check_at = self._ask_at = 0.0

    def add(self, symbol: str) -> None:
        self.books[symbol] = LocalBook(symbol)
        self._unsure[symbol] = None

    def remove(self, symbol: str) -> None:
        del self.books[symbol]
        self._unsure.pop(symbol, None)

    def receive(self, topic: bytes, payload: bytes) -> None:
        channel, symbol, _ = topic.decode().split("|")
        if channel != "depth":
            events = _decode_trades(payload) if channel == "trades" else msgspec.json.decode(payload)
            self.events.extend(Event(channel, symbol, event) for event in events)
            return
        book = self.books.get(symbol) or self.books.setdefault(symbol, LocalBook(symbol))
        if sum(map(book._follow, _decode_changes(payload))) and book.is_synced:
            self._heard.add(symbol)
            self.events.append(Event(channel, symbol, book))
        if not book.is_synced:
            self._unsure[symbol] = None

    def lose_all(self) -> None:
        """The engine went away, and may come back with other books."""
        for symbol, book in self.books.items():
            book._lose()
            self._unsure[symbol] = None

    def wake_at(self) -> float | None:
        if self._asking is not None:
            return None if self._asking.outcome is None else 0
        return self._ask_at if any(self._to_ask()) else self._check_at

    def next_request(self, now: float) -> ClientRequest | None:
        if self._asking is not None:
            if self._asking.outcome is None:
                return None
            outcome, self._asking = self._asking.outcome, None
            answers = outcome.json_lines() if isinstance(outcome, Results) else [b""] * len(self._asked)
            for query, answer in zip(list(self._asked.values()), answers, strict=True):
                self.take_answer(query, answer, now)
        if queries := self.next_queries(now):
            self._asking = ClientRequest(Batch(query.command for query in queries))
        return self._asking

    def next_queries(self, now: float) -> list[Query]:
        """Those that are due. A book is not asked about again until its answer has been taken."""
        if now >= self._check_at:
            self._unsure |= dict.fromkeys(self.books.keys() - self._heard)
            self._heard.clear()
            self._check_at = now + _QUIET_S
        if not self._unsure or now < self._ask_at:
            return []
        queries = [Query(book, book.is_synced) for book in islice(self._to_ask(), BATCH_COMMANDS)]
        for query in queries:
            book = query.book
            self._asked[book] = query
            del self._unsure[book.symbol]
            self._heard.discard(book.symbol)
            # A snapshot covers the events that came before it was asked for, even those of an engine that is gone.
            book._held.clear()
        return queries

    def take_answer(self, query: Query, answer: bytes, now: float) -> None:
        """The answer is empty if none came."""
        book, is_look = self._asked.pop(query.book)
        if self.books.get(book.symbol) is not book:
            return
        snapshot = _decode_snapshot(answer) if answer.startswith(b'{"ok":true') else None
        if is_look:
            if snapshot is not None and book.symbol not in self._heard:
                if (snapshot.seq, snapshot.checksum) != (book.seq, book._checksum()):
                    book._lose()
        elif snapshot is not None and book._load(snapshot):
            self._unsure.pop(book.symbol, None)
            self.events.append(Event("depth", book.symbol, book))
        else:
            self._ask_at = now + _RETRY_S
        if not book.is_synced:
            self._unsure[book.symbol] = None

    def _to_ask(self) -> Iterator[LocalBook]:
        return (book for symbol in self._unsure if (book := self.books[symbol]) not in self._asked)
