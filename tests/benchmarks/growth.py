"""The matcher's cost for one command of the mixed flow, as books grow in each way and as client ids turn hostile."""

import gc
import math
import random
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from shardbook.cli.benchmark import report
from shardbook.cli.benchmark.flow import LEVELS, RESTING_ORDERS, Shape, mixed_flow, near_the_touch
from shardbook.cli.benchmark.matcher import MatcherRig
from shardbook.cli.benchmark.rates import no_collector, take_turns
from shardbook.cli.benchmark.script import frames_of, script_of
from shardbook.cli.benchmark.suite import SYMBOLS
from shardbook.client.batch import BATCH_COMMANDS

FAR_TICKS = 10**12
LONG_QUEUES = "queue length, on the usual levels"
# Commands that are not timed, for each resting order of the usual books.
WARM_UP = 10
# The largest power of two among numeric client ids.
ID_SPACE = 1 << 59
# Multiplying by this undoes a multiplication by 2^64 over the golden ratio, the commonest integer hash.
UNDO_GOLDEN = pow(0x9E3779B97F4A7C15, -1, ID_SPACE)


def anywhere_far(draw, number):
    """The order's number keeps its price apart from every other's."""
    return int(1 + draw * 1000) * 10**8 + number


def ever_further(draw, number):
    return 10**8 + number


def spread_over(times):
    return partial(near_the_touch, levels=round(LEVELS * times))


def book_shapes(resting, times):
    """Every row has `times` as many resting orders. They differ in where those are."""
    orders = resting * times
    return {
        "resting orders: more levels, and longer queues": Shape(orders, spread_over(math.sqrt(times)), FAR_TICKS),
        "price levels, with queues of the usual length": Shape(orders, spread_over(times), FAR_TICKS),
        LONG_QUEUES: Shape(orders, spread_over(1), FAR_TICKS),
        "a new level for every order, anywhere far from the touch": Shape(orders, anywhere_far, FAR_TICKS),
        "a new level for every order, beyond all the others": Shape(orders, ever_further, FAR_TICKS),
    }


def client_ids(count):
    shuffled = random.Random(1).sample(range(10**18), count + 1)
    return {
        "random client ids": shuffled.__getitem__,
        "client ids that are multiples of 2^16": lambda number: number << 16,
        "client ids that are multiples of 2^32": lambda number: number << 32,
        "client ids that are multiples of 2^16 + 1": lambda number: number * 65537,
        "client ids that differ only in their top bits": lambda number: number * ID_SPACE >> count.bit_length(),
        "client ids that undo a golden-ratio hash": lambda number: number * UNDO_GOLDEN % ID_SPACE,
        "64-character client ids that differ only at the end": lambda number: b"%064d" % number,
    }


def warm_flow(commands, symbols, shape, warm_up):
    """A mixed flow whose first commands are not timed, or small books alone would pay for filling their history."""
    flow = mixed_flow(warm_up + commands, symbols, shape=shape)
    early = {step[:2] for step in flow.steps[:warm_up] if step.quantity}
    fills = [fill for fill in flow.fills if (fill.symbol, fill.taker) not in early]
    return flow._replace(opening=flow.opening + flow.steps[:warm_up], steps=flow.steps[warm_up:], fills=fills)


def one_book_scripts(commands, resting, times):
    warm_up = WARM_UP * resting
    flows = {
        label: warm_flow(commands, SYMBOLS[:1], shape, warm_up) for label, shape in book_shapes(resting, times).items()
    }
    ids = client_ids(resting * times + warm_up + commands)
    scripts = {label: script_of(flow) for label, flow in flows.items()}
    return scripts | {label: script_of(flows[LONG_QUEUES], each) for label, each in ids.items()}


def many_book_scripts(commands, resting, times):
    symbols = [f"S{number}" for number in range(len(SYMBOLS) * times)]
    flow = warm_flow(commands, symbols, Shape(resting), WARM_UP * resting * len(SYMBOLS))
    script, label = script_of(flow), f"symbols, from {len(SYMBOLS)}, in batches"
    return {
        f"{label} that grow with them": script._replace(frames=frames_of(flow.steps, size=BATCH_COMMANDS * times)),
        f"{label} of {BATCH_COMMANDS:,}": script,
    }


def rigs_of(make, *sizes):
    rigs = {}
    for label, script in make(*sizes).items():
        rigs[label] = MatcherRig(script)
        gc.collect()
    return rigs


def main(commands: int = 100_000, repeats: int = 5, resting: int = RESTING_ORDERS, times: str = "1,10,100"):
    """`resting` is the usual number of orders in a book, and `times` lists the multiples of the usual size."""
    sizes = [int(each) for each in times.split(",")]
    rows = {}
    with no_collector(), report.progress_line() as progress:
        progress("making the flows")
        with ProcessPoolExecutor(2, initializer=gc.disable) as pool:
            makers = one_book_scripts, many_book_scripts
            made = [
                (size, pool.submit(rigs_of, make, commands, resting, size)) for size in sizes[::-1] for make in makers
            ]
        # By processor time, since a run is so short that one turn of another process would swamp it.
        trials = {
            (label, size): partial(rig.run, clock=time.process_time)
            for size, rigs in made
            for label, rig in rigs.result().items()
        }
        for (label, size), rate in take_turns(trials, commands, repeats, progress).items():
            rows.setdefault(label, {})[size] = rate
    first, *larger = sizes
    heads = [f"{f'{size} x':>9}" for size in sizes] + [f"{f'{size} / {first}':>10}" for size in larger]
    print(f"{'processor ns a command, at multiples of the usual size':<58}", *heads, sep="")
    for label, rates in rows.items():
        costs = [f"{1e9 / rates[size].median:>9,.0f}" for size in sizes]
        print(f"{label:<58}", *costs, *(f"{rates[first].against(rates[size]):>10.2f}" for size in larger), sep="")
    print(
        f"The usual book has {resting:,} orders on {2 * LEVELS} levels. Rows of client ids grow as queue length does."
    )
    print("Target: flat or logarithmic. A cost that was linear would show as the multiple itself.")
