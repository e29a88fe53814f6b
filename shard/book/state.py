"""A book's whole state as bytes, for snapshots and moves. Equal books give equal bytes."""

from ...protocol import codes, intrinsics
from ...protocol.buffer import Buffer
from ...protocol.units import units_of
from .book import Book
from .ledger import Ledger, LedgerState
from .limits import has_too_many_slices
from .links import Links
from .order import BEYOND, is_live, restart_order, stored_head
from .records import NULL, BookOrder, order_at, set_slot, table_block, table_in
from .side import Walk
from .stored import BookState, TermsState, decode_state, encode_state
from .terms import Terms

_ROW_SIZE = 80
_HAS_NAME = -2
# In a row's head: three words of totals follow the row.
_HAS_TOTALS = 1
_LISTS_AT_ONCE_BITS = 10
_LISTS_AT_ONCE = 1 << _LISTS_AT_ONCE_BITS


def dump(book: Book) -> bytes:
    dumper = Dumper(book)
    state = dumper.outline()
    state.orders, state.names, state.terms = dumper.rows(BEYOND)
    state.queues = dumper.queues(BEYOND)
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
        self._ended = self._book.orders.ended.rows.first
        self._unread = book.accounts.known()
        self._walks = [Walk(book.bids, -BEYOND), Walk(book.asks, BEYOND)]
        # The next order of each account, and of each queue, that is being read.
        self._oldest, self._fronts = _Cursors(), _Cursors()

    def outline(self) -> BookState:
        """Everything but the orders."""
        book, log = self._book, self._book.log
        return BookState(
            instrument=book.instrument,
            is_configured=book.is_configured,
            eras=[units.text for units in book.units_versions],
            now=log.now,
            last_number=book.last_number,
            shown_seq=log.shown_seq,
            digest=log.digest,
            last_event=log.events.last,
            events=log.events.dump(),
            last_trade=log.trades.last,
            trades=log.trades.dump(),
            accounts=[each.name for each in book.accounts.known()],
            orders=b"",
            names=[],
            queues=b"",
            ledgers={each.name: each.ledger.dump() for each in book.accounts.known() if each.ledger is not None},
            reached=[] if book.stops is None else list(book.stops.queue),
            phase=book.phase,
            reopens_at=book.reopens_at,
            first_price=book.bands.first_price,
            auction_price=book.bands.auction_price,
            tripped_price=book.bands.tripped_price,
            reference_trade=book.bands.reference_trade,
            is_delisted=book.is_unlisted and book.exists(),
            is_closing=book.is_closing,
            is_day_over=book.is_day_over,
            changes_at=book.changes_at,
        )

    def rows(self, most: int) -> tuple[bytes, list[bytes], dict[int, TermsState]]:
        """About this many more orders, with their names and terms. Empty at the end."""
        rows = Buffer()
        names: list[bytes] = []
        terms: dict[int, TermsState] = {}
        book, oldest = self._book, self._oldest
        while most > 0 and self._ended <= book.orders.ended.rows.last:
            _put_row(book, book.orders.ended.recall(self._ended), rows, names, terms)
            self._ended += 1
            most -= 1
        while most > 0 and (oldest.count or self._unread):
            while self._unread and oldest.count < _LISTS_AT_ONCE:
                account = self._unread.pop()
                oldest.add(account.oldest)
            for place in range(oldest.restart()):
                if (order := oldest.at(place)) is not NULL:
                    _put_row(book, order, rows, names, terms)
                    oldest.add(order.newer)
            most -= oldest.count
        return rows.take(), names, terms

    def queues(self, most: int) -> bytes:
        """The numbers of about this many more resting orders. Empty at the end."""
        numbers, fronts = Buffer(), self._fronts
        while most > 0 and (fronts.count or self._walks):
            while self._walks and fronts.count < _LISTS_AT_ONCE:
                walk = self._walks[0]
                if (level := walk.step()) is NULL:
                    del self._walks[0]
                else:
                    fronts.add(level.first)
            for place in range(fronts.restart()):
                if (order := fronts.at(place)) is not NULL:
                    numbers.put_word(order.number)
                    fronts.add(order.behind)
            most -= fronts.count
        return numbers.take()


class _Cursors:
    """A place in each of up to `_LISTS_AT_ONCE` lists of orders. A round reads them as it writes the next round's."""

    def __init__(self) -> None:
        self._block = table_block(_LISTS_AT_ONCE_BITS)
        self._orders = table_in(self._block)
        self.count = 0

    def add(self, order: BookOrder | None) -> None:
        set_slot(self._orders, self.count, order)
        self.count += 1

    def at(self, place: int) -> BookOrder | None:
        return order_at(self._orders, place)

    def restart(self) -> int:
        count, self.count = self.count, 0
        return count


class Restorer:
    """Builds a book from what a Dumper gave, in the same order."""

    def __init__(self, state: BookState, order_count: int) -> None:
        self._book = book = Book(state.instrument.symbol)
        book.units_versions = [units_of(text) for text in state.eras]
        book.bands.first_price, book.bands.auction_price = state.first_price, state.auction_price
        book.bands.tripped_price, book.bands.reference_trade = state.tripped_price, state.reference_trade
        book.adopt(state.instrument)
        book.phase, book.reopens_at = state.phase, state.reopens_at
        book.is_configured = state.is_configured
        book.last_number, book.is_unlisted = state.last_number, state.is_delisted
        book.is_closing, book.changes_at, self._is_day_over = state.is_closing, state.changes_at, state.is_day_over
        log = book.log
        log.now, log.shown_seq, log.digest = state.now, state.shown_seq, state.digest
        log.events.restore(state.last_event, state.events)
        log.trades.restore(state.last_trade, state.trades)
        self._reached = state.reached
        for name in state.accounts:
            _restore_account(book, name, state.ledgers.get(name))
        book.orders.grow(order_count)
        book.orders.start_numbering()

    def add_rows(self, rows: bytes, names: list[bytes], terms: dict[int, TermsState]) -> None:
        _restore_orders(self._book, rows, names[::-1], terms)

    def add_queues(self, queues: bytes) -> None:
        _restore_queues(self._book, queues)

    def finish(self) -> Book:
        book = self._book
        for number in self._reached:
            assert book.stops is not None
            book.stops.mark_reached(book.orders.remembered(number))
        has_days = book.lifetimes is not None and book.lifetimes.days.count > 0
        book.is_day_over = self._is_day_over and has_days
        if not (has_days and book.changes_at):
            book.orders.stop_numbering()
        return book


