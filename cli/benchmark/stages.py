"""The processor time that each stage spends on a command, and what that would come to on more cores."""

import os
import statistics
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import msgspec
import psutil

from ...client import Client
from .engines import process_ids

SERIAL_TARGET_NS = 100
PROJECTED_CORES = (8, 32)
ASSUMPTIONS = (
    "A command costs each stage what it did here. The gateway and the scheduler have a core each, and the injectors",
    "and shards share the rest. The load is even over enough symbols, senders run on other machines, and the disk",
    "and the network keep up.",
)


class Projection(msgspec.Struct):
    """Worked out from the stages' costs, not measured."""

    wire: str
    cores: int
    shards: int
    injectors: int
    commands_per_second: int
    limited_by: str


class StageMeter:
    """An Observer. It counts user and system time, in all of a process's threads and in its snapshot writers."""

    def __init__(self, commands: int) -> None:
        self._commands = commands
        self._runs: dict[str, list[float]] = {}

    @contextmanager
    def __call__(self, client: Client) -> Iterator[None]:
        stages = {"sender": [os.getpid()], **process_ids(client)}
        before = {stage: sum(map(_cpu_seconds, pids)) for stage, pids in stages.items()}
        yield
        for stage, pids in stages.items():
            self._runs.setdefault(stage, []).append(sum(map(_cpu_seconds, pids)) - before[stage])

    def forget(self) -> None:
        """Leave out the runs so far."""
        self._runs.clear()

    def cpu_ns(self) -> dict[str, float]:
        """For one command: each stage's median over the runs, and `serial` for the two that cannot be multiplied."""
        costs = {stage: statistics.median(runs) * 1e9 / self._commands for stage, runs in self._runs.items()}
        costs["serial"] = costs["gateway"] + costs["scheduler"]
        return {stage: round(cost, 1) for stage, cost in costs.items()}


def _cpu_seconds(pid: int) -> float:
    times = psutil.Process(pid).cpu_times()
    # Linux gives those in hundredths of a second. This is the clock that clock_getcpuclockid(pid) names.
    own = time.clock_gettime(~pid << 3 | 2) if sys.platform == "linux" else times.user + times.system
    return own + times.children_user + times.children_system


def project(wire: str, cpu_ns: Mapping[str, float], cores: int) -> Projection:
    """The best split of the cores between injectors and shards, at the pace of its slowest stage."""
    spare = cores - 2
    injectors = min(range(1, spare), key=lambda n: max(cpu_ns["injectors"] / n, cpu_ns["shards"] / (spare - n)))
    counts = {"gateway": 1, "injectors": injectors, "scheduler": 1, "shards": spare - injectors}
    slowest = max(counts, key=lambda stage: cpu_ns[stage] / counts[stage])
    rate = round(1e9 * counts[slowest] / max(cpu_ns[slowest], 0.1))
    return Projection(wire, cores, counts["shards"], injectors, rate, slowest)


def projections(cpu_ns_by_wire: Mapping[str, Mapping[str, float]]) -> list[Projection]:
    return [project(wire, cpu_ns, cores) for wire, cpu_ns in cpu_ns_by_wire.items() for cores in PROJECTED_CORES]
