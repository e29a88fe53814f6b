"""What an order's fills have come to, for its `average_price` and `fees`.

A fill as maker at the order's own price needs no note. Those as taker are summed in its record: `taken` lots, for
`excess` ticks more than that price. Any other goes into its terms, as Python's numbers.
"""

from decimal import Decimal

from ...protocol import intrinsics
from ...protocol.decimals import EXACT
from ...protocol.units import Units
from .extras import Extras
from .records import BookOrder

# The sum of ticks x lots, and the fees if there can be any.
OrderTotals = tuple[int, Decimal | None]


def count_in_record(order: BookOrder, is_taker: bool, price: int, quantity: int) -> bool:
    """Of a fill at the order's own fee rates. False if there is no room for it."""
    if not is_taker:
        return price == order.price
    if price < 0 or order.price < 0 or not intrinsics.product_fits(price - order.price, quantity):
        return False
    excess = (price - order.price) * quantity
    if not intrinsics.sum_fits(order.excess, excess):
        return False
    order.taken += quantity
    order.excess += excess
    return True


def count_in_terms(order: BookOrder, extras: Extras, units: Units, is_taker: bool, price: int, quantity: int) -> None:
    terms = extras.terms_for(order)
    lots, turnover, fees = terms.totals or (0, 0, Decimal(0))
    terms.totals = (
        lots + quantity,
        turnover + price * quantity,
        EXACT.add(fees, fee_of(units, is_taker, price, quantity)),
    )


def fee_of(units: Units, is_taker: bool, price: int, quantity: int) -> Decimal:
    return units.order_fees(abs(price), quantity, quantity if is_taker else 0, 0)


def move_to_terms(order: BookOrder, extras: Extras, units_versions: list[Units]) -> None:
    """Before the order's price changes."""
    turnover, fees = totals_of(order, extras, units_versions)
    extras.terms_for(order).totals = order.filled, turnover, fees or Decimal(0)
    order.taken = order.excess = 0


def totals_of(order: BookOrder, extras: Extras, units_versions: list[Units]) -> OrderTotals:
    units, price, lots = units_versions[order.units_version], order.price, order.filled
    apart = extras.terms(order).totals if order.terms else None
    if apart is not None:
        lots -= apart[0]
    turnover = price * lots + order.excess
    fees = units.order_fees(price, lots, order.taken, order.excess) if units.has_fees else None
    return (turnover, fees) if apart is None else (turnover + apart[1], EXACT.add(fees or 0, apart[2]))
