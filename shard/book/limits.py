"""An instrument's price and size limits, counted in ticks and lots."""

import math
from decimal import Decimal
from fractions import Fraction

from ...protocol.decimals import plain
from ...protocol.refusal import Refusal
from ...registry.instrument import Instrument

_BEYOND = 10**18


class Limits:
    def __init__(self, instrument: Instrument) -> None:
        self._instrument = instrument
        self._units = instrument.units()
        self._min_price = _clamp(math.ceil(_steps(instrument.lowest_price, instrument.tick_size)))
        self._min_quantity = _clamp(math.ceil(_steps(instrument.least_quantity, instrument.lot_size)))
        most = instrument.max_quantity
        self._max_quantity = _BEYOND if most is None else _clamp(math.floor(_steps(most, instrument.lot_size)))

    def check_price(self, field: str, price: int) -> None:
        if price < self._min_price:
            lowest = plain(self._instrument.lowest_price)
            raise Refusal("price_limit", f"{field} {self._units.tick.text(price)} is below min_price {lowest}")

    def check_quantity(self, quantity: int) -> None:
        if not self._min_quantity <= quantity <= self._max_quantity:
            described = self._instrument.describe()
            limit = "below min_quantity" if quantity < self._min_quantity else "above max_quantity"
            bound = described[limit.split()[1]]
            raise Refusal("quantity_limit", f"quantity {self._units.lot.text(quantity)} is {limit} {bound}")


def _steps(value: Decimal, step: Decimal) -> Fraction:
    return Fraction(value) / Fraction(step)


def _clamp(steps: int) -> int:
    return max(-_BEYOND, min(steps, _BEYOND))
