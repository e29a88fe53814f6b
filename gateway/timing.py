"""Times some of the gateway's frames and publications, once the scheduler has asked for that."""

from ..runtime.clock import Clock
from ..runtime.measures import Timing
from ..runtime.sampler import Sampler


class Stopwatch:
    """For one stage. Events under way are told apart by a number."""

    def __init__(self, stage: str, clock: Clock) -> None:
        self.is_on = False
        self._stage = stage
        self._clock = clock
        self._sampler = Sampler()
        self._started: dict[int, tuple[float, int]] = {}
        self._timings: list[Timing] = []

    def start(self, event: int = 0) -> int:
        """Zero if this event is not timed, or else how many it stands for."""
        weight = self._sampler.pick() if self.is_on else 0
        if weight:
            self._started[event] = self._clock.seconds(), weight
        return weight

    def stop(self, event: int = 0) -> None:
        if event in self._started:
            started_at, weight = self._started.pop(event)
            self._timings.append((self._stage, self._clock.seconds() - started_at, weight))

    def take(self) -> list[Timing]:
        """Called at each tick."""
        self._sampler.tick()
        timings, self._timings = self._timings, []
        return timings
