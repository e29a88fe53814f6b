"""`shardbook bench`: how fast the engine is on this machine."""

import os
import re
from pathlib import Path
from typing import Annotated

import msgspec
import typer

from ...protocol.limits import MAX_SHARDS
from ...runtime.errors import Failure, warn_if_uncompiled
from ..benchmark.chart import chart_of
from ..benchmark.report import describe, progress_line
from ..benchmark.suite import BenchPlan, measure
from ..benchmark.venue import ROWS, pick_rows

_USUAL = BenchPlan()


def command(
    shards: Annotated[int | None, typer.Option(metavar="N", min=1, help="Shards.  [default: as serve]")] = None,
    injectors: Annotated[int | None, typer.Option(metavar="N", min=1, help="Injectors.  [default: as serve]")] = None,
    commands: Annotated[
        int, typer.Option(metavar="N", min=1, max=10**7, help="Commands in each run.")
    ] = _USUAL.commands,
    repeats: Annotated[int, typer.Option(metavar="N", min=1, help="Runs of each measurement.")] = _USUAL.repeats,
    latency_orders: Annotated[
        int, typer.Option(metavar="N", min=1, max=10**7, help="Orders in each latency measurement.")
    ] = _USUAL.latency_orders,
    rate: Annotated[int, typer.Option(metavar="N", min=1, help="Orders a second in the open loop.")] = _USUAL.rate,
    seed: Annotated[int, typer.Option(metavar="N", help="Seed of the flow.")] = _USUAL.seed,
    data: Annotated[
        Path | None, typer.Option(metavar="DIR", help="A folder on the disk to measure.  [default: temporary]")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the figures as JSON.")] = False,
    sweep_shards: Annotated[
        str | None, typer.Option(metavar="N,N", help="Shard counts to sweep.  [default: --shards, or by cores]")
    ] = None,
    sweep_injectors: Annotated[
        str | None, typer.Option(metavar="N,N", help="Injector counts to sweep.  [default: --injectors, or by cores]")
    ] = None,
    output: Annotated[Path | None, typer.Option(metavar="FILE", help="Also write the figures here, as JSON.")] = None,
    chart: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a chart here, as SVG.")] = None,
    rows: Annotated[
        str | None,
        typer.Option(
            metavar="NAME,NAME",
            help=f"Venue rows, run after the other sections: none, or of {', '.join(ROWS)}.  [default: all]",
        ),
    ] = None,
) -> None:
    """Measure throughput, latency and each stage's cost, on engines of its own.

    Example: shardbook bench --sweep-shards 1,2,4 --chart bench.svg
    """
    if data is not None and not data.is_dir():
        raise Failure(f"--data {data} is not a folder")
    for flag, file in (("--output", output), ("--chart", chart)):
        if file is not None and (file.is_dir() or not os.access(file if file.exists() else file.parent, os.W_OK)):
            raise Failure(f"{flag} {file} cannot be written")
    warn_if_uncompiled()
    plan = BenchPlan(
        commands=commands,
        repeats=repeats,
        latency_orders=latency_orders,
        rate=rate,
        seed=seed,
        shards=shards,
        injectors=injectors,
        data=data,
        sweep_shards=_counts("--sweep-shards", sweep_shards),
        sweep_injectors=_counts("--sweep-injectors", sweep_injectors),
        rows=pick_rows(rows, ROWS),
    )
    with progress_line() as progress:
        figures = measure(plan, progress)
    print(msgspec.json.encode(figures).decode() if as_json else describe(figures))
    if output is not None:
        output.write_bytes(msgspec.json.encode(figures) + b"\n")
    if chart is not None:
        chart.write_text(chart_of(figures), encoding="utf-8")


def _counts(flag: str, text: str | None) -> list[int]:
    if text is None:
        return []
    counts = [int(each) if re.fullmatch(r" *[0-9]{1,3} *", each) else 0 for each in text.split(",")]
    if not all(1 <= count <= MAX_SHARDS for count in counts):
        raise Failure(f"{flag} takes counts from 1 to {MAX_SHARDS} with commas between, such as 1,2,4, not {text!r}")
    return sorted(set(counts))
