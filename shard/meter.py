"""Measures a shard's jobs and books. It only looks: nothing here changes a book's state."""

import struct
from collections import defaultdict
from itertools import islice

from ..protocol import codes
from ..runtime.clock import Clock
from ..runtime.measures import MarketSample, Sampler, Timing
from ..runtime.messages import Done, Job, Usage
from .book.book import Book
from .book.side import Side
from .book_set import BookSet

TOUCH_LEVELS = 5
# With more books than this changing, each is looked at in its turn.
_MARKETS_A_SURVEY = 200
# The processor's clock is too slow to read for every job, so it only checks one this long for having been preempted.
_LONG_SECONDS = 0.00025
_read_count = struct.Struct(f"<{codes.SECTION_COUNTS}xI").unpack_from


class _Load:
    __slots__ = ("commands", "seconds")

    def __init__(self) -> None:
        self.commands = 0
        self.seconds = 0.0


class Meter:
    def __init__(self, book_set: BookSet, clock: Clock) -> None:
        self._book_set = book_set
        self._clock = clock
        self._now = clock.seconds
        self._sampler = Sampler()
        self._timings: list[Timing] = []
        # Since the last survey: each symbol's load, and books that may have changed with no job of their own.
        self._loads: defaultdict[str, _Load] = defaultdict(_Load)
        self._touched: set[str] = set()
        # The books that have changed since they were looked at, and how many orders each book had accepted then.
        self._changed: dict[str, None] = {}
        self._accepted: dict[str, int] = {}
        self._marked_at = self._surveyed_at = clock.seconds()
        self._cpu_at_mark = self._cpu_at_survey = clock.cpu_seconds()
        for book in book_set.books:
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
        (commands,) = _read_count(job.data)
        load = self._loads[job.symbol]
        load.commands += commands
        load.seconds += seconds
        if commands == 1:  # A multi-leg order goes alone.
            self._touched.update(self._book_set.touched)
        return done

    def welcome(self, book: Book) -> None:
        """What a book did before now, here in a replay or on another shard, is not counted."""
        book.log.trade_sums.clear()
        self._accepted[book.symbol] = book.last_number
        self._touched.add(book.symbol)

    def see_off(self, book: Book) -> Usage:
        """What has not been told of a book that is leaving."""
        symbol = book.symbol
        load = self._loads.pop(symbol, _Load())
        usage = Usage({symbol: (load.commands, load.seconds, book.orders.live_count)}, {symbol: self._look(book)})
        del self._accepted[symbol]
        return usage

    def tick(self) -> None:
        self._sampler.tick()

    def survey(self) -> Usage:
        books = self._book_set.books
        usage = Usage({}, {}, self._timings)
        for symbol in sorted(self._touched.union(self._loads)):
            if (book := books.get(symbol)) is not None:
                load = self._loads[symbol]
                usage.loads[symbol] = load.commands, load.seconds, book.orders.live_count
                self._changed[symbol] = None
        for symbol in list(islice(self._changed, _MARKETS_A_SURVEY)):
            if (book := books.get(symbol)) is not None:
                usage.markets[symbol] = self._look(book)
        now, cpu = self._clock.seconds(), self._clock.cpu_seconds()
        if now > self._surveyed_at:
            usage.busy = min((cpu - self._cpu_at_survey) / (now - self._surveyed_at), 1.0)
        usage.has_more = bool(self._changed)
        self._surveyed_at, self._cpu_at_survey = now, cpu
        self._loads, self._touched, self._timings = defaultdict(_Load), set(), []
        return usage

    def _look(self, book: Book) -> MarketSample:
        self._changed.pop(book.symbol, None)
        orders = book.last_number - self._accepted.get(book.symbol, 0)
        self._accepted[book.symbol] = book.last_number
        (bid, bid_depth), (ask, ask_depth) = _touch(book, book.bids), _touch(book, book.asks)
        return MarketSample(orders, book.log.trade_sums.take(), bid, ask, bid_depth, ask_depth)


def _touch(book: Book, side: Side) -> tuple[str | None, str]:
    """The best price, and the quantity that the public sees near it."""
    levels = side.shown_levels(TOUCH_LEVELS)
    price = book.units.tick.text(levels[0][0]) if levels else None
    return price, book.units.lot.text(sum(shown for _, shown in levels))
