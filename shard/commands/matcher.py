"""Runs a section of packed commands on a book, and writes their packed results."""

from typing import Protocol

from ...funds.needs import read_budget
from ...protocol import codes, intrinsics
from ...protocol.commands.record import CommandRecord
from ...protocol.limits import MAX_SECTION_TRADES
from ...protocol.packed.section import SectionReader, SectionWriter
from ...protocol.refusal import Refusal
from ...protocol.results.json_writer import JsonWriter
from ..book.account import Account
from ..book.arrivals import accept_pair, check_pair, submit
from ..book.book import Book
from ..book.follow_up import follow_up
from ..book.order import head_of
from ..book.records import NULL, BookOrder
from ..book.terms import Terms
from ..lookahead import account_tag, id_key
from ..market_data.feeds import Quotes
from ..market_data.history import History
from .drafts import change_order, id_kind_of, make_order, make_stop_leg, mark_owner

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
        # Whether results have each order's `created_at`, `average_price` and `fees`, which packed layout 1 lacks.
        self.has_totals = False
        # The stop of the `oco` that has just been applied, until its result is written.
        self.second_leg: BookOrder | None = NULL
        # That of the command that came as JSON and is being handled.
        self.budget: tuple[int, int] | None = None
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
            while intrinsics.byte_of(head, codes.COMMAND_OP) >= codes.TERMS_COMMAND:
                if rest is None:
                    rest = self._terms
                    rest.clear_additions()
                self._read_addition(section, head, identity, price, quantity)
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
                name = section.text(identity) if id_kind_of(head) == codes.TEXT_ID else None
                traded = book.log.trades.last
                order = self.apply(account, head, identity, name, price, quantity, rest)
                if order is NULL:
                    self._put_unknown(head, identity, name)
                else:
                    self.put_order(order, traded)
            elif op == codes.JSON_COMMAND:
                self.budget = None if rest is None else rest.budget
                self._handler(self, section.text(identity))
            else:
                self.put_json(section.text(identity))
            if book.stops is not None:
                follow_up(book)
            if quotes is not None:
                quotes.look()

    def _read_addition(self, section: SectionReader, head: int, first: int, second: int, third: int) -> None:
        """A record that adds to the next command."""
        self.commands -= 1
        op = intrinsics.byte_of(head, codes.COMMAND_OP)
        if op == codes.TERMS_COMMAND:
            self._terms.read_terms(head, first, second, third)
        elif op == codes.LINKS_COMMAND:
            self._terms.read_links(head, first, second, third)
            self._terms.take_stop_name(section)
        else:
            self._terms.budget = read_budget(section.text(first))

    def _expect(self, section: SectionReader, at: int, text: int, place: int) -> None:
        """Start loading a later record's order. The account of this `text` is at this `place`."""
        head, key = intrinsics.load(section.data, at), intrinsics.load(section.data, at + codes.COMMAND_ID)
        if intrinsics.byte_of(head, codes.COMMAND_OP) <= codes.MODIFY:
            if intrinsics.pair_of(head, codes.COMMAND_ACCOUNT) != text:
                place = self.book.accounts.likely_place(account_tag(section, head, self.default_account))
            self.book.orders.expect(place, id_key(section, key) if id_kind_of(head) == codes.TEXT_ID else key)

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
        if self.book.funding is not None:
            self.book.funding.budget = None if rest is None else rest.budget
        if op == codes.NEW:
            new = make_order(self.book, account, head, identity, name, price, quantity, rest)
            if self.owner is not None:
                mark_owner(self.book, new, self.owner)
            if rest is not None and rest.has_links and rest.is_pair():
                self._submit_pair(new, account, rest)
            else:
                submit(self.book, new, account)
            return new
        order = self.find(account.place, id_kind_of(head), identity, name)
        if order is not NULL:
            if op == codes.CANCEL:
                self.book.cancel(order)
            else:
                change_order(self.book, order, head, price, quantity, rest)
        return order

    def _submit_pair(self, limit: BookOrder, account: Account, rest: CommandRecord) -> None:
        book = self.book
        book.orders.keep_draft()
        try:
            stop = make_stop_leg(book, limit, rest)
            if self.owner is not None:
                mark_owner(book, stop, self.owner)
            check_pair(book, limit, stop, account)
        except Refusal:
            book.orders.give_back(limit)
            raise
        accept_pair(book, limit, stop, account)
        self.second_leg = stop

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
        if (order.terms or order.units_version != self.book.log.units_version) and self._needs_json(order, traded):
            self.put_json(self.result_json(History(self.book), order, traded))
            return
        id_kind, identity = codes.NUMERIC_ID, order.client_id
        if identity < 0:
            name = self.book.extras.name(identity)
            id_kind = codes.NO_ID if name is None else codes.TEXT_ID
            identity = 0 if name is None else self.results.add_text(name)
        head = codes.ORDER_RESULT | head_of(order) | intrinsics.at_byte(id_kind, codes.RESULT_FLAGS)
        has_totals = self.has_totals and order.created_at != codes.NO_TOTALS
        if has_totals and not order.filled:
            head |= intrinsics.at_byte(1, codes.RESULT_IS_UNFILLED)
            self._put(head, identity, order.price, order.remaining, order.number, order.created_at)
        else:
            self._put(head, identity, order.price, order.filled + order.remaining, order.number, order.filled)
            if has_totals:
                self._put(codes.TOTALS_RESULT, order.created_at, order.taken, order.excess, 0, 0)
        if order.terms and self.book.extras.terms(order).shows_any(order.order_type):
            self._put_terms(order, self.book.extras.terms(order))
        if self.book.log.trades.last > traded:
            self._put_trades(order, traded)

    def result_json(self, history: History, order: BookOrder, traded: int) -> bytes:
        stop, self.second_leg = self.second_leg, NULL
        result = history.result(order, traded)
        if stop is NULL:
            return result
        return b'{"ok":true,"legs":[%b,%b]}' % (result, history.result(stop, self.book.log.trades.last))

    def _needs_json(self, order: BookOrder, traded: int) -> bool:
        """Whether the result has something that its layout has no record for."""
        if self.second_leg is not NULL:
            return True
        if not self.has_totals:
            if order.order_type > codes.TRAILING_STOP or order.reason > codes.BREAKER:
                return True
        elif order.filled and order.created_at != codes.NO_TOTALS:
            if order.units_version != self.book.log.units_version or self.book.extras.terms(order).totals is not None:
                return True
        trades = self.book.log.trades
        for seq in range(traded + 1, trades.last + 1):
            if (
                intrinsics.pair_of(trades.read(seq, codes.TRADE_HEAD), codes.HEAD_UNITS_VERSION)
                != self.book.log.units_version
            ):
                return True
        return False

    def _put_terms(self, order: BookOrder, terms: Terms) -> None:
        self._terms_writer.units = self.book.units
        if terms.links is not None:
            self._terms_writer.symbol = self.book.symbol.encode()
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
        head = codes.UNKNOWN_ORDER_RESULT | intrinsics.at_byte(id_kind_of(head), codes.RESULT_FLAGS)
        self._put(head, identity if name is None else self.results.add_text(name), 0, 0, 0, 0)

    def _put(self, head: int, identity: int, price: int, quantity: int, number: int, filled: int) -> None:
        """`add_result`, without the call to another module while there is room."""
        at = self._records.size
        if intrinsics.holds(self._records.data, at, codes.RESULT_SIZE):
            intrinsics.store_six(self._records.data, at, head, identity, price, quantity, number, filled)
            self._records.size = at + codes.RESULT_SIZE
        else:
            self.results.add_result(head, identity, price, quantity, number, filled)


def _too_many_trades() -> Refusal:
    made = f"the commands before this one in its frame made over {MAX_SECTION_TRADES} trades"
    return Refusal("too_large", f"{made}; send it in a later frame")
