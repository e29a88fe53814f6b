"""The results of `status` and `stats` as tables."""

from collections.abc import Iterable
from datetime import UTC, datetime
from decimal import Decimal
from typing import Any

from rich.console import Console, RenderableType
from rich.table import Table
from rich.text import Text

from ...runtime.clock import gap_text

Fields = dict[str, Any]
_SYMBOLS_SHOWN = 6
_HOT = 0.8
# In a pipe there is no window to fit.
_PIPE_COLUMNS = 500


def show(*parts: RenderableType) -> None:
    console = Console(highlight=False, markup=False, emoji=False)
    if not console.is_terminal:
        console.width = _PIPE_COLUMNS
    for part in parts:
        console.print(part)


def table(*heads: str, left: Iterable[str] = ()) -> Table:
    """The first column and those of `left` hold names, the others numbers."""
    made = Table(box=None, pad_edge=False, padding=(0, 1, 0, 0), header_style="bold")
    for head in heads:
        made.add_column(head, justify="left" if head in (heads[0], *left) else "right", overflow="fold")
    return made


def processes(status: Fields, *, with_symbols: bool) -> Table:
    heads = "process", "pid", "restarts", "memory", "state", "cmd/s", "busy", "queue", "resting", "books"
    made = table(*heads, *(["symbols"] if with_symbols else []), left=("state", "symbols"))
    for name in ("gateway", "scheduler"):
        made.add_row(name, *_process(status[name]))
    if "history" in status:
        made.add_row("history", *_process(status["history"]))
    for number, injector in enumerate(status["injectors"]):
        made.add_row(f"injector {number}", *_process(injector))
    for shard in status["shards"]:
        state = Text(shard["state"], "" if shard["state"] == "up" else "yellow")
        load = _load(shard) if status["measuring"] else ("-", "-", number_of(shard["queue"]), "-")
        names = [few(shard["symbols"])] if with_symbols else []
        made.add_row(f"shard {shard['id']}", *_process(shard), state, *load, number_of(len(shard["symbols"])), *names)
    return made


def shards(status: Fields) -> Table:
    """All that a key without the operator's role is told."""
    made = table("shard", "state", "symbols", left=("state", "symbols"))
    for shard in status["shards"]:
        made.add_row(str(shard["id"]), shard["state"], few(shard["symbols"]))
    return made


def summary(status: Fields) -> Text:
    journal, moves, rebalance = status["journal"], status["moves"], status["rebalance"]
    text = Text(f"journal {journal['mode']}: {journal['position']:,} frames, lag {journal['lag']:,}")
    text.append(f", snapshot at {journal['snapshot_position']:,}\nimbalance {rebalance['imbalance']:.2f}")
    text.append(f", automatic rebalancing {'on' if rebalance['automatic'] else 'off'}, books moved {moves['done']:,}")
    if moves["under_way"]:
        text.append(", moving now", "yellow")
    if history := status.get("history"):
        behind = f", {history['lag_seconds']:,.1f} s behind" if history["lag_seconds"] else ""
        text.append(f"\nhistory: {history['position']:,} frames, lag {history['lag']:,}{behind}")
        if history["error"] is not None:
            text.append(f"\nthe history store has stopped: {history['error']!r}", "red")
    if cluster := status.get("cluster"):
        text.append(f"\nterm {cluster['term']}, led by {cluster['leader']}")
        for node in cluster["nodes"]:
            held = " ".join(str(shard["id"]) for shard in status["shards"] if shard["node"] == node["name"])
            text.append(f"\nnode {node['name']} at {node['address']}: shards {held}")
        for node in cluster.get("out", ()):
            text.append(f"\nnode {node['name']} is out: {node['cause']!r}", "red")
        for server in cluster.get("damaged_servers", ()):
            text.append(f"\nNATS server {server!r} has a damaged copy; the leader's log says what to do", "red")
        if cluster.get("archive_error") is not None:
            text.append(f"\nthe journal is growing: {cluster['archive_error']!r}", "red")
        if cluster["error"] is not None:
            text.append(f"\nthe cluster is stalled: {cluster['error']!r}", "red")
    if step := status["clock"]["step_us"]:
        text.append(f"\nthe system clock is {gap_text(step)} the engine's time; see `shardbook clock`", "red")
    if symbols := status["out_of_service"]:
        text.append(f"\nout of service: {few(symbols)}; see `shardbook repair`", "red")
    if journal["snapshot_error"] is not None:
        text.append(f"\nthe last snapshot failed: {journal['snapshot_error']!r}", "red")
    return text


def latencies(stats: Fields) -> Table:
    made = table("stage, µs (sampled)", "p50", "p90", "p99", "p99.9", "max")
    for stage, latency in stats["latency_us"].items():
        made.add_row(stage, *(number_of(latency[name]) for name in ("p50", "p90", "p99", "p99_9", "max")))
    return made


def symbol_loads(symbols: list[Fields]) -> Table:
    made = table("symbol", "shard", "cmd/s", "busy", "queue", "resting", "spread", "volume", "vwap")
    for each in symbols:
        market = (_amount(each[name]) for name in ("spread", "volume", "vwap"))
        made.add_row(each["symbol"], str(each["shard"]), *_load(each), *market)
    return made


def qualities(symbols: list[Fields]) -> Table:
    amounts = {"mean spread": "spread_mean", "deviation": "spread_deviation", "bid depth": "bid_depth"}
    amounts |= {"ask depth": "ask_depth", "improvement": "price_improvement"}
    made = table("symbol", *amounts, "filled", "queued ms")
    for each in symbols:
        filled, queued = each["fill_ratio"], each["queue_time_mean_us"]
        ratios = "-" if filled is None else f"{filled:.1%}", "-" if queued is None else f"{queued / 1000:,.1f}"
        made.add_row(each["symbol"], *(_amount(each[name], 6) for name in amounts.values()), *ratios)
    return made


def time_of(timestamp: int) -> str:
    return f"{datetime.fromtimestamp(timestamp // 10**6, UTC):%Y-%m-%dT%H:%M:%SZ}"


def few(symbols: list[str]) -> str:
    more = len(symbols) - _SYMBOLS_SHOWN
    return " ".join(symbols[:_SYMBOLS_SHOWN]) + (f" and {more:,} more" if more > 0 else "")


def number_of(value: float | None) -> str:
    return "-" if value is None else f"{value:,.0f}"


def _amount(value: str | None, digits: int = 8) -> str:
    """A long fraction is rounded. Whole digits are all kept."""
    if value is None:
        return "-"
    amount = Decimal(value)
    text = f"{amount:,.{max(digits - amount.adjusted() - 1, 0)}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def _process(process: Fields) -> tuple[str, Text, str]:
    restarts = Text(str(process["restarts"]), "yellow" if process["restarts"] else "")
    memory = "-" if process["memory_bytes"] is None else f"{process['memory_bytes'] / 1e6:,.0f} MB"
    return str(process["pid"] or "-"), restarts, memory


def _load(each: Fields) -> tuple[str, str | Text, str, str]:
    busy = Text(f"{each['busy']:.1%}", "red" if each["busy"] >= _HOT else "")
    return number_of(each["commands_per_second"]), busy, number_of(each["queue"]), number_of(each["resting_orders"])
