"""History and the settings file's instruments, across a change of leader, an import and a copy."""

import contextlib
import shutil
import sqlite3

import pytest
from harness import Engine, shardbook, wait_for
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


def test_an_import_and_a_copy_undo_nothing_that_an_operator_did_to_the_instruments(tmp_path, nats):
    settings = SETTINGS + "\n[instruments.GONE]\ntick_size = 1"

    def rates(client):
        return {each["symbol"]: each["taker_fee_rate"] for each in client.execute({"op": "symbols"}).symbols}

    with Engine(tmp_path, "--shards", 1, settings=settings) as engine, Client(engine.orders) as client:
        client.configure("X", taker_fee_rate="0.25")
        client.delist("GONE")
        client.limit("X", "sell", 1, 10, account="maker")
        client.limit("X", "buy", 1, 10)
        fills = wait_for(lambda: client.fills().fills)
        client.close()
        position = engine.ask({"op": "status"})["journal"]["position"]
        with contextlib.closing(sqlite3.connect(engine.data / "history/history.db")) as store:
            wait_for(lambda: store.execute("SELECT position FROM progress").fetchall() == [(position,)], "a commit")
    with Cluster(tmp_path / "cluster", nats, settings) as cluster, Client(cluster.orders, timeout=60) as client:
        assert shardbook("cluster", "import", engine.data, "--config", cluster.config).returncode == 0
        # As the manual says.
        shutil.copytree(engine.data / "history", cluster.nodes["a"].data / "history")
        cluster.start("a")
        assert rates(client) == {"X": "0.25"}
        client.limit("X", "sell", 1, 10, account="maker")
        client.limit("X", "buy", 1, 10)
        page = wait_for(lambda: (found := client.fills()).fills not in ([], fills) and found, "the new fill")
        assert (page.fills[:-1], page.complete_since) == (fills, 0)
        (tmp_path / "back").mkdir()
        assert shardbook("cluster", "copy", tmp_path / "back/data", "--config", cluster.config).returncode == 0
    with Engine(tmp_path / "back", "--shards", 1, settings=settings) as engine, Client(engine.orders) as client:
        assert rates(client) == {"X": "0.25"}
