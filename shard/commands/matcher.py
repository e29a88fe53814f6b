"""Runs a section of packed commands on a book, and writes their packed results."""

from decimal import Decimal
from typing import Protocol

from ...protocol import codes, intrinsics
from ...protocol.commands.record import CommandRecord
from ...protocol.decimals import plain
from ...protocol.limits import MAX_SECTION_TRADES
from ...protocol.packed.section import SectionReader, SectionWriter
from ...protocol.refusal import Refusal, invalid
from ...protocol.results.json_writer import JsonWriter
from ...protocol.units import Step
from ..book.account import Account
from ..book.book import Book
from ..book.order import can_rest, has_limit, head_of, start_order
from ..book.records import NULL, BookOrder
from ..book.terms import Terms
from ..lookahead import account_tag, id_key
from ..market_data.feeds import Quotes

# From the next record to the one whose order is asked for early.
_AHEAD = 4 * codes.COMMAND_SIZE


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
        # How many the last section had.
        self.commands = 0
        self._handler = handler
        self._records = self.results.out
        self._terms = CommandRecord()
        self._terms_writer = JsonWriter("", self.book.units)
        self._at = self._last_trade = 0
        self._max_trades = MAX_SECTION_TRADES

    def run(self, book: Book, section: SectionReader, quotes: Quotes | None) -> None:
        """The records must have passed the injector's checks. `quotes`, if given, looks after each command."""
        self.book = book
        self.results.begin(book.symbol)
        self.put_units()
        self._at, self.commands = section.offset(0), section.count
        self._last_trade = book.log.trades.last + self._max_trades
        # A refusal changes nothing, so the run goes on from the next record. This keeps `try` off each command.
        while True:
            try:
                self._run_records(section, quotes)
                break
            except Refusal as refusal:
                self.put_json(refusal._as_json())
        self.results.end()

    def _run_records(self, section: SectionReader, quotes: Quotes | None) -> None:
        book, data = self.book, section.data
        end = section.offset(section.count)
        account, last_text = None, 0
        while self._at < end:
            head, identity, price, quantity = intrinsics.load_four(data, self._at)
            self._at += codes.COMMAND_SIZE
            rest = None
            if intrinsics.byte_of(head, codes.COMMAND_OP) == codes.TERMS_COMMAND:
                rest, self.commands = self._terms, self.commands - 1
                rest.read_terms(head, identity, price, quantity)
                head, identity, price, quantity = intrinsics.load_four(data, self._at)
                self._at += codes.COMMAND_SIZE
            op = intrinsics.byte_of(head, codes.COMMAND_OP)
            if book.log.trades.last > self._last_trade:
                raise _too_many_trades()
            if op <= codes.MODIFY:
                text = intrinsics.pair_of(head, codes.COMMAND_ACCOUNT)
                if text != last_text or account is None or not account.is_known:
                    account, last_text = self._account(section, text), text
                if self._at + _AHEAD < end:
                    if end < section.end:
                        self._expect(section, self._at + _AHEAD, text, account.place)
                    else:  # With no texts, every command has the same account, and a number for an id.
                        book.orders.expect(account.place, intrinsics.load(data, self._at + _AHEAD + codes.COMMAND_ID))
                name = section.text(identity) if _id_kind(head) == codes.TEXT_ID else None
                traded = book.log.trades.last
                order = self.apply(account, head, identity, name, price, quantity, rest)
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

    def _expect(self, section: SectionReader, at: int, text: int, place: int) -> None:
        """Start loading a later record's order. The account of this `text` is at this `place`."""
        head, key = intrinsics.load(section.data, at), intrinsics.load(section.data, at + codes.COMMAND_ID)
        if intrinsics.byte_of(head, codes.COMMAND_OP) <= codes.MODIFY:
            if intrinsics.pair_of(head, codes.COMMAND_ACCOUNT) != text:
                place = self.book.accounts.likely_place(account_tag(section, head, self.default_account))
            self.book.orders.expect(place, id_key(section, key) if _id_kind(head) == codes.TEXT_ID else key)

    def _account(self, section: SectionReader, text: int) -> Account:
        if text:
            return self.book.accounts.named(section.data, section.text_start(text), section.text_end(text))
        return self.book.orders.account(self.default_account)

    def apply_record(self, account: Account, record: CommandRecord) -> BookOrder | None:
        """As `apply`, for a record that is not packed."""
        return self.apply(
            account, record.head(), record.identity, record.text_id(), record.price, record.quantity, record
        )

    def apply(
        self,
        account: Account,
        head: int,
        identity: int,
        name: bytes | None,
        price: int,
        quantity: int,
        rest: CommandRecord | None,
    ) -> BookOrder | None:
        """Run one order command. `rest` has what four words cannot hold. Returns its order, unless that is unknown."""
        op = intrinsics.byte_of(head, codes.COMMAND_OP)
        if op == codes.NEW:
            new = self.make_order(account, head, identity, name, price, quantity, rest)
            self.book.submit(new, account)
            return new
        order = self.find(account.place, _id_kind(head), identity, name)
        if order is not NULL:
            if op == codes.CANCEL:
                self.book.cancel(order)
            else:
                self._change(order, head, price, quantity, rest)
        return order

    def make_order(
        self,
        account: Account,
        head: int,
        identity: int,
        name: bytes | None,
        price: int,
        quantity: int,
        rest: CommandRecord | None,
    ) -> BookOrder:
        """A new order that the book has yet to accept."""
        side = intrinsics.byte_of(head, codes.COMMAND_SIDE)
        order_type = intrinsics.byte_of(head, codes.COMMAND_ORDER_TYPE)
        price = self._ticks(head, price, 0, rest)
        quantity = self._lots(head, quantity, 0, rest)
        order = self.book.orders.blank()
        start_order(order, account.place, side, order_type, price, quantity)
        if _id_kind(head) == codes.NUMERIC_ID:
            order.client_id = identity
        elif name is not None:
            self.book.extras.give_name(order, name)
        order.options = intrinsics.byte_of(head, codes.COMMAND_FLAGS) & codes.OPTIONS
        if rest is not None and rest.has_terms:
            self._give_terms(order, rest)
        if self.owner is not None:
            self._mark_owner(order)
        return order

    def _give_terms(self, order: BookOrder, rest: CommandRecord) -> None:
        terms, units = Terms(), self.book.units
        if rest.amount_field == codes.TRIGGER_PRICE:
            terms.trigger = _count_steps(units.tick, "trigger_price", rest.amount, rest.amount_scale, rest)
        elif rest.amount_field == codes.TRAIL_AMOUNT:
            terms.trail = _count_steps(units.tick, "trail_amount", rest.amount, rest.amount_scale, rest)
        elif rest.amount_field == codes.QUOTE_QUANTITY:
            terms.amount = Decimal(plain(rest.decimal("quote_quantity", rest.amount, rest.amount_scale)))
        if rest.display_scale != codes.ABSENT:
            terms.display = _count_steps(units.lot, "display_quantity", rest.display, rest.display_scale, rest)
        if rest.has_expiry:
            if rest.expire_at <= self.book.log.now:
                raise invalid(f"expire_at {rest.expire_at} is not in the future: the time is {self.book.log.now}")
            terms.expire_at = rest.expire_at
        self.book.extras.give_terms(order, terms)

    def _mark_owner(self, order: BookOrder) -> None:
        if can_rest(order) or order.status == codes.WAITING:
            if not order.terms:
                self.book.extras.give_terms(order, Terms())
            self.book.extras.terms(order).owner = self.owner

    def _change(self, order: BookOrder, head: int, price: int, quantity: int, rest: CommandRecord | None) -> None:
        if intrinsics.byte_of(head, codes.COMMAND_OP) == codes.REDUCE:
            self.book.modify(order, order.price, order.remaining - self._lots(head, quantity, 0, rest))
            return
        if intrinsics.byte_of(head, codes.COMMAND_PRICE_SCALE) != codes.ABSENT and not has_limit(order):
            raise invalid(
                f"price cannot be given: the order is a {codes.ORDER_TYPES[order.order_type]}, which has no limit"
            )
        trigger = None
        if rest is not None and rest.amount_field == codes.TRIGGER_PRICE:
            if order.status != codes.WAITING or order.order_type == codes.TRAILING_STOP:
                raise invalid("trigger_price can only be changed on a stop or stop_limit that is still waiting")
            trigger = _count_steps(self.book.units.tick, "trigger_price", rest.amount, rest.amount_scale, rest)
        price = self._ticks(head, price, order.price, rest)
        counted = order.filled if intrinsics.byte_of(head, codes.COMMAND_FLAGS) & codes.TOTAL_QUANTITY else 0
        self.book.modify(order, price, self._lots(head, quantity, order.remaining, rest) - counted, trigger)

    def _ticks(self, head: int, price: int, otherwise: int, rest: CommandRecord | None) -> int:
        scale = intrinsics.byte_of(head, codes.COMMAND_PRICE_SCALE)
        if scale == self.book.units.tick.scale and self.book.units.tick.mantissa == 1:
            return price
        return otherwise if scale == codes.ABSENT else _count_steps(self.book.units.tick, "price", price, scale, rest)

    def _lots(self, head: int, quantity: int, otherwise: int, rest: CommandRecord | None) -> int:
        scale = intrinsics.byte_of(head, codes.COMMAND_QUANTITY_SCALE)
        if scale == self.book.units.lot.scale and self.book.units.lot.mantissa == 1:
            return quantity
        field = "total_quantity" if intrinsics.byte_of(head, codes.COMMAND_FLAGS) & codes.TOTAL_QUANTITY else "quantity"
        return otherwise if scale == codes.ABSENT else _count_steps(self.book.units.lot, field, quantity, scale, rest)

    def find(self, account: int, id_kind: int, identity: int, name: bytes | None) -> BookOrder | None:
        """One of the account's live orders."""
        if name is not None:
            return self.book.orders.by_text_id(account, name)
        if id_kind == codes.NUMERIC_ID:
            return self.book.orders.by_numeric_id(account, identity)
        order = self.book.orders.by_number(identity)
        return order if order is not NULL and order.account == account else NULL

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
        self._terms_writer.units = self.book.units
        fields = terms.as_json(self._terms_writer, order.order_type >= codes.STOP, terms.trigger_price())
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


def _count_steps(step: Step, field: str, mantissa: int, scale: int, rest: CommandRecord | None) -> int:
    if scale == codes.LONG and rest is not None:
        return step.count(field, rest.decimal(field, mantissa, scale))
    return step.count_scaled(field, mantissa, scale)
