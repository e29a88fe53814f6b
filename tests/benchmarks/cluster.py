"""A cluster beside a single machine on the same flow, and how long the loss of a NATS server stops the orders.

Three NATS servers, two nodes, the single engine and the sender all share this machine.
"""

import gc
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


def lose_a_server(cluster, nats):
    with Client(cluster.orders, timeout=120) as client:
        client.execute(ORDER)
        server = nats.leader_of(f"{cluster.name}-journal")
        seconds = seconds_to_answer(client, lambda: nats.kill(server))
    print(f"seconds to the next result after the journal's NATS server is killed: {seconds:.1f}")


def main(commands: int = 500_000, repeats: int = 3):
    gc.disable()
    with tempfile.TemporaryDirectory(prefix="shardbook-bench-") as name:
        folder = Path(name)
        with Nats(folder / "nats") as nats, Cluster(folder / "cluster", nats, cluster="") as cluster:
            term = cluster.start()["cluster"]["term"]
            with Engine(folder / "local", "--shards", 2, "--injectors", 2) as engine:
                throughput(engine.orders, cluster.leader_and_standby()[0].orders, commands, repeats)
                times = (round_trip_us(address) for address in (engine.orders, cluster.orders))
                print(f"{'one order, median microseconds':<34}" + "".join(f"{each:>12,.0f}" for each in times))
            print(f"\nchanges of term under this load: {cluster.settled()['cluster']['term'] - term}")
            lose_a_server(cluster, nats)
