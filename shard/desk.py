"""The commands that do not fit a packed record: queries, settings, and orders with long or rare fields."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import msgspec

from ..protocol import codes
from ..protocol.command import QUERY_OPS, Command, decode_command, order_number
from ..protocol.limits import MAX_QUERY_BYTES
from ..protocol.messages import Publication
from ..protocol.refusal import Refusal, excerpt
from ..protocol.results import unknown_order
from ..protocol.ticket import numeric_id
from . import feeds
from .book.order import Account, Order
from .history import History
from .matcher import Matcher

if TYPE_CHECKING:
    from .venue import Run


def dispatch(run: "Run", matcher: Matcher, text: bytes) -> None:
    command = decode_command(text)
    if command.op not in QUERY_OPS:
        _CHANGES[command.op](run, matcher, command)
    elif not run.job.is_quiet:
        if run.query_bytes > MAX_QUERY_BYTES:
            raise Refusal("too_large", f"the queries before this one in its frame gave over {MAX_QUERY_BYTES} bytes")
        result = _QUERIES[command.op](run, matcher, command)
        run.query_bytes += len(result)
        matcher.put_json(result)


def _ok(**members: object) -> bytes:
    return msgspec.json.encode({"ok": True, **members})


def _account(matcher: Matcher, command: Command) -> Account:
    name = matcher.default_account if command.account is None else command.account.encode()
    return matcher.book.orders.account(name)


def _client_id(command: Command) -> tuple[int, bytes | None]:
    if command.client_order_id is None:
        return -1, None
    name = command.client_order_id.encode()
    number = numeric_id(name)
    return (number, None) if number >= 0 else (-1, name)


def _find(matcher: Matcher, command: Command) -> Order | None:
    number = 0 if command.order_id is None else order_number(command.order_id)
    return matcher.find(_account(matcher, command), number, *_client_id(command))


def _named(command: Command) -> tuple[str, str]:
    if command.order_id is not None:
        return "order_id", command.order_id
    return "client_order_id", str(command.client_order_id)


def _new(run: "Run", matcher: Matcher, command: Command) -> None:
    assert command.side is not None and command.order_type is not None and command.quantity is not None
    book = matcher.book
    price = 0 if command.price is None else book.units.tick.count("price", command.price)
    quantity = book.units.lot.count("quantity", command.quantity)
    side, order_type = codes.SIDES.index(command.side), codes.ORDER_TYPES.index(command.order_type)
    order = book.orders.blank()
    order.start(_account(matcher, command), side, order_type, price, quantity)
    order.client_id, order.name = _client_id(command)
    traded = book.log.trades.last
    book.submit(order)
    matcher.put_order(order, traded)


def _change(run: "Run", matcher: Matcher, command: Command) -> None:
    book = matcher.book
    order = _find(matcher, command)
    if order is None or not order.is_live():
        raise unknown_order(book.symbol, *_named(command))
    price = order.price if command.price is None else book.units.tick.count("price", command.price)
    remaining = 0 if command.op == "cancel" else order.remaining
    if command.total_quantity is not None:
        remaining = book.units.lot.count("total_quantity", command.total_quantity) - order.filled
    elif command.quantity is not None:
        quantity = book.units.lot.count("quantity", command.quantity)
        remaining = remaining - quantity if command.op == "reduce" else quantity
    traded = book.log.trades.last
    book.modify(order, price, remaining)
    matcher.put_order(order, traded)


def _configure(run: "Run", matcher: Matcher, command: Command) -> None:
    # The feeds print in the book's present units, so what came before goes out first.
    run.publish()
    matcher.book.configure(command.settings or {})
    matcher.put_json(_ok(instrument=matcher.book.instrument.describe()))
    matcher.put_units()


def _clock(run: "Run", matcher: Matcher, command: Command) -> None:
    """The book's clock moved when its section began."""
    matcher.put_json(_ok())


def _order(run: "Run", matcher: Matcher, command: Command) -> bytes:
    order = _find(matcher, command)
    if order is None:
        field, value = _named(command)
        known = f"no live or recent order with {field} {excerpt(value)} in {matcher.book.symbol}"
        raise Refusal("unknown_order", f"the account has {known}")
    return _ok(order=msgspec.Raw(History(matcher.book).order(order)))


def _orders(run: "Run", matcher: Matcher, command: Command) -> bytes:
    history = History(matcher.book)
    return _ok(orders=[msgspec.Raw(history.order(order)) for order in _account(matcher, command).orders()])


def _book(run: "Run", matcher: Matcher, command: Command) -> bytes:
    return feeds.snapshot(matcher.book, 10 if command.depth is None else command.depth)


def _trades(run: "Run", matcher: Matcher, command: Command) -> bytes:
    tape = matcher.book.log.trades
    limit = command.limit or 100
    after = command.after_seq if isinstance(command.after_seq, int) else tape.last - limit
    first = max(after + 1, tape.first)
    return _ok(trades=msgspec.Raw(History(matcher.book).trades(first, min(first + limit - 1, tape.last))))


def _watch(run: "Run", matcher: Matcher, command: Command) -> bytes:
    """One book's part in resuming a watch: the reports that the watcher missed."""
    assert isinstance(command.after_seq, int)
    book, events = matcher.book, matcher.book.log.events
    account = _account(matcher, command).name
    missed = {account: b""} | History(book).reports(command.after_seq, {account})
    run.missed.append(Publication(book.symbol, events.last, {}, missed, is_catch_up=True))
    return _ok(too_old=[book.symbol] if command.after_seq + 1 < events.first else [])


_CHANGES: dict[str, Callable[["Run", Matcher, Command], None]] = {
    "new": _new,
    "cancel": _change,
    "reduce": _change,
    "modify": _change,
    "configure": _configure,
    "clock": _clock,
}
_QUERIES: dict[str, Callable[["Run", Matcher, Command], bytes]] = {
    "order": _order,
    "orders": _orders,
    "book": _book,
    "trades": _trades,
    "watch": _watch,
}
