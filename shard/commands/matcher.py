"""Runs a section of packed commands on a book, and writes their packed results."""

from typing import Protocol

from ...protocol import codes, intrinsics
from ...protocol.limits import MAX_SECTION_TRADES
from ...protocol.packed.section import SectionReader, SectionWriter
from ...protocol.refusal import Refusal, invalid
from ..book.account import Account
from ..book.book import Book
from ..book.order import can_rest, has_limit, head_of, start_order
from ..book.records import NULL, BookOrder
from ..book.terms import Terms
from ..market_data.feeds import Quotes

# From the next record to the id of the third after it.
_ID_AHEAD = 3 * codes.COMMAND_SIZE + codes.COMMAND_ID


class CommandHandler(Protocol):
    def __call__(self, matcher: "Matcher", command: bytes) -> None:
        """Run a command that came as JSON, and give the matcher its one result."""


class Matcher:
    """A command record is four words: its `head`, `identity`, `price` and `quantity`. docs/packed.md has the layout."""

    def __init__(self, handler: CommandHandler) -> None:
        self.results = SectionWriter(codes.RESULT_SIZE)
        self.book = Book("")
        # The account of the commands that name none.
        self.default_account = b""
        # The session whose silence cancels the orders that are entered, if any.
        self.owner: bytes | None = None
        self._handler = handler
        self._records = self.results.records
        self._at = self._last_trade = 0

    def run(self, book: Book, data: bytes, default_account: bytes, quotes: Quotes | None) -> bytes:
        """The records must have passed the injector's checks. `quotes`, if given, looks after each command."""
        section = SectionReader(data, codes.COMMAND_SIZE)
        self.book = book
        self.default_account = default_account
        self.put_units()
        accounts: list[Account | None] = [None] * (len(section.texts) + 1)
        self._at = section.offset(0)
        self._last_trade = book.log.trades.last + MAX_SECTION_TRADES
        # A refusal changes nothing, so the run goes on from the next record. This keeps `try` off each command.
        while True:
            try:
                self._run_records(section, accounts, quotes)
                return self.results.finish(book.symbol)
            except Refusal as refusal:
                self.put_json(refusal._as_json())

    def _run_records(self, section: SectionReader, accounts: list[Account | None], quotes: Quotes | None) -> None:
        book, data = self.book, section.data
        end = section.offset(section.count)
        account, last_text = None, 0
        while self._at < end:
            head, identity, price, quantity = intrinsics.load_four(data, self._at)
            self._at += codes.COMMAND_SIZE
            op = intrinsics.byte_of(head, codes.COMMAND_OP)
            if book.log.trades.last > self._last_trade:
                raise _too_many_trades()
            if op <= codes.MODIFY:
                text = intrinsics.pair_of(head, codes.COMMAND_ACCOUNT)
                if text != last_text or account is None or not account.is_known:
                    account, last_text = self._account(section, accounts, text), text
                if self._at + _ID_AHEAD < end:
                    # A guess, which is right for one account's numeric ids and harmless otherwise.
                    book.orders.expect(account.place, intrinsics.load(data, self._at + _ID_AHEAD))
                name = section.text(identity) if _id_kind(head) == codes.TEXT_ID else None
                traded = book.log.trades.last
                order = self.apply(account, head, identity, name, price, quantity)
                if order is NULL:
                    self._put_unknown(head, identity, name)
                else:
                    self.put_order(order, traded)
            elif op == codes.JSON_COMMAND:
                self._handler(self, section.text(identity))
            else:
                self.put_json(section.text(identity))
            if book.stops is not None:
                book.run_stops()
            if quotes is not None:
                quotes.look()

    def _account(self, section: SectionReader, accounts: list[Account | None], text: int) -> Account:
        account = accounts[text]
        if account is None or not account.is_known:
            account = accounts[text] = self.book.orders.account(section.text(text) if text else self.default_account)
        return account

    def apply(
        self, account: Account, head: int, identity: int, name: bytes | None, price: int, quantity: int
    ) -> BookOrder | None:
        """Run one record. Returns its order, unless that is unknown."""
        op = intrinsics.byte_of(head, codes.COMMAND_OP)
        if op == codes.NEW:
            return self._enter(account, head, identity, name, price, quantity)
        order = self.find(account.place, _id_kind(head), identity, name)
        if order is not NULL:
            if op == codes.CANCEL:
                self.book.cancel(order)
            else:
                self._change(order, head, price, quantity)
        return order

    def _enter(
        self, account: Account, head: int, identity: int, name: bytes | None, price: int, quantity: int
    ) -> BookOrder:
        side, order_type = (
            intrinsics.byte_of(head, codes.COMMAND_SIDE),
            intrinsics.byte_of(head, codes.COMMAND_ORDER_TYPE),
        )
        price = self._ticks(head, price, 0)
        quantity = self._lots(head, quantity, 0)
        order = self.book.orders.blank()
        start_order(order, account.place, side, order_type, price, quantity)
        if _id_kind(head) == codes.NUMERIC_ID:
            order.client_id = identity
        elif name is not None:
            self.book.extras.give_name(order, name)
        order.options = intrinsics.byte_of(head, codes.COMMAND_FLAGS) & codes.OPTIONS
        if self.owner is not None:
            self.mark_owner(order)
        self.book.submit(order, account)
        return order

    def _change(self, order: BookOrder, head: int, price: int, quantity: int) -> None:
        if intrinsics.byte_of(head, codes.COMMAND_OP) == codes.REDUCE:
            self.book.modify(order, order.price, order.remaining - self._lots(head, quantity, 0))
        elif intrinsics.byte_of(head, codes.COMMAND_PRICE_SCALE) != codes.ABSENT and not has_limit(order):
            raise no_price(order)
        else:
            price = self._ticks(head, price, order.price)
            counted = order.filled if intrinsics.byte_of(head, codes.COMMAND_FLAGS) & codes.TOTAL_QUANTITY else 0
            self.book.modify(order, price, self._lots(head, quantity, order.remaining) - counted)

    def _ticks(self, head: int, price: int, otherwise: int) -> int:
        scale = intrinsics.byte_of(head, codes.COMMAND_PRICE_SCALE)
        if scale == self.book.units.tick.scale and self.book.units.tick.mantissa == 1:
            return price
        return otherwise if scale == codes.ABSENT else self.book.units.tick.count_scaled("price", price, scale)

    def _lots(self, head: int, quantity: int, otherwise: int) -> int:
        scale = intrinsics.byte_of(head, codes.COMMAND_QUANTITY_SCALE)
        if scale == self.book.units.lot.scale and self.book.units.lot.mantissa == 1:
            return quantity
        field = "total_quantity" if intrinsics.byte_of(head, codes.COMMAND_FLAGS) & codes.TOTAL_QUANTITY else "quantity"
        return otherwise if scale == codes.ABSENT else self.book.units.lot.count_scaled(field, quantity, scale)

    def find(self, account: int, id_kind: int, identity: int, name: bytes | None) -> BookOrder | None:
        """One of the account's live orders."""
        if name is not None:
            return self.book.orders.by_text_id(account, name)
        if id_kind == codes.NUMERIC_ID:
            return self.book.orders.by_numeric_id(account, identity)
        order = self.book.orders.by_number(identity)
        return order if order is not NULL and order.account == account else NULL

    def mark_owner(self, order: BookOrder) -> None:
        if self.owner is not None and (can_rest(order) or order.status == codes.WAITING):
            if not order.terms:
                self.book.extras.give_terms(order, Terms())
            self.book.extras.terms(order).owner = self.owner

    # Results

    def put_json(self, result: bytes) -> None:
        self.results.add_text_record(codes.JSON_RESULT, result)

    def put_units(self) -> None:
        self._put(codes.UNITS_RESULT, self.results.add_text(self.book.units.text), self.book.log.now, 0, 0, 0)

    def put_order(self, order: BookOrder, traded: int) -> None:
        """The order as it stands, with the book's trades after number `traded`."""
        id_kind, identity = codes.NUMERIC_ID, order.client_id
        if identity < 0:
            name = self.book.extras.name(identity)
            id_kind = codes.NO_ID if name is None else codes.TEXT_ID
            identity = 0 if name is None else self.results.add_text(name)
        head = codes.ORDER_RESULT | head_of(order) | intrinsics.at_byte(id_kind, codes.RESULT_FLAGS)
        self._put(head, identity, order.price, order.filled + order.remaining, order.number, order.filled)
        if order.terms:
            self._put_terms(order, self.book.extras.terms(order))
        if self.book.log.trades.last > traded:
            self._put_trades(order, traded)

    def _put_terms(self, order: BookOrder, terms: Terms) -> None:
        fields = terms.as_json(self.book.units, order.order_type >= codes.STOP, terms.trigger_price())
        if fields is not None:
            self.results.add_text_record(codes.TERMS_RESULT, fields)

    def _put_trades(self, taker: BookOrder, traded: int) -> None:
        trades = self.book.log.trades
        head = codes.TRADE_RESULT | intrinsics.at_byte(taker.side, codes.RESULT_SIDE)
        for seq in range(traded + 1, trades.last + 1):
            price, quantity = trades.read(seq, codes.TRADE_PRICE), trades.read(seq, codes.TRADE_QUANTITY)
            flags = intrinsics.at_byte(self.book.log.trade_flags(price), codes.RESULT_FLAGS)
            self._put(head | flags, seq, price, quantity, trades.read(seq, codes.TRADE_MAKER), taker.number)

    def _put_unknown(self, head: int, identity: int, name: bytes | None) -> None:
        head = codes.UNKNOWN_ORDER_RESULT | intrinsics.at_byte(_id_kind(head), codes.RESULT_FLAGS)
        self._put(head, identity if name is None else self.results.add_text(name), 0, 0, 0, 0)

    def _put(self, head: int, identity: int, price: int, quantity: int, number: int, filled: int) -> None:
        """`add_result`, without the call to another module while there is room."""
        at = self._records.size
        if intrinsics.holds(self._records.data, at, codes.RESULT_SIZE):
            intrinsics.store_six(self._records.data, at, head, identity, price, quantity, number, filled)
            self._records.size = at + codes.RESULT_SIZE
        else:
            self.results.add_result(head, identity, price, quantity, number, filled)


def _id_kind(head: int) -> int:
    return intrinsics.byte_of(head, codes.COMMAND_FLAGS) & codes.ID_KIND


def _too_many_trades() -> Refusal:
    made = f"the commands before this one in its frame made over {MAX_SECTION_TRADES} trades"
    return Refusal("too_large", f"{made}; send it in a later frame")


def no_price(order: BookOrder) -> Refusal:
    return invalid(f"price cannot be given: the order is a {codes.ORDER_TYPES[order.order_type]}, which has no limit")
