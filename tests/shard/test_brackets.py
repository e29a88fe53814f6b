"""A bracket's exits must not trade with what is left of it, since each such fill would open more exits."""

import pytest

from shardbook import OrderBook, Refusal

WRONG_SIDE = [
    ("buy", "take_profit_price", 100, "above"),
    ("buy", "stop_loss_price", 101, "below"),
    ("sell", "take_profit_price", 101, "below"),
    ("sell", "stop_loss_price", 100, "above"),
]


@pytest.mark.parametrize(("side", "field", "price", "where"), WRONG_SIDE)
def test_an_order_that_can_rest_needs_its_exits_either_side_of_its_price(side, field, price, where):
    book = OrderBook("X")
    with pytest.raises(Refusal, match=f"{field} must be {where} price"):
        book.limit(side, 10, 100, **{field: price})
    assert book.limit(side, 10, 100, order_type="ioc", **{field: price}).order.reason == "unfilled"


@pytest.mark.parametrize("price", [95, 110])
def test_a_modify_cannot_move_a_bracket_to_its_exits(price):
    book = OrderBook("X")
    order = book.limit("buy", 10, 100, take_profit_price=110, stop_loss_price=95).order
    with pytest.raises(Refusal, match="must be"):
        book.modify(order.order_id, price=price)
    assert book.best_bid == 100
