"""The longest that any order waits when a node joins, leaves or fails, with small books and with large ones.

Three NATS servers, two nodes and the senders all share this machine.
"""

import signal
import tempfile
from pathlib import Path

from harness import wait_for
from nodes import Cluster, Nats
from pauses import SYMBOLS, Probes, hosts_of_books

from shardbook.client import Batch, Client

BATCH_ORDERS = 5000


def fill(cluster, resting):
    def batches():
        for first in range(0, resting, BATCH_ORDERS):
            symbol, prices = SYMBOLS[first // BATCH_ORDERS % len(SYMBOLS)], range(min(BATCH_ORDERS, resting - first))
            yield Batch({"op": "new", "symbol": symbol, "side": "sell", "quantity": 1, "price": 2 + n} for n in prices)

    with Client(cluster.orders, timeout=120) as client:
        assert not any(results.tally().refusals for results in client.pipeline(batches()))


def failures(cluster, probes):
    def report(label, event, standby=None):
        """With a standby, its books are those that it holds before or after."""
        before = hosts_of_books(cluster.settled())
        probes.reset()
        event()
        pauses = probes.longest()
        after = hosts_of_books(wait_for(cluster.status))
        theirs = {each for each in SYMBOLS if standby is None or standby.name in (before[each], after[each])}
        columns = (max((pauses[each] for each in side), default=None) for side in (theirs, set(SYMBOLS) - theirs))
        print(
            f"{label:<34}" + "".join(f"{'':>12}" if each is None else f"{each:>12.2f}" for each in columns), flush=True
        )

    def freeze(node):
        node.signal(signal.SIGSTOP)
        probes.longest()
        node.kill()
        cluster.settled()

    first, second = cluster.nodes.values()
    report("a node joins", lambda: cluster.start(second.name), second)
    report("a standby is stopped", second.stop, second)
    cluster.start(second.name)
    # It takes a snapshot, which the failures after it start from.
    report("the leader is stopped", first.stop)
    cluster.start(first.name)
    report("the leader is killed", second.kill)
    cluster.start(second.name)
    report("the leader freezes", lambda: freeze(first))
    cluster.start(first.name)
    report("a standby is killed", lambda: (first.kill(), cluster.settled()), first)
    cluster.start(first.name)
    report("a standby freezes", lambda: freeze(first), first)


def main(resting: int = 1_000_000):
    """With --resting 0, only the small books are measured."""
    with tempfile.TemporaryDirectory(prefix="shardbook-bench-") as name, Nats(Path(name, "nats")) as nats:
        for orders in dict.fromkeys((0, resting)):
            with Cluster(Path(name, str(orders)), nats, cluster="") as cluster:
                cluster.start("a")
                fill(cluster, orders)
                print(f"\n{f'seconds, {orders:,} resting orders':<34}{'its books':>12}{'the rest':>12}")
                with Probes(cluster.orders) as probes:
                    failures(cluster, probes)
