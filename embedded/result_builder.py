"""Results, reports, trades and depth straight from a book's records. A test holds them equal to the decoded JSON."""

import zlib
from decimal import Decimal
from functools import partial
from typing import Any

import msgspec

from ..protocol import codes, intrinsics, typed
from ..protocol.buffer import Buffer
from ..protocol.decimals import EXACT
from ..protocol.units import Step, Units
from ..shard.book.book import Book
from ..shard.book.links import Links
from ..shard.book.order import stored_head
from ..shard.book.records import NULL, BookOrder, PriceLevel
from ..shard.book.totals import OrderTotals, totals_of
from ..shard.market_data.feeds import CHECKSUM_LEVELS
from ..shard.market_data.past import PastOrders
from .reuse import StructPool, ValueCache

_ZERO = Decimal(0)
_SIDE_NAMES = (*codes.SIDES, None)
_TYPE_NAMES, _STATUS_NAMES = codes.ORDER_TYPES, codes.STATUSES
_REASON_NAMES = (None, *codes.REASONS[1:])
_PRICES, _QUANTITIES, _LEVELS = ValueCache(), ValueCache(), ValueCache()

# The fields that every order has, in the order of its class.
_ORDER_NAMES = (*typed.Order.__struct_fields__[:11], "created_at", "average_price", "fees")
_ORDER_FIELDS = tuple([getattr(typed.Order, name) for name in _ORDER_NAMES])
_CREATED_AT, _AVERAGE_PRICE, _FEES = _ORDER_FIELDS[11:]
_ID, _CLIENT_ID, _SYMBOL, _SIDE, _TYPE, _STATUS, _REASON, _PRICE, _QUANTITY, _FILLED, _REMAINING = _ORDER_FIELDS[:11]
_RESULT_ORDER = vars(typed.Result)["order"]
_UNSET: dict[str, Any] = dict.fromkeys(_ORDER_NAMES, ...)
_blank_order = typed.Order(**_UNSET).__copy__  # type: ignore[attr-defined]
_ORDER_POOL = StructPool(_blank_order)
_RESULT_POOL = StructPool(partial(typed.Result, ok=True, order=_UNSET["order_id"]))
_CHECKED_LEVELS = CHECKSUM_LEVELS


def blank_result() -> Any:
    """This may free what a caller put in an old result's lists, and so run a finalizer."""
    return _RESULT_POOL.take()


def order_result(result: Any, book: Book, order: BookOrder, traded: int) -> Any:
    """Fill in a blank with the order as it stands, and the book's trades after number `traded`."""
    # This frees the order that the other pool is about to look at.
    intrinsics.set_field(result, _RESULT_ORDER, None)
    trigger = book.extras.terms(order).trigger_price() if order.terms else 0
    quantity = order.filled + order.remaining
    made = _ORDER_POOL.take()
    _set_totals(
        made, book, order, order.filled, totals_of(order, book.extras, book.units_versions) if order.filled else None
    )
    made = _order_of(made, book, order, stored_head(order), order.price, quantity, order.filled, trigger)
    intrinsics.set_field(result, _RESULT_ORDER, made)
    if book.log.trades.last > traded:
        trades = result.trades
        for seq in range(traded + 1, book.log.trades.last + 1):
            trades.append(trade_of(book, seq))
    return result


def report_of(book: Book, seq: int, order: BookOrder, past: PastOrders) -> typed.Report:
    """One event of this order."""
    events = book.log.events
    head = events.read(seq, codes.EVENT_HEAD)
    price, quantity = events.read(seq, codes.EVENT_PRICE), events.read(seq, codes.EVENT_QUANTITY)
    filled, made = events.read(seq, codes.EVENT_FILLED), _blank_order()
    _set_totals(made, book, order, filled, past.totals(seq, order, filled))
    liquidity = trade = None
    if intrinsics.byte_of(head, codes.HEAD_REPORT) == codes.FILL:
        trade_seq = events.read(seq, codes.EVENT_TRADE)
        liquidity = "maker" if book.log.trades.read(trade_seq, codes.TRADE_MAKER) == order.number else "taker"
        trade = trade_of(book, trade_seq)
    return typed.Report(
        symbol=book.symbol,
        seq=seq,
        event=codes.REPORTS[intrinsics.byte_of(head, codes.HEAD_REPORT)],
        timestamp=events.read(seq, codes.EVENT_TIMESTAMP),
        account=book.orders.account_of(order).name.decode(),
        order=_order_of(made, book, order, head, price, quantity, filled, past.trigger(seq, order)),
        liquidity=liquidity,
        trade=trade,
    )


