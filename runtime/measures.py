"""What the processes measure for `status` and `stats`."""

from bisect import bisect_left
from collections.abc import Iterable
from itertools import accumulate

import msgspec

STAGES = ("gateway", "parse", "route", "match", "fsync", "publish")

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


def weighted_percentiles(samples: Iterable[tuple[int, int]], percents: Iterable[float]) -> list[int]:
    """By nearest rank, of values that each stand for as many as their weight. There must be at least one."""
    values, weights = zip(*sorted(samples), strict=True)
    ranks = list(accumulate(weights))
    return [values[bisect_left(ranks, round(ranks[-1] * percent / 100, 6))] for percent in percents]
