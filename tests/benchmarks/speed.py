"""Throughput that the venue rows leave out: a feed's subscriber, packing, one connection's frames, and two shards."""

from contextlib import ExitStack
from functools import partial
from pathlib import Path

from benchmarks import floor, targets
from benchmarks.listener import subscribed
from benchmarks.scaling import matching_in

from shardbook.cli.benchmark import report
from shardbook.cli.benchmark.engines import describe_setup, own_engine
from shardbook.cli.benchmark.flow import mixed_flow
from shardbook.cli.benchmark.pipeline import PipelineRig, single_frames
from shardbook.cli.benchmark.rates import no_collector, take_turns
from shardbook.cli.benchmark.stages import StageMeter
from shardbook.cli.benchmark.suite import SYMBOLS
from shardbook.cli.benchmark.venue import one_book
from shardbook.client.batch import BATCH_COMMANDS


def table(rates):
    peer = rates[targets.faster_peer(rates)]
    return "\n".join(
        [
            targets.heads("commands/s"),
            targets.rate_row("pipeline, packed, with a subscriber / the peer", rates["subscribed"], peer, 2),
            targets.rate_row("pipeline, packed from dicts while timed / the peer", rates["dicts"], peer),
            targets.rate_row("one JSON order a frame, pipelined / the floor", rates["singles"], rates["floor"], 0.6),
            targets.rate_row("two shards / one, matching only", rates["two shards"], rates["one shard"], 1.8),
        ]
    )


def main(
    commands: int = 1_000_000,
    single_orders: int = 30_000,
    repeats: int = 5,
    seed: int = 1,
    shards: int | None = None,
    injectors: int | None = None,
    data: Path | None = None,
):
    """`single-orders` is the size of the runs with one order a frame."""
    peers = targets.load_peers()
    with no_collector(), report.progress_line() as progress, ExitStack() as stack:
        progress("making the flows")
        flow, singles = mixed_flow(commands, SYMBOLS, seed), mixed_flow(single_orders, SYMBOLS, seed)
        rig, peers_flow = PipelineRig(flow), one_book(commands, seed)
        # The subscriber has an engine to itself, so that no other row pays for its feeds.
        engine, watched = (stack.enter_context(own_engine(data, shards, injectors)) for _ in range(2))
        meters = {"dicts": StageMeter(commands), "singles": StageMeter(single_orders)}
        trials = {
            "one shard": stack.enter_context(matching_in(1, flow)),
            "two shards": stack.enter_context(matching_in(2, flow)),
            "subscribed": stack.enter_context(subscribed(watched, flow, rig)),
            **{name: partial(run, peers_flow) for name, run in peers.items()},
            "dicts": partial(rig.run_dicts, engine.orders, meters["dicts"]),
        }
        single_trials = {
            "singles": partial(PipelineRig(singles).run_singles, engine.orders, meters["singles"]),
            "floor": partial(floor.pipelined, single_frames(singles), stack.enter_context(floor.running_floor(data))),
        }
        rates = take_turns(single_trials, single_orders, repeats, progress)
        rates |= take_turns(trials, commands, repeats, progress)
        setup = describe_setup(engine.orders, data) | {"commands": commands, "repeats": repeats, "seed": seed}
    setup |= {"symbols": len(SYMBOLS), "batch_commands": BATCH_COMMANDS}
    parts = [
        report.describe_run(setup),
        "\n".join([report.rate_heads("every run, commands/s"), *(report.rate_row(*each) for each in rates.items())]),
        table(rates),
        report.describe_costs({name: meter.cpu_ns() for name, meter in meters.items()}),
    ]
    print(*parts, sep="\n\n")
