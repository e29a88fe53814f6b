"""A set of books as one deterministic machine: jobs in, results and publications out.

It reads no clock and does no I/O. Shards, the embedded engine, replay and export all run this.
"""

from collections.abc import Callable
from typing import Any

from sortedcontainers import SortedList

from ..funds.money import encode_movements
from ..protocol import codes, intrinsics
from ..protocol.buffer import Buffer
from ..protocol.commands.command import decode_command
from ..protocol.listing import Listing
from ..protocol.packed.section import SectionReader, first_section
from ..protocol.results.reader import ResultReader
from ..runtime.messages import Done, Job
from .book.book import Book
from .book.listing import listing_of
from .book.state import dump, restore
from .commands.matcher import Matcher
from .commands.queries import dispatch
from .commands.run import Run
from .lookahead import Lookahead
from .market_data.publisher import Subscribers

_NEVER_WAKES = 2**62


class BookSet:
    def __init__(self) -> None:
        # One book for each symbol, made when a command first changes it.
        self.books: dict[str, Book] = {}
        self.matcher = Matcher(self._dispatch)
        self.current = Run(self.books)
        # For whoever must say where a job failed: the symbol of the section under way, and a call ahead of each.
        self.symbol = ""
        self.on_section: Callable[[str], None] | None = None
        # The books that the last job used, and for each its count of commands and of events, as two words.
        self.used: list[Book] = []
        self.usage = Buffer()
        # No book has anything to do by itself before this.
        self.wakes_at = _NEVER_WAKES
        self._wakings: SortedList[tuple[int, str]] = SortedList()
        # The symbols in which each account is known, once somebody has asked. A book that has left may still be named.
        self._symbols_of: dict[bytes, dict[str, None]] | None = None
        self._lookahead = Lookahead(self.books)
        self._section, self._ahead = SectionReader(b"", codes.COMMAND_SIZE), SectionReader(b"", codes.COMMAND_SIZE)
        self._results = ResultReader(b"")
        self._digests = Buffer()
        self._created: dict[str, str] | None = None
        self._listings: dict[str, Listing] | None = None
        # The holds and settlements of its books. See funds/balances.py.
        self.movements: list[Any] = []

    @property
    def subscribers(self) -> Subscribers:
        return self.current.subscribers

    @subscribers.setter
    def subscribers(self, subscribers: Subscribers) -> None:
        self.current.subscribers = subscribers

    def run(self, job: Job) -> Done:
        run, matcher, symbols = self.current, self.matcher, None
        run.timestamp, run.rules, run.is_quiet, run.is_query = job.timestamp, job.rules, job.is_quiet, job.is_query
        run.query_bytes, run.publications, run.page = 0, [], None
        matcher.default_account, matcher.owner = job.account, job.owner or None
        run.is_listed_only, matcher.has_totals = job.is_listed_only, job.has_totals or job.as_json
        self.used, self.usage.size, self._created, self._listings = [], 0, None, None
        if job.all_but is None:
            section, ahead = self._section, self._ahead
            section.restart(job.data)
            ahead.restart(job.data)
            while ahead.end < len(ahead.data):
                for symbol in self._lookahead.load(ahead, matcher.default_account):
                    section.step()
                    self._run_section(symbol, section)
        else:
            section = first_section(job.data, codes.COMMAND_SIZE)
            symbols = self._asked(section, set(job.all_but))
            for symbol in symbols:
                self._run_section(symbol, section)
        results = matcher.results.take()
        if run.is_quiet:
            results = b""
        elif job.as_json:
            results = self._results.json_of(results)
        movements = encode_movements(self.take_movements()) if self.movements else b""
        return Done(results, self._digests.take(), run.publications, self._created, symbols, self._listings, movements)

    def take_movements(self) -> list[Any]:
        movements, self.movements = self.movements, []
        return movements

    def collect_movements(self, book: Book) -> None:
        if book.movements is not None and len(book.movements) > 0:
            self.movements += book.movements
            intrinsics.empty(book.movements)

    def _run_section(self, symbol: str, section: SectionReader) -> None:
        self.symbol = symbol
        if self.on_section is not None:
            self.on_section(symbol)
        book = self.current.open(symbol)
        events = book.log.events.last
        self.matcher.run(book, section, self.current.quotes())
        self._digests.put_word(book.log.digest)
        for used in self.current.opened:
            self.used.append(used)
            self.usage.put_word(self.matcher.commands if used is book else 0)
            self.usage.put_word(book.log.events.last - events if used is book else 0)
        self.close_section()

    def close_section(self) -> None:
        """Publish what happened in the books that were opened, and only then trim their history."""
        run = self.current
        run.publish()
        for book in run.opened:
            if not run.is_query:
                book.forget()
                if not book.is_kept and book.exists():
                    self._created = self._created or {}
                    self._created[book.symbol] = book.instrument.group
                self.keep(book)
                self.collect_movements(book)
                if book.has_new_listing:
                    self._note_listing(book)
        run.close()

    def _note_listing(self, book: Book) -> None:
        book.has_new_listing = False
        self._listings = self._listings or {}
        self._listings[book.symbol] = listing_of(book)
        if book.is_unlisted:
            # A copy has none of the memory that its orders and its history had.
            self.adopt(dump(self.release(book.symbol)))

    def keep(self, book: Book) -> None:
        """A book is new here, or has changed."""
        if not book.is_kept:
            if not book.exists():
                return
            book.is_kept = True
            self.books[book.symbol] = book
        deadline = book.deadline()
        if deadline and not 0 < book.wakes_at <= deadline:
            self._wake_at(book, deadline)
        if self._symbols_of is not None and book.indexed_accounts < book.accounts.count:
            self._index_accounts(book, self._symbols_of)

    def adopt(self, data: bytes) -> Book:
        book = restore(data)
        self.keep(book)
        return book

    def release(self, symbol: str) -> Book:
        book = self.books.pop(symbol)
        self._wake_at(book, 0)
        return book

    def due(self, now: int) -> list[str]:
        """The symbols whose books have something to do by now, soonest first. Any job for one lets it do that."""
        if now < self.wakes_at:
            return []
        # A deadline that has moved later, as when an order is cancelled before it expires, is only noticed here.
        for _, symbol in list(self._wakings.irange(maximum=(now + 1, ""))):
            book = self.books[symbol]
            self._wake_at(book, book.deadline())
        return [symbol for _, symbol in self._wakings.irange(maximum=(now + 1, ""))]

    def _wake_at(self, book: Book, deadline: int) -> None:
        if book.wakes_at:
            self._wakings.remove((book.wakes_at, book.symbol))
        if deadline:
            self._wakings.add((deadline, book.symbol))
        book.wakes_at = deadline
        self.wakes_at = self._wakings[0][0] if self._wakings else _NEVER_WAKES

    def _asked(self, section: SectionReader, left_out: set[str]) -> list[str]:
        """The books that can add anything to a query for every book."""
        command = decode_command(section.text(1))
        if command.op in ("symbols", "ticker") or command.all_accounts:
            return [symbol for symbol in self.books if symbol not in left_out]
        if self._symbols_of is None:
            self._symbols_of = {}
            for book in self.books.values():
                self._index_accounts(book, self._symbols_of)
        account = self.matcher.default_account if command.account is None else command.account.encode()
        return [
            symbol for symbol in self._symbols_of.get(account, ()) if symbol in self.books and symbol not in left_out
        ]

    def _index_accounts(self, book: Book, symbols_of: dict[bytes, dict[str, None]]) -> None:
        while book.indexed_accounts < book.accounts.count:
            symbols_of.setdefault(book.accounts.at(book.indexed_accounts).name, {})[book.symbol] = None
            book.indexed_accounts += 1

    def _dispatch(self, matcher: Matcher, command: bytes) -> None:
        dispatch(self.current, matcher, command)
