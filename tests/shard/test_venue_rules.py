"""Worked cases of each family of rules. docs/matching.md has more, and they run here too."""

import doctest
import json
from pathlib import Path

import pytest
from scenario import Scenario

from shardbook import Engine
from shardbook.embedded.runner import Runner
from shardbook.protocol.commands.command import Command, parse
from shardbook.protocol.commands.parsed_frame import section_of
from shardbook.protocol.refusal import Refusal
from shardbook.runtime.messages import Job
from shardbook.shard.book import state

SECOND = 1_000_000


@pytest.mark.parametrize("page", ["matching.md", "funds.md"])
def test_the_examples_in_the_manual_are_true(page):
    outcome = doctest.testfile(str(Path(__file__).parents[2] / "docs" / page), module_relative=False)
    assert outcome.attempted > 8 and not outcome.failed


# What shows


def test_a_post_only_order_that_cannot_move_stays_first():
    scenario = Scenario()
    scenario.buy("unseen", 1, 19, hidden=True)
    scenario.sell("first", 2, 20, post_only=True)
    scenario.sell("second", 2, 20)
    scenario.do("modify", "first", price=19, refused="would_cross")
    scenario.buy("taker", 1, 20)
    assert scenario.trades() == ["first taker 1 at 20"]


def test_slices_take_turns_and_hidden_quantity_waits_for_them_all():
    scenario = Scenario()
    scenario.buy("hidden", 9, 8, hidden=True)
    scenario.buy("berg", 7, 8, display_quantity=3)
    scenario.buy("plain", 2, 8)
    assert scenario.depth("bids") == ["5 at 8"]
    scenario.sell("s", 10, 8)
    assert scenario.trades() == ["berg s 3 at 8", "plain s 2 at 8", "berg s 3 at 8", "berg s 1 at 8", "hidden s 1 at 8"]
    assert scenario.depth("bids") == []


def test_an_iceberg_takes_with_its_whole_size_and_has_at_most_a_thousand_slices():
    scenario = Scenario(lot_size=1)
    scenario.buy("bid", 11, 5)
    scenario.sell("berg", 13, 5, display_quantity=4)
    assert (scenario.trades(), scenario.depth("asks")) == (["bid berg 11 at 5"], ["2 at 5"])
    scenario.do("modify", "berg", quantity=4001, refused="quantity_limit")
    scenario.do("modify", "berg", quantity=4000)
    assert scenario.depth("asks") == ["4 at 5"]


def test_the_public_hears_nothing_of_reserves_hidden_orders_or_stops():
    scenario = Scenario()
    scenario.sell("secret-berg", 777, 30, display_quantity=2, account="secret-account")
    before = scenario.do("book")
    scenario.do("reduce", "secret-berg", quantity=111)
    scenario.sell("secret-hidden", 555, 29, hidden=True)
    scenario.do("modify", "secret-hidden", price=28)
    scenario.buy("secret-stop", 444, 31, order_type="stop_limit", trigger_price=31)
    scenario.do("cancel_all")
    assert scenario.do("book") == before
    [feeds] = [publication.feeds for publication in scenario.publications if publication.feeds]
    assert feeds.keys() == {"bbo", "depth", "orders"}
    assert not any(word in payload for word in (b"secret", b'"777"') for payload in feeds.values())


# Self-trade prevention


@pytest.mark.parametrize(
    ("stp", "trades", "statuses"),
    [
        ("none", ["before in 1 at 6", "own in 2 at 6", "after in 3 at 6"], ["filled", "filled"]),
        ("cancel_taker", ["before in 1 at 6"], ["open", "cancelled"]),
        ("cancel_maker", ["before in 1 at 6", "after in 5 at 6"], ["cancelled", "filled"]),
        ("cancel_both", ["before in 1 at 6"], ["cancelled", "cancelled"]),
        ("decrement", ["before in 1 at 6", "after in 3 at 6"], ["cancelled", "filled"]),
    ],
)
def test_each_mode_acts_when_it_reaches_the_accounts_own_order(stp, trades, statuses):
    scenario = Scenario()
    scenario.buy("before", 1, 6, account="them")
    scenario.buy("own", 2, 6, account="us")
    scenario.buy("after", 5, 6, account="them")
    scenario.sell("in", 6, 6, account="us", stp=stp)
    assert (scenario.trades(), scenario.statuses("own", "in")) == (trades, statuses)


