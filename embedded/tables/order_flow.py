"""Replays an exchange's messages as commands, so that the book stays the exchange's, and compares the executions.

An execution becomes an IOC order from the other side. Whom that meets is the matcher's choice, which is the test.
"""

from ...protocol import codes, intrinsics
from ...protocol.refusal import Refusal
from ...protocol.tables.messages import MessageReader
from ...shard.book.book import Book
from ...shard.book.records import NULL, BookOrder
from .row_runner import RowRunner

_STRETCH_MESSAGES = 8192
_MAX_UNREPEATED = 100_000
# A whole market's books would take gigabytes if each remembered as much as one does by default.
_MANY_BOOKS, _SHORT_HISTORY = 100, {"history": "100"}
_UNSIGNED = (1 << 64) - 1
# In place of a side, a price or a quantity that a command does not have.
_NOT_GIVEN = -(1 << 62)


class OrderFlow:
    """The exchange's orders are the default account's. Here a price is in ticks, and a quantity in lots."""

    def __init__(self, rows: RowRunner, reader: MessageReader) -> None:
        self.rows, self.reader = rows, reader
        self.messages = self.executions = self.same_maker = 0
        # How many messages were not replayed, by cause.
        self.skipped: dict[str, int] = {}
        self.book = Book("")
        self._is_waiting = False
        self._account = 0
        self._known_book: Book | None = None
        # The order that the next command is about: its id as a number, or else as text.
        self._id = 0
        self._name: bytes | None = None
        # By order, the executed size that a message has yet to repeat.
        self._unrepeated: dict[int, int] = {}
        # The books that are in an auction because the exchange's is crossed.
        self._crossed: set[str] = set()
        self._begun: set[str] = set()

    def run(self) -> bool:
        """Replay a stretch, or until a message is not due. False at the end."""
        rows, reader, recorder = self.rows, self.reader, self.rows.runner.recorder
        for _ in range(_STRETCH_MESSAGES):
            if not self._is_waiting and not reader.step():
                return False
            self._is_waiting = not rows.is_due(reader.time)
            if self._is_waiting:
                break
            self.messages += 1
            rows.begin_row(reader.line)
            was_collecting, recorder.is_mid_row = intrinsics.pause_collector(), True
            try:
                self.replay()
            except Refusal as refusal:
                self._run_fields(refusal)
            finally:
                recorder.is_mid_row = False
                intrinsics.resume_collector(was_collecting)
            recorder.changed(self.book)
            rows.end_row()
        return True

    def replay(self) -> None:
        reader = self.reader
        if reader.kind == ord("!"):
            self._run_fields(reader.fault)
        elif reader.kind == ord("N"):
            self.count_skipped(reader.cause)
        else:
            self.open_book()
            self.choose(reader.order)
            self._change_book(reader.kind)
            if self._crossed and self.book.symbol in self._crossed:
                self._reopen()

    def open_book(self) -> None:
        runner, reader = self.rows.runner, self.reader
        if reader.time > runner.now and not runner.advance_open_book(reader.symbol, reader.time):
            runner.advance(reader.time)
        self.book = runner._open(reader.symbol)
        if not self.book.exists():
            settings = reader.settings | (_SHORT_HISTORY if len(runner.book_set.books) >= _MANY_BOOKS else {})
            if settings and not runner.is_listed_only:
                runner._run({"op": "configure", "symbol": reader.symbol, **settings}, True)
                self.book = runner._open(reader.symbol)
        if self.book is not self._known_book:
            self._meet_book()

    def _meet_book(self) -> None:
        reader, account = self.reader, self.book.orders.account(b"default")
        # An account's place is settled by its first order.
        self._account, self._known_book = account.place, self.book if account.is_known else None
        if reader.starts_empty and reader.symbol not in self._begun:
            self._begun.add(reader.symbol)
            if account.live_count:  # They are of the day before.
                self._run_fields({"op": "cancel_all", "symbol": reader.symbol})

    def _change_book(self, kind: int) -> None:
        reader = self.reader
        if kind == ord("A"):
            self.add(reader.side, self.ticks(reader.price), self.lots(reader.size))
        elif kind == ord("E") or kind == ord("C"):
            self.execute()
        elif kind == ord("R"):
            self._unrepeated.clear()
            if self.book.orders.live_count:
                self._run_fields({"op": "cancel_all", "symbol": reader.symbol})
        elif kind == ord("M"):
            self._modify()
        elif kind == ord("X") and self._unrepeated and reader.order in self._unrepeated:
            self._repeat()
        elif (order := self.find()) is NULL:
            self.count_skipped("messages of unknown orders")
        else:
            side = order.side
            self.take_off(order, self.lots(reader.size) if kind == ord("X") else order.remaining)
            if kind == ord("U"):
                self.choose(reader.new_order)
                self.add(side, self.ticks(reader.price), self.lots(reader.size))

    def add(self, side: int, price: int, quantity: int) -> None:
        self.make_room(side, price)
        self.send(codes.NEW, side, price, quantity)

    def make_room(self, side: int, price: int) -> None:
        """An order that rested across the exchange's book came in an auction or a halt, so it must not trade here."""
        if self.book.phase == codes.TRADING and self.first_met(side, price) is not NULL:
            self._crossed.add(self.book.symbol)
            self._run_fields({"op": "phase", "symbol": self.book.symbol, "phase": "auction"})

    def _reopen(self) -> None:
        bid = self.first_met(codes.SELL, _NOT_GIVEN)
        if bid is NULL or self.first_met(codes.BUY, bid.price) is NULL:
            self._crossed.remove(self.book.symbol)
            self._run_fields({"op": "phase", "symbol": self.book.symbol, "phase": "open"})

    def _modify(self) -> None:
        reader, order = self.reader, self.find()
        price, quantity = self.ticks(reader.price), self.lots(reader.size)
        self._unrepeated.pop(reader.order, None)
        if order is not NULL and (order.side != reader.side or not quantity):
            self.take_off(order, order.remaining)
            order = NULL
        if order is NULL:
            if quantity:
                self.add(reader.side, price, quantity)
        elif order.price != price or order.remaining != quantity:
            self.make_room(reader.side, price)
            self.send(codes.MODIFY, _NOT_GIVEN, price, quantity)

    def _repeat(self) -> None:
        left, order = self._unrepeated.pop(self.reader.order) - self.reader.size, self.find()
        if left > 0:
            self._unrepeated[self.reader.order] = left
        elif left < 0 and order is not NULL:
            self.take_off(order, self.lots(-left))

    def execute(self) -> None:
        reader, order = self.reader, self.find()
        self.executions += 1
        if reader.repeats_executions:
            if len(self._unrepeated) >= _MAX_UNREPEATED:
                del self._unrepeated[next(iter(self._unrepeated))]
            self._unrepeated[reader.order] = self._unrepeated.get(reader.order, 0) + reader.size
        if order is NULL:
            self.count_skipped("executions of unknown orders")
        else:
            self._fill(order)

    def _fill(self, order: BookOrder) -> None:
        reader = self.reader
        # An iceberg fills more than it shows, and the rest would go to the orders behind it.
        quantity = min(self.lots(reader.size), order.remaining)
        if reader.kind == ord("C") or self.book.phase != codes.TRADING:
            self.count_skipped("executions in auctions")
            self.take_off(order, quantity)
        elif reader.has_price and self.ticks(reader.price) != order.price:
            self.count_skipped("executions away from the order's price")
            self.take_off(order, quantity)
        else:
            trades, number = self.book.log.trades, order.number
            traded = trades.last
            self.send(0, order.side ^ 1, order.price, quantity)
            is_one = trades.last == traded + 1 and trades.read(trades.last, codes.TRADE_QUANTITY) == quantity
            if is_one and trades.read(trades.last, codes.TRADE_MAKER) == number:
                self.same_maker += 1
            else:
                self._correct(number, quantity, traded)

    def _correct(self, number: int, quantity: int, traded: int) -> None:
        """The exchange passed over some orders. They get their quantity back, and its own maker loses it."""
        book, trades, passed = self.book, self.book.log.trades, []
        for seq in range(traded + 1, trades.last + 1):
            order = book.orders.remembered(trades.read(seq, codes.TRADE_MAKER))
            filled = trades.read(seq, codes.TRADE_QUANTITY)
            if order.number == number:
                quantity -= filled
            elif self.is_replayed(order):
                passed.append((order.client_id, book.extras.name(order.client_id), order.side, order.price, filled))
        if quantity > 0 and (live := self.find()) is not NULL:
            self.take_off(live, quantity)
        for self._id, self._name, side, price, filled in passed:
            if (live := self.find()) is NULL:
                self.send(codes.NEW, side, price, filled)
            else:
                self.send(codes.MODIFY, _NOT_GIVEN, _NOT_GIVEN, live.remaining + filled)

    # The book

    def ticks(self, price: int) -> int:
        return self.book.units.tick.count_scaled("price", price, self.reader.scale)

    def lots(self, size: int) -> int:
        return self.book.units.lot.count_scaled("quantity", size, 0)

    def choose(self, order_id: int) -> None:
        """An exchange's id is an unsigned word."""
        self._id, self._name = order_id, None
        if order_id < 0 or not intrinsics.in_range(order_id):
            self._name = str(_UNSIGNED & order_id).encode()

    def find(self) -> BookOrder | None:
        if self._name is not None:
            return self.book.orders.by_text_id(self._account, self._name)
        return self.book.orders.by_numeric_id(self._account, self._id)

    def is_replayed(self, order: BookOrder) -> bool:
        return order.account == self._account and order.client_id != codes.NO_CLIENT_ID

    def first_met(self, side: int, price: int) -> BookOrder | None:
        """The first of the exchange's orders that an incoming one would meet."""
        opposite = self.book.opposite(side)
        level = opposite.best
        while level is not NULL and level.rank <= price * opposite.sign:
            order = level.first
            while order is not NULL:
                if self.is_replayed(order):
                    return order
                order = order.behind
            level = level.worse
        return NULL

    def count_skipped(self, cause: str) -> None:
        self.skipped[cause] = self.skipped.get(cause, 0) + 1

    # Commands

    def take_off(self, order: BookOrder, quantity: int) -> None:
        """It need not be the chosen order, which stays chosen."""
        chosen, name = self._id, self._name
        self._id, self._name = order.client_id, self.book.extras.name(order.client_id)
        if quantity < order.remaining:
            self.send(codes.REDUCE, _NOT_GIVEN, _NOT_GIVEN, quantity)
        else:
            self.send(codes.CANCEL, _NOT_GIVEN, _NOT_GIVEN, _NOT_GIVEN)
        self._id, self._name = chosen, name

    def send(self, op: int, side: int, price: int, quantity: int) -> None:
        """A command for the chosen order. An op of 0 is the IOC order that should execute it."""
        rows, record, units = self.rows, self.rows.record, self.book.units
        record.clear()
        record.symbol = self.reader.symbol
        record.put_code(codes.FIELD_OP, op or codes.NEW)
        if not op:
            record.put_code(codes.FIELD_ORDER_TYPE, codes.IOC)
        elif self._name is None:
            record.put_id(codes.NUMERIC_ID, self._id)
        else:
            record.put_name(self._name)
        if side != _NOT_GIVEN:
            record.put_code(codes.FIELD_SIDE, side)
        if price != _NOT_GIVEN:
            record.put_decimal(codes.FIELD_PRICE, price * units.tick.mantissa, units.tick.scale)
        if quantity != _NOT_GIVEN:
            record.put_decimal(codes.FIELD_QUANTITY, quantity * units.lot.mantissa, units.lot.scale)
        if not rows.takes_records() or not rows.run_record(-1):
            fields = record.fields(None, self.reader.symbol)
            name = str(self._id) if self._name is None else self._name.decode()
            self._run_fields(fields | {"client_order_id": name} if op else fields, None if op else name)

    def _run_fields(self, fields: object, maker: str | None = None) -> None:
        if self.rows.forwarded is not None:
            timed = fields | {"timestamp": self.reader.time} if isinstance(fields, dict) else fields
            self.rows.forwarded.append((self.reader.line, timed, maker))
        self.rows.run_fields(fields)
