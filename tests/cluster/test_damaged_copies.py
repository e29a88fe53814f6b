"""A flipped bit in one NATS server's files loses nothing."""

import contextlib
import logging
import secrets

import pytest
from harness import wait_for
from nodes import Nats
from test_cluster_journal import numbers_in, opened, write

from shardbook.cluster import replicas
from shardbook.cluster.disk import ObjectDisk
from shardbook.cluster.nats_connection import NatsConnection
from shardbook.cluster.settings import ClusterSettings
from shardbook.cluster.streams import create_missing
from shardbook.storage.disk import Damage, write_whole

pytestmark = pytest.mark.cluster
JOURNAL, FILES = "shardbook-journal", "OBJ_shardbook-files"


def test_the_other_copies_are_used_and_the_server_is_named(tmp_path, caplog):
    with Nats(tmp_path) as nats, NatsConnection(ClusterSettings(tuple(nats.urls)), patience_seconds=120) as connection:

        def lead(stream, server):
            def is_leading():
                if connection.call(lambda js: replicas._servers_of(js, stream))[0] == f"n{server}":
                    return True
                return connection.call(lambda js: replicas._hand_over(js, stream, f"n{server}"))

            wait_for(is_leading, "the damaged server to lead")

        def files_with(server, needle):
            return [
                file for file in (tmp_path / str(server)).glob("**/streams/**/*.blk") if needle in file.read_bytes()
            ]

        def flip(server, *needles):
            wait_for(lambda: all(files_with(server, needle) for needle in needles), "the server to have its copy")
            nats.stop(server)
            for needle in needles:
                (file,) = files_with(server, needle)
                data = bytearray(file.read_bytes())
                data[data.index(needle)] ^= 1
                file.write_bytes(data)
            nats.start_missing()

        create_missing(connection)
        journal, content = opened(connection, 1), secrets.token_bytes(1_200_000)
        for number in range(10):
            write(journal, number, data=b"entry %d" % number)
        disk = ObjectDisk(connection.settings, lambda: contextlib.nullcontext(connection), tmp_path)
        write_whole(disk, "snapshots/a", [content])
        flip(0, b"entry 4", b"entry 9", content[600_000:600_020])

        with caplog.at_level(logging.ERROR):
            # The last message, which a new leader reads first; one further back; and part of a snapshot.
            lead(JOURNAL, 0)
            journal = opened(connection, 2)
            lead(JOURNAL, 0)
            assert numbers_in(journal) == list(enumerate(range(10), 1))
            lead(FILES, 0)
            assert disk.read("snapshots/a", 0, len(content)) == content
        advice = [each for each in caplog.messages if "on NATS server n0" in each and "Do not restore a backup" in each]
        assert len(advice) >= 3 and replicas.damaged_servers() == ["n0"]

        # The step that the log names gives the server a whole copy again.
        nats.stop(0)
        (tmp_path / "0").rename(tmp_path / "0.damaged")
        nats.start_missing()
        wait_for(lambda: files_with(0, b"entry 4") and files_with(0, b"entry 9"), "a new copy")

        connection.call(lambda js: js.delete_msg(JOURNAL, 3))
        with pytest.raises(Damage, match=r"missing on every NATS server \(n0, n1, n2\); restore"):
            numbers_in(journal)
