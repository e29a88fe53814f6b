"""The embedded OrderBook, driven as the peers are: one public call for each order, and its fills collected."""

import time

from shardbook import OrderBook
from shardbook.cli.benchmark.flow import Fill
from shardbook.protocol.codes import SIDES


def run_embedded(flow):
    books = {symbol: (OrderBook(symbol, tick_size=1, lot_size=1), [None]) for symbol in flow.symbols}
    traded = []

    def run(steps):
        for symbol, number, side, ticks, quantity in steps:
            book, ids = books[symbol]
            if quantity:
                result = book.limit(SIDES[side], quantity, ticks)
                ids.append(result.order.order_id)
                traded.extend(result.trades)
            else:
                book.cancel(ids[number])

    seconds = timed(run, flow)
    numbers = {key: number for _, ids in books.values() for number, key in enumerate(ids)}
    fills = [
        Fill(each.symbol, numbers[each.maker_order_id], numbers[each.taker_order_id], each.price, each.quantity)
        for each in traded
    ]
    flow.check("OrderBook", fills)
    return seconds


def timed(run, flow):
    run(flow.opening)
    # Python unpacks an exact tuple faster than a named one, and the peer should not pay for the difference.
    steps = list(map(tuple, flow.steps))
    started = time.perf_counter()
    run(steps)
    return time.perf_counter() - started