def test_an_own_order_further_back_prevents_nothing():
    scenario = Scenario()
    scenario.buy("before", 3, 6, account="them")
    scenario.buy("own", 2, 6, account="us")
    scenario.sell("in", 3, 6, account="us", stp="cancel_both")
    assert scenario.statuses("own", "in") == ["open", "filled"]


@pytest.mark.parametrize(("stp", "most"), [("none", 9), ("cancel_maker", 8), ("cancel_both", 3), ("decrement", 3)])
def test_a_fok_counts_only_what_it_would_get_to(stp, most):
    scenario = Scenario()
    scenario.buy("berg", 8, 6, account="them", display_quantity=3)
    scenario.buy("own", 1, 6, account="us")
    scenario.sell("more", most + 1, 6, account="us", stp=stp, order_type="fok", refused="insufficient_liquidity")
    assert scenario.sell("enough", most, 6, account="us", stp=stp, order_type="fok")["order"]["status"] == "filled"


# Stops and time


def test_quotes_do_not_trigger_and_a_reached_trigger_is_refused():
    scenario = Scenario()
    scenario.buy("stop", 1, order_type="stop_loss", trigger_price=60)
    scenario.buy("bid", 1, 61)
    assert scenario.statuses("stop") == ["waiting"]
    scenario.do("modify", "stop", price=60, refused="invalid")
    scenario.do("modify", "bid", trigger_price=60, refused="invalid")
    scenario.do("modify", "stop", trigger_price=62)
    scenario.sell("hit", 1, 61)
    scenario.do("modify", "stop", trigger_price=61, refused="would_trigger")
    scenario.sell("late", 1, order_type="stop", trigger_price=61, refused="would_trigger")
    assert scenario.do("cancel", "stop")["order"]["trigger_price"] == "62"


def test_stops_queue_by_the_trade_that_reached_them_then_by_arrival():
    scenario = Scenario()
    for price in range(11, 17):
        scenario.sell(f"at{price}", 1, price)
    scenario.buy("last", 1, 16, order_type="stop_limit", trigger_price=13)
    scenario.buy("third", 1, order_type="stop", trigger_price=12)
    scenario.buy("first", 1, order_type="stop", trigger_price=11)
    scenario.buy("second", 1, order_type="stop", trigger_price=10)
    assert len(scenario.buy("spark", 2, 12)["trades"]) == 2
    assert [trade.split()[1] for trade in scenario.trades()] == ["spark", "spark", "first", "second", "third", "last"]


def test_trailing_stops_follow_the_best_trade_since_each_came():
    scenario = Scenario()
    scenario.buy("early", 1, order_type="trailing_stop", trail_amount=4, refused="no_last_trade")
    scenario.print_at(50)
    scenario.buy("early", 1, order_type="trailing_stop", trail_amount=4)
    scenario.print_at(53)
    scenario.buy("late", 1, order_type="trailing_stop", trail_amount=2)
    scenario.do("modify", "early", quantity=3)
    scenario.do("modify", "early", trigger_price=60, refused="invalid")
    for price, triggers in ((51, ["54", "53"]), (52, ["54", "53"]), (40, ["44", "42"])):
        scenario.print_at(price)
        scenario.reload()
        assert [order["trigger_price"] for order in scenario.do("orders")["orders"]] == triggers
    scenario.print_at(42)
    assert scenario.statuses("early", "late") == ["waiting", "cancelled"]


def test_reached_stops_wait_out_an_auction():
    scenario = Scenario(reference_price=10, breaker_percent=10, breaker_seconds=5)
    scenario.sell("near", 1, 10)
    scenario.sell("far", 9, 12)
    for name in ("kept", "dropped"):
        scenario.buy(name, 1, order_type="stop", trigger_price=10)
    scenario.buy("spark", 2, 12)
    scenario.reload()
    assert scenario.statuses("kept", "dropped") == ["waiting", "waiting"]
    scenario.do("cancel", "dropped")
    scenario.wait_until(9 * SECOND)
    assert scenario.trades() == ["near spark 1 at 10", "far spark 1 at 12", "far kept 1 at 12"]
    assert [(event["phase"], event["timestamp"]) for event in scenario.feed("status") if event["event"] == "phase"] == [
        ("auction", 0),
        ("open", 5 * SECOND),
    ]