def trade_of(book: Book, seq: int) -> typed.Trade:
    trades = book.log.trades
    head = trades.read(seq, codes.TRADE_HEAD)
    units = book.units_versions[intrinsics.pair_of(head, codes.HEAD_UNITS_VERSION)]
    price, quantity = trades.read(seq, codes.TRADE_PRICE), trades.read(seq, codes.TRADE_QUANTITY)
    maker_fee = taker_fee = _ZERO
    if units.has_fees:
        maker_fee, taker_fee = map(Decimal, units.fees(price, quantity, intrinsics.byte_of(head, codes.RESULT_FLAGS)))
    return typed.Trade(
        trade_id=intrinsics.numbered(book.symbol, ord("-"), seq),
        trade_seq=seq,
        symbol=book.symbol,
        price=_decimal(_PRICES, units.tick, price),
        quantity=_decimal(_QUANTITIES, units.lot, quantity),
        aggressor_side=_SIDE_NAMES[intrinsics.byte_of(head, codes.RESULT_SIDE)],
        maker_order_id=intrinsics.numbered(book.symbol, ord(":"), trades.read(seq, codes.TRADE_MAKER)),
        taker_order_id=intrinsics.numbered(book.symbol, ord(":"), trades.read(seq, codes.TRADE_TAKER)),
        maker_fee=maker_fee,
        taker_fee=taker_fee,
        timestamp=trades.read(seq, codes.TRADE_TIMESTAMP),
    )


def depth_of(book: Book, levels: int, now: int) -> typed.Depth:
    units, bid, ask = book.units, book.bids.best, book.asks.best
    spread = mid_price = None
    if bid is not NULL and ask is not NULL:
        spread, both = _decimal(_PRICES, units.tick, ask.price - bid.price), ask.price + bid.price
        mid_price = _PRICES.get(units.tick, both, 1)
        if mid_price is None:
            mid_price = _PRICES.put(units.tick, both, 1, _as_written(EXACT.divide(units.tick.value(both), 2)))
    checked = Buffer(400)
    bids = _levels_from(bid, units, levels, checked)
    checked.put(b"|")
    asks = _levels_from(ask, units, levels, checked)
    depth = typed.Depth(
        symbol=book.symbol,
        bids=bids,
        asks=asks,
        best_bid=None if bid is NULL else _decimal(_PRICES, units.tick, bid.price),
        best_ask=None if ask is NULL else _decimal(_PRICES, units.tick, ask.price),
        spread=spread,
        mid_price=mid_price,
        seq=book.log.shown_seq,
        checksum=zlib.crc32(checked.take()),
        phase=codes.PHASES[book.phase],
        timestamp=max(book.log.now, now),
    )
    if book.phase != codes.AUCTION:
        return depth
    clearing = book.clearing()
    return msgspec.structs.replace(
        depth,
        indicative_price=None if clearing is None else Decimal(units.tick.text(clearing.price)),
        indicative_volume=_ZERO if clearing is None else Decimal(units.lot.text(clearing.volume)),
        reopens_at=book.reopens_at or None,
    )


