"""The largest values, the longest queues, and the bounds on history."""

import json
import random
import struct
import subprocess
import sys
from fractions import Fraction

import pytest
import reference
from reference_linked import LinkedBook
from scenario import Scenario

import shardbook
from shardbook.embedded.runner import Runner
from shardbook.protocol.commands.command import Command
from shardbook.protocol.commands.parsed_frame import section_of
from shardbook.runtime.messages import Job
from shardbook.shard.book import state, stored
from shardbook.shard.market_data.publisher import Subscribers

MOST = 10**18 - 1
only_compiled = pytest.mark.skipif(
    not shardbook.COMPILED, reason="it is about the C stack, and slow uncompiled: `make build` with a C compiler"
)


@pytest.mark.parametrize(("remaining", "shown"), [(10, -1), (10, 0), (10, 11), (2001, 2)])
def test_a_stored_order_that_could_trade_for_ever_is_refused(remaining, shown):
    book = shardbook.OrderBook("X", tick_size=1, lot_size=1)
    book.limit("buy", 10, 5, display_quantity=2)
    saved = stored.decode_state(state.dump(book.engine._runner.book_set.books.get("X")))
    row = list(struct.unpack("<13q", saved.orders))

    def restored(remaining, shown):
        row[3], row[7] = remaining, shown
        saved.orders = struct.pack("<13q", *row)
        return state.restore(stored.encode_state(saved))

    assert (row[3], row[7]) == (10, 2) and restored(2000, 2).orders.live_count == 1
    with pytest.raises(ValueError, match="order 1 has sizes"):
        restored(remaining, shown)


def test_history_keeps_the_latest_and_says_when_a_watcher_is_too_late():
    scenario = Scenario(history=4)
    scenario.buy("lives on", 1, 1)
    for price in range(10, 60):
        scenario.print_at(price)
    scenario.reload()
    assert [trade["trade_seq"] for trade in scenario.do("trades")["trades"]] == [47, 48, 49, 50]
    assert [trade["trade_seq"] for trade in scenario.do("trades", after_seq=3, limit=2)["trades"]] == [47, 48]
    assert scenario.do("trades", after_seq=MOST)["trades"] == []
    scenario.do("order", order_id="X:97", account="printer", refused="unknown_order")
    scenario.do("order", order_id="X:98", account="printer")
    assert scenario.statuses("lives on") == ["open"]
    last = scenario.book.log.events.last
    for after_seq, too_old in ((last - 4, []), (last - 5, ["X"])):
        done = scenario.runner.book_set.run(
            Job(section_of(Command("watch", after_seq=after_seq), "X"), 0, b"printer", True)
        )
        assert json.loads(done.results)["too_old"] == too_old
        assert len(json.loads(b"[%b]" % done.publications[0].reports[b"printer"])) == 4


def test_a_books_size_does_not_grow_with_its_age():
    scenario = Scenario(history=10)
    sizes = []
    for _ in range(3):
        for price in range(100, 200):
            scenario.print_at(price)
        sizes.append(len(state.dump(scenario.book)))
    assert max(sizes) - min(sizes) < 20


def test_history_and_positions_read_right_after_the_steps_and_fees_change():
    scenario = Scenario(tick_size="0.01", lot_size="0.5", taker_fee_rate="0.1")
    scenario.sell("old", "1.5", "10.01")
    before = scenario.buy("first", "1.5", account="a")
    scenario.do("configure", tick_size=5, lot_size=2, taker_fee_rate=None, band_percent=60)
    scenario.reload()
    scenario.sell("outside", 2, 20, refused="price_band")
    assert scenario.sell("trail", 2, order_type="trailing_stop", trail_amount=5)["order"]["trigger_price"] == "5"
    scenario.sell("new", 2, 15)
    scenario.buy("second", 2, account="a")
    assert scenario.do("order", "first")["order"] == before["order"]
    assert scenario.do("trades")["trades"][0] == before["trades"][0]
    assert scenario.position("a") == ("3.5", "12.861428571428571429", "0", "1.5015")


def test_a_level_never_overflows_whichever_way_an_order_comes():
    scenario = Scenario(tick_size=1, lot_size=1)
    for name in range(9):
        scenario.buy(name, MOST, 5)
    room = 2**63 - 1 - 9 * MOST
    scenario.reload()
    scenario.buy("over", room + 1, 5, refused="out_of_range")
    scenario.buy("last", room, 5)
    scenario.do("modify", "last", quantity=room + 1, refused="out_of_range")
    scenario.buy("next endpoint", 1, 4)
    scenario.do("modify", "next endpoint", price=5, refused="out_of_range")
    scenario.buy("stop", 1, 5, order_type="stop_limit", trigger_price=6)
    scenario.print_at(6)
    assert scenario.do("order", "stop")["order"]["reason"] == "out_of_range"
    assert scenario.depth("bids") == [f"{2**63 - 1} at 5", "1 at 4"]
    scenario.sell("spender", None, quote_quantity=10**30, refused="out_of_range")