def test_an_expiry_belongs_to_its_order_not_its_id():
    scenario = Scenario()
    scenario.buy("reused", 1, 3, expire_at=500)
    scenario.do("cancel", "reused")
    scenario.buy("reused", 1, 3)
    scenario.buy("stop", 1, order_type="stop", trigger_price=9, expire_at=500)
    scenario.wait_until(499)
    assert scenario.statuses("reused", "stop") == ["open", "waiting"]
    scenario.wait_until(500)
    assert scenario.statuses("reused", "stop") == ["open", "expired"]
    assert scenario.runner.book_set.due(10**18) == []
    for past in (0, 500):
        scenario.buy("late", 1, 3, expire_at=past, refused="invalid")


@pytest.mark.parametrize(
    ("amount", "status", "filled"),
    [
        ("9.99", "cancelled", "0"),
        ("20", "filled", "2"),
        ("59.99", "filled", "3"),
        ("79", "filled", "4"),
        ("80", "cancelled", "4"),
    ],
)
def test_an_amount_buys_whole_lots(amount, status, filled):
    scenario = Scenario(lot_size=1, taker_fee_rate="0.5")
    scenario.sell("cheap", 2, 10)
    scenario.sell("dear", 2, 20, hidden=True)
    order = scenario.buy("spender", None, quote_quantity=amount)["order"]
    assert (order["status"], order["filled_quantity"], order["quote_quantity"]) == (status, filled, amount)


# Bands, breakers and phases


def test_a_market_order_stops_at_the_edge_that_it_found():
    scenario = Scenario(reference_price=1000, band_percent="2.5")
    scenario.buy("outside", 1, "974.99999999", refused="price_band")
    scenario.buy("edge", 1, 975)
    scenario.print_at(1020)
    scenario.sell("top", 1, "1045.5")
    scenario.buy("inside", 1, 995)
    assert scenario.sell("market", 2)["order"]["filled_quantity"] == "1"
    assert scenario.depth("bids") == ["1 at 975"]


def test_with_no_reference_the_first_trade_sets_the_breaker_and_a_fok_foresees_it():
    scenario = Scenario(breaker_percent=10)
    scenario.buy("first", 1, 100)
    scenario.buy("beyond", 1, 89)
    scenario.sell("fok", 2, 89, order_type="fok", refused="insufficient_liquidity")
    assert scenario.sell("ioc", 2, 89, order_type="ioc")["order"]["filled_quantity"] == "1"
    assert scenario.do("book")["reopens_at"] == 300 * SECOND
    scenario.do("phase", phase="halted")
    scenario.wait_until(400 * SECOND)
    assert scenario.do("book")["phase"] == "halted"


def test_a_phase_for_every_book_is_named_in_its_result_when_there_is_no_book():
    assert Engine().send([{"op": "phase", "phase": "halted"}])[0].phase == "halted"


def test_what_each_phase_takes():
    scenario = Scenario(reference_price=10, band_percent=10)
    scenario.sell("resting", 9, 10)
    scenario.do("phase", phase="auction")
    for fields in ({"order_type": "ioc"}, {"order_type": "fok"}, {"post_only": True}):
        scenario.buy("no", 1, 99, refused="phase", **fields)
    scenario.buy("no", None, quote_quantity=1, refused="phase")
    scenario.buy("stop", 1, order_type="stop", trigger_price=11)
    scenario.do("phase", phase="halted")
    scenario.buy("no", 1, 10, refused="phase")
    scenario.do("modify", "resting", quantity=10, refused="phase")
    scenario.do("modify", "resting", quantity=8)
    scenario.do("reduce", "resting", quantity=1)
    scenario.do("cancel", "stop")
    assert scenario.depth("asks") == ["7 at 10"]


