"""The public view of a book, as JSON: best quotes, depth, and displayed orders. Nothing else may show here."""

import zlib

import msgspec

from ...protocol import codes, intrinsics
from ...protocol.buffer import Buffer
from ...protocol.decimals import EXACT, plain
from ...protocol.results.json_writer import Printer
from ..book.book import Book
from ..book.records import NULL, Level
from .phases import auction_outlook

CHECKSUM_LEVELS = 10
_DISPLAYS = [f',"event":"{name}"'.encode() for name in codes.DISPLAYS]


class Quotes:
    """Collects a `bbo` event each time that it looks and finds the best quotes changed."""

    def __init__(self, book: Book) -> None:
        self._book = book
        self._printer = Printer(book.symbol, book.units)
        self._bid = self._bid_size = self._ask = self._ask_size = 0
        self._refresh()

    def look(self) -> None:
        if not self._refresh():
            return
        printer = self._printer
        printer.units = self._book.units
        printer.symbol_member(b',{"symbol":' if printer.out.size else b'[{"symbol":')
        _print_touch(printer, self._book)
        printer.quantity(b',"best_bid_quantity":', self._bid_size)
        printer.quantity(b',"best_ask_quantity":', self._ask_size)
        printer.integer(b',"seq":', self._book.log.shown_seq)
        printer.integer(b',"timestamp":', self._book.log.now)
        printer.out.put(b"}")

    def take(self) -> bytes:
        return self._printer.out.take() + b"]" if self._printer.out.size else b""

    def _refresh(self) -> bool:
        best_bid, best_ask = self._book.bids.best, self._book.asks.best
        bid = bid_size = ask = ask_size = 0
        if best_bid is not NULL:
            bid, bid_size = best_bid.price, best_bid.shown
        if best_ask is not NULL:
            ask, ask_size = best_ask.price, best_ask.shown
        changed = bid != self._bid or bid_size != self._bid_size or ask != self._ask or ask_size != self._ask_size
        self._bid, self._bid_size, self._ask, self._ask_size = bid, bid_size, ask, ask_size
        return changed


def snapshot(book: Book, depth: int) -> bytes:
    """The result of the `book` query."""
    printer = Printer(book.symbol, book.units)
    out = printer.out
    printer.symbol_member(b'{"ok":true,"symbol":')
    for side in range(2):
        out.put(b'],"asks":[' if side == codes.SELL else b',"bids":[')
        label = b'{"price":'
        for price, shown in book.side(side).shown_levels(depth):
            printer.price(label, price)
            printer.quantity(b',"quantity":', shown)
            out.put(f',"total":"{plain(book.units.notional(price, shown))}"}}'.encode())
            label = b',{"price":'
    out.put(b"]")
    _print_touch(printer, book)
    printer.integer(b',"seq":', book.log.shown_seq)
    printer.integer(b',"checksum":', checksum(book))
    out.put(f',"phase":"{codes.PHASES[book.phase]}"'.encode())
    if book.phase == codes.AUCTION:
        out.put(b"," + msgspec.json.encode(auction_outlook(book))[1:].removesuffix(b"}"))
    printer.integer(b',"timestamp":', book.log.now)
    out.put(b"}")
    return out.take()


def depth_event(book: Book, after_seq: int, prev_seq: int) -> bytes:
    """One event for all that the public saw after an event: each touched level with its total now."""
    events = book.log.events
    bids: set[int] = set()
    asks: set[int] = set()
    for seq in range(after_seq + 1, book.log.shown_seq + 1):
        head = events.read(seq, codes.EVENT_HEAD)
        if intrinsics.byte_of(head, codes.HEAD_DISPLAY) & codes.DISPLAY != codes.UNSEEN:
            touched = bids if intrinsics.byte_of(head, codes.RESULT_SIDE) == codes.BUY else asks
            touched.add(events.read(seq, codes.EVENT_PRICE))
    printer = Printer(book.symbol, book.units)
    printer.symbol_member(b'{"symbol":')
    printer.integer(b',"seq":', book.log.shown_seq)
    printer.integer(b',"prev_seq":', prev_seq)
    printer.integer(b',"checksum":', checksum(book))
    printer.integer(b',"timestamp":', book.log.now)
    for side in range(2):
        printer.out.put(b'],"asks":[' if side == codes.SELL else b',"bids":[')
        label = b'{"price":'
        for price in sorted(asks) if side == codes.SELL else sorted(bids, reverse=True):
            level = book.side(side).find(price)
            printer.price(label, price)
            printer.quantity(b',"quantity":', 0 if level is NULL else level.shown)
            printer.out.put(b"}")
            label = b',{"price":'
    printer.out.put(b"]}")
    return b"[" + printer.out.take() + b"]"


def order_events(book: Book, after_seq: int, prev_seq: int) -> bytes:
    """The displayed orders that were added, changed or removed after an event. The public saw at least one."""
    events = book.log.events
    printer = Printer(book.symbol, book.units)
    for seq in range(after_seq + 1, book.log.shown_seq + 1):
        head = events.read(seq, codes.EVENT_HEAD)
        display = intrinsics.byte_of(head, codes.HEAD_DISPLAY) & codes.DISPLAY
        if display == codes.UNSEEN:
            continue
        printer.symbol_member(b',{"symbol":' if printer.out.size else b'[{"symbol":')
        printer.integer(b',"seq":', seq)
        printer.integer(b',"prev_seq":', prev_seq)
        printer.out.put(_DISPLAYS[display])
        printer.order_id(b',"order_id":', events.read(seq, codes.EVENT_NUMBER))
        printer.side(b',"side":', intrinsics.byte_of(head, codes.RESULT_SIDE))
        printer.price(b',"price":', events.read(seq, codes.EVENT_PRICE))
        printer.quantity(b',"quantity":', events.read(seq, codes.EVENT_SHOWN))
        printer.integer(b',"timestamp":', events.read(seq, codes.EVENT_TIMESTAMP))
        printer.out.put(b"}")
        prev_seq = seq
    printer.out.put(b"]")
    return printer.out.take()


def checksum(book: Book) -> int:
    """CRC-32 of the top levels as `price:quantity,` each, the bids first, then `|`, then the asks."""
    out = Buffer()
    for side in range(2):
        if side == codes.SELL:
            out.put(b"|")
        for price, shown in book.side(side).shown_levels(CHECKSUM_LEVELS):
            book.units.tick.write(out, price)
            out.put(b":")
            book.units.lot.write(out, shown)
            out.put(b",")
    return zlib.crc32(out.take())


def _print_touch(printer: Printer, book: Book) -> None:
    bid, ask = book.bids.best, book.asks.best
    _print_price(printer, b',"best_bid":', bid)
    _print_price(printer, b',"best_ask":', ask)
    if bid is NULL or ask is NULL:
        printer.out.put(b',"spread":null,"mid_price":null')
        return
    printer.price(b',"spread":', ask.price - bid.price)
    both = ask.price + bid.price
    if both % 2 == 0:
        printer.price(b',"mid_price":', both // 2)
    else:
        printer.out.put(f',"mid_price":"{plain(EXACT.divide(book.units.tick.value(both), 2))}"'.encode())


def _print_price(printer: Printer, label: bytes, level: Level | None) -> None:
    if level is NULL:
        printer.out.put(label + b"null")
    else:
        printer.price(label, level.price)
