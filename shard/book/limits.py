"""An instrument's price, size and position limits, counted in ticks and lots."""

import math
from decimal import Decimal
from fractions import Fraction

from ...protocol import codes
from ...protocol.decimals import plain
from ...protocol.limits import MAX_RESERVE_SLICES, MAX_SLICES
from ...protocol.refusal import Refusal
from ...protocol.units import Units
from ...registry.instrument import Instrument
from .account import Account
from .index import OrderIndex
from .order import BEYOND
from .records import NULL, BookOrder
from .rules import Rules


def has_too_many_slices(quantity: int, display: int) -> bool:
    return (quantity - 1) // display >= MAX_SLICES


class Limits:
    def __init__(self, instrument: Instrument, rules: Rules) -> None:
        self._rules = rules
        self._instrument = instrument
        self._units = instrument.units()
        self._min_price = _clamp(math.ceil(_steps(instrument.lowest_price, instrument.tick_size)))
        highest, least = instrument.max_price, instrument.min_notional
        self._max_price = BEYOND if highest is None else _clamp(math.floor(_steps(highest, instrument.tick_size)))
        self.has_min_notional = least is not None
        self._min_notional = 0 if least is None else math.ceil(_steps(least, self._units.notional(1, 1)))
        self._min_quantity = _clamp(math.ceil(_steps(instrument.least_quantity, instrument.lot_size)))
        most = instrument.max_quantity
        self._max_quantity = BEYOND if most is None else _clamp(math.floor(_steps(most, instrument.lot_size)))
        # It only ever rises, and is counted afresh when it reaches the limit, so other orders pay nothing for it.
        self._reserves_at_most = MAX_RESERVE_SLICES
        self._max_orders = instrument.max_orders or BEYOND
        self.has_max_position = instrument.max_position is not None
        self._max_position: Fraction | int = 0
        if instrument.max_position is not None:
            lots = _steps(instrument.max_position, instrument.lot_size)
            self._max_position = lots.numerator if lots.denominator == 1 else lots

    def check_price(self, field: str, price: int) -> None:
        if not self._min_price <= price <= self._max_price:
            raise self._wrong_price(field, price)

    def check_notional(self, price: int, quantity: int) -> None:
        if abs(price) * quantity < self._min_notional:
            self.check_amount(self._units.notional(abs(price), quantity))

    def check_amount(self, amount: Decimal) -> None:
        least = self._instrument.min_notional
        if least is not None and amount < least:
            raise Refusal("quantity_limit", f"the order is worth {plain(amount)}, below min_notional {plain(least)}")

    def check_quantity(self, order: BookOrder, remaining: int, added: int) -> None:
        """For an order that would arrive with this much left, which changes its total by `added`."""
        if remaining < self._min_quantity:
            if self._rules.judges_minimum_on_remainder:
                self._check_minimum(remaining)
            elif added:
                self._check_minimum(order.filled + remaining)
        if remaining > self._max_quantity:
            raise self._wrong_quantity(remaining, "above max_quantity")

    def check_reduction(self, order: BookOrder, remaining: int) -> None:
        """For an order that would keep its place with this much left."""
        if remaining < self._min_quantity and remaining != order.remaining:
            if not self._rules.judges_minimum_on_remainder:
                self._check_minimum(order.filled + remaining)

    def _check_minimum(self, quantity: int) -> None:
        if quantity < self._min_quantity:
            raise self._wrong_quantity(quantity, "below min_quantity")

    def check_count(self, account: Account, count: int) -> None:
        if account.live_count + count > self._max_orders:
            raise Refusal(
                "too_large", f"the account has {account.live_count} live orders, and max_orders allows no more"
            )

    def check_slices(self, quantity: int, display: int) -> None:
        if has_too_many_slices(quantity, display):
            whole, part = self._units.lot.text(quantity), self._units.lot.text(display)
            raise Refusal("quantity_limit", f"quantity {whole} is over {MAX_SLICES} slices of display_quantity {part}")

    def check_reserves(self, order: BookOrder, slices: int, orders: OrderIndex) -> None:
        """Refuse if the book's icebergs, with this many more slices, would hold too many in reserve."""
        if self._reserves_at_most + slices > MAX_RESERVE_SLICES:
            self._reserves_at_most = others = 0
            for account in orders.accounts.known():
                live = account.oldest
                while live is not NULL:
                    if live.terms and (display := orders.extras.terms(live).display):
                        reserve = (live.remaining - 1) // display
                        self._reserves_at_most += reserve
                        others += 0 if live is order else reserve
                    live = live.newer
            if others + slices > MAX_RESERVE_SLICES:
                raise Refusal(
                    "too_large", f"display_quantity: a book holds at most {MAX_RESERVE_SLICES} further slices"
                )
        self._reserves_at_most += slices

    def check_position(
        self, account: Account, side: int, added: int, units_versions: list[Units], units_version: int
    ) -> None:
        """Refuse if the account would pass its limit once its live orders on that side, and `added` lots, filled."""
        held = 0 if account.ledger is None else account.ledger.held(units_versions, units_version)
        committed = 0 if account.committed is None else account.committed[side]
        if (held if side == codes.BUY else -held) + committed + added > self._max_position:
            most = plain(self._instrument.max_position or Decimal(0))
            counted = f"the account's position and live {codes.SIDES[side]} orders"
            raise Refusal("position_limit", f"quantity, with {counted}, would pass max_position {most}")

    def _wrong_price(self, field: str, price: int) -> Refusal:
        limit = "below min_price" if price < self._min_price else "above max_price"
        bound = self._instrument.describe()[limit.split()[1]]
        return Refusal("price_limit", f"{field} {self._units.tick.text(price)} is {limit} {bound}")

    def _wrong_quantity(self, quantity: int, limit: str) -> Refusal:
        bound = self._instrument.describe()[limit.split()[1]]
        return Refusal("quantity_limit", f"quantity {self._units.lot.text(quantity)} is {limit} {bound}")


def _steps(value: Decimal, step: Decimal) -> Fraction:
    return Fraction(value) / Fraction(step)


def _clamp(steps: int) -> int:
    return max(-BEYOND, min(steps, BEYOND))
