"""The replicated journal, the object store and the port between nodes, without an engine around them."""

import contextlib
import logging
import secrets
from types import SimpleNamespace

import pytest
import zmq
from harness import wait_for
from nats.errors import TimeoutError as NoAnswer
from nats.js import JetStreamContext
from nats.js.errors import NotFoundError
from nodes import Nats

from shardbook.cluster import nats_connection, records, writer
from shardbook.cluster.disk import ObjectDisk
from shardbook.cluster.journal import StreamJournal
from shardbook.cluster.keys import KeyMirror, checked_out
from shardbook.cluster.mesh import ClusterMesh, Relay
from shardbook.cluster.nats_connection import NatsConnection
from shardbook.cluster.servers import check_servers, usage_of
from shardbook.cluster.settings import ClusterSettings
from shardbook.cluster.store import ClusterStore
from shardbook.cluster.streams import create_missing
from shardbook.cluster.term import Assignment, Member, Term
from shardbook.cluster.writer import Fenced
from shardbook.gateway.auth import key_store
from shardbook.protocol.commands.parsed_frame import ANSWERED, ARRAY, ParsedFrame, Part
from shardbook.runtime.errors import Fatal, HostFault
from shardbook.runtime.mesh import Mesh
from shardbook.scheduler.settings import StoreSettings
from shardbook.storage import snapshot
from shardbook.storage.disk import Damage, write_whole
from shardbook.storage.segment import Entry

pytestmark = pytest.mark.cluster


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Nats(tmp_path_factory.mktemp("nats"), size=1, jetstream="") as lone:
        yield lone


@pytest.fixture
def connection(server):
    with NatsConnection(
        ClusterSettings(tuple(server.urls), secrets.token_hex(4), replicas=1), patience_seconds=60
    ) as connection:
        create_missing(connection)
        yield connection


def opened(connection, epoch):
    return StreamJournal(connection, lambda task, outcome: None, epoch)


def write(journal, *numbers, data=b"x"):
    for number in numbers:
        journal.append(Entry(number, ParsedFrame(ARRAY, [Part(ANSWERED, "", data, 1)])))
        journal.settle()


def numbers_in(journal, after=0):
    return [
        (position, entry.timestamp)
        for first, block in journal.read(after)
        for position, entry in enumerate(block.entries, first)
    ]


def test_an_earlier_writer_stops_for_good(connection):
    old = opened(connection, 1)
    write(old, 10)
    new = opened(connection, 2)
    for attempt in (lambda: write(old, 11), old.confirm, lambda: old.drop(0), lambda: opened(connection, 1)):
        with pytest.raises(Fenced):
            attempt()
    write(new, 20)
    assert (old.safe, numbers_in(new)) == (1, [(1, 10), (2, 20)])


@pytest.mark.parametrize("is_stored", [True, False])
def test_a_publish_with_no_answer_is_stored_once(connection, monkeypatch, is_stored):
    journal, publish = opened(connection, 1), writer.publish_if

    async def lose_once(*arguments):
        monkeypatch.undo()
        if is_stored:
            await publish(*arguments)
        raise NoAnswer

    monkeypatch.setattr(writer, "publish_if", lose_once)
    write(journal, 10, 11)
    assert writer.publish_if is publish
    assert numbers_in(opened(connection, 2)) == [(1, 10), (2, 11)]


def test_a_frame_of_many_messages_is_whole_or_absent(connection, monkeypatch):
    data, journal, publish = secrets.token_bytes(16 << 20), opened(connection, 1), writer.publish_if
    write(journal, 10, data=data)

    async def die_before_the_end(js, subject, message, *more):
        if records.decode(message, "").kind == records.END:
            raise ZeroDivisionError
        return await publish(js, subject, message, *more)

    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(writer, "publish_if", die_before_the_end)
        write(journal, 11, data=data[: 2 << 20])
    journal = opened(connection, 2)
    write(journal, 12)
    found = [(first, block.entries[0].batch.parts[0].data) for first, block in journal.read(0)]
    assert found == [(1, data), (2, b"x")]


