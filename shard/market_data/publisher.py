"""Turns what a book logged into feed messages and order reports, for those who asked."""

from ...protocol.commands.command import EVERY_ACCOUNT
from ...runtime.messages import Interest, Publication
from ..book.book import Book
from .feeds import Quotes, depth_event, order_events
from .history import History
from .phases import indicative, status_events

CHANNELS = ("trades", "bbo", "depth", "orders", "status")


class Subscribers:
    """Who is listening. `all_reports` means every account's; `everything`, every channel too."""

    def __init__(
        self, interest: Interest | None = None, *, everything: bool = False, all_reports: bool = False
    ) -> None:
        self._topics = (b"",) if everything else tuple(interest.topics if interest else ())
        self.accounts = None if everything or all_reports else frozenset(interest.accounts if interest else ())
        self.is_empty = not self._topics and self.accounts == frozenset()
        self._channels: dict[str, frozenset[str]] = {}

    def want(self, book: Book) -> bool:
        """Whether anyone may be told of what happens in this book."""
        if self.is_empty:
            return False
        return self.accounts is None or bool(self.accounts) or bool(self.channels(book))

    def channels(self, book: Book) -> frozenset[str]:
        symbol = book.symbol
        wanted = self._channels.get(symbol)
        if wanted is None:
            wanted = frozenset([name for name in CHANNELS if f"{name}|{symbol}|".encode().startswith(self._topics)])
            if book.exists():
                self._channels[symbol] = wanted
        return wanted


class Publisher:
    """Follows one book through one section."""

    def __init__(self, book: Book, subscribers: Subscribers, publications: list[Publication]) -> None:
        self.book = book
        self.publications = publications
        self._accounts = subscribers.accounts
        self._channels = subscribers.channels(book)
        self.quotes = Quotes(book) if "bbo" in self._channels else None
        self._mark()

    def publish(self) -> None:
        """Cover what has happened since the last call."""
        book, log, channels = self.book, self.book.log, self._channels
        if log.events.last == self._event_seq:
            return
        payloads = {}
        if "trades" in channels and log.trades.last > self._trade_seq:
            payloads["trades"] = History(book).trades(self._trade_seq + 1, log.trades.last)
        if log.shown_seq > self._shown_seq:
            if "depth" in channels:
                payloads["depth"] = depth_event(book, self._event_seq, self._shown_seq)
            if "orders" in channels:
                payloads["orders"] = order_events(book, self._event_seq, self._shown_seq)
        if "status" in channels and (events := status_events(book, self._event_seq, self._clearing)):
            payloads["status"] = events
        if self.quotes is not None:
            self.quotes.look()
            if quotes := self.quotes.take():
                payloads["bbo"] = quotes
        wants_reports = self._accounts is None or self._accounts
        reports = History(book).reports(self._event_seq, self._accounts) if wants_reports else {}
        if self._accounts is not None and EVERY_ACCOUNT in self._accounts:
            reports |= History(book).reports(self._event_seq, None)
        if payloads or reports:
            self.publications.append(Publication(book.symbol, log.events.last, payloads, reports))
        self._mark()

    def _mark(self) -> None:
        log = self.book.log
        self._event_seq, self._trade_seq, self._shown_seq = log.events.last, log.trades.last, log.shown_seq
        self._clearing = indicative(self.book) if "status" in self._channels else None
