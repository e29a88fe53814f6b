"""The table of `export`: a row for each order report, and one for each trade ahead of its two fills."""

from decimal import Decimal
from typing import get_args

import msgspec

from ...protocol import codes, intrinsics, typed
from ...protocol.limits import MAX_TIMESTAMP
from ...protocol.tables.writer import AMOUNT, FLAG, INTEGER, TEXT, TIME, Kind
from ...shard.book.book import Book
from ...shard.book.records import BookOrder
from ...shard.market_data.past import PastOrders
from ..result_builder import report_of
from .book_rows import SIDE_KIND, STATE_COLUMNS, BookRows

_ORDER_INFO = {field.name: field for field in msgspec.structs.fields(typed.Order)}


def _term_columns(names: list[str]) -> dict[str, Kind]:
    columns: dict[str, Kind] = {}
    for name in names:
        types = get_args(_ORDER_INFO[name].type) or (_ORDER_INFO[name].type,)
        whole = TIME if name.endswith("_at") else INTEGER
        columns[name] = AMOUNT if Decimal in types else FLAG if bool in types else whole if int in types else TEXT
    return columns


_EARLY_TERMS = ["post_only", "hidden", "stp", "trigger_price", "trail_amount", "display_quantity", "quote_quantity"]
_EARLY_TERMS.append("expire_at")
EVENT_COLUMNS: dict[str, Kind] = {"type": TEXT, "timestamp": TIME, "symbol": TEXT, "seq": INTEGER}
EVENT_COLUMNS |= {"event": codes.REPORTS} | dict.fromkeys(("account", "liquidity", "order_id", "client_order_id"), TEXT)
EVENT_COLUMNS |= STATE_COLUMNS | _term_columns(_EARLY_TERMS) | {"trade_id": TEXT, "trade_seq": INTEGER}
EVENT_COLUMNS |= {"aggressor_side": SIDE_KIND, "maker_order_id": TEXT, "taker_order_id": TEXT}
EVENT_COLUMNS |= {"maker_fee": AMOUNT, "taker_fee": AMOUNT}
EVENT_COLUMNS |= {"created_at": TIME, "average_price": AMOUNT, "fees": AMOUNT}
# Whatever else an order has comes last, so that no column ever moves.
_LATE_TERMS = [name for name in _ORDER_INFO if name not in EVENT_COLUMNS and name != "ended_at"]
EVENT_COLUMNS |= _term_columns(_LATE_TERMS)


class EventRows(BookRows):
    def __init__(self, form: str, symbols: frozenset[str] = frozenset(), since: int = 0, until: int = -1) -> None:
        """With no symbols, every book's."""
        BookRows.__init__(self, EVENT_COLUMNS, form)
        self._symbols, self._since, self._until = symbols, since, MAX_TIMESTAMP + 1 if until < 0 else until

    def collect(self, book: Book, first_event: int, first_trade: int) -> None:
        if not self._symbols or book.symbol in self._symbols:
            self._put_events(book, first_event, first_trade)

    def _put_events(self, book: Book, first_event: int, first_trade: int) -> None:
        self.use(book)
        events, past = book.log.events, PastOrders(book, first_event)
        for seq in range(first_event, events.last + 1):
            head = events.read(seq, codes.EVENT_HEAD)
            report = intrinsics.byte_of(head, codes.HEAD_REPORT)
            if report == codes.NO_REPORT or not self._since <= events.read(seq, codes.EVENT_TIMESTAMP) < self._until:
                continue
            trade = events.read(seq, codes.EVENT_TRADE) if report == codes.FILL else 0
            if trade >= first_trade:
                self._put_trade(book, trade)
                first_trade = trade + 1
            order = book.orders.remembered(events.read(seq, codes.EVENT_NUMBER))
            self._put_report(book, seq, order, trade)
            described = None
            if order.options or (order.terms and book.extras.terms(order).shows_any(order.order_type)):
                described = report_of(book, seq, order, past).order
            self._put_terms(described, _EARLY_TERMS)
            if trade:
                self.out.numbered(self._trade_prefix, trade)
            self.out.blank(6 if trade else 7)
            self._put_totals(book, seq, order, past)
            self._put_terms(described, _LATE_TERMS)
            self.out.end_row()

    def _put_report(self, book: Book, seq: int, order: BookOrder, trade: int) -> None:
        out, events = self.out, book.log.events
        head = events.read(seq, codes.EVENT_HEAD)
        out.word(b"order")
        out.integer(events.read(seq, codes.EVENT_TIMESTAMP))
        out.word(self._symbol)
        out.integer(seq)
        out.name(intrinsics.byte_of(head, codes.HEAD_REPORT))
        out.text(book.orders.account_of(order).name)
        if trade:
            out.word(b"maker" if book.log.trades.read(trade, codes.TRADE_MAKER) == order.number else b"taker")
        else:
            out.blank(1)
        out.numbered(self._order_prefix, order.number)
        self.put_client_id(book, order)
        price, quantity = events.read(seq, codes.EVENT_PRICE), events.read(seq, codes.EVENT_QUANTITY)
        self.put_state(book, head, price, quantity, events.read(seq, codes.EVENT_FILLED))

    def _put_totals(self, book: Book, seq: int, order: BookOrder, past: PastOrders) -> None:
        if order.created_at == codes.NO_TOTALS:
            self.out.blank(3)
            return
        units, filled = book.units_versions[order.units_version], book.log.events.read(seq, codes.EVENT_FILLED)
        turnover, fees = past.totals(seq, order, filled)
        self.out.integer(order.created_at)
        if not filled:
            self.out.blank(1)
        elif turnover % filled:
            self.out.value(Decimal(units.average(turnover, filled)))
        else:
            self.out.amount(units.tick, turnover // filled)
        if fees:
            self.out.value(fees)
        else:
            self.out.amount(units.lot, 0)

    def _put_terms(self, described: typed.Order | None, names: list[str]) -> None:
        """As in JSON, a term that is at its default is left out."""
        if described is None:
            self.out.blank(len(names))
        else:
            for name in names:
                value = getattr(described, name)
                self.out.value(None if value is None or value == _ORDER_INFO[name].default else value)

    def _put_trade(self, book: Book, seq: int) -> None:
        out = self.out
        out.word(b"trade")
        out.integer(book.log.trades.read(seq, codes.TRADE_TIMESTAMP))
        out.word(self._symbol)
        out.blank(10)
        self.put_deal(book, seq)
        out.blank(2 + len(_EARLY_TERMS))
        out.numbered(self._trade_prefix, seq)
        out.integer(seq)
        self.put_parties(book, seq)
        out.blank(3 + len(_LATE_TERMS))
        out.end_row()
