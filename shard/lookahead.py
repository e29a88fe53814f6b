"""Asks the processor for the memory that the next few commands will read. It changes nothing.

With a thousand books in use, a command waits for some thirty loads from main memory, most of which depend on one
another. Here a group of commands takes each step together, so that their waits overlap. A wrong guess only costs time.
"""

from ..protocol import codes, intrinsics
from ..protocol.packed.section import SectionReader
from .book.accounts import name_tag
from .book.book import Book
from .book.hashing import scatter_text
from .book.records import NULL, BookOrder, PriceLevel, fetch_level, fetch_order

_GROUP_COMMANDS = 24
# After these, a section's book is in the cache.
_COMMANDS_A_SECTION = 6
_LAST_STEP = 5


class _Guess:
    """What one command is expected to touch."""

    def __init__(self, book: Book) -> None:
        self.book = book
        self.is_first = self.is_new = False
        self.side = self.price = self.account_tag = self.account = self.client_key = 0

    def step(self, step: int) -> None:
        """Each step reads only what the one before it asked for."""
        if self.is_first:
            _step_book(self.book, step)
        if step:
            self._step_command(step)

    def _step_command(self, step: int) -> None:
        orders, accounts = self.book.orders, self.book.accounts
        if step == 1:
            accounts.fetch_tag(self.account_tag)
            if self.is_new:
                self.book.side(self.side).fetch_price(self.price)
        elif step == 2:
            self.account = accounts.likely_place(self.account_tag)
            accounts.fetch_place(self.account_tag, self.account)
            orders.fetch_client(self.account, self.client_key)
            if self.is_new:
                fetch_level(self.book.side(self.side).likely_level(self.price))
        elif step == 3:
            fetch_order(orders.likely_order(self.account, self.client_key))
            accounts.fetch_account(self.account)
            if self.is_new:
                _fetch_ends(self.book.side(self.side).likely_level(self.price))
        elif step >= 4 and not self.is_new:
            _step_order(self.book, orders.likely_order(self.account, self.client_key), step)
        elif step == 4 and self.account < accounts.count:
            fetch_order(accounts.at(self.account).newest)


class Lookahead:
    def __init__(self, books: dict[str, Book]) -> None:
        self._books = books
        self._blank = Book("")
        self._guesses = [_Guess(self._blank) for _ in range(_GROUP_COMMANDS + _COMMANDS_A_SECTION)]
        self._count = 0

    def load(self, section: SectionReader, default_account: bytes) -> list[str]:
        """Step through the next few sections, and return their symbols."""
        symbols: list[str] = []
        self._count = 0
        while self._count < _GROUP_COMMANDS and len(symbols) < _GROUP_COMMANDS and section.step():
            symbol = section.symbol()
            symbols.append(symbol)
            is_alone = len(symbols) == 1 and section.end == len(section.data)
            book = None if is_alone else self._books.get(symbol)
            if book is not None and intrinsics.is_compiled():
                self._guess(book, section, default_account)
        for step in range(_LAST_STEP + 1):
            for index in range(self._count):
                guess = self._guesses[index]
                guess.step(step)
        for index in range(self._count):
            guess = self._guesses[index]
            guess.book = self._blank
        return symbols

    def _guess(self, book: Book, section: SectionReader, default_account: bytes) -> None:
        intrinsics.fetch(book)
        data, first = section.data, self._count
        for index in range(min(section.count, _COMMANDS_A_SECTION)):
            head, identity, price, _ = intrinsics.load_four(data, section.offset(index))
            op = intrinsics.byte_of(head, codes.COMMAND_OP)
            if op <= codes.MODIFY:
                guess = self._guesses[self._count]
                guess.book, guess.is_first, guess.is_new = book, self._count == first, op == codes.NEW
                guess.side, guess.price = intrinsics.byte_of(head, codes.COMMAND_SIDE) & 1, price
                guess.account_tag = account_tag(section, head, default_account)
                if intrinsics.byte_of(head, codes.COMMAND_FLAGS) & codes.ID_KIND == codes.TEXT_ID:
                    identity = id_key(section, identity)
                guess.client_key = identity
                self._count += 1


def account_tag(section: SectionReader, head: int, default_account: bytes) -> int:
    if text := intrinsics.pair_of(head, codes.COMMAND_ACCOUNT):
        return name_tag(section.data, section.text_start(text), section.text_end(text))
    return name_tag(default_account, 0, len(default_account))


def id_key(section: SectionReader, text: int) -> int:
    """What a client id that is a text is filed under."""
    return scatter_text(section.data, section.text_start(text), section.text_end(text))


def _step_book(book: Book, step: int) -> None:
    """What any command for a book reads."""
    if step == 0:
        book.fetch_parts()
    elif step == 1:
        intrinsics.fetch(book.log.events)
        intrinsics.fetch(book.log.trades)
        book.orders.fetch_parts()
        fetch_level(book.bids.best)
        fetch_level(book.asks.best)
    elif step == 2:
        book.log.events.fetch_end()
        intrinsics.fetch(book.orders.ended.rows)
    elif step == 3:
        book.orders.ended.rows.fetch_end()


def _step_order(book: Book, order: BookOrder | None, step: int) -> None:
    """What taking an order out of the book reads."""
    if order is not NULL:
        if step == 4:
            fetch_level(order.level)
            fetch_order(order.ahead)
            fetch_order(order.behind)
            fetch_order(order.older)
            fetch_order(order.newer)
            fetch_order(order.next_by_client)
        book.extras.fetch(order.client_id, order.terms, step == 5)


def _fetch_ends(level: PriceLevel | None) -> None:
    if level is not NULL:
        fetch_order(level.last)
