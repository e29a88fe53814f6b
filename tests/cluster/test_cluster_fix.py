"""FIX sessions in the cluster: a failover with QuickFIX as the client, and the replicated log by itself."""

import os
import shutil
import signal
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from harness import shardbook, wait_for
from nodes import Cluster, Nats, free_port

sys.path.append(str(Path(__file__).parent.parent / "gateway/fix"))
from fix_peer import Peer, check_story, fix_engine, other_endpoint, unique
from fix_trader import Trader

from shardbook.client import Client
from shardbook.cluster import fix_log
from shardbook.cluster.fix_log import FixFenced
from shardbook.cluster.fix_logs import ReplicatedFixLogs
from shardbook.cluster.nats_connection import NatsConnection
from shardbook.cluster.settings import ClusterSettings
from shardbook.cluster.streams import PIECE_BYTES, create_missing
from shardbook.gateway.fix import store
from shardbook.gateway.fix.records import Head, Sent, SessionRecord
from shardbook.gateway.fix.store import pack
from shardbook.runtime.errors import Fatal
from shardbook.storage.disk import Damage

pytestmark = pytest.mark.fix


def open_fix(node):
    """Returns what a client takes for an engine."""
    node.fix_port = free_port()
    node.flags += ["--fix", f"127.0.0.1:{node.fix_port}"]
    return SimpleNamespace(endpoints={"fix": f"127.0.0.1:{node.fix_port}"})


def test_a_client_goes_on_with_its_numbers_and_gets_every_fill_once(tmp_path, nats):
    pairs = 300
    with Cluster(tmp_path, nats) as cluster:
        first, _ = map(open_fix, cluster.nodes.values())
        cluster.start()
        leader, standby = cluster.leader_and_standby()
        second = {"SocketConnectHost1": "127.0.0.1", "SocketConnectPort1": cluster.nodes["b"].fix_port}
        with (
            Trader(first, tmp_path / "trader", **second) as trader,
            Trader(first, tmp_path / "copy", logon="8014=Y", **second) as copy,
            Client(cluster.orders, timeout=60) as client,
        ):
            trader.order("D", "11=rests|55=OTHER|54=1|38=5|40=2|44=10|59=1")
            trader.expect("150=0")
            for index in range(2 * pairs):
                trader.order("D", f"11={index}|54={1 + index % 2}|38=1|40=2|44=10|59=1")
                if index == pairs:
                    wait_for(lambda: len(trader.story) > 1, "a first report")
                    leader.kill()
            client.limit("OTHER", "sell", 2, 10, account="other")
            for each, count in ((trader, 4 * pairs + 1), (copy, 4 * pairs + 2)):
                each.expect(*["35=8"] * count)
                assert [report[14] for report in check_story(each.story).values()] == ["2"] + ["1"] * 2 * pairs
                assert not any(message.get(141) == "Y" or message[35] == "5" for message in each.admin_in)
            trader.order("F", "11=gone|41=rests|55=OTHER|54=1")
            for each in (trader, copy):
                each.expect("150=4|14=2")
            assert client.trades(trader.symbol, limit=1).trades[0].trade_seq == pairs
        assert "Traceback" not in standby.log.read_text()


def test_a_leader_that_wakes_after_a_failover_tells_its_client_nothing(tmp_path, nats):
    with Cluster(tmp_path, nats) as cluster:
        engines = {name: open_fix(node) for name, node in cluster.nodes.items()}
        cluster.start()
        leader, standby = cluster.leader_and_standby()
        old = Peer(engines[leader.name])
        wait_for(old.logon_if_open, "a logon")
        old.ask("D", old.order("a", 1, 1, 10)).has("150=0|34=2")
        endpoint = leader.pids()["fix"]
        leader.signal(signal.SIGSTOP)
        new = Peer(engines[standby.name], old.comp_id)
        new.seq = old.seq
        wait_for(new.logon_if_open, "a logon at the new leader").has("35=A|34=3")
        old.send("1", "112=still there")
        # Only the endpoint wakes, so that its supervisor cannot be what stops it.
        os.kill(endpoint, signal.SIGCONT)
        assert old.rest() == []
        assert "taken over the FIX sessions" in leader.log.read_text()
        new.ask("F", old.cancel("b", "a")).has("150=4|34=4")


def test_sessions_go_with_an_import_and_a_copy(tmp_path, nats):
    with fix_engine(tmp_path / "single", "--shards", 1) as engine:
        peer = Peer(engine).logon()
        peer.ask("D", peer.order("a", 1, 5, 10)).has("150=0|34=2")
        peer.ask("5").has("35=5|34=3")
    with Cluster(tmp_path / "cluster", nats) as cluster:
        assert shardbook("cluster", "import", engine.data, "--config", cluster.config).returncode == 0
        peer.engine = open_fix(cluster.nodes["a"])
        cluster.start("a")
        wait_for(peer.logon_if_open, "a logon").has("35=A|34=4")
        peer.ask("G", peer.order("b", 1, 6, 10, "41=a")).has("150=5")
        peer.ask("5").has("35=5|34=6")
        assert shardbook("cluster", "copy", tmp_path / "data", "--config", cluster.config).returncode == 0
        assert cluster.nodes["a"].stop() == 0
    with fix_engine(tmp_path, "--shards", 1) as peer.engine:
        peer.try_logon().has("35=A|34=7")
        other_endpoint(peer.engine, peer.symbol, "sell", 6, 10)
        peer.receive().has("11=b|150=F|39=2")
        peer.ask("2", "7=2|16=2").has("11=a|150=0|43=Y")


