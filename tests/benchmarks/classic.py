"""The classic flow: limit orders only, on a random side, at prices 1 to 4 and sizes 1 to 200."""

import random
from array import array
from collections import deque
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product, zip_longest
from pathlib import Path

from benchmarks import targets
from benchmarks.sender import packed_sender

from shardbook.cli.benchmark import report
from shardbook.cli.benchmark.engines import own_engine
from shardbook.cli.benchmark.matcher import MatcherRig
from shardbook.cli.benchmark.rates import no_collector, take_turns
from shardbook.cli.benchmark.script import COMMAND, Script, check_sections, packed, section_of
from shardbook.cli.benchmark.suite import SYMBOLS
from shardbook.client.batch import BATCH_COMMANDS
from shardbook.protocol import codes

PRICES = (1, 2, 3, 4)
# Every order that there can be, with its record. A flow only refers to these, and no order has a client id.
RECORDS = {
    order: COMMAND.pack(codes.NEW, order[0], codes.LIMIT, codes.NO_ID, 0, 0, 0, 0, *order[1:])
    for order in product((codes.BUY, codes.SELL), PRICES, range(1, 201))
}
# Orders a second that have been published for a Python engine on PyPy, on another machine.
PUBLISHED_ONE_BOOK, PUBLISHED_SEVERAL = 400_000, 850_000


def model_deals(orders):
    """The fills of a plain model of one book: price, quantity, maker and taker, as results hold them."""
    levels = [{price: deque() for price in PRICES} for _ in codes.SIDES]
    reach = [
        {limit: [(price, levels[codes.SELL][price]) for price in PRICES if price <= limit] for limit in PRICES},
        {limit: [(price, levels[codes.BUY][price]) for price in PRICES[::-1] if price >= limit] for limit in PRICES},
    ]
    deals = array("q")
    for number, (side, limit, left) in enumerate(orders, 1):
        for price, queue in reach[side][limit]:
            while left and queue:
                maker, size = queue.popleft()
                if size > left:
                    queue.appendleft((maker, size - left))
                    size = left
                deals.fromlist([price, size, maker, number])
                left -= size
        if left:
            levels[side][limit].append((number, left))
    return bytearray(deals)


def classic_script(count, symbols, seed=1):
    chance, size = random.Random(seed), BATCH_COMMANDS // len(symbols)
    deals, sections = {}, []
    for index, symbol in enumerate(symbols):
        orders = chance.choices(list(RECORDS), k=len(range(index, count, len(symbols))))
        if found := model_deals(orders):
            deals[symbol] = found
        records = list(map(RECORDS.get, orders))
        sections.append([section_of(symbol, records[start : start + size]) for start in range(0, len(records), size)])
    frames = [list(filter(None, frame)) for frame in zip_longest(*sections)]
    opening = packed({"op": "configure", "symbol": symbol, "tick_size": 1, "lot_size": 1} for symbol in symbols)
    return Script(opening, frames, count, partial(check_sections, deals, count))


def through_pipeline(script, *engine_settings):
    with own_engine(*engine_settings, keep_journal=False) as engine, packed_sender(engine.orders) as send:
        send(script.opening)
        sections, seconds = send(script.frames)
    script.check("the engine", sections)
    return seconds


def main(
    orders: int = 10_000_000,
    repeats: int = 1,
    shards: int | None = None,
    injectors: int | None = None,
    data: Path | None = None,
):
    """The pipeline has its journal synced, takes snapshots, and sends every result."""
    shapes = {"one book": (SYMBOLS[:1], PUBLISHED_ONE_BOOK), f"{len(SYMBOLS)} books": (SYMBOLS, PUBLISHED_SEVERAL)}
    with no_collector(), report.progress_line() as progress:
        progress("making the flows, and the fills that they should give")
        with ProcessPoolExecutor(len(shapes)) as pool:
            scripts = list(pool.map(partial(classic_script, orders), (symbols for symbols, _ in shapes.values())))
        lines = [targets.heads(f"{orders:,} limit orders, a second", against="published")]
        for (name, (_, published)), script in zip(shapes.items(), scripts, strict=True):
            trials = {
                f"matcher, {name}": MatcherRig(script).run,
                f"pipeline, {name}": partial(through_pipeline, script, data, shards, injectors),
            }
            for label, rate in take_turns(trials, orders, repeats, progress).items():
                lines.append(targets.row(label, rate.median, published, rate.median / published))
    print(*lines, "The published figures are for a Python engine on PyPy, on another machine.", sep="\n")
