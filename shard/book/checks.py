"""What refuses an order as it arrives, new or modified. Nothing here changes the book."""

from ...protocol import codes, intrinsics
from ...protocol.limits import MAX_REDUCE_ONLY_ORDERS
from ...protocol.refusal import Refusal, excerpt, invalid
from .account import Account
from .book import Book
from .links import Links
from .liquidity import can_fill, lots_for_amount
from .order import BEYOND, can_rest, has_limit
from .records import NULL, BookOrder
from .reduce_only import reducible
from .side import Walk
from .terms import Terms
from .triggers import check_trigger


def check_listed(book: Book) -> None:
    if book.is_unlisted and book.is_listed_only:
        raise Refusal("unknown_symbol", f"symbol {book.symbol} is not listed")


def check_new(book: Book, order: BookOrder, account: Account, count: int) -> None:
    """Refuse unless the order may be accepted, as one of `count`. It sizes an order by amount or reduce-only."""
    if order.terms:
        _check_with_terms(book, order, account, book.extras.terms(order), count)
    else:
        check_arrival(book, order, account, order.price, order.remaining, order.remaining, None)
    book.orders.check_room(account, count)
    book.limits.check_count(account, count)
    if order.client_id != codes.NO_CLIENT_ID and book.orders.has_id_of(order):
        raise duplicate_of(book, order)
    if order.order_type == codes.FOK and not can_fill(book, order, order.remaining, account.live_count > 0):
        raise Refusal("insufficient_liquidity", "the book cannot fill the whole quantity within the price")
    if order.terms:
        _check_last(book, order, account, book.extras.terms(order))


