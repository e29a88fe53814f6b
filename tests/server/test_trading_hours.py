"""A served book follows its schedule, though the engine be down at the time."""

from datetime import UTC, datetime

from harness import Engine, shardbook, wait_for
from planted import Planted

from shardbook.client import Client

HOURS = {"time_zone": "Europe/London", "open": "08:00", "closing_auction": "16:25", "close": "16:30"}


def at(hour, minute):
    return int(datetime(2030, 1, 7, hour, minute, tzinfo=UTC).timestamp()) * 10**6


def test_an_engine_that_was_down_over_the_close_closes_when_it_starts(tmp_path, monkeypatch):
    planted = Planted(tmp_path / "faults", monkeypatch)
    planted.set_clock(at(16, 0))
    with Engine(tmp_path, "--shards", 1) as engine, Client(engine.orders) as client:
        client.configure("X", schedule=HOURS)
        client.limit("X", "sell", 5, 10)
        client.market("X", "buy", 3, time_in_force="at_close")
        client.send(
            [{"op": "new", "symbol": "X", "side": "buy", "quantity": 1, "price": 9, "time_in_force": "day"}] * 9000
        )
        engine.kill()
        planted.set_clock(at(18, 0))
        engine.start()
        wait_for(lambda: not client.book("X").bids, "the day orders to expire")
        assert client.book("X").phase == "closed"
        assert [(trade.quantity, trade.timestamp) for trade in client.trades("X").trades] == [(3, at(16, 30))]
        assert client.order("X:9002").order.status == "expired"
        assert [order.remaining_quantity for order in client.orders("X").orders] == [2]
    assert shardbook("verify", "--data", engine.data).returncode == 0
