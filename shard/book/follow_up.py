"""What a command's trades set off. It runs once the command's result is written, in a book that has `stops`."""

from ...protocol import codes
from .book import Book
from .brackets import open_exits
from .records import NULL, BookOrder


def follow_up(book: Book) -> None:
    """Exits open first, since their parents' fills came before any stop that is still to run."""
    while book.stops is not None:
        if book.unprotected is not None:
            unprotected, book.unprotected = book.unprotected, None
            for number, quantity in unprotected.items():
                open_exits(book, number, quantity)
        elif book.stops.has_queue and book.phase == codes.TRADING:
            _run_stop(book, book.orders.remembered(book.stops.next_due()))
        else:
            break


def _run_stop(book: Book, stop: BookOrder) -> None:
    stop.status = codes.PARTIALLY_FILLED if stop.filled else codes.OPEN
    if (limit := book.unpair(stop)) is not NULL:
        _take_over(book, stop, limit)
    if book.overflows(stop, stop.price, stop.remaining):
        book.end(stop, codes.CANCELLED, codes.LEVEL_FULL)
    else:
        book.enter(stop, codes.TRIGGERED)


def _take_over(book: Book, stop: BookOrder, limit: BookOrder) -> None:
    """The stop of a pair gets the limit's hold, and its place in the position limit."""
    own, other = book.extras.terms(stop), book.extras.terms(limit)
    assert own.links is not None
    own.hold, own.held_version, other.hold = other.hold, other.held_version, 0
    book.end(limit, codes.CANCELLED, codes.LINKED)
    own.links.is_second_leg = False
    book.commit(stop, stop.remaining)
