"""One connection's requests for market data."""

from collections import Counter

from ...protocol.commands.fields import read_symbol
from ...protocol.refusal import Refusal
from ..auth.keys import Key
from . import tags, wire
from .engine_connection import EngineConnection
from .market_data import FixMarketData
from .market_subscription import BID, OFFER, TRADE, MarketSubscription
from .refused_tags import OF_AN_INSTRUMENT, check_tags
from .session import FixSession
from .wire import FixMessage

MAX_SUBSCRIPTIONS = 1000
MAX_PER_SYMBOL = 4
SNAPSHOT, SUBSCRIBE, UNSUBSCRIBE = "0", "1", "2"
REQUEST_TYPES = frozenset((SNAPSHOT, SUBSCRIBE, UNSUBSCRIBE))
_FIX_ENTRY_TYPES = frozenset("0123456789ABC")
# The MDReqRejReason for each code of a refusal.
_REASONS = {
    "invalid": "0",
    "unknown_symbol": "0",
    "unsupported": "0",
    "duplicate_request": "1",
    "too_large": "2",
    "unauthorized": "3",
    "forbidden": "3",
    "unsupported_book": "7",
    "unsupported_entry": "8",
}


class MarketRequests:
    """One connection's subscriptions, which end with it."""

    def __init__(self, market: FixMarketData, session: FixSession, key: Key | None) -> None:
        self._market = market
        self._session = session
        self._key = key
        self._subscriptions: dict[str, list[MarketSubscription]] = {}

    async def request(self, message: FixMessage) -> None:
        request_id, kind = message.need(tags.MD_REQ_ID), message.need(tags.SUBSCRIPTION_REQUEST_TYPE)
        wire.check_choice(tags.SUBSCRIPTION_REQUEST_TYPE, kind, REQUEST_TYPES)
        try:
            if kind == UNSUBSCRIBE:
                self._unsubscribe(request_id)
            elif kind == SNAPSHOT:
                await self._look(self._subscriptions_of(message, request_id, kind), wants_books=True)
            else:
                await self._subscribe(request_id, self._subscriptions_of(message, request_id, kind))
        except Refusal as refusal:
            reason = _REASONS.get(refusal.code)
            fields = {tags.MD_REQ_ID: request_id, tags.MD_REQ_REJ_REASON: reason, tags.TEXT: wire.text(refusal.message)}
            self._session.send(tags.MARKET_DATA_REQUEST_REJECT, message.route() + wire.join(fields))

    def close(self) -> None:
        for request_id in list(self._subscriptions):
            self._unsubscribe(request_id)

    async def _subscribe(self, request_id: str, subscriptions: list[MarketSubscription]) -> None:
        await self._look(subscriptions, wants_books=False)
        async with self._market.live(subscription.symbol for subscription in subscriptions):
            self._subscriptions[request_id] = subscriptions
            for subscription in subscriptions:
                self._market.join(subscription)

    def _unsubscribe(self, request_id: str) -> None:
        if request_id not in self._subscriptions:
            raise Refusal("unknown_request", "no subscription has this MDReqID")
        for subscription in self._subscriptions.pop(request_id):
            self._market.leave(subscription)

    def _subscriptions_of(self, message: FixMessage, request_id: str, kind: str) -> list[MarketSubscription]:
        depth = message.count(tags.MARKET_DEPTH)
        types = set(message.group(tags.NO_MD_ENTRY_TYPES, tags.MD_ENTRY_TYPE))
        for entry_type in types:
            wire.check_choice(tags.MD_ENTRY_TYPE, entry_type, _FIX_ENTRY_TYPES)
        update_type = message.choice(tags.MD_UPDATE_TYPE, frozenset("01")) or "1"
        is_aggregated = tags.AGGREGATED_BOOK not in message.fields or message.flag(tags.AGGREGATED_BOOK)
        symbols = dict.fromkeys(read_symbol("Symbol", each) for each in message.group(tags.NO_RELATED_SYM, tags.SYMBOL))
        check_tags(message, OF_AN_INSTRUMENT)
        if not is_aggregated:
            raise Refusal("unsupported_book", "AggregatedBook must be Y: entries are price levels")
        if not types <= {BID, OFFER, TRADE}:
            raise Refusal("unsupported_entry", "MDEntryType must be 0 (bid), 1 (offer) or 2 (trade)")
        if request_id in self._subscriptions:
            raise Refusal("duplicate_request", "a subscription already has this MDReqID")
        if len(symbols) + sum(map(len, self._subscriptions.values())) > MAX_SUBSCRIPTIONS:
            raise Refusal(
                "too_large", f"a connection follows at most {MAX_SUBSCRIPTIONS} symbols, over all its requests"
            )
        followed = Counter(
            subscription.symbol for subscriptions in self._subscriptions.values() for subscription in subscriptions
        )
        if kind == SUBSCRIBE and any(followed[symbol] >= MAX_PER_SYMBOL for symbol in symbols):
            raise Refusal("too_large", f"a connection has at most {MAX_PER_SYMBOL} subscriptions to one symbol")
        start = message.route() + wire.join({tags.MD_REQ_ID: request_id})
        subscriptions = [MarketSubscription(self._session, start, symbol, types, depth) for symbol in symbols]
        for subscription in subscriptions:
            subscription.is_incremental = update_type == "1"
        return subscriptions

    async def _look(self, subscriptions: list[MarketSubscription], *, wants_books: bool) -> None:
        """Asked as the client's own key, so that its rate limit counts."""
        queries: list[object] = [
            {"op": "trades", "symbol": subscription.symbol, "limit": 1} for subscription in subscriptions
        ]
        if wants_books:
            queries += [
                {"op": "book", "symbol": subscription.symbol, "depth": subscription.depth}
                for subscription in subscriptions
            ]
        async with EngineConnection(self._market.adapter, self._key) as engine:
            results = [result.checked() for result in await engine.ask(queries)]
        for subscription, recent in zip(subscriptions, results, strict=False):
            if subscription.wants_trades and recent.trades:
                subscription.last_trade = recent.trades[-1]
        for subscription, book in zip(subscriptions, results[len(subscriptions) :], strict=False):
            sides = {BID: book.bids, OFFER: book.asks}
            subscription.show(
                {side: {quote.price: quote.quantity for quote in quotes} for side, quotes in sides.items()}
            )
