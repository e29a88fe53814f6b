"""The price band, the circuit breaker, and the prices that they are measured from."""

from decimal import Decimal
from fractions import Fraction

from ...protocol import codes, intrinsics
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
        # These three are in money.
        self.first_price: Decimal | None = None
        # Where the last auction left the breaker's centre, unless a new reference price has come since.
        self.auction_price: Decimal | None = None
        # The price that tripped the breaker, until the book opens.
        self.tripped_price: Decimal | None = None
        # The number of the last trade when the reference price changed. The band is around that price until the next.
        self.reference_trade = 0

    def adopt(self, instrument: Instrument, units_versions: list[Units]) -> None:
        self._instrument = instrument
        self._units_versions = units_versions
        self.has_band = instrument.band_percent is not None
        self._band_ratio = _ratio(instrument.band_percent)
        # The band is worked out again when it is needed after a trade.
        self._band = _EVERYWHERE
        self._band_trade = -1
        self._set_breaker()

    def note_first_trade(self, price: int) -> None:
        self.first_price = self._units_versions[self._log.units_version].tick.value(price)
        self._set_breaker()

    def note_trip(self, price: int) -> None:
        if not self._log.rules.never_recentres:
            self.tripped_price = self._units_versions[self._log.units_version].tick.value(price)

    def note_opening(self, price: int | None) -> None:
        """`price` is the auction's, if it traded."""
        if price is not None:
            self.auction_price = self._units_versions[self._log.units_version].tick.value(price)
        elif self.tripped_price is not None:
            self.auction_price = self.tripped_price
        self.tripped_price = None
        self._set_breaker()

    def note_new_reference(self) -> None:
        """Call it before `adopt`, which works out the zones."""
        if not self._log.rules.never_recentres:
            self.auction_price = None
            self.reference_trade = self._log.trades.last

    def forget_prices(self) -> None:
        """A symbol that is listed again starts afresh."""
        self.first_price = self.auction_price = self.tripped_price = None

    def last_price(self) -> Fraction | int | None:
        trades = self._log.trades
        if trades.count() == 0:
            return None
        price = trades.read(trades.last, codes.TRADE_PRICE)
        units_version = intrinsics.pair_of(trades.read(trades.last, codes.TRADE_HEAD), codes.HEAD_UNITS_VERSION)
        return (
            price
            if units_version == self._log.units_version
            else self._ticks(self._units_versions[units_version].tick.value(price))
        )

    def reference(self) -> Fraction | int | None:
        """The last trade's price or, before one, the reference price."""
        last = self.last_price()
        return self._ticks(self._instrument.reference_price) if last is None else last

    def band(self) -> Zone:
        if self.has_band and self._band_trade != self._log.trades.last:
            self._band = self._around(self._band_centre(), self._band_ratio)
            self._band_trade = self._log.trades.last
        return self._band

    def check(self, price: int) -> None:
        band = self.band()
        if not band.holds(price):
            text = self._units_versions[self._log.units_version].tick.text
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
        return self._around(price, _ratio(self._instrument.breaker_percent))

    def _set_breaker(self) -> None:
        self.breaker = self._around(self._breaker_centre(), _ratio(self._instrument.breaker_percent))

    def _band_centre(self) -> Fraction | int | None:
        if self.reference_trade == self._log.trades.last and self._instrument.reference_price is not None:
            return self._ticks(self._instrument.reference_price)
        return self.last_price()

    def _breaker_centre(self) -> Fraction | None:
        for price in (self.auction_price, self._instrument.reference_price, self.first_price):
            if price is not None:
                return self._ticks(price)
        return None

    def _around(self, centre: Fraction | int | None, ratio: Fraction | None) -> Zone:
        if centre is None or ratio is None:
            return _EVERYWHERE
        # Whole numbers over one denominator, since Fraction's arithmetic is slow and this may follow every trade.
        middle, width = centre.numerator * ratio.denominator, abs(centre.numerator) * ratio.numerator
        denominator = centre.denominator * ratio.denominator
        if not self._log.rules.allows_narrow_zones:
            width = max(width, denominator)
        low, high = -((width - middle) // denominator), (middle + width) // denominator
        return Zone(max(-BEYOND, min(low, BEYOND)), max(-BEYOND, min(high, BEYOND)))

    def _ticks(self, price: Decimal | None) -> Fraction | None:
        return None if price is None else Fraction(price) / Fraction(self._instrument.tick_size)


def _ratio(percent: Decimal | None) -> Fraction | None:
    return None if percent is None else Fraction(percent) / 100