def check_arrival(
    book: Book, order: BookOrder, account: Account, price: int, quantity: int, added: int, trigger: int | None
) -> None:
    """Refuse unless the order may arrive with these values. `added` of the quantity is new."""
    if has_limit(order):
        book.limits.check_price("price", price)
    book.limits.check_quantity(order, quantity, added)
    if order.terms and (display := book.extras.terms(order).display):
        book.limits.check_slices(quantity, display)
        book.limits.check_reserves(order, (quantity - 1) // display, book.orders)
    if not intrinsics.in_range(order.filled + quantity):
        raise Refusal("out_of_range", "quantity, with what has been filled, is 10^18 or more times the lot size")
    if book.phase != codes.TRADING:
        _check_phase(book, order)
    if book.bands.has_band and has_limit(order):
        book.bands.check(price)
    if order.status != codes.WAITING:
        if book.overflows(order, price, quantity):
            raise Refusal("out_of_range", "quantity would overflow the total resting at its price")
    elif order.order_type >= codes.STOP and not stays_reached(book, order, trigger):
        check_trigger(order, book.extras.terms(order), trigger, book.bands.last_price(), book.limits, book.units)
    if book.limits.has_min_notional:
        _check_notional(book, order, price, order.filled + quantity, trigger)
    if order.options & codes.POST_ONLY and book.opposite(order.side).front(price) is not NULL:
        raise Refusal("would_cross", f"post_only: price {book.units.tick.text(price)} would meet a resting order")
    if book.limits.has_max_position and added > 0:
        book.limits.check_position(account, order.side, added, book.units_versions, book.log.units_version)


def check_exits(order: BookOrder, links: Links, price: int) -> None:
    """An exit that traded with the rest of its bracket would open another, and so on to the bracket's last lot."""
    sign = 1 if order.side == codes.BUY else -1
    if can_rest(order) and links.take_profit is not None and (links.take_profit - price) * sign <= 0:
        raise _wrong_side("take_profit_price", sign, order.side)
    if can_rest(order) and links.stop_loss is not None and (price - links.stop_loss) * sign <= 0:
        raise _wrong_side("stop_loss_price", -sign, order.side)


def stays_reached(book: Book, order: BookOrder, new_trigger: int | None) -> bool:
    """Whether the order is a stop that a trade has reached, and is still that after a modify."""
    if book.stops is None or not book.stops.has_queue or book.log.rules.modify_resets_reached_stop:
        return False
    return new_trigger is None and order.number in book.stops.queue


def has_room_to_reduce(book: Book, place: int, count: int) -> bool:
    """Whether the account may have this many more reduce-only orders."""
    return (0 if book.reduce_only is None else book.reduce_only.count(place)) + count <= MAX_REDUCE_ONLY_ORDERS


def duplicate_of(book: Book, order: BookOrder) -> Refusal:
    name = book.extras.name(order.client_id)
    text = str(order.client_id) if name is None else name.decode()
    return Refusal("duplicate_order", f"client_order_id {excerpt(text)} belongs to a live order")


def _check_with_terms(book: Book, order: BookOrder, account: Account, terms: Terms, count: int) -> None:
    if book.funding is not None:
        book.funding.check_kind(order, terms)
    if terms.amount is not None:
        _size_by_amount(book, order, account, terms)
    else:
        added = order.remaining
        if terms.links is not None and terms.links.is_reduce_only:
            added = min(added, _reducible_for_new(book, order, account, count))
        # The size limits judge what was asked for, so that a position under the minimum can still be closed.
        check_arrival(book, order, account, order.price, order.remaining, added, None)
        order.remaining = added
    if terms.time_in_force == codes.AT_OPEN and (book.phase != codes.AUCTION or book.is_closing or book.reopens_at):
        raise Refusal("phase", f"{book.symbol} is not in its opening auction, and takes no at_open orders")
    if terms.links is not None:
        _check_bracket(book, order, terms.links)


def _check_last(book: Book, order: BookOrder, account: Account, terms: Terms) -> None:
    if terms.links is not None and terms.links.min_fill:
        if book.phase != codes.TRADING:
            raise Refusal("phase", f"{book.symbol} is in an auction, and takes no min_fill_quantity")
        least = terms.links.min_fill
        if least > order.remaining or not can_fill(book, order, least, account.live_count > 0):
            raise Refusal("insufficient_liquidity", "the book cannot fill min_fill_quantity within the price")
    if book.funding is not None and book.funding.budget is not None:
        book.funding.check(order.side, book.funding.need(order, terms, order.price, order.remaining, terms.trigger))


def _reducible_for_new(book: Book, order: BookOrder, account: Account, count: int) -> int:
    room = reducible(account, order.side, book.units_versions, book.log.units_version)
    if not room:
        held = "long" if order.side == codes.SELL else "short"
        raise Refusal("reduce_only", f"reduce_only: the account has no {held} position in {book.symbol}")
    if not has_room_to_reduce(book, account.place, count):
        raise Refusal("too_large", f"an account has at most {MAX_REDUCE_ONLY_ORDERS} reduce_only orders in a book")
    return room


def _check_bracket(book: Book, order: BookOrder, links: Links) -> None:
    profit, loss = links.take_profit, links.stop_loss
    if profit is not None:
        book.limits.check_price("take_profit_price", profit)
    if loss is not None:
        book.limits.check_price("stop_loss_price", loss)
    if profit is not None and loss is not None and (profit <= loss if order.side == codes.BUY else profit >= loss):
        where = "above" if order.side == codes.BUY else "below"
        raise invalid(f"take_profit_price must be {where} stop_loss_price for a {codes.SIDES[order.side]}")
    check_exits(order, links, order.price)


def _wrong_side(field: str, sign: int, side: int) -> Refusal:
    return invalid(f"{field} must be {'above' if sign > 0 else 'below'} price for a {codes.SIDES[side]} that can rest")


def _check_phase(book: Book, order: BookOrder) -> None:
    if book.phase >= codes.HALTED:
        raise Refusal("phase", f"{book.symbol} is {codes.PHASES[book.phase]}, and takes only cancels and reductions")
    trades_at_once = not can_rest(order) and order.status != codes.WAITING
    if book.phase == codes.AUCTION and (trades_at_once or order.options & codes.POST_ONLY):
        kind = codes.ORDER_TYPES[order.order_type] if trades_at_once else "post_only"
        raise Refusal("phase", f"{book.symbol} is in an auction, and takes no {kind} orders")


def _check_notional(book: Book, order: BookOrder, price: int, quantity: int, trigger: int | None) -> None:
    """An order with no limit is valued at its trigger, or else at the best price that it faces."""
    if has_limit(order):
        book.limits.check_notional(price, quantity)
    elif order.order_type >= codes.STOP:
        book.limits.check_notional(book.extras.terms(order).trigger_price() if trigger is None else trigger, quantity)
    elif not order.terms or book.extras.terms(order).amount is None:
        opposite = book.opposite(order.side)
        if (level := Walk(opposite, opposite.sign * BEYOND).step()) is not NULL:
            book.limits.check_notional(level.price, quantity)


def _size_by_amount(book: Book, order: BookOrder, account: Account, terms: Terms) -> None:
    """Give a market order the quantity that its amount pays for, and check that as any other."""
    assert terms.amount is not None
    _check_phase(book, order)
    book.limits.check_amount(terms.amount)
    quantity, is_short = lots_for_amount(book, order, terms.amount, account.live_count > 0)
    if quantity:
        check_arrival(book, order, account, 0, quantity, quantity, None)
    order.remaining, terms.is_short = quantity, is_short
