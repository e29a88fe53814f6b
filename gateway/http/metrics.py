"""The results of `status` and `stats` as Prometheus text. docs/operations.md lists the metrics."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
# Senders choose symbols, so only the busiest become labels. The shards' figures cover them all.
MAX_SYMBOLS = 100

Fields = Mapping[str, Any]
# For each metric: the field that it comes from, and its help. A name that ends in _total is a counter.
Table = dict[str, tuple[str, str]]

_PROCESS: Table = {
    "restarts_total": ("restarts", "Restarts since the engine started."),
    "memory_bytes": ("memory_bytes", "Resident memory."),
}
_LOAD: Table = {
    "commands_total": ("commands", "Commands run on books."),
    "busy_ratio": ("busy", "Share of one core in use."),
    "queue_jobs": ("queue", "Jobs waiting or under way."),
    "resting_orders": ("resting_orders", "Live orders."),
}
_SHARD: Table = _LOAD | {
    "up": ("is_up", "0 while the shard is down, starting or rebuilding its books."),
    "books": ("books", "Books held."),
    "stuck_seconds": ("stuck_seconds", "For how long the shard's queue has not moved."),
}
_SYMBOL: Table = _LOAD | {
    "shard": ("shard", "The shard that holds the book."),
    "orders_total": ("orders", "Orders accepted."),
    "trades_total": ("trades", "Trades."),
    "volume_total": ("volume", "Quantity traded."),
    "vwap": ("vwap", "Volume-weighted average price."),
    "spread": ("spread", "Best ask less best bid."),
    "spread_mean": ("spread_mean", "Time-weighted mean of the spread over about a minute."),
    "spread_deviation": ("spread_deviation", "Standard deviation of the spread over about a minute."),
    "bid_depth": ("bid_depth", "Quantity shown in the five best bids."),
    "ask_depth": ("ask_depth", "Quantity shown in the five best asks."),
    "fill_ratio": ("fill_ratio", "Share of accepted orders that traded."),
    "price_improvement": ("price_improvement", "Mean distance of a taker's price from its limit."),
    "queue_time_seconds": ("queue_time_seconds", "Mean time that a maker had rested when it traded."),
}
_JOURNAL: Table = {
    "frames_total": ("position", "Frames journaled."),
    "lag_frames": ("lag", "Frames waiting for the disk."),
    "frames_since_snapshot": ("since_snapshot", "Frames that a restart would replay."),
    "snapshot_failing": ("is_failing", "1 if the last attempt at a snapshot failed."),
}
_HISTORY: Table = {
    "lag_frames": ("lag", "Frames of the journal that the history store has yet to take in."),
    "lag_seconds": ("lag_seconds", "How far the history store is behind the engine."),
    "size_bytes": ("size_bytes", "The history store's files."),
    "failing": ("is_failing", "1 while the history store has stopped."),
}
_ENGINE: Table = {
    "sessions": ("sessions", "Sessions known."),
    "clock_step_seconds": (
        "clock_step",
        "The system clock less the engine's time, if that is too much to follow.",
    ),
    "books_out_of_service": ("books_out", "Books that refuse all commands until they are repaired."),
    "books_moved_total": ("moved", "Books moved between shards."),
    "moving": ("moving", "1 while a book is not yet where it belongs."),
    "imbalance_ratio": ("imbalance", "The busiest shard's load over the least that it could be."),
}
_DISK: Table = {
    "free_bytes": ("free_bytes", "Free space in the data folder."),
    "size_bytes": ("size_bytes", "Size of the data folder's file system."),
}
_CLUSTER: Table = {
    "term": ("term", "Rises with each change of nodes."),
    "nodes": ("members", "Nodes that serve, the leader among them."),
    "error": ("has_error", "1 while orders may be waiting for NATS, or another node may be leading."),
    "archive_failing": ("is_failing", "1 if the last attempt to archive the journal failed."),
}
_NODE: Table = {
    "up": ("is_up", "0 for a node that has been put out."),
    "leader": ("is_leader", "1 for the leader."),
    "clock_gap_seconds": ("clock_gap", "The node's system clock less the leader's."),
}
_NATS: Table = {
    "up": ("is_up", "0 if the server does not answer, or has switched JetStream off."),
    "stored_bytes": ("stored_bytes", "What the server stores."),
    "limit_bytes": ("limit_bytes", "The most that it may store."),
}
_NATS_DAMAGE: Table = {"damaged": ("is_damaged", "1 for an hour after the server's copy was found damaged.")}


def render(status: Fields, stats: Fields) -> bytes:
    """From the two ops' decoded results."""
    registry = CollectorRegistry()
    registry.register(_Results(status, stats))
    return generate_latest(registry)


