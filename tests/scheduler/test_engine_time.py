"""The engine's time while the system clock is stepped, in real processes."""

import os
import signal
import time

import pytest
from flows import order
from harness import Engine, shardbook, wait_for
from planted import DAY_US

from shardbook.client import Client

YEAR_US = 365 * DAY_US
# Far more than any test takes, and far less than any step here.
SLACK_US = 3600 * 10**6
FRAME = {"session": "s", "seq": 1, "commands": [order("A", "buy", 1, 5)]}


def now():
    return time.time_ns() // 1000


def step_of(engine):
    return engine.ask({"op": "status"})["clock"]["step_us"]


def trade_time(engine, symbol="T"):
    return engine.ask([order(symbol, "buy", 1, 9), order(symbol, "sell", 1, 9)])[1]["trades"][0]["timestamp"]


def status_of(engine, order_id):
    return engine.ask({"op": "order", "order_id": order_id})["order"]["status"]


def test_a_step_forward_is_reported_and_not_followed_even_by_a_new_scheduler(tmp_path, planted):
    with Engine(tmp_path) as engine:
        engine.ask(order("A", "buy", 1, 4, expire_at=now() + 7 * DAY_US))
        first = engine.ask(FRAME)
        planted.shift_clock(YEAR_US)
        assert wait_for(lambda: step_of(engine)) == pytest.approx(YEAR_US, abs=SLACK_US)
        assert "365 days, 0:00:00 ahead of the engine's time" in shardbook("status", "--connect", engine.orders).stdout
        os.kill(engine.pids()["scheduler"], signal.SIGKILL)
        assert trade_time(engine) == pytest.approx(now(), abs=SLACK_US)
        heartbeat = engine.subscriber("status|").socket.recv_multipart()[1]
        assert int(heartbeat.rpartition(b":")[2][:-2]) == pytest.approx(now(), abs=SLACK_US)
        planted.shift_clock(0)
        wait_for(lambda: step_of(engine) == 0)
        assert status_of(engine, "A:1") == "open"
        assert engine.ask(FRAME) == first
    log = engine.log.read_text()
    assert "the system clock is 365 days, 0:00:00 ahead of the engine's time" in log and "agrees" in log


def test_orders_expire_and_breakers_end_after_a_step_back(tmp_path, planted):
    with Engine(tmp_path) as engine:
        feed = engine.subscriber("status|B|", "orders|A|")
        planted.shift_clock(-YEAR_US)
        wait_for(lambda: step_of(engine))
        breaker = {"op": "configure", "symbol": "B", "reference_price": 100, "breaker_percent": 1, "breaker_seconds": 1}
        engine.ask([breaker, order("B", "buy", 1, 90), order("B", "sell", 1, 90)])
        assert [feed.event()[1][0]["phase"] for _ in range(2)] == ["auction", "open"]
        assert engine.ask(order("A", "buy", 1, 4, expire_at=now() + 2 * 10**6))["ok"]
        assert [feed.event()[1][0]["event"] for _ in range(2)] == ["added", "removed"]


def test_an_accepted_step_expires_orders_but_no_session(tmp_path, planted):
    with Engine(tmp_path) as engine:
        engine.ask(order("A", "buy", 1, 4, expire_at=now() + 7 * DAY_US))
        first = engine.ask(FRAME)
        planted.shift_clock(YEAR_US)
        assert "now follows" in shardbook("clock", "--accept", "--connect", engine.orders).stdout
        assert step_of(engine) == 0
        assert status_of(engine, "A:1") == "expired"
        assert trade_time(engine) == pytest.approx(now() + YEAR_US, abs=SLACK_US)
        for _ in range(2):
            engine.subscriber()  # Its heartbeat shows that a tick has passed, at which sessions are forgotten.
            assert engine.ask(FRAME) == first
            engine.kill()
            engine.start()


@pytest.mark.parametrize("ending", ["kill", "stop"])
def test_the_way_back_from_a_start_with_a_wrong_date(tmp_path, planted, ending):
    planted.shift_clock(YEAR_US)
    with Engine(tmp_path, "--shards", 2) as engine:
        breaker = {"op": "configure", "symbol": "B", "reference_price": 100, "breaker_percent": 1, "breaker_seconds": 4}
        engine.ask([breaker, order("B", "buy", 1, 90)])
        first = engine.ask(FRAME)
        assert trade_time(engine) > now() + YEAR_US - SLACK_US
        getattr(engine, ending)()
        planted.shift_clock(0)
        engine.start()
        assert step_of(engine) == pytest.approx(-YEAR_US, abs=SLACK_US)
        with Client(engine.orders) as client:
            client.watch()
            engine.ask(order("B", "sell", 1, 90))
            assert client.accept_clock()["step_us"] == pytest.approx(-YEAR_US, abs=SLACK_US)
            client.limit("NEW", "buy", 1, 1)
            assert next(each for each in client.reports(30) if each.symbol == "NEW").timestamp < now() + SLACK_US
        assert engine.ask(order("A", "buy", 1, 4, expire_at=now() + DAY_US))["ok"]
        wait_for(lambda: engine.ask({"op": "book", "symbol": "B"})["phase"] == "open", "the breaker's pause to end")
        getattr(engine, ending)()
        engine.start()
        assert step_of(engine) == 0
        assert trade_time(engine) == pytest.approx(now(), abs=SLACK_US)
        assert engine.ask(FRAME) == first
    assert shardbook("verify", "--data", engine.data).returncode == 0


def test_a_step_back_holds_though_the_scheduler_dies_before_its_supervisor_has_heard(tmp_path, planted):
    planted.shift_clock(YEAR_US)
    with Engine(tmp_path) as engine:
        first, scheduler = engine.ask(FRAME), engine.pids()["scheduler"]
        planted.shift_clock(0)
        engine.ask({"op": "accept_clock"})
        os.kill(scheduler, signal.SIGKILL)
        assert trade_time(engine) == pytest.approx(now(), abs=SLACK_US)
        engine.subscriber()
        assert engine.ask(FRAME) == first
