"""A cluster beside a single machine on the same flow, and how long each kind of failure stops the orders.

Three NATS servers, two nodes, the single engine and the sender all share this machine.
"""

import gc
import signal
import statistics
import tempfile
import time
from pathlib import Path

from harness import Engine
from nodes import Cluster, Nats

from shardbook.cli.benchmark.flow import mixed_flow
from shardbook.cli.benchmark.pipeline import PipelineRig
from shardbook.cli.benchmark.suite import SYMBOLS
from shardbook.client import Client

ROUND_TRIPS = 1000
ORDER = {"op": "new", "symbol": "PROBE", "side": "buy", "quantity": "1", "price": "1"}


def throughput(local, replicated, commands, repeats):
    rig = PipelineRig(mixed_flow(commands, SYMBOLS))
    print(f"{'commands/s, median':<34}{'local':>12}{'replicated':>12}{'share':>8}")
    for label, run in (("packed", rig.run_packed), ("JSON", rig.run_json)):
        pairs = [(commands / run(local), commands / run(replicated)) for _ in range(repeats)]
        rates = "".join(f"{statistics.median(side):>12,.0f}" for side in zip(*pairs, strict=True))
        print(f"{label:<34}{rates}{statistics.median(theirs / ours for ours, theirs in pairs):>8.0%}", flush=True)


def round_trip_us(address):
    with Client(address) as client:
        return statistics.median(seconds_to_answer(client) for _ in range(ROUND_TRIPS)) * 1e6


def seconds_to_answer(client, failure=lambda: None):
    started = time.perf_counter()
    failure()
    client.execute(ORDER)
    return time.perf_counter() - started


def failovers(cluster, nats):
    print(f"\n{'from the failure to the next result':<46}{'seconds':>12}")
    with Client(cluster.orders, timeout=120) as client:

        def report(label, failure):
            client.execute(ORDER)
            print(f"{label:<46}{seconds_to_answer(client, failure):>12.1f}", flush=True)

        leader, _ = cluster.leader_and_standby()
        report("the leader is killed", leader.kill)
        cluster.start(leader.name)
        leader, _ = cluster.leader_and_standby()
        report("the leader freezes", lambda: leader.signal(signal.SIGSTOP))
        leader.signal(signal.SIGCONT)
        leader, _ = cluster.leader_and_standby()
        report("the leader is stopped", leader.stop)
        cluster.start(leader.name)
        server = nats.leader_of(f"{cluster.name}-journal")
        report("the journal's NATS server is killed", lambda: nats.kill(server))


def main(commands: int = 500_000, repeats: int = 3):
    gc.disable()
    with tempfile.TemporaryDirectory(prefix="shardbook-bench-") as name:
        folder = Path(name)
        with Nats(folder / "nats") as nats, Cluster(folder / "cluster", nats, cluster="") as cluster:
            cluster.start()
            with Engine(folder / "local", "--shards", 2, "--injectors", 2) as engine:
                throughput(engine.orders, cluster.leader_and_standby()[0].orders, commands, repeats)
                times = (round_trip_us(address) for address in (engine.orders, cluster.orders))
                print(f"{'one order, median microseconds':<34}" + "".join(f"{each:>12,.0f}" for each in times))
            failovers(cluster, nats)
