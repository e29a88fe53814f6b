"""Packs, unpacks and frees a moving book a little at a time, so that a shard can serve its other books in between."""

from collections.abc import Iterator

import msgspec

from ..runtime.messages import Chunk
from .book import state
from .book.book import Book
from .book.stored import BookState, TermsState

ORDERS_A_CHUNK = 2048


class _Contents(msgspec.Struct, array_like=True):
    # In a book's first chunk only.
    outline: BookState | None = None
    order_count: int = 0
    rows: bytes = b""
    names: list[bytes] = []
    terms: dict[int, TermsState] = {}
    queues: bytes = b""
    is_last: bool = False


_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(_Contents).decode


def pack(book: Book) -> Iterator[Chunk]:
    dumper = state.Dumper(book)
    contents = _Contents(dumper.outline(), book.orders.live_count + book.orders.ended_count)
    while True:
        contents.rows, contents.names, contents.terms = dumper.rows(ORDERS_A_CHUNK)
        if not contents.rows:
            contents.queues = dumper.queues(2 * ORDERS_A_CHUNK)
            contents.is_last = not contents.queues
        yield Chunk(book.symbol, _encode(contents))
        if contents.is_last:
            return
        contents = _Contents()


class Unpacker:
    def __init__(self) -> None:
        self._restorers: dict[str, state.Restorer] = {}

    def add(self, chunk: Chunk) -> Book | None:
        """The book, once its last chunk has come."""
        contents = _decode(chunk.data)
        if contents.outline is not None:
            self._restorers[chunk.symbol] = state.Restorer(contents.outline, contents.order_count)
        restorer = self._restorers[chunk.symbol]
        restorer.add_rows(contents.rows, contents.names, contents.terms)
        restorer.add_queues(contents.queues)
        return self._restorers.pop(chunk.symbol).finish() if contents.is_last else None


def free(book: Book) -> Iterator[None]:
    """Its records go at once, in blocks. Only its orders' texts and terms are freed one by one."""
    while book.extras.shed(ORDERS_A_CHUNK):
        yield
