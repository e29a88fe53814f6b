"""The public view of a book, as JSON: best quotes, depth, and displayed orders. Nothing else may show here."""

import zlib

import msgspec

from ...protocol import codes, intrinsics
from ...protocol.buffer import Buffer
from ...protocol.decimals import EXACT, plain
from ...protocol.results.json_writer import JsonWriter
from ..book.book import Book
from ..book.records import NULL, PriceLevel
from .phases import auction_outlook

CHECKSUM_LEVELS = 10
_DISPLAYS = [f',"event":"{name}"'.encode() for name in codes.DISPLAYS]


class Quotes:
    """Collects a `bbo` event each time that it looks and finds the best quotes changed."""

    def __init__(self, book: Book) -> None:
        self._book = book
        self._writer = JsonWriter(book.symbol, book.units)
        self._bid = self._bid_size = self._ask = self._ask_size = 0
        self._refresh()

    def look(self) -> None:
        if not self._refresh():
            return
        writer = self._writer
        writer.units = self._book.units
        writer.symbol_member(b',{"symbol":' if writer.out.size else b'[{"symbol":')
        _print_touch(writer, self._book)
        writer.quantity(b',"best_bid_quantity":', self._bid_size)
        writer.quantity(b',"best_ask_quantity":', self._ask_size)
        writer.integer(b',"seq":', self._book.log.shown_seq)
        writer.integer(b',"timestamp":', self._book.log.now)
        writer.out.put(b"}")

    def take(self) -> bytes:
        return self._writer.out.take() + b"]" if self._writer.out.size else b""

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


def snapshot(book: Book, depth: int, now: int) -> bytes:
    """The result of the `book` query."""
    writer = JsonWriter(book.symbol, book.units)
    out = writer.out
    writer.symbol_member(b'{"ok":true,"symbol":')
    for side in range(2):
        out.put(b'],"asks":[' if side == codes.SELL else b',"bids":[')
        label = b'{"price":'
        for price, shown in book.side(side).shown_levels(depth):
            writer.price(label, price)
            writer.quantity(b',"quantity":', shown)
            out.put(f',"total":"{plain(book.units.notional(price, shown))}"}}'.encode())
            label = b',{"price":'
    out.put(b"]")
    _print_touch(writer, book)
    writer.integer(b',"seq":', book.log.shown_seq)
    writer.integer(b',"checksum":', checksum(book))
    out.put(f',"phase":"{codes.PHASES[book.phase]}"'.encode())
    if book.phase == codes.AUCTION:
        out.put(b"," + msgspec.json.encode(auction_outlook(book))[1:].removesuffix(b"}"))
    writer.integer(b',"timestamp":', max(book.log.now, now))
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
    writer = JsonWriter(book.symbol, book.units)
    writer.symbol_member(b'{"symbol":')
    writer.integer(b',"seq":', book.log.shown_seq)
    writer.integer(b',"prev_seq":', prev_seq)
    writer.integer(b',"checksum":', checksum(book))
    writer.integer(b',"timestamp":', book.log.now)
    for side in range(2):
        writer.out.put(b'],"asks":[' if side == codes.SELL else b',"bids":[')
        label = b'{"price":'
        for price in sorted(asks) if side == codes.SELL else sorted(bids, reverse=True):
            level = book.side(side).find(price)
            writer.price(label, price)
            writer.quantity(b',"quantity":', 0 if level is NULL else level.shown)
            writer.out.put(b"}")
            label = b',{"price":'
    writer.out.put(b"]}")
    return b"[" + writer.out.take() + b"]"


def order_events(book: Book, after_seq: int, prev_seq: int) -> bytes:
    """The displayed orders that were added, changed or removed after an event. The public saw at least one."""
    events = book.log.events
    writer = JsonWriter(book.symbol, book.units)
    for seq in range(after_seq + 1, book.log.shown_seq + 1):
        head = events.read(seq, codes.EVENT_HEAD)
        display = intrinsics.byte_of(head, codes.HEAD_DISPLAY) & codes.DISPLAY
        if display == codes.UNSEEN:
            continue
        writer.symbol_member(b',{"symbol":' if writer.out.size else b'[{"symbol":')
        writer.integer(b',"seq":', seq)
        writer.integer(b',"prev_seq":', prev_seq)
        writer.out.put(_DISPLAYS[display])
        writer.order_id(b',"order_id":', events.read(seq, codes.EVENT_NUMBER))
        writer.side(b',"side":', intrinsics.byte_of(head, codes.RESULT_SIDE))
        writer.price(b',"price":', events.read(seq, codes.EVENT_PRICE))
        writer.quantity(b',"quantity":', events.read(seq, codes.EVENT_SHOWN))
        writer.integer(b',"timestamp":', events.read(seq, codes.EVENT_TIMESTAMP))
        writer.out.put(b"}")
        prev_seq = seq
    writer.out.put(b"]")
    return writer.out.take()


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


def _print_touch(writer: JsonWriter, book: Book) -> None:
    bid, ask = book.bids.best, book.asks.best
    _print_price(writer, b',"best_bid":', bid)
    _print_price(writer, b',"best_ask":', ask)
    if bid is NULL or ask is NULL:
        writer.out.put(b',"spread":null,"mid_price":null')
        return
    writer.price(b',"spread":', ask.price - bid.price)
    both = ask.price + bid.price
    if both % 2 == 0:
        writer.price(b',"mid_price":', both // 2)
    else:
        writer.out.put(f',"mid_price":"{plain(EXACT.divide(book.units.tick.value(both), 2))}"'.encode())


def _print_price(writer: JsonWriter, label: bytes, level: PriceLevel | None) -> None:
    if level is NULL:
        writer.out.put(label + b"null")
    else:
        writer.price(label, level.price)
