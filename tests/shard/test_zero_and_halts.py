"""Worked cases at zero and negative prices, at one tick, at the minimum quantity, and across a halt."""

import json

import pytest
from scenario import Scenario, answer

from shardbook import Engine, OrderBook
from shardbook.protocol import codes
from shardbook.protocol.packed.frame import pack_frame, unpack_sections
from shardbook.protocol.packed.section import text_section
from shardbook.protocol.results.reader import ResultReader
from shardbook.shard.book import state
from shardbook.shard.market_data.history import History

MINUTE = 60_000_000
FEES = {"min_price": -100, "taker_fee_rate": "0.001", "maker_fee_rate": "-0.0002"}


# Amounts


@pytest.mark.parametrize(("side", "other"), [("buy", "sell"), ("sell", "buy")])
def test_an_amount_bounds_an_order_at_a_negative_price(side, other):
    scenario = Scenario(min_price=-100, lot_size=1)
    scenario.buy("resting", 1000, -5, side=other)
    assert scenario.buy("in", None, side=side, quote_quantity=14)["order"]["status"] == "filled"
    assert scenario.trades() == ["resting in 2 at -5"]


@pytest.mark.parametrize(
    ("amount", "filled", "status"),
    [(3, "1", "filled"), (4, "9", "filled"), (9, "10", "filled"), (15, "12", "filled"), (16, "12", "cancelled")],
)
def test_an_amount_is_used_up_on_both_sides_of_zero_and_not_at_it(amount, filled, status):
    scenario = Scenario(min_price=-100, lot_size=1)
    for price, quantity in ((-2, 2), (0, 7), (3, 3)):
        scenario.sell(f"at{price}", quantity, price)
    order = scenario.buy("in", None, quote_quantity=amount)["order"]
    assert (order["filled_quantity"], order["status"]) == (filled, status)


@pytest.mark.parametrize("tick_size", [1, 100_000], ids=["summed in words", "summed in fractions"])
def test_a_fee_has_the_sign_of_its_rate(tick_size):
    scenario = Scenario(**FEES | {"min_price": -(10**6), "tick_size": tick_size})
    for price, fees in ((-200_000, ("-40", "200")), (0, ("0", "0")), (100_000, ("-20", "100"))):
        scenario.sell("maker", 1, price, account="maker")
        [trade] = scenario.buy("taker", 1, price, account="taker")["trades"]
        scenario.reload()
        assert (trade["maker_fee"], trade["taker_fee"]) == fees
        assert trade == scenario.do("trades")["trades"][-1] == scenario.feed("trades")[-1]
    assert (scenario.position("maker")[3], scenario.position("taker")[3]) == ("-60", "300")


def test_the_embedded_books_own_results_have_the_same_fees():
    book = OrderBook("X", **FEES)
    book.limit("sell", 10, -17)
    [trade] = book.limit("buy", 10, -17).trades
    assert (str(trade.maker_fee), str(trade.taker_fee)) == ("-0.034", "0.17")


def test_the_average_price_of_the_statistics_keeps_its_sign():
    scenario = Scenario(tick_size=1, lot_size=1, **FEES)
    for price in (-7, 0, 1):
        scenario.print_at(price)
    traded = scenario.book.log.trade_sums.take()
    assert (traded.volume, traded.notional) == (3, -6)


# The minimum quantity


def test_the_minimum_is_judged_on_the_total_when_that_changes():
    scenario = Scenario(min_quantity=10)
    scenario.sell("a", 14, 100)
    scenario.buy("small", 9, 100, order_type="ioc", refused="quantity_limit")
    scenario.buy("x", 10, 100)
    scenario.do("modify", "a", price=101)
    scenario.do("reduce", "a", quantity=2)
    scenario.do("modify", "a", quantity=3)
    scenario.do("configure", min_quantity=20)
    scenario.do("modify", "a", price=102, total_quantity=13)
    scenario.do("modify", "a", quantity=3)
    assert scenario.depth("asks") == ["3 at 102"]
    assert "quantity 19 is below" in scenario.do("modify", "a", quantity=9, refused="quantity_limit")["message"]
    scenario.do("reduce", "a", quantity=1, refused="quantity_limit")
    scenario.do("modify", "a", total_quantity=12, refused="quantity_limit")
    assert scenario.do("reduce", "a", quantity=3)["order"]["status"] == "cancelled"


# Stops across a halt


def tripped(bid=1, **first):
    """A trade at 96 has reached the stops s and t, and s has tripped the breaker at 94."""
    scenario = Scenario(reference_price=100, breaker_percent=5, breaker_seconds=60)
    scenario.print_at(100)
    scenario.buy("a", bid, 96)
    scenario.buy("b", 100, 94)
    scenario.sell("s", 3, **first or {"order_type": "stop", "trigger_price": 96})
    scenario.sell("t", 1, order_type="stop", trigger_price=96)
    scenario.sell("x", 1)
    scenario.reload()
    assert (scenario.do("book")["phase"], scenario.statuses("s", "t")) == ("auction", ["waiting", "waiting"])
    return scenario


def reopened(scenario):
    scenario.reload()
    scenario.wait_until(MINUTE)
    assert scenario.do("book")["phase"] == "open"
    return scenario.trades()[2:]


STOPS = [
    {"order_type": "stop", "trigger_price": 96},
    {"order_type": "stop_limit", "trigger_price": 96, "price": 90},
    {"order_type": "trailing_stop", "trail_amount": 4},
]


@pytest.mark.parametrize("stop", STOPS)
def test_one_pause_loses_no_stop(stop):
    assert reopened(tripped(bid=2, **stop)) == ["a s 1 at 96", "b s 2 at 94", "b t 1 at 94"]


