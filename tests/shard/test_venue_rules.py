"""Worked cases of each family of rules. docs/matching.md has more, and they run here too."""

import doctest
import json
from pathlib import Path

import pytest
from pit import Pit

from shardbook.embedded.runner import Runner
from shardbook.protocol.commands.command import Command
from shardbook.protocol.commands.parsed_frame import section_of
from shardbook.protocol.refusal import Refusal
from shardbook.runtime.messages import Job
from shardbook.shard.book import state

SECOND = 1_000_000


def test_the_examples_in_the_manual_are_true():
    outcome = doctest.testfile(str(Path(__file__).parents[2] / "docs/matching.md"), module_relative=False)
    assert outcome.attempted > 50 and not outcome.failed


# What shows


def test_a_post_only_order_that_cannot_move_stays_first():
    pit = Pit()
    pit.buy("unseen", 1, 19, hidden=True)
    pit.sell("first", 2, 20, post_only=True)
    pit.sell("second", 2, 20)
    pit.do("modify", "first", price=19, refused="would_cross")
    pit.buy("taker", 1, 20)
    assert pit.tape() == ["first taker 1 at 20"]


def test_slices_take_turns_and_hidden_quantity_waits_for_them_all():
    pit = Pit()
    pit.buy("hidden", 9, 8, hidden=True)
    pit.buy("berg", 7, 8, display_quantity=3)
    pit.buy("plain", 2, 8)
    assert pit.depth("bids") == ["5 at 8"]
    pit.sell("s", 10, 8)
    assert pit.tape() == ["berg s 3 at 8", "plain s 2 at 8", "berg s 3 at 8", "berg s 1 at 8", "hidden s 1 at 8"]
    assert pit.depth("bids") == []


def test_an_iceberg_takes_with_its_whole_size_and_has_at_most_a_thousand_slices():
    pit = Pit(lot_size=1)
    pit.buy("bid", 11, 5)
    pit.sell("berg", 13, 5, display_quantity=4)
    assert (pit.tape(), pit.depth("asks")) == (["bid berg 11 at 5"], ["2 at 5"])
    pit.do("modify", "berg", quantity=4001, refused="quantity_limit")
    pit.do("modify", "berg", quantity=4000)
    assert pit.depth("asks") == ["4 at 5"]


def test_the_public_hears_nothing_of_reserves_hidden_orders_or_stops():
    pit = Pit()
    pit.sell("secret-berg", 777, 30, display_quantity=2, account="secret-account")
    before = pit.do("book")
    pit.do("reduce", "secret-berg", quantity=111)
    pit.sell("secret-hidden", 555, 29, hidden=True)
    pit.do("modify", "secret-hidden", price=28)
    pit.buy("secret-stop", 444, 31, order_type="stop_limit", trigger_price=31)
    pit.do("cancel_all")
    assert pit.do("book") == before
    [feeds] = [publication.feeds for publication in pit.publications if publication.feeds]
    assert feeds.keys() == {"bbo", "depth", "orders"}
    assert not any(word in payload for word in (b"secret", b'"777"') for payload in feeds.values())


# Self-trade prevention


@pytest.mark.parametrize(
    ("stp", "tape", "statuses"),
    [
        ("none", ["before in 1 at 6", "own in 2 at 6", "after in 3 at 6"], ["filled", "filled"]),
        ("cancel_taker", ["before in 1 at 6"], ["open", "cancelled"]),
        ("cancel_maker", ["before in 1 at 6", "after in 5 at 6"], ["cancelled", "filled"]),
        ("cancel_both", ["before in 1 at 6"], ["cancelled", "cancelled"]),
        ("decrement", ["before in 1 at 6", "after in 3 at 6"], ["cancelled", "filled"]),
    ],
)
def test_each_mode_acts_when_it_reaches_the_accounts_own_order(stp, tape, statuses):
    pit = Pit()
    pit.buy("before", 1, 6, account="them")
    pit.buy("own", 2, 6, account="us")
    pit.buy("after", 5, 6, account="them")
    pit.sell("in", 6, 6, account="us", stp=stp)
    assert (pit.tape(), pit.statuses("own", "in")) == (tape, statuses)


def test_an_own_order_further_back_prevents_nothing():
    pit = Pit()
    pit.buy("before", 3, 6, account="them")
    pit.buy("own", 2, 6, account="us")
    pit.sell("in", 3, 6, account="us", stp="cancel_both")
    assert pit.statuses("own", "in") == ["open", "filled"]


