"""History and the settings file's instruments, across a change of leader."""

import pytest
from harness import wait_for
from nodes import Cluster

from shardbook.client import Client

pytestmark = pytest.mark.cluster
SETTINGS = "[history]\nenabled = true\n[store]\nsnapshot_frames = 8\n[instruments.X]\ntaker_fee_rate = 0.5"


def test_a_new_leader_has_every_fill_and_leaves_the_instruments_as_they_were(tmp_path, nats):
    with Cluster(tmp_path, nats, SETTINGS) as cluster, Client(cluster.orders, timeout=120) as client:

        def trade(count):
            for _ in range(count):
                client.limit("X", "sell", 1, 10, account="maker")
                yield from client.limit("X", "buy", 1, 10).trades

        def caught_up():
            history = client.status()["history"]
            return not any(each["lag"] for each in (history, *history["standbys"])) and history

        cluster.start()
        leader, standby = cluster.leader_and_standby()
        trades = list(trade(15))
        client.configure("X", taker_fee_rate="0.25")
        wait_for(lambda: client.status()["history"]["standbys"], "the standby's store")
        assert [each["node"] for each in wait_for(caught_up)["standbys"]] == [standby.name]
        first = client.fills(limit=10)
        trades += trade(5)
        leader.kill()
        trades += trade(5)
        wait_for(caught_up)
        fills = [*first.fills, *client.fills(cursor=first.cursor).fills]
        assert [(each.trade_id, each.fee) for each in fills] == [(each.trade_id, each.taker_fee) for each in trades]
        assert [each.fee for each in fills] == [5] * 15 + [2.5] * 10
        assert "history" not in standby.log.read_text()
