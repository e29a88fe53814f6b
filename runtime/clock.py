"""Clocks: what a node may ask of one, the system's, and a steady one that ignores changes to the time of day."""

import time
from datetime import timedelta
from typing import Protocol

_UPTIME = getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC)


class Clock(Protocol):
    def seconds(self) -> float:
        """A steady clock, for timeouts."""

    def timestamp(self) -> int:
        """Microseconds since the epoch."""

    def uptime_us(self) -> int:
        """A steady clock that all of a host's processes share, and that goes on while the host sleeps."""

    def cpu_seconds(self) -> float:
        """The processor time that this thread has used."""


class SystemClock:
    seconds = staticmethod(time.monotonic)
    cpu_seconds = staticmethod(time.thread_time)

    @staticmethod
    def timestamp() -> int:
        return time.time_ns() // 1000

    @staticmethod
    def uptime_us() -> int:
        return time.clock_gettime_ns(_UPTIME) // 1000


class SteadyClock:
    """A `Clock` whose timestamps are the host's uptime plus an offset. It starts at the system's time by default."""

    def __init__(self, system: Clock, offset: int | None = None) -> None:
        self.seconds = system.seconds
        self.cpu_seconds = system.cpu_seconds
        self.uptime_us = system.uptime_us
        self.offset = system.timestamp() - system.uptime_us() if offset is None else offset

    def timestamp(self) -> int:
        return self.uptime_us() + self.offset


# The engine's time as the gateway's or an adapter's process has last heard it.
ENGINE_TIME = SteadyClock(SystemClock())


def gap_text(step_us: int) -> str:
    return f"{timedelta(seconds=round(abs(step_us) / 1e6))} {'ahead of' if step_us > 0 else 'behind'}"
