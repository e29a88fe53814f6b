"""`shardbook bench`: how fast the engine is on this machine."""

from pathlib import Path
from typing import Annotated

import msgspec
import typer

from .benchmark.report import describe, progress_line
from .benchmark.suite import Plan, measure
from .connection import one_line_failures
from .errors import Failure, warn_if_uncompiled

_USUAL = Plan()


def command(
    shards: Annotated[int | None, typer.Option(min=1, help="Shards.  [default: as serve]")] = None,
    injectors: Annotated[int | None, typer.Option(min=1, help="Injectors.  [default: as serve]")] = None,
    commands: Annotated[int, typer.Option(min=1, max=10**7, help="Commands in each run.")] = _USUAL.commands,
    repeats: Annotated[int, typer.Option(min=1, help="Runs of each measurement.")] = _USUAL.repeats,
    latency_orders: Annotated[
        int, typer.Option(min=1, max=10**7, help="Orders in each latency measurement.")
    ] = _USUAL.latency_orders,
    rate: Annotated[int, typer.Option(min=1, help="Orders a second in the open loop.")] = _USUAL.rate,
    seed: Annotated[int, typer.Option(help="Seed of the flow.")] = _USUAL.seed,
    data: Annotated[Path | None, typer.Option(help="A folder on the disk to measure.  [default: temporary]")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the figures as JSON.")] = False,
) -> None:
    """Measure throughput and latency, on engines of its own.

    Example: shardbook bench --shards 2 --injectors 2
    """
    if data is not None and not data.is_dir():
        raise Failure(f"--data {data} is not a folder")
    warn_if_uncompiled()
    plan = Plan(
        commands=commands,
        repeats=repeats,
        latency_orders=latency_orders,
        rate=rate,
        seed=seed,
        shards=shards,
        injectors=injectors,
        data=data,
    )
    with one_line_failures(), progress_line() as progress:
        figures = measure(plan, progress)
    print(msgspec.json.encode(figures).decode() if as_json else describe(figures))
