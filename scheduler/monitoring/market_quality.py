"""One symbol's market quality, added up from what its shards report."""

import math
from decimal import Decimal

from ...protocol.decimals import EXACT, plain
from ...runtime.measures import MarketSample, Traded

# A spread's weight in the mean falls by a factor of e in this time.
_SPREAD_MEMORY_SECONDS = 60.0
_NOTHING = MarketSample(0, Traded(), None, None, "0", "0")


class Quality:
    __slots__ = ("_orders", "_traded", "_latest", "_spread", "_weighed_at", "_weight", "_mean", "_squares")

    def __init__(self) -> None:
        self._orders = 0
        self._traded = Traded()
        self._latest = _NOTHING
        self._spread: Decimal | None = None
        self._weighed_at = self._weight = self._mean = self._squares = 0.0

    def add(self, market: MarketSample, now: float) -> None:
        self._weigh(now)
        self._latest = market
        bid, ask = market.best_bid, market.best_ask
        spread = None if bid is None or ask is None else EXACT.subtract(Decimal(ask), Decimal(bid))
        # An auction's book may be crossed.
        self._spread = spread if spread is not None and spread > 0 else None
        self._orders += market.orders
        total, more = self._traded, market.traded
        total.trades += more.trades
        total.first_fills += more.first_fills
        total.volume += more.volume
        total.notional += more.notional
        total.priced_volume += more.priced_volume
        total.improvement += more.improvement
        total.waited_us += more.waited_us
        total.longest_wait_us = max(total.longest_wait_us, more.longest_wait_us)

    def summary(self, now: float) -> dict[str, object]:
        self._weigh(now)
        latest, traded = self._latest, self._traded
        return {
            "best_bid": latest.best_bid,
            "best_ask": latest.best_ask,
            "spread": None if self._spread is None else plain(self._spread),
            "spread_mean": _rounded(self._mean, 6) if self._weight else None,
            "spread_deviation": _rounded(math.sqrt(self._squares / self._weight), 3) if self._weight else None,
            "bid_depth": latest.bid_depth,
            "ask_depth": latest.ask_depth,
            "orders": self._orders,
            "trades": traded.trades,
            "volume": _rounded(traded.volume),
            "vwap": _rounded(traded.notional / traded.volume) if traded.volume else None,
            # Orders from before the count began can fill too.
            "fill_ratio": round(min(traded.first_fills / self._orders, 1.0), 4) if self._orders else None,
            "price_improvement": _rounded(traded.improvement / traded.priced_volume) if traded.priced_volume else None,
            "queue_time_mean_us": round(traded.waited_us / traded.trades) if traded.trades else None,
            "queue_time_max_us": traded.longest_wait_us if traded.trades else None,
        }

    def _weigh(self, now: float) -> None:
        """The last spread has held until now. Time with no spread does not count."""
        kept = math.exp((self._weighed_at - now) / _SPREAD_MEMORY_SECONDS)
        self._weighed_at = now
        if self._spread is not None and kept < 1:
            spread = float(self._spread)
            self._weight = self._weight * kept + (1 - kept)
            distance = spread - self._mean
            self._mean += distance * ((1 - kept) / self._weight)
            self._squares = self._squares * kept + (1 - kept) * max(distance * (spread - self._mean), 0.0)


def _rounded(value: float, digits: int = 12) -> str:
    return plain(Decimal(f"{value:.{digits}g}"))
