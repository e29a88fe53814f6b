"""A symbol's settings."""

from collections.abc import Mapping
from decimal import Decimal

import msgspec

from ..protocol.decimals import places, plain
from ..protocol.listing import PLAIN_LISTING, Listing
from ..protocol.refusal import invalid
from ..protocol.units import Units, units_of
from .schedule import schedule_of

DEFAULT_STEP = Decimal("0.00000001")
DEFAULT_HISTORY = 10_000
_SHOWN_WHEN_SET = ("max_orders", "max_price", "min_notional", "schedule", "base_asset", "quote_asset")
# With the 18 of a tick and of a lot, these make up the places in which funds are counted.
_FUNDED_PLACES = {"maker_fee_rate": 18, "taker_fee_rate": 18, "stop_slippage_percent": 4}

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
    max_price: Decimal | None = None
    min_notional: Decimal | None = None
    # In the normal form of protocol/commands/schedule.py.
    schedule: str | None = None
    base_asset: str | None = None
    quote_asset: str | None = None
    fee_account: str = "fees"
    stop_slippage_percent: Decimal = Decimal(5)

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
        if instrument.max_price is not None and instrument.max_price < instrument.lowest_price:
            raise invalid(
                f"max_price {plain(instrument.max_price)} is below min_price {plain(instrument.lowest_price)}"
            )
        if instrument.base_asset is not None or instrument.quote_asset is not None:
            instrument._check_funded()
        return instrument

    def _check_funded(self) -> None:
        if self.base_asset is None or self.quote_asset is None or self.base_asset == self.quote_asset:
            raise invalid("a funded book needs both base_asset and quote_asset, and they must differ")
        if self.lowest_price <= 0:
            raise invalid(f"min_price must be above zero in a funded book, not {plain(self.lowest_price)}")
        for name, most in _FUNDED_PLACES.items():
            if places(getattr(self, name)) > most:
                raise invalid(f"{name} may have at most {most} decimal places in a funded book")

    def listing(self) -> Listing:
        if self.base_asset is None:
            return PLAIN_LISTING
        return Listing(False, self.base_asset, self.quote_asset, self.units().held_rate, self.stop_slippage_percent)

    def describe(self) -> dict[str, object]:
        values = msgspec.structs.asdict(self) | {"min_price": self.lowest_price, "min_quantity": self.least_quantity}
        # A result that is made again from an older journal must be the one that was first sent.
        for name in _SHOWN_WHEN_SET:
            if values[name] is None:
                del values[name]
        if self.base_asset is None:
            del values["fee_account"], values["stop_slippage_percent"]
        if self.schedule is not None:
            values["schedule"] = schedule_of(self.schedule).describe()
        return {name: plain(value) if isinstance(value, Decimal) else value for name, value in values.items()}
