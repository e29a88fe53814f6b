"""One connection's requests for market data."""

from collections import Counter

from ...protocol.commands.fields import read_symbol
from ...protocol.refusal import Refusal
from ..auth.keys import Key
from . import tags, wire
from .engine_connection import EngineConnection
from .market_data import FixMarketData
from .market_subscription import BID, OFFER, TRADE, MarketSubscription
from .session import FixSession
from .wire import FixMessage

MAX_VIEWS = 1000
MAX_VIEWS_OF_A_SYMBOL = 4
_SNAPSHOT, _SUBSCRIBE, _UNSUBSCRIBE = "0", "1", "2"
# The MDReqRejReason for each code of a refusal.
_REASONS = {
    "invalid": "0",
    "duplicate_request": "1",
    "too_large": "2",
    "unauthorized": "3",
    "forbidden": "3",
    "unsupported_request": "4",
    "unsupported_update": "6",
    "unsupported_book": "7",
    "unsupported_entry": "8",
}


class MarketRequests:
    """One connection's subscriptions, which end with it."""

    def __init__(self, market: FixMarketData, session: FixSession, key: Key | None) -> None:
        self._market = market
        self._session = session
        self._key = key
        self._views: dict[str, list[MarketSubscription]] = {}

    async def request(self, message: FixMessage) -> None:
        request_id, kind = message.need(tags.MD_REQ_ID), message.need(tags.SUBSCRIPTION_REQUEST_TYPE)
        try:
            if kind == _UNSUBSCRIBE:
                self._unsubscribe(request_id)
            elif kind == _SNAPSHOT:
                await self._look(self._views_of(message, request_id, kind), wants_books=True)
            else:
                await self._subscribe(request_id, self._views_of(message, request_id, kind))
        except Refusal as refusal:
            reason = _REASONS.get(refusal.code)
            fields = {tags.MD_REQ_ID: request_id, tags.MD_REQ_REJ_REASON: reason, tags.TEXT: wire.text(refusal.message)}
            self._session.send(tags.MARKET_DATA_REQUEST_REJECT, wire.join(fields))

    def close(self) -> None:
        for request_id in list(self._views):
            self._unsubscribe(request_id)

    async def _subscribe(self, request_id: str, views: list[MarketSubscription]) -> None:
        await self._look(views, wants_books=False)
        async with self._market.live(view.symbol for view in views):
            self._views[request_id] = views
            for view in views:
                self._market.join(view)

    def _unsubscribe(self, request_id: str) -> None:
        if request_id not in self._views:
            raise Refusal("unknown_request", "no subscription has this MDReqID")
        for view in self._views.pop(request_id):
            self._market.leave(view)

    def _views_of(self, message: FixMessage, request_id: str, kind: str) -> list[MarketSubscription]:
        depth = message.count(tags.MARKET_DEPTH)
        types = set(message.group(tags.NO_MD_ENTRY_TYPES, tags.MD_ENTRY_TYPE))
        symbols = dict.fromkeys(read_symbol("Symbol", each) for each in message.group(tags.NO_RELATED_SYM, tags.SYMBOL))
        update_type = message.fields.get(tags.MD_UPDATE_TYPE, "1")
        if kind not in (_SNAPSHOT, _SUBSCRIBE):
            raise Refusal("unsupported_request", "SubscriptionRequestType must be 0, 1 or 2")
        if update_type not in ("0", "1"):
            raise Refusal("unsupported_update", "MDUpdateType must be 0 (full) or 1 (incremental)")
        if message.fields.get(tags.AGGREGATED_BOOK, "Y") != "Y":
            raise Refusal("unsupported_book", "AggregatedBook must be Y: entries are price levels")
        if not types <= {BID, OFFER, TRADE}:
            raise Refusal("unsupported_entry", "MDEntryType must be 0 (bid), 1 (offer) or 2 (trade)")
        if request_id in self._views:
            raise Refusal("duplicate_request", "a subscription already has this MDReqID")
        if len(symbols) + sum(map(len, self._views.values())) > MAX_VIEWS:
            raise Refusal("too_large", f"a connection follows at most {MAX_VIEWS} symbols, over all its requests")
        followed = Counter(view.symbol for views in self._views.values() for view in views)
        if kind == _SUBSCRIBE and any(followed[symbol] >= MAX_VIEWS_OF_A_SYMBOL for symbol in symbols):
            raise Refusal("too_large", f"a connection has at most {MAX_VIEWS_OF_A_SYMBOL} subscriptions to one symbol")
        views = [MarketSubscription(self._session, request_id, symbol, types, depth) for symbol in symbols]
        for view in views:
            view.is_incremental = update_type == "1"
        return views

    async def _look(self, views: list[MarketSubscription], *, wants_books: bool) -> None:
        """Asked as the client's own key, so that its rate limit counts."""
        queries: list[object] = [{"op": "trades", "symbol": view.symbol, "limit": 1} for view in views]
        if wants_books:
            queries += [{"op": "book", "symbol": view.symbol, "depth": view.depth} for view in views]
        async with EngineConnection(self._market.adapter, self._key) as line:
            results = [result.checked() for result in await line.ask(queries)]
        for view, tape in zip(views, results, strict=False):
            if view.wants_trades and tape.trades:
                view.last_trade = tape.trades[-1]
        for view, book in zip(views, results[len(views) :], strict=False):
            sides = {BID: book.bids, OFFER: book.asks}
            view.show({side: {quote.price: quote.quantity for quote in quotes} for side, quotes in sides.items()})
