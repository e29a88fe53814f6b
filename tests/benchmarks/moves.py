"""A moved symbol's pause and its neighbours' latency, rebalancing on a skewed flow, and what measuring costs.

Example: python tests/benchmarks/moves.py pause
"""

import contextlib
import gc
import itertools
import random
import select
import statistics
import sys
import tempfile
import time
from collections import defaultdict, deque
from pathlib import Path

import msgspec
import psutil

from shardbook.cli.benchmark.flow import mixed_flow
from shardbook.cli.benchmark.latency import percentiles
from shardbook.cli.benchmark.pipeline import PipelineRig, plain_socket
from shardbook.client import Batch, Client
from shardbook.protocol.zeromq import has_input
from shardbook.server.launch import ANY_PORTS, launched

# Resting orders, how often the book is moved, the seconds between moves, and the target for its pause.
BOOKS = ((10_000, 30, 0.1, 0.02), (1_000_000, 5, 1.0, 1.0))
ACCOUNTS = 20
PROBES_A_SECOND = 500
ZIPF_SHARDS = 4
ZIPF_SETTINGS = "[rebalance]\nautomatic = true\nwindow_seconds = 5\ncooldown_seconds = 5\nmin_load = 0"


@contextlib.contextmanager
def running(shards, settings=""):
    with tempfile.TemporaryDirectory(prefix="shardbook-bench-", dir=".") as folder:
        config = Path(folder, "settings.toml")
        config.write_text(f'data = "data"\nhttp = "off"\nshards = {shards}\n{settings}')
        with Path(folder, "log").open("wb") as log, launched(*ANY_PORTS, "--config", str(config), stderr=log) as engine:
            yield engine


def order(symbol, side, price, **more):
    return {"op": "new", "symbol": symbol, "side": side, "quantity": 1, "price": price, **more}


def resting(symbol, count):
    dice = random.Random(1)
    for number in range(count):
        side, away = ("buy", -dice.randint(1, 500)) if number % 2 else ("sell", dice.randint(1, 500))
        yield order(symbol, side, 10_000 + away, client_order_id=number, account=f"A{dice.randrange(ACCOUNTS)}")


def probe_a_move(sockets, operator, target, rest_seconds):
    """Orders at a steady rate, a connection to each symbol, timed from when they were due. The move comes midway.

    Gives the move's round trip, and each symbol's latencies before the move and during it.
    """
    frames = {symbol: msgspec.json.encode(order(symbol, "buy", 1, order_type="ioc")) for symbol in sockets}
    waiting, took = {symbol: deque() for symbol in sockets}, defaultdict(list)
    turns, gap = itertools.cycle(sockets), 1 / PROBES_A_SECOND / len(sockets)
    due = began = time.perf_counter()
    asked = moved = None
    while moved is None or any(waiting.values()):
        now = time.perf_counter()
        assert now - began < 120, "the engine stopped answering"
        while moved is None and due <= now:
            symbol = next(turns)
            sockets[symbol].send(frames[symbol])
            waiting[symbol].append(due)
            due += gap
        if asked is None and now - began > rest_seconds:
            operator.send_json({"op": "move", "symbol": "BIG", "shard": target})
            asked = now
        if has_input(operator):
            assert operator.recv_json()["ok"]
            moved = time.perf_counter()
        for symbol, socket in sockets.items():
            while has_input(socket):
                assert socket.recv().startswith(b'{"ok":true')
                sent = waiting[symbol].popleft()
                took[symbol, asked is not None and sent >= asked].append(time.perf_counter() - sent)
        wait = gap if moved else max(due - time.perf_counter(), 0)
        select.select([socket.fileno() for socket in (operator, *sockets.values())], [], [], wait)
    return moved - asked, took


def pause(most_orders):
    for size, moves, rest_seconds, target in (each for each in BOOKS if each[0] <= most_orders):
        with running(3) as engine, Client(engine.orders, timeout=120) as client, contextlib.ExitStack() as stack:
            assert all(result.ok for result in client.stream(resting("BIG", size)))
            homes = {"BIG": 0, "ON0": 0, "ON1": 1, "ON2": 2}
            for symbol, shard in homes.items():
                client.limit(symbol, "buy", 1, 1, order_type="ioc")
                client.move(symbol, shard)
            sockets = {symbol: stack.enter_context(plain_socket(engine.orders)) for symbol in homes}
            operator = stack.enter_context(plain_socket(engine.orders))
            before = client.book("BIG", 0)
            trips, pauses, others = [], [], defaultdict(list)
            for move in range(moves):
                time.sleep(rest_seconds)
                source, to = move % 2, 1 - move % 2
                trip, took = probe_a_move(sockets, operator, to, rest_seconds)
                trips.append(trip)
                pauses.append(max(took["BIG", True]))
                others["before the move, all three"] += [each for n in range(3) for each in took[f"ON{n}", False]]
                for role, shard in (("the source", source), ("the target", to), ("a third shard", 2)):
                    others[f"during it, on {role}"] += took[f"ON{shard}", True]
            after = client.book("BIG", 0)
            assert (before.bids, before.asks) == (after.bids, after.asks)
        print(f"{f'{size:,} resting orders, {moves} moves, ms':<44}{'median':>9}{'longest':>9}{'target':>9}")
        for label, seconds in (("its orders' longest wait", pauses), ("the move command's round trip", trips)):
            aim = f"{target * 1e3:>9,.0f}" if seconds is pauses else ""
            print(f"  {label:<42}{statistics.median(seconds) * 1e3:>9.1f}{max(seconds) * 1e3:>9.1f}{aim}")
        print(f"{f'other symbols at {PROBES_A_SECOND}/s each, ms':<44}{'p50':>9}{'p99':>9}{'max':>9}{'orders':>9}")
        for label, seconds in others.items():
            found = percentiles(seconds)
            figures = "".join(f"{micros / 1e3:>9.1f}" for micros in (found.p50_us, found.p99_us, found.max_us))
            print(f"  {label:<42}{figures}{found.orders:>9,}")
        print(flush=True)