def test_a_full_stream_stalls_says_why_and_goes_on(connection):
    journal, stream = opened(connection, 1), f"{connection.settings.name}-journal"

    def limit(messages):
        with NatsConnection(connection.settings) as operator:
            config = operator.call(lambda js: js.stream_info(stream)).config
            operator.call(lambda js: js.update_stream(config, max_msgs=messages))

    limit(1)
    journal.append(Entry(10, ParsedFrame(ARRAY, [])))
    journal.commit(is_idle=True)
    wait_for(lambda: "maximum messages exceeded" in (connection.trouble or ""), "the cause")
    assert journal.safe == 0
    limit(-1)
    journal.settle()
    assert (journal.safe, connection.trouble, numbers_in(journal)) == (1, None, [(1, 10)])


def test_a_dropped_beginning_and_a_hole_are_noticed(connection):
    journal = opened(connection, 1)
    write(journal, 10)
    journal.cut()
    write(journal, 11, 12)
    journal.drop(1)
    assert numbers_in(journal, 1) == [(2, 11), (3, 12)]
    with pytest.raises(Damage, match="no longer has the entries after 0"):
        numbers_in(journal)
    connection.call(lambda js: js.delete_msg(f"{connection.settings.name}-journal", 4))
    with pytest.raises(Damage, match=r"message 4 of stream .* is missing"):
        numbers_in(journal, 1)


def test_a_record_from_another_history_is_noticed(connection):
    write(opened(connection, 1), 10)
    stranger = records.StreamRecord(records.MARK, 1, 1, previous=7).encode()
    connection.call(lambda js: js.publish(f"{connection.settings.name}-journal.epoch", stranger))
    with pytest.raises(Damage, match=r"message 3 .* does not follow"):
        numbers_in(opened(connection, 2))
    with pytest.raises(Damage, match="checksum"):
        records.decode(stranger[:5] + b"!" + stranger[6:], "it")


