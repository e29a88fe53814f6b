"""The time of day as a steady clock carries it forward, whatever is done to the system's."""

from datetime import timedelta

from .link import Clock


class SteadyClock:
    """A `Clock` whose timestamps are the host's uptime plus an offset. It starts at the system's time by default."""

    def __init__(self, system: Clock, offset: int | None = None) -> None:
        self.seconds = system.seconds
        self.cpu_seconds = system.cpu_seconds
        self.uptime_us = system.uptime_us
        self.offset = system.timestamp() - system.uptime_us() if offset is None else offset

    def timestamp(self) -> int:
        return self.uptime_us() + self.offset


def gap_text(step_us: int) -> str:
    return f"{timedelta(seconds=round(abs(step_us) / 1e6))} {'ahead of' if step_us > 0 else 'behind'}"
