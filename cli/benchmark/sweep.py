"""The pipeline at several counts of shards and injectors."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import msgspec

from ...client import Client
from .engines import own_engine
from .flow import Flow
from .pipeline import PipelineRig
from .rates import Progress, Rate, take_turns
from .stages import StageMeter


class Point(msgspec.Struct):
    """Both tables are by wire: `packed` and `json`."""

    shards: int
    injectors: int
    throughput: dict[str, Rate]
    cpu_ns: dict[str, dict[str, float]]


def doublings(most: int) -> list[int]:
    """1, 2, 4 and so on. Every machine tries 2."""
    return [1 << power for power in range(max(most, 2).bit_length())]


def measure_point(
    flow: Flow, rig: PipelineRig, shards: int, injectors: int, repeats: int, data: Path | None, progress: Progress
) -> Point:
    """Points do not take turns, since a large machine's would be hundreds of processes."""
    meters = {wire: StageMeter(len(flow.steps)) for wire in ("packed", "json")}
    with own_engine(data, shards, injectors) as engine:
        _deal_books(flow, engine.orders, shards)
        trials: dict[str, Callable[[], float]] = {
            "packed": partial(rig.run_packed, engine.orders, meters["packed"]),
            "json": partial(rig.run_json, engine.orders, meters["json"]),
        }
        where = f"shards {shards}, injectors {injectors}"
        rates = take_turns(trials, len(flow.steps), repeats, lambda step: progress(f"{where}, {step}"))
    return Point(shards, injectors, rates, {wire: meter.cpu_ns() for wire, meter in meters.items()})


def _deal_books(flow: Flow, address: str, shards: int) -> None:
    """The hash would spread so few symbols unevenly."""
    with Client(address) as client:
        client.send(flow.settings())
        for index, symbol in enumerate(flow.symbols):
            client.move(symbol, index % shards)