@pytest.mark.parametrize(("stp", "most"), [("none", 9), ("cancel_maker", 8), ("cancel_both", 3), ("decrement", 3)])
def test_a_fok_counts_only_what_it_would_get_to(stp, most):
    pit = Pit()
    pit.buy("berg", 8, 6, account="them", display_quantity=3)
    pit.buy("own", 1, 6, account="us")
    pit.sell("more", most + 1, 6, account="us", stp=stp, order_type="fok", refused="insufficient_liquidity")
    assert pit.sell("enough", most, 6, account="us", stp=stp, order_type="fok")["order"]["status"] == "filled"


# Stops and time


def test_quotes_do_not_trigger_and_a_reached_trigger_is_refused():
    pit = Pit()
    pit.buy("stop", 1, order_type="stop_loss", trigger_price=60)
    pit.buy("bid", 1, 61)
    assert pit.statuses("stop") == ["waiting"]
    pit.do("modify", "stop", price=60, refused="invalid")
    pit.do("modify", "bid", trigger_price=60, refused="invalid")
    pit.do("modify", "stop", trigger_price=62)
    pit.sell("hit", 1, 61)
    pit.do("modify", "stop", trigger_price=61, refused="would_trigger")
    pit.sell("late", 1, order_type="stop", trigger_price=61, refused="would_trigger")
    assert pit.do("cancel", "stop")["order"]["trigger_price"] == "62"


def test_stops_queue_by_the_trade_that_reached_them_then_by_arrival():
    pit = Pit()
    for price in range(11, 17):
        pit.sell(f"at{price}", 1, price)
    pit.buy("last", 1, 16, order_type="stop_limit", trigger_price=13)
    pit.buy("third", 1, order_type="stop", trigger_price=12)
    pit.buy("first", 1, order_type="stop", trigger_price=11)
    pit.buy("second", 1, order_type="stop", trigger_price=10)
    assert len(pit.buy("spark", 2, 12)["trades"]) == 2
    assert [trade.split()[1] for trade in pit.tape()] == ["spark", "spark", "first", "second", "third", "last"]


def test_trailing_stops_follow_the_best_trade_since_each_came():
    pit = Pit()
    pit.buy("early", 1, order_type="trailing_stop", trail_amount=4, refused="no_last_trade")
    pit.print_at(50)
    pit.buy("early", 1, order_type="trailing_stop", trail_amount=4)
    pit.print_at(53)
    pit.buy("late", 1, order_type="trailing_stop", trail_amount=2)
    pit.do("modify", "early", quantity=3)
    pit.do("modify", "early", trigger_price=60, refused="invalid")
    for price, triggers in ((51, ["54", "53"]), (52, ["54", "53"]), (40, ["44", "42"])):
        pit.print_at(price)
        pit.reload()
        assert [order["trigger_price"] for order in pit.do("orders")["orders"]] == triggers
    pit.print_at(42)
    assert pit.statuses("early", "late") == ["waiting", "cancelled"]


def test_reached_stops_wait_out_an_auction():
    pit = Pit(reference_price=10, breaker_percent=10, breaker_seconds=5)
    pit.sell("near", 1, 10)
    pit.sell("far", 9, 12)
    for name in ("kept", "dropped"):
        pit.buy(name, 1, order_type="stop", trigger_price=10)
    pit.buy("spark", 2, 12)
    pit.reload()
    assert pit.statuses("kept", "dropped") == ["waiting", "waiting"]
    pit.do("cancel", "dropped")
    pit.wait_until(9 * SECOND)
    assert pit.tape() == ["near spark 1 at 10", "far spark 1 at 12", "far kept 1 at 12"]
    assert [(event["phase"], event["timestamp"]) for event in pit.feed("status") if event["event"] == "phase"] == [
        ("auction", 0),
        ("open", 5 * SECOND),
    ]


def test_an_expiry_belongs_to_its_order_not_its_id():
    pit = Pit()
    pit.buy("reused", 1, 3, expire_at=500)
    pit.do("cancel", "reused")
    pit.buy("reused", 1, 3)
    pit.buy("stop", 1, order_type="stop", trigger_price=9, expire_at=500)
    pit.wait_until(499)
    assert pit.statuses("reused", "stop") == ["open", "waiting"]
    pit.wait_until(500)
    assert pit.statuses("reused", "stop") == ["open", "expired"]
    assert pit.runner.book_set.next_deadline() is None
    for past in (0, 500):
        pit.buy("late", 1, 3, expire_at=past, refused="invalid")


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
    pit = Pit(lot_size=1, taker_fee_rate="0.5")
    pit.sell("cheap", 2, 10)
    pit.sell("dear", 2, 20, hidden=True)
    order = pit.buy("spender", None, quote_quantity=amount)["order"]
    assert (order["status"], order["filled_quantity"], order["quote_quantity"]) == (status, filled, amount)


