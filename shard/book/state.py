"""A book's whole state as bytes, for snapshots and moves. Equal books give equal bytes."""

from ...protocol import codes, words
from ...protocol.buffer import Buffer
from ...protocol.units import units_of
from .book import Book
from .ledger import Ledger
from .order import Account, Order
from .side import Walk
from .stored import BookState, TermsState, decode_state, encode_state
from .terms import Terms

_ROW_SIZE = 80
_HAS_NAME = -2
_NO_LIMIT = 10**18


def dump(book: Book) -> bytes:
    rows = Buffer()
    names: list[bytes] = []
    terms: dict[int, TermsState] = {}
    ledgers = {}
    places = {name: place for place, name in enumerate(book.orders.accounts)}
    order = book.orders.first_ended
    while order is not None:
        _put_order(rows, names, terms, order, places[order.account.name])
        order = order.behind
    for place, account in enumerate(book.orders.accounts.values()):
        if account.ledger is not None:
            ledgers[account.name] = account.ledger.dump()
        order = account.oldest
        while order is not None:
            _put_order(rows, names, terms, order, place)
            order = order.newer
    log = book.log
    state = BookState(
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
        accounts=list(places),
        orders=rows.take(),
        names=names,
        queues=_dump_queues(book),
        terms=terms,
        ledgers=ledgers,
        reached=[] if book.stops is None else list(book.stops.queue),
        phase=book.phase,
        reopens_at=book.reopens_at,
        first_price=book.bands.first_price,
        auction_price=book.bands.auction_price,
    )
    return encode_state(state)


def restore(data: bytes) -> Book:
    state = decode_state(data)
    book = Book(state.instrument.symbol)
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
    accounts = [Account(name) for name in state.accounts]
    for account in accounts:
        account.is_known = True
        book.orders.accounts[account.name] = account
        if account.name in state.ledgers:
            account.ledger = Ledger(book.eras, log.era)
            account.ledger.restore(state.ledgers[account.name])
    _restore_orders(book, state.orders, accounts, state.names[::-1], state.terms)
    _restore_queues(book, state.queues)
    for number in state.reached:
        assert book.stops is not None
        book.stops.remove(book.orders.remembered(number))
        book.stops.enqueue(book.orders.remembered(number))
    return book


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


def _restore_orders(
    book: Book, data: bytes, accounts: list[Account], names_backwards: list[bytes], terms: dict[int, TermsState]
) -> None:
    index = book.orders
    index.grow(len(data) // _ROW_SIZE)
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


def _dump_queues(book: Book) -> bytes:
    numbers = Buffer()
    for side in range(2):
        walk = Walk(book.side(side), _NO_LIMIT * book.side(side).sign)
        while (level := walk.step()) is not None:
            order = level.first
            while order is not None:
                numbers.put_word(order.number)
                order = order.behind
    return numbers.take()


def _restore_queues(book: Book, data: bytes) -> None:
    numbers = _Words(data)
    while numbers.has_more():
        order = book.orders.remembered(numbers.take())
        book.largest = max(book.largest, order.remaining)
        book.side(order.side).part(order.options).level_at(order.price).append(order)