@pytest.mark.parametrize(
    ("tick", "lot"), [("1", "1"), ("1e-18", "1e-18"), ("1e-8", "1e-8"), (str(MOST), str(MOST)), ("7e3", "0.3")]
)
def test_the_widest_values_agree_with_the_reference(tick, lot):
    """Positions pass 2^63 lots and come back, at prices of either sign, through every kind of order."""
    rng = random.Random(tick)
    runner, naive = Runner(), reference.BookSet(["X"], LinkedBook)
    runner.listen(Subscribers(everything=True), lambda publication: None)

    def steps(step, *counts):
        return reference.text(Fraction(step) * rng.choice(counts))

    def run(**command):
        command["symbol"] = "X"
        result, expected = json.loads(runner.run([command])[0]), naive.run(command)
        assert {name: result.get(name) for name in expected} == expected, command

    run(op="configure", tick_size=tick, lot_size=lot, min_price=steps(tick, -MOST), taker_fee_rate="0." + "3" * 40)
    for buyer, seller, rounds in (("a", "b", 30), ("b", "a", 70)):
        for _ in range(rounds):
            order = {"quantity": steps(lot, MOST, MOST, MOST - 7, 3), "price": steps(tick, MOST, -MOST, 0, 11)}
            run(op="phase", phase=rng.choice(("open", "auction")))
            run(op="new", side="buy", account=buyer, **order)
            run(op="book", depth=0)
            run(op="new", side="sell", account=seller, **order)
            run(op="phase", phase="open")
            trail = steps(tick, MOST, 1)
            run(
                op="new", side=rng.choice(("buy", "sell")), quantity=lot, order_type="trailing_stop", trail_amount=trail
            )
            run(op="position", account=buyer)
            runner.book_set.adopt(state.dump(runner.book_set.release("X")))
    assert abs(naive.books["X"].positions["a"][0]) > 2**63 * Fraction(lot)


def test_bands_and_breakers_take_the_widest_settings():
    wide = "9" * 40
    scenario = Scenario(
        reference_price=wide, band_percent=wide, breaker_percent=0, max_position=wide, breaker_seconds=10**9
    )
    scenario.sell("offer", 1, 1)
    scenario.buy("trips", 1)
    scenario.do("configure", reference_price=f"-{wide}", band_percent="1e-40")
    scenario.buy("outside", 1, 1, refused="price_band")
    assert scenario.do("book")["reopens_at"] == 10**15


@only_compiled
def test_a_cascade_of_100_000_stops_finishes():
    count = 100_000
    runner = Runner()
    order = {"op": "new", "symbol": "X", "quantity": 1}
    runner.run(order | {"side": "sell", "price": price} for price in range(1, count + 2))
    runner.run(order | {"side": "buy", "order_type": "stop", "trigger_price": price} for price in range(1, count + 1))
    runner.run([order | {"side": "buy", "price": 1}])
    book = runner.book_set.books.get("X")
    assert (book.log.trades.last, book.orders.live_count) == (count + 1, 0)


@only_compiled
def test_a_queue_of_a_million_is_stored_and_freed_without_recursion():
    script = """
import sys
from shardbook.protocol.commands.frame_parser import FrameParser
from shardbook.protocol.packed.section import with_symbol
from shardbook.runtime.messages import Job
from shardbook.shard.book import state
from shardbook.shard.book_set import BookSet

def sections(**fields):
    order = {"op": "new", "symbol": "X", "side": "buy", "quantity": 1, "price": 1} | fields
    return [FrameParser().read_commands([order] * 1000).parts[0].data]

blocks = sys.getallocatedblocks()
book_set = BookSet()
for data in sections() * 1000 + sections(hidden=True) * 50 + sections(order_type="stop_limit", trigger_price=2) * 20:
    book_set.run(Job(data, 0, b"default", is_quiet=True))
print(state.restore(state.dump(book_set.release("X"))).orders.live_count)
book_set.run(Job(with_symbol(data, "Y"), 0, b"default", is_quiet=True))
print(sys.getallocatedblocks() - blocks < 15_000)
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=200)
    assert (run.returncode, run.stdout.split()) == (0, ["1070000", "True"]), run.stderr
