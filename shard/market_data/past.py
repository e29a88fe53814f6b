"""What an order was at one of its events, where the event's own record does not say."""

from ...protocol import codes, intrinsics
from ...protocol.decimals import EXACT
from ..book.book import Book
from ..book.records import BookOrder
from ..book.totals import OrderTotals, fee_of, totals_of

_NOTHING_FILLED = 0, None


class PastOrders:
    """For the events from `first` on. It works back from the orders as they stand, once it is asked."""

    def __init__(self, book: Book, first: int) -> None:
        self._book = book
        self._first = first
        self._triggers: dict[int, int] | None = None
        self._later_fills: dict[int, OrderTotals] | None = None

    def trigger(self, seq: int, order: BookOrder) -> int:
        if order.order_type < codes.STOP:
            return 0
        if self._triggers is None:
            self._triggers = self._find_triggers()
        return self._triggers.get(seq, self._book.extras.terms(order).trigger)

    def totals(self, seq: int, order: BookOrder, filled: int) -> OrderTotals:
        if not filled:
            return _NOTHING_FILLED
        totals = totals_of(order, self._book.extras, self._book.units_versions)
        if filled == order.filled:
            return totals
        if self._later_fills is None:
            self._later_fills = self._find_later_fills()
        turnover, fees = self._later_fills[seq]
        return totals[0] - turnover, totals[1] if fees is None else EXACT.subtract(totals[1] or 0, fees)

    def _find_triggers(self) -> dict[int, int]:
        """By event, the trigger that a stop had then, unless it has not waited since.

        Only a waiting stop's events hold one. It cannot change while the stop runs, so the next such event serves.
        """
        events = self._book.log.events
        by_event: dict[int, int] = {}
        by_order: dict[int, int] = {}
        for seq in range(events.last, self._first - 1, -1):
            head = events.read(seq, codes.EVENT_HEAD)
            if intrinsics.byte_of(head, codes.RESULT_ORDER_TYPE) >= codes.STOP:
                number = events.read(seq, codes.EVENT_NUMBER)
                if intrinsics.byte_of(head, codes.RESULT_STATUS) == codes.WAITING:
                    by_order[number] = events.read(seq, codes.EVENT_TRIGGER)
                if number in by_order:
                    by_event[seq] = by_order[number]
        return by_event

    def _find_later_fills(self) -> dict[int, OrderTotals]:
        """By event, what its order's fills since then have come to."""
        events, trades = self._book.log.events, self._book.log.trades
        by_event: dict[int, OrderTotals] = {}
        by_order: dict[int, OrderTotals] = {}
        for seq in range(events.last, self._first - 1, -1):
            number = events.read(seq, codes.EVENT_NUMBER)
            if number and events.read(seq, codes.EVENT_FILLED):
                turnover, fees = by_event[seq] = by_order.get(number, _NOTHING_FILLED)
                if intrinsics.byte_of(events.read(seq, codes.EVENT_HEAD), codes.HEAD_REPORT) == codes.FILL:
                    trade = events.read(seq, codes.EVENT_TRADE)
                    price, quantity = trades.read(trade, codes.TRADE_PRICE), trades.read(trade, codes.TRADE_QUANTITY)
                    version = intrinsics.pair_of(trades.read(trade, codes.TRADE_HEAD), codes.HEAD_UNITS_VERSION)
                    units = self._book.units_versions[version]
                    if units.has_fees:
                        is_taker = trades.read(trade, codes.TRADE_TAKER) == number
                        fees = EXACT.add(fees or 0, fee_of(units, is_taker, price, quantity))
                    by_order[number] = turnover + price * quantity, fees
        return by_event
