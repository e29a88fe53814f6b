"""One subscription to one symbol: what its client has been shown, and the messages that bring that up to date."""

from collections.abc import Iterable, Mapping
from decimal import Decimal
from itertools import islice

from ...client.mirror import LocalBook
from . import tags, wire
from .engine_results import EngineTrade
from .session import FixSession

# MDEntryType
BID, OFFER, TRADE = "0", "1", "2"
# MDUpdateAction
_NEW, _CHANGE, _DELETE = 0, 1, 2

# For each of BID and OFFER, the quantity at each price, best first.
Levels = dict[str, dict[str, str]]
# For each of BID and OFFER, prices.
Touched = Mapping[str, Iterable[str]]


class MarketSubscription:
    def __init__(self, session: FixSession, start: str, symbol: str, types: set[str], depth: int) -> None:
        """`start` is the fields that begin each message: its routing, and the MDReqID."""
        self.symbol = symbol
        self.depth = depth
        self.is_incremental = True
        self.wants_trades = TRADE in types
        self.last_trade: EngineTrade | None = None
        self._session = session
        self._start = start
        self._sides = [side for side in (BID, OFFER) if side in types]
        self._shown: Levels | None = None
        self._has_unshown_trade = False

    def show(self, levels: Levels) -> None:
        """A whole snapshot."""
        self._shown = {side: levels[side] for side in self._sides}
        self._has_unshown_trade = False
        entries = [(side, price, size) for side, sizes in self._shown.items() for price, size in sizes.items()]
        end = ""
        if (trade := self.last_trade) is not None:
            entries.append((TRADE, trade.price, trade.quantity))
            # In FIX 4.4 a snapshot's entries have no MDEntryID.
            end = _details(trade) + wire.join({tags.QUOTE_ENTRY_ID: trade.trade_id})
        head = {tags.SYMBOL: self.symbol, tags.NO_MD_ENTRIES: len(entries)}
        body = "".join(
            wire.join({tags.MD_ENTRY_TYPE: kind, tags.MD_ENTRY_PX: price, tags.MD_ENTRY_SIZE: size})
            for kind, price, size in entries
        )
        self._session.send(tags.MARKET_DATA_SNAPSHOT, self._start + wire.join(head) + body + end)

    def follow(self, book: LocalBook, touched: Touched | None) -> None:
        """`touched` are the only prices that may have changed, if that is known."""
        if self._shown is None or not self.is_incremental:
            if (levels := self._levels(book)) != self._shown or self._has_unshown_trade:
                self.show(levels)
            return
        changes: list[tuple[str, str, str | None]] = []
        if self.depth or touched is None:
            for side, sizes in self._levels(book).items():
                changes += [(side, price, None) for price in self._shown[side] if price not in sizes]
                changes += [(side, price, size) for price, size in sizes.items()]
        else:
            for side in self._sides:
                quotes = book._bids if side == BID else book._asks
                for price in touched[side]:
                    quote = quotes.get(Decimal(price))
                    changes.append((side, price, None if quote is None else quote.quantity))
        entries = []
        for side, price, size in changes:
            shown = self._shown[side]
            if size != shown.get(price):
                entries.append(
                    self._entry(_DELETE if size is None else _CHANGE if price in shown else _NEW, side, price, size)
                )
                if size is None:
                    del shown[price]
                else:
                    shown[price] = size
        self._send_changes(entries)

    def trade(self, trades: list[EngineTrade]) -> None:
        if not self.wants_trades:
            return
        for trade in (trades := [each for each in trades if self._is_new(each)]):
            self.last_trade = trade
            self._has_unshown_trade = True
        if self._shown is not None and self.is_incremental:
            self._send_changes(
                [self._entry(_NEW, TRADE, each.price, each.quantity, each.trade_id) + _details(each) for each in trades]
            )

    def _is_new(self, trade: EngineTrade) -> bool:
        return self.last_trade is None or trade.trade_seq > self.last_trade.trade_seq

    def _levels(self, book: LocalBook) -> Levels:
        best_first = {BID: reversed(book._bids.values()), OFFER: iter(book._asks.values())}
        return {
            side: {quote.price: quote.quantity for quote in islice(best_first[side], self.depth or None)}
            for side in self._sides
        }

    def _entry(self, action: int, kind: str, price: str, size: str | None, entry_id: str | None = None) -> str:
        fields = {
            tags.MD_UPDATE_ACTION: action,
            tags.MD_ENTRY_TYPE: kind,
            tags.MD_ENTRY_ID: entry_id,
            tags.SYMBOL: self.symbol,
            tags.MD_ENTRY_PX: price,
            tags.MD_ENTRY_SIZE: size,
        }
        return wire.join(fields)

    def _send_changes(self, entries: list[str]) -> None:
        if entries:
            head = self._start + wire.join({tags.NO_MD_ENTRIES: len(entries)})
            self._session.send(tags.MARKET_DATA_INCREMENTAL, head + "".join(entries))


def _details(trade: EngineTrade) -> str:
    """FIX 4.4 has no AggressorSide, and a client that validates would reject one."""
    date, _, time = wire.write_time(trade.timestamp).partition("-")
    return wire.join(
        {tags.MD_ENTRY_DATE: date, tags.MD_ENTRY_TIME: time, tags.MD_ENTRY_ORIGINATOR: trade.aggressor_side}
    )
