"""A book's orders, trades and order reports as JSON."""

from collections.abc import Container

from ...protocol import codes, intrinsics
from ...protocol.results.json_writer import JsonWriter
from ..book.account import Account
from ..book.book import Book
from ..book.order import head_of
from ..book.records import NULL, BookOrder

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
        self._end_order(order, self._book.extras.terms(order).trigger_price() if order.terms else 0)
        return writer.out.take()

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
        triggers = {} if self._book.stops is None else self._past_triggers(first)
        for seq in range(first, events.last + 1):
            if intrinsics.byte_of(events.read(seq, codes.EVENT_HEAD), codes.HEAD_REPORT) == codes.NO_REPORT:
                continue
            order = self._book.orders.remembered(events.read(seq, codes.EVENT_NUMBER))
            account = self._book.orders.account_of(order).name
            if accounts is None or account in accounts:
                self._print_report(seq, order, account, triggers)
                found.setdefault(b"" if accounts is None else account, []).append(self._writer.out.take())
        return {account: b",".join(reports) for account, reports in found.items()}

    def _past_triggers(self, first: int) -> dict[int, int]:
        """By event, the trigger that a stop had then, unless it has not waited since.

        Only a waiting stop's events hold one. It cannot change while the stop runs, so the next such event serves.
        """
        events = self._book.log.events
        by_event: dict[int, int] = {}
        by_order: dict[int, int] = {}
        for seq in range(events.last, first - 1, -1):
            head = events.read(seq, codes.EVENT_HEAD)
            if intrinsics.byte_of(head, codes.RESULT_ORDER_TYPE) >= codes.STOP:
                number = events.read(seq, codes.EVENT_NUMBER)
                if intrinsics.byte_of(head, codes.RESULT_STATUS) == codes.WAITING:
                    by_order[number] = events.read(seq, codes.EVENT_TRIGGER)
                if number in by_order:
                    by_event[seq] = by_order[number]
        return by_event

    def _print_report(self, seq: int, order: BookOrder, account: bytes, triggers: dict[int, int]) -> None:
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
        trigger = triggers.get(seq, self._book.extras.terms(order).trigger) if order.terms else 0
        writer.order_state(head, price, quantity, events.read(seq, codes.EVENT_FILLED))
        self._end_order(order, trigger)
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
