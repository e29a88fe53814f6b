"""What orders and books add to the resident memory of a running engine's shard, and many symbols at work."""

import random
import uuid
from pathlib import Path

from benchmarks import targets
from benchmarks.sender import packed_sender, resident_bytes

from shardbook.cli.benchmark.engines import own_engine
from shardbook.cli.benchmark.flow import Flow, FlowStep, ModelFill, Shape, mixed_flow
from shardbook.cli.benchmark.pipeline import PipelineRig
from shardbook.cli.benchmark.rates import no_collector
from shardbook.cli.benchmark.script import script_of
from shardbook.client import Client
from shardbook.protocol.codes import BUY, SELL

ORDER_TARGET_BYTES = 200
BOOK_TARGET_BYTES = 10_000
SYMBOLS_TARGET = 10_000
BUSY_COMMANDS = 30_000


def added_bytes(script, data):
    """How much a new engine's one shard grows by running the script."""
    with own_engine(data, shards=1) as engine, packed_sender(engine.orders) as send:
        before = resident_bytes(engine.orders)["shards"]
        send(script.opening)
        sections, _ = send(script.frames)
        script.check("the engine", sections)
        return resident_bytes(engine.orders)["shards"] - before


def resting(orders):
    flow = mixed_flow(0, ["DEEP"], shape=Shape(orders))
    return flow._replace(opening=[], steps=flow.opening)


def text_ids(seed=1):
    chance = random.Random(seed)
    return lambda _: str(uuid.UUID(int=chance.getrandbits(128), version=4)).encode()


def traded_once(symbols):
    steps = [FlowStep(symbol, number, side, 100, 1) for symbol in symbols for number, side in ((1, SELL), (2, BUY))]
    return Flow(symbols, [], steps, [], [ModelFill(symbol, 1, 2, 100, 1) for symbol in symbols])


def emptied(symbols):
    """Each book runs long enough to fill its history, and then has every order cancelled."""
    flow = mixed_flow(BUSY_COMMANDS * len(symbols), symbols, shape=Shape(100))
    return flow._replace(steps=flow.steps + flow.closing)


def many_symbols(symbols, commands, data):
    """Its commands a second, and how many books the engine then lists."""
    rig = PipelineRig(mixed_flow(commands, symbols, shape=Shape(4)))
    with own_engine(data) as engine, Client(engine.orders) as client:
        return commands / rig.run_packed(engine.orders), sum(len(each["symbols"]) for each in client.status()["shards"])


def main(
    orders: int = 1_000_000,
    symbols: int = SYMBOLS_TARGET,
    busy_books: int = 20,
    commands: int = 100_000,
    data: Path | None = None,
):
    """`commands` is the size of the mixed flow over all the `symbols`."""
    names = [f"S{number}" for number in range(symbols)]

    def show(label, script, count, target, is_judged=True):
        each = added_bytes(script, data) / count
        print(targets.row(label, each, target, each / target, "under", 1 if is_judged else None), flush=True)

    print(targets.heads("bytes of a shard's resident memory", against="limit"))
    with no_collector():
        deep = resting(orders)
        for label, ids in (("numeric ids", int), ("36-character ids", text_ids())):
            show(f"a resting order, of {orders:,} with {label}", script_of(deep, ids), orders, ORDER_TARGET_BYTES)
        show(
            f"an idle book, of {symbols:,} that traded once", script_of(traded_once(names)), symbols, BOOK_TARGET_BYTES
        )
        label = f"an empty book that remembers a full history, of {busy_books}"
        show(label, script_of(emptied(names[:busy_books])), busy_books, BOOK_TARGET_BYTES, is_judged=False)
        rate, books = many_symbols(names, commands, data)
    label = f"symbols that gave the right fills, at {rate:,.0f} commands/s"
    print(targets.row(label, books, SYMBOLS_TARGET, books / SYMBOLS_TARGET, "at least", 1))
