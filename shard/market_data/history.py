"""A book's orders, trades and order reports as JSON."""

from collections.abc import Container

from ...protocol import codes, intrinsics
from ...protocol.results.json_writer import JsonWriter
from ..book.account import Account
from ..book.book import Book
from ..book.order import head_of
from ..book.records import NULL, BookOrder
from ..book.totals import totals_of
from .past import PastOrders

_REPORTS = [f',"event":"{name}"'.encode() for name in codes.REPORTS]


class History:
    def __init__(self, book: Book) -> None:
        self._book = book
        self._writer = JsonWriter(book.symbol, book.units)

    def turn_to(self, book: Book) -> None:
        """This costs far less than a new one."""
        self._book, self._writer.symbol = book, book.symbol.encode()

    def order(self, order: BookOrder) -> bytes:
        writer = self._writer
        writer.units = self._book.units_versions[order.units_version]
        writer.begin_order(order.number, order.client_id, self._book.extras.name(order.client_id))
        writer.order_state(head_of(order), order.price, order.filled + order.remaining, order.filled)
        if order.created_at != codes.NO_TOTALS:
            turnover, fees = (
                totals_of(order, self._book.extras, self._book.units_versions) if order.filled else (0, None)
            )
            writer.order_totals(order.created_at, order.filled, turnover, fees)
        self._end_order(order, self._book.extras.terms(order).trigger_price() if order.terms else 0)
        return writer.out.take()

    def result(self, order: BookOrder, traded: int) -> bytes:
        """That of an order command, with the book's trades after number `traded`."""
        trades = self.trades(traded + 1, self._book.log.trades.last)
        return b"".join((b'{"ok":true,"order":', self.order(order), b',"trades":', trades, b"}"))

    def orders(self, account: Account) -> list[bytes]:
        """Its live orders, oldest first."""
        found = []
        order = account.oldest
        while order is not NULL:
            found.append(self.order(order))
            order = order.newer
        return found

    def trades(self, first: int, last: int) -> bytes:
        """An array of the trades with these numbers and those between."""
        out = self._writer.out
        out.put(b"[")
        for seq in range(first, last + 1):
            if seq > first:
                out.put(b",")
            self._print_trade(seq)
        out.put(b"]")
        return out.take()

    def reports(self, after_seq: int, accounts: Container[bytes] | None) -> dict[bytes, bytes]:
        """For each of these accounts, its reports since an event, joined by commas.

        With None, every account's reports come in one run, under the empty name.
        """
        events = self._book.log.events
        found: dict[bytes, list[bytes]] = {}
        first = max(after_seq + 1, events.first)
        past = PastOrders(self._book, first)
        for seq in range(first, events.last + 1):
            if intrinsics.byte_of(events.read(seq, codes.EVENT_HEAD), codes.HEAD_REPORT) == codes.NO_REPORT:
                continue
            order = self._book.orders.remembered(events.read(seq, codes.EVENT_NUMBER))
            account = self._book.orders.account_of(order).name
            if accounts is None or account in accounts:
                self._print_report(seq, order, account, past)
                found.setdefault(b"" if accounts is None else account, []).append(self._writer.out.take())
        return {account: b",".join(reports) for account, reports in found.items()}

    def _print_report(self, seq: int, order: BookOrder, account: bytes, past: PastOrders) -> None:
        writer = self._writer
        events = self._book.log.events
        head = events.read(seq, codes.EVENT_HEAD)
        report = intrinsics.byte_of(head, codes.HEAD_REPORT)
        writer.units = self._book.units_versions[intrinsics.pair_of(head, codes.HEAD_UNITS_VERSION)]
        writer.symbol_member(b'{"symbol":')
        writer.integer(b',"seq":', seq)
        writer.out.put(_REPORTS[report])
        writer.integer(b',"timestamp":', events.read(seq, codes.EVENT_TIMESTAMP))
        writer.out.put(b',"account":')
        writer.text(account)
        writer.out.put(b',"order":')
        writer.begin_order(order.number, order.client_id, self._book.extras.name(order.client_id))
        price = events.read(seq, codes.EVENT_PRICE)
        quantity = events.read(seq, codes.EVENT_QUANTITY)
        filled = events.read(seq, codes.EVENT_FILLED)
        writer.order_state(head, price, quantity, filled)
        if order.created_at != codes.NO_TOTALS:
            turnover, fees = past.totals(seq, order, filled)
            writer.order_totals(order.created_at, filled, turnover, fees)
        self._end_order(order, past.trigger(seq, order))
        if report == codes.FILL:
            trade = events.read(seq, codes.EVENT_TRADE)
            is_maker = self._book.log.trades.read(trade, codes.TRADE_MAKER) == order.number
            writer.out.put(b',"liquidity":"maker","trade":' if is_maker else b',"liquidity":"taker","trade":')
            self._print_trade(trade)
        writer.out.put(b"}")

    def _end_order(self, order: BookOrder, trigger: int) -> None:
        if order.terms:
            self._book.extras.terms(order).write(self._writer, order.order_type >= codes.STOP, trigger)
        self._writer.out.put_byte(ord("}"))

    def _print_trade(self, seq: int) -> None:
        trades = self._book.log.trades
        head = trades.read(seq, codes.TRADE_HEAD)
        self._writer.units = self._book.units_versions[intrinsics.pair_of(head, codes.HEAD_UNITS_VERSION)]
        self._writer.trade(
            seq,
            trades.read(seq, codes.TRADE_PRICE),
            trades.read(seq, codes.TRADE_QUANTITY),
            head,
            trades.read(seq, codes.TRADE_MAKER),
            trades.read(seq, codes.TRADE_TAKER),
            trades.read(seq, codes.TRADE_TIMESTAMP),
        )
