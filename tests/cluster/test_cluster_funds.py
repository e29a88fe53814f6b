"""Funded books while nodes come and go. Results and balances are those of an undisturbed run."""

import json

import pytest
from flows import in_frames, timeless, undisturbed
from funded_flows import funded_commands
from harness import shardbook
from nodes import Cluster

from shardbook.client import Batch, Client

pytestmark = pytest.mark.cluster
ACCOUNTS = ("L", "Lann", "Lbo", "fees")
DEPOSIT = {"op": "deposit", "account": "payee", "asset": "USD", "amount": "7", "transfer_id": "wire"}


def test_funds_outlast_a_join_a_leave_and_the_death_of_a_standby_and_of_the_leader(tmp_path, nats):
    frames = [[*frame, DEPOSIT] for frame in in_frames(funded_commands(5, 1500, "L"), 10)]
    frames.append([{"op": "cancel_all", "account": account} for account in ACCOUNTS])
    frames.append([{"op": "balances", "account": account} for account in (*ACCOUNTS, "payee")])
    with Cluster(tmp_path, nats, "[store]\nsnapshot_frames = 25") as cluster:
        cluster.start("a")
        leader, standby = cluster.nodes.values()

        def join():
            assert cluster.start(standby.name)["cluster"]["leader"] == leader.name

        def batches():
            """Each event comes with some frames on their way, and others not yet sent."""
            for number, frame in enumerate(frames):
                events.pop(number, lambda: None)()
                yield Batch(frame)

        events = {25: join, 50: standby.stop, 70: join, 95: standby.kill, 115: join, 140: leader.kill}
        with Client(cluster.orders, timeout=120) as client:
            results = [json.loads(line) for each in client.pipeline(batches()) for line in each.json_lines()]
        assert not events and cluster.settled()["cluster"]["leader"] == standby.name
        assert shardbook("cluster", "copy", tmp_path / "copy", "--config", cluster.config).returncode == 0
    assert timeless(results) == undisturbed([command for frame in frames for command in frame])
    assert [each["total"] for each in results[-1]["balances"]] == ["7"]
    assert {each["held"] for result in results[-len(frames[-1]) :] for each in result["balances"]} == {"0"}
    verified = shardbook("verify", "--data", tmp_path / "copy")
    assert verified.returncode == 0, verified.stdout + verified.stderr
