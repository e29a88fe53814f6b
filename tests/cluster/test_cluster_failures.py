"""Two nodes and three NATS servers under load. Whatever fails, the results are those of an undisturbed run."""

import json
import os
import signal

import pytest
from flows import SYMBOLS, in_frames, order, timeless, undisturbed, venue_commands
from harness import Wire, shardbook, wait_for
from nodes import Cluster, free_port, health_of
from planted import DAY_US

from shardbook.client import Batch, Client

pytestmark = pytest.mark.cluster
BOOKS = [{"op": "book", "symbol": symbol, "depth": 0} for symbol in SYMBOLS]
COMMANDS = [*venue_commands(5, 8000, SYMBOLS, "trader"), *BOOKS]
SNAPSHOTS = "[store]\nsnapshot_frames = 70"


@pytest.fixture(scope="module")
def expected():
    return undisturbed(COMMANDS)


def run_flow(cluster, events):
    """`events` maps counts of answered frames to what happens then, with many more frames on their way."""
    results = []
    with Client(cluster.orders, timeout=120) as client:
        for answered, each in enumerate(client.pipeline(map(Batch, in_frames(COMMANDS, 20))), 1):
            results += map(json.loads, each.json_lines())
            events.pop(answered, lambda: None)()
    assert not events
    return timeless(results)


def test_killing_the_gateway_a_shard_the_standby_and_the_leader(tmp_path, nats, expected):
    with Cluster(tmp_path, nats, SNAPSHOTS) as cluster:
        cluster.start()
        leader, standby = cluster.leader_and_standby()

        def kill(node, kind):
            (pid,) = (pid for name, pid in node.pids().items() if name.startswith(kind))
            return lambda: os.kill(pid, signal.SIGKILL)

        events = {
            20: kill(leader, "gateway"),
            90: kill(standby, "shard"),
            160: standby.kill,
            230: lambda: cluster.start(standby.name),
            300: leader.kill,
        }
        assert run_flow(cluster, events) == expected
        status = cluster.settled()
        assert status["cluster"]["leader"] == standby.name
        assert status["journal"]["snapshot_position"] > 0
        assert shardbook("cluster", "copy", tmp_path / "copy", "--config", cluster.config).returncode == 0
    assert shardbook("verify", "--data", tmp_path / "copy").stdout.splitlines()[-1].startswith("ok:")


def test_a_frozen_leader_is_replaced_and_acknowledges_nothing_when_it_wakes(tmp_path, nats, expected):
    with Cluster(tmp_path, nats, SNAPSHOTS + "\nkeep_journal = false") as cluster:
        cluster.start()
        leader, standby = cluster.leader_and_standby()
        stale = Wire(leader.orders, reconnect_ivl=-1)
        assert stale.ask({"op": "status"})["ok"]

        def wake():
            stale.send({"session": "s", "seq": 5, "commands": []})
            stale.send({"op": "new", "symbol": "STALE", "side": "buy", "quantity": "1", "price": "1"})
            # Its supervisor sleeps on, so nothing but the journal's fence stops the scheduler.
            for pid in leader.pids().values():
                os.kill(pid, signal.SIGCONT)
            wait_for(lambda: "has taken over the journal" in leader.log.read_text(), "the scheduler to stop")
            leader.signal(signal.SIGCONT)

        with stale.socket:
            assert run_flow(cluster, {100: lambda: leader.signal(signal.SIGSTOP), 250: wake}) == expected
            status = cluster.settled()
            assert not stale.socket.poll(0)
        assert status["cluster"]["leader"] == standby.name
        assert sorted(symbol for shard in status["shards"] for symbol in shard["symbols"]) == list(SYMBOLS)


def test_a_leader_that_is_cut_off_from_nats_is_replaced_and_shuts_its_endpoints(tmp_path, nats, expected):
    with Cluster(tmp_path, nats, SNAPSHOTS) as cluster:
        leader = cluster.nodes["a"]
        leader.flags += ["--cluster", nats.urls[0]]
        leader.http = f"127.0.0.1:{free_port()}"
        cluster.start("a")
        cluster.start("b")

        def come_back():
            wait_for(lambda: "refused" in health_of(leader), "its endpoint to shut")
            assert "cannot be reached" in leader.log.read_text()
            nats.start_missing()

        assert run_flow(cluster, {100: lambda: nats.kill(0), 250: come_back}) == expected
        assert cluster.settled()["cluster"]["leader"] == "b"


def test_losing_the_streams_leader_and_then_the_quorum(tmp_path, nats, expected):
    with Cluster(tmp_path, nats, SNAPSHOTS, cluster="") as cluster:
        for node in cluster.nodes.values():
            node.http = f"127.0.0.1:{free_port()}"
        cluster.start()

        def lose_quorum():
            leader, _ = cluster.leader_and_standby()
            wait_for(lambda: "http" in leader.pids() and health_of(leader) == "ok", "good health")
            wait_for(lambda: not cluster.status()["journal"]["lag"], "the frames under way")
            nats.kill(min(nats.processes))
            wire = Wire(leader.orders)
            with wire.socket:
                # Even a refusal waits, since its `next_seq` could be out of date.
                wire.send({"session": "s", "seq": 5, "commands": []})
                wire.send({"op": "book", "symbol": "AAA"})
                wait_for(lambda: "no quorum" in health_of(leader), "the cause")
                assert "no quorum" in cluster.status()["cluster"]["error"]
                # Longer than the supervisor waits for a process that hangs.
                assert not wire.socket.poll(6000)
            nats.start_missing()

        events = {100: lambda: nats.kill(nats.leader_of(f"{cluster.name}-journal")), 250: lose_quorum}
        assert run_flow(cluster, events) == expected
        cluster.settled()
        assert not any("being restarted" in node.log.read_text() for node in cluster.nodes.values())


def test_an_outage_and_the_engines_time_pass_to_the_next_leader(tmp_path, nats, planted):
    planted.poison("raise")
    with Cluster(tmp_path, nats) as cluster:
        cluster.start()
        leader, _ = cluster.leader_and_standby()
        with Client(cluster.orders, timeout=120) as client:
            commands = [order("A", "buy", 1, 1), order("A", "buy", 1, 2, client_order_id="POISON")]
            assert [client.send([each])[0].code for each in commands] == [None, "out_of_service"]
            planted.shift_clock(365 * DAY_US)
            wait_for(lambda: cluster.status()["clock"]["step_us"])
            wait_for(lambda: "role=" in leader.log.read_text(), "its supervisor to have heard of the time")
            leader.kill()
            status = cluster.settled()
            assert status["out_of_service"] == ["A"] and status["clock"]["step_us"] > 364 * DAY_US
            client.repair(set_aside=True)
            assert client.book("A").best_bid == 1
        assert shardbook("cluster", "copy", tmp_path / "copy", "--config", cluster.config).returncode == 0
        assert shardbook("verify", "--data", tmp_path / "copy").returncode == 0
