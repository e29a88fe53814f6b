"""Records are used again, tables are rebuilt, and some are only made on demand. None of that may show."""

import json
import random

import pytest
from flows import order

from shardbook.embedded.runner import Runner
from shardbook.shard.book import state
from shardbook.shard.market_data.history import History


def run(runner, *commands):
    return [json.loads(result) for result in runner.run(commands)]


@pytest.mark.parametrize("name", [int, "id-{}".format])
@pytest.mark.parametrize("history", [1, 37, 10_000])
def test_live_and_ended_orders_are_found_by_either_id_through_growth_and_reloads(name, history):
    dice, runner = random.Random(history), Runner()
    run(runner, {"op": "configure", "symbol": "X", "history": history})
    live, ended, last_number = {}, [], 0
    for turn in range(60):
        for _ in range(dice.choice((1, 5, 90))):
            key = dice.choice("ab"), name(dice.randrange(400) << dice.choice((0, 20)))
            owner = {"account": key[0], "client_order_id": key[1]}
            if key in live and dice.random() < 0.8:
                assert run(runner, {"op": "cancel", "symbol": "X"} | owner)[0]["ok"]
                ended.append((key, live.pop(key)))
            elif run(runner, order("X", "buy", 1, dice.randrange(1, 50), **owner))[0]["ok"]:
                last_number += 1
                assert live.setdefault(key, last_number) == last_number
            else:
                assert key in live
        if turn % 20 == 19:
            runner.book_set.adopt(state.dump(runner.book_set.release("X")))
        latest = dict(ended[-history:]) | live
        for key, number in dice.choices(ended + list(live.items()), k=10):
            ask = {"op": "order", "symbol": "X", "account": key[0]}
            (found,) = run(runner, ask | {"client_order_id": key[1]})
            assert found.get("order", {}).get("order_id") == (f"X:{latest[key]}" if key in latest else None)
            if turn % 20 > 9:
                (found,) = run(runner, ask | {"order_id": f"X:{number}"})
                assert found["ok"] == (live.get(key) == number or (key, number) in ended[-history:])


def test_the_texts_and_terms_of_refused_and_forgotten_orders_are_let_go():
    runner = Runner()
    run(runner, {"op": "configure", "symbol": "X", "history": 3})
    for number in range(300):
        fields = {"client_order_id": f"id-{number}", "display_quantity": "1"}
        commands = order("X", "buy", 5, 1, **fields), order("X", "buy", 5, 1, **fields), order("X", "sell", 5, 1)
        assert [each["ok"] for each in run(runner, *commands)] == [True, False, True]
    extras, places = runner.book_set.books.get("X").extras, 0
    while extras.shed(1):
        places += 1
    assert 0 < places < 12


def test_an_ended_stop_is_reported_with_the_trigger_that_it_had_then_after_a_reload():
    runner = Runner()
    stop = {"op": "new", "symbol": "X", "side": "sell", "order_type": "stop", "quantity": 1, "trigger_price": 90}
    run(runner, stop, {"op": "modify", "order_id": "X:1", "trigger_price": 95}, {"op": "cancel", "order_id": "X:1"})
    reports = History(state.restore(state.dump(runner.book_set.books["X"]))).reports(0, None)[b""]
    assert [each["order"]["trigger_price"] for each in json.loads(b"[%b]" % reports)] == ["90", "95", "95"]
