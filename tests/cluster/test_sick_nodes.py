"""One node's trouble is its own: the leader's processes, and the connections to them, outlast it."""

import os
import re
import signal
from pathlib import Path

import httpx
import pytest
from flows import order
from harness import Wire, shardbook, wait_for
from nodes import Cluster, free_port, get_json, health_of

from shardbook.client import Client, Subscriber

pytestmark = pytest.mark.cluster
SYMBOLS = [f"S{number}" for number in range(12)]
ALERTS = (Path(__file__).parents[2] / "deploy/alerts.yml").read_text()
# So that only the faults that a test makes count, however loaded the machine is.
PATIENT = "lease_seconds = 20"


class Trader:
    """One connection with no session, which is never made again. A lost or repeated order shows in the next id."""

    def __init__(self, node):
        self.wire, self.rounds = Wire(node.orders, reconnect_ivl=-1), 0

    def trade(self):
        self.rounds += 1
        results = self.wire.ask([order(symbol, "buy", 1, 1) for symbol in SYMBOLS])
        assert [each["order"]["order_id"] for each in results] == [f"{each}:{self.rounds}" for each in SYMBOLS]

    def until(self, condition, what):
        def look():
            self.trade()
            return condition(self.wire.ask({"op": "status"}))

        wait_for(look, what)
        self.trade()


def holders(status):
    return not status["moves"]["under_way"] and {each["node"] for each in status["shards"] if each["symbols"]}


def causes(status):
    return {each["name"]: each["cause"] for each in status["cluster"]["out"]}


def break_folder(node):
    """Nothing can be made in it any more. Root would not be stopped by its permissions."""
    node.data.rename(node.data.with_suffix(".away"))


def mend_folder(node):
    node.data.with_suffix(".away").rename(node.data)


def test_a_standby_joins_sickens_dies_and_leaves_and_no_connection_breaks(tmp_path, nats):
    with Cluster(tmp_path, nats, "[store]\nsnapshot_frames = 5", PATIENT) as cluster:
        leader, standby = cluster.nodes.values()
        leader.http = f"127.0.0.1:{free_port()}"
        cluster.start("a")
        pids, trader = leader.pids(), Trader(leader)
        standby.start()
        trader.until(lambda status: holders(status) == {"a", "b"}, "books on the newcomer")
        trader.until(lambda status: status["journal"]["snapshot_position"], "a snapshot")

        (shard,) = (pid for name, pid in standby.pids().items() if name.startswith("shard"))
        break_folder(standby)
        os.kill(shard, signal.SIGKILL)
        trader.until(lambda status: holders(status) == {"a"}, "its books on the leader")
        assert f"cannot write in {standby.data}" in causes(cluster.status())["b"]
        wait_for(lambda: health_of(leader) == "degraded", "a health that keeps the leader in the balancer")
        assert "node b is out" in get_json(f"http://{leader.http}/health")[1]["message"]
        page = httpx.get(f"http://{leader.http}/metrics", trust_env=False, timeout=60).text
        assert 'shardbook_node_up{node="b"} 0.0' in page and 'shardbook_disk_free_bytes{node="a"}' in page
        assert [
            name for name in re.findall(r"shardbook_(?:cluster|node|nats|disk)_\w+", ALERTS) if f" {name} " not in page
        ] == []
        assert "node b is out" in shardbook("status", "--connect", leader.orders).stdout

        mend_folder(standby)
        trader.until(lambda status: holders(status) == {"a", "b"} and not causes(status), "it to be let back in")
        standby.kill()
        trader.until(lambda status: holders(status) == {"a"} and causes(status) == {"b": "it is down"}, "its loss")

        standby.start()
        trader.until(lambda status: holders(status) == {"a", "b"}, "it to come back")
        rebuilds = leader.log.read_text().count(" is up, with ")
        standby.process.terminate()
        trader.until(lambda status: len(status["cluster"]["nodes"]) == 1, "it to leave")
        assert standby.process.wait(120) == 0 and not causes(cluster.status())
        assert leader.log.read_text().count(" is up, with ") == rebuilds, "its books were moved, and not rebuilt"
        assert pids.items() <= leader.pids().items()
        trader.wire.socket.close()


def test_a_node_that_could_not_lead_or_cannot_be_reached_changes_nothing(tmp_path, nats):
    with Cluster(tmp_path, nats) as cluster:
        near, far = cluster.nodes.values()
        term = cluster.start("a")["cluster"]["term"]
        (tmp_path / "sick.toml").write_text(f'validators = ["absent.py:check"]\n{cluster.config.read_text()}')
        done = shardbook("node", *far.flags, "--http", "off", "--config", tmp_path / "sick.toml")
        assert done.returncode == 1 and "absent.py" in done.stderr and "node b does not join" in done.stderr
        assert cluster.status()["cluster"]["term"] == term

        far.flags += ["--advertise", f"127.0.0.1:{free_port()}"]
        far.start()
        trader = Trader(near)
        trader.until(lambda status: "cannot reach each other" in causes(status).get("b", ""), "the cause")
        assert [shard["node"] for shard in cluster.status()["shards"]] == ["a"]
        trader.wire.socket.close()
        # It is still the best that the cluster has, once the leader has gone.
        near.kill()
        assert cluster.settled()["cluster"]["leader"] == "b"


def test_a_sick_leader_hands_over_and_the_other_standby_keeps_its_shard(tmp_path, nats):
    with (
        Cluster(tmp_path, nats, cluster=PATIENT, names="abc") as cluster,
        Client(cluster.orders, timeout=120) as client,
    ):
        for name in "abc":
            before = cluster.start(name)
        client.send([order(symbol, "buy", 1, 1) for symbol in SYMBOLS])
        break_folder(cluster.nodes["a"])
        after = wait_for(lambda: (status := cluster.status()) and holders(status) == {"b", "c"} and status)
        assert after["cluster"]["leader"] == "b" and "cannot write in" in causes(after)["a"]
        assert [client.execute(order(each, "buy", 1, 1)).order.order_id[-2:] for each in SYMBOLS] == [":2"] * 12
        assert [shard["pid"] for shard in cluster.status()["shards"]] == [each["pid"] for each in before["shards"][1:]]


def test_the_subscriber_of_a_leader_without_nats_does_not_stay_synced(tmp_path, nats):
    with Cluster(tmp_path, nats) as cluster:
        leader = cluster.nodes["a"]
        leader.flags += ["--cluster", nats.urls[0]]
        cluster.start("a")
        with Subscriber("AAA", feed=leader.feed, orders=leader.orders) as subscriber:

            def is_synced():
                list(subscriber.events(timeout=0.1))
                return subscriber.books["AAA"].is_synced

            wait_for(is_synced, "the book")
            nats.kill(0)
            wait_for(lambda: not is_synced(), "the book to be doubted")
            nats.start_missing()
            wait_for(is_synced, "the book again")
