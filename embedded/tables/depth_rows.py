"""The best levels of the books, a row for each time: at every change, or on an interval."""

from ...protocol import intrinsics
from ...protocol.tables.writer import AMOUNT, INTEGER, TEXT, TIME, Kind
from ...shard.book.book import Book
from ...shard.book.records import NULL, PriceLevel
from .book_rows import BookRows

MAX_DEPTH_LEVELS = 1000
# A longer silence, such as the one between the clock's start at 0 and a file's first date, gets one row.
MAX_IDLE_INTERVALS = 10_000


class _SeenLevels:
    """A book's best levels as they were last written: the price and the quantity of each bid, then of each ask."""

    def __init__(self, levels: int) -> None:
        self.seq = -1
        self.words = bytearray(32 * levels)


class DepthRows(BookRows):
    def __init__(self, form: str, levels: int, interval: int = 0) -> None:
        columns: dict[str, Kind] = {"timestamp": TIME, "symbol": TEXT, "line": INTEGER}
        for rank in range(1, levels + 1):
            for name in ("bid_price", "bid_quantity", "ask_price", "ask_quantity"):
                columns[f"{name}_{rank}"] = AMOUNT
        BookRows.__init__(self, columns, form)
        self._levels, self._interval = levels, interval
        # The end of the interval under way. Zero until something has happened.
        self._due = 0
        self._seen: dict[str, _SeenLevels] = {}

    def reach(self, now: int, books: dict[str, Book]) -> None:
        if self._interval and now >= self._due:
            passed = (now - self._due) // self._interval + 1 if self._due else 0
            for index in range(1 if passed > MAX_IDLE_INTERVALS else passed):
                self.put_books(books, self._due + index * self._interval)
            self._due = now - now % self._interval + self._interval

    def finish(self, books: dict[str, Book]) -> None:
        if self._due:
            self.put_books(books, self._due)

    def look(self, book: Book, line: int) -> None:
        if not self._interval and book.log.shown_seq:
            self._put_change(book, line)

    def _put_change(self, book: Book, line: int) -> None:
        seen = self._seen.get(book.symbol)
        if seen is None:
            seen = self._seen[book.symbol] = _SeenLevels(self._levels)
        if seen.seq != book.log.shown_seq:
            seen.seq = book.log.shown_seq
            bids_differ = self._note(book.bids.best, seen.words, 0)
            if self._note(book.asks.best, seen.words, 16 * self._levels) or bids_differ:
                self._put_book(book, book.log.now, line)

    def put_books(self, books: dict[str, Book], time: int) -> None:
        for symbol in sorted(books):
            if not books[symbol].is_unlisted:
                self._put_book(books[symbol], time, 0)

    def _note(self, level: PriceLevel | None, words: bytearray, start: int) -> bool:
        """Whether a side differs from what was noted last."""
        differs = False
        for rank in range(self._levels):
            at, price, shown = start + 16 * rank, 0, 0
            if level is not NULL:
                price, shown = level.price, level.shown
                level = level.worse
            if intrinsics.peek(words, at) != price or intrinsics.peek(words, at + 8) != shown:
                intrinsics.store(words, at, price)
                intrinsics.store(words, at + 8, shown)
                differs = True
        return differs

    def _put_book(self, book: Book, time: int, line: int) -> None:
        out, bid, ask = self.out, book.bids.best, book.asks.best
        self.use(book)
        out.integer(time)
        out.word(self._symbol)
        if line:
            out.integer(line)
        else:
            out.blank(1)
        for _ in range(self._levels):
            bid = self._put_level(book, bid)
            ask = self._put_level(book, ask)
        out.end_row()

    def _put_level(self, book: Book, level: PriceLevel | None) -> PriceLevel | None:
        """Returns the next."""
        if level is NULL:
            self.out.blank(2)
            return NULL
        self.out.amount(book.units.tick, level.price)
        self.out.amount(book.units.lot, level.shown)
        return level.worse
