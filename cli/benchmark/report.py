"""The figures as text."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from .suite import Figures, Rate

ROWS = {
    "matcher": "matcher, one book, packed beforehand",
    "packed": "pipeline, packed beforehand",
    "dicts": "pipeline, packed from dicts while timed",
    "json": "pipeline, JSON encoded beforehand",
}
_LOOPS = {
    "open_loop": "open loop at {rate:,}/s, JSON",
    "closed_loop": "closed loop, JSON",
    "closed_loop_client": "closed loop, Python client in a session",
}
_SETUP = """\
Flow: {commands:,} commands, seed {seed}: 50% passive, 40% cancels, 10% crossing. Every run gave the right fills.
Pipeline: {symbols} symbols, batches of {batch_commands:,} in a session, every result received but not decoded.
Engine: shards {shards}, injectors {injectors}, journal synced to {data} ({file_system}).
Machine: {cores} cores, shared with the sender; Python {python}. Rates are medians of {repeats}."""


@contextmanager
def progress_line() -> Iterator[Callable[[str], None]]:
    """A function that shows what is being done, on a terminal. It has no thread to disturb the timing."""

    def show(text: str) -> None:
        if sys.stderr.isatty():
            print(f"\r\x1b[K{text}", end="", file=sys.stderr, flush=True)

    try:
        yield show
    finally:
        show("")


def rate_row(label: str, rate: Rate) -> str:
    return f"{label:<42}{rate.median:>12,}{min(rate.runs):>12,}{max(rate.runs):>12,}"


def describe(figures: Figures) -> str:
    lines = [_SETUP.format_map(figures.setup)]
    if figures.setup["file_system"] in ("tmpfs", "ramfs"):
        lines.append("That folder is in memory, where a sync costs nothing: give --data a folder on a disk.")
    lines += ["", f"{'commands/s':<42}{'median':>12}{'slowest':>12}{'fastest':>12}{'journal off':>13}{'on/off':>8}"]
    for name, label in ROWS.items():
        lines.append(rate_row(label, figures.throughput[name]))
        if name in figures.durable_share:
            lines[-1] += f"{figures.throughput[f'{name}_journal_off'].median:>13,}{figures.durable_share[name]:>8.0%}"
    heads = "".join(f"{head:>9}" for head in ("p50", "p90", "p99", "p99.9", "max"))
    lines += ["", f"{'round trip of one order, microseconds':<42}{heads}"]
    for name, label in _LOOPS.items():
        took = figures.latency[name]
        values = took.p50_us, took.p90_us, took.p99_us, took.p99_9_us, took.max_us
        lines.append(f"{label.format_map(figures.setup):<42}" + "".join(f"{value:>9,}" for value in values))
    return "\n".join(lines)
