"""Gathers what the processes measure. All of it lives here, in memory, and counts from the scheduler's start."""

from collections import Counter
from collections.abc import Callable

from ...runtime.clock import Clock
from ...runtime.measures import STAGES, Timing
from ...runtime.messages import GATEWAY, Measure, Survey, Usage, shard_name
from ...runtime.node import Node
from ...runtime.sampler import Sampler
from ..routing.frame import Stamp
from .latency import Latency
from .load import LoadWindow
from .market_quality import Quality

# Ticks come a little late, never early.
_ROUND_SECONDS = 0.95


class Monitor:
    def __init__(self, node: Node, clock: Clock, window_seconds: float, *, is_on: bool) -> None:
        self._node = node
        self._clock = clock
        self.is_on = is_on
        self.since = clock.timestamp()
        self._round_at = now = clock.seconds()
        self.window = LoadWindow(window_seconds, now)
        self.latencies = {stage: Latency(now) for stage in STAGES}
        self.qualities: dict[str, Quality] = {}
        self.resting: dict[str, int] = {}
        self.commands_of_symbol: Counter[str] = Counter()
        self.commands_of_shard: Counter[int] = Counter()
        self.sampler = Sampler()
        # The shards that are measuring, those that owe an answer, and how much each had been sent at its last survey.
        self._measuring: set[int] = set()
        self._asked: set[int] = set()
        self._surveyed: dict[int, int] = {}

    def meet_gateway(self) -> None:
        if self.is_on:
            self._node.send(GATEWAY, Measure())

    def lose_shard(self, shard: int) -> None:
        self._measuring.discard(shard)
        self._asked.discard(shard)
        self._surveyed.pop(shard, None)

    def start_shard(self, shard: int) -> None:
        """The shard has been sent all that it must replay, so from here on its jobs are new."""
        if self.is_on:
            self._measuring.add(shard)
            self._node.send(shard_name(shard), Measure())

    def stamp(self, weight: int) -> Stamp | None:
        """The start of the timing of a frame that `sampler` has picked."""
        return (self._clock.seconds(), weight) if self.is_on else None

    def restart(self, stamp: Stamp) -> Stamp:
        """For the same frame's next stage."""
        return self._clock.seconds(), stamp[1]

    def time(self, stage: str, stamp: Stamp) -> None:
        """Record a stage that has just ended."""
        self.latencies[stage].record(self._clock.seconds() - stamp[0], stamp[1])

    def record(self, timings: list[Timing]) -> None:
        for stage, seconds, weight in timings:
            self.latencies[stage].record(seconds, weight)

    def take(self, shard: int, usage: Usage) -> None:
        self._asked.discard(shard)
        if usage.has_more:
            self._surveyed.pop(shard, None)
        self.record(usage.timings)
        self.window.add(shard, usage)
        for symbol, (commands, _, resting) in usage.loads.items():
            self.commands_of_symbol[symbol] += commands
            self.commands_of_shard[shard] += commands
            self.resting[symbol] = resting
        now = self._clock.seconds()
        for symbol, market in usage.markets.items():
            if symbol not in self.qualities:
                self.qualities[symbol] = Quality()
            self.qualities[symbol].add(market, now)

    def tick(self, shards: Callable[[], list[int]]) -> bool:
        """True when a round has closed, about once a second."""
        now = self._clock.seconds()
        self.sampler.tick()
        if not self.is_on or now - self._round_at < _ROUND_SECONDS:
            return False
        self._round_at = now
        self.window.close_round(now)
        for latency in self.latencies.values():
            latency.tick(now)
        for shard in shards():
            if shard in self._measuring and shard not in self._asked:
                self._survey(shard)
        return True

    def _survey(self, shard: int) -> None:
        """A shard that has been sent nothing since the last survey has nothing to tell, and is left asleep."""
        link = self._node.links[shard_name(shard)]
        if link.count != self._surveyed.get(shard):
            self._node.send(shard_name(shard), Survey())
            self._asked.add(shard)
            self._surveyed[shard] = link.count
