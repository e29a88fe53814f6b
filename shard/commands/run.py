"""What the commands of one job share."""

from ...registry.books import BookRegistry
from ...runtime.messages import Job, Publication
from ..book.book import Book
from ..market_data.publisher import Publisher, Subscribers


class Run:
    """One job on its way through the books that it touches."""

    def __init__(self, job: Job, registry: BookRegistry[Book], subscribers: Subscribers) -> None:
        self.job = job
        self.books: dict[str, Book] = {}
        self.publishers: dict[str, Publisher] = {}
        self.missed: list[Publication] = []
        self.query_bytes = 0
        self._registry = registry
        self._subscribers = subscribers

    def open(self, symbol: str) -> Book:
        """A book that the job is about to use, under the job's rules and with its clock at the job's time."""
        book = self.books.get(symbol)
        if book is None:
            book = self.books[symbol] = self._registry.open(symbol)
            book.use_rules(self.job.rules)
            quotes = None
            if not self._subscribers.is_empty:
                publisher = self.publishers[symbol] = Publisher(book, self._subscribers)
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