def _put_row(book: Book, order: BookOrder, rows: Buffer, names: list[bytes], terms: dict[int, TermsState]) -> None:
    if order.terms:
        terms[order.number] = _dump_terms(book.extras.terms(order))
    name = book.extras.name(order.client_id)
    if name is not None:
        names.append(name)
    at = rows.reserve(_ROW_SIZE)
    client_id = order.client_id if name is None else _HAS_NAME
    head = stored_head(order) | (0 if order.created_at == codes.NO_TOTALS else _HAS_TOTALS)
    intrinsics.store_four(rows.data, at, head, order.account, order.price, order.remaining)
    intrinsics.store_six(
        rows.data, at + 32, order.number, client_id, order.filled, order.shown, order.arrival, order.arrived_at
    )
    if head & _HAS_TOTALS:
        rows.put_word(order.created_at)
        rows.put_word(order.taken)
        rows.put_word(order.excess)


def _dump_terms(terms: Terms) -> TermsState:
    state = TermsState(terms.trigger_price(), terms.trail, terms.display, terms.expire_at, terms.amount, terms.owner)
    state.time_in_force, state.hold, state.held_version = terms.time_in_force, f"{terms.hold:x}", terms.held_version
    if terms.links is not None:
        state.links = terms.links.dump()
    if terms.totals is not None:
        state.totals = terms.totals[0], f"{terms.totals[1]:x}", terms.totals[2]
    return state


def _restore_terms(terms: Terms, state: TermsState) -> None:
    terms.trigger, terms.trail, terms.display, terms.expire_at = (
        state.trigger,
        state.trail,
        state.display,
        state.expire_at,
    )
    terms.amount, terms.owner, terms.time_in_force = state.amount, state.owner, state.time_in_force
    terms.hold, terms.held_version = int(state.hold, 16), state.held_version
    if state.links is not None:
        terms.links = Links()
        terms.links.restore(state.links)
    if state.totals is not None:
        terms.totals = state.totals[0], int(state.totals[1], 16), state.totals[2]


class _Words:
    """Reads words in the order that they were put."""

    def __init__(self, data: bytes) -> None:
        self.data = data
        self.at = 0

    def has_more(self) -> bool:
        return self.at < len(self.data)

    def take(self) -> int:
        self.at += 8
        return intrinsics.load(self.data, self.at - 8)


def _restore_account(book: Book, name: bytes, ledger: LedgerState | None) -> None:
    account = book.orders.account(name)
    book.accounts.keep(account)
    if ledger is not None:
        account.ledger = Ledger(book.units_versions, book.log.units_version)
        account.ledger.restore(ledger)


def _restore_orders(book: Book, data: bytes, names_backwards: list[bytes], terms: dict[int, TermsState]) -> None:
    rows = _Words(data)
    while rows.has_more():
        head = rows.take()
        account = rows.take()
        price = rows.take()
        order = book.orders.blank()
        restart_order(order, head, account, price, rows.take())
        order.number = rows.take()
        client_id = rows.take()
        order.filled = rows.take()
        order.shown = rows.take()
        order.arrival = rows.take()
        order.arrived_at = rows.take()
        order.created_at = codes.NO_TOTALS
        if head & _HAS_TOTALS:
            order.created_at = rows.take()
            order.taken = rows.take()
            order.excess = rows.take()
        if client_id == _HAS_NAME:
            book.extras.give_name(order, names_backwards.pop())
        else:
            order.client_id = max(client_id, codes.NO_CLIENT_ID)
        if terms and order.number in terms:
            _restore_terms(book.extras.terms_for(order), terms[order.number])
        book.orders.admit(order, book.orders.account_of(order))
        if not is_live(order):
            book.orders.retire(order)
            continue
        _check_sizes(book, order)
        book.track(order)
        if order.status == codes.WAITING:
            book.hold(order)


def _check_sizes(book: Book, order: BookOrder) -> None:
    """A match ends only because each trade takes a slice off an order that has a bounded number of them."""
    display = book.extras.terms(order).display if order.terms else 0
    has_slice = order.shown > 0 or (order.shown == 0 and order.status == codes.WAITING)
    is_too_deep = display > 0 and has_too_many_slices(order.remaining, display)
    if not has_slice or is_too_deep or order.shown > order.remaining:
        raise ValueError(f"order {order.number} has sizes that no live order can have")


def _restore_queues(book: Book, data: bytes) -> None:
    numbers, found = _Words(data), _Cursors()
    while numbers.has_more():
        # In a short loop of their own, the lookups wait for memory all at once.
        while numbers.has_more() and found.count < _LISTS_AT_ONCE:
            found.add(book.orders.by_number(numbers.take()))
        for place in range(found.restart()):
            order = found.at(place)
            if order is NULL or order.level is not NULL:
                raise LookupError("a queue names an order that is not live, or names it twice")
            book.largest = max(book.largest, order.remaining)
            book.rest(order)
