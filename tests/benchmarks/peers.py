"""The peers, called in process as their users call them. Each returns the seconds of a flow whose fills were right.

Inside the timing they do only what a caller must: make each order, keep what cancels it, and collect the fills.
"""

import liquibook
import litebook

from shardbook.cli.benchmark.embedded import timed
from shardbook.cli.benchmark.flow import ModelFill
from shardbook.protocol.codes import BUY


def run_litebook(flow):
    sides = (litebook.OrderType.Buy, litebook.OrderType.Sell)
    books = {symbol: (litebook.OrderBook(tick_size=1.0), [None]) for symbol in flow.symbols}
    traded = []

    def run(steps):
        for symbol, number, side, ticks, quantity in steps:
            book, ids = books[symbol]
            if quantity:
                order = book.create_order(sides[side], ticks, quantity)
                ids.append(order.id)
                traded.extend(book.add(order))
            else:
                book.cancel(ids[number])

    seconds = timed(run, flow.opening, flow.steps)
    names = {key: (symbol, number) for symbol, (_, ids) in books.items() for number, key in enumerate(ids)}
    # It prints a trade at the seller's price even when the buyer rested, so only makers and quantities are compared.
    limits = {(step.symbol, step.number): step.ticks for step in flow.opening + flow.steps if step.quantity}
    fills = []
    for fill in traded:
        (symbol, maker), (_, taker) = sorted((names[fill.buy_id], names[fill.sell_id]))
        fills.append(ModelFill(symbol, maker, taker, limits[symbol, maker], fill.quantity))
    flow.check("litebook", fills)
    return seconds


def run_liquibook(flow):
    traded = []

    class Listener(liquibook.OrderListener):
        def on_fill(self, order, matched, quantity, price):
            traded.append((matched.order_id_, order.order_id_, price, quantity))

        def on_accept(self, order):
            pass

        def on_cancel(self, order):
            pass

    listener = Listener()
    # The book with no depth tracking is its fastest.
    books = {symbol: (liquibook.liquibook_book_OrderBook(), {}) for symbol in flow.symbols}
    for book, _ in books.values():
        book.set_order_listener(listener)

    def run(steps):
        for symbol, number, side, ticks, quantity in steps:
            book, orders = books[symbol]
            if quantity:
                order = orders[number] = liquibook.SimpleOrder(side == BUY, ticks, quantity)
                book.add(order)
            else:
                book.cancel(orders.pop(number))

    # It numbers all the orders of a process in one sequence.
    first = liquibook.SimpleOrder(True, 1, 1).order_id_ + 1
    seconds = timed(run, flow.opening, flow.steps)
    names = dict(enumerate((step[:2] for step in flow.opening + flow.steps if step.quantity), first))
    flow.check("liquibook", [ModelFill(*names[maker], names[taker][1], *deal) for maker, taker, *deal in traded])
    return seconds


PEERS = {"litebook": run_litebook, "liquibook": run_liquibook}
