"""Running a cluster: moves between hosts, import, keys, NATS credentials, and mistakes."""

import contextlib
import json
import subprocess

import psutil
import pytest
from flows import SYMBOLS, in_frames, order, undisturbed, venue_commands
from harness import Engine, Wire, shardbook, wait_for
from nodes import Cluster, Nats
from operators import settings_and_credentials
from pauses import hosts_of_books
from sessions import run_session

from shardbook.client import Client, Refusal, Subscriber
from shardbook.cluster import nats_connection
from shardbook.cluster.settings import ClusterSettings
from shardbook.cluster.term import Member, Term
from shardbook.protocol.limits import MAX_SHARDS
from shardbook.runtime.errors import Fatal

pytestmark = pytest.mark.cluster


def test_books_move_between_hosts_and_outlive_a_stop_of_all(tmp_path, nats):
    with Cluster(tmp_path, nats) as cluster, Client(cluster.orders) as client:
        shards = {shard["node"]: shard["id"] for shard in cluster.start()["shards"]}
        leader, standby = cluster.leader_and_standby()
        client.send([order(symbol, "buy", 3, 100) for symbol in SYMBOLS])

        def run(*words):
            done = shardbook(*words, "--connect", cluster.orders)
            assert done.returncode == 0, done.stderr
            return done.stdout

        for node in "ab":
            client.move("AAA", shards[node])
            assert hosts_of_books(client.status())["AAA"] == node
        run("shards", "drain", shards[leader.name])
        assert set(hosts_of_books(client.status()).values()) == {standby.name}
        assert [client.shards("add")["shard"] for _ in range(2)] == [2, 3]
        assert [shard["node"] for shard in client.status()["shards"][2:]] == [leader.name] * 2
        assert "moves" in json.loads(run("rebalance", "--json"))
        assert f"led by {leader.name}" in run("status")

        with Subscriber("AAA", feed=cluster.feed, orders=cluster.orders) as subscriber:

            def mirrored(quantity):
                list(subscriber.events(timeout=0.1))
                book = subscriber.books.get("AAA")
                return book is not None and [level.quantity for level in book.bids()] == [quantity]

            wait_for(lambda: mirrored(3), "the book")
            (leader.data / "fix").mkdir()
            assert leader.stop() == 0
            client.execute(order("AAA", "sell", 1, 100))
            wait_for(lambda: mirrored(2), "the book on the new leader")
        assert standby.stop() == 0
        journal = cluster.start(leader.name)["journal"]
        assert [path.name for path in leader.data.glob("fix*")] == ["fix.previous"]
        assert journal["position"] == journal["snapshot_position"] > 0
        assert client.execute(order("AAA", "sell", 9, 100)).order.filled_quantity == 2
        log = leader.log.read_text()
        assert "role=leader" in log and "sync" not in log


def test_a_crashed_single_machine_goes_on_as_a_cluster_and_back(tmp_path, nats):
    commands = list(venue_commands(7, 1800, SYMBOLS, "trader"))
    frames, expected = in_frames(commands, 20), undisturbed(commands)
    with Engine(tmp_path, "--shards", 3, settings="[store]\nsnapshot_frames = 25") as engine:
        run_session(engine.wire(), "s", frames[:30])
        wait_for(lambda: engine.ask({"op": "status"})["journal"]["snapshot_position"], "a snapshot")
        run_session(engine.wire(), "s", frames[30:35], first_seq=31)
        engine.kill()
    with Cluster(tmp_path / "cluster", nats) as cluster:
        refused = shardbook("node", "--config", cluster.config, "--data", engine.data)
        assert refused.returncode == 1 and "shardbook cluster import" in refused.stderr
        importing = ("cluster", "import", engine.data, "--config", cluster.config)
        assert "up to frame 35" in shardbook(*importing).stdout
        cluster.start("a")
        wire = Wire(cluster.nodes["a"].orders)
        with wire.socket:
            # The first of these were answered before the import, and must not be applied again.
            assert run_session(wire, "s", frames[20:60], first_seq=21) == expected[400:1200]
        assert "already in use" in shardbook(*importing).stderr
        twin = shardbook("node", *cluster.nodes["a"].flags, "--data", tmp_path / "twin", "--http", "off")
        assert twin.returncode == 1 and "another node is named a" in twin.stderr
        assert shardbook("cluster", "copy", tmp_path / "back/data", "--config", cluster.config).returncode == 0
    with Engine(tmp_path / "back") as engine:
        assert run_session(engine.wire(), "s", frames[50:], first_seq=51) == expected[1000:]


