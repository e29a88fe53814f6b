"""Market data: one checked copy of each subscribed book for the whole door."""

import asyncio
import contextlib
import time

import msgspec
import zmq

from ...client.link import open_socket
from ...client.mirror import Mirror
from ...protocol.zeromq import has_input
from ..adapter import Adapter
from .news import Quote, Trade
from .views import BID, OFFER, View

_CHANNELS = ("depth", "trades")
_EVENTS_AT_ONCE = 100


class _Changes(msgspec.Struct):
    bids: list[Quote]
    asks: list[Quote]


_decode_changes = msgspec.json.Decoder(list[_Changes]).decode
_decode_trades = msgspec.json.Decoder(list[Trade]).decode


class Market:
    def __init__(self, adapter: Adapter) -> None:
        self.adapter = adapter
        self._views: dict[str, list[View]] = {}
        self._mirror = Mirror(())
        # The symbols whose full refreshes are due. One covers all that a pass over the feed brought.
        self._stale: set[str] = set()
        self._stirred = asyncio.Event()
        self._feed = open_socket(zmq.SUB, adapter.feed, reconnects=True)
        self._feed.connect(adapter.feed)

    def join(self, view: View) -> None:
        symbol = view.symbol
        if symbol not in self._views:
            for channel in _CHANNELS:
                self._feed.subscribe(f"{channel}|{symbol}|")
            self._mirror.add(symbol)
        self._views.setdefault(symbol, []).append(view)
        if (book := self._mirror.books[symbol]).is_synced:
            view.follow(book, None)
        self._stirred.set()

    def leave(self, view: View) -> None:
        symbol = view.symbol
        self._views[symbol].remove(view)
        if not self._views[symbol]:
            del self._views[symbol]
            for channel in _CHANNELS:
                self._feed.unsubscribe(f"{channel}|{symbol}|")
            self._mirror.remove(symbol)
            self._stirred.set()

    async def run(self) -> None:
        loop, mirror = asyncio.get_running_loop(), self._mirror
        loop.add_reader(self._feed.fileno(), self._stirred.set)
        try:
            async with self.adapter.system_client(session=False, timeout=None) as client:
                while True:
                    self._stirred.clear()
                    self._read_feed()
                    if (request := mirror.next_request(time.monotonic())) is not None:
                        client._submit(request).on_done.append(lambda _: self._stirred.set())
                    self._show_snapshots()
                    await self._wait(mirror.wake_at() if self._views else None)
        finally:
            loop.remove_reader(self._feed.fileno())
            self._feed.close()

    async def _wait(self, until: float | None) -> None:
        await asyncio.sleep(0)
        if not has_input(self._feed):
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(None if until is None else until - time.monotonic()):
                    await self._stirred.wait()

    def _read_feed(self) -> None:
        for _ in range(_EVENTS_AT_ONCE):
            if not has_input(self._feed):
                return
            topic, payload = self._feed.recv_multipart()
            channel, symbol, _ = topic.decode().split("|")
            if symbol not in self._views:
                continue
            self._stale.add(symbol)
            if channel == "trades":
                trades = _decode_trades(payload)
                for view in self._views[symbol]:
                    view.trade(trades)
                continue
            self._mirror.receive(topic, payload)
            if self._mirror.events:
                book = self._mirror.events.pop().data
                changes = _decode_changes(payload)
                touched = {
                    BID: [quote.price for change in changes for quote in change.bids],
                    OFFER: [quote.price for change in changes for quote in change.asks],
                }
                for view in self._views[symbol]:
                    if view.is_incremental:
                        view.follow(book, touched)

    def _show_snapshots(self) -> None:
        mirror = self._mirror
        while mirror.events:
            _, symbol, book = mirror.events.popleft()
            for view in self._views.get(symbol, ()):
                view.follow(book, None)
        while self._stale:
            symbol = self._stale.pop()
            for view in self._views[symbol]:
                if not view.is_incremental and mirror.books[symbol].is_synced:
                    view.follow(mirror.books[symbol], None)
