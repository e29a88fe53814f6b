"""A set of books as one deterministic machine: jobs in, results and publications out.

It reads no clock and does no I/O. Shards, the embedded engine, replay and export all run this.
"""

from collections.abc import Collection

from sortedcontainers import SortedList

from ..runtime.messages import Done, Job, Publication
from ..protocol.results.reader import ResultReader
from ..registry.books import BookRegistry
from .book.book import Book
from .book.state import restore
from .commands.queries import dispatch
from .commands.matcher import Matcher
from .market_data.publisher import Audience, Publisher

_NOBODY = Audience()


class Run:
    """One job on its way through the books that it touches."""

    def __init__(self, job: Job, registry: BookRegistry[Book], audience: Audience) -> None:
        self.job = job
        self.books: dict[str, Book] = {}
        self.publishers: dict[str, Publisher] = {}
        self.missed: list[Publication] = []
        self.query_bytes = 0
        self._registry = registry
        self._audience = audience

    def open(self, symbol: str) -> Book:
        """A book that the job is about to use, under the job's rules and with its clock at the job's time."""
        book = self.books.get(symbol)
        if book is None:
            book = self.books[symbol] = self._registry.open(symbol)
            book.use_rules(self.job.rules)
            quotes = None
            if not self._audience.is_empty:
                publisher = self.publishers[symbol] = Publisher(book, self._audience)
                quotes = publisher.quotes
            book.advance(self.job.timestamp)
            if quotes is not None:
                quotes.look()
        return book

    def group_of(self, symbol: str) -> str | None:
        """The group of a book that is here, found without moving its clock."""
        book = self.books.get(symbol) or self._registry.get(symbol)
        return book.instrument.group if book is not None and book.exists() else None

    def publish(self) -> None:
        for publisher in self.publishers.values():
            publisher.publish()


class Venue:
    def __init__(self) -> None:
        self.books = BookRegistry(Book)
        self.audience = _NOBODY
        self.matcher = Matcher(self._dispatch)
        self._run: Run | None = None
        self._deadline_of: dict[str, int] = {}
        self._deadlines: SortedList[tuple[int, str]] = SortedList()

    def run(self, job: Job) -> Done:
        run = self._run = Run(job, self.books, _NOBODY if job.is_quiet else self.audience)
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
