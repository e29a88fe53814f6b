"""The results of `status` and `stats`. docs/operations.md describes each field."""

import heapq
from collections import Counter
from collections.abc import Callable, Container
from functools import lru_cache

import psutil

from ...registry.directory import Directory
from ...runtime.clock import Clock
from ...runtime.messages import GATEWAY, SCHEDULER, ClusterView, DiskSpace, shard_name
from ..routing.router import Router
from .cluster_status import cluster_status, disk_status
from .load import LoadRate
from .market_quality import Quality
from .monitor import Monitor

USUAL_SYMBOLS = 100

# A process's resident bytes, by its pid.
Memory = Callable[[int], int | None]


def resident_bytes(pid: int) -> int | None:
    try:
        return psutil.Process(pid).memory_info().rss
    except psutil.Error:
        return None


class StatusReport:
    def __init__(self, directory: Directory, router: Router, monitor: Monitor, clock: Clock, memory: Memory) -> None:
        self._directory = directory
        self._router = router
        self._monitor = monitor
        self._clock = clock
        # Asking the system is slow, so each answer serves for the rest of its second.
        self._memory = lru_cache(maxsize=1024)(lambda pid, second: memory(pid))
        self.processes: dict[str, tuple[int, int]] = {}
        self.down: list[str] = []
        self.cluster: ClusterView | None = None
        self.disk: DiskSpace | None = None
        self.stuck_seconds: Callable[[int | None, float], float] = lambda shard, now: 0.0

    def label(self, process: str) -> str:
        """For messages."""
        node = None if self.cluster is None else self.cluster.hosts.get(process)
        return process if node is None else f"{process} on node {node}"

    def status(self) -> dict[str, object]:
        router = self._router
        symbols: dict[int, list[str]] = {shard: [] for shard in router.shards()}
        for symbol in sorted(self._directory.listed()):
            symbols[self._shard_of(symbol, symbols)].append(symbol)
        held = Counter(self._shard_of(work.books[0].symbol, symbols) for work in router.held)
        return {
            "shards": [self._shard(shard, owned, held[shard]) for shard, owned in symbols.items()],
            "injectors": [self.process(name) for name in self.processes if name.startswith("injector-")],
            "gateway": self.process(GATEWAY),
            "scheduler": self.process(SCHEDULER),
            "disk": disk_status(self.disk),
            "measuring": self._monitor.is_on,
            "since": self._monitor.since,
            "moves": {"done": router.books_moved, "under_way": not router.is_settled},
        }

    def cluster_trouble(self) -> str | None:
        """None only while no other node can be leading."""
        if self.cluster is None:
            return "this node has yet to hear of its term"
        if self.cluster.trouble is None and self._clock.seconds() > self.cluster.leased_until:
            return "this node's lease has run out, so another may be leading"
        return self.cluster.trouble

    def cluster_status(self, store: dict[str, object]) -> dict[str, object]:
        return {} if self.cluster is None else {"cluster": cluster_status(self.cluster, self._clock.seconds(), store)}

    def stats(self, only: str | None, limit: int) -> dict[str, object]:
        monitor, router = self._monitor, self._router
        busy, commands = monitor.window.busy_symbols(), monitor.commands_of_symbol
        symbols = self._directory.listed() if only is None else [only]
        busiest = heapq.nsmallest(limit, symbols, key=lambda each: (-busy.get(each, 0), -commands.get(each, 0), each))
        waiting = Counter(route.symbol for work in router.held for route in work.books)
        shards = set(router.shards())
        return {
            "since": monitor.since,
            "timestamp": self._clock.timestamp(),
            "latency_us": {stage: latency.summary() for stage, latency in monitor.latencies.items()},
            "symbol_count": len(self._directory.groups) - len(self._directory.delisted),
            "symbols": [self._symbol(each, self._shard_of(each, shards), waiting[each]) for each in busiest],
        }

    def _shard_of(self, symbol: str, shards: Container[int]) -> int:
        route = self._router.routes.get(symbol)
        holder = -1 if route is None else route.shard
        return holder if holder in shards else self._directory.owner(self._directory.group_of(symbol))

    def process(self, name: str) -> dict[str, object]:
        pid, restarts = self.processes.get(name, (None, 0))
        hosts = {} if self.cluster is None else self.cluster.hosts
        is_here = hosts.get(name) == hosts.get(SCHEDULER)
        memory = self._memory(pid, int(self._clock.seconds())) if pid is not None and is_here else None
        node = {"node": hosts.get(name)} if hosts else {}
        return {"pid": pid, "restarts": restarts, "memory_bytes": memory, **node}

    def _shard(self, shard: int, symbols: list[str], held: int) -> dict[str, object]:
        monitor, waits = self._monitor, (shard, None) if held else (shard,)
        return {
            "id": shard,
            **self.process(shard_name(shard)),
            "state": self._state(shard),
            "symbols": symbols,
            "commands": monitor.commands_of_shard[shard],
            **_rate(monitor.window.of_shard(shard)),
            "queue": len(self._router.sent.get(shard, ())) + held,
            "stuck_seconds": round(max(self.stuck_seconds(each, self._clock.seconds()) for each in waits), 1),
            "resting_orders": sum(monitor.resting.get(symbol, 0) for symbol in symbols),
        }

    def _state(self, shard: int) -> str:
        if not self._router.is_up(shard):
            return "starting"
        if shard_name(shard) in self.down:
            return "down"
        return "up" if shard in self._directory.placement.active else "drained"

    def _symbol(self, symbol: str, shard: int, held: int) -> dict[str, object]:
        monitor = self._monitor
        return {
            "symbol": symbol,
            "group": self._directory.group_of(symbol),
            "shard": shard,
            "commands": monitor.commands_of_symbol[symbol],
            **_rate(monitor.window.of_symbol(symbol)),
            "queue": (route.under_way if (route := self._router.routes.get(symbol)) else 0) + held,
            "resting_orders": monitor.resting.get(symbol, 0),
            **(monitor.qualities.get(symbol) or Quality()).summary(self._clock.seconds()),
        }


def _rate(rate: LoadRate) -> dict[str, float]:
    return {"commands_per_second": round(rate.commands_per_second, 1), "busy": round(min(rate.busy, 1.0), 5)}
