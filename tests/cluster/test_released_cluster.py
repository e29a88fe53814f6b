"""What a released cluster left in NATS. Every later version must go on from it.

Never rewrite a file. For a new format, add one with: python tests/cluster/test_released_cluster.py FILE
"""

import gzip
import shutil
import sys
import tempfile
from functools import partial
from pathlib import Path

import msgspec
import pytest

sys.path.insert(0, str(Path(__file__).parent.parent / "support"))
from flows import SYMBOLS, in_frames, undisturbed, venue_commands
from harness import Wire, wait_for
from nodes import Cluster, Nats
from sessions import run_session

from shardbook import __version__
from shardbook.client.keyfile import read_key_file
from shardbook.cluster.bucket import Bucket
from shardbook.cluster.journal import read_stream
from shardbook.cluster.keys import checked_out
from shardbook.cluster.nats_connection import NatsConnection
from shardbook.cluster.requests import find, state_of
from shardbook.cluster.settings import ClusterSettings
from shardbook.cluster.streams import create_missing
from shardbook.cluster.term import Member
from shardbook.storage.disk import FORMAT_VERSION

pytestmark = pytest.mark.cluster
KEYS = Path(__file__).parent.parent / "gateway/auth/format-1"
NAME = "released"
STREAMS = f"{NAME}-journal", f"OBJ_{NAME}-files", f"KV_{NAME}-state"


class Left(msgspec.Struct):
    # Subjects and bodies, each stream's in order.
    messages: list[tuple[str, bytes]]
    # A session's frames, of which the cluster had the first `sent`, and the results of all.
    frames: list[list[dict]]
    sent: int
    results: list[dict]


def released_cluster(folder, nats):
    cluster = Cluster(folder, nats, "[store]\nsnapshot_frames = 4", name=NAME)
    cluster.key = KEYS / "operator.key"
    return cluster


def connect(nats):
    return NatsConnection(ClusterSettings(tuple(nats.urls), NAME, replicas=1), patience_seconds=60)


def converse(cluster, frames):
    key = read_key_file(cluster.key)
    names = {"curve_serverkey": key.server_key, "curve_publickey": key.public_key, "curve_secretkey": key.secret_key}
    wire = Wire(cluster.nodes["b"].orders, **{name: value.encode() for name, value in names.items()})
    with wire.socket:
        return run_session(wire, "s", frames)


def with_only(expected, found):
    """A later version may add fields to a result."""
    if isinstance(expected, dict):
        return {name: with_only(value, found[name]) for name, value in expected.items()}
    return [with_only(*pair) for pair in zip(expected, found, strict=True)] if isinstance(expected, list) else found


@pytest.mark.parametrize("file", sorted(Path(__file__).parent.glob("format-*.gz")), ids=lambda file: file.name)
def test_a_node_goes_on_from_a_released_cluster(tmp_path, planted, file):
    left = msgspec.msgpack.decode(gzip.decompress(file.read_bytes()), type=Left)
    with Nats(tmp_path / "nats", size=1) as nats, released_cluster(tmp_path, nats) as cluster:
        with connect(nats) as connection:
            create_missing(connection)
            for message in left.messages:
                connection.call(lambda js, message=message: js.publish(*message))
            last_seq = connection.call(partial(state_of, stream=STREAMS[0])).last_seq
            # A day later its session would be forgotten.
            planted.set_clock(
                max(entry.timestamp for _, block in read_stream(connection, 0, last_seq) for entry in block.entries)
            )
        journal = cluster.start("b")["journal"]
        assert journal["position"] == left.sent and journal["snapshot_position"] > 0
        assert with_only(left.results, converse(cluster, left.frames)) == left.results


def test_a_node_does_not_join_a_running_one_of_an_earlier_format(tmp_path):
    earlier = Member("a", "run", __version__, "127.0.0.1:1", 1, 1)
    with Nats(tmp_path / "nats", size=1) as nats, released_cluster(tmp_path, nats) as cluster, connect(nats) as bus:
        create_missing(bus)
        bucket, node = Bucket(bus.settings), cluster.nodes["b"]

        async def beat(js):
            await bucket.swap(js, "node.a", await bucket.get(js, "node.a"), earlier)

        node.start()
        wait_for(lambda: bus.call(beat) or node.process.poll() is not None, "the node to give up")
        assert node.stop() == 1
    assert f"node a runs Shardbook {__version__}, and this is" in node.log.read_text()


def test_the_present_format_has_a_file():
    assert (Path(__file__).parent / f"format-{FORMAT_VERSION}.gz").is_file()


def write_file(target):
    """Keys, a placement, a snapshot, a journal that goes on after it, a term and a heartbeat."""
    commands = list(venue_commands(1, 160, SYMBOLS, "trader"))
    frames, messages = in_frames(commands, 20), []
    with tempfile.TemporaryDirectory() as name, Nats(Path(name, "nats"), size=1) as nats, connect(nats) as connection:
        create_missing(connection)
        with checked_out(connection) as folder:
            shutil.copytree(KEYS / "data", folder, dirs_exist_ok=True)
        with released_cluster(Path(name), nats) as cluster:
            cluster.start("b")
            converse(cluster, frames[:4])
            wait_for(lambda: cluster.status()["journal"]["snapshot_position"], "a snapshot")
            converse(cluster, frames[:6])
        for stream in STREAMS:
            seq = 1
            while found := connection.call(partial(find, stream=stream, subject=">", seq=seq)):
                messages.append((found.subject, found.data))
                seq = found.seq + 1
    target.write_bytes(gzip.compress(msgspec.msgpack.encode(Left(messages, frames, 6, undisturbed(commands)))))


if __name__ == "__main__":
    write_file(Path(sys.argv[1]))
