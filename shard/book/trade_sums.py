"""Sums over a book's latest trades, for the statistics. They are never stored, and no outcome depends on them."""

from ...protocol import codes
from ...runtime.measures import Traded
from .order import has_limit
from .records import BookOrder


class TradeSums:
    """Its sums are floats, in ticks and lots, so that no trade can overflow them."""

    def __init__(self) -> None:
        self._tick = self._lot = 1.0
        self.clear()

    def clear(self) -> None:
        self._trades = self._first_fills = self._longest_wait = 0
        self._volume = self._notional = self._waited = self._priced_volume = self._improvement = 0.0

    def count(self, maker: BookOrder, taker: BookOrder, price: int, quantity: int, aggressor: int, now: int) -> None:
        """A trade that is about to fill its orders."""
        lots = 1.0 * quantity
        self._trades += 1
        self._volume += lots
        self._notional += lots * price
        self._first_fills += (maker.filled == 0) + (taker.filled == 0)
        wait = max(now - maker.arrived_at, 0)  # The clock may have been set back.
        self._waited += wait
        self._longest_wait = max(self._longest_wait, wait)
        if aggressor != codes.NO_SIDE and has_limit(taker):
            self._priced_volume += lots
            self._improvement += lots * abs(1.0 * (taker.price - price))

    def use_steps(self, tick: float, lot: float) -> None:
        self._volume *= self._lot / lot
        self._priced_volume *= self._lot / lot
        self._notional *= self._tick * self._lot / (tick * lot)
        self._improvement *= self._tick * self._lot / (tick * lot)
        self._tick, self._lot = tick, lot

    def take(self) -> Traded:
        """The sums since they were last taken, as prices and quantities."""
        traded = Traded(
            trades=self._trades,
            first_fills=self._first_fills,
            volume=self._volume * self._lot,
            notional=self._notional * self._lot * self._tick,
            priced_volume=self._priced_volume * self._lot,
            improvement=self._improvement * self._lot * self._tick,
            waited_us=self._waited,
            longest_wait_us=self._longest_wait,
        )
        self.clear()
        return traded