@pytest.mark.parametrize(
    ("bids", "asks", "reference", "price", "volume"),
    [
        ({12: 1, 11: 5}, {10: 2, 11: 3}, None, "11", "5"),
        ({12: 5, 10: 2}, {10: 5, 12: 1}, 10, "12", "5"),
        ({12: 6}, {10: 5}, 10, "12", "5"),
        ({12: 5}, {10: 6}, 12, "10", "5"),
        ({12: 5}, {10: 5}, "11.1", "12", "5"),
        ({12: 5}, {10: 5}, 11, "10", "5"),
        ({12: 5}, {10: 5}, None, "10", "5"),
        ({9: 5}, {10: 5}, None, None, "0"),
    ],
)
def test_the_auction_price_is_the_indicated_one(bids, asks, reference, price, volume):
    scenario = Scenario(reference_price=reference, tick_size=1)
    scenario.do("phase", phase="auction")
    for side, levels in (("buy", bids), ("sell", asks)):
        for at, quantity in levels.items():
            scenario.buy(f"{side}{at}", quantity, at, side=side, hidden=side == "sell", stp="cancel_both")
    book = scenario.do("book")
    assert (book["indicative_price"], book["indicative_volume"]) == (price, volume)
    trades = scenario.do("phase", phase="open")["trades"]
    assert all((trade["price"], trade["aggressor_side"]) == (price, None) for trade in trades)
    assert sum(int(trade["quantity"]) for trade in trades) == int(volume)


def test_an_iceberg_uncrosses_whole_and_only_then_goes_to_the_back():
    scenario = Scenario()
    scenario.do("phase", phase="auction")
    scenario.buy("early", 7, 20)
    scenario.sell("berg", 30, 20, display_quantity=4)
    scenario.sell("plain", 1, 20)
    scenario.buy("late", 3, 20)
    scenario.do("phase", phase="open")
    assert scenario.depth("asks") == ["2 at 20"]
    scenario.buy("after", 1, 20)
    assert scenario.trades() == ["early berg 7 at 20", "berg late 3 at 20", "plain after 1 at 20"]


def test_a_batch_gives_one_indicative_price():
    scenario = Scenario()
    scenario.do("phase", phase="auction")
    sides = ("buy", "sell") * 50
    scenario.runner.run({"op": "new", "symbol": "X", "side": side, "quantity": 1, "price": 5} for side in sides)
    scenario.buy("far away", 1, 1)
    assert [event.get("indicative_volume") for event in scenario.feed("status")] == [None, "50"]


# Positions


def test_profit_is_by_average_cost_and_a_flip_starts_afresh():
    scenario = Scenario(maker_fee_rate="-0.001", taker_fee_rate="0.003")
    scenario.buy("b1", 1, 11, account="maker")
    scenario.buy("b2", 2, 10, account="maker")
    scenario.sell("short", 3, account="taker")
    assert scenario.position("taker") == ("-3", "10.333333333333333333", "0", "0.093")
    scenario.sell("s1", 8, 9, account="maker")
    scenario.buy("part", 1, account="taker")
    assert scenario.position("taker") == ("-2", "10.333333333333333333", "1.333333333333333333", "0.12")
    scenario.buy("flip", 7, account="taker")
    assert scenario.position("taker") == ("5", "9", "4", "0.309")
    assert scenario.position("maker") == ("-5", "9", "-4", "-0.103")
    assert scenario.position("nobody") == ("0", None, "0", "0")


@pytest.mark.parametrize(
    ("ticks", "average"), [(1, "0.000000000000000002"), (2, "0.000000000000000002"), (3, "0.000000000000000004")]
)
def test_an_average_half_way_rounds_to_even(ticks, average):
    scenario = Scenario(tick_size="1e-18", lot_size=1)
    scenario.sell("low", 1, f"{ticks}e-18")
    scenario.sell("high", 1, f"{ticks + 1}e-18")
    scenario.buy("both", 2, account="a")
    assert scenario.position("a")[1] == average


def test_the_position_limit_counts_the_position_and_one_sides_live_orders():
    scenario = Scenario()
    scenario.sell("other", 3, 5, account="them")
    scenario.buy("bought", 3, 5)
    scenario.buy("stop", 2, order_type="stop", trigger_price=9)
    scenario.do("configure", max_position=7)
    scenario.buy("over", 3, 4, refused="position_limit")
    scenario.buy("fits", 2, 4)
    scenario.reload()
    scenario.do("modify", "fits", quantity=3, refused="position_limit")
    scenario.sell("over", 11, 8, refused="position_limit")
    scenario.sell("through zero", 10, 8)
    scenario.do("cancel", "stop")
    scenario.do("modify", "fits", quantity=4)
    scenario.do("configure", max_position=1)
    scenario.do("modify", "fits", price=3)


