"""A book's whole state as bytes, for snapshots and moves. Equal books give equal bytes."""

import msgspec

from ...protocol import codes, words
from ...protocol.buffer import Buffer
from ...protocol.units import units_of
from ...registry.instrument import Instrument
from .book import Book
from .order import Account, Order


class BookState(msgspec.Struct):
    """Stored in snapshots: a new field needs a default, and no field changes its meaning."""

    instrument: Instrument
    is_configured: bool
    eras: list[bytes]
    now: int
    last_number: int
    shown_seq: int
    digest: int
    last_event: int
    events: bytes
    last_trade: int
    trades: bytes
    accounts: list[bytes]
    # Ended orders, oldest first, then each account's live ones. See `_put_order` for a row.
    orders: bytes
    names: list[bytes]
    # The numbers of the resting orders: bids then asks, best price first, each queue from its front.
    queues: bytes


_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(BookState).decode
_ROW_SIZE = 72
_HAS_NAME = -2


def dump(book: Book) -> bytes:
    rows = Buffer()
    names: list[bytes] = []
    places = {name: place for place, name in enumerate(book.orders.accounts)}
    order = book.orders.first_ended
    while order is not None:
        _put_order(rows, names, order, places[order.account.name])
        order = order.behind
    for place, account in enumerate(book.orders.accounts.values()):
        order = account.oldest
        while order is not None:
            _put_order(rows, names, order, place)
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
    )
    return _encode(state)


def restore(data: bytes) -> Book:
    state = _decode(data)
    book = Book(state.instrument.symbol)
    book.eras = [units_of(text) for text in state.eras]
    book.adopt(state.instrument)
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
    _restore_orders(book, state.orders, accounts, state.names[::-1])
    _restore_queues(book, state.queues)
    return book


def _put_order(rows: Buffer, names: list[bytes], order: Order, account_place: int) -> None:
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


def _restore_orders(book: Book, data: bytes, accounts: list[Account], names_backwards: list[bytes]) -> None:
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
        order.status = words.byte_of(head, codes.RESULT_STATUS)
        order.reason = words.byte_of(head, codes.RESULT_REASON)
        order.era = words.pair_of(head, codes.HEAD_ERA)
        order.number = rows.take()
        order.client_id = rows.take()
        order.filled = rows.take()
        order.shown = rows.take()
        order.arrived_at = rows.take()
        if order.client_id == _HAS_NAME:
            order.client_id = -1
            order.name = names_backwards.pop()
        index.admit(order, index.by_client(account, order.client_id, order.name))
        if not order.is_live():
            index.retire(order)


def _dump_queues(book: Book) -> bytes:
    numbers = Buffer()
    for side in range(2):
        level = book.side(side).best
        while level is not None:
            order = level.first
            while order is not None:
                numbers.put_word(order.number)
                order = order.behind
            level = level.worse
    return numbers.take()


def _restore_queues(book: Book, data: bytes) -> None:
    numbers = _Words(data)
    while numbers.has_more():
        order = book.orders.remembered(numbers.take())
        book.largest = max(book.largest, order.remaining)
        book.side(order.side).level_at(order.price).append(order)
