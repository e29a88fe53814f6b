"""Runs every measurement side by side. Repeats take turns, so that a noisy moment does not fall on one of them."""

import gc
import os
import platform
import statistics
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

import msgspec

from ... import COMPILED
from ...client import Client
from ...client.batch import BATCH_COMMANDS
from ..launch import ANY_PORTS, launched
from . import latency
from .flow import Flow, mixed_flow
from .matcher import MatcherRig
from .pipeline import PipelineRig

SYMBOLS = ("AAPL", "AMZN", "BTC-USDT", "ETH-USDT", "EUR-USD", "GOOG", "MSFT", "SOL-USDT")
# Runs a flow, checks its fills, and returns the seconds that the timed steps took.
Peer = Callable[[Flow], float]


class Plan(msgspec.Struct, kw_only=True):
    commands: int = 500_000
    repeats: int = 3
    latency_orders: int = 5000
    rate: int = 1000
    seed: int = 1
    shards: int | None = None
    injectors: int | None = None
    data: Path | None = None


class Rate(msgspec.Struct):
    """Commands a second: the median, and each repeat's."""

    median: int
    runs: list[int]

    def against(self, other: "Rate") -> float:
        """The median of the ratios within each repeat."""
        return round(statistics.median(a / b for a, b in zip(self.runs, other.runs, strict=True)), 3)


class Figures(msgspec.Struct):
    setup: dict[str, object]
    throughput: dict[str, Rate]
    durable_share: dict[str, float]
    latency: dict[str, latency.Percentiles]


def measure(plan: Plan, progress: Callable[[str], None], peers: Mapping[str, Peer] | None = None) -> Figures:
    with tempfile.TemporaryDirectory(prefix="shardbook-bench-", dir=plan.data) as folder, ExitStack() as stack:
        progress("starting the engines")
        durable = stack.enter_context(_engine(plan, Path(folder), "sync"))
        volatile = stack.enter_context(_engine(plan, Path(folder), "off"))
        stack.enter_context(_no_collector())
        progress("making the flow")
        one_book = mixed_flow(plan.commands, SYMBOLS[:1], plan.seed)
        many_books = mixed_flow(plan.commands, SYMBOLS, plan.seed)
        rig = PipelineRig(many_books)
        trials: dict[str, Callable[[], float]] = {"matcher": MatcherRig(one_book).run}
        for name, peer in (peers or {}).items():
            trials |= {f"{name}_one_book": partial(peer, one_book), f"{name}_many_books": partial(peer, many_books)}
        wires = {"packed": rig.run_packed, "dicts": rig.run_dicts, "json": rig.run_json}
        for name, run in wires.items():
            trials |= {name: partial(run, durable), f"{name}_journal_off": partial(run, volatile)}
        rates = _take_turns(plan, trials, progress)
        progress("timing single orders")
        singles = mixed_flow(plan.latency_orders, SYMBOLS, plan.seed)
        round_trips = {
            "open_loop": latency.open_loop(singles, durable, plan.rate),
            "closed_loop": latency.closed_loop(singles, durable),
            "closed_loop_client": latency.closed_loop_client(singles, durable),
        }
        shares = {name: rates[name].against(rates[f"{name}_journal_off"]) for name in wires}
        return Figures(_describe(plan, durable, Path(folder)), rates, shares, round_trips)


def _take_turns(plan: Plan, trials: Mapping[str, Callable[[], float]], tell: Callable[[str], None]) -> dict[str, Rate]:
    runs: dict[str, list[int]] = {name: [] for name in trials}
    for repeat in range(1, plan.repeats + 1):
        for name, trial in trials.items():
            tell(f"repeat {repeat} of {plan.repeats}: {name}")
            runs[name].append(round(plan.commands / trial()))
    return {name: Rate(round(statistics.median(rates)), rates) for name, rates in runs.items()}


@contextmanager
def _engine(plan: Plan, folder: Path, journal: str) -> Iterator[str]:
    flags = [*ANY_PORTS, "--http", "off", "--data", str(folder / journal), "--journal", journal]
    for flag, count in (("--shards", plan.shards), ("--injectors", plan.injectors)):
        if count is not None:
            flags += [flag, str(count)]
    with launched(*flags) as engine:
        yield engine.orders


@contextmanager
def _no_collector() -> Iterator[None]:
    """This process holds millions of steps, and walking them would be charged to whatever was being timed."""
    gc.disable()
    try:
        yield
    finally:
        gc.enable()


def _describe(plan: Plan, address: str, folder: Path) -> dict[str, object]:
    with Client(address) as client:
        status = client.status()
    return msgspec.structs.asdict(plan) | {
        "shards": len(status["shards"]),
        "injectors": len(status["injectors"]),
        "symbols": len(SYMBOLS),
        "batch_commands": BATCH_COMMANDS,
        "data": str(folder.parent),
        "file_system": _file_system(folder.resolve()),
        "cores": os.cpu_count(),
        "python": platform.python_version(),
        "compiled": COMPILED,
    }


def _file_system(folder: Path) -> str:
    try:
        mounts = [line.split() for line in Path("/proc/mounts").read_text().splitlines()]
    except OSError:
        return "unknown"
    kinds = {Path(mount[1]): mount[2] for mount in mounts}
    return next((kinds[place] for place in (folder, *folder.parents) if place in kinds), "unknown")
