"""Throughput beside the peers and the floor, each row against its target, and the chart of it."""

from contextlib import ExitStack
from functools import partial
from pathlib import Path

from benchmarks import floor, targets
from benchmarks.in_process import run_embedded
from benchmarks.listener import subscribed
from benchmarks.scaling import matching_in

from shardbook.cli.benchmark import chart as charts
from shardbook.cli.benchmark import report
from shardbook.cli.benchmark.engines import describe_setup, own_engine
from shardbook.cli.benchmark.flow import mixed_flow
from shardbook.cli.benchmark.matcher import MatcherRig
from shardbook.cli.benchmark.pipeline import PipelineRig, single_frames
from shardbook.cli.benchmark.rates import no_collector, take_turns
from shardbook.cli.benchmark.stages import StageMeter, projections
from shardbook.cli.benchmark.suite import SYMBOLS
from shardbook.client.batch import BATCH_COMMANDS
from shardbook.runtime.errors import Failure

JSON_BATCH = 500
ONE_BOOK, ALL_BOOKS = "one book", f"{len(SYMBOLS)} books"
# Each row's label, the peer's flow that it stands beside, and how many times the peer it should be.
BESIDE_PEER = {
    "matcher": ("matcher, packed batches", ONE_BOOK, 20),
    "embedded": ("embedded OrderBook, a call an order", ONE_BOOK, 2),
    "packed": ("pipeline, packed", ALL_BOOKS, 4),
    "subscribed": ("pipeline, packed, with a subscriber", ALL_BOOKS, 2),
    "json": (f"pipeline, JSON batches of {JSON_BATCH}", ALL_BOOKS, 1),
    "dicts": ("pipeline, packed from dicts while timed", ALL_BOOKS, None),
}


def load_peers():
    try:
        from benchmarks.peers import PEERS
    except ModuleNotFoundError as error:
        raise Failure(f"{error}: install the peers with pip install -e '.[peers]'") from None
    return PEERS


def faster_peer(rates, books):
    return max((name for name in rates if name.endswith(f", {books}")), key=lambda name: rates[name].median)


def table(rates):
    lines = [targets.heads("commands/s")]
    for name, (label, books, target) in BESIDE_PEER.items():
        lines.append(targets.rate_row(f"{label} / the peer", rates[name], rates[faster_peer(rates, books)], target))
    lines += [
        targets.rate_row("one JSON order a frame, pipelined / the floor", rates["singles"], rates["floor"], 0.6),
        targets.rate_row("two shards / one, matching only", rates["two shards"], rates["one shard"], 1.8),
        targets.rate_row(
            "pipeline, packed / the peer on one book", rates["packed"], rates[faster_peer(rates, ONE_BOOK)]
        ),
    ]
    return "\n".join(lines)


def peer_panel(rates, books, title, notes=()):
    name = faster_peer(rates, books)
    peer = rates[name]
    label = f"the peer: {name.partition(',')[0]}, in process"
    bars = [charts.Bar(label, peer.median, charts.millions(peer.median), charts.GREY)]
    for row, (label, its_books, target) in BESIDE_PEER.items():
        if its_books == books and target is not None:
            text = (
                f"{charts.millions(rates[row].median)}, {rates[row].against(peer):.2f} times the peer (target {target})"
            )
            bars.append(charts.Bar(label, rates[row].median, text, target=target * peer.median))
    return charts.Panel(title, bars, notes)


def draw(rates, costs, setup):
    panels = [
        peer_panel(rates, ONE_BOOK, f"Commands a second in process, {ONE_BOOK}"),
        peer_panel(
            rates,
            ALL_BOOKS,
            f"Commands a second over TCP with the journal synced, {ALL_BOOKS}",
            ["A black tick marks the target. The peer has no network and no disk. Each panel has its own scale."],
        ),
        charts.cost_panel("pipeline, packed", costs["packed"]),
    ]
    return charts.draw("Shardbook on a mixed flow: {cores} cores, Python {python}".format_map(setup), panels)


def main(
    commands: int = 1_000_000,
    single_orders: int = 30_000,
    repeats: int = 5,
    seed: int = 1,
    shards: int | None = None,
    injectors: int | None = None,
    data: Path | None = None,
    chart: Path = Path("build/speed.svg"),
):
    """`single-orders` is the size of the runs with one order a frame."""
    peers = load_peers()
    with no_collector(), report.progress_line() as progress, ExitStack() as stack:
        progress("making the flows")
        flows = {ONE_BOOK: mixed_flow(commands, SYMBOLS[:1], seed), ALL_BOOKS: mixed_flow(commands, SYMBOLS, seed)}
        singles = mixed_flow(single_orders, SYMBOLS, seed)
        rig = PipelineRig(flows[ALL_BOOKS])
        # The subscriber has an engine to itself, so that no other row pays for its feeds.
        engine, watched = (stack.enter_context(own_engine(data, shards, injectors)) for _ in range(2))
        meters = {name: StageMeter(commands) for name in ("packed", "json")} | {"singles": StageMeter(single_orders)}

        def beside(books):
            return {f"{name}, {books}": partial(run, flows[books]) for name, run in peers.items()}

        trials = {
            "matcher": MatcherRig(flows[ONE_BOOK]).run,
            **beside(ONE_BOOK),
            "embedded": partial(run_embedded, flows[ONE_BOOK]),
            "one shard": stack.enter_context(matching_in(1, flows[ALL_BOOKS])),
            "two shards": stack.enter_context(matching_in(2, flows[ALL_BOOKS])),
            "packed": partial(rig.run_packed, engine.orders, meters["packed"]),
            "subscribed": stack.enter_context(subscribed(watched, flows[ALL_BOOKS], rig)),
            **beside(ALL_BOOKS),
            "dicts": partial(rig.run_dicts, engine.orders),
            "json": partial(rig.run_json, engine.orders, meters["json"], JSON_BATCH),
        }
        single_trials = {
            "singles": partial(PipelineRig(singles).run_singles, engine.orders, meters["singles"]),
            "floor": partial(floor.pipelined, single_frames(singles), stack.enter_context(floor.running_floor(data))),
        }
        rates = take_turns(single_trials, single_orders, repeats, progress)
        rates |= take_turns(trials, commands, repeats, progress)
        setup = describe_setup(engine.orders, data) | {"commands": commands, "repeats": repeats, "seed": seed}
    setup |= {"symbols": len(SYMBOLS), "batch_commands": BATCH_COMMANDS}
    costs = {name: meter.cpu_ns() for name, meter in meters.items()}
    parts = [
        report.describe_run(setup),
        "\n".join([report.rate_heads("every run, commands/s"), *(report.rate_row(*each) for each in rates.items())]),
        table(rates),
        report.describe_costs(costs) + "\n" + report.serial_verdict(costs["packed"]),
        report.describe_projection(projections({wire: costs[wire] for wire in report.WIRES})),
    ]
    print(*parts, sep="\n\n")
    chart.parent.mkdir(parents=True, exist_ok=True)
    chart.write_text(draw(rates, costs, setup), encoding="utf-8")
    print(f"\nThe chart is in {chart}.")
