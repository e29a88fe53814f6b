"""A set of books as one deterministic machine: jobs in, results and publications out.

It reads no clock and does no I/O. Shards, the embedded engine, replay and export all run this.
"""

from collections.abc import Collection

from sortedcontainers import SortedList

from ..protocol.results.reader import ResultReader
from ..registry.books import BookRegistry
from ..runtime.messages import Done, Job
from .book.book import Book
from .book.state import restore
from .commands.matcher import Matcher
from .commands.queries import dispatch
from .commands.run import Run
from .market_data.publisher import Subscribers

_NOBODY = Subscribers()


class BookSet:
    def __init__(self) -> None:
        self.books = BookRegistry(Book)
        self.subscribers = _NOBODY
        self.matcher = Matcher(self._dispatch)
        self._run: Run | None = None
        self._deadline_of: dict[str, int] = {}
        self._deadlines: SortedList[tuple[int, str]] = SortedList()

    def run(self, job: Job) -> Done:
        run = self._run = Run(job, self.books, _NOBODY if job.is_quiet else self.subscribers)
        book = run.open(job.symbol)
        existed = book.exists()
        publisher = run.publishers.get(job.symbol)
        self.matcher.owner = job.owner or None
        results = self.matcher.run(book, job.data, job.account, None if publisher is None else publisher.quotes)
        if job.is_quiet:
            results = b""
        elif job.as_json:
            results = ResultReader(results).json_lines()
        publications = run.missed
        if run.publishers:
            run.publish()
            publications = [
                each for publisher in run.publishers.values() for each in publisher.publications
            ] + run.missed
        for touched in run.books.values():
            touched.forget()
            if existed and touched is book:
                self._schedule(book.symbol, book.deadline())
            else:
                self.keep(touched)
        group = book.instrument.group if book.exists() and not existed else None
        return Done(job.number, results, book.log.digest, publications, group)

    @property
    def touched(self) -> Collection[str]:
        """The symbols of the books that the last job used."""
        return () if self._run is None else self._run.books

    def next_deadline(self) -> int | None:
        return self._deadlines[0][0] if self._deadlines else None

    def due(self, now: int) -> list[str]:
        """The symbols whose books have something to do by now, soonest first. Any job for one lets it do that."""
        return [symbol for _, symbol in self._deadlines.irange(maximum=(now + 1, ""))]

    def adopt(self, data: bytes) -> Book:
        book = restore(data)
        self.keep(book)
        return book

    def release(self, symbol: str) -> Book | None:
        self._schedule(symbol, None)
        return self.books.remove(symbol)

    def keep(self, book: Book) -> None:
        self.books.keep(book)
        self._schedule(book.symbol, book.deadline())

    def _schedule(self, symbol: str, deadline: int | None) -> None:
        if deadline != self._deadline_of.get(symbol):
            if symbol in self._deadline_of:
                self._deadlines.remove((self._deadline_of.pop(symbol), symbol))
            if deadline is not None:
                self._deadline_of[symbol] = deadline
                self._deadlines.add((deadline, symbol))

    def _dispatch(self, matcher: Matcher, command: bytes) -> None:
        assert self._run is not None
        dispatch(self._run, matcher, command)
