"""Turns a command record's decimals into a book's ticks and lots: a new order, or a change to a live one."""

from decimal import Decimal

from ...protocol import codes, intrinsics
from ...protocol.commands.record import CommandRecord
from ...protocol.decimals import plain
from ...protocol.refusal import invalid
from ...protocol.units import Step
from ..book.account import Account
from ..book.arrivals import modify
from ..book.book import Book
from ..book.checks import check_listed
from ..book.links import Links
from ..book.order import can_rest, has_limit, start_order
from ..book.records import BookOrder
from ..book.terms import Terms


def id_kind_of(head: int) -> int:
    return intrinsics.byte_of(head, codes.COMMAND_FLAGS) & codes.ID_KIND


def make_order(
    book: Book,
    account: Account,
    head: int,
    identity: int,
    name: bytes | None,
    price: int,
    quantity: int,
    rest: CommandRecord | None,
) -> BookOrder:
    """A new order that the book has yet to accept."""
    check_listed(book)
    side = intrinsics.byte_of(head, codes.COMMAND_SIDE)
    order_type = intrinsics.byte_of(head, codes.COMMAND_ORDER_TYPE)
    price = _price_in_ticks(book, head, price, 0, rest)
    quantity = _size_in_lots(book, head, quantity, 0, rest)
    order = book.orders.blank()
    start_order(order, account.place, side, order_type, price, quantity)
    _give_id(book, order, id_kind_of(head), identity, name)
    order.options = intrinsics.byte_of(head, codes.COMMAND_FLAGS) & codes.OPTIONS
    if rest is not None and rest.has_terms:
        _give_terms(book, book.extras.terms_for(order), rest)
    if rest is not None and rest.has_links:
        _give_links(book, order, rest)
    if book.funding is not None:
        book.extras.terms_for(order)
    return order


def make_stop_leg(book: Book, limit: BookOrder, rest: CommandRecord) -> BookOrder:
    """The second order of an `oco`. It takes the trigger from the first."""
    price = _given(book.units.tick, "stop_limit_price", rest.stop_limit, rest.stop_limit_scale, rest)
    stop = book.orders.blank()
    order_type = codes.STOP if price is None else codes.STOP_LIMIT
    start_order(stop, limit.account, limit.side, order_type, price or 0, limit.remaining)
    _give_id(book, stop, rest.stop_id_kind, rest.stop_identity, rest.stop_text_id())
    stop.options = limit.options & codes.STP
    _give_terms(book, book.extras.terms_for(stop), rest)
    _give_links(book, stop, rest)
    book.extras.terms(limit).trigger = 0
    return stop


def mark_owner(book: Book, order: BookOrder, owner: bytes) -> None:
    if can_rest(order) or order.status == codes.WAITING:
        book.extras.terms_for(order).owner = owner


def change_order(
    book: Book, order: BookOrder, head: int, price: int, quantity: int, rest: CommandRecord | None
) -> None:
    """A `reduce` or a `modify`."""
    if intrinsics.byte_of(head, codes.COMMAND_OP) == codes.REDUCE:
        modify(book, order, order.price, order.remaining - _size_in_lots(book, head, quantity, 0, rest), None)
        return
    if intrinsics.byte_of(head, codes.COMMAND_PRICE_SCALE) != codes.ABSENT and not has_limit(order):
        raise invalid(
            f"price cannot be given: the order is a {codes.ORDER_TYPES[order.order_type]}, which has no limit"
        )
    trigger = None
    if rest is not None and rest.amount_field == codes.TRIGGER_PRICE:
        if order.status != codes.WAITING or order.order_type < codes.STOP or order.order_type == codes.TRAILING_STOP:
            raise invalid("trigger_price can only be changed on a stop or stop_limit that is still waiting")
        trigger = _count_steps(book.units.tick, "trigger_price", rest.amount, rest.amount_scale, rest)
    price = _price_in_ticks(book, head, price, order.price, rest)
    counted = order.filled if intrinsics.byte_of(head, codes.COMMAND_FLAGS) & codes.TOTAL_QUANTITY else 0
    modify(book, order, price, _size_in_lots(book, head, quantity, order.remaining, rest) - counted, trigger)


