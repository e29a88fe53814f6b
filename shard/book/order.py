"""An order's life in its record, and its place in a price level's queue."""

from ...protocol import codes, intrinsics
from .records import NULL, BookOrder, PriceLevel

# Further from zero than any price or quantity, in ticks or lots.
BEYOND = 10**18


def start_order(order: BookOrder, account: int, side: int, order_type: int, price: int, quantity: int) -> None:
    """Begin a life. Records are used again, so this sets every field that joining the book does not."""
    order.account = account
    order.side = side
    order.order_type = order_type
    order.price = price
    order.remaining = quantity
    order.status = codes.WAITING if order_type >= codes.STOP else codes.OPEN
    order.reason = codes.NO_REASON
    order.number = order.filled = order.shown = order.options = order.terms = order.taken = order.excess = 0
    order.client_id = codes.NO_CLIENT_ID
    order.level = NULL


def is_live(order: BookOrder) -> bool:
    return order.status < codes.FILLED


def has_limit(order: BookOrder) -> bool:
    return codes.PRICED_TYPES >> order.order_type & 1 != 0


def can_rest(order: BookOrder) -> bool:
    return codes.RESTING_TYPES >> order.order_type & 1 != 0


def waits_for_rise(stop: BookOrder) -> bool:
    return (stop.side == codes.BUY) != (stop.order_type >= codes.TAKE_PROFIT)


def seen(order: BookOrder, display: int) -> int:
    """What the public sees of a change to it."""
    return codes.UNSEEN if order.options & codes.HIDDEN else display


def head_of(order: BookOrder) -> int:
    """Side, type, options, status and reason, placed as in a result record."""
    return (
        intrinsics.at_byte(order.side, codes.RESULT_SIDE)
        | intrinsics.at_byte(order.order_type, codes.RESULT_ORDER_TYPE)
        | intrinsics.at_byte(order.options, codes.RESULT_FLAGS)
        | intrinsics.at_byte(order.status, codes.RESULT_STATUS)
        | intrinsics.at_byte(order.reason, codes.RESULT_REASON)
    )


def stored_head(order: BookOrder) -> int:
    return head_of(order) | intrinsics.at_byte(order.units_version, codes.HEAD_UNITS_VERSION)


def restart_order(order: BookOrder, head: int, account: int, price: int, remaining: int) -> None:
    """As `start_order`, from a stored head."""
    side = intrinsics.byte_of(head, codes.RESULT_SIDE)
    start_order(order, account, side, intrinsics.byte_of(head, codes.RESULT_ORDER_TYPE), price, remaining)
    order.options = intrinsics.byte_of(head, codes.RESULT_FLAGS)
    order.status = intrinsics.byte_of(head, codes.RESULT_STATUS)
    order.reason = intrinsics.byte_of(head, codes.RESULT_REASON)
    order.units_version = intrinsics.pair_of(head, codes.HEAD_UNITS_VERSION)


def join_queue(level: PriceLevel, order: BookOrder) -> None:
    order.level = level
    order.ahead = level.last
    order.behind = NULL
    if level.last is NULL:
        level.first = order
    else:
        level.last.behind = order
    level.last = order
    level.total += order.remaining
    level.shown += order.shown


def leave_queue(level: PriceLevel, order: BookOrder) -> None:
    if order.ahead is NULL:
        level.first = order.behind
    else:
        order.ahead.behind = order.behind
    if order.behind is NULL:
        level.last = order.ahead
    else:
        order.behind.ahead = order.ahead
    level.total -= order.remaining
    level.shown -= order.shown
    order.level = NULL
    order.shown = 0


def shrink_in_queue(level: PriceLevel, order: BookOrder, quantity: int, shown: int) -> None:
    """Take quantity off an order, leaving `shown` in its slice."""
    level.total -= quantity
    level.shown -= order.shown - shown
    order.remaining -= quantity
    order.shown = shown
