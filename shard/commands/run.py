"""What the commands of one job share."""

from ...protocol import intrinsics
from ...protocol.commands.history_fields import RowKey
from ...protocol.rules import CURRENT_RULES
from ...runtime.messages import Publication
from ..book.book import Book
from ..book.trading_day import advance
from ..market_data.feeds import Quotes
from ..market_data.publisher import Publisher, Subscribers


class BookObserver:
    """Reads what happens straight from the books' records, as only something in the same process can."""

    def opened(self, book: Book) -> None:
        """Comes before anything happens in it."""

    def changed(self, book: Book) -> None:
        """Comes after each order command of the embedded engine, to a recorder only."""

    def published(self, publications: list[Publication]) -> None:
        """Comes after the feeds of the open books have been written, and before their history is trimmed."""

    def closed(self) -> None:
        """No book is open any more."""


class Run:
    """A job on its way through its books, a section at a time."""

    def __init__(self, books: dict[str, Book]) -> None:
        self.subscribers = Subscribers()
        self.observer: BookObserver | None = None
        self.recorder: BookObserver | None = None
        # The time of the job, and the later one that a run of ticks is bound for.
        self.timestamp = self.horizon = 0
        self.rules = CURRENT_RULES
        self.is_quiet = self.is_query = self.is_listed_only = False
        self.query_bytes = 0
        # For a job that asks many books for a page of history: the keys of the page so far.
        self.page: list[RowKey] | None = None
        self.publications: list[Publication] = []
        # The books that this section uses. Only a multi-leg order has more than one.
        self.opened: list[Book] = []
        self._publishers: list[Publisher] = []
        self._books = books

    def open(self, symbol: str) -> Book:
        """A book that is about to be used, under the job's rules and with its clock at the job's time.

        An unknown symbol gets a blank book, which is kept only if a command changes it.
        """
        for book in self.opened:
            if book.symbol == symbol:
                return book
        known = self._books.get(symbol)
        book = Book(symbol) if known is None else known
        self.opened.append(book)
        if self.is_query:
            return book
        book.use_rules(self.rules)
        book.is_listed_only = self.is_listed_only
        if self.observer is not None:
            self.observer.opened(book)
        if self.recorder is not None:
            self.recorder.opened(book)
        if self.is_quiet or not self.subscribers.want(book):
            advance(book, self.timestamp, self.horizon)
            return book
        publisher = Publisher(book, self.subscribers, self.publications)
        self._publishers.append(publisher)
        advance(book, self.timestamp, self.horizon)
        if publisher.quotes is not None:
            publisher.quotes.look()
        return book

    def quotes(self) -> Quotes | None:
        """Of the book that has just been opened first."""
        if not self._publishers:
            return None
        publisher = self._publishers[0]
        return publisher.quotes

    def group_of(self, symbol: str) -> str | None:
        """The group of a book that is here, found without moving its clock."""
        book = self._books.get(symbol)
        return None if book is None else book.instrument.group

    def publish(self) -> None:
        for publisher in self._publishers:
            publisher.publish()
        if self.observer is not None and not self.is_query:
            self.observer.published(self.publications)
        if self.recorder is not None and not self.is_query:
            self.recorder.published(self.publications)

    def close(self) -> None:
        """The section is over, and has been published."""
        intrinsics.empty(self.opened)
        intrinsics.empty(self._publishers)
        if self.observer is not None:
            self.observer.closed()
        if self.recorder is not None:
            self.recorder.closed()