# Bands, breakers and phases


def test_a_market_order_stops_at_the_edge_that_it_found():
    pit = Pit(reference_price=1000, band_percent="2.5")
    pit.buy("outside", 1, "974.99999999", refused="price_band")
    pit.buy("edge", 1, 975)
    pit.print_at(1020)
    pit.sell("top", 1, "1045.5")
    pit.buy("inside", 1, 995)
    assert pit.sell("market", 2)["order"]["filled_quantity"] == "1"
    assert pit.depth("bids") == ["1 at 975"]


def test_with_no_reference_the_first_trade_sets_the_breaker_and_a_fok_foresees_it():
    pit = Pit(breaker_percent=10)
    pit.buy("first", 1, 100)
    pit.buy("beyond", 1, 89)
    pit.sell("fok", 2, 89, order_type="fok", refused="insufficient_liquidity")
    assert pit.sell("ioc", 2, 89, order_type="ioc")["order"]["filled_quantity"] == "1"
    assert pit.do("book")["reopens_at"] == 300 * SECOND
    pit.do("phase", phase="halted")
    pit.wait_until(400 * SECOND)
    assert pit.do("book")["phase"] == "halted"


def test_what_each_phase_takes():
    pit = Pit(reference_price=10, band_percent=10)
    pit.sell("resting", 9, 10)
    pit.do("phase", phase="auction")
    for fields in ({"order_type": "ioc"}, {"order_type": "fok"}, {"post_only": True}):
        pit.buy("no", 1, 99, refused="phase", **fields)
    pit.buy("no", None, quote_quantity=1, refused="phase")
    pit.buy("stop", 1, order_type="stop", trigger_price=11)
    pit.do("phase", phase="halted")
    pit.buy("no", 1, 10, refused="phase")
    pit.do("modify", "resting", quantity=10, refused="phase")
    pit.do("modify", "resting", quantity=8)
    pit.do("reduce", "resting", quantity=1)
    pit.do("cancel", "stop")
    assert pit.depth("asks") == ["7 at 10"]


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
    pit = Pit(reference_price=reference, tick_size=1)
    pit.do("phase", phase="auction")
    for side, levels in (("buy", bids), ("sell", asks)):
        for at, quantity in levels.items():
            pit.buy(f"{side}{at}", quantity, at, side=side, hidden=side == "sell", stp="cancel_both")
    book = pit.do("book")
    assert (book["indicative_price"], book["indicative_volume"]) == (price, volume)
    trades = pit.do("phase", phase="open")["trades"]
    assert all((trade["price"], trade["aggressor_side"]) == (price, None) for trade in trades)
    assert sum(int(trade["quantity"]) for trade in trades) == int(volume)


def test_an_iceberg_uncrosses_whole_and_only_then_goes_to_the_back():
    pit = Pit()
    pit.do("phase", phase="auction")
    pit.buy("early", 7, 20)
    pit.sell("berg", 30, 20, display_quantity=4)
    pit.sell("plain", 1, 20)
    pit.buy("late", 3, 20)
    pit.do("phase", phase="open")
    assert pit.depth("asks") == ["2 at 20"]
    pit.buy("after", 1, 20)
    assert pit.tape() == ["early berg 7 at 20", "berg late 3 at 20", "plain after 1 at 20"]


def test_a_batch_gives_one_indicative_price():
    pit = Pit()
    pit.do("phase", phase="auction")
    sides = ("buy", "sell") * 50
    pit.runner.run({"op": "new", "symbol": "X", "side": side, "quantity": 1, "price": 5} for side in sides)
    pit.buy("far away", 1, 1)
    assert [event.get("indicative_volume") for event in pit.feed("status")] == [None, "50"]


# Positions


