"""Runs a section of packed commands on a book, and writes their packed results."""

from typing import Protocol

from ..protocol import codes, words
from ..protocol.limits import MAX_SECTION_TRADES
from ..protocol.refusal import Refusal, invalid
from ..protocol.section import SectionReader, SectionWriter
from ..protocol.ticket import Ticket
from .book.book import Book
from .book.order import Account, Order
from .book.terms import Terms
from .feeds import Quotes

# From the next record to the id of the third after it.
_ID_AHEAD = 3 * codes.COMMAND_SIZE + codes.COMMAND_ID


class Desk(Protocol):
    def __call__(self, matcher: "Matcher", command: bytes) -> None:
        """Run a command that came as JSON, and give the matcher its one result."""


class Matcher:
    def __init__(self, desk: Desk) -> None:
        self.results = SectionWriter(codes.RESULT_SIZE)
        self.book = Book("")
        # The account of the commands that name none.
        self.default_account = b""
        # The session whose silence cancels the orders that are entered, if any.
        self.owner: bytes | None = None
        self._desk = desk
        self._ticket = Ticket()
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
        book = self.book
        ticket = self._ticket
        end = section.offset(section.count)
        while self._at < end:
            ticket.read(section.data, self._at)
            self._at += codes.COMMAND_SIZE
            if book.log.trades.last > self._last_trade:
                raise _too_many_trades()
            if ticket.op == codes.JSON_COMMAND:
                self._desk(self, section.text(ticket.identity))
            elif ticket.op == codes.REFUSED_COMMAND:
                self.put_json(section.text(ticket.identity))
            else:
                account = accounts[ticket.account_text]
                if account is None or not account.is_known:
                    name = section.text(ticket.account_text) if ticket.account_text else self.default_account
                    account = accounts[ticket.account_text] = book.orders.account(name)
                if self._at + _ID_AHEAD < end:
                    # A guess, which is right for one account's numeric ids and harmless otherwise.
                    book.orders.expect(account, words.load(section.data, self._at + _ID_AHEAD))
                if ticket.op == codes.NEW:
                    self._enter(section, account)
                else:
                    self._change(section, account)
            if book.stops is not None:
                book.run_stops()
            if quotes is not None:
                quotes.look()

    def _enter(self, section: SectionReader, account: Account) -> None:
        book = self.book
        ticket = self._ticket
        price = self._price(0)
        order = book.orders.blank()
        order.start(account, ticket.side, ticket.order_type, price, self._quantity(0))
        if ticket.flags & codes.ID_KIND == codes.NUMERIC_ID:
            order.client_id = ticket.identity
        elif ticket.flags & codes.ID_KIND == codes.TEXT_ID:
            order.name = section.text(ticket.identity)
        order.options = ticket.flags & codes.OPTIONS
        if self.owner is not None:
            self.mark_owner(order)
        traded = book.log.trades.last
        book.submit(order)
        self.put_order(order, traded)

    def _change(self, section: SectionReader, account: Account) -> None:
        book = self.book
        ticket = self._ticket
        id_kind = ticket.flags & codes.ID_KIND
        client_id = ticket.identity if id_kind == codes.NUMERIC_ID else -1
        name = section.text(ticket.identity) if id_kind == codes.TEXT_ID else None
        order = self.find(account, ticket.identity if id_kind == codes.ORDER_NUMBER else 0, client_id, name)
        if order is None or not order.is_live():
            head = codes.UNKNOWN_ORDER_RESULT | words.at_byte(id_kind, codes.RESULT_FLAGS)
            identity = ticket.identity if name is None else self.results.add_text(name)
            self.results.add_result(head, identity, 0, 0, 0, 0)
        else:
            traded = book.log.trades.last
            if ticket.op == codes.CANCEL:
                book.cancel(order)
            elif ticket.op == codes.REDUCE:
                book.modify(order, order.price, order.remaining - self._quantity(0))
            else:
                self._modify(order)
            self.put_order(order, traded)

    def _modify(self, order: Order) -> None:
        if self._ticket.price_scale != codes.ABSENT and not order.has_limit():
            raise no_price(order)
        price = self._price(order.price)
        counted = order.filled if self._ticket.flags & codes.TOTAL_QUANTITY else 0
        self.book.modify(order, price, self._quantity(order.remaining) - counted)

    def _price(self, otherwise: int) -> int:
        ticket = self._ticket
        if ticket.price_scale == codes.ABSENT:
            return otherwise
        return self.book.units.tick.count_scaled("price", ticket.price, ticket.price_scale)

    def _quantity(self, otherwise: int) -> int:
        ticket = self._ticket
        if ticket.quantity_scale == codes.ABSENT:
            return otherwise
        field = "total_quantity" if ticket.flags & codes.TOTAL_QUANTITY else "quantity"
        return self.book.units.lot.count_scaled(field, ticket.quantity, ticket.quantity_scale)

    def find(self, account: Account, number: int, client_id: int, name: bytes | None) -> Order | None:
        """The account's order, live or ended: by number unless that is zero, else by client id."""
        if number == 0:
            return self.book.orders.by_client(account, client_id, name)
        order = self.book.orders.by_number(number)
        return order if order is not None and order.account is account else None

    def mark_owner(self, order: Order) -> None:
        if self.owner is not None and (order.can_rest() or order.status == codes.WAITING):
            if order.terms is None:
                order.terms = Terms()
            order.terms.owner = self.owner

    # Results

    def put_json(self, result: bytes) -> None:
        self.results.add_text_record(codes.JSON_RESULT, result)

    def put_units(self) -> None:
        text = self.results.add_text(self.book.units.text)
        self.results.add_result(codes.UNITS_RESULT, text, self.book.log.now, 0, 0, 0)

    def put_order(self, order: Order, traded: int) -> None:
        """The order as it stands, with the book's trades after number `traded`."""
        id_kind, identity = codes.NO_ID, 0
        if order.name is not None:
            id_kind, identity = codes.TEXT_ID, self.results.add_text(order.name)
        elif order.client_id >= 0:
            id_kind, identity = codes.NUMERIC_ID, order.client_id
        head = codes.ORDER_RESULT | order.head() | words.at_byte(id_kind, codes.RESULT_FLAGS)
        self.results.add_result(head, identity, order.price, order.filled + order.remaining, order.number, order.filled)
        if order.terms is not None:
            terms = order.terms.as_json(self.book.units, order.order_type >= codes.STOP, order.terms.trigger_price())
            if terms is not None:
                self.results.add_text_record(codes.TERMS_RESULT, terms)
        if self.book.log.trades.last > traded:
            self._put_trades(order, traded)

    def _put_trades(self, taker: Order, traded: int) -> None:
        trades = self.book.log.trades
        head = codes.TRADE_RESULT | words.at_byte(taker.side, codes.RESULT_SIDE)
        for seq in range(traded + 1, trades.last + 1):
            price, quantity = trades.read(seq, codes.TRADE_PRICE), trades.read(seq, codes.TRADE_QUANTITY)
            self.results.add_result(head, seq, price, quantity, trades.read(seq, codes.TRADE_MAKER), taker.number)


def _too_many_trades() -> Refusal:
    made = f"the commands before this one in its frame made over {MAX_SECTION_TRADES} trades"
    return Refusal("too_large", f"{made}; send it in a later frame")


def no_price(order: Order) -> Refusal:
    return invalid(f"price cannot be given: the order is a {codes.ORDER_TYPES[order.order_type]}, which has no limit")
