"""The options that few orders have. A plain order pays four bytes for them all."""

from decimal import Decimal

import msgspec
from sortedcontainers import SortedList

from ...protocol.decimals import plain
from ...protocol.units import Units

try:
    import cython
except ImportError:
    from ...protocol import intrinsics as cython


class Cohort:
    """The trailing stops of one side that have seen the same best trade, and so move together. See stops.py."""

    def __init__(self, sign: int, anchor: int) -> None:
        self.sign = sign
        self.anchor = anchor
        # Each stop's trail and number.
        self.members: SortedList[tuple[int, int]] = SortedList()


@cython.no_gc
@cython.cclass
class Terms:
    """Prices are in ticks and quantities in lots. For `trail`, `display` and `expire_at`, zero means none."""

    __slots__ = ("trigger", "trail", "display", "expire_at", "amount", "owner", "is_short", "cohort")

    def __init__(self) -> None:
        self.trigger = self.trail = self.display = self.expire_at = 0
        # A market order's quote_quantity, and whether the book will run out before that does.
        self.amount: Decimal | None = None
        self.is_short = False
        # The session whose silence cancels the order.
        self.owner: bytes | None = None
        self.cohort: Cohort | None = None

    def trigger_price(self) -> int:
        return self.trigger if self.cohort is None else (self.cohort.anchor + self.trail) * self.cohort.sign

    def as_json(self, units: Units, is_stop: bool, trigger: int) -> bytes | None:
        """The fields that they add to an order, if any."""
        fields: dict[str, object] = {}
        if is_stop:
            fields["trigger_price"] = units.tick.text(trigger)
        if self.trail:
            fields["trail_amount"] = units.tick.text(self.trail)
        if self.display:
            fields["display_quantity"] = units.lot.text(self.display)
        if self.amount is not None:
            fields["quote_quantity"] = plain(self.amount)
        if self.expire_at:
            fields["expire_at"] = self.expire_at
        return msgspec.json.encode(fields) if fields else None