def _give_id(book: Book, order: BookOrder, id_kind: int, identity: int, name: bytes | None) -> None:
    if id_kind == codes.NUMERIC_ID:
        order.client_id = identity
    elif name is not None:
        book.extras.give_name(order, name)


def _give_terms(book: Book, terms: Terms, rest: CommandRecord) -> None:
    units = book.units
    if rest.amount_field == codes.TRIGGER_PRICE:
        terms.trigger = _count_steps(units.tick, "trigger_price", rest.amount, rest.amount_scale, rest)
    elif rest.amount_field == codes.TRAIL_AMOUNT:
        terms.trail = _count_steps(units.tick, "trail_amount", rest.amount, rest.amount_scale, rest)
    elif rest.amount_field == codes.QUOTE_QUANTITY:
        terms.amount = Decimal(plain(rest.decimal("quote_quantity", rest.amount, rest.amount_scale)))
    if rest.display_scale != codes.ABSENT:
        terms.display = _count_steps(units.lot, "display_quantity", rest.display, rest.display_scale, rest)
    if rest.has_expiry:
        if rest.expire_at <= book.log.now:
            raise invalid(f"expire_at {rest.expire_at} is not in the future: the time is {book.log.now}")
        terms.expire_at = rest.expire_at


def _give_links(book: Book, order: BookOrder, rest: CommandRecord) -> None:
    _give_time_in_force(book, order, rest.time_in_force)
    if rest.link_flags or min(rest.take_profit_scale, rest.stop_loss_scale, rest.min_fill_scale) != codes.ABSENT:
        links, tick = Links(), book.units.tick
        links.is_reduce_only = rest.link_flags & codes.REDUCE_ONLY != 0
        links.take_profit = _given(tick, "take_profit_price", rest.take_profit, rest.take_profit_scale, rest)
        links.stop_loss = _given(tick, "stop_loss_price", rest.stop_loss, rest.stop_loss_scale, rest)
        links.min_fill = _given(book.units.lot, "min_fill_quantity", rest.min_fill, rest.min_fill_scale, rest) or 0
        if links.min_fill > order.remaining:
            raise invalid("min_fill_quantity cannot be above quantity")
        book.extras.terms_for(order).links = links


def _give_time_in_force(book: Book, order: BookOrder, time_in_force: int) -> None:
    if time_in_force >= codes.AT_OPEN:
        order.status = codes.WAITING
    elif order.order_type == codes.LIMIT and codes.IMMEDIATE <= time_in_force <= codes.FILL_OR_KILL:
        order.order_type = codes.IOC if time_in_force == codes.IMMEDIATE else codes.FOK
    if time_in_force >= codes.DAY and (can_rest(order) or order.status == codes.WAITING):
        book.extras.terms_for(order).time_in_force = time_in_force


def _price_in_ticks(book: Book, head: int, price: int, otherwise: int, rest: CommandRecord | None) -> int:
    scale = intrinsics.byte_of(head, codes.COMMAND_PRICE_SCALE)
    if scale == book.units.tick.scale and book.units.tick.mantissa == 1:
        return price
    return otherwise if scale == codes.ABSENT else _count_steps(book.units.tick, "price", price, scale, rest)


def _size_in_lots(book: Book, head: int, quantity: int, otherwise: int, rest: CommandRecord | None) -> int:
    scale = intrinsics.byte_of(head, codes.COMMAND_QUANTITY_SCALE)
    if scale == book.units.lot.scale and book.units.lot.mantissa == 1:
        return quantity
    field = "total_quantity" if intrinsics.byte_of(head, codes.COMMAND_FLAGS) & codes.TOTAL_QUANTITY else "quantity"
    return otherwise if scale == codes.ABSENT else _count_steps(book.units.lot, field, quantity, scale, rest)


def _given(step: Step, field: str, mantissa: int, scale: int, rest: CommandRecord) -> int | None:
    return None if scale == codes.ABSENT else _count_steps(step, field, mantissa, scale, rest)


def _count_steps(step: Step, field: str, mantissa: int, scale: int, rest: CommandRecord | None) -> int:
    if scale == codes.LONG and rest is not None:
        return step.count(field, rest.decimal(field, mantissa, scale))
    return step.count_scaled(field, mantissa, scale)
