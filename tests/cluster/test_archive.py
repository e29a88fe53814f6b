"""What leaves a bounded journal is in the archive first."""

import json

import pytest
from flows import order
from harness import shardbook, wait_for
from nodes import Cluster, Nats

from shardbook.client import Client
from shardbook.cluster.journal import cuts_in
from shardbook.cluster.nats_connection import NatsConnection
from shardbook.cluster.settings import ClusterSettings
from shardbook.storage.disk import LocalDisk
from shardbook.storage.segment import read_blocks

pytestmark = pytest.mark.cluster


def test_the_archive_has_every_order_that_left_and_nothing_leaves_while_it_fails(tmp_path):
    store, archive = "[store]\nsnapshot_frames = 4\nkeep_journal = false", tmp_path / "share/archive"
    with (
        Nats(tmp_path / "nats", size=1) as nats,
        Cluster(tmp_path, nats, store, 'archive = "share/archive"') as cluster,
        NatsConnection(ClusterSettings(tuple(nats.urls), cluster.name)) as connection,
        Client(cluster.orders, timeout=120) as client,
    ):

        def trade_until(condition, what):
            wait_for(lambda: client.execute(order("A", "buy", 1, 1)) and condition(), what)

        def oldest():
            return cuts_in(connection)[0]

        cluster.start("a")
        trade_until(lambda: cluster.status()["cluster"]["archive_error"], "the archive to fail")
        assert oldest() == 0
        archive.parent.mkdir()
        trade_until(oldest, "the journal to be cut back")
        cluster.start("b")
        cluster.nodes["a"].kill()
        left = oldest()
        trade_until(lambda: oldest() > left + 10, "the next leader to go on")
        left = oldest()
        assert cluster.status()["cluster"]["archive_error"] is None
    done = shardbook("export", "--data", archive, "--format", "jsonl")
    ids = [json.loads(line)["order_id"] for line in done.stdout.splitlines()]
    assert sum(len(block.entries) for _, block in read_blocks(LocalDisk(archive), 0)) >= left
    assert len(ids) > 10 and ids == [f"A:{number}" for number in range(1, len(ids) + 1)], done.stderr
