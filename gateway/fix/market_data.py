"""Market data: one checked copy of each subscribed book for the whole endpoint."""

import asyncio
import contextlib
import time
from collections.abc import Iterable
from functools import partial

import msgspec

from ...client.mirror import Mirror, Query
from ...protocol.zeromq import has_input
from ..adapters.feed import Feed
from ..adapters.process import Adapter
from .engine_results import EngineTrade, Quote
from .market_subscription import BID, OFFER, MarketSubscription

_CHANNELS = ("depth", "trades")
_EVENTS_AT_ONCE = 100
# A book that has not answered in this time is asked again.
_QUERY_SECONDS = 10.0


class _Changes(msgspec.Struct):
    bids: list[Quote]
    asks: list[Quote]


_decode_changes = msgspec.json.Decoder(list[_Changes]).decode
_decode_trades = msgspec.json.Decoder(list[EngineTrade]).decode


def _topics_of(symbol: str) -> list[str]:
    return [f"{channel}|{symbol}|" for channel in _CHANNELS]


class FixMarketData:
    def __init__(self, adapter: Adapter) -> None:
        self.adapter = adapter
        self._subscriptions: dict[str, list[MarketSubscription]] = {}
        self._mirror = Mirror(())
        # The symbols whose full refreshes are due. One covers all that a pass over the feed brought.
        self._stale: set[str] = set()
        self._answers: list[tuple[Query, bytes]] = []
        self._wakeup = asyncio.Event()
        self._source = Feed(adapter.feed, self._wakeup.set)
        self._feed = self._source.socket
        self._feed.connect(adapter.feed)

    def live(self, symbols: Iterable[str]) -> contextlib.AbstractAsyncContextManager[None]:
        """A subscription that joins within this block misses no trade after its snapshot."""
        return self._source.live([topic for symbol in symbols for topic in _topics_of(symbol)])

    def join(self, subscription: MarketSubscription) -> None:
        symbol = subscription.symbol
        if symbol not in self._subscriptions:
            for topic in _topics_of(symbol):
                self._feed.subscribe(topic)
            self._mirror.add(symbol)
        self._subscriptions.setdefault(symbol, []).append(subscription)
        if (book := self._mirror.books[symbol]).is_synced:
            subscription.follow(book, None)
        self._wakeup.set()

    def leave(self, subscription: MarketSubscription) -> None:
        symbol = subscription.symbol
        self._subscriptions[symbol].remove(subscription)
        if not self._subscriptions[symbol]:
            del self._subscriptions[symbol]
            for topic in _topics_of(symbol):
                self._feed.unsubscribe(topic)
            self._mirror.remove(symbol)
            self._wakeup.set()

    async def run(self) -> None:
        loop, mirror = asyncio.get_running_loop(), self._mirror
        loop.add_reader(self._feed.fileno(), self._wakeup.set)
        try:
            with contextlib.closing(self.adapter.system_multiplexer(_QUERY_SECONDS)) as client:
                while True:
                    self._wakeup.clear()
                    self._read_feed()
                    self._take_answers()
                    for query in mirror.next_queries(time.monotonic()):
                        client.execute_json(query.command).add_done_callback(partial(self._note_answer, query))
                    self._show_snapshots()
                    await self._wait(mirror.wake_at() if self._subscriptions else None)
        finally:
            loop.remove_reader(self._feed.fileno())
            self._feed.close()

    def _note_answer(self, query: Query, answer: asyncio.Future[bytes]) -> None:
        self._answers.append((query, b"" if answer.exception() else answer.result()))
        self._wakeup.set()

    def _take_answers(self) -> None:
        answers, self._answers = self._answers, []
        for query, answer in answers:
            self._mirror.take_answer(query, answer, time.monotonic())

    async def _wait(self, until: float | None) -> None:
        await asyncio.sleep(0)
        if not has_input(self._feed):
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(None if until is None else until - time.monotonic()):
                    await self._wakeup.wait()

    def _read_feed(self) -> None:
        for _ in range(_EVENTS_AT_ONCE):
            if not has_input(self._feed):
                return
            if (message := self._source.receive()) is None:
                continue
            topic, payload = message
            channel, symbol, _ = topic.decode().split("|")
            if symbol not in self._subscriptions:
                continue
            self._stale.add(symbol)
            if channel == "trades":
                trades = _decode_trades(payload)
                for subscription in self._subscriptions[symbol]:
                    subscription.trade(trades)
                continue
            self._mirror.receive(topic, payload)
            if self._mirror.events:
                book = self._mirror.events.pop().data
                changes = _decode_changes(payload)
                touched = {
                    BID: [quote.price for change in changes for quote in change.bids],
                    OFFER: [quote.price for change in changes for quote in change.asks],
                }
                for subscription in self._subscriptions[symbol]:
                    if subscription.is_incremental:
                        subscription.follow(book, touched)

    def _show_snapshots(self) -> None:
        mirror = self._mirror
        while mirror.events:
            _, symbol, book = mirror.events.popleft()
            for subscription in self._subscriptions.get(symbol, ()):
                subscription.follow(book, None)
        while self._stale:
            symbol = self._stale.pop()
            for subscription in self._subscriptions[symbol]:
                if not subscription.is_incremental and mirror.books[symbol].is_synced:
                    subscription.follow(mirror.books[symbol], None)
