"""Opens the exits that protect what a bracket order has traded."""

from ...protocol import codes, intrinsics
from .arrivals import accept, accept_pair, arrive_anew
from .book import Book
from .checks import has_room_to_reduce
from .links import Links
from .order import start_order, waits_for_rise
from .records import NULL, BookOrder


def open_exits(book: Book, number: int, quantity: int) -> None:
    """For this much more of the bracket with this number. No check can refuse an exit."""
    parent = book.orders.remembered(number)
    links, account, side, stp = book.extras.links(parent), parent.account, parent.side ^ 1, parent.options & codes.STP
    assert links is not None
    if links.exits and _enlarge(book, book.orders.by_number(links.exits), quantity):
        return
    # From here on, the parent's record may be used again.
    limit: BookOrder | None = NULL
    stop: BookOrder | None = NULL
    if links.take_profit is not None:
        limit = _make_exit(book, number, account, side, stp, codes.LIMIT, links.take_profit, quantity)
        book.orders.keep_draft()
    if links.stop_loss is not None:
        stop = _make_exit(book, number, account, side, stp, codes.STOP, 0, quantity)
        book.extras.terms(stop).trigger = links.stop_loss
    links.exits = book.last_number + 1
    _accept_exits(book, limit, stop)


def _accept_exits(book: Book, limit: BookOrder | None, stop: BookOrder | None) -> None:
    if limit is not NULL and book.overflows(limit, limit.price, limit.remaining):
        # With no room at its price, it takes what it can.
        limit.order_type = codes.IOC
    if stop is NULL:
        assert limit is not NULL
        accept(book, limit, book.orders.account_of(limit))
        return
    last, trigger = book.bands.last_price(), book.extras.terms(stop).trigger
    if limit is NULL:
        accept(book, stop, book.orders.account_of(stop))
    else:
        accept_pair(book, limit, stop, book.orders.account_of(stop))
    stops = book.make_stops()
    if stop.status == codes.WAITING and last is not None and stop.number not in stops.queue:
        if last >= trigger if waits_for_rise(stop) else last <= trigger:
            stops.mark_reached(stop)


def _make_exit(
    book: Book, parent: int, account: int, side: int, stp: int, kind: int, price: int, quantity: int
) -> BookOrder:
    order = book.orders.blank()
    start_order(order, account, side, kind, price, quantity)
    order.options = stp
    links = Links()
    links.parent = parent
    # An exit that its position covers must not outlive that position.
    links.is_reduce_only = book.reducible(order) >= quantity and has_room_to_reduce(book, account, 2)
    book.extras.terms_for(order).links = links
    return order


def _enlarge(book: Book, first: BookOrder | None, quantity: int) -> bool:
    """False if the exits have ended, or can take no more."""
    if first is NULL:
        return False
    remaining, links = first.remaining + quantity, book.extras.links(first)
    if links is not None and links.is_reduce_only:
        remaining = min(remaining, book.reducible(first))
    if not intrinsics.in_range(first.filled + remaining) or book.overflows(first, first.price, remaining):
        return False
    if remaining > first.remaining:
        arrive_anew(book, first, first.price, remaining, None)
    return True