def test_a_later_format_is_refused(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(records, "FORMAT_VERSION", records.FORMAT_VERSION + 1)
        later = records.StreamRecord(records.MARK, 1, 1, 0).encode()
    with pytest.raises(Fatal, match=f"format {records.FORMAT_VERSION + 1}, from a later Shardbook"):
        records.decode(later, "it")


def test_files_come_back_and_leave_nothing_behind(connection, tmp_path):
    disk, name = (
        ObjectDisk(connection.settings, lambda: contextlib.nullcontext(connection), tmp_path),
        connection.settings.name,
    )
    data = secrets.token_bytes(1_200_000)
    write_whole(disk, "snapshots/a", [data])
    connection.call(lambda js: js.publish(f"$O.{name}-files.C.interrupted", b"half an upload"))
    disk.sweep()
    assert (disk.names("snapshots"), disk.size("snapshots/a")) == (["snapshots/a"], len(data))
    assert disk.read("snapshots/a", 5, len(data)) == data[5:]
    disk.remove("snapshots/a")
    assert connection.call(lambda js: js.stream_info(f"OBJ_{name}-files")).state.messages == 0


def test_a_damaged_snapshot_is_passed_over_and_a_fenced_store_changes_nothing(connection, tmp_path):
    old = ClusterStore(connection, 1, tmp_path, None, StoreSettings(), {0})
    for position, files in ((1, []), (2, ["snapshots/lost.books"])):
        write(old.journal, position)
        old.journal.cut()
        snapshot.write_manifest(old.disk, snapshot.Manifest(position, files=files))
    new = ClusterStore(connection, 2, tmp_path, None, StoreSettings(), {0, 3})
    with pytest.raises(Fenced):
        old.disk.remove(snapshot.manifest_name(1))
    with pytest.raises(Fenced):
        old.place(old.placement)
    assert (new.base.position, snapshot.positions(new.disk), new.placement.shards) == (1, [1], (0, 3))


def test_a_server_that_does_not_sync_is_named(server, caplog):
    with caplog.at_level(logging.WARNING):
        check_servers(ClusterSettings(monitors=tuple(server.monitors)))
        check_servers(ClusterSettings())
    assert f"{server.monitors[0]} does not sync each write" in caplog.messages[0]
    assert "no NATS server was checked" in caplog.messages[1]


def test_a_server_that_is_too_old_is_refused_by_name(server, monkeypatch):
    for version in ("2.12.0", "2.100.1-RC.2", "3.0.0"):
        nats_connection.require_version("there", version)
    with pytest.raises(Fatal, match=r"at there has version 2\.11\.9.* needs 2\.12 or later"):
        nats_connection.require_version("there", "2.11.9")
    monkeypatch.setattr(nats_connection, "OLDEST_SERVER", (99, 0))
    with pytest.raises(Fatal, match=server.monitors[0]):
        check_servers(ClusterSettings(monitors=tuple(server.monitors)))
    with NatsConnection(ClusterSettings(tuple(server.urls))) as connection, pytest.raises(Fatal, match="has version"):
        create_missing(connection)


def test_a_servers_storage_is_read(server, connection):
    write(opened(connection, 1), 10)
    usage = usage_of(server.monitors[0])
    assert usage.is_up and 0 < usage.stored_bytes < usage.limit_bytes
    assert not usage_of(f"{server.monitors[0]}/nowhere").is_up


def test_a_journal_shorter_than_the_last_leader_said_is_not_written_to(connection):
    old = opened(connection, 1)
    write(old, 10)
    with pytest.raises(Damage, match="had 2 entries, and ends at 1"):
        StreamJournal(connection, None, 2, at_least=2)
    write(old, 11)


def test_a_hosts_own_disk_is_not_taken_for_a_damaged_snapshot(connection, tmp_path):
    store = ClusterStore(connection, 1, tmp_path, None, StoreSettings(), {0})
    write(store.journal, 1)
    store.journal.cut()
    snapshot.write_manifest(store.disk, snapshot.Manifest(1))
    with pytest.raises(HostFault, match="cannot write in"):
        ClusterStore(connection, 2, tmp_path / "gone", None, StoreSettings(), {0})
    assert ClusterStore(connection, 3, tmp_path, None, StoreSettings(), {0}).base.position == 1


def test_a_node_takes_only_its_clusters_key_and_its_own_leaders_packets(tmp_path_factory):
    here, there = tmp_path_factory.mktemp("a"), tmp_path_factory.mktemp("b")
    secret = zmq.curve_keypair()[1]
    relay, receiver = Relay(there, "127.0.0.1:0", secret), Mesh(there, "shard-0")
    relay.switch(5)
    members = tuple(Member(name, "", "", relay.address, 1, 1) for name in "ab")
    sender = ClusterMesh(
        here, "scheduler", Assignment(ClusterSettings(), "a", secret, Term(4, members, {0: "b"}, 1, 4))
    )
    sender.send("shard-0", b"from the term before")
    heard = []
    node = SimpleNamespace(receive=lambda packet: heard.append(bytes(packet)))
    with zmq.Context.instance().socket(zmq.PUSH) as stranger:
        stranger.linger = 0
        stranger.curve_publickey, stranger.curve_secretkey = zmq.curve_keypair()
        stranger.curve_serverkey = zmq.curve_public(secret)
        stranger.connect(f"tcp://{relay.address}")
        stranger.send_multipart([b"5 shard-0", b"with another key"])
        receiver.deliver(node, 1)
    sender.take(Assignment(ClusterSettings(), "a", secret, Term(6, members, {0: "b"}, 5, 5)))
    sender.send("shard-0", b"welcome")
    wait_for(lambda: receiver.deliver(node) or heard)
    assert heard == [b"welcome"]
    sender.close()
    receiver.close()


@pytest.mark.parametrize("lost", [".C.", ".M."])
def test_an_upload_whose_answer_is_lost_never_leaves_the_file_broken(connection, tmp_path, monkeypatch, lost):
    def disk():
        return ObjectDisk(connection.settings, lambda: contextlib.nullcontext(connection), tmp_path)

    data, publish = secrets.token_bytes(1_200_000), JetStreamContext.publish

    async def lose_once(js, subject, *arguments, **options):
        answer = await publish(js, subject, *arguments, **options)
        if lost not in subject:
            return answer
        monkeypatch.setattr(JetStreamContext, "publish", publish)
        raise NoAnswer

    write_whole(disk(), "state/a", [b"old"])
    with monkeypatch.context() as patch, pytest.raises(Fatal):
        patch.setattr(connection, "patience_seconds", 0)
        monkeypatch.setattr(JetStreamContext, "publish", lose_once)
        write_whole(disk(), "state/a", [b"new"])
    assert disk().read("state/a", 0, 9) == (b"old" if lost == ".C." else b"new")
    monkeypatch.setattr(JetStreamContext, "publish", lose_once)
    write_whole(disk(), "state/a", [data])

    async def download(js):
        return (await (await js.object_store(f"{connection.settings.name}-files")).get("state/a")).data

    assert disk().read("state/a", 0, 2 * len(data)) == connection.call(download) == data


def fail_one_read(monkeypatch, error):
    async def fail(*_, **__):
        monkeypatch.undo()
        raise error

    monkeypatch.setattr(JetStreamContext, "get_msg", fail)


# The second is also a server's answer when it cannot read its own disk.
FAILED_READS = [NotFoundError(404, err_code=10059), NotFoundError(404, err_code=10037), NoAnswer]


@pytest.mark.parametrize("error", FAILED_READS)
def test_a_failed_read_loses_no_file(connection, tmp_path, monkeypatch, error):
    disk = ObjectDisk(connection.settings, lambda: contextlib.nullcontext(connection), tmp_path)
    write_whole(disk, "state/a", [b"kept"])
    fail_one_read(monkeypatch, error)
    disk.sweep()
    assert disk.read("state/a", 0, 9) == b"kept"


@pytest.mark.parametrize("error", FAILED_READS)
def test_neither_a_failed_read_nor_a_lost_copy_leaves_a_node_without_keys(connection, tmp_path, monkeypatch, error):
    with checked_out(connection) as folder:
        key = key_store.add(folder, "a", "trader")
    mirror = KeyMirror(connection.settings, tmp_path)
    fail_one_read(monkeypatch, error)
    for _ in range(2):
        connection.call(mirror.follow)
        assert [each.id for each in key_store.read(tmp_path).keys] == [key.id]
        (tmp_path / key_store.FILE).unlink()


@pytest.mark.parametrize("stream", ["{}-journal", "OBJ_{}-files", "KV_{}-state"])
def test_a_missing_stream_is_made_only_while_the_cluster_is_unused(connection, stream):
    stream = stream.format(connection.settings.name)
    connection.call(lambda js: js.delete_stream(stream))
    create_missing(connection)
    write(opened(connection, 1), 10)
    with checked_out(connection) as folder:
        key_store.add(folder, "a", "trader")
    connection.call(lambda js: js.delete_stream(stream))
    with pytest.raises(Fatal, match=f"has lost its stream {stream}"):
        create_missing(connection)


def test_an_emptied_journal_is_not_taken_for_a_new_one(connection):
    write(opened(connection, 1), 10)
    connection.call(lambda js: js.purge_stream(f"{connection.settings.name}-journal"))
    with pytest.raises(Damage, match="has been emptied"):
        opened(connection, 2)


def test_large_frames_after_many_small_ones_are_read_from_a_server_with_little_room(tmp_path):
    nats = Nats(tmp_path, size=1, jetstream="", more="max_pending: 6MB")
    with nats, NatsConnection(ClusterSettings(tuple(nats.urls), replicas=1), patience_seconds=20) as connection:
        create_missing(connection)
        journal = opened(connection, 1)
        write(journal, *range(120))
        write(journal, 120, data=bytes(16 << 20))
        assert numbers_in(journal) == list(enumerate(range(121), 1))


def test_servers_and_settings_that_can_never_work_are_named_at_once(server, tmp_path):
    with (
        NatsConnection(ClusterSettings(tuple(server.urls))) as connection,
        pytest.raises(Fatal, match=r"cluster\.replicas = 1"),
    ):
        create_missing(connection)
    nats = Nats(tmp_path, size=1, more="max_payload: 256KB")
    with (
        nats,
        NatsConnection(ClusterSettings(tuple(nats.urls))) as connection,
        pytest.raises(Fatal, match="max_payload"),
    ):
        create_missing(connection)
    with pytest.raises(Fatal, match="cannot read the NATS credentials"):
        NatsConnection(ClusterSettings(tuple(server.urls), credentials=str(tmp_path / "absent")))