def _set_totals(made: Any, book: Book, order: BookOrder, filled: int, totals: OrderTotals | None) -> None:
    average, fees = None, _ZERO
    if filled and totals is not None:
        units, turnover = book.units_versions[order.units_version], totals[0]
        average = (
            Decimal(units.average(turnover, filled))
            if turnover % filled
            else _decimal(_PRICES, units.tick, turnover // filled)
        )
        fees = _as_written(totals[1]) if totals[1] else _ZERO
    has_totals = order.created_at != codes.NO_TOTALS
    intrinsics.set_field(made, _CREATED_AT, order.created_at if has_totals else None)
    intrinsics.set_field(made, _AVERAGE_PRICE, average if has_totals else None)
    intrinsics.set_field(made, _FEES, fees if has_totals else None)


def _order_of(
    made: Any, book: Book, order: BookOrder, head: int, price: int, quantity: int, filled: int, trigger: int
) -> Any:
    """Fill in a blank with the order, in the state that the other arguments give. `head` is laid out as in an event."""
    units = book.units_versions[intrinsics.pair_of(head, codes.HEAD_UNITS_VERSION)]
    order_type = intrinsics.byte_of(head, codes.RESULT_ORDER_TYPE)
    status = intrinsics.byte_of(head, codes.RESULT_STATUS)
    intrinsics.set_field(made, _ID, intrinsics.numbered(book.symbol, ord(":"), order.number))
    if (name := book.extras.name(order.client_id)) is not None:
        intrinsics.set_field(made, _CLIENT_ID, name.decode())
    else:
        intrinsics.set_field(made, _CLIENT_ID, f"{order.client_id}" if order.client_id >= 0 else None)
    intrinsics.set_field(made, _SYMBOL, book.symbol)
    intrinsics.set_field(made, _SIDE, _SIDE_NAMES[intrinsics.byte_of(head, codes.RESULT_SIDE)])
    intrinsics.set_field(made, _TYPE, _TYPE_NAMES[order_type])
    intrinsics.set_field(made, _STATUS, _STATUS_NAMES[status])
    intrinsics.set_field(made, _REASON, _REASON_NAMES[intrinsics.byte_of(head, codes.RESULT_REASON)])
    limit = _decimal(_PRICES, units.tick, price) if codes.PRICED_TYPES >> order_type & 1 else None
    intrinsics.set_field(made, _PRICE, limit)
    size = _decimal(_QUANTITIES, units.lot, quantity)
    intrinsics.set_field(made, _QUANTITY, size)
    intrinsics.set_field(made, _FILLED, _decimal(_QUANTITIES, units.lot, filled) if filled else _ZERO)
    remaining = (
        _ZERO if status >= codes.FILLED else _decimal(_QUANTITIES, units.lot, quantity - filled) if filled else size
    )
    intrinsics.set_field(made, _REMAINING, remaining)
    if options := intrinsics.byte_of(head, codes.RESULT_FLAGS) & codes.OPTIONS:
        made = msgspec.structs.replace(
            made,
            post_only=options & codes.POST_ONLY != 0,
            hidden=options & codes.HIDDEN != 0,
            stp=codes.STP_MODES[options >> codes.STP_SHIFT],
        )
    if not order.terms:
        return made
    terms = book.extras.terms(order)
    if not terms.shows_any(order.order_type):
        return made
    if terms.links is not None:
        made = _with_links(made, book, units, terms.links)
    return msgspec.structs.replace(
        made,
        trigger_price=_decimal(_PRICES, units.tick, trigger) if order.order_type >= codes.STOP else None,
        trail_amount=_decimal(_PRICES, units.tick, terms.trail) if terms.trail else None,
        display_quantity=_decimal(_QUANTITIES, units.lot, terms.display) if terms.display else None,
        quote_quantity=None if terms.amount is None else _as_written(terms.amount),
        expire_at=terms.expire_at or None,
        time_in_force=codes.TIMES_IN_FORCE[terms.time_in_force] or None,
    )


def _with_links(made: Any, book: Book, units: Units, links: Links) -> Any:
    return msgspec.structs.replace(
        made,
        reduce_only=links.is_reduce_only,
        min_fill_quantity=_decimal(_QUANTITIES, units.lot, links.min_fill) if links.min_fill else None,
        take_profit_price=None if links.take_profit is None else _decimal(_PRICES, units.tick, links.take_profit),
        stop_loss_price=None if links.stop_loss is None else _decimal(_PRICES, units.tick, links.stop_loss),
        linked_order_id=intrinsics.numbered(book.symbol, ord(":"), links.partner) if links.partner else None,
        parent_order_id=intrinsics.numbered(book.symbol, ord(":"), links.parent) if links.parent else None,
    )


def _levels_from(level: PriceLevel | None, units: Units, most: int, checked: Buffer) -> list[typed.Level]:
    """Zero means all. The text that the checksum covers is added to `checked`."""
    found: list[typed.Level] = []
    passed = 0
    while level is not NULL and (most == 0 or passed < max(most, _CHECKED_LEVELS)):
        made = _level_of(level, units)
        if most == 0 or passed < most:
            found.append(made[0])
        if passed < _CHECKED_LEVELS:
            checked.put(made[1])
        level, passed = level.worse, passed + 1
    return found


def _level_of(level: PriceLevel, units: Units) -> tuple[typed.Level, bytes]:
    """With its part of the checksum's text."""
    made: tuple[typed.Level, bytes] | None = _LEVELS.get(units, level.price, level.shown)
    if made is None:
        price, quantity = _decimal(_PRICES, units.tick, level.price), _decimal(_QUANTITIES, units.lot, level.shown)
        out = Buffer(64)
        units.tick.write(out, level.price)
        out.put(b":")
        units.lot.write(out, level.shown)
        total = _as_written(EXACT.multiply(price, quantity))
        made = typed.Level(price, quantity, total), out.take_between(b"", b",")
        _LEVELS.put(units, level.price, level.shown, made)
    return made


def _decimal(cache: ValueCache, step: Step, steps: int) -> Any:
    value = cache.get(step, steps, 0)
    return cache.put(step, steps, 0, _new_decimal(step, steps)) if value is None else value


def _new_decimal(step: Step, steps: int) -> Decimal:
    out = Buffer(24)
    step.write(out, steps)
    return Decimal(out.take().decode())


def _as_written(number: Decimal) -> Decimal:
    """With the digits that it has in JSON. Adding zero spells out an exponent, and drops the sign of a zero."""
    return EXACT.add(EXACT.normalize(number), _ZERO)
