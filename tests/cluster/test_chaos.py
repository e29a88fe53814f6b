"""Three nodes and three NATS servers, each in a network namespace, under real cuts and a full disk: `make chaos`."""

import contextlib
import os
import signal

import pytest
from flows import SYMBOLS
from harness import shardbook, wait_for
from namespaces import PASSWORD, DeployedNats, is_set_apart, network, run
from nodes import Cluster, Nats, health_of
from pauses import Probes, hosts_of_books
from test_cluster_failures import SNAPSHOTS, expected, run_flow  # noqa: F401
from test_sick_nodes import causes

from shardbook.client import Batch, Client

pytestmark = [pytest.mark.cluster, pytest.mark.skipif(not is_set_apart(), reason="`make chaos` runs this")]
CUTS = ("both ways", "to the standby", "to the leader", "to the standby's port")


@pytest.fixture(scope="module")
def hosts():
    with network(1, 2, 3, 11, 12, 13) as made:
        yield made


@pytest.fixture(scope="module")
def servers(hosts, tmp_path_factory):
    with DeployedNats(tmp_path_factory.mktemp("nats"), hosts[:3]) as deployed:
        yield deployed


@pytest.fixture
def cluster(tmp_path, hosts, servers):
    """Led by `a`, with the default lease. The data folder of `b` is a small disk of its own."""
    entry = f'user = "shardbook"\npassword = "{PASSWORD}"'
    with contextlib.ExitStack() as stack:
        (tmp_path / "b").mkdir()
        run("mount", "-t", "tmpfs", "-o", "size=32m,mode=700", "tmpfs", tmp_path / "b")
        stack.callback(run, "umount", tmp_path / "b")
        made = stack.enter_context(Cluster(tmp_path, servers, f"allow_keyless = true\n{SNAPSHOTS}", entry, names="abc"))
        for node, host in zip(made.nodes.values(), hosts[3:], strict=True):
            node.host, node.enter, node.http = host, host.enter, f"{host.address}:8080"
            node.orders, node.feed = f"tcp://{host.address}:5555", f"tcp://{host.address}:5556"
            node.flags += ["--listen", f"{host.address}:5557", "--orders", node.orders, "--feed", node.feed]
        made.orders = ",".join(node.orders for node in made.nodes.values())
        for host in hosts:
            stack.callback(host.heal)
        for name in "abc":
            made.start(name)
        yield made


def cut(way, leader, standby):
    if way in ("both ways", "to the leader"):
        leader.host.drop_from(standby.host)
    if way != "to the leader":
        standby.host.drop_from(leader.host, "tcp dport 5557" if "port" in way else "")


def heal(cluster):
    for node in cluster.nodes.values():
        node.host.heal()
    return cluster.settled()


def is_out(cluster, name):
    return (status := cluster.status()) and causes(status).get(name)


@pytest.mark.parametrize("way", CUTS)
def test_a_standby_that_is_cut_off_is_put_out_and_comes_back(cluster, expected, way):  # noqa: F811
    leader, standby, _ = cluster.nodes.values()
    pids = leader.pids()

    def come_back():
        assert "cannot reach each other" in wait_for(lambda: is_out(cluster, "b"), "the cause")
        assert health_of(leader) == "degraded"
        heal(cluster)

    assert run_flow(cluster, {60: lambda: cut(way, leader, standby), 250: come_back}) == expected
    assert cluster.settled()["cluster"]["leader"] == "a" and pids.items() <= leader.pids().items()


def test_the_other_books_are_served_throughout_a_cut(cluster):
    leader, standby, _ = cluster.nodes.values()
    with Probes(cluster.orders) as probes:
        theirs = {symbol for symbol, node in hosts_of_books(cluster.status()).items() if node == "b"}
        probes.reset()
        cut("both ways", leader, standby)
        wait_for(lambda: is_out(cluster, "b"), "it to be put out")
        pauses = probes.longest()
    own, rest = (max(each for symbol, each in pauses.items() if (symbol in theirs) == side) for side in (True, False))
    print(f"\nlongest pause in a real cut: {own:.2f} s for the standby's books, {rest:.2f} s for the rest")
    assert rest < own / 2


@pytest.mark.parametrize("is_alone", [False, True], ids=["from NATS", "from NATS and the nodes"])
def test_a_leader_that_is_cut_off_is_replaced(cluster, hosts, expected, is_alone):  # noqa: F811
    leader = cluster.nodes["a"]

    def isolate():
        for host in hosts[:3] + hosts[4:] * is_alone:
            leader.host.drop_from(host)

    assert run_flow(cluster, {60: isolate, 250: lambda: heal(cluster)}) == expected
    assert cluster.settled()["cluster"]["leader"] == "b"


def test_a_nats_server_that_is_cut_off_loses_nothing(cluster, hosts, expected):  # noqa: F811
    def isolate():
        for host in hosts[1:]:
            hosts[0].drop_from(host)

    assert run_flow(cluster, {60: isolate, 250: hosts[0].heal}) == expected
    cluster.settled()


def test_a_standby_with_a_full_disk_and_a_dead_shard_stops_nobody_else(cluster, expected):  # noqa: F811
    leader, standby, _ = cluster.nodes.values()
    pids = leader.pids()

    def fill():
        (shard,) = (pid for name, pid in standby.pids().items() if name.startswith("shard"))
        with pytest.raises(OSError, match="No space left"):
            (standby.data / "filler").write_bytes(bytes(33 << 20))
        with contextlib.suppress(ProcessLookupError):
            os.kill(shard, signal.SIGKILL)

    def empty():
        assert str(standby.data) in wait_for(lambda: is_out(cluster, "b"), "the cause")
        (standby.data / "filler").unlink()
        cluster.settled()

    assert run_flow(cluster, {150: fill, 300: empty}) == expected
    assert pids.items() <= leader.pids().items()


def test_the_deployed_servers_ask_for_the_password(servers):
    done = shardbook("keys", "list", "--cluster", servers.urls[0])
    assert done.returncode == 1 and "cannot be entered with these credentials" in done.stderr


def test_at_its_storage_limit_nats_holds_orders_until_it_is_given_more(tmp_path, hosts):
    batch = [{"op": "cancel", "symbol": SYMBOLS[0], "client_order_id": f"{number:064}"} for number in range(2000)]
    with (
        Nats(tmp_path / "nats", jetstream="max_file_store: 2MB") as nats,
        Cluster(tmp_path, nats) as cluster,
        Client(cluster.orders, timeout=120) as client,
    ):
        cluster.start("a")

        def batches():
            yield from [batch] * 30
            wait_for(lambda: (status := cluster.status()) and status["cluster"]["error"], "the cause")
            for number in range(3):
                nats.stop(number)
                file = tmp_path / f"nats/{number}.conf"
                file.write_text(file.read_text().replace("2MB", "1GB"))
            nats.start_missing()

        assert len(list(client.pipeline(Batch(each) for each in batches()))) == 30
        assert cluster.settled()["journal"]["position"] == 30
