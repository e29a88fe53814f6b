"""What the processes measure for `status` and `stats`, and the choice of which events to time."""

from bisect import bisect_left
from collections.abc import Iterable
from itertools import accumulate

import msgspec

STAGES = ("gateway", "parse", "route", "match", "fsync", "publish")
_SAMPLES_A_STRIDE = 16

# A stage, the seconds that one event spent in it, and how many events that one stands for.
Timing = tuple[str, float, int]


class Traded(msgspec.Struct, array_like=True, gc=False):
    """Sums over trades."""

    trades: int = 0
    # The orders that had their first fill.
    first_fills: int = 0
    volume: float = 0.0
    notional: float = 0.0
    # The volume whose taker had a limit, and what those takers saved against it.
    priced_volume: float = 0.0
    improvement: float = 0.0
    # How long the makers had rested.
    waited_us: float = 0.0
    longest_wait_us: int = 0


class MarketSample(msgspec.Struct, array_like=True, gc=False):
    """What a book has accepted and traded since it was last looked at, and what it shows now."""

    orders: int
    traded: Traded
    best_bid: str | None
    best_ask: str | None
    bid_depth: str
    ask_depth: str


class Sampler:
    """Picks every event while there are few, and ever fewer as they multiply, so timing costs the same at any rate."""

    __slots__ = ("_stride", "_passed", "_picked")

    def __init__(self) -> None:
        self._stride = 1
        self._passed = self._picked = 0

    def pick(self) -> int:
        """Zero to let this event pass, or else how many events it stands for."""
        self._passed += 1
        if self._passed < self._stride:
            return 0
        weight, self._passed = self._passed, 0
        self._picked += 1
        if self._picked % _SAMPLES_A_STRIDE == 0:
            # An odd stride does not fall into step with senders that take turns.
            self._stride = 2 * self._stride + 1
        return weight

    def tick(self) -> None:
        if self._picked < _SAMPLES_A_STRIDE:
            self._stride = self._stride // 2 | 1 if self._picked else 1
        self._picked = 0


def weighted_percentiles(samples: Iterable[tuple[int, int]], percents: Iterable[float]) -> list[int]:
    """By nearest rank, of values that each stand for as many as their weight. There must be at least one."""
    values, weights = zip(*sorted(samples), strict=True)
    ranks = list(accumulate(weights))
    return [values[bisect_left(ranks, round(ranks[-1] * percent / 100, 6))] for percent in percents]
