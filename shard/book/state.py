"""A book's whole state as bytes, for snapshots and moves. Equal books give equal bytes."""

from ...protocol import codes, words
from ...protocol.buffer import Buffer
from ...protocol.units import units_of
from .book import Book
from .ledger import Ledger, LedgerState
from .order import Account, Order
from .side import Walk
from .stored import BookState, TermsState, decode_state, encode_state
from .terms import Terms

_ROW_SIZE = 80
_HAS_NAME = -2
_NO_LIMIT = 10**18
_LISTS_AT_ONCE = 1024


def dump(book: Book) -> bytes:
    dumper = Dumper(book)
    state = dumper.outline()
    state.orders, state.names, state.terms = dumper.rows(_NO_LIMIT)
    state.queues = dumper.queues(_NO_LIMIT)
    return encode_state(state)


def restore(data: bytes) -> Book:
    state = decode_state(data)
    restorer = Restorer(state, len(state.orders) // _ROW_SIZE)
    restorer.add_rows(state.orders, state.names, state.terms)
    restorer.add_queues(state.queues)
    return restorer.finish()


class Dumper:
    """Reads out a book that does not change meanwhile, any number of orders at a time.

    Accounts take turns, and so do queues. That visits orders roughly as they lie in memory, which is far quicker.
    """

    def __init__(self, book: Book) -> None:
        self._book = book
        self._places = {name: place for place, name in enumerate(book.orders.accounts)}
        self._ended = book.orders.first_ended
        self._unread = list(book.orders.accounts.values())
        self._walks = [Walk(side, _NO_LIMIT * side.sign) for side in (book.bids, book.asks)]
        # The next order of each account, and of each queue, that is being read.
        self._oldest: list[Order | None] = []
        self._fronts: list[Order | None] = []

    def outline(self) -> BookState:
        """Everything but the orders."""
        book, log = self._book, self._book.log
        return BookState(
            instrument=book.instrument,
            is_configured=book.is_configured,
            eras=[era.text for era in book.eras],
            now=log.now,
            last_number=book.last_number,
            shown_seq=log.shown_seq,
            digest=log.digest,
            last_event=log.events.last,
            events=log.events.dump(),
            last_trade=log.trades.last,
            trades=log.trades.dump(),
            accounts=list(self._places),
            orders=b"",
            names=[],
            queues=b"",
            ledgers={
                name: each.ledger.dump() for name, each in book.orders.accounts.items() if each.ledger is not None
            },
            reached=[] if book.stops is None else list(book.stops.queue),
            phase=book.phase,
            reopens_at=book.reopens_at,
            first_price=book.bands.first_price,
            auction_price=book.bands.auction_price,
        )

    def rows(self, most: int) -> tuple[bytes, list[bytes], dict[int, TermsState]]:
        """About this many more orders, with their names and terms. Empty at the end."""
        rows = Buffer()
        names: list[bytes] = []
        terms: dict[int, TermsState] = {}
        while most > 0 and (order := self._ended) is not None:
            _put_order(rows, names, terms, order, self._places[order.account.name])
            self._ended = order.behind
            most -= 1
        while most > 0 and (self._oldest or self._unread):
            while self._unread and len(self._oldest) < _LISTS_AT_ONCE:
                self._oldest.append(self._unread.pop().oldest)
            oldest, self._oldest = self._oldest, []
            for order in oldest:
                if order is not None:
                    _put_order(rows, names, terms, order, self._places[order.account.name])
                    self._oldest.append(order.newer)
            most -= len(self._oldest)
        return rows.take(), names, terms

    def queues(self, most: int) -> bytes:
        """The numbers of about this many more resting orders. Empty at the end."""
        numbers = Buffer()
        while most > 0 and (self._fronts or self._walks):
            while self._walks and len(self._fronts) < _LISTS_AT_ONCE:
                if (level := self._walks[0].step()) is None:
                    del self._walks[0]
                else:
                    self._fronts.append(level.first)
            fronts, self._fronts = self._fronts, []
            for order in fronts:
                if order is not None:
                    numbers.put_word(order.number)
                    self._fronts.append(order.behind)
            most -= len(self._fronts)
        return numbers.take()


class Restorer:
    """Builds a book from what a Dumper gave, in the same order."""

    def __init__(self, state: BookState, order_count: int) -> None:
        self._book = book = Book(state.instrument.symbol)
        book.eras = [units_of(text) for text in state.eras]
        book.bands.first_price, book.bands.auction_price = state.first_price, state.auction_price
        book.adopt(state.instrument)
        book.phase, book.reopens_at = state.phase, state.reopens_at
        book.is_configured = state.is_configured
        book.last_number = state.last_number
        log = book.log
        log.now, log.shown_seq, log.digest = state.now, state.shown_seq, state.digest
        log.events.restore(state.last_event, state.events)
        log.trades.restore(state.last_trade, state.trades)
        self._reached = state.reached
        self._accounts = [_restore_account(book, name, state.ledgers.get(name)) for name in state.accounts]
        book.orders.grow(order_count)

    def add_rows(self, rows: bytes, names: list[bytes], terms: dict[int, TermsState]) -> None:
        _restore_orders(self._book, rows, self._accounts, names[::-1], terms)

    def add_queues(self, queues: bytes) -> None:
        _restore_queues(self._book, queues)

    def finish(self) -> Book:
        book = self._book
        for number in self._reached:
            assert book.stops is not None
            book.stops.remove(book.orders.remembered(number))
            book.stops.enqueue(book.orders.remembered(number))
        return book


def shed(book: Book, account: Account, most: int) -> int:
    """Free some of an account's orders, in a book that is being thrown away. Returns how many."""
    count = 0
    while count < most and (order := account.oldest) is not None:
        book.lift(order)
        book.orders.retire(order)
        count += 1
    book.orders.forget(1)
    return count


def _put_order(
    rows: Buffer, names: list[bytes], terms: dict[int, TermsState], order: Order, account_place: int
) -> None:
    if (own := order.terms) is not None:
        terms[order.number] = (own.trigger_price(), own.trail, own.display, own.expire_at, own.amount, own.owner)
    if order.name is not None:
        names.append(order.name)
    rows.put_word(order.head() | words.at_byte(order.era, codes.HEAD_ERA))
    rows.put_word(account_place)
    rows.put_word(order.price)
    rows.put_word(order.remaining)
    rows.put_word(order.number)
    rows.put_word(order.client_id if order.name is None else _HAS_NAME)
    rows.put_word(order.filled)
    rows.put_word(order.shown)
    rows.put_word(order.arrival)
    rows.put_word(order.arrived_at)


class _Words:
    """Reads words in the order that they were put."""

    def __init__(self, data: bytes) -> None:
        self.data = data
        self.at = 0

    def has_more(self) -> bool:
        return self.at < len(self.data)

    def take(self) -> int:
        self.at += 8
        return words.load(self.data, self.at - 8)


def _restore_account(book: Book, name: bytes, ledger: LedgerState | None) -> Account:
    account = Account(name)
    account.is_known = True
    book.orders.accounts[name] = account
    if ledger is not None:
        account.ledger = Ledger(book.eras, book.log.era)
        account.ledger.restore(ledger)
    return account


def _restore_orders(
    book: Book, data: bytes, accounts: list[Account], names_backwards: list[bytes], terms: dict[int, TermsState]
) -> None:
    index = book.orders
    rows = _Words(data)
    while rows.has_more():
        head = rows.take()
        account = accounts[rows.take()]
        price = rows.take()
        remaining = rows.take()
        order = index.blank()
        side = words.byte_of(head, codes.RESULT_SIDE)
        order.start(account, side, words.byte_of(head, codes.RESULT_ORDER_TYPE), price, remaining)
        order.options = words.byte_of(head, codes.RESULT_FLAGS)
        order.status = words.byte_of(head, codes.RESULT_STATUS)
        order.reason = words.byte_of(head, codes.RESULT_REASON)
        order.era = words.pair_of(head, codes.HEAD_ERA)
        order.number = rows.take()
        order.client_id = rows.take()
        order.filled = rows.take()
        order.shown = rows.take()
        order.arrival = rows.take()
        order.arrived_at = rows.take()
        if terms and order.number in terms:
            own = order.terms = Terms()
            own.trigger, own.trail, own.display, own.expire_at, own.amount, own.owner = terms[order.number]
        if order.client_id == _HAS_NAME:
            order.client_id = -1
            order.name = names_backwards.pop()
        index.admit(order, index.by_client(account, order.client_id, order.name))
        if not order.is_live():
            index.retire(order)
            continue
        book.track(order)
        if order.status == codes.WAITING:
            book.hold(order)


def _restore_queues(book: Book, data: bytes) -> None:
    numbers = _Words(data)
    while numbers.has_more():
        # In a short loop of their own, the lookups wait for memory all at once.
        found: list[Order] = []
        while numbers.has_more() and len(found) < _LISTS_AT_ONCE:
            order = book.orders.remembered(numbers.take())
            book.largest = max(book.largest, order.remaining)
            found.append(order)
        for order in found:
            book.side(order.side).part(order.options).level_at(order.price).append(order)
