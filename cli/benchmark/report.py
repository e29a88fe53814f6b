"""The figures as text."""

import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager

from .rates import Rate
from .stages import ASSUMPTIONS, SERIAL_TARGET_NS, Projection
from .suite import Figures
from .sweep import Point
from .venue import ECHO, ENGINE, Measured

ROWS = {
    "matcher": "matcher, one book, packed beforehand",
    "packed": "pipeline, packed beforehand",
    "dicts": "pipeline, packed from dicts while timed",
    "json": "pipeline, JSON encoded beforehand",
}
WIRES = {"packed": "packed", "json": "JSON"}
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
VENUE_NOTE = """\
Each row ran an untimed lap first, on the same engine. A book holds 3,000 resting orders, but 100 in the rows
with 100 or 1,000 symbols, and 20 with 8,000."""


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


def rate_heads(title: str) -> str:
    return f"{title:<42}{'median':>12}{'slowest':>12}{'fastest':>12}"


def rate_row(label: str, rate: Rate) -> str:
    return f"{label:<42}{rate.median:>12,}{min(rate.runs):>12,}{max(rate.runs):>12,}"


def describe(figures: Figures) -> str:
    costs = {point_label(wire, point): point.cpu_ns[wire] for wire in WIRES for point in figures.sweep}
    parts = [
        describe_run(figures.setup),
        *(_venue(list(figures.venue.values())) if figures.venue else ()),
        _throughput(figures),
        _latency(figures),
        _sweep(figures.sweep),
        describe_costs(costs) + "\n" + serial_verdict(figures.sweep[0].cpu_ns["packed"]),
        describe_projection(figures.projection),
    ]
    return "\n\n".join(parts)


def describe_run(setup: Mapping[str, object]) -> str:
    text = _SETUP.format_map(setup)
    if setup["file_system"] in ("tmpfs", "ramfs"):
        text += "\nThat folder is in memory, where a sync costs nothing: give --data a folder on a disk."
    return text


def point_label(wire: str, point: Point) -> str:
    return f"{WIRES[wire]}, shards {point.shards}, injectors {point.injectors}"


def describe_costs(costs: Mapping[str, Mapping[str, float]]) -> str:
    stages = next(iter(costs.values()))
    lines = [f"{'processor time, ns a command':<42}" + "".join(f"{stage:>11}" for stage in stages)]
    lines += [f"{label:<42}" + "".join(f"{ns:>11,.0f}" for ns in each.values()) for label, each in costs.items()]
    return "\n".join(lines)


def serial_verdict(cpu_ns: Mapping[str, float]) -> str:
    serial = cpu_ns["serial"]
    verdict = f"{serial:,.0f} ns against a target of under {SERIAL_TARGET_NS}"
    met = "met" if serial < SERIAL_TARGET_NS else "missed"
    return f"The serial stages, gateway and scheduler, on packed batches: {verdict}: {met}."


def describe_projection(projections: Iterable[Projection]) -> str:
    lines = [f"{'projection, not measured':<42}{'commands/s':>12}{'shards':>8}{'injectors':>11}  limited by"]
    for each in projections:
        figures = f"{round(each.commands_per_second, -4):>12,}{each.shards:>8}{each.injectors:>11}"
        lines.append(f"{f'{WIRES[each.wire]}, {each.cores} cores':<42}{figures}  {each.limited_by}")
    return "\n".join([*lines, "It assumes:", *(f"  {line}" for line in ASSUMPTIONS)])


def cut_offs(rate: Rate) -> str:
    """Empty unless the row has failed."""
    count = rate.runs.count(0)
    return f"the watcher was cut off in {count} of {len(rate.runs)} runs" if count else ""


def _venue(rows: list[Measured]) -> Iterator[str]:
    lines = [rate_heads("venue rows, commands/s")]
    for row in rows:
        rate = row.throughput[ENGINE]
        lines.append(rate_row(row.label, rate) + (f"  FAILED: {cut_offs(rate)}" if cut_offs(rate) else ""))
        if echo := row.throughput.get(ECHO):
            lines[-1] += f"  {rate.against(echo):.2f} of an echo's {echo.median:,}"
    yield "\n".join([*lines, VENUE_NOTE])
    if costs := {row.label: row.cpu_ns[ENGINE] for row in rows if row.cpu_ns}:
        yield describe_costs(costs)


def _throughput(figures: Figures) -> str:
    lines = [f"{rate_heads('commands/s')}{'journal off':>13}{'on/off':>8}"]
    for name, label in ROWS.items():
        lines.append(rate_row(label, figures.throughput[name]))
        if name in figures.durable_share:
            lines[-1] += f"{figures.throughput[f'{name}_journal_off'].median:>13,}{figures.durable_share[name]:>8.0%}"
    return "\n".join(lines)


def _latency(figures: Figures) -> str:
    heads = "".join(f"{head:>9}" for head in ("p50", "p90", "p99", "p99.9", "max"))
    lines = [f"{'round trip of one order, microseconds':<42}{heads}"]
    for name, label in _LOOPS.items():
        took = figures.latency[name]
        values = took.p50_us, took.p90_us, took.p99_us, took.p99_9_us, took.max_us
        lines.append(f"{label.format_map(figures.setup):<42}" + "".join(f"{value:>9,}" for value in values))
    return "\n".join(lines)


def _sweep(points: list[Point]) -> str:
    rows = [rate_row(point_label(wire, point), point.throughput[wire]) for wire in WIRES for point in points]
    return "\n".join([rate_heads("sweep, commands/s"), *rows])