def test_keys_tls_and_a_password(tmp_path):
    certificate, key = tmp_path / "nats.pem", tmp_path / "nats.key"
    request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN=nats"
    names = ("-addext", "subjectAltName=IP:127.0.0.1")
    subprocess.run([*request.split(), *names, "-out", certificate, "-keyout", key], check=True, capture_output=True)
    locks = f'tls {{ cert_file: "{certificate}", key_file: "{key}" }}\nauthorization {{ user: u, password: hunter2 }}'
    entry = 'user = "u"\npassword = "hunter2"\ntls_ca = "nats.pem"\n'
    with Nats(tmp_path / "nats", size=1, more=locks) as nats, Cluster(tmp_path, nats, cluster=entry) as cluster:
        for right, wrong in (("hunter2", "hunter3"), ('tls_ca = "nats.pem"', "")):
            (tmp_path / "wrong.toml").write_text(cluster.config.read_text().replace(right, wrong))
            done = shardbook("keys", "list", "--config", tmp_path / "wrong.toml")
            assert done.returncode == 1 and "credentials and TLS" in done.stderr and "hunter" not in done.stderr
        for account, role in (("ops", "operator"), ("alice", "trader")):
            out = ("--out", tmp_path / account, "--config", cluster.config)
            assert shardbook("keys", "add", account, "--role", role, *out).returncode == 0
        cluster.key = tmp_path / "ops"
        cluster.start()
        leader, standby = cluster.leader_and_standby()
        assert not any("hunter2" in " ".join(psutil.Process(pid).cmdline()) for pid in leader.pids().values())
        alice = json.loads((tmp_path / "alice").read_text())["id"]
        assert "--cluster" in shardbook("keys", "revoke", alice, "--data", leader.data).stderr
        with Client(cluster.orders, key=tmp_path / "alice") as client:
            assert client.execute(order("AAA", "buy", 1, 1)).ok
            assert leader.stop() == 0
            assert client.execute(order("AAA", "buy", 1, 1)).order.order_id == "AAA:2"
            assert shardbook("keys", "revoke", alice, "--config", cluster.config).returncode == 0

            def is_refused():
                with contextlib.suppress(Refusal):
                    return not client.status()
                return True

            wait_for(is_refused, f"the revocation to reach {standby.name}")


def enter(nats, **settings):
    with nats_connection.NatsConnection(
        ClusterSettings(tuple(nats.urls), **settings), patience_seconds=10
    ) as connection:
        return connection.call(lambda js: js.account_info())


def test_a_creds_file_is_read_as_editors_save_it_or_named_as_wrong(tmp_path):
    settings, text = settings_and_credentials()
    file = tmp_path / "user.creds"
    with Nats(tmp_path / "nats", size=1, more=settings) as nats:
        for saved in (text, text.replace("\n", " \r\n")):
            file.write_bytes(saved.encode())
            assert enter(nats, credentials=str(file)).streams == 0
        for half, missing in zip(text.split("\n\n"), ("SEED", "JWT"), strict=True):
            file.write_text(half)
            with pytest.raises(Fatal, match=f"{missing} is missing"):
                enter(nats, credentials=str(file))


def test_a_missing_permission_is_not_taken_for_an_outage(tmp_path, monkeypatch):
    monkeypatch.setattr(nats_connection, "_REQUEST_SECONDS", 0.3)
    users = "authorization { users: [{user: u, password: p, permissions: {publish: other}}] }"
    with Nats(tmp_path, size=1, more=users) as nats, pytest.raises(Fatal, match=r"credentials.*permissions violation"):
        enter(nats, user="u", password="p")


def test_a_node_that_stays_keeps_its_shards_and_its_spell_as_leader():
    a, b, c = (Member(name, "", "", "", 2, 1) for name in "abc")
    term = Term(1).followed_by([a]).followed_by([a, b]).followed_by([a, b, c]).followed_by([a, c])
    assert (term.since, term.shards) == (2, {0: "a", 1: "a", 4: "c", 5: "c"})
    term = term.followed_by([c, b])
    assert (term.since, term.shards_of("b"), term.joined) == (6, {0, 1}, {"c": 4, "b": 6})
    assert term.followed_by([c, b, a], running={2}).shards_of("a") == {3, 6}
    whole = Member("whole", "", "", "", MAX_SHARDS, 1)
    assert Term(1).followed_by([whole, a]).followed_by([a]).shards == {0: "a", 1: "a"}


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ((), "name the NATS servers"),
        (("--cluster", "http://u:secret@127.0.0.1:1"), "'127.0.0.1:1' is not a NATS address"),
        (("--cluster", "nats://127.0.0.1:1", "--name", "a.b"), "setting cluster.node"),
    ],
)
def test_a_mistake_is_named(tmp_path, flags, cause):
    done = shardbook("node", "--data", tmp_path, *flags)
    assert done.returncode == 1 and cause in done.stderr