def test_a_leader_takes_in_the_released_store_in_its_own_folder(tmp_path, nats):
    with Cluster(tmp_path, nats) as cluster:
        node = cluster.nodes["a"]
        cluster.start("a")
        assert node.stop() == 0
        shutil.copytree(Path(__file__).parent.parent / "gateway/fix/format-1", node.data / "fix")
        peer = Peer(open_fix(node), "FIRM")
        peer.seq = 5
        cluster.start("a")
        wait_for(peer.logon_if_open, "a logon").has("35=A|34=6")
        peer.receive().has("35=8|14=3")
        assert [path.name for path in node.data.glob("fix*")] == ["fix.previous"]


@pytest.fixture(scope="module")
def lone_server(tmp_path_factory):
    with Nats(tmp_path_factory.mktemp("lone"), size=1) as server:
        yield server


@pytest.fixture
def connection(lone_server):
    with NatsConnection(
        ClusterSettings(tuple(lone_server.urls), unique("fix"), replicas=1), patience_seconds=30
    ) as made:
        create_missing(made)
        made.stream = f"{made.settings.name}-fix"
        yield made


def record(seq, size=1):
    return pack(SessionRecord(Head("FIRM", "default", "", next_out=seq + 1), [Sent(seq, "8", "", "x" * size)]))


def write(log, seqs, size=1):
    for seq in seqs:
        log.begin(record(seq, size), seq) if log.is_full else log.append(record(seq, size))


def reopened(connection, epoch):
    log = ReplicatedFixLogs(connection, epoch).stored()["FIRM"]
    return log, log.recover()[-1].head.next_out


def kept(log):
    return [sent.seq for segment in log.covering(1, 999) for sent in log.sent(segment, 1, 999)]


def test_a_deposed_writer_can_neither_add_to_a_session_nor_begin_one_nor_return(connection):
    logs = ReplicatedFixLogs(connection, 1)
    write(old := logs.new("FIRM"), [1, 2])
    new, next_out = reopened(connection, 2)
    before = connection.call(lambda js: js.stream_info(connection.stream)).state.last_seq
    for attempt in (lambda: write(old, [3]), lambda: write(logs.new("ELSE"), [1]), lambda: reopened(connection, 1)):
        with pytest.raises(FixFenced):
            attempt()
    assert connection.call(lambda js: js.stream_info(connection.stream)).state.last_seq == before
    write(new, [3])
    assert (next_out, kept(new)) == (3, [1, 2, 3])


def test_a_commit_whose_writer_died_halfway_is_passed_over(connection, monkeypatch):
    write(log := ReplicatedFixLogs(connection, 1).new("FIRM"), [1], size=2 * PIECE_BYTES)
    publish = log._publish

    async def die_before_the_end(kind, *rest):
        return kind != fix_log.END and await publish(kind, *rest)

    monkeypatch.setattr(log, "_publish", die_before_the_end)
    with pytest.raises(FixFenced):
        log.begin(record(2, PIECE_BYTES), 2)
    log, next_out = reopened(connection, 2)
    write(log, [2])
    assert next_out == 2 and kept(reopened(connection, 3)[0]) == [1, 2]


def test_the_stream_is_bounded_and_keeps_the_latest_messages(connection, monkeypatch):
    monkeypatch.setattr(fix_log, "_COMMITS", 4)
    monkeypatch.setattr(store, "KEPT_BYTES", 2000)
    write(ReplicatedFixLogs(connection, 1).new("FIRM"), range(1, 63))
    log, next_out = reopened(connection, 2)
    seqs = kept(log)
    assert next_out == 63 and seqs == list(range(seqs[0], 63)) and 1 < seqs[0] < 55
    assert connection.call(lambda js: js.stream_info(connection.stream)).state.messages == len(seqs) + 1


@pytest.mark.parametrize("lost", [1, 2, 3])
def test_a_lost_message_is_noticed(connection, lost):
    write(ReplicatedFixLogs(connection, 1).new("FIRM"), range(1, 5))
    connection.call(lambda js: js.delete_msg(connection.stream, lost))
    with pytest.raises(Damage, match="has lost a message"):
        reopened(connection, 2)


def test_a_session_or_a_stream_that_is_gone_does_not_start_afresh(connection):
    write(ReplicatedFixLogs(connection, 1).new("FIRM"), [1])
    connection.call(lambda js: js.purge_stream(connection.stream))
    logs = ReplicatedFixLogs(connection, 2)
    assert (logs.stored(), logs.noted) == ({}, {"FIRM"})
    connection.call(lambda js: js.delete_stream(connection.stream))
    with pytest.raises(Fatal, match="has lost its stream"):
        ReplicatedFixLogs(connection, 3)
