"""Priority, the plain order types, changes, and an instrument's limits."""

import json

import pytest
from scenario import Scenario

from shardbook.embedded.runner import Runner


def test_a_sweep_takes_the_best_price_first_at_each_makers_price_and_stops_at_its_limit():
    scenario = Scenario()
    for name, price in (("mid", 51), ("far", 53), ("near", 50)):
        scenario.sell(name, 2, price)
    assert scenario.buy("sweep", 7, 52)["order"]["status"] == "partially_filled"
    assert scenario.trades() == ["near sweep 2 at 50", "mid sweep 2 at 51"]
    assert (scenario.depth("bids"), scenario.depth("asks")) == (["3 at 52"], ["2 at 53"])


def test_a_partial_fill_keeps_the_front_and_size_gives_no_priority():
    scenario = Scenario()
    scenario.buy("small", 3, 20)
    scenario.buy("large", 90, 20)
    scenario.sell("one", 1, 20)
    scenario.sell("two", 4, 19)
    assert scenario.trades() == ["small one 1 at 20", "small two 2 at 20", "large two 2 at 20"]
    assert scenario.statuses("small", "large") == ["filled", "partially_filled"]


@pytest.mark.parametrize("gone", "pqr")
def test_a_cancel_anywhere_in_a_queue_keeps_the_others_in_order(gone):
    scenario = Scenario()
    for name in "pqr":
        scenario.buy(name, 2, 7)
    assert scenario.do("cancel", gone)["order"]["reason"] == "requested"
    scenario.buy("s", 2, 7)
    scenario.sell("all", 9, 7)
    assert scenario.trades() == [f"{name} all 2 at 7" for name in "pqrs" if name != gone]
    assert (scenario.depth("bids"), scenario.depth("asks")) == ([], ["3 at 7"])


def test_an_id_is_taken_while_its_order_lives_and_only_in_its_account():
    scenario = Scenario()
    scenario.sell("offer", 4, 30, account="other")
    scenario.buy("7", 1, 25)
    scenario.buy(7, 4, 30, refused="duplicate_order")
    scenario.do("cancel", order_id="X:1", refused="unknown_order")
    scenario.do("cancel", "7")
    scenario.buy("7", 4, 30)
    for op, fields in (("cancel", {}), ("reduce", {"quantity": 1}), ("modify", {"price": 1})):
        scenario.do(op, "7", refused="unknown_order", **fields)
    assert scenario.do("order", "7")["order"]["order_id"] == "X:3"
    assert scenario.do("order", order_id="X:2")["order"]["status"] == "cancelled"


@pytest.mark.parametrize("fields", [{}, {"price": 12, "order_type": "ioc"}])
def test_market_and_ioc_orders_leave_nothing_behind(fields):
    scenario = Scenario()
    assert scenario.sell("into nothing", 2, **fields)["order"]["reason"] == "unfilled"
    scenario.buy("bid", 1, 12)
    order = scenario.sell("too large", 3, **fields)["order"]
    assert (order["status"], order["filled_quantity"], order["remaining_quantity"]) == ("cancelled", "1", "0")
    assert scenario.depth("asks") == []


def test_a_fok_counts_exactly_what_lies_within_its_price():
    scenario = Scenario()
    scenario.buy("a", "0.7", "1.10")
    scenario.buy("b", "0.1", "1.0")
    scenario.buy("c", 50, "0.9")
    scenario.sell("greedy", "0.80000001", 1, order_type="fok", refused="insufficient_liquidity")
    scenario.sell("exact", "0.8", 1, order_type="fok")
    assert scenario.trades() == ["a exact 0.7 at 1.1", "b exact 0.1 at 1"]


@pytest.mark.parametrize(
    ("op", "fields", "trades"),
    [
        ("reduce", {"quantity": 3}, ["old taker 1 at 9", "young taker 1 at 9"]),
        ("modify", {"quantity": 1}, ["old taker 1 at 9", "young taker 1 at 9"]),
        ("modify", {"total_quantity": 3}, ["old taker 1 at 9", "young taker 1 at 9"]),
        ("modify", {"quantity": 4, "price": 9}, ["old taker 2 at 9"]),
        ("modify", {"quantity": 5}, ["young taker 2 at 9"]),
        ("modify", {"total_quantity": 7}, ["young taker 2 at 9"]),
        ("modify", {"quantity": 0}, ["young taker 2 at 9"]),
        ("modify", {"total_quantity": 2}, ["young taker 2 at 9"]),
        ("reduce", {"quantity": 99}, ["young taker 2 at 9"]),
    ],
)
def test_only_less_or_the_same_keeps_the_place(op, fields, trades):
    scenario = Scenario()
    scenario.buy("old", 6, 9)
    scenario.buy("young", 6, 9)
    scenario.sell("first", 2, 9)
    scenario.do(op, "old", **fields)
    scenario.sell("taker", 2, 9)
    assert scenario.trades()[1:] == trades


def test_a_modified_price_can_trade():
    scenario = Scenario()
    scenario.buy("bid", 1, 40)
    scenario.sell("offer", 4, 45)
    assert len(scenario.do("modify", "offer", price=38)["trades"]) == 1
    assert (scenario.trades(), scenario.depth("asks")) == (["bid offer 1 at 40"], ["3 at 38"])


@pytest.mark.parametrize(
    ("quantity", "price", "code"),
    [
        (15, "2.75", None),
        (15, "2.8", "tick_size"),
        (16, "2.75", "lot_size"),
        (10, "2.75", "quantity_limit"),
        (105, "2.75", "quantity_limit"),
        (15, 0, "price_limit"),
        (0, 1, "invalid"),
        (15, 25 * 10**16, "out_of_range"),
        (5 * 10**18, 1, "out_of_range"),
    ],
)
def test_steps_and_sizes(quantity, price, code):
    Scenario(tick_size="0.25", lot_size=5, min_quantity=15, max_quantity=100).buy("a", quantity, price, refused=code)


def test_zero_and_negative_prices_are_prices_like_any_other():
    scenario = Scenario(min_price=-9)
    scenario.buy("zero", 1, 0)
    scenario.buy("below", 1, -3)
    scenario.buy("too low", 1, -10, refused="price_limit")
    scenario.sell("seller", 3, -4)
    assert (scenario.trades(), scenario.depth("asks")) == (["zero seller 1 at 0", "below seller 1 at -3"], ["1 at -4"])


def test_settings_that_cannot_change():
    scenario = Scenario(group="G")
    scenario.buy("a", 1, 1)
    scenario.do("configure", tick_size=1, refused="book_not_empty")
    scenario.do("configure", group="H", refused="invalid")
    scenario.do("configure", min_quantity=5, max_quantity=4, refused="invalid")
    assert scenario.do("configure", group="g", max_quantity=4)["instrument"]["max_quantity"] == "4"
    assert scenario.do("configure", max_quantity=None)["instrument"]["max_quantity"] is None


def test_queries_and_refusals_create_no_book():
    runner = Runner()
    commands = [{"op": op, "symbol": "X"} for op in ("book", "trades", "orders", "position", "cancel_all")]
    commands.append({"op": "new", "symbol": "X", "side": "buy", "quantity": 1, "price": 1, "order_type": "fok"})
    book, *_, refusal = map(json.loads, runner.run(commands))
    assert (book["bids"], book["phase"], refusal["code"]) == ([], "open", "insufficient_liquidity")
    assert len(runner.book_set.books) == 0
    runner.run([{"op": "phase", "symbol": "X", "phase": "open"}])
    assert len(runner.book_set.books) == 1
