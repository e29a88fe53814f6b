"""Measures a shard's jobs and books. It only looks: nothing here changes a book's state."""

from itertools import islice

from ..protocol import intrinsics
from ..runtime.clock import Clock
from ..runtime.measures import MarketSample, Timing
from ..runtime.messages import Done, Job, Usage
from ..runtime.sampler import Sampler
from .book.book import Book
from .book.side import Side
from .book_set import BookSet

TOUCH_LEVELS = 5
# With more books than this changing, each is looked at in its turn.
_MARKETS_A_SURVEY = 200
# The processor's clock is too slow to read for every job, so it only checks one this long for having been preempted.
_LONG_SECONDS = 0.00025


class Meter:
    def __init__(self, book_set: BookSet, clock: Clock) -> None:
        self._book_set = book_set
        self._clock = clock
        self._now = clock.seconds
        self._sampler = Sampler()
        self._timings: list[Timing] = []
        # The books that have been used since the last survey.
        self._used: list[Book] = []
        # The books that have changed since they were looked at, and how many orders each book had accepted then.
        self._changed: dict[str, None] = {}
        self._accepted: dict[str, int] = {}
        self._marked_at = self._surveyed_at = clock.seconds()
        self._cpu_at_mark = self._cpu_at_survey = clock.cpu_seconds()
        for book in book_set.books.values():
            self.welcome(book)

    def run(self, job: Job) -> Done:
        started = self._now()
        if started - self._marked_at > _LONG_SECONDS:
            self._marked_at, self._cpu_at_mark = started, self._clock.cpu_seconds()
        done = self._book_set.run(job)
        seconds = self._now() - started
        if weight := self._sampler.pick():
            self._timings.append(("match", seconds, weight))
        if seconds > _LONG_SECONDS:
            seconds = min(seconds, self._clock.cpu_seconds() - self._cpu_at_mark)
        self._share_out(seconds)
        return done

    def _share_out(self, seconds: float) -> None:
        """Each book gets the share of a job's time that it had of the commands and events."""
        books, usage = self._book_set.used, self._book_set.usage.data
        total = 0
        for index in range(2 * len(books)):
            total += intrinsics.peek(usage, 8 * index)
        for index in range(len(books)):
            book, commands = books[index], intrinsics.peek(usage, 16 * index)
            if book.is_kept:
                book.commands += commands
                book.seconds += seconds * (commands + intrinsics.peek(usage, 16 * index + 8)) / max(total, 1)
                self._list(book)

    def _list(self, book: Book) -> None:
        if not book.is_metered:
            book.is_metered = True
            self._used.append(book)

    def welcome(self, book: Book) -> None:
        """What a book did before now, here in a replay or on another shard, is not counted."""
        book.log.trade_sums.clear()
        book.is_metered = False
        self._accepted[book.symbol] = book.last_number
        self._list(book)

    def see_off(self, book: Book) -> Usage:
        """What has not been told of a book that is leaving."""
        usage = Usage({book.symbol: _take_load(book)}, {book.symbol: self._look(book)})
        del self._accepted[book.symbol]
        return usage

    def tick(self) -> None:
        self._sampler.tick()

    def survey(self) -> Usage:
        books = self._book_set.books
        usage = Usage({}, {}, self._timings)
        for book in self._used:
            if book.is_metered:
                usage.loads[book.symbol] = _take_load(book)
                self._changed[book.symbol] = None
        for symbol in list(islice(self._changed, _MARKETS_A_SURVEY)):
            if symbol in books:
                usage.markets[symbol] = self._look(books[symbol])
        now, cpu = self._clock.seconds(), self._clock.cpu_seconds()
        if now > self._surveyed_at:
            usage.busy = min((cpu - self._cpu_at_survey) / (now - self._surveyed_at), 1.0)
        usage.has_more = bool(self._changed)
        self._surveyed_at, self._cpu_at_survey = now, cpu
        self._used, self._timings = [], []
        return usage

    def _look(self, book: Book) -> MarketSample:
        self._changed.pop(book.symbol, None)
        orders = book.last_number - self._accepted.get(book.symbol, 0)
        self._accepted[book.symbol] = book.last_number
        (bid, bid_depth), (ask, ask_depth) = _touch(book, book.bids), _touch(book, book.asks)
        return MarketSample(orders, book.log.trade_sums.take(), bid, ask, bid_depth, ask_depth)


def _take_load(book: Book) -> tuple[int, float, int]:
    load = book.commands, book.seconds, book.orders.live_count
    book.commands, book.seconds, book.is_metered = 0, 0.0, False
    return load


def _touch(book: Book, side: Side) -> tuple[str | None, str]:
    """The best price, and the quantity that the public sees near it."""
    levels = side.shown_levels(TOUCH_LEVELS)
    price = book.units.tick.text(levels[0][0]) if levels else None
    return price, book.units.lot.text(sum(shown for _, shown in levels))