@pytest.mark.parametrize("stop", STOPS)
def test_a_reached_stop_that_grows_stays_reached_behind_the_others(stop):
    scenario = tripped(**stop)
    scenario.do("modify", "s", quantity=4)
    assert reopened(scenario) == ["b t 1 at 94", "b s 4 at 94"]


def test_a_reached_stop_keeps_its_turn_when_it_shrinks_or_its_trigger_is_repeated():
    scenario = tripped()
    scenario.do("modify", "s", quantity=2, trigger_price=96)
    scenario.do("modify", "t", quantity=5, trigger_price=96)
    assert reopened(scenario) == ["b s 2 at 94", "b t 5 at 94"]


def test_a_new_trigger_sends_a_stop_back_to_waiting_and_leaves_its_earlier_reports_alone():
    scenario = tripped(bid=2)
    scenario.do("modify", "s", trigger_price=97, refused="would_trigger")
    scenario.do("modify", "s", trigger_price=80)
    assert (reopened(scenario), scenario.statuses("s")) == (["a s 1 at 96", "b t 1 at 94"], ["waiting"])
    reports = json.loads(b"[%b]" % History(scenario.book).reports(0, None)[b""])
    told = [(each["event"], each["order"]) for each in reports if each["order"]["client_order_id"] == "s"]
    assert [(event, order["status"], order["trigger_price"]) for event, order in told] == [
        ("accepted", "waiting", "96"),
        ("triggered", "open", "96"),
        ("fill", "partially_filled", "96"),
        ("modified", "waiting", "96"),
        ("modified", "waiting", "80"),
    ]


# Bands and breakers


@pytest.mark.parametrize(("centre", "percent"), [(0, 10), (1, 10), (-1, 10), (50, 0)])
def test_a_band_reaches_a_tick_either_side(centre, percent):
    scenario = Scenario(min_price=-9, tick_size=1, reference_price=centre, band_percent=percent)
    for away in (-2, -1, 1, 2):
        scenario.buy(f"at{away}", 1, centre + away, refused="price_band" if abs(away) == 2 else None)


@pytest.mark.parametrize("centre", [0, 1, -1])
@pytest.mark.parametrize("has_reference", [True, False])
def test_a_breaker_reaches_a_tick_either_side_and_a_fok_knows(centre, has_reference):
    scenario = Scenario(
        min_price=-9, tick_size=1, reference_price=centre if has_reference else None, breaker_percent=10
    )
    for away in range(3):
        scenario.sell(f"at{away}", 1, centre + away)
    scenario.buy("three", 3, 9, order_type="fok", refused="insufficient_liquidity")
    assert scenario.buy("two", 2, 9, order_type="fok")["order"]["status"] == "filled"
    assert (scenario.buy("next", 1)["trades"], scenario.do("book")["phase"]) == ([], "auction")


@pytest.mark.parametrize("phases", [(), ("open",), ("halted", "open")])
def test_a_pause_that_trades_nothing_centres_the_breaker_on_the_price_that_tripped_it(phases):
    scenario = Scenario(min_price=-99, tick_size=1, reference_price=10, breaker_percent=5, breaker_seconds=60)
    for price in (0, -1, -2):
        scenario.buy(f"at{price}", 1, price)
    scenario.sell("trips", 1)
    scenario.reload()
    for phase in phases:
        scenario.do("phase", phase=phase)
    scenario.wait_until(MINUTE)
    scenario.sell("after", 3)
    assert scenario.trades() == ["at0 after 1 at 0", "at-1 after 1 at -1"]


def test_a_new_reference_price_centres_the_band_and_the_breaker():
    scenario = Scenario(reference_price=100, band_percent=10, breaker_percent=5)
    scenario.do("phase", phase="auction")
    scenario.buy("a", 1, 108)
    scenario.sell("b", 1, 108)
    scenario.do("phase", phase="open")
    scenario.do("configure", reference_price="100.0")
    scenario.print_at(113)
    scenario.do("configure", reference_price=200)
    scenario.reload()
    scenario.buy("old", 1, 113, refused="price_band")
    scenario.print_at(210)
    scenario.sell("band follows trades again", 1, 231)


# The clock


@pytest.mark.parametrize(
    "command",
    [
        {"op": "new", "symbol": "X", "side": "sideways", "quantity": 1, "price": 1},
        {"op": "new", "symbol": "X", "side": "buy", "quantity": 1},
        {"op": "cancel", "order_id": "nonsense"},
        {"op": "book", "symbol": "X", "colour": "red"},
        {"op": "clock", "colour": "red"},
        {"op": "dance"},
        {},
    ],
)
def test_a_command_that_cannot_be_read_moves_no_clock(command):
    engine = Engine()
    engine.limit("X", "buy", 1, 1, expire_at=50)
    refusal, query = engine.send([command | {"timestamp": 99}, {"op": "order", "order_id": "X:1"}])
    assert (refusal.ok, engine.now, query.order.status) == (False, 0, "open")
    [refusal] = engine.send([{"op": "cancel", "order_id": "X:1", "timestamp": 99}])
    assert (refusal.code, engine.now) == ("unknown_order", 99)


def test_a_packed_section_that_cannot_be_read_does_not_reach_its_book():
    scenario = Scenario()
    before = state.dump(scenario.book)
    frame = pack_frame([text_section("X", codes.COMMAND_SIZE, codes.JSON_COMMAND, [b'{"op":"dance"}'])], None)
    [section] = unpack_sections(answer(frame, scenario.runner.book_set), codes.RESULT_SIZE)
    assert json.loads(ResultReader(section).json_lines())["code"] == "invalid"
    assert state.dump(scenario.book) == before