class _Results(Collector):
    def __init__(self, status: Fields, stats: Fields) -> None:
        self._status = status
        self._stats = stats

    def collect(self) -> Iterator[Metric]:
        status, journal = self._status, self._status["journal"]
        processes = {name: status[name] for name in ("gateway", "scheduler", "history") if name in status}
        processes |= {f"injector-{number}": each for number, each in enumerate(status["injectors"])}
        processes |= {f"shard-{each['id']}": each for each in status["shards"]}
        yield from _labelled("process", _PROCESS, processes)
        shards = {
            str(each["id"]): {**each, "is_up": each["state"] in ("up", "drained"), "books": len(each["symbols"])}
            for each in status["shards"]
        }
        yield from _labelled("shard", _SHARD, shards)
        symbols = {
            each["symbol"]: {**each, "queue_time_seconds": (wait := each["queue_time_mean_us"]) and wait / 1e6}
            for each in self._stats["symbols"][:MAX_SYMBOLS]
        }
        yield from _labelled("symbol", _SYMBOL, symbols)
        derived = {
            "since_snapshot": 0 if journal["mode"] == "off" else journal["position"] - journal["snapshot_position"],
            "is_failing": journal["snapshot_error"] is not None,
        }
        yield from _families("journal_", _JOURNAL, [], [([], {**journal, **derived})])
        if history := status.get("history"):
            yield from _families("history_", _HISTORY, [], [([], {**history, "is_failing": bool(history["error"])})])
        moves = {"moved": status["moves"]["done"], "moving": status["moves"]["under_way"]}
        faults = {"clock_step": status["clock"]["step_us"] / 1e6, "books_out": len(status["out_of_service"])}
        yield from _families("", _ENGINE, [], [([], {**status, **moves, **faults, **status["rebalance"]})])
        yield self._latencies()
        if cluster := status.get("cluster"):
            yield from _cluster_families(cluster)
        elif status["disk"]:
            yield from _families("disk_", _DISK, [], [([], status["disk"])])

    def _latencies(self) -> Metric:
        family = HistogramMetricFamily("shardbook_stage_seconds", "Time in each stage, sampled.", labels=["stage"])
        for stage, latency in self._stats["latency_us"].items():
            buckets = [(str(bound / 1e6), count) for bound, count in latency["buckets"]]
            family.add_metric([stage], [*buckets, ("+Inf", latency["count"])], latency["sum"] / 1e6)
        return family


def _cluster_families(cluster: Fields) -> Iterator[Metric]:
    faults = {"has_error": cluster["error"] is not None, "is_failing": cluster["archive_error"] is not None}
    yield from _families("cluster_", _CLUSTER, [], [([], {**cluster, **faults, "members": len(cluster["nodes"])})])
    nodes = {each["name"]: {"is_up": False, "is_leader": False, "clock_gap": None} for each in cluster["out"]}
    for node in cluster["nodes"]:
        gap = node["clock_gap_us"] and node["clock_gap_us"] / 1e6
        nodes[node["name"]] = {"is_up": True, "is_leader": node["name"] == cluster["leader"], "clock_gap": gap}
    yield from _labelled("node", _NODE, nodes)
    disks = [([node["name"]], node["disk"]) for node in cluster["nodes"] if node["disk"]]
    yield from _families("disk_", _DISK, ["node"], disks)
    yield from _families("nats_", _NATS, ["monitor"], [([each["monitor"]], each) for each in cluster["nats"]])
    damaged: list[tuple[list[str], Fields]] = [([name], {"is_damaged": True}) for name in cluster["damaged_servers"]]
    yield from _families("nats_", _NATS_DAMAGE, ["server"], damaged)


def _labelled(label: str, table: Table, rows: Mapping[str, Fields]) -> Iterable[Metric]:
    return _families(f"{label}_", table, [label], [([name], fields) for name, fields in rows.items()])


def _families(prefix: str, table: Table, labels: list[str], rows: list[tuple[list[str], Fields]]) -> Iterator[Metric]:
    for name, (field, help_text) in table.items():
        kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
        family = kind(f"shardbook_{prefix}{name}", help_text, labels=labels)
        for values, fields in rows:
            if fields[field] is not None:
                family.add_metric(values, float(fields[field]))
        yield family
