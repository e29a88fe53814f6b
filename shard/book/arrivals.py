"""Takes new and modified orders into a book, alone or as the two legs of a pair."""

from ...protocol import codes
from ...protocol.refusal import invalid
from .account import Account
from .book import Book
from .checks import check_arrival, check_exits, check_new, stays_reached
from .records import NULL, BookOrder
from .totals import move_to_terms


def submit(book: Book, order: BookOrder, account: Account) -> None:
    check_new(book, order, account, 1)
    accept(book, order, account)


def accept(book: Book, order: BookOrder, account: Account) -> None:
    """An order that has passed its checks."""
    _admit(book, order, account)
    if book.funding is not None:
        _hold_funds(book, order)
    book.enter(order, codes.ACCEPTED)


def check_pair(book: Book, limit: BookOrder, stop: BookOrder, account: Account) -> None:
    check_new(book, limit, account, 2)
    check_new(book, stop, account, 2)
    name = book.extras.name(limit.client_id)
    if (limit.client_id >= 0 and limit.client_id == stop.client_id) or (
        name and name == book.extras.name(stop.client_id)
    ):
        raise invalid("stop_client_order_id must differ from client_order_id")


def accept_pair(book: Book, limit: BookOrder, stop: BookOrder, account: Account) -> None:
    """The stop enters first, to be there for whatever the limit trades at once."""
    first, second = book.extras.links(limit), book.extras.links(stop)
    assert first is not None and second is not None
    first.partner, second.partner = book.last_number + 2, book.last_number + 1
    first.is_paired = second.is_paired = second.is_second_leg = True
    _admit(book, limit, account)
    _admit(book, stop, account)
    if book.funding is not None:
        _hold_funds(book, limit)
    book.enter(stop, codes.ACCEPTED)
    book.enter(limit, codes.ACCEPTED)


def modify(book: Book, order: BookOrder, price: int, remaining: int, trigger: int | None) -> None:
    """Give a live order this price and remaining quantity. Only less, or no change, keeps its place."""
    if trigger is not None and trigger == book.extras.terms(order).trigger:
        trigger = None
    links = book.extras.links(order)
    if links is not None and links.is_reduce_only:
        remaining = min(remaining, book.reducible(order))
    if remaining <= 0:
        book.cancel(order)
    elif price == order.price and trigger is None and remaining <= order.remaining:
        book.limits.check_reduction(order, remaining)
        book.reduce(order, order.remaining - remaining)
    else:
        account, partner = book.orders.account_of(order), book.partner_of(order)
        check_arrival(book, order, account, price, remaining, remaining - order.remaining, trigger)
        if links is not None:
            check_exits(order, links, price)
        if partner is not NULL and remaining > order.remaining:
            check_arrival(book, partner, account, partner.price, remaining, remaining - order.remaining, None)
        if book.funding is not None:
            need = _need(book, order, price, remaining, trigger)
            book.funding.check(order.side, need - book.extras.terms(_holder(book, order)).hold)
        arrive_anew(book, order, price, remaining, trigger)


def arrive_anew(book: Book, order: BookOrder, price: int, remaining: int, trigger: int | None) -> None:
    is_reached = stays_reached(book, order, trigger)
    book.log.note(order, codes.NO_REPORT, book.lift(order))
    book.commit(order, remaining - order.remaining)
    if order.filled and price != order.price and order.created_at != codes.NO_TOTALS:
        move_to_terms(order, book.extras, book.units_versions)
    order.price = price
    order.remaining = remaining
    if trigger is not None:
        book.extras.terms(order).trigger = trigger
    if (partner := book.partner_of(order)) is not NULL:
        if partner.remaining < remaining:
            arrive_anew(book, partner, partner.price, remaining, None)
        book.match_partner(order)
    if book.funding is not None:
        _hold_funds(book, order)
    book.enter(order, codes.MODIFIED)
    if is_reached and book.stops is not None:
        book.stops.mark_reached(order)


def _admit(book: Book, order: BookOrder, account: Account) -> None:
    if book.is_unlisted:
        book.mark_listed()
    book.last_number += 1
    order.number = book.last_number
    order.units_version = book.log.units_version
    order.created_at = codes.NO_TOTALS if book.log.rules.keeps_no_totals else book.log.now
    book.orders.admit(order, account)
    if order.terms or book.limits.has_max_position:
        book.track(order)


def _holder(book: Book, order: BookOrder) -> BookOrder:
    """The order that holds this one's funds."""
    partner = book.partner_of(order)
    return partner if partner is not NULL and order.order_type >= codes.STOP else order


def _need(book: Book, order: BookOrder, price: int, remaining: int, trigger: int | None) -> int:
    """What the order, or the dearer leg of its pair, would hold with these values."""
    assert book.funding is not None
    terms, partner = book.extras.terms(order), book.partner_of(order)
    need = book.funding.need(order, terms, price, remaining, terms.trigger_price() if trigger is None else trigger)
    if partner is NULL:
        return need
    terms = book.extras.terms(partner)
    return max(need, book.funding.need(partner, terms, partner.price, remaining, terms.trigger))


def _hold_funds(book: Book, order: BookOrder) -> None:
    assert book.funding is not None
    terms = book.extras.terms(_holder(book, order))
    terms.held_version = book.log.units_version
    need = _need(book, order, order.price, order.remaining, None)
    book.funding.set_hold(book.orders.account_of(order).name, order.side, terms, need)