def test_profit_is_by_average_cost_and_a_flip_starts_afresh():
    pit = Pit(maker_fee_rate="-0.001", taker_fee_rate="0.003")
    pit.buy("b1", 1, 11, account="maker")
    pit.buy("b2", 2, 10, account="maker")
    pit.sell("short", 3, account="taker")
    assert pit.position("taker") == ("-3", "10.333333333333333333", "0", "0.093")
    pit.sell("s1", 8, 9, account="maker")
    pit.buy("part", 1, account="taker")
    assert pit.position("taker") == ("-2", "10.333333333333333333", "1.333333333333333333", "0.12")
    pit.buy("flip", 7, account="taker")
    assert pit.position("taker") == ("5", "9", "4", "0.309")
    assert pit.position("maker") == ("-5", "9", "-4", "-0.103")
    assert pit.position("nobody") == ("0", None, "0", "0")


@pytest.mark.parametrize(
    ("ticks", "average"), [(1, "0.000000000000000002"), (2, "0.000000000000000002"), (3, "0.000000000000000004")]
)
def test_an_average_half_way_rounds_to_even(ticks, average):
    pit = Pit(tick_size="1e-18", lot_size=1)
    pit.sell("low", 1, f"{ticks}e-18")
    pit.sell("high", 1, f"{ticks + 1}e-18")
    pit.buy("both", 2, account="a")
    assert pit.position("a")[1] == average


def test_the_position_limit_counts_the_position_and_one_sides_live_orders():
    pit = Pit()
    pit.sell("other", 3, 5, account="them")
    pit.buy("bought", 3, 5)
    pit.buy("stop", 2, order_type="stop", trigger_price=9)
    pit.do("configure", max_position=7)
    pit.buy("over", 3, 4, refused="position_limit")
    pit.buy("fits", 2, 4)
    pit.reload()
    pit.do("modify", "fits", quantity=3, refused="position_limit")
    pit.sell("over", 11, 8, refused="position_limit")
    pit.sell("through zero", 10, 8)
    pit.do("cancel", "stop")
    pit.do("modify", "fits", quantity=4)
    pit.do("configure", max_position=1)
    pit.do("modify", "fits", price=3)


def test_max_orders_counts_one_accounts_live_orders():
    pit = Pit(max_orders=2)
    pit.buy("first", 1, 5)
    pit.buy("stop", 1, order_type="stop", trigger_price=9)
    pit.reload()
    pit.buy("third", 1, 5, refused="too_large")
    pit.do("modify", "first", price=4)
    pit.sell("other", 1, 4, account="them")
    pit.buy("third", 1, 5)
    pit.do("configure", max_orders=0, refused="invalid")
    assert pit.do("configure")["instrument"]["max_orders"] == 2
    assert "max_orders" not in pit.do("configure", max_orders=None)["instrument"]
    pit.buy("fourth", 1, 5)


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
    before = [state.dump(book) for book in runner.book_set.books]
    [refusal] = results(runner, {"op": "multi", "legs": [order("A", "buy"), order("B", "sell", quantity=2)]})
    assert (refusal["code"], refusal["message"][:7]) == ("insufficient_liquidity", "legs[1]")
    assert [state.dump(book) for book in runner.book_set.books] == before
    both = {"op": "multi", "legs": [order("a", "buy"), order("B", "sell")]}
    filled, tape = results(runner, both, {"op": "trades", "symbol": "A"})
    assert [(leg["order"]["status"], len(leg["trades"])) for leg in filled["legs"]] == [("filled", 1)] * 2
    assert [trade["taker_order_id"] for trade in tape["trades"]] == ["A:3", "A:2"]


def test_a_leg_outside_the_group_is_refused_alike_on_this_shard_or_another():
    together, apart = spread_market(), spread_market()
    outsider = state.dump(apart.book_set.release("C"))
    together.direct.now = apart.direct.now = 99
    command = {"op": "multi", "legs": [order("A", "buy"), order("C", "sell")]}
    assert results(together, command) == results(apart, command)
    assert results(apart, command)[0]["code"] == "invalid"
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
    pit = Pit()

    def job(command, owner=b""):
        return json.loads(
            pit.runner.book_set.run(Job(0, "X", section_of(command), 0, b"default", True, owner=owner)).results
        )

    for name, owner in (("mine", b"s1"), ("theirs", b"s2"), ("free", b"")):
        job(Command("new", "X", None, "buy", "limit", 1, 1, client_order_id=name), owner)
    pit.reload()
    pit.do("cancel_owned", owner="s1", refused="invalid")
    assert job(Command("cancel_owned", owner="s1")) == {"ok": True, "cancelled": 1}
    assert pit.statuses("mine", "theirs", "free") == ["cancelled", "open", "open"]
    assert pit.do("order", "mine")["order"]["reason"] == "disconnected"
