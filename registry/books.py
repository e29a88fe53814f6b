"""One book for each symbol, made when it is first needed."""

from collections.abc import Callable, Iterator
from typing import Generic, Protocol, TypeVar


class Registrable(Protocol):
    @property
    def symbol(self) -> str: ...

    def exists(self) -> bool:
        """Whether a command has changed this book."""


BookT = TypeVar("BookT", bound=Registrable)


class BookRegistry(Generic[BookT]):
    """A command for an unknown symbol runs on a blank book, which is kept only if the command changed it."""

    def __init__(self, factory: Callable[[str], BookT]) -> None:
        self._factory = factory
        self._books: dict[str, BookT] = {}

    def open(self, symbol: str) -> BookT:
        book = self._books.get(symbol)
        return self._factory(symbol) if book is None else book

    def keep(self, book: BookT) -> None:
        if book.exists():
            self._books[book.symbol] = book

    def get(self, symbol: str) -> BookT | None:
        return self._books.get(symbol)

    def remove(self, symbol: str) -> BookT | None:
        return self._books.pop(symbol, None)

    def __iter__(self) -> Iterator[BookT]:
        return iter(self._books.values())

    def __len__(self) -> int:
        return len(self._books)
