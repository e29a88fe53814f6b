"""The price band, the circuit breaker, and the prices that they are measured from."""

from decimal import Decimal
from fractions import Fraction

from ...protocol import codes, words
from ...protocol.refusal import Refusal
from ...protocol.units import Units
from ...registry.instrument import Instrument
from .log import Log
from .order import BEYOND


class Zone:
    """A range of prices in ticks, edges included."""

    def __init__(self, low: int, high: int) -> None:
        self.low = low
        self.high = high

    def holds(self, price: int) -> bool:
        return self.low <= price <= self.high


_EVERYWHERE = Zone(-BEYOND, BEYOND)


class Bands:
    """Its prices are in ticks, not always whole: a reference price may be off the grid, and the grid may change."""

    def __init__(self, log: Log) -> None:
        self._log = log
        # These two are in money.
        self.first_price: Decimal | None = None
        self.auction_price: Decimal | None = None

    def adopt(self, instrument: Instrument, eras: list[Units]) -> None:
        self._instrument = instrument
        self._eras = eras
        self.has_band = instrument.band_percent is not None
        self._band_ratio = _ratio(instrument.band_percent)
        # The band is worked out again when it is needed after a trade.
        self._band = _EVERYWHERE
        self._band_trade = -1
        self._set_breaker()

    def note_first_trade(self, price: int) -> None:
        self.first_price = self._eras[self._log.era].tick.value(price)
        self._set_breaker()

    def note_auction(self, price: int) -> None:
        self.auction_price = self._eras[self._log.era].tick.value(price)
        self._set_breaker()

    def last_price(self) -> Fraction | int | None:
        trades = self._log.trades
        if trades.last == 0:
            return None
        price = trades.read(trades.last, codes.TRADE_PRICE)
        era = words.pair_of(trades.read(trades.last, codes.TRADE_HEAD), codes.HEAD_ERA)
        return price if era == self._log.era else self._ticks(self._eras[era].tick.value(price))

    def reference(self) -> Fraction | int | None:
        """The last trade's price or, before one, the reference price."""
        last = self.last_price()
        return self._ticks(self._instrument.reference_price) if last is None else last

    def band(self) -> Zone:
        if self.has_band and self._band_trade != self._log.trades.last:
            self._band = _around(self.reference(), self._band_ratio)
            self._band_trade = self._log.trades.last
        return self._band

    def check(self, price: int) -> None:
        band = self.band()
        if not band.holds(price):
            text = self._eras[self._log.era].tick.text
            raise Refusal(
                "price_band", f"price {text(price)} is outside the band, {text(band.low)} to {text(band.high)}"
            )

    def market_limit(self, side: int) -> int:
        """How far a market order that arrives now may go."""
        return self.band().high if side == codes.BUY else self.band().low

    def breaker_after(self, price: int) -> Zone:
        """The breaker as it would be once the next trade had printed at this price."""
        if self._instrument.breaker_percent is None or self._breaker_centre() is not None:
            return self.breaker
        return _around(price, _ratio(self._instrument.breaker_percent))

    def _set_breaker(self) -> None:
        self.breaker = _around(self._breaker_centre(), _ratio(self._instrument.breaker_percent))

    def _breaker_centre(self) -> Fraction | None:
        for price in (self.auction_price, self._instrument.reference_price, self.first_price):
            if price is not None:
                return self._ticks(price)
        return None

    def _ticks(self, price: Decimal | None) -> Fraction | None:
        return None if price is None else Fraction(price) / Fraction(self._instrument.tick_size)


def _ratio(percent: Decimal | None) -> Fraction | None:
    return None if percent is None else Fraction(percent) / 100


def _around(centre: Fraction | int | None, ratio: Fraction | None) -> Zone:
    if centre is None or ratio is None:
        return _EVERYWHERE
    # Whole numbers over one denominator, since Fraction's arithmetic is slow and this may follow every trade.
    middle, width = centre.numerator * ratio.denominator, abs(centre.numerator) * ratio.numerator
    denominator = centre.denominator * ratio.denominator
    low, high = -((width - middle) // denominator), (middle + width) // denominator
    return Zone(max(-BEYOND, min(low, BEYOND)), max(-BEYOND, min(high, BEYOND)))
