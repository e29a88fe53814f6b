"""`shardbook.replay` from Python, with a strategy among the exchange's orders."""

import copy
import doctest
import pickle
from pathlib import Path

import pytest

from shardbook import Engine, ListenerError
from shardbook.replay import Replay, ReplayError

SECOND = 10**6
MESSAGES = """\
1,1,1,100,1000000,1
2,1,2,50,1000000,1
3,4,1,100,1000000,1
4,4,2,30,1000000,1
9,4,2,20,1000000,1
"""


@pytest.fixture
def day(tmp_path):
    (tmp_path / "day.csv").write_text(MESSAGES)
    with Replay(tmp_path / "day.csv", symbol="X", results=True) as replay:
        yield replay


def test_the_manual_s_examples():
    outcome = doctest.testfile(str(Path(__file__).parents[2] / "docs/research.md"), module_relative=False)
    assert outcome.attempted > 10 and not outcome.failed


def test_a_run_stops_at_its_time_and_goes_on(day):
    assert (day.run(until=2 * SECOND).commands, day.run(2_500_000).commands, day.now) == (2, 2, 2_500_000)
    assert not day.is_finished
    assert (day.run().same_maker, day.is_finished, day.results()["ok"].to_pylist()) == (3, True, [True] * 5)


@pytest.mark.parametrize(("interval", "times"), [(None, [1, 2, 3, 4, 9]), ("3s", [3, 6, 9]), ("4s", [4, 8, 12])])
def test_steps(day, interval, times):
    assert [now / SECOND for now in day.steps(interval)] == times


@pytest.mark.parametrize(("delay", "ahead", "fills"), [("0.5s", (1, 100), [4]), ("1.5s", (2, 150), [])])
def test_the_delay_decides_the_place_in_the_queue(day, delay, ahead, fills):
    trader = day.trader(delay=delay)
    trader.watch()
    day.run(SECOND)
    order = trader.limit("X", "buy", 10, 100).order
    assert trader.queue_position(order.order_id) == ahead
    assert [report.timestamp / SECOND for report in trader.reports() if report.event == "fill"] == fills
    assert trader.position("X").position.quantity == 10 * len(fills)
    # The exchange's orders end as they did that day.
    assert (day.is_finished, day.engine.orders("X").orders) == (True, [])


def test_waiting_for_reports_moves_the_replay_only_that_far(day):
    trader = day.trader("me")
    trader.watch()
    day.run(SECOND)
    trader.send([{"op": "new", "symbol": "X", "side": "buy", "quantity": 10, "price": 100}])
    assert ([report.event for report in trader.reports(timeout=0.5)], day.now) == (["accepted"], 1_500_000)
    fill = next(trader.reports(timeout=60))
    assert (fill.account, fill.liquidity, day.now, day.is_finished) == ("me", "maker", 4 * SECOND, False)
    assert trader.queue_position(fill.order.order_id) is None


def test_a_listener_may_trade_but_not_move_the_replay(day):
    stop = day.engine.subscribe("trades", lambda _: day.trader().limit("X", "sell", 1, 200))
    day.run(3 * SECOND)
    assert day.engine.book("X").best_ask == 200
    stop()
    day.engine.subscribe("trades", lambda _: day.run())
    with pytest.raises(ListenerError, match="cannot move the replay"):
        day.run(4 * SECOND)
    with pytest.raises(ListenerError):
        day.run()
    assert day.summary().executions == 3


def test_validators_see_every_replayed_command(day, tmp_path):
    seen = []
    with Replay(tmp_path / "day.csv", engine=Engine(validators=[seen.append])) as checked:
        assert (checked.run().same_maker, len(seen)) == (3, 5)


def test_a_file_that_cannot_be_read(tmp_path):
    with pytest.raises(ReplayError, match="cannot read"):
        Replay(tmp_path / "absent.csv")


def test_a_replay_that_was_cut_off_never_passes_for_a_whole_one(day):
    def interrupt(trade):
        raise KeyboardInterrupt

    day.engine.subscribe("trades", interrupt)
    with pytest.raises(KeyboardInterrupt):
        day.run()
    with pytest.raises(ReplayError, match="the replay has ended"):
        day.run()


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy, pickle.dumps])
def test_a_replay_is_not_copied_since_the_two_would_share_their_books(day, duplicate):
    with pytest.raises(TypeError, match="its `engine` can"):
        duplicate(day)
