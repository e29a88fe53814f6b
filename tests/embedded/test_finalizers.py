"""A finalizer that calls the engine gets a turn of its own, and never lands inside another call."""

import gc

import pytest

from shardbook import OrderBook


class Quote:
    def __init__(self, book, placed, *, is_cyclic):
        self.book, self.placed, self.itself = book, placed, self if is_cyclic else None

    def __del__(self):
        self.placed.append(self.book.limit("buy", 7, 2))


def by_keywords(book):
    return book.limit("buy", 1, 1, order_type="ioc")


def by_fields(book):
    return book.execute({"op": "new", "side": "buy", "quantity": 1, "price": 1, "order_type": "ioc"})


@pytest.mark.parametrize("call", [by_keywords, by_fields])
@pytest.mark.parametrize("is_cyclic", [True, False], ids=["collected", "freed with a result"])
def test_each_call_gets_its_own_orders_result(call, is_cyclic):
    book, placed, kept, reports = OrderBook("X"), [], [], []
    book.subscribe("reports", reports.append)
    for _ in range(2000):
        result = call(book)
        assert (result.order.quantity, result.order.status) == (1, "cancelled")
        if is_cyclic:
            kept.append(result)
            Quote(book, placed, is_cyclic=True)
        else:
            result.trades.append(Quote(book, placed, is_cyclic=False))
    assert len(placed) > 1000 and gc.isenabled()
    assert {(each.order.quantity, each.order.status) for each in placed} == {(7, "open")}
    assert {(each.order.quantity, each.order.price) for each in reports} == {(1, 1), (7, 2)}


def test_a_collector_that_the_caller_has_stopped_stays_stopped():
    gc.disable()
    try:
        by_keywords(OrderBook("X"))
        assert not gc.isenabled()
    finally:
        gc.enable()
