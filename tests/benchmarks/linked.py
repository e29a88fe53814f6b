"""What waiting pairs cost a trade that has nothing to do with them, and how long a large close holds other books up."""

import time
from functools import partial
from pathlib import Path

from benchmarks import targets
from flows import order
from harness import Engine as ServedEngine
from harness import wait_for
from pauses import Probes

from shardbook import Engine
from shardbook.cli.benchmark.engines import scratch_folder
from shardbook.cli.benchmark.rates import no_collector, take_turns
from shardbook.client import Client

TRADES = 100_000


def with_pairs(count):
    engine = Engine()
    engine.market("X", "buy", 1)
    pairs = (order("X", "sell", 1, 2000 + n % 5000, op="oco", trigger_price=900 - n % 800) for n in range(count))
    assert all(result.ok for result in engine.send(pairs))
    return engine


def trade(engine):
    started = time.perf_counter()
    for number in range(TRADES):
        engine.limit("X", "sell", 1, 1000 + number % 2, account="maker")
        result = engine.market("X", "buy", 1, account="taker")
    assert len(result.trades) == 1
    return time.perf_counter() - started


def waiting_pairs(pairs, repeats):
    trials = {count: partial(trade, with_pairs(count)) for count in (pairs, 1)}
    rates = take_turns(trials, TRADES, repeats, lambda _: None)
    print(targets.heads("embedded, trades/s"))
    print(targets.rate_row(f"with {pairs:,} pairs waiting in the book / with one", rates[pairs], rates[1], 0.9), "\n")


def large_close(orders):
    """Every book is on the one shard."""
    with (
        scratch_folder(None) as folder,
        ServedEngine(Path(folder), "--shards", 1) as engine,
        Client(engine.orders, timeout=120) as client,
    ):
        day_orders = (order("BIG", "buy", 1, 1 + n % 1000, time_in_force="day") for n in range(orders))
        assert all(result.ok for result in client.stream(day_orders))
        with Probes(engine.orders) as probes:
            started = time.perf_counter()
            client.phase("BIG", "closed")
            wait_for(lambda: not client.book("BIG", 1).bids, "the day orders to expire")
            seconds, longest = time.perf_counter() - started, max(probes.longest().values()) * 1e3
    print(targets.heads("ms", against="allowed"))
    label = f"longest wait of other books, as {orders:,} expire in {seconds:.0f} s"
    print(targets.row(label, longest, 100, longest / 100, "at most", 1))


def main(pairs: int = 100_000, day_orders: int = 1_000_000, repeats: int = 5):
    with no_collector():
        waiting_pairs(pairs, repeats)
        large_close(day_orders)
