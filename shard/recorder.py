"""Takes the history store's rows from a replica of the books, as they run."""

from collections.abc import Callable

from ..protocol import codes, intrinsics
from ..protocol.commands.history_fields import SECOND_US
from ..protocol.results.history import END_OF_TIME, TradeRun
from ..runtime.messages import Publication
from .book.book import Book
from .commands.run import BookObserver, Run
from .market_data.recollection import RowWriter, tells_of_end, tells_of_fill, trade_runs

# One entry can make millions of rows, so they are handed over on the way.
_ROWS_AT_ONCE = 10_000

# The account, and then as a HistoryRow.
AccountRow = tuple[str, int, str, int, str]


class Recorder(BookObserver):
    """Whoever is called by `on_full` must empty the three lists."""

    def __init__(self, run: Run, on_full: Callable[[], None]) -> None:
        self.fills: list[AccountRow] = []
        self.orders: list[AccountRow] = []
        # Each with its symbol. None is longer than a second.
        self.runs: list[tuple[str, TradeRun]] = []
        # False while the books run entries whose rows are stored already.
        self.is_on = True
        self._on_full = on_full
        self._writer = RowWriter(Book(""))
        # Each open book, with the last of its events and of its trades that have been taken.
        self._taken: list[tuple[Book, int, int]] = []
        self._observe(run)

    def _observe(self, run: Run) -> None:
        run.observer = self

    def opened(self, book: Book) -> None:
        self._taken.append((book, book.log.events.last, book.log.trades.last))

    def published(self, publications: list[Publication]) -> None:
        for place in range(len(self._taken)):
            book, event, trade = self._taken[place]
            self._taken[place] = book, book.log.events.last, book.log.trades.last
            # No outcome depends on what a book remembers, so the replica holds little but the live orders.
            book.history = 1
            if self.is_on:
                if book.log.trades.last > trade:
                    for run in trade_runs(book, trade + 1, SECOND_US, 0, END_OF_TIME):
                        self.runs.append((book.symbol, run))
                self._take_events(book, event + 1)

    def closed(self) -> None:
        intrinsics.empty(self._taken)

    def _take_events(self, book: Book, first: int) -> None:
        events, writer, is_turned = book.log.events, self._writer, False
        for seq in range(first, events.last + 1):
            head = events.read(seq, codes.EVENT_HEAD)
            if not (tells_of_fill(head) or tells_of_end(head)):
                continue
            if not is_turned:
                writer.turn_to(book)
                is_turned = True
            order = book.orders.remembered(events.read(seq, codes.EVENT_NUMBER))
            account, time = book.orders.account_of(order).name.decode(), events.read(seq, codes.EVENT_TIMESTAMP)
            if tells_of_fill(head):
                self.fills.append((account, time, book.symbol, seq, writer.fill(seq, order)))
            if tells_of_end(head):
                self.orders.append((account, time, book.symbol, seq, writer.ended(seq, order)))
            if len(self.fills) + len(self.orders) >= _ROWS_AT_ONCE:
                self._on_full()
