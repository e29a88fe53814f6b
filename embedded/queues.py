"""Where an order stands in the queue at its price."""

from ..protocol import codes
from ..shard.book.book import Book
from ..shard.book.records import NULL


def ahead_of(book: Book, number: int) -> tuple[int, int] | None:
    """The orders that trade before it at its price, and the lots that they show. None unless it rests in the book."""
    order = book.orders.by_number(number)
    if order is NULL or order.level is NULL:
        return None
    count = lots = 0
    other = order.ahead
    while other is not NULL:
        count, lots = count + 1, lots + other.shown
        other = other.ahead
    if order.options & codes.HIDDEN and (level := book.side(order.side).find(order.price)) is not NULL:
        # Every order that is shown comes first, with its reserve too.
        other, lots = level.first, lots + level.total
        while other is not NULL:
            count += 1
            other = other.behind
    return count, lots
