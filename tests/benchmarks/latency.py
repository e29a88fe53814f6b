"""Round trips of single JSON orders, on the engine and on the floor by turns: one at a time, and at fixed rates."""

from functools import partial
from pathlib import Path

from benchmarks import floor, targets

from shardbook.cli.benchmark.engines import own_engine
from shardbook.cli.benchmark.flow import mixed_flow
from shardbook.cli.benchmark.latency import at_rate, on_engine, one_by_one, percentiles
from shardbook.cli.benchmark.pipeline import single_frames
from shardbook.cli.benchmark.rates import no_collector
from shardbook.cli.benchmark.suite import SYMBOLS

# Each percentile's field, and the most times the floor that it should be.
TARGETS = {"p50": ("p50_us", 1.3), "p99": ("p99_us", 2), "p99.9": ("p99_9_us", None), "max": ("max_us", None)}


def compare(title, engine, floor_address, orders, loop, repeats):
    """The percentiles are of all the repeats' orders together."""
    flow = mixed_flow(orders, SYMBOLS)
    frames = single_frames(flow)
    snapshots = 0

    def counting(socket, frames):
        nonlocal snapshots
        snapshots -= engine.snapshots_taken()
        trips = loop(socket, frames)
        snapshots += engine.snapshots_taken()
        return trips

    turns = [
        (on_engine(flow, engine.orders, counting), floor.on_floor(frames, floor_address, loop)) for _ in range(repeats)
    ]
    sides = list(zip(*turns, strict=True))
    lines = [f"{title}: {orders * repeats:,} orders, {snapshots} snapshots taken meanwhile"]
    took = [percentiles(each for trips in side for each in trips.took) for side in sides]
    for name, (field, target) in TARGETS.items():
        ours, least = (getattr(each, field) for each in took)
        lines.append(targets.row(f"  {name}", ours, least, ours / least, "at most", target))
    if turns[0][0].late:
        late = [percentiles(each for trips in side for each in trips.late) for side in sides]
        for name in ("p50", "p99"):
            ours, least = (getattr(each, TARGETS[name][0]) for each in late)
            lines.append(
                targets.row(f"  the sender's own lateness, which is included: {name}", ours, least, ours / least)
            )
    print(*lines, sep="\n", flush=True)


def main(
    orders: int = 1000,
    rates: str = "1000,2000,5000",
    seconds: float = 2.5,
    repeats: int = 8,
    snapshot_seconds: float = 1,
    shards: int | None = None,
    injectors: int | None = None,
    data: Path | None = None,
):
    """Each repeat sends `orders` one at a time, and lasts `seconds` at each of the `rates`."""
    print(targets.heads("microseconds", "engine", "floor"))
    with no_collector(), floor.running_floor(data) as address:
        with own_engine(data, shards, injectors) as engine:
            compare("one at a time", engine, address, orders, one_by_one, repeats)
        with own_engine(data, shards, injectors, snapshot_seconds=snapshot_seconds) as engine:
            for rate in map(int, rates.split(",")):
                count = max(1, round(rate * seconds))
                compare(f"open loop at {rate:,} a second", engine, address, count, partial(at_rate, rate), repeats)