def zipf(run_seconds):
    weights = {f"S{rank}": 1 / rank for rank in range(1, 101)}
    batches = {s: Batch([order(s, side, 100) for side in ("buy", "sell") for _ in range(250)]) for s in weights}
    bound = max(sum(weights.values()) / ZIPF_SHARDS, max(weights.values()))
    dice = random.Random(1)

    def imbalance(client):
        """By the flow's own shares, not by what the engine measured."""
        shards = client.status()["shards"]
        return max(sum(weights[symbol] for symbol in shard["symbols"]) for shard in shards) / bound

    def flow(seconds):
        stop_at = time.monotonic() + seconds
        while time.monotonic() < stop_at:
            yield from (batches[symbol] for symbol in dice.choices(list(weights), list(weights.values()), k=100))

    print(f"Zipf flow, 100 symbols, {ZIPF_SHARDS} shards, {run_seconds} s, with a window and cool-down of 5 s.")
    print("The busiest shard's share of the commands, over a bound that no placement can beat (target 1.15):")
    print(f"{'':<44}{'before':>9}{'after':>9}{'measured':>10}{'books moved, by thirds':>25}")
    for label, crowded in (("placed by the hash", 0), ("the ten hottest on one shard", 10)):
        with running(ZIPF_SHARDS, ZIPF_SETTINGS) as engine, Client(engine.orders, timeout=120) as client:
            client.send([{"op": "configure", "symbol": symbol, "tick_size": 1} for symbol in weights])
            for symbol in list(weights)[:crowded]:
                client.move(symbol, 0)
            before, moved = imbalance(client), [client.status()["moves"]["done"]]
            for _ in range(3):
                deque(client.pipeline(flow(run_seconds / 3)), maxlen=0)
                moved.append(client.status()["moves"]["done"])
            measured = client.status()["rebalance"]["imbalance"]
            thirds = " ".join(str(later - earlier) for earlier, later in itertools.pairwise(moved))
            print(f"  {label:<42}{before:>9.2f}{imbalance(client):>9.2f}{measured:>10.2f}{thirds:>25}", flush=True)
    print()


def cpu_seconds(engine):
    return sum(sum(each.cpu_times()[:2]) for each in psutil.Process(engine.process.pid).children())


def cost(repeats):
    symbols = [f"S{number}" for number in range(25)]
    trials = {
        "packed batches, 8 symbols": PipelineRig(mixed_flow(400_000, symbols[:8])).run_packed,
        "packed batches, 25 symbols": PipelineRig(mixed_flow(200_000, symbols)).run_packed,
        "one JSON order a frame, pipelined": PipelineRig(mixed_flow(10_000, symbols[:8])).run_singles,
    }
    print(f"Throughput with measuring on over off, in {repeats} pairs of runs (target 0.95):")
    print(f"{'':<44}{'median':>9}{'quartiles':>14}{'by processor time':>19}")
    with running(2, "measure = true") as on, running(2, "measure = false") as off:
        for label, trial in trials.items():
            ratios, cpu_on, cpu_off = [], cpu_seconds(on), cpu_seconds(off)
            for repeat in range(repeats):
                seconds = {each.orders: trial(each.orders) for each in ((on, off) if repeat % 2 else (off, on))}
                ratios.append(seconds[off.orders] / seconds[on.orders])
            low, median, high = statistics.quantiles(ratios) if repeats > 1 else ratios * 3
            by_cpu = (cpu_seconds(off) - cpu_off) / (cpu_seconds(on) - cpu_on)
            print(f"  {label:<42}{median:>9.3f}{low:>9.2f}{high:>5.2f}{by_cpu:>19.3f}", flush=True)


def main(only: str = "", most_orders: int = 1_000_000, zipf_seconds: int = 30, repeats: int = 21):
    """`only` is pause, zipf or cost. The other options are the sizes of those, in that order."""
    gc.disable()
    for part, size in ((pause, most_orders), (zipf, zipf_seconds), (cost, repeats)):
        if only in ("", part.__name__):
            part(size)


if __name__ == "__main__":
    main(*sys.argv[1:])
