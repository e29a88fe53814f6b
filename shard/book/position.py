"""An account's position in money, at any size. ledger.py keeps it in machine words where they suffice."""

from fractions import Fraction
from typing import NamedTuple

from ...protocol.decimals import plain, scaled

_PLACES_OUT = 18
# An exact average would grow without bound. This many places carry any quantity's profit well past those that go out.
_PLACES_KEPT = 100
# Rounding here first keeps an error far down from tipping a figure that lies exactly between two.
_PLACES_TRUSTED = 27


class NetPosition(NamedTuple):
    quantity: Fraction = Fraction(0)
    average: Fraction = Fraction(0)
    # What sales brought in, less what purchases cost.
    cash: Fraction = Fraction(0)
    fees: Fraction = Fraction(0)

    def after(self, change: Fraction, price: Fraction, fee: Fraction) -> "NetPosition":
        """With one more fill. `change` is negative for a sale."""
        quantity = self.quantity + change
        if quantity * self.quantity <= 0:
            average = price
        elif abs(quantity) > abs(self.quantity):
            average = round((self.quantity * self.average + change * price) / quantity, _PLACES_KEPT)
        else:
            average = self.average
        return NetPosition(quantity, average, self.cash - change * price, self.fees + fee)

    def describe(self) -> dict[str, str | None]:
        return {
            "quantity": _text(self.quantity),
            "average_price": _rounded(self.average) if self.quantity else None,
            "realized_pnl": _rounded(self.cash + self.average * self.quantity),
            "fees": _text(self.fees),
        }

    def unrealized(self, price: Fraction | None) -> str | None:
        """The profit of closing it at this price."""
        if price is None:
            return None if self.quantity else "0"
        return _rounded((price - self.average) * self.quantity)


def _rounded(value: Fraction) -> str:
    return _text(round(round(value, _PLACES_TRUSTED), _PLACES_OUT))


def _text(value: Fraction) -> str:
    """A value that has at most `_PLACES_KEPT` places, as any rate x price x quantity has."""
    return plain(scaled(int(value * 10**_PLACES_KEPT), _PLACES_KEPT))
