"""Every measurement of `shardbook bench`."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path

import msgspec

from ...client.batch import BATCH_COMMANDS
from . import latency
from .engines import describe_setup, own_engine
from .flow import mixed_flow
from .matcher import MatcherRig
from .pipeline import PipelineRig
from .rates import Progress, Rate, no_collector, take_turns
from .stages import Projection, projections
from .sweep import Point, doublings, measure_point
from .venue import ROWS, Measured, VenuePlan, measure_row

SYMBOLS = ("AAPL", "AMZN", "BTC-USDT", "ETH-USDT", "EUR-USD", "GOOG", "MSFT", "SOL-USDT")


class BenchPlan(msgspec.Struct, kw_only=True):
    commands: int = 500_000
    repeats: int = 3
    latency_orders: int = 5000
    rate: int = 1000
    seed: int = 1
    shards: int | None = None
    injectors: int | None = None
    data: Path | None = None
    sweep_shards: list[int] = []
    sweep_injectors: list[int] = []
    rows: list[str] = msgspec.field(default_factory=lambda: list(ROWS))

    def counts(self) -> list[tuple[int, int]]:
        """The sweep's shards and injectors. A count that was fixed is not swept, unless that too was asked for."""
        cores = os.cpu_count() or 1
        shards = self.sweep_shards or ([self.shards] if self.shards else doublings(min(cores, len(SYMBOLS))))
        injectors = self.sweep_injectors or ([self.injectors] if self.injectors else doublings(min(cores // 2, 8)))
        return [(each, other) for each in shards for other in injectors]


class Figures(msgspec.Struct):
    setup: dict[str, object]
    throughput: dict[str, Rate]
    durable_share: dict[str, float]
    latency: dict[str, latency.Percentiles]
    sweep: list[Point]
    # From the first point of the sweep.
    projection: list[Projection]
    venue: dict[str, Measured] = {}


def measure(plan: BenchPlan, progress: Progress) -> Figures:
    with no_collector():
        progress("making the flow")
        flow = mixed_flow(plan.commands, SYMBOLS, plan.seed)
        rig = PipelineRig(flow)
        figures = _measure_one_engine(plan, rig, progress)
        figures.sweep = [measure_point(flow, rig, *each, plan.repeats, plan.data, progress) for each in plan.counts()]
        del flow, rig
        venue = VenuePlan(plan.commands, plan.repeats, plan.seed, plan.shards, plan.injectors, plan.data)
        figures.venue = {name: measure_row(ROWS[name], venue, progress) for name in plan.rows}
    figures.projection = projections(figures.sweep[0].cpu_ns)
    return figures


def _measure_one_engine(plan: BenchPlan, rig: PipelineRig, progress: Progress) -> Figures:
    engine = partial(own_engine, plan.data, plan.shards, plan.injectors)
    progress("starting the engines")
    with engine() as durable, engine(journal="off") as volatile:
        # These go first: after the batches, the disk may still be busy with their snapshots.
        progress("timing single orders")
        singles = mixed_flow(plan.latency_orders, SYMBOLS, plan.seed)
        round_trips = {
            "open_loop": latency.open_loop(singles, durable.orders, plan.rate),
            "closed_loop": latency.closed_loop(singles, durable.orders),
            "closed_loop_client": latency.closed_loop_client(singles, durable.orders),
        }
        matcher = MatcherRig(mixed_flow(plan.commands, SYMBOLS[:1], plan.seed))
        trials: dict[str, Callable[[], float]] = {"matcher": matcher.run}
        wires: dict[str, Callable[[str], float]] = {
            "packed": rig.run_packed,
            "dicts": rig.run_dicts,
            "json": rig.run_json,
        }
        for name, run in wires.items():
            trials |= {name: partial(run, durable.orders), f"{name}_journal_off": partial(run, volatile.orders)}
        rates = take_turns(trials, plan.commands, plan.repeats, progress)
        setup = msgspec.structs.asdict(plan) | describe_setup(durable.orders, plan.data)
    setup |= {"symbols": len(SYMBOLS), "batch_commands": BATCH_COMMANDS}
    shares = {name: rates[name].against(rates[f"{name}_journal_off"]) for name in wires}
    return Figures(setup, rates, shares, round_trips, [], [])
