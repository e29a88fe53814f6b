"""The embedded OrderBook, with one public call for each order. Each run returns its seconds, once its fills agree."""

import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from ...embedded.orderbook import OrderBook
from ...protocol.codes import SIDES
from ...runtime.errors import Failure
from .flow import Flow, ModelFill
from .traffic import account_name, owners_of

_ACCOUNTS = 50
_FIRST_TIMESTAMP = 1_700_000_000_000_000


def timed(run: Callable[[Iterable[Any]], None], opening: Sequence[Any], steps: Sequence[Any]) -> float:
    run(opening)
    # Python unpacks an exact tuple faster than a named one, and no book should pay for the difference.
    steps = list(map(tuple, steps))
    started = time.perf_counter()
    run(steps)
    return time.perf_counter() - started


def run_plain(flow: Flow) -> float:
    """The very loop that drives a peer."""
    books: dict[str, tuple[Any, list[str]]] = {symbol: (_book(symbol), [""]) for symbol in flow.symbols}
    traded: list[Any] = []

    def run(steps: Iterable[Any]) -> None:
        for symbol, number, side, ticks, quantity in steps:
            book, ids = books[symbol]
            if quantity:
                result = book.limit(SIDES[side], quantity, ticks)
                ids.append(result.order.order_id)
                traded.extend(result.trades)
            else:
                book.cancel(ids[number])

    seconds = timed(run, flow.opening, flow.steps)
    _check(flow, traded, [ids for _, ids in books.values()])
    return seconds


def run_backtest(flow: Flow, *, reads_depth: bool = False) -> float:
    """On one book. Every call has a timestamp and an account, and a listener hears the reports of one account."""
    (symbol,), owners = flow.symbols, owners_of(flow, _ACCOUNTS)
    book, ids, listened = _book(symbol), [""], account_name(0)
    traded: list[Any] = []
    reports: list[Any] = []
    book.subscribe("reports", reports.append, account=listened)

    def run(steps: Iterable[Any]) -> None:
        for number, side, ticks, quantity, account, timestamp in steps:
            if quantity:
                result = book.limit(SIDES[side], quantity, ticks, account=account, timestamp=timestamp)
                ids.append(result.order.order_id)
                traded.extend(result.trades)
            else:
                book.cancel(ids[number], account=account, timestamp=timestamp)
            if reads_depth:
                book.depth(10)

    calls = [(*step[1:], owners[step[:2]], now) for now, step in enumerate(flow.opening + flow.steps, _FIRST_TIMESTAMP)]
    seconds = timed(run, calls[: len(flow.opening)], calls[len(flow.opening) :])
    _check(flow, traded, [ids])
    due = sum(owners[symbol, number] == listened for fill in flow.fills for number in (fill.maker, fill.taker))
    if (heard := sum(report.event == "fill" for report in reports)) != due:
        raise Failure(f"the listener heard of {heard} fills, not {due}, so no figure counts")
    return seconds


def _book(symbol: str) -> Any:
    return OrderBook(symbol, tick_size=1, lot_size=1)


def _check(flow: Flow, traded: Iterable[Any], ids_by_book: Iterable[list[str]]) -> None:
    numbers = {key: number for ids in ids_by_book for number, key in enumerate(ids)}
    fills = [
        ModelFill(each.symbol, numbers[each.maker_order_id], numbers[each.taker_order_id], each.price, each.quantity)
        for each in traded
    ]
    flow.check("OrderBook", fills)
