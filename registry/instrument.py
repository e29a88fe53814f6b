"""A symbol's settings."""

from collections.abc import Mapping
from decimal import Decimal

import msgspec

from ..protocol.decimals import plain
from ..protocol.refusal import invalid
from ..protocol.units import Units, units_of

DEFAULT_STEP = Decimal("0.00000001")
DEFAULT_HISTORY = 10_000

# By symbol, the settings of a `configure`.
Instruments = dict[str, dict[str, str | None]]


class Instrument(msgspec.Struct, frozen=True, omit_defaults=True):
    symbol: str
    group: str
    tick_size: Decimal = DEFAULT_STEP
    lot_size: Decimal = DEFAULT_STEP
    min_price: Decimal | None = None
    min_quantity: Decimal | None = None
    max_quantity: Decimal | None = None
    # How many ended orders, trades and order events the book remembers.
    history: int = DEFAULT_HISTORY
    maker_fee_rate: Decimal = Decimal(0)
    taker_fee_rate: Decimal = Decimal(0)
    reference_price: Decimal | None = None
    band_percent: Decimal | None = None
    breaker_percent: Decimal | None = None
    breaker_seconds: int = 300
    max_position: Decimal | None = None
    # The live orders that one account may have.
    max_orders: int | None = None

    @property
    def lowest_price(self) -> Decimal:
        return self.tick_size if self.min_price is None else self.min_price

    @property
    def least_quantity(self) -> Decimal:
        return self.lot_size if self.min_quantity is None else self.min_quantity

    def units(self) -> Units:
        values = (self.tick_size, self.lot_size, self.maker_fee_rate, self.taker_fee_rate)
        return units_of(" ".join(map(plain, values)).encode())

    def updated(self, settings: Mapping[str, str | None]) -> "Instrument":
        """With some settings changed. None restores a setting's default."""
        given = {
            name: value for name, value in (msgspec.to_builtins(self) | dict(settings)).items() if value is not None
        }
        instrument = msgspec.convert({"group": self.symbol} | given, Instrument, strict=False)
        most = instrument.max_quantity
        if most is not None and most < instrument.least_quantity:
            raise invalid(f"max_quantity {plain(most)} is below min_quantity {plain(instrument.least_quantity)}")
        return instrument

    def describe(self) -> dict[str, object]:
        values = msgspec.structs.asdict(self) | {"min_price": self.lowest_price, "min_quantity": self.least_quantity}
        if self.max_orders is None:
            # A result that is made again from an older journal must be the one that was first sent.
            del values["max_orders"]
        return {name: plain(value) if isinstance(value, Decimal) else value for name, value in values.items()}