def test_max_orders_counts_one_accounts_live_orders():
    scenario = Scenario(max_orders=2)
    scenario.buy("first", 1, 5)
    scenario.buy("stop", 1, order_type="stop", trigger_price=9)
    scenario.reload()
    scenario.buy("third", 1, 5, refused="too_large")
    scenario.do("modify", "first", price=4)
    scenario.sell("other", 1, 4, account="them")
    scenario.buy("third", 1, 5)
    scenario.do("configure", max_orders=0, refused="invalid")
    assert scenario.do("configure")["instrument"]["max_orders"] == 2
    assert "max_orders" not in scenario.do("configure", max_orders=None)["instrument"]
    scenario.buy("fourth", 1, 5)


# Many orders at once


def order(symbol, side, **fields):
    return {"symbol": symbol, "side": side, "quantity": 1, "price": 5} | fields


def results(runner, *commands):
    return [json.loads(result) for result in runner.run({"op": "new"} | command for command in commands)]


def spread_market(validators=()):
    runner = Runner(validators)
    results(runner, *({"op": "configure", "symbol": symbol, "group": "G"} for symbol in "AB"))
    results(runner, order("A", "sell", quantity=3), order("B", "buy"), order("C", "buy", expire_at=10))
    return runner


def test_a_multi_fills_every_leg_or_none_and_stops_follow():
    runner = spread_market()
    results(runner, order("A", "buy", order_type="stop_limit", trigger_price=5))
    before = [state.dump(book) for book in runner.book_set.books.values()]
    [refusal] = results(runner, {"op": "multi", "legs": [order("A", "buy"), order("B", "sell", quantity=2)]})
    assert (refusal["code"], refusal["message"][:7]) == ("insufficient_liquidity", "legs[1]")
    assert [state.dump(book) for book in runner.book_set.books.values()] == before
    both = {"op": "multi", "legs": [order("a", "buy"), order("B", "sell")]}
    filled, trades = results(runner, both, {"op": "trades", "symbol": "A"})
    assert [(leg["order"]["status"], len(leg["trades"])) for leg in filled["legs"]] == [("filled", 1)] * 2
    assert [trade["taker_order_id"] for trade in trades["trades"]] == ["A:3", "A:2"]


def test_a_leg_outside_the_group_is_refused_alike_on_this_shard_or_another():
    together, apart = spread_market(), spread_market()
    outsider = state.dump(apart.book_set.release("C"))
    command = {"op": "multi", "legs": [order("A", "buy"), order("C", "sell")]}
    # By then C has an order to expire, which would show if its clock were moved.
    job = Job(section_of(parse(command), "A"), 99, b"default", as_json=True)
    refusal = together.book_set.run(job).results
    assert refusal == apart.book_set.run(job).results and json.loads(refusal)["code"] == "invalid"
    assert state.dump(together.book_set.books.get("C")) == outsider


def test_validators_see_each_leg():
    def no_sales_by_traders(command):
        if command.side == "sell" and command.account == "trader":
            raise Refusal("forbidden", "no sales")

    command = {"op": "multi", "account": "trader", "legs": [order("A", "buy"), order("B", "sell")]}
    assert results(spread_market([no_sales_by_traders]), command)[0]["message"] == "legs[1]: no sales"


def test_cancel_all_takes_one_accounts_orders_from_every_book():
    runner = spread_market()
    results(runner, order("C", "buy", account="other"))
    counts = results(runner, {"op": "cancel_all", "side": "buy"}, {"op": "cancel_all"}, {"op": "cancel_all"})
    assert [each["cancelled"] for each in counts] == [2, 1, 0]
    assert len(results(runner, {"op": "orders", "account": "other"})[0]["orders"]) == 1


def test_only_the_engine_can_cancel_a_silent_sessions_orders():
    scenario = Scenario()

    def job(command, owner=b""):
        return json.loads(
            scenario.runner.book_set.run(Job(section_of(command, "X"), 0, b"default", True, owner=owner)).results
        )

    for name, owner in (("mine", b"s1"), ("theirs", b"s2"), ("free", b"")):
        job(Command("new", "X", None, "buy", "limit", 1, 1, client_order_id=name), owner)
    scenario.reload()
    scenario.do("cancel_owned", owner="s1", refused="invalid")
    assert job(Command("cancel_owned", owner="s1")) == {"ok": True, "cancelled": 1}
    assert scenario.statuses("mine", "theirs", "free") == ["cancelled", "open", "open"]
    assert scenario.do("order", "mine")["order"]["reason"] == "disconnected"
