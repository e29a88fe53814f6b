"""Keeps an account's position up to date on every trade without making a Python object.

The sums are in the ticks and lots of one units version. A trade in another, or one too large for a word, settles them
into a NetPosition, which then moves back into the sums if it fits.
"""

from fractions import Fraction

from ...protocol import codes, intrinsics
from ...protocol.units import Units
from .position import NetPosition

try:
    import cython
except ImportError:
    from ...protocol import intrinsics as cython

# One tick in the cost. `_LIFT` is added to each price there, to keep the cost above zero.
_ONE = 2**128
_LIFT = 10**18
_NO_UNITS_VERSION = -1
_FLAT = NetPosition()

LedgerState = tuple[int, int, int, bytes, list[str]]


@cython.no_gc
@cython.cclass
class Ledger:
    __slots__ = ("_units_version", "_lots", "_costed_lots", "_sums", "_settled")

    def __init__(self, units_versions: list[Units], units_version: int) -> None:
        self._units_version = units_version if units_versions[units_version].is_fine else _NO_UNITS_VERSION
        self._lots = 0
        # The size that the cost is for. A reduction leaves the average alone, so only an increase updates the two.
        self._costed_lots = 0
        self._sums = bytearray(codes.SUMS_SIZE)
        # Cash and fees from before the sums began. With no units version, the whole position.
        self._settled = _FLAT

    def record(
        self,
        units_versions: list[Units],
        units_version: int,
        side: int,
        is_taker: bool,
        price: int,
        quantity: int,
        flags: int,
    ) -> None:
        if units_version == self._units_version and intrinsics.sum_fits(max(self._lots, -self._lots), quantity):
            self._add(side, is_taker, price, quantity)
            if flags & codes.ABSOLUTE_FEES:
                self._add_below_zero(is_taker, price, quantity)
        else:
            self._record_slowly(units_versions, units_version, side, is_taker, price, quantity, flags)

    def _add(self, side: int, is_taker: bool, price: int, quantity: int) -> None:
        turnover = codes.SUMS_AS_TAKER if is_taker else codes.SUMS_AS_MAKER
        intrinsics.add_product(self._sums, turnover + side * codes.WIDE_SIZE, price, quantity)
        sign = 1 - 2 * side
        held = self._lots * sign
        self._lots += quantity * sign
        if held + quantity > 0:
            if held <= 0:
                intrinsics.store_four(self._sums, codes.SUMS_COST, 0, 0, 0, 0)
            elif held < self._costed_lots:
                intrinsics.take_share(self._sums, codes.SUMS_COST, held, self._costed_lots)
            self._costed_lots = held + quantity
            intrinsics.add_product(self._sums, codes.SUMS_WHOLE_COST, price + _LIFT, min(quantity, self._costed_lots))

    def _add_below_zero(self, is_taker: bool, price: int, quantity: int) -> None:
        if len(self._sums) == codes.SUMS_SIZE:
            self._sums = self._sums + bytes(2 * codes.WIDE_SIZE)
        intrinsics.add_product(self._sums, codes.SUMS_BELOW_ZERO + is_taker * codes.WIDE_SIZE, price, quantity)

    def held(self, units_versions: list[Units], units_version: int) -> Fraction | int:
        """The net quantity in the lots of this units version."""
        if units_version == self._units_version:
            return self._lots
        return self.position(units_versions).quantity / Fraction(units_versions[units_version].lot.size)

    def position(self, units_versions: list[Units]) -> NetPosition:
        if self._units_version == _NO_UNITS_VERSION:
            return self._settled
        units = units_versions[self._units_version]
        tick, lot = Fraction(units.tick.size), Fraction(units.lot.size)
        maker_bought, maker_sold, taker_bought, taker_sold, *below_zero = [
            intrinsics.peek_wide(self._sums, at) * tick * lot
            for at in range(codes.SUMS_AS_MAKER, len(self._sums), codes.WIDE_SIZE)
        ]
        # These are in the other sums with their sign, so taking them off twice leaves their size.
        maker_below, taker_below = below_zero or (Fraction(0), Fraction(0))
        average = Fraction(intrinsics.peek_wide(self._sums, codes.SUMS_COST), _ONE * max(self._costed_lots, 1)) - _LIFT
        maker_fees = Fraction(units.maker_rate) * (maker_bought + maker_sold - 2 * maker_below)
        taker_fees = Fraction(units.taker_rate) * (taker_bought + taker_sold - 2 * taker_below)
        cash = self._settled.cash + maker_sold + taker_sold - maker_bought - taker_bought
        return NetPosition(lot * self._lots, tick * average, cash, self._settled.fees + maker_fees + taker_fees)

    def close_out(self, units_versions: list[Units], price: Fraction) -> None:
        """Close the position at this price, with no fee."""
        position = self.position(units_versions)
        if position.quantity:
            self._settle(position.after(-position.quantity, price, Fraction(0)))

    def _settle(self, position: NetPosition) -> None:
        self._settled, self._sums = position, bytearray(codes.SUMS_SIZE)
        self._units_version, self._lots, self._costed_lots = _NO_UNITS_VERSION, 0, 0

    def dump(self) -> LedgerState:
        settled = [] if self._settled == _FLAT else [str(value) for value in self._settled]
        return self._units_version, self._lots, self._costed_lots, bytes(self._sums), settled

    def restore(self, state: LedgerState) -> None:
        self._units_version, self._lots, self._costed_lots, sums, settled = state
        self._sums = bytearray(sums)
        if settled:
            self._settled = NetPosition(*map(Fraction, settled))

    def _record_slowly(
        self,
        units_versions: list[Units],
        units_version: int,
        side: int,
        is_taker: bool,
        price: int,
        quantity: int,
        flags: int,
    ) -> None:
        units = units_versions[units_version]
        tick, lot = Fraction(units.tick.size), Fraction(units.lot.size)
        change = lot * (quantity if side == codes.BUY else -quantity)
        maker_fee, taker_fee = units.fees(price, quantity, flags)
        fee = Fraction(taker_fee if is_taker else maker_fee)
        self._settle(self.position(units_versions).after(change, tick * price, fee))
        lots, average = self._settled.quantity / lot, self._settled.average / tick
        if units.is_fine and lots.denominator == 1 and abs(lots) < 2**62 and abs(average) < _LIFT:
            self._units_version, self._lots, self._costed_lots = units_version, int(lots), abs(int(lots))
            intrinsics.store_wide(self._sums, codes.SUMS_COST, round((average + _LIFT) * abs(lots) * _ONE))
